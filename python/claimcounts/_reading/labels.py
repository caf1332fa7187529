"""Columns as codes and levels: a factor's, or the keys that tell policies apart."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.wording import quoted
from .._sources.cells import TRUTH, clean, natural, number
from .._sources.source import Column

_ERRORS = ("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")  # of a spreadsheet
_NO_LEVEL = {"", "NA", "N/A", "<NA>", "NaN", "nan", "NULL", "null", *_ERRORS}
_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_WHOLE_FLOAT = re.compile(r"^(-?(?:0|[1-9][0-9]*))\.00?$")  # as a column with a gap is exported
_ROUNDED = re.compile(r"(?m)^\d[.,]\d+[eE]\+\d\d$")  # as a spreadsheet shows a long number
_EXACT = 2**53  # above this, floating point holds only some of the whole numbers


class Labels(NamedTuple):
    """Text as codes into `levels`; -1 is missing. Nobody writes to the codes."""

    codes: Any
    levels: list[str]
    numeric: bool = False  # every level is a whole number, written plainly


def as_labels(column: Column, is_typed: bool) -> Labels:
    """Code a column by its distinct texts, in their declared or else their natural order."""
    if column.is_categorical and len(set(column.texts)) == len(column.texts):
        return Labels(column.codes, column.texts, _are_whole(column, column.texts))
    column = as_text(column)
    texts = [unicodedata.normalize("NFC", clean(text)) for text in column.texts]
    levels = set(texts) - ({""} if is_typed else _NO_LEVEL)
    if "NA" in texts and levels and all(re.fullmatch("[A-Z]{2}", level) for level in levels):
        levels.add("NA")  # Namibia, or North America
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
    """Give each level the name in `names`. Those with one name are joined, in its order."""
    order = list(dict.fromkeys(names.values()))
    if order == labels.levels:
        return labels
    place = {level: code for code, level in enumerate(order)}
    codes = np.array([*(place[names[level]] for level in labels.levels), -1], np.int32)
    return Labels(codes[labels.codes], order, labels.numeric)


def spaced_once(text: str) -> str:
    """Replace each run of spaces, of whatever kind, by one plain space."""
    return " ".join(text.split())


def as_keys(column: Column, is_typed: bool, name: str) -> Labels:
    """Code a column of very many levels, in order of first appearance.

    Each key's spelling is settled by itself alone, so that every partition settles it alike.
    """
    is_whole = column.codes is None and column.numbers.dtype.kind in "iu"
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
        tidy = {key: _WHOLE_FLOAT.sub(r"\1", spaced_once(key)) for key in labels.levels}
        codes, levels, _ = respelled(labels, tidy)
    first = np.full(len(levels) + 1, len(codes))
    first[codes[::-1]] = np.arange(len(codes))[::-1]  # the last assignment holds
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


def as_text(column: Column) -> Column:
    """Spell the numbers of a column."""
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
    return Column(column.texts + texts, codes, None)


def _are_whole(column: Column, levels: list[str]) -> bool:
    is_text = any(isinstance(value, str) for value in (column.values or [])[:1])
    return bool(levels) and not is_text and all(map(_WHOLE.fullmatch, levels))
