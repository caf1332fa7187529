"""What an estimate says of a row: its distribution, its posterior rate, and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.design import Design
from .._base.errors import InputError
from .._base.rows import Rows
from .._base.threads import count_workers, map_on_threads, run_chunks
from .._base.validate import MAX_CLAIMS, Floats, Integers
from .._families import FAMILIES
from .._statistics import premiums
from .._statistics.fitted import FittedLaw
from .estimates import Estimate, expected, law_of, means, widening_of

# A tariff's law in the form that the shared checks and premiums take.


def law_on(fit: Estimate, rows: Rows) -> FittedLaw:
    """Give the law at a mean of 1, for rows whose exposures are their means."""
    family = FAMILIES[fit.model]
    working = np.array([1.0, fit.share, fit.dispersion])[family.places].tolist()
    if fit.inflation:
        log_odds = math.log(fit.inflation / (1 - fit.inflation))
        return FittedLaw(family, working, rows, "inflated", log_odds)
    return FittedLaw(family, working, rows, low=int(fit.zeros == "truncated"))


def bonus_malus_at(
    fit: Estimate, rate: float, years: Any, claims: Any
) -> tuple[Floats, Integers, Floats, float]:
    """Tabulate the experience factors of a risk with this claim rate."""
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so a risk factor has no meaning")
    none = np.zeros(0, np.int64)
    law = law_on(fit, Rows(none, none, None, np.zeros(0)))
    law = law._replace(working=premiums.exposed(law, rate / (1 - fit.inflation)))
    return *premiums.bonus_malus(law, years, claims)[:3], rate


# What a policy's own record says of its risk factor.

_CHUNK = 4096  # policies with few claims; a quantile's working memory can grow with the claims
_LEAST_MEAN = 1e-100  # stands for a mean of 0, at which claims would have no posterior
_LARGEST_EXPONENT = 600.0  # short of overflow


def experience(fit: Estimate, design: Design, level: float | None = 0.95) -> dict[str, Floats]:
    """Give `posterior` for each policy's code, or without policies for each row."""
    claims, mean = np.asarray(design.claims, float), means(fit, design)
    dispersion = own = law_of(fit, design).dispersion
    if design.policy is not None:
        copies = 1.0 if design.weights is None else design.weights
        claims, mean = np.array([np.bincount(design.policy, copies * v) for v in (claims, mean)])
        dispersion = np.full(len(claims), fit.dispersion)
        dispersion[design.policy] = own
    return posterior(fit, claims, mean, level, dispersion)


def posterior(
    fit: Estimate,
    claims: ArrayLike,
    mean: ArrayLike,
    level: float | None = 0.95,
    dispersion: ArrayLike | None = None,
) -> dict[str, Floats]:
    """Describe the risk factor, whose prior mean is 1, after `claims` at the parent law's `mean`.

    `factor` is its posterior mean, between the quantiles `low` and `high` (left out if `level` is
    None). `credibility` is Bühlmann's weight on the record, and `excess` the claims expected
    beyond the tariff's. `dispersion` gives each policy its own, in place of the fit's.

    With inflated zeros the factor is 0 for a policy that cannot claim, and for the others it is
    the family's over 1 - inflation.
    """
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so a risk factor has no meaning")
    given = np.broadcast_arrays(claims, mean, fit.dispersion if dispersion is None else dispersion)
    k, parent_mean, dispersions = (np.array(values, float).ravel() for values in given)
    if not np.isfinite(parent_mean).all():
        raise InputError("a policy's expected claims are infinite, so it has no risk factor")
    family, at_risk = fit.law.family, 1 - fit.inflation
    tails = () if level is None else (0.5 - level / 2, 0.5 + level / 2)
    values = np.empty((1 + len(tails), len(k)))  # the mean, and then the quantiles

    def describe(rows: slice) -> None:
        record = k[rows], np.maximum(parent_mean[rows], _LEAST_MEAN), fit.share, dispersions[rows]
        odds = np.zeros(len(record[0]))  # that the policy is one of those that cannot claim
        if fit.inflation:
            log_zero = family.log_probabilities(
                np.zeros(len(odds)), *family.working_at(*record[1:])
            )
            odds = fit.inflation / at_risk * np.exp(np.minimum(-log_zero, _LARGEST_EXPONENT))
            odds[k[rows] > 0] = 0
        values[0, rows] = family.posterior_mean(*record) / (1 + odds)
        for quantiles, tail in zip(values[1:], tails, strict=True):
            among_able = tail - (1 - tail) * odds  # the level, once the mass at 0 is set aside
            above_zero = among_able > 0
            found = family.posterior_quantile(*record, np.where(above_zero, among_able, 0.5))
            quantiles[rows] = np.where(above_zero, found, 0.0)

    size = max(1, int(_CHUNK / (1 + k.mean() / 8))) if len(k) else 1
    run_chunks(describe, len(k), size, 1, "rating")
    values /= at_risk
    expected = parent_mean * at_risk
    variance = (fit.share * dispersions + fit.inflation) / at_risk
    return {
        "claims": k,
        "expected": expected,
        **dict(zip(("factor", "low", "high"), values, strict=False)),
        "credibility": expected * variance / (1 + expected * variance),
        "excess": expected * (values[0] - 1),
    }


# Intervals for a new row: for its expected claims, and for the count that it will have.
#
# The log mean is x' b, and about normal with the variance x' V x. The count follows the family's
# law at a mean that is drawn from that normal, so it allows for chance, for the row's own risk
# factor, and for the error of the coefficients. It takes the shape as known.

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
                cov = fit.cov_root.diagonal_part[place] * (place == there)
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
