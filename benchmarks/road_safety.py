"""Before-after studies, CURE tests and calibration by simulation, and the time of overdispersion.

Usage: python -m benchmarks.road_safety [--replicates N] [--only speed|studies|shocks|functions]

A network has 600 segments, seen for three years and then for three more, and each one's traffic
drifts up or down. k is 0.4 over the length. The sites with the most crashes at first are "treated".
"""

from __future__ import annotations

import argparse
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import claimcounts as cc

from .regression import simulated

SITES, YEARS, Z = 600, 3, 1.959964
TRUTH: dict[str, Any] = {"Intercept": -7.5, "log(AADT)": 0.85}
SHAPES: dict[str, dict[str, Any]] = {  # of a segment of length 1
    "negbin": {"r": 2.5},
    "pig": {"beta": 0.4},
    "delaporte": {"gamma": 0.5, "beta": 0.5 / 0.4},
}
Outcomes = Iterator[tuple[str, float]]


def network(rng: np.random.Generator, model: str, bend: float = 0.0) -> pd.DataFrame:
    """Draw the sites' years, with their true `mean` crashes. A `bend` spoils the formula."""
    length, traffic = rng.uniform(0.2, 2, SITES), rng.lognormal(8.3, 0.7, SITES)
    k = 0.4 / length
    risk = {
        "negbin": rng.gamma(1 / k, k),
        "pig": rng.wald(1, 1 / k),
        "delaporte": 0.5 + rng.gamma(0.25 / k, k / 0.5),
    }[model]
    site, year = np.tile(np.arange(SITES), 2 * YEARS), np.repeat(np.arange(2 * YEARS), SITES)
    logs = np.log(traffic[site]) + rng.normal(0, 0.03, SITES)[site] * year
    rate = np.exp(TRUTH["Intercept"] + TRUTH["log(AADT)"] * logs + bend * (logs - 8.3) ** 2)
    mean = rate * length[site] * risk[site]
    columns = {"Site": site, "year": year, "AADT": np.exp(logs), "Length": length[site]}
    return pd.DataFrame({**columns, "mean": mean, "Crashes": rng.poisson(mean)})


def function(rows: pd.DataFrame, model: str, k: str = "offset(-log(Length))", **fixed: Any) -> Any:
    """Fit the safety performance function."""
    roles: dict[str, Any] = {"exposure": "Length", "policy": "Site", "overdispersion": k}
    return cc.regress("Crashes ~ log(AADT)", rows, model, fixed=fixed, **roles)


def studies(rng: np.random.Generator) -> Outcomes:
    """Treat the worst sites, with some true effect or none."""
    for model, shape in SHAPES.items():
        rows = network(rng, model)
        past, later = rows[rows.year < YEARS], rows[rows.year >= YEARS]
        counts = past.groupby("Site").Crashes.sum().to_numpy()
        ranked = np.lexsort((rng.random(SITES), -counts))
        tariffs = {"fitted": function(past, model)}
        cases = [("fitted", 60, 1.0)]
        if model == "negbin":
            tariffs["known"] = function(past, model, **TRUTH, **shape)
            cases += [("known", 60, 1.0), ("fitted", 60, 0.7), ("fitted", 3, 0.3)]
        for kind, count, effect in cases:
            before, after = (one[one.Site.isin(ranked[:count])] for one in (past, later))
            after = after.assign(Crashes=rng.poisson(effect * after["mean"]))
            study = tariffs[kind].before_after(before, after)
            case = f"{model}, {kind}, {count} sites, true CMF {effect:g}"
            yield f"{case}: mean CMF", study.cmf
            yield f"{case}: interval covers", study.low <= effect <= study.high
            yield f"{case}: CMF ± 1.96 errors covers", abs(study.cmf - effect) <= Z * study.stderr
            # The naive study takes both counts as Poisson.
            reach = Z * math.sqrt(1 / max(study.observed, 1) + 1 / before.Crashes.sum())
            yield f"{case}: mean naive CMF", study.naive
            yield f"{case}: naive covers", abs(math.log(max(study.naive, 1e-9) / effect)) <= reach


def shocks(rng: np.random.Generator) -> Outcomes:
    """Study the worst sites with no treatment, where each year may have a risk of its own."""
    for variance in (0.0, 0.3):
        rows = network(rng, "negbin")
        if variance:
            rows["Crashes"] = rng.poisson(
                rows["mean"] * rng.gamma(1 / variance, variance, len(rows))
            )
        past = rows[rows.year < YEARS]
        worst = rows[rows.Site.isin(past.groupby("Site").Crashes.sum().nlargest(60).index)]
        periods = worst[worst.year < YEARS], worst[worst.year >= YEARS]
        study, case = function(past, "negbin").before_after(*periods), f"shocks of {variance:g}"
        yield f"{case}: a false benefit", study.high < 1
        yield f"{case}: a warning", any("year to year" in note for note in study.notes)


def functions(rng: np.random.Generator) -> Outcomes:
    """Check a true function and a bent one; estimate k's power of length; calibrate."""
    for name, bend in (("true function", 0.0), ("bent function", 0.2)):
        rows = network(rng, "negbin", bend)
        rows = rows[rows.year < YEARS]
        tests = function(rows, "negbin").cure_tests().to_frame().set_index("along")
        for share in (0.0, 0.05, 0.2):
            yield f"{name}: over {share:.0%} outside along AADT", tests.outside["AADT"] > share
        yield f"{name}: mean share outside along AADT", tests.outside["AADT"]
        yield f"{name}: CURE test along AADT rejects", tests.pvalue["AADT"] < 0.05
        yield f"{name}: the page's verdict objects", tests.pvalue.min() < 0.05 / len(tests)
    rows = network(rng, "negbin")
    low, high = function(rows, "negbin", "log(Length)").confint()["log(Length) (overdispersion)"]
    yield "power of length in k: interval covers", low <= -1 <= high
    too_low: dict[str, Any] = {**TRUTH, "Intercept": -7.8, "r": 2.5}
    given = function(rows, "negbin", **too_low)
    found = given.calibration()
    yield "calibration factor: interval covers", found.low <= math.exp(0.3) <= found.high


def tabulate(draw: Callable[[np.random.Generator], Outcomes], replicates: int) -> None:
    """Print the mean of each outcome, with its standard error."""
    found = defaultdict(list)
    for replicate in range(replicates):
        for name, value in draw(np.random.default_rng([1997, replicate])):
            found[name].append(float(value))
    for name, values in found.items():
        print(f"{name:72}{np.mean(values):6.3f} ± {np.std(values) / math.sqrt(replicates):.3f}")


def speed() -> None:
    """Print the processor time of a fit with terms for k, over that of the plain fit."""
    large = simulated(678_013, (6, 3, 7, 11, 2, 22, 6), 0.07)
    formula = "claims ~ " + " + ".join(large.columns[2:])
    years = simulated(300_000, (6, 3, 7), 0.3, years=3).assign(id=np.arange(300_000) // 3)
    years["size"] = np.sin(years["id"])
    small = network(np.random.default_rng(0), "negbin").drop(columns="mean")
    by_site = {"exposure": "Length", "policy": "Site"}
    cases: list[tuple[str, pd.DataFrame, dict[str, Any], list[str]]] = [
        ("Crashes ~ log(AADT)", small, by_site, ["offset(-log(Length))", "log(Length)"]),
        ("claims ~ factor0 + factor1 + factor2 + bonus", years, {"policy": "id"}, ["size"]),
        (formula, large, {}, ["density", "factor4 + density", "factor0 + density"]),
    ]
    for model in SHAPES:
        for text, rows, roles, terms in cases:
            times = dict.fromkeys(["1", *terms], math.inf)
            for k in [*times] * 5:
                start = time.process_time()
                cc.regress(text, rows, model, overdispersion=k, workers=1, **roles)
                times[k] = min(times[k], time.process_time() - start)
            ratios = ", ".join(f"{k} {times[k] / times['1']:.2f}" for k in terms)
            print(f"{model:10}{len(rows):8,} rows, plain {times['1']:.3f} s: {ratios}")


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--only", choices=["speed", "studies", "shocks", "functions"])
    options = parser.parse_args()
    if options.only in (None, "speed"):
        speed()
    for draw in (studies, shocks, functions):
        if options.only in (None, draw.__name__):
            tabulate(draw, options.replicates)


if __name__ == "__main__":
    main()
