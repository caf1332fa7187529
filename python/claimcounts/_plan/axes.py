"""Where rows lie along the axis of a table.

The formula's own terms place the rows, so a plan reads a level or a number exactly as a fit does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._base.expressions import Node
from .._formula.factors import Bands, Factor, RandomEffect
from .._formula.numbers import Number, Spline
from .._formula.schedule import Axis, CategoricalAxis, PolynomialAxis
from .._formula.smooth import PenalisedSpline, PointWeights
from .._formula.term import Term
from .._formula.values import Variables

_CUBIC = 4  # the coefficients of one piece of a natural spline


def reads_text(axis: Axis) -> bool:
    """Return whether an axis compares its labels with a column's text."""
    return isinstance(axis, CategoricalAxis) and axis.reads_text


def is_slope(axis: Axis) -> bool:
    """Return whether an axis is that of a linear term, whose relativity is for one unit."""
    return isinstance(axis, PolynomialAxis) and not axis.cuts


def is_cubic(axis: Axis) -> bool:
    """Return whether an axis is that of a natural spline, which has no point at its first knot."""
    return isinstance(axis, PolynomialAxis) and axis.polynomials.shape[1] == _CUBIC


def bands_axis(variable: Node, cuts: Sequence[float]) -> CategoricalAxis:
    """Return the axis of a number that is cut into bands."""
    return _bands(variable, cuts).axis()


def cubic_axis(variable: Node, knots: Sequence[float]) -> PolynomialAxis:
    """Return the axis of a natural cubic spline with these knots."""
    return _spline(variable, knots).axis()


def term_along(axis: Axis) -> Term:
    """Return a term of one variable that has the axis's levels, bands or knots."""
    term = _term_of_kind(axis)
    term.takes_missing = axis.takes_missing
    return term


def _term_of_kind(axis: Axis) -> Term:
    variable = axis.variable
    if isinstance(axis, CategoricalAxis):
        node = variable if variable.kind == "column" else _call("C", variable)
        kind = RandomEffect if axis.takes_unseen else Factor
        factor = _bands(variable, axis.cuts) if axis.cuts else kind(node)
        factor.cells = [(label,) for label in axis.labels[: axis.unseen_point]]
        return factor
    if is_slope(axis):
        return Number(variable)
    if is_cubic(axis):
        return _spline(variable, axis.cuts)
    smooth = PenalisedSpline(_call("smooth", variable))
    shares = [0] * len(axis.labels)  # a price does not need them
    smooth.restore({"axes": {smooth.key: [{"knots": axis.cuts, "shares": shares}]}})
    return smooth


def point_weights(term: Term, variables: Variables) -> list[PointWeights]:
    """Return the points of a numeric axis at which rows have a weight. `term` is the axis's."""
    if isinstance(term, PenalisedSpline):
        return term.axes[0].neighbours(variables)
    assert isinstance(term, Number)
    functions: list[Any] = list(enumerate(term.columns_in(variables)))
    return [PointWeights(point, weights) for point, weights in functions]


def _call(function: str, *arguments: Node) -> Node:
    return Node("call", function, arguments)


def _bands(variable: Node, cuts: Sequence[float]) -> Bands:
    numbers = tuple(Node("number", float(cut)) for cut in cuts)
    return Bands(_call("bands", variable, Node("list", None, numbers)))


def _spline(variable: Node, knots: Sequence[float]) -> Spline:
    spline = Spline(_call("spline", variable, Node("number", len(knots) - 1.0)))
    spline.restore({"knots": {spline.key: knots}})
    return spline
