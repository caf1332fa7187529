"""How time and memory grow with classes, rows and tables.

Usage: python -m benchmarks.scaling

Each case runs in a fresh process. Memory is the rise in its peak, so results count and the input
does not.
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import claimcounts as cc


def _probabilities(size: int) -> Callable[[], object]:
    return partial(cc.Delaporte(2, 20 / size, size / 12).pmf, np.arange(size + 1.0))


def _yearly_totals(model: str, size: int) -> Callable[[], object]:
    totals = np.round(size * np.array([0.71, 0.74, 0.75, 0.78, 0.79, 0.8, 0.83, 0.86, 0.9, 1]))
    return partial(cc.fit, cc.Counts.from_observations(totals), model)


def _outlier(size: int) -> Callable[[], object]:
    return partial(cc.fit, cc.Counts({0: 7840, 1: 1317, 2: 239, 3: 42, size: 1}), "delaporte")


def _exposures(model: str, size: int) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    years = rng.uniform(0.01, 1, size)
    claims = rng.poisson(years * (0.1 + rng.gamma(0.2, 0.6, size)))
    return lambda: cc.fit(cc.Counts.from_observations(claims, years), model)


def _batch(model: str, zeros: str, size: int) -> Callable[[], object]:
    table = cc.datasets.load("thyrion").table
    tables = np.random.default_rng(0).multinomial(table.sum(), table / table.sum(), size)
    return partial(cc.fit_many, tables, model, zeros=zeros)


_CASES: list[tuple[str, Callable[[int], Callable[[], object]], int]] = [
    ("Delaporte probabilities; classes", _probabilities, 10**4),
    ("Negative binomial, ten yearly totals; largest", partial(_yearly_totals, "negbin"), 10**5),
    ("Delaporte, ten yearly totals; largest", partial(_yearly_totals, "delaporte"), 10**5),
    ("PIG, ten yearly totals; largest", partial(_yearly_totals, "pig"), 10**5),
    ("Delaporte, one outlier; its claims", _outlier, 10**5),
    ("Negative binomial, all exposures differ; rows", partial(_exposures, "negbin"), 10**4),
    ("Delaporte, all exposures differ; rows", partial(_exposures, "delaporte"), 10**4),
    ("Negative binomial batch; tables", partial(_batch, "negbin", "observed"), 10**5),
    ("Delaporte batch; tables", partial(_batch, "delaporte", "observed"), 10**5),
    ("Truncated negative binomial batch; tables", partial(_batch, "negbin", "truncated"), 10**4),
    ("NB-Lindley batch; tables", partial(_batch, "nb-lindley", "observed"), 10**4),
]


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def _measure(case: int, size: int) -> str:
    prepare = _CASES[case][1]
    prepare(100)()  # imports are not part of the cost
    call = prepare(size)
    before, start = _peak_megabytes(), time.perf_counter()
    call()
    return f"{time.perf_counter() - start:.2g} s, {_peak_megabytes() - before:.0f} MB"


def main() -> None:
    """Print the table in Markdown."""
    print("| Work; what grows | From | 1× | 10× | 100× |\n|---|--:|--:|--:|--:|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case, (label, _, size) in enumerate(_CASES):
            cells = [pool.apply(_measure, (case, size * factor)) for factor in (1, 10, 100)]
            print(f"| {label} | {size:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
