"""Run a long job in chunks, on threads."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .._validate import as_integer

_QUIET_SECONDS = 1.0


def count_workers(workers: int | None) -> int:
    """Check a number of threads; the default is one for each processor that we may use."""
    if workers is not None:
        return as_integer(workers, "workers")
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_chunks(
    task: Callable[[slice], None], total: int, size: int, workers: int, label: str
) -> None:
    """Call `task` on each slice of `size`. Chunks are short, so Ctrl-C takes effect at once."""
    chunks = [slice(first, min(first + size, total)) for first in range(0, total, size)]
    pool = ThreadPoolExecutor(workers) if workers > 1 and len(chunks) > 1 else None
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    due, line = time.monotonic() + _QUIET_SECONDS, ""
    try:
        for chunk, _ in zip(chunks, (pool.map if pool else map)(task, chunks), strict=True):
            if on_terminal and time.monotonic() > due:
                due = time.monotonic() + 0.1
                line = (
                    f"{label} [{'#' * (30 * chunk.stop // total):30}] {chunk.stop:,} of {total:,}"
                )
                print("\r" + line, end="", file=sys.stderr, flush=True)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
        if line:
            print("\r" + " " * len(line) + "\r", end="", file=sys.stderr, flush=True)
