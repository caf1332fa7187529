"""The log-likelihood and the deviance of any rows under an estimate."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.design import INTERCEPT, Design, Shards
from .._base.rows import Rows, group
from .._base.validate import Floats
from .estimates import Estimate, highest_in_policy, law_of, means, sunk_means
from .parameters import RowLaw

_MEANS = (1e-130, 1e130)  # the range of the kernels
_RUNGS = 6  # log rates that are tried on each side of the tariff's average
_FAR = 40  # beyond those: a log relativity that stands for infinity


def loglik(fit: Estimate, designs: Shards) -> float:
    """Give the rows' log-likelihood, which is -inf if one has a claim at a rate of 0."""
    return sum(designs.gather(partial(_part_loglik, fit=fit, saturated=False)))


def deviance(fit: Estimate, designs: Shards) -> float:
    """Give twice what the rows would gain if each had its own best mean, at the fit's shape."""
    best = sum(designs.gather(partial(_part_loglik, fit=fit, saturated=True)))
    return max(0.0, 2 * (best - loglik(fit, designs)))


def intercept_only(fit: Estimate, designs: Shards) -> Estimate:
    """Fit one rate for all with the shape held, as deviances compare only at one shape."""
    from scipy.optimize import brentq

    tables = designs.map(partial(_claims_by_exposure, fit=fit))
    fitted, exposure = np.sum(designs.gather(partial(_totals, fit=fit)), axis=0)

    def at(log_rate: float) -> Floats:  # the log-likelihood, less a constant, and its slope
        task = partial(_height_and_slope, rate=math.exp(log_rate))
        sums: Floats = np.sum(tables.gather(task), axis=0)
        return sums

    # A Delaporte or an inflated law can peak twice, so the highest step of a ladder is refined.
    ladder = math.log(fitted / exposure) + np.arange(-_RUNGS, _RUNGS + 1)
    low = high = max(ladder, key=lambda log_rate: at(log_rate)[0])
    while at(low)[1] < 0 and low > ladder[0] - _FAR:
        low, high = low - 0.5, low
    while at(high)[1] > 0 and high < ladder[-1] + _FAR:
        low, high = high, high + 0.5
    has_root = at(low)[1] > 0 > at(high)[1]
    best = brentq(lambda log_rate: at(log_rate)[1], low, high) if has_root else low
    finite = np.where(np.array(fit.names) == INTERCEPT, best, 0.0)
    return replace(
        fit,
        finite=finite,
        separation_direction=np.zeros(len(finite)),
        null_direction=np.zeros(len(finite)),
    )


def by_policy(design: Design, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Add up each policy's claims and `values`; and give the policies that each sum stands for."""
    claims = np.asarray(design.claims, float)
    copies = np.ones(design.size) if design.weights is None else design.weights
    if design.policy is None:
        return claims, values, copies
    unit = np.unique(design.policy, return_inverse=True)[1]
    claims, values = (np.bincount(unit, copies * each).astype(float) for each in (claims, values))
    return claims, values, np.ones(len(claims))


def _exposure(design: Design) -> Floats:
    return np.ones(design.size) if design.exposure is None else design.exposure


def _claims_by_exposure(design: Design, fit: Estimate) -> tuple[Rows, RowLaw]:
    claims, exposure, copies = by_policy(design, _exposure(design))
    counts = claims.astype(np.int64)
    if fit.overdispersion or not design.size:
        return Rows(counts, counts, exposure, copies), law_of(fit, design, by_policy=True)
    return group(counts, counts, exposure, copies), fit.law


def _totals(design: Design, fit: Estimate) -> tuple[float, float]:
    copies, mean = 1 if design.weights is None else design.weights, means(fit, design)
    return (copies * mean)[np.isfinite(mean)].sum(), (copies * _exposure(design)).sum()


def _height_and_slope(part: tuple[Rows, RowLaw], rate: float) -> Floats:
    table, law = part
    mean = (rate * table.years).clip(*_MEANS)
    return law.scores(table.low.astype(float), mean)[:2] @ table.policies


def _part_loglik(design: Design, fit: Estimate, saturated: bool) -> float:
    from scipy.special import gammaln, xlogy

    own_claims = np.asarray(design.claims, float)
    own_mean = own_claims if saturated else means(fit, design)
    claims, mean, copies = by_policy(design, own_mean)
    split = 0.0
    if design.policy is not None:  # a policy's claims fall in its rows as a multinomial
        total = mean
        if fit.zeros == "truncated" and not mean.all():
            is_sunk = highest_in_policy(design, own_mean) == 0
            own_mean = np.where(is_sunk, sunk_means(fit, design), own_mean)
            total = by_policy(design, own_mean)[1]
        terms = xlogy(own_claims, own_mean) - gammaln(own_claims + 1)
        split = float(terms.sum() if design.weights is None else design.weights @ terms)
        split += float((gammaln(claims + 1) - xlogy(claims, total + (total == 0))).sum())
    law = law_of(fit, design, by_policy=True)
    if saturated:
        pairs, places = np.unique(claims + 1j * law.dispersion, return_inverse=True)
        return split + float(copies @ _highest(law, pairs.real, pairs.imag)[places])
    logs = law.scores(claims, mean.clip(*_MEANS))[0]
    logs[(mean == 0) & (claims > (fit.zeros == "truncated"))] = -np.inf
    return split + float(copies @ logs)


def _highest(law: RowLaw, counts: Floats, dispersions: Floats) -> Floats:
    """Give each count's highest log-probability over all means, at a dispersion of its own."""
    above = counts > (law.zeros == "truncated")
    k, law = counts[above], law._replace(dispersion=dispersions[above])
    # The Delaporte can peak twice: the second is where its Poisson part alone explains the count.
    centre = np.log(k / np.maximum(law.dispersion, 1.0) ** (law.zeros == "truncated"))
    starts = [centre + shift for shift in range(-8, 9)] + [np.log(k / max(1 - law.share, 1e-3))]
    heights = np.array([law.scores(k, np.exp(start))[0] for start in starts])
    middle, reach = np.array(starts)[heights.argmax(axis=0), range(len(k))], 1.0
    for _ in range(36):  # bisection on the slope
        reach /= 2
        middle += reach * np.sign(law.scores(k, np.exp(middle))[1])
    best = np.zeros(len(counts))
    best[above] = np.maximum(heights.max(axis=0), law.scores(k, np.exp(middle))[0])
    return best
