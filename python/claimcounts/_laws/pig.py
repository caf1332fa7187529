"""The Poisson-inverse Gaussian distribution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np

from .._base.validate import as_number
from .._families import FAMILIES
from .mixed import MixedPoisson, excess_spread, no_solution
from .poisson import Poisson


class PoissonInverseGaussian(MixedPoisson):
    """Poisson claims with an inverse Gaussian mixing distribution.

    Parameters
    ----------
    mu : float
        The mean.
    beta : float
        The overdispersion: the variance is ``mu * (1 + beta)``. The value 0 gives the Poisson.
    """

    _family = FAMILIES["pig"]
    parameter_names = _family.names
    conventions: ClassVar = {
        "loss-models": parameter_names,
        "r": ("mean", "shape"),  # actuar's dpoisinvgauss takes either of these two
        "actuar": ("mean", "dispersion"),
    }
    mu: float
    beta: float

    def __init__(self, mu: float, beta: float) -> None:
        self._set(
            mu=as_number(mu, "mu", inclusive=True), beta=as_number(beta, "beta", inclusive=True)
        )

    @classmethod
    def from_moments(cls, mean: float, variance: float) -> PoissonInverseGaussian:
        """Return the distribution with this mean and variance; raise `FitError` if none has."""
        return cls(mean, excess_spread(mean, variance, cls._family.title))

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        first, second = ratios[:2]
        if not first < second < 3 * first:
            raise no_solution(cls._family.title, "a parameter would be negative")
        beta = (math.sqrt(first * (4 * second - 3 * first)) - first) / 2
        return cls(first - beta, beta)

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        if convention == "r":
            return self.mu, self.mu**2 / self.beta if self.beta else math.inf
        if convention == "actuar":
            return self.mu, self.beta / self.mu / self.mu if self.mu else 0.0
        return self.mu, self.beta

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        if convention == "loss-models":
            return cls(*values)
        mean = as_number(values[0], "mean", inclusive=True)
        if convention == "r":
            return cls(mean, mean * mean / as_number(values[1], "shape", infinite=True))
        return cls(mean, mean * mean * as_number(values[1], "dispersion", inclusive=True))

    def mixing(self) -> Any:
        """Return the inverse Gaussian distribution of a policy's rate."""
        from scipy.stats import invgauss

        if not (self.mu and self.beta):
            return Poisson(self.mu).mixing()
        return invgauss(self.beta / self.mu, scale=self.mu / self.beta * self.mu)

    def _logpgf(self, z: Any) -> Any:
        return 2 * self.mu * (z - 1) / (1 + np.sqrt(1 + 2 * self.beta * (1 - z)))

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions."""
        mu, beta = Fraction(self.mu), Fraction(self.beta)
        before, moment = Fraction(1), mu
        for order in count(1):
            yield moment
            before, moment = moment, (2 * order - 1) * beta * moment + mu * mu * before


class PoissonLevy(PoissonInverseGaussian):
    """The limit as mu and beta grow with mu**2 / beta fixed: Poisson claims at a Levy rate.

    It is the discrete stable distribution of index 1/2. Its parameters are so large that its
    probabilities equal the limit's to rounding error.
    """

    def mixing(self) -> Any:
        """Return the Levy distribution of a policy's rate."""
        from scipy.stats import levy

        return levy(scale=self.mu / self.beta * self.mu)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield nothing, as even the mean is infinite."""
        return iter(())
