"""Maximum likelihood for a batch of tables. A single fit is a batch of one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.rows import Rows
from ..._base.table_solvers import fit_batch, fit_tables
from ..._base.threads import count_workers, interruptibly, run_chunks
from ..._base.validate import MAX_POLICIES, Floats, is_whole
from .limits import refine_failures, search_to_limits
from .request import RateRequest
from .search import RATE, summarise
from .solution import BAD_TABLE, NO_CLAIMS, Solution
from .zeros import solve_changed

# The table solvers step through every count up to the largest; the search pays for each class.
_SHORT_TABLE, _LONGEST_TABLE, _COUNTS_TO_A_CLASS = 2000, 100_000, 100
_LONG_WORK = 100_000  # classes times counts times tables; a longer call must heed Ctrl-C
_CELLS = 2**17  # in a chunk: enough to hide Python's overhead, few enough to stay in the cache
_MAX_SEARCHES = 4096  # tables in a chunk of the search, whose runs take room too
_MAX_COMPILED_THREADS, _MAX_NUMPY_THREADS = 32, 2  # these keep the working memory small
_USUAL_STARTS = {1: 1, 2: 2, 3: 16}  # of a table's search, by the family's number of parameters


def is_plain_table(request: RateRequest, rows: Rows) -> bool:
    """Return whether the table has small exact counts, no exposures, and an unmodified model."""
    plain = request.is_plain and rows.exposure is None and rows.is_exact
    top = int(rows.low[-1])
    return plain and (
        top <= _SHORT_TABLE or top <= min(_COUNTS_TO_A_CLASS * len(rows.low), _LONGEST_TABLE)
    )


def has_table_solver(request: RateRequest, rows: Rows) -> bool:
    """Return whether `solve` uses the vectorised solvers of fortran/tables."""
    return request.family.table_solver is not None and is_plain_table(request, rows)


def solve(request: RateRequest, rows: Rows) -> Solution:
    """Return the maximum of each table of whole policies; `status` marks those that failed."""
    family = request.family
    if not has_table_solver(request, rows):  # which skips empty columns by itself
        used = rows.policies.any(axis=0)
        rows = rows.select(used) if used.any() and not used.all() else rows
    if family.table_solver is None or not is_plain_table(request, rows):
        return solve_by_search(request, rows)
    return _from_table_solver(request, *fit_tables(rows.low, rows.policies.T, family.table_solver))


def _from_table_solver(
    request: RateRequest, results: Floats, status: NDArray[np.int32]
) -> Solution:
    """Wrap a table solver's rows of rate, share, spread and log-likelihood, without a copy."""
    working = results[:3] if request.family.has_share else results[:3:2]
    return Solution(working, results[3], np.broadcast_to(0.0, status.shape), status)


def solve_by_search(request: RateRequest, rows: Rows, near: Floats | None = None) -> Solution:
    """Fit each table by multistart Newton; or from `near` alone, which may miss a maximum."""
    work = len(rows.low) * (int(rows.low[-1]) + 1) * len(rows.policies)
    found = interruptibly(partial(_solve_by_search, request, rows, near), work > _LONG_WORK)
    return refine_failures(request, rows, found)


def _solve_by_search(request: RateRequest, rows: Rows, near: Floats | None) -> Solution:
    starts = () if near is None else [near]
    if not request.low and request.zeros == "observed":
        return search_to_limits(request, rows, summarise(rows, 0), starts, near is None)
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
        return search_to_limits(request, rows, summarise(rows, request.low), starts, near is None)
    with np.errstate(all="ignore"):
        return solve_changed(request, rows, near)


def solve_plain_table(request: RateRequest, rows: Rows) -> tuple[list[float], float] | None:
    """Return one table's working parameters and log-likelihood by a shortcut, or None."""
    family = request.family
    if family.is_fitted_by_mean and rows.low[-1]:
        mean = float(summarise(rows, 0)[RATE, 0])
        return [mean], float(family.summed(rows, np.array(family.point([mean])), True)[0, 0])
    if family.table_solver is not None:
        results, status = fit_tables(rows.low, rows.policies, family.table_solver)
        if not status[0]:
            found = results.ravel().tolist()
            return [found[place] for place in family.places], found[3]
    return None


def solve_batch(
    request: RateRequest, classes: Rows, tables: NDArray[Any], workers: int | None
) -> Solution:
    """Fit each row of `tables`, which has a column for every count; `status` marks failures."""
    solver = request.family.table_solver
    if solver is not None and is_plain_table(request, classes):  # it checks the tables itself
        threads = min(count_workers(workers), _MAX_COMPILED_THREADS)
        return _from_table_solver(request, *fit_batch(tables, solver, threads))
    solution = Solution.empty(request, len(tables))

    def fill(chunk: slice) -> None:
        policies = np.ascontiguousarray(tables[chunk], np.float64)
        solution.overwrite(chunk, _screen_and_solve(request, classes._replace(policies=policies)))

    in_chunks(request, classes, fill, len(tables), workers, "fitting")
    return solution


def _screen_and_solve(request: RateRequest, rows: Rows) -> Solution:
    """Flag the tables that are no counts, or have no policy in the range; fit the others."""
    solution = Solution.empty(request, len(rows.policies))
    seen = (rows.high >= request.low) & (rows.low <= request.high)
    valid = is_whole(rows.policies, MAX_POLICIES).all(axis=1) & rows.policies.any(axis=1)
    solution.status[:] = np.where(valid, NO_CLAIMS, BAD_TABLE)
    valid &= rows.policies[:, seen].any(axis=1)
    if valid.any():
        ends = np.maximum(rows.low, request.low), np.minimum(rows.high, request.high)
        rows = Rows(*ends, None, rows.policies[valid]).select(seen)
        solution.overwrite(valid, solve(request, rows))
    return solution


def in_chunks(
    request: RateRequest,
    rows: Rows,
    task: Callable[[slice], None],
    total: int,
    workers: int | None,
    label: str,
) -> None:
    """Run `task` on chunks of tables whose size depends on the work alone, never on the threads."""
    is_compiled = bool(request.family.code) and request.zeros == "observed"
    most = _MAX_COMPILED_THREADS if is_compiled else _MAX_NUMPY_THREADS
    size = max(_chunk_size(request, rows, is_compiled), 1)
    run_chunks(task, total, size, min(count_workers(workers), most), label)


def _chunk_size(request: RateRequest, rows: Rows, is_compiled: bool) -> int:
    """Return the number of tables that makes about `_CELLS` numbers to work on."""
    cells = max(len(rows.low), 4)
    if has_table_solver(request, rows):  # which steps through every count
        return _CELLS // max(cells, int(rows.low[-1]) + 1)
    if rows.exposure is not None:  # a guess at the rows that are left once they are condensed
        cells = max(min(cells, 256), cells // 32)
    if not is_compiled and cells >= 16:  # a long table is irregular, and NumPy holds all its starts
        cells *= 6
    return min(_CELLS // (cells * _USUAL_STARTS[len(request.family.names)]), _MAX_SEARCHES)
