"""Getting a text file into UTF-8, the one encoding that the readers see."""

from __future__ import annotations

import codecs
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from .._base.errors import InputError
from .._base.wording import flag, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BLOCK = 1 << 20


def as_utf8(
    path: Path, encoding: str | None, scratch: Callable[[], Path]
) -> tuple[Path, list[str]]:
    """Return the file or a copy of it in UTF-8, and a note if the encoding was assumed."""
    with path.open("rb") as file:
        start = file.read(4096)
    notes: list[str] = []
    errors = "strict"
    encoding = _marked(start) if encoding is None else _codec(encoding)
    text = start.decode(encoding or "latin-1", "ignore")
    if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
        raise InputError(
            "this is not text, a workbook or Parquet. If it is text after all, name its "
            f"encoding with {flag('encoding', 'NAME')}."
        )
    if encoding in (None, "utf-8") and _is_utf8(path):
        return path, notes
    if encoding is None:
        # Digits are the same in every code page, so only the look of names is at stake.
        encoding, errors, read_as = "cp1252", "backslashreplace", "Windows-1252"
        if _is_mostly_utf8(path):
            codecs.register_error("claimcounts-stray", _stray)
            encoding, errors, read_as = "utf-8", "claimcounts-stray", "UTF-8 and Windows-1252 mixed"
        notes.append(
            f"The file is not plain UTF-8 and was read as {read_as}. If names look wrong, pass "
            f"{flag('encoding', 'NAME')}."
        )
    copy = scratch()
    try:
        with (
            path.open(encoding=encoding, errors=errors, newline="") as old,
            copy.open("w", encoding="utf-8", newline="") as new,
        ):
            shutil.copyfileobj(old, new, _BLOCK)
    except UnicodeError:
        raise InputError(
            f"the file is not valid {encoding}. Name its encoding with {flag('encoding', 'NAME')}."
        ) from None
    return copy, notes


def _codec(name: str) -> str:
    try:
        "a".encode(name)  # refuses codecs that are not for text, too
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {quoted(name)}; try utf-8 or cp1252") from None
    return codecs.lookup(name).name


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero that goes with each ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 16):  # small enough to stay in the cache
                if decoder.getstate()[0] or not block.isascii():
                    decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(path: Path) -> bool:
    """Tell a UTF-8 file with a few rows pasted in from one in a code page."""
    with path.open("rb") as file:
        text = file.read(_BLOCK).decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > broken


def _stray(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end
