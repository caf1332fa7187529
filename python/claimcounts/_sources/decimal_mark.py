"""Deciding between the decimal point and the decimal comma."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from .._base.wording import flag, quoted
from .cells import Cell, clean, number


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """Return the mark of the first cell that is a number in only one way."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit():
            point, comma = math.isnan(number(cell, ".")), math.isnan(number(cell, ","))
            if point != comma:
                return "," if point else "."
    return None


def doubtful(texts: Sequence[str]) -> list[str]:
    """Return the texts such as 7.840 that are a different number with each mark."""
    return [
        text
        for text in texts
        if not text.isdigit() and abs(number(text, ".") - number(text, ",")) > 0
    ]


def unsettled(texts: list[str], is_counted: bool, separator: str | None) -> list[str]:
    """Keep the doubts that English usage does not settle.

    It settles 7,840 policies and an exposure of 1.250, but not where semicolons hint at a
    decimal comma, and not 1,000, which is a count either way.
    """
    if separator == ";":
        return texts
    if not is_counted:
        return [text for text in texts if "." not in text]
    if separator != "," and all(number(text, ",").is_integer() for text in texts):
        return texts
    return [text for text in texts if "," not in text]


def either(cell: Cell) -> str:
    """Word the two readings of a cell, and how to choose."""
    return (
        f"{quoted(clean(cell))} could be {number(cell, '.'):g} or {number(cell, ','):g}. Pass "
        f"{flag('decimal', '.')} for the first or {flag('decimal', ',')} for the second."
    )


def assumed(text: str) -> str:
    """Word a note on a doubt that was settled for the decimal point."""
    return (
        f"Read {quoted(clean(text))} as {number(text, '.'):g}; pass {flag('decimal', ',')} "
        "if the file has decimal commas."
    )
