"""The Poisson-inverse Gaussian law.

With w = sqrt(1 + 2 beta), a = mu / w and b = beta / w**2, the ratios R(k) = k P(k) / P(k - 1) obey
R(1) = a and R(k) = (2k - 3) b + a**2 / R(k - 1). Far out, Debye's expansion of the Bessel function
in P(k) takes over, so a large count costs no more than a small one.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._numerics.jet import Jet, where
from .._numerics.special import LOG_FACTORIALS, log_stirling, near_and_far
from .._validate import Floats, Integers
from .family import Axis, Family, Limit, Sketch, spread_starts

if TYPE_CHECKING:
    pass

_DEBYE_TERMS = 10


class _PigFamily(Family):
    name = "pig"
    title = "Poisson-inverse Gaussian"
    names = ("mu", "beta")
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


PIG = _PigFamily()
