"""The families whose row terms are in Fortran: Poisson counts at a rate times a risk factor."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .. import _row_kernels
from .._base.jet import Jet
from .._base.rows import Rows
from .._base.threads import halt_flag
from .._base.validate import Floats
from .family import FREE, Family, Held, Limit, powers, quotient

_NONE = (0, 0, 0)


class _Compiled(Family):
    def terms(self, rows: Rows, points: Floats) -> Jet:
        classes = self.code, rows.low, rows.high, rows.years
        return Jet(_row_kernels.class_terms(*classes, points, halt_flag()).transpose(0, 2, 1))

    def summed(self, rows: Rows, points: Floats, with_level: bool) -> Floats:
        classes = self.code, rows.low, rows.high, rows.years
        return _row_kernels.summed_terms(*classes, rows.policies.T, with_level, points, halt_flag())

    def log_probabilities(self, claims: Floats, *working: Any) -> Floats:
        points, values = self.points(*working)[:3], np.empty(len(claims))
        step = 256 if len(self.names) == 3 else 2**18  # for Ctrl-C: far Delaporte terms take long
        for first in range(0, len(claims), step):
            part = slice(first, first + step)
            own = points[:, part] if points.shape[1] > 1 else points
            values[part] = _row_kernels.log_counts(self.code, claims[part], own, 1)[0]
        return np.where((points[0] == 0) & (claims > 0), -np.inf, values)

    def table(
        self, classes: int, point: Floats, exposure: Floats, log_scale: Floats, least: float = 0.0
    ) -> Floats:
        return _row_kernels.class_table(self.code, point[:3], exposure, log_scale, least, classes).T


class _Poisson(_Compiled):
    name, title, code = "poisson", "Poisson", 1
    names = ("mu",)
    places: ClassVar = [0]
    powers = powers(_NONE, (1, 0, 0), _NONE)

    def held(self, fixed: Mapping[str, float]) -> Held:
        return Held(0.0, fixed.get("mu", FREE), 0.0)


class _Geometric(_Poisson):
    name, title, code = "geometric", "geometric", 2


class _Negbin(_Compiled):
    """Works in the mean and the spread mu / r."""

    name, title, code = "negbin", "negative binomial", 3
    names = ("r", "mu")
    places: ClassVar = [0, 2]
    powers = powers(_NONE, (0, 1, 0), (-1, 1, 0))
    limits = (Limit("poisson", {1: 0.0}, ("r",)), Limit("logarithmic", {0: 0.0}, ("r", "mu")))
    contains: ClassVar = {"poisson": 1, "geometric": 0}

    def held(self, fixed: Mapping[str, float]) -> Held:
        r, mu = fixed.get("r", FREE), fixed.get("mu", FREE)
        return Held(0.0, mu, 0.0) if r == math.inf else Held(0.0, mu, FREE, r)

    def working(self, *public: Any) -> tuple[Any, ...]:
        r, mu = public
        return mu, mu / r

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        mu, spread = working
        return quotient(mu, spread, np.inf), mu


class _Pig(_Compiled):
    name, title, code = "pig", "Poisson-inverse Gaussian", 4
    names = ("mu", "beta")
    places: ClassVar = [0, 2]
    powers = powers(_NONE, (1, 0, 0), (0, 1, 0))
    limits = (
        Limit("poisson", {1: 0.0}, ("beta",)),
        Limit("extended-negbin", {0: 0.0}, ("mu",)),  # with r = -1/2
    )
    contains: ClassVar = {"poisson": 1}

    def held(self, fixed: Mapping[str, float]) -> Held:
        return Held(0.0, fixed.get("mu", FREE), fixed.get("beta", FREE))


class _Delaporte(_Compiled):
    """Works in the mean, the share of it that is negative binomial, and the spread 1 / beta."""

    name, title, code = "delaporte", "Delaporte", 5
    names = ("alpha", "beta", "gamma")
    places: ClassVar = [0, 1, 2]
    powers = powers((0, 0, 1), (1, -1, 0), (0, -1, 0))
    limits = (
        Limit("poisson", {1: 1.0, 2: 0.0}, ("beta",)),
        Limit("poisson", {1: 1.0, 2: 0.0}, ("alpha",)),
        Limit("logarithmic", {0: 0.0, 1: 1.0}, ("alpha", "gamma")),
        Limit("negbin", {1: 1.0}, ("gamma",)),
        Limit("one-inflated-logarithmic", {0: 0.0}, ("alpha", "gamma")),
    )
    contains: ClassVar = {"poisson": None, "geometric": 1, "negbin": 1}

    def held(self, fixed: Mapping[str, float]) -> Held:
        alpha, beta, gamma = (fixed.get(name, FREE) for name in self.names)
        if alpha == 0 or beta == math.inf:
            return Held(0.0, gamma, 0.0)
        if beta == FREE:
            return Held(gamma, FREE, FREE, alpha)
        return Held(gamma, FREE if alpha == FREE else alpha / beta, 1 / beta)

    def working(self, *public: Any) -> tuple[Any, ...]:
        alpha, beta, gamma = public
        mixed = alpha / beta
        return gamma + mixed, mixed / (gamma + mixed), 1 / beta

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        mean, share, spread = working
        mixed, gamma = mean * share * (spread > 0), mean * (1 - share * (spread > 0))
        if fixed and "gamma" in fixed:  # what a Poisson has beyond it takes an infinite alpha
            mixed = np.where(spread > 0, mixed, np.maximum(mean - fixed["gamma"], 0))
        return quotient(mixed, spread, 0.0), quotient(1.0, spread, 0.0), gamma

    def parts(self, point: list[float], params: Mapping[str, float]) -> list[float]:
        if point[0] == 0 and point[1] < 1:  # the share is free, but is no public parameter
            return [math.nan] * 3
        mixed = point[0] * point[1] if point[2] else point[0] - params["gamma"]
        return [params["gamma"], mixed, point[2]]


POISSON, GEOMETRIC, NEGBIN = _Poisson(), _Geometric(), _Negbin()
PIG, DELAPORTE = _Pig(), _Delaporte()
