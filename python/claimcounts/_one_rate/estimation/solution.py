"""The maxima of a batch of tables, and the frozen estimate from one portfolio."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import FitError
from ..._base.rows import Rows
from ..._base.validate import Floats
from ..._families.family import NEAR_INFINITY
from .request import RateRequest

FITTED, BAD_TABLE, NOT_CONVERGED, NO_CLAIMS, NO_MAXIMUM = range(5)  # as the Fortran has them
IN_THE_OPEN_CLASS, ABOVE_THE_RANGE, IMPOSSIBLE = range(5, 8)  # see `limits.refine_failures`
# With these the log-likelihood is the highest that was reached, though no parameters give it.
HAS_SUPREMUM = (FITTED, NO_MAXIMUM, IN_THE_OPEN_CLASS, ABOVE_THE_RANGE)
FAILURES = {
    BAD_TABLE: "the table is empty, or holds a value that is not a count",
    NOT_CONVERGED: "the search found no maximum of the likelihood",
    NO_CLAIMS: "no policy has a claim, so nothing is left once the zeros are set aside",
    NO_MAXIMUM: (
        "the likelihood has no finite maximum: it stays level, or rises ever more slowly, along a "
        "ridge of distributions that these data cannot tell apart. Finer classes, a simpler model "
        "or fewer fixed parameters would settle it"
    ),
    IN_THE_OPEN_CLASS: (
        "the likelihood has no finite maximum: it keeps rising as some policies in the open class "
        "are given ever more claims, so the claim rate has no estimate. Their exact counts, or a "
        "simpler model, would settle it"
    ),
    ABOVE_THE_RANGE: (
        "the likelihood has no finite maximum: it keeps rising as ever more policies are put above "
        "the range that could be seen, so the claim rate has no estimate. A wider range, or a "
        "simpler model, would settle it"
    ),
    IMPOSSIBLE: "the fixed parameters give these data a probability of 0",
}


class RateEstimate(NamedTuple):
    """All that inference needs to know of a fit."""

    request: RateRequest
    rows: Rows  # those that the likelihood counts
    working: Sequence[float]
    loglik: float
    log_weight: float = 0.0  # of a changed zero class; see `likelihood`
    method: str = "mle"

    @property
    def params(self) -> dict[str, float]:
        """The public parameters."""
        if self.request.is_plain and not self.has_infinite_mean:  # the usual fit needs no arrays
            family = self.request.family
            return dict(zip(family.names, map(float, family.public(*self.working)), strict=True))
        values = public_params(self.request, self.working, self.log_weight)
        return {name: float(value) for name, value in values.items()}

    @property
    def has_infinite_mean(self) -> bool:
        """Whether the maximum lies at a limit with an infinite mean."""
        return bool(self.working[-1] == NEAR_INFINITY)

    @property
    def boundary(self) -> str | None:
        """The limit at which the maximum lies."""
        names, place = boundaries(self.request, self.working, self.log_weight)
        return names[place]


class Solution(NamedTuple):
    """The maxima; the last axis of each array runs over the tables."""

    working: Floats
    loglik: Floats
    log_weight: Floats
    status: NDArray[np.integer]

    @classmethod
    def empty(cls, request: RateRequest, count: int) -> Solution:
        """Return a solution of zeros for `count` tables."""
        working = np.zeros((len(request.family.names), count))
        return cls(working, np.zeros(count), np.zeros(count), np.zeros(count, np.int8))

    def take(self, tables: Any) -> Solution:
        """Select some tables."""
        return Solution._make(array[..., tables] for array in self)

    def overwrite(self, tables: Any, other: Solution) -> None:
        """Replace the results of some tables."""
        for array, new in zip(self, other, strict=True):
            array[..., tables] = new

    def estimate(self, table: int, request: RateRequest, rows: Rows) -> RateEstimate:
        """Return the estimate of one table, or raise `FitError` to say why it has none."""
        if self.status[table]:
            reason = FAILURES[self.status[table]]
            raise FitError(f"cannot fit the {request.family.title} model: {reason}")
        values = float(self.loglik[table]), float(self.log_weight[table])
        return RateEstimate(request, rows, self.working[:, table].tolist(), *values)


def public_params(request: RateRequest, working: Any, log_weight: Any) -> dict[str, Any]:
    """Return the public parameters by name, for one table or for many."""
    family = request.family
    params = dict(zip(family.names, family.public(*working, fixed=request.fixed), strict=True))
    if family.ridge_powers:
        has_infinite_mean = working[-1] == NEAR_INFINITY
        for name, value in params.items():
            params[name] = np.where(has_infinite_mean & (value > 0), np.inf, value)
    if request.zeros != "observed":
        with np.errstate(all="ignore"):
            if request.zeros == "distorted":
                params["delta"] = np.expm1(log_weight + np.log(working[0]))
            else:
                params["inflation"] = 1 / (1 + np.exp(-log_weight))
    params.update(request.fixed)
    return params


def boundaries(request: RateRequest, working: Any, log_weight: Any) -> tuple[list[str | None], Any]:
    """Return None and the names of the limits, and each table's index in that list."""
    names, place = request.family.boundaries(working, request.fixed, request.low)
    if "inflation" in request.free:
        place = np.where((place == 0) & (log_weight == -np.inf), len(names), place)
    return [*names, "no-inflation"], place
