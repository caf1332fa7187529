"""The log-likelihood and the deviance of any rows under an estimate."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._base.design import Design, Shards
from ..._base.validate import Floats
from ..solver import Estimate, means
from ..solver.law import Law


def loglik(fit: Estimate, designs: Shards) -> float:
    """Give the rows' log-likelihood, which is -inf if one has a claim at a rate of 0."""
    return sum(designs.gather(partial(_part_loglik, fit=fit, saturated=False)))


def deviance(fit: Estimate, designs: Shards) -> float:
    """Give twice what the rows would gain if each had its own best mean, at the fit's shape."""
    best = sum(designs.gather(partial(_part_loglik, fit=fit, saturated=True)))
    return max(0.0, 2 * (best - loglik(fit, designs)))


def _part_loglik(design: Design, fit: Estimate, saturated: bool) -> float:
    from scipy.special import gammaln, xlogy

    claims = np.asarray(design.claims, float)
    mean = claims if saturated else means(fit, design)
    copies = np.ones(design.size) if design.weights is None else design.weights
    split = 0.0
    if design.policy is not None:  # a policy's claims fall in its rows as a multinomial
        _, unit = np.unique(design.policy, return_inverse=True)
        split = float(copies @ (xlogy(claims, mean) - gammaln(claims + 1)))
        claims, mean = (np.bincount(unit, copies * values) for values in (claims, mean))
        split += float((gammaln(claims + 1) - xlogy(claims, mean + (mean == 0))).sum())
        copies = np.ones(len(claims))
    if saturated:
        counts, places = np.unique(claims, return_inverse=True)
        return split + float(copies @ _highest(fit.law, counts)[places])
    logs = fit.law.scores(claims, mean.clip(1e-130, 1e130))[0]
    logs[(mean == 0) & (claims > (fit.zeros == "truncated"))] = -np.inf
    return split + float(copies @ logs)


def _highest(law: Law, counts: Floats) -> Floats:
    """Give each count's highest log-probability over all means."""
    above = counts > (law.zeros == "truncated")
    k = counts[above]
    # The Delaporte can peak twice: the second is where its Poisson part alone explains the count.
    centre = np.log(k / max(law.dispersion, 1.0) ** (law.zeros == "truncated"))
    starts = [centre + shift for shift in range(-8, 9)] + [np.log(k / max(1 - law.share, 1e-3))]
    heights = np.array([law.scores(k, np.exp(start))[0] for start in starts])
    middle, reach = np.array(starts)[heights.argmax(axis=0), range(len(k))], 1.0
    for _ in range(36):  # bisection on the slope
        reach /= 2
        middle += reach * np.sign(law.scores(k, np.exp(middle))[1])
    best = np.zeros(len(counts))
    best[above] = np.maximum(heights.max(axis=0), law.scores(k, np.exp(middle))[0])
    return best
