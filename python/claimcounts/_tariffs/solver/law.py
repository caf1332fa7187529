"""The law of a row's claims about its mean, and the coordinates in which its shape is sought."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.builds import runnable
from ..._base.validate import Floats

MODELS = ("poisson", "geometric", "negbin", "pig", "delaporte")  # in the order of the kernels
ZEROS = ("observed", "truncated", "inflated")
SHARE, SPREAD, INFLATION = range(3)
LOWEST, HIGHEST = np.array([-40.0, 0.0, 0.0]), np.array([0.0, 100.0, 30.0])  # in a `Chart`


class Law(NamedTuple):
    """A family and its shape. The parent law has variance mean + share * dispersion * mean**2."""

    model: str = "poisson"
    zeros: str = "observed"
    share: float = 1.0
    dispersion: float = 0.0
    inflation: float = 0.0

    @property
    def arguments(self) -> tuple[int, int, tuple[float, ...]]:
        """The law as the kernels take it."""
        return 1 + MODELS.index(self.model), ZEROS.index(self.zeros), self[2:]

    @property
    def parts(self) -> list[int]:
        """The parts of the shape that are estimated."""
        mixed = {"negbin": [SPREAD], "pig": [SPREAD], "delaporte": [SHARE, SPREAD]}
        return mixed.get(self.model, []) + [INFLATION] * (self.zeros == "inflated")

    def scores(self, claims: ArrayLike, mean: ArrayLike) -> Floats:
        """Give five rows: the log-probabilities, and their slopes in the log mean and the shape."""
        if not np.size(claims):
            return np.zeros((5, 0))
        return runnable("_regression")[-1].score_units(claims, mean, *self.arguments)


class Chart(NamedTuple):
    """Coordinates for the shape, in which boundaries are ordinary points and ridges are straight.

    They are log(share), log(1 + dispersion * share / unit) and -log(1 - inflation). The second
    fixes the variance.
    """

    model: str = "poisson"
    zeros: str = "observed"
    unit: float = 1.0

    def law(self, place: Floats) -> Law:
        """Give the law at three coordinates."""
        share = math.exp(place[SHARE])
        dispersion = self.unit * math.expm1(place[SPREAD]) / share
        dispersion = 1.0 if self.model == "geometric" else dispersion
        return Law(self.model, self.zeros, share, dispersion, -math.expm1(-place[INFLATION]))

    def place(self, share: float, dispersion: float, inflation: float) -> Floats:
        """Give the coordinates of a shape."""
        spread = math.log1p(dispersion * share / self.unit)
        return np.array([math.log(share), spread, -math.log1p(-inflation)])

    def jacobian(self, law: Law) -> Floats:
        """Give the slopes of the share, dispersion and inflation (rows) in the coordinates."""
        growth = law.dispersion + self.unit / law.share
        return np.array(
            [[law.share, 0, 0], [-law.dispersion, growth, 0], [0, 0, 1 - law.inflation]]
        )

    def bend(self, law: Law, score: Floats) -> Floats:
        """Give the part of the Hessian in the coordinates that comes from their curvature."""
        share, spread, inflation = score[:, None] * self.jacobian(law)
        mixed = -spread[SPREAD]
        first = share[SHARE] - spread[SHARE]
        return np.array([[first, mixed, 0], [mixed, spread[SPREAD], 0], [0, 0, -inflation[2]]])
