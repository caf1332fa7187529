"""Maximum likelihood for a batch of tables. A single fit is a batch of one."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._base.rows import Rows
from ..._base.table_solvers import fit_tables
from ..._base.threads import interruptibly
from ..._base.validate import Floats
from .limits import name_the_reasons, search_to_limits
from .request import RateRequest
from .search import LEVEL, sketch
from .solution import NO_CLAIMS, Solution
from .zeros import solve_changed

# The table solvers step through every count up to the largest; the search pays for each class.
_SHORT_TABLE, _LONGEST_TABLE, _COUNTS_TO_A_CLASS = 2000, 100_000, 100
_LONG_WORK = 100_000  # classes times counts times tables; a longer call must heed Ctrl-C


def is_plain_table(request: RateRequest, rows: Rows) -> bool:
    """Say whether the mean of the fitted law is that of the sample, and the counts are small."""
    plain = request.is_plain and rows.exposure is None and rows.is_exact
    top = int(rows.low[-1])
    return plain and (
        top <= _SHORT_TABLE or top <= min(_COUNTS_TO_A_CLASS * len(rows.low), _LONGEST_TABLE)
    )


def has_table_solver(request: RateRequest, rows: Rows) -> bool:
    """Say whether `solve` goes to the solvers for plain tables, which check their tables too."""
    return request.family.table_solver is not None and is_plain_table(request, rows)


def solve(request: RateRequest, rows: Rows) -> Solution:
    """Fit each table of whole policies. One that fails is flagged."""
    family = request.family
    if not has_table_solver(request, rows):  # which skips empty columns by itself
        used = rows.policies.any(axis=0)
        rows = rows.select(used) if used.any() and not used.all() else rows
    if family.table_solver is None or not is_plain_table(request, rows):
        return solve_by_search(request, rows)
    return from_table_solver(request, *fit_tables(rows.low, rows.policies.T, family.table_solver))


def from_table_solver(request: RateRequest, results: Floats, status: NDArray[np.int32]) -> Solution:
    """Take the rows of level, share, spread and log-likelihood as they lie, without a copy."""
    working = results[:3] if request.family.has_share else results[:3:2]
    return Solution(working, results[3], np.broadcast_to(0.0, status.shape), status)


def solve_by_search(request: RateRequest, rows: Rows, near: Floats | None = None) -> Solution:
    """Fit each table. With `near`, start from those points alone, and perhaps miss a peak."""
    work = len(rows.low) * (int(rows.low[-1]) + 1) * len(rows.policies)
    found = interruptibly(partial(_solve_by_search, request, rows, near), work > _LONG_WORK)
    return name_the_reasons(request, rows, found)


def _solve_by_search(request: RateRequest, rows: Rows, near: Floats | None) -> Solution:
    seeds = () if near is None else [near]
    if not request.low and request.zeros == "observed":
        return search_to_limits(request, rows, sketch(rows, 0), seeds, near is None)
    claimed = rows.policies[:, rows.low > 0].any(axis=1)
    if not claimed.all():
        solution = Solution.empty(request, len(rows.policies))
        solution.status[:] = NO_CLAIMS
        if request.zeros == "inflated" and not request.fixed:  # then there is nothing to inflate
            solution = _solve_by_search(request.parent(0), rows, None)
            solution.log_weight[:] = -np.inf
        if claimed.any():
            some = rows._replace(policies=rows.policies[claimed])
            solution.overwrite(claimed, _solve_by_search(request, some, near))
        return solution
    if request.low:
        return search_to_limits(request, rows, sketch(rows, request.low), seeds, near is None)
    with np.errstate(all="ignore"):
        return solve_changed(request, rows, near)


def solve_plain_table(request: RateRequest, rows: Rows) -> tuple[list[float], float] | None:
    """Give the working parameters and log-likelihood of `solve` for one table, if it is quicker."""
    family = request.family
    if family.is_fitted_by_mean and rows.low[-1]:
        mean = float(sketch(rows, 0)[LEVEL, 0])
        return [mean], float(family.summed(rows, np.array(family.point([mean])), True)[0, 0])
    if family.table_solver is not None:
        results, status = fit_tables(rows.low, rows.policies, family.table_solver)
        if not status[0]:
            found = results.ravel().tolist()
            return [found[place] for place in family.places], found[3]
    return None
