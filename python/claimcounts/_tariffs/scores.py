"""How well a tariff forecasts rows, above all those that it has not seen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from .._base.design import Design, Shards
from .._base.errors import InputError
from .._base.threads import count_workers
from .._base.validate import Flags, as_fraction
from .._base.wording import listed, rows
from . import inference as infer
from .folds import Folds, known_rows, refit, size_of
from .formula.recipe import Recipe
from .formula.sample import totals_of
from .formula.variables import Variables
from .prices import coded, past_rows
from .solver import Estimate, is_unknown, local_shards, means
from .state import State


def deviance(state: State, data: Any, options: Mapping[str, Any]) -> float:
    """Give the deviance of other rows, or of the fitted ones."""
    scored = state.shards("the deviance") if data is None else others(state, data, options)
    return infer.deviance(state.estimate, scored)


def held_out(
    state: State, data: Any, seed: int | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Score other rows; or score a random share of the fitted ones, by a fit of the rest."""
    fit, source = state.estimate, state.fitted_source("a score against one rate for all")
    seen, unknown = source.shards, 0.0
    if isinstance(data, Real):
        share = as_fraction(data, "the held-out share")
        assert source.sample.rows
        kept, drawn = Folds.draw((share, 1 - share), seed).split(source.sample.rows, 0)
        if not size_of(kept):
            raise InputError("every row was drawn, and none is left to fit. Hold out fewer.")
        fit, recipe, seen = refit(state, kept, count_workers(source.workers))
        known = drawn.parts.map(partial(_known_policies, recipe))
        unseen, unknown = known.map(itemgetter(0)), sum(known.gather(itemgetter(1)))
    else:
        unseen = others(state, data, options)
    unseen, notes = _scorable(fit, unseen, unknown)
    if not (size := _size(unseen)):
        raise InputError(
            " ".join(["no row is held out that a fit of the rest could price.", *notes])
        )
    own = infer.deviance(fit, unseen)
    flat = infer.deviance(infer.one_rate(fit, seen), unseen.map(partial(replace, offset=None)))
    scores = {"rows": size, "deviance": own, "null_deviance": flat}
    return scores | {"loglik": infer.loglik(fit, unseen)} | ({"notes": notes} if notes else {})


def others(state: State, data: Any, options: Mapping[str, Any]) -> Shards:
    """Read and code other rows with their claims, as a fit would."""
    return local_shards(coded(state, past_rows(state, data, options)))


def _known_policies(recipe: Recipe, variables: Variables) -> tuple[Design, float]:
    """Code the policies in whose rows the fit has seen every level, and count the other rows."""
    records, (design, places, _) = variables.records, known_rows(recipe, variables)
    if records.policy is not None and design.policy is not None:
        lacking = np.delete(records.policy.codes, places)
        design = design.take(np.flatnonzero(~np.isin(design.policy, lacking)))
    return design, max(0.0, totals_of(records).rows - _part_size(design))


def _scorable(fit: Estimate, unseen: Shards, unknown: float) -> tuple[Shards, list[str]]:
    """Leave out the rows that have no price, or that would make the score infinite; say which."""
    notes = []
    repeating = unseen.map(partial(_policies, fit=fit, mark=is_unknown, marked=True))
    if count := unknown + _size(repeating):
        unseen = unseen.map(partial(_policies, fit=fit, mark=is_unknown, marked=False))
        notes.append(f"The score leaves out {rows(count)} with levels that the fit never saw.")
    if any(unseen.gather(partial(_is_impossible, fit=fit))):
        # Those without claims go too, or the rows that are scored would be chosen by their claims.
        gone = unseen.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=True))
        unseen = unseen.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=False))
        levels = sum(gone.gather(partial(_rows_by_limit, fit=fit)), Counter[str]())
        named = listed((f"{name} ({rows(count)})" for name, count in levels.items()), 6)
        notes.append(
            f"The score leaves out {rows(_size(gone))} whose fitted rate is at a limit, as for a "
            f"level that had no claims in the fit: {named or listed(fit.limits, 6)}. With them it "
            "would be infinite. Join such levels to others."
        )
    return unseen, notes


def _is_at_limit(fit: Estimate, design: Design) -> Flags:
    mean = means(fit, design)
    at_limit: Flags = (mean == 0) | np.isinf(mean)
    return at_limit


def _is_impossible(design: Design, fit: Estimate) -> bool:
    """Tell whether a row has claims that its rate rules out."""
    assert design.claims is not None
    mean = means(fit, design)
    # At a rate of 0, a row that truncation did not hide has one claim.
    allowed = int(fit.zeros == "truncated" and design.policy is None)
    return bool(((mean == 0) & (design.claims > allowed)).any() or np.isinf(mean).any())


def _policies(design: Design, fit: Estimate, mark: Any, marked: bool) -> Design:
    """Keep the whole policies that have a row with some mark, or those that have none."""
    found = mark(fit, design)
    if design.policy is not None:
        found = np.isin(design.policy, design.policy[found])
    return design.take(np.flatnonzero(found == marked))


def _rows_by_limit(design: Design, fit: Estimate) -> Counter[str]:
    limits, found = set(fit.limits), Counter[str]()
    for block in design.blocks:
        if block.codes is not None:
            sizes = np.bincount(block.codes, design.weights, len(block.columns)).tolist()
            found.update({n: s for n, s in zip(block.columns, sizes, strict=True) if n in limits})
    return found


def _size(designs: Shards) -> float:
    return sum(designs.gather(_part_size))


def _part_size(design: Design) -> float:
    return float(design.size if design.weights is None else design.weights.sum())
