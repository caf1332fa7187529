"""A tariff applied to other rows: prices, experience, and how well it forecasts them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._design import INTERCEPT, Design, Shards
from .._errors import InputError
from .._estimation.regression import Estimate, estimate, expected, local_shards
from .._formula.levels import matches
from .._formula.sample import counted_rows
from .._formula.variables import Variables
from .._inference import tariff as infer
from .._reading import Records, read_records
from .._show.records import HeldOut
from .._show.table import Table
from .._validate import (
    MAX_CLAIMS,
    Floats,
    as_fraction,
    as_generator,
    as_number,
    as_vector,
    as_whole,
)
from .._wording import flag
from .records import BonusMalus
from .tariff_state import State

PAST = ("claims", "exposure", "weights", "policy")  # the roles of rows whose claims are known


def read(state: State, data: Any, wanted: tuple[str, ...], options: Mapping[str, Any]) -> Records:
    """Read the formula's columns and some roles, under the fit's names unless others are given."""
    if isinstance(data, Records):
        return data
    for name in options.keys() - {*PAST, "decimal", "encoding", "sheet", "everything"}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    named = state.facts.roles | {key: value for key, value in options.items() if value is not None}
    named |= {role: named.get(role, "none") if role in wanted else "none" for role in PAST}
    try:
        return read_records(data, state.facts.recipe.formula.columns, **named)
    except InputError as error:
        cause = str(error).partition(". ")[0]
        if "claims" in wanted or "no column" not in cause or "exposure" not in cause:
            raise
        hint = "For the claims in one unit of exposure, use --rate (tariff.rate)."
        raise InputError(f"{error} {hint}") from None


def coded(state: State, records: Records) -> Design:
    """Code new rows, none of which may be left out."""
    variables = Variables(records)
    for role, name in records.roles.items():
        values = getattr(records, role)
        variables.require_present(values.codes < 0 if role == "policy" else np.isnan(values), name)
    return state.facts.recipe.design(variables)


def rates(state: State, records: Records) -> Floats:
    """Give each row's expected claims for one unit of exposure."""
    values = expected(state.estimate, replace(coded(state, records), exposure=None))
    if not np.isfinite(values).all():
        place = records.place(int(np.isfinite(values).argmin()))
        raise InputError(f"{place} lies so far beyond the fitted rows that its rate is infinite")
    return values


def prices(
    state: State, data: Any, by_exposure: bool, history: Any, options: Mapping[str, Any]
) -> dict[str, Floats]:
    """Give the rows' `rate`, with any experience `factor` in it, and their `expected` claims."""
    records = read(state, data, priced_roles(by_exposure, history), options)
    columns = {"rate": rates(state, records)}
    if history is not None:
        factor = _factors(state, records, history, options)
        columns = {"factor": factor, "rate": columns["rate"] * factor}
    if by_exposure:
        exposure = 1 if records.exposure is None else records.exposure
        columns["expected"] = columns["rate"] * exposure
    return columns


def priced_roles(by_exposure: bool, history: Any) -> tuple[str, ...]:
    """Give the roles that rows need in order to be priced."""
    return ("exposure",) * by_exposure + ("policy",) * (history is not None)


def _factors(state: State, records: Records, history: Any, options: Mapping[str, Any]) -> Floats:
    """Give each row its policy's experience factor, which is 1 without a record."""
    if records.policy is None:
        raise InputError(f"a history needs the column of policies: {flag('policy', 'COLUMN')}")
    try:
        known = experience(state, history, None, options)
    except InputError as error:
        raise InputError(f"in the history: {error}") from None
    factors = dict(zip(map(str, known["policy"]), known["factor"], strict=True))
    spellings = matches(records.policy.levels, list(factors))
    of_level = [factors[spellings[p]] if p in spellings else 1.0 for p in records.policy.levels]
    return np.array(of_level)[records.policy.codes]


def experience(state: State, data: Any, level: float | None, options: Mapping[str, Any]) -> Table:
    """Tabulate the records of policies. One with no exposure has the factor 1."""
    level = None if level is None else as_fraction(level, "level")
    records = read(state, data, PAST, options)
    design = coded(state, records)
    if design.exposure is not None and (idle := (design.exposure == 0) & (design.claims > 0)).any():
        place = records.place(int(idle.argmax()))
        raise InputError(f"{place} has claims but no exposure; mend it, or leave it out")
    return experience_table(state.estimate, design, records, level)


def experience_table(fit: Estimate, design: Design, records: Records, level: float | None) -> Table:
    """Do so for rows that are coded, in order of first appearance."""
    columns = infer.experience(fit, design, level)
    if records.policy is None:  # each row is a policy, and is numbered as in a message
        numbers = np.arange(design.size) if records.row_numbers is None else records.row_numbers
        return Table({"policy": numbers + (records.first_row or 0), **columns})
    codes, levels, are_numbers = records.policy
    order = codes[np.sort(np.unique(codes, return_index=True)[1])]
    names = np.array(levels, object)[order]
    if are_numbers and max(map(len, levels)) < 19:
        names = names.astype(np.int64)
    return Table({"policy": names, **{name: values[order] for name, values in columns.items()}})


def bonus_malus(state: State, risk: Any, years: Any, claims: Any) -> BonusMalus:
    """Tabulate the experience factors of one risk, which is a row or a rate."""
    if isinstance(risk, Real):
        rate = as_number(risk, "the rate")
    else:
        found = rates(state, read(state, risk, (), {}))
        if len(found) != 1:
            raise InputError(f"a bonus-malus table is for one risk, not for {len(found):,} rows")
        rate = as_number(found[0], "the rate of this risk")
    rows = as_vector(range(1, int(years) + 1) if isinstance(years, Integral) else years, "years")
    columns = range(int(claims) + 1) if isinstance(claims, Integral) else claims
    classes = as_whole(columns, "claims", MAX_CLAIMS).astype(np.int64)
    if not (len(rows) and len(classes) and (np.isfinite(rows) & (rows > 0)).all()):
        raise InputError("a bonus-malus table needs some claims, and years that are above 0")
    mean = rows[:, None] * rate / (1 - state.estimate.inflation)
    factors = infer.posterior(state.estimate, classes, mean, None)["factor"]
    return BonusMalus(rows, classes, factors.reshape(len(rows), -1), rate)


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
    else:
        unseen = _others(state, data, options)
    if not (size := sum(unseen.gather(_size))):
        raise InputError("no row is held out")
    bare = seen.map(partial(infer.keep_terms, terms={INTERCEPT}))
    null = estimate(bare, fit.model, fit.zeros, errors=False)
    # Deviances compare only at one shape.
    null = replace(fit, names=null.names, finite=null.finite, escape=null.escape)
    deviances = (infer.deviance(each, unseen) for each in (fit, null))
    return HeldOut(size, *deviances, infer.loglik(fit, unseen))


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


def _size(design: Design) -> float:
    return float(design.size if design.weights is None else design.weights.sum())
