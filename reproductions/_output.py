"""Tables as text, as JSON records and as CSV."""

from __future__ import annotations

import csv
import io
import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ._cells import IMPORTS, Cell, Source, Table, place_of

COUNTED = ("match", "corrected", "explained", "unexplained", "mismatch")
MARKS = {
    "corrected": "#",
    "explained": "*",
    "unexplained": "?",
    "counted elsewhere": "~",
    "mismatch": "!",
}
KINDS = {
    "result": "printed results",
    "input": "inputs",
    "formula": "checks of formulas",
    "repeat": "results compared again, at the printed parameters",
}
LEGEND = (
    "Every number is computed. Where the source prints another, that follows in brackets:\n"
    "* explained, ? known but unexplained, ~ the same, but counted in another table, ! mismatch,\n"
    "# we corrected the scan, or reconstructed what is illegible in it.\n"
    f"The call under each table needs these imports:\n{textwrap.indent(IMPORTS, '    ')}"
)
_CSV_COLUMNS = ("printed", "recomputed", "status", "reason", "kind", "corrected", "formula")
_WIDTH = 100


def records(source: str, table: Table) -> Iterator[dict[str, Any]]:
    """Yield a record for each compared cell."""
    for label, row in table.rows.items():
        for column, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, Cell) and cell.status in COUNTED:
                yield {
                    "source": source,
                    "cell": place_of(table, label, column),
                    "printed": float(cell.scan) if cell.scan else None,
                    "computed": _finite(cell.computed),
                    "status": cell.status,
                    "kind": cell.kind,
                    **({"reason": cell.reason} if cell.reason else {}),
                    **({"corrected": _finite(float(cell.printed))} if cell.correction else {}),
                }


def all_records(source: Source) -> list[dict[str, Any]]:
    """Give the records of every table of a source."""
    return [record for table in source.tables for record in records(source.name, table)]


def as_csv(table: Table) -> str:
    """Give a line for each cell, with the recomputed number in full."""
    sheet = io.StringIO()
    writer = csv.writer(sheet)
    writer.writerow(["row", "column", *_CSV_COLUMNS])
    for label, row in table.rows.items():
        for column, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, Cell):
                fields = [cell.scan, _finite(cell.computed), cell.status, cell.reason, cell.kind]
                reading = cell.printed if cell.correction else None
                formula = table.formulas.get(label) or table.formulas.get(column)
                writer.writerow([label.strip(), column, *fields, reading, formula])
            elif cell:
                writer.writerow(
                    [label.strip(), column, cell, None, "copied", None, "input", "", ""]
                )
    return sheet.getvalue()


def report(sources: Sequence[Source]) -> str:
    """Give the legend, every table and the counts, as text."""
    blocks = [LEGEND]
    for source in sources:
        blocks += [f"{source.title}\n{'=' * len(source.title)}", *map(text, source.tables)]
    compared = [record for source in sources for record in all_records(source)]
    return "\n\n".join([*blocks, summary(compared)])


def text(table: Table) -> str:
    """Lay a table out in columns, and below it its reasons, formulas and call."""
    grid = [[label, *map(_entry, row)] for label, row in table.rows.items()]
    if any(table.columns):
        grid.insert(0, ["", *map(_entry, table.columns)])
    first, *widths = (max(map(len, column)) for column in zip(*grid, strict=True))
    lines = [
        "  ".join(["", label.ljust(first), *map(str.rjust, entries, widths)]).rstrip()
        for label, *entries in grid
    ]
    cells = [cell for row in table.rows.values() for cell in row if isinstance(cell, Cell)]
    notes = [
        *dict.fromkeys(f"{MARKS[cell.status]} {cell.reason}" for cell in cells if cell.reason),
        *(f"{label}: {formula}" for label, formula in table.formulas.items()),
        *filter(None, [table.note]),
    ]
    lines += [
        textwrap.fill(n, _WIDTH, initial_indent="  ", subsequent_indent="    ") for n in notes
    ]
    lines += [f"  >>> {line}" for line in table.call.splitlines()]
    return "\n".join([table.title or table.name, *lines])


def in_the_source(cell: Cell) -> str:
    """Say what the source has in a cell that is not a match."""
    if cell.correction:
        return f"scan: {cell.scan or 'illegible'}; read as {cell.printed}"
    return cell.scan or "no value"


def summary(records: list[dict[str, Any]]) -> str:
    """Count the statuses, a line for each kind of cell."""
    lines = []
    for kind, name in KINDS.items():
        tally = Counter(record["status"] for record in records if record["kind"] == kind)
        if tally:
            counts = ", ".join(f"{tally[status]} {status}" for status in COUNTED)
            lines.append(f"{tally.total()} {name}: {counts}")
    return "\n".join(lines)


def _entry(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return cell + " "
    if cell.status not in MARKS:
        return cell.shown + " "
    return f"{cell.shown} [{in_the_source(cell)}]{MARKS[cell.status]}"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
