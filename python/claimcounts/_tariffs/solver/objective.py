"""The one function that every regression maximises.

    objective(b, law) = sum over units of log P(claims | mean, law)  -  b' S b / 2
    mean = exposure * exp(offset + X b)

A unit is a row, or a policy with all its rows. S is the sum of the penalties. Held coefficients are
part of the offset, and held parts of the law are part of the chart.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats
from .chart import LOWER_BOUNDS, UPPER_BOUNDS, Chart
from .law import INFLATION, SHARE, RowLaw
from .problem import Derivatives, Problem


class Slices(NamedTuple):
    """Where each kind of parameter lies in a point."""

    mean: slice  # the working coefficients
    shape: slice  # the chart's coordinates of the risk factor
    zeros: slice  # the chart's coordinate of the inflation

    @classmethod
    def of(cls, mean: int, shape: int, zeros: int) -> Slices:
        """Lay slices of these lengths end to end."""
        return cls(
            slice(0, mean), slice(mean, mean + shape), slice(mean + shape, mean + shape + zeros)
        )

    @property
    def law(self) -> slice:
        """The shape and the zeros together, which `SHARE`, `SPREAD` and `INFLATION` index."""
        return slice(self.shape.start, self.zeros.stop)

    @property
    def size(self) -> int:
        """The length of a point."""
        return int(self.zeros.stop)


class Objective:
    """A problem's penalised log-likelihood, as a function of a point in a chart.

    `pinned` coordinates of the law stay wherever a climb starts.
    """

    def __init__(self, problem: Problem, chart: Chart, pinned: Collection[int] = ()) -> None:
        self.problem, self.chart = problem, chart
        self.slices = Slices.of(problem.size, shape=INFLATION, zeros=1)
        self.free = [part for part in chart.free if part not in pinned]
        self.lower, self.upper = LOWER_BOUNDS, UPPER_BOUNDS  # of the law's coordinates

    def point(self, coefficients: Floats, place: Floats | None = None) -> Floats:
        """Join working coefficients to a place in the chart; by default, the simplest law's."""
        return np.append(coefficients, self.chart.place() if place is None else place)

    def law(self, point: Floats) -> RowLaw:
        """Give the law at a point."""
        return self.chart.law(point[self.slices.law])

    def movable(self, point: Floats) -> list[int]:
        """List the free coordinates that matter at a point: with no spread, the share does not."""
        if SHARE in self.free and not self.law(point).dispersion:
            return [part for part in self.free if part != SHARE]
        return self.free

    def at(self, point: Floats) -> Derivatives:
        """Give the value, gradient and information at a point, in one pass over the rows."""
        mean, own, law = self.slices.mean, self.slices.law, self.law(point)
        value, gradient, information, border = self.problem.derivatives(point[mean], law)
        # The pass differentiates in the share, dispersion and inflation: apply the chain rule.
        jacobian = self.chart.jacobian(law)
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
            border = border @ jacobian
            border[own] = jacobian.T @ border[own] - self.chart.curvature(law, gradient[own])
            gradient[own] = gradient[own] @ jacobian
            if not np.isfinite(border.sum() + information.diagonal.sum()):
                value = np.nan
        if penalty := self.problem.penalty:
            value -= penalty.value(point[mean])
            gradient[mean] -= penalty.gradient(point[mean])
            penalty.add_to(information)
        return Derivatives(value, gradient, information, border)
