"""The one function that every regression maximises.

    objective(b, law) = sum over units of log P(claims | mean, law)  -  b' S b / 2
    mean = exposure * exp(offset + X b)

A unit is a row, or a policy with all its rows. S is the prior's precision. Held coefficients are
part of the offset, and held parts of the law are part of the chart.
"""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats
from .chart import LAW_PARTS, LOWER_BOUNDS, UPPER_BOUNDS, WIDEST, Chart
from .law import INFLATION, SHARE, RowLaw
from .prior import Prior
from .problem import Derivatives, Problem


class Slices(NamedTuple):
    """Where each kind of parameter lies in a point."""

    mean: slice  # the working coefficients
    shape: slice  # the chart's coordinates of the risk factor
    zeros: slice  # the chart's coordinate of the inflation
    widening: slice  # the chart's coordinates of the terms of log k

    @classmethod
    def of(cls, mean: int, shape: int, zeros: int, widening: int) -> Slices:
        """Lay slices of these lengths end to end."""
        return cls(*starmap(slice, pairwise(accumulate([0, mean, shape, zeros, widening]))))

    @property
    def law(self) -> slice:
        """All the chart's coordinates, which `SHARE`, `SPREAD` and `INFLATION` index."""
        return slice(self.shape.start, self.widening.stop)

    @property
    def size(self) -> int:
        """The length of a point."""
        return int(self.widening.stop)


class Objective:
    """A problem's penalised log-likelihood, as a function of a point in a chart.

    `pinned` coordinates of the law stay wherever a climb starts.
    """

    def __init__(self, problem: Problem, chart: Chart, pinned: Collection[int] = ()) -> None:
        self.problem, self.chart = problem, chart
        self.slices = Slices.of(
            problem.size, shape=INFLATION, zeros=1, widening=chart.widening.size
        )
        self.free = [part for part in chart.free + chart.widening_parts if part not in pinned]
        widest = np.full(chart.widening.size, WIDEST)
        self.lower, self.upper = np.append(LOWER_BOUNDS, -widest), np.append(UPPER_BOUNDS, widest)
        self._last: tuple[Floats, Derivatives] | None = None

    def under(self, prior: Prior) -> Objective:
        """Give the objective with another prior. It need not repeat the last pass over the rows."""
        other = copy(self)
        other.problem = self.problem.under(prior)
        return other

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

    def in_chart(self, point: Floats, squares: bool = False) -> Derivatives:
        """Make one pass over the rows, and carry the derivatives in the law to the chart."""
        mean, own, law, chart = self.slices.mean, self.slices.law, self.law(point), self.chart
        widening = chart.widening, point[self.slices.widening]
        value, gradient, information, border = self.problem.derivatives(
            point[mean], law, squares, *widening
        )
        jacobian = chart.jacobian(law)
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
            border = border @ jacobian
            corner = jacobian.T @ border[own.start :]
            if not squares:
                corner[:LAW_PARTS, :LAW_PARTS] -= chart.curvature(law, gradient[own.start :])
            border = np.vstack([border[mean], corner])
            gradient = np.append(gradient[mean], gradient[own.start :] @ jacobian)
            if not np.isfinite(border.sum() + information.diagonal.sum()):
                value = np.nan
        return Derivatives(value, gradient, information, border)

    def likelihood(self, point: Floats) -> Derivatives:
        """Give the log-likelihood's derivatives. A prior may change while the point stays."""
        if self._last and np.array_equal(self._last[0], point):
            return self._last[1]
        here = self.in_chart(point)
        self._last = (point.copy(), here) if self.problem.prior else None
        return here

    def at(self, point: Floats) -> Derivatives:
        """Give the value, gradient and information at a point, in one pass over the rows."""
        here, prior, mean = self.likelihood(point), self.problem.prior, self.slices.mean
        if prior is None:
            return here
        gradient = here.gradient.copy()
        gradient[mean] -= prior.gradient(point[mean])
        return here._replace(
            value=here.value - prior.value(point[mean]),
            gradient=gradient,
            information=prior.added_to(here.information),
        )
