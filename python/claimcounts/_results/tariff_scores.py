"""How well a tariff forecasts rows, above all those that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._base.design import INTERCEPT, Design, Shards
from .._base.errors import InputError
from .._base.validate import as_fraction, as_generator
from .._show.records import HeldOut
from .._tariffs import inference as infer
from .._tariffs.formula.sample import counted_rows
from .._tariffs.solver import Estimate, estimate, is_unknown, local_shards
from .._tariffs.state import State
from .tariff_prices import PAST, coded, read


def deviance(state: State, data: Any, options: Mapping[str, Any]) -> float:
    """Give the deviance of other rows, or of the fitted ones."""
    rows = state.shards("the deviance") if data is None else _others(state, data, options)
    return infer.deviance(state.estimate, rows)


def held_out(state: State, data: Any, seed: int | None, options: Mapping[str, Any]) -> HeldOut:
    """Score other rows; or score a random share of the fitted ones, by a fit of the rest."""
    fit, seen = state.estimate, state.shards("a score against one rate for all")
    if isinstance(data, Real):
        share, key = as_fraction(data, "the held-out share"), as_generator(seed).integers(2**63)
        part = partial(_drawn, share=share, key=int(key))
        unseen, seen = (seen.map(partial(part, is_held=held)) for held in (True, False))
        fit = estimate(seen, fit.model, fit.zeros, errors=False)
        unseen = unseen.map(partial(_known, fit=fit))
    else:
        unseen = _others(state, data, options)
    if not (size := sum(unseen.gather(_size))):
        raise InputError("no row is held out that a fit of the rest could price")
    bare = seen.map(partial(infer.keep_terms, terms={INTERCEPT}))
    null = estimate(bare, fit.model, fit.zeros, errors=False)
    # Deviances compare only at one shape.
    null = replace(fit, names=null.names, finite=null.finite, escape=null.escape)
    own, flat = (infer.deviance(each, unseen) for each in (fit, null))
    return HeldOut(size, own, flat, infer.loglik(fit, unseen))


def _others(state: State, data: Any, options: Mapping[str, Any]) -> Shards:
    drops = {name: options.get(name, False) for name in ("drop_zero_exposure", "drop_missing")}
    records = read(state, data, PAST, {k: v for k, v in options.items() if k not in drops})
    records = counted_rows(records.usable(**drops), state.estimate.zeros == "truncated")
    return local_shards(coded(state, records))


def _drawn(design: Design, share: float, key: int, is_held: bool) -> Design:
    """Split whole policies at random."""
    policy = np.arange(design.size) if design.policy is None else design.policy
    units = np.unique(policy, return_inverse=True)[1]
    held = np.random.default_rng([key, design.part]).random(design.size) < share
    return design.take(np.flatnonzero(held[units] == is_held))


def _known(design: Design, fit: Estimate) -> Design:
    return design.take(np.flatnonzero(~is_unknown(fit, design)))


def _size(design: Design) -> float:
    return float(design.size if design.weights is None else design.weights.sum())
