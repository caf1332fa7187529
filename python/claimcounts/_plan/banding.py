"""Banding: a number's curve becomes steps, or a factor's levels are joined into groups.

A band's relativity is the mean of its rows' relativities, weighted by what the rest of the plan
expects of them. So the band keeps its total. To the second order, the Poisson deviance that is lost
is the sum of squares of the log relativities about their band's mean, weighted by expected claims.
The best cuts minimise that sum, by dynamic programming (Fisher, "On grouping for maximum
homogeneity"). No claims are needed: the plan's own rates stand for the truth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from .._base.design import MAX_COEFFICIENTS, distinct
from .._base.errors import InputError
from .._base.expressions import Node, number_text
from .._base.validate import Floats, Integers, as_integer, as_vector
from .._base.words import listed, quoted
from .._formula.codes import YEARS
from .._formula.factors import Factor
from .._formula.schedule import Axis, CategoricalAxis
from .._formula.values import Variables, matches, quantile_places
from .._reading import Records
from .axes import bands_axis, has_levels, is_slope, term_along
from .edits import (
    all_estimable,
    base_times,
    label_of,
    require_finite,
    still_varying,
    tables_with,
    with_relativities,
)
from .mix import NO_ROWS_SHARE, Mix, mix_of, point_totals
from .plan import Plan
from .pricing import sums
from .product import joined
from .table import RateTable, keys_of

_LEAST_SHARE = 0.01  # of the exposure in a band that is chosen, unless the bands are very many
_MOST_RUNS = 500  # among which the cuts are chosen; the work grows as their square
_SAMPLE = 100  # rows that stand for the other column of a two-way table
_LEAST_GAIN = 1e-9  # of the whole sum of squares: a cut that gains less is not made
_FLAT = 1e-9  # a log relativity that falls by less is level, within rounding
_LEAST_LOG = -30.0  # stands for the logarithm of a relativity of 0


def band(plan: Plan, name: str, mix: Mix, cuts: Any, count: Any) -> Plan:
    """Return the plan with a column banded or grouped, by the given `cuts` or the best `count`."""
    if (cuts is None) == (count is None):
        raise InputError("band needs either cuts, or the count of bands to choose")
    count = count if count is None else as_integer(count, "count", 2)
    axes = [axis for table in tables_with(plan, name) for axis in table.axes]
    own = (
        [axis for axis in axes if str(axis.variable) == name]
        or [axis for axis in axes if {*axis.variable.columns()} == {name}]
        or (axes if name not in plan.columns else [])
    )
    groups = isinstance(cuts, Mapping) or (cuts is None and all(map(has_levels, own)))
    if len({axis.variable if groups else number_under(axis) for axis in own}) != 1:
        variables = dict.fromkeys(str(axis.variable) for axis in axes)
        raise InputError(f"{name} cannot be banded as such. Name one of: {'; '.join(variables)}.")
    if groups:
        return _grouped(plan, own[0].variable, mix, cuts, count)
    return band_number(plan, number_under(own[0]), mix, cuts, count)


def band_all(plan: Plan, rows: Records, count: Any) -> Plan:
    """Return the plan with each spline and slope in at most `count` bands: pure lookup tables."""
    count = as_integer(count, "the number of bands", 2)
    curves = (axis for table in plan.tables for axis in table.numeric.values())
    for number in dict.fromkeys(number_under(a) for a in curves if any(a.variable.columns())):
        plan = band_number(plan, number, mix_of(plan, rows, {}), None, count)
    return plan


def number_under(axis: Axis) -> Node:
    """Return what is cut to band an axis: its one column, as years if it holds dates."""
    if len(columns := {*axis.variable.columns()}) != 1:
        return axis.variable
    return next(axis.variable.calls(YEARS), Node("column", columns.pop()))


def band_number(plan: Plan, number: Node, mix: Mix, cuts: Any, count: int) -> Plan:
    """Return the plan with steps in every table of a number. Its one-way tables become one."""
    old = [table for table in plan.tables if number in map(number_under, table.axes)]
    require_finite(old)
    cuts = _best_cuts(old, number, mix, count) if cuts is None else _checked(cuts)
    along = [axis for table in old for axis in table.axes if number_under(axis) == number]
    axis = bands_axis(number, cuts, all(each.takes_missing for each in along))
    tables = _banded_tables(plan, old, axis, mix)
    others = [t for t in plan.tables if t not in old and {*number.columns()} <= {*t.columns}]
    text = f"Banded {number} at {listed(map(number_text, cuts), 20)}"
    if count and _is_flag(plan, number, mix):
        levels = CategoricalAxis(number, ["0", "1", *axis.labels[2:]])
        for place, table in enumerate(tables):
            if axis in table.categorical.values():
                axes = [levels if own == axis else own for own in table.axes]
                tables[place] = replace(table, axes=axes)
        text = f"Turned {number} into the levels 0 and 1"
    return plan.edited(text, all_estimable(tables, old), still_varying(number.columns(), others))


def _is_flag(plan: Plan, number: Node, mix: Mix) -> bool:
    """Return whether a number is only 0 or 1, in these rows and in those of the fit."""
    values = mix.variables.numbers(number)
    return plan.ranges.get(number) == (0, 1) and all(np.isin(values, (0, 1)) | np.isnan(values))


def _checked(cuts: Any) -> list[float]:
    values = as_vector(cuts, "cuts")
    if not (0 < len(values) < MAX_COEFFICIENTS and np.isfinite(values).all()):
        raise InputError(f"cuts must be from 1 to {MAX_COEFFICIENTS - 1:,} finite numbers")
    if (np.diff(values) <= 0).any():
        raise InputError(f"cuts must be in rising order, not {listed(map(number_text, values))}")
    return list(values.tolist())


def _banded_tables(plan: Plan, old: list[RateTable], axis: Axis, mix: Mix) -> list[RateTable]:
    """Return all the plan's tables, with the `old` ones in steps that keep each band's total."""
    term = term_along(axis)
    assert isinstance(term, Factor)
    bands = term.codes(mix.variables).astype(np.intp)
    exposure, wanted = mix.totals(bands, len(axis.labels))
    if not exposure[: len(axis.cuts) + 1].all():
        empty = axis.labels[int(exposure.argmin())]
        raise InputError(f"no row has {axis.variable} in the band {empty}; leave out a cut")
    rest = mix.logs_without(plan, old)
    new = {table: _in_steps(table, axis, bands, mix, softmax(rest)) for table in old}
    tables: list[RateTable] = []
    for table in plan.tables:
        tables = joined(tables, new[table][:1]) if table in new else [*tables, table]
    tables = joined(tables, at_base := [table for own in new.values() for table in own[1:]])
    now = np.exp(rest + sums([t for own in new.values() for t in own], mix.variables)["finite"])
    found = np.bincount(bands, now, len(exposure)).astype(float)
    for place, table in enumerate(tables):
        if table.axes == [axis]:
            factors = _corrections(table, tables, wanted, found)
            base = factors[exposure.argmax()] if at_base else 1.0
            table = with_relativities(table, table.relativities * (factors / base))
            tables[place] = replace(table, shown=table.shown | {"exposure": exposure})
            tables = base_times(tables, math.log(base))
    return tables


def _in_steps(
    table: RateTable, axis: Axis, bands: Integers, mix: Mix, rest: Floats
) -> list[RateTable]:
    """Return a table with the bands `axis` in place of each axis of that number.

    A slope is 1 at 0, which may be far from the data. Its steps are 1 in the largest band instead,
    and a second table has what that takes away.
    """
    # With weights halfway between these two, a mean of logarithms nearly keeps a band's total.
    sizes = np.sqrt(rest * mix.expected) if table.numeric else rest
    sizes = sizes + NO_ROWS_SHARE * sizes.mean()
    shares, steps, at_base = sizes / np.bincount(bands, sizes)[bands], table, []
    for place, old in enumerate(table.axes):
        if number_under(old) == axis.variable:
            weights = np.zeros((len(old.labels), len(axis.labels)))
            weights[:, : bands.max() + 1] = point_totals(table, place, mix.variables, shares, bands)
            if axis.takes_missing:  # whether or not these rows have a missing value
                weights[:, -1] = np.array(old.labels) == axis.labels[-1]
            if is_slope(old) and [*map(number_under, table.axes)].count(axis.variable) == 1:
                base = weights[:, [np.bincount(bands, mix.exposure).argmax()]]
                weights, at_base = weights - base, [table.averaged(place, None, base).retitled()]
            steps = steps.averaged(place, axis, weights, arithmetic=not table.numeric)
    return [steps.retitled(), *at_base]


def _corrections(
    steps: RateTable, tables: list[RateTable], wanted: Floats, found: Floats
) -> Floats:
    """Return the factors of the `steps` that turn each band's total from `found` into `wanted`.

    Means of logarithms keep the sum of a spline and a two-way table monotone. If these factors
    would undo that, one factor keeps the total of all the bands instead.
    """
    factors = np.divide(wanted, found, out=np.ones(len(found)), where=wanted > 0)
    (axis,) = steps.categorical.values()
    own = [table for table in tables if axis in table.categorical.values()]
    if len(own) == 1 or not all(np.isfinite(table.finite).all() for table in own):
        return factors
    for sign in (1, -1):
        least = np.sum([_least_rises(table, axis, sign) for table in own], axis=0)
        moved = least + sign * np.diff(np.log(factors))[: len(least)]
        if least.min() > -_FLAT > moved.min():
            return np.full(len(factors), wanted.sum() / found.sum())
    return factors


def _least_rises(table: RateTable, axis: CategoricalAxis, sign: int) -> Floats:
    """Return the least rise of a table's log relativity times `sign`, at each cut of an axis."""
    place = next(place for place, own in table.categorical.items() if own == axis)
    least = np.full(len(axis.cuts), np.inf)
    lower = np.flatnonzero(table.points[:, place] < len(axis.cuts))
    upper = table.entries_at(table.points[lower] + (np.arange(len(table.axes)) == place))
    rises = sign * (table.finite[upper] - table.finite[lower])
    np.minimum.at(least, table.points[lower, place], np.where(upper < 0, np.inf, rises))
    return least


def _best_cuts(tables: Sequence[RateTable], number: Node, mix: Mix, count: int) -> list[float]:
    """Return the round cuts, fewer than `count`, that lose the least deviance in these tables."""
    values = mix.variables.numbers(number)
    points, codes = distinct(values)
    exposure, expected = mix.totals(codes, len(points))
    row_of = np.empty(len(points), np.intp)
    row_of[codes] = np.arange(len(codes))
    if np.isnan(points[-1]):
        points, exposure, expected = points[:-1], exposure[:-1], expected[:-1]
    if len(points) < 2:
        raise InputError(f"{number} has fewer than two values in these rows, and cannot be banded")
    # Between two cuts that may be made lies a run of values. Its middle value stands for it.
    cuts = _round_numbers(points, exposure)
    starts, last = np.unique(np.searchsorted(points, cuts[::-1]), return_index=True)
    is_inside = (starts > 0) & (starts < len(points))
    cuts, starts = cuts[::-1][last][is_inside], starts[is_inside]
    if len(cuts) > _MOST_RUNS:
        some = np.unique(quantile_places(np.add.reduceat(exposure, starts), _MOST_RUNS))
        cuts, starts = cuts[some], starts[some]
    starts = np.append(0, starts)
    middles = row_of[(starts + np.append(starts[1:], len(points))) // 2]
    logs = _logs_beside_sample(tables, number, middles, mix)
    return list(cuts[_best_runs(logs, starts, expected, exposure, count) - 1].tolist())


def _round_numbers(values: Floats, exposure: Floats) -> Floats:
    """Return the values rounded to two digits, or to more if they lie as close as years do."""
    places = quantile_places(exposure, 21)
    spread = values[places[-2]] - values[places[1]] or values[-1] - values[0]
    powers = np.full(len(values), math.floor(math.log10(spread / 8)))
    if values[0] >= 0:  # such numbers are often skewed, and need finer steps near 0
        powers[values > 0] = np.minimum(np.floor(np.log10(values[values > 0])) - 1, powers[0])
    rounded = (np.round(values[powers == power], -power) for power in np.unique(powers).tolist())
    return np.unique(np.concatenate(list(rounded)))


def _logs_beside_sample(
    tables: Sequence[RateTable], number: Node, rows: Integers, mix: Mix
) -> Floats:
    """Return the tables' log relativity at the number of each of `rows`, in some sampled rows."""
    records, is_one_way = mix.variables.records, all(len(table.axes) == 1 for table in tables)
    sample = rows[:1] if is_one_way else quantile_places(mix.expected, _SAMPLE)
    crossed, own = records.select(np.tile(sample, len(rows))), np.repeat(rows, len(sample))
    columns = (records.wanted[name] for name in number.columns())
    cells = {index: records.cells[index].select(own) for index in columns}
    variables = Variables(replace(crossed, cells=crossed.cells | cells))
    logs = np.zeros(crossed.size)
    for table in tables:
        with suppress(InputError):  # a two-way table may lack some of these made-up rows
            logs += sums([table], variables)["finite"]
    return np.nan_to_num(logs, neginf=_LEAST_LOG).reshape(len(rows), -1)


def _best_runs(logs: Floats, runs: Integers, expected: Any, exposure: Any, count: int) -> Integers:
    """Return the runs at which the second and later bands start.

    `runs` are the first indices in `expected` and `exposure` of each row of `logs`.
    """
    expected, exposure = np.add.reduceat(expected, runs), np.add.reduceat(exposure, runs)
    weights = expected / expected.sum() + _LEAST_GAIN
    logs = logs - np.average(logs, axis=0, weights=weights)
    totals = np.vstack([0 * logs[0], np.cumsum(weights[:, None] * logs, axis=0)])
    products = totals @ totals.T
    squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
    weight, share = (_between(each) for each in (weights, exposure / exposure.sum()))
    # gains[i, j] is the sum of squares that a band from run i up to run j explains.
    least = min(_LEAST_SHARE, 1 / (4 * count))
    if not ((share[0] >= least) & (share[:, -1] >= least)).any():  # as for a flag that is rare
        least = 0
    is_allowed = (weight > 0) & (share >= least)
    gains = np.divide(squares, weight, out=np.full_like(weight, -np.inf), where=is_allowed)
    gains -= _LEAST_GAIN * (weights @ logs**2).sum()
    best, before = [gains[0]], []
    for _ in range(min(count, len(logs)) - 1):
        options = best[-1][:, None] + gains
        best.append(options.max(axis=0))
        before.append(options.argmax(axis=0))
    starts = [len(logs)]
    for earlier in reversed(before[: 1 + int(np.argmax([each[-1] for each in best[1:]] or 0))]):
        starts.append(earlier[starts[-1]])
    return np.array(starts[:0:-1], np.intp)


def _between(sizes: Floats) -> Floats:
    """Return the matrix of the sums from entry i up to entry j."""
    totals = np.append(0, np.cumsum(sizes))
    return np.asarray(totals - totals[:, None])


def _grouped(plan: Plan, factor: Node, mix: Mix, named: Any, count: int) -> Plan:
    """Return the plan in which the levels of each group share their relativities."""
    places = {
        table: place
        for table in plan.tables
        for place, axis in enumerate(table.axes)
        if axis.variable == factor and has_levels(axis)
    }
    if not places:
        raise InputError(f"{factor} is a number, so its cuts are a list such as [25, 40]")
    require_finite(list(places))
    main = min(places, key=lambda table: len(table.axes))
    if named is None:
        curves = sums([table for table in places if table.numeric], mix.variables)["finite"]
        groups = _best_groups(main, np.nan_to_num(curves, neginf=0), mix, count)
    else:
        groups = _checked_groups(named, main.axes[places[main]])
    rest = softmax(mix.logs_without(plan, list(places)))
    tables = [
        _sharing(table, places[table], groups, mix, rest) if table in places else table
        for table in plan.tables
    ]
    if len(places) > 1 and len(main.axes) == 1:  # a product of means misses a group's total
        new, now = tables[at := plan.tables.index(main)], np.exp(mix.logs_of(tables))
        codes = np.unique(new.group_names, return_inverse=True)[1]
        wanted, found = (np.bincount(codes, _by_entry(new, mix, x)) for x in (mix.expected, now))
        moves = np.isin(new.group_names, list(groups)) & (found[codes] > 0)
        factors = np.divide(wanted[codes], found[codes], out=np.ones(len(codes)), where=moves)
        tables[at] = with_relativities(new, new.relativities * factors)
    names = f"{len(groups)} groups" if named is None and len(groups) > 1 else listed(groups, 8)
    text = f"Joined levels of {factor} into {names}"
    return plan.edited(text, all_estimable(tables, list(places)))


def _checked_groups(named: Mapping[Any, Any], axis: Axis) -> dict[str, list[str]]:
    groups, taken = dict[str, list[str]](), set[str]()
    for name, levels in named.items():
        if isinstance(levels, str) or not hasattr(levels, "__len__") or not len(levels):
            raise InputError(f"the group {quoted(name)} needs a list of levels, not {levels!r}")
        spelled = matches(labels := list(map(label_of, levels)), axis.labels)
        for label in labels:
            if label not in spelled:
                known = listed(map(repr, axis.labels))
                raise InputError(f"{axis.variable} has no level {quoted(label)}. It has {known}.")
            if spelled[label] in taken:
                raise InputError(f"the level {quoted(label)} of {axis.variable} is named twice")
            taken.add(spelled[label])
        groups[label_of(name)] = [spelled[label] for label in labels]
    if not groups:
        raise InputError("cuts names no group of levels")
    return groups


def _best_groups(table: RateTable, beside: Floats, mix: Mix, count: int) -> dict[str, list[str]]:
    """Return the best groups of levels, in rising order. Other tables add the logs `beside`."""
    if len(table.axes) > 1:
        raise InputError(f"that factor is only in {table.title}; name its groups with cuts")
    total, size = (_by_entry(table, mix, each) for each in (beside * mix.exposure, mix.exposure))
    logs = np.nan_to_num(table.finite, neginf=_LEAST_LOG) + total / (size + NO_ROWS_SHARE)
    logs, codes = np.unique(logs, return_inverse=True)
    expected, exposure = (
        np.bincount(codes, _by_entry(table, mix, each)) for each in (mix.expected, mix.exposure)
    )
    starts = np.arange(len(logs))
    if len(logs) > _MOST_RUNS:
        starts = np.union1d(0, quantile_places(exposure.astype(float), _MOST_RUNS))
    weights = expected + NO_ROWS_SHARE * expected.sum()
    means = np.add.reduceat(weights * logs, starts) / np.add.reduceat(weights, starts)
    ends = [0, *starts[_best_runs(means[:, None], starts, expected, exposure, count)], len(logs)]
    levels = np.array(table.levels, object)
    return {
        f"group {number}": levels[(start <= codes) & (codes < end)].tolist()
        for number, (start, end) in enumerate(pairwise(ends), 1)
    }


def _by_entry(table: RateTable, mix: Mix, sizes: Floats) -> Floats:
    return point_totals(table, 0, mix.variables, sizes)[table.points[:, 0], 0]


def _sharing(
    table: RateTable, place: int, groups: Mapping[str, list[str]], mix: Mix, rest: Floats
) -> RateTable:
    """Return a table in which the entries that differ only within a group have their mean."""
    labels = table.axes[place].labels
    places, leaders = {label: at for at, label in enumerate(labels)}, np.arange(len(labels))
    for levels in groups.values():
        members = [places[level] for level in levels if level in places]
        leaders[members] = members[:1]
    points = table.points.copy()
    points[:, place] = leaders[points[:, place]]
    codes = distinct(keys_of(points, table.axes))[1]
    shares = point_totals(table, place, mix.variables, rest) + NO_ROWS_SHARE
    weights = shares[table.points[:, place], 0]
    values = table.finite if table.numeric else table.relativities
    means = (np.bincount(codes, weights * values) / np.bincount(codes, weights))[codes]
    means = np.where(np.bincount(codes)[codes] > 1, means, values)
    new = with_relativities(table, np.exp(means) if table.numeric else means)
    named = {*(level for levels in groups.values() for level in levels)}
    earlier = {name: levels for name, levels in table.groups.items() if named.isdisjoint(levels)}
    new = replace(new, finite=means) if table.numeric else new  # a slope has more digits
    return replace(new, groups=earlier | dict(groups) if len(table.axes) == 1 else {})
