"""Run a long job in chunks, on threads, and show its progress."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator, contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .validate import as_integer

_QUIET_SECONDS = 1.0
# A command is long after either time. The second is for one that waits for a disk or a cluster.
_LONG_PROCESSOR_SECONDS, _LONG_SECONDS = 2.0, 15.0
_NEVER = np.zeros(1, np.intc)
_job = threading.local()
T = TypeVar("T")


def halt_flag() -> Any:
    """Return the flag that compiled code polls. It is set to 1 when the work should stop."""
    return getattr(_job, "halt", _NEVER)


def interruptibly(call: Callable[[], T], is_long: bool = True) -> T:
    """Make a long call into compiled code on a thread, so that Ctrl-C need not wait for it."""
    if not is_long or halt_flag() is not _NEVER:
        return call()
    halt, results, errors = np.zeros(1, np.intc), list[T](), list[BaseException]()
    thread = _start(lambda: results.append(call()), halt, errors)
    try:
        while thread.is_alive():
            thread.join(0.1)  # an interrupt that is not a signal does not end a wait
    finally:
        halt[0] = 1
    if errors:
        raise errors[0]
    return results[0]


def _start(work: Callable[[], None], halt: Any, errors: list[BaseException]) -> threading.Thread:
    def run() -> None:
        _job.halt = halt
        try:
            work()
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


def count_workers(workers: int | None) -> int:
    """Return a checked number of threads; by default, one for each processor that we may use."""
    workers = getattr(_job, "workers", None) if workers is None else workers
    if workers is not None:
        return as_integer(workers, "workers")
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def default_workers(workers: int | None) -> Iterator[None]:
    """Set the number of threads for the work that is given none, such as reading a file."""
    before, _job.workers = getattr(_job, "workers", None), workers
    try:
        yield
    finally:
        _job.workers = before


def run_chunks(
    task: Callable[[slice], None], total: int, size: int, workers: int, label: str
) -> None:
    """Call `task` on each slice of `size`. Chunks are short, so Ctrl-C takes effect at once.

    The calling thread works too, and shares no lock with the others: an interrupt that strikes
    while one is held can deadlock a `ThreadPoolExecutor`. Every other thread starts from the last
    chunk, since two that write side by side would both wait for the same new page of memory.
    """
    starts = range(0, total, size)
    queue, errors, halt = deque(starts), list[BaseException](), np.zeros(1, np.intc)

    def work(take: Callable[[], int], show: Callable[[int], None] = lambda _: None) -> None:
        while not (errors or halt[0]):
            try:
                first = take()
            except IndexError:
                return
            show((len(starts) - len(queue) - 1) * size)
            task(slice(first, min(first + size, total)))

    started: list[threading.Thread] = []
    try:
        for place in range(1, min(workers, len(starts))):
            take = queue.pop if place % 2 else queue.popleft
            started.append(_start(partial(work, take), halt, errors))
        with progress_bar(label, total) as show:
            work(queue.popleft, show)
        for thread in started:
            thread.join()
    finally:
        halt[0] = 1
        for thread in started:
            thread.join()
    if errors:
        raise errors[0]


def map_on_threads(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int, label: str
) -> list[Any]:
    """Return `function` of each item, in the items' order."""
    results = list(items)

    def task(chunk: slice) -> None:
        results[chunk.start] = function(results[chunk.start])

    run_chunks(task, len(results), 1, workers, label)
    return results


class _StageLines:
    """The stages of a command, which are printed as lines once the command has proved long."""

    def __init__(self) -> None:
        self._due = time.process_time() + _LONG_PROCESSOR_SECONDS, time.monotonic() + _LONG_SECONDS
        self._is_printed: dict[str, bool] = {}
        self.depth = 0  # of the progress bars that are open in the main thread

    def note(self, label: str | None) -> None:
        """Add a stage, if it is new, and print those that are due."""
        if label:
            self._is_printed.setdefault(label, False)
        if time.process_time() > self._due[0] or time.monotonic() > self._due[1]:
            for stage in [stage for stage, is_done in self._is_printed.items() if not is_done]:
                print(f"claimcounts: {stage.lower()} ...", file=sys.stderr, flush=True)
                self._is_printed[stage] = True


def print_stages() -> None:
    """Make this thread print a line for each stage of long work, if no terminal can show a bar."""
    if sys.stderr and not sys.stderr.isatty():
        _job.stages = _StageLines()


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows how much is done, on a terminal and once the work is long.

    After `print_stages`, a bar is a stage if it is inside no other, or is slow by itself.
    """
    due, bars = time.monotonic() + _QUIET_SECONDS, list[Any]()
    stages: _StageLines | None = getattr(_job, "stages", None)

    def show(done: float) -> None:
        is_slow = time.monotonic() > due
        if stages:
            stages.note(label if is_slow else None)
        elif is_slow and not bars and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            bars.append(tqdm(desc=label, total=total, initial=done, leave=False, bar_format=layout))
        for bar in bars:
            bar.update(done - bar.n)

    if stages:
        stages.note(None if stages.depth else label)
        stages.depth += 1
    try:
        yield show
    finally:
        if stages:
            stages.depth -= 1
        for bar in bars:
            bar.close()


class _OneBlasThread(ContextDecorator):
    """Keeps NumPy's linear algebra to one thread, for as long as any of our threads asks.

    A penalised fit makes hundreds of products of middling size. Threads gain little on those, and
    on a busy machine they can wait for each other a hundred times as long as the work takes.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
