"""The values of a formula's variables: in given rows, and the levels and ranges of a fit."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._base.design import MAX_COEFFICIENTS, MAX_LEVELS, Codes, distinct
from .._base.errors import InputError
from .._base.expressions import Node, number_text
from .._base.validate import Flags, Floats, Integers
from .._base.words import WarningNote, flag, rows
from .._reading import Labels, Records
from .._reading.labels import same_level

# The values that a formula's variables take in some rows.

Product = tuple[Node, ...]  # the variables that a term multiplies
Cell = tuple[str, ...]  # one level of each factor of a term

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
CHUNK = 65_536  # rows, whose temporary arrays stay in the cache


class Cells(NamedTuple):
    """Each row's place in a list of cells, some of which may have no rows."""

    codes: Codes
    cells: list[Cell]


class Variables:
    """Evaluates variables in the rows of `records`, each once."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._numbers: dict[Node, Floats] = {}
        self._cells: dict[Product, Cells] = {}

    def has_levels(self, column: Node) -> bool:
        """Tell whether a bare column is a factor, by what it holds."""
        values = self.records.column(column.value)
        if isinstance(values, Labels):
            self._cells[column,] = self._listed(values, column.value)
        else:
            self._numbers[column] = self._finite(values, column.value)
        return isinstance(values, Labels)

    def numbers(self, node: Node) -> Floats:
        """Give the finite values of a column or an expression."""
        if node not in self._numbers:
            self._numbers[node] = self._evaluate(node)
        return self._numbers[node]

    def as_stored(self, node: Node) -> Any:
        """Give the same, but spare a column of integers the conversion to floats."""
        if node.kind == "column":
            column = self.records.cells[self.records.wanted[node.value]]
            if column.codes is None and column.numbers.dtype.kind in "iu":
                return column.numbers
        return self.numbers(node)

    def levels(self, node: Node) -> Cells:
        """Take each distinct value of a column or an expression as a level."""
        return self.once((node,), lambda: self._levels(node))

    def once(self, factors: Product, find: Callable[[], Cells]) -> Cells:
        """Find the cells of some factors, unless that has been done."""
        if factors not in self._cells:
            self._cells[factors] = find()
        return self._cells[factors]

    def _evaluate(self, node: Node) -> Any:
        kind, value, parts = node
        if kind == "number":
            return np.float64(value)
        if kind == "column":
            return self._finite(self.records.numbers(value), value)
        arguments = list(map(self._evaluate, parts))
        with np.errstate(all="ignore"):
            if kind == "sum":
                values = sum(a if s == "+" else -a for s, a in zip(value, arguments, strict=True))
            else:
                values = OPERATIONS[value or kind](*arguments)
        if not np.isfinite(values).all():
            bad = np.broadcast_to(~np.isfinite(values), self.records.size)
            row = int(bad.argmax())
            causes = [
                f", where {name} is {number_text(self.records.numbers(name)[row])}"
                for name in dict.fromkeys(node.columns())
            ]
            raise InputError(
                f"{node} is not a finite number in {rows(int(bad.sum()))}; the first is "
                f"{self.records.place(row)}{''.join(causes)}. "
                "clip(x, low, high) keeps a column within bounds."
            )
        return values

    def _finite(self, values: Floats, name: str) -> Floats:
        self.require_present(np.isnan(values), name)
        return np.ascontiguousarray(values)  # strided and packed logarithms may round apart

    def _listed(self, labels: Labels, name: str) -> Cells:
        self.require_present(labels.codes < 0, name)
        return Cells(labels.codes, [(level,) for level in labels.levels])

    def _levels(self, node: Node) -> Cells:
        if node.kind == "column":
            return self._listed(self.records.labels(node.value), node.value)
        values, codes = distinct(self._evaluate(node))
        require_few(len(values), f"C({node})", MAX_LEVELS)
        return Cells(codes, [(number_text(value),) for value in values])

    def require_present(self, missing: Any, name: str) -> None:
        """Refuse the rows that are marked as missing. A fit has left them out before."""
        if missing.any():
            raise InputError(
                f"{name} is missing in {rows(int(missing.sum()))}; the first is "
                f"{self.records.place(int(missing.argmax()))}. Fill them in; or, for prices, "
                f"pass {flag('drop_missing')} to leave theirs empty."
            )


def key_of(product: Product) -> str:
    """Spell a product of variables."""
    return ":".join(map(str, product))


def require_few(count: int, key: str, most: int = MAX_COEFFICIENTS) -> None:
    """Refuse a factor, or a crossing of factors, that has too many levels."""
    if count > most:
        raise InputError(
            f"{key} has {count:,} levels, and the limit is {most:,}. Join some levels, or cut "
            f"numbers into bands(x, [cuts]); credible(x) takes up to {MAX_LEVELS:,}. "
            f"A column that names the policies belongs in {flag('policy', 'COLUMN')}."
        )


# One level in several spellings: a CSV file has 007 and TRUE where a frame has 7 and True.

# A comma before three digits may be either mark, so 1,000 matches only itself.
_NUMBER = re.compile(r"[-+]?(\d+|\d*\.\d+|\d+,(?!\d{3}$)\d+)", re.ASCII)
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$")
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)")


def matches(found: Sequence[str], known: Sequence[str], are_keys: bool = False) -> dict[str, str]:
    """Map levels to known ones: to the same spelling, or else to the only one of that meaning.

    In keys, unlike in levels, the case always matters.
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
    """Tell whether a level reads as a number."""
    return isinstance(_meaning(level), Decimal)


def _meaning(level: str, is_key: bool = False) -> Decimal | datetime | str:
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


# The values that a fit has seen, and doubts about new rows that lie far outside them.

Range = tuple[float, float]  # the least and the greatest value

# A year given in months is 12 times too long, while a forecast seldom passes ten periods.
_LONG_EXPOSURE = 10

# An outer band or the end of a curve gives one price however far it is followed, and sums insured
# have long tails. So only a value of another kind is doubted, such as a year of birth among ages.
FLAT_REACH = 10.0


def range_of(values: Any) -> Range:
    """Give the ends of some values."""
    return float(values.min()), float(values.max())


def joined(ranges: Iterable[Range]) -> Range:
    """Give the range that covers several."""
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


def is_far(values: Any, low: Any, high: Any, widths: float) -> Flags:
    """Mark the values that lie beyond a range by more than so many of its own widths."""
    with np.errstate(over="ignore"):
        margin = widths * (high - low)
        return (values < low - margin) | (values > high + margin)


def far_value(
    records: Records, node: Node, values: Any, far: Flags, seen: Range, among: str = ""
) -> WarningNote:
    """Name the first of the rows that are `far`. `among` says which fitted rows are meant."""
    row = int(far.argmax())
    sources = [name for name in dict.fromkeys(node.columns()) if name != str(node)]
    causes = "".join(f", as {name} is {records.numbers(name)[row]:.7g}" for name in sources)
    return WarningNote(
        f"In {records.place(row)}, {node} is {values[row]:.7g}{causes}. That is far outside the "
        f"fitted rows{among}, where it ran from {seen[0]:.7g} to {seen[1]:.7g}. Check the unit "
        f"and the meaning of such values: the data do not support the price of "
        f"{rows(int(far.sum()))}."
    )


def long_exposures(records: Records, longest: float | None) -> Iterator[WarningNote]:
    """Doubt exposures that seem to be in another unit than the fit's."""
    if longest is None or records.exposure is None:
        return
    if (far := records.exposure > _LONG_EXPOSURE * longest).any():
        row, name = int(far.argmax()), records.roles["exposure"]
        yield WarningNote(
            f"In {records.place(row)} the exposure is {records.exposure[row]:,.7g}, and no fitted "
            f"row had more than {longest:,.7g}. That is far outside the fit, in "
            f"{rows(int(far.sum()))}. If the unit differs, convert it, as in "
            f"{flag('exposure', f'{name} / 365')}."
        )


# Tables of a number's distinct values, by which knots are placed wherever the rows lie.

_MOST_VALUES = 100_000  # that one of several batches reports
_ROUNDING = 1e-12  # of a sum of weights, which must not move a knot to the next value

ValueTable = tuple[Floats, ...]  # the distinct values in order, and then some sums for each


def value_table(values: Floats, sizes: Sequence[Floats | None], is_all: bool = True) -> ValueTable:
    """Add up some `sizes` of the rows by their value. None counts each row as 1.

    Of a large partition, which is not all the rows, only some quantiles are kept.
    """
    points, places = distinct(values)
    sums = [np.bincount(places, each).astype(float) for each in sizes]
    if len(points) > _MOST_VALUES and not is_all:
        some = np.linspace(0, len(points) - 1, _MOST_VALUES).astype(int)
        points, sums = points[some], [np.diff(each.cumsum()[some], prepend=0) for each in sums]
    return points, *sums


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
