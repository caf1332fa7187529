"""What a rating factor's cells mean: numbers or levels, which are missing, and which are alike.

Each rule looks only at a column's distinct texts in the whole data. So it decides the same for
any order, grouping or partitioning of the rows.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.expressions import backticked
from .._base.wording import flag, listed, quoted
from .._base.words import Doubt
from .._sources.cells import clean, is_missing, is_number, number
from .._sources.source import Column
from .dates import is_date
from .labels import Labels, as_labels, spaced_once

FEW_LEVELS = 12  # more numbers than this, written as text, are seldom meant as levels
_FEW_DATES = 120  # ten years of months
_SHORT_CODE = 3  # characters; in such a code, the case may well carry a meaning
_NUMBERS_A_SLIP = 10  # a word among more numbers than this is a slip, and no level
_MARKS = ("-", "--", "–", "—", ".", "..")  # SAS, Stata and statistical offices write these
_UNIT = r"[$€£¥₹%]|[A-Z]{1,2}\$|EUR|USD|GBP|CHF|SEK|NOK|DKK|kr\.?|zł"
_AMOUNT = re.compile(rf"[-(]?(?:(?:{_UNIT})\s*-?\d[\d.,'\s]*|\d[\d.,'\s]*(?:{_UNIT}))\)?")
_DIGITS = r"\d[\d.,']*"
_ACCOUNTED = re.compile(rf"\({_DIGITS}\)|{_DIGITS}-")  # below zero, as in a ledger
_MEASURE = re.compile(rf"-?{_DIGITS} ?([^\W\d][^\d]{{0,11}})")  # 1200cc, 85 kW


class Meaning(NamedTuple):
    """What was decided of a column."""

    is_number: bool
    levels: dict[str, str]  # the level of each spelling, in the levels' order


def is_gap(text: str) -> bool:
    """Tell whether a text stands for a missing value, if it is found among numbers."""
    return is_missing(text) or clean(text) in _MARKS


def is_all_numbers(column: Column) -> bool:
    """Tell whether every cell of a column is a number or missing, and some cell a number."""
    texts = [text for text in column.texts if not is_gap(text)]
    return (bool(texts) or column.numbers is not None) and all(map(is_number, texts))


def holds_numbers(column: Column, is_typed: bool, mark: str) -> bool:
    """Tell a column of numbers from a factor. `is_typed` sources tell text from numbers."""
    if column.numbers is not None and (is_typed or not column.texts):
        return True
    texts = [clean(text) for text in column.texts if not is_gap(text)]
    if column.is_categorical or any(re.match(r"0\d", text) for text in texts):
        return False  # a leading zero marks a code
    words = [text for text in texts if math.isnan(number(text, mark))]
    if is_typed:
        is_mixed = any(type(value) in (int, float) for value in column.values or ())
        are_measures = len(texts) > FEW_LEVELS and any("." in text for text in texts)
        return not words and (is_mixed or are_measures)
    numbers = len(texts) - len(words)
    if column.numbers is not None:
        numbers += len(np.unique(column.numbers)) - 1
    is_slip = numbers > _NUMBERS_A_SLIP * len(words) and not any(map(is_number, words))
    return not words or is_slip


def decide(name: str, column: Column, is_typed: bool, mark: str) -> tuple[Meaning, list[str]]:
    """Decide what a column of the whole data means, and say what was assumed."""
    is_numeric = holds_numbers(column, is_typed, mark)
    if column.codes is None or (is_numeric and (is_typed or len(column.texts) > 10_000)):
        is_text = is_typed and column.numbers is None
        return Meaning(is_numeric, {}), [f"Read the text in {name} as numbers."] if is_text else []
    spellings = as_labels(column.select(slice(0)), is_typed).levels
    levels, notes = {spelling: spelling for spelling in spellings}, list[str]()
    joined, apart = [], []
    for group in _alike(spellings):
        shown = " and ".join(map(quoted, group))
        if len({*map(same_level, group)}) == 1:
            levels |= dict.fromkeys(group, min(group, key=_oddness))
            joined.append(shown)
        else:
            apart.append(shown)
    if joined and not is_numeric:
        notes.append(f"In {name}, these were each read as one level: {listed(joined, 5)}.")
    if apart and not is_numeric:
        notes.append(Doubt(
            f"In {name}, these are spelled alike but were kept apart: {listed(apart, 5)}. If they "
            "are one level, spell it one way."
        ))  # fmt: skip
    marks = [level for level in spellings if is_gap(level) and level.lower() != "none"]
    are_codes = all(re.fullmatch("[A-Z]{2}", level) for level in spellings)  # NA is Namibia
    if marks and not (is_numeric or are_codes or (not is_typed and is_all_numbers(column))):
        notes.append(Doubt(
            f"In {name}, {listed(map(quoted, marks), 5)} may stand for a missing value, but was "
            f"taken as a level. To leave such rows out, empty those cells and pass "
            f"{flag('drop_missing')}."
        ))  # fmt: skip
    return Meaning(is_numeric, levels), notes


def question_levels(name: str, levels: Sequence[str], rows: float) -> Iterator[str]:
    """Refuse or doubt a factor that no C() asked for, if its levels are numbers or dates."""
    levels = [level for level in levels if not is_gap(level)]
    count, as_factor = len(levels), f"write C({backticked(name)}) if it is a factor"
    is_one_a_row = count > 3 and count >= 0.9 * rows
    if count <= FEW_LEVELS and not is_one_a_row:
        return
    start = f"{name} has {count:,} different"
    amounts = [level for level in levels if _AMOUNT.fullmatch(level)]
    numerals = [level for level in levels if not math.isnan(number(level, "."))]
    are_codes = any(re.match(r"0\d", level) for level in numerals)
    if amounts and len(amounts) + len(numerals) > count / 2:
        raise InputError(
            f"{start} numbers with a sign, such as {quoted(amounts[0])}, and each would get a "
            f"coefficient. Remove the signs to make it a number, or {as_factor}."
        )
    if (count > _FEW_DATES or is_one_a_row) and sum(map(is_date, levels)) > count / 2:
        raise InputError(
            f"{start} dates, such as {quoted(next(filter(is_date, levels)))}, and each would get "
            f"a coefficient. Use a column of ages or years in its place, or {as_factor}."
        )
    if len(dressed := _dressed_numbers(levels)) + len(numerals) > max(len(numerals), 0.9 * count):
        yield Doubt(
            f"{start} values such as {quoted(dressed[0])}, and each was taken as a level. Write "
            f"them as plain numbers to make it a number, or {as_factor}."
        )
    if not are_codes and all(not math.isnan(number(x, ",")) or x in numerals for x in levels):
        cure = f"Convert the column, or {as_factor}."
        if not all(level.isdigit() for level in levels):
            raise InputError(f"{start} numbers written as text, such as {levels[0]!r}. {cure}")
        if not (len({*map(len, levels)}) == 1 and len(levels[0]) > 2):  # or else postcodes, say
            yield Doubt(f"{start} numbers written as text, and each was taken as a level. {cure}")


def _dressed_numbers(levels: Sequence[str]) -> list[str]:
    """List a ledger's negative numbers, or else numbers with a unit that most levels share."""
    if negative := [level for level in levels if _ACCOUNTED.fullmatch(level)]:
        return negative
    units = defaultdict[str, list[str]](list)
    for found in filter(None, map(_MEASURE.fullmatch, levels)):
        units[found[1]].append(found[0])
    commonest = max(units.values(), key=len, default=[])
    return commonest if 2 * len(commonest) > len(levels) else []  # 2A among 95 districts is none


def alike_keys(keys: Labels) -> list[str]:
    """List the keys that differ only in case or in leading zeros, which may or may not matter."""
    joined = "\n".join(["", *keys.levels])
    if keys.numeric or not ("\n0" in joined or joined not in (joined.upper(), joined.lower())):
        return []
    if len({key.casefold().lstrip("0") for key in keys.levels}) == len(keys.levels):
        return []
    groups = defaultdict[str, list[str]](list)
    for key in sorted(keys.levels):
        groups[loosely(key)].append(key)
    return sorted(" and ".join(map(quoted, group)) for group in groups.values() if len(group) > 1)


def same_level(spelling: str) -> str:
    """Reduce a spelling to what tells it from other levels."""
    text = spaced_once(spelling)
    if found := re.fullmatch(r"(-?(?:0|[1-9]\d*))\.00?", text):
        return found[1]
    return text.casefold() if len(text) > _SHORT_CODE else text


def loosely(spelling: str) -> str:
    """Reduce a spelling further, to what it shares with those that may be the same level."""
    text = spaced_once(spelling).casefold()
    if found := re.fullmatch(r"0*(\d+)(?:\.0*)?", text):
        return found[1]
    return text.rstrip(".") or text


def _alike(spellings: Sequence[str]) -> Iterator[list[str]]:
    """Yield the spellings that are one level, and then the levels that may be one."""
    groups = defaultdict[str, list[str]](list)
    for spelling in spellings:
        groups[_as_typed_in_haste(loosely(spelling))].append(spelling)
    for group in (group for group in groups.values() if len(group) > 1):
        levels = defaultdict[str, list[str]](list)
        for spelling in group:
            levels[same_level(spelling)].append(spelling)
        yield from (same for same in levels.values() if len(same) > 1)
        if len(levels) > 1:
            yield [min(same, key=_oddness) for same in levels.values()]


def _as_typed_in_haste(text: str) -> str:
    """Drop the accents of Latin letters, and join words by spaces: Île-de-France, Ile de France."""
    bare = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", text))
    return re.sub("(?<=[a-z])[-_](?=[a-z])", " ", bare)


def _oddness(spelling: str) -> tuple[bool, bool, int, str]:
    """Rank the spellings of a level, so that it gets its tidiest as its name."""
    is_one_case = spelling.isupper() or spelling.islower()
    return spelling != spaced_once(spelling), is_one_case, len(spelling), spelling
