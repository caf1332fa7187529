"""Run a long job in chunks, on threads."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable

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

    bar, started = _Bar(label, total), []
    try:
        for _ in range(min(workers, len(starts)) - 1):
            thread = threading.Thread(target=assist, daemon=True)
            thread.start()
            started.append(thread)
        work(bar.show)
    finally:
        queue.clear()
        for thread in started:
            thread.join()
        bar.erase()
    if errors:
        raise errors[0]


class _Bar:
    """Progress on standard error, if that is a terminal and the work is long."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._line = label, total, ""
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_SECONDS if on_terminal else math.inf

    def show(self, done: int) -> None:
        if time.monotonic() > self._due:
            self._due = time.monotonic() + 0.1
            filled = "#" * (30 * done // self._total)
            self._line = f"{self._label} [{filled:30}] {done:,} of {self._total:,}"
            print("\r" + self._line, end="", file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._line:
            print("\r" + " " * len(self._line) + "\r", end="", file=sys.stderr, flush=True)
