"""The Delaporte family, whose mixing variable is a constant plus a gamma."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._base.validate import Floats
from .family import FREE, Family, FixedParts, Limit, powers, quotient
from .negbin import NEGBIN
from .rate_family import NEGLIGIBLE, RateFamily

_HALVINGS = 40  # of a bracket some 40 wide in the logarithm, which leaves about ten digits


class _Delaporte(RateFamily):
    """Its working parameters: the mean, its negative binomial share, and the spread 1 / beta."""

    name, title, code = "delaporte", "Delaporte", 5
    names = ("alpha", "beta", "gamma")
    meanings: ClassVar = {
        "alpha": "the shape of the risk that varies; the smaller, the fewer {policies} carry it",
        "beta": "sets the mean of the risk that varies, which is alpha / beta",
        "gamma": "the rest of the {claim} rate, which all {all} share",
    }
    shape_names = names  # a mean of 1 ties the three together
    places: ClassVar = [0, 1, 2]
    powers = powers(poisson=(0, 0, 1), mixed=(1, -1, 0), spread=(0, -1, 0))
    table_solver = 1
    limits = (
        Limit("poisson", {1: 1.0, 2: 0.0}, ("beta",)),
        Limit("poisson", {1: 1.0, 2: 0.0}, ("alpha",)),
        Limit("logarithmic", {0: 0.0, 1: 1.0}, ("alpha", "gamma")),
        Limit("negbin", {1: 1.0}, ("gamma",)),
        Limit("lowest-inflated-logarithmic", {0: 0.0}, ("alpha", "gamma"), lowest=2),
        Limit("one-inflated-logarithmic", {0: 0.0}, ("alpha", "gamma")),
    )
    contains: ClassVar = {"poisson": None, "geometric": 1, "negbin": 1}

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        alpha, beta, gamma = (fixed.get(name, FREE) for name in self.names)
        if alpha == 0 or beta == math.inf:
            return FixedParts(0.0, gamma, 0.0)
        if beta == FREE:
            return FixedParts(gamma, FREE, FREE, alpha)
        return FixedParts(gamma, FREE if alpha == FREE else alpha / beta, 1 / beta)

    def working(self, *public: Any) -> tuple[Any, ...]:
        alpha, beta, gamma = public
        mixed = alpha / beta
        return gamma + mixed, mixed / (gamma + mixed), 1 / beta

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        mean, share, spread = working
        varying = share * (spread > 0)  # with no spread, the whole rate is common
        mixed, gamma = mean * varying, mean * (1 - varying)
        if fixed and "gamma" in fixed:  # what a Poisson has beyond it takes an infinite alpha
            mixed = np.where(spread > 0, mixed, np.maximum(mean - fixed["gamma"], 0))
        return quotient(mixed, spread, 0.0), quotient(1.0, spread, 0.0), gamma

    def parts(self, point: list[float], params: Mapping[str, float]) -> list[float]:
        if point[0] == 0 and point[1] < 1:  # the share is free, but is no public parameter
            return [math.nan] * 3
        mixed = point[0] * point[1] if point[2] else point[0] - params["gamma"]
        return [params["gamma"], mixed, point[2]]

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        mean, share, spread = working
        return NEGBIN.simplest(mean, spread) if share == 1 else (self, working)

    def shape_derivatives(self, share: float, dispersion: float) -> list[tuple[float, float]]:
        beta = 1 / dispersion  # and alpha = share * beta, and gamma = 1 - share
        slope = -beta * beta
        return [(beta, share * slope), (0.0, slope), (-1.0 if share < 1 else math.nan, 0.0)]

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        mean, share, spread = working
        return mean * (1 - share) + NEGBIN.draw_rates(size, rng, mean * share, spread)

    def overdispersed_quantile(
        self, claims: Floats, mean: Floats, share: float, dispersion: Floats, probability: Floats
    ) -> Floats:
        from scipy.special import gammaincinv

        alpha, rate, common = share / dispersion, 1 / dispersion + mean, 1 - share
        scaled = gammaincinv(alpha + claims, probability)  # if the gamma part caused every claim
        if common and (some := claims > 0).any():
            scale = rate[some] * common
            scaled[some] = _mixture_quantile(alpha[some], claims[some], scale, probability[some])
        return common + scaled / rate


def _mixture_quantile(alpha: Floats, k: Floats, scale: Floats, probability: Floats) -> Floats:
    """Return a posterior quantile of the gamma part times its rate, by bisection.

    Given that this part caused j of the k claims, it is a gamma of shape alpha + j. The probability
    of j is proportional to C(k, j) Gamma(alpha + j) / scale**j.
    """
    from scipy.special import gammainc, gammaincinv, gammaln

    # One entry for each policy and each j from 0 to its k.
    sizes = k.astype(np.int64) + 1
    policy, starts = np.repeat(np.arange(len(k)), sizes), np.cumsum(sizes) - sizes
    j = np.arange(len(policy)) - starts[policy]
    shapes = alpha[policy] + j
    logs = gammaln(shapes) - gammaln(j + 1) - gammaln(k[policy] - j + 1) - j * np.log(scale)[policy]
    logs -= np.maximum.reduceat(logs, starts)[policy]
    kept = logs > -NEGLIGIBLE
    policy, shapes, weights = policy[kept], shapes[kept], np.exp(logs[kept])

    target = probability * np.bincount(policy, weights)
    high = np.log(gammaincinv(alpha + k, probability))
    low = np.minimum(np.log(scale), high) - NEGLIGIBLE  # below it the common part is all there is
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        under = np.bincount(policy, weights * gammainc(shapes, np.exp(middle)[policy])) < target
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.exp(high)


DELAPORTE = _Delaporte()
