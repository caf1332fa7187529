"""What the text of one cell means."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

Cell = str | float  # a float where the format or the engine has the number already

# These three patterns go to DuckDB as well, so they keep to what RE2 knows.
TOTAL = (
    r"(?i)\s*(?:(?:.* |sub-?)?totals?|sum|all|summe|gesamt|insgesamt|totaal|totale|totalt|summa"
    r"|yhteensä|итого|合计|合計)\s*:?\s*"
)
COMMENT = r"(?i)\s*(?:#+ |```|(?:sources?|notes?) ?:)"
PLAIN = {
    None: r"[0-9]{1,15}",
    ".": r"[0-9]{1,15}(?:\.[0-9]{1,25})?",
    ",": r"[0-9]{1,15}(?:,[0-9]{1,25})?",
}


def _grammar(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(
        rf"[-+]?(?:(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?"
        rf"|(?:{grouped})(?:[{point}]\d*)?)",
        re.ASCII,
    )


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
# Not NFKC, which would turn a footnote mark into a digit.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u00a0\u2007\u2009\u202f\u2019\u2212", "    '-"
)
_AT_LEAST = re.compile(
    r"(?:>=|=>|≥|≧|⩾|at least) *(\d+)"
    r"|(\d+) *(?:\+|plus|(?:or|and|&) (?:more|over|above|up|greater|higher)"
    r"|(?:und|oder) mehr|(?:et|ou) plus|o más|of meer)",
    re.ASCII | re.IGNORECASE,
)
_ABOVE = re.compile(r"(?:>|more than|over|above) *(\d+)", re.ASCII | re.IGNORECASE)
_MISSING = re.compile(r"n/?a|nan|null|none|-?inf(inity)?|#[a-z/0]+[!?]?|\?", re.IGNORECASE)
_COMMENT = re.compile(COMMENT)
_TOTAL = re.compile(TOTAL)


def clean(cell: Cell) -> str:
    """Return a cell as text without padding."""
    if isinstance(cell, str):
        return cell.strip().strip("\0\ufeff\u200b\x1a").strip()
    return f"{cell:.0f}" if cell.is_integer() else repr(cell)


def number(cell: Cell, mark: str) -> float:
    """Read a cell with `mark` as the decimal mark. Anything but a number gives NaN."""
    if not isinstance(cell, str):
        return cell
    text = _ascii(cell)
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan


def open_class(cell: Cell) -> float:
    """Return the lowest count of a class such as "5+" or ">4", or NaN."""
    text = _ascii(cell)
    if found := _AT_LEAST.fullmatch(text):
        return float(found[1] or found[2])
    return float(found[1]) + 1 if (found := _ABOVE.fullmatch(text)) else math.nan


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number with either decimal mark, or an open class."""
    return not (
        math.isnan(number(cell, "."))
        and math.isnan(number(cell, ","))
        and math.isnan(open_class(cell))
    )


def is_value(cell: Cell) -> bool:
    """Tell whether a cell is a number or stands for a missing one: data, and no heading."""
    return is_number(cell) or bool(_MISSING.fullmatch(clean(cell)))


def is_total(cell: Cell) -> bool:
    """Tell whether a cell is the label of a total."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def is_remark(row: Sequence[Cell]) -> bool:
    """Tell whether a row holds only a comment or a footnote."""
    return bool(_COMMENT.match(str(row[0]))) and not any(map(clean, row[1:]))


def _ascii(cell: Cell) -> str:
    text = clean(cell)
    return text if text.isascii() else text.translate(_TO_ASCII)
