"""The geometric law."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._numerics.jet import Jet
from .._numerics.special import log1p_ratio
from .._validate import Integers
from .family import Family

if TYPE_CHECKING:
    pass


class _GeometricFamily(Family):
    name = "geometric"
    title = "geometric"
    names = ("mu",)
    scales_with_exposure = (True,)

    def hazard(self, *working: Jet) -> Jet:
        return log1p_ratio(working[0])

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        return self.log_tail(claims, *working) + log_zero

    def log_tail(self, claims: Integers, *working: Jet) -> Jet:
        (mu,) = working
        return mu.reciprocal().log1p() * (1.0 - claims[:, None]) - mu.log1p()


GEOMETRIC = _GeometricFamily()
