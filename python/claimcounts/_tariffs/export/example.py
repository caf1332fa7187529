"""A policy to price in a workbook, until its user types another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.expressions import Node
from ..formula.schedule import Axis, Blend
from ..formula.variables import OPERATIONS
from .arithmetic import translate
from .manual import Manual, RateTable, reads_text

# Numbers of two digits, from which a column is chosen to bring an expression near some value.
_ROUND = [float(f"{digits}e{power}") for power in range(-7, 9) for digits in range(10, 100)]
_CANDIDATES = np.array([0, *_ROUND, *np.negative(_ROUND)])


def example_of(manual: Manual) -> dict[str, Any]:
    """Give each column a value: levels with much exposure that were seen together, and numbers."""
    policy: dict[str, Any] = {}
    # Crossed levels and bands go first, as not every value of theirs has a price.
    for table in sorted(manual.tables, key=lambda table: -len(table.choices)):
        for axis, value in _usual_entry(table, policy):
            names = [name for name in axis.variable.columns() if name not in policy]
            if names and axis.variable.kind == "column":
                policy[names[0]] = value
            elif names:
                policy |= dict.fromkeys(names, 1.0)
                misses = abs(evaluate(axis.variable, policy | {names[0]: _CANDIDATES}) - value)
                policy[names[0]] = float(_CANDIDATES[np.nan_to_num(misses, nan=np.inf).argmin()])
    for name in (node.value for node in manual.numbers if node.kind == "column"):
        policy[name] = _as_number(policy[name])
    return policy


def _usual_entry(table: RateTable, policy: Mapping[str, Any]) -> list[tuple[Axis, Any]]:
    """Choose the entry with most exposure among those that agree with the levels chosen so far."""

    def merit(row: int) -> tuple[bool, float]:
        agrees = all(
            policy.get(axis.variable.value, axis.labels[point]) == axis.labels[point]
            for axis, point in zip(table.axes, table.points[row], strict=True)
            if reads_text(axis)
        )
        return agrees, table.shown["exposure"][row] if "exposure" in table.shown else 0

    points = table.points[max(range(len(table.points)), key=merit)]
    return [(axis, _value_at(axis, point)) for axis, point in zip(table.axes, points, strict=True)]


def _value_at(axis: Axis, point: int) -> Any:
    if isinstance(axis, Blend):
        return axis.typical
    if not axis.cuts:
        return axis.labels[point] if axis.reads_text else float(axis.labels[point])
    ends = [axis.cuts[0] - 2, *axis.cuts, axis.cuts[-1] + 2]
    return (ends[point] + ends[point + 1]) / 2


def evaluate(variable: Node, policy: Mapping[str, Any]) -> Any:
    """Work out a number, which is NaN where it is not finite."""
    leaves = {"column": lambda name: _as_number(policy[name]), "number": np.float64}
    with np.errstate(all="ignore"):
        values = translate(variable, {**OPERATIONS, "+": np.add, "-": np.subtract, **leaves})
    return np.where(np.isfinite(values), values, np.nan)


def _as_number(value: Any) -> Any:
    """Read a level of a column that is a number too, as in C(age) + age."""
    if not isinstance(value, str):
        return value
    try:
        return float(value.replace(",", "."))
    except ValueError:  # true or false
        return float(value.lower() == "true")
