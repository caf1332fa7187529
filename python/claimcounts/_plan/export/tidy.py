"""A plan as one tidy table."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ..._base.expressions import Node, backticked
from ..axes import kind_of, lacks_first_knot, reads_text
from ..plan import Plan
from ..table import RateTable

# A level that a spreadsheet may take for a number or a date, as 007 or 1-2, or that it may trim.
_FRAGILE = re.compile(r"(?!(0|[1-9]\d{0,10})$)([-+.\d].*|\w{3,9}[- ]?\d+)|['\s].*|.*\s", re.DOTALL)


def tidy_table(plan: Plan) -> dict[str, Any]:
    """Return all tables stacked: a row for each entry, and the same columns for every term."""
    parts, places = [], list[dict[str, Any]]()
    for table in plan.tables:
        size = len(table.points)
        labels = [table.labels(place) for place in range(len(table.axes))]
        parts.append({"term": [table.title] * size, "level": table.levels, **table.shown})
        places.append({"coefficient": table.finite})
        for number, (axis, own) in enumerate(zip(table.axes, labels, strict=True), 1):
            own = {"variable": [str(axis.variable)] * size, **own}
            places[-1] |= {f"{name}{number}": values for name, values in own.items()}
    sizes = [len(table.points) for table in plan.tables]
    stacked = _stacked(places, sizes)
    by_axis = sorted(stacked, key=lambda name: name.lstrip("abcdefghijklmnopqrstuvwxyz"))
    extras = [_for_loading(table, plan) for table in plan.tables]
    settings = plan_settings(plan) | {"tables": " | ".join(each.title for each in plan.tables[1:])}
    extras[0] |= {name: [value] for name, value in settings.items()}
    return (
        _stacked(parts, sizes) | {name: stacked[name] for name in by_axis} | _stacked(extras, sizes)
    )


def _for_loading(table: RateTable, plan: Plan) -> dict[str, Any]:
    """Return the further columns that the whole price needs."""
    columns: dict[str, Any] = {
        name: np.full(len(table.points), value)
        if isinstance(value, float)
        else [value] * len(table.points)
        for name, value in axis_settings(table, plan).items()
    }
    for place, axis in enumerate(table.axes):
        if reads_text(axis) and any(map(_FRAGILE.fullmatch, axis.labels)):
            columns[f"spelling{place + 1}"] = [f"[{each}]" for each in table.labels(place)["level"]]
    directions = {"escape": table.separation_direction, "blind": table.null_direction}
    return columns | {name: values for name, values in directions.items() if values.any()}


def plan_settings(plan: Plan) -> dict[str, str]:
    """Return what an export says of the rows that a plan reads, and of the unit of its rate."""
    roles = {"exposure": "none"} if plan.declines_exposure else {}
    settings = {f"{role}_column": name for role, name in (roles | plan.roles).items()}
    settings |= {"exposure_computed": "yes"} if plan.computes_exposure else {}
    settings |= {"time_unit": plan.time_unit} if plan.time_unit else {}
    return settings | {"gives": "claims" if plan.gives_claims else "an amount"}


def axis_settings(table: RateTable, plan: Plan) -> dict[str, str | float]:
    """Return what the entries alone do not show of each axis, by numbered names."""
    settings: dict[str, str | float] = {}
    for number, (axis, points) in enumerate(zip(table.axes, table.points.T, strict=True), 1):
        has_gaps = kind_of(axis) == "bands" and len(np.unique(points)) < len(axis.labels)
        settings[f"kind{number}"] = "bands with gaps" if has_gaps else kind_of(axis)
        settings[f"formula{number}"] = str(_as_typed(axis.variable))
        if lacks_first_knot(axis):
            settings[f"first_knot{number}"] = float(axis.cuts[0])
        if seen := plan.ranges.get(axis.variable):
            settings[f"lowest{number}"], settings[f"highest{number}"] = map(float, seen)
    return settings


def _as_typed(node: Node) -> Node:
    """Return a variable whose text is as a formula needs it, with backticks and every keyword."""
    if node.kind == "column":
        return node._replace(value=backticked(node.value))
    if node.kind == "number" and node.value < 0:  # (-2)^x is not -2^x
        return Node("column", f"({node})")
    kind = "keyword" if node.kind == "format" else node.kind
    return Node(kind, node.value, tuple(map(_as_typed, node.parts)))


def _stacked(parts: list[dict[str, Any]], sizes: list[int]) -> dict[str, Any]:
    """Return the parts' columns joined end to end, with empty cells where a part lacks one."""
    columns: dict[str, Any] = {}
    for name, example in {name: each for part in parts for name, each in part.items()}.items():
        gap = math.nan if isinstance(example, np.ndarray) else ""
        cells = (part.get(name, [gap] * size) for part, size in zip(parts, sizes, strict=True))
        columns[name] = [cell for each in cells for cell in each]
        if isinstance(example, np.ndarray):
            columns[name] = np.array(columns[name])
    return columns
