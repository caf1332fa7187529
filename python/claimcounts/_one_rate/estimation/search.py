"""Multistart Newton search for the global maximum of each table's likelihood.

A *run* is Newton's method from one start on one table; fortran/search keeps its state in a column
of numbers. Its likelihood is summed in Fortran if it can be, and otherwise in `likelihood`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ... import _row_kernels as kernels
from ..._base.jet import Jet
from ..._base.rows import OPEN, Rows
from ..._base.threads import halt_flag
from ..._base.validate import Floats
from ..._families.family import TableSummary
from .likelihood import log_likelihood, with_range
from .request import RateRequest
from .solution import FITTED, Solution

# The rows of a summary, in the order of the fields of `TableSummary`.
RATE, SPREAD, EXPOSURE, LARGEST_RATE, IS_IRREGULAR, IS_ONE_CLASS, ZERO_START = range(7)

_RUN_SIZE = kernels.run_size()
_ROOM, _ROOM_WITH_SHARE, _ROOM_FOR_A_START = 8, 60, 3  # the most runs that a table can get
# Interpolation nodes that stand for many exposures: to find the maxima, and to finish on them.
_ROUGH_NODES, _EXACT_NODES = 6, 30
_ROWS_TO_A_NODE = 8  # with fewer, condensing saves nothing
_MANY_ROWS = 2000  # above it, even the last search is on condensed rows
# The log of the rate, over the table's own, above which a run is diverging.
_DIVERGED, _DIVERGED_UNDER_A_CEILING, _CANNOT_DIVERGE = 25, 12, 0


def summarise(rows: Rows, least: int) -> Floats:
    """Return the moment summary of each table, from its classes at `least` and above."""
    return kernels.summarise(rows.low, rows.high, rows.years, rows.policies.T, least)


def condense(rows: Rows, nodes: int = _EXACT_NODES) -> Rows:
    """Return fewer rows with the same log-likelihood, by Chebyshev interpolation in log(exposure).

    Some of their weights may be negative.
    """
    if rows.exposure is None or len(rows.low) <= _ROWS_TO_A_NODE * nodes:
        return rows
    tables = np.atleast_2d(rows.policies)
    source, years = np.empty(len(rows.low), np.intc), np.empty(len(rows.low))
    shares = np.empty(tables.shape)
    used = kernels.condense(
        rows.low, rows.high, rows.years, tables.T, nodes, source, years, shares.T
    )
    source, shares = source[:used] - 1, shares[:, :used].copy()
    shares = shares if rows.policies.ndim == 2 else shares[0]
    return Rows(rows.low[source], rows.high[source], years[:used].copy(), shares)


def search(
    request: RateRequest,
    rows: Rows,
    summary: Floats,
    starts: Sequence[Floats] = (),
    thorough: bool = True,
    zero_weight: Callable[[Floats], Jet] | None = None,
    bounds: tuple[float, float] = (0.0, 0.0),
) -> Solution:
    """Return the highest maximum of each table, whose `summarise` is `summary`.

    `starts` are further starting points; unless `thorough`, the only ones. If the zero class is
    changed, `zero_weight` gives its `log_weight` at points with a fourth coordinate in `bounds`.
    """
    family, count = request.family, len(rows.policies)
    exact = with_range(request, rows)
    if zero_weight is None and len(exact.low) > _MANY_ROWS:
        exact = condense(exact)
    rough = condense(exact, _ROUGH_NODES) if thorough and len(family.names) > 1 else exact
    divergence = _divergence(request, rows)

    def start(request: RateRequest, starts: Sequence[Floats]) -> Floats:
        family, may_vanish = request.family, request.low > 0 or "delta" in request.free
        fixed = [*family.fixed_parts(request.fixed), *bounds, may_vanish, divergence]  # fixed_t
        room = (_ROOM_WITH_SHARE if family.has_share else _ROOM) + _ROOM_FOR_A_START * len(starts)
        runs = np.empty((count * room, _RUN_SIZE))
        points = np.stack(starts, axis=1) if starts else np.empty((4, 0, count))
        used = kernels.start(family.code, fixed, summary, points, thorough, runs.T)
        return runs[:used].T

    if thorough:
        starts = list(starts)
        if request.fixed or request.low > 1 or request.high < OPEN or zero_weight:
            summary[IS_IRREGULAR] = 1
        if family.has_share and zero_weight is None:
            # The maximum at a share of 1 is a better start than the moments.
            simpler = request._replace(family=family.simplest(1.0, 1.0, 1.0)[0], fixed={})
            runs = _maximise(simpler, rough, start(simpler, ()), None)
            (rate, _, spread, *_), status = kernels.choose(runs, count)
            usable = (status == FITTED) & (rate > 0)
            np.copyto(summary[RATE], rate, where=usable)
            np.copyto(summary[SPREAD], spread, where=usable)
            if request.low:  # its rate may be far below that of a maximum with few counts unseen
                seen = summarise(rows, 0)[RATE]
                starts += [family.points(seen, share, summary[SPREAD]) for share in (0.5, 0.9)]
        elif request.low:
            summary[RATE], summary[SPREAD] = family.match_truncated(*summary[: SPREAD + 1])
        for working in family.starting_values(TableSummary(*summary), request.high < OPEN):
            starts.append(np.vstack([family.points(*working)[:3], summary[ZERO_START]]))
    runs = _maximise(request, rough, start(request, starts), zero_weight)
    if rough is not exact:
        kernels.restart(runs)
        _maximise(request, exact, runs, zero_weight)
    maxima, status = kernels.choose(runs, count)  # each is a point, and then its log-likelihood
    return Solution(maxima[family.places], maxima[4], maxima[3], status)


def _divergence(request: RateRequest, rows: Rows) -> int:
    """Return the log(rate / its unit) that counts as infinite, or 0 if the rate cannot diverge."""
    if request.high < OPEN:  # far above the range, rounding hides that the likelihood still rises
        return _DIVERGED_UNDER_A_CEILING
    # With no claims and a fixed mean, the likelihood keeps rising with the spread.
    is_bounded = rows.is_exact and (rows.low[-1] > 0 or not request.fixed)
    return _CANNOT_DIVERGE if is_bounded else _DIVERGED


def _maximise(
    request: RateRequest, rows: Rows, runs: Floats, zero_weight: Callable[[Floats], Jet] | None
) -> Floats:
    """Take the runs to their maxima; then those that wait on the faces, if they are needed."""
    _advance(request, rows, runs, zero_weight)
    if kernels.release(runs):
        _advance(request, rows, runs, zero_weight)
    return runs


def _advance(
    request: RateRequest, rows: Rows, runs: Floats, zero_weight: Callable[[Floats], Jet] | None
) -> None:
    halt = halt_flag()
    if request.family.code and zero_weight is None:
        classes = request.family.code, rows.low, rows.high, rows.years
        kernels.maximise(*classes, rows.policies.T, runs, halt)
        return
    while not halt[0]:
        points, tables, used = kernels.pending(runs)
        if not used:
            break
        points, own = points[:, :used], rows._replace(policies=rows.policies[tables[:used]])
        with np.errstate(all="ignore"):
            kernels.supply(
                runs, log_likelihood(request, own, points, zero_weight and zero_weight(points))
            )
