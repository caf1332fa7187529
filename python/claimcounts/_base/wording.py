"""Pieces of messages that serve the command line and Python alike."""

from __future__ import annotations

from collections.abc import Iterable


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
