"""Penalised splines, smooth(x) and smooth(x, y): their penalties, their axes and their terms.

The coefficients b are the log relativities at the points of a grid, and a row's effect is
interpolated linearly between them. Each penalty is written in mixed-model form,

    b = Z u,        u[i] ~ N(0, sum over j of s[j] D[j, i]), independently.

Z is the *penalty basis*, in which all the term's penalties are diagonal. Row j of D is a *variance
component*: the inverse eigenvalues of one penalty, with 0 in its null space. The fit estimates each
s[j] by REML, and 1 / s[j] is the smoothing parameter. The columns of Z that have a variance average
0 over the exposure, which identifies the term beside the intercept.

The penalties are on differences (Eilers and Marx, "Flexible smoothing with B-splines and
penalties"), in the natural parameterisation (Wood, "Generalized Additive Models").
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Block, Codes, Design, Ordering, Penalty, whole_grid
from .._base.errors import InputError
from .._base.expressions import Node, backticked
from .._base.validate import Flags, Floats
from .._base.words import WarningNote, listed
from .._reading.labels import marks_missing
from .codes import PREFIX, ordered_codes
from .effects import Curve, Effects, HeatMap, LevelEffects, PartialEffect, Relativity, columns_of
from .factors import RandomEffect
from .numbers import SLOPE_EXTRAPOLATION
from .schedule import CategoricalAxis, PolynomialAxis, Schedule
from .term import Names, Saved, Term, TrainingRows
from .values import (
    MISSING,
    Cell,
    Cells,
    Variables,
    far_value_warning,
    is_far,
    is_numeral,
    joined_tables,
    knot_labels,
    numeric_columns,
    quantile_places,
    require_some,
    value_table,
)

LINEAR_COMPONENT = 0  # the index of the straight line among a spline's variance components
TENSOR_KNOTS = 12  # along each number of a two-way smooth
_SPLINE_KNOTS = 60  # enough for one at almost every age
_MIN_KNOTS = 4  # along a number, beside a factor of many levels
_MAX_TENSOR_CELLS = 2_000  # the work of a fit grows as their cube
_EVEN_SHARE = 0.2  # of the knots are spaced evenly over the range, so that a thin tail has some
_COMMON = 0.03  # the share of the exposure from which one value is a class of its own
_EIGENVALUE_FLOOR = 1e-12  # relative to the largest: a smaller eigenvalue is rounding error
# A monotone spline keeps this much variance in its linear component. With none, the other basis
# functions could be monotone only by being flat.
_MIN_LINEAR_VARIANCE = 0.01
# The level of missing values beside a spline has at least this variance. It is then as good as
# unpenalised, and yet has a finite relativity if it has no claims.
_MIN_MISSING_VARIANCE = 1.0
_MAX_ORDERED = 200  # levels; more are hardly ranks
_MOST_CURVES, _CURVE_POINTS = 6, 100  # in the picture of a two-way smooth
_SIGNS = {"increasing": 1, "decreasing": -1}


def spline_penalty(knots: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the penalty basis and the variance components of a spline of one number.

    There are three components: a straight line, a second-order random walk (a penalty on second
    differences), and a first-order random walk (a penalty on first differences). Neither order
    suits every effect, so each has its own smoothing parameter. A walk takes one step per knot,
    which lets the spline turn faster where the data are dense. `shares` are the knots' shares of
    the exposure.
    """
    gaps = np.diff(knots)
    # This matrix turns first differences into changes of slope, scaled by the gaps on both sides.
    second = np.diff(np.diag(1 / gaps), axis=0) * (np.sqrt(gaps[1:]) * np.sqrt(gaps[:-1]))[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(second.T @ second)
    basis = np.vstack([np.zeros(len(gaps)), eigenvectors.cumsum(axis=0)])
    is_linear = np.arange(len(gaps)) == 0  # the null space of the second differences
    floor = _EIGENVALUE_FLOOR * (eigenvalues[-1] or 1)
    second_order = np.where(is_linear, 0, 1 / np.maximum(eigenvalues, floor))
    first_order = np.ones(len(gaps))
    return _scaled(basis - shares @ basis, [is_linear, second_order, first_order], shares)


def tensor_penalty(
    axes: Sequence[SmoothAxis], main_effects: Sequence[bool]
) -> tuple[Floats, Floats]:
    """Return the penalty basis and the variance components of a two-way smooth.

    The basis is the tensor product of a cosine basis along each axis. One component penalises
    first differences across both axes at once, and one second differences. An axis that is marked
    in `main_effects` gets a component of its own. Without those, the smooth averages 0 along every
    row and column: it is a pure interaction, like mgcv's ti().
    """
    bases, eigenvalues = zip(*map(_cosine_basis, axes), strict=True)
    first, second = (each.ravel() for each in np.meshgrid(*eigenvalues, indexing="ij"))
    joint = _pseudo_inverse(first * second)
    components = [joint, joint**2] if any(axis.has_order for axis in axes) else [joint]
    for own, other, is_wanted in zip((first, second), (second, first), main_effects, strict=True):
        if is_wanted:
            components.append(_pseudo_inverse(own) * (other == 0))
    return _scaled(np.kron(*bases), components, np.outer(*(axis.shares for axis in axes)).ravel())


def _pseudo_inverse(eigenvalues: Floats) -> Floats:
    return np.divide(1, eigenvalues, out=np.zeros(len(eigenvalues)), where=eigenvalues > 0)


def _cosine_basis(axis: SmoothAxis) -> tuple[Floats, Floats]:
    """Return the eigenvectors and eigenvalues of the first-difference penalty along one axis.

    The constant comes first, and the others are centred. The levels of a factor have no order, so
    every contrast among them gets the same eigenvalue, 1. A missing number has no place in the
    order: it gets a contrast of its own, with the eigenvalue of the smoothest cosine.
    """
    count = len(axis.points)
    shares = axis.shares[:count]
    angles = np.pi * np.arange(count) / count
    basis = np.cos(np.outer(np.arange(count) + 0.5, angles))
    if count < len(axis.shares):
        basis[:, 1:] -= shares @ basis[:, 1:] / shares.sum()
        basis, angles = _bordered(basis), np.append(angles, np.pi / count)
        basis[-1, 0] = 1
    basis[:, 1:] -= axis.shares @ basis[:, 1:]
    return basis, 2 - 2 * np.cos(angles) if axis.has_order else np.sign(angles)


def _bordered(matrix: Floats) -> Floats:
    """Return a matrix with one more row and column, which are 0 but for a 1 where they meet."""
    larger = np.pad(matrix, (0, 1))
    larger[-1, -1] = 1
    return larger


def _scaled(basis: Floats, components: Sequence[Floats], shares: Floats) -> tuple[Floats, Floats]:
    """Return the basis scaled to a maximum of 1, and components that each have a variance of 1.

    That variance is the smooth's own, averaged over the exposure. A basis function that no
    component uses becomes 0, and columns of 0 are added to make the basis square.
    """
    points, functions = basis.shape
    variances = np.array([each for each in components if each.any()], float).reshape(-1, functions)
    variances /= (variances @ (shares @ basis**2))[:, None]
    largest = np.abs(basis).max(axis=0)
    padding = ((0, 0), (0, points - functions))
    basis = basis / largest * variances.any(axis=0)
    return np.pad(basis, padding), np.pad(variances * largest**2, padding)


class PointWeights(NamedTuple):
    """For each row, one point of an axis and the row's weight there. None stands for 1."""

    places: Codes
    weights: Floats | None


class Knots:
    """The axis of a number. A function is linear between its knots, and flat beyond them.

    If the axis `takes_missing`, its `labels` and `shares` have one more entry than its `points`.
    """

    has_order = True

    def __init__(self, argument: Node) -> None:
        self.argument = argument
        self.points: Any = np.zeros(0)
        self.shares = np.zeros(0)  # of the fitted exposure, at each point

    @property
    def takes_missing(self) -> bool:
        """Whether the fit saw missing values."""
        return len(self.shares) > len(self.points)

    def tally(self, training: TrainingRows) -> Any:
        """Return the distinct values, with the exposure of each and of the missing."""
        exposure = training.variables.records.weighted_exposure()
        values = training.variables.numbers(self.argument)
        gap = training.variables.is_missing(self.argument)
        missing = 0.0 if gap is None else exposure[gap].sum()
        return value_table(values, [exposure], training.is_whole_data), missing

    def learn(self, tallies: Sequence[Any], most: int) -> None:
        """Take every distinct value as a knot if there are few, or else up to `most` quantiles.

        A value counts as the square root of its exposure, so that a very common one takes few
        knots from the rest.
        """
        tables, missing = zip(*tallies, strict=True)
        values, exposure = joined_tables(tables)
        require_some(self.argument, len(values) > 0)
        self.points = values
        if len(values) > most:
            mass, gaps = np.sqrt(exposure), np.diff(values, prepend=values[0])
            mass = (1 - _EVEN_SHARE) * mass / mass.sum() + _EVEN_SHARE * gaps / gaps.sum()
            places = quantile_places(mass, most)
            # The rate often jumps between two common lowest values, such as the ages 0 and 1.
            # A two-way smooth has too few knots to be sure of one there.
            if _MIN_KNOTS < most <= TENSOR_KNOTS and exposure[:2].min() > _COMMON * exposure.sum():
                places[np.argmax(places > 0)] = 1
            self.points = values[np.unique(places)]
        sums = np.append(self.weights_at(values, exposure), [sum(missing)] if any(missing) else [])
        self.shares = sums / (exposure.sum() + sum(missing))

    @property
    def labels(self) -> list[str]:
        """The knots, as text."""
        return [*knot_labels(self.points.tolist()), *([MISSING] if self.takes_missing else [])]

    def neighbours(self, variables: Variables) -> list[PointWeights]:
        """Return the knot on each side of each row's value, with its interpolation weight."""
        values, gap = self._filled(variables)
        sides = self._around(values)
        if gap is not None:
            sides[0].places[gap] = len(self.points)
        return sides

    def nearest(self, variables: Variables) -> Codes:
        """Return the index of the knot that is nearest to each row's value."""
        values, gap = self._filled(variables)
        places = np.rint(self._positions(values))
        return places if gap is None else np.where(gap, len(self.points), places)

    def _filled(self, variables: Variables) -> tuple[Floats, Flags | None]:
        """Return the values, with the first knot for a missing one, and a mask of those."""
        values = variables.numbers(self.argument)
        gap = variables.is_missing(self.argument, self.takes_missing)
        return values if gap is None else np.where(gap, self.points[0], values), gap

    def _positions(self, values: Floats) -> Floats:
        """Return each value's fractional index: 2.5 is halfway from knot 2 to knot 3."""
        counts = np.arange(len(self.points))
        if grid := whole_grid(values, len(values) / 4):  # such as ages: a look-up is faster
            return np.interp(grid[0], self.points, counts).take(grid[1])
        return np.interp(values, self.points, counts)

    def _around(self, values: Floats) -> list[PointWeights]:
        position = self._positions(values)
        below = np.minimum(position.astype(np.int16), max(len(self.points) - 2, 0))
        position -= below
        return [PointWeights(below, 1 - position), PointWeights(below + 1, position)][
            : len(self.points)
        ]

    def schedule_axis(self) -> PolynomialAxis:
        """Return the linear interpolation as an axis of a `Schedule`."""
        labels = self.labels[: len(self.points)]
        axis = PolynomialAxis.piecewise_linear(self.argument, labels, self.points)
        return axis.with_missing() if self.takes_missing else axis

    def weights_at(self, values: Floats, sizes: Any = 1.0) -> Floats:
        """Return each knot's total, when each value's size is split between its two knots."""
        count, sides = len(self.points), self._around(values)
        return np.sum([np.bincount(s.places, s.weights * sizes, count) for s in sides], axis=0)

    def differences(self, points: Floats) -> Floats:
        """Return the matrix that turns the axis's coefficients into the rises between `points`."""
        rises = np.diff([self.weights_at(np.array([point])) for point in points], axis=0)
        return np.pad(rises, ((0, 0), (0, int(self.takes_missing))))

    def saved(self) -> dict[str, Any]:
        """Return the knots and their shares of the exposure, for a saved tariff."""
        return {"knots": self.points, "shares": self.shares}

    def restore(self, saved: dict[str, Any]) -> None:
        """Read back what `saved` returned."""
        self.points, self.shares = np.array(saved["knots"], float), np.array(saved["shares"], float)


class Levels:
    """The axis of a factor. An unseen level gets the index just past the last."""

    has_order = False

    def __init__(self, argument: Node) -> None:
        self.argument = argument
        self.factor = RandomEffect(Node("call", "C", (argument,)))
        self.factor.cells = []
        self.order: Sequence[str] = ()  # in which to put the levels, if not in the column's own
        self.shares = np.zeros(0)

    def tally(self, training: TrainingRows) -> Any:
        """Return the factor's own tally, and the exposure of each level that has rows."""
        codes, cells = self.factor.cells_in(training.variables)
        sums = np.bincount(codes, training.variables.records.weighted_exposure())
        return self.factor.tally(training), {cells[i]: float(sums[i]) for i in np.flatnonzero(sums)}

    def learn(self, tallies: Sequence[Any], most: int) -> None:
        """Take every level as a point. `most` limits only the knots of a number."""
        exposure = Counter[Cell]()
        for _, sums in tallies:
            exposure.update(sums)
        self.factor.learn([own for own, _ in tallies], exposure)
        if self.order:
            self.factor.cells = [(x,) for x in (*self.order, MISSING) if (x,) in exposure]
        self.shares = np.array([exposure[cell] for cell in self.factor.cells]) / exposure.total()

    @property
    def labels(self) -> list[str]:
        """The levels."""
        return self.factor.levels()[0]

    points = labels

    @property
    def takes_missing(self) -> bool:
        """Whether the fit saw missing values."""
        return self.factor.takes_missing

    def differences(self, levels: Sequence[str]) -> Floats:
        """Return the matrix that turns the axis's coefficients into the rises between `levels`."""
        return np.diff(np.equal.outer(np.array(levels, object), self.labels).astype(float), axis=0)

    def neighbours(self, variables: Variables) -> list[PointWeights]:
        """Return each row's level, with the weight 1."""
        return [PointWeights(self.nearest(variables), None)]

    def nearest(self, variables: Variables) -> Codes:
        """Return the index of each row's level."""
        return self.factor.codes(variables)

    def schedule_axis(self) -> CategoricalAxis:
        """Return the levels as an axis of a `Schedule`."""
        return self.factor.axis()

    def saved(self) -> dict[str, Any]:
        """Return the levels and their shares of the exposure, for a saved tariff."""
        return {"levels": self.labels, "shares": self.shares}

    def restore(self, saved: dict[str, Any]) -> None:
        """Read back what `saved` returned."""
        self.factor.cells = [(str(level),) for level in saved["levels"]]
        self.factor.takes_missing = self.labels[-1] == MISSING
        self.shares = np.array(saved["shares"], float)


SmoothAxis = Knots | Levels


def axis_of(operand: Node, has_levels: bool) -> SmoothAxis:
    """Return the axis for an operand of smooth(), before it has learned its points."""
    return Levels(_unwrapped(operand)) if has_levels else Knots(operand)


def has_levels(variables: Variables, operand: Node) -> bool:
    """Return whether an operand is a factor: a column of text, C(x) or left(x, n)."""
    return variables.has_levels(operand) if operand.kind == "column" else _is_factor(operand)


def _is_factor(node: Node) -> bool:
    return node.kind == "call" and node.value in ("C", PREFIX)


def order_of(variables: Variables, operand: Node) -> list[str] | None:
    """Return the levels of a column in order, if it is an ordered categorical or ordered codes."""
    if operand.kind != "column" or not variables.has_levels(operand):
        return None
    levels = [level for (level,) in variables.levels(operand).cells if level != MISSING]
    if len(levels) > _MAX_ORDERED or all(is_numeral(x) or marks_missing(x) for x in levels):
        return None
    column = variables.records.cells[variables.records.wanted[operand.value]]
    return levels if column.is_ordered else ordered_codes(levels)


def _unwrapped(node: Node, function: str = "C") -> Node:
    """Return the x of C(x), or of another `function`; return any other variable as it is."""
    return node.parts[0] if node.kind == "call" and node.value == function else node


class Smooth(Term):
    """The base class of smooth(x) and smooth(x, y), with a coefficient at each grid point."""

    function = "smooth"
    parameters = ("x", "y")
    operands = 2
    keywords = ("shape",)
    takes_factors = True
    takes_prefixes = True
    usage = 'smooth(x), smooth(x, shape="increasing") or "decreasing", or smooth(x, y)'
    at_base = "every smooth term at its average"
    has_cell_totals = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.arguments = [part for part in node.parts if part.kind != "keyword"]
        self.shape = next((p.parts[0].value for p in node.parts if p.kind == "keyword"), None)
        self.axes: list[SmoothAxis] = []

    @classmethod
    def of(cls, node: Node) -> Term:
        is_one_way = sum(part.kind != "keyword" for part in node.parts) == 1
        return PenalisedSpline(node) if is_one_way else TwoWaySmooth(node)

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        if not given:
            return given
        shape = given[0].parts[0]
        if len(given) > 1 or shape.kind not in ("text", "column") or shape.value not in _SIGNS:
            return None
        return [Node("keyword", "shape", (Node("text", shape.value),))]

    @property
    def numeric_columns(self) -> list[str]:
        return [name for axis in self._numeric_axes() for name in numeric_columns(axis.argument)]

    @property
    def required_columns(self) -> list[str]:
        complete = (axis for axis in self.axes if not axis.takes_missing)
        return [name for axis in complete for name in axis.argument.columns()]

    def _numeric_axes(self) -> list[Knots]:
        return [axis for axis in self.axes if isinstance(axis, Knots)]

    def levels_by_variable(self) -> Iterable[tuple[Node, list[str]]]:
        return [(axis.argument, axis.labels) for axis in self.axes if isinstance(axis, Levels)]

    def _axes(self, have_levels: Sequence[bool]) -> list[SmoothAxis]:
        return list(map(axis_of, self.arguments, have_levels))

    def tally(self, training: TrainingRows) -> Any:
        """Return which operands are factors, and the tally of each axis."""
        have_levels = [has_levels(training.variables, node) for node in self.arguments]
        return have_levels, [axis.tally(training) for axis in self._axes(have_levels)]

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        have_levels, by_partition = zip(*tallies, strict=True)
        self.axes = self._axes(have_levels[0])
        self._learn_axes(by_partition)

    def _learn_axes(self, by_partition: Sequence[Any]) -> None:
        by_axis = dict(zip(self.axes, zip(*by_partition, strict=True), strict=True))
        for axis in sorted(self.axes, key=attrgetter("has_order")):  # the levels limit the knots
            axis.learn(by_axis[axis], self._max_knots())
        for axis in self.axes:
            if len(axis.points) < 2:
                raise InputError(
                    f"{self.key} needs at least two values of {axis.argument}, which is "
                    f"{axis.labels[0]} in every row"
                )

    def _max_knots(self) -> int:
        raise NotImplementedError

    def saved(self) -> Saved:
        return {"axes": {self.key: [axis.saved() for axis in self.axes]}}

    def restore(self, saved: Saved) -> None:
        entries = saved["axes"][self.key]
        self.axes = self._axes(["levels" in entry for entry in entries])
        for axis, entry in zip(self.axes, entries, strict=True):
            axis.restore(entry)

    def _grid(self) -> list[Cell]:
        return list(product(*(axis.labels for axis in self.axes)))

    def names_after(self, earlier: Sequence[Term]) -> Names:
        return [tuple(f"{self.title}[{':'.join(point)}]" for point in self._grid())]

    def basis(self, variables: Variables) -> list[Block]:
        """Return a block for each corner of the grid's cell that holds a row."""
        sizes = [len(axis.shares) for axis in self.axes]
        columns, blocks = (*self.names[0], None), []
        for neighbours in product(*(axis.neighbours(variables) for axis in self.axes)):
            codes, is_new = np.zeros(variables.records.size, np.int16), np.False_
            for neighbour, size in zip(neighbours, sizes, strict=True):
                codes, is_new = codes * size + neighbour.places, is_new | (neighbour.places == size)
            codes[is_new] = len(columns) - 1
            weights = [
                neighbour.weights for neighbour in neighbours if neighbour.weights is not None
            ]
            values = reduce(np.multiply, weights) if weights else None
            blocks.append(Block(self.title, columns, codes, values))
        return blocks

    def schedule(self) -> Schedule:
        points = product(*(range(len(axis.shares)) for axis in self.axes))
        entries = list(zip(points, self.names[0], strict=True))
        return Schedule([axis.schedule_axis() for axis in self.axes], entries)

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        for axis in self._numeric_axes():
            values, seen = variables.numbers(axis.argument), (axis.points[0], axis.points[-1])
            if (far := is_far(values, *seen, SLOPE_EXTRAPOLATION)).any():
                yield far_value_warning(variables.records, axis.argument, values, far, seen)
        for each in self.axes:
            if isinstance(each, Levels):
                yield from each.factor.pricing_warnings(variables)

    def table(self, effects: Effects) -> list[Relativity]:
        """Return a row for each grid point. Exposure is split among the points around it."""
        return effects.rows_of_cells(self.title, self._grid(), self.names[0])


class PenalisedSpline(Smooth):
    """smooth(x): a penalised spline of one number, which may be constrained to be monotone.

    Of ordered codes it is a spline of their ranks, with a knot at each.
    """

    spans_main_effect = True

    def tally(self, training: TrainingRows) -> Any:
        """Return the order of the levels, or None for a number, and the tally of the axis."""
        (argument,) = self.arguments
        if order := order_of(training.variables, argument):
            return order, [Levels(argument).tally(training)]
        try:
            if _is_factor(argument):
                raise InputError(f"{argument} is a factor")
            training.variables.numbers(argument)
        except InputError as error:
            advice = f" For a factor, write credible({backticked(str(_unwrapped(argument)))})."
            is_plain = _unwrapped(argument).kind == "column"
            cause = f"{self.key} needs numbers, or codes in order: {str(error).rstrip('.')}."
            raise InputError(cause + advice if is_plain else cause) from None
        return None, [Knots(argument).tally(training)]

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        (order, *others), by_partition = zip(*tallies, strict=True)
        if any(other != order for other in others):
            raise InputError(f"{self.key}: the levels differ in their order between partitions")
        (axis,) = self.axes = self._axes([order is not None])
        if isinstance(axis, Levels):
            axis.order = order
        self._learn_axes(by_partition)
        if len(self._steps()) < 2:
            raise InputError(f"{self.key} needs at least two values that are not missing")

    def _steps(self) -> Any:
        """Return the knots or the ordered levels, without the level of missing values."""
        (axis,) = self.axes
        return axis.points[: len(axis.shares) - axis.takes_missing]

    def _max_knots(self) -> int:
        return _SPLINE_KNOTS

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        if (count := len(self._steps())) < _MIN_KNOTS:
            yield f"{self.key} has only {count} knots, as there are no more distinct values."
        for term in others if self.shape else ():
            if term is not self and self._may_be_undone_by(term):
                yield WarningNote(
                    f"The rate need not be {self.shape} in {listed(self.columns)}, because "
                    f"{term.key} depends on that too. Beside {self.key}, only a two-way smooth of "
                    f"{self.arguments[0]} itself keeps the monotone constraint."
                )

    def _may_be_undone_by(self, term: Term) -> bool:
        """Return whether a term varies with this spline's columns, and escapes its `orderings`."""
        operands = list(term.arguments if isinstance(term, Smooth) else term.nodes)
        if isinstance(term, TwoWaySmooth) and self.arguments[0] in operands:
            operands.remove(self.arguments[0])
        return {name for node in operands for name in node.columns()}.issuperset(self.columns)

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        (axis,) = self.axes
        count = len(self._steps())
        knots = axis.points if isinstance(axis, Knots) else np.arange(count, dtype=float)
        shares = axis.shares[:-1] / axis.shares[:-1].sum() if axis.takes_missing else axis.shares
        basis, components = spline_penalty(knots, shares)
        lower_bounds = np.zeros(len(components))
        lower_bounds[LINEAR_COMPONENT] = _MIN_LINEAR_VARIANCE if self.shape else 0
        if axis.takes_missing:
            basis, components = _bordered(basis), _bordered(components)
            lower_bounds = np.append(lower_bounds, _MIN_MISSING_VARIANCE)
        return [Penalty(self.title, tuple(self.coefficients), components, basis, lower_bounds)]

    def orderings(self, others: Sequence[Term]) -> list[Ordering]:
        """Return the constraints that keep the rate monotone along the number.

        They hold for the spline alone, and for its sum with the two-way smooths of the same number.
        Each of those may cancel no more than its equal share of any step of the spline.
        """
        if self.shape is None:
            return []
        (axis,), sign = self.axes, _SIGNS[self.shape]
        found = [Ordering(tuple(self.coefficients), sign * axis.differences(self._steps()))]
        two_way = [term for term in others if isinstance(term, TwoWaySmooth)]
        two_way = [term for term in two_way if axis.argument in term.arguments]
        for term in two_way:
            points, differences = term.differences_along(axis.argument, self._steps())
            own = np.tile(axis.differences(points), (len(differences) // (len(points) - 1), 1))
            names = (*self.coefficients, *term.coefficients)
            found.append(Ordering(names, sign * np.hstack([own / len(two_way), differences])))
        return found

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        (axis,), rows = self.axes, self.table(effects)
        if isinstance(axis, Levels):
            return [LevelEffects(self.title, self.columns, columns_of(rows))]
        table = columns_of(rows[: len(axis.points)])
        relativity, low, high = (table[name] for name in ("relativity", "low", "high"))
        along, exposure = str(axis.argument), (axis.points, table["exposure"])
        curve = Curve(self.title, self.columns, along, axis.points, relativity, low, high, exposure)
        missing = effects.relativity(self.coefficients[-1]) if axis.takes_missing else ()
        return [curve._replace(missing=missing)]


class TwoWaySmooth(Smooth):
    """smooth(x, y): a tensor-product smooth, added to the terms that x and y have alone."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        if self.shape is not None:
            raise InputError(f"{self.key}: only a smooth of one variable can be {self.shape}")
        if _unwrapped(self.arguments[0]) == _unwrapped(self.arguments[1]):
            raise InputError(f"{self.key} needs two different variables")

    def _max_knots(self) -> int:
        levels = math.prod(len(axis.points) for axis in self.axes if not axis.has_order) or 1
        return min(TENSOR_KNOTS, max(_MIN_KNOTS, TENSOR_KNOTS**2 // levels))

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        super().learn(tallies, exposure)
        if (cells := math.prod(len(axis.shares) for axis in self.axes)) > _MAX_TENSOR_CELLS:
            raise InputError(
                f"{self.key} has {cells:,} cells, and the limit is {_MAX_TENSOR_CELLS:,}. "
                "Join some levels."
            )

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        """Return the penalty. It leaves out any main effect that another term spans."""
        spanned = [
            term.nodes[0] if term.reads_text else _unwrapped(term.nodes[0], term.function)
            for term in others
            if term.spans_main_effect
        ]
        basis, components = tensor_penalty(
            self.axes, [axis.argument not in spanned for axis in self.axes]
        )
        return [Penalty(self.title, tuple(self.coefficients), components, basis)]

    def differences_along(self, argument: Node, steps: Any) -> tuple[Any, Floats]:
        """Return the union of a spline's knots, `steps`, and this smooth's, and a matrix.

        The matrix turns this term's coefficients into its rises between those knots, for each point
        of the other axis in turn.
        """
        place = self.arguments.index(argument)
        own, other = self.axes[place], self.axes[1 - place]
        points: Any = np.union1d(own.points, steps) if isinstance(own, Knots) else steps
        differences = np.einsum("sa,ob->osab", own.differences(points), np.eye(len(other.shares)))
        return points, (differences.swapaxes(2, 3) if place else differences).reshape(
            -1, len(self.names[0])
        )

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        (first, second), table = self.axes, columns_of(self.table(effects))
        known = np.s_[: len(first.points), : len(second.points)]  # without a missing number
        names = "relativity", "exposure"
        grids = (table[name].reshape(len(first.shares), -1)[known] for name in names)
        along = str(first.argument), str(second.argument)
        found = HeatMap(self.title, self.columns, along, (first.points, second.points), *grids)
        exposure = table["exposure"].reshape(len(first.shares), -1)
        for number, group, by_group in (first, second, exposure.T), (second, first, exposure):
            most = 2 if group.has_order else _MOST_CURVES  # a number of two values is a flag
            if isinstance(number, Knots) and len(group.points) <= most and len(number.points) > 2:
                return [found._replace(totals=self._totals(number, group, by_group, effects))]
        return [found]

    def _totals(
        self, number: Knots, group: SmoothAxis, exposure: Floats, effects: Effects
    ) -> list[Curve]:
        """Return a curve for each level of `group`: this term times the others in its variables.

        A curve covers the knots at which its level has `exposure`, and together they average 1.
        """
        given = {number.argument, group.argument}
        terms = [t for t in effects.terms if all(_is_made_of(node, given) for node in t.nodes)]
        curves, total, exposure = [], 0.0, exposure[: len(group.points), : len(number.points)]
        for point, sizes in enumerate(exposure):
            if not len(seen := number.points[sizes > 0]):
                continue
            x = np.union1d(seen, np.linspace(seen[0], seen[-1], _CURVE_POINTS))
            label = group.labels[point]
            level: Any = Cells(np.zeros(len(x), int), [(label,)])
            level = np.full(len(x), group.points[point]) if group.has_order else level
            rows = Variables.given(len(x), {number.argument: x, group.argument: level})
            try:
                blocks = tuple(block for term in terms for block in term.basis(rows))
            except (InputError, KeyError):  # another term reads the levels or the numbers otherwise
                return []
            logs = Design(len(x), blocks).predictor(effects.coefficients)
            total += sizes @ np.interp(number.points, x, np.where(np.isfinite(logs), logs, 0))
            curves.append((f"{group.argument} {label}", x, logs))
        mean, along = total / exposure.sum(), str(number.argument)
        return [
            Curve(name, self.columns, along, x, *np.exp([y - mean] * 3)) for name, x, y in curves
        ]


def _is_made_of(node: Node, variables: set[Node]) -> bool:
    """Return whether an expression reads no column except through some `variables`."""
    is_leaf = node.kind == "column"
    return node in variables or (not is_leaf and all(_is_made_of(p, variables) for p in node.parts))
