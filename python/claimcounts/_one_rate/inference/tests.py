"""Likelihood-ratio tests between nested fits, and a score test of equal rates in segments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._base.errors import FitError, InputError
from ..._base.rows import Rows
from ..._base.validate import MAX_CLAIMS, Floats
from ..._statistics import ratio
from ..estimation.entry import LIKELIHOOD_METHODS
from ..estimation.likelihood import as_size
from ..estimation.mle import in_chunks, is_plain_table, solve
from ..estimation.solution import HAS_SUPREMUM, RateEstimate
from .bootstrap import chunk_generators, require_whole
from .goodness import as_fitted_law, cell_starts, class_probabilities
from .intervals import covariance

REPLICATES = 2000  # of a simulated test, by default
_FEW_CLAIMS = 50  # up to which a plain table's test is simulated without being asked for
_MAX_CELLS = 2**25  # classes times exposures of a simulated portfolio
_STEP = 1e-3  # of the scores' central differences, in the logarithm of the rate


def ratio_test(
    null: RateEstimate,
    larger: RateEstimate,
    simulate: bool,
    replicates: int,
    seed: int | None,
    workers: int | None,
) -> ratio.LikelihoodRatio:
    """Return the likelihood-ratio test of a fit against a larger one of the same policies."""
    on_boundary = _restrictions_on_boundary(null, larger)
    if simulate or null.boundary is not None:
        on_boundary = None

    def simulated(statistic: float, count: int) -> tuple[float, int]:
        drawn = _simulate(null, larger, count, seed, workers)
        return (1 + int((drawn >= statistic - ratio.TIE).sum())) / (1 + len(drawn)), len(drawn)

    df = len(larger.request.free) - len(null.request.free)
    return ratio.ratio_test(null.loglik, larger.loglik, df, on_boundary, replicates, simulated)


def nested_tests(fits: Sequence[RateEstimate]) -> dict[tuple[int, int], ratio.LikelihoodRatio]:
    """Test each fit against the next larger ones that contain it; the keys are their positions.

    A p-value that must be simulated is NaN, unless the data are a table on which that is quick.
    """
    nested = {}
    for (i, null), (j, larger) in permutations(enumerate(fits), 2):
        with suppress(InputError):  # they are not nested
            if null.method == larger.method:
                nested[i, j] = _restrictions_on_boundary(null, larger)
    tests = {}
    for (i, j), on_boundary in nested.items():
        null, larger = fits[i], fits[j]
        if any((i, between) in nested and (between, j) in nested for between in range(len(fits))):
            continue
        is_quick = is_plain_table(larger.request, larger.rows) and null.rows.low[-1] <= _FEW_CLAIMS
        with suppress(FitError, InputError):
            if is_quick or (on_boundary in (0, 1) and null.boundary is None):
                tests[i, j] = ratio_test(null, larger, False, REPLICATES, 0, None)
        if (i, j) not in tests:
            df = len(larger.request.free) - len(null.request.free)
            statistic = ratio.ratio_statistic(null.loglik, larger.loglik)
            pvalue = math.nan if statistic else 1.0
            tests[i, j] = ratio.LikelihoodRatio(statistic, df, pvalue, math.nan, "not simulated")
    return tests


def require_same_policies(first: RateEstimate, second: RateEstimate) -> None:
    """Refuse fits of different data or ranges, whose likelihoods cannot be compared."""
    columns = [(f.rows.low, f.rows.high, f.rows.years, f.rows.policies) for f in (first, second)]
    if first.rows is not second.rows and not all(map(np.array_equal, *columns)):
        raise InputError("the two fits are not of the same policies")
    if first.request.within != second.request.within:
        raise InputError(
            "the two fits differ in the counts that could be seen, so they are not nested, and "
            "their likelihoods cannot be compared"
        )


def _restrictions_on_boundary(null: RateEstimate, larger: RateEstimate) -> int | None:
    """Check that the fits are nested; count the null's restrictions that lie on a boundary."""
    for fit in (null, larger):
        if fit.method not in LIKELIHOOD_METHODS:
            raise InputError(f"lr_test needs maximum likelihood, not the method {fit.method}")
    require_same_policies(null, larger)
    small, large = null.request, larger.request
    has_fewer = large.fixed.items() <= small.fixed.items() and len(small.free) < len(large.free)
    laws = (small.family, small.zeros), (large.family, large.zeros)
    count = ratio.boundary_restrictions(*laws, has_fewer)
    at_limit = [
        name
        for name in small.fixed.keys() - large.fixed
        if not 0 < as_size(name, small.fixed[name]) < math.inf
    ]
    # A fixed limit can leave a free parameter with no effect, as alpha = 0 does to beta.
    if count is None or (at_limit and np.isnan(covariance(null)).any()):
        return None
    return count + len(at_limit)


def _simulate(
    null: RateEstimate, larger: RateEstimate, replicates: int, seed: int | None, workers: int | None
) -> Floats:
    """Return the ratio statistics of a parametric bootstrap from the null fit."""
    require_whole(null.rows, "a simulated test")
    exposures, policies = null.rows.by_exposure()
    rows, shares = _cells(null, exposures, policies)
    statistics, generator = np.empty(replicates), chunk_generators(seed)
    # With far more cells than policies, it is quicker to draw each policy's cell.
    one_by_one = shares.size > 10 * policies.sum()
    edges = (np.arange(len(exposures))[:, None] + np.minimum(shares.cumsum(axis=1), 1)).ravel()

    def task(chunk: slice) -> None:
        count, rng, whole = chunk.stop - chunk.start, generator(chunk), policies.astype(np.int64)
        if one_by_one:
            exposure_index = np.repeat(np.arange(len(exposures)), whole)
            place = np.searchsorted(
                edges, exposure_index + rng.random((count, len(exposure_index))), "right"
            )
            cell = np.minimum(place - exposure_index * shares.shape[1], shares.shape[1] - 1)
            used, column = np.unique(cell * len(exposures) + exposure_index, return_inverse=True)
            tables = np.zeros((count, len(used)))
            np.add.at(tables, (np.arange(count)[:, None], column.reshape(count, -1)), 1)
            drawn = rows.select(used)._replace(policies=tables)
        else:
            tables = rng.multinomial(whole, shares, (count, len(exposures))).transpose(0, 2, 1)
            drawn = rows._replace(policies=tables.reshape(count, -1).astype(np.float64))
        small, large = (solve(fit.request, drawn) for fit in (null, larger))
        # Where the likelihood rises without end, the search still finds how high.
        fitted = np.isin([small.status, large.status], HAS_SUPREMUM).all(axis=0)
        statistics[chunk] = np.where(fitted, 2 * (large.loglik - small.loglik), np.nan)

    typical = null.rows if one_by_one else rows  # sets the size of a chunk
    in_chunks(larger.request, typical, task, replicates, workers, "simulating")
    return statistics[~np.isnan(statistics)]


def _cells(null: RateEstimate, exposures: Floats, policies: Floats) -> tuple[Rows, Floats]:
    """Return a row for each cell and exposure, and each exposure's probabilities of the cells."""
    end, classes = null.request.high, int(null.rows.low[-1]) + 1
    while True:  # widen the table until no draw is likely to fall off its end
        if classes > MAX_CLAIMS or classes * len(exposures) > _MAX_CELLS:
            raise FitError("the null distribution covers too many classes to be simulated")
        starts = cell_starts(null, classes)
        blocks = class_probabilities(null, exposures, int(starts[-1]))
        shares = np.vstack([np.add.reduceat(table, starts, axis=1) for _, table in blocks])
        is_closed = starts[-1] < classes or starts[-1] == end
        if is_closed or shares[:, -1] @ policies < max(1e-6, 1e-10 * policies.sum()):
            break
        classes += 1 + classes // 4
    ends = np.append(starts[1:] - 1, end if is_closed else starts[-1])
    low, high = (np.repeat(side, len(exposures)) for side in (starts, ends))
    exposure = None if null.rows.exposure is None else np.tile(exposures, len(starts))
    return Rows(low, high, exposure, np.zeros(len(low))), shares / shares.sum(axis=1, keepdims=True)


class EqualRates(NamedTuple):
    """The score test; in large samples the statistic is chi-square on `df` degrees of freedom."""

    statistic: float
    df: int
    pvalue: float


def joined(parts: Sequence[Rows]) -> Rows:
    """Return the rows of all parts, concatenated and not regrouped."""
    columns = zip(*((p.low, p.high, p.years, p.policies) for p in parts), strict=True)
    return Rows(*map(np.concatenate, columns))


def equal_rates(pooled: RateEstimate, segments: Sequence[Rows]) -> EqualRates | None:
    """Return the score test that all segments share one rate, or None if the data cannot tell.

    `pooled` is the negative binomial fit of their total. The scores' variance is taken from the
    data, so the test keeps its size under another mixing distribution. It amounts to an analysis of
    variance of the scores, with degrees of freedom that allow for their kurtosis.
    """
    from scipy.special import fdtrc

    if not pooled.working[0]:
        return None
    rows = joined(segments)
    policies, (score, information) = rows.policies, _scores(pooled, rows)
    segment = np.repeat(np.arange(len(segments)), [len(part.low) for part in segments])
    sums, weights = (np.bincount(segment, policies * term) for term in (score, information))
    sums, weights = sums[weights > 0], weights[weights > 0]
    total, n, groups = weights.sum(), policies.sum(), len(weights)
    squares = policies @ score**2
    if not (groups > 1 and n > groups and squares > 1e-12 * total):
        return None
    scale = squares / total
    between = max((sums**2 / weights).sum() - sums.sum() ** 2 / total, 0) / scale
    share = min(between / n, 1 - 1e-12)
    # Rare claims and small segments widen the statistic's distribution.
    kurtosis = policies @ (score**4 / scale**2 - 3 * information**2) / total
    imbalance = (1 / weights).sum() - (groups**2 + 2 * groups - 2) / total
    shrink = 1 + max(kurtosis * imbalance, 0) / (2 * (groups - 1))
    ratio = share / (1 - share) * (n - groups) / (groups - 1)
    pvalue = fdtrc((groups - 1) / shrink, (n - groups) / shrink, ratio)
    return EqualRates(float(between), groups - 1, float(pvalue))


def _scores(fit: RateEstimate, rows: Rows) -> tuple[Floats, Floats]:
    """Return each row's score in the logarithm of the rate, and its expected information."""
    below, at, above = (
        as_fitted_law(fit).log_classes(rows.low, rows.high, rows.years * np.exp(step))
        for step in (-_STEP, 0, _STEP)
    )
    score, observed = (above - below) / (2 * _STEP), (2 * at - above - below) / _STEP**2
    # The observed information exceeds the expected by a multiple of the score.
    spread = rows.years * fit.params["mu"] / fit.params["r"]
    return score, observed - score * spread / (1 + spread)
