"""The geometric family, whose mixing variable is exponential."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from .family import FREE, MEANING_OF_MEAN, NEAR_INFINITY, FixedParts, Limit, powers
from .rate_family import GammaFamily


class _Geometric(GammaFamily):
    name, title, code = "geometric", "geometric", 2
    names = ("mu",)
    meanings: ClassVar = {"mu": MEANING_OF_MEAN}
    places: ClassVar = [0]
    powers = powers(mixed=(1,))
    is_fitted_by_mean = True
    limits = (Limit("uniform", {0: NEAR_INFINITY}, ("mu",)),)  # over a range with an upper end
    ridge_powers = (1.0,)
    fixed_dispersion = 1.0

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        return FixedParts(0.0, fixed.get("mu", FREE), 0.0)


GEOMETRIC = _Geometric()
