"""Tables as text, as JSON records and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ._cells import Cell, Source, Table

MARKS = {"match": " ", "explained": "*", "unexplained": "?", "mismatch": "!"}
KINDS = {"result": "printed results", "input": "inputs", "formula": "checks of formulas"}
LEGEND = (
    "Every number is computed. Where the source prints another, that follows in brackets:\n"
    "* explained, ? known but unexplained, ! mismatch."
)


def records(source: str, table: Table) -> Iterator[dict[str, Any]]:
    """Yield a record for each compared cell."""
    for label, row in table.rows.items():
        for column, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, Cell) and cell.status != "unprinted":
                yield {
                    "source": source,
                    "cell": " / ".join(part for part in (table.title, label, column) if part),
                    "printed": _finite(float(cell.printed)),
                    "computed": _finite(cell.computed),
                    "status": cell.status,
                    "kind": cell.kind,
                    **({"reason": cell.reason} if cell.reason else {}),
                }


def all_records(source: Source) -> list[dict[str, Any]]:
    """Give the records of every table of a source."""
    return [record for table in source.tables for record in records(source.name, table)]


def as_csv(table: Table) -> str:
    """Give a line for each cell, with the recomputed number in full."""
    sheet = io.StringIO()
    writer = csv.writer(sheet)
    writer.writerow(["row", "column", "printed", "recomputed", "status", "reason", "kind"])
    for label, row in table.rows.items():
        for column, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, Cell):
                printed = cell.printed if math.isfinite(float(cell.printed)) else None
                fields = [printed, _finite(cell.computed), cell.status, cell.reason, cell.kind]
                writer.writerow([label.strip(), column, *fields])
            elif cell:
                writer.writerow([label.strip(), column, cell, None, "copied", None, "input"])
    return sheet.getvalue()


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
    notes = dict.fromkeys(f"  {MARKS[c.status]} {c.reason}" for c in cells if c.reason)
    return "\n".join([table.title, *lines, *notes])


def summary(records: list[dict[str, Any]]) -> str:
    """Count the statuses, a line for each kind of cell."""
    lines = []
    for kind, name in KINDS.items():
        tally = Counter(record["status"] for record in records if record["kind"] == kind)
        lines.append(f"{tally.total()} {name}: " + ", ".join(f"{tally[s]} {s}" for s in MARKS))
    return "\n".join(lines)


def _entry(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return cell + " "
    if cell.status == "unprinted":
        return cell.shown + " "
    printed = "" if cell.status == "match" else f" [{cell.printed}]"
    return cell.shown + printed + MARKS[cell.status]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
