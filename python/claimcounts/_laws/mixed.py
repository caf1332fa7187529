"""A distribution that takes its probabilities from its family, so that they are written once."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from .._base.errors import FitError
from .._base.validate import Floats, as_number
from .._families.family import Family
from .base import Law, whole_draws
from .sums import NODES, log_sums_beyond, log_sums_up_to


class MixedPoisson(Law):
    """Poisson claims at a random rate, with the probabilities of its family."""

    _family: ClassVar[Family]

    @property
    def _working(self) -> tuple[float, ...]:
        with np.errstate(all="ignore"):
            public = np.array([getattr(self, name) for name in self.parameter_names])
            return tuple(float(value) for value in self._family.working(*public))

    def _logpmf(self, k: Floats) -> Floats:
        return self._family.log_probabilities(k, *self._working)

    def _log_lower(self, k: Floats) -> Floats:
        return log_sums_up_to(self.logpmf, k)

    def _log_upper(self, k: Floats) -> Floats:
        return log_sums_beyond(self.logpmf, k) if self._working[0] else np.full(len(k), -np.inf)

    def _likely_lower(self, k: Floats) -> Any:
        return k < max(self._working[0], NODES)

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        rates = whole_draws(self._family.draw_rates(size, rng, *self._working))
        drawn = rng.poisson(rates, size)
        if np.any(rates > 1e12):  # NumPy's spread goes wrong there; this is Cornish and Fisher's
            z = rng.standard_normal(size)
            normal = np.rint(rates + z * np.sqrt(rates) + (z * z - 1) / 6).astype(np.int64)
            drawn = np.where(rates > 1e12, normal, drawn)
        return drawn


def excess_spread(mean: float, variance: float, title: str) -> float:
    """Return variance / mean - 1, which a mixed Poisson distribution needs above 0."""
    mean = as_number(mean, "mean", inclusive=True)
    variance = as_number(variance, "variance", inclusive=True)
    if variance <= mean * (1 + 1e-14) or mean == 0:
        raise no_solution(
            title, f"the variance ({variance:.6g}) is not above the mean ({mean:.6g})"
        )
    return (variance - mean) / mean


def no_solution(title: str, reason: str) -> FitError:
    """Return the error for moments that no member of the family has."""
    return FitError(
        f"no {title} distribution has these moments: {reason}. "
        'Maximum likelihood (method "mle") always has an answer, if only at a boundary.'
    )
