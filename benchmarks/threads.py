"""What a second thread gains, on a million tables and on a regression.

    python -m benchmarks.threads [FILE]

FILE is the CSV of freMTPL2freq; without it, a like portfolio is simulated. Give the threads an idle
machine. The sides take turns, and a gain is the ratio of their best times.

Two processes that each do the whole work share nothing, so their gain is all that the machine can
give. It is well below 2 if its two processors are one core's hardware threads.
"""

from __future__ import annotations

import argparse
import multiprocessing
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import claimcounts as cc
from benchmarks import regression
from benchmarks.speed import resamples

_TURNS = 15


def side_by_side(work: Callable[[], object]) -> float:
    """Return the least time in which two processes both do the work."""
    context = multiprocessing.get_context("fork")
    barrier, times = context.Barrier(2), context.SimpleQueue()

    def run() -> None:
        own = []
        for _ in range(_TURNS):
            barrier.wait()
            own.append(timeit(work, number=1))
        times.put(own)

    for _ in range(2):
        context.Process(target=run).start()
    return float(min(map(max, times.get(), times.get())))


def report(label: str, work: Callable[[int], Any]) -> None:
    """Print a row for some work, which is a function of the number of threads."""
    turns = [[timeit(partial(work, count), number=1) for count in (1, 2)] for _ in range(_TURNS)]
    one, two = map(min, zip(*turns, strict=True))
    most = 2 * one / side_by_side(partial(work, 1))
    print(f"| {label} | {one * 1e3:.0f} ms | {one / two:.2f} | {most:.2f} |", flush=True)


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description="Time two threads against one.")
    parser.add_argument("file", nargs="?", help="the CSV of freMTPL2freq")
    parser.set_defaults(claims="ClaimNb", exposure="Exposure", factors=[], numbers=[])
    options = parser.parse_args()
    regression.use_one_thread()
    if options.file:
        rows = regression.loaded(options)
    else:
        rows = regression.simulated(678_013, (6, 3, 7, 11, 2, 22, 6), 0.1)
    tables = resamples("thyrion", 1_000_000)
    print("| Work | One thread | Gain of two threads | Gain of two processes |\n|---|--:|--:|--:|")
    for model in ("negbin", "delaporte"):
        report(f"A million tables, `{model}`", partial(cc.fit_many, tables, model))
    for model in ("poisson", "negbin"):
        report(f"The regression, `{model}`", partial(regression.ours, rows, model))


if __name__ == "__main__":
    main()
