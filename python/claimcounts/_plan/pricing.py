"""The one way to price rows: read the columns that a plan needs, and add up its tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Code, InputError
from .._base.expressions import Node
from .._base.validate import Flags, Floats
from .._base.warning import warn
from .._base.words import WarningNote, flag, rows
from .._formula.parser import Formula
from .._formula.sample import counted_rows
from .._formula.spec import ModelSpec
from .._formula.term import Term
from .._formula.values import Product, Variables
from .._glm.estimates import DRIFT_TOLERANCE
from .._reading import Records, read_records
from .._reading.arrays import ARRAYS, with_arrays
from .._reading.names import compare_units
from .._reading.portfolio import AsFitted
from .._reading.records import many_missing_warnings, omission_notes, refuse_omissions
from .averages import require_known_combinations, wants_average, with_averages
from .plan import Plan
from .table import VECTORS, RateTable

PAST = ("claims", "exposure", "weights", "policy")  # the roles of rows whose claims are known


class RowFormat(NamedTuple):
    """What a plan or a tariff expects of the rows that it reads."""

    roles: dict[str, str]
    declines_exposure: bool
    columns: Sequence[str]
    levels: Mapping[str, set[str]]  # the known ones, by column
    missing_levels: set[str]  # the columns in which a missing value has a price
    time_unit: str | None = None  # in which dates entered the exposure of the fit
    offsets: Sequence[Node] = ()  # the variables that are added to the log rate as they are


def format_of(plan: Plan) -> RowFormat:
    """Return what a plan expects of its rows."""
    levels = plan.levels_by_column()
    return RowFormat(
        plan.roles,
        plan.declines_exposure,
        plan.columns,
        levels,
        plan.missing_levels,
        plan.time_unit,
        [table.axes[0].variable for table in plan.tables if table.is_offset],
    )


def read(
    expected: RowFormat,
    data: Any,
    wanted: tuple[str, ...],
    options: Mapping[str, Any],
    spare: Sequence[str] = (),
    checks_keys: bool = False,
) -> Records:
    """Return the `expected` columns and the `wanted` roles, under their usual names or `options`.

    The `spare` columns are read too, but a missing value in them leaves no row out.
    """
    if isinstance(data, Records):
        return replace(data, missing_levels=expected.missing_levels)
    if getattr(data, "ndim", None) == 1 and hasattr(data, "iloc"):  # one row of a pandas frame
        data = data.to_dict()
    data, options = with_arrays(data, options)
    renamed = _renamed_offset(expected, options.pop("offset", None))
    columns = list(dict.fromkeys(renamed.get(name, name) for name in expected.columns))
    for name in options.keys() - {*PAST, "decimal", "encoding", "sheet"}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    given = {key: value for key, value in options.items() if value is not None}
    named: dict[str, Any] = {} if expected.declines_exposure else {"exposure": None}
    named |= {"policy": None} if checks_keys else {}  # the reader then warns of a repeated key
    named |= {"claims": None} | expected.roles | given  # a plan that was typed names no columns
    named |= {role: named.get(role, "none") if role in wanted else "none" for role in PAST}
    summed = expected.roles.keys() - {*wanted, "policy"}
    named["summed_columns"] = {role: expected.roles[role] for role in sorted(summed)}
    named["fitted"] = AsFitted(expected.levels, _time_unit(expected, given.get("exposure")))
    try:
        records = read_records(data, columns, spare=spare, **named)
    except InputError as error:
        unasked = [named[role] for role in {*wanted} - {*given}]
        raise _with_hints(error, wanted, unasked if renamed else [*unasked, *columns]) from None
    notes = []
    for name, index in records.wanted.items():
        notes += compare_units(name, records.names[index], "Convert the column, and rename it.")
    if "exposure" in expected.roles.keys() & records.roles.keys() - given.keys():
        cure = f'{flag("exposure", "COLUMN")} takes it as it is, or converts it: "Months / 12".'
        notes += compare_units(expected.roles["exposure"], records.roles["exposure"], cure)
    places = records.wanted | {name: records.wanted[column] for name, column in renamed.items()}
    records = replace(records, wanted=places, missing_levels=expected.missing_levels)
    return replace(records, notes=(*records.notes, *notes))


def _with_hints(error: InputError, wanted: tuple[str, ...], names: Sequence[Any]) -> InputError:
    """Return an error of reading, with what else the user can do. The fit gave the `names`."""
    hints = [
        f"In the fit, {role} was an array. Pass {role}= for these rows too: an array or a column."
        for role, name in ARRAYS.items()
        if name in names
    ]
    if "claims" not in wanted and error.code is Code.NO_EXPOSURE_COLUMN:
        hints.append("For the claims in one unit of exposure, use --rate (tariff.rate).")
    return InputError(" ".join([str(error), *hints]), code=error.code) if hints else error


def _renamed_offset(expected: RowFormat, given: Any) -> dict[str, str]:
    """Return the column that these rows have for the offset, by the name that it had in the fit."""
    if given is None:
        return {}
    names = [node.value for node in expected.offsets if node.kind == "column"]
    if not names:
        raise InputError("offset= is for a tariff whose offset was an array or a column")
    if not isinstance(given, str):
        raise InputError(f"offset is an array or a column's name, not a {type(given).__name__}")
    return {names[-1]: given}


def _time_unit(expected: RowFormat, exposure: Any) -> str | None:
    """Return the unit to which dates are converted; None if the user's `exposure` sets its own."""
    fitted = expected.roles.get("exposure")
    is_scaled = any(sign in f"{fitted}{exposure}" for sign in "*/")
    return None if is_scaled and exposure not in (None, fitted) else expected.time_unit


def past_rows(
    expected: RowFormat,
    data: Any,
    options: Mapping[str, Any],
    spare: Sequence[str] = (),
    truncated: bool = False,
) -> Records:
    """Return the rows of `data` that a fit would count, with their claims."""
    drops = {name: options.get(name, False) for name in ("drop_zero_exposure", "drop_missing")}
    reading = {name: value for name, value in options.items() if name not in drops}
    records = read(expected, data, PAST, reading, spare, checks_keys=True).usable_rows()
    refuse_omissions(records.omitted, **drops)
    records = counted_rows(records, truncated)
    many = many_missing_warnings(records.omitted, records.weight_of())
    notes = (*records.notes, *omission_notes(records.omitted), *many)
    warn(*notes)
    return replace(records, notes=notes)


def require_claims(plan: Plan, purpose: str) -> None:
    """Refuse to compare a plan with claims, if it gives amounts."""
    if not plan.gives_claims:
        raise InputError(
            f"{purpose} needs a plan that gives {plan.words.claims}, and this one was multiplied "
            "by an amount. Use the plan from before that step."
        )


def sums(tables: Sequence[RateTable], variables: Variables) -> dict[str, Floats]:
    """Return the rows' sum over some tables of "finite", and of each direction that they have."""
    used = [n for n in VECTORS if n == "finite" or any(getattr(t, n).any() for t in tables)]
    totals = {name: np.zeros(variables.records.size) for name in used}
    with np.errstate(over="ignore", invalid="ignore"):
        for table in tables:
            table.add_to(totals, variables)
    return totals


def rates(plan: Plan, variables: Variables) -> Floats:
    """Return each row's rate for one unit of exposure. A row that has none is an error."""
    records = variables.records
    variables.require_roles()
    totals = sums([table for table in plan.tables if not table.is_offset], variables)
    logs = totals["finite"]
    if offsets := [table for table in plan.tables if table.is_offset]:  # a fit adds them last
        logs += sums(offsets, variables)["finite"]
    if (drift := totals.get("separation_direction")) is not None:
        moves = (np.abs(drift) > DRIFT_TOLERANCE) & np.isfinite(logs)
        logs[moves] = np.copysign(np.inf, drift[moves])
    with np.errstate(over="ignore"):
        values = np.exp(logs, out=logs)
    if (drift := totals.get("null_direction")) is not None and (
        unknown := (np.abs(drift) > 1) & (values > 0)
    ).any():
        raise InputError(
            f"{records.place(int(unknown.argmax()))}: the fit never saw such a combination of "
            f"values. The plan has no price for {rows(int(unknown.sum()))}."
        )
    if not np.isfinite(values).all():
        place = records.place(int(np.isfinite(values).argmin()))
        raise InputError(f"{place} lies so far beyond the fitted rows that its rate is infinite")
    return values if plan.scale == 1 else values * plan.scale


def pricing_warnings(plan: Plan, variables: Variables) -> list[WarningNote]:
    """Return warnings of rows that have a price, but lie outside the fitted ones."""
    terms: dict[Product, Term] = {}
    for table in (table for table in plan.tables if not table.is_offset):
        for axis, term in zip(table.axes, map(copy, table.terms), strict=True):
            term.range = term.range or plan.ranges.get(axis.variable)
            terms.setdefault(term.nodes, term)
    main_effects = ModelSpec(Formula("", None, tuple(terms)), terms, plan.longest_exposure)
    return main_effects.pricing_warnings(variables)


class AveragedPlan:
    """A plan that gives a new level of a plain factor that factor's mean relativity."""

    def __init__(self, plan: Plan) -> None:
        self._plain, self._averaged = plan, with_averages(plan)

    def rates(self, variables: Variables) -> Floats:
        """Return each row's rate for one unit of exposure."""
        require_known_combinations(self._plain, variables)
        return rates(self._averaged, variables)

    def warnings(self, variables: Variables) -> list[WarningNote]:
        """Return warnings of the new levels, and of other rows outside the fitted ones."""
        return pricing_warnings(self._averaged, variables)


class RowsToPrice(NamedTuple):
    """The rows that get a price, among all that were read."""

    variables: Variables
    is_priced: Flags
    notes: list[str]

    @classmethod
    def among(cls, records: Records, drop_missing: bool) -> RowsToPrice:
        """Return all the rows, or with `drop_missing` those that have no missing value."""
        notes, is_priced = list(records.notes), np.ones(records.size, bool)
        for _, gap in records.missing() if drop_missing else ():
            is_priced &= ~gap
        if not is_priced.all():
            left_out = rows(records.count(~is_priced))
            notes.append(f"Left the price empty in {left_out} with missing values.")
            records = records.select(np.flatnonzero(is_priced))
        return cls(Variables(records), is_priced, notes)

    def expected(self, rate: Floats) -> Floats:
        """Return the rates times the exposures."""
        exposure = self.variables.records.exposure
        return rate * (1 if exposure is None else exposure)

    def in_all_rows(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        """Return the columns with NaN in the rows that were not priced."""
        if self.is_priced.all():
            return columns
        whole = {name: np.full(len(self.is_priced), np.nan) for name in columns}
        for name, values in columns.items():
            whole[name][self.is_priced] = values
        return whole


def prices(
    plan: Plan,
    data: Any,
    by_exposure: bool,
    options: Mapping[str, Any],
    on_note: Callable[[str], None] = warn,
) -> dict[str, Floats]:
    """Return the rows' `rate`, and `by_exposure` their `expected` claims.

    With the option ``drop_missing``, a row with a missing value gets NaN. `on_note` is called with
    each note.
    """
    options = dict(options)
    drop_missing, is_averaged = options.pop("drop_missing", False), wants_average(options)
    records = read(format_of(plan), data, ("exposure",) if by_exposure else (), options)
    chosen = RowsToPrice.among(records, drop_missing)
    if is_averaged:
        require_known_combinations(plan, chosen.variables)
        plan = with_averages(plan)
    columns = {"rate": rates(plan, chosen.variables)}
    if by_exposure:
        columns["expected"] = chosen.expected(columns["rate"])
    for note in (*pricing_warnings(plan, chosen.variables), *chosen.notes):
        on_note(note)
    return chosen.in_all_rows(columns)
