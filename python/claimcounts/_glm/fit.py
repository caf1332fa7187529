"""Find the highest maximum of a regression's objective, and name the limits that it lies at.

1. `reduction` fits the Poisson, and sets aside the columns and rows that have no finite maximum.
2. `shapes` finds the peaks in the law's shape, about the Poisson's means.
3. `newton` climbs each peak that could be the highest, in all parameters together. With penalties,
   `weighing` climbs instead, and estimates their strengths on the way.

The Poisson's means are a good start, as they are consistent whatever the true law is (Gourieroux,
Monfort and Trognon, "Pseudo maximum likelihood methods: applications to Poisson models").
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.design import INTERCEPT, Design, Shards
from .._base.errors import FitError, InputError
from .._base.threads import one_blas_thread
from .._base.validate import Flags, Floats
from .._base.words import WarningNote, listed
from .._families import rate_families
from .covariance import with_covariance
from .dispersion_model import is_widened, overdispersion_at, widened, widened_peak
from .estimates import NO_SHRINKAGE, Estimate, Shrinkage
from .model_matrix import DesignSummary, without
from .multistart import (
    Condensed,
    Summit,
    can_have_rivals,
    condense,
    find_peaks,
    fits_every_unit,
    is_large,
    rival_peaks,
    scaled,
    summit,
)
from .newton import EXACT, NewtonResult, Tolerance, maximise
from .notes import LISTED, notes_on
from .objective import Objective, Problem
from .parameters import (
    DISPERSION,
    LAW_PARTS,
    NO_CONSTRAINTS,
    SHARE,
    VANISHING,
    ZEROS,
    Constraints,
    Parametrisation,
)
from .reml import SETTLED, fit_penalised, refit_penalised
from .separation import ReducedProblem, prepare

_RUNNING = "some coefficients grow without end{}. Join sparse levels, or use fewer terms."
_TIED = 1e-3  # peaks of the whole objective that are this close in height are both finished
# Freeing the means moves a rough peak's height by less than this, plus this part of the range.
_ROUGH_MARGIN, _ROUGH_PART = 10, 0.2
_OTHER_SHAPE = 0.2  # in the chart: a rough peak this far from all that were climbed is a new one
_MOST_RESTARTS = 3  # of a penalised fit, each from a higher peak at the variances of the last
_NEARLY_VANISHING = 1e3  # a truncated fit's dispersion, from which its limit is tried
_LIMIT_ERROR = 1e-9, 1e-13  # absolute and relative: a limit this little below a peak is as high


def estimate(
    designs: Shards,
    model: str,
    zeros: str = "observed",
    errors: bool = True,
    constraints: Constraints = NO_CONSTRAINTS,
    tolerance: Tolerance = EXACT,
) -> Estimate:
    """Fit the coefficients and the law jointly, by maximum likelihood less any penalties.

    The covariance, which takes much room if there are many coefficients, comes only with `errors`.
    """
    for name, value, choices in (("model", model, rate_families()), ("zeros", zeros, ZEROS)):
        if value not in choices:
            raise InputError(f"a regression's {name} is one of {', '.join(choices)}; not {value!r}")
    prepared = prepare(designs)
    names = prepared.summary.template.names
    constraints.check(names)
    is_given = (
        len(constraints.fixed) == len(names)
        and not Parametrisation(model, zeros, fixed=constraints.shape).free
    )
    _check(designs, prepared.summary, zeros, is_given)
    with one_blas_thread if constraints.penalties else nullcontext():
        reduced = prepared.reduced(zeros, constraints)
        return solve(prepared.summary, reduced, model, zeros, errors, tolerance)


def solve(
    summary: DesignSummary,
    reduced: ReducedProblem,
    model: str,
    zeros: str,
    errors: bool,
    tolerance: Tolerance = EXACT,
) -> Estimate:
    """Fit a reduced problem. `summary` is of the rows and columns before their reduction."""
    parametrisation = Parametrisation(model, zeros, fixed=reduced.problem.constraints.shape)
    objective, starts = _rough_starts(reduced, parametrisation)
    first, shrinkage = None, NO_SHRINKAGE
    if objective.problem.prior:
        objective, first, shrinkage = _weighed_peak(objective, starts[0], max(tolerance, SETTLED))
        starts = [first.point]
    if is_widened(objective):
        objective, peak = widened_peak(objective, starts, None if first else _sample(reduced))
    else:
        peak = first or _highest_peak(objective, starts, tolerance)
    peak = _settle(objective, peak)
    peak, doubts = _among_rivals(objective, peak, reduced.start)
    if objective.problem.prior and peak is not first:
        objective, peak, shrinkage = refit_penalised(objective, peak)
        if not peak.converged:
            raise _no_maximum(model, _RUNNING.format(""))
    fit = _record(summary, reduced, objective, peak, shrinkage)
    fit = replace(fit, notes=(*fit.notes, *doubts))
    return with_covariance(fit, objective, peak) if errors else fit


def _check(designs: Shards, summary: DesignSummary, zeros: str, is_given: bool) -> None:
    """Refuse rows that cannot be fitted. If all `is_given`, they need only be possible."""
    if not (summary.claims or is_given):
        raise InputError("there are no claims, so there is nothing to explain by rating factors")
    grouped = summary.template.policy is not None
    if grouped and summary.template.weights is not None and any(designs.gather(_has_fractions)):
        raise InputError("with a policy column a weight repeats its row, so weights must be whole")
    if zeros == "truncated":
        none, several = np.sum(designs.gather(_count_units), axis=0)
        units = "policies" if grouped else "rows"
        if none:
            raise InputError(f"the zeros are truncated, yet {none:,} of the {units} have no claims")
        if not (several or is_given):
            raise InputError(f"all {units} have one claim: without the zeros, no rate can be found")


def _has_fractions(design: Design) -> bool:
    return design.weights is not None and bool((design.weights % 1).any())


def _count_units(design: Design) -> tuple[int, int]:
    """Count the rows or policies with no claims, and those with several."""
    claims = design.claims
    assert claims is not None
    if design.policy is not None:
        _, policy = np.unique(design.policy, return_inverse=True)
        claims = np.bincount(policy, claims if design.weights is None else claims * design.weights)
    return int((claims == 0).sum()), int((claims > 1).sum())


def _rough_starts(
    reduced: ReducedProblem, parametrisation: Parametrisation
) -> tuple[Objective, list[Floats]]:
    """Give the objective, and points to climb from: shapes about the Poisson's means."""
    problem = reduced.problem
    if not parametrisation.free:
        objective = Objective(problem, parametrisation)
        return objective, [objective.point(reduced.start)]
    table = condense(_sample(reduced) or problem, reduced.start)
    objective = Objective(problem, scaled(parametrisation, table))
    return objective, _promising(objective, objective.point(reduced.start), table)


def _sample(reduced: ReducedProblem) -> Problem | None:
    """Give the thinned problem, unless it has forgotten policies, and so has another shape."""
    return reduced.subsample if reduced.problem.summary.template.policy is None else None


def _promising(objective: Objective, point: Floats, table: Condensed) -> list[Floats]:
    """Search the shapes about a point, and give every rough peak that could be the highest."""
    rough = find_peaks(objective, point, table)
    highest, margin = rough[0].value, _TIED
    if is_large(objective.problem):
        margin = _ROUGH_MARGIN + _ROUGH_PART * abs(highest - rough[-1].value)
    return [peak.point for peak in rough if peak.value >= highest - margin]


def _weighed_peak(
    objective: Objective, start: Floats, tolerance: Tolerance
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Estimate the prior's variances, and see if under them another shape has a higher peak."""
    mean, law = objective.slices.mean, objective.slices.law
    for _ in range(_MOST_RESTARTS):
        objective, peak, shrinkage = fit_penalised(objective, start, tolerance)
        if not objective.free:
            break
        starts = _promising(objective, peak.point, condense(objective.problem, peak.point[mean]))
        others = [point for point in starts if np.abs(point - peak.point)[law].max() > _OTHER_SHAPE]
        best = _best([peak, *(maximise(objective, point, known=[peak]) for point in others)])
        if best.value < peak.value + _TIED:
            break
        start = best.point
    return objective, peak, shrinkage


def _highest_peak(
    objective: Objective, starts: Sequence[Floats], tolerance: Tolerance
) -> NewtonResult:
    """Climb from each start, in all parameters together."""
    problem, parametrisation = objective.problem, objective.parametrisation
    mean, law = objective.slices.mean, objective.slices.law
    peaks = [maximise(objective, point, tolerance) for point in starts]
    if len(parametrisation.free) > 1 and is_large(
        problem
    ):  # look again, now that the means have moved
        best = _best(peaks).point
        point = find_peaks(objective, best, condense(problem, best[mean]))[0].point
        if all(np.abs(point - peak.point)[law].max() > _OTHER_SHAPE for peak in peaks):
            peaks.append(maximise(objective, point))
    return _best(peaks)


def _among_rivals(
    objective: Objective, best: NewtonResult, origin: Floats
) -> tuple[NewtonResult, list[WarningNote]]:
    """Give the highest peak at finite coefficients, and a doubt if infinite ones do better."""
    found = Summit(best if best.converged else None, None, [])
    if can_have_rivals(objective):
        rivals = [_settle(objective, peak) for peak in rival_peaks(objective, best, origin)]
        found = summit(objective, [best, *rivals], origin)
    named = f" ({listed(found.running, LISTED)})" if found.running else ""
    cause = _RUNNING.format(named)
    if found.peak is None:
        raise _no_maximum(objective.parametrisation.model, cause)
    if found.ridge is None:
        return found.peak, []
    gain = found.ridge.value - found.peak.value
    return found.peak, [WarningNote(
        "The data hardly determine this model. This is its highest peak at finite coefficients, "
        f"but the log-likelihood rises at least {gain:.3g} higher as {cause}"
    )]  # fmt: skip


def _no_maximum(model: str, cause: str) -> FitError:
    return FitError(
        f"the likelihood of the {model} regression has no maximum that could be reached: {cause}"
    )


def _best(peaks: Sequence[NewtonResult]) -> NewtonResult:
    return max(peaks, key=lambda peak: peak.merit)


def _settle(objective: Objective, peak: NewtonResult) -> NewtonResult:
    """Put a truncated fit that could only approach means of 0 at that limit.

    On the way there the dispersion rises as the intercept falls, and their product settles.
    """
    problem, parametrisation, slices = (
        objective.problem,
        objective.parametrisation,
        objective.slices,
    )
    law, level = objective.law(peak.point), problem.layout.intercept
    can_vanish = (
        parametrisation.zeros == "truncated"
        and level is not None
        and DISPERSION in parametrisation.free
    )
    if not can_vanish or law.dispersion < _NEARLY_VANISHING:
        return peak
    place = parametrisation.coordinates(law.share, VANISHING / law.share)
    point = objective.point(peak.point[slices.mean], place)
    point[slices.dispersion_model] = peak.point[slices.dispersion_model]
    point[level] -= place[DISPERSION] - peak.point[slices.law][DISPERSION]
    limit = maximise(Objective(problem, parametrisation, pinned=[DISPERSION]), point)
    absolute, relative = _LIMIT_ERROR
    return limit if limit.value > peak.value - absolute - relative * abs(peak.value) else peak


def _record(
    summary: DesignSummary,
    reduced: ReducedProblem,
    objective: Objective,
    peak: NewtonResult,
    shrinkage: Shrinkage,
) -> Estimate:
    problem, names = objective.problem, summary.template.names
    working, law = peak.point[objective.slices.mean], objective.law(peak.point)
    values = dict(zip(problem.layout.names, problem.layout.public(working.copy()), strict=True))
    values |= dict.fromkeys(reduced.claimless, -math.inf) | dict(problem.constraints.fixed)
    if SHARE in objective.free and not law.dispersion:
        law = law._replace(share=1.0)  # with no spread, all shares are one law
    fit = Estimate(
        model=law.model,
        zeros=law.zeros,
        names=names,
        finite=np.array([values.get(name, 0.0) for name in names]),
        separation_direction=np.array(
            [reduced.separation_direction.get(name, 0.0) for name in names]
        ),
        null_direction=np.array([reduced.null_direction.get(name, 0.0) for name in names]),
        share=law.share,
        dispersion=law.dispersion,
        inflation=law.inflation,
        loglik=float(peak.value) + (problem.prior.value(working) if problem.prior else 0.0),
        boundary=None,
        dropped=tuple(
            name
            for name in names
            if name not in values and name not in reduced.separation_direction
        ),
        n=summary.n,
        notes=(),
        constraints=problem.constraints,
        overdispersion=overdispersion_at(objective, peak),
        shrinkage=shrinkage,
    )
    if fit.inner_parts != fit.free_parts:  # a value that was held is no boundary
        fit = replace(fit, boundary=law.boundary)
    return replace(fit, notes=notes_on(fit, reduced, fits_every_unit(problem, working, law)))


# Fit the same rows again without some columns, from where the first fit ended.

_MANY_ROWS = 20_000  # with fewer, the likelihood may be far from a quadratic, and is quick anyway
# A test needs only the height, to which a climb adds the gain of its last step. What that leaves is
# of the order of the gain's square, so the pass that would confirm it can be spared.
_FOR_A_HEIGHT = EXACT._replace(gain=1e-10)


def refit_without(fit: Estimate, designs: Shards, names: Collection[str]) -> Estimate:
    """Give the estimate without some of `fit`'s columns, and with no covariance.

    Fewer columns can neither repeat each other nor free a mean to fall. So if the fit had no column
    or row to set aside, the smaller one needs no survey and no reduction.
    """
    fewer, constraints = (
        designs.map(partial(without, names=names)),
        fit.refit_constraints.without(names),
    )
    prepared, start = prepare(designs), _conditional_maximum(fit, np.isin(fit.names, list(names)))
    if start is None or prepared.summary.rows < _MANY_ROWS:
        return estimate(fewer, fit.model, fit.zeros, False, constraints)
    summary = prepared.summary._replace(template=without(prepared.summary.template, names))
    problem = Problem(fewer, summary, constraints)
    if INTERCEPT in problem.layout.names:  # a start gives the expected claims, as a Poisson's does
        start[problem.layout.names.index(INTERCEPT)] += math.log1p(-fit.inflation)
    reduced = prepared.reduced(fit.zeros, fit.constraints)._replace(
        problem=problem, subsample=problem.subsampled(), start=problem.layout.working(start)
    )
    return solve(summary, reduced, fit.model, fit.zeros, False, _FOR_A_HEIGHT)


def _conditional_maximum(fit: Estimate, gone: Flags) -> Floats | None:
    """Give the other coefficients at the top of the fit's quadratic, where those `gone` are 0.

    With the covariance V they are b[kept] - V[kept, gone] V[gone, gone]^-1 b[gone]. There is no
    such start if something is at a limit; nor for truncated zeros, whose Poisson means are far off.
    """
    size = len(fit.names)
    if fit.cov is None or fit.zeros == "truncated" or fit.constraints.fixed:
        return None
    cov = fit.cov[:size, :size]
    if not np.isfinite(cov.diagonal()).all():  # a column is dropped or infinite
        return None
    pull = np.linalg.lstsq(cov[np.ix_(gone, gone)], fit.finite[gone], rcond=None)[0]
    return np.asarray(fit.finite[~gone] - cov[np.ix_(~gone, gone)] @ pull)


# Set an estimate back on its rows.


def restore(fit: Estimate, designs: Shards) -> tuple[Objective, Floats]:
    """Give the objective that was maximised, with no row or column at a limit, and its maximum.

    Prepared shards still have the packed rows of the fit.
    """
    problem, subsample, *_ = prepare(designs).reduced(fit.zeros, fit.constraints)
    if problem.prior:
        variances = np.concatenate([*fit.shrinkage.variances.values()])
        problem = problem.with_prior(problem.prior.with_variances(variances))
    finite = dict(zip(fit.names, fit.finite.tolist(), strict=True))
    coefficients = problem.layout.working(np.array([finite[name] for name in problem.layout.names]))
    parametrisation = Parametrisation(fit.model, fit.zeros, fixed=fit.constraints.shape)
    objective = Objective(
        problem, scaled(parametrisation, condense(subsample or problem, coefficients))
    )
    if fit.overdispersion and is_widened(objective):
        objective = widened(objective)
    place = objective.parametrisation.coordinates(fit.share, fit.dispersion, fit.inflation)
    if fit.overdispersion and (widening := objective.parametrisation.dispersion_model).size:
        place[LAW_PARTS:] = widening.coordinates(fit.overdispersion.slopes)
    return objective, objective.point(coefficients, place)
