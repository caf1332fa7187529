"""A tariff applied to other rows: their prices, and their policies' experience factors."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._base.design import INTERCEPT, Codes, Design
from .._base.errors import InputError
from .._base.validate import Floats, as_fraction, as_number
from .._base.warning import warn
from .._base.words import WarningNote, flag, listed, rows
from .._formula.values import Variables, matches
from .._glm.estimates import Estimate, is_inestimable, law_of
from .._glm.predict import bonus_malus_at, row_intervals
from .._glm.predict import experience as experience_columns
from .._plan import pricing
from .._plan.averages import wants_average
from .._plan.pricing import PAST, AveragedPlan
from .._reading import Records
from .._reading.arrays import is_array
from .._reading.records import UNEXPOSED_CLAIMS, unusable_rows
from .._statistics.premiums import PremiumTable
from .._typeset.table import Table
from .model import FittedModel
from .notes import adding_advice
from .sums import calibrated, rating_plan, upper_bounds


def read(
    fitted_model: FittedModel,
    data: Any,
    wanted: tuple[str, ...],
    options: Mapping[str, Any],
    with_k: bool = False,
) -> Records:
    """Return the formula's columns and the `wanted` roles, under the fit's names or in `options`.

    The columns of the dispersion model are read only beside claims, or if `with_k`.
    """
    expected = _row_format(fitted_model, with_k or "claims" in wanted)
    return pricing.read(expected, data, wanted, options)


def past_rows(
    fitted_model: FittedModel, data: Any, options: Mapping[str, Any], spare: Sequence[str] = ()
) -> Records:
    """Return the rows of `data` that a fit would count, with their claims."""
    truncated = fitted_model.estimate.zeros == "truncated"
    return pricing.past_rows(_row_format(fitted_model, True), data, options, spare, truncated)


def _row_format(fitted_model: FittedModel, with_k: bool) -> pricing.RowFormat:
    summary, spec = fitted_model.data_summary, fitted_model.spec
    formula = spec.formula if with_k else spec.formula._replace(overdispersion=None)
    levels, missing_levels = spec.levels_by_column(), spec.missing_levels
    if formula.offset:  # which may have a level of missing values that the fitted rows lacked
        of_k = formula.overdispersion.columns if formula.overdispersion else []
        missing_levels |= fitted_model.plan.missing_levels.difference(of_k)
    return pricing.RowFormat(
        summary.roles,
        summary.declines_exposure,
        formula.columns,
        levels,
        missing_levels,
        summary.time_unit,
        [call.parts[0] for call in formula.calls("offset")],
    )


def coded(
    fitted_model: FittedModel, records: Records, variables: Variables | None = None
) -> Design:
    """Return the design of new rows. A row that cannot be priced is an error."""
    variables = variables or Variables(records)
    variables.require_roles()
    design = fitted_model.spec.design(variables)
    if (unknown := is_inestimable(fitted_model.estimate, design)).any():
        raise InputError(
            f"{records.place(int(unknown.argmax()))}: the fit never saw such a combination of "
            f"values, as {listed(fitted_model.estimate.dropped, 3)} only repeated other columns "
            f"there. The tariff has no price for {rows(int(unknown.sum()))}."
        )
    return design


def rates(fitted_model: FittedModel, variables: Variables) -> Floats:
    """Return each row's expected claims for one unit of exposure, by the tariff's plan."""
    try:
        return pricing.rates(fitted_model.plan, variables)
    except InputError as error:
        refusal = error
    coded(fitted_model, variables.records, variables)  # the fit can often name the cause better
    raise refusal


def prices(
    fitted_model: FittedModel,
    data: Any,
    by_exposure: bool,
    history: Any,
    options: Mapping[str, Any],
    on_note: Callable[[str], None] = warn,
    level: float | None = None,
) -> dict[str, Floats]:
    """Return the rows' `rate`, with any experience `factor` in it, and their `expected` claims.

    With the option ``drop_missing``, a row with a missing value gets NaN. `on_note` is called with
    each note. With a confidence `level`, the ends of the intervals are further columns.
    """
    options = dict(options)
    drop_missing = options.pop("drop_missing", False)
    if (is_averaged := wants_average(options)) and level is not None:
        raise InputError(f"a price by {flag('unseen', 'average')} has no interval")
    roles = priced_roles(by_exposure, history)
    records = read(fitted_model, data, roles, options, with_k=level is not None)
    chosen = pricing.RowsToPrice.among(records, drop_missing)
    variables, records, notes = chosen.variables, chosen.variables.records, chosen.notes
    if is_averaged:
        averaged = AveragedPlan(rating_plan(fitted_model))
        columns, warnings = {"rate": averaged.rates(variables)}, averaged.warnings(variables)
    else:
        columns = {"rate": rates(fitted_model, variables)}
        warnings = fitted_model.pricing_warnings(variables)
    if history is not None:
        factor = _experience_factors(fitted_model, records, history, options)
        columns = {"factor": factor, "rate": columns["rate"] * factor}
        if (factor == 1).all():
            notes.append(WarningNote(
                "The history changes no price: it has none of these policies, or the tariff's "
                "model gives no weight to a record."
            ))  # fmt: skip
    if by_exposure:
        columns["expected"] = chosen.expected(columns["rate"])
    if level is not None:
        design = fitted_model.spec.design(variables, with_k=True)
        design = design if by_exposure else replace(design, exposure=None)
        bounds = upper_bounds(fitted_model, level)
        with adding_advice():
            columns |= row_intervals(fitted_model.estimate, design, level, bounds)
        if (is_open := np.isinf(columns["high"] + columns["claims_high"])).any():
            notes.append(WarningNote(
                f"An interval has no upper end in {rows(records.count(is_open))}, the first of "
                f"which is {records.place(int(is_open.argmax()))}: such a price rests on a "
                "coefficient that has no standard error, or lies very far outside the fit."
            ))  # fmt: skip
    for note in (*warnings, *notes):
        on_note(note)
    return chosen.in_all_rows(columns)


def priced_roles(by_exposure: bool, history: Any) -> tuple[str, ...]:
    """Return the roles that rows need in order to be priced."""
    needed = {"exposure": by_exposure, "policy": history is not None}
    return tuple(role for role, is_needed in needed.items() if is_needed)


def _experience_factors(
    fitted_model: FittedModel, records: Records, history: Any, options: Mapping[str, Any]
) -> Floats:
    """Return the experience factor of each row's policy, or 1 if the history lacks it."""
    if records.policy is None:
        raise InputError(f"a history needs the column of policies: {flag('policy', 'COLUMN')}")
    options = {name: value for name, value in options.items() if not is_array(value)}  # not its own
    try:
        known = experience(fitted_model, history, None, options, for_prices=True)
    except InputError as error:
        raise InputError(f"in the history: {error}") from None
    factors = dict(zip(map(str, known["policy"]), known["factor"], strict=True))
    spellings = matches(records.policy.levels, list(factors), are_keys=True)
    of_level = [factors[spellings[p]] if p in spellings else 1.0 for p in records.policy.levels]
    return np.array(of_level)[records.policy.codes]


def experience(
    fitted_model: FittedModel,
    data: Any,
    level: float | None,
    options: Mapping[str, Any],
    for_prices: bool = False,
    on_note: Callable[[str], None] = warn,
) -> Table:
    """Return the experience table of the policies in `data`. No exposure gives the factor 1."""
    level = None if level is None else as_fraction(level, "level")
    records = read(fitted_model, data, PAST, options)
    design = with_claims(fitted_model, records)
    if not for_prices:
        for note in (*records.notes, *fitted_model.spec.pricing_warnings(Variables(records))):
            on_note(note)
    fit = fitted_model.estimate if for_prices else calibrated(fitted_model)
    return experience_table(fit, design, records, level)


def with_claims(fitted_model: FittedModel, records: Records) -> Design:
    """Return the design of rows with known claims. Claims without exposure are an error."""
    design = coded(fitted_model, records)
    idle = unusable_rows(records.claims, records.exposure, records.weights, ()).get(
        UNEXPOSED_CLAIMS
    )
    if idle is not None:
        place = records.place(int(idle.argmax()))
        raise InputError(f"{place} has claims but no exposure; correct it, or leave it out")
    return design


def experience_table(fit: Estimate, design: Design, records: Records, level: float | None) -> Table:
    """Return each policy's claims and experience factor, in order of first appearance."""
    columns = experience_columns(fit, design, level)
    if records.policy is None:  # each row is a policy, and is numbered as in a message
        numbers = np.arange(design.size) if records.row_numbers is None else records.row_numbers
        return Table({"policy": numbers + (records.first_row or 0), **columns})
    order, names = policies_in_order(records)
    return Table({"policy": names, **{name: values[order] for name, values in columns.items()}})


def policies_in_order(records: Records) -> tuple[Codes, Any]:
    """Return the codes of the policies in order of first appearance, and their keys."""
    assert records.policy is not None
    codes, levels = records.policy.codes, records.policy.levels
    order = codes[np.sort(np.unique(codes, return_index=True)[1])]
    names = np.array(levels, object)[order]
    if records.policy.numeric and max(map(len, levels), default=0) < 19:  # so they fit in int64
        names = names.astype(np.int64)
    return order, names


def bonus_malus(fitted_model: FittedModel, risk: Any, years: Any, claims: Any) -> PremiumTable:
    """Return the experience factors of one risk, which is a row or a rate."""
    fit = fitted_model.estimate
    if isinstance(risk, Real):
        if fit.overdispersion:
            raise InputError("this tariff's k depends on the risk, so give its row, not its rate")
        rate = as_number(risk, "the rate")
    else:
        variables = Variables(read(fitted_model, risk, (), {}, with_k=True))
        found = rates(fitted_model, variables)
        if len(found) != 1:
            raise InputError(f"a bonus-malus table is for one risk, not for {len(found):,} rows")
        rate = as_number(found[0], "the rate of this risk")
        own = law_of(fit, fitted_model.spec.design(variables, with_k=True)).dispersion
        fit = replace(fit, dispersion=float(np.mean(own)))
    return PremiumTable(*bonus_malus_at(fit, rate, years, claims))


def variances(fitted_model: FittedModel, data: Any, options: Mapping[str, Any]) -> Floats:
    """Return each row's k, the variance of its mixing distribution. Only k's columns are read."""
    fit, spec = fitted_model.estimate, fitted_model.spec
    if spec.overdispersion is None:
        return np.full(read(fitted_model, data, (), options).size, math.exp(fit.log_k[INTERCEPT]))
    only_k = fitted_model.data_summary._replace(spec=spec.overdispersion)
    variables = Variables(read(replace(fitted_model, data_summary=only_k), data, (), options))
    log_k = spec.overdispersion.design(variables)
    warn(*spec.overdispersion.pricing_warnings(variables))
    law = law_of(fit, Design(log_k.size, (), overdispersion=log_k))
    return np.full(log_k.size, math.inf if fit.vanishes else law.share * law.dispersion)
