"""The digits of each law's probabilities, tails, their logarithms, and entropy, against mpmath.

Usage: python -m benchmarks.accuracy [--laws N]
"""

from __future__ import annotations

import argparse
import math
from bisect import bisect_left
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
_FUNCTIONS = ("pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "entropy")
_LEVELS = (0.5, 0.1, 1e-3, 1e-12, 1e-40, 1e-150, 1e-290)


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
    """Give each function's largest relative error, wherever the true value is above 1e-300.

    Under "quantiles" is the number of wrong ones, of `ppf` and `isf`.
    """
    law = LAWS[model](**params)
    top = 64
    while top < most_classes and (top < law.mean() or law.logpmf(top) > -700):
        top = min(top * 3 // 2, most_classes)
    ks = np.unique([*range(40), *np.geomspace(40, top, 30), *np.linspace(0, top, 60)]).astype(int)
    table = oracle.table(model, params, top)
    lower, upper = oracle.tails(table)
    errors = {"entropy": 0.0}  # unless the table holds the whole law
    with mp.workdps(oracle.DIGITS):
        for name, values in [("pmf", table), ("cdf", lower), ("sf", upper)]:
            # The oracle's sf is 1 - cdf in 400 digits.
            held = [k for k in ks if name != "sf" or values[k] > mp.mpf(10) ** -340]
            with mp.workdps(400):
                logs = [mp.log(values[k]) for k in held]
            errors[name] = _worst(getattr(law, name)(held), [values[k] for k in held])
            errors["log" + name] = _worst(getattr(law, "log" + name)(held), logs)
        if upper[-1] < 1e-25 * upper[0]:
            with mp.workdps(400):
                surprises = [-mp.log(table[0]), -mp.log(table[1])]
            surprises += [-mp.log(p) for p in table[2:]]
            errors["entropy"] = _worst([law.entropy()], [mp.fdot(table, surprises)])
        errors["quantiles"] = 0
        for sign, tail, invert in [(1, lower, law.ppf), (-1, upper, law.isf)]:
            rising = [sign * value for value in tail]
            levels = [q for q in _LEVELS if sign * q <= rising[-1]]
            errors["quantiles"] += (
                invert(levels) != [bisect_left(rising, sign * q) for q in levels]
            ).sum()
    return errors


def _worst(ours: Any, truth: list[Any]) -> float:
    pairs = zip(np.asarray(ours).tolist(), truth, strict=True)
    return float(np.max([abs(a / b - 1) for a, b in pairs if abs(b) > 1e-300], initial=0))


def main() -> None:
    """Print the fewest digits over random laws."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", type=int, default=40, help="for each family and region")
    count = parser.parse_args().laws
    print(
        f"{'region':10}{'model':12}" + "".join(f"{name:>8}" for name in _FUNCTIONS),
        " wrong quantiles",
    )
    for region in RANGES:
        for model in LAWS:
            rng = np.random.default_rng(1)
            drawn = [random_params(model, region, rng) for _ in range(count)]
            errors = [worst_errors(model, params, 60_000) for params in drawn]
            worst = [np.max([each[name] for each in errors], initial=1e-17) for name in _FUNCTIONS]
            digits = "".join(f"{-math.log10(error):8.1f}" for error in worst)
            wrong = sum(each["quantiles"] for each in errors)
            print(f"{region:10}{model:12}{digits}  {wrong}", flush=True)


if __name__ == "__main__":
    main()
