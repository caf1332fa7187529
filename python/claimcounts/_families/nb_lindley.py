"""The negative binomial-Lindley law of Zamani and Ismail.

Their alternating sum (7) loses every digit by ten claims. With a = r + theta it equals

    theta**2 / (theta + 1) * (r)_k / (a)_(k+1) * (1 + 1/a + ... + 1/(a + k)),

which has only positive terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._laws.base import Law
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
from .._validate import Floats, Integers, as_number
from .family import Axis, Family, Limit, Sketch, quotient
from .geometric import Geometric
from .member import Member, no_solution

if TYPE_CHECKING:
    from fractions import Fraction


class NegativeBinomialLindley(Member):
    """A negative binomial (r, p) whose -log(p) follows a Lindley law.

    The tail falls like a power: only the moments of an order below `theta` exist.

    Parameters
    ----------
    r : float
        The negative binomial's shape.
    theta : float
        The Lindley parameter.
    """

    _names = ("r", "theta")
    r: float
    theta: float

    def __init__(self, r: float, theta: float) -> None:
        self._set(r=as_number(r, "r"), theta=as_number(theta, "theta"))

    @classmethod
    def from_moments(cls, mean: float, variance: float) -> NegativeBinomialLindley:
        """Return the law with this mean and variance, or raise `FitError` if there is none."""
        mean = as_number(mean, "mean", inclusive=True)
        variance = as_number(variance, "variance", inclusive=True)
        geometric = mean * (1 + mean)
        if variance <= geometric * (1 + 1e-14) or mean == 0:
            reason = f"the variance ({variance:.6g}) is not above the geometric's ({geometric:.6g})"
            raise no_solution(cls._family.title, reason)
        ratio = variance / mean + mean - 1

        def gap(e: float) -> float:
            return (mean / _growth(0, e) + e) * _growth(1, e) - ratio

        e = _root(gap, 1 / 2)
        return cls(mean / _growth(0, e) / e, 1 / e)

    def _log_sf(self, k: Floats) -> Floats:
        claims: Any = k + 1
        tail = NB_LINDLEY.log_tail(claims, *self._jets())
        return tail.value[:, 0] + math.log(self._working[0])

    def _cdf(self, k: Floats) -> Floats:
        lower = -np.expm1(self._log_sf(k))
        small = (lower < 0.01) & (k < 1e6)
        if small.any():  # there the closed form cancels
            lower[small] = self._tails(k[small])[0]
        return lower

    def _sf(self, k: Floats) -> Floats:
        return np.exp(self._log_sf(k))

    def _reach(self) -> float:
        return math.inf

    def _log_pgf(self, z: Any) -> Any:
        from scipy.integrate import quad_vec
        from scipy.special import expm1, log1p

        inside = np.abs(z) <= 1 + 1e-15
        gap = np.where(inside, 1 - z, 0)

        def integrand(log_x: float) -> Any:  # x = theta lambda
            x = math.exp(log_x)
            density = (self.theta + x) / (self.theta + 1) * math.exp(-x)
            rate = x / self.theta
            log_odds = log1p(np.expm1(rate) * gap) if rate < 600 else rate + np.log(gap)
            return x * density * expm1(-self.r * np.where(gap == 0, 0, log_odds))

        change = quad_vec(integrand, -40, 4, epsabs=1e-200, epsrel=1e-13, norm="max")[0]
        return np.where(inside, log1p(change), np.inf)

    def _factorial_moment(self, order: int) -> Fraction | None:
        from fractions import Fraction

        if order >= self.theta:
            return None
        r, theta = Fraction(self.r), Fraction(self.theta)
        product = math.prod((j + 1) * (r + j) / (theta - j - 1) for j in range(order))
        return theta / (theta + 1) * product * (1 + sum(1 / (theta - j) for j in range(order + 1)))

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        shape = 1 + (np.asarray(rng.random(size)) < 1 / (1 + self.theta))
        odds = np.expm1(rng.gamma(shape, 1 / self.theta))
        return rng.poisson(rng.gamma(self.r, 1, size) * odds)


def _growth(order: int, e: float) -> float:
    """Return F(order + 1) / F(order) / (c + order e), for the factorial moments F."""
    harmonic = 1 + sum(e / (1 - j * e) for j in range(order + 1))
    rest = 1 - (order + 1) * e
    return (order + 1) / rest * (1 + e / rest / harmonic)


def _root(gap: Callable[[float], float], pole: float) -> float:
    """Find the e at which `gap` changes sign, below the pole where a moment ends."""
    from scipy.optimize import brentq

    top = pole * (1 - 1e-15)
    if gap(0.0) * gap(top) >= 0:
        raise no_solution(NB_LINDLEY.title, "the tail is lighter than the geometric's")
    return brentq(gap, 0.0, top, xtol=1e-300, rtol=1e-15, maxiter=500)


class _LindleyFamily(Family):
    """Works in c = r / theta and e = 1 / theta; at e = 0 it is the geometric with mean c."""

    name = "nb-lindley"
    title = "negative binomial-Lindley"
    law = NegativeBinomialLindley
    scales_with_exposure = None
    limits = (
        Limit("geometric", {1: 0.0}, ("r", "theta")),
        Limit("logarithmic-lindley", {0: 0.0}, ("r",)),
    )
    contains: ClassVar = {"geometric": 1}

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

    def law_at(self, *working: float) -> Law:
        return super().law_at(*working) if working[1] else Geometric(working[0])

    def match_moments(self, mean: float, variance: float, third: float) -> Law:
        return NegativeBinomialLindley.from_moments(mean, variance)

    def match_ratios(self, ratios: Sequence[float]) -> Law:
        e = _root(lambda e: ratios[1] / _growth(2, e) - ratios[0] / _growth(1, e) - e, 1 / 3)
        c = ratios[0] / _growth(1, e) - e
        if c <= 0:
            raise no_solution(self.title, "r is not above 0")
        return NegativeBinomialLindley(c / e, 1 / e)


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


NB_LINDLEY = NegativeBinomialLindley._family = _LindleyFamily()
