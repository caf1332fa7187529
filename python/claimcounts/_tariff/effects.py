"""The partial effect of each term, set against the actual claims of the fitted rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Codes, Design, Units, distinct, weighted_exposure
from .._base.errors import InputError
from .._base.expressions import Node, number_text
from .._base.validate import Floats, Integers
from .._formula.codes import YEARS
from .._formula.effects import (
    Curve,
    Effects,
    LevelEffects,
    PartialEffect,
    Relativity,
    Slope,
    columns_of,
    curve_of,
)
from .._formula.term import Term
from .._formula.values import Variables, quantile_places
from . import tables
from .model import USUAL_LEVEL, FittedModel
from .prices import rates
from .sums import term_std_devs
from .tables import FittedRows

# Shares of the expected claims at which bands are cut. A line mostly fails near its ends.
_CUTS = (0.0025, 0.01, 0.025, 0.05, *np.arange(1, 10) / 10, 0.95, 0.975, 0.99)
_LEAST_EXPECTED = 10  # claims in a band, so that their sum is nearly normal
_ROUNDING = 1e-9  # of a cumulated share, which must not move a cut to the next value
_SIGNIFICANCE = 0.001  # strict, as every number of every tariff is tested
_TAIL = 0.001  # of the exposure at each end, which would squash the plot of a line
_MOST_POINTS = 300  # of that plot


class Profile(NamedTuple):
    """The distinct values of a column in rising order, with sums at each, and bands of them."""

    values: Floats
    exposure: Floats  # at each value
    claims: Floats
    expected: Floats
    rows: Integers  # those in which the column is not missing
    place: Integers  # of each of those rows among the values
    starts: Integers  # the place of each band's first value

    def place_of(self, share: float) -> int:
        """Return the place of the value at which this share of the exposure is reached."""
        total = np.cumsum(self.exposure)
        return int(np.searchsorted(total, share * total[-1] * (1 - _ROUNDING)))

    def by_band(self, sums: Floats) -> Floats:
        """Return the totals in each band of some sums by value."""
        return np.add.reduceat(sums, self.starts)

    @property
    def middles(self) -> Floats:
        """Each band's mean value, weighted by the expected claims."""
        return self.by_band(self.values * self.expected) / self.by_band(self.expected)

    @property
    def ratios(self) -> Floats:
        """Each band's claims over those expected."""
        return self.by_band(self.claims) / self.by_band(self.expected)


class LinearityTest(NamedTuple):
    """A test that the claims follow a term's line, with the band that departs from it most."""

    statistic: float
    df: int
    pvalue: float
    low: float
    high: float
    ratio: float  # that band's claims over those expected


def _with_values(rows: FittedRows, column: str) -> tuple[FittedRows, Integers]:
    """Return the rows in which a column is not missing, and their indices."""
    kept = np.flatnonzero(~np.isnan(rows.columns[column]))
    if len(kept) == len(rows.claims):
        return rows, kept
    arrays: Any = (None if each is None else each[kept] for each in rows[:-1])
    return FittedRows._make([*arrays, {column: rows.columns[column][kept]}]), kept


def profile_of(rows: FittedRows, column: str) -> Profile:
    """Return the sums at each value of a column, in bands that each expect enough claims."""
    rows, kept = _with_values(rows, column)
    values, place = distinct(rows.columns[column])
    weights = 1.0 if rows.weights is None else rows.weights
    years = weighted_exposure(len(place), rows.exposure, rows.weights)
    sums = years, weights * rows.claims, weights * rows.expected
    exposure, claims, expected = (np.bincount(place, one).astype(float) for one in sums)
    below = np.append(0.0, expected.cumsum())  # the claims expected below each value, and in all
    starts = [0]
    for start in np.searchsorted(below, np.multiply(_CUTS, below[-1] * (1 - _ROUNDING))):
        if min(below[start] - below[starts[-1]], below[-1] - below[start]) >= _LEAST_EXPECTED:
            starts.append(start)
    return Profile(values, exposure, claims, expected, kept, place, np.array(starts))


def linearity_test(
    rows: FittedRows, profile: Profile, line: Floats, variance: float, policy: Codes | None
) -> LinearityTest | None:
    """Return the score test of a term's line against a free level for each band.

    `line` has each row's value of the term, and `variance` is that of the mixing distribution. A
    row with y claims and the mean m has the score (y - m) / (1 + variance m), and the information
    m / (1 + variance m). With their sums g and h in each band, the statistic is what is left of
    the sum of g**2 / v once the constant and the line are projected out. v is the larger of h and
    the sum of the units' squared scores, which holds even if the family is wrong. The other terms
    are not projected out, so the test is conservative.
    """
    from scipy.special import chdtrc

    count = len(profile.starts)
    if count < 3:  # a line passes through any two
        return None
    widths = np.diff(profile.starts, append=len(profile.values))
    band = np.repeat(np.arange(count), widths)[profile.place]
    weights = 1.0 if rows.weights is None else rows.weights
    damping = 1 / (1 + variance * rows.expected)
    score, information = (rows.claims - rows.expected) * damping, weights * rows.expected * damping
    g, h, moment = (
        np.bincount(band, x) for x in (weights * score, information, information * line)
    )
    squares = Units(len(score), policy, rows.weights).sums_of_squares(score, band, count)
    error = np.sqrt(np.maximum(h, squares))
    centred = moment - h * moment.sum() / h.sum()
    directions = np.column_stack([h, centred / (np.abs(centred).max() or 1)]) / error[:, None]
    rest = g / error - directions @ np.linalg.lstsq(directions, g / error, rcond=None)[0]
    statistic, worst = float(rest @ rest), int(np.abs(g / error).argmax())
    low, high = profile.values[profile.starts[worst] + np.array([0, widths[worst] - 1])].tolist()
    pvalue = float(chdtrc(count - 2, statistic))
    return LinearityTest(statistic, count - 2, pvalue, low, high, float(profile.ratios[worst]))


class OrderedTotals(NamedTuple):
    """Totals at each value of a variable, in rising order."""

    values: Floats
    exposure: Floats
    claims: Floats
    expected: Floats
    squares: Floats  # of the residuals


def totals_along(rows: FittedRows, column: str | None = None) -> OrderedTotals:
    """Return the totals at each distinct value of a column, or of the fitted rate."""
    rows = rows if column is None else _with_values(rows, column)[0]
    exposure = np.ones(len(rows.claims)) if rows.exposure is None else rows.exposure
    # In single precision, rates that differ only by the rounding of the division are equal.
    key = (rows.expected / exposure).astype(np.float32) if column is None else rows.columns[column]
    values, place = distinct(key)
    weights = 1.0 if rows.weights is None else rows.weights
    totals = (exposure, rows.claims, rows.expected, (rows.claims - rows.expected) ** 2)
    return OrderedTotals._make([values, *(np.bincount(place, weights * total) for total in totals)])


def quantile_groups(sizes: Floats | Integers, count: int) -> Integers:
    """Return a group for each of some ordered values, of at most `count` with about equal sizes.

    A value goes by the middle of its share of the total. Groups are numbered from 0 without gaps.
    """
    quantile = np.minimum(count * (sizes.cumsum() - sizes / 2) // sizes.sum(), count - 1)
    return np.cumsum(np.diff(quantile, prepend=quantile[0]) > 0)


def deciles(totals: OrderedTotals) -> OrderedTotals:
    """Return the totals in ten groups of about equal exposure, or fewer, at their mean values."""
    if len(totals.values) <= 10:
        return totals
    starts = np.unique(quantile_groups(totals.exposure, 10), return_index=True)[1]
    moments = totals._replace(values=totals.values * totals.exposure)
    sums = OrderedTotals._make(np.add.reduceat(each, starts) for each in moments)
    return sums._replace(values=sums.values / sums.exposure)


def cumulative_residuals(totals: OrderedTotals) -> tuple[Floats, Floats]:
    """Return the cumulative residuals and their standard deviation, which is 0 at the end.

    This is the CURE plot of Hauer and Bamfo, "Two tools for finding what function links the
    dependent variable to the explanatory variables".
    """
    variance = np.cumsum(totals.squares)
    std_dev = np.sqrt(variance * (1 - variance / (variance[-1] or 1)))
    return np.cumsum(totals.claims - totals.expected), std_dev


class TermSummary(NamedTuple):
    """One term with its strength and its partial effects, as a report shows it."""

    title: str
    columns: Sequence[str]
    std_dev: float  # of its log relativity over the exposure; NaN where it is not known
    partial_effects: Sequence[PartialEffect]
    slope: Slope | None = None  # if the term is one, and its column has more than two values
    nonlinearity: LinearityTest | None = None  # if the claims clearly depart from that slope
    is_shared: bool = False  # whether another term reads one of its columns
    pvalue: float | None = None  # Wald's, of several slopes in one column that are shown as one
    is_penalised: bool = False


class TypicalPolicy(NamedTuple):
    """The policy with the median of each number and the commonest level of each factor."""

    values: dict[str, float | str]
    averaged: list[str]  # the columns, such as a postcode, whose terms are taken at 1 instead
    rate: float


class RankedTerms(NamedTuple):
    """The terms, the strongest first; and, if the rows are at hand, a typical policy."""

    terms: list[TermSummary]
    typical: TypicalPolicy | None


def rank_terms(fitted_model: FittedModel, rows: FittedRows | None) -> RankedTerms:
    """Return a summary of each term. Without `rows`, it has only what a saved tariff keeps."""
    effects, terms = tables.effects_of(fitted_model, USUAL_LEVEL), fitted_model.spec.terms
    if rows and not 0 < rows.expected.sum() < math.inf:
        rows = None
    profiles = {column: profile_of(rows, column) for column in rows.columns} if rows else {}
    by_title, lines = {}, defaultdict(list)
    for term in terms:
        plots = [_with_observed(one, profiles) for one in term.partial_effects(effects)]
        std_dev = term_std_devs(fitted_model).get(term.title, math.nan)
        is_shared = _is_shared([term], terms)
        summary = TermSummary(term.title, term.columns, std_dev, plots, is_shared=is_shared)
        summary = summary._replace(is_penalised=term.title in fitted_model.estimate.shrinkage.edf)
        if len(plots) == len(term.columns) == 1 and isinstance(plots[0], Slope):
            summary = summary._replace(slope=plots[0])
            if math.isfinite(effects.coefficients.get(term.coefficients[0], math.nan)):
                lines[term.columns[0]].append(term)
        by_title[term.title] = summary
    for column, own in lines.items():
        if rows and column in profiles and len(profiles[column].values) > 1:
            first, *_ = (by_title.pop(term.title) for term in own)
            line = _slopes_as_curve(first, own, fitted_model, effects, rows, profiles[column])
            plots = [_with_observed(one, profiles) for one in line.partial_effects]
            is_shared = _is_shared(own, terms)
            by_title[line.title] = line._replace(partial_effects=plots, is_shared=is_shared)
    ranked = sorted(by_title.values(), key=lambda summary: -np.nan_to_num(summary.std_dev))
    return RankedTerms(ranked, _typical_policy(fitted_model, profiles) if rows else None)


def _is_shared(own: Sequence[Term], terms: Sequence[Term]) -> bool:
    return any(set(term.columns) & set(own[0].columns) for term in terms if term not in own)


def _slopes_as_curve(
    first: TermSummary,
    terms: Sequence[Term],
    fitted_model: FittedModel,
    effects: Effects,
    rows: FittedRows,
    profile: Profile,
) -> TermSummary:
    """Return the slopes in one column as one curve, relative to the column's median.

    Slopes such as x and its square mean little apart, so they share one summary and one Wald test.
    A single slope is tested for linearity.
    """
    from scipy.special import chdtrc

    fit = fitted_model.estimate
    design, _ = fitted_model.require_in_memory("a line")
    (column,), names = terms[0].columns, [term.coefficients[0] for term in terms]
    basis, median = np.empty((len(profile.values), len(terms))), profile.place_of(0.5)
    for column_values, term in zip(basis.T, terms, strict=True):
        in_rows: Any = next(b.values for b in design.blocks if b.term == term.title)
        column_values[profile.place] = in_rows[profile.rows]
    missing = [name for term in terms for name in term.coefficients[1:]]
    at_missing = np.append(-basis[median], 1)
    basis -= basis[median]
    if basis.shape == (2, 1) and not missing:
        levels = _two_levels(terms[0], profile, basis[:, 0], effects)
        return first._replace(slope=None, partial_effects=[levels])
    inner = np.searchsorted(profile.values, profile.middles[[0, -1]]).clip(1, len(basis) - 1)
    low = min(profile.place_of(_TAIL), inner[0] - 1)  # the outer bands stay in the plot
    high = max(profile.place_of(1 - _TAIL), inner[1])
    if high - low < 2:
        low, high = 0, len(basis) - 1
    shown = np.union1d(np.linspace(low, high, _MOST_POINTS).round().astype(int), median)
    title = " + ".join(term.title for term in terms)
    along, drawn = profile.values[shown], basis[shown]
    if missing:
        drawn = np.vstack([np.pad(drawn, ((0, 0), (0, 1))), at_missing])
    curve = curve_of(title, [column], column, along, drawn, [*names, *missing], effects)
    if terms[1:]:
        values = np.array([effects.coefficients[name] for name in names])
        std_dev = math.sqrt(np.cov(basis @ values, aweights=profile.exposure, ddof=0))
        cov, wald = effects.covariance(names), math.nan
        with suppress(np.linalg.LinAlgError):  # one of them may be fixed
            wald = values @ np.linalg.solve(cov, values)
        pvalue = float(chdtrc(len(names), wald))
        return TermSummary(title, [column], std_dev, [curve], pvalue=pvalue)
    variance = fit.share * fit.dispersion
    known, _ = _with_values(rows, column)
    policy = None if design.policy is None else design.policy[profile.rows]
    test = linearity_test(known, profile, basis[profile.place, 0], variance, policy)
    found = test if test and test.pvalue < _SIGNIFICANCE else None
    return first._replace(partial_effects=[curve], nonlinearity=found)


def _two_levels(term: Term, profile: Profile, steps: Floats, effects: Effects) -> LevelEffects:
    """Return a column of two values, such as 0 and 1, as a factor of two levels."""
    rows = [
        Relativity(
            term.title,
            number_text(profile.values[place]),
            *effects.relativity(term.coefficients[0] if step else None, step),
            profile.exposure[place],
            profile.claims[place] / profile.exposure[place],
            profile.expected[place] / profile.exposure[place],
        )
        for place, step in enumerate(steps)
    ]
    return LevelEffects(term.title, term.columns, columns_of(rows))


def _with_observed(effect: PartialEffect, profiles: Mapping[str, Profile]) -> PartialEffect:
    """Return a curve in one column with its exposure, and the relativity seen in each band."""
    if not isinstance(effect, Curve) or list(effect.columns) != [effect.along]:
        return effect
    if (profile := profiles.get(effect.along)) is None:
        return effect
    middles = profile.middles
    seen = np.interp(middles, effect.values, effect.relativity) * profile.ratios
    observed = (middles, seen) if len(middles) > 1 else None
    return effect._replace(exposure=(profile.values, profile.exposure), observed=observed)


def _median_row(values: Floats, exposure: Floats) -> int:
    """Return the row with the median, by exposure, of the values that are not missing."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    return int(order[quantile_places(exposure[order], 3)[1]])


def _columns_with_a_typical_value(fitted_model: FittedModel) -> set[str]:
    """Return the columns in which the typical policy has a value, and not the average effect."""
    # The largest postcode, or the middle of a map, is often a city, and far from typical.
    terms, edf = fitted_model.spec.terms, fitted_model.estimate.shrinkage.edf
    is_curve = {term: len(term.numeric_columns) == len(term.columns) == 1 for term in terms}
    kept = {c for t in terms if t.title not in edf or is_curve[t] for c in t.columns}
    offset = fitted_model.spec.formula.offset
    return kept.union(offset.columns if offset else ())


def _typical_policy(
    fitted_model: FittedModel, profiles: Mapping[str, Profile]
) -> TypicalPolicy | None:
    """Return the typical policy, priced as a row whose cells come from fitted rows."""
    _, records = fitted_model.require_in_memory("a typical policy")
    exposure = records.weighted_exposure()
    values: dict[str, float | str] = {}
    cells, fitted = {}, Variables(records)
    dates = {call.parts[0].value: call for call in fitted_model.spec.formula.calls(YEARS)}
    for column in fitted_model.spec.formula.columns:
        if profile := profiles.get(column):
            place = profile.place_of(0.5)
            values[column] = float(profile.values[place])
            example = profile.rows[(profile.place == place).argmax()]
        else:
            codes, levels = fitted.levels(Node("column", column))
            place = int(np.bincount(codes, exposure).argmax())
            if column in dates:
                place = codes[_median_row(fitted.numbers(dates[column]), exposure)]
            (values[column],), example = levels[place], (codes == place).argmax()
        index = records.wanted[column]
        cells[index] = records.cells[index].select([example])
    row = records.select(np.zeros(1, int))
    variables = Variables(replace(row, cells=row.cells | cells))
    kept = _columns_with_a_typical_value(fitted_model)
    averaged = [term for term in fitted_model.spec.terms if not kept.issuperset(term.columns)]
    with suppress(InputError):  # the fit may never have seen these values together
        (rate,) = rates(fitted_model, variables)
        blocks = tuple(block for term in averaged for block in term.basis(variables))
        rate /= np.exp(Design(1, blocks).predictor(fitted_model.estimate.coefficients)[0])
        named = {column: value for column, value in values.items() if column in kept}
        if values and 0 < rate < math.inf:
            return TypicalPolicy(named, [c for c in values if c not in kept], float(rate))
    return None
