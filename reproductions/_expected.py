"""The expected status of every cell, so that no cell can change, come or go unnoticed."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator

from ._cells import Cell, Table, last_place

Statuses = dict[str, dict[str, str]]  # by table and row, then by column


def judged(tables: Iterable[Table], expected: Statuses) -> Iterator[Table]:
    """Turn each cell that is not as expected into a mismatch, and end with those that are gone."""
    left = {row: dict(columns) for row, columns in expected.items()}

    def judge(cell: Cell | str, row: str, column: str) -> Cell | str:
        if isinstance(cell, str):
            return cell
        wanted = left.get(row, {}).pop(column, "no such cell")
        if cell.status == "mismatch" or wanted == _status(cell):
            return cell
        return cell._replace(status="mismatch", reason=f"expected {wanted}, found {_status(cell)}")

    for table in tables:
        rows = {
            label: [
                judge(cell, f"{table.name} / {label}", column)
                for column, cell in zip(table.columns, cells, strict=True)
            ]
            for label, cells in table.rows.items()
        }
        yield table._replace(rows=rows)
    gone = {
        f"{row} / {column}".removesuffix(" / "): [failure("the cell is gone")]
        for row, columns in left.items()
        for column in columns
    }
    if gone:
        yield Table("Missing", [""], gone, "Cells that were expected and are missing")


def failure(reason: str) -> Cell:
    """Stand in for what could not be computed."""
    return Cell("nan", math.nan, "failed", "mismatch", reason=reason)


def as_text(tables: Iterable[Table], format: int) -> str:
    """Write the statuses as JSON, a row a line. A mismatch is never expected."""
    lines = []
    for table in tables:
        for label, cells in table.rows.items():
            row, pairs = f"{table.name} / {label}", zip(table.columns, cells, strict=True)
            found = {column: cell for column, cell in pairs if isinstance(cell, Cell)}
            if any(cell.status == "mismatch" for cell in found.values()):
                raise SystemExit(f"nothing was accepted: {row} holds a mismatch")
            if found:
                statuses = {column: _status(cell) for column, cell in found.items()}
                lines.append(f"  {json.dumps(row)}: {json.dumps(statuses)}")
    return f'{{"format": {format}, "rows": {{\n' + ",\n".join(lines) + "\n}}\n"


def _status(cell: Cell) -> str:
    """Give the status and, as a number with fewer digits would match too, the precision."""
    if cell.correction:
        reading = _status(cell._replace(status=cell.correction.status, correction=None))
        return f"corrected from {cell.scan or 'an illegible scan'}, then {reading}"
    if cell.kind == "formula" or cell.status == "unprinted":
        return cell.status
    return f"{cell.status} at 1e{last_place(cell.printed)}"
