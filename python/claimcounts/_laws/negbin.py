"""The negative binomial distribution, and its truncated limit, the logarithmic distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, count
from operator import mul
from typing import Any, ClassVar, Self

import numpy as np

from .._base.validate import Floats, as_fraction, as_number
from .._families import FAMILIES
from .._families.family import VANISHING_RATE
from .mixed import MixedPoisson, excess_spread, no_solution
from .parameters import NEGBIN_NAMES, read_negbin, write_negbin
from .truncated import ZeroTruncated


class NegativeBinomial(MixedPoisson):
    """The negative binomial distribution: Poisson claims with a gamma mixing distribution.

    Parameters
    ----------
    r : float
        The shape, which need not be whole. Infinity gives the Poisson.
    mu : float
        The mean. The variance is ``mu + mu**2 / r``.

    Examples
    --------
    >>> dist = cc.NegativeBinomial(r=2, mu=0.5)
    >>> dist.pmf([0, 1, 2]).round(4)
    array([0.64  , 0.256 , 0.0768])
    >>> dist.parameters("scipy")
    {'n': 2.0, 'p': 0.8}
    """

    _family = FAMILIES["negbin"]
    parameter_names = _family.names
    conventions: ClassVar = NEGBIN_NAMES
    r: float
    mu: float

    def __init__(self, r: float, mu: float) -> None:
        self._set(r=as_number(r, "r", infinite=True), mu=as_number(mu, "mu", inclusive=True))

    @classmethod
    def from_moments(cls, mean: float, variance: float) -> NegativeBinomial:
        """Return the distribution with this mean and variance; raise `FitError` if none has."""
        spread = excess_spread(mean, variance, cls._family.title)
        return cls(mean / spread, mean)

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        # Simon's (24) and (25), in factorial moments.
        spread = ratios[1] - ratios[0]
        mu = ratios[0] - spread
        if spread <= 0 or mu <= 0:
            reason = "q is not above 1" if spread <= 0 else "r is not above 0"
            raise no_solution(cls._family.title, reason)
        return cls(mu / spread, mu)

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return write_negbin(convention, self.r, self.mu)

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        return cls(*read_negbin(convention, *values))

    def _log_lower(self, k: Floats) -> Floats:
        return self._beta_tail(k, False, super()._log_lower)

    def _log_upper(self, k: Floats) -> Floats:
        return self._beta_tail(k, True, super()._log_upper)

    def _beta_tail(self, k: Floats, upper: bool, summed: Callable[[Floats], Floats]) -> Floats:
        """Use the incomplete beta function, which is quicker than a sum, where it holds."""
        from scipy.special import betainc, betaincc

        spread = self.mu / self.r
        if not 1e-6 < self.r < 1e6:
            return summed(k)
        if spread < 1:  # of p and 1 - p, pass the one that rounding leaves whole
            logs = np.log((betainc if upper else betaincc)(k + 1, self.r, spread / (1 + spread)))
        else:
            logs = np.log((betaincc if upper else betainc)(self.r, k + 1, 1 / (1 + spread)))
        deep = ~(logs > -400)  # SciPy's powers underflow before its result does
        logs[deep] = summed(k[deep])
        return logs

    def mixing(self) -> Any:
        """Return the gamma distribution of a policy's rate; one point if `r` is infinite."""
        from . import mixing

        scale = self.mu / self.r
        return mixing.gamma(self.r, scale) if scale else mixing.constant(self.mu)

    def _logpgf(self, z: Any) -> Any:
        from scipy.special import log1p

        spread = self.mu / self.r
        return -self.r * log1p(spread * (1 - z)) if spread else self.mu * (z - 1)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions."""
        mu, spread = map(Fraction, self._working)
        return accumulate((mu + j * spread for j in count()), mul)


class Logarithmic(ZeroTruncated):
    """The logarithmic distribution: the limit of the zero-truncated negative binomial at r = 0.

    Parameters
    ----------
    p : float
        The series parameter: the probability of k is proportional to ``p**k / k``.
    """

    parameter_names = ("p",)
    p: float

    def __init__(self, p: float) -> None:
        self._set(p=as_fraction(p, "p"))
        super().__init__(NegativeBinomial(VANISHING_RATE * (1 - p) / p, VANISHING_RATE))
