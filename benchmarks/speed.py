"""Speed and correct digits beside other fitters, and the speed of batches and the import.

Usage: python -m benchmarks.speed [--ratios-only]

The tables are resamples of Ruohonen's five portfolios. The two sides of every ratio take turns,
and the median ratio counts, so that a busy spell of the machine falls on both.
"""

from __future__ import annotations

import argparse
import math
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

import claimcounts as cc
from benchmarks.peers import (
    FITTERS,
    YARDSTICK,
    Fitter,
    MissingPeerError,
    Table,
)
from tools import oracle

PORTFOLIOS = ("troebliger", "lemaire", "thyrion", "pesonen", "buehlmann")
Timer = Callable[[], float]


def resamples(name: str, count: int) -> Table:
    """Draw tables like a published one."""
    table = cc.datasets.load(name).table
    return np.random.default_rng(1983).multinomial(table.sum(), table / table.sum(), count)


def seconds(call: Callable[[], object], per: int = 1) -> float:
    """Time one call."""
    start = time.perf_counter()
    call()
    return (time.perf_counter() - start) / per


def _typical(fitter: Fitter, tables: Table, budget: float = 0.01) -> Timer:
    """Make a timer of the mean fit of some tables."""
    repeats = max(1, int(budget / min(fitter(tables[0], 1) for _ in range(3)).seconds))
    return lambda: float(np.nanmean([fitter(table, repeats).seconds for table in tables]))


def _race(theirs: Timer, ours: Timer, rounds: int = 9) -> tuple[float, float]:
    """Give the median of their time over ours, and our median time."""
    times = [(theirs(), ours()) for _ in range(rounds)]
    return statistics.median(a / b for a, b in times), statistics.median(b for _, b in times)


def digits(estimates: Sequence[float], truth: list[float]) -> float:
    """Count the correct digits of the worst estimate."""
    error = np.abs(np.asarray(estimates) / truth - 1).max() if np.size(estimates) else 1.0
    return min(-math.log10(min(error, 1.0) + 1e-300), 15.0) + 0.0


def peer_table() -> None:
    """Print each fitter's median time and its digits, against mpmath."""
    tables = [table for name in PORTFOLIOS for table in resamples(name, 4)]
    print("| Fit | Tool | Time | Times slower | Digits, median | Digits, worst |")
    print("|---|---|--:|--:|--:|--:|")
    for (model, zeros), fitters in FITTERS.items():
        fits = [cc.fit(cc.Counts(table), model, zeros=zeros) for table in tables]
        inside = [fit for fit in fits if fit.boundary is None]  # no peer reports a boundary
        truths = []
        for fit in inside:
            data = oracle.Portfolio.of_table(fit.counts.table.tolist())
            truths.append(
                [float(v) for v in oracle.maximum(model, fit.params, data, zeros)[0].values()]
            )
        base, fitted = math.nan, model if zeros == "observed" else f"{zeros} {model}"
        for name, fitter in fitters.items():
            label = f"| {fitted} | {name} |"
            try:
                quick = min(fitter(inside[0].counts.table, 1) for _ in range(2)).seconds < 0.01
            except MissingPeerError:
                print(label, "missing | | | |", flush=True)
                continue
            runs = [
                min(fitter(fit.counts.table, 20 if quick else 1) for _ in range(5 if quick else 1))
                for fit in inside
            ]
            typical = float(np.nanmedian([run.seconds for run in runs]))
            base = typical if name == "claimcounts" else base
            found = [digits(run.estimates, truth) for run, truth in zip(runs, truths, strict=True)]
            shown = f"{typical * 1e6:,.1f} µs" if typical < 1e-3 else f"{typical * 1e3:,.1f} ms"
            accuracy = f"{statistics.median(found):.1f} | {min(found):.1f}"
            print(f"{label} {shown} | {typical / base:,.1f} | {accuracy} |", flush=True)


def _batch(tables: Table, model: str, zeros: str = "observed") -> Timer:
    return partial(seconds, partial(cc.fit_many, tables, model, 1, zeros=zeros), len(tables))


def _portfolio_races() -> Iterator[tuple[str, Callable[[str], tuple[Timer, Timer]]]]:
    negbin = FITTERS["negbin", "observed"]

    def batch(
        count: int, model: str, zeros: str = "observed"
    ) -> Callable[[str], tuple[Timer, Timer]]:
        return lambda name: (
            _typical(negbin[YARDSTICK], resamples(name, 5)),
            _batch(resamples(name, count), model, zeros),
        )

    yield "Negative binomial in a batch", batch(100_000, "negbin")
    yield "Delaporte in a batch", batch(30_000, "delaporte")
    yield "Truncated negative binomial in a batch", batch(10_000, "negbin", "truncated")
    yield "NB-Lindley in a batch", batch(10_000, "nb-lindley")


def _process(statement: str) -> Timer:
    return partial(seconds, partial(subprocess.run, [sys.executable, "-c", statement], check=True))


def ratio_table() -> None:
    """Print the ratio of the times of each race, over the portfolios."""
    from scipy import stats

    print("| Work | Median | Worst portfolio | Our time |\n|---|--:|--:|--:|")
    for work, timers in _portfolio_races():
        try:
            races = [_race(*timers(name)) for name in PORTFOLIOS]
        except MissingPeerError:
            print(f"| {work} | peer missing | | |")
            continue
        ratios = [ratio for ratio, _ in races]
        each = statistics.median(ours for _, ours in races) * 1e6
        measured = f"{statistics.median(ratios):.3g} | {min(ratios):.3g}"
        print(f"| {work} | {measured} | {each:,.2f} µs |", flush=True)

    k = np.arange(10_001)
    ratio, ours = _race(
        partial(
            seconds, lambda: np.convolve(stats.nbinom.pmf(k, 2, 1 / 501), stats.poisson.pmf(k, 800))
        ),
        # Different laws, as the last few keep their tables.
        partial(seconds, lambda: [cc.Delaporte(2, 1 / 500, 800 + j).pmf(k) for j in range(50)], 50),
    )
    work = "Delaporte probabilities to 10,000, against `numpy.convolve`"
    print(f"| {work} | {ratio:.3g} | | {ours * 1e6:,.0f} µs |")
    job = (
        "import claimcounts as cc; cc.fit(cc.Counts([7840, 1317, 239, 42, 14]), 'delaporte').params"
    )
    ratio, ours = _race(_process("import numpy"), _process(job), 25)
    work = "Import and one Delaporte fit, over `import numpy`"
    print(f"| {work} | {1 / ratio:.3g} | | {ours * 1e3:,.0f} ms |")


def main() -> None:
    """Print the tables in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ratios-only", action="store_true")
    ratios_only = parser.parse_args().ratios_only
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{platform.machine()}, {os.cpu_count()} processors, {versions}\n")
    if not ratios_only:
        peer_table()
        print()
    ratio_table()


if __name__ == "__main__":
    main()
