"""How a term prices a row, as plain data from which SQL, cell formulas and tables are written.

A term is a table over some axes. Each axis gives a row of data a weight at each of its points, and

    log relativity = sum over the table's entries of coefficient × the weights of its points.

An axis that `takes_missing` has the point `MISSING` after its ordinary ones. A row with a missing
value has the weight 1 there, and 0 at the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.expressions import Node
from .._base.validate import Floats
from .codes import PREFIX
from .values import MISSING, Range

ONE = "`one`"  # names a coefficient that is always 1, as an offset's is; no formula gives this name
UNSEEN = "(unseen)"  # a random effect's last label, and its coefficient: for every other level
_ROUNDING = 1e-13  # relative; it allows for the errors of some hundred operations


class CategoricalAxis(NamedTuple):
    """An axis that gives the weight 1 to one point: the row's level, or its band."""

    variable: Node
    labels: Sequence[str]
    cuts: Sequence[float] = ()  # between bands, each of which includes its lower end
    takes_unseen: bool = False  # whether an unseen level has a price
    has_exact_cuts: bool = False  # as in a saved tariff of format 1 or 2

    @property
    def edges(self) -> Sequence[float]:
        """The lowest value of each band but the first.

        In binary, 1.15 * 100 is just below 115. So a computed value may fall short by its rounding.
        """
        if self.has_exact_cuts or self.variable.kind == "column":
            return self.cuts
        return [cut - _ROUNDING * (abs(cut) or 1) for cut in self.cuts]

    @property
    def takes_missing(self) -> bool:
        """Whether a missing value has a price."""
        return MISSING in self.labels

    @property
    def unseen_point(self) -> int | None:
        """The point of all unseen levels. If there is none, `takes_unseen` gives them 1."""
        return len(self.labels) - 1 if self.takes_unseen and self.labels[-1] == UNSEEN else None

    @property
    def reads_text(self) -> bool:
        """Whether the labels are compared with a column's text, and not with a number."""
        kind, value, _ = self.variable
        return (kind == "column" or value == PREFIX) and not self.cuts


class PolynomialAxis(NamedTuple):
    """An axis whose weights are basis functions of a number, polynomial between the cuts.

    The weight of a point is the sum over k of polynomials[piece, k, point] (x - origins[piece])^k.
    """

    variable: Node
    labels: Sequence[str]
    cuts: Sequence[float]
    polynomials: Floats
    typical: float  # a value within the fitted range, for an example

    @property
    def takes_missing(self) -> bool:
        """Whether a missing value has a price."""
        return self.labels[-1] == MISSING

    @classmethod
    def slope(cls, variable: Node, seen: Range | None) -> PolynomialAxis:
        """Return the axis of a linear term: one point, whose weight is the number itself."""
        typical = sum(seen) / 2 if seen else 1.0
        return cls(variable, ["per unit"], (), np.array([[[0.0], [1.0]]]), typical)

    @classmethod
    def piecewise_linear(
        cls, variable: Node, labels: Sequence[str], knots: Floats
    ) -> PolynomialAxis:
        """Return the axis that interpolates linearly between knots, and is flat beyond them."""
        identity = np.eye(len(knots))
        polynomials = np.zeros((len(knots) + 1, 2, len(knots)))
        polynomials[:, 0] = [identity[0], *identity]
        polynomials[1:-1, 1] = np.diff(identity, axis=0) / np.diff(knots)[:, None]
        return cls(variable, labels, knots.tolist(), polynomials, float(knots[len(knots) // 2]))

    def with_missing(self) -> PolynomialAxis:
        """Return the axis with one more point, for the rows whose number is missing."""
        polynomials = np.pad(self.polynomials, ((0, 0), (0, 0), (0, 1)))
        return self._replace(labels=[*self.labels, MISSING], polynomials=polynomials)

    @property
    def origins(self) -> list[float]:
        """Each piece's lower end. The first piece has none, and uses its upper end or 0."""
        return [self.cuts[0], *self.cuts] if self.cuts else [0.0]

    @property
    def knots(self) -> Sequence[float]:
        """The value at each point. A natural spline has no point at its first cut."""
        if self.takes_missing:
            return [*self.cuts[1 - len(self.labels) :], np.nan]
        return self.cuts[-len(self.labels) :]


Axis = CategoricalAxis | PolynomialAxis


class Schedule(NamedTuple):
    """A term's table. A combination of levels that has no entry has no price."""

    axes: Sequence[Axis]
    # A point of each axis, and the name of its coefficient, which is None at a base. If the term
    # has cell totals, these are in the order of its rows of relativities.
    entries: Sequence[tuple[tuple[int, ...], str | None]]
