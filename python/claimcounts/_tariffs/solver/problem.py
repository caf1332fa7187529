"""The log-likelihood of packed shards, with its score and information."""

from __future__ import annotations

from copy import copy
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from ..._base.builds import runnable
from ..._base.design import Shards
from ..._base.validate import Floats, Integers
from .algebra import Information
from .law import Chart, Law
from .layout import Layout, Packed
from .survey import Survey, take_survey

_MANY = 50_000  # rows
_SHAPE_HESSIAN = 5 + np.array([[2, 4, 7], [4, 5, 8], [7, 8, 9]])  # places in the pass's totals


class Slopes(NamedTuple):
    """The log-likelihood and its derivatives at a point: working coefficients, then a shape."""

    loglik: float
    score: Floats
    information: Information  # of the coefficients
    border: Floats  # the three columns of the information that belong to the shape


class Problem:
    """A design that is ready for passes."""

    def __init__(self, designs: Shards, survey: Survey | None = None) -> None:
        self.survey = survey or take_survey(designs)
        self.layout = layout = Layout(self.survey)
        self.packed = designs.map(layout.pack)
        self.size = len(layout.names)
        is_lone = (layout.member >= layout.lone_from) & (layout.member < layout.cells)
        self._lone, self._rest = layout.owner[is_lone], np.unique(layout.owner[~is_lone])
        self._starts = _first_places(layout.owner)
        self._rest_starts = _first_places(layout.owner[~is_lone])
        members = layout.member[~is_lone]
        self._rest_members = members - (members >= layout.cells) * (layout.cells - layout.lone_from)

    def thinned(self) -> Problem | None:
        """Give a far smaller problem with nearly the same maximum, if the rows allow of one."""
        if self.survey.rows < _MANY or self.survey.claims > self.survey.n / 4:
            return None
        thin = copy(self)
        thin.packed = self.packed.map(Packed.thinned)
        return thin

    def fold(self, sums: Floats) -> Floats:
        """Turn sums by effect, along the first axis, into sums by working coefficient."""
        return np.add.reduceat(sums[self.layout.member], self._starts)

    def slopes(self, chart: Chart, point: Floats) -> Slopes:
        """Make one pass."""
        layout, law = self.layout, chart.law(point[-3:])
        cells, paired, dense = layout.cells, layout.lone_from, 1 + layout.width
        task = partial(_sum_part, layout=layout, effects=layout.effects(point), law=law)
        parts = [part for part in self.packed.gather(task) if part]
        totals, sides, diagonal, pairs = (reduce(iadd, sums) for sums in zip(*parts, strict=True))
        sides = sides.transpose(1, 2, 0).reshape(cells + dense, -1)

        columns = np.zeros((cells + dense, paired + dense))
        columns[:cells, : len(pairs)] = pairs.T
        columns[: len(pairs), :paired] += pairs[:, :paired]
        columns[range(paired), range(paired)] = diagonal[:paired]
        columns[:, paired:] = sides[:, 1 : 1 + dense]
        columns[cells:, :paired] = sides[:paired, 1 : 1 + dense].T
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
            columns = self.fold(columns).T[self._rest_members]
            columns = np.add.reduceat(columns, self._rest_starts).T
            diagonal, sides = self.fold(diagonal), self.fold(sides)
            diagonal[self._rest] = columns[self._rest].diagonal()
            jacobian = chart.jacobian(law)
            border = np.vstack([
                sides[:, 1 + dense : 1 + dense + len(law.parts)] @ jacobian[law.parts],
                -jacobian.T @ totals[_SHAPE_HESSIAN] @ jacobian - chart.bend(law, totals[2:5]),
            ])  # fmt: skip
            score = np.append(sides[:, 0], totals[2:5] @ jacobian)
            loglik = totals[0] if np.isfinite(border.sum() + diagonal.sum()) else np.nan
        return Slopes(loglik, score, Information(self._lone, self._rest, diagonal, columns), border)


def _first_places(ordered: Integers) -> Integers:
    return np.flatnonzero(np.diff(ordered, prepend=-1))


def _sum_part(part: Packed, layout: Layout, effects: Floats, law: Law) -> tuple[Floats, ...]:
    if not len(part.claims):
        return ()
    # A Poisson policy's rows are independent.
    ends = part.ends[:0] if law[:2] == ("poisson", "observed") else part.ends
    free = np.array(law.parts, np.int32) + 1
    sum_rows = runnable("_regression")[-1].sum_rows
    return sum_rows(layout.paired, layout.firsts, *part[:6], ends, effects, *law.arguments, free)
