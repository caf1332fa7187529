"""What the page of a safety performance function opens with."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import INTERCEPT
from ..._base.words import Words
from ..._typeset.table import Table
from .. import tables
from ..formula.effects import coefficient_text
from ..prices import experience_table
from ..solver import law_of
from ..state import USUAL_LEVEL, State
from .cure import cure_tests

_PLAIN_LEVEL = 7  # of log k; beyond it, the constant is written as an exponential


class RoadRecord(NamedTuple):
    """A tariff as an engineer reads it. Without the fitted rows, it has only the equations."""

    factors: list[str]  # whose product is the predicted claims
    k_factors: list[str]  # and k; none if it is 0
    k_range: tuple[float, float, float] | None = None  # the least, the median and the greatest
    ranking: Table | None = None
    cures: Table | None = None


def is_about_roads(words: Words) -> bool:
    """Tell whether the data's nouns are those of road safety."""
    return words.policy == "site" or words.claim in ("crash", "collision")


def road_record(state: State) -> RoadRecord:
    """Write the tariff as equations; with its rows, rank the sites and test the CURE curves."""
    fit, facts = state.estimate, state.facts
    level = fit.coefficients[INTERCEPT] + math.log1p(-fit.inflation)
    factors = [f"exp({coefficient_text(level, 1)})"] if level else []
    factors += [text for term in facts.recipe.terms if (text := term.as_factor(fit.coefficients))]
    if exposure := facts.roles.get("exposure"):
        factors.append(
            f"({exposure})" if facts.computes_exposure else exposure.replace(" * ", " × ")
        )
    record = RoadRecord(factors or ["1"], _k_factors(state))
    design, records = (
        (state.source.sample.design, state.source.sample.records) if state.source else (None, None)
    )
    if design is None or records is None or fit.vanishes:
        return record
    k = fit.share * law_of(fit, design, by_policy=True).dispersion
    is_numbered = (
        records.policy is not None or records.sizes is None
    )  # grouped rows have no numbers
    return record._replace(
        k_range=(float(np.min(k)), float(np.median(k)), float(np.max(k))),
        ranking=experience_table(fit, design, records, USUAL_LEVEL) if is_numbered else None,
        cures=cures(state, 0),
    )


def _k_factors(state: State) -> list[str]:
    fit, recipe = state.estimate, state.facts.recipe.overdispersion
    if not fit.dispersion:
        return []
    level = fit.log_k[INTERCEPT]
    is_plain = abs(level) < _PLAIN_LEVEL or math.isinf(level)
    constant = f"{math.exp(level):#.3g}" if is_plain else f"exp({coefficient_text(level, 1)})"
    terms = recipe.terms if recipe and fit.overdispersion else []
    return [constant, *filter(None, (term.as_factor(fit.log_k) for term in terms))]


def cures(state: State, seed: Any) -> Table:
    """Test the CURE curves of the fitted rows."""
    fit, design, _ = state.in_memory("a CURE curve", in_order=False)
    rows = tables.fitted_rows(state)
    assert rows
    return cure_tests(fit, design, rows.columns, seed)
