"""What each column holds, the terms that could suit it, and warnings on values that mislead."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base.design import MAX_LEVELS
from ..._base.errors import InputError
from ..._base.expressions import Node, backticked, number_text
from ..._base.validate import Floats
from ..._base.words import WarningNote, rows
from ..._formula.codes import YEARS, date_order, decimal_year
from ..._formula.sample import ReadRows
from ..._formula.smooth import order_of
from ..._formula.values import MISSING, Variables, is_numeral, joined_tables, value_table
from ..._reading.labels import check_factor_levels
from ..._reading.names import has_word, names_codes

FEW_CODES = 30  # whole numbers with no more values are tried as a factor too
ENOUGH_CLAIMS = 20  # for a coefficient that has no penalty
# A tail is thin if it has fewer claims than this, both actual and expected, and under this share of
# them all. It is cut off if it takes up this share of the range.
_THIN_CLAIMS, _THIN_SHARE, _LONG_TAIL = 10, 0.01, 0.25
_NEAR_ZERO = 0.05  # of the range: a slope with rows so near to 0 needs no other origin
_LONGEST_PREFIX = 5  # characters
_UNKNOWN = re.compile(r"-1|-9|-?99+[89]?|-?9{3,}\.9+")  # the usual codes for an unknown number
_FAR_STEPS = 4  # a value is apart from the others by more than so many of their usual steps
_STRAYS = 0.02  # the share of rows that may break the pattern of a leak
ROWS, EXPOSURE, CLAIMS, CLAIM_FREE = range(4)  # the rows of `Column.sums`


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct values, with some sums over the rows of each and of the missing."""

    name: str
    values: Any  # numbers in rising order, or else a list of levels
    sums: Floats
    missing: Floats
    is_ordered: bool = False  # whether the levels have an order
    as_date: str | None = None  # years(x), if the values were dates

    @property
    def spelled(self) -> str:
        """The name, as a formula needs it."""
        return backticked(self.name)

    @property
    def is_text(self) -> bool:
        """Whether the values are levels."""
        return isinstance(self.values, list)

    @property
    def as_factor(self) -> str:
        """The column as a plain factor."""
        return self.spelled if self.is_text else f"C({self.spelled})"

    @cached_property
    def as_number(self) -> str:
        """The column as a number, clipped so that its effect is flat in any long, thin tail."""
        if self.as_date or self.is_text or self._bounds == (self.values[0], self.values[-1]):
            return self.as_date or self.spelled
        return f"clip({self.spelled}, {', '.join(map(number_text, self._bounds))})"

    @property
    def missing_claims(self) -> list[float]:
        """The claims of the rows with a missing value, in a list that is empty if there is none."""
        return [self.missing[CLAIMS]] if self.missing[ROWS] else []

    def candidates(self) -> tuple[list[str], list[str]]:
        """Return the operands to try in smooth(), and those to try in credible()."""
        count = len(self.values)
        if not 1 < count + (self.missing[ROWS] > 0) <= (MAX_LEVELS if self.is_text else math.inf):
            return [], []
        if self.as_date:
            return ([self.as_date], []) if count > 1 else ([], [self.spelled])
        is_whole = not (self.is_text or (self.values % 1).any())
        is_named = names_codes(self.name) or has_word("model$", self.name)
        if self.is_text or (is_whole and is_named and count <= MAX_LEVELS) or count < 3:
            is_ordered = self.is_ordered and count > 2
            return [self.spelled] if is_ordered else [], [*self._prefixes(), self.as_factor]
        return [self.as_number], [self.as_factor] if is_whole and count <= FEW_CODES else []

    def _prefixes(self) -> Iterator[str]:
        """Yield left(x, n) for each n that at least halves the number of a code's levels."""
        codes, width = self.values if self.is_text else list(map(number_text, self.values)), ""
        lengths = [len(code) for code in codes]
        if all(map(str.isdigit, codes)) and min(lengths) < max(lengths):  # they lost leading zeros
            codes, width = [code.zfill(max(lengths)) for code in codes], f", width={max(lengths)}"
        are_names = len({*lengths}) > 1 and np.mean([not re.search(r"\d", c) for c in codes]) > 0.1
        coarser = 1
        for length in range(1, 0 if are_names or len(codes) <= FEW_CODES else _LONGEST_PREFIX + 1):
            if 2 * coarser <= (count := len({code[:length] for code in codes})) <= len(codes) / 2:
                coarser = count
                yield f"left({self.spelled}, {length}{width})"

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The range of the values without their long, thin tails."""
        values, claims, exposure = self.values, self.sums[CLAIMS], self.sums[EXPOSURE]
        sizes = np.array([claims, exposure * claims.sum() / exposure.sum()])
        thin = min(_THIN_CLAIMS, _THIN_SHARE * claims.sum())
        low = values[(sizes.cumsum(axis=1).max(axis=0) >= thin).argmax()]
        high = values[::-1][(sizes[:, ::-1].cumsum(axis=1).max(axis=0) >= thin).argmax()]
        long = _LONG_TAIL * (values[-1] - values[0])
        if low >= high or max(low - values[0], values[-1] - high) < long:
            return values[0], values[-1]
        # The other tail is judged by the range that is left.
        low = low if low - values[0] >= _LONG_TAIL * (high - values[0]) else values[0]
        high = high if values[-1] - high >= _LONG_TAIL * (values[-1] - low) else values[-1]
        return _rounded(low, high - low, math.floor), _rounded(high, high - low, math.ceil)

    def slope(self) -> str | None:
        """Return the linear term, which is 0 at some policy; or None if it would not be safe.

        A slope has no penalty, so it could make a rate 0 where the claims are few.
        """
        if self.is_text or len(self.values) < 2 or self.unknown_codes():
            return None
        claims = self.sums[CLAIMS]
        sides = [claims[1:].sum(), claims[:-1].sum(), *self.missing_claims]
        if min(sides) < ENOUGH_CLAIMS:
            return None
        low, high = self._bounds
        if low - _NEAR_ZERO * (high - low) <= 0 <= high:  # I() says that a few values are no codes
            return f"I({self.as_number})" if 2 < len(claims) <= FEW_CODES else self.as_number
        exposure = self.sums[EXPOSURE].cumsum()
        median = self.values[np.searchsorted(exposure, exposure[-1] / 2)]
        origin = _rounded(median, high - low, round)
        return f"I({self.as_number} {'-' if origin > 0 else '+'} {number_text(abs(origin))})"

    def unknown_codes(self) -> list[WarningNote]:
        """Return a warning for each end value, such as 9999 or -1, that seems to mean unknown."""
        if self.is_text or self.as_date or len(self.values) < 5 or names_codes(self.name):
            return []
        values, counts, found = self.values, self.sums[ROWS], []
        for end, inner in ((0, 1), (-1, -2)):
            is_apart = abs(values[end] - values[inner]) > _FAR_STEPS * np.median(np.diff(values))
            is_odd = (is_apart and counts[end] > counts[inner]) or values[end] < 0 <= values[inner]
            if is_odd and _UNKNOWN.fullmatch(code := number_text(values[end])):
                found.append(WarningNote(
                    f"{self.name} is {code} in {rows(counts[end])}, and its nearest other value is "
                    f"{values[inner]:.6g}. If {code} means unknown, empty those cells: a missing "
                    "value gets a level of its own."
                ))  # fmt: skip
        return found

    def leak(self) -> WarningNote | None:
        """Return a warning if the column has one value just when there are no claims."""
        sums = np.column_stack([self.sums, self.missing])
        free, claimed = sums[CLAIM_FREE], sums[ROWS] - sums[CLAIM_FREE]
        place = int(free.argmax())
        fewer, strays = min(free.sum(), claimed.sum()), free.sum() - free[place]
        # Up to half of the claims may have closed with no payment.
        if fewer < ENOUGH_CLAIMS or strays > _STRAYS * fewer or claimed[place] > claimed.sum() / 2:
            return None
        value = [*self.values, "missing"][place]
        is_exact = not (strays or claimed[place])
        return WarningNote(
            f"{self.name} is {value if isinstance(value, str) else number_text(value)} "
            f"{'exactly' if is_exact else 'mostly'} when the claims are 0, so it seems to be a "
            "result of the claims, which is not known when a policy is priced. It was left out. "
            "If it is a rating factor, add it to the formula."
        )


def _rounded(value: float, span: float, how: Any) -> float:
    """Return a value that is rounded at the second digit of a span."""
    digits = 1 - math.floor(math.log10(span))
    return round(float(how(round(value * 10.0**digits, 6)) / 10.0**digits), digits)


def described(names: Sequence[str], data: ReadRows) -> tuple[list[Column], list[str]]:
    """Return the named columns, and warnings on how their text was taken."""
    parts = [part for part in data.parts.gather(partial(_tables, names)) if part]
    columns, notes = [], list[str]()
    for own in zip(*parts, strict=True):
        column = replace(own[0], missing=np.sum([part.missing for part in own], axis=0))
        if column.is_text:
            totals = defaultdict[str, Any](float)
            for part in own:
                for level, sums in zip(part.values, part.sums.T, strict=True):
                    totals[level] += sums
            column = replace(
                column, values=[*totals], sums=np.reshape([*totals.values()], (-1, 4)).T
            )
            column = _as_dates_or_levels(column, notes)
        else:
            values, *sums = joined_tables([(part.values, *part.sums) for part in own])
            column = replace(column, values=values, sums=np.array(sums))
        columns.append(column)
    return columns, notes


def _tables(names: Sequence[str], variables: Variables) -> list[Column]:
    """Return the columns of one partition."""
    records, found = variables.records, []
    assert records.claims is not None
    weights = np.ones(records.size) if records.weights is None else records.weights
    claims = records.claims
    sizes = [weights, records.weighted_exposure(), weights * claims, weights * (claims == 0)]
    for node in (Node("column", name) for name in names if records.size):
        if variables.has_levels(node):
            codes, cells = variables.levels(node)
            is_missing = np.array([cell == (MISSING,) for cell in cells])[codes]
            places, *sums = value_table(np.where(is_missing, np.nan, codes), sizes)
            values: Any = [cells[int(place)][0] for place in places]
        else:
            is_missing = np.isnan(numbers := variables.numbers(node))
            values, *sums = value_table(numbers, sizes)
        missing = np.array([each[is_missing].sum() for each in sizes])
        is_ordered = isinstance(values, list) and bool(values and order_of(variables, node))
        found.append(Column(node.value, values, np.array(sums), missing, is_ordered))
    return found


def _as_dates_or_levels(column: Column, notes: list[str]) -> Column:
    """Return a column of text as years if it holds dates; else check it as any factor is."""
    levels = column.values
    years = (np.fmax(decimal_year(x, "dmy"), decimal_year(x, "mdy")) for x in levels)
    if all(map(is_numeral, levels)) or any(map(np.isnan, years)):
        notes += check_factor_levels(column.name, levels, column.sums[ROWS].sum())
        return column
    try:
        order = date_order(Node("call", YEARS, (Node("column", column.name),)), levels)
    except InputError as error:
        notes.append(WarningNote(f"No trend was tried in {column.name}: {error}"))
        return column
    numbers = np.array([decimal_year(level, order or "dmy") for level in levels])
    values, *sums = value_table(numbers, [*column.sums])
    as_date = f'years({column.spelled}, order="{order}")' if order else f"years({column.spelled})"
    return Column(column.name, values, np.array(sums), column.missing, as_date=as_date)
