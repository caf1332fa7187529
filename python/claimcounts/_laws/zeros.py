"""Laws whose zero class is removed or distorted, for any parent law."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._validate import Floats, as_number
from .base import Law

if TYPE_CHECKING:
    from fractions import Fraction


class _ZeroModified(Law):
    """A parent law with a new probability of zero, and the other classes scaled to fit."""

    law: Law
    _zero: float
    _nonzero: float  # the parent's
    _log_scale: float

    def _modify(self, law: Law, log_odds: float) -> None:
        """Set the odds of zero."""
        nonzero = float(law.sf(0))
        if nonzero == 0:
            raise InputError(f"{law!r} has all its mass at zero, so there is nothing to rescale")
        self._set(
            law=law,
            _zero=math.exp(-np.logaddexp(0, -log_odds)),
            _nonzero=nonzero,
            _log_scale=float(-np.logaddexp(0, log_odds) - math.log(nonzero)),
        )

    def _logpmf(self, k: Floats) -> Floats:
        positive = np.minimum(self.law._logpmf(k) + self._log_scale, 0)
        return np.where(k == 0, np.log(self._zero), positive)

    def _pmf(self, k: Floats) -> Floats:
        if self._nonzero < 1e-7:  # the parent's would underflow before ours
            return super()._pmf(k)
        positive = np.minimum(self.law._pmf(k) * math.exp(self._log_scale), 1)
        return np.where(k == 0, self._zero, positive)

    def _sums_its_tails(self) -> bool:
        return self.law._sums_its_tails()

    def _sf(self, k: Floats) -> Floats:
        return np.where(k == 0, 1 - self._zero, self.law._sf(k) * math.exp(self._log_scale))

    def _cdf(self, k: Floats) -> Floats:
        upper = self._sf(k)
        lower = 1 - upper
        if self._nonzero > 0.5:  # the parent's zero class is small enough to take away
            gained = (self.law._cdf(k) - self.law.pmf(0)) * math.exp(self._log_scale)
            lower = np.where(upper < 0.5, lower, self._zero + gained)
        return np.where(k == 0, self._zero, lower)

    def _pgf(self, z: Any) -> Any:
        scale = math.exp(self._log_scale)
        if self._nonzero > 0.5:
            return self._zero + scale * (self.law._pgf(z) - self.law.pmf(0))
        from scipy.special import expm1

        return 1 + scale * expm1(self.law._log_pgf(z))

    def _log_pgf(self, z: Any) -> Any:
        return np.log(self._pgf(z))

    def _factorial_moment(self, order: int) -> Fraction | None:
        from fractions import Fraction

        moment = self.law._factorial_moment(order)
        return None if moment is None else moment * Fraction((1 - self._zero) / self._nonzero)

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        drawn = np.maximum(self.ppf(rng.random(size)), self.support()[0])
        if not np.isfinite(drawn).all():
            raise ValueError("a draw is too large for a whole number")
        return drawn.astype(np.int64)

    def support(self) -> tuple[int, float]:
        """Return the least and the greatest number of claims."""
        return int(self._zero == 0), math.inf


class ZeroTruncated(_ZeroModified):
    """A law seen only through the policies that have a claim.

    Parameters
    ----------
    law : Law
        The parent law.
    """

    parameter_names = ("law",)

    def __init__(self, law: Law) -> None:
        self._modify(_require_law(law), -math.inf)


class ZeroDistorted(_ZeroModified):
    """A law whose zero class is weighted by 1 + `delta`, as in Simon's equation (5).

    Parameters
    ----------
    law : Law
        The parent law.
    delta : float
        The distortion: 0 for none, -1 for truncation.
    """

    parameter_names = ("law", "delta")
    delta: float

    def __init__(self, law: Law, delta: float) -> None:
        self._set(delta=as_number(delta, "delta", -1.0, inclusive=True))
        with np.errstate(divide="ignore"):
            odds = _require_law(law).logpmf(0) - np.log(law.sf(0))
            self._modify(law, np.log1p(delta) + odds if delta > -1 else -math.inf)

    @classmethod
    def from_log_odds(cls, law: Law, log_odds: float, delta: float) -> ZeroDistorted:
        """Build the law from its log odds of zero, which a `delta` of -1 or infinity has lost."""
        self = cls.__new__(cls)
        self._set(delta=delta)
        self._modify(law, log_odds)
        return self


class ZeroInflated(_ZeroModified):
    """A law mixed with a share of policies that never claim.

    Parameters
    ----------
    law : Law
        The parent law, which the other policies follow.
    inflation : float
        The share that never claims: 0 or more, and below 1.
    """

    parameter_names = ("law", "inflation")
    inflation: float

    def __init__(self, law: Law, inflation: float) -> None:
        self._set(inflation=as_number(inflation, "inflation", inclusive=True))
        if inflation >= 1:
            raise InputError(f"inflation must be below 1, not {inflation}")
        with np.errstate(divide="ignore"):
            extra = np.log(inflation) - np.log1p(-inflation)
            self._modify(law, np.logaddexp(extra, _require_law(law).logpmf(0)) - np.log(law.sf(0)))


def _require_law(law: Any) -> Law:
    if not isinstance(law, Law):
        raise InputError(f"expected a claimcounts law such as Poisson(0.1), not {law!r}")
    return law
