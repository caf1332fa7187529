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
from .._base.wording import flag
from . import duck
from .cells import IsKnown, natural
from .encoding import as_utf8
from .parquet import Parquet
from .source import Source
from .text import Text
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
    name = "standard input" if path == "-" else os.fsdecode(path)
    try:
        with ExitStack() as stack:

            def scratch() -> Path:
                return Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")

            file = _seekable(path, scratch)
            start = b"" if file.is_dir() else _start(file)
            if start.startswith(_WORKBOOKS):
                yield open_sheet(file, sheet, is_known)
            elif sheet is not None:
                raise InputError(f"{flag('sheet', 'NAME')} is for workbooks, and this is none")
            elif file.is_dir() or (start.startswith(b"PAR1") and b"\0" in start):
                parts = _parts(file) if file.is_dir() else [file]
                connection = stack.enter_context(duck.connect("Reading Parquet"))
                yield Parquet(parts, file, connection, progress)
            elif kind := next((v for k, v in _FOREIGN.items() if re.match(k, start)), None):
                raise InputError(f"this is {kind}. Save its table as CSV or Parquet first.")
            else:
                file, notes = as_utf8(file, encoding, scratch)
                text = Text(file, is_known, decimal, scratch, progress)
                text.notes += notes
                yield text
    except (InputError, OSError) as error:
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
        if "\0" in (name := os.fsdecode(path)) or not name:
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


def _parts(folder: Path) -> list[Path]:
    """List a folder's Parquet files, without the markers and checksums that writers leave."""
    parts = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted((name for name in folders if name[0] not in "._"), key=natural)
        for file in (
            Path(parent, name) for name in sorted(names, key=natural) if name[0] not in "._"
        ):
            if file.is_file() and _start(file).startswith(b"PAR1"):
                parts.append(file)
            elif not re.match("(?i)readme|licen[cs]e", file.name):
                raise InputError(
                    f"a directory may hold only Parquet files, and {file.name!r} is none"
                )
    if not parts:
        raise InputError("this is a directory without Parquet files")
    return parts


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)
