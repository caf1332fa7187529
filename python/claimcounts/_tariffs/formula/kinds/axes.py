"""The axes of a curve or a surface: the knots of a number, or the levels of a factor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base.design import Codes
from ...._base.expressions import Node
from ...._base.validate import Floats
from ..quantiles import joined_tables, knot_labels, quantile_places, value_table, whole_grid
from ..schedule import Blend, Choice
from ..variables import Cell, Variables
from .credible import Credible
from .term import Batch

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

    def tally(self, batch: Batch) -> Any:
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
        if grid := whole_grid(values):  # a look-up gives the same bits, sooner
            return np.interp(grid[0], self.points, counts).take(grid[1])
        return np.interp(values, self.points, counts)

    def _around(self, values: Floats) -> list[Corner]:
        position = self._positions(values)
        below = np.minimum(position.astype(np.int16), max(len(self.points) - 2, 0))
        position -= below
        return [Corner(below, 1 - position), Corner(below + 1, position)][: len(self.points)]

    def scheduled(self) -> Blend:
        """Give the same weights as an axis of a `Schedule`."""
        return Blend.straight(self.argument, self.labels, self.points)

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
        self.factor = Credible(Node("call", "C", (argument,)))
        self.factor.cells = []
        self.shares = np.zeros(0)

    def tally(self, batch: Batch) -> Any:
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

    def scheduled(self) -> Choice:
        """Give the levels as an axis of a `Schedule`."""
        return self.factor.axis()

    def saved(self) -> dict[str, Any]:
        """Give what was learned."""
        return {"levels": self.labels, "shares": self.shares}

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo `saved`."""
        self.factor.cells = [(str(level),) for level in saved["levels"]]
        self.shares = np.array(saved["shares"], float)


Axis = Knots | Levels


def axis_of(operand: Node, has_levels: bool) -> Axis:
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
