"""Natural cubic splines, whose coefficients are the curve's heights at its knots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node
from ..._base.validate import Floats


def place_knots(spline: Node, values: Floats, weights: Floats) -> list[float]:
    """Put df + 1 knots at even quantiles of the rows, given their distinct values in order.

    Where one value holds so many rows that two knots would meet, each distinct value counts once.
    """
    df = int(spline.parts[1].value)
    if len(values) <= df:
        raise InputError(
            f"{spline} needs {df + 1} distinct values, and {spline.parts[0]} has {len(values)}"
        )
    shares, total = np.arange(df + 1) / df, np.cumsum(weights)
    places = np.searchsorted(total, shares * total[-1] * (1 - 1e-12))
    places[-1] = len(values) - 1
    if len(set(places)) <= df:
        places = np.rint(shares * (len(values) - 1)).astype(int)
    return values[places].tolist()


def basis(values: Floats, knots: Sequence[float]) -> Iterator[Floats]:
    """Yield for each knot but the first the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline

    inside = np.clip(values, knots[0], knots[-1])
    beyond = np.flatnonzero(inside != values)
    for heights in np.eye(len(knots))[1:]:
        curve = CubicSpline(knots, heights, bc_type="natural")
        column = curve(inside)
        column[beyond] += curve(inside[beyond], 1) * (values[beyond] - inside[beyond])
        yield column
