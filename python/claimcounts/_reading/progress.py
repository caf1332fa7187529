"""A progress bar on standard error. DuckDB's own would go to standard output."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERVAL = 0.2  # seconds; a query that ends sooner shows no bar
_WIDTH = 30


@contextmanager
def showing_progress(connection: Any, wanted: bool) -> Iterator[None]:
    """Draw the progress of the connection's query while the block runs, on a terminal only."""
    stream = sys.stderr
    if not (wanted and stream and stream.isatty()):
        yield
        return
    connection.execute("SET enable_progress_bar = true; SET progress_bar_time = 0")
    done = threading.Event()

    def draw() -> None:
        line = ""
        while not done.wait(INTERVAL):
            share = min(max(connection.query_progress() / 100, 0), 1)
            line = f"Reading [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}"
            print("\r" + line, end="", file=stream, flush=True)
        if line:
            print("\r" + " " * len(line), end="\r", file=stream, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
