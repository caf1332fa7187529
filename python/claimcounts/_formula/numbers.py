"""Numeric terms without a penalty: a slope, a natural cubic spline, and an offset."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.design import LARGEST_OFFSET, Block, whole_grid
from .._base.errors import InputError
from .._base.expressions import Node, backticked, bracketed
from .._base.validate import Floats
from .._base.words import WarningNote, flag
from .._reading.dates import ORDERS
from .._reading.names import names_codes
from .codes import YEARS
from .effects import Curve, Effects, PartialEffect, Relativity, Slope, coefficient_text, curve_of
from .schedule import ONE, PolynomialAxis, Schedule
from .term import Names, Saved, Term, TrainingRows
from .values import (
    MISSING,
    Cell,
    Range,
    Variables,
    far_value_warning,
    is_far,
    joined_ranges,
    joined_tables,
    knot_labels,
    quantile_places,
    range_of,
    require_some,
    value_table,
)

FEW_VALUES = 12  # whole numbers with no more distinct values may well be codes
_SAMPLE_ROWS = 2000  # most columns show in so many rows that they have more values
_MAX_DF = 50
_ROWS_AT_ONCE = 8192  # so that the values of all basis functions stay in the cache
_PLOT_POINTS = 201

# A slope is extrapolated without a warning by up to this many widths of the fitted range. So a
# trend over two years prices the third.
SLOPE_EXTRAPOLATION = 1.0


class Number(Term):
    """A linear term: the log rate rises by a coefficient times a column or an expression."""

    function = "I"
    nests = True
    at_base = "every numeric term at 0"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.numbers = (node,)
        self.argument = node  # the expression whose values the basis is made from
        self.codes: set[float] | None = None  # the values, if they look like a factor's codes

    def tally(self, training: TrainingRows) -> Any:
        """Return the values' range, the values if they look like codes, and if any is missing."""
        values = training.variables.numbers(self.argument)
        codes = few_codes(values) if self.argument.kind == "column" else None
        return range_of(values), codes, training.variables.is_missing(self.argument) is not None

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        ranges, codes, have_missing = zip(*tallies, strict=True)
        self.range, self.takes_missing = joined_ranges(ranges), any(have_missing)
        require_some(self.argument, self.range[0] <= self.range[1])
        self.codes = None if None in codes else set().union(*codes)
        if 0 < max(map(abs, self.range)) < np.finfo(float).tiny:  # the slope would overflow
            raise self._scale_error(self.range)

    def _scale_error(self, seen: Range) -> InputError:
        """Return the error for numbers so large or so small that the fit would overflow."""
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
            yield WarningNote(
                f"{self.key} is taken as a number, with one slope, but {why}. "
                f"If they are codes of a factor, write C({backticked(self.key)})."
            )

    def saved(self) -> Saved:
        return super().saved() | ({"missing": {self.key: True}} if self.takes_missing else {})

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.takes_missing = self.key in saved.get("missing", {})

    def basis_names(self) -> list[str]:
        """Return the names of the basis functions, each of which gets a coefficient."""
        return [self.title]

    def basis_functions(self, values: Floats) -> list[Floats]:
        """Return each basis function at the `values`."""
        return [values]

    @property
    def missing_coefficient(self) -> str | None:
        """The coefficient of missing values, if the term has one of its own."""
        return self.names[-1][-1] if self.takes_missing else None

    def column_names(self) -> list[str]:
        """Return the names of `columns_in`."""
        return [*self.basis_names(), *([self.missing_name([]) or ""] if self.takes_missing else [])]

    def columns_in(self, variables: Variables) -> list[Floats]:
        """Return the basis functions, which are 0 in a missing row, and any flag of such rows."""
        values = variables.numbers(self.argument)
        if (gap := variables.is_missing(self.argument, self.takes_missing)) is None:
            flags = [np.zeros(len(values))] if self.takes_missing else []
            return [*self.basis_functions(values), *flags]
        functions = self.basis_functions(np.where(gap, (self.range or (0,))[0], values))
        return [*(np.where(gap, 0, function) for function in functions), gap.astype(float)]

    def names_after(self, earlier: Sequence[Term]) -> Names:
        names: Names = [(name,) for name in self.basis_names()]
        return [*names, (None, self.missing_name(earlier))] if self.takes_missing else names

    def basis(self, variables: Variables) -> list[Block]:
        """Return a block for each basis function. The flag of missing rows is a factor."""
        return [
            Block(self.title, names, values.astype(np.int8))
            if len(names) > 1
            else Block(self.title, names, values=values)
            for names, values in zip(self.names, self.columns_in(variables), strict=True)
        ]

    def basis_axis(self) -> PolynomialAxis:
        """Return the basis functions as the points of an axis."""
        return PolynomialAxis.slope(self.argument, self.range)

    def axis(self) -> PolynomialAxis:
        """Return `columns_in` as an axis of a `Schedule`."""
        return self.basis_axis().with_missing() if self.takes_missing else self.basis_axis()

    def schedule(self) -> Schedule:
        return Schedule([self.axis()], [((i,), names[-1]) for i, names in enumerate(self.names)])

    def table(self, effects: Effects) -> list[Relativity]:
        rows = super().table(effects)
        if self.missing_coefficient:
            rows[-1] = rows[-1]._replace(factor=self.title, level=MISSING)
        return rows

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        values = variables.numbers(self.argument)
        if self.range and (far := is_far(values, *self.range, SLOPE_EXTRAPOLATION)).any():
            yield far_value_warning(variables.records, self.argument, values, far, self.range)

    def multiplier_text(self, coefficients: Mapping[str, float]) -> str:
        if self.coefficients != [self.title]:  # a spline
            return super().multiplier_text(coefficients)
        if not (value := coefficients.get(self.title)):
            return ""
        return self._multiplier(coefficient_text(value, max(map(abs, self.range or (1,)))))

    def _multiplier(self, coefficient: str) -> str:
        """Return exp(coefficient × the number), as text for an equation."""
        is_wrapped = self.argument.kind == "call" and self.argument.value == "I"
        number = self.argument.parts[0] if is_wrapped else self.argument
        return f"exp({coefficient} × {bracketed(number)})"

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        found = self.partial_effects_of(self.title, self.basis_names(), self.range, effects)
        if self.missing_coefficient and found and isinstance(found[0], Slope | Curve):
            return [found[0]._replace(missing=effects.relativity(self.missing_coefficient))]
        return found

    def partial_effects_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[PartialEffect]:
        """Return the partial effect of the coefficients `names`, over the range `seen`.

        They are the term's own, or those of one cell of an interaction.
        """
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

    def _multiplier(self, coefficient: str) -> str:
        base = bracketed(self.argument.parts[0])
        return base if float(coefficient) == 1 else f"{base}^{coefficient}"

    def partial_effects_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[PartialEffect]:
        inner = self.argument.parts[0]
        words = f"per doubling of {inner}", f"Doubling {inner}"
        return [Slope(title, self.columns, *words, *effects.relativity(names[0], math.log(2)))]


class Years(Number):
    """years(x): a date as a number, such as 2024.5."""

    function = YEARS
    keywords = ("order",)
    usage = 'years(x) with a column of dates, or years(x, order="dmy") or "mdy"'
    reads_text = True

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        orders = [Node("text", node.parts[0].value) for node in given]
        is_valid = len(orders) < 2 and all(order.value in ORDERS for order in orders)
        return [Node("format", "order", (order,)) for order in orders] if is_valid else None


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
    """Return the partial effect of a slope, for a step that suits the unit of its number.

    The step is 1 for numbers such as ages and flags, and otherwise the largest power of ten that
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


def few_codes(values: Floats) -> set[float] | None:
    """Return the distinct values if they are whole numbers and few, as a factor's codes are."""
    distinct = np.unique(values[:: 1 + len(values) // _SAMPLE_ROWS])
    if len(distinct) <= FEW_VALUES:
        distinct = np.union1d(distinct, values[~np.isin(values, distinct)])
    distinct = distinct[~np.isnan(distinct)]
    are_codes = len(distinct) <= FEW_VALUES and (distinct == np.floor(distinct)).all()
    return set(distinct.tolist()) if are_codes else None


class Spline(Number):
    """spline(x, df): a natural cubic spline with df + 1 knots, linear beyond the outer ones.

    It is 0 at the first knot, and its coefficients are its values at the others.
    """

    function = "spline"
    parameters = ("x", "df")
    usage = f"spline(x, df), with a whole number from 1 to {_MAX_DF}"
    nests = False
    at_base = "every spline at the lowest value of its variable"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.argument, self.df = node.parts[0], int(node.parts[1].value)
        self.knots: list[float] = []

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        is_df = given and given[0].kind == "number" and given[0].value in range(1, _MAX_DF + 1)
        return given if is_df else None

    def tally(self, training: TrainingRows) -> Any:
        values, weights = (
            training.variables.numbers(self.argument),
            training.variables.records.weights,
        )
        has_missing = training.variables.is_missing(self.argument) is not None
        return value_table(values, [weights], training.is_whole_data), has_missing

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        """Put the knots at evenly spaced quantiles of the rows.

        Where one value has so many rows that two knots would coincide, each value counts once.
        """
        tables, have_missing = zip(*tallies, strict=True)
        (values, weights), self.takes_missing = joined_tables(tables), any(have_missing)
        if len(values) <= self.df:
            raise InputError(
                f"{self.key} needs {self.df + 1} distinct values, "
                f"and {self.argument} has {len(values)}"
            )
        places = quantile_places(weights, self.df + 1)
        if len(set(places)) <= self.df:
            places = np.rint(np.arange(self.df + 1) / self.df * (len(values) - 1)).astype(int)
        self._set_knots(values[places])
        if self._overflows():
            raise self._scale_error((values[0], values[-1]))

    def _overflows(self) -> bool:
        """Return whether the cubics overflow: they hold a gap between knots to the power ±3."""
        with np.errstate(all="ignore"):
            if not np.isfinite(np.diff(self.knots) ** 3).all():
                return True
            try:
                return not np.isfinite(self._splines().c).all()
            except ValueError:  # SciPy's refusal of infinite slopes
                return True

    def saved(self) -> Saved:
        sections = super().saved()
        del sections["ranges"]  # the knots have it
        return sections | {"knots": {self.key: self.knots}}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self._set_knots(saved["knots"][self.key])

    def _set_knots(self, knots: Any) -> None:
        self.knots = list(map(float, knots))
        self.range = self.knots[0], self.knots[-1]

    def basis_names(self) -> list[str]:
        """Return a name for each knot but the first."""
        return [f"{self.title}[{label}]" for label in knot_labels(self.knots)[1:]]

    def _splines(self) -> Any:
        """Return the cardinal basis, as one SciPy spline with a column for each function."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:], bc_type="natural")

    def basis_axis(self) -> PolynomialAxis:
        """Return an axis with the cubics between the knots, and straight lines beyond them."""
        splines, knots = self._splines(), self.knots
        outer = np.zeros((2, 4, self.df))
        outer[:, 0], outer[:, 1] = (splines([knots[0], knots[-1]], order) for order in (0, 1))
        polynomials = np.concatenate([outer[:1], splines.c[::-1].swapaxes(0, 1), outer[1:]])
        labels = knot_labels(knots)[1:]
        return PolynomialAxis(self.argument, labels, knots, polynomials, knots[len(knots) // 2])

    def basis_functions(self, values: Floats) -> list[Floats]:
        """Return, for each knot but the first, the spline that is 1 there and 0 at the rest."""
        splines = self._splines()

        def at(points: Floats) -> Floats:
            inside = np.clip(points, self.knots[0], self.knots[-1])
            basis, beyond = splines(inside), np.flatnonzero(inside != points)
            basis[beyond] += splines(inside[beyond], 1) * (points - inside)[beyond, None]
            return basis.T

        if grid := whole_grid(values, len(values) / 4):  # such as ages: a look-up is faster
            points, places = grid
            return [function.take(places) for function in np.ascontiguousarray(at(points))]
        columns = [np.empty(len(values)) for _ in self.knots[1:]]
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for column, function in zip(columns, at(values[rows]), strict=True):
                column[rows] = function
        return columns

    def partial_effects_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[PartialEffect]:
        if not np.isfinite([effects.coefficients.get(name, 0.0) for name in names]).all():
            return []
        values = np.linspace(*(seen or (self.knots[0], self.knots[-1])), _PLOT_POINTS)
        basis = np.column_stack(self.basis_functions(values))
        return [curve_of(title, self.columns, str(self.argument), values, basis, names, effects)]


class Offset(Term):
    """offset(x): a number that is added to the log rate with a coefficient of 1.

    It is a known part of the rate, such as last year's relativities, and no part of the exposure.
    """

    function = "offset"
    needs_columns = False  # a published function has a constant
    at_base = "every offset at 0"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.argument = node.parts[0]
        self.repeated = ""  # the exposure's name, if the offset is its logarithm

    def tally(self, training: TrainingRows) -> Any:
        """Return the range, and the exposure's name if the offset follows its logarithm."""
        values, records = self.offset(training.variables), training.variables.records
        if records.exposure is None:
            return range_of(values), ""
        rest = values - np.log(records.exposure)
        # The columns may be rounded, or be in different units.
        repeats = np.ptp(rest) <= np.ptp(values) / 100
        return range_of(values), records.roles["exposure"] if repeats else ""

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        ranges, names = zip(*tallies, strict=True)
        self.range = joined_ranges(ranges)
        self.repeated = min(names) if self.range[0] < self.range[1] else ""

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        if self.repeated:
            yield WarningNote(
                f"{self.key} is the logarithm of the exposure, {self.repeated}, which now counts "
                f"twice. Leave the offset out, or pass {flag('exposure', 'none')}."
            )

    def offset(self, variables: Variables) -> Floats:
        try:
            values = np.broadcast_to(variables.numbers(self.argument), variables.records.size)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        if (is_too_large := np.abs(values) > LARGEST_OFFSET).any():
            row = int(is_too_large.argmax())
            name = backticked(self.argument.value) if self.argument.kind == "column" else "x"
            raise InputError(
                f"{variables.records.place(row)}: {self.key} is {values[row]:.7g}, and the limit "
                f"is ±{LARGEST_OFFSET}. An offset is added to the logarithm of the rate; to "
                f"multiply the rate, write offset(log({name}))."
            )
        return values

    def schedule(self) -> Schedule:
        return Schedule([PolynomialAxis.slope(self.argument, self.range)], [((0,), ONE)])

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        # The slope is known, so a narrow fitted range is widened by 1 on each side.
        values = self.offset(variables)
        if self.range:
            low, high = self.range
            if (far := is_far(values, low - 1, high + 1, SLOPE_EXTRAPOLATION)).any():
                yield far_value_warning(variables.records, self.argument, values, far, self.range)

    def multiplier_text(self, coefficients: Mapping[str, float]) -> str:
        is_negated = self.argument.kind == "negative"
        kind, name, parts = self.argument.parts[0] if is_negated else self.argument
        if (kind, name) != ("call", "log"):
            return f"exp({self.argument})"
        return f"(1 / {bracketed(parts[0])})" if is_negated else bracketed(parts[0])
