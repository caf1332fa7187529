"""The interaction a:b, which is a product of factors, of numbers, or of both."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from .._base.design import MAX_COEFFICIENTS, Block
from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote
from .effects import Effects, PartialEffect, Relativity
from .factors import Factor, Grouping
from .numbers import SLOPE_EXTRAPOLATION, Number, slope
from .schedule import Schedule
from .term import Names, Saved, Term, TrainingRows, require_room
from .values import (
    Cell,
    Cells,
    Range,
    Variables,
    crossed,
    far_value_warning,
    is_far,
    joined_ranges,
    key_of,
)


class Interaction(Grouping):
    """A coefficient for each product of the numbers' basis functions, in each cell of factors."""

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

    @property
    def required_columns(self) -> list[str]:
        return [name for part in self.parts for name in part.required_columns]

    def cells_in(self, variables: Variables) -> Cells:
        cells = self.factor_parts[0].cells_in(variables)
        for count, part in enumerate(self.factor_parts[1:], 2):
            factors = self.factors[:count]
            cross = partial(crossed, cells, part.cells_in(variables), key_of(factors))
            cells = variables.cached_cells(factors, cross)
        return cells

    def tally(self, training: TrainingRows) -> Any:
        """Return each number's range in each cell that has rows."""
        if not self.factors:
            return {}
        codes, cells = self.cells_in(training.variables)
        ranges = {}
        for part in self.number_parts:
            values = training.variables.numbers(part.argument)
            lows, highs = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
            np.fmin.at(lows, codes, values)
            np.fmax.at(highs, codes, values)
            ends = zip(cells, lows.tolist(), highs.tolist(), strict=True)
            ranges[part.key] = {cell: (low, high) for cell, low, high in ends if low <= high}
        return ranges

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        if not self.factors:
            return
        ranks = [{level: rank for rank, level in enumerate(own)} for own in self.levels()]
        self.cells = sorted(exposure, key=lambda cell: list(map(dict.__getitem__, ranks, cell)))
        for part in self.number_parts:
            parts = [tally[part.key] for tally in tallies]
            self.ranges[part.key] = [
                # A cell whose numbers are all missing takes the range of all cells.
                joined_ranges([own[cell] for own in parts if cell in own] or [part.range or (0, 0)])
                for cell in self.cells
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
        """Return the coefficients' names, by basis function and within that by cell.

        A cell gets a coefficient unless the factors in which it is off its base, with the same
        numbers, lie within an earlier term. That gives treatment contrasts where the main effects
        are in the formula, and the right rank where they are not.
        """
        numbers = set(self.numbers)
        spanned = [set(term.factors) for term in earlier if set(term.numbers) == numbers]
        if not numbers:
            spanned.append(set())  # the intercept
        is_new = []
        for cell in self.cells:
            levels = zip(self.factor_parts, cell, strict=True)
            off_base = {part.nodes[0] for part, level in levels if level != part.base}
            is_new.append(not any(off_base <= factors for factors in spanned))
        functions = [part.column_names() for part in self.number_parts]
        count = sum(is_new) * math.prod(map(len, functions))
        if count > MAX_COEFFICIENTS:  # refuse before millions of names are spelled
            require_room(self, 1 + sum(len(term.coefficients) for term in earlier) + count)
        cells = list(zip(self.cells, is_new, strict=True))
        return [
            tuple(self._name(function, cell) if new else None for cell, new in cells)
            for function in product(*functions)
        ]

    def _name(self, function: Sequence[str], cell: Cell) -> str:
        """Return the name of the coefficient of one product of basis functions in one cell."""
        words: dict[Term, str] = dict(zip(self.number_parts, function, strict=True))
        for part, level in zip(self.factor_parts, cell, strict=True):
            words[part] = f"{part.title}[{level}]"
        return ":".join(words[part] for part in self.parts)

    def basis(self, variables: Variables) -> list[Block]:
        codes = self.codes(variables) if self.factors else None
        functions = [part.columns_in(variables) for part in self.number_parts]
        return [
            Block(self.title, names, codes, self._multiplied(chosen, variables))
            for names, chosen in zip(self.names, product(*functions), strict=True)
        ]

    def schedule(self) -> Schedule:
        """Return the term's table, with the factors' axes first and then the numbers'."""
        categorical = [part.axis() for part in self.factor_parts]
        numeric = [part.axis() for part in self.number_parts]
        places = [{label: i for i, label in enumerate(axis.labels)} for axis in categorical]
        functions = list(product(*(range(len(axis.labels)) for axis in numeric)))
        entries = [
            ((*map(dict.__getitem__, places, cell), *function), names[place])
            for place, cell in enumerate(self.cells)
            for function, names in zip(functions, self.names, strict=True)
        ]
        return Schedule([*categorical, *numeric], entries)

    def _multiplied(self, functions: Sequence[Floats], variables: Variables) -> Floats | None:
        """Return the product of some basis functions in each row, or None if there are none."""
        if len(functions) < 2:
            return functions[0] if functions else None
        with np.errstate(over="ignore", invalid="ignore"):
            values = reduce(np.multiply, functions)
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
        """Yield a warning if a number is far outside the range that its own cell had."""
        for part in self.number_parts:
            if part.key not in self.ranges:
                continue
            ranges, codes = self.ranges[part.key], self.codes(variables)
            values, (lows, highs) = variables.numbers(part.argument), np.transpose(ranges)
            far = is_far(values, lows[codes], highs[codes], SLOPE_EXTRAPOLATION)
            if part.range:  # the main effect already warns of values far from every cell
                far &= ~is_far(values, *part.range, SLOPE_EXTRAPOLATION)
            if far.any():
                place = codes[far.argmax()]
                cell, seen = self.cells[place], ranges[place]
                among = f" with {' and '.join(self._levels_in_words(cell))}"
                yield far_value_warning(variables.records, part.argument, values, far, seen, among)

    def table(self, effects: Effects) -> list[Relativity]:
        return Term.table(self, effects) if self.numbers else super().table(effects)

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        if not self.numbers:
            return super().partial_effects(effects)
        if len(self.numbers) > 1:
            # A product with a spline in it has no plot.
            is_slope = all(len(part.basis_names()) == 1 for part in self.number_parts)
            names = list(filter(None, self.names[0])) if is_slope else []
            return [slope(name, self.columns, None, effects) for name in names]
        (part,), found = self.number_parts, []
        ranges = self.ranges.get(part.key, [part.range] * len(self.cells))
        functions = self.names[: len(part.basis_names())]  # without the missing rows
        for place, cell in enumerate(self.cells):
            if names := [name for function in functions if (name := function[place])]:
                title = self._name([part.title], cell)
                seen = ranges[place] if len(names) > 1 else part.range  # slopes share one step
                found += part.partial_effects_of(title, names, seen, effects)
        return found
