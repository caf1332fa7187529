"""The geometric family, whose risk factor is exponential."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from .family import ENDLESS, FREE, MEANING_OF_MEAN, Held, Limit, powers
from .rate_family import GammaFamily


class _Geometric(GammaFamily):
    name, title, code = "geometric", "geometric", 2
    names = ("mu",)
    meanings: ClassVar = {"mu": MEANING_OF_MEAN}
    places: ClassVar = [0]
    powers = powers(mixed=(1,))
    is_fitted_by_mean = True
    limits = (Limit("uniform", {0: ENDLESS}, ("mu",)),)  # over a range with an upper end
    endless_ridge = (1.0,)
    held_dispersion = 1.0

    def held(self, fixed: Mapping[str, float]) -> Held:
        return Held(0.0, fixed.get("mu", FREE), 0.0)


GEOMETRIC = _Geometric()
