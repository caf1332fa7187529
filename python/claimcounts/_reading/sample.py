"""The first rows of the data, and what their values suggest about each column."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from operator import mul

import numpy as np

from .._base.validate import Floats
from .._sources.cells import (
    TRUTH,
    Row,
    class_of,
    clean,
    evident_mark,
    is_filled,
    is_number,
    is_total,
    number,
)
from .._sources.header import label
from . import names as vocabulary
from .names import has_word, is_amount


def is_ratio(values: Floats, claims: Floats, exposure: Floats) -> bool:
    """Tell whether values are claims over exposure, perhaps rounded, or per 100, 1,000, ..."""
    known = (exposure > 0) & np.isfinite(values + claims)
    values, rates = values[known], claims[known] / exposure[known]
    if not (rates.any() and values.any()) or np.ptp(rates) == 0:
        return False
    scale = 10 ** np.round(np.log10(values.sum() / rates.sum()))
    return np.allclose(values, scale * rates, rtol=0.02, atol=min(0.051, values.max() / 20))


class Preview:
    """The first rows of data, without totals. The roles of the columns are chosen from them."""

    def __init__(self, names: list[str], rows: Sequence[Row], decimal: str | None) -> None:
        self.names, self._decimal = names, decimal
        self._marks: dict[int, str] = {}
        totals = set(filter(is_total, set().union(*rows)))
        padding = [""] * len(names)
        self.rows = [[*row, *padding] for row in rows if is_filled(row) and totals.isdisjoint(row)]
        self._numbers: dict[int, list[float]] = {}

    def label(self, index: int) -> str:
        """Return a column's name as a message shows it."""
        return label(self.names, index)

    def numbers(self, index: int) -> list[float]:
        """Return a column's numbers, without the cells that are not numbers."""
        if index not in self._numbers:
            read = (self._read(row, index) for row in self.rows)
            self._numbers[index] = [*filter(math.isfinite, read)]
        return self._numbers[index]

    def aligned(self, *indices: int) -> Floats:
        """Return some columns' numbers, from the rows that have them all."""
        table = np.array([[self._read(row, i) for row in self.rows] for i in indices], float)
        return table[:, np.isfinite(table).all(axis=0)]

    def is_numeric(self, index: int) -> bool:
        """Tell whether a column holds mostly numbers, or classes that could be of claims."""
        cells = [row[index] for row in self.rows[:30]]
        if 2 * sum(map(is_number, cells)) <= len(cells):
            return False
        bands = [ends for cell in cells if (ends := class_of(cell)) and ends[0] < ends[1]]
        return 2 * len(bands) <= len(cells) or max(low for low, _ in bands) < 18  # not ages

    def unassigned(self, taken: Collection[int]) -> list[int]:
        """Return the columns of numbers that have no role."""
        return [i for i in range(len(self.names)) if i not in taken and self.is_numeric(i)]

    def is_whole(self, index: int) -> bool:
        """Tell whether nearly all of a column's numbers could be counts."""
        numbers = self.numbers(index)
        return sum(value >= 0 and value.is_integer() for value in numbers) > 0.9 * len(numbers)

    def counts_up(self, index: int) -> bool:
        """Tell whether a column rises by one from row to row."""
        numbers = self.numbers(index)
        return len(numbers) > 1 and all(b - a == 1 for a, b in pairwise(numbers))

    def is_identifier(self, index: int) -> bool:
        """Tell whether a column is a key or a row number, by its name or its values."""
        name, numbers = self.names[index], self.numbers(index)
        if vocabulary.is_identifier(name) or (self.counts_up(index) and len(numbers) > 2):
            return True
        is_numbered = has_word(vocabulary.NUMBERED, name) and len(set(numbers)) == len(numbers) > 0
        return is_numbered and max(numbers) < 2 * min(numbers)

    def is_measure(self, index: int) -> bool:
        """Tell whether a column could be policies or exposures, and is no key, amount or factor."""
        name = self.names[index]
        is_factor = has_word(vocabulary.FACTOR, name) and vocabulary.exposure_rank(name) is None
        is_other = is_factor or is_amount(name) or self.is_identifier(index)
        is_other |= has_word(vocabulary.TERMS_OF_COVER, name)
        return not is_other and min(self.numbers(index), default=-1) >= 0

    def likely_claims(self, taken: Collection[int]) -> list[int]:
        """Return the columns whose names and values suit claims, the likeliest first."""
        names = self.names
        found = [
            i for i, name in enumerate(names) if i not in taken and vocabulary.counts_events(name)
        ]
        found = [i for i in found if self.is_whole(i) and not self.is_serial(i)]
        # "death" may be a date, "claim number" a key, and "Total claims" classes times policies.
        is_vague = [vocabulary.is_flag(name) or has_word(vocabulary.SERIAL, name) for name in names]
        found = [
            i
            for i in found
            if min(self.numbers(i)) <= 2 or not is_vague[i] or self._is_numbered_count(i, taken)
            if not self._is_classes_times_policies(i)
        ]
        return sorted(found, key=lambda i: not vocabulary.is_plain_count(names[i]))

    def _is_numbered_count(self, index: int, taken: Collection[int]) -> bool:
        """Tell whether ClaimNumber is a count: small, and with repeats or beside an exposure."""
        numbers = self.numbers(index)
        has_exposure = any(vocabulary.exposure_rank(self.names[i]) == 0 for i in taken)
        is_like_counts = min(numbers) < 1000 and (has_exposure or len(set(numbers)) < len(numbers))
        return is_like_counts and has_word(vocabulary.SERIAL, self.names[index])

    def is_like_amounts(self, index: int) -> bool:
        """Tell whether a column has zeros and large numbers, and few small ones between them."""
        some = [value for value in self.numbers(index) if value > 0]
        has_zeros = len(some) < len(self.numbers(index))
        return has_zeros and sum(value >= 50 for value in some) > 0.75 * len(some)

    def counts_days(self, index: int) -> bool:
        """Tell whether a column holds days of cover: at most 366, and often a full year."""
        numbers = self.numbers(index)
        return max(numbers, default=0) in (365, 366) and (
            sum(value >= 365 for value in numbers) > max(1, len(numbers) / 10)
        )

    def _is_classes_times_policies(self, index: int) -> bool:
        others = self.unassigned([index]) if 2 < len(self.rows) < 100 else []
        return any(
            self.numbers(index) == [*map(mul, self.numbers(classes), self.numbers(other))]
            for classes in others
            if self.tables(classes, ())
            for other in others
            if max(self.numbers(other)) > 1
        )

    def is_serial(self, index: int) -> bool:
        """Tell whether a column's values are like the serial numbers of claims."""
        numbers = self.numbers(index)
        if len(numbers) < 3 or min(numbers) < 30 or len(set(numbers)) < len(numbers):
            return False
        is_numbered = has_word(vocabulary.SERIAL, self.names[index])
        is_narrow = max(numbers) < 1.02 * min(numbers)
        return self.counts_up(index) or (is_numbered and (is_narrow or min(numbers) > 1e6))

    def likely_exposures(self, taken: Collection[int]) -> list[int]:
        """Return the columns whose names or values suit an exposure, the likeliest first."""
        ranks: dict[int, float] = {}
        for index in self.unassigned(taken):
            name, numbers = self.names[index], self.numbers(index)
            rank = vocabulary.exposure_rank(name)
            if not self.is_measure(index) or 2 * numbers.count(0) > len(numbers):
                continue
            if vocabulary.is_share(name):
                continue
            is_code = self.is_whole(index) and max(numbers) < 10  # a class of mileage, say
            if rank is not None and not (rank and is_code and not has_word("years", name)):
                ranks[index] = rank
            elif (max(numbers) == 1 and not self.is_whole(index)) or self.counts_days(index):
                ranks[index] = 1.5  # parts of a year: behind a name for time, ahead of traffic
        return sorted(ranks, key=ranks.__getitem__)

    def tables(self, claims: int, by: Iterable[int]) -> list[list[Row]]:
        """Return each segment's rows if they are a run of distinct classes, and otherwise []."""
        segments, by = defaultdict[object, list[Row]](list), list(by)
        for row in self.rows:
            if is_number(row[claims]):
                segments[tuple(row[i] for i in by)].append(row)
        tables = []
        for rows in segments.values():
            rows.sort(key=lambda row: self._read(row, claims))
            lows = [self._read(row, claims) for row in rows]
            highs = [
                (class_of(row[claims]) or (0, low))[1] for row, low in zip(rows, lows, strict=True)
            ]
            steps = [low - high for high, low in zip(highs, lows[1:], strict=False)]
            if len(set(lows)) < len(lows):
                return []
            is_run = steps[:2] == [1, 1] or 2 * steps.count(1) >= len(steps) > (lows[0] > 0)
            if lows[0] <= 2 and is_run:
                tables.append(rows)
        return tables if 2 * sum(map(len, tables)) > len(self.rows) else []

    def is_table(self, claims: int, policies: int, by: Iterable[int] = ()) -> bool:
        """Tell whether the rows are classes, with `policies` falling off from one peak."""
        tables = [[self._read(row, policies) for row in rows] for rows in self.tables(claims, by)]
        peak, end = sum(map(max, tables)), sum(table[-1] for table in tables)
        swings = sum(abs(b - a) for table in tables for a, b in pairwise(table))
        return peak >= max(10, 3 * end, swings / 3)

    def is_stacked(self, claims: int, policies: int) -> bool:
        """Tell whether the rows are several tables, one below the other."""
        if max(self.numbers(policies), default=0) < 10 or len(self.rows) < 4:
            return False
        none, one, two = (
            [self._read(row, policies) for row in self.rows if self._read(row, claims) == k]
            for k in range(3)
        )
        if len(one) < 2 or abs(len(none) - len(one)) > len(one) // 10 + (len(self.rows) > 150):
            return False
        others = [i for i in range(len(self.names)) if i not in (claims, policies)]
        return sum(none) > 2 * sum(one) > 4 * sum(two) > 0 or any(
            self.is_table(claims, policies, by) for by in (others, *zip(others))
        )

    def _read(self, row: Row, index: int) -> float:
        """Return a cell's number: a band's lowest count, or the larger of two possible readings."""
        if not isinstance(cell := row[index], str):
            return cell
        if index not in self._marks:
            self._marks[index] = self._decimal or evident_mark(r[index] for r in self.rows) or ".,"
        readings = (number(cell, mark) for mark in self._marks[index])
        if valid := [value for value in readings if not math.isnan(value)]:
            return max(valid)
        ends = class_of(cell)
        return float(ends[0]) if ends else TRUTH.get(clean(cell).lower(), math.nan)
