"""The Poisson law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._numerics.jet import Jet
from .._numerics.special import LOG_FACTORIALS, log_saddle_point, near_and_far
from .._validate import Floats, Integers, as_number
from .family import Family
from .member import Member

if TYPE_CHECKING:
    from fractions import Fraction


class Poisson(Member):
    """The Poisson law.

    Parameters
    ----------
    mu : float
        The mean.
    """

    _names = ("mu",)
    _conventions: ClassVar = {
        "ruohonen": ("gamma",),
        "loss-models": ("lambda",),
        "scipy": ("mu",),
        "statsmodels": ("mu",),
        "r": ("lambda",),
    }
    mu: float

    def __init__(self, mu: float) -> None:
        self._set(mu=as_number(mu, "mu", inclusive=True))

    @classmethod
    def from_moments(cls, mean: float, variance: float | None = None) -> Poisson:
        """Return the law with this mean. With one parameter, it cannot follow `variance`."""
        return cls(as_number(mean, "mean", inclusive=True))

    def _cdf(self, k: Floats) -> Floats:
        from scipy.special import gammaincc

        return gammaincc(k + 1, self.mu)

    def _sf(self, k: Floats) -> Floats:
        from scipy.special import gammainc

        return gammainc(k + 1, self.mu)

    def _log_pgf(self, z: Any) -> Any:
        return self.mu * (z - 1)

    def _factorial_moment(self, order: int) -> Fraction:
        from fractions import Fraction

        return Fraction(self.mu) ** order

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        return rng.poisson(self.mu, size)


class _PoissonFamily(Family):
    name = "poisson"
    title = "Poisson"
    law = Poisson
    scales_with_exposure = (True,)

    def hazard(self, *working: Jet) -> Jet:
        return 0 * working[0] + 1

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        return near_and_far(_near, _far, claims, *working)

    def match_moments(self, mean: float, variance: float, third: float) -> Poisson:
        return Poisson(mean)

    def match_ratios(self, ratios: Sequence[float]) -> Poisson:
        return Poisson(ratios[0])


def _near(k: Integers, mu: Jet) -> Jet:
    return mu.log() * (k[:, None] - 1.0) - mu - LOG_FACTORIALS[k, None]


def _far(k: Floats, mu: Jet) -> Jet:
    return log_saddle_point(k, mu, 0 * mu) - mu.log()


POISSON = Poisson._family = _PoissonFamily()
