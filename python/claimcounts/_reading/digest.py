"""Sums by group that stand in for a partition's rows, so that the whole data can be judged.

Rows share a group if they have the same counts and about the same exposure, and are alike in
having a gap or a total's label. A group keeps its size, its mean numbers and the place of its first
row. A column keeps all its distinct texts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.validate import Floats, Integers
from .._sources.cells import is_total
from .._sources.source import Column, Plan, Scan
from .dates import holds_dates
from .labels import as_text

_BINS_AN_OCTAVE = 4  # the checks only ask for a number's rough size, and for exact sums
_LARGEST_CLASS = 100_000  # whole numbers up to here have a group each; larger ones are no counts


def groups_of(scan: Scan, plan: Plan) -> Integers:
    """Give each row its group, numbered in order of first appearance."""
    import pandas as pd  # which a Dask frame brings with it

    has_gap, has_label = np.zeros((2, len(scan.kinds)), bool)
    for column in (scan.columns[index] for index in plan.spelled):
        has_gap |= column.missing()
        if any(map(is_total, column.texts)):
            has_label |= column.spread(map(is_total, column.texts), False)
    groups = 4 * scan.kinds.astype(np.int64) + 2 * has_label + has_gap
    for column in (scan.columns[index] for index in plan.numeric):
        codes, distinct = pd.factorize(_classes(column), use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return pd.factorize(groups)[0]


def _classes(column: Column) -> Any:
    if column.codes is not None:
        return column.missing() if holds_dates(column) else column.codes
    numbers = column.numbers.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        bins = np.floor(_BINS_AN_OCTAVE * np.log2(np.abs(numbers))) + 0.5
    is_whole = numbers == np.floor(numbers)
    # As complex numbers, so that a bin's number is never taken for a count.
    rough = bins + 1j * (np.sign(numbers) * (1 + is_whole))
    return np.where(is_whole & (np.abs(numbers) <= _LARGEST_CLASS), numbers, rough)


def digest(scan: Scan, plan: Plan) -> Scan:
    """Sum a partition's rows by group."""
    groups = groups_of(scan, plan)
    first, sizes = np.unique(groups, return_index=True, return_counts=True)[1:]
    columns = {index: scan.columns[index].select(first) for index in plan.columns}
    for index in plan.numeric:
        if (column := columns[index]).codes is None:
            own = column.numbers.astype(np.float64)
            with np.errstate(invalid="ignore"):
                mean = own + np.bincount(groups, scan.columns[index].numbers - own[groups]) / sizes
            # A whole number stays whole, and an infinite one infinite.
            columns[index] = Column([], None, np.where(own == np.floor(own), own, mean))
    return Scan(columns, scan.kinds[first], sizes.astype(np.float64), first)


def joined(scans: Sequence[Scan], lengths: Sequence[int], wanted: Sequence[int]) -> Scan:
    """Join the digests of partitions of these `lengths`. A column that they lack has zeros."""
    starts = np.cumsum([0, *lengths])
    sizes = np.concatenate([scan.sizes for scan in scans])
    filled = [scan for scan in scans if len(scan.sizes)] or scans[:1]
    columns = {index: Column([], None, np.zeros(len(sizes))) for index in wanted}
    columns |= {i: _stacked([scan.columns[i] for scan in filled]) for i in scans[0].columns}
    positions = [scan.positions + start for scan, start in zip(scans, starts, strict=False)]
    kinds = np.concatenate([scan.kinds for scan in scans])
    return Scan(columns, kinds, sizes, np.concatenate(positions))


def _stacked(parts: list[Column]) -> Column:
    if all(part.codes is None for part in parts):
        return Column([], None, np.concatenate([part.numbers for part in parts]))
    are_numbers = all(part.numbers is not None for part in parts)
    parts = list(map(as_text, parts))
    values: dict[str, Any] = {}
    for part in parts:
        values |= zip(part.texts, part.values or part.texts, strict=True)
    place = {text: code for code, text in enumerate(values)}
    codes = [np.array([*map(place.__getitem__, p.texts), -1])[p.codes] for p in parts]
    # Dask's categories differ between partitions until they are made known.
    is_declared = all(part.is_categorical and part.texts == parts[0].texts for part in parts)
    column = Column([*values], np.concatenate(codes), None, [*values.values()], is_declared)
    return column._replace(numbers=_numbers(column)) if are_numbers else column


def _numbers(column: Column) -> Floats:
    return column.spread((float(text or "nan") for text in column.texts), np.nan)
