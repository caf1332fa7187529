"""A law that takes its probabilities from its family, so that they are written once."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from .._errors import FitError, InputError
from .._families.family import Family
from .._families.tails import log_tails
from .._numerics.jet import Jet
from .._validate import Floats, as_number
from .base import Law

MAX_SUMMED = 40_000_000  # classes that a sum or a recursion may run over
_BLOCK = 2**16


class MixedPoisson(Law):
    """Poisson claims at a random rate, with the probabilities of its family."""

    _family: ClassVar[Family]

    @property
    def _working(self) -> tuple[float, ...]:
        with np.errstate(all="ignore"):
            public = np.array([getattr(self, name) for name in self.parameter_names])
            return tuple(float(value) for value in self._family.working(*public))

    def _jets(self) -> list[Jet]:
        return [Jet.constant(value) for value in self._working]

    def _logpmf(self, k: Floats) -> Floats:
        working = self._jets()
        level = working[0].value.item()
        if level == 0:
            return np.where(k == 0, 0.0, -np.inf)
        log_zero = -working[0] * self._family.hazard(*working)
        result = np.full(len(k), log_zero.value.item())
        for first in range(int(np.searchsorted(k, 1)), len(k), _BLOCK):
            claims: Any = k[first : first + _BLOCK]
            terms = self._family.log_terms(claims, log_zero, *working)
            result[first : first + _BLOCK] = terms.value[:, 0] + math.log(level)
        return result

    def _reach(self) -> float:
        """Return a class past which all is below 1e-330, by Chernoff's bound."""
        step = 1 / max(1.0, 4 * self._working[-1])  # inside the radius of convergence
        return (float(self._log_pgf(1 + step)) + 760) / math.log1p(step)

    def _within_limit(self, k: float) -> int:
        if k > MAX_SUMMED:
            raise InputError(f"{self!r} is summed class by class, up to {MAX_SUMMED:,} claims")
        return int(k)

    def _tails(self, k: Floats) -> tuple[Floats, Floats]:
        top = self._within_limit(min(k[-1], self._reach()))
        table = self._pmf(np.arange(top + 1.0))
        beyond = 0.0
        if top == k[-1] and self._working[0] > 0:
            tail = log_tails(self._family, np.array([top + 1]), *self._jets(), precise=True)
            beyond = math.exp(tail.value.item() + math.log(self._working[0]))
        place = np.minimum(k, top).astype(np.intp)
        lower = np.cumsum(table)[place]
        upper = np.cumsum(np.append(beyond, table[:0:-1]))[::-1][place]
        return np.where(lower < 0.5, lower, 1 - upper), np.where(lower < 0.5, 1 - lower, upper)

    def _sums_its_tails(self) -> bool:
        return type(self)._sf is MixedPoisson._sf

    def _cdf(self, k: Floats) -> Floats:
        return self._tails(k)[0]

    def _sf(self, k: Floats) -> Floats:
        return self._tails(k)[1]


def excess_spread(mean: float, variance: float, title: str) -> float:
    """Return variance / mean - 1, which a mixed Poisson law needs above 0."""
    mean = as_number(mean, "mean", inclusive=True)
    variance = as_number(variance, "variance", inclusive=True)
    if variance <= mean * (1 + 1e-14) or mean == 0:
        raise no_solution(
            title, f"the variance ({variance:.6g}) is not above the mean ({mean:.6g})"
        )
    return (variance - mean) / mean


def no_solution(title: str, reason: str) -> FitError:
    """Word the failure of a moment estimator."""
    return FitError(
        f"no {title} law has these moments: {reason}. "
        'Maximum likelihood (method "mle") always has an answer, if only at a boundary.'
    )
