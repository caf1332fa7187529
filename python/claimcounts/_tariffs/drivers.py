"""What drives the claims: each term with its strength, and its pictures set against the rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.expressions import number_text
from .._base.validate import Floats
from . import tables
from .formula.effects import Curve, Effects, Ladder, Portrait, Relativity, Slope, columns_of
from .formula.kinds.term import Term
from .prices import prices
from .profiles import Bend, Profile, bend, profile_of
from .state import USUAL_LEVEL, State
from .strength import weighted_exposure

_BEND_LEVEL = 0.001  # strict, as every number of every tariff is tested
_TAIL = 0.001  # of the exposure at each end, which would squash the picture of a line
_MOST_POINTS = 300  # of that picture


class Driver(NamedTuple):
    """One term, as a reader meets it."""

    title: str
    spread: float  # NaN where it is not known
    portraits: Sequence[Portrait]
    slope: Slope | None = None  # if the term is one, and its column has more than two values
    bend: Bend | None = None  # if the claims clearly stray from that slope
    is_shared: bool = False  # whether another term reads one of its columns


class TypicalPolicy(NamedTuple):
    """The policy with the median of each number and the commonest level of each factor."""

    values: dict[str, float | str]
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
    found = []
    for term in terms:
        sharing = [one for one in terms if one is not term and set(one.columns) & set(term.columns)]
        portraits = [_against_rows(one, profiles) for one in term.portraits(effects)]
        spread = state.spreads().get(term.title, math.nan)
        driver = Driver(term.title, spread, portraits, is_shared=bool(sharing))
        if len(portraits) == 1 and isinstance(portraits[0], Slope) and len(term.columns) == 1:
            driver = driver._replace(slope=portraits[0])
            if rows:
                # Beside its own square, say, a number has been allowed to bend.
                is_alone = all(len(one.nodes) > 1 for one in sharing)
                driver = _line(driver, term, state, effects, rows, profiles, is_alone)
        found.append(driver)
    found.sort(key=lambda driver: -np.nan_to_num(driver.spread))
    return Drivers(found, _typical(state, profiles) if rows else None)


def _line(
    driver: Driver,
    term: Term,
    state: State,
    effects: Effects,
    rows: tables.FittedRows,
    profiles: Mapping[str, Profile],
    is_alone: bool,
) -> Driver:
    """Draw a slope over its column's values, relative to the median, and test it for a bend."""
    design = state.in_memory("a line", in_order=False)[1]
    (column,), (name,) = term.columns, term.coefficients
    profile, value = profiles[column], effects.coefficients.get(name, math.nan)
    line = next(block.values for block in design.blocks if block.term == term.title)
    if len(profile.values) < 2 or not math.isfinite(value):
        return driver
    heights = np.empty(len(profile.values))
    heights[profile.place] = line
    median = profile.place_of(0.5)
    steps = heights - heights[median]
    if len(steps) == 2:
        return driver._replace(slope=None, portraits=[_two_levels(term, profile, steps, effects)])
    first, last = profile.place_of(_TAIL), profile.place_of(1 - _TAIL)
    if last - first < 2:
        first, last = 0, len(steps) - 1
    shown = np.union1d(np.linspace(first, last, _MOST_POINTS).round().astype(int), median)
    logs, reach = value * steps[shown], effects.z * effects.stderr[name] * np.abs(steps[shown])
    with np.errstate(over="ignore"):
        heights = np.exp([logs, logs - reach, logs + reach])
    curve = Curve(term.title, [column], column, profile.values[shown], *heights)
    fit = state.estimate
    test = (
        bend(rows, profile, line, fit.share * fit.dispersion, design.policy) if is_alone else None
    )
    found = test if test and test.pvalue < _BEND_LEVEL else None
    return driver._replace(portraits=[_against_rows(curve, profiles)], bend=found)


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
    middles = profile.by_band(profile.values * profile.expected) / profile.by_band(profile.expected)
    seen = np.interp(middles, portrait.values, portrait.relativity) * profile.ratios
    margin = _TAIL * np.ptp(portrait.values)
    is_shown = (portrait.values[0] - margin <= middles) & (middles <= portrait.values[-1] + margin)
    observed = (middles[is_shown], seen[is_shown]) if len(middles) > 1 else None
    return portrait._replace(exposure=(profile.values, profile.exposure), observed=observed)


def _typical(state: State, profiles: Mapping[str, Profile]) -> TypicalPolicy | None:
    records = state.in_memory("a typical policy", in_order=False)[2]
    exposure = weighted_exposure(records.size, records.exposure, records.weights)
    values: dict[str, float | str] = {}
    for column in state.facts.recipe.formula.columns:
        if column in profiles:
            values[column] = float(profiles[column].values[profiles[column].place_of(0.5)])
        else:
            labels = records.labels(column)
            values[column] = labels.levels[np.bincount(labels.codes, exposure).argmax()]
    if not values:
        return None
    with suppress(InputError):  # the fit may never have seen these values together
        row = {column: [value] for column, value in values.items()}
        (rate,) = prices(state, row, False, None, {}, lambda note: None)["rate"]
        return TypicalPolicy(values, float(rate)) if rate else None
    return None
