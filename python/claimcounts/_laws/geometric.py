"""The geometric distribution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, as_number
from .._families import FAMILIES
from .mixed import MixedPoisson
from .parameters import NEGBIN_NAMES, read_negbin, write_negbin
from .sums import log_complement


class Geometric(MixedPoisson):
    """The geometric distribution on 0, 1, 2, ..., which is the negative binomial with r = 1.

    Its conventions are those of the negative binomial.

    Parameters
    ----------
    mu : float
        The mean.
    """

    _family = FAMILIES["geometric"]
    parameter_names = _family.names
    conventions: ClassVar = NEGBIN_NAMES
    mu: float

    def __init__(self, mu: float) -> None:
        self._set(mu=as_number(mu, "mu", inclusive=True))

    @classmethod
    def from_moments(cls, mean: float, variance: float | None = None) -> Geometric:
        """Return the distribution with this mean. It has one parameter, and ignores `variance`."""
        return cls(as_number(mean, "mean", inclusive=True))

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        return cls(ratios[0] / 2)

    @classmethod
    def from_parameters(cls, convention: str, **values: float) -> Self:
        """Build the distribution from a convention's parameters; the shape, 1, is optional."""
        if convention in NEGBIN_NAMES:
            values = {NEGBIN_NAMES[convention][convention == "statsmodels"]: 1.0, **values}
        return super().from_parameters(convention, **values)

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return write_negbin(convention, 1.0, self.mu)

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        r, mu = read_negbin(convention, *values)
        if r != 1:
            raise InputError(f"the geometric distribution has a shape of 1, not {r}")
        return cls(mu)

    def _log_lower(self, k: Floats) -> Floats:
        return log_complement(self._log_upper(k))

    def _log_upper(self, k: Floats) -> Floats:
        return -(k + 1) * (math.log1p(1 / self.mu) if self.mu > 1e-300 else -np.log(self.mu))

    def mixing(self) -> Any:
        """Return the exponential distribution of a policy's rate, as a gamma of shape 1."""
        from . import mixing

        return mixing.gamma(1.0, self.mu)

    def _logpgf(self, z: Any) -> Any:
        from scipy.special import log1p

        return -log1p(self.mu * (1 - z))

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions."""
        return (math.factorial(order) * Fraction(self.mu) ** order for order in count(1))
