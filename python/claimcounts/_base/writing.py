"""Files written whole or not at all, never over an input; and CSV in which text stays text."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

_SIGNS = "-+=@＋－＝＠"
_FORMULA = re.compile(rf"\s*[{_SIGNS}]")
# These start as a formula does, but hold nothing to calculate: -5, -5%, -$1,200.50, --.
_HARMLESS = re.compile(r"\s*(?:-+|[-+] ?[$€£¥]?[\d.,'’\s]*(?:[eE][-+]?\d+)?\s?[%$€£¥]?)\s*")
# A spreadsheet may split a line at a separator other than ours, and find a formula after it.
_NEEDS_QUOTES = re.compile(rf'["\r\n]|[,;\t]\s*[{_SIGNS}]')

_data_files: set[str] = set()  # the real paths from which this process has read rows of policies


def protect(path: str | os.PathLike[str]) -> None:
    """Remember a file or a folder of data, so that no tariff or plan is written over it.

    This is kept for the process and not on each result, because a result may rest on many files:
    those of its fit, of the plans it was multiplied by, and of the rows it was balanced on.
    """
    if (name := os.fsdecode(path)) != "-":
        _data_files.add(os.path.realpath(_expanded(name)))


def check_targets(source: str, targets: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would change the `source`.

    The source is a file, a folder of files, or "-" for standard input. A call from Python, which
    has no one source, gives "": that stands for all the data that were passed to `protect`.
    """
    paths = [_expanded(target) for target in targets if target is not None]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("two outputs have the same path")
    for path in paths:
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists():
            if not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            if any(os.path.samestat(path.stat(), each) for each in _files_of(source)):
                raise InputError(f"cannot write {path}: it is an input file")
            if not os.access(path, os.W_OK):
                raise InputError(f"cannot write {path}: it is read-only")
            _check_closed(path, str(path))
        elif source and path.suffix.lower() == ".parquet" and _is_inside(source, folder):
            raise InputError(
                f"cannot write {path}: it would become a part of the input folder {source}"
            )


def is_same_file(one: str, other: str) -> bool:
    """Return whether two names lead to one file or folder, as d.csv and ./d.csv do."""
    with suppress(OSError, ValueError):
        return _expanded(one).samefile(_expanded(other))
    return one == other


def save(files: Mapping[str, bytes | Iterable[bytes]]) -> None:
    """Write all files beside their targets first, and only then move them into place."""
    targets = {name: Path(os.path.realpath(_expanded(name))) for name in files}
    drafts: dict[str, Path] = {}
    try:
        for name, target in targets.items():
            drafts[name] = target.with_name(f".claimcounts-{os.urandom(8).hex()}")
            content = files[name]
            with drafts[name].open("wb") as draft:
                draft.writelines([content] if isinstance(content, bytes) else content)
            if target.exists():
                _check_closed(target, name)
                drafts[name].chmod(target.stat().st_mode)
        for name, target in targets.items():
            drafts[name].replace(target)
            _data_files.discard(str(target))  # the user has removed the data, and reused the name
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    finally:
        for left in drafts.values():
            with suppress(OSError):
                left.unlink()


def _check_closed(path: Path, name: str) -> None:
    """Windows replaces no file that is open. A rename onto itself tells, and changes nothing."""
    if sys.platform == "win32":
        try:
            path.rename(path)
        except PermissionError:
            raise InputError(
                f"cannot write {name}: it is open in another program, or protected"
            ) from None


def _expanded(name: str) -> Path:
    """Return a path with a leading ~ expanded, which the shells of Windows do not do."""
    return Path(os.path.expanduser(name))


def _is_inside(source: str, folder: Path) -> bool:
    return folder.is_relative_to(os.path.realpath(_expanded(source)))


def _files_of(source: str) -> Iterator[os.stat_result]:
    """Yield the status of each of a source's files, which identifies it even through a link."""
    if source == "-":
        with suppress(OSError, ValueError, AttributeError):  # it may be closed, or no real file
            yield os.fstat(sys.stdin.fileno())
    elif not source:
        for name in list(_data_files):
            yield from _files_of(name)
    else:
        root = _expanded(source)
        parts = (
            Path(parent, name)
            for parent, _, names in os.walk(root, followlinks=True)
            for name in names
        )
        for file in (root, Path(source), *parts):
            with suppress(OSError, ValueError):
                yield file.stat()


@dataclass(frozen=True)
class Delimited:
    """The separator and the decimal mark of CSV. Its lines are returned without line ends."""

    separator: str = ","
    decimal: str = "."

    def table(self, columns: Mapping[str, Any]) -> str:
        """Return the text of a whole file with these named columns."""
        return "\n".join([self.line(columns), *self.lines(list(columns.values())), ""])

    def line(self, cells: Iterable[str]) -> str:
        """Return one row of texts as a line."""
        return self.separator.join(map(self.cell, cells))

    def lines(self, columns: Sequence[Any]) -> list[str]:
        """Return the lines of these arrays of numbers or lists of text. NaN gives an empty cell."""
        if columns and all(map(_holds_floats, columns)) and self.decimal != self.separator:
            return self._numbers(columns)
        return list(map(self.separator.join, zip(*map(self._cells, columns), strict=True)))

    def cell(self, text: str) -> str:
        """Return a text with an apostrophe before a formula, and in quotes if it needs them."""
        if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
            text = "'" + text
        if self.separator in text or _NEEDS_QUOTES.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text

    def needing_care(self, lines: Sequence[str], width: int) -> list[int]:
        """Return the indices of the lines that cannot be copied from another file as they are.

        The others have `width` cells, no formula, and quotes only around whole cells.
        """
        # Most files show this at a glance: of the marks that matter, they have only separators.
        marks = {*f'{self.separator}"\r\n'.encode(), *(sign.encode()[0] for sign in _SIGNS)}
        others = bytes(byte for byte in range(256) if byte not in marks)
        found = "\n".join(lines).encode().translate(None, others) + b"\n"
        if found == f"{self.separator * (width - 1)}\n".encode() * len(lines):
            return []
        separator = re.escape(self.separator)
        bare = rf'\w[^"\r\n{_SIGNS[1:]}{separator}]*+|-[0-9.]++'
        safe = rf'(?:{bare}|"(?:\w[^"]*+)?"|)'
        is_safe = re.compile(rf"(?:{safe}{separator}){{{width - 1}}}{safe}").fullmatch
        return [i for i, line in enumerate(lines) if not is_safe(line)]

    def _cells(self, column: Any) -> list[str]:
        if _holds_floats(column):
            cells = self._numbers([column])
            return list(map(self.cell, cells)) if self.decimal == self.separator else cells
        if isinstance(column, np.ndarray):
            column = ["" if value is None else str(value) for value in column.tolist()]
        written = {text: self.cell(text) for text in set(column)}
        return list(map(written.__getitem__, column))

    def _numbers(self, columns: Sequence[Any]) -> list[str]:
        """Return lines of numbers, each with the fewest digits that read back exactly."""
        import orjson  # which does so ten times as fast as repr

        table = np.ascontiguousarray(np.column_stack(columns), np.float64)
        text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
        marks = bytes.maketrans(b",.", f"{self.separator}{self.decimal}".encode())
        lines = text.translate(marks).decode().split(f"]{self.separator}[") if len(table) else []
        for at, column in np.argwhere(~np.isfinite(table)).tolist():
            value = table[at, column]
            lines[at] = lines[at].replace("null", "" if np.isnan(value) else str(value), 1)
        return lines


def _holds_floats(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "f"


def json_ready(value: Any, non_finite: Callable[[float], Any]) -> Any:
    """Return the value as Python's own dicts, lists, strings and numbers. A record becomes a dict.

    Strict JSON has no infinity or NaN, so `non_finite` gives what stands in their place.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else non_finite(value)
    if isinstance(value, str):
        return str(value)  # a Note is a subclass, which YAML and the like refuse
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: json_ready(item, non_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item, non_finite) for item in value]
    return value
