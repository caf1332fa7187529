"""Fit a dispersion model, log k = z . g, starting from the maximum with one k for all rows.

Two limits are common. All k may fall to 0, which is the Poisson. Or only some rows' k may fall to
0, or rise to infinity. Newton's method then stops on a flat ridge, and the coefficients that move
along it are reported as being at a limit.

Few rows can also have a higher maximum far from a constant k, where k is huge for an outlier at one
end of a column and 0 for the rest. `or_steeper` looks for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.design import INTERCEPT
from .._base.validate import Floats
from .estimates import Overdispersion
from .linalg import factorise
from .multistart import CLEARLY_OVERDISPERSED, FLAT, LEAST_START, is_large
from .newton import NewtonResult, Tolerance, maximise, rounding_error
from .objective import Objective, Problem
from .parameters import DISPERSION, LAW_PARTS, SHARE, DispersionModel

_UNIT = 1e-12  # the coordinates are logarithmic down to this k, so that ridges to 0 are straight
_LARGEST_START = 1e3  # a k beyond which a truncated likelihood is too flat to start from
_OTHER_SHARE = 0.5  # to start from as well, if the share is free and has stayed at 1
_SIDE_STEP = 3.0  # each way in a coordinate, if the rows as a whole show no overdispersion
_MOST_SIDE_STEPS = 6  # coordinates
_ROUGH = Tolerance(step=0.02, gain=1e-9)  # on a sample of the rows, whose own error is larger
_FLAT_IN_SAMPLE = 1e-2  # as FLAT, for a standard error of 10: a rough run stops sooner on a ridge
_INVOLVED = 1e-3  # a coefficient moves along a ridge if this fraction of its derivative does
SAME_VALUE = 5e-6  # of the log-likelihood; a run along a ridge may stop this far short
_FEW_ROWS = 500  # with more, one outlier seldom outweighs the dispersion of the rest
_STEEP_SLOPES = np.geomspace(4, 80, 24)  # of each start: the change of log k out to the last row
_STEEP_BOUND, _STEEP_UNIT = 100.0, 1e-60  # in place of LOG_K_BOUND and _UNIT, for those starts
_STEEP = Tolerance(step=1e-3, gain=1e-8, iterations=60)


def applies_to(objective: Objective) -> bool:
    """Return whether the rows have columns for log k, and the family a k for them to act on."""
    parametrisation = objective.parametrisation
    if objective.problem.summary.template.overdispersion is None:
        return False
    is_fixed_above_zero = parametrisation.law(parametrisation.coordinates()).dispersion > 0
    is_free = DISPERSION in parametrisation.free
    return DISPERSION in parametrisation.parts and (is_free or is_fixed_above_zero)


def with_dispersion_model(objective: Objective) -> Objective:
    """Return the objective in which each row has its own dispersion."""
    problem, parametrisation = objective.problem, objective.parametrisation
    template, fixed = problem.summary.template.overdispersion, problem.constraints.overdispersion
    assert template is not None
    model = DispersionModel.of(template, problem.packed, fixed, DISPERSION in parametrisation.free)
    return Objective(problem, parametrisation._replace(unit=_UNIT, dispersion_model=model))


def fit_dispersion_model(
    constant: Objective, points: Sequence[Floats], sample: Problem | None
) -> tuple[Objective, NewtonResult]:
    """Return the objective with the dispersion model, and its highest maximum.

    `points` are rough maxima of the objective with a `constant` k. A `sample` of the rows, if there
    is one, brings the starts nearer first.
    """
    objective, results = with_dispersion_model(constant), list[NewtonResult]()
    starts = [start for point in points for start in _starts(constant, point, objective)]
    if sample:
        starts = _improved_starts(Objective(sample, objective.parametrisation), starts)
    for start in starts:
        results.append(maximise(objective, start, known=results))
    best = max(results, key=lambda result: (result.converged, result.merit))
    if DISPERSION not in objective.free or DISPERSION not in _flat_coordinates(objective, best):
        return objective, best
    # k = 0 for all rows is at the far end of a ridge, and so must be tried for itself.
    point = best.point.copy()
    point[objective.slices.shape] = point[objective.slices.dispersion_model] = 0
    pinned = [SHARE, DISPERSION, *objective.parametrisation.log_k_parts]
    poisson = maximise(Objective(objective.problem, objective.parametrisation, pinned), point)
    is_as_high = poisson.value > best.value - 10 * rounding_error(best.value)
    return objective, poisson if is_as_high else best


def _starts(constant: Objective, point: Floats, objective: Objective) -> Iterator[Floats]:
    """Yield starting points for `objective`, from a point of the objective with a constant k."""
    law, unit = constant.law(point), constant.parametrisation.unit
    parametrisation, intercept = objective.parametrisation, constant.problem.layout.intercept
    coefficients, is_free = point[constant.slices.mean].copy(), DISPERSION in parametrisation.free
    k = max(law.share * law.dispersion, LEAST_START * unit)
    if law.zeros == "truncated" and is_free and intercept is not None:
        coefficients[intercept] += math.log(max(k / _LARGEST_START, 1))  # keep k * mean
        k = min(k, _LARGEST_START)
    share_stayed = SHARE in parametrisation.free and law.share == 1
    for share in [law.share, _OTHER_SHARE] if share_stayed else [law.share]:
        coordinates = parametrisation.coordinates(share, k / share, law.inflation)
        yield (start := objective.point(coefficients, coordinates))
    if is_free and k < CLEARLY_OVERDISPERSED * unit:  # some of the rows may still be overdispersed
        for step in np.eye(len(start))[objective.slices.dispersion_model][:_MOST_SIDE_STEPS]:
            yield from (start + _SIDE_STEP * step, start - _SIDE_STEP * step)


def _improved_starts(sample: Objective, starts: Sequence[Floats]) -> list[Floats]:
    """Return the starts moved to a sample's maxima; not to its limits, which the whole may lack."""
    maxima, moved = list[NewtonResult](), list[Floats]()
    for start in starts:
        found = maximise(sample, start, _ROUGH, known=maxima)
        if not found.converged or _flat_coordinates(sample, found, _FLAT_IN_SAMPLE):
            moved.append(start)
        elif all(found is not other for other in maxima):
            maxima.append(found)
            moved.append(found.point)
    return moved


def or_steeper(
    objective: Objective, best: NewtonResult, poisson: Floats
) -> tuple[NewtonResult, float]:
    """Return `best` or a higher maximum with a steep log k, and the highest value that was seen.

    The search has far wider bounds than `objective`, so that value may lie out of its reach.
    `poisson` has the working coefficients of the Poisson's fit.
    """
    slices, parametrisation, problem = (
        objective.slices,
        objective.parametrisation,
        objective.problem,
    )
    is_small = problem.summary.rows <= _FEW_ROWS and not is_large(problem)
    if not (parametrisation.dispersion_model.size and is_small) or problem.prior:
        return best, -math.inf
    wide = Objective(problem, parametrisation._replace(unit=_STEEP_UNIT))
    wide.lower[LAW_PARTS:], wide.upper[LAW_PARTS:] = -_STEEP_BOUND, _STEEP_BOUND
    wide.upper[DISPERSION] += math.log(_UNIT / _STEEP_UNIT)
    rng, results = np.random.default_rng(0), list[NewtonResult]()
    for number, slope in enumerate(_STEEP_SLOPES):
        direction = rng.normal(size=parametrisation.dispersion_model.size)
        direction *= (-1) ** number * np.sign(direction[0]) / np.linalg.norm(direction)
        threshold = rng.uniform(-0.5, 1)  # the place along the direction at which k passes 1
        shape = rng.uniform(0.2, 1), math.exp(-slope * threshold), rng.uniform(0, 0.5)
        coefficients = best.point[slices.mean] if number % 4 < 2 else poisson
        start = wide.point(coefficients, wide.parametrisation.coordinates(*shape))
        start[slices.dispersion_model] = slope * direction
        results.append(maximise(wide, start, _STEEP))
    higher = [found for found in results if found.value > best.value + SAME_VALUE]
    higher.sort(key=lambda found: -found.value)
    for found in higher:
        law = wide.law(found.point)
        coordinates = parametrisation.coordinates(law.share, law.dispersion, law.inflation)
        coordinates[LAW_PARTS:] = found.point[slices.dispersion_model]
        inside = coordinates.clip(objective.lower, objective.upper)
        steep = maximise(objective, objective.point(found.point[slices.mean], inside))
        if steep.converged and steep.value > found.value - SAME_VALUE:
            return steep, higher[0].value
    return best, higher[0].value if higher else -math.inf


def _flat_directions(objective: Objective, maximum: NewtonResult, flat: float = FLAT) -> Floats:
    """Return, as columns, the directions of log k that the data do not determine.

    They are the eigenvectors of the profile information with eigenvalues below `flat`, and the
    coordinates that lie on a bound.
    """
    mean, law, here = objective.slices.mean, objective.slices.law, maximum.derivatives
    parts = [part for part in objective.free if part == DISPERSION or part >= LAW_PARTS]
    border = here.border[:, parts]
    response = factorise(here.information).solve(border[mean])
    curvatures, axes = np.linalg.eigh(border[law][parts] - border[mean].T @ response)
    summary, coordinates = objective.problem.summary, maximum.point[law]
    is_flat = curvatures < flat * min(1.0, summary.n / summary.rows)
    on_bound = ((coordinates <= objective.lower) | (coordinates >= objective.upper))[parts]
    return np.eye(len(coordinates))[:, parts] @ np.hstack([axes[:, is_flat], np.diag(on_bound)])


def _flat_coordinates(objective: Objective, maximum: NewtonResult, flat: float = FLAT) -> list[int]:
    """Return the places of the coordinates that move along some flat direction."""
    moves = np.abs(_flat_directions(objective, maximum, flat)).max(axis=1, initial=0)
    return np.flatnonzero(moves > _INVOLVED).tolist()


def overdispersion_at(objective: Objective, maximum: NewtonResult) -> Overdispersion | None:
    """Return the dispersion model's coefficients at a maximum, or None without such a model."""
    model, law = objective.parametrisation.dispersion_model, objective.law(maximum.point)
    template = objective.problem.summary.template.overdispersion
    if template is None or DISPERSION not in law.parts:
        return None
    if not len(model.centre):  # the dispersion is fixed at 0
        names = template.names[1:]
        return Overdispersion(names, np.zeros(len(names)), 0.0, names, ())
    slopes = model.slopes(maximum.point[objective.slices.dispersion_model])
    jacobian = objective.parametrisation.log_k_jacobian(law)
    moves = np.abs(jacobian @ _flat_directions(objective, maximum)).max(axis=1, initial=0)
    at_limit = moves > _INVOLVED * np.abs(jacobian).max(axis=1)
    if not law.dispersion:
        at_limit = jacobian.any(axis=1)
    limits = tuple(np.array([INTERCEPT, *model.names], object)[at_limit])
    shift = -float(model.centre @ slopes)
    return Overdispersion(model.names, slopes[: len(model.names)], shift, model.dropped, limits)
