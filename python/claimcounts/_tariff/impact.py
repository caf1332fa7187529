"""Dislocation analysis: how the prices of a portfolio change from one set of rates to another."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Code, InputError
from .._base.validate import Floats, Integers
from .._base.words import WarningNote
from .._formula.values import Variables
from .._plan import pricing
from .._plan.averages import wants_average
from .._plan.plan import Plan
from .._reading import Labels, Records
from .._typeset.table import Table
from .forecaster import Forecaster, as_forecaster, with_average_levels
from .forecasts import FAR_OFF, given_rates
from .validation import level_groups

Rates = Plan | str  # a text is the name of a column of rates
SIZES = (0.01, 0.05, 0.1, 0.2, 0.5)  # the changes at which a band starts, upwards and downwards
_ROUNDING = 1e-9  # so that a change of exactly 10% is in the band that starts there
_MOVERS = 5  # at each end; rows with the same change are shown once
_SAMPLE = 1000  # rows, from which to tell how large a change must be to be among the largest


class Dislocation(NamedTuple):
    """The change from the `old` rates to the `new` ones, on one set of rows."""

    old: Rates
    new: Rates
    changes: Floats
    bands: Table
    by: dict[str, Table]
    movers: Table
    notes: list[str]
    variables: Variables  # the rows, whose exposure a report shows in the plans' tables

    @property
    def overall(self) -> float:
        """The new total over the old one, less 1."""
        return float(self.bands["new"].sum() / self.bands["old"].sum() - 1)


def dislocation(
    old: Rates, new: Rates, data: Any, by: Sequence[str], options: Mapping[str, Any]
) -> Dislocation:
    """Price the rows by both sets of rates, and add up the changes."""
    options, sides = dict(options), {"new": new, "old": old}
    drop_missing = options.pop("drop_missing", False)
    forecaster = with_average_levels if wants_average(options) else as_forecaster
    plans = {name: rates for name, rates in sides.items() if isinstance(rates, Plan)}
    pricers = {name: forecaster(replace(plan, gives_claims=True)) for name, plan in plans.items()}
    records = _read(sides, [*pricers.values()], data, by, options)
    chosen = pricing.RowsToPrice.among(records, drop_missing)
    records = replace(chosen.variables.records.with_spare(), missing_levels=records.missing_levels)
    variables, rates, notes = Variables(records), {}, chosen.notes
    variables.require_roles()
    for name, side in sides.items():
        try:
            if isinstance(side, str):
                rates[name] = given_rates(records, side)
            else:
                rates[name] = pricers[name].rates(variables)
                notes += pricers[name].warnings(variables)
        except InputError as error:
            raise InputError(f"the {name} rates: {error}") from None
    if len(pricers) == 2 and all(each.roles.exposure for each in pricers.values()):
        rates["old"] *= _in_new_unit(pricers["old"], pricers["new"], variables, notes)

    exposure = records.weighted_exposure()
    sums = {"exposure": exposure, **{name: exposure * rates[name] for name in ("old", "new")}}
    if not sums["old"].any():
        raise InputError("the data have no row with exposure and an old rate above 0")
    changes, tables = _change(rates["old"], rates["new"]), {}
    factors = {name for each in pricers.values() for name in each.factors}
    shown = [*by, *(name for each in pricers.values() for name in each.columns)]
    for name in by:
        group, levels = level_groups(_column(records, name, factors), exposure)
        tables[name] = _table({"level": levels}, group, records, sums)
    movers = _movers(records, shown, factors, rates, changes, exposure)
    changed = chosen.in_all_rows({"change": changes})["change"]
    bands = _bands(changes, records, sums)
    found = Dislocation(old, new, changed, bands, tables, movers, notes, variables)
    if not 1 / FAR_OFF < 1 + found.overall < FAR_OFF:
        notes.append(WarningNote(
            f"The new total is {1 + found.overall:,.3g} times the old. Check that both are claim "
            "rates or both premiums, for the same unit of exposure."
        ))  # fmt: skip
    return found._replace(notes=list(dict.fromkeys(notes)))


def _read(
    sides: Mapping[str, Rates],
    pricers: Sequence[Forecaster],
    data: Any,
    by: Sequence[str],
    options: Mapping[str, Any],
) -> Records:
    """Return the rows with the columns of both sides. The new side names the roles, if it can."""
    plans = [side for side in sides.values() if isinstance(side, Plan)]
    first = next((plan for plan in plans if "exposure" in plan.roles), [*plans, Plan([])][0])
    both = pricing.format_of(replace(first, tables=[t for plan in plans for t in plan.tables]))
    columns = [*both.columns, *(side for side in sides.values() if isinstance(side, str))]
    both = both._replace(columns=list(dict.fromkeys(columns)))
    roles = ("exposure", "weights", *(["policy"] if options.get("policy") else []))
    spare = [*by, *(n for each in pricers[1:] for n in each.roles.columns_beside(pricers[0].roles))]
    try:
        return pricing.read(both, data, roles, options, spare)
    except InputError as error:
        is_stream = isinstance(data, str) and data == "-"  # which cannot be read again
        is_named = options.get("exposure") is not None
        if error.code is not Code.NO_EXPOSURE_COLUMN or is_stream or is_named:
            raise
    records = pricing.read(both, data, roles[1:], options, spare)
    note = f"The data lack the exposure, {first.roles['exposure']}, so each row counts as one unit."
    return replace(records, notes=(*records.notes, WarningNote(note)))


def _in_new_unit(old: Forecaster, new: Forecaster, variables: Variables, notes: list[str]) -> float:
    """Return the old side's units of exposure in one of the new side's, such as 365 days."""
    records = variables.records
    if records.exposure is None or old.roles.exposure == new.roles.exposure:
        return 1.0
    notes += old.roles.notes_beside(new.roles, records)
    own = old.roles.reread(new.roles, variables).records.weighted_exposure().sum()
    return float(own / (records.weighted_exposure().sum() or 1))


def _column(records: Records, name: str, factors: set[str]) -> Floats | Labels:
    return records.labels(name) if name in factors else records.column(name)


def _change(old: Floats, new: Floats) -> Floats:
    """Return new over old, less 1. It is 0 if both are 0, and infinite if only the old is."""
    with np.errstate(divide="ignore"):
        change: Floats = np.divide(new, old, out=np.ones(len(old)), where=old != new)
    return change - 1


def _table(first: dict[str, Any], group: Integers, records: Records, sums: dict[str, Any]) -> Table:
    """Return the rows, the exposure and the two totals of each group, with their change."""
    size, sums = len(next(iter(first.values()))), {"rows": records.weights} | sums
    group = np.asarray(group, np.intp)  # or else each sum would convert it
    totals = {name: np.bincount(group, values, size).astype(float) for name, values in sums.items()}
    share = totals["exposure"] / totals["exposure"].sum()
    return Table(first | totals | {"share": share, "change": _change(totals["old"], totals["new"])})


def _bands(changes: Floats, records: Records, sums: dict[str, Any]) -> Table:
    ends = [-1, *(-size for size in reversed(SIZES)), *SIZES, math.inf]
    names = [f"{low:+.0%} to {high:+.0%}" for low, high in pairwise(ends)]
    names[0], names[-1] = f"{ends[1]:+.0%} or less", f"{ends[-2]:+.0%} or more"
    group: Any = np.zeros(len(changes), np.int8)
    for cut in ends[1:-1]:  # faster than a search among so few
        group += changes > cut - math.copysign(_ROUNDING, cut)
    first = {"band": names, "low": ends[:-1], "high": ends[1:]}
    return _table(first, group, records, sums)


def _movers(
    records: Records,
    columns: Sequence[str],
    factors: set[str],
    rates: dict[str, Floats],
    changes: Floats,
    exposure: Floats,
) -> Table:
    """Return the rows with the largest rises and then those with the largest falls."""
    ends, changes = [], np.where(exposure > 0, changes, 0)
    for sizes in (changes, -changes):
        some = np.flatnonzero(sizes > max(_ROUNDING, _least_candidate(sizes)))
        ends.append(some[np.unique(-sizes[some].round(9), return_index=True)[1][:_MOVERS]])
    at = np.append(ends[0], ends[1][::-1])
    movers = records.select(at)
    assert movers.row_numbers is not None
    found: dict[str, Any] = {"row": movers.row_numbers + (records.first_row or 0)}
    values = {records.roles["policy"]: movers.policy} if movers.policy else {}
    for name, own in (values | {name: _column(movers, name, factors) for name in columns}).items():
        cells = np.array([*own.levels, ""], object)[own.codes] if isinstance(own, Labels) else own
        found[f"{name} (data)" if name in ("row", "old", "new", "change") else name] = cells
    return Table(found | {"old": rates["old"][at], "new": rates["new"][at], "change": changes[at]})


def _least_candidate(sizes: Floats) -> float:
    """Return a size that the largest few exceed, so that not all the rows need sorting."""
    sample = np.unique(sizes[:: 1 + len(sizes) // _SAMPLE].round(6))
    return float(sample[-2 - _MOVERS]) if len(sample) > _MOVERS + 1 else 0.0


def side_by_side(old: Rates, new: Rates) -> Table:
    """Return both plans' relativities. An entry that one of them does not list is NaN there."""
    found: dict[tuple[str, str], dict[str, float]] = {}
    for name, plan in (("new", new), ("old", old)):
        for table in plan.tables if isinstance(plan, Plan) else ():
            title = table.retitled().title or table.title
            for level, value in zip(table.levels, table.relativities.tolist(), strict=True):
                entry = found.setdefault((title, level), {})
                entry[name] = entry.get(name, 1.0) * value
    places = {title: place for place, title in enumerate(dict.fromkeys(key[0] for key in found))}
    keys = sorted(found, key=lambda key: places[key[0]])
    labels = np.array(keys, object).reshape(-1, 2).T
    sides = {n: np.array([found[key].get(n, math.nan) for key in keys]) for n in ("old", "new")}
    return Table({"factor": labels[0], "level": labels[1], **sides})
