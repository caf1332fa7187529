"""Drive the Fortran search: climb from every start, and keep the highest peak.

A *climber* is one run of Newton's method on one table; fortran/search keeps its state in a column
of numbers. The likelihood that it climbs is summed in Fortran if it can be, and otherwise here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ... import _row_kernels as kernels
from ..._base.jet import Jet
from ..._base.rows import OPEN, Rows
from ..._base.threads import halt_flag
from ..._base.validate import Floats
from .likelihood import log_likelihood, with_range
from .request import RateRequest
from .solution import FITTED, Solution

# The rows of a sketch, as in `sketch_t` of fortran/search/starts.f90.
LEVEL, SPREAD, EXPOSURE, LARGEST_RATE, IS_IRREGULAR, IS_LONE, ZERO_START = range(7)

_CLIMBER = kernels.run_size()
_ROOM, _ROOM_WITH_SHARE, _ROOM_FOR_A_SEED = 8, 60, 3  # the most climbers that a table can get
# Interpolation nodes that stand for many exposures: to find the peaks, and to finish on them.
_ROUGH_NODES, _EXACT_NODES = 6, 30
_ROWS_TO_A_NODE = 8  # with fewer, condensing saves nothing
_MANY_ROWS = 2000  # above it, even the last climb is on condensed rows
# The log of the level, over the table's own, from which a climber is running away.
_RUNAWAY, _RUNAWAY_UNDER_A_CEILING, _NO_RUNAWAY = 25, 12, 0


def sketch(rows: Rows, least: int) -> Floats:
    """Give rough figures of each table, from its classes at `least` and above.

    They are the level, the spread, the usual exposure, the largest rate, whether there may be
    several peaks, whether one class holds all, and room for the start of the fourth coordinate.
    """
    return kernels.summarise(rows.low, rows.high, rows.years, rows.policies.T, least)


def condense(rows: Rows, nodes: int = _EXACT_NODES) -> Rows:
    """Give fewer rows with the same log-likelihood; some of their weights may be negative."""
    if rows.exposure is None or len(rows.low) <= _ROWS_TO_A_NODE * nodes:
        return rows
    tables = np.atleast_2d(rows.policies)
    source, years = np.empty(len(rows.low), np.intc), np.empty(len(rows.low))
    shares = np.empty(tables.shape)
    used = kernels.condense(*rows[:3], tables.T, nodes, source, years, shares.T)
    source, shares = source[:used] - 1, shares[:, :used].copy()
    shares = shares if rows.policies.ndim == 2 else shares[0]
    return Rows(rows.low[source], rows.high[source], years[:used].copy(), shares)


def search(
    request: RateRequest,
    rows: Rows,
    figures: Floats,
    seeds: Sequence[Floats] = (),
    thorough: bool = True,
    weigh: Callable[[Floats], Jet] | None = None,
    walls: tuple[float, float] = (0.0, 0.0),
) -> Solution:
    """Find the highest peak of each table, from its `sketch`.

    `seeds` are further starts, as points; unless `thorough`, the only ones. If the zero class is
    changed, `weigh` gives its `log_weight` at points whose fourth coordinate is between `walls`.
    """
    family, count = request.family, len(rows.policies)
    exact = with_range(request, rows)
    if weigh is None and len(exact.low) > _MANY_ROWS:
        exact = condense(exact)
    rough = condense(exact, _ROUGH_NODES) if thorough and len(family.names) > 1 else exact
    runaway = _runaway(request, rows)

    def start(request: RateRequest, seeds: Sequence[Floats]) -> Floats:
        family, may_vanish = request.family, request.low > 0 or "delta" in request.free
        held = [*family.fixed_parts(request.fixed), *walls, may_vanish, runaway]  # a `held_t`
        room = (_ROOM_WITH_SHARE if family.has_share else _ROOM) + _ROOM_FOR_A_SEED * len(seeds)
        climbers = np.empty((count * room, _CLIMBER))
        points = np.stack(seeds, axis=1) if seeds else np.empty((4, 0, count))
        used = kernels.start(family.code, held, figures, points, thorough, climbers.T)
        return climbers[:used].T

    if thorough:
        seeds = list(seeds)
        if request.fixed or request.low > 1 or request.high < OPEN or weigh:
            figures[IS_IRREGULAR] = 1
        if family.has_share and weigh is None:
            # The peak at a share of 1 is a better sketch than the moments.
            simpler = request._replace(family=family.simplest(1.0, 1.0, 1.0)[0], fixed={})
            climbers = _climb(simpler, rough, start(simpler, ()), None)
            (level, _, spread, *_), status = kernels.choose(climbers, count)
            usable = (status == FITTED) & (level > 0)
            np.copyto(figures[LEVEL], level, where=usable)
            np.copyto(figures[SPREAD], spread, where=usable)
            if request.low:  # its level may be far below that of a peak with few counts unseen
                seen = sketch(rows, 0)[LEVEL]
                seeds += [family.points(seen, share, figures[SPREAD]) for share in (0.5, 0.9)]
        elif request.low:
            figures[LEVEL], figures[SPREAD] = family.match_truncated(*figures[: SPREAD + 1])
        for working in family.seeds(figures, request.high < OPEN):
            seeds.append(np.vstack([family.points(*working)[:3], figures[ZERO_START]]))
    climbers = _climb(request, rough, start(request, seeds), weigh)
    if rough is not exact:
        kernels.restart(climbers)
        _climb(request, exact, climbers, weigh)
    peaks, status = kernels.choose(climbers, count)  # each is a point, and then its height
    return Solution(peaks[family.places], peaks[4], peaks[3], status)


def _runaway(request: RateRequest, rows: Rows) -> int:
    """Say how far out the level counts as infinite, if the data let it get there."""
    if request.high < OPEN:  # far above the range, rounding hides that the likelihood still rises
        return _RUNAWAY_UNDER_A_CEILING
    # With no claims, a held mean can hide in ever rarer clusters.
    is_bounded = rows.is_exact and (rows.low[-1] > 0 or not request.fixed)
    return _NO_RUNAWAY if is_bounded else _RUNAWAY


def _climb(
    request: RateRequest, rows: Rows, climbers: Floats, weigh: Callable[[Floats], Jet] | None
) -> Floats:
    """Take the climbers to their peaks: first those that can start, then any that had to wait."""
    _advance(request, rows, climbers, weigh)
    if kernels.release(climbers):
        _advance(request, rows, climbers, weigh)
    return climbers


def _advance(
    request: RateRequest, rows: Rows, climbers: Floats, weigh: Callable[[Floats], Jet] | None
) -> None:
    halt = halt_flag()
    if request.family.code and weigh is None:
        classes = request.family.code, rows.low, rows.high, rows.years
        kernels.maximise(*classes, rows.policies.T, climbers, halt)
        return
    while not halt[0]:
        points, tables, used = kernels.pending(climbers)
        if not used:
            break
        points, own = points[:, :used], rows._replace(policies=rows.policies[tables[:used]])
        with np.errstate(all="ignore"):
            kernels.supply(climbers, log_likelihood(request, own, points, weigh and weigh(points)))
