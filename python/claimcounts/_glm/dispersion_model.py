"""From the peak with one k for all rows, climb on to the peak with each row's own.

Two limits are common. All k may fall to 0, which is the Poisson. Or only some rows' k may fall to
0, or rise without end. The climb then stops on a level ridge, and the coefficients that move along
it are named as being at a limit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.design import INTERCEPT
from .._base.validate import Floats
from .._base.words import WarningNote, listed
from .estimates import Overdispersion
from .linalg import factorise
from .newton import NewtonResult, Tolerance, maximise, rounding_error
from .objective import Objective, Problem
from .parameters import DISPERSION, LAW_PARTS, SHARE, DispersionModel

# The chart is logarithmic down to this variance, so that ridges towards k = 0 are straight.
_UNIT = 1e-12
# Variances, in the plain chart's units, which are a tenth of a standard error.
_LEAST_START, _CLEARLY_SPREAD = 5, 30
_MOST_START = 1e3  # a dispersion; beyond it a truncated likelihood is too level to climb on
_OTHER_SHARE = 0.5  # to start from as well, if the share is free and has stayed at 1
_SIDEWAYS = 3.0  # in each coordinate, where the rows show no spread as a whole
_MOST_SIDEWAYS = 6  # coordinates
_ROUGH = Tolerance(step=0.02, gain=1e-9)  # on a sample of the rows, whose own error is larger
_LEVEL = 1e-5  # a curvature, at a mean weight of 1, that gives log k an error of 300
_OPEN_IN_SAMPLE = 1e-2  # the same for an error of 10, as a rough climb stops sooner on a ridge
_INVOLVED = 1e-3  # a coefficient moves along a ridge if this share of its derivative does


def is_widened(objective: Objective) -> bool:
    """Tell whether the rows have terms for k, and the law a spread for them to act on."""
    parametrisation = objective.parametrisation
    has_spread = (
        DISPERSION in parametrisation.free
        or parametrisation.law(parametrisation.coordinates()).dispersion > 0
    )
    can_vary = DISPERSION in parametrisation.law(parametrisation.coordinates()).parts
    return objective.problem.summary.template.overdispersion is not None and has_spread and can_vary


def widened(objective: Objective) -> Objective:
    """Give the objective in which each row has its own dispersion."""
    problem, parametrisation = objective.problem, objective.parametrisation
    template, held = problem.summary.template.overdispersion, problem.constraints.overdispersion
    assert template is not None
    widening = DispersionModel.of(
        template, problem.packed, held, DISPERSION in parametrisation.free
    )
    return Objective(problem, parametrisation._replace(unit=_UNIT, dispersion_model=widening))


def widened_peak(
    plain: Objective, points: Sequence[Floats], sample: Problem | None
) -> tuple[Objective, NewtonResult]:
    """Climb from the rough peaks of a plain objective; first on a `sample` of the rows, if any."""
    objective, peaks = widened(plain), list[NewtonResult]()
    starts = [start for point in points for start in _starts(plain, point, objective)]
    if sample:
        starts = _nearer(Objective(sample, objective.parametrisation), starts)
    for start in starts:
        peaks.append(maximise(objective, start, known=peaks))
    best = max(peaks, key=lambda peak: (peak.converged, peak.merit))
    if DISPERSION not in objective.free or DISPERSION not in _level_coordinates(objective, best):
        return objective, best
    # k = 0 for all rows is at the far end of a ridge, and so must be tried for itself.
    point = best.point.copy()
    point[objective.slices.shape] = point[objective.slices.dispersion_model] = 0
    pinned = [SHARE, DISPERSION, *objective.parametrisation.log_k_parts]
    poisson = maximise(Objective(objective.problem, objective.parametrisation, pinned), point)
    is_as_high = poisson.value > best.value - 10 * rounding_error(best.value)
    return objective, poisson if is_as_high else best


def _nearer(sample: Objective, starts: Sequence[Floats]) -> list[Floats]:
    """Move starts to a sample's peaks; but not to its limits, which all the rows may not share."""
    peaks, moved = list[NewtonResult](), list[Floats]()
    for start in starts:
        peak = maximise(sample, start, _ROUGH, known=peaks)
        if not peak.converged or _level_coordinates(sample, peak, _OPEN_IN_SAMPLE):
            moved.append(start)
        elif all(peak is not other for other in peaks):
            peaks.append(peak)
            moved.append(peak.point)
    return moved


def _starts(plain: Objective, point: Floats, objective: Objective) -> Iterator[Floats]:
    law, parametrisation, unit = (
        plain.law(point),
        objective.parametrisation,
        plain.parametrisation.unit,
    )
    means, level = point[plain.slices.mean].copy(), plain.problem.layout.intercept
    variance = max(law.share * law.dispersion, _LEAST_START * unit)
    if (
        parametrisation.zeros == "truncated"
        and DISPERSION in parametrisation.free
        and level is not None
    ):
        means[level] += math.log(max(variance / _MOST_START, 1))  # their product has settled
        variance = min(variance, _MOST_START)
    shares = (
        [law.share, _OTHER_SHARE]
        if SHARE in parametrisation.free and law.share == 1
        else [law.share]
    )
    for share in shares:
        start = objective.point(
            means, parametrisation.coordinates(share, variance / share, law.inflation)
        )
        yield start
    if (
        DISPERSION in parametrisation.free and variance < _CLEARLY_SPREAD * unit
    ):  # some of the rows may have more
        for step in np.eye(len(start))[objective.slices.dispersion_model][:_MOST_SIDEWAYS]:
            yield from (start + _SIDEWAYS * step, start - _SIDEWAYS * step)


def _ridges(objective: Objective, peak: NewtonResult, least: float = _LEVEL) -> Floats:
    """Give, as columns, the directions of the spread and the widening that the data leave open."""
    mean, law, here = objective.slices.mean, objective.slices.law, peak.derivatives
    parts = [part for part in objective.free if part == DISPERSION or part >= LAW_PARTS]
    border = here.border[:, parts]
    response = factorise(here.information).solve(border[mean])
    curvatures, axes = np.linalg.eigh(border[law][parts] - border[mean].T @ response)
    summary, place = objective.problem.summary, peak.point[law]
    is_level = curvatures < least * min(1.0, summary.n / summary.rows)
    on_bound = ((place <= objective.lower) | (place >= objective.upper))[parts]
    return np.eye(len(place))[:, parts] @ np.hstack([axes[:, is_level], np.diag(on_bound)])


def _level_coordinates(
    objective: Objective, peak: NewtonResult, least: float = _LEVEL
) -> list[int]:
    moves = np.abs(_ridges(objective, peak, least)).max(axis=1, initial=0)
    return np.flatnonzero(moves > _INVOLVED).tolist()


def overdispersion_at(objective: Objective, peak: NewtonResult) -> Overdispersion | None:
    """Record the terms of log k, if the objective has any."""
    widening, law = objective.parametrisation.dispersion_model, objective.law(peak.point)
    template = objective.problem.summary.template.overdispersion
    if template is None or DISPERSION not in law.parts:
        return None
    if not len(widening.centre):  # the spread is held at 0
        names = template.names[1:]
        return Overdispersion(names, np.zeros(len(names)), 0.0, names, ())
    slopes = widening.slopes(peak.point[objective.slices.dispersion_model])
    jacobian = objective.parametrisation.log_k_jacobian(law)
    moves = np.abs(jacobian @ _ridges(objective, peak)).max(axis=1, initial=0)
    is_open = moves > _INVOLVED * np.abs(jacobian).max(axis=1)
    if not law.dispersion:
        is_open = jacobian.any(axis=1)
    limits = tuple(np.array([INTERCEPT, *widening.names], object)[is_open])
    shift = -float(widening.centre @ slopes)
    return Overdispersion(
        widening.names, slopes[: len(widening.names)], shift, widening.dropped, limits
    )


def overdispersion_notes(terms: Overdispersion | None, is_at_boundary: bool) -> Iterator[str]:
    """Say which coefficients of log k were not estimated. At a boundary the law's own note does."""
    if terms and terms.dropped:
        yield (
            "Dropped from the overdispersion, as empty or as repeating earlier columns: "
            f"{listed(terms.dropped, 8)}."
        )
    if terms and terms.limits and not is_at_boundary:
        yield WarningNote(
            "The likelihood is highest as k falls to 0, or rises without end, in some of the rows. "
            "So these coefficients of the overdispersion stand for a limit, and have no errors: "
            f"{listed(terms.limits, 8)}. Join levels there, or use fewer terms."
        )
