"""Where rows lie along the axis of a table.

The formula's own terms place the rows, so a plan reads a level or a number exactly as a fit does.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._base.expressions import Node
from .._formula.factors import Bands, Factor, RandomEffect
from .._formula.numbers import Number, Spline
from .._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from .._formula.smooth import PenalisedSpline, PointWeights
from .._formula.term import Term
from .._formula.values import MISSING, Variables, knot_labels

_CUBIC = 4  # the coefficients of one piece of a natural spline


def reads_text(axis: Axis) -> bool:
    """Return whether an axis compares its labels with a column's text."""
    return isinstance(axis, CategoricalAxis) and axis.reads_text


def has_levels(axis: Axis) -> bool:
    """Return whether an axis is that of a factor, and not of a number or its bands."""
    return isinstance(axis, CategoricalAxis) and not axis.cuts


def in_standard_order(labels: Iterable[str]) -> list[str]:
    """Return a factor's distinct labels, with "(missing)" and "(unseen)" after the others."""
    return sorted(dict.fromkeys(labels), key=lambda label: (label == UNSEEN, label == MISSING))


def is_slope(axis: Axis) -> bool:
    """Return whether an axis is that of a linear term, whose relativity is for one unit."""
    return isinstance(axis, PolynomialAxis) and not axis.cuts


def is_cubic(axis: Axis) -> bool:
    """Return whether an axis is that of a natural spline."""
    return isinstance(axis, PolynomialAxis) and axis.polynomials.shape[1] == _CUBIC


def kind_of(axis: Axis) -> str:
    """Return the word for an axis: levels, bands, slope, cubic, or linear between knots."""
    if isinstance(axis, CategoricalAxis):
        return "bands" if axis.cuts else "levels"
    return "slope" if is_slope(axis) else "cubic" if is_cubic(axis) else "linear"


def lacks_first_knot(axis: Axis) -> bool:
    """Return whether a natural spline is 1 at its first knot, and has no point there."""
    return is_cubic(axis) and len(axis.labels) - axis.takes_missing < len(axis.cuts)


def with_first_knot(axis: PolynomialAxis) -> PolynomialAxis:
    """Return a natural spline's axis with a point at its first knot. The weights add up to 1."""
    first = -axis.polynomials.sum(axis=2, keepdims=True)
    first[:, 0] += 1
    labels = [knot_labels(axis.cuts)[0], *axis.labels]
    return axis._replace(labels=labels, polynomials=np.concatenate([first, axis.polynomials], 2))


def bands_axis(
    variable: Node, cuts: Sequence[float], takes_missing: bool = False
) -> CategoricalAxis:
    """Return the axis of a number that is cut into bands."""
    bands = _bands(variable, cuts)
    bands.takes_missing = takes_missing
    return bands.axis()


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
        if isinstance(factor, Bands):
            factor.has_exact_cuts = axis.has_exact_cuts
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


def point_weights(axis: Axis, term: Term, variables: Variables) -> list[PointWeights]:
    """Return the points of a numeric axis at which rows have a weight. `term` is the axis's."""
    if isinstance(term, PenalisedSpline):
        return term.axes[0].neighbours(variables)
    assert isinstance(term, Number)
    functions: list[Any] = term.columns_in(variables)
    if len(functions) < len(axis.labels):  # a natural spline with a point at its first knot
        functions = [1 - sum(functions), *functions]
    points: list[Any] = list(range(len(functions)))
    if axis.takes_missing:  # its coefficient may be -inf, which a weight of 0 would not cancel
        points[-1] *= functions[-1].astype(int)
    return list(map(PointWeights, points, functions))


def _call(function: str, *arguments: Node) -> Node:
    return Node("call", function, arguments)


def _bands(variable: Node, cuts: Sequence[float]) -> Bands:
    numbers = tuple(Node("number", float(cut)) for cut in cuts)
    return Bands(_call("bands", variable, Node("list", None, numbers)))


def _spline(variable: Node, knots: Sequence[float]) -> Spline:
    spline = Spline(_call("spline", variable, Node("number", len(knots) - 1.0)))
    spline.restore({"knots": {spline.key: knots}})
    return spline
