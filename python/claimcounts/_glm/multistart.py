"""Starting values from which to look for several local maxima."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Block, Design
from .._base.validate import Floats
from .linalg import Cholesky, factorise
from .model_matrix import PackedRows, local_shards
from .newton import NewtonResult, Tolerance, maximise, rounding_error
from .objective import Objective, Problem
from .parameters import DISPERSION, INFLATION, SHARE, Parametrisation, RowLaw

# The search for a law's peaks, from many shapes.
#
# The likelihood can have several peaks in the shape, and each needs a climb of its own. With the
# means held, it depends on a unit only through its claims and its mean. So a large problem
# condenses to a small table, on which the climbs cost next to nothing.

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


def _condense_part(part: PackedRows, effects: Floats) -> Condensed:
    claims, mean = part.by_unit(part.claims), part.by_unit(part.means(effects))
    own_weights = len(part.weights) and not len(part.ends)
    return Condensed(claims, mean, part.weights if own_weights else np.ones(len(mean))).merged()


def fits_every_unit(problem: Problem, coefficients: Floats, law: RowLaw) -> bool:
    """Tell whether there are coefficients enough for the units, and each has its own best mean."""
    if law.dispersion or (
        problem.summary.template.policy is None and problem.summary.n > problem.size
    ):
        return False
    table = condense(problem, coefficients)
    slopes = law.scores(table.claims, table.mean)[1]
    return bool(table.units.sum() <= problem.size and np.abs(slopes).max() < _EXACT_FIT)


def scaled(parametrisation: Parametrisation, table: Condensed) -> Parametrisation:
    """Give a chart that is linear only over variances too small to be told from 0.

    At the Poisson, the estimate of the variance has the standard error sqrt(2 / sum of mean**2).
    """
    squares = table.units @ table.mean**2 / min(1.0, table.units.sum())
    return parametrisation._replace(unit=_UNIT * min(1.0, math.sqrt(2 / squares)))


def is_large(problem: Problem) -> bool:
    """Tell whether the shapes are searched on the table, with the means held."""
    return problem.summary.rows > _FEW_ROWS or problem.size > _FEW_COEFFICIENTS


def find_peaks(objective: Objective, point: Floats, table: Condensed) -> list[NewtonResult]:
    """Climb from many shapes, and give the distinct peaks, the highest first.

    `table` is condensed at `point`. A large problem is searched with its means held but for their
    level, so its peaks are rough, and their heights can only be compared with each other.
    """
    if not is_large(objective.problem):
        return _search(objective, point, table)
    slices, level = objective.slices, objective.problem.layout.intercept
    blocks = () if level is None else (Block(INTERCEPT, (INTERCEPT,)),)
    design = Design(len(table.claims), blocks, table.claims, table.mean, table.units)
    small = Objective(Problem(local_shards(design, 1)), objective.parametrisation)
    peaks = []
    for peak in _search(small, small.point(np.zeros(len(blocks)), point[slices.law]), table):
        whole = objective.point(point[slices.mean], peak.point[small.slices.law])
        if level is not None:
            whole[level] += peak.point[0]
        peaks.append(peak._replace(point=whole))
    return peaks


def _search(objective: Objective, point: Floats, table: Condensed) -> list[NewtonResult]:
    """Climb first with the share pinned, and then, if it is free, from beside those peaks too."""
    problem, parametrisation, slices = (
        objective.problem,
        objective.parametrisation,
        objective.slices,
    )

    def start_at(shape: Shape) -> Floats:
        place = parametrisation.coordinates(*shape).clip(objective.lower, objective.upper)
        start = objective.point(point[slices.mean], place)
        if problem.layout.intercept is not None:  # keep the expected claims
            start[problem.layout.intercept] += place[INFLATION] - point[slices.law][INFLATION]
        return start

    plain, mixed = _starts(parametrisation, table)
    peaks = _distinct_peaks(
        Objective(problem, parametrisation, pinned=[SHARE]), map(start_at, plain)
    )
    if SHARE not in parametrisation.free:
        return peaks
    # A Poisson part near the lowest claim rate can raise a peak close beside a share of 1.
    beside = []
    for peak in peaks:
        for share in _BESIDE:
            beside.append(peak.point.copy())
            beside[-1][slices.law][SHARE] += math.log(share)
    return _distinct_peaks(objective, [*beside, *map(start_at, mixed)])


def _distinct_peaks(objective: Objective, starts: Iterable[Floats]) -> list[NewtonResult]:
    peaks: list[NewtonResult] = []
    for start in starts:
        peaks.append(maximise(objective, start, _ROUGH, known=peaks))
    distinct: list[NewtonResult] = []
    for peak in sorted(peaks, key=lambda peak: -peak.merit):
        is_new = all(abs(peak.value - kept.value) > _SAME_HEIGHT for kept in distinct)
        if not distinct or (is_new and peak.converged):
            distinct.append(peak)
    return distinct


def _starts(parametrisation: Parametrisation, table: Condensed) -> tuple[list[Shape], list[Shape]]:
    """List shapes to start from: those with a share of 1, and those with less.

    They run from the moment estimate of the variance, sum((y - m)**2 - y) / sum(m**2), up to a
    dispersion at which the wildest unit would be unremarkable.
    """
    claims, mean, units = table
    # A ratio of sums: the mean of each unit's own ratio is ruined by the smallest means.
    moment = float(units @ ((claims - mean) ** 2 - claims) / (units @ mean**2))
    variance = max(moment, _LEAST_START * parametrisation.unit)
    wild = claims > (
        parametrisation.zeros == "truncated"
    )  # any mean explains the least count that is seen
    widest = max(10 * variance, 3 * float((claims / mean).max(initial=0, where=wild)))
    plain = [variance, math.sqrt(variance * widest)] if DISPERSION in parametrisation.free else []
    if not (
        plain
        and parametrisation.zeros == "observed"
        and moment > _CLEARLY_SPREAD * parametrisation.unit
    ):
        plain.append(0.0)
    # A few wild units can raise a peak at a tiny share, far along the ridge of equal variance.
    dispersions = np.geomspace(1.1 * variance, widest, 7)
    mixed = [(variance / dispersion, dispersion) for dispersion in dispersions]
    mixed += [(0.5, dispersion) for dispersion in dispersions[2::2]]
    inflations = (0.0, 0.5) if INFLATION in parametrisation.free else (0.0,)
    return (
        [(1.0, dispersion, inflation) for dispersion in plain for inflation in inflations],
        [(share, dispersion, inflation) for share, dispersion in mixed for inflation in inflations],
    )


# Peaks that lie apart in the coefficients, and ridges that lead to infinite ones.
#
# At a given shape, the likelihood of most laws is concave in the coefficients. These are not:
#
# - With inflated zeros, a level's zeros may come from a low rate, or from the inflation at any
# rate. - In a Delaporte, either part of the risk factor may explain a level's claims. - With
# truncated zeros and a free spread, a heavy tail can explain any count at any mean.

_ROUGH_RIVALS = Tolerance(step=1e-3, gain=1e-12)
_AIMED = Tolerance(step=0.05, gain=1e-9)  # enough to see which peak a climb is bound for
_MOSTLY_IDLE = 0.99  # an inflation at which the zeros hardly pull on the means
_FEW_ROWS_RIVALS, _FEW_COEFFICIENTS_RIVALS = (
    250,
    12,
)  # up to these, scattered starts take a tenth of a second
_SCATTER = np.geomspace(1, 16, 16)  # each start's standard deviation, in working coefficients
_APART = 0.3  # two peaks that differ by this much in a coefficient explain its rows differently
_MOST_SWAPS = 50  # each takes a pass over the rows
_FLAT = 1e-5  # a curvature, at a mean weight of 1, that gives a log rate an error of 300
_RAN = 1.0  # a log rate that has moved this far along flat directions is on its way to infinity


class Summit(NamedTuple):
    """The highest peak at finite coefficients, and a ridge that rises higher, if there are any."""

    peak: NewtonResult | None
    ridge: NewtonResult | None
    running: list[str]  # the coefficients that grow along the ridge


def can_have_rivals(objective: Objective) -> bool:
    """Tell whether the objective may fail to be concave in the coefficients."""
    law = objective.parametrisation.law(objective.parametrisation.coordinates())
    is_heavy = law.zeros == "truncated" and DISPERSION in law.parts
    return is_heavy or SHARE in law.parts or INFLATION in law.parts


def rival_peaks(objective: Objective, best: NewtonResult, origin: Floats) -> list[NewtonResult]:
    """Climb from other coefficients. `origin` are those of the Poisson."""
    # If the best so far is no answer, a lower peak may be one, and no climb is given up.
    peaks, is_answer = [best], _is_peak(best) and not _running(objective, best, origin)
    for start in _starts_rivals(objective, best, origin):
        found = maximise(objective, start, _ROUGH_RIVALS, known=peaks if is_answer else ())
        if all(abs(found.value - peak.value) > rounding_error(peak.value) for peak in peaks):
            peaks.append(found)
    if len(peaks) > 1:
        first, second = sorted(peaks, key=lambda peak: -peak.value)[:2]
        peaks.append(_crossed(objective, first, second))
    floor = best.value if is_answer else -np.inf
    return [maximise(objective, peak.point) for peak in peaks[1:] if peak.value > floor]


def _starts_rivals(objective: Objective, best: NewtonResult, origin: Floats) -> Iterator[Floats]:
    problem, parametrisation = objective.problem, objective.parametrisation
    if problem.size < 2:  # the search of the shapes has tried the level too
        return
    if INFLATION in objective.free:
        yield from _start_from_claims(objective, best, origin)
    is_tiny = problem.summary.rows <= _FEW_ROWS_RIVALS and problem.size <= _FEW_COEFFICIENTS_RIVALS
    if is_tiny or (best.converged and not _is_peak(best)):
        rng = np.random.default_rng(0)
        for scale in _SCATTER:
            shape = rng.uniform(0.5, 1), np.exp(scale * rng.normal(0.5, 0.5)), rng.uniform(0, 0.9)
            place = parametrisation.coordinates(*shape).clip(objective.lower, objective.upper)
            yield objective.point(origin + scale * rng.normal(size=problem.size), place)


def _start_from_claims(
    objective: Objective, best: NewtonResult, origin: Floats
) -> Iterator[Floats]:
    """Start from the means that the rows with claims have on their own, if that leads elsewhere."""
    problem, parametrisation, law = (
        objective.problem,
        objective.parametrisation,
        objective.law(best.point),
    )
    sample = problem.subsampled() if problem.summary.template.policy is None else None
    start = objective.point(
        origin, parametrisation.coordinates(law.share, law.dispersion, _MOSTLY_IDLE)
    )
    start = maximise(
        Objective(sample or problem, parametrisation, objective.free), start, _AIMED
    ).point
    start[objective.slices.zeros] = parametrisation.coordinates(inflation=max(law.inflation, 0.5))[
        INFLATION
    ]
    if sample:  # nearly always both climbs end on one peak, which a sample shows far sooner
        rough = Objective(sample, parametrisation)
        known = maximise(rough, best.point, _AIMED)
        found = maximise(rough, start, _AIMED, known=[known])
        start = found.point
        if np.abs(start - known.point)[objective.slices.mean].max() < _APART:
            return
    yield start


def _is_peak(peak: NewtonResult) -> bool:
    """Tell whether a climb ended at a maximum. Symmetric rows can leave it on a saddle."""
    try:
        Cholesky(peak.derivatives.information)
    except np.linalg.LinAlgError:
        return False
    return peak.converged


def _crossed(objective: Objective, first: NewtonResult, second: NewtonResult) -> NewtonResult:
    """Let each coefficient choose between two peaks, as thin levels do so almost independently."""
    point, height = first.point, first.value
    gaps = np.abs(first.point - second.point)[objective.slices.mean]
    for place in np.argsort(-gaps)[: min(_MOST_SWAPS, int((gaps > _APART).sum()))]:
        trial = point.copy()
        trial[place] = second.point[place]
        if (value := objective.at(trial).value) > height:
            point, height = trial, value
    return first if point is first.point else maximise(objective, point, _ROUGH_RIVALS)


def summit(objective: Objective, peaks: list[NewtonResult], origin: Floats) -> Summit:
    """Tell the peaks from the ends of climbs that only stalled on a ridge."""
    ridge, running = None, list[str]()
    for peak in sorted(peaks, key=lambda peak: -peak.merit):
        names = _running(objective, peak, origin)
        if _is_peak(peak) and not names:
            is_lower = ridge and ridge.value > peak.value + rounding_error(peak.value)
            return Summit(peak, ridge if is_lower else None, running)
        if ridge is None:
            ridge, running = peak, names
    return Summit(None, ridge, running)


def _running(objective: Objective, peak: NewtonResult, origin: Floats) -> list[str]:
    """Name the coefficients that have run far from their origin, in directions with no curvature.

    With the information I, e (I + e)^-1 keeps a vector's part along the eigenvalues far below e.
    """
    problem, mean, here = objective.problem, objective.slices.mean, peak.derivatives
    if not np.isfinite(here.value):
        return []
    least = _FLAT * min(1.0, problem.summary.n / problem.summary.rows)
    parts = _inner_parts(objective, peak.point)
    factor = factorise(here.information.plus(np.full(problem.size, least)))
    border = here.border[mean][:, parts]
    response = factor.solve(border)
    corner = here.border[objective.slices.law][np.ix_(parts, parts)] - border.T @ response
    curvatures, axes = np.linalg.eigh(corner)
    inverse = axes / (np.abs(curvatures) + least) @ axes.T

    move, shape = peak.point[mean] - origin, peak.point[objective.slices.law][parts]
    for _ in range(3):  # each round shrinks the other directions again
        shape = least * inverse @ (shape - response.T @ move)
        move = least * factor.solve(move[:, None])[:, 0] - response @ shape
    if np.abs(move).max(initial=0) < _FLAT:
        return []
    task = partial(_largest_drift, effects=problem.layout.effects(move))
    if max(problem.packed.gather(task)) < _RAN:
        return []
    sizes = np.abs(problem.layout.public(np.where(np.abs(move) > _RAN / 100, move, 0)))
    scales = problem.layout.public(np.ones(problem.size), absolute=True)
    names = zip(problem.layout.names, sizes / scales, strict=True)
    return [name for name, size in names if size > _RAN / 100]


def _inner_parts(objective: Objective, point: Floats) -> list[int]:
    """List the law's free coordinates, but for those at a boundary that has a name."""
    place, vanishes = point[objective.slices.law], objective.law(point).vanishes
    return [p for p in objective.movable(point) if place[p] and not (p == DISPERSION and vanishes)]


def _largest_drift(part: PackedRows, effects: Floats) -> float:
    return float(np.abs(np.log(part.means(effects) / part.exposure)).max(initial=0))
