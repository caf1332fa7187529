"""Results that take a pass over the fitted rows, and are then cached in `FittedModel.sums`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Design, Shards, weighted_exposure
from .._base.validate import Floats
from .._base.words import WarningNote, Words
from .._formula.term import Term
from .._formula.values import Variables
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, expected
from .._glm.model_matrix import LocalShards
from .._plan.plan import Plan
from .._plan.table import RateTable
from .model import USUAL_LEVEL, FittedModel
from .plan import plan_of

PLAN_OF_TRUNCATED_FIT = WarningNote(
    "The plan does not know that the zeros were truncated. Validate and balance it only on rows "
    "that include the policies without claims."
)
_MOST_BOUNDED = 100  # levels with no claims, each of which takes a pass over all rows
_FAR = 40.0  # a log relativity that stands for infinity


class _Moments(NamedTuple):
    """The mean and variance of a log relativity over some exposure."""

    exposure: float
    mean: float
    variance: float


def margin(fitted_model: FittedModel, term: str) -> Floats:
    """Return three rows, with a column for each cell of a term: exposure, claims, fitted claims."""
    sums = fitted_model.sums
    if sums.margins is None:
        titles = {each.title for each in fitted_model.spec.terms if each.has_cell_totals}
        task = partial(_margins, fit=fitted_model.estimate, titles=titles)
        parts = fitted_model.require_source("this table").shards.gather(task)
        sums.margins = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
    return sums.margins[term]


def rating_plan(fitted_model: FittedModel) -> Plan:
    """Return a tariff's plan, with the fitted exposure of each level and knot."""
    own = plan_of(fitted_model.estimate, fitted_model.data_summary)
    base, *tables = own.tables
    for place, term in enumerate(fitted_model.spec.terms):
        if term.has_cell_totals:
            exposure = margin(fitted_model, term.title)[0, : len(term.names[0])]
            tables[place] = showing(tables[place], {"exposure": exposure})
    own = replace(own, tables=[base, *map(RateTable.with_first_knot, tables)])
    if fitted_model.estimate.zeros == "truncated":
        own = replace(own, notes=(*own.notes, PLAN_OF_TRUNCATED_FIT))
    return fitted_model.with_offset(own)


def showing(table: RateTable, columns: Mapping[str, Floats]) -> RateTable:
    """Return a table with more columns, which are empty in its last entries of unseen levels."""
    size = len(table.points)
    padded = {n: np.append(own, [math.nan] * (size - len(own))) for n, own in columns.items()}
    return replace(table, shown=table.shown | padded)


def fitted_over_actual(fitted_model: FittedModel) -> float | None:
    """Return the fitted rows' expected claims over their claims; None if that is not known."""
    sums, claims = fitted_model.sums, fitted_model.data_summary.totals.claims
    if sums.fitted_claims is None and fitted_model.source:
        task = partial(_fitted_claims, fit=fitted_model.estimate)
        sums.fitted_claims = sum(fitted_model.source.shards.gather(task))
    return sums.fitted_claims / claims if claims and sums.fitted_claims is not None else None


def _fitted_claims(design: Design, fit: Estimate) -> float:
    fitted = expected(fit, design, seen=True)
    return float(fitted.sum() if design.weights is None else design.weights @ fitted)


def term_std_devs(fitted_model: FittedModel) -> dict[str, float]:
    """Return the standard deviation of each term's log relativity over the exposure, by title.

    Rows at a relativity of 0 or infinity are left out. A saved tariff of format 1 may have none.
    """
    source, sums = fitted_model.source, fitted_model.sums
    if source is None or sums.term_std_devs:
        return sums.term_std_devs
    terms, values = fitted_model.spec.terms, fitted_model.estimate.coefficients
    parts = []
    if by_row := {term.title for term in terms if term.names and not term.has_cell_totals}:
        parts += source.shards.gather(partial(_block_moments, titles=by_row, values=values))
    if source.sample.rows and (offsets := [term for term in terms if not term.names]):
        parts += source.sample.rows.parts.gather(partial(_offset_moments, terms=offsets))
    for term in terms:
        if term.has_cell_totals:  # its cells stand for the rows
            logs = np.array([values.get(name or "", 0.0) for name in term.names[0]])
            exposure, _, _ = margin(fitted_model, term.title)[:, : len(logs)]
            parts.append({term.title: _moments(logs, exposure)})
    sums.term_std_devs = {
        term.title: _pooled_std_dev([part[term.title] for part in parts if term.title in part])
        for term in terms
    }
    return sums.term_std_devs


def upper_bounds(fitted_model: FittedModel, level: float) -> dict[str, float]:
    """Return an upper confidence bound for each coefficient at -inf: a level with no claims."""
    fit, source, known = fitted_model.estimate, fitted_model.source, fitted_model.sums.upper_bounds
    if level not in known and source:
        places = np.flatnonzero(fit.finite == -math.inf)[:_MOST_BOUNDED]
        design = source.sample.design
        shards = source.shards if design is None else LocalShards([design])
        known[level] = {fit.names[i]: _upper_bound(fit, shards, i, level) for i in places}
    return known.get(level, {})


def is_about_roads(words: Words) -> bool:
    """Return whether the data's nouns are those of road safety."""
    return words.policy == "site" or words.claim in ("crash", "collision")


def is_given_function(fitted_model: FittedModel) -> bool:
    """Return whether the function was typed in, and at most its intercept was estimated."""
    fit, terms = fitted_model.estimate, fitted_model.spec.terms
    estimated = set(fit.names) - {INTERCEPT, *fit.constraints.fixed}
    has_offset = any(not term.names for term in terms)
    return not estimated and (has_offset or bool(fit.constraints.fixed))


def calibrated(fitted_model: FittedModel, is_road: bool = False) -> Estimate:
    """Return the estimate by which sites are ranked, and treatments are judged.

    The Highway Safety Manual multiplies a given function by observed over predicted crashes.
    Maximum likelihood finds that factor only for the Poisson.
    """
    fit = fitted_model.estimate
    if not (is_road or is_about_roads(fitted_model.data_summary.words)):
        return fit
    intercept = fit.finite[0] + calibration_shift(fitted_model)
    return replace(fit, finite=np.append(intercept, fit.finite[1:]))


def calibration_shift(fitted_model: FittedModel) -> float:
    """Return the log of observed over fitted claims if the function was given, and otherwise 0."""
    fit, source, sums = fitted_model.estimate, fitted_model.source, fitted_model.sums
    is_free = INTERCEPT not in fit.constraints.fixed and fit.zeros != "truncated"
    if source and is_free and is_given_function(fitted_model) and not sums.calibration_shift:
        total = sum(source.shards.gather(partial(_expected_total, fit=fit)))
        if 0 < total < math.inf and (claims := fitted_model.data_summary.totals.claims):
            sums.calibration_shift = math.log(claims / total)
    return sums.calibration_shift


def _expected_total(design: Design, fit: Estimate) -> float:
    return float(np.sum(expected(fit, design) * (1 if design.weights is None else design.weights)))


def complete_sums(fitted_model: FittedModel) -> None:
    """Compute all the sums that must outlive the rows."""
    for term in fitted_model.spec.terms:
        if term.has_cell_totals:
            margin(fitted_model, term.title)
    upper_bounds(fitted_model, USUAL_LEVEL)
    term_std_devs(fitted_model)
    calibration_shift(fitted_model)


def _margins(design: Design, fit: Estimate, titles: set[str]) -> dict[str, Floats]:
    weights = np.ones(design.size) if design.weights is None else design.weights
    assert design.claims is not None
    exposure: Any = 1 if design.exposure is None else design.exposure
    sums = [weights * each for each in (exposure, design.claims, expected(fit, design, seen=True))]
    margins: dict[str, Any] = {}
    for block in design.blocks:
        if block.term in titles and block.codes is not None:
            shares = sums if block.values is None else (each * block.values for each in sums)
            found = np.array([np.bincount(block.codes, s, len(block.columns)) for s in shares])
            margins[block.term] = margins.get(block.term, 0) + found
    return margins


def _block_moments(
    design: Design, titles: Collection[str], values: dict[str, float]
) -> dict[str, _Moments]:
    exposure, found = weighted_exposure(design.size, design.exposure, design.weights), {}
    for title in titles:
        own = replace(design, blocks=tuple(b for b in design.blocks if b.term == title))
        with np.errstate(invalid="ignore"):  # an infinite slope times 0
            found[title] = _moments(own.predictor(values), exposure)
    return found


def _offset_moments(variables: Variables, terms: Sequence[Term]) -> dict[str, _Moments]:
    records = variables.records
    exposure = records.weighted_exposure()
    offsets = {term.title: term.offset(variables) for term in terms}
    return {title: _moments(logs, exposure) for title, logs in offsets.items() if logs is not None}


def _moments(logs: Floats, exposure: Floats) -> _Moments:
    if not (is_finite := np.isfinite(logs)).all():
        logs, exposure = logs[is_finite], exposure[is_finite]
    if not (total := float(exposure.sum())):
        return _Moments(0.0, 0.0, 0.0)
    mean = float((exposure * logs).sum()) / total
    return _Moments(total, mean, float((exposure * (logs - mean) ** 2).sum()) / total)


def _pooled_std_dev(parts: Sequence[_Moments]) -> float:
    """Return the root of the variance within the parts plus that between them."""
    exposure, means, variances = np.reshape(parts, (-1, 3)).T
    if not (total := exposure.sum()):
        return 0.0
    return float(np.sqrt(exposure @ variances / total + _moments(means, exposure).variance))


def _upper_bound(fit: Estimate, shards: Shards, place: int, level: float) -> float:
    """Return the coefficient at which the log-likelihood falls by half a chi-square(1) quantile.

    The other estimates stay fixed, as a refit of them at each step would slow every summary.
    """
    from scipy.optimize import brentq

    rows = shards.map(partial(_policies_with, name=fit.names[place]))
    maximum, drop = loglik(fit, rows), NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2

    def log_excess(value: float) -> float:  # nearly a straight line
        finite = np.where(np.arange(len(fit.finite)) == place, value, fit.finite)
        fall = maximum - loglik(replace(fit, finite=finite), rows)
        return math.log(min(max(fall, 1e-30), 1e300) / drop)

    is_bounded = log_excess(-_FAR) < 0 < log_excess(_FAR)
    return brentq(log_excess, -_FAR, _FAR, xtol=1e-7) if is_bounded else math.inf


def _policies_with(design: Design, name: str) -> Design:
    """Return all rows of the policies that use the named coefficient."""
    block = next(block for block in design.blocks if name in block.columns)
    has_it = (
        np.full(design.size, True)
        if block.codes is None
        else block.codes == block.columns.index(name)
    )
    units = design.by_unit()
    return design.take(np.flatnonzero(units.to_rows(units.any(has_it))))
