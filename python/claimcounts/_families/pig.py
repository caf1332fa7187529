"""The Poisson-inverse Gaussian family."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._base.validate import Floats
from .family import FREE, MEANING_OF_MEAN, NEAR_INFINITY, Family, FixedParts, Limit, powers
from .poisson import POISSON
from .rate_family import NEGLIGIBLE, RateFamily

# Gauss-Legendre nodes for one side of the density, and for a Newton step, which is far shorter.
_NODES_FOR_A_SIDE, _NODES_FOR_A_STEP = 40, 8
_MAX_STEPS = 60
_LAST_STEP = 1e-10  # in the logarithm of a quantile, and so its relative error


class _Pig(RateFamily):
    """Its working parameters are its public ones: beta is the spread."""

    name, title, code = "pig", "Poisson-inverse Gaussian", 4
    names = ("mu", "beta")
    meanings: ClassVar = {
        "mu": MEANING_OF_MEAN,
        "beta": "how much {all} differ; the variance of their relative risk is beta{over_mu}",
    }
    shape_names = ("beta",)
    places: ClassVar = [0, 2]
    powers = powers(mixed=(1, 0), spread=(0, 1))
    limits = (
        Limit("poisson", {1: 0.0}, ("beta",)),
        Limit("sibuya", {0: 0.0, 1: NEAR_INFINITY}, ("mu", "beta")),  # of index 1/2
        Limit("poisson-levy", {1: NEAR_INFINITY}, ("mu", "beta")),
        Limit("extended-negbin", {0: 0.0}, ("mu",)),  # with r = -1/2
    )
    ridge_powers = (0.5, 1.0)  # which keeps mu**2 / beta, the scale of the Levy distribution
    contains: ClassVar = {"poisson": 1}

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        return FixedParts(0.0, fixed.get("mu", FREE), fixed.get("beta", FREE))

    def match_truncated(self, rate: Floats, spread: Floats) -> tuple[Floats, Floats]:
        # Keep the ratios F2 / F1 and F3 / F2 of the factorial moments, which truncation leaves.
        first = rate + spread
        beta = (np.sqrt(first * (first + 4 * spread)) - first) / 2
        return first - beta, beta

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        return (self, working) if working[1] else (POISSON, working[:1])

    def shape_derivatives(self, share: float, dispersion: float) -> list[tuple[float, float]]:
        return [(0.0, math.nan if math.isnan(dispersion) else 1.0)]

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        mean, spread = working
        if not (np.any(spread) and mean):
            return mean
        # Michael, Schucany and Haas's method, from the root that does not cancel.
        half = rng.standard_normal(size) ** 2 * spread / mean / 2
        root = 1 + half + np.sqrt(half) * np.sqrt(2 + half)
        return mean * np.where(rng.random(size) * (1 + root) < 1, root, 1 / root)

    def overdispersed_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, probability: Floats
    ) -> Floats:
        return _generalised_quantile(
            claims - 0.5, 2 * mean + 1 / dispersion, 1 / dispersion, probability
        )


def _generalised_quantile(power: Floats, a: Floats, b: Floats, probability: Floats) -> Floats:
    """Return a generalised inverse Gaussian's quantile.

    The density is z**(power - 1) exp(-(a z + b / z) / 2). That of u = log(z / mode) is unimodal, so
    its integral is convex below 0 and concave above, and Newton's method from 0 never overshoots.
    """
    root = np.sqrt(power**2 + a * b)
    mode = np.where(power > 0, (root + power) / a, b / (root + np.abs(power)))  # neither cancels
    up, down = a * mode / 2, b / mode / 2

    def log_density(u: Floats) -> Floats:
        rise = np.expm1(u)
        return power * u - up * rise + down * rise / np.exp(u)

    def area(start: Floats, stop: Floats, points: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        half = (stop - start) / 2
        return half * (weights @ np.exp(log_density(start + half * (1 + nodes[:, None]))))

    u = np.zeros(len(power))

    def area_of_side(sign: int) -> Floats:
        end = sign * np.minimum(1 / np.sqrt(root), 1)  # about one standard deviation
        while (short := log_density(end) > -NEGLIGIBLE).any():
            end = np.where(short, 1.3 * end, end)
        return sign * area(u, end, _NODES_FOR_A_SIDE)

    below, above = area_of_side(-1), area_of_side(1)
    missing = probability * (below + above) - below
    for _ in range(_MAX_STEPS):
        step = missing / np.exp(log_density(u))
        if np.abs(step).max(initial=0) < _LAST_STEP:
            break
        missing, u = missing - area(u, u + step, _NODES_FOR_A_STEP), u + step
    return mode * np.exp(u)


PIG = _Pig()
