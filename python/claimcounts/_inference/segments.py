"""A score test of whether segments share one claim rate.

The scores are those of the negative binomial fitted to all segments together. Their variance is
taken from the data, so the test keeps its size when the risks follow another law. It amounts to an
analysis of variance of the scores, with degrees of freedom that allow for their kurtosis.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._validate import Floats, Integers

_STEP = 1e-3  # in the logarithm of the rate


class EqualRates(NamedTuple):
    """The test; in large samples the statistic is chi-square on `df` degrees of freedom."""

    statistic: float
    df: int
    pvalue: float


def equal_rates(
    log_probability: Callable[[float], Floats], spread: Floats, policies: Floats, segment: Integers
) -> EqualRates | None:
    """Test the segments, or give None if the data cannot tell.

    `log_probability(factor)` gives each row's term of the pooled likelihood with the rate
    multiplied by a factor, and `spread` is each row's mean over r.
    """
    from scipy.special import fdtrc

    below, at, above = (log_probability(np.exp(step)) for step in (-_STEP, 0, _STEP))
    score = (above - below) / (2 * _STEP)
    # The expected information: the observed, less its part that is a multiple of the score.
    information = (2 * at - above - below) / _STEP**2 - score * spread / (1 + spread)
    sums, weights = (np.bincount(segment, policies * term) for term in (score, information))
    sums, weights = sums[weights > 0], weights[weights > 0]
    total, n, groups = weights.sum(), policies.sum(), len(weights)
    squares = policies @ score**2
    if not (groups > 1 and n > groups and squares > 1e-12 * total):
        return None
    scale = squares / total
    between = max((sums**2 / weights).sum() - sums.sum() ** 2 / total, 0) / scale
    share = min(between / n, 1 - 1e-12)
    # Rare claims and small segments widen the statistic's law.
    kurtosis = policies @ (score**4 / scale**2 - 3 * information**2) / total
    imbalance = (1 / weights).sum() - (groups**2 + 2 * groups - 2) / total
    shrink = 1 + max(kurtosis * imbalance, 0) / (2 * (groups - 1))
    ratio = share / (1 - share) * (n - groups) / (groups - 1)
    pvalue = fdtrc((groups - 1) / shrink, (n - groups) / shrink, ratio)
    return EqualRates(float(between), groups - 1, float(pvalue))
