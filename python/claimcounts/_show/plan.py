"""A rating plan in print and in a report: its edits, and each table before and after them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.expressions import Node
from .._base.words import rows
from .._formula.values import Range
from .._plan.axes import has_levels
from .._plan.edits import Costs
from .._plan.mix import rows_with
from .._plan.plan import EARLIER_EDITS, Plan
from .._plan.pricing import sums
from .._plan.table import RateTable
from .._typeset.blocks import Block, Grid, Heading, abridged, amount, decimals, significant
from . import page
from .figures import Picture, shortened
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = "#8A9099", "#0072B2"  # before and after
_MOST_NAMED = 30  # levels in a picture; more are drawn in order of their relativity
_MOST_UNFOLDED = 25  # rows of a table beside its picture
_CURVE_POINTS = 600
_MARGIN = 0.03  # of the range, so that the last band shows even if nothing is known beyond its cut


def view(plan: Plan, costs: Costs | None, fields: Callable[[], Mapping[str, Any]]) -> View:
    """Return the view of a plan. `costs` are those of its edits, if rows were given."""
    original, opening = plan.edits[0].tables if plan.edits else plan.tables, _opening(plan)

    def blocks() -> list[Block]:
        tables = (b for table in plan.tables[1:] for b in (Heading(table.title), _grid(table)))
        return [Heading("Rating plan"), opening, *tables, *_edits(plan, costs)]

    def parts(remarks: Sequence[str]) -> list[page.Part]:
        tables = page.Section("Tables", compared(original, plan.tables, plan.ranges))
        found = [page.Finding(opening), *_edits(plan, costs), tables]
        return page.with_notes(found, [*remarks, *plan.notes])

    return View(blocks, fields, plan.notes, tuple, parts, plan.words, "rating plan")


def _opening(plan: Plan) -> str:
    unit = f", in {plan.about['Rate']}" if "Rate" in plan.about else ""
    text = f"The base rate is {significant(plan.base_rate)}{unit}."
    if plan.edits and (first := plan.edits[0].tables[0].relativities[0]) != plan.base_rate:
        text += f" Before the edits it was {significant(first)}."
    text += " A policy's rate is the base rate times its relativity in each table."
    return " ".join([text, *plan.base_rate_cautions()])


def _edits(plan: Plan, costs: Costs | None) -> list[Block]:
    top: list[Block] = [Heading("Edits")]
    if earlier := plan.about.get(EARLIER_EDITS):
        top.append(f"These edits were made before the workbook was exported. {earlier}.")
    if not plan.edits:
        return top if earlier else []
    grid = Grid(["Edit"], [[edit.text] for edit in plan.edits])
    if costs is None:
        return [*top, grid]
    first, *later = costs.deviances
    grid = grid._replace(rows=[["Before the edits"], *grid.rows])
    grid = grid.with_column("Deviance", [_known(each) for each in costs.deviances])
    with np.errstate(invalid="ignore"):
        grid = grid.with_column("Cost", ["", *map(_known, np.diff(costs.deviances))])
    text = f"An edit's cost is the rise in the Poisson deviance of {rows(costs.rows)}."
    if (gain := costs.intercept_only - first) > 0 and math.isfinite(later[-1]):
        kept = (costs.intercept_only - later[-1]) / gain
        text += f" The plan keeps {kept:.1%} of the gain that it had over an intercept-only model."
    return [*top, grid, text]


def _known(value: float) -> str:
    return "-" if math.isnan(value) else decimals(value, 1)


def _relativity(value: float) -> str:
    """Return a relativity to four digits, or as it stands if it has been rounded."""
    return decimals(value) if round(value, 2) == value else significant(value, 4)


def _grid(table: RateTable, name: str = "Relativity") -> Grid:
    grid = Grid([table.title], [[level] for level in table.levels])
    if table.groups:
        grid = grid.with_column("Group", table.group_names)
    if "exposure" in table.shown:
        exposure = table.shown["exposure"].tolist()
        grid = grid.with_column("Exposure", ["" if math.isnan(e) else amount(e) for e in exposure])
    return abridged(grid.with_column(name, list(map(_relativity, table.relativities.tolist()))))


def compared(
    old: Sequence[RateTable],
    new: Sequence[RateTable],
    ranges: Mapping[Node, Range],
    names: Sequence[str] = ("Before", "After"),
) -> list[page.Part]:
    """Return a section for each set of columns, with the relativities of two plans."""
    found: dict[frozenset[str], tuple[list[RateTable], list[RateTable]]] = {}
    for side, tables in ((1, new), (0, old)):
        for table in tables[1:]:
            found.setdefault(frozenset(table.columns), ([], []))[side].append(table)
    return [_section(*sides, ranges, names) for sides in found.values()]


def _section(
    old: list[RateTable], new: list[RateTable], ranges: Mapping[Node, Range], names: Sequence[str]
) -> page.Section:
    sides = {"Relativity": new} if old == new else dict(zip(names, (old, new), strict=True))
    grids = [_grid(table, name) for name, tables in sides.items() for table in tables]
    if len(grids) == 2 and len(new) == 1 == len(old) and old[0].levels == new[0].levels:
        grids = [grids[1].with_column(names[0], [row[-1] for row in grids[0].rows], -1)]
    short = [grid for grid in grids[-1:] if len(grid.rows) <= _MOST_UNFOLDED]
    parts: list[page.Part] = [page.Pictures(_pictures(sides, ranges), short)]
    for grid in (grid for grid in grids if grid not in short):
        parts.append(page.Section(f"{grid.header[-1]}: {grid.header[0]}", [grid], folded=True))
    parts += [] if new else [f"{names[1]}, the plan has no such table."]
    return page.Section(" and ".join((new or old)[0].columns) or (new or old)[0].title, parts)


def _pictures(sides: Mapping[str, list[RateTable]], ranges: Mapping[Node, Range]) -> list[Picture]:
    """Return the picture of the relativities along one column, if there is only one."""
    tables = [table for own in sides.values() for table in own]
    axes, (column, *others) = [a for t in tables for a in t.axes], tables[0].columns or ["", ""]
    if others or len(axes) > len(tables):
        return []
    if all(map(has_levels, axes)):
        lines = {
            name: dict(zip(own[0].levels, own[0].relativities.tolist(), strict=True))
            for name, own in sides.items()
            if own
        }
        return [Picture(f"Relativities of {column}", partial(_draw_levels, column, lines))]
    bare = Node("column", column)
    # These variables are in the column's own unit.
    own = [a for a in axes if bare in (a.variable, *(c.parts[0] for c in a.variable.calls("clip")))]
    ends = [end for axis in own for end in (*axis.cuts, *ranges.get(axis.variable, ()))]
    if len({*ends}) < 2:
        return []
    values = np.linspace(min(ends), max(ends) + _MARGIN * np.ptp(ends), _CURVE_POINTS)
    try:
        variables = rows_with(column, values)
        curves = {name: np.exp(sums(own, variables)["finite"]) for name, own in sides.items()}
    except InputError:  # a table has no price between its levels, or in an empty band
        return []
    return [Picture(f"Relativities along {column}", partial(_draw_curves, column, values, curves))]


def _draw_curves(column: str, values: Any, curves: Mapping[str, Any], ax: Axes) -> None:
    for (name, curve), colour in zip(curves.items(), _COLOURS[-len(curves) :], strict=True):
        ax.plot(values, curve, color=colour, label=name)
    _finish(ax, column)


def _draw_levels(column: str, lines: Mapping[str, dict[str, float]], ax: Axes) -> None:
    first = next(iter(lines.values()))
    levels = list(dict.fromkeys(level for line in lines.values() for level in line))
    if is_long := len(levels) > _MOST_NAMED:
        levels.sort(key=lambda level: first.get(level, math.inf))
    for (name, line), colour, size in zip(lines.items(), _COLOURS, (9, 5), strict=False):
        values = [line.get(level, math.nan) for level in levels]
        ax.plot(values, "." if is_long else "o", color=colour, ms=size / (1 + is_long), label=name)
    if not is_long:
        turn = 90 * (sum(map(len, levels)) > 2 * _MOST_NAMED)
        ax.set_xticks(range(len(levels)), list(map(shortened, levels)), rotation=turn)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    _finish(ax, f"{column}, in order of relativity" if is_long else column)


def _finish(ax: Axes, along: str) -> None:
    ax.set(xlabel=shortened(along, 50), ylabel="Relativity")
    if len(ax.lines) > 1:
        ax.legend(frameon=False)
