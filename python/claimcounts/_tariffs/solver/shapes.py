"""The search for a law's peaks, from many shapes.

The likelihood can have several peaks in the shape, and each needs a climb of its own. With the
means held, it depends on a unit only through its claims and its mean. So a large problem condenses
to a small table, on which the climbs cost next to nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.design import INTERCEPT, Block, Design
from ..._base.validate import Floats
from .chart import Chart
from .law import INFLATION, SHARE, SPREAD, RowLaw
from .layout import Packed
from .newton import Peak, Tolerance, climb
from .objective import Objective
from .problem import Problem
from .shards import local_shards

_BIN = 0.2  # in the log mean of a unit with no claims; narrower as its likelihood sharpens
# Up to these sizes a pass over all the rows costs little more than one over the table.
_FEW_ROWS = 4_000
_FEW_COEFFICIENTS = 100
_ROUGH = Tolerance(step=1e-3, gain=1e-12)  # enough to rank peaks; the best are climbed again
_SAME_HEIGHT = 1e-6  # two climbs that end closer than this have found one peak
_UNIT = 0.1  # a chart's unit, in standard errors of the risk factor's variance; and at most this
_LEAST_START = 5  # units: the least variance to start from, apart from 0
_CLEARLY_SPREAD = 30  # units, or three standard errors: the Poisson is then no peak
_EXACT_FIT = 1e-4  # claims; far above what a climb leaves of a residual, and far below chance
_BESIDE = (1, 0.97, 0.9)  # shares at which to look beside a peak that has a share of 1

Shape = tuple[float, float, float]  # the share, the dispersion and the inflation


class Condensed(NamedTuple):
    """Units that have the same claims and nearly the same mean, taken together."""

    claims: Floats
    mean: Floats
    units: Floats

    def merged(self) -> Condensed:
        """Join the rows that share a bin, at the mean of their means."""
        bins = np.floor(np.log(self.mean) * np.sqrt(1 + self.claims) / _BIN)
        # Most units have no claims, and for those the bin is the key: counting beats sorting.
        claimed, keys = self.claims > 0, (bins - bins.min(initial=0)).astype(np.int64)
        first = int(keys.max(initial=0, where=~claimed)) + 1
        pairs = self.claims[claimed] + 1j * bins[claimed]  # a complex number sorts as a pair
        distinct, places = np.unique(pairs, return_inverse=True)
        keys[claimed] = first + places
        size = first + len(distinct)
        units, means = (np.bincount(keys, w, size) for w in (self.units, self.units * self.mean))
        used = units > 0
        claims = np.append(np.zeros(first), distinct.real)
        return Condensed(claims[used], means[used] / units[used], units[used].astype(float))


def condense(problem: Problem, coefficients: Floats) -> Condensed:
    """Tabulate the units at the means that some working coefficients give them."""
    task = partial(_condense_part, effects=problem.layout.effects(coefficients))
    columns = zip(*problem.packed.gather(task), strict=True)
    return Condensed(*map(np.concatenate, columns)).merged()


def _condense_part(part: Packed, effects: Floats) -> Condensed:
    claims, mean = part.by_unit(part.claims), part.by_unit(part.means(effects))
    own_weights = len(part.weights) and not len(part.ends)
    return Condensed(claims, mean, part.weights if own_weights else np.ones(len(mean))).merged()


def fits_every_unit(problem: Problem, coefficients: Floats, law: RowLaw) -> bool:
    """Tell whether there are coefficients enough for the units, and each has its own best mean."""
    if law.dispersion or (
        problem.survey.template.policy is None and problem.survey.n > problem.size
    ):
        return False
    table = condense(problem, coefficients)
    slopes = law.scores(table.claims, table.mean)[1]
    return bool(table.units.sum() <= problem.size and np.abs(slopes).max() < _EXACT_FIT)


def scaled(chart: Chart, table: Condensed) -> Chart:
    """Give a chart that is linear only over variances too small to be told from 0.

    At the Poisson, the estimate of the variance has the standard error sqrt(2 / sum of mean**2).
    """
    squares = table.units @ table.mean**2 / min(1.0, table.units.sum())
    return chart._replace(unit=_UNIT * min(1.0, math.sqrt(2 / squares)))


def is_large(problem: Problem) -> bool:
    """Tell whether the shapes are searched on the table, with the means held."""
    return problem.survey.rows > _FEW_ROWS or problem.size > _FEW_COEFFICIENTS


def find_peaks(objective: Objective, point: Floats, table: Condensed) -> list[Peak]:
    """Climb from many shapes, and give the distinct peaks, the highest first.

    `table` is condensed at `point`. A large problem is searched with its means held but for their
    level, so its peaks are rough, and their heights can only be compared with each other.
    """
    if not is_large(objective.problem):
        return _search(objective, point, table)
    slices, level = objective.slices, objective.problem.layout.intercept
    blocks = () if level is None else (Block(INTERCEPT, (INTERCEPT,)),)
    design = Design(len(table.claims), blocks, table.claims, table.mean, table.units)
    small = Objective(Problem(local_shards(design, 1)), objective.chart)
    peaks = []
    for peak in _search(small, small.point(np.zeros(len(blocks)), point[slices.law]), table):
        whole = objective.point(point[slices.mean], peak.point[small.slices.law])
        if level is not None:
            whole[level] += peak.point[0]
        peaks.append(peak._replace(point=whole))
    return peaks


def _search(objective: Objective, point: Floats, table: Condensed) -> list[Peak]:
    """Climb first with the share pinned, and then, if it is free, from beside those peaks too."""
    problem, chart, slices = objective.problem, objective.chart, objective.slices

    def start_at(shape: Shape) -> Floats:
        place = chart.place(*shape).clip(objective.lower, objective.upper)
        start = objective.point(point[slices.mean], place)
        if problem.layout.intercept is not None:  # keep the expected claims
            start[problem.layout.intercept] += place[INFLATION] - point[slices.law][INFLATION]
        return start

    plain, mixed = _starts(chart, table)
    peaks = _distinct_peaks(Objective(problem, chart, pinned=[SHARE]), map(start_at, plain))
    if SHARE not in chart.free:
        return peaks
    # A Poisson part near the lowest claim rate can raise a peak close beside a share of 1.
    beside = []
    for peak in peaks:
        for share in _BESIDE:
            beside.append(peak.point.copy())
            beside[-1][slices.law][SHARE] += math.log(share)
    return _distinct_peaks(objective, [*beside, *map(start_at, mixed)])


def _distinct_peaks(objective: Objective, starts: Iterable[Floats]) -> list[Peak]:
    peaks: list[Peak] = []
    for start in starts:
        peaks.append(climb(objective, start, _ROUGH, known=peaks))
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.merit):
        is_new = all(abs(peak.height - kept.height) > _SAME_HEIGHT for kept in distinct)
        if not distinct or (is_new and peak.converged):
            distinct.append(peak)
    return distinct


def _starts(chart: Chart, table: Condensed) -> tuple[list[Shape], list[Shape]]:
    """List shapes to start from: those with a share of 1, and those with less.

    They run from the moment estimate of the variance, sum((y - m)**2 - y) / sum(m**2), up to a
    dispersion at which the wildest unit would be unremarkable.
    """
    claims, mean, units = table
    # A ratio of sums: the mean of each unit's own ratio is ruined by the smallest means.
    moment = float(units @ ((claims - mean) ** 2 - claims) / (units @ mean**2))
    variance = max(moment, _LEAST_START * chart.unit)
    wild = claims > (chart.zeros == "truncated")  # any mean explains the least count that is seen
    widest = max(10 * variance, 3 * float((claims / mean).max(initial=0, where=wild)))
    plain = [variance, math.sqrt(variance * widest)] if SPREAD in chart.free else []
    if not (plain and chart.zeros == "observed" and moment > _CLEARLY_SPREAD * chart.unit):
        plain.append(0.0)
    # A few wild units can raise a peak at a tiny share, far along the ridge of equal variance.
    dispersions = np.geomspace(1.1 * variance, widest, 7)
    mixed = [(variance / dispersion, dispersion) for dispersion in dispersions]
    mixed += [(0.5, dispersion) for dispersion in dispersions[2::2]]
    inflations = (0.0, 0.5) if INFLATION in chart.free else (0.0,)
    return (
        [(1.0, dispersion, inflation) for dispersion in plain for inflation in inflations],
        [(share, dispersion, inflation) for share, dispersion in mixed for inflation in inflations],
    )
