"""A score test of whether segments share one claim rate.

The scores are those of the negative binomial fitted to all segments together. Their variance is
taken from the data, so the test keeps its size when the risks follow another law. It amounts to an
analysis of variance of the scores, with degrees of freedom that allow for their kurtosis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.rows import Rows
from ..._base.validate import Floats
from ..estimation.solution import RateEstimate
from .expected import with_rows

_STEP = 1e-3  # in the logarithm of the rate


class EqualRates(NamedTuple):
    """The test; in large samples the statistic is chi-square on `df` degrees of freedom."""

    statistic: float
    df: int
    pvalue: float


def joined(parts: Sequence[Rows]) -> Rows:
    """Put rows one after the other, without grouping them."""
    columns = zip(*((p.low, p.high, p.years, p.policies) for p in parts), strict=True)
    return Rows(*map(np.concatenate, columns))


def equal_rates(pooled: RateEstimate, segments: Sequence[Rows]) -> EqualRates | None:
    """Test the segments against the fit of their total, or give None if the data cannot tell."""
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
    # Rare claims and small segments widen the statistic's law.
    kurtosis = policies @ (score**4 / scale**2 - 3 * information**2) / total
    imbalance = (1 / weights).sum() - (groups**2 + 2 * groups - 2) / total
    shrink = 1 + max(kurtosis * imbalance, 0) / (2 * (groups - 1))
    ratio = share / (1 - share) * (n - groups) / (groups - 1)
    pvalue = fdtrc((groups - 1) / shrink, (n - groups) / shrink, ratio)
    return EqualRates(float(between), groups - 1, float(pvalue))


def _scores(fit: RateEstimate, rows: Rows) -> tuple[Floats, Floats]:
    """Give each row's score in the logarithm of the rate, and its expected information."""
    below, at, above = (
        with_rows(fit).log_classes(rows.low, rows.high, rows.years * np.exp(step))
        for step in (-_STEP, 0, _STEP)
    )
    score, observed = (above - below) / (2 * _STEP), (2 * at - above - below) / _STEP**2
    # The observed information exceeds the expected by a multiple of the score.
    spread = rows.years * fit.params["mu"] / fit.params["r"]
    return score, observed - score * spread / (1 + spread)
