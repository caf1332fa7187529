"""Find the highest maximum of a regression's likelihood, and name the limits that it lies at."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._base.design import MAX_COEFFICIENTS, Design, Shards
from ..._base.errors import FitError, InputError
from .covariance import observed_covariance
from .law import INFLATION, MODELS, SHARE, SPREAD, VANISHING, ZEROS, Chart
from .newton import Peak, climb
from .problem import Problem
from .record import Estimate
from .reduction import Reduced, reduce_design
from .shapes import chart_for, condense, find_peaks
from .survey import Survey, take_survey

_LISTED = 8  # names in a note


def estimate(designs: Shards, model: str, zeros: str = "observed", errors: bool = True) -> Estimate:
    """Fit the coefficients and the shape jointly, by maximum likelihood.

    The covariance, which takes much room if there are many coefficients, comes only with `errors`.
    """
    for name, value, choices in (("model", model, MODELS), ("zeros", zeros, ZEROS)):
        if value not in choices:
            raise InputError(f"a regression's {name} is one of {', '.join(choices)}; not {value!r}")
    survey = take_survey(designs)
    _check(designs, survey, zeros)
    # With policies, truncation hides no single row.
    hidden = zeros == "truncated" and survey.template.policy is None
    searched = take_survey(designs, least=1) if hidden else survey
    reduced = reduce_design(designs, searched, Chart("poisson", zeros if hidden else "observed"))
    chart, peak = _highest_peak(reduced, model, zeros)
    if not peak.converged:
        raise FitError(
            f"the likelihood of the {model} regression has no maximum that could be reached: "
            "some coefficients grow without end. Join sparse levels, or use fewer terms."
        )
    fit = _record(survey, reduced, chart, peak)
    if not errors:
        return fit
    return replace(fit, cov=observed_covariance(fit, reduced.problem, chart, peak.slopes))


def _check(designs: Shards, survey: Survey, zeros: str) -> None:
    count = len(survey.template.names)
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"the formula has {count:,} coefficients; the most is {MAX_COEFFICIENTS:,}"
        )
    if not survey.claims:
        raise InputError("there are no claims, so there is nothing to explain by rating factors")
    grouped = survey.template.policy is not None
    if grouped and survey.template.weights is not None and any(designs.gather(_has_fractions)):
        raise InputError("with a policy column a weight repeats its row, so weights must be whole")
    if zeros == "truncated":
        none, several = np.sum(designs.gather(_count_units), axis=0)
        units = "policies" if grouped else "rows"
        if none:
            raise InputError(f"the zeros are truncated, yet {none:,} of the {units} have no claims")
        if not several:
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


def _highest_peak(reduced: Reduced, model: str, zeros: str) -> tuple[Chart, Peak]:
    """Search the shapes about the Poisson's means, and climb every peak that could be highest."""
    chart, (problem, thin, start, *_) = Chart(model, zeros), reduced
    parts = chart.law(start[-3:]).parts
    if not parts:
        return chart, climb(problem, chart, start)
    table = condense(thin if thin and problem.survey.template.policy is None else problem, start)
    chart = chart_for(model, zeros, table)
    rough = find_peaks(problem, chart, start, table)
    # Freeing the means moves a peak's height by a small part of its lead over the others.
    held = rough[0].slopes.score.size < len(start)
    margin = 10 + 0.2 * abs(rough[0].loglik - rough[-1].loglik) if held else 1e-3
    peaks = [climb(problem, chart, p.point) for p in rough if p.loglik >= rough[0].loglik - margin]
    best = max(peaks, key=lambda peak: peak.merit)
    if len(parts) > 1 and held:  # the means have moved since
        point = find_peaks(problem, chart, best.point, condense(problem, best.point))[0].point
        if all(np.abs(point - peak.point)[-3:].max() > 0.2 for peak in peaks):
            best = max(best, climb(problem, chart, point), key=lambda peak: peak.merit)
    return chart, _settle(problem, chart, best)


def _settle(problem: Problem, chart: Chart, peak: Peak) -> Peak:
    """Put a truncated fit that could only approach means of 0 at that limit."""
    law, level = chart.law(peak.point[-3:]), problem.layout.intercept
    if chart.zeros != "truncated" or level is None or law.dispersion < 1e3:
        return peak
    point = peak.point.copy()
    point[-3:] = chart.place(law.share, VANISHING / law.share, 0.0)
    point[level] -= point[-3 + SPREAD] - peak.point[-3 + SPREAD]
    limit = climb(problem, chart, point, held=[SPREAD])
    return limit if limit.loglik > peak.loglik - 1e-9 - 1e-13 * abs(peak.loglik) else peak


def _record(survey: Survey, reduced: Reduced, chart: Chart, peak: Peak) -> Estimate:
    names, layout = survey.template.names, reduced.problem.layout
    values = dict(zip(layout.names, layout.public(peak.point[:-3].copy()), strict=True))
    values |= dict.fromkeys(reduced.claimless, -math.inf)
    place = peak.point[-3:].copy()
    place[SHARE] *= place[SPREAD] > 0
    fit = Estimate(
        chart.model,
        chart.zeros,
        names,
        np.array([values.get(name, 0.0) for name in names]),
        np.array([reduced.escape.get(name, 0.0) for name in names]),
        np.array([reduced.blind.get(name, 0.0) for name in names]),
        *chart.law(place)[2:],
        float(peak.loglik),
        None,
        tuple(name for name in names if name not in values and name not in reduced.escape),
        survey.n,
        (),
    )
    boundary = _boundary(fit)
    return replace(fit, boundary=boundary, notes=_notes(fit, boundary, reduced))


def _boundary(fit: Estimate) -> str | None:
    parts = fit.law.parts
    if fit.vanishes:
        if fit.model == "pig":
            return "extended-negbin"
        return "logarithmic" if fit.share == 1 else "one-inflated-logarithmic"
    if SPREAD in parts and not fit.dispersion:
        return "poisson"
    if SHARE in parts and fit.share == 1:
        return "negbin"
    return "no-inflation" if INFLATION in parts and not fit.inflation else None


def _notes(fit: Estimate, boundary: str | None, reduced: Reduced) -> tuple[str, ...]:
    def listed(names: list[str] | tuple[str, ...]) -> str:
        more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
        return ", ".join(names[:_LISTED]) + more

    least = "no claims"
    if fit.zeros == "truncated" and reduced.problem.survey.template.policy is None:
        least = "no count above 1"
    notes = []
    if fit.dropped:
        notes.append(
            f"Dropped {len(fit.dropped):,} of the columns, as empty or as repeating earlier ones: "
            f"{listed(fit.dropped)}."
        )
    if reduced.claimless:
        notes.append(
            f"The relativity is 0, a limit with no standard error, for each level with {least}: "
            f"{listed(reduced.claimless)}. The rest is fitted as if their rows were left out."
        )
    if reduced.escape:
        notes.append(
            f"The formula sets apart {reduced.separated:,} of the rows, with {least}. Their rate "
            f"is 0, and these coefficients are infinite, a limit: {listed(list(reduced.escape))}. "
            "The rest is fitted as if those rows were left out. If they hold a base level, choose "
            "another with C(x, base=...) for relativities that can be multiplied."
        )
    if fit.vanishes:
        notes.append(
            f"The likelihood is highest at a boundary, the {boundary} law: the intercept falls "
            "without end, and the missing zeros are infinite. The relativities still hold."
        )
    elif boundary == "poisson":
        notes.append("There is no more spread than the Poisson's: the fit lies at that boundary.")
    elif boundary == "negbin":
        notes.append("The fit lies at the boundary gamma = 0, which is the negative binomial.")
    if fit.zeros == "inflated" and not fit.inflation:
        notes.append("There are no more zeros than the parent law has: inflation 0 is a boundary.")
    return tuple(notes)
