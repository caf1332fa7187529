"""Finding the header and the first row of data, below any title."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._base.errors import InputError
from .._base.words import quoted, rows
from .cells import IsKnown, Row, clean, is_filled, is_number, is_total, is_value
from .source import Source

_UNIT = re.compile(
    r"[-=:+_ ]+|\(.*\)|\[.*\]|[%#]|(in )?(years?|yrs?|months?|days?|count|number|no\.?|units?)",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=:+_ ]+")
_BLANK = re.compile(r"(?i)[(\[](blanks?|empty|missing|null|unknown)[)\]]")  # as in a pivot table


class Header(NamedTuple):
    """The columns' names, and the number of rows before the data."""

    names: list[str]
    start: int
    notes: list[str]


def find_header(
    source: Source, is_known: IsKnown, levels: Collection[Collection[str]] = ()
) -> Header:
    """Return the header, found by its known names or else by where the numbers start.

    `levels` has the known levels of some columns. A row with one of them is data.
    """
    if source.names is not None:
        return Header(source.names, 0, [])
    head = source.head
    filled = [i for i, row in enumerate(head) if is_filled(row)]
    if not filled:
        raise InputError("the file is empty")
    data = [i for i in filled if any(map(is_value, head[i]))]
    at = _by_name(head, filled, is_known)
    if not data and at in (None, filled[-1]):
        raise InputError(
            f"there are no rows of numbers; the file starts with {_quote(head[filled[0]])}"
        )
    if at is None:
        at = _by_shape(head, filled, data)
    return _unnamed_columns(head, data) if at is None else _header_at(head, at, levels)


def _header_at(head: Sequence[Row], at: int, levels: Collection[Collection[str]]) -> Header:
    """Return the header in row `at`. The data start below any rows of units or ruled lines."""
    start, notes = at + 1, _title_notes(head[:at])
    for i, row in enumerate(head[start:], start):
        if not is_filled(row):
            continue
        is_level = any(text in known for text in _texts(row) for known in levels)
        if is_level or not _is_units_or_rule(row, head[i + 1 :]):
            break
        notes.append(f"Skipped row {i + 1} below the header: {_quote(row)}.")
        start = i + 1
    return Header([" ".join(clean(cell).split()) for cell in head[at]], start, notes)


def _unnamed_columns(head: Sequence[Row], data: list[int]) -> Header:
    """Return empty names for a table without a header, as many as most rows of `data` need."""
    widths = Counter(len(head[i]) for i in data)
    width = max(widths, key=lambda each: (widths[each], each))
    # A title such as "Table 1, Belgium" has numbers, but not the shape of the data.
    start = next(i for i in data if len(head[i]) == width or is_value(_texts(head[i])[0]))
    return Header([""] * width, start, _title_notes(head[:start]))


def _title_notes(above: Sequence[Row]) -> list[str]:
    if title := [row for row in above if is_filled(row)]:
        return [f"Skipped {rows(len(title))} above the table, from {_quote(title[0])}."]
    return []


def _is_units_or_rule(row: Row, below: Sequence[Row]) -> bool:
    """Tell whether a row is a ruled line, or has the units of some column of numbers or dates.

    Above a column of words, "no" or "(other)" is one more word. So is a lone dash anywhere.
    """
    texts = _texts(row)
    if not all(map(_is_unit, texts)) or list(map(clean, row)) == ["-"]:
        return False
    pairs = (pair for each in below for pair in zip(row, each, strict=False))
    heads_numbers = any(clean(a) and (is_number(b) or clean(b)[:1].isdigit()) for a, b in pairs)
    return heads_numbers or all(map(_RULE.fullmatch, texts))


def _is_unit(text: str) -> bool:
    has_digit = any(map(str.isdigit, text))  # "(3)" is an accountant's negative number
    return bool(_UNIT.fullmatch(text)) and not (
        has_digit or is_value(text) or _BLANK.fullmatch(text)
    )


def label(names: Sequence[str], index: int) -> str:
    """Return the words that name a column in a message: by its name, or else its position."""
    return f"column {quoted(names[index]) if names[index] else index + 1}"


def _by_name(head: Sequence[Row], filled: list[int], is_known: IsKnown) -> int | None:
    """Return the index of the row with the most known column names, or None if none has any."""
    best, at = (0, False, 0), None
    numeric = 0
    for i in filled:
        texts = _texts(head[i])
        numbers = sum(map(is_number, texts))
        # Below two rows that start with a number, a known word is data or a second table's header.
        numeric += numbers > 0 and is_number(texts[0])
        if numeric > 1 or (at is not None and all(map(_UNIT.fullmatch, texts))):
            break
        matches = sum(is_known(text) for text in texts if not is_number(text))
        if numbers and not _heads_numbers(head[i], head[i + 1 :], is_known):
            continue
        score = (matches, not numbers, len(texts))
        # A lone name further right heads a column beside unnamed row numbers.
        last = head[filled[-1]]
        is_title = len(texts) == 1 < len(_texts(last)) and _indent(head[i]) <= _indent(last)
        if matches and not is_title and score > best:
            best, at = score, i
    return at


def _heads_numbers(row: Row, below: Sequence[Row], is_known: IsKnown) -> bool:
    """Tell a header such as "claims, 2023, 2024" from a remark such as "Policies, 9461"."""
    following = next(filter(is_filled, below), ())
    pairs = [(clean(a), b) for a, b in zip(row, following, strict=False)]
    if any(len(a) > 1 and is_known(a) and is_number(b) for a, b in pairs):
        return True
    # A name may also head text, as in "zone, town, 2024". Unlike a level, it does not recur.
    texts, cells = _texts(row), {clean(cell) for each in below for cell in each}
    is_wordy = len(texts) == len(_texts(following)) > 2 * sum(map(is_number, texts))
    return is_wordy and any(len(a) > 1 and is_known(a) and a not in cells for a in texts)


def _by_shape(head: Sequence[Row], filled: list[int], data: list[int]) -> int | None:
    """Return the index of the last wide row of text before the numbers start, or None."""
    width = Counter(len(_texts(head[i])) for i in data).most_common(1)[0][0]
    at = None
    for i in filled:
        texts = _texts(head[i])
        if i not in data:
            if i < data[-1] and len(texts) >= min(width, 2) and not is_total(texts[0]):
                at = i
        elif at is not None or is_value(texts[0]) or len(texts) > 2:
            break  # what is left to pass over has the form "Exported, 2024"
    return at


def _texts(row: Row) -> list[str]:
    return [text for text in map(clean, row) if text]


def _indent(row: Row) -> int:
    return next(index for index, cell in enumerate(row) if clean(cell))


def _quote(row: Row) -> str:
    return quoted(" ".join(_texts(row)))
