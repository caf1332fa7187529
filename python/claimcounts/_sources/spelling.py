"""Typed cells as text, and text as typed columns, with nothing lost either way."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # these fit 64 bits
_EXACT_WHOLE = 2**53  # up to here a double holds every whole number
TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def spelled(value: Any) -> str:
    """Write a value as a spreadsheet would read it back."""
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
    """Write a column of Arrow, whose dates and times may lie beyond Python's."""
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
    """Read texts as numbers, if each is the plain spelling of its number; "" gives None.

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
            if text not in plain or not abs(value) < _EXACT_WHOLE:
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
    """Write dates or times. Arrow on Windows may know no time zones; the instant is then in UTC."""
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
