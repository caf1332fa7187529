"""Excel and OpenDocument workbooks, read as their user sees them."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from .._base.errors import InputError, MissingExtraError, require
from .._base.wording import flag, listed, quoted
from .cells import Cell, IsKnown, clean, is_filled, is_number, is_total
from .source import SECONDS_A_YEAR, Grid

Cells = list[list[Cell]]


def open_sheet(path: Path, sheet: str | int | None, is_known: IsKnown) -> Grid:
    """Return the sheet asked for, or else the only visible one that holds data."""
    calamine = require("python_calamine", "Reading a workbook")
    with _readable(), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        visible = calamine.SheetVisibleEnum.Visible
        hidden = [each.name for each in book.sheets_metadata if each.visible != visible]
        titles = [title for title in book.sheet_names if title not in hidden]
        if sheet is not None:
            titles, hidden = [_title(sheet, book.sheet_names)], []
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        held = {title: each.to_python(skip_empty_area=False) for title, each in sheets.items()}
        grids = {title: [[*map(_cell, row)] for row in rows] for title, rows in held.items()}
    passed = []
    if hidden:
        passed.append(
            f"Hidden sheets are read only when named with {flag('sheet', 'NAME')}: "
            f"{listed(map(quoted, hidden))}."
        )
    filled = [title for title, rows in grids.items() if any(map(is_filled, rows))]
    if not filled:
        what = "sheet" if sheet is not None else "visible part" if hidden else "workbook"
        raise InputError(" ".join([f"the {what} is empty.", *passed]))
    likely = [t for t in filled if any(is_known(clean(c)) for r in grids[t][:50] for c in r)]
    title, *others = likely or filled
    if others:
        raise InputError(
            f"several sheets hold data: {listed(map(quoted, [title, *others]))}. Choose one with "
            f"{flag('sheet', 'NAME')}."
        )
    with _readable():
        faults = _mark_formulas(path, title, grids[title])
    merged = _fill_merged(grids[title], sheets[title].merged_cell_ranges or [], is_known)
    grid = Grid(grids[title])
    grid.faults, grid.merged = faults, merged
    grid.durations = {i for row in held[title] for i, v in enumerate(row) if type(v) is timedelta}
    if len(book.sheet_names) > 1:
        grid.notes += [f"Read the sheet {quoted(title)}.", *passed]
    return grid


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (InputError, MissingExtraError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(
            f"this is an archive, or a workbook that is damaged or has a password ({error})"
        ) from None


def _title(sheet: str | int, titles: list[str]) -> str:
    text = str(sheet).strip()
    for title in titles:
        if isinstance(sheet, str) and title.strip().casefold() == text.casefold():
            return title
    if text in map(str, range(1, len(titles) + 1)):
        return titles[int(text) - 1]
    raise InputError(f"there is no sheet {sheet!r}. The sheets are {listed(map(quoted, titles))}.")


def _cell(value: Any) -> Cell:
    if type(value) is timedelta:
        return value.total_seconds() / SECONDS_A_YEAR
    return float(value) if type(value) in (int, float) else str(value)


def _fill_merged(rows: Cells, ranges: list[Any], is_known: IsKnown) -> dict[int, str]:
    """Repeat a cell that is merged over several rows of data in each of them."""
    merged: dict[int, str] = {}
    for (top, column), (bottom, _) in sorted(ranges):
        first = rows[top] if top < min(bottom, len(rows)) else []
        below = rows[bottom + 1] if bottom + 1 < len(rows) else []
        pairs = zip(first, below, strict=False)
        is_header = any(is_known(clean(name)) and is_number(cell) for name, cell in pairs)
        if column < len(first) and any(map(is_number, first)) and not is_header:
            merged.setdefault(column, f"rows {top + 1} to {bottom + 1}")
            for row in filter(is_filled, rows[top + 1 : bottom + 1]):
                row[column] = first[column]
    return merged


def _mark_formulas(path: Path, title: str, rows: Cells) -> dict[tuple[int, int], str]:
    """Write an xlsx sheet's errors into its rows, and return its formulas that have no value.

    Calamine hands both over as empty cells. openpyxl tells them apart, but is several times
    slower, so it is called only for a workbook that has any formula or error.
    """
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as book:
        parts = [name for name in book.namelist() if re.fullmatch(r"xl/worksheets/.*\.xml", name)]
        if not any(re.search(rb"""[<:]f[ >]|t=["']e["']""", book.read(part)) for part in parts):
            return {}
        # A program that cannot calculate stores 0, and asks the spreadsheet to do it on opening.
        is_pending = re.search(rb"""fullCalcOnLoad=["'][1t]""", book.read("xl/workbook.xml"))

    def held(row: int, column: int) -> Cell:
        return rows[row][column] if row < len(rows) and column < len(rows[row]) else ""

    def write(row: int, column: int, cell: Cell) -> None:
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = cell

    special = {at: c for at, c in _openpyxl_cells(path, title, False) if c.data_type in ("f", "e")}
    calculated = {column for row, column in special if held(row, column) not in ("", 0)}
    pending = [at for at in special if is_pending and held(*at) == 0 and at[1] not in calculated]
    blank = {at for at in special if held(*at) == ""}
    for at, cell in _openpyxl_cells(path, title, True) if blank else ():
        if at in blank and cell.data_type == "e":
            write(*at, cell.value or "#ERROR!")
        elif at in blank and cell.data_type == "n":  # an empty text is a value
            pending.append(at)
    faults = {}
    for at in sorted(pending):
        write(*at, "")
        if not any(map(is_total, rows[at[0]])):  # a total is left out anyway
            write(*at, "?")
            faults[at] = (
                f"the formula in cell {special[at].coordinate} was never calculated. Open the "
                "workbook in a spreadsheet program, recalculate it, and save it."
            )
    return faults


def _openpyxl_cells(path: Path, title: str, values: bool) -> Iterator[tuple[tuple[int, int], Any]]:
    openpyxl = require("openpyxl", "Reading a workbook with formulas")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        sheet = openpyxl.load_workbook(file, read_only=True, data_only=values)[title]
        sheet.reset_dimensions()  # some writers state them wrongly
        for row, cells in enumerate(sheet.iter_rows()):
            yield from (((row, column), cell) for column, cell in enumerate(cells))
