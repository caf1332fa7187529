"""The maxima of a batch of tables, and the reasons why a table can have none."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._validate import Floats

# The first three are the kernels' codes.
FITTED, BAD_TABLE, NOT_CONVERGED, NO_CLAIMS, NO_MAXIMUM = range(5)
FAILURES = {
    BAD_TABLE: "the table is empty, or holds a value that is not a count",
    NOT_CONVERGED: "the search found no parameters at which the likelihood peaks",
    NO_CLAIMS: "no policy has a claim, so nothing is left once the zeros are set aside",
    NO_MAXIMUM: (
        "the likelihood has no finite maximum: it keeps rising as the policies in the open class "
        "are given ever more claims. Exact counts for that class would settle it"
    ),
}


class Solution(NamedTuple):
    """The maxima; the last axis of each array runs over the tables."""

    working: Floats
    loglik: Floats
    status: NDArray[np.integer]
    log_weight: Floats | None = None  # for a distorted zero class

    def take(self, tables: Any) -> Solution:
        """Select some tables."""
        weight = None if self.log_weight is None else self.log_weight[tables]
        return Solution(self.working[:, tables], self.loglik[tables], self.status[tables], weight)

    def overwrite(self, tables: Any, other: Solution) -> None:
        """Replace the results of some tables."""
        self.working[:, tables] = other.working
        self.loglik[tables] = other.loglik
        self.status[tables] = other.status
        if self.log_weight is not None:
            self.log_weight[tables] = other.log_weight


def tolerance(loglik: Floats) -> Floats:
    """Give the gain in log-likelihood below which the simpler law stays."""
    return 1e-10 + 2e-14 * np.abs(loglik)
