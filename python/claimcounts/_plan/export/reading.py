"""The rows of a plan's tables, from a workbook, a tidy table or a table typed by hand.

Only stored values are read: no formula is calculated. Each row is given the names of the tidy
table's columns, so that `loading` makes a plan in one way from all three.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ..._base.errors import InputError
from ..._base.words import quoted
from ..._sources.cells import clean, is_remark, number
from ..._sources.opening import open_source
from ..._sources.source import HEAD_ROWS
from ..._sources.workbook import SheetCells, xlsx_sheets
from ..plan import BASE_RATE
from .cells import sheet_title
from .workbook import COVER, HOW_TO_EDIT, PRICE, WIDEST_LOG, WORKINGS

EXPORT_AGAIN = "Export the saved tariff again, and copy any edits into the new file."
_NEEDED = ("term", "level", "relativity")
_ESCAPED = re.compile(r"^'(?=\s*[-+=@＋－＝＠])")  # before text that would be taken for a formula
_TO_PYTHON = str.maketrans({",": ".", "−": "-", "∞": "inf"})
_PRICE_HEADINGS = ["Multiplies by", "Logarithm"]
_FORMULAS = {"listed", "weight", "chosen"}  # the columns of a sheet that hold nothing else
FirstKnots = dict[tuple[str, int], float]  # of each spline, by its variable and number of points


class Row(NamedTuple):
    """The filled cells of one entry, by the names of their columns."""

    place: str
    cells: dict[str, Any]

    def text(self, name: str) -> str:
        """Return a cell as text without padding, or "" if it is empty."""
        return cell_text(self.cells.get(name, ""))

    def number(self, name: str, otherwise: float | None = None) -> float:
        """Return a cell as a number. It may be empty only if there is an `otherwise`."""
        if name not in self.cells and otherwise is not None:
            return otherwise
        return self.as_number(self.text(name), name)

    def as_number(self, text: str, what: str) -> float:
        """Return a text of this row as a number, with either decimal mark."""
        with suppress(ValueError):
            if not math.isnan(value := float(text.translate(_TO_PYTHON))):
                return value
        for mark in ".,":  # with a thousands separator
            if not math.isnan(value := number(text, mark)):
                return value
        self.refuse(
            f"the {what} {quoted(text)} is not a number" if text else f"the {what} is empty"
        )

    def refuse(self, reason: str) -> NoReturn:
        """Raise the error of this row."""
        raise InputError(f"{self.place}: {reason}")


Contents = tuple[list[Row], Row]  # the entries of all tables, and the settings of the whole plan


def cell_text(cell: Any) -> str:
    """Return a cell of any type as text without padding."""
    return clean(cell if isinstance(cell, float) else str(cell))


def _name(cell: Any) -> str:
    return "_".join(cell_text(cell).casefold().split())


def read_contents(path: str) -> Contents:
    """Return what a file holds. An error does not name the file."""
    file = Path(os.path.expanduser(path))
    sheets = xlsx_sheets(file)
    heads = (row for sheet in sheets.values() for row in sheet.values[:HEAD_ROWS])
    if any(row[:1] == [HOW_TO_EDIT] or row[1:3] == _PRICE_HEADINGS for row in heads):
        return _of_workbook(sheets)
    options: dict[str, Any] = dict.fromkeys(["decimal", "encoding", "sheet"])
    try:
        with open_source(
            file, lambda name: _name(name) in _NEEDED, progress=False, **options
        ) as source:
            top, names = _header(source.head)
            rows = list(_of_table(source.original(), top, names))
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{file}: ")) from None
    if {"coefficient", "low", "high"} <= {*names} and "gives" not in names:
        _refuse_limits(rows)
    return rows, next((row for row in rows if "gives" in row.cells), Row("", {}))


def _header(lines: Sequence[Sequence[Any]]) -> tuple[int, list[str]]:
    """Return the number of the header's row, and the names in it."""
    for at, line in enumerate(lines, 1):
        if {*(names := list(map(_name, line)))} >= {*_NEEDED}:
            for name in (name for name in _NEEDED if names.count(name) > 1):
                raise InputError(f"row {at}: the header has the column {name} twice")
            return at, names
    raise InputError(
        "this is not a saved tariff, nor a table with the columns term, level and relativity, "
        "nor an exported workbook in the format .xlsx"
    )


def _of_table(lines: Sequence[Sequence[Any]], top: int, names: list[str]) -> Iterator[Row]:
    """Yield the rows below the header. An empty term is that of the row above."""
    term = ""
    for at, line in enumerate(lines[top:], top + 1):
        filled = (
            pair for pair in zip(names, line, strict=False) if pair[1] != "" and cell_text(pair[1])
        )
        cells = {name: _ESCAPED.sub("", x) if isinstance(x, str) else x for name, x in filled}
        row = Row(f"row {at}", cells)
        if any(map(cell_text, line[len(names) :])):
            row.refuse(
                "it has more cells than the header. Put a cell with a comma in double quotes."
            )
        is_header = row.text("relativity").lower() == "relativity"
        if cells.keys() & _NEEDED and not (is_header or is_remark([*map(cell_text, line)])):
            term = cells["term"] = row.text("term") or term
            yield row


def _refuse_limits(rows: list[Row]) -> None:
    """Refuse a tidy table without the columns escape and blind, if its price needs them."""
    for row in rows:
        is_dropped = "low" not in row.cells and row.number("coefficient", 1) == 0
        is_limit = {row.number(name, 0) for name in ("low", "relativity")} <= {0, math.inf}
        is_limit &= abs(row.number("coefficient", math.inf)) < WIDEST_LOG
        if is_limit or (is_dropped and row.number("observed", 1) > 0):
            row.refuse(
                "the fit could not estimate this entry, and the file does not say which policies "
                f"have a price. {EXPORT_AGAIN}"
            )


def _of_workbook(sheets: dict[str, SheetCells]) -> Contents:
    """Return the contents of an exported workbook. The sheet Price lists its tables."""
    left = {title.casefold(): (title, sheet) for title, sheet in sheets.items()}
    taken = {COVER.casefold(), PRICE.casefold()}

    def take(title: str) -> tuple[str, SheetCells]:
        if title.casefold() not in left:
            raise InputError(
                f"the sheet {quoted(title)} was deleted or renamed. To take a table out of the "
                "price, keep its sheet and set its relativities to 1."
            )
        return left.pop(title.casefold())

    cover, terms = take(COVER), list(_terms(*take(PRICE)))
    own = [cover, *(take(sheet_title(term["term"], taken)) for term in terms[1:])]
    _, workings = left.pop(sheet_title(WORKINGS, taken).casefold(), ("", SheetCells([], set())))
    for title, sheet in left.values():
        if any("relativity" in map(_name, row) for row in sheet.values[:20]):
            raise InputError(
                f"the sheet {quoted(title)} has relativities, but is not part of the price. "
                "Delete it. A new table can be typed into the exported CSV file."
            )
    splines = {} if any("kind1" in term for term in terms) else dict(_first_knots(workings))
    rows = [
        row
        for term, each in zip(terms, own, strict=True)
        for row in _of_sheet(term, *each, splines)
    ]
    remarks = [(_name(row[0]), row[1]) for row in cover[1].values if len(row) > 1]
    edits = [cell_text(text) for name, text in remarks if name in ("earlier_edits", "edit")]
    return rows, Row("", dict(remarks) | {"earlier_edits": ". ".join(edits)})


def _terms(title: str, sheet: SheetCells) -> Iterator[dict[str, Any]]:
    """Yield the name and the settings of each term on the sheet Price."""
    tops = [at for at, row in enumerate(sheet.values) if row[1:3] == _PRICE_HEADINGS]
    if not tops:
        raise InputError(f"the sheet {quoted(title)} has lost its list of terms")
    names = ["term", "", "", *map(_name, sheet.values[tops[0]][3:])]
    for at, row in enumerate(sheet.values[tops[0] + 1 :], tops[0] + 1):
        if not (row and cell_text(row[0])):
            continue
        is_last = row[0] == "Rate" and not any(x[:1] == ["Rate"] for x in sheet.values[at + 1 :])
        if not {(at, 1), (at, 1 if is_last else 2)} <= sheet.formulas:
            _refuse_typed(Row(f"sheet {quoted(title)}, row {at + 1}", {}), cell_text(row[0]))
        if is_last:
            return
        yield _filled(names, row)


def _refuse_typed(row: Row, name: str) -> NoReturn:
    row.refuse(
        f"the formula of {quoted(name)} was typed over. Undo that, or export again, and change "
        "only the blue numbers."
    )


def _first_knots(workings: SheetCells) -> Iterator[tuple[tuple[str, int], float]]:
    """Yield the items of `FirstKnots`, for a workbook that does not name the kinds of its axes."""
    for heading, row in zip(workings.values, workings.values[1:], strict=False):
        if heading[1:4] == ["below", "power", "value"]:
            points = sum(cell != "" for cell in heading[4:])
            yield (heading[0].removesuffix(" from"), points), row[1]


def _of_sheet(
    term: dict[str, Any], title: str, sheet: SheetCells, splines: FirstKnots
) -> Iterator[Row]:
    """Yield the entries of one table. `term` has what they share."""
    is_base = term["term"] == BASE_RATE
    heads = [list(map(_name, row)) for row in sheet.values[:HEAD_ROWS]]
    edited = "rate" if is_base else "relativity"
    top = next((at for at, row in enumerate(heads) if {edited, "coefficient"} <= {*row}), None)
    if top is None:
        raise InputError(f"the table on the sheet {quoted(title)}, or a heading of it, was deleted")
    start = max(column for column, name in enumerate(heads[top]) if name == edited)
    lines = enumerate(sheet.values[top + 1 :], top + 1)
    body = {at: line for at, line in lines if any(map(cell_text, line[: start + 1]))}
    if not body:
        raise InputError(f"the table on the sheet {quoted(title)} was deleted")
    names, shared = _axis_columns(sheet.values[top][:start], [*body.values()], splines)
    names += ["relativity", *heads[top][start + 1 :]]
    shared |= term
    has_slope = any(shared.get(f"kind{at}") == "slope" for at in range(start + 1))
    for at, line in [*body.items()][: 1 if is_base else None]:
        row = Row(f"sheet {quoted(title)}, row {at + 1}", _filled(names, line) | shared)
        formulas = {name for column, name in enumerate(names) if (at, column) in sheet.formulas}
        _keep_edited(row, formulas, has_slope)
        yield row


def _filled(names: list[str], line: list[Any]) -> dict[str, Any]:
    """Return a sheet's filled cells by name. A level keeps any padding, as its spelling."""
    cells = {name: cell for name, cell in zip(names, line, strict=False) if cell != ""}
    padded = {n: x for n, x in cells.items() if isinstance(x, str) and x != x.strip()}
    return cells | {
        f"spelling{n[5:]}": f"[{x}]" for n, x in padded.items() if n.startswith("level")
    }


def _axis_columns(
    headings: list[Any], body: list[list[Any]], splines: FirstKnots
) -> tuple[list[str], dict[str, Any]]:
    """Return the tidy names of the columns that place an entry, and what they show of the axes."""
    names, shown, axis = list[str](), dict[str, Any](), 0
    for column, heading in enumerate(headings):
        pairs = headings[column : column + 2], headings[column - 1 : column + 1]
        if heading == "" or ["from", "below"] in pairs:
            names.append(f"{heading}{axis}")
            continue
        axis += 1
        names.append(f"level{axis}")
        shown[f"variable{axis}"], points = cell_text(heading), {line[column] for line in body}
        first = splines.get((heading, len(points)))
        if points == {"per unit"}:
            shown[f"kind{axis}"] = "slope"
        elif first is not None and all(isinstance(point, float) for point in points):
            shown[f"kind{axis}"] = "cubic" if first < min(points) else "linear"
            shown |= {f"first_knot{axis}": first} if first < min(points) else {}
    return names, shown


def _keep_edited(row: Row, formulas: set[str], has_slope: bool) -> None:
    """Make a sheet's row like a tidy one, in which `coefficient` is as it was exported.

    If the coefficient is the cell to edit, as that of a slope is, it becomes `logarithm`.
    """
    cells = row.cells
    for name in cells.keys() & _FORMULAS - formulas:
        _refuse_typed(row, name)
    if has_slope and "relativity" in formulas:
        cells["logarithm"] = row.number("coefficient")
        cells["coefficient"] = row.number("exported", cells["logarithm"])
    elif "coefficient" in formulas or "coefficient" not in cells:
        cells.pop("coefficient", None)
        if (before := row.number("exported", -1)) >= 0:
            cells["coefficient"] = math.log(before) if before else -math.inf
    elif not (row.number("escape", 0) or abs(row.number("coefficient")) >= WIDEST_LOG):
        _refuse_typed(row, "relativity" if has_slope else "coefficient")
    elif (log := row.number("coefficient")) != row.number("exported", math.nan):
        cells["logarithm"], cells["coefficient"] = log, row.number("exported", log)
