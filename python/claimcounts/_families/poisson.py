"""The Poisson law."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._numerics.jet import Jet
from .._numerics.special import LOG_FACTORIALS, log_saddle_point, near_and_far
from .._validate import Floats, Integers
from .family import Family

if TYPE_CHECKING:
    pass


class _PoissonFamily(Family):
    name = "poisson"
    title = "Poisson"
    names = ("mu",)
    scales_with_exposure = (True,)

    def hazard(self, *working: Jet) -> Jet:
        return 0 * working[0] + 1

    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        return near_and_far(_near, _far, claims, *working)


def _near(k: Integers, mu: Jet) -> Jet:
    return mu.log() * (k[:, None] - 1.0) - mu - LOG_FACTORIALS[k, None]


def _far(k: Floats, mu: Jet) -> Jet:
    return log_saddle_point(k, mu, 0 * mu) - mu.log()


POISSON = _PoissonFamily()
