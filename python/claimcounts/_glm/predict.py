"""What an estimate says of a risk: its posterior after some claims, and intervals for a new row.

A new row's log mean is x' b, which is about normal with the variance x' V x. Its count follows the
family's distribution at a mean that is drawn from that normal. So the prediction interval allows
for chance, for the row's unobserved heterogeneity, and for the error of the coefficients. It takes
the shape as known.
"""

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
from .._base.errors import Code, InputError
from .._base.rows import Rows
from .._base.threads import count_workers, map_on_threads, run_chunks
from .._base.validate import MAX_CLAIMS, Floats, Integers
from .._statistics import premiums
from .._statistics.fitted import FittedLaw
from .estimates import Estimate, dispersion_factors, expected, law_of, means

MEAN_RANGE = (1e-100, 1e100)  # of the families' routines; the ends stand for 0 and infinity
_POLICIES_AT_ONCE = 4096  # with few claims; a quantile's working memory can grow with the claims
_ROWS_AT_ONCE = 16_384  # so that the temporary arrays stay in the cache
_MOST_ENTRIES = 2**22  # of a temporary array with a column for each of a covariance's roots
_LARGEST_EXPONENT = 600.0  # short of overflow
# The numbers of Gauss-Hermite nodes for the error of the mean, and the largest ratio of that error
# to the count's own standard deviation that each serves.
_NODE_COUNTS, _NODE_RATIOS = (1, 3, 20, 2000), (0.0, 0.25, 1.5, math.inf)
_FAR_NODE = 5.5  # nodes beyond this have no weight, and are left out
_LARGEST_ERROR = 5  # of a log mean; with more, the prediction interval has no upper end
_MANY_CLAIMS = 5_000  # scaled from here, a quantile is off by about 0.01 standard deviations


def law_on(fit: Estimate, rows: Rows) -> FittedLaw:
    """Return the distribution at a rate of 1, for rows whose exposures are their means."""
    family = fit.law.family
    working = np.array([1.0, fit.share, fit.dispersion])[family.places].tolist()
    if fit.inflation:
        log_odds = math.log(fit.inflation / (1 - fit.inflation))
        return FittedLaw(family, working, rows, "inflated", log_odds)
    return FittedLaw(family, working, rows, low=int(fit.zeros == "truncated"))


def _require_positive_means(fit: Estimate) -> None:
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so it has no experience factors")


def bonus_malus_at(
    fit: Estimate, rate: float, years: Any, claims: Any
) -> tuple[Floats, Integers, Floats, float]:
    """Return the years, claims and factors of a risk's bonus-malus table, and its claim `rate`."""
    _require_positive_means(fit)
    none = np.zeros(0, np.int64)
    law = law_on(fit, Rows(none, none, None, np.zeros(0)))
    law = law._replace(working=premiums.exposed(law, rate / (1 - fit.inflation)))
    return *premiums.bonus_malus(law, years, claims)[:3], rate


def experience(fit: Estimate, design: Design, level: float | None = 0.95) -> dict[str, Floats]:
    """Return the `posterior` of each policy's code, or without policies of each row."""
    claims, mean = np.asarray(design.claims, float), means(fit, design)
    dispersion = of_rows = law_of(fit, design).dispersion
    if design.policy is not None:  # by code and not by unit: a code with no rows keeps its prior
        copies = 1.0 if design.weights is None else design.weights
        claims, mean = np.array([np.bincount(design.policy, copies * v) for v in (claims, mean)])
        dispersion = np.full(len(claims), fit.dispersion)
        dispersion[design.policy] = of_rows
    return posterior(fit, claims, mean, level, dispersion)


def posterior(
    fit: Estimate,
    claims: ArrayLike,
    mean: ArrayLike,
    level: float | None = 0.95,
    dispersion: ArrayLike | None = None,
) -> dict[str, Floats]:
    """Return the posterior of the mixing variable, after `claims` at the parent's `mean`.

    Its prior mean is 1. `factor` is its posterior mean, between the quantiles `low` and `high`
    (left out if `level` is None). `credibility` is Bühlmann's weight on the claims, and `excess`
    what the `empirical_bayes` estimate of the claims has beyond the tariff's `expected` ones.
    `dispersion` gives each policy its own.

    With inflated zeros the variable is 0 for a policy that cannot claim, and for the others it is
    the family's over 1 - inflation.
    """
    _require_positive_means(fit)
    given = np.broadcast_arrays(claims, mean, fit.dispersion if dispersion is None else dispersion)
    y, parent_mean, dispersions = (np.array(values, float).ravel() for values in given)
    if not np.isfinite(parent_mean).all():
        raise InputError("a policy's expected claims are infinite, so it has no experience factor")
    family, at_risk = fit.law.family, 1 - fit.inflation
    tails = () if level is None else (0.5 - level / 2, 0.5 + level / 2)
    values = np.empty((1 + len(tails), len(y)))  # the mean, and then the quantiles

    def fill(rows: slice) -> None:
        prior = np.maximum(parent_mean[rows], MEAN_RANGE[0]), fit.share, dispersions[rows]
        odds = np.zeros(len(y[rows]))  # that the policy is one of those that cannot claim
        if fit.inflation:
            log_zero = family.log_probabilities(np.zeros(len(odds)), *family.working_at(*prior))
            odds = fit.inflation / at_risk * np.exp(np.minimum(-log_zero, _LARGEST_EXPONENT))
            odds[y[rows] > 0] = 0
        values[0, rows] = family.posterior_mean(y[rows], *prior) / (1 + odds)
        for quantiles, tail in zip(values[1:], tails, strict=True):
            chance = tail - (1 - tail) * odds  # the tail, once the mass at 0 is set aside
            found = family.posterior_quantile(y[rows], *prior, np.where(chance > 0, chance, 0.5))
            quantiles[rows] = np.where(chance > 0, found, 0.0)

    size = max(1, int(_POLICIES_AT_ONCE / (1 + y.mean() / 8))) if len(y) else 1
    run_chunks(fill, len(y), size, 1, "computing experience factors")
    values /= at_risk
    expected = parent_mean * at_risk
    variance = (fit.share * dispersions + fit.inflation) / at_risk
    return {
        "claims": y,
        "expected": expected,
        **dict(zip(("factor", "low", "high"), values, strict=False)),
        "credibility": expected * variance / (1 + expected * variance),
        "excess": expected * (values[0] - 1),
        "empirical_bayes": expected * values[0],
    }


def row_intervals(
    fit: Estimate, design: Design, level: float, limit_ends: Mapping[str, float]
) -> dict[str, Floats]:
    """Return each row's confidence interval for its expected claims, and its prediction interval.

    `limit_ends` has upper bounds for the coefficients of the levels that had no claims.
    """
    if fit.cov is None and fit.cov_root is None:
        raise InputError(
            f"intervals need the covariance, which a saved tariff of {len(fit.names):,} "
            "coefficients does not keep.",
            code=Code.COVARIANCE_NOT_SAVED,
        )
    # A new level's interval is that of its prior, whose centre is the median and not the mean.
    fit = replace(fit, shrinkage=fit.shrinkage._replace(unseen={}))
    at_ends = [limit_ends.get(name, math.inf) for name in fit.names]
    highest = replace(fit, finite=np.where(np.isinf(fit.finite), at_ends, fit.finite))

    def task(first: int) -> Floats:
        return _interval_ends(fit, highest, design.take(slice(first, first + _ROWS_AT_ONCE)), level)

    firsts = range(0, design.size, _ROWS_AT_ONCE)
    chunks = map_on_threads(task, firsts, count_workers(None), "computing intervals")
    low, high, *counts = np.hstack([np.zeros((4, 0)), *chunks])
    fewest, most = (c.astype(np.int64) if c.max(initial=0) < 2**53 else c for c in counts)
    return {"low": low, "high": high, "claims_low": fewest, "claims_high": most}


def _interval_ends(fit: Estimate, highest: Estimate, design: Design, level: float) -> Floats:
    """Return the four ends of `row_intervals`. A rate of 0 gets its upper bound from `highest`."""
    z, tail = NormalDist().inv_cdf(0.5 + level / 2), (1 - level) / 2
    centre, error = expected(fit, design), _log_mean_stderr(fit, design, of_parent=False)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = centre * np.exp(-z * error), centre * np.exp(z * error)
    low[np.isnan(error)], high[np.isnan(error)] = 0, math.inf
    mean = means(fit, design)
    if fit.inflation:
        error = _log_mean_stderr(fit, design, of_parent=True)
    if len(zero := np.flatnonzero(centre == 0)):
        with np.errstate(invalid="ignore"):
            bound = means(highest, design.take(zero))
        unexposed = np.False_ if design.exposure is None else design.exposure[zero] == 0
        mean[zero], error[zero] = np.where(unexposed, 0, np.where(bound > 0, bound, math.inf)), 0
        low[zero], high[zero] = 0, mean[zero] * (1 - fit.inflation)
    endless = ~(error < _LARGEST_ERROR) | (mean > MEAN_RANGE[1])
    counts = _Predictive(fit, np.where(endless, 0, mean), np.where(endless, 0, error), design)
    fewest, most = counts.quantile(tail), counts.quantile(1 - tail)
    fewest[zero], most[endless] = 0, math.inf
    return np.array([low, high, fewest, most])


def _log_mean_stderr(fit: Estimate, design: Design, of_parent: bool) -> Floats:
    """Return the standard error of each row's log expected claims, or of its parent's log mean.

    It is NaN if the row has a coefficient that is at a limit, or that has no robust error.
    """
    places = {name: place for place, name in enumerate(fit.names) if name not in fit.dropped}
    entries, unseen = list[tuple[Any, Any]](), dict[str, Any]()
    for block in design.blocks:
        lookup = np.array([places.get(name or "", -1) for name in block.columns])
        place = lookup[0] if block.codes is None else lookup.take(block.codes)
        entries.append((place, (place >= 0) * (1.0 if block.values is None else block.values)))
        if block.term in fit.shrinkage.variances and block.codes is not None:
            # A random effect has no base level. One with no column is new, and has its prior.
            is_new = np.array([name is None for name in block.columns])[block.codes]
            variances = {**fit.shrinkage.variances, **fit.shrinkage.likely_variances}
            unseen[block.term] = is_new * variances[block.term].sum()
    if fit.inflation and not of_parent:  # the expected claims have the factor 1 - inflation
        place = len(fit.names) + fit.shape_names.index("inflation")
        entries.append((place, -1 / (1 - fit.inflation)))
    variance = _quadratic_form(fit, entries, design.size) + sum(unseen.values())
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def _quadratic_form(fit: Estimate, entries: list[tuple[Any, Any]], size: int) -> Floats:
    """Return x' V x for each row, where x is the sum of the `entries`: a place and a value each."""
    total, is_undefined = np.zeros(size), np.isnan(fit.variances)
    for at, (place, value) in enumerate(entries):
        total[is_undefined[place] & (value != 0) & np.ones(size, bool)] = math.nan
        for other, (there, factor) in enumerate(entries[: at + 1]):
            if fit.cov_root is None:
                assert fit.cov is not None
                cov = fit.cov[place, there]
            else:
                cov = fit.cov_root.diagonal_part[place] * (place == there)
            total += (1 if other == at else 2) * value * (factor * np.where(np.isnan(cov), 0, cov))
    if fit.cov_root is not None:
        root = np.nan_to_num(fit.cov_root.root)
        for panel in np.array_split(root, 1 + size * root.shape[1] // _MOST_ENTRIES, axis=1):
            sums: Any = sum(np.reshape(value, (-1, 1)) * panel[place] for place, value in entries)
            total += (sums**2).sum(axis=1)
    return total


class _Predictive:
    """The predictive distributions of some rows' counts, each a mixture over a lognormal mean.

    The work of a probability grows with its count. So a row of very many claims is worked out at a
    smaller mean, and its quantile keeps its distance from the mean, in standard deviations.
    """

    def __init__(self, fit: Estimate, mean: Floats, error: Floats, design: Design) -> None:
        self._error, self._at_risk = error, 1 - fit.inflation
        self._factors = dispersion_factors(fit, design)
        self._k = fit.share * fit.dispersion * (1 if self._factors is None else self._factors)
        self._full_mean, self._mean = mean, np.minimum(mean, _MANY_CLAIMS * np.exp(-2 * error))
        # A Delaporte's Poisson part can be as narrow as a Poisson.
        upper = self._mean * np.exp(2 * error)  # the mean that decides the upper end
        variance_ratio = 1 + self._k * upper if fit.share == 1 else 1
        # However wide the count is, a wide lognormal needs many nodes.
        self._error_ratio = error * np.maximum(np.sqrt(upper / variance_ratio), 0.5)
        # A truncated tariff's prices are those of the distribution with its zeros.
        parent = replace(fit, zeros="observed") if fit.zeros == "truncated" else fit
        self._law = law_on(parent, Rows(np.zeros(1, int), np.zeros(1, int), None, np.ones(1)))

    def quantile(self, chance: float) -> Floats:
        """Return the least count at which each row's distribution function reaches `chance`."""
        # Cantelli's inequality brackets it, and for most rows of a portfolio leaves no choice.
        (centre, deviation), odds = self._moments(self._mean), math.sqrt(chance / (1 - chance))
        ends = np.ceil(centre - deviation / odds), np.floor(centre + deviation * odds)
        low, high = (end.clip(0, MAX_CLAIMS).astype(np.int64) for end in ends)
        found = _bisect(lambda rows, y: self._cdf(rows, y) >= chance, low, high).astype(float)
        if (is_large := (self._full_mean > self._mean) & (found > 0)).any():
            with np.errstate(all="ignore"):
                scale = self._full_mean / self._mean
                _, full_deviation = self._moments(self._full_mean)
                narrowing = full_deviation / (scale * deviation)
                # By a power, as the mean of a wide lognormal lies beyond most of its quantiles.
                scaled = scale * centre * (found / centre) ** np.fmin(narrowing, 1)
            found[is_large] = np.rint(scaled[is_large])
        return found

    def _moments(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the count's mean and standard deviation."""
        centre = self._at_risk * mean * np.exp(self._error**2 / 2)
        excess = (1 + self._k) * np.exp(self._error**2) / self._at_risk - 1
        return centre, np.hypot(np.sqrt(centre), np.sqrt(excess) * centre)

    def _cdf(self, rows: Integers, counts: Integers) -> Floats:
        """Return these rows' distribution functions at the counts, by Gauss-Hermite quadrature."""
        chances, rules = np.zeros(len(rows)), np.searchsorted(_NODE_RATIOS, self._error_ratio[rows])
        for rule in np.unique(rules):
            (nodes, weights), served = _normal_nodes(_NODE_COUNTS[rule]), rows[rules == rule]
            mean = self._mean[served, None] * np.exp(self._error[served, None] * nodes)
            factors = None if self._factors is None else self._factors[served].repeat(len(nodes))
            upto = counts[rules == rule].repeat(len(nodes))
            logs = self._law.log_seen(0, upto, mean.clip(*MEAN_RANGE).ravel(), factors)
            chances[rules == rule] = np.exp(logs).reshape(mean.shape) @ weights
        return chances


@cache
def _normal_nodes(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(count)
    is_near = np.abs(nodes) < _FAR_NODE
    return nodes[is_near], weights[is_near] / weights[is_near].sum()


def _bisect(holds: Callable[[Integers, Integers], Any], low: Integers, high: Integers) -> Integers:
    """Return for each row the least count, from `low` to `high`, at which `holds` is true.

    The work of a trial grows with its count, so none goes beyond twice the lower end.
    """
    while len(rows := np.flatnonzero(low < high)):
        trial = np.minimum((low[rows] + high[rows]) // 2, 2 * low[rows])
        is_reached = holds(rows, trial)
        high[rows[is_reached]], low[rows[~is_reached]] = trial[is_reached], trial[~is_reached] + 1
    return high
