"""Zamani and Ismail's own estimator: Newton-Raphson on their (23), with theta from (22).

Their alternating sums cancel, so H is written with S(p), the sum of (a + j)**-p for j from 0 to x
at a = r + theta: the quotient in (23) is -S(1) - S(2) / (1 + S(1)). H has the sign of the profile
likelihood's slope, so where it falls through zero the likelihood has a maximum.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.counts import Counts
from ..._base.errors import FitError, InputError
from ..._base.validate import Floats, Integers
from ..._laws.nb_lindley import NegativeBinomialLindley

_STEPS = 200
_SUMMED = 1000  # beyond this many terms, special functions take over
_SHARP = 1e-6  # a root counts if rounding error moves it by less than this share of r
_LONGEST_STEP = 16  # as a factor of r


def estimate(counts: Counts, with_zeros: bool) -> NegativeBinomialLindley:
    """Find the root of H. The paper gives no start, so r starts at the moment estimate or at 1."""
    if not with_zeros:
        raise InputError("Zamani and Ismail's iteration needs the zeros as observed; use mle")
    claims, policies = counts.claims, counts.policies / counts.n
    try:
        r = NegativeBinomialLindley.from_moments(counts.mean, counts.variance).r
    except FitError:
        r = 1.0
    low, high = 0.0, math.inf
    for _ in range(_STEPS if counts.total_claims else 0):
        theta, h, slope, noise = _equations(claims, policies, r)
        if abs(h) <= noise:
            if noise < -_SHARP * r * slope:  # otherwise H has only faded into its rounding error
                return NegativeBinomialLindley(r, theta)
            break
        low, high = (r, high) if h > 0 else (low, r)
        # H turns beyond its root, and Newton's steps then lead away: keep them in the bracket.
        floor, ceiling = max(low, r / _LONGEST_STEP), min(high, r * _LONGEST_STEP)
        newton = r - h / slope if slope < 0 else math.inf
        r = newton if floor < newton < ceiling else math.sqrt(floor * ceiling)
    raise FitError(
        "Zamani and Ismail's iteration does not converge: r runs to infinity, the geometric limit, "
        'or so far that rounding hides the root. The method "mle" has an answer.'
    )


def _equations(claims: Integers, shares: Floats, r: float) -> tuple[float, float, float, float]:
    """Return theta, H, its derivative and its rounding error, all for one policy."""
    b, fall = (float(shares @ _sums(r, claims, power)) for power in (1, 2))
    root = math.sqrt((1 + b) ** 2 + 4 * b)
    theta = (1 - b + root) / (2 * b) if b < 1 else 4 / (b - 1 + root)  # (22), without cancelling
    growth = fall / (2 / theta**2 - 1 / (theta + 1) ** 2)  # of theta with r, from (21)
    s1, s2, s3 = (_sums(r + theta, claims + 1, power) for power in (1, 2, 3))
    ratio = s2 / (1 + s1)
    h = b - float(shares @ (s1 + ratio))
    slope = (1 + growth) * float(shares @ (s2 + 2 * s3 / (1 + s1) - ratio**2)) - fall
    # Some units in the last place of b; more where a difference of digammas stands for a sum.
    noise = 2e-15 * (b + 10 * float(shares[claims >= _SUMMED].sum()))
    return theta, h, slope, noise


def _sums(start: float, terms: Integers, power: int) -> Floats:
    """Sum (start + j)**-power over j below each of `terms`, which rise."""
    first = min(int(terms[-1]), _SUMMED)
    sums = np.append(0.0, np.cumsum((start + np.arange(first)) ** -power))[np.minimum(terms, first)]
    if terms[-1] > first:
        from scipy.special import digamma, zeta

        near, far = start + first, start + np.maximum(terms, first)
        sums += digamma(far) - digamma(near) if power == 1 else zeta(power, near) - zeta(power, far)
    return sums
