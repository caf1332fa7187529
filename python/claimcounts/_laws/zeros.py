"""Distributions whose zero class is distorted or inflated, for any parent distribution."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, as_number
from .base import Law
from .sums import log_complement
from .truncated import ZeroTruncated, exact_complement


class _ZeroModified(Law):
    """A parent distribution with a new probability of zero, and the other classes scaled to fit."""

    law: Law
    _positive: ZeroTruncated
    _log_zero: float
    _log_nonzero: float

    def _modify(self, law: Law, log_odds: Callable[[float, float], float]) -> None:
        """Set P(0) from `log_odds`(the parent's log odds of zero, the parent's log P(K > 0))."""
        self._set(law=law, _positive=ZeroTruncated(law))
        with np.errstate(divide="ignore"):
            nonzero = float(log_complement(law.logpmf(0)))
            odds = log_odds(law.logpmf(0) - nonzero, nonzero)
        self._set(_log_zero=-np.logaddexp(0, -odds), _log_nonzero=-np.logaddexp(0, odds))

    def _logpmf(self, k: Floats) -> Floats:
        logs = self._positive.logpmf(k) + self._log_nonzero
        return np.where(k == 0, self._log_zero, logs)

    def _log_lower(self, k: Floats) -> Floats:
        return np.logaddexp(self._log_zero, self._positive.logcdf(k) + self._log_nonzero)

    def _log_upper(self, k: Floats) -> Floats:
        return self._positive.logsf(k) + self._log_nonzero

    def _logpgf(self, z: Any) -> Any:
        positive = math.exp(self._log_nonzero) * self._positive.pgf(z)
        return np.emath.log(math.exp(self._log_zero) + positive)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, while they are finite."""
        share = exact_complement(self._log_zero)
        return (share * moment for moment in self._positive.exact_factorial_moments())

    def mixing(self) -> Any:
        """Return the distribution of a policy's rate, in which the extra zeros have the rate 0."""
        from .mixing import with_zero_rates

        share = self._share_without_risk()
        return with_zero_rates(self.law.mixing(), share) if share >= 0 else super().mixing()

    @abstractmethod
    def _share_without_risk(self) -> float:
        """Return the inflation that gives these probabilities; negative if zeros are too few."""

    def support(self) -> tuple[int, float]:
        """Return the least and the greatest number of claims."""
        first, last = self._positive.support()
        return first if self._log_zero == -math.inf else 0, last


class ZeroDistorted(_ZeroModified):
    """A zero-modified distribution, whose zero class has the weight 1 + `delta` (Simon's (5)).

    Parameters
    ----------
    law : Law
        The parent distribution.
    delta : float
        The distortion: 0 for none, -1 for truncation.
    """

    parameter_names = ("law", "delta")
    delta: float

    def __init__(self, law: Law, delta: float) -> None:
        self._set(delta=as_number(delta, "delta", -1.0, inclusive=True))
        self._modify(law, lambda odds, _: odds + np.log1p(self.delta))

    @classmethod
    def from_log_odds(cls, law: Law, log_odds: float, delta: float) -> ZeroDistorted:
        """Build the distribution from its log odds of zero, for a `delta` of -1 or infinity."""
        self = cls.__new__(cls)
        self._set(delta=delta)
        self._modify(law, lambda *_: log_odds)
        return self

    def _share_without_risk(self) -> float:
        if self.delta <= 0:
            return self.delta
        return math.exp(self._log_zero) / (1 + 1 / self.delta)  # P(0) delta / (1 + delta)


class ZeroInflated(_ZeroModified):
    """A zero-inflated distribution, in which a share of the policies never claims.

    Parameters
    ----------
    law : Law
        The parent distribution, which the other policies follow.
    inflation : float
        The share that never claims: 0 or more, and below 1.
    """

    parameter_names = ("law", "inflation")
    inflation: float

    def __init__(self, law: Law, inflation: float) -> None:
        self._set(inflation=as_number(inflation, "inflation", inclusive=True))
        if inflation >= 1:
            raise InputError(f"inflation must be below 1, not {inflation}")
        extra = math.log(inflation) - math.log1p(-inflation) if inflation else -math.inf
        self._modify(law, lambda odds, nonzero: np.logaddexp(odds, extra - nonzero))

    def _share_without_risk(self) -> float:
        return self.inflation
