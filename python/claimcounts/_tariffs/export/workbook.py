"""A workbook: the base rate, a sheet for each term, and one policy priced by live formulas."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from textwrap import shorten

from ..._base.errors import require
from ..solver.record import STILL
from .cells import Live, Sheets, StyledSheet, exponential, literal
from .manual import Manual
from .price_sheet import PriceSheet
from .term_sheet import TermSheet

_LONGEST_REMARK = 2000  # characters
_WIDTHS = [14] * 24  # of the columns of a table


def content(manual: Manual) -> bytes:
    """Write the whole file."""
    buffer = io.BytesIO()
    with require("xlsxwriter", "Writing a workbook").Workbook(buffer, {"in_memory": True}) as book:
        sheets = Sheets(book)
        cover, policy = sheets.add("Tariff", _WIDTHS), PriceSheet(manual, sheets)
        own = [cover, *(sheets.add(table.title, _WIDTHS) for table in manual.tables[1:])]
        sums = [TermSheet(*pair).write(policy) for pair in zip(manual.tables, own, strict=True)]
        _write_remarks(cover, manual)
        _write_price(policy.sheet, policy.free_row, manual, sums)
    return buffer.getvalue()


def _write_remarks(cover: StyledSheet, manual: Manual) -> None:
    remarks = [*manual.about.items(), *(("Note", note) for note in manual.notes)]
    remarks.append(("Blue numbers", "may be typed over, and the sheet Price follows them"))
    for row, (heading, text) in enumerate(remarks, 3):  # below the base rate
        cover.put(row, 0, heading, "remark")
        cover.put(row, 1, shorten(text, _LONGEST_REMARK) if len(text) > _LONGEST_REMARK else text)


def _write_price(sheet: StyledSheet, top: int, manual: Manual, sums: list[dict[str, Live]]) -> None:
    """Add up in logarithms, as one term's relativity may be too large for a cell."""
    sheet.put_headings(top, ["Term", "Multiplies by", "Logarithm"])
    for row, (table, own) in enumerate(zip(manual.tables, sums, strict=True), top + 1):
        sheet.put(row, 0, table.title, "text")
        sheet.put(row, 1, exponential(sheet.put(row, 2, own["coefficient"], "logarithm")), "ratio")
    total = sum(own["coefficient"].value for own in sums)
    rate = exponential(Live(f"SUM({sheet.span(top + 1, 2, len(sums))})", total))
    bottom = top + 1 + len(sums)
    sheet.put(bottom, 0, "Rate", "result")
    sheet.name("rate", sheet.put(bottom, 1, _within_limits(rate, sums), "result"))
    sheet.put(bottom + 1, 0, manual.about["Rate"], "remark")


def _within_limits(rate: Live, sums: list[dict[str, Live]]) -> Live:
    """Give 0 for a policy whose rate has fallen to 0, and no price where the fit cannot tell."""
    formula, value = rate
    if drift := _total([own["escape"] for own in sums if "escape" in own]):
        rises = f"IF({drift.formula} > {literal(STILL)}, NA(), {formula})"
        formula = f"IF(OR({formula} = 0, {drift.formula} < {literal(-STILL)}), 0, {rises})"
        if value > 0 and abs(drift.value) > STILL:
            value = 0.0 if drift.value < 0 else math.nan
    if blind := _total([own["blind"] for own in sums if "blind" in own]):
        formula = f"IF(AND(ABS({blind.formula}) > 1, {formula} > 0), NA(), {formula})"
        value = math.nan if abs(blind.value) > 1 and value > 0 else value
    return Live(formula, value)


def _total(parts: Sequence[Live]) -> Live | None:
    formula = " + ".join(part.formula for part in parts)
    return Live(formula, sum(part.value for part in parts)) if parts else None
