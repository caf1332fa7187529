"""Penalised splines, smooth(x) and smooth(x, y): their knots, penalties and terms."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Block, Codes, Ordering, Penalty, whole_grid
from .._base.errors import InputError
from .._base.expressions import Node, backticked
from .._base.validate import Floats
from .._base.words import WarningNote
from .effects import Curve, Effects, HeatMap, PartialEffect, Relativity, columns_of
from .factors import RandomEffect
from .schedule import CategoricalAxis, PolynomialAxis, Schedule
from .term import Names, Saved, Term, TrainingRows
from .values import (
    FLAT_REACH,
    Cell,
    Variables,
    far_value,
    is_far,
    joined_tables,
    knot_labels,
    quantile_places,
    value_table,
)

# What is believed of a curve or a surface before the claims are seen.
#
# The heights at the knots are a sum of *waves*, from the broadest to the finest, each with an
# independent normal amplitude. A *pattern* gives all the amplitudes' variances up to a factor,
# which the fit estimates. That is a quadratic penalty, written in the basis in which it is diagonal
# (Wood,
# "Generalized Additive Models", on the natural parameterisation). Each wave averages 0 over the
# exposure, so that a term leaves the portfolio's level to the intercept.

LINEAR_COMPONENT = 0  # the place of the straight line among a curve's patterns
_FLATTEST = 1e-12  # of the largest eigenvalue: a smaller one is rounding error


def spline_penalty(knots: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Give the waves and patterns of a straight line, plus a smooth bend, plus a jagged walk.

    The walk takes independent steps from knot to knot: a penalty on first differences. The bend's
    slope takes such steps: a penalty on second differences. Neither suits every effect, so the
    data weigh the two. Steps are counted by the knot, which lets a curve turn faster where the
    rows are dense.
    """
    gaps = np.diff(knots)
    turns = np.diff(np.diag(1 / gaps), axis=0) * (np.sqrt(gaps[1:]) * np.sqrt(gaps[:-1]))[:, None]
    bending, steps = np.linalg.eigh(turns.T @ turns)  # the first is the straight line
    penalty_basis = np.vstack([np.zeros(len(gaps)), steps.cumsum(axis=0)])
    is_line = np.arange(len(gaps)) == 0
    bend = np.where(is_line, 0, 1 / np.maximum(bending, _FLATTEST * (bending[-1] or 1)))
    return _scaled(
        penalty_basis - shares @ penalty_basis, [is_line, bend, np.ones(len(gaps))], shares
    )


def tensor_penalty(
    shares: Sequence[Floats], have_order: Sequence[bool], margins: Sequence[bool]
) -> tuple[Floats, Floats]:
    """Give the waves and patterns of a surface, with or without the `margins` of each axis.

    A wave is a product of a cosine along each axis. As for a curve, one pattern penalises first
    differences, here across both axes at once, and one second differences. Without margins, the
    surface averages 0 along every row and column, and so holds only what two curves cannot.
    """
    penalty_basis, rough = zip(*map(_cosines, shares, have_order), strict=True)
    first, second = (each.ravel() for each in np.meshgrid(*rough, indexing="ij"))
    joint = _inverse(first * second)
    variance_components = [joint, joint**2] if any(have_order) else [joint]
    for own, other, has_cell_totals in ((first, second, margins[0]), (second, first, margins[1])):
        if has_cell_totals:
            variance_components.append(_inverse(own) * (other == 0))
    return _scaled(np.kron(*penalty_basis), variance_components, np.outer(*shares).ravel())


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _cosines(shares: Floats, has_order: bool) -> tuple[Floats, Floats]:
    """Give an axis's waves, the constant first, and the sum of each one's squared steps.

    Levels have no order, so every contrast among them is as rough as any other.
    """
    count = len(shares)
    angles = np.pi * np.arange(count) / count
    penalty_basis = np.cos(np.outer(np.arange(count) + 0.5, angles))
    penalty_basis[:, 1:] -= shares @ penalty_basis[:, 1:]
    return penalty_basis, 2 - 2 * np.cos(angles) if has_order else np.sign(angles)


def _scaled(
    penalty_basis: Floats, variance_components: Sequence[Floats], shares: Floats
) -> tuple[Floats, Floats]:
    """Scale each wave to a height of 1, and each pattern to a variance of 1 over the exposure.

    Waves that no pattern uses become 0, and more such make the matrix square.
    """
    variances = np.array([each for each in variance_components if each.any()], float).reshape(
        -1, len(penalty_basis.T)
    )
    variances /= (variances @ (shares @ penalty_basis**2))[:, None]
    heights = np.abs(penalty_basis).max(axis=0)
    missing = ((0, 0), (0, len(penalty_basis) - len(penalty_basis.T)))
    penalty_basis = penalty_basis / heights * variances.any(axis=0)
    return np.pad(penalty_basis, missing), np.pad(variances * heights**2, missing)


# The axes of a curve or a surface: the knots of a number, or the levels of a factor.

# The share of the knots that is spread evenly over a number's range, so that a thin tail has some.
_EVEN_SHARE = 0.2


class Corner(NamedTuple):
    """A point of an axis for each row, with the weight that the row gives it. None stands for 1."""

    places: Codes
    weights: Floats | None


class Knots:
    """Points along a number. A function is straight between them, and flat beyond."""

    has_order = True

    def __init__(self, argument: Node) -> None:
        self.argument = argument
        self.points: Any = np.zeros(0)
        self.shares = np.zeros(0)  # of the fitted exposure, at each point

    def tally(self, batch: TrainingRows) -> Any:
        """Give the distinct values, with their rows and their exposure."""
        records = batch.variables.records
        sizes = records.weights, records.weighted_exposure()
        return value_table(batch.variables.numbers(self.argument), sizes, batch.is_all)

    def learn(self, tallies: Sequence[Any], most: int) -> None:
        """Take all the values if they are few, and otherwise up to `most` quantiles of them.

        A value counts as the root of its rows, so that a very common one takes few knots from
        the rest.
        """
        values, rows, exposure = joined_tables(tallies)
        self.points = values
        if len(values) > most:
            mass, gaps = np.sqrt(rows), np.diff(values, prepend=values[0])
            mass = (1 - _EVEN_SHARE) * mass / mass.sum() + _EVEN_SHARE * gaps / gaps.sum()
            self.points = values[np.unique(quantile_places(mass, most))]
        self.shares = self.weights_at(values, exposure) / exposure.sum()

    @property
    def labels(self) -> list[str]:
        """The points, as text."""
        return knot_labels(self.points.tolist())

    def corners(self, variables: Variables) -> list[Corner]:
        """Give the knot on each side of each row's value."""
        return self._around(variables.numbers(self.argument))

    def nearest(self, variables: Variables) -> Codes:
        """Give the knot that is nearest to each row's value."""
        return np.rint(self._positions(variables.numbers(self.argument)))

    def _positions(self, values: Floats) -> Floats:
        """Count the knots up to each value, with a fraction for the way to the next."""
        counts = np.arange(len(self.points))
        if grid := whole_grid(values, len(values) / 4):  # a look-up gives the same bits, sooner
            return np.interp(grid[0], self.points, counts).take(grid[1])
        return np.interp(values, self.points, counts)

    def _around(self, values: Floats) -> list[Corner]:
        position = self._positions(values)
        below = np.minimum(position.astype(np.int16), max(len(self.points) - 2, 0))
        position -= below
        return [Corner(below, 1 - position), Corner(below + 1, position)][: len(self.points)]

    def scheduled(self) -> PolynomialAxis:
        """Give the same weights as an axis of a `Schedule`."""
        return PolynomialAxis.straight(self.argument, self.labels, self.points)

    def weights_at(self, values: Floats, sizes: Any = 1.0) -> Floats:
        """Share out some values' sizes among the knots."""
        corners = self._around(values)
        return np.sum([np.bincount(p, w * sizes, len(self.points)) for p, w in corners], axis=0)

    def saved(self) -> dict[str, Any]:
        """Give what was learned."""
        return {"knots": self.points, "shares": self.shares}

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo `saved`."""
        self.points, self.shares = np.array(saved["knots"], float), np.array(saved["shares"], float)


class Levels:
    """The levels of a factor. A row with an unseen one is placed just past the last."""

    has_order = False

    def __init__(self, argument: Node) -> None:
        self.argument = argument
        self.factor = RandomEffect(Node("call", "C", (argument,)))
        self.factor.cells = []
        self.shares = np.zeros(0)

    def tally(self, batch: TrainingRows) -> Any:
        """Give the factor's own tally, and the exposure of each level that has rows."""
        codes, cells = self.factor.cells_in(batch.variables)
        sums = np.bincount(codes, batch.variables.records.weighted_exposure())
        return self.factor.tally(batch), {cells[i]: float(sums[i]) for i in np.flatnonzero(sums)}

    def learn(self, tallies: Sequence[Any], most: int) -> None:
        """Take all the levels, however many."""
        exposure = Counter[Cell]()
        for _, sums in tallies:
            exposure.update(sums)
        self.factor.learn([own for own, _ in tallies], exposure)
        self.shares = np.array([exposure[cell] for cell in self.factor.cells]) / exposure.total()

    @property
    def labels(self) -> list[str]:
        """The levels."""
        return self.factor.levels()[0]

    points = labels

    def corners(self, variables: Variables) -> list[Corner]:
        """Give each row's level."""
        return [Corner(self.nearest(variables), None)]

    def nearest(self, variables: Variables) -> Codes:
        """Give the same, as codes."""
        return self.factor.codes(variables)

    def scheduled(self) -> CategoricalAxis:
        """Give the levels as an axis of a `Schedule`."""
        return self.factor.axis()

    def saved(self) -> dict[str, Any]:
        """Give what was learned."""
        return {"levels": self.labels, "shares": self.shares}

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo `saved`."""
        self.factor.cells = [(str(level),) for level in saved["levels"]]
        self.shares = np.array(saved["shares"], float)


SmoothAxis = Knots | Levels


def axis_of(operand: Node, has_levels: bool) -> SmoothAxis:
    """Make the axis of an operand of smooth()."""
    return Levels(unwrapped(operand)) if has_levels else Knots(operand)


def has_levels(variables: Variables, operand: Node) -> bool:
    """Tell whether an operand is a factor: a column of text, or C(x)."""
    return (
        variables.has_levels(operand) if operand.kind == "column" else unwrapped(operand) != operand
    )


def unwrapped(node: Node, function: str = "C") -> Node:
    """Give the x of C(x), or of another function; leave any other variable as it is."""
    return node.parts[0] if node.kind == "call" and node.value == function else node


# smooth(x) and smooth(x, y): a height at each point of a grid, tied to its neighbours.

_CURVE_KNOTS = 60  # enough for one at almost every age
TENSOR_KNOTS = 12  # a side
_FEWEST_KNOTS = 4  # along a number, beside a factor of many levels
_SURFACE_CELLS = 2_000  # the work of a fit grows as their cube
# An ordered curve keeps this much variance in its straight line: with none, its other waves could
# stay in order only by being flat.
_LEAST_LINE = 0.01
_SIGNS = {"increasing": 1, "decreasing": -1}


class Smooth(Term):
    """What curves and surfaces share. A row's effect is interpolated from the points around it."""

    function = "smooth"
    parameters = ("x", "y")
    operands = 2
    keywords = ("shape",)
    takes_factors = True
    usage = 'smooth(x), smooth(x, shape="increasing") or "decreasing", or smooth(x, y)'
    at_base = "every curve and surface at its average"
    has_cell_totals = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.arguments = [part for part in node.parts if part.kind != "keyword"]
        self.shape = next((p.parts[0].value for p in node.parts if p.kind == "keyword"), None)
        self.axes: list[SmoothAxis] = []

    @classmethod
    def of(cls, node: Node) -> Term:
        is_curve = sum(part.kind != "keyword" for part in node.parts) == 1
        return SmoothCurve(node) if is_curve else SmoothSurface(node)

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
        return [name for axis in self._numeric_axes() for name in axis.argument.columns()]

    def _numeric_axes(self) -> list[Knots]:
        return [axis for axis in self.axes if isinstance(axis, Knots)]

    def _axes(self, have_levels: Sequence[bool]) -> list[SmoothAxis]:
        return list(map(axis_of, self.arguments, have_levels))

    def tally(self, batch: TrainingRows) -> Any:
        have_levels = [has_levels(batch.variables, node) for node in self.arguments]
        return have_levels, [axis.tally(batch) for axis in self._axes(have_levels)]

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        self.axes = self._axes(tallies[0][0])
        by_axis = zip(self.axes, zip(*(own for _, own in tallies), strict=True), strict=True)
        for axis, own in sorted(by_axis, key=lambda pair: pair[0].has_order):  # levels first
            axis.learn(own, self._most_knots())

    def _most_knots(self) -> int:
        raise NotImplementedError

    def _require_two_points(self) -> None:
        for axis in self.axes:
            if len(axis.points) < 2:
                raise InputError(
                    f"{self.key} needs at least two values of {axis.argument}, which is "
                    f"{axis.labels[0]} in every row"
                )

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
        """Give a block for each corner of the grid's cell that holds a row."""
        sizes = [len(axis.points) for axis in self.axes]
        columns, blocks = (*self.names[0], None), []
        for corners in product(*(axis.corners(variables) for axis in self.axes)):
            codes, is_new = np.zeros(variables.records.size, np.int16), np.False_
            for corner, size in zip(corners, sizes, strict=True):
                codes, is_new = codes * size + corner.places, is_new | (corner.places == size)
            codes[is_new] = len(columns) - 1
            weights = [corner.weights for corner in corners if corner.weights is not None]
            values = reduce(np.multiply, weights) if weights else None
            blocks.append(Block(self.title, columns, codes, values))
        return blocks

    def schedule(self) -> Schedule:
        points = product(*(range(len(axis.points)) for axis in self.axes))
        entries = list(zip(points, self.names[0], strict=True))
        return Schedule([axis.scheduled() for axis in self.axes], entries)

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        for axis in self._numeric_axes():
            values, seen = variables.numbers(axis.argument), (axis.points[0], axis.points[-1])
            if (far := is_far(values, *seen, FLAT_REACH)).any():
                yield far_value(variables.records, axis.argument, values, far, seen)

    def table(self, effects: Effects) -> list[Relativity]:
        """Give a row for each point. A row's exposure is shared among the points around it."""
        return effects.rows_of_cells(self.title, self._grid(), self.names[0])


class SmoothCurve(Smooth):
    """A relativity along one number, which may be made to rise or to fall throughout."""

    spans_main_effect = True

    def tally(self, batch: TrainingRows) -> Any:
        (argument,) = self.arguments
        try:
            if unwrapped(argument) != argument:
                raise InputError(f"{argument} is a factor")
            batch.variables.numbers(argument)
        except InputError as error:
            cure = f" For a factor, write credible({backticked(str(unwrapped(argument)))})."
            is_plain = unwrapped(argument).kind == "column"
            cause = f"{self.key} needs numbers: {str(error).rstrip('.')}."
            raise InputError(cause + cure if is_plain else cause) from None
        return [False], [Knots(argument).tally(batch)]

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        super().learn(tallies, exposure)
        self._require_two_points()

    def _most_knots(self) -> int:
        return _CURVE_KNOTS

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        if (count := len(self.axes[0].points)) < _FEWEST_KNOTS:
            yield f"{self.key} has only {count} knots, as there are no more distinct values."

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        (axis,) = self.axes
        penalty_basis, variance_components = spline_penalty(np.asarray(axis.points), axis.shares)
        least = np.zeros(len(variance_components))
        least[LINEAR_COMPONENT] = _LEAST_LINE if self.shape else 0
        return [
            Penalty(self.title, tuple(self.coefficients), variance_components, penalty_basis, least)
        ]

    def orderings(self, others: Sequence[Term]) -> list[Ordering]:
        """Keep the curve in order; and so its sum with the surfaces along the same number.

        Each surface may undo no more than its equal share of any step of the curve.
        """
        if self.shape is None:
            return []
        (axis,), sign = self._numeric_axes(), _SIGNS[self.shape]
        found = [Ordering(tuple(self.coefficients), sign * _steps(axis, axis.points))]
        surfaces = [term for term in others if isinstance(term, SmoothSurface)]
        surfaces = [term for term in surfaces if axis.argument in term.arguments]
        for surface in surfaces:
            points, steps = surface.steps_along(axis)
            own = np.tile(_steps(axis, points), (len(steps) // (len(points) - 1), 1))
            names = (*self.coefficients, *surface.coefficients)
            found.append(Ordering(names, sign * np.hstack([own / len(surfaces), steps])))
        return found

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        (axis,), table = self._numeric_axes(), columns_of(self.table(effects))
        height, low, high = (table[name] for name in ("relativity", "low", "high"))
        along, exposure = str(axis.argument), (axis.points, table["exposure"])
        return [Curve(self.title, self.columns, along, axis.points, height, low, high, exposure)]


class SmoothSurface(Smooth):
    """A relativity over two variables, added to whatever terms they have alone."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        if self.shape is not None:
            raise InputError(f"{self.key}: only a curve of one number can be {self.shape}")
        if unwrapped(self.arguments[0]) == unwrapped(self.arguments[1]):
            raise InputError(f"{self.key} needs two different variables")

    def _most_knots(self) -> int:
        levels = math.prod(len(axis.points) for axis in self.axes if not axis.has_order) or 1
        return min(TENSOR_KNOTS, max(_FEWEST_KNOTS, TENSOR_KNOTS**2 // levels))

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        super().learn(tallies, exposure)
        self._require_two_points()
        if (cells := math.prod(len(axis.points) for axis in self.axes)) > _SURFACE_CELLS:
            raise InputError(
                f"{self.key} has {cells:,} cells, and the limit is {_SURFACE_CELLS:,}. "
                "Join some levels."
            )

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        """Leave an axis's margin to a term that is free to take any shape along it."""
        spanned = [
            unwrapped(term.nodes[0], term.function) for term in others if term.spans_main_effect
        ]
        penalty_basis, variance_components = tensor_penalty(
            [axis.shares for axis in self.axes],
            [axis.has_order for axis in self.axes],
            [axis.argument not in spanned for axis in self.axes],
        )
        return [Penalty(self.title, tuple(self.coefficients), variance_components, penalty_basis)]

    def steps_along(self, curve: Knots) -> tuple[Floats, Floats]:
        """Give the knots of a curve and of this surface together, and the steps between them.

        The steps are a matrix on the heights, with those for each point of the other axis in turn.
        """
        place = self.arguments.index(curve.argument)
        own, other = self.axes[place], self.axes[1 - place]
        assert isinstance(own, Knots)
        points = np.union1d(own.points, curve.points)
        steps = np.einsum("sa,ob->osab", _steps(own, points), np.eye(len(other.points)))
        return points, (steps.swapaxes(2, 3) if place else steps).reshape(-1, len(self.names[0]))

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        (first, second), table = self.axes, columns_of(self.table(effects))
        grids = (table[name].reshape(len(first.points), -1) for name in ("relativity", "exposure"))
        along = str(first.argument), str(second.argument)
        return [HeatMap(self.title, self.columns, along, (first.points, second.points), *grids)]


def _steps(axis: Knots, points: Floats) -> Floats:
    """Give the matrix that turns heights at the knots into the rises between some points."""
    return np.diff([axis.weights_at(np.array([point])) for point in points], axis=0)
