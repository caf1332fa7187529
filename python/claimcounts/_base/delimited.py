"""Lines of CSV in which text stays text, whatever spreadsheet opens them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_SIGNS = "-+=@＋－＝＠"
_FORMULA = re.compile(rf"\s*[{_SIGNS}]")
# These start as a formula does, but hold nothing to calculate: -5, -5%, -$1,200.50, --.
_HARMLESS = re.compile(r"\s*(?:-+|[-+] ?[$€£¥]?[\d.,'’\s]*(?:[eE][-+]?\d+)?\s?[%$€£¥]?)\s*")
# A spreadsheet may split a line at a separator other than ours, and find a formula after it.
_NEEDS_QUOTES = re.compile(rf'["\r\n]|[,;\t]\s*[{_SIGNS}]')


@dataclass(frozen=True)
class Delimited:
    """A form of delimited text. Its lines are given without their line ends."""

    separator: str = ","
    decimal: str = "."

    def table(self, columns: Mapping[str, Any]) -> str:
        """Write named arrays as a whole file."""
        return "\n".join([self.line(columns), *self.lines(list(columns.values())), ""])

    def line(self, cells: Iterable[str]) -> str:
        """Write one row of text."""
        return self.separator.join(map(self.cell, cells))

    def lines(self, columns: Sequence[Any]) -> list[str]:
        """Write arrays of numbers or lists of text side by side. NaN gives an empty cell."""
        if columns and all(map(_holds_floats, columns)) and self.decimal != self.separator:
            return self._numbers(columns)
        return list(map(self.separator.join, zip(*map(self._cells, columns), strict=True)))

    def cell(self, text: str) -> str:
        """Put an apostrophe before a formula, and quotes around what would split the row."""
        if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
            text = "'" + text
        if self.separator in text or _NEEDS_QUOTES.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text

    def needing_care(self, lines: Sequence[str], width: int) -> list[int]:
        """Find the lines of another file that may not be copied as they stand.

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
        tame = rf'(?:{bare}|"(?:\w[^"]*+)?"|)'
        is_tame = re.compile(rf"(?:{tame}{separator}){{{width - 1}}}{tame}").fullmatch
        return [i for i, line in enumerate(lines) if not is_tame(line)]

    def _cells(self, column: Any) -> list[str]:
        if _holds_floats(column):
            cells = self._numbers([column])
            return list(map(self.cell, cells)) if self.decimal == self.separator else cells
        if isinstance(column, np.ndarray):
            column = ["" if value is None else str(value) for value in column.tolist()]
        written = {text: self.cell(text) for text in set(column)}
        return list(map(written.__getitem__, column))

    def _numbers(self, columns: Sequence[Any]) -> list[str]:
        """Write lines of numbers, each with the fewest digits that read back exactly."""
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
