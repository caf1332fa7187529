"""How a term prices a row, as plain data from which SQL, cell formulas and tables are written.

A term is a table over some axes. Each axis gives a row of data a weight at each of its points, and

    log relativity = sum over the table's entries of coefficient × the weights of its points.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.expressions import Node
from .._base.validate import Floats
from .values import Range

ONE = "`one`"  # names a coefficient that is always 1, as an offset's is; no formula gives this name


class CategoricalAxis(NamedTuple):
    """An axis that gives the weight 1 to one point: the variable's level, or its band."""

    variable: Node
    labels: Sequence[str]
    cuts: Sequence[float] = ()  # between bands, each of which holds its lower end
    takes_unseen: bool = False  # another level weighs 0 everywhere; or else it has no price

    @property
    def reads_text(self) -> bool:
        """Whether the labels are compared with a column's text, and not with a number."""
        return self.variable.kind == "column" and not self.cuts


class PolynomialAxis(NamedTuple):
    """An axis whose weights are polynomials in a number, on each piece between some cuts.

    `polynomials[piece, power, point]` multiplies that power of the number less the piece's origin.
    """

    variable: Node
    labels: Sequence[str]
    cuts: Sequence[float]
    polynomials: Floats
    typical: float  # a value within the fitted range, for an example

    @classmethod
    def slope(cls, variable: Node, seen: Range | None) -> PolynomialAxis:
        """Give the number itself as the weight of one point."""
        typical = sum(seen) / 2 if seen else 1.0
        return cls(variable, ["per unit"], (), np.array([[[0.0], [1.0]]]), typical)

    @classmethod
    def straight(cls, variable: Node, labels: Sequence[str], knots: Floats) -> PolynomialAxis:
        """Interpolate between knots, and stay level beyond them."""
        heights = np.eye(len(knots))
        polynomials = np.zeros((len(knots) + 1, 2, len(knots)))
        polynomials[:, 0] = [heights[0], *heights]
        polynomials[1:-1, 1] = np.diff(heights, axis=0) / np.diff(knots)[:, None]
        return cls(variable, labels, knots.tolist(), polynomials, float(knots[len(knots) // 2]))

    @property
    def origins(self) -> list[float]:
        """Each piece's lower end; for the first, which has none, its upper end or 0."""
        return [self.cuts[0], *self.cuts] if self.cuts else [0.0]

    @property
    def knots(self) -> Sequence[float]:
        """The points' places, which are the last cuts: a spline has no point at its first."""
        return self.cuts[-len(self.labels) :]


Axis = CategoricalAxis | PolynomialAxis


class Schedule(NamedTuple):
    """A term's table. A combination of choices that has no entry has no price."""

    axes: Sequence[Axis]
    # A point of each axis, and the name of its coefficient, which is None at a base. If the term
    # has a margin, these are in the order of its rows of relativities.
    entries: Sequence[tuple[tuple[int, ...], str | None]]
