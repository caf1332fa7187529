"""Multistart: Newton's method from many starting points, as the likelihood can have several maxima.

*In the shape.* With the means fixed, the likelihood depends on a unit only through its claims and
its mean. So a large problem condenses to a small table, on which `shape_maxima` is cheap.

*In the coefficients.* At a given shape, most likelihoods are concave in the coefficients. These are
not, and for them `other_maxima` starts from other coefficients:

- With inflated zeros, a level's zeros may come from a low rate, or from the inflation at any rate.
- In a Delaporte, either part of the mixing distribution may explain a level's claims.
- With truncated zeros and a free dispersion, a heavy tail can explain any count at any mean.

They can also rise along a ridge to infinite coefficients, which `best_finite_maximum` detects.
"""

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
from .parameters import DISPERSION, INFLATION, MEAN_SCORE, SHARE, Parametrisation, RowLaw

# These two are values of k, in the `unit` of a scaled parametrisation.
LEAST_START = 5  # the least to start from, apart from 0
CLEARLY_OVERDISPERSED = 30  # three standard errors: the Poisson is then no maximum
FLAT = 1e-5  # a curvature, at a mean weight of 1, that gives a standard error of 300
_UNIT = 0.1  # that unit, in standard errors of k; and it is never larger than this
_BIN = 0.2  # in the log mean of a unit with no claims; narrower as its likelihood sharpens
_FEW_ROWS, _FEW_COEFFICIENTS = 4_000, 100  # up to these, the table would save little time
_TINY_ROWS, _TINY_COEFFICIENTS = 250, 12  # up to these, random starts take a tenth of a second
_ROUGH = Tolerance(step=1e-3, gain=1e-12)  # enough to rank maxima; the best are then refined
_VERY_ROUGH = Tolerance(step=0.05, gain=1e-9)  # enough to see which maximum a run is bound for
_SAME_VALUE = 1e-6  # two runs whose values end closer than this have found one maximum
_DISTINCT = 1e-3  # and two that end further apart have found two, even if they crept along a ridge
_EXACT_FIT = 1e-4  # claims; far above the residual that the solver leaves, and far below chance
_NEARBY_SHARES = (1, 0.97, 0.9)  # to start from, beside a maximum that has a share of 1
_HIGH_INFLATION = 0.99  # at this inflation the zeros hardly pull on the means
_RANDOM_SCALES = np.geomspace(1, 16, 16)  # each start's standard deviation, in working coefficients
# Where those starts end on several maxima, a higher one may draw only one start in fifteen. It has
# a heavy tail, which excuses the rows that its coefficients fit badly.
_HEAVY_SCALES = np.geomspace(3, 30, 60)
_HEAVY_ROWS = 100  # those starts take up to a second, and have been needed only with under 40 rows
_LOG_VANISHED = 40  # the log of a dispersion at which a truncated fit has reached its limit
_APART = 0.3  # two maxima that differ by this much in a coefficient explain its rows differently
_MOST_SWAPS = 50  # each takes a pass over the rows
_DIVERGED = 1.0  # a log rate that has moved this far along flat directions is bound for infinity

_Shape = tuple[float, float, float]  # the share, the dispersion and the inflation


class Condensed(NamedTuple):
    """A table with a row for all the `units` that have the same claims and nearly the same mean."""

    claims: Floats
    mean: Floats
    units: Floats

    def merged(self) -> Condensed:
        """Return the table with the rows of each bin joined, at the mean of their means."""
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
    """Return the table of the units, at the means that these working coefficients give them."""
    task = partial(_condense_shard, effects=problem.layout.effects(coefficients))
    columns = zip(*problem.packed.gather(task), strict=True)
    return Condensed(*map(np.concatenate, columns)).merged()


def _condense_shard(shard: PackedRows, effects: Floats) -> Condensed:
    claims, mean = shard.by_unit(shard.claims), shard.by_unit(shard.means(effects))
    has_weights = len(shard.weights) and not len(shard.ends)
    return Condensed(claims, mean, shard.weights if has_weights else np.ones(len(mean))).merged()


def is_saturated(problem: Problem, coefficients: Floats, law: RowLaw) -> bool:
    """Return whether there is a coefficient for each unit, and each unit has its own best mean."""
    units_are_rows = problem.summary.template.policy is None
    if law.dispersion or (units_are_rows and problem.summary.n > problem.size):
        return False
    table = condense(problem, coefficients)
    scores = law.scores(table.claims, table.mean)[MEAN_SCORE]
    return bool(table.units.sum() <= problem.size and np.abs(scores).max() < _EXACT_FIT)


def scaled(parametrisation: Parametrisation, table: Condensed) -> Parametrisation:
    """Set the parametrisation's `unit`, so that it is linear in k only where k is nearly 0.

    At the Poisson, the estimate of k has the standard error sqrt(2 / sum of mean**2).
    """
    squares = table.units @ table.mean**2 / min(1.0, table.units.sum())
    return parametrisation._replace(unit=_UNIT * min(1.0, math.sqrt(2 / squares)))


def is_large(problem: Problem) -> bool:
    """Return whether `shape_maxima` searches the condensed table instead of the rows."""
    return problem.summary.rows > _FEW_ROWS or problem.size > _FEW_COEFFICIENTS


def _is_tiny(problem: Problem, most_rows: int = _TINY_ROWS) -> bool:
    """Return whether a problem is so small that dozens of random starts are quick."""
    return problem.summary.rows <= most_rows and problem.size <= _TINY_COEFFICIENTS


def shape_maxima(objective: Objective, point: Floats, table: Condensed) -> list[NewtonResult]:
    """Return the distinct local maxima that many starting shapes lead to, the highest first.

    `table` is condensed at `point`. In a large problem only the intercept moves beside the shape,
    so the maxima are rough, and their values can only be compared with each other.
    """
    if not is_large(objective.problem):
        return _search_shapes(objective, point, table)
    slices, intercept = objective.slices, objective.problem.layout.intercept
    blocks = () if intercept is None else (Block(INTERCEPT, (INTERCEPT,)),)
    design = Design(len(table.claims), blocks, table.claims, table.mean, table.units)
    small = Objective(Problem(local_shards(design, 1)), objective.parametrisation)
    start, maxima = small.point(np.zeros(len(blocks)), point[slices.law]), []
    for found in _search_shapes(small, start, table):
        whole = objective.point(point[slices.mean], found.point[small.slices.law])
        if intercept is not None:
            whole[intercept] += found.point[0]
        maxima.append(found._replace(point=whole))
    return maxima


def _search_shapes(objective: Objective, point: Floats, table: Condensed) -> list[NewtonResult]:
    """Return the distinct maxima. The share is first pinned, and then set free if it may be."""
    problem, slices = objective.problem, objective.slices
    parametrisation, intercept = objective.parametrisation, problem.layout.intercept

    def start_at(shape: _Shape) -> Floats:
        coordinates = parametrisation.coordinates(*shape).clip(objective.lower, objective.upper)
        start = objective.point(point[slices.mean], coordinates)
        if intercept is not None:  # keep the expected claims
            start[intercept] += coordinates[INFLATION] - point[slices.law][INFLATION]
        return start

    full_share, lower_share = _shape_starts(parametrisation, table)
    pinned = Objective(problem, parametrisation, pinned=[SHARE])
    maxima = _distinct_maxima(pinned, map(start_at, full_share))
    if SHARE not in parametrisation.free:
        return maxima
    # A Poisson part near the lowest claim rate can raise a maximum close beside a share of 1.
    nearby = []
    for found in maxima:
        for share in _NEARBY_SHARES:
            nearby.append(found.point.copy())
            nearby[-1][slices.law][SHARE] += math.log(share)
    return _distinct_maxima(objective, [*nearby, *map(start_at, lower_share)])


def _distinct_maxima(objective: Objective, starts: Iterable[Floats]) -> list[NewtonResult]:
    """Return the best result from these starts, and then each other converged one, in order."""
    results: list[NewtonResult] = []
    for start in starts:
        results.append(maximise(objective, start, _ROUGH, known=results))
    distinct: list[NewtonResult] = []
    for result in sorted(results, key=lambda result: -result.merit):
        is_new = all(abs(result.value - kept.value) > _SAME_VALUE for kept in distinct)
        if not distinct or (is_new and result.converged):
            distinct.append(result)
    return distinct


def _shape_starts(
    parametrisation: Parametrisation, table: Condensed
) -> tuple[list[_Shape], list[_Shape]]:
    """Return the shapes to start from: those with a share of 1, and those with less.

    They run from the moment estimate of k, sum((y - m)**2 - y) / sum(m**2), up to a dispersion at
    which the most extreme unit would be unremarkable.
    """
    claims, mean, units = table.claims, table.mean, table.units
    free, zeros, unit = parametrisation.free, parametrisation.zeros, parametrisation.unit
    # A ratio of sums: the mean of each unit's own ratio is ruined by the smallest means.
    moment = float(units @ ((claims - mean) ** 2 - claims) / (units @ mean**2))
    k = max(moment, LEAST_START * unit)
    can_be_extreme = claims > (zeros == "truncated")  # any mean explains the least count seen
    largest = max(10 * k, 3 * float((claims / mean).max(initial=0, where=can_be_extreme)))
    plain = [k, math.sqrt(k * largest)] if DISPERSION in free else []
    if not (plain and zeros == "observed" and moment > CLEARLY_OVERDISPERSED * unit):
        plain.append(0.0)
    # A few extreme units can raise a maximum at a tiny share, far along the ridge of equal k.
    dispersions = np.geomspace(1.1 * k, largest, 7)
    mixed = [(k / dispersion, dispersion) for dispersion in dispersions]
    mixed += [(0.5, dispersion) for dispersion in dispersions[2::2]]
    inflations = (0.0, 0.5) if INFLATION in free else (0.0,)
    return (
        [(1.0, dispersion, inflation) for dispersion in plain for inflation in inflations],
        [(share, dispersion, inflation) for share, dispersion in mixed for inflation in inflations],
    )


def is_concave(parametrisation: Parametrisation) -> bool:
    """Return whether the likelihood is sure to be concave in the coefficients, at any one shape."""
    parts = parametrisation.parts
    is_heavy = parametrisation.zeros == "truncated" and DISPERSION in parts
    return not (is_heavy or SHARE in parts or INFLATION in parts)


def other_maxima(objective: Objective, best: NewtonResult, poisson: Floats) -> list[NewtonResult]:
    """Return the maxima, found from other coefficients, that may replace the `best` so far.

    `poisson` has the working coefficients of the Poisson's fit.
    """
    # If the best so far is no finite maximum, a lower one may be the answer: give up no run.
    results, is_finite = [best], _is_maximum(best) and not _diverging(objective, best, poisson)

    def search(starts: Iterable[Floats]) -> None:
        for start in starts:
            found = maximise(objective, start, _ROUGH, known=results if is_finite else ())
            if all(abs(found.value - each.value) > rounding_error(each.value) for each in results):
                results.append(found)

    search(_coefficient_starts(objective, best, poisson))
    has_several = any(abs(each.value - best.value) > _DISTINCT for each in results)
    if has_several and _is_tiny(objective.problem, _HEAVY_ROWS) and DISPERSION in objective.free:
        search(_heavy_starts(objective, poisson))
    if len(results) > 1:
        first, second = sorted(results, key=lambda result: -result.value)[:2]
        results.append(_crossover(objective, first, second))
    floor = best.value if is_finite else -np.inf
    return [maximise(objective, found.point) for found in results[1:] if found.value > floor]


def _coefficient_starts(
    objective: Objective, best: NewtonResult, poisson: Floats
) -> Iterator[Floats]:
    """Yield a start for inflated zeros; and random ones in a tiny problem or at a saddle."""
    problem, parametrisation = objective.problem, objective.parametrisation
    if problem.size < 2:  # the search of the shapes has moved the intercept too
        return
    if INFLATION in objective.free:
        yield from _inflated_start(objective, best, poisson)
    if _is_tiny(problem) or (best.converged and not _is_maximum(best)):
        rng = np.random.default_rng(0)
        for scale in _RANDOM_SCALES:
            shape = rng.uniform(0.5, 1), np.exp(scale * rng.normal(0.5, 0.5)), rng.uniform(0, 0.9)
            coordinates = parametrisation.coordinates(*shape).clip(objective.lower, objective.upper)
            yield objective.point(poisson + scale * rng.normal(size=problem.size), coordinates)


def _heavy_starts(objective: Objective, poisson: Floats) -> Iterator[Floats]:
    """Yield random coefficients with a large dispersion; if truncated, some at its limit."""
    rng, parametrisation = np.random.default_rng(1), objective.parametrisation
    intercept = objective.problem.layout.intercept
    for number, scale in enumerate(_HEAVY_SCALES):
        coefficients = poisson + scale * rng.normal(size=len(poisson))
        share, log_dispersion = -np.expm1(-rng.uniform(1, 4 + scale)), rng.uniform(2, 4 + 2 * scale)
        if parametrisation.zeros == "truncated" and intercept is not None and number % 10 == 0:
            share, log_dispersion = 1, _LOG_VANISHED
            coefficients[intercept] -= _LOG_VANISHED  # keep k * mean
        shape = parametrisation.coordinates(share, math.exp(log_dispersion), rng.uniform(0, 0.9))
        yield objective.point(coefficients, shape.clip(objective.lower, objective.upper))


def _inflated_start(objective: Objective, best: NewtonResult, poisson: Floats) -> Iterator[Floats]:
    """Yield a start at the means of the rows with claims alone, unless it leads to `best`."""
    problem, slices, law = objective.problem, objective.slices, objective.law(best.point)
    parametrisation = objective.parametrisation
    sample = problem.subsampled() if problem.summary.template.policy is None else None
    inflated = parametrisation.coordinates(law.share, law.dispersion, _HIGH_INFLATION)
    pinned = Objective(sample or problem, parametrisation, objective.free)
    start = maximise(pinned, objective.point(poisson, inflated), _VERY_ROUGH).point
    start[slices.zeros] = parametrisation.coordinates(inflation=max(law.inflation, 0.5))[INFLATION]
    if sample:  # nearly always both runs end on one maximum, which a sample shows far sooner
        rough = Objective(sample, parametrisation)
        known = maximise(rough, best.point, _VERY_ROUGH)
        start = maximise(rough, start, _VERY_ROUGH, known=[known]).point
        if np.abs(start - known.point)[slices.mean].max() < _APART:
            return
    yield start


def _is_maximum(result: NewtonResult) -> bool:
    """Return whether a run converged, and not to a saddle point, as symmetric rows can make it."""
    try:
        Cholesky(result.derivatives.information)
    except np.linalg.LinAlgError:
        return False
    return result.converged


def _crossover(objective: Objective, first: NewtonResult, second: NewtonResult) -> NewtonResult:
    """Return the maximum that is reached by giving `first` each better coefficient of `second`.

    This works because each sparse level chooses between two maxima almost independently.
    """
    point, value = first.point, first.value
    gaps = np.abs(first.point - second.point)[objective.slices.mean]
    for place in np.argsort(-gaps)[: min(_MOST_SWAPS, int((gaps > _APART).sum()))]:
        trial = point.copy()
        trial[place] = second.point[place]
        if (trial_value := objective.at(trial).value) > value:
            point, value = trial, trial_value
    return first if point is first.point else maximise(objective, point, _ROUGH)


class BestMaximum(NamedTuple):
    """The highest maximum at finite coefficients, and a run that went higher along a ridge."""

    maximum: NewtonResult | None
    ridge: NewtonResult | None
    diverging: list[str]  # the coefficients that grow along the ridge


def best_finite_maximum(
    objective: Objective, results: list[NewtonResult], poisson: Floats
) -> BestMaximum:
    """Return the best true maximum among the results, apart from runs that stalled on a ridge."""
    ridge, diverging = None, list[str]()
    for result in sorted(results, key=lambda result: -result.merit):
        names = _diverging(objective, result, poisson)
        if _is_maximum(result) and not names:
            is_lower = ridge and ridge.value > result.value + rounding_error(result.value)
            return BestMaximum(result, ridge if is_lower else None, diverging)
        if ridge is None:
            ridge, diverging = result, names
    return BestMaximum(None, ridge, diverging)


def _diverging(objective: Objective, result: NewtonResult, poisson: Floats) -> list[str]:
    """Return the coefficients that have moved far from the Poisson's, in flat directions.

    With the information I, e (I + e)^-1 keeps a vector's part along the eigenvalues far below e.
    """
    problem, slices, here = objective.problem, objective.slices, result.derivatives
    if not np.isfinite(here.value):
        return []
    e = FLAT * min(1.0, problem.summary.n / problem.summary.rows)
    parts = _inner_parts(objective, result.point)
    factor = factorise(here.information.plus(np.full(problem.size, e)))
    border = here.border[slices.mean][:, parts]
    response = factor.solve(border)
    schur = here.border[slices.law][np.ix_(parts, parts)] - border.T @ response
    curvatures, axes = np.linalg.eigh(schur)
    inverse = axes / (np.abs(curvatures) + e) @ axes.T

    move, shape = result.point[slices.mean] - poisson, result.point[slices.law][parts]
    for _ in range(3):  # each round shrinks the other directions again
        shape = e * inverse @ (shape - response.T @ move)
        move = e * factor.solve(move[:, None])[:, 0] - response @ shape
    if np.abs(move).max(initial=0) < FLAT:
        return []
    task = partial(_largest_log_rate, effects=problem.layout.effects(move))
    if max(problem.packed.gather(task)) < _DIVERGED:
        return []
    sizes = np.abs(problem.layout.public(np.where(np.abs(move) > _DIVERGED / 100, move, 0)))
    scales = problem.layout.public(np.ones(problem.size), absolute=True)
    names = zip(problem.layout.names, sizes / scales, strict=True)
    return [name for name, size in names if size > _DIVERGED / 100]


def _inner_parts(objective: Objective, point: Floats) -> list[int]:
    """Return the places of the distribution's free coordinates that are not at a boundary."""
    at, vanishes = point[objective.slices.law], objective.law(point).vanishes
    return [p for p in objective.movable(point) if at[p] and not (p == DISPERSION and vanishes)]


def _largest_log_rate(shard: PackedRows, effects: Floats) -> float:
    return float(np.abs(np.log(shard.means(effects) / shard.exposure)).max(initial=0))
