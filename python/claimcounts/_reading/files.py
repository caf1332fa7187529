"""Opening a path or standard input as the right kind of source, by content and not by name."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from .._errors import InputError
from . import engine
from .encoding import as_utf8
from .parquet import Parquet
from .source import Source
from .text import Text
from .wording import flag
from .workbook import open_sheet

PathLike = str | os.PathLike[str]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_source(
    path: PathLike,
    known: Collection[str],
    *,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    progress: bool,
) -> Iterator[Source]:
    """Yield the source. Any failure within the block is an `InputError` that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"expected the path of a file, not {type(path).__name__}; tabulate takes a data frame"
        )
    name = "standard input" if path == "-" else os.fsdecode(path)
    try:
        with ExitStack() as stack:

            def scratch() -> Path:
                return Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")

            file = _seekable(path, scratch)
            start = _start(file)
            if start.startswith(_WORKBOOKS):
                yield open_sheet(file, sheet, known)
            elif sheet is not None:
                raise InputError(f"{flag('sheet', 'NAME')} is for workbooks, and this is none")
            elif start == b"PAR1" and b"\0" in _start(file, 4096):
                yield Parquet(
                    file, stack.enter_context(engine.connect("Reading Parquet")), progress
                )
            else:
                file, notes = as_utf8(file, encoding, scratch)
                text = Text(file, known, decimal, scratch, progress)
                text.notes += notes
                yield text
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from None


def _seekable(path: PathLike, scratch: Callable[[], Path]) -> Path:
    """Return a plain file with the content: the readers pass over it more than once."""

    def spool(stream: IO[bytes] | io.BufferedIOBase) -> Path:
        copy = scratch()
        with copy.open("wb") as target:
            shutil.copyfileobj(stream, target, 1 << 20)
        return copy

    if path == "-":
        if sys.stdin is None:
            raise InputError("it is closed")
        file = spool(getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode()))
    else:
        if "\0" in (name := os.fsdecode(path)):
            raise InputError("this is not the name of a file")
        file = Path(os.path.expanduser(name))
        if file.is_dir():
            raise InputError("this is a directory, not a file")
        if not file.is_file():  # a pipe, or nothing
            with file.open("rb") as stream:
                file = spool(stream)
    if _start(file).startswith(b"\x1f\x8b"):
        import gzip

        with gzip.open(file) as unpacked:
            file = spool(unpacked)
    return file


def _start(path: Path, size: int = 4) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
