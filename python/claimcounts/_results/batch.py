"""`fit_many`: one model fitted to many tables at once."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.counts import Counts, rows_of
from .._base.errors import FitError, InputError
from .._base.rows import OPEN, Rows
from .._base.validate import MAX_CLAIMS, Flags, unmasked
from .._one_rate.estimation.mle import solve_batch
from .._one_rate.estimation.request import RateRequest, check_request, check_rows
from .._one_rate.estimation.solution import FAILURES, Solution, boundaries, public_params
from .fit import Fit

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


class _Arguments(NamedTuple):
    open_last: bool
    zeros: str
    within: tuple[int | None, int | None] | None


class Fits:
    """The result of `fit_many`. ``fits[i]`` is the `Fit` of table i.

    Attributes
    ----------
    loglik : numpy.ndarray
        The log-likelihoods. These and `params` are NaN where `failed` is set.
    """

    def __init__(
        self, request: RateRequest, solution: Solution, tables: NDArray[Any], asked: _Arguments
    ) -> None:
        self._request, self._solution, self._tables, self._asked = request, solution, tables, asked
        self.loglik = solution.loglik

    @cached_property
    def params(self) -> dict[str, Any]:
        """The estimates by name. Each is an array with one value for each table."""
        found = public_params(self._request, self._solution.working, self._solution.log_weight)
        if self.failed.any() or self._request.fixed:
            return {name: np.where(self.failed, np.nan, found[name]) for name in found}
        return {name: np.array(values) for name, values in found.items()}

    @property
    def model(self) -> str:
        """The model's name."""
        return self._request.family.name

    @cached_property
    def failed(self) -> Flags:
        """Whether each table has no fit. `errors` gives the reasons."""
        return self._solution.status != 0

    @property
    def errors(self) -> dict[int, str]:
        """The reason for each table that failed, by its row."""
        status = self._solution.status
        return {int(row): FAILURES[status[row]] for row in np.flatnonzero(status)}

    @cached_property
    def boundary(self) -> NDArray[np.object_]:
        """For each table None, or the name of the limiting family."""
        names, place = boundaries(self._request, self._solution.working, self._solution.log_weight)
        place[self.failed] = 0
        return np.array(names, dtype=object)[place]

    def __len__(self) -> int:
        return len(self.loglik)

    def __getitem__(self, index: int) -> Fit:
        row = range(len(self))[operator.index(index)]
        asked = self._asked
        try:
            counts = Counts(self._tables[row], asked.open_last)
            rows = self._request.seen(rows_of(counts))
            estimate = self._solution.estimate(row, self._request, rows)
            return Fit(counts, estimate, asked.zeros, asked.within)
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
    within: tuple[int | None, int | None] | None = None,
) -> Fits:
    """Fit one model to many frequency tables by maximum likelihood, with the results of `fit`.

    Parameters
    ----------
    tables : array_like
        Two-dimensional: each row holds the policies with 0, 1, 2, ... claims. It is not copied,
        so leave it unchanged while you index the result.
    model : str
        As for `fit`.
    workers : int, optional
        The number of threads; one for each processor by default. It does not change the results.
    zeros, fixed, within
        As for `fit`.
    open_last : bool
        Whether the last column means "this many claims or more".

    Returns
    -------
    Fits
        A table that is bad or has no fit is flagged in ``failed``, and does not stop the rest.

    Examples
    --------
    >>> cc.fit_many([[900, 80, 20], [800, 150, 50]], "negbin").params["mu"].round(2)
    array([0.12, 0.25])
    """
    request, array = check_request(model, zeros, fixed, within), _as_tables(tables)
    low = np.arange(array.shape[1])
    rows = Rows(
        low, np.where(low == low[-1], OPEN, low) if open_last else low, None, np.ones(len(low))
    )
    if open_last or request.high < OPEN:
        check_rows(request, request.seen(rows))
    solution = solve_batch(request, rows, array, workers)
    if solution.status.any():
        solution.loglik[solution.status != 0] = np.nan
    return Fits(request, solution, array, _Arguments(open_last, zeros, within))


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
