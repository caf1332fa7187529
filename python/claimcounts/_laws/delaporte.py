"""The Delaporte distribution: Ruohonen's convolution of the negative binomial and the Poisson."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, as_number
from .._families import FAMILIES
from .._law_kernels import scaled_table
from .mixed import MixedPoisson, excess_spread, no_solution
from .negbin import NegativeBinomial
from .poisson import Poisson

_TABLE = 2**22  # classes that the recursion may run over


class Delaporte(MixedPoisson):
    """The Delaporte distribution: a negative binomial count plus an independent Poisson count.

    Parameters
    ----------
    alpha : float
        The shape of the gamma part of the claim rate.
    beta : float
        Its rate (not its scale).
    gamma : float
        The part of the claim rate that all policies share. The mean is ``gamma + alpha / beta``.
    """

    _family = FAMILIES["delaporte"]
    parameter_names = _family.names
    conventions: ClassVar = {"ruohonen": parameter_names, "r": ("alpha", "beta", "lambda")}
    alpha: float
    beta: float
    gamma: float

    def __init__(self, alpha: float, beta: float, gamma: float) -> None:
        self._set(
            alpha=as_number(alpha, "alpha", inclusive=True),
            beta=as_number(beta, "beta", infinite=True),
            gamma=as_number(gamma, "gamma", inclusive=True),
        )

    @classmethod
    def from_moments(cls, mean: float, variance: float, third_moment: float | None = None) -> Self:
        """Return the distribution with this mean, variance and third central moment.

        Raises `FitError` if there is none.
        """
        title = cls._family.title
        second = mean * excess_spread(mean, variance, title)
        if third_moment is None:
            raise InputError("the Delaporte has three parameters: give third_moment too")
        third = as_number(third_moment, "third_moment", -math.inf) - 3 * second - mean
        if third * mean < 2 * second**2 * (1 - 1e-13):
            raise no_solution(title, "the third moment is too small, so gamma would be negative")
        beta = 2 * second / third
        return cls(second * beta**2, beta, max(mean - second * beta, 0.0))

    @classmethod
    def from_ratios(cls, ratios: Sequence[float]) -> Self:
        """Return the distribution whose factorial moments have the ratios F2/F1, F3/F2, ..."""
        # The factorial cumulants, each divided by the unknown mean m, are polynomials in m,
        # and those of a Delaporte distribution satisfy 3 c3**2 = 2 c2 c4.
        m = np.poly1d([1.0, 0.0])
        f2, f3, f4 = np.cumprod(ratios).tolist()
        c2 = f2 - m
        c3 = f3 - 3 * f2 * m + 2 * m**2
        c4 = f4 - (4 * f3 + 3 * f2**2) * m + 12 * f2 * m**2 - 6 * m**3
        roots = (3 * c3**2 - 2 * c2 * c4).roots
        for mean in sorted(roots[roots.imag == 0].real):
            if 0 < mean < f2 and c3(mean) >= 2 * c2(mean) ** 2:
                beta, second = 2 * c2(mean) / c3(mean), mean * c2(mean)
                return cls(second * beta**2, beta, max(mean - second * beta, 0.0))
        raise no_solution(cls._family.title, "a parameter would be negative")

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return self.alpha, 1 / self.beta if convention == "r" else self.beta, self.gamma

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        alpha, beta, gamma = values
        if convention == "r":
            beta = 1 / beta if as_number(beta, "beta", inclusive=True) else math.inf
        return cls(alpha, beta, gamma)

    @property
    def _working(self) -> tuple[float, ...]:
        mixed = self.alpha / self.beta
        if not mixed:
            return self.gamma, 1.0, 0.0
        return self.gamma + mixed, mixed / (self.gamma + mixed), 1 / self.beta

    def _logpmf(self, k: Floats) -> Floats:
        """Return log P(k), by a method that depends on k alone and not on the other counts."""
        mixed, tilted = self.alpha / self.beta, self.gamma * (1 + self.beta)
        if not mixed:
            return Poisson(self.gamma).logpmf(k)
        tabled = k[: np.searchsorted(k, _TABLE)].astype(np.intp)
        top = int(tabled[-1]) if len(tabled) else 0
        grain = max(256, (1 << top.bit_length()) // 8)  # so that later calls find the same table
        logs = _log_table(self, (top // grain + 1) * grain)[tabled]
        if len(tabled) == len(k):
            return logs
        logs, near = np.append(logs, np.empty(len(k) - len(tabled))), k < _TABLE
        # Far out, the Poisson part only shifts the other's terms; this is right to second order.
        far = ~near & (k - tilted > (self.alpha + 2) * max(3000 * math.sqrt(tilted), 1e6))
        if far.any():
            rest = k[far] - tilted
            logs[far] = (
                tilted * (self.alpha - 1) * (self.alpha - 2) / 2 / (rest + self.alpha / 2) ** 2
            )
            logs[far] += self.gamma * self.beta - tilted * math.log1p(self.beta)
            logs[far] += FAMILIES["negbin"].log_probabilities(rest, mixed, 1 / self.beta)
        if (between := ~near & ~far).any():
            if k[between][-1] > 2**62:
                raise InputError(f"{self!r} cannot be computed at {k[between][-1]:g} claims")
            logs[between] = super()._logpmf(k[between])
        return logs

    def mixing(self) -> Any:
        """Return the distribution of a policy's rate: a gamma distribution, shifted by `gamma`."""
        from . import mixing

        return mixing.gamma(self.alpha, 1 / self.beta, self.gamma)

    def _logpgf(self, z: Any) -> Any:
        mixed = NegativeBinomial(self.alpha or 1.0, self.alpha / self.beta)
        return self.gamma * (z - 1) + mixed.logpgf(z)

    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions."""
        gamma, spread = Fraction(self.gamma), Fraction(self._working[2])
        before, moment = Fraction(1), (mean := gamma + Fraction(self.alpha) * spread)
        for order in count(1):
            yield moment
            before, moment = moment, mean * moment + order * spread * (moment - gamma * before)


@lru_cache(maxsize=4)
def _log_table(law: Delaporte, classes: int) -> Floats:
    """Return log P(k) by recursion, anchored at 0, or at the mode if log P(0) is too large."""
    mixed, spread = law.alpha / law.beta, 1 / law.beta
    mode, mean = min(law.gamma + max(mixed - spread, 0), _TABLE), law.gamma + mixed
    anchor, known = 0, -law.gamma - law.alpha * math.log1p(spread)
    if -known > max(500, mean / math.sqrt(mode + 1)):  # the size of the family's error
        anchor, working = int(mode), (mean, mixed / mean, spread)
        known = FAMILIES["delaporte"].log_probabilities(np.array([anchor], float), *working)[0]
    fractions, powers = scaled_table(max(classes, anchor + 1), law.gamma, mixed, spread)
    fractions /= fractions[anchor]
    powers -= powers[anchor]
    powers *= math.log(2)
    powers += np.log(fractions, out=fractions)
    powers += known
    return powers
