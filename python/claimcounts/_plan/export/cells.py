"""Sheets of a workbook, in which text stays text and each formula comes with its value."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import number_text
from ..._base.words import quoted

_LONGEST_TITLE = 31  # Excel's limits, in characters
_LONGEST_TEXT = 32_767
_LONGEST_FORMULA = 8_192
_LINE = 105  # characters of a paragraph
_TYPED = {"font_color": "#0000FF", "bg_color": "#FFF8DC"}  # as pricing teams mark their inputs
_HEADING = {"bold": True, "bottom": 1, "bg_color": "#E8ECF1"}
_RATIO = {"num_format": "[=0]0;[<0.001]0.000E+00;0.0000"}  # a road's base rate may be 1e-7
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 14},
    "heading": {"align": "right", **_HEADING},
    "text heading": _HEADING,
    "text": {"num_format": "@"},
    "remark": {"font_color": "#666666", "valign": "top"},
    "grey logarithm": {"font_color": "#666666", "num_format": "0.0000"},
    "paragraph": {"text_wrap": True, "valign": "top"},
    "ratio": _RATIO,
    "logarithm": {"num_format": "0.0000"},
    "amount": {"num_format": "#,##0.0"},
    "typed ratio": _RATIO | _TYPED,
    "typed": _TYPED,
    "typed number": {"align": "right", **_TYPED},
    "typed level": {"align": "right", "num_format": "@", **_TYPED},
    "read level": {"align": "right"},
    "result": {"bold": True, "top": 1},
    "rate": {"bold": True, "top": 1, **_RATIO},
}


class Live(NamedTuple):
    """A formula and its cached value, which a preview shows until the sheet is recalculated."""

    formula: str
    value: Any


def sheet_title(wanted: str, taken: set[str]) -> str:
    """Return the nearest title to `wanted` that Excel allows, and add it to those `taken`."""
    allowed = re.sub(r"[][:*?/\\'\x00-\x1f\U00010000-\U0010ffff]", " ", wanted.replace(":", " x "))
    title = stem = allowed[:_LONGEST_TITLE].strip() or "term"
    number = 1
    while title.casefold() in taken or title.casefold() == "history":  # Excel keeps that one
        number += 1
        title = f"{stem[: _LONGEST_TITLE - len(str(number)) - 1]} {number}"
    taken.add(title.casefold())
    return title


class Sheets:
    """The sheets of an XlsxWriter workbook."""

    def __init__(self, book: Any) -> None:
        self._book, self._taken = book, set[str]()
        self._styles = {name: book.add_format(style) for name, style in _STYLES.items()}

    def add(self, wanted: str, widths: Sequence[float]) -> StyledSheet:
        """Add and return a sheet, with about the `wanted` title."""
        title = sheet_title(wanted, self._taken)
        native = self._book.add_worksheet(title)
        for column, width in enumerate(widths):
            native.set_column(column, column, width)
        native.set_landscape()
        native.fit_to_pages(1, 0)  # one page wide
        return StyledSheet(self._book, native, self._styles)


class StyledSheet:
    """One sheet. Rows and columns count from 0."""

    def __init__(self, book: Any, native: Any, styles: dict[str, Any]) -> None:
        self._book, self.native, self._styles = book, native, styles

    def put_paragraph(self, row: int, text: str) -> None:
        """Write text across several columns from the second, in as many lines as it needs."""
        self.native.merge_range(row, 1, row, 7, "", self._styles["paragraph"])
        self.native.set_row(row, 15 * (1 + len(text) // _LINE))
        self.put(row, 1, text, "paragraph")

    def put(self, row: int, column: int, value: Any, style: str = "plain") -> Live:
        """Write text, a number or a formula, and return a reference to the cell with its value."""
        if isinstance(value, Live):
            if len(value.formula) > _LONGEST_FORMULA:
                raise InputError("a term is too long for a cell's formula; export it as .sql")
            is_error = not isinstance(value.value, str) and not math.isfinite(value.value)
            cached = "#N/A" if is_error else value.value
            self.native.write_formula(row, column, f"={value.formula}", self._styles[style], cached)
            value = value.value
        elif isinstance(value, str):
            if len(value) > _LONGEST_TEXT:
                raise InputError(f"{quoted(value)} is too long for a cell")
            self.native.write_string(row, column, value, self._styles[style])
        elif math.isfinite(value):
            self.native.write_number(row, column, value, self._styles[style])
        elif math.isinf(value):
            self.native.write_string(row, column, "∞" if value > 0 else "-∞", self._styles[style])
        return Live(self.span(row, column), value)

    def put_headings(self, row: int, headings: Iterable[str]) -> None:
        """Write a row of headings: the first above text, and the others above numbers."""
        for column, heading in enumerate(headings):
            self.put(row, column, heading, "heading" if column else "text heading")

    def name(self, name: str, cell: Live) -> None:
        """Let any formula of the workbook refer to a cell by a name."""
        self._book.define_name(name, f"={cell.formula}")

    def span(self, row: int, column: int, rows: int = 1) -> str:
        """Return an absolute reference to a cell, or to `rows` cells from it downwards."""
        from xlsxwriter.utility import xl_range_abs

        return f"'{self.native.name}'!{xl_range_abs(row, column, row + rows - 1, column)}"


def exponential(log: Live) -> Live:
    """Return the formula EXP(log), with its value."""
    with np.errstate(over="ignore"):
        return Live(f"EXP({log.formula})", float(np.exp(log.value)))


def literal(value: float) -> str:
    """Return a number as text for a formula, in brackets if it is negative."""
    text = number_text(value).upper()
    return f"({text})" if value < 0 else text


def relative(row: int, column: int) -> str:
    """Return the relative reference, such as B3, to a cell of the same sheet."""
    from xlsxwriter.utility import xl_rowcol_to_cell

    return str(xl_rowcol_to_cell(row, column))
