"""The pieces of a summary, which `text` and `html` both render, and how numbers are rounded."""

from __future__ import annotations

import math
from typing import NamedTuple


class Heading(NamedTuple):
    """A title."""

    text: str


class Table(NamedTuple):
    """Rows of text under a header. The first column names the row; the others hold numbers."""

    header: list[str]
    rows: list[list[str]]
    numeric: bool = True  # otherwise they hold words, which are set flush left


class Notes(NamedTuple):
    """Remarks that the command line sends to standard error."""

    items: list[str]


Block = Heading | Table | Notes | str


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
    return f"{value:z,.{places}f}" if abs(value) < 1e15 else f"{value:.3g}"


def probability(value: float | None) -> str:
    """Round a p-value."""
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"
