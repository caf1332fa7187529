"""The negative binomial-Lindley distribution of Zamani and Ismail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, as_number
from .._families import FAMILIES
from .mixed import MixedPoisson, no_solution


class NegativeBinomialLindley(MixedPoisson):
    """A negative binomial (r, p) in which -log(p) has a Lindley distribution.

    The tail falls like a power, so only the moments of an order below `theta` exist.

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
        """Return the distribution with this mean and variance; raise `FitError` if none has."""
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
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        e = _root(lambda e: ratios[1] / _growth(2, e) - ratios[0] / _growth(1, e) - e, 1 / 3)
        c = ratios[0] / _growth(1, e) - e
        if c <= 0:
            raise no_solution(cls._family.title, "r is not above 0")
        return cls(c / e, 1 / e)

    def mixing(self) -> Any:
        """Raise `InputError`: this distribution has `lindley` instead."""
        raise InputError(
            "the negative binomial-Lindley mixes negative binomials, and its Poisson rate has no "
            "standard distribution. Call lindley() for the distribution of their -log(p)."
        )

    def lindley(self) -> Any:
        """Return the Lindley distribution of -log(p), which is Zamani and Ismail's (3)."""
        from .mixing import Lindley

        return Lindley(a=0.0, name="lindley")(self.theta)

    def _likely_lower(self, k: Floats) -> Any:
        return np.zeros(len(k), bool)

    def _log_upper(self, k: Floats) -> Floats:
        """Return the tail as a multiple of its first term: a power is too slow to be summed."""
        from scipy.special import digamma

        last = self.r + self.theta + k + 1
        harmonic = 1 + digamma(last) - digamma(self.r + self.theta)
        factor = (1 + self.theta * harmonic) / (self.theta * (harmonic + 1 / last))
        return self._logpmf(k + 1) + np.log(factor) + (np.log(last) - math.log(self.theta))

    def _logpgf(self, z: Any) -> Any:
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

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, below `theta`."""
        r, theta = Fraction(self.r), Fraction(self.theta)
        product, harmonic = theta / (theta + 1), 1 + 1 / theta
        for order in range(1, math.ceil(theta)):
            product *= order * (r + order - 1) / (theta - order)
            harmonic += 1 / (theta - order)
            yield product * harmonic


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
