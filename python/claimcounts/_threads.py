"""Run a long job in chunks, on threads."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ._validate import as_integer

_QUIET_SECONDS = 1.0


def count_workers(workers: int | None) -> int:
    """Check a number of threads; the default is one for each processor that we may use."""
    if workers is not None:
        return as_integer(workers, "workers")
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_chunks(
    task: Callable[[slice], None], total: int, size: int, workers: int, label: str
) -> None:
    """Call `task` on each slice of `size`. Chunks are short, so Ctrl-C takes effect at once.

    The calling thread works too, and shares no lock with the others: an interrupt that strikes
    while one is held can deadlock a `ThreadPoolExecutor`.
    """
    starts = range(0, total, size)
    queue, errors = deque(starts), list[BaseException]()

    def work(before_each: Callable[[int], None] = lambda _: None) -> None:
        while True:
            try:
                first = queue.popleft()
            except IndexError:
                return
            before_each(first)
            task(slice(first, min(first + size, total)))

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
            queue.clear()

    started = []
    try:
        for _ in range(min(workers, len(starts)) - 1):
            thread = threading.Thread(target=assist, daemon=True)
            thread.start()
            started.append(thread)
        with progress_bar(label, total) as show:
            work(show)
    finally:
        queue.clear()
        for thread in started:
            thread.join()
    if errors:
        raise errors[0]


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Give a function that shows how much is done, on a terminal and once the work is long."""
    due, bars = time.monotonic() + _QUIET_SECONDS, list[Any]()

    def show(done: float) -> None:
        if not bars and time.monotonic() > due and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            bars.append(tqdm(desc=label, total=total, initial=done, leave=False, bar_format=layout))
        for bar in bars:
            bar.update(done - bar.n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
