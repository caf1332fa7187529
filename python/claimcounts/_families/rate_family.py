"""Mixed Poisson families: a count is Poisson at its mean times a mixing variable of mean 1.

The mixing distribution's *shape* is a share and a dispersion: the share of the variable that varies
between policies, and that part's variance over its mean. So a count's variance is
mean + share * dispersion * mean**2, and its spread is dispersion * mean.

Where a method takes claims and means, the dispersion is a number, or else an array with a value
above 0 for each. Elsewhere an infinite one is the limit at which a truncated mean falls to 0.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .. import _row_kernels
from .._base.jet import Jet
from .._base.rows import Rows
from .._base.threads import halt_flag
from .._base.validate import Floats
from .family import Family

SHARE, DISPERSION = range(2)  # the parts of a shape
NEGLIGIBLE = 40.0  # a density counts as 0 where its logarithm is this far below its mode
# Counts to a call of the kernel, which Ctrl-C must wait for. With a share, a large count is a sum.
_COUNTS_TO_A_CALL, _SUMS_TO_A_CALL = 2**18, 256
_NO_FACTORS = np.zeros(0)


class RateFamily(Family):
    """A family that can take exposures and be a tariff's. Its row terms are in Fortran."""

    shape_names: ClassVar[tuple[str, ...]] = ()  # the public parameters that a tariff estimates

    @property
    def shape_parts(self) -> tuple[int, ...]:
        """The parts of the shape that are estimated."""
        return tuple(place - 1 for place in self.places[1:])

    @property
    def is_poisson(self) -> bool:
        """Whether the mixing variable is always 1, so that a policy's rows are independent."""
        return not (self.shape_parts or self.fixed_dispersion)

    def working_at(self, mean: Any, share: Any, dispersion: Any) -> tuple[Any, ...]:
        """Return the working parameters of the distribution with this mean and shape."""
        point = mean, share, mean * dispersion
        return tuple(point[place] for place in self.places)

    def at_unit_mean(self, share: float, dispersion: float) -> dict[str, float]:
        """Return the public parameters of the distribution with a mean of 1."""
        public = self.public(*self.working_at(1.0, share, dispersion))
        return dict(zip(self.names, map(float, public), strict=True))

    def shape_of(self, params: Mapping[str, float]) -> tuple[float, float]:
        """Return the share and the dispersion of the distribution with these public parameters."""
        if not self.shape_parts:
            return 1.0, self.fixed_dispersion
        mean, share, spread, _ = self.point(self.working(*(params[name] for name in self.names)))
        return share, spread / mean

    def shape_jacobian(self, share: float, dispersion: float) -> Floats:
        """Return the derivatives of `shape_names` (rows) in the shape; NaN for one at a limit."""
        inside = dispersion if 0 < dispersion < math.inf else math.nan
        return np.array(self.shape_derivatives(share, inside), float).reshape(-1, 2)

    def shape_derivatives(self, share: float, dispersion: float) -> list[tuple[float, float]]:
        """Return the rows of `shape_jacobian`, at a dispersion that is NaN if it is at a limit."""
        return []

    def limit_at(self, share: float, dispersion: float) -> str | None:
        """Return the name of the limit at which this shape lies, or None."""
        point = (0.0, share, 1.0) if dispersion == math.inf else (1.0, share, dispersion)
        names, place = self.boundaries([point[place] for place in self.places], ())
        return names[place]

    def draw_mixing(
        self, size: int, rng: np.random.Generator, share: float, dispersion: Any
    ) -> Any:
        """Draw from the mixing distribution, which has a mean of 1."""
        return self.draw_rates(size, rng, *self.working_at(1.0, share, dispersion))

    def posterior_mean(self, claims: Floats, mean: Floats, share: float, dispersion: Any) -> Floats:
        """Return the mixing variable's mean given k claims: (k + 1) P(k + 1) / (mean P(k))."""
        if not np.any(dispersion):
            return np.ones(len(claims))
        working = self.working_at(mean, share, dispersion)
        here, above = (self.log_probabilities(claims + more, *working) for more in (0, 1))
        return (claims + 1) / mean * np.exp(above - here)

    def posterior_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Any, probability: Floats
    ) -> Floats:
        """Return the mixing variable's quantile given the claims, each at its own probability."""
        if not np.any(dispersion):
            return np.ones(len(claims))
        dispersions = np.broadcast_to(dispersion, claims.shape)
        return self.overdispersed_quantile(claims, mean, share, dispersions, probability)

    @abstractmethod
    def overdispersed_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, probability: Floats
    ) -> Floats:
        """Return `posterior_quantile` where each dispersion is above 0."""

    def terms(self, rows: Rows, points: Floats) -> Jet:
        spread_factor = _NO_FACTORS if rows.spread_factor is None else rows.spread_factor
        classes = self.code, rows.low, rows.high, rows.years, spread_factor
        return Jet(_row_kernels.class_terms(*classes, points, halt_flag()).transpose(0, 2, 1))

    def summed(self, rows: Rows, points: Floats, with_rate: bool) -> Floats:
        classes = self.code, rows.low, rows.high, rows.years
        return _row_kernels.summed_terms(*classes, rows.policies.T, with_rate, points, halt_flag())

    def log_probabilities(self, claims: Floats, *working: Any) -> Floats:
        points, values = self.points(*working)[:3], np.empty(len(claims))
        step = _SUMS_TO_A_CALL if self.has_share else _COUNTS_TO_A_CALL
        for first in range(0, len(claims), step):
            part = slice(first, first + step)
            own = points[:, part] if points.shape[1] > 1 else points
            values[part] = _row_kernels.log_counts(self.code, claims[part], own, 1)[0]
        return np.where((points[0] == 0) & (claims > 0), -np.inf, values)

    def table(
        self, classes: int, point: Floats, exposure: Floats, log_scale: Floats, least: float = 0.0
    ) -> Floats:
        return _row_kernels.class_table(self.code, point[:3], exposure, log_scale, least, classes).T


class GammaFamily(RateFamily):
    """A family whose mixing distribution is a gamma of shape and rate r = 1 / dispersion.

    Given k claims at a mean of m, the posterior is a gamma of shape r + k and rate r + m.
    """

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        mean = working[0]
        spread = working[1] if self.shape_parts else mean * self.fixed_dispersion
        return rng.gamma(mean / spread, spread, size) if np.any(spread) else mean

    def posterior_mean(self, claims: Floats, mean: Floats, share: float, dispersion: Any) -> Floats:
        return (1 + claims * dispersion) / (1 + mean * dispersion)

    def overdispersed_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, probability: Floats
    ) -> Floats:
        from scipy.special import gammaincinv

        r = 1 / dispersion
        return gammaincinv(r + claims, probability) / (r + mean)
