"""Distributions that are seen only within a range of counts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import count, islice
from typing import Any, ClassVar

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, as_integer
from .base import Law
from .sums import expectation, log_complement, log_sums_beyond, log_sums_up_to

_CANCELS = 0.01  # a difference below this share of its terms is summed instead
_LONGEST_SERIES = 2**17


class Truncated(Law):
    """A distribution that is truncated to a closed range of counts.

    Parameters
    ----------
    law : Law
        The parent distribution.
    low, high : int or None
        The least and the greatest count that can be observed. None means no limit.
    """

    parameter_names: ClassVar[tuple[str, ...]] = ("law", "low", "high")
    law: Law
    low: int
    high: int | None
    _log_mass: float  # of the range, under the parent

    def __init__(self, law: Law, low: int | None = 0, high: int | None = None) -> None:
        if not isinstance(law, Law):
            raise InputError(
                f"expected a claimcounts distribution such as Poisson(0.1), not {law!r}"
            )
        low = 0 if low is None else as_integer(low, "low", 0)
        high = None if high is None or high == math.inf else as_integer(high, "high", low)
        self._set(law=law, low=low, high=high, _log_mass=0.0)
        with np.errstate(all="ignore"):
            if high is not None:
                mass = self._log_lower(np.array([float(high)]))[0]
            else:
                mass = log_complement(law.logpmf(0)) if low == 1 else law.logsf(low - 1)
        if mass == -math.inf:
            where = "at zero" if law.logpmf(0) == 0 else "outside that range"
            raise InputError(f"{law!r} has all its mass {where}, so there is nothing to rescale")
        self._set(_log_mass=float(mass))

    def support(self) -> tuple[int, float]:
        """Return the least and the greatest number of claims."""
        first, last = self.law.support()
        return max(first, self.low), last if self.high is None else min(last, self.high)

    def _terms(self, k: Floats) -> Floats:
        first, last = self.support()
        logs = self.law.logpmf(np.where((first <= k) & (k <= last), k, -1))
        return np.minimum(logs - self._log_mass, 0)

    def _logpmf(self, k: Floats) -> Floats:
        logs = self._terms(k)
        if (most := logs > -_CANCELS).any():  # so close to 0, take it from the other classes
            logs[most] = log_complement(np.logaddexp(self.logcdf(k[most] - 1), self.logsf(k[most])))
        return logs

    def _likely_lower(self, k: Floats) -> Any:
        return np.full(len(k), self.high is not None)

    def _log_lower(self, k: Floats) -> Floats:
        first, last = self.support()
        k = np.minimum(k, last)
        logs, cancels = self._between(np.minimum(first - 1.0, k), k)
        logs[cancels] = log_sums_up_to(self._terms, k[cancels], first)
        return logs

    def _log_upper(self, k: Floats) -> Floats:
        first, last = self.support()
        k = np.clip(k, first - 1, last)
        if last == math.inf:
            return np.minimum(self.law.logsf(k) - self._log_mass, 0)
        logs, cancels = self._between(k, np.full(len(k), float(last)))
        logs[cancels] = log_sums_beyond(self._terms, k[cancels], last)
        return logs

    def _between(self, after: Floats, last: Floats) -> tuple[Floats, Any]:
        """Return log P(after < K <= last) as a difference of tails, and where that cancels."""
        before, below = self.law.logcdf([after, last])
        above, beyond = self.law.logsf([after, last])
        outer = np.where(below < above, before - below, beyond - above)
        share = np.where((after < last) & ~np.isnan(outer), log_complement(outer), -np.inf)
        logs = np.minimum(np.minimum(below, above) + share - self._log_mass, 0)
        return logs, (after < last) & (share < math.log(_CANCELS))

    def _logpgf(self, z: Any) -> Any:
        from scipy.special import expm1

        first, last = self.support()
        values, summed = 0 * z, np.full(z.shape, last < math.inf)
        if last == math.inf:  # take the lowest classes from the parent's
            head = self.law.pmf(self._series(0, first - 1))
            whole = self.law.pgf(z)
            if first and head[-1] > 0.5:
                whole, head[-1] = expm1(self.law.logpgf(z)), math.expm1(self.law.logpmf(0))
            rest, size = whole - np.polyval(head, z), np.polyval(np.abs(head), np.abs(z))
            values = rest * np.exp(-self._log_mass)
            summed = ~(np.abs(rest) > _CANCELS * size) & np.isfinite(whole)
        if summed.any():
            radius = np.abs(z[summed]).max()
            end = self.isf(1e-18 if radius <= 1 else 1e-300)
            k = self._series(first, min(end, first - 750 / np.log(radius) if radius < 1 else end))
            values[summed] = np.polyval(self.pmf(k), z[summed]) * z[summed] ** first
        return np.emath.log(values)

    def _series(self, first: float, last: float) -> Floats:
        if last - first > _LONGEST_SERIES:
            raise InputError(f"the pgf of {self!r} would take over {_LONGEST_SERIES:,} terms")
        return np.arange(first, last + 1.0)[::-1]

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, while they are finite."""
        first, last = self.support()
        parents: Any = self.law.exact_factorial_moments() if last == math.inf else count()
        # Those of N - centre leave the variance its digits; Vandermonde's sum shifts them back.
        centre, shifted = int(min(self.median(), last, 1e300)), [Fraction(1)]
        middle = self._middle()
        for order, parent in enumerate(parents, 1):
            try:
                func = partial(_falling, centre, order)
                shifted.append(Fraction(expectation(func, self.logpmf, first, middle, last)))
            except InputError:  # a tail that heavy is not harmed by a subtraction
                if last < math.inf:
                    raise
                head = self.law.expect(partial(_falling, 0, order), ub=first - 1)
                yield (parent - Fraction(head)) / Fraction(math.exp(self._log_mass))
                continue
            weights = (math.comb(order, j) * math.perm(centre, order - j) for j in range(order + 1))
            moment = sum((w * m for w, m in zip(weights, shifted, strict=True)), Fraction())
            yield moment if order <= last else Fraction()


class ZeroTruncated(Truncated):
    """A zero-truncated distribution, which describes only the policies that have a claim.

    Parameters
    ----------
    law : Law
        The parent distribution.
    """

    parameter_names = ("law",)

    def __init__(self, law: Law) -> None:
        super().__init__(law, 1)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, while they are finite."""
        mass = exact_complement(self.law.logpmf(0))
        mean, *more = [*islice(self.law.exact_factorial_moments(), 2)] or [Fraction(0)]
        if more and more[0] < mean * _CANCELS:
            # Hardly any policy has a second claim, and rounding in the mass would swamp those.
            mass = mean / (1 + Fraction(self.expect(lambda k: k - 1, lb=2)))
        return (moment / mass for moment in self.law.exact_factorial_moments())


def exact_complement(log_p: float) -> Fraction:
    """Return 1 - p as a fraction, computed from the smaller of p and 1 - p."""
    return 1 - Fraction(math.exp(log_p)) if log_p < -0.7 else Fraction(-math.expm1(log_p))


def _falling(centre: int, order: int, k: Floats) -> Any:
    return math.prod(k - float(centre) - j for j in range(order))
