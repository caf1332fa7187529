"""The Poisson law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._families import FAMILIES
from .._validate import Floats, as_number
from .mixed import MixedPoisson

if TYPE_CHECKING:
    from fractions import Fraction


class Poisson(MixedPoisson):
    """The Poisson law.

    Parameters
    ----------
    mu : float
        The mean.
    """

    _family = FAMILIES["poisson"]
    parameter_names = _family.names
    conventions: ClassVar = {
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

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the law whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        return cls(ratios[0])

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
