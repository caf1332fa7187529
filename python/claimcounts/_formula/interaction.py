"""a:b, the product of factors, of numbers, or of both."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from .._base.design import MAX_COEFFICIENTS, Block, distinct
from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote
from .effects import Effects, PartialEffect, Relativity
from .factors import Factor, Grouping
from .numbers import SLOPE_REACH, Number, slope
from .schedule import Schedule
from .term import Names, Saved, Term, TrainingRows, require_room
from .values import Cell, Cells, Range, Variables, far_value, is_far, joined, key_of, require_few


class Interaction(Grouping):
    """A coefficient for each product of the numbers' curves, in each cell of the factors."""

    def __init__(self, parts: Sequence[Term]) -> None:
        super().__init__(*(part.nodes[0] for part in parts))
        self.parts, self.title = parts, ":".join(part.title for part in parts)
        self.factor_parts = [part for part in parts if isinstance(part, Factor) and part.factors]
        self.number_parts = [part for part in parts if isinstance(part, Number) and part.numbers]
        for part in parts:
            if not part.can_cross or part not in (*self.factor_parts, *self.number_parts):
                raise InputError(f"{part.key} is a term of its own, and cannot be in {self.key}")
        self.factors = tuple(part.nodes[0] for part in self.factor_parts)
        self.numbers = tuple(part.nodes[0] for part in self.number_parts)
        self.has_cell_totals = not self.numbers
        self.cells = [()]
        self.ranges: dict[str, list[Range]] = {}  # of each number, in each cell

    @property
    def numeric_columns(self) -> list[str]:
        return [name for part in self.parts for name in part.numeric_columns]

    def cells_in(self, variables: Variables) -> Cells:
        cells = self.factor_parts[0].cells_in(variables)
        for count, part in enumerate(self.factor_parts[1:], 2):
            factors = self.factors[:count]
            cross = partial(_crossed, cells, part.cells_in(variables), key_of(factors))
            cells = variables.once(factors, cross)
        return cells

    def tally(self, batch: TrainingRows) -> Any:
        """Give each number's range in each cell that has rows."""
        if not self.factors:
            return {}
        codes, cells = self.cells_in(batch.variables)
        ranges = {}
        for part in self.number_parts:
            values = batch.variables.numbers(part.argument)
            lows, highs = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
            np.minimum.at(lows, codes, values)
            np.maximum.at(highs, codes, values)
            ends = zip(cells, lows.tolist(), highs.tolist(), strict=True)
            ranges[part.key] = {cell: (low, high) for cell, low, high in ends if low <= high}
        return ranges

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        if not self.factors:
            return
        ranks = [{level: rank for rank, level in enumerate(own)} for own in self.levels()]
        self.cells = sorted(exposure, key=lambda cell: list(map(dict.__getitem__, ranks, cell)))
        for part in self.number_parts:
            batches = [tally[part.key] for tally in tallies]
            self.ranges[part.key] = [
                joined(ranges[cell] for ranges in batches if cell in ranges) for cell in self.cells
            ]

    def saved(self) -> Saved:
        cells: Saved = {"cells": {key_of(self.factors): self.cells}} if self.factors else {}
        return cells | ({"cell_ranges": {self.key: self.ranges}} if self.ranges else {})

    def restore(self, saved: Saved) -> None:
        if self.factors:
            self.cells = list(map(tuple, saved["cells"][key_of(self.factors)]))
        for key, ranges in saved.get("cell_ranges", {}).get(self.key, {}).items():
            by_cell = zip(self.cells, ranges, strict=True)
            self.ranges[key] = [(float(low), float(high)) for _, (low, high) in by_cell]

    def levels(self) -> list[list[str]]:
        return [part.levels()[0] for part in self.factor_parts]

    def names_after(self, earlier: Sequence[Term]) -> Names:
        """Name the coefficients by curve, and within that by cell.

        A cell gets one unless the factors in which it is off its base, with the same numbers, lie
        within an earlier term. That gives treatment contrasts where the margins are in the
        formula, and the right rank where they are not.
        """
        numbers = set(self.numbers)
        margins = [set(term.factors) for term in earlier if set(term.numbers) == numbers]
        if not numbers:
            margins.append(set())  # the intercept
        is_new = []
        for cell in self.cells:
            levels = zip(self.factor_parts, cell, strict=True)
            off_base = {part.nodes[0] for part, level in levels if level != part.base}
            is_new.append(not any(off_base <= margin for margin in margins))
        curves = [part.curve_names() for part in self.number_parts]
        count = sum(is_new) * math.prod(map(len, curves))
        if count > MAX_COEFFICIENTS:  # refuse before millions of names are spelled
            require_room(self, 1 + sum(len(term.coefficients) for term in earlier) + count)
        cells = list(zip(self.cells, is_new, strict=True))
        return [
            tuple(self._name(curve, cell) if new else None for cell, new in cells)
            for curve in product(*curves)
        ]

    def _name(self, curve: Sequence[str], cell: Cell) -> str:
        words: dict[Term, str] = dict(zip(self.number_parts, curve, strict=True))
        for part, level in zip(self.factor_parts, cell, strict=True):
            words[part] = f"{part.title}[{level}]"
        return ":".join(words[part] for part in self.parts)

    def basis(self, variables: Variables) -> list[Block]:
        codes = self.codes(variables) if self.factors else None
        curves = [part.curves(variables.numbers(part.argument)) for part in self.number_parts]
        return [
            Block(self.title, names, codes, self._multiplied(chosen, variables))
            for names, chosen in zip(self.names, product(*curves), strict=True)
        ]

    def schedule(self) -> Schedule:
        """List the factors' axes first, and then the numbers'."""
        choices = [part.axis() for part in self.factor_parts]
        blends = [part.axis() for part in self.number_parts]
        places = [{label: i for i, label in enumerate(axis.labels)} for axis in choices]
        curves = list(product(*(range(len(axis.labels)) for axis in blends)))
        entries = [
            ((*map(dict.__getitem__, places, cell), *curve), names[place])
            for place, cell in enumerate(self.cells)
            for curve, names in zip(curves, self.names, strict=True)
        ]
        return Schedule([*choices, *blends], entries)

    def _multiplied(self, curves: Sequence[Floats], variables: Variables) -> Floats | None:
        if len(curves) < 2:
            return curves[0] if curves else None
        with np.errstate(over="ignore", invalid="ignore"):
            values = reduce(np.multiply, curves)
        if not np.isfinite(values).all():
            place = variables.records.place(int(np.isfinite(values).argmin()))
            raise InputError(f"{place}: {key_of(self.numbers)} is too large to compute")
        return values

    def unseen(self, variables: Variables, cell: Cell, which: Any) -> int:
        for part in self.factor_parts:  # a level that is new in itself is the plainer cause
            part.codes(variables)
        return super().unseen(variables, cell, which)

    def describe_unseen(self, cell: Cell) -> str:
        return f"{' together with '.join(self._levels_in_words(cell))}."

    def _levels_in_words(self, cell: Cell) -> list[str]:
        return [f"{factor} {level!r}" for factor, level in zip(self.factors, cell, strict=True)]

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        """Doubt a number far outside its own cell's range, from which that cell's slope came."""
        for part in self.number_parts:
            if part.key not in self.ranges:
                continue
            ranges, codes = self.ranges[part.key], self.codes(variables)
            values, (lows, highs) = variables.numbers(part.argument), np.transpose(ranges)
            far = is_far(values, lows[codes], highs[codes], SLOPE_REACH)
            if part.range:  # the number itself doubts what is far from every cell
                far &= ~is_far(values, *part.range, SLOPE_REACH)
            if far.any():
                place = codes[far.argmax()]
                among = f" with {' and '.join(self._levels_in_words(self.cells[place]))}"
                yield far_value(variables.records, part.argument, values, far, ranges[place], among)

    def table(self, effects: Effects) -> list[Relativity]:
        return Term.table(self, effects) if self.numbers else super().table(effects)

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        if not self.numbers:
            return super().partial_effects(effects)
        if len(self.numbers) > 1:
            is_slope = len(self.names) == 1  # a product with a curve in it has no picture
            names = self.coefficients if is_slope else []
            return [slope(name, self.columns, None, effects) for name in names]
        (part,), found = self.number_parts, []
        ranges = self.ranges.get(part.key, [part.range] * len(self.cells))
        for place, cell in enumerate(self.cells):
            if names := [name for curve in self.names if (name := curve[place])]:
                title = self._name([part.title], cell)
                seen = ranges[place] if len(names) > 1 else part.range  # slopes share one step
                found += part.partial_effects_of(title, names, seen, effects)
        return found


def _crossed(left: Cells, right: Cells, key: str) -> Cells:
    """Combine two sets of cells, keeping the pairs that have rows."""
    width = len(right.cells)
    used, codes = distinct(left.codes.astype(np.int64) * width + right.codes)
    require_few(len(used), key)
    cells = [left.cells[pair // width] + right.cells[pair % width] for pair in used.tolist()]
    return Cells(codes.astype(np.int16), cells)
