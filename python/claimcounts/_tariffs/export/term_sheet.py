"""A term's sheet. Each entry has the `weight` that the policy gives it, for one SUMPRODUCT."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..formula.schedule import Blend
from .cells import Live, StyledSheet, exponential, near
from .manual import RateTable
from .price_sheet import PriceSheet

_TOP = 1  # the row of the first entry, below the headings
_LOG_OF_ZERO = -1e6  # a cell cannot hold infinity, and EXP gives 0 for this
_WIDEST_LOG = 30  # a relativity beyond this is no number to read or to type


class TermSheet:
    """Writes a table, column by column."""

    def __init__(self, table: RateTable, sheet: StyledSheet) -> None:
        self._table, self._sheet, self._width = table, sheet, 0

    def write(self, policy: PriceSheet) -> dict[str, Live]:
        """Give the policy's sum of the "coefficient", and of any "escape" and "blind"."""
        table = self._table
        if not table.axes:
            self._add("", [table.title])
        factors = [self._write_axis(place, policy) for place in range(len(table.axes))]
        columns = {"coefficient": self._write_relativities()}
        for name, values in (("escape", table.escape), ("blind", table.blind)):
            if values.any():
                columns[name] = Live(self._add(name, values, "remark"), values)
        if not table.axes:
            return {name: Live(cell, values[0]) for name, (cell, values) in columns.items()}
        self._sheet.native.freeze_panes(_TOP, 0)
        weights = self._add_products("weight", factors)
        sums = {
            name: Live(f"SUMPRODUCT({weights.formula}, {cells})", weights.value @ values)
            for name, (cells, values) in columns.items()
        }
        if not all(axis.takes_unseen for axis in table.choices.values()):
            chosen = weights
            if table.blends:  # whose weights may all be 0
                chosen = self._add_products("chosen", [factors[i] for i in table.choices])
            formula, value = sums["coefficient"]
            value = value if chosen.value.any() else math.nan
            sums["coefficient"] = Live(f"IF(SUM({chosen.formula}) > 0, {formula}, NA())", value)
        return sums

    def _add(
        self, heading: str, values: Iterable[Any], style: str | Sequence[str] = "plain"
    ) -> str:
        """Write the next column, and refer to its entries."""
        self._sheet.put(0, self._width, heading, "text heading" if style == "text" else "heading")
        for at, value in enumerate(values):
            own = style if isinstance(style, str) else style[at]
            self._sheet.put(_TOP + at, self._width, value, own)
        self._width += 1
        return self._sheet.span(_TOP, self._width - 1, len(self._table.points))

    def _add_products(self, heading: str, factors: Sequence[Sequence[Live]]) -> Live:
        products = [
            Live(" * ".join(each.formula for each in row), math.prod(each.value for each in row))
            for row in zip(*factors, strict=True)
        ]
        return Live(self._add(heading, products, "remark"), np.array([p.value for p in products]))

    def _write_axis(self, place: int, policy: PriceSheet) -> list[Live]:
        """Say where each entry lies along an axis, and give the policy's weight there."""
        axis, labels, column = self._table.axes[place], self._table.labels(place), self._width
        points = [point[place] for point in self._table.points]
        if isinstance(axis, Blend):
            self._add(str(axis.variable), labels.get("knot", labels["level"]))
            return list(map(policy.weights(axis).__getitem__, points))
        if axis.reads_text or axis.cuts:
            levels = self._add(str(axis.variable), labels.pop("level"), "text")
        else:
            levels = self._add(str(axis.variable), map(float, labels.pop("level")))
        for heading, ends in labels.items():
            self._add(heading, ends)
        if len(self._table.axes) == 1:
            policy.offer(axis, levels)
        return policy.choices(axis, points, _TOP, column)

    def _write_relativities(self) -> Live:
        """Write what the term shows, and then its coefficients, to which the result refers.

        Of a relativity and its coefficient, one is a number and the other follows it. The number
        is the relativity where that holds all the digits: not for a slope, with its 1.000000001.
        """
        table, own, other = self._table, self._width, self._width + len(self._table.shown)
        has_slope = any(not axis.cuts for axis in table.blends.values())
        logs = np.maximum(table.finite, _LOG_OF_ZERO)
        is_tame = (np.abs(logs) < _WIDEST_LOG) & (table.escape == 0)
        is_typed = np.isneginf(table.finite) | (is_tame & (not has_slope))
        relativities, coefficients = table.shown["relativity"].tolist(), logs.tolist()
        for at, log in enumerate(logs.tolist()):
            if is_typed[at]:
                cell, relativities[at] = near(_TOP + at, own), math.exp(log)
                coefficients[at] = Live(f"IF({cell} = 0, {_LOG_OF_ZERO:.0f}, LN({cell}))", log)
            elif is_tame[at]:
                relativities[at] = exponential(Live(near(_TOP + at, other), log))
        styles = np.where(is_typed, "typed ratio", "ratio").tolist()
        self._add("relativity" if table.axes else "rate", relativities, styles)
        for heading, values in list(table.shown.items())[1:]:
            self._add(heading, values, "amount" if heading == "exposure" else "ratio")
        styles = np.where(is_typed, "remark", "typed").tolist()
        return Live(self._add("coefficient", coefficients, styles), logs)
