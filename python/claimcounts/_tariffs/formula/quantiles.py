"""Tables of a number's distinct values, by which knots are placed wherever the rows lie."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.expressions import number_text
from ..._base.validate import Floats, Integers
from .ranges import range_of

_MOST_VALUES = 100_000  # that one of several batches reports
_FEW_ROWS = 8192  # for which a sort costs next to nothing
_ROUNDING = 1e-12  # of a sum of weights, which must not move a knot to the next value

ValueTable = tuple[Floats, ...]  # the distinct values in order, and then some sums for each


def value_table(values: Floats, sizes: Sequence[Floats | None], is_all: bool = True) -> ValueTable:
    """Add up some `sizes` of the rows by their value. None counts each row as 1.

    Of a large partition, which is not all the rows, only some quantiles are kept.
    """
    distinct, places = whole_grid(values) or np.unique(values, return_inverse=True)
    kept = np.flatnonzero(np.bincount(places))
    sums = [np.bincount(places, each)[kept].astype(float) for each in sizes]
    if len(kept) > _MOST_VALUES and not is_all:
        some = np.linspace(0, len(kept) - 1, _MOST_VALUES).astype(int)
        kept, sums = kept[some], [np.diff(each.cumsum()[some], prepend=0) for each in sums]
    return distinct[kept], *sums


def joined_tables(tables: Sequence[ValueTable]) -> ValueTable:
    """Make one table of those of several batches."""
    if len(tables) == 1:
        return tables[0]
    values, *sizes = map(np.concatenate, zip(*tables, strict=True))
    return value_table(values, sizes)


def quantile_places(weights: Floats, count: int) -> Integers:
    """Give the places of evenly spaced quantiles, from the first value to the last."""
    total = np.cumsum(weights)
    places = np.searchsorted(total, np.arange(count) / (count - 1) * total[-1] * (1 - _ROUNDING))
    places[-1] = len(weights) - 1
    return places


def knot_labels(knots: Sequence[float]) -> list[str]:
    """Spell knots to six digits, if those tell them apart."""
    short = [knot if knot % 1 == 0 else float(f"{knot:.6g}") for knot in knots]
    return list(map(number_text, short if len(set(short)) == len(short) else knots))


def whole_grid(values: Floats) -> tuple[Floats, Any] | None:
    """Give the whole numbers in the values' range and each value's place, if those are fewer."""
    if len(values) < _FEW_ROWS:
        return None
    low, high = range_of(values)
    if high - low > len(values) / 4 or (values != np.floor(values)).any():
        return None
    return low + np.arange(high - low + 1), (values - low).astype(np.intp)
