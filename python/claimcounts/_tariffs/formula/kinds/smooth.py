"""smooth(x) and smooth(x, y): a height at each point of a grid, tied to its neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from ...._base.design import Block, Ordering, Penalty
from ...._base.errors import InputError
from ...._base.expressions import Node, backticked
from ...._base.validate import Floats
from ...._base.words import Doubt
from ..effects import Curve, Effects, HeatMap, Portrait, Relativity, columns_of
from ..ranges import FLAT_REACH, far_value, is_far
from ..schedule import Schedule
from ..variables import Cell, Variables
from ..waves import LINE, curve_waves, surface_waves
from .axes import Axis, Knots, axis_of, has_levels, unwrapped
from .term import Batch, Names, Saved, Term

_CURVE_KNOTS = 60  # enough for one at almost every age
SURFACE_KNOTS = 12  # a side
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
    has_margin = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.arguments = [part for part in node.parts if part.kind != "keyword"]
        self.shape = next((p.parts[0].value for p in node.parts if p.kind == "keyword"), None)
        self.axes: list[Axis] = []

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

    def _axes(self, have_levels: Sequence[bool]) -> list[Axis]:
        return list(map(axis_of, self.arguments, have_levels))

    def tally(self, batch: Batch) -> Any:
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

    def doubts(self, variables: Variables) -> Iterator[Doubt]:
        for axis in self._numeric_axes():
            values, seen = variables.numbers(axis.argument), (axis.points[0], axis.points[-1])
            if (far := is_far(values, *seen, FLAT_REACH)).any():
                yield far_value(variables.records, axis.argument, values, far, seen)

    def table(self, effects: Effects) -> list[Relativity]:
        """Give a row for each point. A row's exposure is shared among the points around it."""
        return effects.rows_of_cells(self.title, self._grid(), self.names[0])


class SmoothCurve(Smooth):
    """A relativity along one number, which may be made to rise or to fall throughout."""

    spans_margin = True

    def tally(self, batch: Batch) -> Any:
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
        waves, patterns = curve_waves(np.asarray(axis.points), axis.shares)
        least = np.zeros(len(patterns))
        least[LINE] = _LEAST_LINE if self.shape else 0
        return [Penalty(self.title, tuple(self.coefficients), patterns, waves, least)]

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

    def portraits(self, effects: Effects) -> list[Portrait]:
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
        return min(SURFACE_KNOTS, max(_FEWEST_KNOTS, SURFACE_KNOTS**2 // levels))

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
        spanned = [unwrapped(term.nodes[0], term.function) for term in others if term.spans_margin]
        waves, patterns = surface_waves(
            [axis.shares for axis in self.axes],
            [axis.has_order for axis in self.axes],
            [axis.argument not in spanned for axis in self.axes],
        )
        return [Penalty(self.title, tuple(self.coefficients), patterns, waves)]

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

    def portraits(self, effects: Effects) -> list[Portrait]:
        (first, second), table = self.axes, columns_of(self.table(effects))
        grids = (table[name].reshape(len(first.points), -1) for name in ("relativity", "exposure"))
        along = str(first.argument), str(second.argument)
        return [HeatMap(self.title, self.columns, along, (first.points, second.points), *grids)]


def _steps(axis: Knots, points: Floats) -> Floats:
    """Give the matrix that turns heights at the knots into the rises between some points."""
    return np.diff([axis.weights_at(np.array([point])) for point in points], axis=0)
