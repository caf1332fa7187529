"""Simon's own iteration for the truncated negative binomial."""

from __future__ import annotations

import math

import numpy as np

from ..._base.counts import Counts
from ..._base.errors import FitError, InputError
from ..._laws.negbin import NegativeBinomial

_LEAPS = 20  # so r is sought between about 1e-6 and 1e6
_SUMMED = 1000  # claims, up to which a sum is taken term by term
_TINY = 1e-300  # as an absolute tolerance, it leaves Brent's method only its relative one


def iterate(counts: Counts, with_zeros: bool) -> NegativeBinomial:
    """Return the negative binomial whose r is a fixed point of Simon's (37) and (38).

    One pass gets q from r by (37), then a better r by (38). Passes converge slowly, and he advises
    leaping ahead in their direction. Here r is doubled or halved until a pass turns back, and
    Brent's method finds the root in that bracket.
    """
    from scipy.optimize import brentq
    from scipy.special import digamma

    if with_zeros:
        raise InputError('Simon\'s iteration fits without the zeros: set zeros to "truncated"')
    claimed = counts.claims > 0
    claims, policies = counts.claims[claimed], counts.policies[claimed].astype(np.float64)
    total, n = float(policies @ claims), float(policies.sum())

    def q_less_one(r: float) -> float:
        """Solve (37): log(q) / (q - 1) is the mean of r / (r + j) over every claim j."""
        if claims[-1] > _SUMMED:
            sums = r * (digamma(r + claims) - digamma(r))
        else:  # the difference of digammas would cost digits at a large r
            sums = np.cumsum(r / (r + np.arange(claims[-1])))[claims - 1]
        left = policies @ sums / total
        return brentq(lambda p: math.log1p(p) / p - left, _TINY, 1e30, xtol=_TINY, maxiter=999)

    def change(r: float) -> float:
        """Return the relative change of r in one pass."""
        p = q_less_one(r)
        return total * -math.expm1(-r * math.log1p(p)) / (n * p) / r - 1

    if total > n:
        r = 1.0
        leap = 2.0 if change(r) > 0 else 0.5
        for _ in range(_LEAPS):
            if (change(r * leap) > 0) != (leap > 1):
                r = brentq(change, r, r * leap, xtol=_TINY)
                return NegativeBinomial(r, r * q_less_one(r))
            r *= leap
    raise FitError(
        "Simon's iteration does not converge: r runs to 0 or to infinity. "
        'The method "mle" reports that boundary.'
    )
