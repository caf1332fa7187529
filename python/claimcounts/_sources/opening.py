"""Opening a path or standard input as the right kind of source, by content and not by name."""

from __future__ import annotations

import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

from .._base.errors import InputError
from .._base.validate import one_of
from .._base.words import flag
from . import duck
from .cells import IsKnown
from .parquet import ParquetSource, parts_of
from .source import Source
from .text import TextSource
from .workbook import open_sheet

PathLike = str | os.PathLike[str]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_FOREIGN = {
    rb"RD[XAB][23]\n": "an R data file (.rda or .RData)",
    rb"X\n\0\0\0[\x02\x03]": "an R data file (.rds)",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard",
    rb"%PDF": "a PDF document, not text",
}


class KeptOpenPath(ExitStack):
    """A path whose `source` stays open after it was read, until the block ends.

    Standard input can be read only once, and a command may want to copy its rows.
    """

    source: Source

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path

    def __fspath__(self) -> str:
        return self._path


@contextmanager
def open_source(
    path: PathLike,
    is_known: IsKnown,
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
    if decimal is not None:
        one_of(decimal, (".", ","), "decimal mark")
    name = os.fsdecode(path)
    try:
        with ExitStack() as own:
            stack = path if isinstance(path, KeptOpenPath) else own

            def scratch() -> Path:
                return Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")

            source: Source
            file = _seekable(name, scratch)
            start = b"" if file.is_dir() else _start(file)
            if start.startswith(_WORKBOOKS):
                source = open_sheet(file, sheet, is_known)
            elif sheet is not None:
                raise InputError(f"{flag('sheet', 'NAME')} is only for workbooks")
            elif file.is_dir() or (start.startswith(b"PAR1") and b"\0" in start):
                parts = parts_of(file) if file.is_dir() else [file]
                connection = stack.enter_context(duck.connect("Reading Parquet"))
                source = ParquetSource(parts, file, connection, scratch, progress)
            elif kind := next((v for k, v in _FOREIGN.items() if re.match(k, start)), None):
                raise InputError(f"this is {kind}. Save its table as CSV or Parquet first.")
            else:
                source = TextSource(file, is_known, decimal, encoding, scratch, progress)
            if isinstance(path, KeptOpenPath):
                path.source = source
            yield source
    except (InputError, OSError) as error:
        name = "standard input" if name == "-" else name
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: {reason}", code=getattr(error, "code", None)) from None


def _seekable(name: str, scratch: Callable[[], Path]) -> Path:
    """Return a plain file with the content: the readers pass over it more than once."""

    def spool(stream: IO[bytes] | io.BufferedIOBase) -> Path:
        copy = scratch()
        with copy.open("wb") as target:
            shutil.copyfileobj(stream, target, 1 << 20)
        return copy

    if name == "-":
        if sys.stdin is None:
            raise InputError("it is closed")
        file = spool(getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode()))
    else:
        if "\0" in name or not name:
            raise InputError("this is not the name of a file")
        file = Path(os.path.expanduser(name))
        if file.is_dir():
            return file
        if not file.is_file():  # a pipe, or nothing
            with file.open("rb") as stream:
                file = spool(stream)
    for signature, module in _PACKED.items():
        if re.match(signature, _start(file)):
            try:
                with import_module(module).open(file) as unpacked:
                    return spool(unpacked)
            except Exception as error:  # each module has errors of its own
                raise InputError(f"it cannot be unpacked: {error}") from None
    return file


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)
