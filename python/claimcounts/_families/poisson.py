"""The Poisson family, whose mixing variable is 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._base.validate import Floats
from .family import FREE, MEANING_OF_MEAN, FixedParts, powers
from .rate_family import RateFamily


class _Poisson(RateFamily):
    name, title, code = "poisson", "Poisson", 1
    names = ("mu",)
    meanings: ClassVar = {"mu": MEANING_OF_MEAN}
    places: ClassVar = [0]
    powers = powers(mixed=(1,))
    is_fitted_by_mean = True

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        return FixedParts(0.0, fixed.get("mu", FREE), 0.0)

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        return working[0]

    def overdispersed_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, probability: Floats
    ) -> Floats:
        return np.ones(len(claims))


POISSON = _Poisson()
