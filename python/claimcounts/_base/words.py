"""Pieces of messages: nouns for the data, warnings, and lists."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

# What travels with the data besides numbers: their nouns, and doubts about them.


class WarningNote(str):
    """A note on something that changes the answer. It is shown before the results."""

    __slots__ = ()


class Words(NamedTuple):
    """The nouns for what is counted, for what it is counted on, and for a unit of exposure."""

    claim: str = "claim"
    claims: str = "claims"
    policy: str = "policy"
    policies: str = "policies"
    unit: str | None = None  # singular, such as "year" or "mile"; None if unknown


def counted(number: float, singular: str, plural: str) -> str:
    """Write a number with its noun."""
    digits = f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"
    return f"{digits} {singular if number == 1 else plural}"


# Pieces of messages that serve the command line and Python alike.


def flag(name: str, value: str | None = None) -> str:
    """Name an option as a flag and as a keyword. A value in capitals is a placeholder."""
    dashed = "--" + name.replace("_", "-")
    if value is None:
        return f"{dashed} ({name}=True)"
    return f"{dashed} {value} ({name}=" + ("...)" if value.isupper() else f'"{value}")')


def quoted(cell: object) -> str:
    """Show a cell on one short line, with control characters escaped."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[str], limit: int = 12) -> str:
    """Join the first few items."""
    items = list(items)
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def rows(count: float) -> str:
    """Count rows in words."""
    return "1 row" if count == 1 else f"{count:,.0f} rows"
