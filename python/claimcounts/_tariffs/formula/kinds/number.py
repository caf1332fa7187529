"""A column of numbers, or an expression, with one slope."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...._base.design import Block
from ...._base.errors import InputError
from ...._base.expressions import Node, backticked, bracketed
from ...._base.validate import Floats
from ...._base.words import Doubt
from ...._reading.names import names_codes
from ..effects import Effects, Portrait, Slope, coefficient_text
from ..ranges import Range, far_value, is_far, joined, range_of
from ..schedule import Blend, Schedule
from ..variables import Cell, Variables
from .term import Batch, Names, Saved, Term

FEW_VALUES = 12  # whole numbers with no more distinct values may well be codes
_GLANCE = 2000  # rows, in which most columns show that they have more

# A slope may be followed beyond its data for as far as the data run. So a trend over two years
# prices the third without a warning.
SLOPE_REACH = 1.0


class Number(Term):
    """The log rate rises by a coefficient times the number."""

    function = "I"
    nests = True
    at_base = "every numeric term at 0"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.numbers = (node,)
        self.argument = node  # the expression whose values the basis is made from
        self.range: Range | None = None  # of those values; the first release saved none
        self.codes: set[float] | None = None  # the values, if they look like a factor's codes

    def tally(self, batch: Batch) -> Any:
        values = batch.variables.numbers(self.argument)
        return range_of(values), few_codes(values) if self.argument.kind == "column" else None

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        ranges, codes = zip(*tallies, strict=True)
        self.range = joined(ranges)
        self.codes = None if None in codes else set().union(*codes)
        if 0 < max(map(abs, self.range)) < np.finfo(float).tiny:  # the slope would overflow
            raise self.out_of_scale(self.range)

    def out_of_scale(self, seen: Range) -> InputError:
        """Word the refusal of numbers so large or so small that the fit would overflow."""
        size = max(map(abs, seen))
        return InputError(
            f"{self.key}: values that reach {size:.3g} are too {'large' if size > 1 else 'small'} "
            "to compute with. Change their unit, or take their logarithm."
        )

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        if self.codes and len(self.codes) <= FEW_VALUES:
            why = f"has only {len(self.codes)} values" if len(self.codes) > 2 else None
        else:
            is_whole = self.range and not (self.range[0] % 1 or self.range[1] % 1)
            is_named = self.argument.kind == "column" and names_codes(self.key)
            why = "its name suggests codes" if is_whole and is_named else None
        # Beside its square, say, a column is meant as a number.
        if why and not any(self.key in other.columns for other in others if other is not self):
            yield Doubt(
                f"{self.key} is taken as a number, with one slope, but {why}. "
                f"If they are codes of a factor, write C({backticked(self.key)})."
            )

    def saved(self) -> Saved:
        return {"ranges": {self.key: self.range}} if self.range else {}

    def restore(self, saved: Saved) -> None:
        self.range = restored_range(saved, self.key)

    def curve_names(self) -> list[str]:
        """Name the functions of the number that each get a coefficient."""
        return [self.title]

    def curves(self, values: Floats) -> list[Floats]:
        """Evaluate those functions."""
        return [values]

    def names_after(self, earlier: Sequence[Term]) -> Names:
        return [(name,) for name in self.curve_names()]

    def basis(self, variables: Variables) -> list[Block]:
        curves = zip(self.names, self.curves(variables.numbers(self.argument)), strict=True)
        return [Block(self.title, names, None, values) for names, values in curves]

    def axis(self) -> Blend:
        """Give the curves as the points of an axis of a `Schedule`."""
        return Blend.slope(self.argument, self.range)

    def schedule(self) -> Schedule:
        return Schedule([self.axis()], [((i,), name) for i, (name,) in enumerate(self.names)])

    def doubts(self, variables: Variables) -> Iterator[Doubt]:
        values = variables.numbers(self.argument)
        if self.range and (far := is_far(values, *self.range, SLOPE_REACH)).any():
            yield far_value(variables.records, self.argument, values, far, self.range)

    def as_factor(self, coefficients: Mapping[str, float]) -> str:
        if self.coefficients != [self.title]:  # a curve
            return super().as_factor(coefficients)
        if not (value := coefficients.get(self.title)):
            return ""
        return self.spelled(coefficient_text(value, max(map(abs, self.range or (1,)))))

    def spelled(self, coefficient: str) -> str:
        """Spell exp(coefficient times the number)."""
        number = (
            self.argument.parts[0]
            if self.argument.value == "I" and self.argument.parts
            else self.argument
        )
        return f"exp({coefficient} × {bracketed(number)})"

    def portraits(self, effects: Effects) -> list[Portrait]:
        return self.portraits_of(self.title, self.coefficients, self.range, effects)

    def portraits_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[Portrait]:
        """Picture one coefficient for each curve: the term's own, or those of one level."""
        return [slope(names[0], self.columns, seen, effects)]


class Root(Number):
    """sqrt(x)."""

    function = "sqrt"


class Exponential(Number):
    """exp(x)."""

    function = "exp"


class Logarithm(Number):
    """log(x), whose coefficient is the power of x in the rate."""

    function = "log"

    def spelled(self, coefficient: str) -> str:
        base = bracketed(self.argument.parts[0])
        return base if float(coefficient) == 1 else f"{base}^{coefficient}"

    def portraits_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[Portrait]:
        inner = self.argument.parts[0]
        words = f"per doubling of {inner}", f"Doubling {inner}"
        return [Slope(title, self.columns, *words, *effects.relativity(names[0], math.log(2)))]


class Clipped(Number):
    """clip(x, low, high)."""

    function = "clip"
    parameters = ("x", "low", "high")
    usage = "clip(x, low, high), with two numbers in rising order"

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        are_numbers = [node.kind for node in given] == ["number", "number"]
        return given if are_numbers and given[0].value < given[1].value else None


def slope(name: str, columns: Sequence[str], seen: Range | None, effects: Effects) -> Slope:
    """Picture a coefficient at a step that suits the unit of its number.

    That is one unit for numbers such as ages and flags, and else the largest power of ten that
    goes twice into the range. Where no range is known, it is judged from the coefficient.
    """
    if seen:
        width = seen[1] - seen[0]
    else:
        size = np.fmax(abs(effects.coefficients.get(name, 0)), effects.stderr.get(name, 0))
        width = 1 / size if 0 < size < 1 else 1
    is_plain = 1 <= width < 100 or not 0 < width < math.inf
    step = 1.0 if is_plain else 10.0 ** math.floor(math.log10(width) - math.log10(2) + 1e-9)
    size = "unit" if step == 1 else f"{step:,.12g}"
    words = f"per {size}", f"Each {size} more of {name}"
    if seen == (0, 1):  # most often a flag, which has no "unit more"
        words = "from 0 to 1", f"Going from {name} 0 to 1"
    return Slope(name, columns, *words, *effects.relativity(name, step))


def restored_range(saved: Saved, key: str) -> Range | None:
    """Read a term's range, if the file has it."""
    ends = saved.get("ranges", {}).get(key)
    return None if ends is None else (float(ends[0]), float(ends[1]))


def few_codes(values: Floats) -> set[float] | None:
    """Return the distinct values if they are whole numbers and few, as a factor's codes are."""
    distinct = np.unique(values[:: 1 + len(values) // _GLANCE])
    if len(distinct) <= FEW_VALUES:
        distinct = np.union1d(distinct, values[~np.isin(values, distinct)])
    distinct = distinct[~np.isnan(distinct)]
    are_codes = len(distinct) <= FEW_VALUES and (distinct == np.floor(distinct)).all()
    return set(distinct.tolist()) if are_codes else None
