"""What banding and rounding cost a tariff on held-out rows, and the speed of a rating plan.

Usage: python -m benchmarks.plans [--belgium FILE] [--france FILE] [--bands N] [--release FOLDER]

The files are those of `benchmarks.forecasts`; without either, the portfolio is simulated. Every
fifth row is held out. FOLDER holds an earlier release of the package, whose `Tariff.rate` is timed
on the same rows. Times are processor seconds on one thread, the least of three.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

import claimcounts as cc

from . import forecasts, regression

_IN_RELEASE = """
import sys, time, timeit, pandas, claimcounts
rows = pandas.read_pickle(sys.argv[1])
tariff = claimcounts.regress(sys.argv[2], rows, "poisson", exposure="exposure", workers=1)
print(min(timeit.repeat(lambda: tariff.rate(rows), timer=time.process_time, number=1, repeat=3)))
"""


def _seconds(call: Callable[[], Any]) -> float:
    return min(regression.timed(call, time.process_time)[0] for _ in range(3))


def _released_rate(folder: str, formula: str, rows: pd.DataFrame) -> float:
    """Return the seconds that an earlier release takes to price the rows by the same formula."""
    with tempfile.TemporaryDirectory() as scratch:
        rows.to_pickle(path := f"{scratch}/rows.pickle")
        command = [sys.executable, "-W", "ignore", "-c", _IN_RELEASE, path, formula]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def measure(book: forecasts.Book, count: int, release: str | None) -> None:
    """Print the share of the held-out gain that a plan keeps, and the times."""
    rows = book.rows.astype(dict.fromkeys([*book.factors, *book.credible], "category"))
    is_unseen = np.arange(1, len(rows) + 1) % 5 == 0
    fitted, unseen = (rows[side].reset_index(drop=True) for side in (~is_unseen, is_unseen))
    named: dict[str, Any] = {"exposure": "exposure", "workers": 1}
    terms = [f"smooth({x})" for x in book.curves] + [f"C({x})" for x in book.factors]
    mains = "claims ~ " + " + ".join(terms + [f"credible({x})" for x in book.credible])
    formulas = {"main effects": mains}
    formulas["suggested"] = cc.suggest(fitted, book.columns, "claims", **named)

    def deviance(expected: Any) -> float:
        return float(2 * kl_div(unseen["claims"], expected).sum())

    def banded(plan: cc.RatingPlan, formula: str) -> cc.RatingPlan:
        for name in (name for name in [*book.curves, *book.place] if name in formula):
            plan = plan.band(name, fitted, count=count)
        return plan

    null = deviance(unseen["exposure"] * fitted["claims"].sum() / fitted["exposure"].sum())
    print(f"\n{book.name}, {len(rows):,} rows; the intercept-only model has {null:,.0f}\n")
    print("| Formula | Tariff | Plan | Gain kept | Fit, s | Banding, s | Rate, s | Impact, s |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, formula in formulas.items():
        fit = partial(cc.regress, formula, fitted, "poisson", **named)
        exact = fit().plan()
        filed = banded(exact, formula).round(2).balance(fitted)
        before, after = (deviance(plan.predict(unseen)) for plan in (exact, filed))
        calls: list[Any] = [fit, partial(banded, exact, formula), partial(exact.rate, fitted)]
        calls.append(partial(cc.impact, exact, filed, fitted))
        times = " | ".join(f"{_seconds(call):.3f}" for call in calls)
        kept = (null - after) / (null - before)
        print(f"| {name} | {before:,.0f} | {after:,.0f} | {kept:.1%} | {times} |", flush=True)
        if release and formula == mains:
            print(f"| the release | | | | | | {_released_rate(release, formula, fitted):.3f} | |")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--belgium", metavar="FILE")
    parser.add_argument("--france", metavar="FILE")
    parser.add_argument("--bands", type=int, default=8, metavar="N")
    parser.add_argument("--release", metavar="FOLDER")
    options = parser.parse_args()
    regression.use_one_thread()
    files = {forecasts.belgium: options.belgium, forecasts.france: options.france}
    books = [read(path) for read, path in files.items() if path] or [forecasts.simulated()]
    with warnings.catch_warnings(action="ignore"):
        for book in books:
            measure(book, options.bands, options.release)


if __name__ == "__main__":
    main()
