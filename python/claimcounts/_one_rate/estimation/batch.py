"""Maximum likelihood for a batch of tables as a user gave them, with a column for every count."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.rows import Rows
from ..._base.table_solvers import fit_batch
from ..._base.threads import count_workers
from .mle import in_chunks, is_plain_table, solve_unchecked
from .request import Request
from .solution import Solution

if TYPE_CHECKING:
    from numpy.typing import NDArray

_MAX_THREADS = 32


def solve_batch(
    request: Request, classes: Rows, tables: NDArray[Any], workers: int | None
) -> Solution:
    """Fit each row of `tables`, whose columns are the `classes`. One that fails is flagged."""
    family = request.family
    if family.table_solver is not None and is_plain_table(request, classes):
        threads = min(count_workers(workers), _MAX_THREADS)
        results, status = fit_batch(tables, family.table_solver, threads)
        working = results[: 3 : 1 if family.has_share else 2]
        return Solution(working, results[3], np.broadcast_to(0.0, status.shape), status)
    solution = Solution.empty(request, len(tables))

    def fill(chunk: slice) -> None:
        policies = np.ascontiguousarray(tables[chunk], np.float64)
        solution.overwrite(chunk, solve_unchecked(request, classes._replace(policies=policies)))

    in_chunks(request, classes, fill, len(tables), workers, "fitting")
    return solution
