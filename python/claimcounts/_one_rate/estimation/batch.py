"""Batches of tables: how they are cut into chunks for threads, and how a user's are screened."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.rows import Rows
from ..._base.table_solvers import fit_batch
from ..._base.threads import count_workers, run_chunks
from ..._base.validate import MAX_POLICIES, is_whole
from .mle import from_table_solver, has_table_solver, is_plain_table, solve
from .request import RateRequest
from .solution import BAD_TABLE, NO_CLAIMS, Solution

_CELLS = 2**17  # in a chunk: enough to hide Python's overhead, few enough to stay in the cache
_MAX_SEARCHES = 4096  # tables in a chunk of the search, whose climbers take room too
_MAX_COMPILED_THREADS, _MAX_NUMPY_THREADS = 32, 2  # these keep the working memory small
_USUAL_STARTS = {1: 1, 2: 2, 3: 16}  # of a table's search, by the family's number of parameters


def solve_batch(
    request: RateRequest, classes: Rows, tables: NDArray[Any], workers: int | None
) -> Solution:
    """Fit each row of `tables`, which has a column for every count. One that fails is flagged."""
    solver = request.family.table_solver
    if solver is not None and is_plain_table(request, classes):  # it checks the tables itself
        threads = min(count_workers(workers), _MAX_COMPILED_THREADS)
        return from_table_solver(request, *fit_batch(tables, solver, threads))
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
    """Give the number of tables that makes about `_CELLS` numbers to work on."""
    cells = max(len(rows.low), 4)
    if has_table_solver(request, rows):  # which steps through every count
        return _CELLS // max(cells, int(rows.low[-1]) + 1)
    if rows.exposure is not None:  # a guess at the rows that are left once they are condensed
        cells = max(min(cells, 256), cells // 32)
    if not is_compiled and cells >= 16:  # a long table is irregular, and NumPy holds all its starts
        cells *= 6
    return min(_CELLS // (cells * _USUAL_STARTS[len(request.family.names)]), _MAX_SEARCHES)
