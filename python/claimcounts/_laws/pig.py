"""The Poisson-inverse Gaussian law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._families import FAMILIES
from .._validate import as_number
from .mixed import MixedPoisson, excess_spread, no_solution

if TYPE_CHECKING:
    from fractions import Fraction


class PoissonInverseGaussian(MixedPoisson):
    """The Poisson-inverse Gaussian law: Poisson claims at an inverse Gaussian rate.

    Parameters
    ----------
    mu : float
        The mean.
    beta : float
        The spread: the variance is ``mu * (1 + beta)``. 0 gives the Poisson.
    """

    _family = FAMILIES["pig"]
    parameter_names = _family.names
    conventions: ClassVar = {"loss-models": parameter_names}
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

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the law whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        first, second = ratios[:2]
        if not first < second < 3 * first:
            raise no_solution(cls._family.title, "a parameter would be negative")
        beta = (math.sqrt(first * (4 * second - 3 * first)) - first) / 2
        return cls(first - beta, beta)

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
