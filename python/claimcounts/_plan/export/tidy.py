"""A plan as one tidy table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..plan import Plan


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
    return _stacked(parts, sizes) | {name: stacked[name] for name in by_axis}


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
