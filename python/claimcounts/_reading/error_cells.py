"""Excel's error values, such as #N/A, which the workbook reader hands over as empty cells."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from .cells import Cell


def restore_error_cells(path: Path, title: str, rows: list[list[Cell]]) -> None:
    """Write an xlsx sheet's error values into its rows, so that none passes for a blank."""
    xml = _sheet_xml(path, title)
    if not re.search(rb"t=[\"']e[\"']", xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c[@t='e']"):
        if place := re.fullmatch(r"([A-Z]{1,3})([0-9]{1,7})", cell.get("r", "")):
            column = sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(place[1]))) - 1
            rows.extend([] for _ in range(int(place[2]) - len(rows)))
            row = rows[int(place[2]) - 1]
            row.extend([""] * (column + 1 - len(row)))
            row[column] = cell.findtext("{*}v") or "#ERROR!"


def _sheet_xml(path: Path, title: str) -> bytes:
    """Return a sheet's XML; nothing for the other kinds of workbook."""
    try:
        with zipfile.ZipFile(path) as book:
            sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
            key = next(value for name, value in sheet.items() if name.endswith("}id"))
            links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            return book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration):
        return b""
