"""A column's cells as numbers, as the levels of a rating factor, or as the keys of policies.

The rules for a column's type, missing values and similar spellings look only at its distinct texts
in the whole data. So they decide the same for any order, grouping or partitioning of the rows.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.expressions import backticked
from .._base.words import WarningNote, flag, listed, quoted
from .._sources.cells import TRUTH, clean, is_missing, is_number, natural, number
from .._sources.source import CodedColumn
from .dates import is_date

_ERRORS = ("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")  # of a spreadsheet
_NO_LEVEL = {"", "NA", "N/A", "<NA>", "NaN", "nan", "NULL", "null", *_ERRORS}
_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_WHOLE_FLOAT = re.compile(r"^(-?(?:0|[1-9][0-9]*))\.00?$")  # as a column with a gap is exported
_ROUNDED = re.compile(r"(?m)^\d[.,]\d+[eE]\+\d\d$")  # as a spreadsheet shows a long number
_EXACT = 2**53  # above this, floating point holds only some of the whole numbers
_FEW_LEVELS = 12  # more numbers than this, written as text, are seldom meant as levels
_FEW_DATES = 120  # ten years of months
SHORT_CODE = 3  # characters; in such a code, the case may well carry a meaning
_NUMBERS_A_TYPO = 10  # a word among more numbers than this is a typing error, and not a level
_MARKS = ("-", "--", "–", "—", ".", "..")  # SAS, Stata and statistical offices write these
_UNIT = r"[$€£¥₹%]|[A-Z]{1,2}\$|EUR|USD|GBP|CHF|SEK|NOK|DKK|kr\.?|zł"
_AMOUNT = re.compile(rf"[-(]?(?:(?:{_UNIT})\s*-?\d[\d.,'\s]*|\d[\d.,'\s]*(?:{_UNIT}))\)?")
_DIGITS = r"\d[\d.,']*"
_ACCOUNTED = re.compile(rf"\({_DIGITS}\)|{_DIGITS}-")  # below zero, as in a ledger
_MEASURE = re.compile(rf"-?{_DIGITS} ?([^\W\d][^\d]{{0,11}})")  # 1200cc, 85 kW


class Labels(NamedTuple):
    """A column of text as codes into `levels`, with -1 for missing. The codes are never changed."""

    codes: Any
    levels: list[str]
    numeric: bool = False  # every level is a whole number, written plainly


def as_labels(column: CodedColumn, is_typed: bool, kept: Collection[str] = ()) -> Labels:
    """Return a column as labels, with the levels in their declared or else their natural order.

    The texts in `kept` are levels, even if they usually stand for a missing value.
    """
    if column.is_categorical and len(set(column.texts)) == len(column.texts):
        return Labels(column.codes, column.texts, _are_whole(column, column.texts))
    column = as_text(column)
    texts = [unicodedata.normalize("NFC", clean(text)) for text in column.texts]
    levels = set(texts) - ({""} if is_typed else _NO_LEVEL.difference(kept))
    if "NA" in texts and levels and _are_country_codes(levels):
        levels.add("NA")
    if is_typed and column.values is None and levels <= TRUTH.keys():  # as DuckDB spells them
        texts, levels = [*map(str.title, texts)], {*map(str.title, levels)}
    order = in_order(levels)
    place = {level: code for code, level in enumerate(order)}
    codes = np.array([*(place.get(text, -1) for text in texts), -1], np.int32)[column.codes]
    return Labels(codes, order, _are_whole(column, order))


def in_order(levels: Collection[str]) -> list[str]:
    """Sort levels: by value if all are numbers, and else with "zone 2" before "zone 10"."""
    for mark in ".,":
        if not any(math.isnan(number(level, mark)) for level in levels):
            return sorted(levels, key=lambda text: (number(text, mark), text))
    return sorted(levels, key=natural)


def respelled(labels: Labels, names: Mapping[str, str]) -> Labels:
    """Return labels renamed by `names`, in its order. Levels that get one name are joined."""
    order = list(dict.fromkeys(names.values()))
    if order == labels.levels:
        return labels
    place = {level: code for code, level in enumerate(order)}
    codes = np.array([*(place[names[level]] for level in labels.levels), -1], np.int32)
    return Labels(codes[labels.codes], order, labels.numeric)


def single_spaced(text: str) -> str:
    """Replace each run of spaces, of whatever kind, by one plain space."""
    return " ".join(text.split())


def holds_integers(column: CodedColumn) -> bool:
    """Tell whether a column is stored as integers, so that no cell is missing or fractional."""
    return column.codes is None and column.numbers.dtype.kind in "iu"


def as_keys(column: CodedColumn, is_typed: bool, name: str) -> Labels:
    """Return the keys of policies as labels, in order of first appearance.

    Each key is tidied without regard to the others, so that every partition spells it alike.
    """
    is_whole = holds_integers(column)
    are_floats = column.values is None and column.numbers is not None and not is_whole
    if are_floats and (largest := np.fmax.reduce(np.abs(column.numbers), initial=0)) >= _EXACT:
        raise _lost_digits(name, f"{largest:.17g}")
    column = as_text(column)
    codes, levels = column.codes, column.texts
    joined = "\n".join(["", *levels, ""])
    if "+" in joined and (rounded := _ROUNDED.search(joined)):
        raise _lost_digits(name, rounded[0])
    flaws = (" \n", "\n ", "  ", "\t", "\n\n", ".0\n", ".00\n")
    is_tidy = joined.isascii() and not any(flaw in joined for flaw in flaws)
    if not (is_tidy and (is_typed or _NO_LEVEL.isdisjoint(levels))):
        labels = as_labels(column, is_typed)
        tidy = {key: _WHOLE_FLOAT.sub(r"\1", single_spaced(key)) for key in labels.levels}
        labels = respelled(labels, tidy)
        codes, levels = labels.codes, labels.levels
    first = np.full(len(levels) + 1, len(codes))
    first[codes[::-1]] = np.arange(len(codes))[::-1]  # the last assignment wins
    if (np.diff(first[:-1]) < 0).any():
        order = np.argsort(first[:-1])
        place = np.full(len(first), -1, np.int32)
        place[order] = np.arange(len(order))
        codes, levels = place[codes], np.array(levels, object)[order].tolist()
    return Labels(codes, levels, is_whole or _are_whole(column, levels))


def _lost_digits(name: str, key: str) -> InputError:
    return InputError(
        f"the keys in {name} are floating-point numbers such as {quoted(key)}, which have lost "
        "their last digits, so different policies would be merged. Read or export the column as "
        "text."
    )


def as_text(column: CodedColumn) -> CodedColumn:
    """Return a column with its numbers written as text."""
    numbers = column.numbers
    if numbers is None or column.values is not None:
        return column
    # The rows of a policy mostly stand together, so there is less to sort among the runs.
    starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1])[: len(numbers)])
    distinct, codes = np.unique(numbers[starts], return_inverse=True)
    codes = np.repeat(codes, np.diff(starts, append=len(numbers)))
    if distinct.dtype.kind == "f":
        texts = ["" if value != value else str(value).removesuffix(".0") for value in distinct]
    else:
        texts = [*map(str, distinct.tolist())]
    if column.codes is not None:
        codes = np.where(column.codes < 0, codes + len(column.texts), column.codes)
    return CodedColumn(column.texts + texts, codes, None)


def _are_whole(column: CodedColumn, levels: list[str]) -> bool:
    is_text = any(isinstance(value, str) for value in (column.values or [])[:1])
    return bool(levels) and not is_text and all(map(_WHOLE.fullmatch, levels))


class ColumnType(NamedTuple):
    """Whether a column holds numbers or a factor, and which spellings are one level."""

    is_number: bool
    levels: dict[str, str]  # the level of each spelling, in the levels' order


def marks_missing(text: str) -> bool:
    """Tell whether a text stands for a missing value, if it is found among numbers."""
    return is_missing(text) or clean(text) in _MARKS


def is_all_numbers(column: CodedColumn) -> bool:
    """Tell whether every cell of a column is a number or missing, and some cell a number."""
    texts = [text for text in column.texts if not marks_missing(text)]
    return (bool(texts) or column.numbers is not None) and all(map(is_number, texts))


def holds_numbers(column: CodedColumn, is_typed: bool, mark: str) -> bool:
    """Tell whether a column holds numbers. A source that `is_typed` stores them apart from text."""
    if column.numbers is not None and (is_typed or not column.texts):
        return True
    texts = [clean(text) for text in column.texts if not marks_missing(text)]
    if column.is_categorical or any(re.match(r"0\d", text) for text in texts):
        return False  # a leading zero marks a code
    words = [text for text in texts if math.isnan(number(text, mark))]
    if is_typed:
        return not words and _are_meant_as_numbers(column, texts)
    numbers = len(texts) - len(words)
    if column.numbers is not None:
        numbers += len(np.unique(column.numbers)) - 1
    is_typo = numbers > _NUMBERS_A_TYPO * len(words) and not any(map(is_number, words))
    return not words or is_typo


def _are_meant_as_numbers(column: CodedColumn, texts: list[str]) -> bool:
    """Tell whether numerals that a frame stores as text are numbers, and not a factor's codes."""
    is_mixed = any(type(value) in (int, float) for value in column.values or ())
    return is_mixed or (len(texts) > _FEW_LEVELS and any("." in text for text in texts))


def infer_type(
    name: str, column: CodedColumn, is_typed: bool, mark: str
) -> tuple[ColumnType, list[str]]:
    """Return the type of a column of the whole data, and notes on what was assumed."""
    is_numeric = holds_numbers(column, is_typed, mark)
    if column.codes is None or (is_numeric and (is_typed or len(column.texts) > 10_000)):
        is_text = is_typed and column.numbers is None
        notes = [f"Read the text in {name} as numbers."] if is_text else []
        return ColumnType(is_numeric, {}), notes
    spellings = as_labels(column.select(slice(0)), is_typed).levels
    levels, notes = _join_spellings(name, spellings)
    if is_numeric:
        return ColumnType(True, levels), []
    marks = [level for level in spellings if marks_missing(level) and level.lower() != "none"]
    if marks and not (_are_country_codes(spellings) or (not is_typed and is_all_numbers(column))):
        notes.append(WarningNote(
            f"In {name}, {listed(map(quoted, marks), 5)} may stand for a missing value, but was "
            f"taken as a level. To leave such rows out, empty those cells and pass "
            f"{flag('drop_missing')}."
        ))  # fmt: skip
    return ColumnType(False, levels), notes


def _are_country_codes(levels: Collection[str]) -> bool:
    """Tell whether all levels are two capitals, among which NA is Namibia or North America."""
    return all(re.fullmatch("[A-Z]{2}", level) for level in levels)


def _join_spellings(name: str, spellings: list[str]) -> tuple[dict[str, str], list[str]]:
    """Return the level of each spelling, and notes on those that were joined or kept apart."""
    levels = {spelling: spelling for spelling in spellings}
    joined, apart, notes = [], [], []
    for group in _alike(spellings):
        shown = " and ".join(map(quoted, group))
        if len({*map(same_level, group)}) == 1:
            levels |= dict.fromkeys(group, min(group, key=_untidiness))
            joined.append(shown)
        else:
            apart.append(shown)
    if joined:
        notes.append(f"In {name}, these were each read as one level: {listed(joined, 5)}.")
    if apart:
        notes.append(WarningNote(
            f"In {name}, these are spelled alike but were kept apart: {listed(apart, 5)}. If they "
            "are one level, spell it one way."
        ))  # fmt: skip
    return levels, notes


def check_factor_levels(name: str, levels: Sequence[str], rows: float) -> Iterator[str]:
    """Refuse, or yield warnings on, a factor outside C() whose levels are numbers or dates."""
    levels = [level for level in levels if not marks_missing(level)]
    count, as_factor = len(levels), f"write C({backticked(name)}) if it is a factor"
    is_one_a_row = count > 3 and count >= 0.9 * rows
    if count <= _FEW_LEVELS and not is_one_a_row:
        return
    start = f"{name} has {count:,} different"
    amounts = [level for level in levels if _AMOUNT.fullmatch(level)]
    numerals = [level for level in levels if not math.isnan(number(level, "."))]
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
    if len(marked := _numbers_with_signs(levels)) + len(numerals) > max(len(numerals), 0.9 * count):
        yield WarningNote(
            f"{start} values such as {quoted(marked[0])}, and each was taken as a level. Write "
            f"them as plain numbers to make it a number, or {as_factor}."
        )
    if _are_numbers_as_text(levels, numerals):
        start, cure = f"{start} numbers written as text", f"Convert the column, or {as_factor}."
        if not all(map(str.isdigit, levels)):
            raise InputError(f"{start}, such as {levels[0]!r}. {cure}")
        if not (len({*map(len, levels)}) == 1 and len(levels[0]) > 2):  # or else postcodes, say
            yield WarningNote(f"{start}, and each was taken as a level. {cure}")


def _are_numbers_as_text(levels: list[str], numerals: list[str]) -> bool:
    """Tell whether each level is a number, and none of the `numerals` has a code's leading zero."""
    are_codes = any(re.match(r"0\d", level) for level in numerals)
    return not are_codes and all(not math.isnan(number(x, ",")) or x in numerals for x in levels)


def _numbers_with_signs(levels: Sequence[str]) -> list[str]:
    """Return the levels that are negative as in a ledger, or else numbers with a common unit."""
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
    groups = _grouped(sorted(keys.levels), loose_form)
    return sorted(" and ".join(map(quoted, group)) for group in groups if len(group) > 1)


def same_level(spelling: str) -> str:
    """Return a normal form that two spellings share only if they are certainly one level."""
    text = single_spaced(spelling)
    if found := re.fullmatch(r"(-?(?:0|[1-9]\d*))\.00?", text):
        return found[1]
    return text.casefold() if len(text) > SHORT_CODE else text


def loose_form(spelling: str) -> str:
    """Return a coarser normal form than `same_level`, shared by spellings that may be one level."""
    text = single_spaced(spelling).casefold()
    if found := re.fullmatch(r"0*(\d+)(?:\.0*)?", text):
        return found[1]
    return text.rstrip(".") or text


def _alike(spellings: Sequence[str]) -> Iterator[list[str]]:
    """Yield the groups of spellings that are one level, and of levels that may be one."""
    for group in _grouped(spellings, lambda spelling: _without_accents(loose_form(spelling))):
        levels = _grouped(group, same_level) if len(group) > 1 else []
        yield from (same for same in levels if len(same) > 1)
        if len(levels) > 1:
            yield [min(same, key=_untidiness) for same in levels]


def _grouped(texts: Sequence[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict[str, list[str]](list)
    for text in texts:
        groups[key(text)].append(text)
    return [*groups.values()]


def _without_accents(text: str) -> str:
    """Drop the accents of Latin letters, and join words by spaces: Île-de-France, Ile de France."""
    bare = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", text))
    return re.sub("(?<=[a-z])[-_](?=[a-z])", " ", bare)


def _untidiness(spelling: str) -> tuple[bool, bool, int, str]:
    """Return a sort key that puts the tidiest spelling of a level first."""
    is_one_case = spelling.isupper() or spelling.islower()
    return spelling != single_spaced(spelling), is_one_case, len(spelling), spelling
