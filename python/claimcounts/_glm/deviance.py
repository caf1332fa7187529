"""The log-likelihood and the deviance of any rows under an estimate.

    deviance = 2 * (saturated log-likelihood - log-likelihood)

The saturated model gives each row its own best mean, and keeps the estimate's shape. A policy's
likelihood is that of its total claims, times the multinomial one of their split among its rows.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.design import INTERCEPT, Design, Shards, weighted_exposure
from .._base.rows import Rows, group
from .._base.validate import Floats
from .estimates import (
    DRIFT_TOLERANCE,
    LARGEST_MEAN,
    LEAST_MEAN,
    VANISHED_LOG_RATE,
    Estimate,
    law_of,
    means,
)
from .parameters import LOG_PROBABILITY, MEAN_SCORE, RowLaw

_GRID_STEPS = 6  # log rates that are tried on each side of the tariff's average
_FAR = 40  # beyond that grid, a log relativity that stands for infinity
_BISECTIONS = 36  # of a log mean; a log-probability's error is the square of what they leave


def loglik(fit: Estimate, designs: Shards) -> float:
    """Return the rows' log-likelihood, which is -inf if one has a claim at a rate of 0."""
    return sum(designs.gather(partial(_shard_loglik, fit=fit, saturated=False)))


def deviance(fit: Estimate, designs: Shards) -> float:
    """Return the rows' deviance."""
    saturated = sum(designs.gather(partial(_shard_loglik, fit=fit, saturated=True)))
    return max(0.0, 2 * (saturated - loglik(fit, designs)))


def _shard_loglik(design: Design, fit: Estimate, saturated: bool) -> float:
    units, row_claims = design.by_unit(), np.asarray(design.claims, float)
    row_mean = row_claims if saturated else means(fit, design)
    claims, mean = units.sum(row_claims), units.sum(row_mean)
    split = 0.0
    if units.are_policies:
        if fit.zeros == "truncated" and not mean.all():
            row_mean = np.where(units.to_rows(mean == 0), _relative_means(fit, design), row_mean)
        split = _multinomial_loglik(design, claims, row_mean, units.sum(row_mean))
    law = law_of(fit, design, by_policy=True)
    if saturated:
        pairs, places = np.unique(claims + 1j * law.dispersion, return_inverse=True)
        logs = _saturated_logs(law, pairs.real, pairs.imag)[places]
    else:
        logs = law.scores(claims, mean.clip(LEAST_MEAN, LARGEST_MEAN))[LOG_PROBABILITY]
        logs[(mean == 0) & (claims > (fit.zeros == "truncated"))] = -np.inf
    return split + float(units.weights @ logs)


def _multinomial_loglik(design: Design, claims: Floats, row_mean: Floats, mean: Floats) -> float:
    """Return the log-probability that the policies' `claims` fall in their rows as they did."""
    from scipy.special import gammaln, xlogy

    row_claims = np.asarray(design.claims, float)
    terms = xlogy(row_claims, row_mean) - gammaln(row_claims + 1)
    of_rows = float(terms.sum() if design.weights is None else design.weights @ terms)
    return of_rows + float((gammaln(claims + 1) - xlogy(claims, mean + (mean == 0))).sum())


def _relative_means(fit: Estimate, design: Design) -> Floats:
    """Return means in the limiting proportions of a policy's rows, as all their rates fall to 0."""
    direction, units = fit.separation_direction, design.by_unit()
    finite = np.where(np.isinf(fit.finite), VANISHED_LOG_RATE, fit.finite)
    mean = means(replace(fit, finite=finite, separation_direction=0 * direction), design)
    drift = design.predictor(fit.by_name(direction))
    return mean * (drift > units.to_rows(units.max(drift)) - DRIFT_TOLERANCE)


def _saturated_logs(law: RowLaw, counts: Floats, dispersions: Floats) -> Floats:
    """Return each count's highest log-probability over all means, at a dispersion of its own."""
    above = counts > (law.zeros == "truncated")  # the least count is certain at a mean of 0
    y, law = counts[above], law._replace(dispersion=dispersions[above])
    # The Delaporte can have two maxima: at the second, its Poisson part alone explains the count.
    centre = np.log(y / np.maximum(law.dispersion, 1.0) ** (law.zeros == "truncated"))
    grid = [centre + shift for shift in range(-8, 9)] + [np.log(y / max(1 - law.share, 1e-3))]
    values = np.array([law.scores(y, np.exp(log_mean))[LOG_PROBABILITY] for log_mean in grid])
    middle, step = np.array(grid)[values.argmax(axis=0), range(len(y))], 1.0
    for _ in range(_BISECTIONS):
        step /= 2
        middle += step * np.sign(law.scores(y, np.exp(middle))[MEAN_SCORE])
    best = np.zeros(len(counts))
    best[above] = np.maximum(values.max(axis=0), law.scores(y, np.exp(middle))[LOG_PROBABILITY])
    return best


def intercept_only(fit: Estimate, designs: Shards) -> Estimate:
    """Return the intercept-only model at the fit's shape: deviances compare only at one shape."""
    from scipy.optimize import brentq

    tables = designs.map(partial(_claims_by_exposure, fit=fit))
    fitted, exposure = np.sum(designs.gather(partial(_totals, fit=fit)), axis=0)

    def at(log_rate: float) -> Floats:  # the log-likelihood, less a constant, and its score
        task = partial(_loglik_and_score, rate=math.exp(log_rate))
        return np.asarray(np.sum(tables.gather(task), axis=0))

    def score(log_rate: float) -> float:
        return float(at(log_rate)[MEAN_SCORE])

    # A Delaporte, or inflated zeros, can have two maxima, so the best point of a grid is refined.
    grid = math.log(fitted / exposure) + np.arange(-_GRID_STEPS, _GRID_STEPS + 1)
    low = high = max(grid, key=lambda log_rate: at(log_rate)[LOG_PROBABILITY])
    while score(low) < 0 and low > grid[0] - _FAR:
        low, high = low - 0.5, low
    while score(high) > 0 and high < grid[-1] + _FAR:
        low, high = high, high + 0.5
    best = brentq(score, low, high) if score(low) > 0 > score(high) else low
    finite, none = np.where(np.array(fit.names) == INTERCEPT, best, 0.0), np.zeros(len(fit.names))
    return replace(fit, finite=finite, separation_direction=none, null_direction=none)


def _claims_by_exposure(design: Design, fit: Estimate) -> tuple[Rows, RowLaw]:
    """Return the units' claims and exposures, with like units joined; and their distribution."""
    units = design.by_unit()
    claims = units.sum(np.asarray(design.claims)).astype(np.int64)
    exposure = units.sum(np.ones(design.size) if design.exposure is None else design.exposure)
    if fit.overdispersion or not design.size:
        return Rows(claims, claims, exposure, units.weights), law_of(fit, design, by_policy=True)
    return group(claims, claims, exposure, units.weights), fit.law


def _totals(design: Design, fit: Estimate) -> tuple[float, float]:
    """Return the sum of the finite means, and the sum of the exposures."""
    copies, mean = 1 if design.weights is None else design.weights, means(fit, design)
    exposure = weighted_exposure(design.size, design.exposure, design.weights)
    return (copies * mean)[np.isfinite(mean)].sum(), exposure.sum()


def _loglik_and_score(shard: tuple[Rows, RowLaw], rate: float) -> Floats:
    table, law = shard
    mean = (rate * table.years).clip(LEAST_MEAN, LARGEST_MEAN)
    return law.scores(table.low.astype(float), mean)[: MEAN_SCORE + 1] @ table.policies
