"""The search over the shape. With the means held, the rows condense to a small table."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.design import INTERCEPT, Block, Design
from ..._base.validate import Floats
from .law import HIGHEST, LOWEST, SHARE, Chart
from .layout import Packed
from .newton import Peak, climb
from .problem import Problem
from .shards import local_shards

_BIN = 0.2  # in the log mean of a unit with no claims; narrower as its likelihood sharpens
_SMALL = 4_000  # rows, up to which a pass over all of them costs little more than over the table

Shape = tuple[float, float, float]  # the share, the dispersion and the inflation


class Table(NamedTuple):
    """Units that have the same claims and nearly the same mean, taken together."""

    claims: Floats
    mean: Floats
    units: Floats

    def merged(self) -> Table:
        """Join the rows that share a bin."""
        bins = np.floor(np.log(self.mean) * np.sqrt(1 + self.claims) / _BIN)
        # Most units have no claims, and counting is faster than sorting.
        claimed, keys = self.claims > 0, (bins - bins.min(initial=0)).astype(np.int64)
        first = int(keys.max(initial=0, where=~claimed)) + 1
        pairs = self.claims[claimed] + 1j * bins[claimed]
        distinct, places = np.unique(pairs, return_inverse=True)
        keys[claimed] = first + places
        size = first + len(distinct)
        units, means = (np.bincount(keys, w, size) for w in (self.units, self.units * self.mean))
        used = units > 0
        claims = np.append(np.zeros(first), distinct.real)
        return Table(claims[used], means[used] / units[used], units[used].astype(float))


def condense(problem: Problem, point: Floats) -> Table:
    """Tabulate the units at their means."""
    parts = problem.packed.gather(partial(_condense_part, effects=problem.layout.effects(point)))
    return Table(*map(np.concatenate, zip(*parts, strict=True))).merged()


def _condense_part(part: Packed, effects: Floats) -> Table:
    claims, mean = part.by_unit(part.claims), part.by_unit(part.means(effects))
    own_weights = len(part.weights) and not len(part.ends)
    return Table(claims, mean, part.weights if own_weights else np.ones(len(mean))).merged()


def chart_for(model: str, zeros: str, table: Table) -> Chart:
    """Give a chart that is linear only over dispersions too small to be told from 0."""
    squares = table.units @ table.mean**2 / min(1.0, table.units.sum())
    return Chart(model, zeros, min(0.1, 0.1 * math.sqrt(2 / squares)))


def find_peaks(problem: Problem, chart: Chart, point: Floats, table: Table) -> list[Peak]:
    """Climb from many shapes, and give the distinct peaks, the highest first.

    A large problem is searched with its means held but for their level, so its peaks are rough.
    """
    level, stage, origin = problem.layout.intercept, problem, point[:-3]
    if problem.survey.rows > _SMALL or problem.size > 100:
        blocks = () if level is None else (Block(INTERCEPT, (INTERCEPT,)),)
        design = Design(len(table.claims), blocks, table.claims, table.mean, table.units)
        stage, origin = Problem(local_shards(design, 1)), np.zeros(len(blocks))

    def place(shape: Shape) -> Floats:
        start = np.append(origin, chart.place(*shape).clip(LOWEST, HIGHEST))
        if stage.layout.intercept is not None:
            start[stage.layout.intercept] += start[-1] - point[-1]  # keeps the expected claims
        return start

    plain, mixed = _starts(chart, table)
    distinct = _climb_all(stage, chart, map(place, plain), held=[SHARE])
    if chart.model == "delaporte":
        # A gamma near the lowest claim rate can raise a peak close beside the negative binomial.
        beside = [
            np.append(peak.point[:-3], peak.point[-3:] + np.array([math.log(share), 0, 0]))
            for peak in distinct
            for share in (1, 0.97, 0.9)
        ]
        distinct = _climb_all(stage, chart, [*beside, *map(place, mixed)])
    if stage is problem:
        return distinct
    for rank, peak in enumerate(distinct):
        whole = np.append(point[:-3], peak.point[-3:])
        if level is not None:
            whole[level] += peak.point[0]
        distinct[rank] = peak._replace(point=whole)
    return distinct


def _climb_all(
    stage: Problem, chart: Chart, starts: Iterable[Floats], held: Collection[int] = ()
) -> list[Peak]:
    peaks: list[Peak] = []
    for start in starts:
        peaks.append(climb(stage, chart, start, None, held, 1e-3, 1e-12, peaks))
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.merit):
        is_new = all(abs(peak.loglik - kept.loglik) > 1e-6 for kept in distinct)
        if not distinct or (is_new and peak.converged):
            distinct.append(peak)
    return distinct


def _starts(chart: Chart, table: Table) -> tuple[list[Shape], list[Shape]]:
    """List shapes to start from: those with a share of 1, and the Delaporte's others."""
    claims, mean, units = table
    # A ratio of sums: the mean of each unit's own ratio is ruined by the smallest means.
    moment = float(units @ ((claims - mean) ** 2 - claims) / (units @ mean**2))
    variance = max(moment, 5 * chart.unit)
    top = max(10 * variance, 3 * float((claims / mean).max()))
    plain = [0.0]
    if chart.model in ("negbin", "pig", "delaporte"):
        rises = chart.zeros == "observed" and moment > 30 * chart.unit  # clearly, from the Poisson
        plain = [variance, math.sqrt(variance * top)] + plain * (not rises)
    # A few wild units can raise a peak at a tiny alpha, far along the ridge of equal variance.
    spreads = np.geomspace(1.1 * variance, top, 7)
    mixed = [(variance / spread, spread) for spread in spreads]
    mixed += [(0.5, spread) for spread in spreads[2::2]]
    inflations = (0.0, 0.5) if chart.zeros == "inflated" else (0.0,)
    return (
        [(1.0, spread, inflation) for spread in plain for inflation in inflations],
        [(share, spread, inflation) for share, spread in mixed for inflation in inflations],
    )
