"""Tables of a fitted tariff: relativities, standard errors, terms, and counts for a rootogram."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Design
from .._base.validate import Floats, as_fraction
from .._formula.effects import Effects, PartialEffect, columns_of
from .._formula.schedule import ONE, UNSEEN
from .._glm import tests
from .._glm.estimates import Estimate, expected, law_of, means
from .._glm.standard_errors import covariance
from .._plan.plan import Plan
from .._statistics.fitted import Frequencies
from .._typeset.table import Table
from .model import USUAL_LEVEL, FittedModel
from .notes import adding_advice
from .plan import plan_of
from .prices import experience_table
from .sums import calibrated, margin, showing, term_std_devs, upper_bounds

_TOTALS = ("exposure", "observed", "fitted", "credibility")  # that an export shows of a level
_MOST_CLASSES = 60  # of a rootogram
_MOST_COMPARED = 500  # coefficients, beyond which a second covariance would slow an HTML report
_MEAN_STEP = 1e-3  # means whose logarithms are this close count as one in a rootogram
_DISPERSION_STEP = 0.1  # likewise; a group's mean dispersion errs only in the second order


class FittedRows(NamedTuple):
    """The fitted rows, with their actual and expected claims."""

    claims: Floats
    expected: Floats
    exposure: Floats | None
    weights: Floats | None
    columns: Mapping[str, Floats]  # the formula's numeric variables, as the data have them


class LogK(NamedTuple):
    """The logarithm of k, the variance of the mixing distribution, as a sum of terms."""

    formula: str
    coefficients: dict[str, float]
    stderr: dict[str, float]


def standard_errors(fitted_model: FittedModel) -> tuple[dict[str, float], dict[str, float]]:
    """Return the standard errors of the coefficients, and those of the shape, each by name."""
    fit, errors = fitted_model.estimate, fitted_model.stderr.tolist()
    named = dict(zip(fit.names, errors, strict=False))
    shape = dict(zip(fit.shape_names, errors[len(fit.names) :], strict=False))
    return {name: named[name] for name in fit.coefficients}, shape


def log_k(fitted_model: FittedModel) -> LogK:
    """Return the terms of log k. With one k for all rows, there is only the intercept."""
    fit, terms = fitted_model.estimate, fitted_model.spec.formula.overdispersion
    formula = terms.text if terms and fit.overdispersion else "1"
    return LogK(formula, fit.log_k, _log_k_errors(fitted_model))


def _log_k_errors(fitted_model: FittedModel) -> dict[str, float]:
    fit, errors = fitted_model.estimate, fitted_model.stderr[len(fitted_model.estimate.names) :]
    if fit.overdispersion:
        named = dict(zip(fit.log_k_names, errors[len(fit.shape_names) :].tolist(), strict=True))
        return {name: named[name] for name in fit.log_k}
    if fit.cov is None or not math.isfinite(fit.log_k[INTERCEPT]):
        return {INTERCEPT: math.nan}
    # With one k, log(share * dispersion) is carried back from the parameters by the delta method.
    own = np.flatnonzero(np.isfinite(errors))
    slopes = np.reshape([*fit.law.param_slopes.values()], (-1, 3))[own][:, fit.inner_parts]
    wanted = np.array([1 / fit.share, 1 / fit.dispersion, 0])[fit.inner_parts]
    weights = np.linalg.lstsq(slopes.T, wanted, rcond=None)[0] if slopes.size else 0 * errors[own]
    cov = fit.cov[np.ix_(own + len(fit.names), own + len(fit.names))]
    return {INTERCEPT: math.sqrt(max(weights @ cov @ weights, 0))}


def effects_of(fitted_model: FittedModel, level: float) -> Effects:
    """Return what the terms need for their tables and plots, at a confidence level."""
    fit, z = fitted_model.estimate, NormalDist().inv_cdf(0.5 + level / 2)
    places = {name: place for place, name in enumerate(fit.names)}

    def cov_of(names: Sequence[str]) -> Floats:
        own, is_dropped = (
            np.array([places[name] for name in names], int),
            np.isin(names, fit.dropped),
        )
        block = fit.covariance_of(own)
        return np.where(is_dropped | is_dropped[:, None], 0.0, math.nan if block is None else block)

    def credibility(term: str, names: Sequence[str]) -> Floats:
        effects = fit.finite[[places[name] for name in names]]
        return tests.credibility(fit, term, effects, margin(fitted_model, term)[2, : len(names)])

    stderr, bounds = standard_errors(fitted_model)[0], upper_bounds(fitted_model, level)
    return Effects(
        fit.coefficients,
        stderr,
        z,
        bounds,
        cov_of,
        partial(margin, fitted_model),
        credibility,
        fitted_model.spec.terms,
    )


def plan_with_intervals(fitted_model: FittedModel, level: float) -> Plan:
    """Return a tariff's plan for an export, with intervals and each level's observed rate."""
    plan = plan_of(fitted_model.estimate, fitted_model.data_summary)
    effects = effects_of(fitted_model, as_fraction(level, "level"))
    _, low, high = plan.scale * np.array([effects.relativity(INTERCEPT)]).T
    tables = [showing(plan.tables[0], {"low": low, "high": high})]
    special = {ONE: (math.e,) * 3, UNSEEN: (math.nan,) * 3}
    for term, table in zip(fitted_model.spec.terms, plan.tables[1:], strict=True):
        names = [name for _, name in term.schedule().entries]
        _, low, high = np.transpose([special.get(n or "") or effects.relativity(n) for n in names])
        totals = columns_of(term.table(effects)) if term.has_cell_totals else {}
        known = {n: totals[n] for n in _TOTALS if n in totals and not np.isnan(totals[n]).all()}
        tables.append(showing(table, {"low": low, "high": high, **known}).with_first_knot())
    about = plan.about | {"Intervals": f"{100 * level:g}%, from low to high"}
    return fitted_model.with_offset(replace(plan, tables=tables, about=about))


def relativities(fitted_model: FittedModel, level: float) -> Table:
    """Return a row for each level of each factor, and for each slope."""
    effects = effects_of(fitted_model, as_fraction(level, "level"))
    rows = [row for term in fitted_model.spec.terms for row in term.table(effects)]
    return Table(columns_of(rows))


def terms(fitted_model: FittedModel) -> Table:
    """Return each term's effective degrees of freedom and standard deviation."""
    fit, std_devs, titles = fitted_model.estimate, term_std_devs(fitted_model), []
    unestimated, counts, between = {*fit.dropped, *fit.constraints.fixed}, [], []
    for term in fitted_model.spec.terms:
        titles.append(term.title)
        estimated = sum(name not in unestimated for name in term.coefficients)
        counts.append(float(fit.shrinkage.edf.get(term.title, estimated)))
        is_random = term.title in fit.shrinkage.information
        between.append(fit.shrinkage.variances[term.title][0] if is_random else math.nan)
    table = {"term": titles, "df": counts, "spread": [std_devs.get(t, math.nan) for t in titles]}
    return Table(table | ({"between": np.sqrt(between)} if fit.shrinkage.information else {}))


def term_tests(fitted_model: FittedModel) -> Table:
    """Return a test of each term. Its interactions are dropped too, so no base level matters."""
    shards, spec = fitted_model.require_source("a test of the terms").shards, fitted_model.spec
    drops = {term.title: spec.terms_containing(term) for term in spec.terms}
    with adding_advice():
        return Table(
            tests.term_tests(fitted_model.estimate, shards, drops, spec.names_after_dropping)
        )


def robust_ratio(fitted_model: FittedModel) -> float | None:
    """Return the median ratio of robust standard errors to those of the fit, if it is cheap."""
    fit = fitted_model.estimate
    if fitted_model.errors != "observed":
        return 1.0
    if len(fit.names) > _MOST_COMPARED or fit.constraints.penalties or fit.scale:
        return None
    shards = fitted_model.require_source("robust standard errors").shards
    robust, own = covariance(fit, shards, "robust").diagonal(), fitted_model.stderr
    usable = np.flatnonzero((own * robust)[: len(fit.names)] > 0)
    return float(np.median(np.sqrt(robust[usable]) / own[usable])) if len(usable) else None


def partial_effects(fitted_model: FittedModel) -> list[PartialEffect]:
    """Return the partial effects of all terms, for plotting."""
    effects = effects_of(fitted_model, USUAL_LEVEL)
    return [one for term in fitted_model.spec.terms for one in term.partial_effects(effects)]


def fitted_rows(fitted_model: FittedModel) -> FittedRows | None:
    """Return the rows with their expected claims, or None if they are not in memory."""
    assert fitted_model.source
    design, records = fitted_model.source.sample.design, fitted_model.source.sample.records
    if design is None or records is None:
        return None
    terms = fitted_model.spec.learned.values()
    columns = {name: records.numbers(name) for term in terms for name in term.numeric_columns}
    fitted = expected(fitted_model.estimate, design, seen=True)
    assert design.claims is not None
    return FittedRows(design.claims, fitted, design.exposure, design.weights, columns)


def ranking(fitted_model: FittedModel) -> Table | None:
    """Return the experience table of the fitted policies, or None if no column names them."""
    assert fitted_model.source
    design, records = fitted_model.source.sample.design, fitted_model.source.sample.records
    fit = fitted_model.estimate
    if design is None or records is None or records.policy is None or fit.vanishes:
        return None
    return experience_table(calibrated(fitted_model), design, records, USUAL_LEVEL)


def frequencies(fitted_model: FittedModel) -> Frequencies | None:
    """Return the observed and expected numbers of rows with 0, 1, 2, ... claims."""
    fit = fitted_model.estimate
    first = int(fit.zeros == "truncated")
    if first and fitted_model.data_summary.totals.policies:
        return None  # a policy's other rows decide whether a row is seen
    parts = fitted_model.require_source("a rootogram").shards.gather(
        partial(_rootogram_sums, fit=fit)
    )
    classes, distinct, sizes = zip(*parts, strict=True)
    observed = np.trim_zeros(np.sum(classes, axis=0), "b")[first:]
    (mean, dispersion), size = _pooled_distributions(np.hstack(distinct), np.concatenate(sizes))
    law = fit.law._replace(dispersion=dispersion)
    counts = first + np.arange(len(observed))
    fitted = [size @ np.exp(law.scores(np.full(len(mean), k), mean)[0]) for k in counts[:-1]]
    return Frequencies(counts, observed, np.append(fitted, max(0, observed.sum() - sum(fitted))))


def _rootogram_sums(design: Design, fit: Estimate) -> tuple[Floats, Floats, Floats]:
    """Return the rows with each count, the distinct distributions, and the rows with each."""
    weights = np.ones(design.size) if design.weights is None else design.weights
    classes = np.minimum(np.asarray(design.claims), _MOST_CLASSES).astype(int)
    observed = np.bincount(classes, weights, _MOST_CLASSES + 1).astype(float)
    laws = np.broadcast_arrays(
        means(fit, design).clip(1e-100, 1e100), law_of(fit, design).dispersion
    )
    return observed, *_pooled_distributions(np.array(laws), weights)


def _pooled_distributions(laws: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the distinct columns (mean, dispersion) of `laws`, and their total weights.

    Columns that are nearly equal count as one, at their weighted mean.
    """
    mean, dispersion = laws
    steps = np.rint(np.log(mean) / _MEAN_STEP).astype(int)
    steps -= steps.min(initial=0)
    if len(mean) and np.ptp(dispersion):
        pairs = steps + 1j * np.rint(np.log(dispersion) / _DISPERSION_STEP)
        steps = np.unique(pairs, return_inverse=True)[1]
    sizes = np.bincount(steps, weights)
    totals = np.array([np.bincount(steps, weights * values) for values in laws])
    return totals[:, sizes > 0] / sizes[sizes > 0], sizes[sizes > 0].astype(float)
