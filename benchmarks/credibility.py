"""Simulations of credible factors and curves: coverage, false alarms, and a very large factor.

Usage: python -m benchmarks.credibility [DRAWS]
"""

from __future__ import annotations

import re
import sys
import time
from collections import defaultdict

import numpy as np
import pandas as pd

import claimcounts as cc

_FORMULA = "claims ~ use + smooth(age) + credible(district) + smooth(noise) + credible(colour)"
_TWO_WAY = re.compile(r"smooth\((?:[^(),]|\([^()]*\))*,")
_COLUMNS = ["use", "age", "district", "noise", "colour"]
_DISTRICTS, _BETWEEN, _USE = 100, 0.25, 0.2


def _curve(age: np.ndarray) -> np.ndarray:
    return 0.8 * np.exp((18 - age) / 10) + 0.2 * np.sin(age / 9)


def draw(seed: int, k: float, size: int = 10_000) -> tuple[pd.DataFrame, np.ndarray]:
    """Draw policies with about 0.2 claims each, and give the districts' true effects too."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "use": rng.integers(2, size=size),
            "age": rng.integers(18, 81, size),
            "district": (_DISTRICTS * rng.random(size) ** 1.5).astype(int),
            "noise": rng.random(size),
            "colour": rng.choice(list("abcdefghij"), size),
        }
    )
    effects = rng.normal(0, _BETWEEN, _DISTRICTS)
    logs = _USE * rows["use"] + _curve(rows["age"].to_numpy()) + effects[rows["district"]]
    risk = rng.gamma(1 / k, k, size) if k else 1
    return rows.assign(claims=rng.poisson(0.15 * np.exp(logs) * risk)), effects


def outcomes(seed: int, model: str, k: float) -> dict[str, float]:
    """Fit one draw, and say what its intervals covered and its tests rejected."""
    rows, effects = draw(seed, k)
    tariff = cc.regress(_FORMULA, rows, model)
    table, tests = tariff.relativities(), tariff.term_tests()

    def covered(term: str, truth: np.ndarray) -> float:
        own = table["factor"] == term
        low, high = np.log(table["low"][own]), np.log(table["high"][own])
        return float(np.mean((low <= truth) & (truth <= high)))

    def points(term: str) -> np.ndarray:
        return table["level"][table["factor"] == term].astype(int)

    centred = _curve(points("smooth(age)")) - _curve(rows["age"].to_numpy()).mean()
    pvalues = dict(zip(tests["term"], tests["pvalue"], strict=True))
    formula = cc.suggest(rows.astype({"district": str}), _COLUMNS)
    return {
        "95% intervals cover: a plain slope": covered("use", np.array(_USE)),
        "95% intervals cover: a penalised spline, over its knots": covered("smooth(age)", centred),
        "95% intervals cover: the levels of a random effect": covered(
            "district", effects[points("district")]
        ),
        "A 5% test rejects: a spline of noise": pvalues["smooth(noise)"] < 0.05,
        "A 5% test rejects: a random effect of noise": pvalues["colour"] < 0.05,
        "`suggest` adds a pair where there is none": bool(_TWO_WAY.search(formula)),
    }


def large_factor(levels: int = 20_000, size: int = 678_013) -> None:
    """Print the time of a fit with a very large random effect, and the process's peak memory."""
    import resource

    rng = np.random.default_rng(0)
    rows = draw(0, 0.5, size)[0].assign(street=rng.integers(levels, size=size))
    rows["claims"] = rng.binomial(rows["claims"], rng.uniform(0.5, 1, levels)[rows["street"]])
    start = time.perf_counter()
    cc.regress("claims ~ use + smooth(age) + colour + credible(street)", rows).relativities()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts in kB
    print(f"{levels:,} levels, {size:,} rows: {time.perf_counter() - start:.1f} s, {peak:.0f} MB\n")


def main() -> None:
    """Run the simulations."""
    large_factor()
    draws, shares = int(sys.argv[1]) if sys.argv[1:] else 400, defaultdict(list)
    for model, k in (("poisson", 0.0), ("negbin", 0.8)):
        found = pd.DataFrame([outcomes(seed, model, k) for seed in range(draws)])
        for name, share in found.mean().items():
            shares[name].append(f"{share:.1%}")
    print(f"| Of {draws} draws | Poisson | Negative binomial |\n|---|--:|--:|")
    for name, cells in shares.items():
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
