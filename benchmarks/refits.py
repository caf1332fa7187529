"""Whether next year's refit gains by shrinking towards last year's plan.

Usage: python -m benchmarks.refits [--draws N]

The true log rate is a smooth function of age plus an effect for each of 200 districts. From last
year to this, each district's effect drifts by a normal amount. A forecast's loss is the Poisson
deviance that it is expected to have beyond that of this year's true rates, per 10,000 policies.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from scipy.special import kl_div

import claimcounts as cc

from . import regression

_FORMULA = "claims ~ smooth(age) + credible(district)"
_DISTRICTS, _SPREAD, _LAST_YEAR, _THIS_YEAR = 200, 0.3, 40_000, 10_000


def losses(drift: float, seed: int) -> list[float]:
    """Return the losses of last year's plan, of a fresh fit, and of a fit with that offset."""
    rng = np.random.default_rng(seed)
    before = rng.normal(0, _SPREAD, _DISTRICTS)
    after = before + rng.normal(0, drift, _DISTRICTS)

    def year(size: int, effects: np.ndarray) -> dict[str, np.ndarray]:
        age, district = rng.integers(18, 85, size), rng.integers(_DISTRICTS, size=size)
        truth = 0.1 * np.exp(effects[district] + 0.9 * np.exp((18 - age) / 8))
        return {"age": age, "district": district, "truth": truth, "claims": rng.poisson(truth)}

    plan = cc.regress(_FORMULA, year(_LAST_YEAR, before), "poisson", workers=1).plan()
    rows, scored = year(_THIS_YEAR, after), year(10_000, after)
    fits = (cc.regress(_FORMULA, rows, "poisson", offset=each, workers=1) for each in (None, plan))
    plans = [plan, *(fit.plan() for fit in fits)]
    return [2 * kl_div(scored["truth"], each.rate(scored)).sum() for each in plans]


def main() -> None:
    """Run the simulation."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30, metavar="N")
    draws = parser.parse_args().draws
    regression.use_one_thread()
    warnings.simplefilter("ignore")
    print("| Drift | Last year's plan | Fresh fit | `offset=plan` | It beats the fresh fit |")
    print("|--:|--:|--:|--:|--:|")
    for drift in (0, 0.1, 0.3):
        found = np.array([losses(drift, seed) for seed in range(draws)])
        means = " | ".join(f"{mean:.1f}" for mean in found.mean(axis=0))
        wins = (found[:, 2] < found[:, 1]).sum()
        print(f"| {drift} | {means} | {wins} of {draws} |", flush=True)


if __name__ == "__main__":
    main()
