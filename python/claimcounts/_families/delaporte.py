"""The Delaporte law: Ruohonen's convolution of the negative binomial and the Poisson."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .. import _kernels
from .._errors import InputError
from .._laws.base import Law
from .._numerics.jet import Jet, compose
from .._numerics.special import log1p_ratio
from .._validate import Floats, Integers, as_number
from .family import Axis, Family, Limit, Sketch, quotient
from .member import MAX_SUMMED, Member, excess_spread, no_solution
from .negbin import NEGBIN, NegativeBinomial
from .poisson import Poisson

if TYPE_CHECKING:
    from fractions import Fraction

    from .._counts import Counts

_STARTS = 10


class Delaporte(Member):
    """The Delaporte law: a negative binomial count plus an independent Poisson count.

    Parameters
    ----------
    alpha : float
        The shape of the gamma part of the claim rate.
    beta : float
        Its rate (not its scale).
    gamma : float
        The part of the claim rate that all policies share. The mean is ``gamma + alpha / beta``.
    """

    _names = ("alpha", "beta", "gamma")
    _conventions: ClassVar = {"ruohonen": _names, "r": ("alpha", "beta", "lambda")}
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
    def from_moments(
        cls, mean: float, variance: float, third_moment: float | None = None
    ) -> Delaporte:
        """Return the law with this mean, variance and third central moment.

        Raises `FitError` if there is none.
        """
        title = cls._family.title
        second = mean * excess_spread(mean, variance, title)
        if third_moment is None:
            raise InputError("the Delaporte law has three parameters: give third_moment too")
        third = as_number(third_moment, "third_moment", -math.inf) - 3 * second - mean
        if third * mean < 2 * second**2 * (1 - 1e-13):
            raise no_solution(title, "the third moment is too small, so gamma would be negative")
        beta = 2 * second / third
        return cls(second * beta**2, beta, max(mean - second * beta, 0.0))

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

    def _recurse(self, k: Floats, take_log: bool) -> Floats:
        self._within_limit(k[-1])
        mixed, spread = self.alpha / self.beta, self._working[2]
        return _kernels.delaporte_probabilities(
            k.astype(np.int64), self.gamma, mixed, spread, take_log
        )

    def _logpmf(self, k: Floats) -> Floats:
        return self._recurse(k, True)

    def _pmf(self, k: Floats) -> Floats:
        return self._recurse(k if k[-1] <= MAX_SUMMED else np.minimum(k, self._reach()), False)

    def _mixed_part(self) -> NegativeBinomial:
        return NegativeBinomial(self.alpha or 1.0, self.alpha / self.beta)

    def _log_pgf(self, z: Any) -> Any:
        return self.gamma * (z - 1) + self._mixed_part()._log_pgf(z)

    def _factorial_moment(self, order: int) -> Fraction:
        shared, mixed = Poisson(self.gamma), self._mixed_part()
        terms = [
            math.comb(order, j) * shared._factorial_moment(j) * mixed._factorial_moment(order - j)
            for j in range(order + 1)
        ]
        return sum(terms[1:], terms[0])

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        return rng.poisson(self.gamma + rng.gamma(self.alpha, 1 / self.beta, size))


class _DelaporteFamily(Family):
    """Works in the mean, the share of it that is negative binomial, and the spread 1 / beta."""

    name = "delaporte"
    title = "Delaporte"
    law = Delaporte
    scales_with_exposure = (True, False, True)
    limits = (
        Limit("poisson", {1: 1.0, 2: 0.0}, ("beta",)),
        Limit("poisson", {1: 1.0, 2: 0.0}, ("alpha",)),
        Limit("logarithmic", {0: 0.0, 1: 1.0}, ("alpha", "gamma")),
        Limit("negbin", {1: 1.0}, ("gamma",)),
        Limit("one-inflated-logarithmic", {0: 0.0}, ("alpha", "gamma")),
    )
    contains: ClassVar = {"poisson": None, "geometric": 1, "negbin": 1}
    recursive = True
    kernel = 1
    kernel_rows = (0, 1, 2)

    @property
    def methods(self) -> Mapping[str, Callable[[Counts, bool], Law]]:
        from .._port import estimators as ruohonen

        return {"zero-class": ruohonen.gab, "ruohonen": ruohonen.maxb}

    def hazard(self, *working: Jet) -> Jet:
        _, share, spread = working
        return 1 - share + share * log1p_ratio(spread)

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        # Problem by problem, so that the kernel carries on along the rows of each.
        columns = np.broadcast_arrays(claims, *(jet.value.T for jet in working))
        terms = _kernels.delaporte_terms(*(column.ravel() for column in columns))
        outer = Jet(np.ascontiguousarray(terms.reshape(-1, *columns[0].shape).transpose(0, 2, 1)))
        return compose(outer, working) + log_zero

    def working(self, *public: Any) -> tuple[Any, ...]:
        alpha, beta, gamma = public
        mixed = alpha / beta
        return gamma + mixed, mixed / (gamma + mixed), 1 / beta

    def public(self, *working: Any) -> tuple[Any, ...]:
        mean, share, spread = working
        share = share * (spread > 0)
        return quotient(mean * share, spread, 0.0), quotient(1.0, spread, 0.0), mean * (1 - share)

    def axes(self, sketch: Sketch) -> list[Axis]:
        # These straighten two ridges: that of equal variance, and that of equal gamma.
        return [Axis(1.0, "logit", high=30.0), Axis(sketch.small_spread, low=-25.0)]

    def starts(self, sketch: Sketch) -> list[tuple[Any, ...]]:
        bottom = 0.1 * sketch.small_spread
        top = sketch.largest * (1 + np.log1p(sketch.largest * sketch.exposure))
        excess = np.maximum(sketch.spread, 0.1 * bottom)
        spreads = [bottom * (top / bottom) ** step for step in np.linspace(0, 1, _STARTS)]
        matched = [(sketch.level, np.minimum(excess / spread, 0.9), spread) for spread in spreads]
        # A table with two humps can have its peak far from the sample's variance.
        halved = [(sketch.level, 0.5, spread) for spread in spreads[3::3]]
        # And a gamma near the lowest claim rate can raise one close beside the negative binomial.
        beside = [(sketch.level, share, excess / share**2) for share in (0.7, 0.9, 0.98)]
        return matched + sketch.if_irregular(*halved, *beside)

    def last_working(self, fixed: Mapping[str, float]) -> Callable[..., Any] | None:
        held = fixed.keys() & self.names
        if held == {"beta"}:
            return lambda mean, share: 0 * mean + 1 / fixed["beta"]
        if held == {"alpha"} and fixed["alpha"] > 0:
            return lambda mean, share: mean * share / fixed["alpha"]
        return None

    def inner(self) -> tuple[Family, Callable[..., tuple[Any, ...]]]:
        return NEGBIN, lambda mean, spread: (mean, np.ones_like(mean), spread)

    def law_at(self, *working: float) -> Law:
        mean, share, spread = working
        return NEGBIN.law_at(mean, spread) if share == 1 else super().law_at(*working)

    def cluster_law(self, *working: float) -> Law:
        mean, share, spread = working
        return NEGBIN.cluster_law(mean, spread) if share == 1 else super().cluster_law(*working)

    def match_moments(self, mean: float, variance: float, third: float) -> Law:
        return Delaporte.from_moments(mean, variance, third)

    def match_ratios(self, ratios: Sequence[float]) -> Law:
        # The factorial cumulants, each divided by the unknown mean m, are polynomials in m,
        # and those of a Delaporte law satisfy 3 c3**2 = 2 c2 c4.
        m = np.poly1d([1.0, 0.0])
        f2, f3, f4 = np.cumprod(ratios).tolist()
        c2 = f2 - m
        c3 = f3 - 3 * f2 * m + 2 * m**2
        c4 = f4 - (4 * f3 + 3 * f2**2) * m + 12 * f2 * m**2 - 6 * m**3
        roots = (3 * c3**2 - 2 * c2 * c4).roots
        for mean in sorted(roots[roots.imag == 0].real):
            if 0 < mean < f2 and c3(mean) >= 2 * c2(mean) ** 2:
                beta, second = 2 * c2(mean) / c3(mean), mean * c2(mean)
                return Delaporte(second * beta**2, beta, max(mean - second * beta, 0.0))
        raise no_solution(self.title, "a parameter would be negative")


DELAPORTE = Delaporte._family = _DelaporteFamily()
