"""What a formula reads from the text of a cell: a code's prefix, a date, and the order of codes."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from .._base.errors import InputError
from .._base.expressions import Node, backticked
from .._base.words import WarningNote, quoted
from .._reading.dates import day_of, possible_orders

PREFIX, YEARS = "left", "years"  # the functions whose operand is read as text
_ISO = re.compile(r"(\d{4}-\d\d)(?:(-\d\d)(?:[ T].*)?)?")  # a month, or a day with any time
_CODE = re.compile(r"(\D*)(\d+)(\D*)")  # P2, zone 10, 3rd
_BAND = re.compile(r"([<>]?)=? ?(\d+) ?(?:\+|(?:-|–|to) ?<?\d+)?")  # <25, 25-39, 40 to <65, 65+


def format_of(call: Node) -> float | str | None:
    """Return the width of left(x, n) or the order of years(x), or None if it has none."""
    return next((part.parts[0].value for part in call.parts if part.kind == "format"), None)


def with_format(call: Node, value: float | str) -> Node:
    """Return left(x, n) with a width, or years(x) with an order."""
    name, kind = ("width", "number") if call.value == PREFIX else ("order", "text")
    return call._replace(parts=(*call.parts, Node("format", name, (Node(kind, value),))))


def prefix_of(call: Node, code: str) -> str:
    """Return left(x, n) of a code. A whole number first gets back the zeros that it has lost."""
    whole = code.zfill(int(format_of(call) or 0)) if code.isdigit() else code
    return whole[: int(call.parts[1].value)].rstrip()


def code_width(call: Node, codes: Collection[str]) -> tuple[float | None, list[str]]:
    """Return the length of codes that have leading zeros, or else warn if those seem lost."""
    lengths = {len(code) for code in codes}
    if any(code.startswith("0") for code in codes):
        return float(min(lengths)) if len(lengths) == 1 else None, []
    if not (all(map(str.isdigit, codes)) and len(lengths) > 1):
        return None, []
    name, count = call.parts[0].value, call.parts[1]
    short = min(codes, key=lambda code: (len(code), code))
    return None, [WarningNote(
        f"The codes in {name} differ in length, and {call} of {short} is {prefix_of(call, short)}. "
        f"If they have lost leading zeros, write left({backticked(name)}, {count}, "
        f"width={max(lengths)})."
    )]  # fmt: skip


def date_order(call: Node, texts: Collection[str]) -> str | None:
    """Return "dmy" or "mdy" if the order of the dates matters; raise if they do not show it."""
    others = [text for text in texts if not _ISO.fullmatch(text)]
    orders, ambiguous = possible_orders(others)
    if len(orders) > 1 and ambiguous:
        name = call.parts[0].value
        raise InputError(
            f"the dates in {name} could have the day or the month first, as {quoted(ambiguous)} "
            f'shows. Write them as 2024-01-31, or fit years({backticked(name)}, order="dmy") for '
            'the day first, or order="mdy" for the month first.'
        )
    return orders[0] if len(orders) == 1 else None


def decimal_year(text: str, order: str) -> float:
    """Return a date's year plus the share of that year before its day, or NaN if it is no date.

    The time and its zone are ignored, and a month stands for its first day.
    """
    if found := _ISO.fullmatch(text):
        text = found[1] + (found[2] or "-01")
    if math.isnan(days := day_of(text, order)):
        return math.nan
    day = date(1970, 1, 1) + timedelta(math.floor(days))
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def as_date(value: Any) -> Any:
    """Return the first day that is not before a year such as 2024.5; or else the value as it is."""
    with suppress(TypeError, ValueError, OverflowError):
        year, share = divmod(float(value), 1)
        days = math.ceil(round(share * (365 + calendar.isleap(int(year))), 6))
        return str(date(int(year), 1, 1) + timedelta(days))
    return value


def ordered_codes(levels: Sequence[str]) -> list[str] | None:
    """Return the levels in order if they are codes such as P2 to P17, or bands; else None."""
    if all(map(str.isdigit, levels)):  # plain numbers
        return None
    codes = [found for level in levels if (found := _CODE.fullmatch(level))]
    if len(codes) == len(levels) and len({(found[1], found[3]) for found in codes}) == 1:
        return [found[0] for found in sorted(codes, key=lambda found: int(found[2]))]
    bands = [found for level in levels if (found := _BAND.fullmatch(level))]
    ranks = {(int(found[2]), {"<": -1, "": 0, ">": 1}[found[1]]): found[0] for found in bands}
    return [ranks[rank] for rank in sorted(ranks)] if len(ranks) == len(levels) else None
