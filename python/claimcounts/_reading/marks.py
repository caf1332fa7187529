"""Deciding between the decimal point and the decimal comma."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from .cells import Cell, clean, number
from .wording import flag, quoted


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
    return [text for text in texts if abs(number(text, ".") - number(text, ",")) > 0]


def unsettled(
    doubts: Mapping[str, list[str]], counted: Iterable[str], separator: str | None
) -> dict[str, list[str]]:
    """Keep the doubts that English usage does not settle.

    It settles 7,840 policies and an exposure of 1.250, but not where semicolons hint at a
    decimal comma, and not 1,000, which is a count either way.
    """
    left = {}
    for role, texts in doubts.items():
        if separator == ";":
            left[role] = texts
        elif role not in counted:
            left[role] = [text for text in texts if "." not in text]
        elif separator != "," and all(number(text, ",").is_integer() for text in texts):
            left[role] = texts
        else:
            left[role] = [text for text in texts if "," not in text]
    return {role: texts for role, texts in left.items() if texts}


def either(cell: Cell) -> str:
    """Word the two readings of a cell, and how to choose."""
    return (
        f"{quoted(clean(cell))} could be {number(cell, '.'):g} or {number(cell, ','):g}. Pass "
        f"{flag('decimal', '.')} for the first or {flag('decimal', ',')} for the second."
    )


def assumed(doubts: Mapping[str, list[str]]) -> list[str]:
    """Word a note on doubts that were settled for the decimal point."""
    texts = sorted(clean(text) for texts in doubts.values() for text in texts)
    if not texts:
        return []
    return [
        f"Read {quoted(texts[0])} as {number(texts[0], '.'):g}; pass {flag('decimal', ',')} "
        "if the file has decimal commas."
    ]
