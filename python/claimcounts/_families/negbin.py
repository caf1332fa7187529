"""The negative binomial law, and the logarithmic law that is its truncated limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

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
from .._validate import Floats, Integers
from .family import Axis, Family, Limit, Sketch, quotient, spread_starts

if TYPE_CHECKING:
    from .._counts import Counts


class _NegbinFamily(Family):
    """Works in the mean and the spread mu / r."""

    name = "negbin"
    title = "negative binomial"
    names = ("r", "mu")
    scales_with_exposure = (True, True)
    limits = (Limit("poisson", {1: 0.0}, ("r",)), Limit("logarithmic", {0: 0.0}, ("r", "mu")))
    contains: ClassVar = {"poisson": 1, "geometric": 0}
    kernel = 0
    kernel_rows = (0, 2)

    @property
    def methods(self) -> Mapping[str, Callable[[Counts, bool], Any]]:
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


NEGBIN = _NegbinFamily()
