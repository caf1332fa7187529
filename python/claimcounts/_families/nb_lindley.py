"""The negative binomial-Lindley law of Zamani and Ismail.

Their alternating sum (7) loses every digit by ten claims. With a = r + theta it equals

    theta**2 / (theta + 1) * (r)_k / (a)_(k+1) * (1 + 1/a + ... + 1/(a + k)),

which has only positive terms.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._numerics.jet import Jet
from .._numerics.special import (
    SHIFT,
    harmonic_tail,
    log1p_ratio,
    log_saddle_point,
    near_and_far,
    running_sum,
    shift_sum,
)
from .._validate import Floats, Integers
from .family import Axis, Family, Limit, Sketch, quotient

if TYPE_CHECKING:
    pass


class _LindleyFamily(Family):
    """Works in c = r / theta and e = 1 / theta; at e = 0 it is the geometric with mean c."""

    name = "nb-lindley"
    title = "negative binomial-Lindley"
    names = ("r", "theta")
    scales_with_exposure = None
    limits = (
        Limit("geometric", {1: 0.0}, ("r", "theta")),
        Limit("logarithmic-lindley", {0: 0.0}, ("r",)),
    )
    contains: ClassVar = {"geometric": 1}

    @property
    def methods(self) -> Any:
        from .._estimation import zamani_ismail

        return {"zamani-ismail": zamani_ismail.estimate}

    def hazard(self, *working: Jet) -> Jet:
        c, e = working
        part = e / (1 + c + e)
        return log1p_ratio(c) + part * log1p_ratio(c * part)

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        c, e = working
        ends = (c + e * claims[:, None]).log1p() + (c.log1p() + e.log1p())
        return _log_ratio(claims, c, e) + _harmonic(claims + 1, c, e).log1p() - ends

    def log_tail(self, claims: Integers, *working: Jet) -> Jet:
        c, e = working
        return _log_ratio(claims, c, e) + (_harmonic(claims, c, e) / (1 + e)).log1p() - c.log1p()

    def working(self, *public: Any) -> tuple[Any, ...]:
        r, theta = public
        return r / theta, 1 / theta

    def public(self, *working: Any) -> tuple[Any, ...]:
        c, e = working
        return quotient(c, e, np.inf), quotient(1.0, e, np.inf)

    def axes(self, sketch: Sketch) -> list[Axis]:
        return [Axis(sketch.small_spread, "log1p")]

    def starts(self, sketch: Sketch) -> list[tuple[Any, ...]]:
        # To first order in e, the spread is the geometric's plus 2 e (1 + mean).
        excess = np.maximum(sketch.spread - sketch.level, 0) / (2 * (1 + sketch.level))
        e = excess / (1 + 2 * excess)
        # Many zeros or a far outlier can raise a second peak, at a very heavy tail.
        heavy: list[tuple[Any, ...]] = [(sketch.level / (1 + 2.5 * e), e) for e in (0.3, 1.0)]
        heavy.append((np.minimum(sketch.level, 1.0), np.log1p(sketch.largest)))
        return [(sketch.level * (1 - e), e), *sketch.if_irregular(*heavy)]


def _log_factor(j: Any, c: Jet, e: Jet) -> Jet:
    """Return log((r + j) / (a + j))."""
    top = c + e * j
    x = top.value

    def derivatives() -> tuple[Floats, Floats]:
        slope = 1 / (x * (1 + x))
        return slope, -(1 + 2 * x) * slope * slope

    return top.through(-np.log1p(1 / x), derivatives)


def _log_ratio(claims: Integers, c: Jet, e: Jet) -> Jet:
    """Sum `_log_factor` for j from 1 to k - 1."""

    def far(k: Floats, c: Jet, e: Jet) -> Jet:
        # The rest is a ratio of two negative binomial probabilities with the same spread.
        count, top = k - SHIFT, c + SHIFT * e
        scaled = count / (1 + top)
        spread = scaled * e
        ratio = log_saddle_point(count, scaled * top, spread)
        ratio -= log_saddle_point(count, 0 * scaled + count, spread)
        return shift_sum(_log_factor, 1, c, e) + ratio - scaled * log1p_ratio(spread)

    return near_and_far(lambda k, c, e: running_sum(_log_factor, 1, k, c, e), far, claims, c, e)


def _harmonic(count: Integers, c: Jet, e: Jet) -> Jet:
    """Sum 1 / (a + j) for j below `count`."""

    def term(j: Any, x: Jet) -> Jet:
        inverse = 1 / (1 + j * x.value)
        return x.through(x.value * inverse, lambda: (inverse**2, -2 * j * inverse**2 * inverse))

    def far(k: Floats, x: Jet) -> Jet:
        return shift_sum(term, 0, x) + harmonic_tail(k - SHIFT, term(SHIFT, x))

    return near_and_far(lambda k, x: running_sum(term, 0, k, x), far, count, e / (1 + c))


NB_LINDLEY = _LindleyFamily()
