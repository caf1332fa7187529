"""The coded design of a regression: factors stay as codes, never as columns of ones and zeros."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .validate import Flags, Floats

INTERCEPT = "Intercept"
MAX_COEFFICIENTS = 10_000  # their covariance matrix then takes 800 MB
MAX_LEVELS = 200_000  # of one credible factor, for which that matrix is never formed
LARGEST_OFFSET = 200  # the intercept must be able to undo it, and the pass stops at 300
_COUNTERS_A_VALUE = 4  # with more, `distinct` sorts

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
    """The quadratic penalties on a term's coefficients b, in mixed-model form.

        b = Z u,        u[i] ~ N(0, sum over j of s[j] D[j, i]), independently.

    The fit estimates the variances s by REML, and 1 / s[j] is the j-th smoothing parameter. With
    one component the penalty is u' S u / (2 s), where S = diag(1 / D[0]); where D is 0, u is fixed
    at 0. See Wood, "Generalized Additive Models", on smooths as random effects.
    """

    term: str  # the title of the term
    names: tuple[str, ...]  # of the coefficients b
    variance_components: Floats  # D: a row for each penalty, with its inverse eigenvalues
    penalty_basis: Floats | None = None  # Z, which makes the penalties diagonal; None if b = u
    least: Floats | None = None  # lower bounds on s, which cap the smoothing parameters; None for 0


class Ordering(NamedTuple):
    """A monotone constraint, rises @ b >= 0, on named coefficients b that are all penalised."""

    names: tuple[str, ...]
    rises: Floats  # a difference matrix, with a row for each inequality


class Units:
    """The units of observation, which the likelihood treats as independent of each other.

    With a policy column a unit is a policy, and a weight repeats its row inside that policy.
    Without one a unit is a row, and a weight says how many like units the row stands for.
    Units are in the order of their policies' codes, which may have gaps.
    """

    def __init__(self, size: int, policy: Codes | None, row_weights: Floats | None) -> None:
        self.are_policies = policy is not None
        self._size, self._policy, self._row_weights = size, policy, row_weights

    @cached_property
    def index(self) -> Codes:
        """The unit of each row, numbered from 0 without gaps."""
        if self._policy is None:
            return np.arange(self._size)
        return distinct(self._policy)[1]

    @cached_property
    def count(self) -> int:
        """The number of units, whatever their weights."""
        return int(self.index.max(initial=-1)) + 1 if self.are_policies else self._size

    @property
    def weights(self) -> Floats:
        """The number of like units that each unit stands for."""
        if self.are_policies or self._row_weights is None:
            return np.ones(self.count)
        return self._row_weights

    def sum(self, values: ArrayLike) -> Floats:
        """Return each unit's sum of the rows' values."""
        values = np.asarray(values, float)
        if not self.are_policies:
            return values
        repeated = values if self._row_weights is None else self._row_weights * values
        return np.bincount(self.index, repeated).astype(float)

    def max(self, values: Floats) -> Floats:
        """Return each unit's highest value."""
        if not self.are_policies:
            return values
        highest = np.full(self.count, -np.inf)
        np.maximum.at(highest, self.index, values)
        return highest

    def any(self, flags: Flags) -> Flags:
        """Return whether each unit has a flagged row."""
        return np.bincount(self.index[flags], minlength=self.count) > 0

    def first(self, values: Floats) -> Floats:
        """Return the value in each unit's first row."""
        if not self.are_policies:
            return values
        return values[np.unique(self.index, return_index=True)[1]]

    def to_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return, for each row, the value of its unit."""
        return values[self.index] if self.are_policies else values

    def sums_of_squares(self, residuals: Floats, group: Codes, groups: int) -> Floats:
        """Return the cluster-robust variance of each group's weighted sum of residuals.

        The residuals of one unit in one group are added up first, and then squared.
        """
        weights = np.ones(self._size) if self._row_weights is None else self._row_weights
        if not self.are_policies:
            return np.bincount(group, weights * residuals**2, groups).astype(float)
        cells, cell = np.unique(self.index * np.int64(groups) + group, return_inverse=True)
        sums = np.bincount(cell, weights * residuals)
        return np.bincount(cells % groups, sums**2, groups).astype(float)


@dataclass(frozen=True)
class Design:
    """Checked rows: no value is missing or infinite, and exposures and weights are above 0.

    `blocks` are in formula order, the intercept first. `claims` may be None in a prediction.
    `policy` and `cluster` are codes from 0 up. `offset` is added to the log rate.
    `overdispersion` has the blocks and the offset of log k, where k is the mixing distribution's
    variance.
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

    def by_unit(self) -> Units:
        """Return the units of observation: the policies if there are any, or else the rows."""
        return Units(self.size, self.policy, self.weights)

    def predictor(self, coefficients: Mapping[str, float]) -> Floats:
        """Return the model matrix times the coefficients. Those that are not given are 0."""
        total = np.zeros(self.size)
        for block in self.blocks:
            effects = np.array([coefficients.get(name or "", 0.0) for name in block.columns])
            if effects.any():
                effect = effects[0] if block.codes is None else effects.take(block.codes)
                total += effect if block.values is None else effect * block.values
        return total

    def scaled_exposure(self) -> Floats | None:
        """Return what multiplies exp(predictor) in a row's mean: exposure times exp(offset)."""
        if self.offset is None:
            return self.exposure
        return np.exp(self.offset) * (1.0 if self.exposure is None else self.exposure)

    def take(self, rows: slice | Codes) -> Design:
        """Return the rows in a slice, which copies nothing, or at some positions."""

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
    """Return each row's exposure times its weight."""
    own = np.ones(size) if exposure is None else exposure
    return own if weights is None else own * weights


def is_constant(codes: Codes, policy: Codes) -> bool:
    """Return whether all the rows of each policy have the same code."""
    of_policy = np.zeros(policy.max(initial=0) + 1, codes.dtype)
    of_policy[policy] = codes
    return np.array_equal(of_policy[policy], codes)


def whole_grid(values: NDArray[Any], most: float) -> tuple[NDArray[Any], Codes] | None:
    """Return the whole numbers in the range of the values, and each value's index among them.

    Return None unless all the values are whole, and their range is less than `most`.
    """
    if not len(values):
        return None
    low, high = values.min().item(), values.max().item()
    if not (high - low < most and max(-low, high) < 2**53):  # beyond that, floats skip some
        return None
    if values.dtype.kind == "f" and (values != np.floor(values)).any():
        return None
    return low + np.arange(high - low + 1), values.astype(np.intp, copy=False) - int(low)


def distinct(values: NDArray[Any]) -> tuple[NDArray[Any], Codes]:
    """Return the distinct values in rising order, and each value's index among them.

    This is `np.unique(values, return_inverse=True)`, but whole numbers such as codes and ages are
    counted, which is several times faster than sorting them.
    """
    grid = whole_grid(values, _COUNTERS_A_VALUE * len(values))
    if grid is None:
        return np.unique(values, return_inverse=True)
    points, index = grid
    is_used = np.bincount(index) > 0
    return points[is_used], index if is_used.all() else (is_used.cumsum() - 1)[index]


class Shards(Protocol):
    """Parts of the data, wherever they lie: on this machine's threads, or on a cluster's workers.

    At first each part is a `Design`. All have the same columns, and none splits a policy.
    """

    def map(self, function: Callable[[Any], Any]) -> Shards:
        """Apply a function to each part, and keep the results where the parts are."""

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and fetch its small results in the parts' order."""
