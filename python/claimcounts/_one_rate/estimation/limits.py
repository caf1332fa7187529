"""Maxima at the far end of a ridge of the likelihood, which Newton's method never reaches.

Most limits of a family are bounds of the search. Each of the others is fitted by fixing one
parameter so far along its ridge that the distribution equals the limit to rounding error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.jet import Jet
from ..._base.rows import OPEN, Rows
from ..._base.validate import Flags, Floats
from ..._families.family import NEAR_INFINITY, VANISHING_RATE, TableSummary
from .request import RateRequest
from .search import search
from .solution import (
    ABOVE_THE_RANGE,
    FITTED,
    IMPOSSIBLE,
    IN_THE_OPEN_CLASS,
    NO_MAXIMUM,
    NOT_CONVERGED,
    Solution,
)

_SAME_LOGLIK = 1e-7  # the error in the log-likelihood of a run far out on a ridge
_TINY_GAMMA = 1e-15  # the next term of the limit's expansion is this much smaller
_FEW_CLAIMS = 0.5  # for each policy; a run on that ridge ends far below it
_MOST_UNSEEN = 9  # above it, the share that goes with a vanishing rate would underflow
_LONGEST_TAIL = 2000.0  # a spread beyond it has a tail that the kernels cannot sum
_FAR_ABOVE = 10.0  # times the last class: claims of that size have left the data behind

# Searches some of the tables from one point each: (request, tables, summary, points).
SearchFrom = Callable[[RateRequest, Flags, Floats, Floats], Solution]


def search_to_limits(
    request: RateRequest,
    rows: Rows,
    summary: Floats,
    starts: Sequence[Floats] = (),
    thorough: bool = True,
    zero_weight: Callable[[Floats], Jet] | None = None,
    bounds: tuple[float, float] = (0.0, 0.0),
) -> Solution:
    """Return the maxima of `search`, or a limit at the end of a ridge where that is as high."""
    found = search(request, rows, summary, starts, thorough, zero_weight, bounds)

    def search_from(
        fixed_request: RateRequest, tables: Flags, summaries: Floats, points: Floats
    ) -> Solution:
        own = rows._replace(policies=rows.policies[tables])
        return search(fixed_request, own, summaries, [points], False, zero_weight, bounds)

    if request.low > 1 and request.family.has_share:
        _try_inflated_lowest_class(request, summary, found, search_from)
    if request.family.ridge_powers and found.status.any():
        _try_infinite_rate(request, rows, summary, found, search_from)
    return found


def _try_inflated_lowest_class(
    request: RateRequest, summary: Floats, found: Solution, search_from: SearchFrom
) -> None:
    """Try the Delaporte's limit as alpha and gamma vanish, if counts start at some L above 1.

    P(k) then tends to alpha u**k / k, with u = 1 / (1 + beta), and the Poisson part adds
    gamma**L / L! to the lowest class alone. So the ridge keeps alpha / gamma**L constant.
    """
    if request.low > _MOST_UNSEEN or "alpha" in request.fixed:
        return
    (rate, share, spread), exposure = found.working, float(TableSummary(*summary).exposure.max())
    gamma = request.fixed.get("gamma", _TINY_GAMMA / exposure)
    is_near = (rate > 0) & (rate * exposure < _FEW_CLAIMS) & (share < 1)
    # A small fixed gamma, as in a profile, has a maximum on the ridge that no other start reaches.
    tables = (is_near | ("gamma" in request.fixed)) & (spread * exposure < _LONGEST_TAIL)
    if not (tables.any() and _TINY_GAMMA / 2 < gamma * exposure < _FEW_CLAIMS):
        return
    summaries, spread = summary[:, tables], np.maximum(spread[tables], 0.1 / exposure)
    mixed = spread * (gamma * exposure) ** request.low / math.factorial(request.low)
    summaries[:2] = mixed, spread
    fixed_request = request._replace(fixed={**request.fixed, "gamma": gamma})
    points = request.family.points(gamma + mixed, mixed / (gamma + mixed), spread)
    limit = search_from(fixed_request, tables, summaries, points)
    is_sound = limit.status == FITTED
    if "gamma" in request.fixed:
        is_sound &= limit.loglik > found.loglik[tables] + _SAME_LOGLIK
    else:
        limit.working[1] *= (VANISHING_RATE / gamma) ** (request.low - 1)
        limit.working[0] = 0
    _keep_if_as_high(found, tables, limit, is_sound)


def _try_infinite_rate(
    request: RateRequest, rows: Rows, summary: Floats, found: Solution, search_from: SearchFrom
) -> None:
    """Try the family's limit at an infinite rate, which an open class or an upper end allows."""
    family = request.family
    tables = (found.status == NO_MAXIMUM) & (found.working[-1] > 0)
    if not tables.any() or any(name in request.fixed for name in family.names):
        return
    working = found.working[:, tables]
    working *= (NEAR_INFINITY / working[-1]) ** np.array(family.ridge_powers)[:, None]
    points = family.points(*working)
    points[3] = found.log_weight[tables]
    fixed_request = request._replace(fixed={**request.fixed, family.names[-1]: NEAR_INFINITY})
    limit = search_from(fixed_request, tables, summary[:, tables], points)
    # With no policy below the last class, the limit runs off in its turn. Changed zeros are apart.
    is_lower = (rows.high < request.high) & ((rows.low > 0) | (request.zeros == "observed"))
    has_lower = rows.policies[tables] @ is_lower > 0
    _keep_if_as_high(found, tables, limit, has_lower & (limit.status != NOT_CONVERGED))


def _keep_if_as_high(found: Solution, tables: Flags, limit: Solution, is_sound: Flags) -> None:
    kept = is_sound & (limit.loglik > found.loglik[tables] - _SAME_LOGLIK)
    limit.status[:] = FITTED
    found.overwrite(np.flatnonzero(tables)[kept], limit.take(kept))


def refine_failures(request: RateRequest, rows: Rows, found: Solution) -> Solution:
    """Replace the status of each failed table by a more specific one, where the cause is known."""
    if not found.status.any():
        return found
    if request.fixed:  # the search gives the lowest float if no start had a likelihood
        is_void = (found.loglik < -1e300) | (found.working[0] == 0)
        found.status[(found.status == NOT_CONVERGED) & is_void] = IMPOSSIBLE
    if request.high < OPEN or rows.high.max() == OPEN:
        rate, _, spread, _ = request.family.points(*found.working)
        last = request.high if request.high < OPEN else max(int(rows.low.max()), 1)
        has_left = np.maximum(rate, spread) * rows.years.max() > _FAR_ABOVE * last
        reason = ABOVE_THE_RANGE if request.high < OPEN else IN_THE_OPEN_CLASS
        found.status[(found.status == NO_MAXIMUM) & has_left] = reason
    return found
