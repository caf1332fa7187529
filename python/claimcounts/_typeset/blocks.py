"""The pieces of a summary, which `text` and `html` both render, and how numbers are rounded."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from .._base.words import WarningNote

MOST_ROWS, ROWS_AT_EACH_END = 100, 15
_SYMBOLS = ("km", "mi", "yr", "ha")


class Heading(NamedTuple):
    """A title."""

    text: str


class Grid(NamedTuple):
    """Rows of text under a header. The first column names the row."""

    header: list[str]
    rows: list[list[str]]
    words: Sequence[int] = (0,)  # the columns that are set flush left; the others hold numbers
    total: bool = False  # whether the last row is one

    def with_column(self, name: str, cells: Sequence[str], place: int | None = None) -> Grid:
        """Add a column at a place; by default, on the right."""
        at = len(self.header) if place is None else place
        pairs = zip([self.header, *self.rows], [name, *cells], strict=True)
        header, *rows = ([*row[:at], cell, *row[at:]] for row, cell in pairs)
        return self._replace(header=header, rows=rows)


class Notes(NamedTuple):
    """Remarks that the command line sends to standard error."""

    items: Sequence[str]


Block = Heading | Grid | Notes | str


def noted(blocks: Sequence[Block], notes: Sequence[str]) -> list[Block]:
    """Put the doubts among `notes` before the results, and the others after them."""
    doubts = [note for note in notes if isinstance(note, WarningNote)]
    return [Notes(doubts), *blocks, Notes([note for note in notes if note not in doubts])]


def abridged(grid: Grid) -> Grid:
    """Leave out the middle of a long table, and say so in its place."""
    if len(grid.rows) <= MOST_ROWS:
        return grid
    gap = [f"... {len(grid.rows) - 2 * ROWS_AT_EACH_END:,} more", *[""] * (len(grid.header) - 1)]
    return grid._replace(rows=[*grid.rows[:ROWS_AT_EACH_END], gap, *grid.rows[-ROWS_AT_EACH_END:]])


def capital(text: str) -> str:
    """Open a line with these words."""
    return text[:1].upper() + text[1:]


def plural(noun: str) -> str:
    """Give a regular English plural. Symbols and words of other scripts stay as they are."""
    if re.split(r"\W", noun)[-1] in _SYMBOLS or not re.search("[a-z]{2}$", noun):
        return noun
    return re.sub("(?<=[^aeiou])y$", "ie", re.sub("(s|x|ch|sh)$", r"\1e", noun)) + "s"


def singular(noun: str) -> str:
    """Undo `plural`."""
    return re.sub("(?<=[^su])s$|(?<=ss|ch|sh)es$|(?<=bus)es$", "", re.sub("ies$", "y", noun))


def listed(words: Sequence[str]) -> str:
    """Join words with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def significant(value: float | None, digits: int = 6) -> str:
    """Round to significant digits; a dash stands for what is not defined."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def decimals(value: float, places: int = 2) -> str:
    """Round to a number of places."""
    return f"{value:z,.{places}f}" if abs(value) < 1e15 else significant(value, 3)


def amount(value: float) -> str:
    """Round a number of policies or claims, or an exposure."""
    if value % 1 == 0:
        return decimals(value, 0)
    return decimals(value, 1) if value >= 100 else f"{value:.4g}"


def interval(low: float, high: float, digits: int = 4) -> str:
    """Round both ends."""
    if math.isnan(low) and math.isnan(high):
        return "-"
    return f"{significant(low, digits)} to {significant(high, digits)}"


def probability(value: float) -> str:
    """Round a p-value."""
    return "<0.001" if value < 0.001 else decimals(value, 3)
