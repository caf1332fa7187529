"""The Delaporte law: Ruohonen's convolution of the negative binomial and the Poisson."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _kernels
from .._numerics.jet import Jet, compose
from .._numerics.special import log1p_ratio
from .._validate import Integers
from .family import Axis, Family, Limit, Sketch, quotient
from .negbin import NEGBIN

if TYPE_CHECKING:
    from .._counts import Counts

_STARTS = 10


class _DelaporteFamily(Family):
    """Works in the mean, the share of it that is negative binomial, and the spread 1 / beta."""

    name = "delaporte"
    title = "Delaporte"
    names = ("alpha", "beta", "gamma")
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
    def methods(self) -> Mapping[str, Callable[[Counts, bool], Any]]:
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


DELAPORTE = _DelaporteFamily()
