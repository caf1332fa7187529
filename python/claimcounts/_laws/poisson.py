"""The Poisson distribution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count
from typing import Any, ClassVar, Self

from .._base.validate import as_number
from .._families import FAMILIES
from .mixed import MixedPoisson


class Poisson(MixedPoisson):
    """The Poisson distribution.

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
        "actuar": ("lambda",),
    }
    mu: float

    def __init__(self, mu: float) -> None:
        self._set(mu=as_number(mu, "mu", inclusive=True))

    @classmethod
    def from_moments(cls, mean: float, variance: float | None = None) -> Poisson:
        """Return the distribution with this mean. It has one parameter, and ignores `variance`."""
        return cls(as_number(mean, "mean", inclusive=True))

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        return cls(ratios[0])

    def mixing(self) -> Any:
        """Return the distribution of a policy's rate, which is `mu` for every policy."""
        from . import mixing

        return mixing.constant(self.mu)

    def _logpgf(self, z: Any) -> Any:
        return self.mu * (z - 1)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions."""
        return (Fraction(self.mu) ** order for order in count(1))
