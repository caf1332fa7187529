"""The numbers that we read otherwise than the scan has them, which a data file lists."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._cells import Cell, Table, corrected, place_of


def marked(tables: Iterable[Table], corrections: Mapping[str, Any]) -> Iterator[Table]:
    """Mark the cells that `corrections` names. Each entry has the `scan` and the `reason`."""
    left = dict(corrections)

    def mark(cell: Cell | str, place: str) -> Cell | str:
        if isinstance(cell, Cell) and place in left:
            return corrected(cell, **left.pop(place))
        return cell

    for table in tables:
        rows = {
            label: [
                mark(cell, place_of(table, label, column))
                for column, cell in zip(table.columns, cells, strict=True)
            ]
            for label, cells in table.rows.items()
        }
        yield table._replace(rows=rows)
    if left:
        raise ValueError(f"there is no cell for the correction of {next(iter(left))}")
