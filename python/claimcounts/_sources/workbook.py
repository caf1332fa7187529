"""Excel and OpenDocument workbooks, read as their user sees them.

Calamine reads the values. It does not report formulas, errors or number formats, and it needs too
much memory for a sheet with one distant cell. openpyxl has neither fault, but is several times
slower. So it is called only if the XML of an xlsx sheet shows that it is needed.
"""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .._base.errors import InputError, MissingExtraError, require
from .._base.words import flag, listed, quoted
from .cells import Cell, IsKnown, Row, clean, is_filled, is_number, is_total
from .header import label
from .source import HEAD_ROWS, SECONDS_A_YEAR, MemorySource, ScanSpec

Place = tuple[int, int]  # a row and a column, from 0
Values = list[list[Any]]  # rows of text, numbers, dates and so on; an empty cell is ""

# Calamine allocates the whole rectangle of a sheet. The sheet is too sparse for that if the
# rectangle has more than 26 cells for each stored cell, plus this many.
_SPARE_CELLS = 100_000
_PADDED = re.compile(r"0[-0 /]*0")  # a number format such as 000 or 00000-0000
# The error #N/A is not among these, as it stands for a missing value.
_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!)")
_FORMULA = re.compile(rb"""[<:]c [^>]*?\br=["'](\w+)[^>]*>\s*<(?:\w+:)?f[ >/]""")


class _XlsxSheet:
    """What the XML and openpyxl show of one sheet of an xlsx file."""

    def __init__(self, path: Path, title: str, xml: bytes, book: zipfile.ZipFile) -> None:
        self._path, self._title, self.xml = path, title, xml
        self.has_formulas = bool(re.search(rb"""[<:]f[ >]|t=["']e["']""", xml))
        # A program that cannot calculate stores 0, and asks the spreadsheet to do it on opening.
        settings = book.read("xl/workbook.xml")
        self.is_uncalculated = bool(re.search(rb"""fullCalcOnLoad=["'][1t]""", settings))
        styles = book.read("xl/styles.xml") if "xl/styles.xml" in book.namelist() else b""
        self._may_pad = bool(re.search(rb"""formatCode=["']0[^.]""", styles))
        self.is_sparse = _is_sparse(xml)
        merged = re.findall(rb"""mergeCell ref=["'](\w+):(\w+)""", xml) if self.is_sparse else []
        self.merged = [(_place(first), _place(last)) for first, last in merged]

    @classmethod
    def find(cls, path: Path, title: str) -> _XlsxSheet | None:
        """Return the sheet, or None if the workbook is not an xlsx file."""
        if not zipfile.is_zipfile(path):
            return None
        with zipfile.ZipFile(path) as book:
            if "xl/workbook.xml" not in book.namelist():
                return None
            sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            sheet = next(each for each in sheets if each.get("name") == title)
            key = next(value for name, value in sheet.items() if name.endswith("}id"))
            links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            return cls(path, title, book.read("xl/" + re.sub("^/?xl/", "", target)), book)

    def cells(self, formulas: bool = False) -> Iterator[tuple[Place, Any]]:
        """Yield openpyxl's cells, with their values or else their formulas."""
        openpyxl = require("openpyxl", "Reading this workbook")
        with self._path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
            sheet = book[self._title]
            sheet.reset_dimensions()  # some writers state them wrongly
            for row, cells in enumerate(sheet.iter_rows()):
                for column, cell in enumerate(cells):
                    yield (row, column), cell

    def values(self) -> Iterator[tuple[Place, Any]]:
        """Yield the values that are not blank, as Calamine would give them."""
        for place, cell in self.cells():
            if isinstance(cell.value, datetime) and cell.value.time() == time():
                yield place, cell.value.date()
            elif cell.value is not None and str(cell.value).strip():
                yield place, cell.value

    def padded_numbers(self) -> Iterator[tuple[Place, str]]:
        """Yield the whole numbers that a format such as 000 shows as codes, as they are shown."""
        for place, cell in self.cells() if self._may_pad else ():
            if type(cell.value) not in (int, float) or cell.value < 0 or cell.value % 1:
                continue
            form = re.sub(r'[\\"]', "", cell.number_format.partition(";")[0])
            if _PADDED.fullmatch(form):
                digits = list(f"{cell.value:.0f}".zfill(form.count("0")))
                shown = [digits.pop() if mark == "0" else mark for mark in reversed(form)]
                yield place, "".join(digits + shown[::-1])


def _is_sparse(xml: bytes) -> bool:
    """Tell whether a far cell makes the sheet's rectangle much larger than what it holds."""
    last = re.match(rb"""row r=["'](\d+)""", xml[max(xml.rfind(b"row r="), 0) :][:200])
    far_columns = set(re.findall(rb"""c r=["']([A-Z]{2,3})""", xml))
    width = max((_place(letters + b"1")[1] + 1 for letters in far_columns), default=26)
    height = int(last[1]) if last else 0
    return height * width > 26 * xml.count(b"c r=") + _SPARE_CELLS


def _place(reference: bytes) -> Place:
    """Return the row and the column of a reference such as AB12."""
    letters = reference.rstrip(b"0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


class _SheetContents(NamedTuple):
    """A sheet's values, and the first and last cell of each merged range."""

    values: Values
    merged: list[tuple[Place, Place]]
    xlsx: _XlsxSheet | None

    def is_filled(self) -> bool:
        """Tell whether any cell holds anything."""
        return any(is_filled(_cells(row)) for row in self.values)

    def has_known_name(self, is_known: IsKnown) -> bool:
        """Tell whether the first rows have a name that a header would have."""
        return any(is_known(clean(cell)) for row in self.values[:50] for cell in _cells(row))


class SheetSource(MemorySource):
    """One sheet, with merged cells filled in."""

    def __init__(self, contents: _SheetContents, is_known: IsKnown) -> None:
        self._values, self._xlsx = contents.values, contents.xlsx
        with _readable():
            self._uncalculated = _mark_formulas(self._xlsx, self._values)
        merged = _fill_merged(self._values, contents.merged, is_known)
        cells = [_cells(row) for row in self._values]
        for row, column in self._uncalculated:
            cells[row][column] = "?"  # so that the row is neither empty nor a heading
        super().__init__(cells)
        self.merged = merged
        self.durations = {i for r in self._values for i, v in enumerate(r) if type(v) is timedelta}

    def body(self, spec: ScanSpec) -> Iterator[Row]:
        """Yield the rows of data, unless a cell in use has an error or awaits its value."""
        for (row, column), coordinate in self._uncalculated.items():
            if row >= spec.start and column in spec.columns:
                raise InputError(
                    f"{self.place(row)}: the formula in cell {coordinate} was never calculated. "
                    "Open the workbook in a spreadsheet program, recalculate it, and save it."
                )
        for index, cells in enumerate(super().body(spec), spec.start):
            # In a column of numbers an error is refused later, like any text.
            for column in spec.verbatim:
                cell = cells[column]
                if isinstance(cell, str) and _ERROR.fullmatch(cell) and not _is_total_row(cells):
                    raise InputError(
                        f"{self.place(index)}, {label(spec.names, column)}: the cell holds the "
                        f"error {cell}. Correct its formula, or empty the cell."
                    )
            yield cells

    def original(self, count: int | None = None) -> Values:
        """Return the first rows, or all, with their types. A code such as 007 keeps its zeros."""
        if self._xlsx is not None and count is None:
            with _readable():
                for place, text in self._xlsx.padded_numbers():
                    _write(self._values, place, text)
        return self._values[:count]


def open_sheet(path: Path, sheet: str | int | None, is_known: IsKnown) -> SheetSource:
    """Return the sheet asked for, or else the only visible one that holds data."""
    calamine = require("python_calamine", "Reading a workbook")
    with _readable(), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        visible = calamine.SheetVisibleEnum.Visible
        hidden = [each.name for each in book.sheets_metadata if each.visible != visible]
        titles = [title for title in book.sheet_names if title not in hidden]
        if sheet is not None:
            titles, hidden = [_title(sheet, book.sheet_names, titles)], []
        sheets = {title: _contents(book, path, title) for title in titles}
    hidden_notes = []
    if hidden:
        hidden_notes.append(
            f"Hidden sheets are read only when named with {flag('sheet', 'NAME')}: "
            f"{listed(map(quoted, hidden))}."
        )
    filled = [title for title, contents in sheets.items() if contents.is_filled()]
    if not filled:
        what = "sheet" if sheet is not None else "visible part" if hidden else "workbook"
        raise InputError(" ".join([f"the {what} is empty.", *hidden_notes]))
    title, *others = [each for each in filled if sheets[each].has_known_name(is_known)] or filled
    if others:
        raise InputError(
            f"several sheets hold data: {listed(map(quoted, [title, *others]))}. Choose one with "
            f"{flag('sheet', 'NAME')}."
        )
    found = SheetSource(sheets[title], is_known)
    if len(book.sheet_names) > 1:
        found.notes += [f"Read the sheet {quoted(title)}.", *hidden_notes]
    return found


class SheetCells(NamedTuple):
    """A sheet's stored values, and the cells that have a formula. None is calculated."""

    values: Values
    formulas: set[Place]


def xlsx_sheets(path: Path) -> dict[str, SheetCells]:
    """Return every sheet of an xlsx file by its title, and none of any other file."""
    if not zipfile.is_zipfile(path):
        return {}
    calamine, sheets = require("python_calamine", "Reading a workbook"), {}
    with _readable(), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        for title in book.sheet_names:
            values, _, xlsx = _contents(book, path, title)
            if xlsx is not None:
                sheets[title] = SheetCells(values, set(map(_place, _FORMULA.findall(xlsx.xml))))
    return sheets


def _contents(book: Any, path: Path, title: str) -> _SheetContents:
    xlsx = _XlsxSheet.find(path, title)
    if xlsx is None or not xlsx.is_sparse:
        sheet = book.get_sheet_by_name(title)
        return _SheetContents(
            sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or [], xlsx
        )
    values: Values = []
    for place, value in xlsx.values():
        _write(values, place, value)
    width = max(map(len, values), default=0)
    for row in values[:HEAD_ROWS]:  # the header among them sets the table's width
        row.extend([""] * (width - len(row)))
    return _SheetContents(values, xlsx.merged, xlsx)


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


def _title(sheet: str | int, titles: list[str], visible: list[str]) -> str:
    """Return the title of a sheet given by name or position. A hidden one needs its name."""
    text = str(sheet).strip()
    for title in titles:
        if isinstance(sheet, str) and title.strip().casefold() == text.casefold():
            return title
    if text not in map(str, range(1, len(titles) + 1)):
        raise InputError(
            f"there is no sheet {sheet!r}. The sheets are {listed(map(quoted, titles))}."
        )
    # The position may or may not count the hidden sheets.
    at = int(text) - 1
    meant = [title for title in visible if title in (titles[at], *visible[at : at + 1])]
    if len(meant) != 1:
        raise InputError(
            f"sheet {text} is ambiguous, as some sheets are hidden. Name it with "
            f"{flag('sheet', 'NAME')}: {listed(map(quoted, meant or [titles[at]]))}."
        )
    return meant[0]


def _cells(row: list[Any]) -> list[Cell]:
    return [*map(_cell, row)]


def _cell(value: Any) -> Cell:
    if type(value) is timedelta:
        return value.total_seconds() / SECONDS_A_YEAR
    return float(value) if type(value) in (int, float) else str(value)


def _is_total_row(row: Row) -> bool:
    return any(map(is_total, row))


def _read(rows: Values, place: Place) -> Cell:
    row, column = place
    return _cell(rows[row][column]) if row < len(rows) and column < len(rows[row]) else ""


def _write(rows: Values, place: Place, value: Any) -> None:
    row, column = place
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = value


def _fill_merged(rows: Values, ranges: list[Any], is_known: IsKnown) -> dict[int, str]:
    """Repeat merged cells in each of their rows, and return each column's first such range."""
    merged: dict[int, str] = {}
    for (top, column), (bottom, _) in sorted(ranges):
        first = _cells(rows[top]) if top < min(bottom, len(rows)) else []
        below = _cells(rows[bottom + 1]) if bottom + 1 < len(rows) else []
        pairs = zip(first, below, strict=False)
        is_header = any(is_known(clean(name)) and is_number(cell) for name, cell in pairs)
        if column < len(first) and any(map(is_number, first)) and not is_header:
            merged.setdefault(column, f"rows {top + 1} to {bottom + 1}")
            for row in range(top + 1, min(bottom + 1, len(rows))):
                if is_filled(_cells(rows[row])):
                    _write(rows, (row, column), rows[top][column])
    return merged


def _mark_formulas(xlsx: _XlsxSheet | None, rows: Values) -> dict[Place, str]:
    """Write a sheet's errors into `rows`, and return the references of uncalculated formulas.

    Calamine returns both as empty cells.
    """
    if xlsx is None or not xlsx.has_formulas:
        return {}
    special = {at: cell for at, cell in xlsx.cells(formulas=True) if cell.data_type in ("f", "e")}
    stored = {at: _read(rows, at) for at in special}
    pending = _placeholder_zeros(stored) if xlsx.is_uncalculated else []
    for at, cell in xlsx.cells() if "" in stored.values() else ():
        if stored.get(at) != "":
            continue
        if cell.data_type == "e":
            _write(rows, at, cell.value or "#ERROR!")
        elif cell.data_type == "n":  # an empty text is a value
            pending.append(at)
    for at in pending:
        _write(rows, at, "")
    # A total is left out anyway.
    return {at: special[at].coordinate for at in sorted(pending) if not _is_total_row(rows[at[0]])}


def _placeholder_zeros(results: dict[Place, Cell]) -> list[Place]:
    """Return the formulas that show 0 in a column where no formula has any other result."""
    calculated = {column for (_, column), value in results.items() if value not in ("", 0)}
    zeros = (place for place, value in results.items() if value == 0)
    return [(row, column) for row, column in zeros if column not in calculated]
