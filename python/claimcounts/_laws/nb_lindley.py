"""The negative binomial-Lindley law of Zamani and Ismail."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._families import FAMILIES
from .._validate import Floats, as_number
from .mixed import MixedPoisson, no_solution

if TYPE_CHECKING:
    from fractions import Fraction


class NegativeBinomialLindley(MixedPoisson):
    """A negative binomial (r, p) whose -log(p) follows a Lindley law.

    The tail falls like a power: only the moments of an order below `theta` exist.

    Parameters
    ----------
    r : float
        The negative binomial's shape.
    theta : float
        The Lindley parameter.
    """

    _family = FAMILIES["nb-lindley"]
    parameter_names = _family.names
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

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the law whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        e = _root(lambda e: ratios[1] / _growth(2, e) - ratios[0] / _growth(1, e) - e, 1 / 3)
        c = ratios[0] / _growth(1, e) - e
        if c <= 0:
            raise no_solution(cls._family.title, "r is not above 0")
        return cls(c / e, 1 / e)

    def _log_sf(self, k: Floats) -> Floats:
        claims: Any = k + 1
        tail = self._family.log_tail(claims, *self._jets())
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
        raise no_solution(FAMILIES["nb-lindley"].title, "the tail is lighter than the geometric's")
    return brentq(gap, 0.0, top, xtol=1e-300, rtol=1e-15, maxiter=500)
