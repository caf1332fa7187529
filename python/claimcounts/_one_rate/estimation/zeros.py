"""Fits whose zero class has a parameter of its own: Simon's distortion, or an inflation.

Both start from two simpler fits: with the zeros as observed, and with the zeros set aside.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._base.jet import Jet
from ..._base.rows import Rows
from ..._base.validate import Floats
from ..._families.family import VANISHING_RATE
from .likelihood import as_size, log_odds_of_zero, weight_of
from .limits import search_to_limits
from .request import RateRequest
from .search import RATE, ZERO_START, summarise
from .solution import HAS_SUPREMUM, IMPOSSIBLE, Solution

_NO_WEIGHT = -np.inf
_BOUNDS = {"delta": (-90.0, 90.0), "inflation": (1e-11, 90.0)}  # of the fourth coordinate
# A gain in log-likelihood that rounding could explain, as `tolerance` in fortran/search/maxima.f90.
_ABSOLUTE_TIE, _RELATIVE_TIE = 1e-10, 2e-14


def solve_changed(request: RateRequest, rows: Rows, near: Floats | None) -> Solution:
    """Fit tables that have claims, with a changed zero class; with `near`, from there alone."""
    zeros = rows.policies @ (rows.low == 0)
    claimed = rows.policies @ (rows.low > 0)
    # The unit of the fourth coordinate; see `_log_weight`.
    if request.zeros == "inflated":  # odds of inflation that begin to show among the zeros
        unit = 0.05 * float(np.mean(np.maximum(zeros, 1e-6 * claimed) / (zeros + claimed)))
    else:
        unit = float(np.exp(np.log(rows.years).mean()))
    if request.fixed.get("delta") == -1:
        solution = _truncated(request, rows)
        solution.status[zeros > 0] = IMPOSSIBLE
        return solution
    if "delta" in request.free and rows.exposure is None and not rows.high[rows.low == 0].any():
        return _with_log_weight(request, _simons_distortion(request, rows, zeros, claimed), unit)

    sample_rate = rows.policies @ rows.low / (rows.policies @ rows.years)

    def coordinate(rate: Floats) -> Floats:
        """Start at the odds of zero, or at an inflation that keeps the mean."""
        odds = zeros / claimed
        if request.zeros == "inflated":
            return np.log1p(np.clip(rate / sample_rate - 1, 0.03 * odds, odds) / unit)
        return np.log(odds)

    summary, starts = summarise(rows, 1), [near] if near is not None else []
    if near is None:
        observed = search_to_limits(request.parent(0), rows, summarise(rows, 0))
        truncated = _truncated(request, rows)
        starts = [request.family.points(*fit.working) for fit in (observed, truncated)]
    for start in starts:
        start[3] = coordinate(start[0])
    summary[ZERO_START] = coordinate(summary[RATE])
    zero_weight = partial(_log_weight, request, unit)
    bounds = (0.0, 0.0) if request.zero_name in request.fixed else _BOUNDS[request.names[-1]]
    solution = search_to_limits(request, rows, summary, starts, near is None, zero_weight, bounds)
    solution = _with_log_weight(request, solution, unit)
    if near is not None or request.zero_name in request.fixed:
        return solution
    if request.zeros == "distorted":
        solution.overwrite(zeros == 0, truncated.take(zeros == 0))
        observed.log_weight[:] = -np.log(observed.working[0])
    else:
        observed.log_weight[:] = _NO_WEIGHT
    # The simpler distribution stays, unless the search gained more than rounding error.
    tie = _ABSOLUTE_TIE + _RELATIVE_TIE * np.abs(observed.loglik)
    gained = solution.loglik > observed.loglik + tie
    simpler = ~gained & np.isin(observed.status, HAS_SUPREMUM)
    solution.overwrite(simpler, observed.take(simpler))
    return solution


def _simons_distortion(
    request: RateRequest, rows: Rows, zeros: Floats, claimed: Floats
) -> Solution:
    """Use Simon's (11): the zero class takes its own share, and the rest is the truncated fit."""
    solution, n = _truncated(request, rows), zeros + claimed
    solution.loglik[:] += np.where(zeros > 0, zeros * np.log(zeros / n), 0)
    solution.loglik[:] += claimed * np.log(claimed / n)
    solution.log_weight[:] = np.log(zeros / claimed)
    return solution


def _truncated(request: RateRequest, rows: Rows) -> Solution:
    claimed = rows.select(rows.low > 0)
    solution = search_to_limits(request.parent(1), claimed, summarise(claimed, 1))
    solution.log_weight[:] = _NO_WEIGHT
    return solution


def _log_weight(request: RateRequest, unit: float, points: Floats) -> Jet:
    """Return the zero class's `log_weight` at each point, from its fourth coordinate.

    For a distortion that coordinate is the log odds of zero at a typical exposure, `unit`, which is
    nearly orthogonal to the rest. For an inflation it is log(1 + odds / unit), which reaches 0.
    """
    name = request.names[-1]
    if name in request.fixed:
        size = np.full(points.shape[1], as_size(name, request.fixed[name]))
        return weight_of(request, points, Jet.constant(size, 4))
    coordinate = Jet.variable(points[3], 3, 4)
    if request.zeros == "inflated":
        odds = unit * np.exp(coordinate.value)
        return coordinate.through(unit * np.expm1(coordinate.value), lambda: (odds, odds)).log()
    return coordinate - log_odds_of_zero(request, points, unit)


def _with_log_weight(request: RateRequest, solution: Solution, unit: float) -> Solution:
    """Return the solution with its fourth coordinate converted to the `log_weight`."""
    points = request.family.points(*solution.working)
    points[0, points[0] == 0] = VANISHING_RATE / unit
    points[3] = solution.log_weight
    return solution._replace(log_weight=_log_weight(request, unit, points).value[0])
