"""The distributions of a policy's claim rate, frozen as in `scipy.stats`.

Importing `scipy.stats` is slow, so this module is imported only when one of them is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from .._base.validate import Floats


def constant(rate: float) -> Any:
    """Return the distribution that has all its mass at one rate."""
    return stats.rv_discrete(values=([rate], [1.0]))()


def gamma(shape: float, scale: float, shift: float = 0.0) -> Any:
    """Return a gamma distribution that starts at `shift`."""
    return stats.gamma(shape, loc=shift, scale=scale) if shape and scale else constant(shift)


def with_zero_rates(rates: Any, share: float) -> Any:
    """Return the distribution that gives a `share` of the policies the rate 0, and else `rates`."""
    if not share:
        return rates
    if isinstance(rates.dist, stats.rv_discrete):
        values, masses = rates.dist.xk, (1 - share) * rates.dist.pk
        masses = np.append(share + masses[values == 0].sum(), masses[values > 0])
        return stats.rv_discrete(values=(np.append(0.0, values[values > 0]), masses))()
    # SciPy leaves the lower end out of a support, so it is put just below the mass at 0.
    return _WithZeroRates(rates, share, a=-math.ulp(0), name="zero-inflated")()


class _WithZeroRates(stats.rv_continuous):
    """A mass at 0 beside a continuous distribution. The density is that of the rates above 0."""

    def __init__(self, rates: Any, share: float, **options: Any) -> None:
        super().__init__(**options)
        self.rates, self.share = rates, share

    def _updated_ctor_param(self) -> dict[str, Any]:  # freezing builds a copy from these
        return super()._updated_ctor_param() | {"rates": self.rates, "share": self.share}

    def _pdf(self, x: Floats) -> Any:
        return (1 - self.share) * self.rates.pdf(x)

    def _cdf(self, x: Floats) -> Any:
        return self.share + (1 - self.share) * self.rates.cdf(x)

    def _sf(self, x: Floats) -> Any:
        return (1 - self.share) * self.rates.sf(x)

    def _ppf(self, q: Floats) -> Any:
        return np.where(q <= self.share, 0.0, self.rates.ppf((q - self.share) / (1 - self.share)))

    def _isf(self, q: Floats) -> Any:
        return np.where(q >= 1 - self.share, 0.0, self.rates.isf(q / (1 - self.share)))

    def _munp(self, n: int) -> Any:
        return (1 - self.share) * self.rates.moment(int(n))

    def expect(
        self,
        func: Callable[[float], float] | None,
        _args: Any,
        _loc: float,
        _scale: float,
        lb: float | None,
        ub: float | None,
        conditional: bool,
        **options: Any,
    ) -> float:
        """Add the mass at 0, which SciPy's integral of the density would miss."""
        func, low, high = func or float, lb or 0.0, math.inf if ub is None else ub
        at_zero = self.share if low <= 0 <= high else 0.0
        low = max(low, self.rates.support()[0])
        total = (1 - self.share) * self.rates.expect(func, low, max(low, high), **options)
        total += at_zero and at_zero * func(0.0)
        mass = at_zero + self._sf(np.array(low)) - self._sf(np.array(high))
        return total / mass if conditional else total


class Lindley(stats.rv_continuous):
    """Lindley's distribution: a gamma of rate theta, and of shape 1 or 2 at odds of theta to 1."""

    def _pdf(self, x: Floats, theta: Floats) -> Any:
        return theta**2 / (theta + 1) * (1 + x) * np.exp(-theta * x)

    def _cdf(self, x: Floats, theta: Floats) -> Any:
        return (special.gammainc(2, theta * x) - theta * np.expm1(-theta * x)) / (theta + 1)

    def _sf(self, x: Floats, theta: Floats) -> Any:
        return (1 + theta * x / (theta + 1)) * np.exp(-theta * x)

    def _munp(self, n: int, theta: Floats) -> Any:
        return special.factorial(n) * (theta + n + 1) / (theta**n * (theta + 1))

    def _rvs(self, theta: Floats, size: Any = None, random_state: Any = None) -> Any:
        shape = np.where(random_state.random(size) < 1 / (theta + 1), 2, 1)
        return random_state.gamma(shape, 1 / theta)
