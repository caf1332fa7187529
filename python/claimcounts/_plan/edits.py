"""A plan's edits, apart from banding, and what each edit cost in deviance.

An edit takes a plan of `scale` 1, and returns a new one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div, logsumexp, softmax

from .._base.errors import InputError
from .._base.expressions import Node, number_text
from .._base.validate import Floats, as_integer, as_number
from .._base.words import WarningNote, listed, quoted
from .._formula.codes import PREFIX, YEARS, as_date
from .._formula.schedule import UNSEEN, Axis
from .._formula.values import MISSING, Variables, matches
from .._reading import Records
from .._reading.names import OptionalColumn
from .axes import has_levels, in_standard_order, is_cubic, is_slope
from .mix import NO_ROWS_SHARE, Mix, point_totals, rows_of, rows_with
from .plan import BASE_RATE, Edit, Plan
from .pricing import rates
from .product import joined
from .table import RateTable

_TINY = 0.1  # beside a:years(x), the relativities of a are for the year 0, and may be far below it


def tables_with(plan: Plan, name: str) -> list[RateTable]:
    """Return the tables that read a column, or have `name` as their title or as a variable."""
    found = [table for table in plan.tables[1:] if name in table.columns] or [
        table
        for table in plan.tables[1:]
        if name == table.title or name in (str(axis.variable) for axis in table.axes)
    ]
    if not found:
        columns = f"Its columns are {listed(plan.columns, 40)}" if plan.columns else "It has none"
        raise InputError(f"the plan has no table of {quoted(name)}. {columns}.")
    return found


def require_finite(tables: Sequence[RateTable]) -> None:
    """Refuse to edit tables whose prices are the limit of coefficients that grow without bound."""
    for table in (table for table in tables if table.separation_direction.any()):
        raise InputError(
            f"the table {table.title} has infinite coefficients, as some of its rows had no "
            "claims, and so it cannot be edited. Fit again with those levels joined, or with "
            "credible(x)."
        )


def all_estimable(tables: Sequence[RateTable], averaged: Sequence[RateTable]) -> list[RateTable]:
    """Return the tables, without any null direction if `averaged` tables had a part in it.

    A column that only repeated another no longer does so, once one of them is banded or dropped.
    """
    if not any(table.null_direction.any() for table in averaged):
        return list(tables)
    return [replace(table, null_direction=0 * table.null_direction) for table in tables]


def label_of(level: Any) -> str:
    """Return a level as text. A tuple is a cell of a two-way table."""
    if isinstance(level, tuple):
        return ":".join(map(label_of, level))
    if level is None or (not isinstance(level, str) and str(level) in ("nan", "<NA>", "NaT")):
        return MISSING
    return number_text(float(level)) if isinstance(level, float) else str(level)


def _main_effects(plan: Plan, name: str) -> list[RateTable]:
    """Return the table with this title, or else the one-way tables of this column."""
    found = tables_with(plan, name)
    if name not in plan.columns:
        return [table for table in found if table.title == name] or found
    if one_way := [table for table in found if len(table.axes) == 1 == len(table.columns)]:
        return one_way
    raise InputError(f"{name} has no table of its own. Name one of: {_titles(found)}.")


def _table_to_edit(plan: Plan, name: str) -> RateTable:
    """Return the one table that `name` stands for, whose entries must be relativities."""
    found = _main_effects(plan, name)
    if slopes := [axis for table in found for axis in table.axes if is_slope(axis)]:
        column = next(slopes[0].variable.columns(), name)
        raise InputError(
            f"{name} is priced by a slope, which has no levels to edit. "
            f"Band it first: plan.band({column!r}, data, count=8)."
        )
    own = [table for table in found if str(table.axes[0].variable) == name] or found
    own = [table for table in own if table.title == name] or own
    if len(own) > 1:
        raise InputError(f"{name} has several tables. Band it, or name one of: {_titles(own)}.")
    require_finite(own)
    return own[0]


def _titles(tables: Sequence[RateTable]) -> str:
    return "; ".join(table.title for table in tables)


def _replacing(plan: Plan, text: str, old: RateTable, new: RateTable) -> Plan:
    """Return the plan with one table edited."""
    others = [t for t in plan.tables if t is not old and {*old.columns} <= {*t.columns}]
    tables = [new if table is old else table for table in plan.tables]
    if np.count_nonzero(new.relativities == 0) < np.count_nonzero(old.relativities == 0):
        tables = all_estimable(tables, tables)  # the fit set no other relativity for such rows
    return plan.edited(text, tables, still_varying(old.columns, others))


def still_varying(columns: Iterable[str], others: Sequence[RateTable]) -> list[str]:
    """Return a warning if an edit has left `others` tables of the same columns at work."""
    text = f"The price also varies with {listed(columns)} through {_titles(others)}"
    return [WarningNote(f"{text}, which this edit left as it was.")] if others else []


def with_relativities(table: RateTable, values: Floats) -> RateTable:
    """Return the table with these relativities. The entries that stay keep their coefficients."""
    if table.numeric and not values.all():
        raise InputError(f"the relativities of the spline {table.title} must be above 0")
    with np.errstate(divide="ignore"):
        logs = np.where(values == table.relativities, table.finite, np.log(values))
    return replace(table, finite=logs, shown=table.shown | {"relativity": values})


def base_times(tables: Sequence[RateTable], log_factor: float) -> list[RateTable]:
    """Return the tables with the base rate multiplied by exp(`log_factor`)."""
    if not log_factor:
        return list(tables)
    base, *others = tables
    logs = base.finite + log_factor
    with np.errstate(over="ignore"):
        return [replace(base, finite=logs, shown={"relativity": np.exp(logs)}), *others]


def set_relativities(plan: Plan, name: str, values: Any) -> Plan:
    """Return the plan with another base rate, or with other relativities in one table."""
    if name == BASE_RATE and name not in plan.columns:
        rate = as_number(values, "the base rate")
        base = RateTable.of(BASE_RATE, [], [()], [rate])
        notes = map(WarningNote, plan.base_rate_cautions())
        return plan.edited(f"Set the base rate to {rate:,.10g}", [base, *plan.tables[1:]], notes)
    if not hasattr(values, "items") or not len(values):
        raise InputError(f"set takes levels with their relativities, not {quoted(values)}")
    given = {
        label_of(level): as_number(value, f"the relativity of {quoted(level)}", inclusive=True)
        for level, value in values.items()
    }
    old = _table_to_edit(plan, name)
    table, entries = old.with_first_knot(), _entries(old.with_first_knot(), list(given))
    relativities, is_set = table.relativities.copy(), np.zeros(len(table.points), bool)
    for level, own in entries.items():
        if is_set[own].any():
            raise InputError(f"the level {quoted(level)} of {table.title} is given twice")
        relativities[own], is_set[own] = given[level], True
    whole = _entries(table, list(table.groups)).items()  # a group shares one relativity
    groups = {key: table.groups[key] for key, own in whole if not np.ptp(relativities[own])}
    table = replace(with_relativities(table, relativities), groups=groups)
    if new := {level: value for level, value in given.items() if level not in entries}:
        if refused := [level for level in new if not _can_add(table, name, level)]:
            raise _no_such_level(table, refused[0])
        table = _with_levels(table, 0, new)
    shown = listed((f"{level} to {value:.10g}" for level, value in given.items()), 5)
    edited = _replacing(plan, f"Set {old.title}: {shown}", old, table)
    return replace(edited, tables=list(_accepting(edited.tables, table.axes[0], list(new))))


def _entries(table: RateTable, levels: Sequence[str]) -> dict[str, list[int]]:
    """Return the entries of those `levels` that the table has. A group has several."""
    places = {level: at for at, level in enumerate(table.levels)}
    spelled = matches(levels, list(places))
    named = {level: table.groups[level] for level in levels if level in table.groups}
    named |= {level: [spelled[level]] for level in spelled if level not in named}
    if len(table.axes) == 1 and table.numeric:  # a knot's label may be rounded
        knots = list(map(number_text, table.numeric[0].knots))
        labels = dict(zip(knots, table.axes[0].labels, strict=True))
        named |= {level: [labels[knot]] for level, knot in matches(levels, knots).items()}
    return {level: [places[each] for each in own] for level, own in named.items()}


def _can_add(table: RateTable, name: str, level: str) -> bool:
    """Return whether a new level would price its rows. The code 1100 is no level of left(x, 2)."""
    variable = table.axes[0].variable
    if len(table.axes) > 1 or not has_levels(table.axes[0]):
        return False
    if variable.kind == "column" or level in (MISSING, UNSEEN):
        return True
    is_prefix = variable.value == PREFIX
    return len(level) <= variable.parts[1].value if is_prefix else name not in table.columns


def _no_such_level(table: RateTable, level: str) -> InputError:
    kind = "knot" if table.numeric else "band" if table.axes[0].cuts else "level"
    known = listed(map(repr, table.levels))
    return InputError(f"the table {table.title} has no {kind} {quoted(level)}. It has {known}.")


def _with_levels(table: RateTable, place: int, new: Mapping[str, float]) -> RateTable:
    """Return a table with further levels on one axis, in each cell of the others."""
    labels = in_standard_order([*table.axes[place].labels, *new])
    table, places = table.relabelled(place, labels), {label: at for at, label in enumerate(labels)}
    cells = {(*point[:place], *point[place + 1 :]) for point in table.points.tolist()}
    points = [(*c[:place], places[level], *c[place:]) for level in new for c in sorted(cells)]
    values = np.repeat(list(new.values()), len(cells))
    return table.extended(table.axes, points, values).with_unseen_last()


def _accepting(tables: Sequence[RateTable], along: Axis, new: list[str]) -> Iterator[RateTable]:
    """Yield the tables, with the relativity 1 for `new` levels where they would have no price."""
    for table in tables:
        for place, axis in table.categorical.items():
            if axis.variable == along.variable and has_levels(axis) and not axis.takes_unseen:
                known = matches(new, axis.labels)
                if lacking := {level: 1.0 for level in new if level not in known}:
                    table = _with_levels(table, place, lacking)
        yield table


def cap(plan: Plan, name: str, low: Any, high: Any) -> Plan:
    """Return the plan with the relativities of one table kept between `low` and `high`."""
    least = 0.0 if low is None else as_number(low, "low", inclusive=True)
    most = math.inf if high is None else as_number(high, "high", infinite=True)
    if least > most or (low is None and high is None):
        raise InputError("cap needs low, high or both, and low may not be above high")
    old = _table_to_edit(plan, name)
    table = old.with_first_knot()
    limits = {f"at least {least:g}": low, f"at most {most:g}": high}
    ends = [text for text, limit in limits.items() if limit is not None]
    capped = with_relativities(table, table.relativities.clip(least, most))
    return _replacing(plan, f"Capped {old.title} to {' and '.join(ends)}", old, capped)


def round_relativities(plan: Plan, digits: Any) -> Plan:
    """Return the plan with its relativities rounded, except in tables with a slope."""
    digits, tables, slopes, tiny = as_integer(digits, "digits", 0), plan.tables[:1], [], []
    sloped = [table for table in plan.tables if any(map(is_slope, table.axes))]
    for table in plan.tables[1:]:
        is_tiny = ((table.relativities > 0) & (table.relativities < _TINY)).any()
        if table in sloped or (is_tiny and any({*table.columns} < {*t.columns} for t in sloped)):
            slopes.append(table)
        else:
            exact, is_limit = table.relativities, table.separation_direction != 0
            rounded = np.array([round(value, digits) for value in exact.tolist()])
            if (vanishes := (rounded == 0) & (exact > 0)).any():
                tiny.append(table)
            rounded[vanishes] = 10.0**-digits
            table = with_relativities(table, np.where(is_limit, exact, rounded))
        tables.append(table)
    notes = {
        f"Rounding left the slopes alone: {_titles(slopes)}. Band them first.": slopes,
        f"In {_titles(tiny)}, a relativity that would round to 0 became {10.0**-digits:g}.": tiny,
    }
    warnings = [WarningNote(note) for note, applies in notes.items() if applies]
    return plan.edited(f"Rounded the relativities to {digits} decimals", tables, warnings)


def _weights_at(table: RateTable, place: int, value: Any) -> Floats:
    """Return the weights along an axis, as one column, of a level, a band or a column's value."""
    axis, label = table.axes[place], label_of(value)
    label = table.groups.get(label, [label])[0]
    value = as_date(value) if any(axis.variable.calls(YEARS)) else value
    is_factor = has_levels(axis)
    if (is_factor or isinstance(value, str | None)) and (own := matches([label], axis.labels)):
        return np.array([[each == own[label]] for each in axis.labels], float)
    if len(columns := {*axis.variable.columns()}) != 1:
        raise InputError(f"{axis.variable} reads several columns, and so has no value at {label}")
    with suppress(InputError):
        weights = point_totals(table, place, rows_with(columns.pop(), [value]), np.ones(1))
        if not (is_factor and axis.labels[int(weights.argmax())] == UNSEEN):
            return weights
    if table.numeric.get(place):
        raise InputError(f"the table {table.title} has no relativity at {quoted(value)}")
    raise _no_such_level(table, label)


def rebase(plan: Plan, name: str, level: Any) -> Plan:
    """Return the same prices, with the relativity 1 at a level or a value."""
    tables, ranges = list(plan.tables), dict(plan.ranges)
    require_finite(found := _main_effects(plan, name))
    for old in found:
        if len(old.axes) > 1:
            raise InputError(f"{old.title} is a two-way table. Rebase one of its columns.")
        table = old.with_first_knot()
        weights, (axis,) = _weights_at(table, 0, level), table.axes
        log = float(table.averaged(0, None, weights).finite.sum())
        if not math.isfinite(log) or not (table.numeric or weights[table.points].any()):
            raise InputError(f"{quoted(level)} has no relativity above 0 in {table.title}")
        # A slope is measured from the value; any other table is divided by its relativity there.
        shifts = np.full(len(table.points), log)
        if is_slope(axis):
            if axis.takes_missing and weights[-1, 0]:
                raise InputError(f"{table.title} is a slope, so it is rebased at a number")
            shifts[0], origin = 0, float(weights[0, 0])
            moved = Node("sum", "+-", (axis.variable, Node("number", origin)))
            if seen := ranges.get(axis.variable):
                ranges[moved] = seen[0] - origin, seen[1] - origin
            moved_axis = table.numeric[0]._replace(variable=moved)
            table = replace(table, axes=[moved_axis._replace(typical=moved_axis.typical - origin)])
        logs = table.finite - shifts
        table = replace(table, finite=logs, shown=table.shown | {"relativity": np.exp(logs)})
        tables = base_times([table if each is old else each for each in tables], log)
    return replace(plan.edited(f"Rebased {name} to {label_of(level)}", tables), ranges=ranges)


def drop(plan: Plan, name: str, mix: Mix | None, at: Any) -> Plan:
    """Return the plan without a column, which is averaged over the `mix` or else fixed `at`.

    A two-way table leaves a table of its other column. With a mix, the base rate keeps the total.
    """
    if name not in plan.columns:
        raise InputError(f"the plan has no column {quoted(name)}. It has {listed(plan.columns)}.")
    require_finite(dropped := tables_with(plan, name))
    kept = [table for table in plan.tables if table not in dropped]
    if mix is None:
        level = next((t.groups[label_of(at)][0] for t in dropped if label_of(at) in t.groups), at)
        remains = [_fixed(table, name, level) for table in dropped]
        if not all(len(each.points) and np.isfinite(each.finite).any() for each in remains):
            raise InputError(f"the plan has no rate above 0 where {name} is {quoted(at)}")
        tables = joined(kept, remains)
        return plan.edited(
            f"Dropped {name}, fixed at {label_of(at)}", all_estimable(tables, dropped)
        )
    crossed = [table for table in dropped if len(table.axes) > 1]
    sizes = softmax(mix.logs_without(plan, crossed))
    remains = [_mean(table, name, mix, sizes) for table in crossed]
    tables = all_estimable(joined(kept, remains), dropped)
    log_total = logsumexp(mix.logs_of(tables))
    tables = base_times(tables, math.log(mix.expected.sum()) - log_total)
    return plan.edited(f"Dropped {name}, averaged over the rows", tables)


def _axes_of(table: RateTable, column: str) -> list[int]:
    """Return the places of the axes that read a column, from the last to the first."""
    return [i for i, axis in enumerate(table.axes) if column in axis.variable.columns()][::-1]


def _fixed(table: RateTable, column: str, value: Any) -> RateTable:
    """Return what remains of a table when a column has one value."""
    for place in _axes_of(table, column):
        weights, axis = _weights_at(table, place, value), table.categorical.get(place)
        if axis and axis.takes_unseen and len(table.categorical) > 1:
            weights[-1] += NO_ROWS_SHARE  # keeps the relativity of unseen combinations
        table = table.averaged(place, None, weights)
    return table.retitled()


def _mean(table: RateTable, column: str, mix: Mix, sizes: Floats) -> RateTable:
    """Return what remains of a table when a column is averaged over rows of these sizes."""
    # The entries of a slope or a cubic are no relativities, so their logarithms are averaged.
    arithmetic = not any(is_slope(axis) or is_cubic(axis) for axis in table.axes)
    for place in _axes_of(table, column):
        shares = point_totals(table, place, mix.variables, sizes) + NO_ROWS_SHARE
        table = table.averaged(place, None, shares, arithmetic)
    return table.retitled()


def balance(plan: Plan, mix: Mix, to: float | None) -> Plan:
    """Return the plan with the base rate at which the rows add up to their claims, or to `to`."""
    records = mix.variables.records
    if (total := to) is None:
        assert records.claims is not None
        total = float(np.sum(records.claims * (1 if records.weights is None else records.weights)))
        if not total:
            raise InputError(f"these rows have no {plan.words.claims} to balance the plan to")
    factor = total / mix.expected.sum()
    text = f"Balanced to a total of {total:,.10g}, which moved the base rate by {factor - 1:+.2%}"
    return plan.edited(text, base_times(plan.tables, math.log(factor)))


class Costs(NamedTuple):
    """The Poisson deviance of some rows before each edit, and after the last. NaN if unknown."""

    deviances: list[float]
    intercept_only: float
    rows: float


def rows_to_review(plan: Plan, data: Any, options: Mapping[str, Any]) -> Records:
    """Return rows with their claims, and with any columns that the plan's edits have dropped."""
    earlier = {name for edit in plan.edits for table in edit.tables for name in table.columns}
    dropped = sorted(earlier.difference(plan.columns))
    return rows_of(plan, data, options, True, list(map(OptionalColumn, dropped)))


def costs(plan: Plan, records: Records) -> Costs:
    """Return the deviances of a plan's stages, on rows with their claims."""
    stages = [*plan.edits, Edit("", plan.unscaled().tables, plan.gives_claims)]
    plans = [replace(plan, tables=stage.tables, scale=1.0) for stage in stages]
    records, missing_levels = records.with_spare(), plan.missing_levels | plans[0].missing_levels
    variables = Variables(replace(records, missing_levels=missing_levels))
    assert records.claims is not None
    weights = np.ones(records.size) if records.weights is None else records.weights
    claims, exposure = weights * records.claims, records.weighted_exposure()
    deviances = [math.nan] * len(stages)
    for place, (stage, each) in enumerate(zip(stages, plans, strict=True)):
        if stage.gives_claims and records.wanted.keys() >= {*each.columns}:
            with suppress(InputError):  # an earlier stage may lack a level that was added later
                deviances[place] = 2 * kl_div(claims, exposure * rates(each, variables)).sum()
    null = 2 * kl_div(claims, exposure * claims.sum() / (exposure.sum() or 1)).sum()
    return Costs(deviances, null, weights.sum())
