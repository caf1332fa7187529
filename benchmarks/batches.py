"""Time batches of tables: on two threads against one, and beside another installation.

    python -m benchmarks.batches [--beside FOLDER]

FOLDER holds another version's package. The tables are resamples of Ruohonen's five portfolios. The
sides take turns, and a ratio is that of their best times. Give the threads an idle machine.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter
from timeit import timeit

import claimcounts as cc
from benchmarks.speed import PORTFOLIOS, resamples

BATCHES = {  # the model, its zeros, and the number of tables
    "Negative binomial": ("negbin", "observed", 100_000),
    "Delaporte": ("delaporte", "observed", 30_000),
    "Truncated negative binomial": ("negbin", "truncated", 10_000),
    "NB-Lindley": ("nb-lindley", "observed", 10_000),
}


def best_times(
    batch: str, workers: list[int], rounds: int, clock: Callable[[], float]
) -> list[list[float]]:
    """Give the seconds a table, for each portfolio and each number of threads."""
    (model, zeros, count), times = BATCHES[batch], []
    for name in PORTFOLIOS:
        fit = partial(cc.fit_many, resamples(name, count), model, zeros=zeros)
        turns = [
            [timeit(partial(fit, each), timer=clock, number=1) / count for each in workers]
            for _ in range(rounds)
        ]
        times.append([min(own) for own in zip(*turns, strict=True)])
    return times


def in_a_process(folder: str, batch: str) -> list[float]:
    """Give the processor time of one thread of the package in a folder."""
    paths = os.pathsep.join([folder, os.getcwd()])
    job = "from time import process_time; from benchmarks.batches import best_times; "
    job += f"print(*sum(best_times({batch!r}, [1], 3, process_time), []))"
    command, environment = [sys.executable, "-P", "-c", job], os.environ | {"PYTHONPATH": paths}
    return [*map(float, subprocess.check_output(command, env=environment).split())]


def _spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} (worst {min(ratios):.2f})"


def main() -> None:
    """Print a line for each kind of batch, with the median over the portfolios."""
    parser = argparse.ArgumentParser(description="Time batches of tables.")
    parser.add_argument("--beside", metavar="FOLDER", help="another version's package")
    beside = parser.parse_args().beside
    for batch, (_, _, count) in BATCHES.items():
        times = best_times(batch, [1, 2], 15 if count > 10_000 else 3, perf_counter)
        line = f"{batch:28} {statistics.median(one for one, _ in times) * 1e6:6.2f} µs a table; "
        line += f"two threads {_spread([one / two for one, two in times])}"
        if beside:
            folders = [os.path.dirname(cc.__path__[0]), os.path.abspath(beside)]
            turns = [[in_a_process(folder, batch) for folder in folders] for _ in range(2)]
            ours, theirs = (list(map(min, *own)) for own in zip(*turns, strict=True))
            ratios = [other / own for own, other in zip(ours, theirs, strict=True)]
            line += f"; {_spread(ratios)} times as fast"
        print(line, flush=True)


if __name__ == "__main__":
    main()
