"""Intervals for a new row: for its expected claims, and for the count that it will have.

The log mean is x' b, and about normal with the variance x' V x. The count follows the family's law
at a mean that is drawn from that normal, so it allows for chance, for the row's own risk factor,
and for the error of the coefficients. It takes the shape as known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ..._base.design import Design
from ..._base.errors import InputError
from ..._base.rows import Rows
from ..._base.threads import count_workers, map_on_threads
from ..._base.validate import MAX_CLAIMS, Floats, Integers
from ..solver import Estimate, expected, means
from ..solver.record import widening_of
from .fitted import law_on

_ROWS = 16_384  # at once, so that the temporary arrays stay in the cache
_ENTRIES = 2**22  # of a temporary array with a column for each of a covariance's roots
# Gauss-Hermite nodes for the error of the mean, by the largest ratio of that error to the count's
# own standard deviation that they serve. The far nodes, which have no weight, are left out.
_NODES = ((0.0, 1), (0.25, 3), (1.5, 20), (math.inf, 2000))
_FAR_NODE = 5.5
_WIDEST_ERROR = 5  # of a log mean; with more, the interval of the count has no upper end
_MANY_CLAIMS = 5_000  # scaled from here, a quantile is off by about 0.01 standard deviations
_MEANS = (1e-100, 1e100)  # the range of the kernels


def row_intervals(
    fit: Estimate, design: Design, level: float, limit_ends: Mapping[str, float]
) -> dict[str, Floats]:
    """Give the ends of both intervals. `limit_ends` bound the levels that had no claims."""
    if fit.cov is None and fit.cov_root is None:
        raise InputError(
            f"intervals need the covariance, which a saved tariff of {len(fit.names):,} "
            "coefficients does not keep. Ask for them in the program that fits the tariff."
        )
    at_ends = [limit_ends.get(name, math.inf) for name in fit.names]
    highest = replace(fit, finite=np.where(np.isinf(fit.finite), at_ends, fit.finite))

    def task(first: int) -> Floats:
        return _ends(fit, highest, design.take(slice(first, first + _ROWS)), level)

    parts = map_on_threads(task, range(0, design.size, _ROWS), count_workers(None), "intervals")
    low, high, *counts = np.hstack([np.zeros((4, 0)), *parts])
    fewest, most = (c.astype(np.int64) if c.max(initial=0) < 2**53 else c for c in counts)
    return {"low": low, "high": high, "claims_low": fewest, "claims_high": most}


def _ends(fit: Estimate, highest: Estimate, design: Design, level: float) -> Floats:
    z, tail = NormalDist().inv_cdf(0.5 + level / 2), (1 - level) / 2
    centre, error = expected(fit, design), _error(fit, design, of_parent=False)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = centre * np.exp(-z * error), centre * np.exp(z * error)
    low[np.isnan(error)], high[np.isnan(error)] = 0, math.inf
    mean, error = means(fit, design), _error(fit, design, True) if fit.inflation else error
    if len(free := np.flatnonzero(centre == 0)):  # take such a row at the upper bound of its rate
        with np.errstate(invalid="ignore"):
            bound = means(highest, design.take(free))
        is_idle = np.False_ if design.exposure is None else design.exposure[free] == 0
        mean[free], error[free] = np.where(is_idle, 0, np.where(bound > 0, bound, math.inf)), 0
        low[free], high[free] = 0, mean[free] * (1 - fit.inflation)
    is_open = ~(error < _WIDEST_ERROR) | (mean > _MEANS[1])
    counts = _CountLaw(fit, np.where(is_open, 0, mean), np.where(is_open, 0, error), design)
    fewest, most = counts.quantile(tail), counts.quantile(1 - tail)
    fewest[free], most[is_open] = 0, math.inf
    return np.array([low, high, fewest, most])


def _error(fit: Estimate, design: Design, of_parent: bool) -> Floats:
    """Give the standard error of each row's log expected claims, or of its parent law's log mean.

    It is NaN if the row has a coefficient that is at a limit, or that has no robust error.
    """
    places = {name: place for place, name in enumerate(fit.names) if name not in fit.dropped}
    entries, unseen = list[tuple[Any, Any]](), dict[str, Any]()
    for block in design.blocks:
        lookup = np.array([places.get(name or "", -1) for name in block.columns])
        own = lookup[0] if block.codes is None else lookup.take(block.codes)
        entries.append((own, (own >= 0) * (1.0 if block.values is None else block.values)))
        if block.term in fit.shrinkage.variances and block.codes is not None:
            # Under a penalty no level is a base. One with no column is new, and has its prior.
            is_new = np.array([name is None for name in block.columns])[block.codes]
            unseen[block.term] = is_new * fit.shrinkage.variances[block.term].sum()
    if fit.inflation and not of_parent:  # the expected claims have the factor 1 - inflation
        entries.append(
            (len(fit.names) + fit.shape_names.index("inflation"), -1 / (1 - fit.inflation))
        )
    variance = _quadratic_form(fit, entries, design.size) + sum(unseen.values())
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def _quadratic_form(fit: Estimate, entries: list[tuple[Any, Any]], size: int) -> Floats:
    """Give x' V x for each row, where x is the sum of the `entries`: a place and a value each."""
    total, is_unknown = np.zeros(size), np.isnan(fit.variances)
    for at, (place, value) in enumerate(entries):
        total[is_unknown[place] & (value != 0) & np.ones(size, bool)] = math.nan
        for other, (there, factor) in enumerate(entries[: at + 1]):
            if fit.cov_root is None:
                assert fit.cov is not None
                cov = fit.cov[place, there]
            else:
                cov = fit.cov_root.own[place] * (place == there)
            total += (1 if other == at else 2) * value * (factor * np.where(np.isnan(cov), 0, cov))
    if fit.cov_root is not None:
        root = np.nan_to_num(fit.cov_root.root)
        for part in np.array_split(root, 1 + size * root.shape[1] // _ENTRIES, axis=1):
            sums: Any = sum(np.reshape(value, (-1, 1)) * part[place] for place, value in entries)
            total += (sums**2).sum(axis=1)
    return total


class _CountLaw:
    """The laws of some rows' counts, each a mixture over a lognormal mean.

    The work of a probability grows with its count. So a row of very many claims is worked out at a
    smaller mean, and its quantile keeps its distance from the mean, in standard deviations.
    """

    def __init__(self, fit: Estimate, mean: Floats, error: Floats, design: Design) -> None:
        self._error, self._widening, self._kept = error, widening_of(fit, design), 1 - fit.inflation
        self._k = fit.share * fit.dispersion * (1 if self._widening is None else self._widening)
        self._whole, self._mean = mean, np.minimum(mean, _MANY_CLAIMS * np.exp(-2 * error))
        # A Delaporte's common part can be as narrow as a Poisson.
        blur = 1 + self._k * self._mean if fit.share == 1 else 1
        self._sharpness = error * np.sqrt(self._mean / blur)
        # A truncated tariff's prices are those of the law with its zeros.
        parent = replace(fit, zeros="observed") if fit.zeros == "truncated" else fit
        self._law = law_on(parent, Rows(np.zeros(1, int), np.zeros(1, int), None, np.ones(1)))

    def quantile(self, chance: float) -> Floats:
        """Give the least count whose distribution function reaches `chance`."""
        # Cantelli's inequality brackets it, and for most rows of a portfolio leaves no choice.
        (centre, deviation), odds = self._moments(self._mean), math.sqrt(chance / (1 - chance))
        ends = np.ceil(centre - deviation / odds), np.floor(centre + deviation * odds)
        low, high = (end.clip(0, MAX_CLAIMS).astype(np.int64) for end in ends)
        found = _least(lambda rows, k: self._at_most(rows, k) >= chance, low, high).astype(float)
        if (is_large := (self._whole > self._mean) & (found > 0)).any():
            with np.errstate(all="ignore"):
                scale = self._whole / self._mean
                narrowing = self._moments(self._whole)[1] / (scale * deviation)
                # By a power, as the mean of a wide lognormal lies beyond most of its quantiles.
                scaled = scale * centre * (found / centre) ** np.fmin(narrowing, 1)
            found[is_large] = np.rint(scaled[is_large])
        return found

    def _moments(self, mean: Floats) -> tuple[Floats, Floats]:
        """Give the count's mean and standard deviation."""
        centre = self._kept * mean * np.exp(self._error**2 / 2)
        excess = (1 + self._k) * np.exp(self._error**2) / self._kept - 1
        return centre, np.hypot(np.sqrt(centre), np.sqrt(excess) * centre)

    def _at_most(self, rows: Integers, counts: Integers) -> Floats:
        chances = np.zeros(len(rows))
        tiers = np.searchsorted([most for most, _ in _NODES], self._sharpness[rows])
        for tier in np.unique(tiers):
            nodes, weights = _normal_nodes(_NODES[tier][1])
            own = rows[tiers == tier]
            mean = self._mean[own, None] * np.exp(self._error[own, None] * nodes)
            widening = None if self._widening is None else self._widening[own].repeat(len(nodes))
            upto = counts[tiers == tier].repeat(len(nodes))
            logs = self._law.log_seen(0, upto, mean.clip(*_MEANS).ravel(), widening)
            chances[tiers == tier] = np.exp(logs).reshape(mean.shape) @ weights
        return chances


@cache
def _normal_nodes(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(count)
    is_near = np.abs(nodes) < _FAR_NODE
    return nodes[is_near], weights[is_near] / weights[is_near].sum()


def _least(holds: Callable[[Integers, Integers], Any], low: Integers, high: Integers) -> Integers:
    """Find for each row the least count from `low` to `high` at which something comes to hold.

    The work of a trial grows with its count, so none goes beyond twice the lower end.
    """
    while len(rows := np.flatnonzero(low < high)):
        trial = np.minimum((low[rows] + high[rows]) // 2, 2 * low[rows])
        is_reached = holds(rows, trial)
        high[rows[is_reached]], low[rows[~is_reached]] = trial[is_reached], trial[~is_reached] + 1
    return high
