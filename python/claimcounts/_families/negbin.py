"""The negative binomial law, and the logarithmic law that is its truncated limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._laws.base import Law
from .._laws.zeros import ZeroTruncated
from .._numerics.jet import Jet
from .._numerics.special import (
    LOG_FACTORIALS,
    SHIFT,
    log1p_ratio,
    log_saddle_point,
    near_and_far,
    running_sum,
    shift_sum,
)
from .._validate import Floats, Integers, as_fraction, as_number
from .conventions import NEGBIN_NAMES, read_negbin, write_negbin
from .family import VANISHING_LEVEL, Axis, Family, Limit, Sketch, quotient, spread_starts
from .member import MAX_SUMMED, Member, excess_spread, no_solution
from .poisson import Poisson

if TYPE_CHECKING:
    from fractions import Fraction

    from .._counts import Counts


class NegativeBinomial(Member):
    """The negative binomial law: Poisson claims at a gamma-distributed rate.

    Parameters
    ----------
    r : float
        The shape, which need not be whole. Infinity gives the Poisson.
    mu : float
        The mean. The variance is ``mu + mu**2 / r``.
    """

    _names = ("r", "mu")
    _conventions: ClassVar = NEGBIN_NAMES
    r: float
    mu: float

    def __init__(self, r: float, mu: float) -> None:
        self._set(r=as_number(r, "r", infinite=True), mu=as_number(mu, "mu", inclusive=True))

    @classmethod
    def from_moments(cls, mean: float, variance: float) -> NegativeBinomial:
        """Return the law with this mean and variance, or raise `FitError` if there is none."""
        spread = excess_spread(mean, variance, cls._family.title)
        return cls(mean / spread, mean)

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return write_negbin(convention, self.r, self.mu)

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        return cls(*read_negbin(convention, *values))

    def _cdf(self, k: Floats) -> Floats:
        return self._beta_tail(k, upper=False)

    def _sf(self, k: Floats) -> Floats:
        return self._beta_tail(k, upper=True)

    def _beta_tail(self, k: Floats, upper: bool) -> Floats:
        from scipy.special import betainc, betaincc

        spread = self.mu / self.r
        if self.r > 1e30 or not spread:
            return (Poisson._sf if upper else Poisson._cdf)(Poisson(self.mu), k)
        if spread < 1:  # of p and 1 - p, pass the one that rounding leaves whole
            tail = (betainc if upper else betaincc)(k + 1, self.r, spread / (1 + spread))
        else:
            tail = (betaincc if upper else betainc)(self.r, k + 1, 1 / (1 + spread))
        # SciPy's powers underflow before its result does, so the last decades are summed.
        deep = np.flatnonzero((tail < 1e-200) & (k < MAX_SUMMED))
        deep = deep[self._logpmf(k[deep]) > -750]
        if len(deep):
            tail[deep] = self._tails(k[deep])[upper]
        return tail

    def _log_pgf(self, z: Any) -> Any:
        from scipy.special import log1p

        spread = self.mu / self.r
        return -self.r * log1p(spread * (1 - z)) if spread else self.mu * (z - 1)

    def _factorial_moment(self, order: int) -> Fraction:
        from fractions import Fraction

        mu, spread = map(Fraction, self._working)
        return math.prod((mu + j * spread for j in range(order)), start=Fraction(1))

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        spread = self.mu / self.r
        return rng.poisson(rng.gamma(self.r, spread, size) if spread else self.mu, size)


class Logarithmic(ZeroTruncated):
    """The logarithmic series law on 1, 2, ...: the truncated negative binomial as r falls to 0.

    Parameters
    ----------
    p : float
        The series parameter: the probability of k is proportional to ``p**k / k``.
    """

    _names = ("p",)
    p: float

    def __init__(self, p: float) -> None:
        self._set(p=as_fraction(p, "p"))
        super().__init__(NegativeBinomial(VANISHING_LEVEL * (1 - p) / p, VANISHING_LEVEL))


class _NegbinFamily(Family):
    """Works in the mean and the spread mu / r."""

    name = "negbin"
    title = "negative binomial"
    law = NegativeBinomial
    scales_with_exposure = (True, True)
    limits = (Limit("poisson", {1: 0.0}, ("r",)), Limit("logarithmic", {0: 0.0}, ("r", "mu")))
    contains: ClassVar = {"poisson": 1, "geometric": 0}
    kernel = 0
    kernel_rows = (0, 2)

    @property
    def methods(self) -> Mapping[str, Callable[[Counts, bool], Law]]:
        from .._estimators import simon
        from .._port import estimators as ruohonen

        return {"ruohonen": ruohonen.param, "simon": simon.iterate}

    def hazard(self, *working: Jet) -> Jet:
        return log1p_ratio(working[1])

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        return near_and_far(_near, _far, claims, log_zero, *working)

    def working(self, *public: Any) -> tuple[Any, ...]:
        r, mu = public
        return mu, mu / r

    def public(self, *working: Any) -> tuple[Any, ...]:
        mu, spread = working
        return quotient(mu, spread, np.inf), mu

    def axes(self, sketch: Sketch) -> list[Axis]:
        return [Axis(sketch.small_spread, "log1p")]

    def starts(self, sketch: Sketch) -> list[tuple[Any, ...]]:
        return spread_starts(sketch)

    def law_at(self, *working: float) -> Law:
        return super().law_at(*working) if working[1] else Poisson(working[0])

    def cluster_law(self, *working: float) -> Law:
        p = working[1] / (1 + working[1])
        return Logarithmic(p) if 0 < p < 1 else super().cluster_law(*working)

    def match_moments(self, mean: float, variance: float, third: float) -> Law:
        return NegativeBinomial.from_moments(mean, variance)

    def match_ratios(self, ratios: Sequence[float]) -> Law:
        # Simon's (24) and (25), in factorial moments.
        spread = ratios[1] - ratios[0]
        mu = ratios[0] - spread
        if spread <= 0 or mu <= 0:
            raise no_solution(
                self.title, f"{'q is not above 1' if spread <= 0 else 'r is not above 0'}"
            )
        return NegativeBinomial(mu / spread, mu)


def _log_factor(j: Any, mu: Jet, spread: Jet) -> Jet:
    return (mu + spread * j).log()


def _near(k: Integers, log_zero: Jet, mu: Jet, spread: Jet) -> Jet:
    rising = running_sum(_log_factor, 1, k, mu, spread)
    return rising + log_zero - spread.log1p() * k[:, None] - LOG_FACTORIALS[k, None]


def _far(k: Floats, log_zero: Jet, mu: Jet, spread: Jet) -> Jet:
    # P(k; r) is P(k - SHIFT; r + SHIFT) times the product of (mu + j spread) / (k - j).
    falling = SHIFT * np.log(k) + np.log(math.prod(1 - j / k for j in range(SHIFT)))
    shifted = log_saddle_point(k - SHIFT, mu + SHIFT * spread, spread)
    return shifted + shift_sum(_log_factor, 1, mu, spread) - falling


NEGBIN = NegativeBinomial._family = _NegbinFamily()
