"""The Poisson-inverse Gaussian law.

With w = sqrt(1 + 2 beta), a = mu / w and b = beta / w**2, the ratios R(k) = k P(k) / P(k - 1) obey
R(1) = a and R(k) = (2k - 3) b + a**2 / R(k - 1). Far out, Debye's expansion of the Bessel function
in P(k) takes over, so a large count costs no more than a small one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._laws.base import Law
from .._numerics.jet import Jet, where
from .._numerics.special import LOG_FACTORIALS, log_stirling, near_and_far
from .._validate import Floats, Integers, as_number
from .family import Axis, Family, Limit, Sketch, spread_starts
from .member import Member, excess_spread, no_solution
from .poisson import Poisson

if TYPE_CHECKING:
    from fractions import Fraction

_DEBYE_TERMS = 10


class PoissonInverseGaussian(Member):
    """The Poisson-inverse Gaussian law: Poisson claims at an inverse Gaussian rate.

    Parameters
    ----------
    mu : float
        The mean.
    beta : float
        The spread: the variance is ``mu * (1 + beta)``. 0 gives the Poisson.
    """

    _names = ("mu", "beta")
    _conventions: ClassVar = {"loss-models": _names}
    mu: float
    beta: float

    def __init__(self, mu: float, beta: float) -> None:
        self._set(
            mu=as_number(mu, "mu", inclusive=True), beta=as_number(beta, "beta", inclusive=True)
        )

    @classmethod
    def from_moments(cls, mean: float, variance: float) -> PoissonInverseGaussian:
        """Return the law with this mean and variance, or raise `FitError` if there is none."""
        return cls(mean, excess_spread(mean, variance, cls._family.title))

    def _log_pgf(self, z: Any) -> Any:
        return 2 * self.mu * (z - 1) / (1 + np.sqrt(1 + 2 * self.beta * (1 - z)))

    def _factorial_moment(self, order: int) -> Fraction:
        from fractions import Fraction

        mu, half = Fraction(self.mu), Fraction(self.beta) / 2
        weights = [math.perm(order - 1 + j, 2 * j) // math.factorial(j) for j in range(order)]
        return sum((w * half**j * mu ** (order - j) for j, w in enumerate(weights)), Fraction(0))

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        mixed = self.beta and self.mu
        rate = rng.wald(self.mu, self.mu**2 / self.beta, size) if mixed else self.mu
        return rng.poisson(np.maximum(rate, 0), size)


class _PigFamily(Family):
    name = "pig"
    title = "Poisson-inverse Gaussian"
    law = PoissonInverseGaussian
    scales_with_exposure = (True, True)
    limits = (
        Limit("poisson", {1: 0.0}, ("beta",)),
        Limit("extended-negbin", {0: 0.0}, ("mu",)),  # with r = -1/2
    )
    contains: ClassVar = {"poisson": 1}

    def hazard(self, *working: Jet) -> Jet:
        return 2 / (1 + (1 + 2 * working[1]).sqrt())

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        mu, beta = working
        square = (1 + 2 * beta).reciprocal()
        terms = near_and_far(_near, _far, claims, mu * square.sqrt(), beta * square, square)
        return terms + (log_zero + 0.5 * square.log())

    def axes(self, sketch: Sketch) -> list[Axis]:
        return [Axis(sketch.small_spread, "log1p")]

    def starts(self, sketch: Sketch) -> list[tuple[Any, ...]]:
        return spread_starts(sketch)

    def law_at(self, *working: float) -> Law:
        return super().law_at(*working) if working[1] else Poisson(working[0])

    def match_moments(self, mean: float, variance: float, third: float) -> Law:
        return PoissonInverseGaussian.from_moments(mean, variance)

    def match_ratios(self, ratios: Sequence[float]) -> Law:
        first, second = ratios[:2]
        if not first < second < 3 * first:
            raise no_solution(self.title, "a parameter would be negative")
        beta = (math.sqrt(first * (4 * second - 3 * first)) - first) / 2
        return PoissonInverseGaussian(first - beta, beta)


def _near(k: Integers, a: Jet, b: Jet, square: Jet) -> Jet:
    """Return log(P(k) / (a P(0))) from the ratios."""
    result = np.zeros((len(a.parts), len(k), a.parts.shape[2]))
    a_squared, ratio, total, first = a * a, a + b, 0 * a, 0
    for j in range(2, k[-1] + 1):
        finished = slice(int(np.searchsorted(k, j)) - first, None)
        first += finished.start
        a_squared, b, ratio, total = (jet.rows(finished) for jet in (a_squared, b, ratio, total))
        if j > 2:
            ratio = (2 * j - 3) * b + a_squared / ratio
        total += ratio.log()
        last = int(np.searchsorted(k, j, "right"))
        result[:, first:last] = total.rows(slice(last - first)).parts
    return Jet(result) - LOG_FACTORIALS[k, None]


def _far(k: Floats, a: Jet, b: Jet, square: Jet) -> Jet:
    """Return the same from Debye's expansion, arranged so that nothing of size k cancels."""
    order = k - 0.5
    root = (a * a + b * b * order**2).sqrt()
    lift = a * a / (root + b * order)  # root - order b
    base = 2 * b + lift / order
    log_base = where(base.value < 0.5, base.log(), (lift / order - square).log1p())
    t = b * order / root
    series = 0 * t
    for coefficients in reversed(_debye_polynomials()):
        series = (t.polynomial(coefficients) - series) / order
    constant = order * np.log1p(-0.5 / k) - 0.5 * np.log(k) + 0.5 - log_stirling(k)
    exponent = (log_base + (a + lift) / (a + root)) * order
    return exponent - 0.5 * root.log() + (-series).log1p() + constant


@cache
def _debye_polynomials() -> list[Floats]:
    """Build u1, u2, ... from their recurrence (DLMF 10.41.9)."""
    t, u, found = np.poly1d([1.0, 0.0]), np.poly1d([1.0]), []
    for _ in range(_DEBYE_TERMS):
        u = t**2 * (1 - t**2) * u.deriv() / 2 + ((1 - 5 * t**2) * u).integ() / 8
        found.append(u.coeffs)
    return found


PIG = PoissonInverseGaussian._family = _PigFamily()
