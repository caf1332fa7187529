"""The negative binomial family, whose mixing variable is a gamma."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .family import FREE, MEANING_OF_MEAN, Family, FixedParts, Limit, powers, quotient
from .poisson import POISSON
from .rate_family import GammaFamily


class _Negbin(GammaFamily):
    """Its working parameters are the mean and the spread mu / r."""

    name, title, code = "negbin", "negative binomial", 3
    names = ("r", "mu")
    meanings: ClassVar = {
        "r": "how alike {all} are; the variance of their relative risk is 1 / r",
        "mu": MEANING_OF_MEAN,
    }
    shape_names = ("r",)
    places: ClassVar = [0, 2]
    powers = powers(mixed=(0, 1), spread=(-1, 1))
    table_solver = 0
    limits = (Limit("poisson", {1: 0.0}, ("r",)), Limit("logarithmic", {0: 0.0}, ("r", "mu")))
    contains: ClassVar = {"poisson": 1, "geometric": 0}

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        r, mu = fixed.get("r", FREE), fixed.get("mu", FREE)
        return FixedParts(0.0, mu, 0.0) if r == math.inf else FixedParts(0.0, mu, FREE, r)

    def working(self, *public: Any) -> tuple[Any, ...]:
        r, mu = public
        return mu, mu / r

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        mu, spread = working
        return quotient(mu, spread, np.inf), mu

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        return (self, working) if working[1] else (POISSON, working[:1])

    def shape_derivatives(self, share: float, dispersion: float) -> list[tuple[float, float]]:
        return [(0.0, -1 / dispersion / dispersion)]


NEGBIN = _Negbin()
