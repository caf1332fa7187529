"""Tables as text and as JSON records."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ._cells import Cell, Table

_MARKS = {"match": " ", "explained": "*", "unexplained": "?", "mismatch": "!"}
_KINDS = {"result": "printed results", "input": "inputs", "formula": "checks of formulas"}
LEGEND = (
    "Every number is computed. Where the source prints another, that follows in brackets:\n"
    "* explained, ? known but unexplained, ! mismatch."
)


def records(source: str, table: Table) -> Iterator[dict[str, Any]]:
    """Yield a record for each compared cell."""
    for label, row in table.rows.items():
        for column, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, Cell):
                yield {
                    "source": source,
                    "cell": " / ".join(part for part in (table.title, label, column) if part),
                    "printed": _finite(float(cell.printed)),
                    "computed": _finite(cell.computed),
                    "status": cell.status,
                    "kind": cell.kind,
                    **({"reason": cell.reason} if cell.reason else {}),
                }


def text(table: Table) -> str:
    """Lay a table out in columns, with the reasons for its differences below."""
    grid = [[label, *map(_entry, row)] for label, row in table.rows.items()]
    if any(table.columns):
        grid.insert(0, ["", *map(_entry, table.columns)])
    first, *widths = (max(map(len, column)) for column in zip(*grid, strict=True))
    lines = [
        "  ".join(["", label.ljust(first), *map(str.rjust, entries, widths)]).rstrip()
        for label, *entries in grid
    ]
    cells = [cell for row in table.rows.values() for cell in row if isinstance(cell, Cell)]
    notes = dict.fromkeys(f"  {_MARKS[c.status]} {c.reason}" for c in cells if c.reason)
    return "\n".join([table.title, *lines, *notes])


def summary(records: list[dict[str, Any]]) -> str:
    """Count the statuses, a line for each kind of cell."""
    lines = []
    for kind, name in _KINDS.items():
        tally = Counter(record["status"] for record in records if record["kind"] == kind)
        lines.append(f"{tally.total()} {name}: " + ", ".join(f"{tally[s]} {s}" for s in _MARKS))
    return "\n".join(lines)


def _entry(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return cell + " "
    printed = "" if cell.status == "match" else f" [{cell.printed}]"
    return cell.shown + printed + _MARKS[cell.status]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
