"""The speed of `--auto`, its false choices, and the coverage of a balanced fit's intervals.

Usage: python -m benchmarks.choice [--communes FILE] [--draws N]

The file is that of `benchmarks.forecasts`. Times are of the processor, on one thread, as the median
of three turns.
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import claimcounts as cc

from . import forecasts, regression

_TURNS = 3


def whole_command(path: str) -> None:
    """Print the command's time, from its start to the saved tariff, over that of a LightGBM fit."""
    book = forecasts.as_it_comes("Communes", path)
    rows = book.rows[book.rows["held_out"] == 0].astype(dict.fromkeys(book.factors, "category"))
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder:
        rows[["claims", *book.columns]].to_csv(f"{folder}/rows.csv", index=False)
        command = [sys.executable, "-m", "claimcounts", "regress", f"{folder}/rows.csv", "--auto"]
        command += [*book.columns, "--workers", "1", "--save", f"{folder}/tariff.json"]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        run = partial(subprocess.run, command, env=one_thread, capture_output=True, check=True)
        for _ in range(_TURNS):
            ours.append(regression.timed(run, lambda: sum(os.times()[2:4]))[0])
            theirs.append(forecasts.boosted(book, rows, rows[:10], num_leaves=16)[0])
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3  # Linux counts in kB
    print(
        f"The whole command takes {median(ours):.2f} s and at most {peak:.0f} MB, and LightGBM "
        f"{median(theirs):.2f} s: a ratio of {median(ours) / median(theirs):.1f}."
    )


def noisy(seed: int, columns: int, size: int = 6000) -> pd.DataFrame:
    """Draw a slope and a curve, in the first two of some numeric columns."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.normal(size=(size, columns))).add_prefix("x")
    mean = np.exp(0.3 * rows["x0"] + 0.4 * np.cos(2 * rows["x1"]) - 1.5)
    return rows.assign(claims=rng.poisson(mean * rng.gamma(2, 0.5, size)))


def many_columns() -> None:
    """Print how the time grows with ten times the columns."""
    seconds: dict[int, list[float]] = {4: [], 40: [], 400: []}
    for turn in range(_TURNS):
        for count, own in seconds.items():
            rows = noisy(turn, count)
            fit = partial(cc.auto, rows, rows.columns[:-1], workers=1)
            own.append(regression.timed(fit, time.process_time)[0])
    few, some, many = map(median, seconds.values())
    print(f"From 4 columns to 40 the time grows {some / few:.1f} times; to 400, {many / some:.1f}.")


def false_choices(seed: int) -> dict[str, float]:
    """Say what `suggest` takes from noise, among many columns and among fleets with bad years."""
    rows = noisy(seed, 40)
    formula = cc.suggest(rows, rows.columns[:-1]).replace("(", " ").replace(",", " ")
    kept = {*formula.replace(")", " ").split()} & {*rows.columns[:-1]}
    rng, fleet = np.random.default_rng(seed), np.arange(1200) // 4
    risk = rng.gamma(10, 0.1, 300)[fleet] * rng.gamma(11, 1 / 11, 1200)
    years = noisy(seed, 4, 1200).assign(fleet=fleet, claims=rng.poisson(30 * risk))
    of_fleets = cc.suggest(years, years.columns[:4], policy="fleet")
    return {
        "Columns that stay, of 38 of noise": len(kept - {"x0", "x1"}),
        "More than five of them stay": len(kept - {"x0", "x1"}) > 5,
        "Both true columns stay": kept >= {"x0", "x1"},
        "A pair is taken from yearly noise": ", x" in of_fleets,
    }


def coverage(seed: int, size: int = 3000) -> dict[str, float]:
    """Say which 95% intervals of balanced fits cover the truth, if exposures differ widely."""
    rng, key = np.random.default_rng(seed), np.arange(size) // 3
    rows = {"x": rng.normal(size=size), "exposure": rng.lognormal(0, 1, size), "key": key}
    mean, found = rows["exposure"] * np.exp(0.3 * rows["x"]), dict[str, float]()
    gamma = rng.gamma(2, 0.5, size)
    for name, risk, options, truth in (
        ("negbin", gamma, {}, {"r": 2}),
        ("negbin by policy", gamma[key], {"policy": "key"}, {"r": 2}),
        ("pig", rng.wald(1, 2, size), {}, {"beta": 0.5}),
        ("negbin inflated", gamma * (rng.random(size) > 0.3), {"zeros": "inflated"}, {"r": 2}),
    ):
        rows["claims"] = rng.poisson(mean * risk)
        named: dict[str, Any] = {"policy": "none"} | options
        ends = cc.regress("claims ~ x", rows, name.split()[0], balance=True, **named).confint()
        for each, value in ({"Intercept": 0, "x": 0.3} | truth).items():
            found[f"Coverage, {name}: {each}"] = ends[each][0] < value < ends[each][1]
    return found


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--communes", metavar="FILE")
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    regression.use_one_thread()
    warnings.simplefilter("ignore")
    if options.communes:
        whole_command(options.communes)
    many_columns()
    draws = pd.DataFrame(false_choices(seed) | coverage(seed) for seed in range(options.draws))
    print(f"\n| Of {options.draws} draws | Mean |\n|---|--:|")
    for name, mean in draws.mean().items():
        print(f"| {name} | {mean:.3f} |")


if __name__ == "__main__":
    main()
