"""The values of a formula's variables.

This module evaluates variables in given rows, matches levels across spellings, warns of values far
outside the fitted range, and tabulates a number's distinct values so that knots can be placed.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._base.design import MAX_COEFFICIENTS, MAX_LEVELS, Codes, distinct
from .._base.errors import InputError
from .._base.expressions import Node, number_text
from .._base.validate import Flags, Floats, Integers
from .._base.words import WarningNote, Words, flag, quoted, rows
from .._reading import Labels, Records
from .._reading.labels import in_order, same_level
from .codes import PREFIX, YEARS, date_order, decimal_year, format_of, prefix_of

Product = tuple[Node, ...]  # the variables that a term multiplies
Cell = tuple[str, ...]  # one level of each factor of a term
MISSING = "(missing)"  # the level of a missing value. It comes after all others.

OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "clip": np.clip,
    "I": np.asarray,
}
CHUNK = 65_536  # rows at a time, so that temporary arrays stay in the processor's cache


class Cells(NamedTuple):
    """Each row's index into a list of cells. Some of the cells may have no rows."""

    codes: Codes
    cells: list[Cell]


class UnseenLevelError(InputError):
    """The rows marked in `which` have a level, or a combination, that `term` never saw."""

    term: str
    which: Any


class Variables:
    """The values of a formula's variables in the rows of `records`, each computed once.

    A missing value is an error, except in the columns `records.missing_levels`. There it makes a
    number NaN, and gives a factor the level `MISSING`.
    """

    def __init__(self, records: Records) -> None:
        self.records = records
        self._numbers: dict[Node, Floats] = {}
        self._cells: dict[Product, Cells] = {}

    @classmethod
    def given(cls, size: int, values: Mapping[Node, Floats | Cells]) -> Variables:
        """Return rows that come from no data, in which some variables have these values."""
        variables = cls(Records(
            size=size, names=[], roles={}, declines_exposure=True, notes=(), words=Words(),
            separator=None, decimal=".", wanted={}, is_typed=True, first_row=None,
        ))  # fmt: skip
        for node, own in values.items():
            if isinstance(own, Cells):
                variables._cells[node,] = own
            else:
                variables._numbers[node] = own
        return variables

    def has_levels(self, column: Node) -> bool:
        """Return whether a bare column is a factor, which it is if it holds text."""
        values = self.records.column(column.value)
        if isinstance(values, Labels):
            self._cells[column,] = self._as_cells(values, column.value)
        else:
            self._numbers[column] = self._finite(values, column.value)
        return isinstance(values, Labels)

    def numbers(self, node: Node) -> Floats:
        """Return the values of a column or an expression, which are finite unless missing."""
        if node not in self._numbers:
            self._numbers[node] = self._evaluate(node)
        return self._numbers[node]

    def is_missing(self, node: Node, has_price: bool = True) -> Flags | None:
        """Return the rows in which a number is missing, or None if it is in none.

        Unless a missing value `has_price`, such rows are an error.
        """
        if not (self.may_be_missing(node) and (which := np.isnan(self.numbers(node))).any()):
            return None
        if not has_price:
            error = UnseenLevelError(
                f"{self.records.place(int(which.argmax()))}: the fit never saw a missing value of "
                f"{node}. The tariff has no price for {rows(int(which.sum()))}."
            )
            error.term, error.which = str(node), which
            raise error
        return which

    def may_be_missing(self, node: Node) -> bool:
        """Return whether a variable reads a column in which a missing value is a level."""
        return any(name in self.records.missing_levels for name in node.columns())

    def as_stored(self, node: Node) -> Any:
        """Return the values as `numbers` does, but leave a column of integers unconverted."""
        if node.kind == "column" and node.value in self.records.wanted:
            column = self.records.cells[self.records.wanted[node.value]]
            if column.codes is None and column.numbers.dtype.kind in "iu":
                return column.numbers
        return self.numbers(node)

    def levels(self, node: Node) -> Cells:
        """Return a column or an expression as a factor, with a level for each distinct value."""
        return self.cached_cells((node,), lambda: self._levels(node))

    def cached_cells(self, factors: Product, find: Callable[[], Cells]) -> Cells:
        """Return the cells of some factors. `find` computes them the first time."""
        if factors not in self._cells:
            self._cells[factors] = find()
        return self._cells[factors]

    def _evaluate(self, node: Node) -> Any:
        kind, value, parts = node
        if node in self._numbers:
            return self._numbers[node]
        if kind == "number":
            return np.float64(value)
        if kind == "column":
            return self._finite(self.records.numbers(value), value)
        if (kind, value) == ("call", YEARS):
            return self._years(node)
        arguments = list(map(self._evaluate, parts))
        with np.errstate(all="ignore"):
            if kind == "sum":
                values = sum(a if s == "+" else -a for s, a in zip(value, arguments, strict=True))
            else:
                values = OPERATIONS[value or kind](*arguments)
        is_missing: Any = np.False_
        if self.may_be_missing(node):
            is_missing = reduce(np.logical_or, map(np.isnan, arguments))
            values = np.where(is_missing, np.nan, values)  # NaN^0 would be 1
        if not (is_good := np.isfinite(values) | is_missing).all():
            bad = np.broadcast_to(~is_good, self.records.size)
            row = int(bad.argmax())
            causes = [
                f", where {name} is {number_text(self.records.numbers(name)[row])}"
                for name in numeric_columns(node)
            ]
            raise InputError(
                f"{node} is not a finite number in {rows(int(bad.sum()))}; the first is "
                f"{self.records.place(row)}{''.join(causes)}. "
                "clip(x, low, high) keeps a column within bounds."
            )
        return values

    def _finite(self, values: Floats, name: str) -> Floats:
        if name not in self.records.missing_levels:
            self.require_present(np.isnan(values), name)
        return np.ascontiguousarray(values)  # strided and packed logarithms may round apart

    def _years(self, node: Node) -> Floats:
        """Return years(x). Each distinct text is read once."""
        codes, cells = self.levels(column := node.parts[0])
        texts = [text for (text,) in cells]
        order = str(format_of(node) or date_order(node, texts) or "dmy")
        years = np.array([decimal_year(text, order) for text in texts], float)
        is_bad = np.isnan(years) & np.array([text != MISSING for text in texts], bool)
        if (bad := is_bad[codes]).any():
            row = int(bad.argmax())
            raise InputError(
                f"{self.records.place(row)}, column {quoted(column.value)}: {node} needs a date "
                f"such as 2024-01-31, and {quoted(texts[codes[row]])} is not one."
            )
        return years[codes]

    def _as_cells(self, labels: Labels, name: str) -> Cells:
        codes, levels = labels.codes, labels.levels
        if name not in self.records.missing_levels:
            self.require_present(codes < 0, name)
            return Cells(codes, [(level,) for level in levels])
        if (gap := self.records.missing_in(name)) is not None:
            codes = np.where(gap, -1, codes)
        return _renamed(codes, [*levels, MISSING], [each for each in levels if each != MISSING])

    def _levels(self, node: Node) -> Cells:
        if node.kind == "column":
            return self._as_cells(self.records.labels(node.value), node.value)
        if node.kind == ":":
            left, right = map(self.levels, node.parts)
            return crossed(left, right, str(node), MAX_LEVELS)
        if (node.kind, node.value) == ("call", PREFIX):
            codes, cells = self.levels(node.parts[0])
            names = [code if code == MISSING else prefix_of(node, code) for (code,) in cells]
            return _renamed(codes, names, in_order({*names} - {MISSING}))
        values, codes = distinct(self._evaluate(node))
        require_few(len(values), f"C({node})", MAX_LEVELS)
        return Cells(codes, [(MISSING if np.isnan(x) else number_text(x),) for x in values])

    def require_roles(self) -> None:
        """Raise an error if a row lacks its claims, exposure, weight or policy."""
        for name, gap in self.records.missing(with_factors=False):
            self.require_present(gap, name)

    def require_present(self, missing: Any, name: str) -> None:
        """Raise an error if any row is marked as `missing`. A fit has left such rows out."""
        if missing.any():
            raise InputError(
                f"{name} is missing in {rows(int(missing.sum()))}; the first is "
                f"{self.records.place(int(missing.argmax()))}. Fill them in; or, for prices, "
                f"pass {flag('drop_missing')} to leave theirs empty."
            )


def _renamed(codes: Codes, names: Sequence[str], levels: Sequence[str]) -> Cells:
    """Return the cells of rows whose levels are `names[codes]`: the `levels`, and any MISSING."""
    levels = [*levels, MISSING] if MISSING in names else levels
    places = {level: place for place, level in enumerate(levels)}
    return Cells(np.array([places[n] for n in names], np.int32)[codes], [(x,) for x in levels])


def crossed(left: Cells, right: Cells, key: str, most: int = MAX_COEFFICIENTS) -> Cells:
    """Return the cells of two factors together, keeping only the pairs that have rows."""
    width = len(right.cells)
    used, codes = distinct(left.codes.astype(np.int64) * width + right.codes)
    require_few(len(used), key, most)
    cells = [left.cells[pair // width] + right.cells[pair % width] for pair in used.tolist()]
    return Cells(codes.astype(np.int16 if most == MAX_COEFFICIENTS else np.int32), cells)


def numeric_columns(node: Node) -> list[str]:
    """Return the columns that an expression reads as numbers, and not as dates."""
    dates = {call.parts[0].value for call in node.calls(YEARS)}
    return [name for name in dict.fromkeys(node.columns()) if name not in dates]


def key_of(product: Product) -> str:
    """Return a product of variables as text, such as "a:b"."""
    return ":".join(map(str, product))


def require_few(count: int, key: str, most: int = MAX_COEFFICIENTS) -> None:
    """Raise an error if a factor, or an interaction of factors, has more than `most` levels."""
    if count > most:
        raise InputError(
            f"{key} has {count:,} levels, and the limit is {most:,}. Join some levels, or cut "
            f"numbers into bands(x, [cuts]); credible(x) takes up to {MAX_LEVELS:,}. "
            f"A column that names the policies belongs in {flag('policy', 'COLUMN')}."
        )


# A comma before three digits may be either mark, so 1,000 matches only itself.
_NUMBER = re.compile(r"[-+]?(\d+|\d*\.\d+|\d+,(?!\d{3}$)\d+)", re.ASCII)
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$")
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)")


def matches(found: Sequence[str], known: Sequence[str], are_keys: bool = False) -> dict[str, str]:
    """Return the `known` level that each `found` level stands for, where there is one.

    That is the level with the same spelling, or else the only one with the same meaning: a CSV file
    has 007 and TRUE where a frame has 7 and True. If `are_keys`, the case always matters.
    """
    same = set(known).intersection(found)
    matched = {level: level for level in same}
    if len(same) < len(found):
        meanings = [_meaning(level, are_keys) for level in known]
        times = Counter(meanings)
        sole = {m: level for m, level in zip(meanings, known, strict=True) if times[m] == 1}
        others = ((level, _meaning(level, are_keys)) for level in found if level not in same)
        matched |= {level: sole[meaning] for level, meaning in others if meaning in sole}
    return matched


def is_numeral(level: str) -> bool:
    """Return whether a level reads as a number."""
    return isinstance(_meaning(level), Decimal)


def _meaning(level: str, is_key: bool = False) -> Decimal | datetime | str:
    """Return a value that all the spellings of a level share."""
    text = unicodedata.normalize("NFC", level).strip()
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    if text.lower() in ("true", "false"):
        return Decimal(text.lower() == "true")
    if _ZONED.fullmatch(text):  # one instant is spelled differently in each time zone
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    text = _MIDNIGHT.sub("", text)
    return text if is_key else same_level(text)


Range = tuple[float, float]  # the least and the greatest value

# A year given in months is 12 times too long, while a forecast seldom passes ten periods.
_LONG_EXPOSURE = 10

# In widths of the fitted range. The outer bands are open on purpose, and sums insured have long
# tails. So their warning is for a value of another kind, like a year for an age.
FLAT_EXTRAPOLATION = 10.0


def range_of(values: Any) -> Range:
    """Return the least and the greatest value that is not missing, or else (inf, -inf)."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return (low, high) if low <= high else (np.inf, -np.inf)


def require_some(node: Node, is_present: bool) -> None:
    """Raise an error unless a number `is_present` in some row."""
    if not is_present:
        raise InputError(f"{node} is missing in every row; leave it out of the formula")


def joined_ranges(ranges: Iterable[Range]) -> Range:
    """Return the smallest range that covers all the given ones."""
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


def is_far(values: Any, low: Any, high: Any, widths: float) -> Flags:
    """Return which values lie outside [low, high] by more than `widths` × (high - low)."""
    with np.errstate(over="ignore"):
        margin = widths * (high - low)
        return (values < low - margin) | (values > high + margin)


def far_value_warning(
    records: Records, node: Node, values: Any, far: Flags, seen: Range, among: str = ""
) -> WarningNote:
    """Return the warning for rows that are `far` outside the range `seen`, naming the first.

    `among` says in words which of the fitted rows had that range, if not all.
    """
    row = int(far.argmax())
    sources = [name for name in numeric_columns(node) if name != str(node)]
    causes = "".join(f", as {name} is {records.numbers(name)[row]:.7g}" for name in sources)
    return WarningNote(
        f"In {records.place(row)}, {node} is {values[row]:.7g}{causes}. That is far outside the "
        f"fitted rows{among}, where it ran from {seen[0]:.7g} to {seen[1]:.7g}. Check the unit "
        f"and the meaning of such values: the data do not support the price of "
        f"{rows(int(far.sum()))}."
    )


def long_exposures(records: Records, longest: float | None) -> Iterator[WarningNote]:
    """Yield a warning if some exposures are so long that their unit seems to differ."""
    if longest is None or records.exposure is None:
        return
    if (far := records.exposure > _LONG_EXPOSURE * longest).any():
        row, name = int(far.argmax()), records.roles["exposure"]
        if name.isdigit():  # a position, or a year as a column's name
            name = f"`{name}`"
        elif name not in records.names:
            name = f"({name})"
        divisor = 12 if records.exposure[far].max() <= 12 * longest else 365  # months, or days
        yield WarningNote(
            f"In {records.place(row)} the exposure is {records.exposure[row]:,.7g}, and no fitted "
            f"row had more than {longest:,.7g}. That is far outside the fit, in "
            f"{rows(int(far.sum()))}. If the unit differs, convert it, as in "
            f"{flag('exposure', f'{name} / {divisor}')}."
        )


_MAX_VALUES = 100_000  # in the table of one partition
_WEIGHT_TOLERANCE = 1e-12  # relative; rounding in a sum of weights must not move a knot

ValueTable = tuple[Floats, ...]  # the distinct values in order, and then some sums for each


def value_table(
    values: Floats, sizes: Sequence[Floats | None], is_whole_data: bool = True
) -> ValueTable:
    """Return the distinct values, and for each the sums of `sizes`. None counts each row as 1.

    Missing values are left out. A large partition is condensed to evenly spaced ranks, so that its
    table stays small.
    """
    points, places = distinct(values)
    sums = [np.bincount(places, each).astype(float) for each in sizes]
    if len(points) and np.isnan(points[-1]):
        points, sums = points[:-1], [each[:-1] for each in sums]
    if len(points) > _MAX_VALUES and not is_whole_data:
        some = np.linspace(0, len(points) - 1, _MAX_VALUES).astype(int)
        points, sums = points[some], [np.diff(each.cumsum()[some], prepend=0) for each in sums]
    return points, *sums


def joined_tables(tables: Sequence[ValueTable]) -> ValueTable:
    """Return the value table of all the data, from those of its partitions."""
    if len(tables) == 1:
        return tables[0]
    values, *sizes = map(np.concatenate, zip(*tables, strict=True))
    return value_table(values, sizes)


def quantile_places(weights: Floats, count: int) -> Integers:
    """Return the indices of `count` evenly spaced weighted quantiles, from first to last."""
    total = np.cumsum(weights)
    places = np.searchsorted(
        total, np.arange(count) / (count - 1) * total[-1] * (1 - _WEIGHT_TOLERANCE)
    )
    places[-1] = len(weights) - 1
    return places


def knot_labels(knots: Sequence[float]) -> list[str]:
    """Return the knots as text: to six digits if that tells them apart, and else in full."""
    short = [knot if knot % 1 == 0 else float(f"{knot:.6g}") for knot in knots]
    return list(map(number_text, short if len(set(short)) == len(short) else knots))
