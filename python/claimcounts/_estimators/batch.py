"""Many fits at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._counts import Counts
from .._errors import FitError, InputError
from .._families import FAMILIES
from .._families.family import Family
from .._fit import Fit, distortion
from .._threads import count_workers, run_chunks
from .._validate import MAX_CLAIMS, Flags, Floats, one_of, unmasked
from .charts import count_starts
from .entry import check_request, require_enough_classes
from .likelihood import Rows
from .mle import solve, uses_kernel
from .solution import FAILURES, Solution

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

# Cells in a chunk: enough to hide Python's overhead, few enough to stay in the cache.
_CELLS = 2**17
_MAX_KERNEL_THREADS = 32  # these two keep the working memory under 100 MB
_MAX_NUMPY_THREADS = 2


class Job(NamedTuple):
    """What is to be fitted to every table of a batch."""

    family: Family
    zeros: str
    fixed: Mapping[str, float]

    @classmethod
    def of(cls, fit: Fit) -> Job:
        """Describe a fit that is to be repeated."""
        return cls(fit._family, fit.zeros, fit._fixed)

    def solve(self, rows: Rows, tables: Floats) -> Solution:
        """Fit tables, one a row, leaving out the classes that none of them has."""
        if len(rows.claims) > 64 or not uses_kernel(self.family, rows, self.zeros, self.fixed):
            used = np.flatnonzero(tables.any(axis=0))
            if 0 < len(used) < len(rows.claims):
                rows, tables = rows.select(used), tables[:, used]
        return solve(self.family, rows, tables.T, self.zeros, self.fixed)

    def run(
        self, task: Callable[[slice], None], rows: Rows, total: int, workers: int | None, label: str
    ) -> None:
        """Run `task` in chunks whose size depends on the job alone, never on the threads."""
        threads, width = count_workers(workers), max(len(rows.claims), 4)
        if uses_kernel(self.family, rows, self.zeros, self.fixed):
            size, threads = _CELLS // width, min(threads, _MAX_KERNEL_THREADS)
        else:
            if rows.exposure is not None:  # exposures are condensed to a few hundred rows
                width = max(min(width, 512), width // 32)
            cost = width * count_starts(*self) * max(len(self.names) - 1, 1)
            size, threads = min(_CELLS // cost, 8192), min(threads, _MAX_NUMPY_THREADS)
        run_chunks(task, total, max(size, 1), threads, label)

    def params(self, solution: Solution) -> dict[str, Any]:
        """Give the public parameters, with NaN for the tables that failed."""
        with np.errstate(all="ignore"):
            params = dict(
                zip(self.family.names, self.family.public(*solution.working), strict=True)
            )
        if self.zeros == "distorted":
            params["delta"] = distortion(solution.working[0], solution.log_weight)
        params.update(self.fixed)
        failed = solution.status != 0
        if not failed.any():
            return params
        return {name: np.where(failed, np.nan, values) for name, values in params.items()}

    @property
    def names(self) -> list[str]:
        """The keys of `params`."""
        return [*self.family.names, *["delta"] * (self.zeros == "distorted")]


class Fits:
    """The result of `fit_many`. ``fits[i]`` is the `Fit` of table i.

    Attributes
    ----------
    params : dict of numpy.ndarray
        The estimates by name, one for each table.
    loglik : numpy.ndarray
        The log-likelihoods. These and `params` are NaN where `failed` is set.
    """

    def __init__(self, job: Job, tables: NDArray[Any], open_last: bool) -> None:
        count = len(tables)
        self._job, self._tables, self._open_last = job, tables, open_last
        self.params = {name: np.empty(count) for name in job.names}
        self.loglik = np.empty(count)
        self._solution = Solution(
            np.empty((len(job.family.names), count)),
            self.loglik,
            np.empty(count, np.int8),
            np.empty(count) if job.zeros == "distorted" else None,
        )

    def _fill(self, rows: Rows, chunk: slice) -> None:
        found = self._job.solve(rows, np.ascontiguousarray(self._tables[chunk], np.float64))
        found.loglik[found.status != 0] = np.nan
        self._solution.overwrite(chunk, found)
        for name, values in self._job.params(found).items():
            self.params[name][chunk] = values

    @property
    def model(self) -> str:
        """str: The model's name."""
        return self._job.family.name

    @cached_property
    def failed(self) -> Flags:
        """numpy.ndarray: Which tables have no fit; `errors` says why."""
        return self._solution.status != 0

    @property
    def errors(self) -> dict[int, str]:
        """dict: The reason for each table that failed, by its row."""
        status = self._solution.status
        return {int(row): FAILURES[status[row]] for row in np.flatnonzero(status)}

    @cached_property
    def boundary(self) -> NDArray[np.object_]:
        """numpy.ndarray: For each table None, or the name of the limiting family."""
        names, place = self._job.family.boundaries(self._solution.working, self._job.fixed)
        place[self.failed] = 0
        return np.array(names, dtype=object)[place]

    def __len__(self) -> int:
        return len(self.loglik)

    def __getitem__(self, index: int) -> Fit:
        row = range(len(self))[operator.index(index)]
        family, zeros, fixed = self._job
        try:
            counts = Counts(self._tables[row], self._open_last)
            return Fit._from_solution(counts, family, self._solution, row, zeros, fixed)
        except (InputError, FitError) as error:
            raise type(error)(f"table {row}: {error}") from None

    def __iter__(self) -> Iterator[Fit]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"<Fits: {self.model} on {len(self):,} tables, {self.failed.sum():,} failed>"


def fit_many(
    tables: ArrayLike,
    model: str,
    workers: int | None = None,
    *,
    zeros: str = "observed",
    fixed: Mapping[str, float] | None = None,
    open_last: bool = False,
) -> Fits:
    """Fit one model to many tables by maximum likelihood, with the answers of `fit`.

    Parameters
    ----------
    tables : array_like
        Two-dimensional: each row holds the policies with 0, 1, 2, ... claims. It is not copied,
        so leave it unchanged while you index the result.
    model : str
        As for `fit`.
    workers : int, optional
        The number of threads; one a processor by default. It does not change the results.
    zeros, fixed
        As for `fit`.
    open_last : bool
        Whether the last column means "this many claims or more".

    Returns
    -------
    Fits
        A table that is bad or has no fit is flagged in ``failed``, and does not stop the rest.
    """
    family = FAMILIES[one_of(model, FAMILIES, "model")]
    job = Job(family, zeros, check_request(family, zeros, fixed))
    array = _as_tables(tables)
    claims = np.arange(array.shape[1])
    rows = Rows(claims, None, claims == claims[-1] if open_last else None)
    if open_last:
        require_enough_classes(Counts(np.ones(len(claims)), True), *job)
    fits = Fits(job, array, open_last)
    job.run(lambda chunk: fits._fill(rows, chunk), rows, len(array), workers, "fitting")
    return fits


def _as_tables(tables: Any) -> NDArray[Any]:
    wanted = "tables must be a 2-D array of numbers, a table a row (pad short ones with zeros)"
    try:
        array = unmasked(tables)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(wanted) from None
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not array.shape[1]:
        raise InputError(f"{wanted}; got shape {array.shape} of {array.dtype}")
    if array.shape[1] > MAX_CLAIMS + 1:
        raise InputError(f"the tables go above the limit of {MAX_CLAIMS:,} claims")
    return array
