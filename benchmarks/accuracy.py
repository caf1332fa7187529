"""The digits of each law's probabilities, log-probabilities and tails, against mpmath.

Usage: python -m benchmarks.accuracy [--laws N]
"""

from __future__ import annotations

import argparse
import math
from typing import Any

import mpmath as mp
import numpy as np

import claimcounts as cc
from tools import oracle

LAWS = {
    "poisson": cc.Poisson,
    "geometric": cc.Geometric,
    "negbin": cc.NegativeBinomial,
    "pig": cc.PoissonInverseGaussian,
    "nb-lindley": cc.NegativeBinomialLindley,
    "delaporte": cc.Delaporte,
}
# Ranges of the mean, of the spread (variance / mean - 1) and of NB-Lindley's theta.
RANGES = {
    "ordinary": ((0.01, 50), (0.01, 20), (1, 1000)),
    "extreme": ((1e-10, 5e4), (1e-14, 1e5), (1e-3, 1e12)),
}
_FUNCTIONS = ("pmf", "logpmf", "cdf", "sf")


def random_params(model: str, region: str, rng: np.random.Generator) -> dict[str, float]:
    """Draw parameters, evenly in their logarithms."""
    mean, spread, theta = (math.exp(rng.uniform(*np.log(ends))) for ends in RANGES[region])
    share = rng.uniform(0.02, 1) if region == "ordinary" else 10 ** rng.uniform(-6, 0)
    return {
        "negbin": {"r": mean / spread, "mu": mean},
        "pig": {"mu": mean, "beta": spread},
        "nb-lindley": {"r": mean * theta, "theta": theta},
        "delaporte": {
            "alpha": mean * share / spread,
            "beta": 1 / spread,
            "gamma": mean * (1 - share),
        },
    }.get(model, {"mu": mean})


def worst_errors(model: str, params: dict[str, float], most_classes: int) -> dict[str, float]:
    """Give each function's largest relative error, wherever the true value is above 1e-300."""
    law = LAWS[model](**params)
    top = 64
    while top < most_classes and (top < law.mean() or law.logpmf(top) > -700):
        top = min(top * 3 // 2, most_classes)
    ks = np.unique([*range(40), *np.geomspace(40, top, 30), *np.linspace(0, top, 60)]).astype(int)
    table = oracle.table(model, params, top)
    lower, upper = oracle.tails(table)
    errors = {}
    with mp.workdps(oracle.DIGITS):
        truth: list[Any] = [table, {k: mp.log(table[k]) for k in ks}, lower, upper]
        for name, true in zip(_FUNCTIONS, truth, strict=True):
            pairs = zip(getattr(law, name)(ks).tolist(), (true[k] for k in ks), strict=True)
            relative = [
                float(abs(ours / right - 1)) for ours, right in pairs if abs(right) > 1e-300
            ]
            errors[name] = float(np.max(relative, initial=0))
    return errors


def main() -> None:
    """Print the fewest digits over random laws."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", type=int, default=40, help="for each family and region")
    count = parser.parse_args().laws
    print(f"{'region':10}{'model':12}" + "".join(f"{name:>8}" for name in _FUNCTIONS), " worst at")
    for region in RANGES:
        for model in LAWS:
            rng = np.random.default_rng(1)
            drawn = [random_params(model, region, rng) for _ in range(count)]
            errors = np.array([list(worst_errors(model, p, 60_000).values()) for p in drawn])
            digits = "".join(f"{-math.log10(error):8.1f}" for error in errors.max(axis=0))
            worst = ", ".join(f"{k} {v:.3g}" for k, v in drawn[errors.max(axis=1).argmax()].items())
            print(f"{region:10}{model:12}{digits}  {worst}", flush=True)


if __name__ == "__main__":
    main()
