"""The coordinates in which a law's shape and inflation are sought, and their bounds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats
from .law import INFLATION, SHARE, SPREAD, RowLaw
from .widening import NO_WIDENING, Widening

# The bounds of the coordinates. Those at 0 are real: a share of 1, no spread and no inflation.
# The others only keep the arithmetic finite, far past any law that data could tell from its limit.
LOWER_BOUNDS = np.array([-40.0, 0.0, 0.0])
UPPER_BOUNDS = np.array([0.0, 100.0, 30.0])
LAW_PARTS = len(LOWER_BOUNDS)
WIDEST = 20.0  # bounds a coordinate of the widening; a k that is exp(20) times smaller counts as 0


class HeldShape(NamedTuple):
    """The parts of a law that are given, and so not estimated.

    `alpha` is share / dispersion, the shape of the risk factor's gamma. At most one of `alpha` and
    `dispersion` is given: both together would be a share and a dispersion.
    """

    share: float | None = None
    dispersion: float | None = None
    inflation: float | None = None
    alpha: float | None = None

    @property
    def parts(self) -> list[int]:
        """The coordinates that these values take away."""
        spread = self.dispersion if self.alpha is None else self.alpha
        values = {SHARE: self.share, SPREAD: spread, INFLATION: self.inflation}
        return [part for part, value in values.items() if value is not None]


class Chart(NamedTuple):
    """Coordinates in which a law's limits are ordinary points, and its ridges are straight.

        u = log(share),   v = log(1 + share * dispersion / unit),   w = -log(1 - inflation)

    v fixes the variance, which data determine far better than they do the share, so the
    likelihood's ridge runs along u. v is linear in variances below `unit`, and logarithmic above.
    The expected claims stay the same if the intercept rises as much as w does. The coordinates of
    any `widening` follow these three.
    """

    model: str = "poisson"
    zeros: str = "observed"
    unit: float = 1.0
    held: HeldShape = HeldShape()
    widening: Widening = NO_WIDENING

    @property
    def free(self) -> list[int]:
        """The coordinates that are estimated."""
        return [
            part for part in RowLaw(self.model, self.zeros).parts if part not in self.held.parts
        ]

    @property
    def widening_parts(self) -> list[int]:
        """The coordinates of the widening."""
        return list(range(LAW_PARTS, LAW_PARTS + self.widening.size))

    def law(self, place: Floats) -> RowLaw:
        """Give the law at (u, v, w). Coordinates that are not free have no effect."""
        held, free, law = self.held, self.free, RowLaw.simplest(self.model, self.zeros)
        share = math.exp(place[SHARE]) if SHARE in free else _given(held.share, law.share)
        if SPREAD in free:
            dispersion = self.unit * math.expm1(place[SPREAD]) / share
        elif held.alpha is not None:
            dispersion = share / held.alpha
        else:
            dispersion = _given(held.dispersion, law.dispersion)
        inflation = _given(held.inflation, 0.0)
        if INFLATION in free:
            inflation = -math.expm1(-place[INFLATION])
        return law._replace(share=share, dispersion=dispersion, inflation=inflation)

    def place(self, share: float = 1.0, dispersion: float = 0.0, inflation: float = 0.0) -> Floats:
        """Give the coordinates of a law. A held share or inflation replaces the one passed."""
        share, inflation = _given(self.held.share, share), _given(self.held.inflation, inflation)
        spread = math.log1p(dispersion * share / self.unit) if SPREAD in self.free else 0.0
        return np.array(
            [math.log(share), spread, -math.log1p(-inflation), *[0.0] * self.widening.size]
        )

    def jacobian(self, law: RowLaw) -> Floats:
        """Give the derivatives of the share, dispersion and inflation (rows) in u, v and w.

        Those of the widening's slopes in its coordinates follow.
        """
        power, growth = self._dispersion_rates(law)
        jacobian = np.zeros(np.add(LAW_PARTS, self.widening.transform.shape))
        jacobian[SHARE, SHARE], jacobian[INFLATION, INFLATION] = law.share, 1 - law.inflation
        jacobian[SPREAD, SHARE], jacobian[SPREAD, SPREAD] = power * law.dispersion, growth
        jacobian[LAW_PARTS:, LAW_PARTS:] = self.widening.transform
        return jacobian

    def log_k_jacobian(self, law: RowLaw) -> Floats:
        """Give the derivatives of the coefficients of log k (rows), its intercept first."""
        jacobian, widening = self.jacobian(law), self.widening
        slopes = jacobian[LAW_PARTS:]
        central = jacobian[SHARE] / law.share + jacobian[SPREAD] / (law.dispersion or 1)
        return np.vstack([central - widening.centre[: len(slopes)] @ slopes, slopes])

    def curvature(self, law: RowLaw, gradient: Floats) -> Floats:
        """Give the chain rule's second term: the sum of gradient[i] times parameter i's Hessian.

        `gradient` is in the share, dispersion and inflation, and the result is in u, v and w.
        """
        power, growth = self._dispersion_rates(law)
        by_share, by_dispersion, by_inflation = gradient[:LAW_PARTS]
        uu = by_share * law.share + by_dispersion * power**2 * law.dispersion
        vv = by_dispersion * growth
        ww = -by_inflation * (1 - law.inflation)
        return np.array([[uu, power * vv, 0], [power * vv, vv, 0], [0, 0, ww]])

    def _dispersion_rates(self, law: RowLaw) -> tuple[float, float]:
        """Give the power of the share in the dispersion, and the dispersion's derivative in v."""
        if SPREAD in self.free:
            return -1.0, law.dispersion + self.unit / law.share
        return (0.0 if self.held.alpha is None else 1.0), 0.0


def _given(value: float | None, default: float) -> float:
    return default if value is None else value
