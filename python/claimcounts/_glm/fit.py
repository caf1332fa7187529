"""Fit a regression: find the highest maximum of its penalised likelihood.

1. `separation` fits the Poisson roughly, with any penalties at their starting variances. It sets
   aside aliased columns and rows with no finite maximum.
2. `multistart` finds the local maxima in the distribution's shape, at the Poisson's means.
3. `newton` refines each that could be the highest, in all parameters together. With random effects
   or penalised splines `reml` does so, and estimates their variance components on the way.
4. `dispersion_model` goes on from there, if k depends on columns.
5. `multistart` tries other coefficients, if the likelihood may not be concave in them.
6. `covariance` inverts the information.

The Poisson's means are a good start, as they are consistent whatever the true distribution is
(Gourieroux, Monfort and Trognon, "Pseudo maximum likelihood methods: applications to Poisson
models").
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.design import INTERCEPT, Design, Shards
from .._base.errors import Code, FitError, InputError
from .._base.threads import one_blas_thread, progress_bar
from .._base.validate import Flags, Floats
from .._base.words import listed
from .._families import rate_families
from . import dispersion_model, multistart
from .covariance import with_covariance
from .estimates import NO_SHRINKAGE, Estimate, FitFindings, HigherRidge, Shrinkage
from .model_matrix import DesignSummary, without
from .multistart import Condensed, condense, scaled
from .newton import EXACT, NewtonResult, Tolerance, maximise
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
from .reml import REML_TOLERANCE, fit_penalised, refit_penalised
from .separation import ReducedProblem, prepare, warm_start

_TIED = 1e-3  # maxima whose values are this close are both refined
# Refining a maximum of step 2 moves its value by less than this, plus this part of their range.
_ROUGH_MARGIN, _ROUGH_FRACTION = 10, 0.2
_OTHER_SHAPE = 0.2  # a rough maximum whose coordinates are this far from all others is a new one
_MOST_RESTARTS = 3  # of a penalised fit, each from a higher maximum at the variances of the last
_NEARLY_VANISHING = 1e3  # a truncated fit's dispersion, from which its limit is tried
_LIMIT_ERROR = 1e-9, 1e-13  # absolute and relative: a limit this little below a maximum is as high
_MANY_ROWS = 20_000  # with fewer, the likelihood may be far from a quadratic, and is quick anyway
# A test needs only the maximum's value, to which Newton's method adds the gain of its last step.
# The error that is left is about the gain's square, so no further pass is needed to confirm it.
_FOR_A_TEST = EXACT._replace(gain=1e-10)


def estimate(
    designs: Shards,
    model: str,
    zeros: str = "observed",
    errors: bool = True,
    constraints: Constraints = NO_CONSTRAINTS,
    tolerance: Tolerance = EXACT,
    start: Estimate | None = None,
    scale: float | None = None,
) -> Estimate:
    """Return the coefficients and the shape that together maximise the penalised likelihood.

    The covariance, which takes much room if there are many coefficients, comes only with `errors`.
    `start` is a fit of a similar formula or of another family, from which the search is shorter.
    A `scale` divides the log-likelihood; balance.py uses it.
    """
    for name, value, choices in (("model", model, rate_families()), ("zeros", zeros, ZEROS)):
        if value not in choices:
            raise InputError(f"a regression's {name} is one of {', '.join(choices)}; not {value!r}")
    prepared = prepare(designs)
    names = prepared.summary.template.names
    constraints.check(names)
    parametrisation = Parametrisation(model, zeros, fixed=constraints.shape)
    all_fixed = len(constraints.fixed) == len(names) and not parametrisation.free
    _check_rows(designs, prepared.summary, zeros, all_fixed)
    threads = one_blas_thread if constraints.penalties else nullcontext()
    with threads, progress_bar(f"fitting the {model} model", 1):
        reduced = prepared.reduced(zeros, constraints, start)
        if start and reduced.problem.prior:
            problem, working = warm_start(reduced.problem, start)
            # If a term has gone, or the means have another meaning, the Poisson's start is better.
            is_within = {*start.names} <= {*names} and start.zeros == zeros != "truncated"
            reduced = reduced._replace(
                problem=problem, start=working if is_within else reduced.start
            )
        reduced = reduced._replace(problem=reduced.problem.with_scale(scale))
        fit = _solve(prepared.summary, reduced, model, zeros, errors, tolerance)
    return replace(fit, scale=scale)


def _check_rows(designs: Shards, summary: DesignSummary, zeros: str, all_fixed: bool) -> None:
    """Refuse rows that cannot be fitted. If nothing is estimated, they need only be possible."""
    if not (summary.claims or all_fixed):
        raise InputError("there are no claims, so there is nothing to explain by rating factors")
    has_policies = summary.template.policy is not None
    has_weights = summary.template.weights is not None
    if has_policies and has_weights and any(designs.gather(_has_fractional_weights)):
        raise InputError("with a policy column a weight repeats its row, so weights must be whole")
    if zeros == "truncated":
        none, several = np.sum(designs.gather(_count_units), axis=0)
        units = "policies" if has_policies else "rows"
        if none:
            raise InputError(f"the zeros are truncated, yet {none:,} of the {units} have no claims")
        if not (several or all_fixed):
            raise InputError(f"all {units} have one claim: without the zeros, no rate can be found")


def _has_fractional_weights(design: Design) -> bool:
    return design.weights is not None and bool((design.weights % 1).any())


def _count_units(design: Design) -> tuple[int, int]:
    """Return the number of units with no claims, and the number with more than one."""
    assert design.claims is not None
    claims = design.by_unit().sum(design.claims)
    return int((claims == 0).sum()), int((claims > 1).sum())


def _solve(
    summary: DesignSummary,
    reduced: ReducedProblem,
    model: str,
    zeros: str,
    errors: bool,
    tolerance: Tolerance,
) -> Estimate:
    """Return the estimate, by steps 2 to 6. `summary` is of the design before step 1 reduced it."""
    problem = reduced.problem
    # A subsample forgets the policies, and so would have another shape.
    subsample = reduced.subsample if problem.summary.template.policy is None else None
    objective = Objective(problem, Parametrisation(model, zeros, fixed=problem.constraints.shape))
    starts = [objective.point(reduced.start)]
    if objective.free:  # the shape has something to estimate
        table = condense(subsample or problem, reduced.start)
        objective = Objective(problem, scaled(objective.parametrisation, table))
        starts = _promising_starts(objective, starts[0], table)

    by_reml, shrinkage = None, NO_SHRINKAGE
    if problem.prior:
        objective, by_reml, shrinkage = _reml_maximum(
            objective,
            starts,
            max(tolerance, REML_TOLERANCE),  # the one with the longer step
        )
        starts, subsample = [by_reml.point], None
    if dispersion_model.applies_to(objective):
        objective, best = dispersion_model.fit_dispersion_model(objective, starts, subsample)
    else:
        best = by_reml or _highest_maximum(objective, starts, tolerance)
    best, ridge = _global_maximum(objective, _or_vanishing_limit(objective, best), reduced.start)
    if problem.prior and best is not by_reml:  # the maximum has moved since REML ended
        objective, best, shrinkage = refit_penalised(objective, best)
        if not best.converged:
            raise _no_maximum(model, [])
    fit = _estimate_at(summary, reduced, objective, best, shrinkage, ridge)
    return with_covariance(fit, objective, best) if errors else fit


def _promising_starts(objective: Objective, point: Floats, table: Condensed) -> list[Floats]:
    """Return each maximum of step 2, near a point's means, that could refine to the highest."""
    rough = multistart.shape_maxima(objective, point, table)
    highest, margin = rough[0].value, _TIED
    if multistart.is_large(objective.problem):
        margin = _ROUGH_MARGIN + _ROUGH_FRACTION * abs(highest - rough[-1].value)
    return [found.point for found in rough if found.value >= highest - margin]


def _reml_maximum(
    objective: Objective, starts: Sequence[Floats], tolerance: Tolerance
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Run `fit_penalised`, repeat step 2 at its result, and restart if another shape is higher."""
    mean, law, start = objective.slices.mean, objective.slices.law, starts[0]
    has_one_shape = len(starts) == 1 and multistart.is_concave(objective.parametrisation)
    for _ in range(_MOST_RESTARTS):
        objective, found, shrinkage = fit_penalised(objective, start, tolerance)
        if not objective.free or has_one_shape:
            break
        table = condense(objective.problem, found.point[mean])
        starts = _promising_starts(objective, found.point, table)
        others = [each for each in starts if np.abs(each - found.point)[law].max() > _OTHER_SHAPE]
        best = _best([found, *(maximise(objective, point, known=[found]) for point in others)])
        if best.value < found.value + _TIED:
            break
        start = best.point
    return objective, found, shrinkage


def _highest_maximum(
    objective: Objective, starts: Sequence[Floats], tolerance: Tolerance
) -> NewtonResult:
    """Return the highest of the maxima, in all parameters together, that the starts lead to."""
    problem, mean, law = objective.problem, objective.slices.mean, objective.slices.law
    maxima = [maximise(objective, point, tolerance) for point in starts]
    if len(objective.parametrisation.free) > 1 and multistart.is_large(problem):
        best = _best(maxima).point  # search the shapes again, now that the means have moved
        point = multistart.shape_maxima(objective, best, condense(problem, best[mean]))[0].point
        if all(np.abs(point - found.point)[law].max() > _OTHER_SHAPE for found in maxima):
            maxima.append(maximise(objective, point))
    return _best(maxima)


def _best(results: Sequence[NewtonResult]) -> NewtonResult:
    return max(results, key=lambda result: result.merit)


def _global_maximum(
    objective: Objective, best: NewtonResult, poisson_start: Floats
) -> tuple[NewtonResult, HigherRidge | None]:
    """Return the highest maximum at finite coefficients, and any ridge that rises above it."""
    best, steepest = dispersion_model.or_steeper(objective, best, poisson_start)
    found = multistart.BestMaximum(best if best.converged else None, None, [])
    if not multistart.is_concave(objective.parametrisation):
        others = multistart.other_maxima(objective, best, poisson_start)
        results = [best, *(_or_vanishing_limit(objective, other) for other in others)]
        found = multistart.best_finite_maximum(objective, results, poisson_start)
    if found.maximum is None:
        raise _no_maximum(objective.parametrisation.model, found.diverging)
    if found.ridge is None:
        gain = steepest - found.maximum.value
        is_lower = gain > dispersion_model.SAME_VALUE
        return found.maximum, HigherRidge(
            gain, ["those of the overdispersion"]
        ) if is_lower else None
    return found.maximum, HigherRidge(found.ridge.value - found.maximum.value, found.diverging)


def _no_maximum(model: str, diverging: list[str]) -> FitError:
    named = f" ({listed(diverging, 8)})" if diverging else ""
    return FitError(
        f"the likelihood of the {model} regression has no maximum that could be reached: some "
        f"coefficients grow without bound{named}.",
        code=Code.NO_FINITE_MAXIMUM,
    )


def _or_vanishing_limit(objective: Objective, result: NewtonResult) -> NewtonResult:
    """Return the limit of a truncated fit at means of 0 if that is as high, and else the result.

    On the way to that limit the dispersion rises as the intercept falls, and k * mean converges.
    """
    parametrisation, slices = objective.parametrisation, objective.slices
    law, intercept = objective.law(result.point), objective.problem.layout.intercept
    can_vanish = law.zeros == "truncated" and DISPERSION in parametrisation.free
    if not can_vanish or intercept is None or law.dispersion < _NEARLY_VANISHING:
        return result
    coordinates = parametrisation.coordinates(law.share, VANISHING / law.share)
    point = objective.point(result.point[slices.mean], coordinates)
    point[slices.dispersion_model] = result.point[slices.dispersion_model]
    point[intercept] -= coordinates[DISPERSION] - result.point[slices.law][DISPERSION]
    limit = maximise(Objective(objective.problem, parametrisation, pinned=[DISPERSION]), point)
    absolute, relative = _LIMIT_ERROR
    return limit if limit.value > result.value - absolute - relative * abs(result.value) else result


def _estimate_at(
    summary: DesignSummary,
    reduced: ReducedProblem,
    objective: Objective,
    maximum: NewtonResult,
    shrinkage: Shrinkage,
    ridge: HigherRidge | None,
) -> Estimate:
    """Return the estimate at a maximum, with the columns that step 1 set aside put back."""
    problem, names = objective.problem, summary.template.names
    working, law = maximum.point[objective.slices.mean], objective.law(maximum.point)
    values = dict(zip(problem.layout.names, problem.layout.public(working.copy()), strict=True))
    values |= dict.fromkeys(reduced.claimless, -math.inf) | dict(problem.constraints.fixed)
    separation = reduced.separation_direction
    if SHARE in objective.free and not law.dispersion:
        law = law._replace(share=1.0)  # every share then gives the Poisson
    fit = Estimate(
        **law._asdict(),
        names=names,
        finite=np.array([values.get(name, 0.0) for name in names]),
        separation_direction=np.array([separation.get(name, 0.0) for name in names]),
        null_direction=np.array([reduced.null_direction.get(name, 0.0) for name in names]),
        loglik=float(maximum.value) + objective.penalty(maximum.point),
        boundary=None,
        dropped=tuple(name for name in names if name not in values and name not in separation),
        n=summary.n,
        constraints=problem.constraints,
        overdispersion=dispersion_model.overdispersion_at(objective, maximum),
        shrinkage=shrinkage._replace(unseen=_unseen_levels(problem, shrinkage, values)),
        findings=FitFindings(
            has_policies=problem.summary.template.policy is not None,
            claims=problem.summary.claims,
            claimless=reduced.claimless,
            separating=list(separation),
            separated_rows=reduced.separated,
            is_saturated=multistart.is_saturated(problem, working, law),
            ridge=ridge,
        ),
    )
    # A part that was fixed at its bound is no boundary.
    return fit if fit.inner_parts == fit.free_parts else replace(fit, boundary=law.boundary)


def _unseen_levels(
    problem: Problem, shrinkage: Shrinkage, coefficients: dict[str, float]
) -> dict[str, float]:
    """Return, for each random effect that varies, the log of its levels' mean relativity.

    That is the relativity of a new level. The lognormal's mean, exp(variance / 2), would be too
    high: the shrunken levels vary less than the true ones, and the intercept makes up for that.
    """
    return {
        penalty.term: math.log(np.mean(np.exp([coefficients.get(n, 0.0) for n in penalty.names])))
        for penalty in problem.constraints.penalties
        if penalty.term in shrinkage.information and shrinkage.edf[penalty.term]
    }


def refit_without(fit: Estimate, designs: Shards, names: Collection[str]) -> Estimate:
    """Return the estimate without some of `fit`'s columns, and with no covariance.

    Leaving out columns causes neither aliasing nor separation. So if the fit set nothing aside, the
    smaller one skips step 1, and starts from where the fit ended.
    """
    fewer = designs.map(partial(without, names=names))
    constraints = fit.refit_constraints.without(names)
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
    return _solve(summary, reduced, fit.model, fit.zeros, False, _FOR_A_TEST)


def _conditional_maximum(fit: Estimate, gone: Flags) -> Floats | None:
    """Return the other coefficients where those `gone` are 0, by the quadratic approximation.

    With the covariance V they are b[kept] - V[kept, gone] V[gone, gone]^-1 b[gone]. There is no
    such start if something is at a limit; nor for truncated zeros, whose Poisson means are far off.
    """
    size = len(fit.names)
    if fit.cov is None or fit.zeros == "truncated" or fit.constraints.fixed:
        return None
    cov = fit.cov[:size, :size]
    if not np.isfinite(cov.diagonal()).all():  # a column is dropped or infinite
        return None
    multipliers = np.linalg.lstsq(cov[np.ix_(gone, gone)], fit.finite[gone], rcond=None)[0]
    return np.asarray(fit.finite[~gone] - cov[np.ix_(~gone, gone)] @ multipliers)


def restore(fit: Estimate, designs: Shards) -> tuple[Objective, Floats]:
    """Return the objective that the fit maximised, after step 1, and the point of its maximum.

    Prepared shards still have the packed rows of the fit, so they are not packed again.
    """
    fit = fit.poisson_part
    reduced = prepare(designs).reduced(fit.zeros, fit.constraints)
    problem, finite = reduced.problem.with_scale(fit.scale), fit.by_name(fit.finite)
    if problem.prior:
        variances = np.concatenate([*fit.shrinkage.variances.values()])
        prior = replace(problem.prior, variances=variances, adjustment=fit.shrinkage.adjustment)
        problem = problem.with_prior(prior)
    coefficients = problem.layout.working(np.array([finite[name] for name in problem.layout.names]))
    table = condense(reduced.subsample or problem, coefficients)
    parametrisation = Parametrisation(fit.model, fit.zeros, fixed=fit.constraints.shape)
    objective = Objective(problem, scaled(parametrisation, table))
    if fit.overdispersion and dispersion_model.applies_to(objective):
        objective = dispersion_model.with_dispersion_model(objective)
    coordinates = objective.parametrisation.coordinates(fit.share, fit.dispersion, fit.inflation)
    if fit.overdispersion and (log_k := objective.parametrisation.dispersion_model).size:
        coordinates[LAW_PARTS:] = log_k.coordinates(fit.overdispersion.slopes)
    return objective, objective.point(coefficients, coordinates)
