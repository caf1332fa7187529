"""What the text of a cell means, which decimal mark it has, and how a typed cell is written."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

from .._base.rows import parse_class

Cell = str | float  # a float where the format or the engine has the number already
Row = Sequence[Cell]
IsKnown = Callable[[str], bool]  # tells a name that a header would have

# These three patterns go to DuckDB as well, so they keep to what RE2 knows.
TOTAL = (
    r"(?i)\s*(?:(?:.* |sub-?)?totals?|sum|all|summe|gesamt|insgesamt|totaal|totale|totalt|summa"
    r"|yhteensä|итого|合计|合計)\s*:?\s*"
)
COMMENT = r"(?i)\s*(?:#+ |```|(?:sources?|notes?) ?:)"
PLAIN = {  # a number without a sign or grouped digits, by decimal mark
    None: r"[0-9]{1,15}",
    ".": r"[0-9]{1,15}(?:\.[0-9]{1,25})?",
    ",": r"[0-9]{1,15}(?:,[0-9]{1,25})?",
}


def _grammar(point: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and thousands separator."""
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
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # these fit 64 bits
EXACT_WHOLE = 2**53  # up to here a double holds every whole number
TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def clean(cell: Cell) -> str:
    """Return a cell as text without padding."""
    if isinstance(cell, str):
        return cell.strip().strip("\0\ufeff\u200b\x1a").strip()
    return f"{cell:.0f}" if cell.is_integer() else repr(cell)


def number(cell: Cell, mark: str) -> float:
    """Return a cell as a number with `mark` as the decimal mark, or NaN if it is none."""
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
    """Return a sort key that puts "zone 2" before "zone 10"."""
    parts = re.split(r"([0-9]+)", key.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else p for i, p in enumerate(parts)], key


def _ascii(cell: Cell) -> str:
    text = clean(cell)
    return text if text.isascii() else text.translate(_TO_ASCII)


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """Return the decimal mark of the first cell that is a number with only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit():
            point, comma = math.isnan(number(cell, ".")), math.isnan(number(cell, ","))
            if point != comma:
                return "," if point else "."
    return None


def spelled(value: Any) -> str:
    """Return a value as text that a spreadsheet would read back as that value."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, timedelta):
        return _hours(value // timedelta(microseconds=1), TICKS_A_SECOND["us"])
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=spelled)
    return str(value)


def spelled_arrow(column: Any) -> list[str]:
    """Return an Arrow column as texts. Its dates and times may lie beyond Python's range."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        return ["" if each is None else _hours(each, TICKS_A_SECOND[kind.unit]) for each in ticks]
    if pa.types.is_temporal(kind):
        texts = _times(column)
        tidy = {text: _tidy_time(text) for text in set(texts)}
        return list(map(tidy.__getitem__, texts))
    if pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64()):
        return column.cast(pa.string()).fill_null("").to_pylist()
    return list(map(spelled, column.to_pylist()))


def exact_numbers(texts: Sequence[str], decimal: str = ".") -> list[Any] | None:
    """Return texts as numbers (None for ""), or None unless each is written the shortest way.

    So 007, 1.10 and 12e3 keep their column as text: they may be codes.
    """
    distinct = set(texts) - {""}
    numbers: dict[str, Any]
    if all(map(_WHOLE.fullmatch, distinct)):
        numbers = {text: int(text) for text in distinct}
    else:
        try:
            numbers = {text: float(text.replace(decimal, ".")) for text in distinct}
        except ValueError:
            return None
        for text, value in numbers.items():
            plain = (repr(value).replace(".", decimal), spelled(value).replace(".", decimal))
            if text not in plain or not abs(value) < EXACT_WHOLE:
                return None
    is_one_to_one = len(set(numbers.values())) == len(numbers)
    return list(map(numbers.get, texts)) if numbers and is_one_to_one else None


def _hours(ticks: int, ticks_a_second: int) -> str:
    """Write a span of time as hours, minutes and seconds, such as 8766:00:00."""
    seconds, fraction = divmod(abs(ticks), ticks_a_second)
    decimals = f".{fraction * 10**9 // ticks_a_second:09}".rstrip("0") if fraction else ""
    sign = "-" if ticks < 0 else ""
    return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"


def _times(column: Any) -> list[str]:
    """Return dates or times as texts, in UTC where Arrow knows no time zones, as on Windows."""
    import pyarrow as pa

    try:
        return column.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowInvalid:
        if not getattr(column.type, "tz", None):
            raise
        return [text and f"{text}Z" for text in _times(column.cast(pa.timestamp(column.type.unit)))]


def _tidy_time(text: str) -> str:
    if text.startswith("<value out of range"):  # as databases store an open end
        return "-infinity" if "-" in text else "infinity"
    return re.sub(r"\.0+(?![0-9])", "", text)
