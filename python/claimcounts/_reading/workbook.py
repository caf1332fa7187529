"""Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from .._errors import InputError, require
from .cells import Cell, clean
from .error_cells import restore_error_cells
from .names import fold
from .source import Grid, Row, is_filled
from .wording import flag, listed, quoted


def open_sheet(path: Path, sheet: str | int | None, known: Collection[str]) -> Grid:
    """Return the sheet asked for, or else the only one that holds data."""
    calamine = require("python_calamine", "Reading a workbook")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        titles = book.sheet_names if sheet is None else [_title(sheet, book.sheet_names)]
        sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(
            f"this is an archive, or a workbook that is damaged or has a password ({error})"
        ) from None
    grids = {title: [[*map(_cell, row)] for row in rows] for title, rows in sheets.items()}
    filled = [title for title, rows in grids.items() if any(map(is_filled, rows))]
    if not filled:
        raise InputError("the workbook is empty" if sheet is None else "the sheet is empty")
    likely = [t for t in filled if any(_is_header(row, known) for row in grids[t][:50])] or filled
    if len(likely) > 1:
        raise InputError(
            f"several sheets hold data: {listed(map(quoted, likely))}. Choose one with "
            f"{flag('sheet', 'NAME')}."
        )
    restore_error_cells(path, likely[0], grids[likely[0]])
    grid = Grid(grids[likely[0]])
    if len(book.sheet_names) > 1:
        grid.notes.append(f"Read the sheet {quoted(likely[0])}.")
    return grid


def _title(sheet: str | int, titles: list[str]) -> str:
    text = str(sheet).strip()
    for title in titles:
        if isinstance(sheet, str) and title.strip().casefold() == text.casefold():
            return title
    if text in map(str, range(1, len(titles) + 1)):
        return titles[int(text) - 1]
    raise InputError(f"there is no sheet {sheet!r}. The sheets are {listed(map(quoted, titles))}.")


def _cell(value: object) -> Cell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number else str(value)  # type: ignore[arg-type]


def _is_header(row: Row, known: Collection[str]) -> bool:
    return any(fold(clean(cell)) in known for cell in row)
