"""Families whose risk factor is a gamma of shape and rate r = 1 / dispersion.

After k claims at a mean of m it is again a gamma, of shape r + k and rate r + m.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.validate import Floats
from .rate_family import RateFamily


class GammaFamily(RateFamily):
    """The risk factor of the negative binomial, whether its r is estimated or held."""

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        mean = working[0]
        spread = working[1] if self.shape_parts else mean * self.held_dispersion
        return rng.gamma(mean / spread, spread, size) if np.any(spread) else mean

    def posterior_mean(self, claims: Floats, mean: Floats, share: float, dispersion: Any) -> Floats:
        return (1 + claims * dispersion) / (1 + mean * dispersion)

    def risk_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, level: Floats
    ) -> Floats:
        from scipy.special import gammaincinv

        r = 1 / dispersion
        return gammaincinv(r + claims, level) / (r + mean)
