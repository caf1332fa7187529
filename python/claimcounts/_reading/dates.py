"""Dates as numbers of days, from text in ISO, day-first or month-first form."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from .._base.validate import Floats
from .._sources.cells import clean, is_missing
from .._sources.source import CodedColumn

ORDERS = ("dmy", "mdy")  # day first, and month first
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(
    rf"{_PART}[-/. ]+{_PART}[-/., ]+(\d{{1,4}})(?: +(\d\d?):(\d\d)(?::(\d\d))? *([ap]m)?)?"
)
_SAS = re.compile(r"^(\d\d)([a-z]{3})(\d+)")  # 31JAN2024
_COMPACT = (19_000_101, 21_001_231)  # the range of dates that are written as numbers, 20240131
_LAST_SHORT_YEAR = 68  # two digits stand for 1969 to 2068, as in POSIX


def day_of(text: str, order: str) -> float:
    """Return the days since 1970, or NaN. The `order` matters only for a text such as 1/2/2024."""
    text = clean(text)
    try:
        moment = datetime.fromisoformat(text) if re.match(r"\d{4}-\d\d-|\d{8}$", text) else None
        moment = moment or _parse_date(text.lower(), order)
    except ValueError:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds() / 86_400


def _parse_date(text: str, order: str) -> datetime:
    if not (found := _DATE.fullmatch(_SAS.sub(r"\1 \2 \3", text))):
        raise ValueError(text)
    first, second, third, hour, minute, seconds, half = found.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    hours = int(hour) % 12 + (12 if half == "pm" else 0) if half else int(hour or 0)
    return datetime(
        century + int(year), number, int(day), hours, int(minute or 0), int(seconds or 0)
    )


def is_date(text: str) -> bool:
    """Tell whether a text is a date in either order."""
    return not all(math.isnan(day_of(text, order)) for order in ORDERS)


def holds_dates(column: CodedColumn) -> bool:
    """Tell whether most of a column's distinct cells are dates."""
    texts = [text for text in column.texts if not is_missing(text)]
    if 2 * sum(map(is_date, texts)) > len(texts):
        return True
    if column.numbers is None or not (known := column.numbers[column.numbers > 0]).size:
        return False
    if not _COMPACT[0] <= np.median(known) <= _COMPACT[1]:
        return False
    return bool(np.isfinite(_compact_days(known)).mean() > 0.9)


def possible_orders(texts: Iterable[str]) -> tuple[list[str], str | None]:
    """Return the orders that read the most texts, and a text that they read differently."""
    days = {text: [day_of(text, order) for order in ORDERS] for text in texts}
    read = np.isfinite(np.reshape([*days.values()], (-1, 2))).sum(axis=0)
    ambiguous = (text for text, (one, other) in days.items() if abs(one - other) > 0)
    best = [order for order, count in zip(ORDERS, read, strict=True) if count == read.max()]
    return best, min(ambiguous, default=None)


def as_days(column: CodedColumn, order: str) -> Floats:
    """Return a column of dates as days since 1970, with NaN for any other cell."""
    days = column.per_cell((day_of(text, order) for text in column.texts), np.nan)
    if column.numbers is None:
        return days
    return np.where(np.isnan(days), _compact_days(column.numbers), days)


def _compact_days(numbers: Floats) -> Floats:
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([day_of(clean(float(each)), "dmy") for each in distinct.tolist()])[places]
