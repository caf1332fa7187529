"""What drives the claims: each term with its strength, and its pictures set against the rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.design import Design
from .._base.errors import InputError
from .._base.expressions import number_text
from .._base.validate import Floats
from . import tables
from .formula.effects import (
    Curve,
    Effects,
    Ladder,
    Portrait,
    Relativity,
    Slope,
    columns_of,
    curve_of,
)
from .formula.kinds.term import Term
from .formula.variables import Variables
from .prices import rates
from .profiles import Bend, Profile, bend, profile_of
from .state import USUAL_LEVEL, State

_BEND_LEVEL = 0.001  # strict, as every number of every tariff is tested
_TAIL = 0.001  # of the exposure at each end, which would squash the picture of a line
_MOST_POINTS = 300  # of that picture


class Driver(NamedTuple):
    """One term, as a reader meets it."""

    title: str
    columns: Sequence[str]
    spread: float  # NaN where it is not known
    portraits: Sequence[Portrait]
    slope: Slope | None = None  # if the term is one, and its column has more than two values
    bend: Bend | None = None  # if the claims clearly stray from that slope
    is_shared: bool = False  # whether another term reads one of its columns
    pvalue: float | None = None  # Wald's, of several slopes in one column that are shown as one


class TypicalPolicy(NamedTuple):
    """The policy with the median of each number and the commonest level of each factor."""

    values: dict[str, float | str]
    averaged: list[str]  # the columns, such as a postcode, whose terms are taken at 1 instead
    rate: float


class Drivers(NamedTuple):
    """The terms, the strongest first; and, if the rows are at hand, a typical policy."""

    terms: list[Driver]
    typical: TypicalPolicy | None


def drivers_of(state: State, rows: tables.FittedRows | None) -> Drivers:
    """Describe the terms. Without `rows`, their pictures are those that a saved tariff has."""
    effects, terms = tables.effects_of(state, USUAL_LEVEL), state.facts.recipe.terms
    if rows and not 0 < rows.expected.sum() < math.inf:
        rows = None
    profiles = {column: profile_of(rows, column) for column in rows.columns} if rows else {}
    found, lines = [], defaultdict(list)
    for term in terms:
        portraits = [_against_rows(one, profiles) for one in term.portraits(effects)]
        spread = state.spreads().get(term.title, math.nan)
        is_shared = _is_shared([term], terms)
        found.append(Driver(term.title, term.columns, spread, portraits, is_shared=is_shared))
        if len(portraits) == len(term.columns) == 1 and isinstance(portraits[0], Slope):
            found[-1] = found[-1]._replace(slope=portraits[0])
            if math.isfinite(effects.coefficients.get(term.coefficients[0], math.nan)):
                lines[term.columns[0]].append(term)
    by_title = {driver.title: driver for driver in found}
    for column, own in lines.items():
        if rows and len(profiles[column].values) > 1:
            first, *_ = (by_title.pop(term.title) for term in own)
            line = _line(first, own, state, effects, rows, profiles[column])
            portraits = [_against_rows(one, profiles) for one in line.portraits]
            is_shared = _is_shared(own, terms)
            by_title[line.title] = line._replace(portraits=portraits, is_shared=is_shared)
    ranked = sorted(by_title.values(), key=lambda driver: -np.nan_to_num(driver.spread))
    return Drivers(ranked, _typical(state, profiles) if rows else None)


def _is_shared(own: Sequence[Term], terms: Sequence[Term]) -> bool:
    return any(set(term.columns) & set(own[0].columns) for term in terms if term not in own)


def _line(
    first: Driver,
    terms: Sequence[Term],
    state: State,
    effects: Effects,
    rows: tables.FittedRows,
    profile: Profile,
) -> Driver:
    """Draw the slopes in one column as a curve, relative to its median, and test it for a bend.

    Slopes such as x and its square mean little apart, so they become one driver.
    """
    from scipy.special import chdtrc

    fit, design, _ = state.in_memory("a line", in_order=False)
    (column,), names = terms[0].columns, [term.coefficients[0] for term in terms]
    basis, median = np.empty((len(profile.values), len(terms))), profile.place_of(0.5)
    for heights, term in zip(basis.T, terms, strict=True):
        heights[profile.place] = next(b.values for b in design.blocks if b.term == term.title)
    basis -= basis[median]
    if basis.shape == (2, 1):
        levels = _two_levels(terms[0], profile, basis[:, 0], effects)
        return first._replace(slope=None, portraits=[levels])
    inner = np.searchsorted(profile.values, profile.middles[[0, -1]]).clip(1, len(basis) - 1)
    low = min(profile.place_of(_TAIL), inner[0] - 1)  # the outer bands stay in the picture
    high = max(profile.place_of(1 - _TAIL), inner[1])
    if high - low < 2:
        low, high = 0, len(basis) - 1
    shown = np.union1d(np.linspace(low, high, _MOST_POINTS).round().astype(int), median)
    title = " + ".join(term.title for term in terms)
    curve = curve_of(title, [column], column, profile.values[shown], basis[shown], names, effects)
    if terms[1:]:
        values = np.array([effects.coefficients[name] for name in names])
        spread = math.sqrt(np.cov(basis @ values, aweights=profile.exposure, ddof=0))
        cov, wald = effects.covariance(names), math.nan
        with suppress(np.linalg.LinAlgError):  # one of them may be held
            wald = values @ np.linalg.solve(cov, values)
        return Driver(title, [column], spread, [curve], pvalue=float(chdtrc(len(names), wald)))
    test = bend(rows, profile, basis[profile.place, 0], fit.share * fit.dispersion, design.policy)
    found = test if test and test.pvalue < _BEND_LEVEL else None
    return first._replace(portraits=[curve], bend=found)


def _two_levels(term: Term, profile: Profile, steps: Floats, effects: Effects) -> Ladder:
    """Show a column of two values, such as 0 and 1, as the factor that it is."""
    values, exposure, claims, expected = profile[:4]
    rows = [
        Relativity(
            term.title,
            number_text(values[place]),
            *effects.relativity(term.coefficients[0] if step else None, step),
            exposure[place],
            claims[place] / exposure[place],
            expected[place] / exposure[place],
        )
        for place, step in enumerate(steps)
    ]
    return Ladder(term.title, term.columns, columns_of(rows))


def _against_rows(portrait: Portrait, profiles: Mapping[str, Profile]) -> Portrait:
    """Give a curve of one column its exposure, and the relativities that its bands ask for."""
    if not isinstance(portrait, Curve) or list(portrait.columns) != [portrait.along]:
        return portrait
    if (profile := profiles.get(portrait.along)) is None:
        return portrait
    middles = profile.middles
    seen = np.interp(middles, portrait.values, portrait.relativity) * profile.ratios
    observed = (middles, seen) if len(middles) > 1 else None
    return portrait._replace(exposure=(profile.values, profile.exposure), observed=observed)


def _typical(state: State, profiles: Mapping[str, Profile]) -> TypicalPolicy | None:
    """Put a row together, each of whose cells comes from a row that has the typical value."""
    records = state.in_memory("a typical policy", in_order=False)[2]
    exposure = records.weighted_exposure()
    values: dict[str, float | str] = {}
    cells = {}
    for column in state.facts.recipe.formula.columns:
        if profile := profiles.get(column):
            places, place = profile.place, profile.place_of(0.5)
            values[column] = float(profile.values[place])
        else:
            places, levels, _ = records.labels(column)
            place = int(np.bincount(places, exposure).argmax())
            values[column] = levels[place]
        index = records.wanted[column]
        cells[index] = records.cells[index].select((places == place).argmax(keepdims=True))
    row = records.select(np.zeros(1, int))
    variables = Variables(replace(row, cells=row.cells | cells))
    # The largest postcode, or the middle of a map, is often a city, and far from typical.
    terms, freedom = state.facts.recipe.terms, state.estimate.shrinkage.freedom
    is_curve = {term: len(term.numeric_columns) == len(term.columns) == 1 for term in terms}
    kept = {c for t in terms if t.title not in freedom or is_curve[t] for c in t.columns}
    averaged = [term for term in terms if not kept.issuperset(term.columns)]
    with suppress(InputError):  # the fit may never have seen these values together
        (rate,) = rates(state, variables)
        blocks = tuple(block for term in averaged for block in term.basis(variables))
        rate /= np.exp(Design(1, blocks).predictor(state.estimate.coefficients)[0])
        named = {column: value for column, value in values.items() if column in kept}
        if values and 0 < rate < math.inf:
            return TypicalPolicy(named, [c for c in values if c not in kept], float(rate))
    return None
