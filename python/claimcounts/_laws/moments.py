"""Every kind of moment from the exact factorial moments, so that none of them cancels."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from typing import Any

from .._base.errors import InputError
from .._base.validate import as_integer

_MAX_ORDER = 170


class Moments(ABC):
    """The moments of a distribution."""

    @abstractmethod
    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, while they are finite."""

    def _up_to(self, order: int) -> list[Fraction]:
        if as_integer(order, "order", 0) > _MAX_ORDER:
            raise InputError(f"order must be at most {_MAX_ORDER}")
        return [Fraction(1), *islice(self.exact_factorial_moments(), int(order))]

    def factorial_moment(self, order: int) -> float:
        """Return E[N (N - 1) ... (N - order + 1)]; infinity where it does not exist."""
        moments = self._up_to(order)
        return _to_float(moments[-1]) if len(moments) > order else math.inf

    def moment(self, order: int) -> float:
        """Return E[N**order]; infinity where it does not exist."""
        moments = self._up_to(order)
        return _to_float(_about(0, moments)) if len(moments) > order else math.inf

    def mean(self) -> float:
        """Return the mean."""
        return self.factorial_moment(1)

    def var(self) -> float:
        """Return the variance."""
        return self.stats("v")

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Return the moments asked for: mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        moments : str
            Letters from ``"mvsk"``.

        Returns
        -------
        float or tuple of float
            In that order. Skewness and kurtosis are NaN if the variance is 0 or infinite.
        """
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f'moments must be letters from "mvsk", not {moments!r}')
        factorial = self._up_to(4 if set(moments) & set("sk") else 2)
        central = {n: _about(factorial[1], factorial[: n + 1]) for n in range(2, len(factorial))}
        values = {"m": self.mean(), "v": math.inf, "s": math.nan, "k": math.nan}
        if 2 in central:
            variance = max(central[2], Fraction(0))
            values["v"] = _to_float(variance)
            if variance:
                values |= {"s": math.inf, "k": math.inf}
            if variance and 3 in central:
                size = math.sqrt(_to_float(central[3] ** 2 / variance**3))
                values["s"] = -size if central[3] < 0 else size
            if variance and 4 in central:
                values["k"] = _to_float(central[4] / variance**2 - 3)
        wanted = tuple(value for letter, value in values.items() if letter in moments)
        return wanted if len(wanted) > 1 else wanted[0]


def _about(centre: Fraction | int, factorial: list[Fraction]) -> Fraction:
    """Return E[(N - centre)**n] from the factorial moments of order 0 to n."""
    weights: list[Any] = [1]  # of the falling factorials in that power
    for _ in factorial[1:]:
        pairs = zip([*weights, 0], [0, *weights], strict=True)
        weights = [(j - centre) * same + lower for j, (same, lower) in enumerate(pairs)]
    return sum((w * moment for w, moment in zip(weights, factorial, strict=True)), Fraction())


def _to_float(moment: Fraction) -> float:
    return math.inf if moment > 1.7e308 else float(moment)
