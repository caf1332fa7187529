"""What a fit freezes about its formula, and the coding of any rows by it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import INTERCEPT, MAX_COEFFICIENTS, Block, Codes, Design
from ..._base.errors import InputError
from ..._base.expressions import Node, number_text
from ..._base.validate import Floats
from ..._base.wording import rows
from .levels import matches
from .splines import basis
from .terms import Formula, Term, function_of
from .variables import Cell, Variables


class Layout(NamedTuple):
    """The coefficients of one term: `names[i][j]` for its i-th curve in its j-th cell.

    A curve is a product of the term's numbers, with one knot's column for each spline. A cell
    that earlier terms account for, such as the base level, has None.
    """

    title: str
    factors: Term
    numbers: Term
    cells: list[Cell]
    curves: list[Cell]
    names: list[tuple[str | None, ...]]


@dataclass(frozen=True)
class Recipe:
    """A formula with its levels and knots. The keys are variables or their products, as text.

    `cells` has those that had rows, for each factor and each crossing of factors. `bases` has
    one of them for each factor.
    """

    formula: Formula
    cells: dict[str, list[Cell]]
    bases: dict[str, str]
    knots: dict[str, list[float]]

    @cached_property
    def layouts(self) -> list[Layout]:
        """The terms' coefficients, in formula order.

        A cell gets a coefficient unless the factors in which it is off its base, with the same
        numbers, lie within an earlier term. That gives treatment contrasts where the margins are
        in the formula, and the right rank where they are not.
        """
        titles, layouts = _titles(self.formula.variables), []
        earlier: dict[frozenset[Node], list[set[Node]]] = {frozenset(): [set()]}
        count = 1
        for term in self.formula.terms:
            factors = tuple(v for v in term if str(v) in self.bases)
            numbers = tuple(v for v in term if v not in factors)
            cells: list[Cell] = self.cells[key_of(factors)] if factors else [()]
            margins = earlier.setdefault(frozenset(numbers), [])
            bases = [self.bases[str(factor)] for factor in factors]
            is_new = []
            for cell in cells:
                off = {f for f, a, b in zip(factors, cell, bases, strict=True) if a != b}
                is_new.append(not any(off <= margin for margin in margins))
            margins.append(set(factors))
            knots = [_knot_names(self.knots.get(str(v), []))[1:] or [""] for v in numbers]
            count += sum(is_new) * math.prod(map(len, knots))
            if count > MAX_COEFFICIENTS:
                raise InputError(
                    f"with {key_of(term)} the formula has {count:,} coefficients, and the limit "
                    f"is {MAX_COEFFICIENTS:,}. Join some levels, or leave out an interaction."
                )
            curves, names = list(product(*knots)), []
            for curve in curves:
                marks = (dict(zip(numbers + factors, curve + cell, strict=True)) for cell in cells)
                spelled = (
                    ":".join(
                        f"{titles[v]}[{m[v]}]" if m[v] or v in factors else titles[v] for v in term
                    )
                    for m in marks
                )
                names.append(
                    tuple(n if new else None for n, new in zip(spelled, is_new, strict=True))
                )
            title = ":".join(titles[v] for v in term)
            layouts.append(Layout(title, factors, numbers, cells, curves, names))
        _require_distinct(layouts)
        return layouts

    def design(self, variables: Variables) -> Design:
        """Code some rows. Each row's numbers depend on that row alone."""
        blocks = [Block(INTERCEPT, (INTERCEPT,))]
        for layout in self.layouts:
            codes = self._codes(layout.factors, variables) if layout.factors else None
            curves = self._curves(layout.numbers, variables)
            for names, values in zip(layout.names, curves, strict=True):
                blocks.append(Block(layout.title, names, codes, values))
        records = variables.records
        policy = None if records.policy is None else records.policy.codes
        roles = records.claims, records.exposure, records.weights, policy
        return Design(records.size, tuple(blocks), *roles)

    def _curves(self, numbers: Term, variables: Variables) -> Iterator[Floats | None]:
        columns = [
            basis(variables.numbers(v.parts[0]), self.knots[str(v)])
            if function_of(v) == "spline"
            else [variables.numbers(v)]
            for v in numbers
        ]
        for chosen in product(*columns):
            with np.errstate(over="ignore"):
                values: Any = reduce(np.multiply, chosen) if chosen else None
            if len(chosen) > 1 and not np.isfinite(values).all():
                place = variables.records.place(int(np.isfinite(values).argmin()))
                raise InputError(f"{place}: {key_of(numbers)} is too large to compute")
            yield values

    def _codes(self, factors: Term, variables: Variables) -> Codes:
        """Give each row's place among the frozen cells."""
        codes, found = variables.cells(factors)
        known = self.cells[key_of(factors)]
        if found == known:
            return codes
        spellings = [
            matches(list({cell[i] for cell in found}), [c[0] for c in self.cells[str(factor)]])
            for i, factor in enumerate(factors)
        ]
        places: dict[Any, int] = {cell: index for index, cell in enumerate(known)}
        lookup = [places.get(tuple(map(dict.get, spellings, cell)), -1) for cell in found]
        placed: Codes = np.array(lookup, np.int8 if len(known) < 128 else np.int16)[codes]
        if placed.min(initial=0) < 0:
            if len(factors) > 1:
                for factor in factors:
                    self._codes((factor,), variables)
            row = int(placed.argmin())
            raise InputError(
                f"{variables.records.place(row)}: {_unseen(factors, found[codes[row]], known)} "
                f"The tariff has no price for {rows(int((placed < 0).sum()))}."
            )
        return placed


def key_of(variables: Term) -> str:
    """Spell a product of variables."""
    return ":".join(map(str, variables))


def nearest_levels(level: str, known: list[Cell]) -> str:
    """Say which levels there are, or which come nearest to one that is not among them."""
    levels = [cell[0] for cell in known]
    if len(levels) <= 12:
        return f"Its levels are {', '.join(map(repr, levels))}."
    near = get_close_matches(level, levels) or levels[:3]
    return f"Among its {len(levels):,} levels are {', '.join(map(repr, near))}."


def _unseen(factors: Term, cell: Cell, known: list[Cell]) -> str:
    if len(factors) > 1:
        pairs = (f"{factor} {level!r}" for factor, level in zip(factors, cell, strict=True))
        return f"the fit never saw {' together with '.join(pairs)}."
    return (
        f"the fit never saw the level {cell[0]!r} of {factors[0]}. {nearest_levels(cell[0], known)}"
    )


def _knot_names(knots: list[float]) -> list[str]:
    short = [knot if knot % 1 == 0 else float(f"{knot:.6g}") for knot in knots]
    return list(map(number_text, short if len(set(short)) == len(knots) else knots))


def _titles(variables: list[Node]) -> dict[Node, str]:
    """Call C(x) and bands(x, ...) just x, unless another variable goes by that name."""
    short = {v: str(v.parts[0] if function_of(v) in ("C", "bands") else v) for v in variables}
    times = Counter(short.values())
    return {v: title if times[title] == 1 else str(v) for v, title in short.items()}


def _require_distinct(layouts: list[Layout]) -> None:
    names = (name for layout in layouts for curve in layout.names for name in curve if name)
    for listed in (names, (layout.title for layout in layouts)):
        name, times = Counter([INTERCEPT, *listed]).most_common(1)[0]
        if times > 1:
            raise InputError(f"two parts of the tariff would be called {name}; rename a column")
