"""The law of a row's claims about its mean."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._base.builds import runnable
from ..._base.validate import Floats
from ..._families import FAMILIES, RateFamily

ZEROS = ("observed", "truncated", "inflated")
SHARE, SPREAD, INFLATION = range(3)
VANISHING = 1e30  # the dispersion that stands for infinity, as a truncated fit's means fall to 0


class RowLaw(NamedTuple):
    """A family and its shape. The parent law has variance mean + share * dispersion * mean**2."""

    model: str = "poisson"
    zeros: str = "observed"
    share: float = 1.0
    dispersion: Any = 0.0  # a number; for `scores` and draws it may be an array, of each unit's own
    inflation: float = 0.0

    @classmethod
    def simplest(cls, model: str, zeros: str = "observed") -> RowLaw:
        """Give the law whose estimated parts lie at their boundaries, and the rest as held."""
        return cls(model, zeros, 1.0, cls(model).family.held_dispersion)

    @property
    def family(self) -> RateFamily:
        """The family that `model` names."""
        return cast(RateFamily, FAMILIES[self.model])

    @property
    def arguments(self) -> tuple[int, int, tuple[float, ...]]:
        """The law as the kernels take it."""
        return self.family.code, ZEROS.index(self.zeros), self[2:]

    @property
    def parts(self) -> list[int]:
        """The parts of the shape that are estimated."""
        own = list(self.family.shape_parts)
        return [*own, INFLATION] if self.zeros == "inflated" else own

    @property
    def vanishes(self) -> bool:
        """Whether the means of a truncated fit have fallen to 0."""
        return self.share * self.dispersion > VANISHING / 2

    @property
    def params(self) -> dict[str, float]:
        """The family's own parameters at a mean of 1, and any inflation."""
        params = self.family.at_unit_mean(*self._shape)
        return params | {"inflation": self.inflation} if self.zeros == "inflated" else params

    @property
    def param_slopes(self) -> dict[str, tuple[float, ...]]:
        """The derivatives of each estimated parameter in the shape; NaN if it is at a limit."""
        rows = zip(self.family.shape_names, self.family.shape_jacobian(*self._shape), strict=True)
        slopes = {name: (*row.tolist(), 0.0) for name, row in rows}
        if self.zeros == "inflated":
            slopes["inflation"] = (0.0, 0.0, 1.0 if self.inflation else math.nan)
        return slopes

    @property
    def boundary(self) -> str | None:
        """The name of the limit at which the law lies."""
        no_inflation = self.zeros == "inflated" and not self.inflation
        return self.family.limit_at(*self._shape) or ("no-inflation" if no_inflation else None)

    @property
    def _shape(self) -> tuple[float, float]:
        return self.share, math.inf if self.vanishes else self.dispersion

    def scores(self, claims: ArrayLike, mean: ArrayLike) -> Floats:
        """Give five rows: the log-probabilities, and their slopes in the log mean and the shape."""
        if not np.size(claims):
            return np.zeros((5, 0))
        own = self.dispersion if np.ndim(self.dispersion) else np.zeros(0)
        law = self._replace(dispersion=0.0) if len(own) else self
        return runnable("_regression")[-1].score_units(claims, mean, *law.arguments, own)
