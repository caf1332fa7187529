"""What the text of one cell means."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

from .._base.classes import parse_class

Cell = str | float  # a float where the format or the engine has the number already
Row = Sequence[Cell]
IsKnown = Callable[[str], bool]  # tells a name that a header would have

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
    "\u00a0\u2007\u2009\u202f\u2019\u2212≧⩾≦⩽", "    '-≥≥≤≤"
)
_MISSING = re.compile(r"n/?a|<na>|nan|null|none|#[a-z/0]+[!?]?|\?", re.IGNORECASE)
_INFINITE = re.compile(r"-?inf(inity)?", re.IGNORECASE)
TRUTH = {"false": 0.0, "true": 1.0}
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
    if cell.isascii() and cell.replace(mark, "", 1).isdigit():
        return float(cell.replace(",", "."))
    text = _ascii(cell)
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan


def class_of(cell: Cell) -> tuple[int, int] | None:
    """Return the lowest and the highest count of a class such as "3-5" or "5+"."""
    return parse_class(_ascii(cell).replace("=>", ">=").replace("=<", "<="))


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number with either decimal mark, or a class."""
    if not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ","))):
        return True
    return any(map(str.isdigit, str(cell))) and class_of(cell) is not None


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell is empty, or stands for a missing number."""
    return not (text := clean(cell)) or bool(_MISSING.fullmatch(text))


def is_value(cell: Cell) -> bool:
    """Tell whether a cell is a number or stands for one: data, and no heading."""
    text = clean(cell)
    return is_number(cell) or bool(_MISSING.fullmatch(text) or _INFINITE.fullmatch(text))


def is_total(cell: Cell) -> bool:
    """Tell whether a cell is the label of a total."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def is_filled(row: Row) -> bool:
    """Tell whether a row holds anything."""
    return any(map(clean, row))


def is_remark(row: Row) -> bool:
    """Tell whether a row holds only a comment or a footnote."""
    return bool(_COMMENT.match(str(row[0]))) and not is_filled(row[1:])


def natural(key: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sort "zone 2" before "zone 10"."""
    parts = re.split(r"([0-9]+)", key.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else p for i, p in enumerate(parts)], key


def _ascii(cell: Cell) -> str:
    text = clean(cell)
    return text if text.isascii() else text.translate(_TO_ASCII)
