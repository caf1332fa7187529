"""A folder with each table as CSV, the figures, and one page."""

from __future__ import annotations

import errno
from collections.abc import Sequence
from pathlib import Path

from . import _output, _page
from ._cells import Source


def write(sources: Sequence[Source], folder: str) -> Path:
    """Write the files, in place of those of an earlier run, and give the path of the page."""
    if not folder:
        raise OSError(errno.ENOENT, "the folder has no name", "--out")
    root = Path(folder).expanduser()
    for source in sources:
        home = root / source.name
        home.mkdir(parents=True, exist_ok=True)
        for table in source.tables:
            (home / f"{table.file_name}.csv").write_bytes(_output.as_csv(table).encode("utf-8"))
        if source.figures:
            (home / "figures.png").write_bytes(source.figures)
    page = root / "reproductions.html"
    page.write_bytes(_page.render(sources).encode("utf-8"))
    return page
