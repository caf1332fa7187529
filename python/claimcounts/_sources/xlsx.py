"""What Calamine does not tell of an xlsx sheet, or would take too much memory to read.

openpyxl does, but is several times slower. So a look at the sheet's XML decides whether to call it.
"""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .._base.errors import require

Place = tuple[int, int]  # a row and a column, from 0

# Calamine lays out the whole rectangle of a sheet. It may have this many cells beyond 26 for
# each that is stored.
_SPARE_CELLS = 100_000
_PADDED = re.compile(r"0[-0 /]*0")  # a number format such as 000 or 00000-0000


class Worksheet:
    """One sheet of an xlsx file."""

    def __init__(self, path: Path, title: str, xml: bytes, book: zipfile.ZipFile) -> None:
        self._path, self._title = path, title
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
    def find(cls, path: Path, title: str) -> Worksheet | None:
        """Give the sheet, or None if the workbook has another format."""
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
    """Read a reference such as AB12."""
    letters = reference.rstrip(b"0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1
