"""The coded design of a regression: factors stay as codes, never as columns of ones and zeros."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .validate import Floats

INTERCEPT = "Intercept"
MAX_COEFFICIENTS = 10_000  # their covariance matrix then takes 800 MB
MAX_LEVELS = 200_000  # of one credible factor, for which that matrix is never formed
LARGEST_OFFSET = 200  # the intercept must be able to undo it, and the pass stops at 300

Codes = NDArray[Any]  # of any integer type
Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """Columns of the model matrix, of which each row uses at most one.

    Row i has `values[i]` in the column `columns[codes[i]]`. Without `codes` there is one column,
    and without `values` they are 1: the intercept has neither. A base level's column is None.
    Blocks in a run may have the same `columns`, if each has values and no row uses one twice.
    """

    term: str
    columns: tuple[str | None, ...]
    codes: Codes | None = None
    values: Floats | None = None


class Penalty(NamedTuple):
    """A quadratic penalty on a term's coefficients b, written as the normal prior that it is.

    b = waves @ u, where u[i] is normal about 0 with the variance sum of s[j] * patterns[j, i]. The
    fit estimates the s, each of which is 1 over a strength. Without `penalty_basis`, b is u: a
    ridge.
    """

    term: str
    names: tuple[str, ...]
    variance_components: Floats
    penalty_basis: Floats | None = None
    least: Floats | None = None  # bounds for the s, if not 0


class Ordering(NamedTuple):
    """Asks that rises @ b >= 0, where b are the named coefficients, all of them penalised."""

    names: tuple[str, ...]
    rises: Floats


@dataclass(frozen=True)
class Design:
    """Checked rows: no value is missing or infinite, and exposures and weights are above 0.

    `blocks` are in formula order, the intercept first. `claims` may be None in a prediction.
    `policy` and `cluster` are codes from 0 up. `offset` is added to the log rate.
    `overdispersion` has the blocks and the offset of log k, k being the risk factor's variance.
    """

    size: int
    blocks: tuple[Block, ...]
    claims: NDArray[Any] | None = None
    exposure: Floats | None = None
    weights: Floats | None = None
    policy: Codes | None = None
    cluster: Codes | None = None
    part: int = 0  # tells shards apart, so that each draws its own random numbers
    offset: Floats | None = None
    overdispersion: Design | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        names = (name for block in self.blocks for name in block.columns if name is not None)
        return tuple(dict.fromkeys(names))

    def predictor(self, coefficients: Mapping[str, float]) -> Floats:
        """Multiply the model matrix by coefficients, row by row. Those not given are 0."""
        total = np.zeros(self.size)
        for block in self.blocks:
            effects = np.array([coefficients.get(name or "", 0.0) for name in block.columns])
            if effects.any():
                effect = effects[0] if block.codes is None else effects.take(block.codes)
                total += effect if block.values is None else effect * block.values
        return total

    def scaled_exposure(self) -> Floats | None:
        """Give what multiplies exp(predictor) in a row's mean: exposure times exp(offset)."""
        if self.offset is None:
            return self.exposure
        return np.exp(self.offset) * (1.0 if self.exposure is None else self.exposure)

    def take(self, rows: slice | Codes) -> Design:
        """Select rows by a slice, which copies nothing, or by their positions."""

        def some(values: Any) -> Any:
            return None if values is None else values[rows]

        roles = ("claims", "exposure", "weights", "policy", "cluster", "offset")
        return replace(
            self,
            size=len(range(self.size)[rows] if isinstance(rows, slice) else rows),
            blocks=tuple(
                Block(b.term, b.columns, some(b.codes), some(b.values)) for b in self.blocks
            ),
            overdispersion=self.overdispersion and self.overdispersion.take(rows),
            **{role: some(getattr(self, role)) for role in roles},
        )


def weighted_exposure(size: int, exposure: Floats | None, weights: Floats | None) -> Floats:
    """Give the exposure that each row stands for."""
    own = np.ones(size) if exposure is None else exposure
    return own if weights is None else own * weights


def is_constant(codes: Codes, policy: Codes) -> bool:
    """Tell whether all the rows of each policy have the same code."""
    of_policy = np.zeros(policy.max(initial=0) + 1, codes.dtype)
    of_policy[policy] = codes
    return np.array_equal(of_policy[policy], codes)


class Shards(Protocol):
    """Parts of the data, wherever they lie: on this machine's threads, or on a cluster's workers.

    At first each part is a `Design`. All have the same columns, and none splits a policy.
    """

    def map(self, function: Callable[[Any], Any]) -> Shards:
        """Apply a function to each part, and keep the results where the parts are."""

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and fetch its small results in the parts' order."""
