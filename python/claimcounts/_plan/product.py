"""The product of two plans, in which like tables are merged into one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.validate import Floats, Integers
from .._base.words import listed
from .._formula.schedule import Axis, CategoricalAxis, PolynomialAxis
from .._formula.values import knot_labels, matches
from .axes import bands_axis, has_levels, in_standard_order, is_cubic, is_slope, kind_of
from .plan import BASE_RATE, Plan
from .table import VECTORS, RateTable, keys_of


def product(first: Plan, second: Plan, keep_lacking: bool = False) -> Plan:
    """Return the plan whose rate is that of `first` times that of `second`.

    With `keep_lacking`, a level that a table of `second` lacks keeps its relativity in the like
    table of `first`. The record of edits, and the names of the columns, are those of `first`.
    """
    tables = joined(first.unscaled().tables, second.unscaled().tables, keep_lacking)
    return replace(
        first,
        tables=tables,
        scale=1.0,
        ranges=second.ranges | first.ranges,
        gives_claims=first.gives_claims and second.gives_claims,
    )


def times(plan: Plan, other: Plan | float) -> Plan:
    """Return `plan * other`, which is an amount and no longer a number of claims."""
    if isinstance(other, Plan):
        text = f"Multiplied by a plan with the base rate {other.base_rate:,.6g}"
        text += f" and tables of {listed(other.columns)}" if other.columns else ""
    else:
        text = f"Multiplied by {other:,.10g}"
        other = Plan([RateTable.of(BASE_RATE, [], [()], [other])])
    whole, per = product(plan, other), plan.about.get("Rate", "the rate")
    about = plan.about | ({"Rate": f"{per}, times an amount"} if plan.gives_claims else {})
    edited = plan.unscaled().edited(text, whole.tables)
    return replace(edited, ranges=whole.ranges, about=about, gives_claims=False)


def joined(
    tables: Sequence[RateTable], others: Sequence[RateTable], keep_lacking: bool = False
) -> list[RateTable]:
    """Return the `tables`, with each of the `others` merged into its like, or else added."""
    found = list(tables)
    for other in others:
        place = next((i for i, table in enumerate(found) if _are_alike(table, other)), None)
        if place is not None:
            found[place] = _merged(found[place], other, keep_lacking)
            continue
        title, titles, copies = other.title, {table.title for table in found}, 1
        while title in titles:
            title = f"{other.title} ({(copies := copies + 1)})"
        found.append(replace(other, title=title))
    return found


def _kind(axis: Axis) -> tuple[Any, ...]:
    """Return what two axes must share, so that one axis can do the work of both."""
    if is_slope(axis) or is_cubic(axis):
        return axis.variable, tuple(axis.cuts), axis.takes_missing
    return axis.variable, kind_of(axis)


def _are_alike(first: RateTable, second: RateTable) -> bool:
    kinds, others = (list(map(_kind, table.axes)) for table in (first, second))
    same_axes = len(kinds) == len(others) == len({*kinds}) and {*kinds} == {*others}
    return same_axes and first.is_offset == second.is_offset


def _merged(first: RateTable, second: RateTable, keep_lacking: bool) -> RateTable:
    """Return the table that prices a row as two like tables do together."""
    first, second = first.with_first_knot(), second.with_first_knot()
    kinds = list(map(_kind, second.axes))
    order = [kinds.index(_kind(axis)) for axis in first.axes]
    second = replace(second, axes=[second.axes[i] for i in order], points=second.points[:, order])
    for place in range(len(order)):
        first, second = _on_one_axis(first, second, place, keep_lacking)
    points = np.concatenate([first.points, second.points])
    points = points[np.unique(keys_of(points, first.axes), return_index=True)[1]]
    own = first.entries_at(points)
    other = second.entries_at(points, exactly=keep_lacking)
    has_price = (own >= 0) & ((other >= 0) | keep_lacking)
    points, own, other = points[has_price], own[has_price], other[has_price]

    vectors = {n: getattr(first, n)[own] + np.append(getattr(second, n), 0)[other] for n in VECTORS}
    with np.errstate(over="ignore"):
        limits = np.where(vectors["separation_direction"] < 0, 0, np.inf)
        is_finite = vectors["separation_direction"] == 0
        shown = {"relativity": np.where(is_finite, np.exp(vectors["finite"]), limits)}
    for entries, table in ((own, first), (other, second)):  # a typed one keeps its digits
        is_same = is_finite & (entries >= 0) & (vectors["finite"] == table.finite[entries])
        shown["relativity"][is_same] = table.relativities[entries[is_same]]
    for table in (first, second):  # in a refit, the second has the newer exposure
        if "exposure" in table.shown:
            exact = table.entries_at(points, exactly=True)
            shown["exposure"] = np.append(table.shown["exposure"], np.nan)[exact]
    merged = replace(first, points=points, shown=shown, groups={}, **vectors)
    for place, axis in merged.categorical.items():
        if has_levels(axis):  # a level without a price leaves the table
            used = np.unique(points[:, place]).tolist()
            merged = merged.relabelled(place, [axis.labels[point] for point in used])
    return merged.with_unseen_last()


def _on_one_axis(
    first: RateTable, second: RateTable, place: int, keep_lacking: bool
) -> tuple[RateTable, RateTable]:
    """Return both tables with the same points along one axis, and the same prices as before."""
    own, other = first.axes[place], second.axes[place]
    if own.labels == other.labels and list(own.cuts) == list(other.cuts):
        return first, second
    if has_levels(own):
        assert isinstance(other, CategoricalAxis)
        spelled = matches(other.labels, own.labels)
        spelled = spelled if len({*spelled.values()}) == len(spelled) else {}
        other = other._replace(labels=[spelled.get(label, label) for label in other.labels])
        labels = in_standard_order([*own.labels, *other.labels])
        second = replace(second, axes=[*second.axes[:place], other, *second.axes[place + 1 :]])
        return first.relabelled(place, labels), second.relabelled(place, labels)
    cuts = np.union1d(own.cuts, other.cuts)
    with_missing = own.takes_missing and (other.takes_missing or keep_lacking)
    if isinstance(own, CategoricalAxis):
        axis: Axis = bands_axis(own.variable, cuts.tolist(), with_missing)
    else:
        axis = PolynomialAxis.piecewise_linear(own.variable, knot_labels(cuts.tolist()), cuts)
        axis = axis.with_missing() if with_missing else axis
    return (
        first.averaged(place, axis, _refinement(own, axis)),
        second.averaged(place, axis, _refinement(other, axis)),
    )


def _refinement(coarse: Axis, fine: Axis) -> Floats:
    """Return the weights of the `coarse` bands or knots, in rows, at each of the `fine` ones."""
    if isinstance(coarse, CategoricalAxis):
        bands: Integers = np.searchsorted(coarse.cuts, [-np.inf, *fine.cuts], side="right")
        weights = np.eye(len(coarse.cuts) + 1)[:, bands]
    else:
        units = np.eye(len(coarse.cuts))
        weights = np.array([np.interp(fine.cuts, coarse.cuts, unit) for unit in units])
    weights = np.pad(weights, ((0, int(coarse.takes_missing)), (0, int(fine.takes_missing))))
    if coarse.takes_missing and fine.takes_missing:
        weights[-1, -1] = 1
    return weights
