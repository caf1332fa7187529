"""From the surveys of all parts of the data to one recipe."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node, backticked
from ..._base.words import Doubt
from ..._reading import Labels, Records
from ..._sources.cells import natural
from .levels import is_numeral, matches
from .recipe import Recipe, key_of, nearest_levels
from .splines import place_knots
from .survey import FEW_VALUES, Survey, distinct_values, few_codes
from .terms import Formula, function_of
from .variables import Cell, require_few


def formula_of_factors(records: Records, columns: Sequence[str]) -> str:
    """Add up some columns, with those that look like the codes of levels in C()."""
    terms = []
    for name in dict.fromkeys(columns):
        values = records.column(name)
        codes = None if isinstance(values, Labels) else few_codes(values)
        term = backticked(name)
        terms.append(f"C({term})" if codes and codes != {0, 1} else term)
    return f"~ {' + '.join(terms)}"


def learn(formula: Formula, surveys: Sequence[Survey]) -> tuple[Recipe, list[str]]:
    """Freeze levels, bases and knots; give notes on columns that may be of the wrong type."""
    first = surveys[0]
    for other in surveys:
        for variable in other.levels.keys() ^ first.levels.keys():
            raise InputError(f"{variable} holds numbers in some partitions, and text in others")
    ranks = {factor: _ranks([s.levels[factor] for s in surveys]) for factor in first.levels}
    cells, bases, knots = {}, {}, {}
    for factors in first.exposure:
        exposure = Counter[Cell]()
        for part in surveys:
            exposure.update(part.exposure[factors])
        require_few(len(exposure), factors)
        order = [ranks[factor] for factor in factors]
        listed = sorted(exposure, key=lambda cell: list(map(dict.__getitem__, order, cell)))
        cells[key_of(factors)] = listed
        if len(factors) == 1:
            claimed = set().union(*(part.claimed[factors[0]] for part in surveys))
            bases[key_of(factors)] = _base(factors[0], {c: exposure[c] for c in listed}, claimed)
    for spline in (v for v in formula.variables if v in first.spreads):
        values, weights = map(
            np.concatenate, zip(*(s.spreads[spline] for s in surveys), strict=True)
        )
        knots[str(spline)] = place_knots(spline, *distinct_values(values, weights))
    return Recipe(formula, cells, bases, knots), list(_notes(formula, surveys, cells))


def _ranks(orders: list[list[Cell]]) -> dict[str, int]:
    """Rank a factor's levels in their own order, if all parts agree on it."""
    levels = [cell[0] for cell in orders[0]]
    if any(order != orders[0] for order in orders):
        levels = sorted({cell[0] for order in orders for cell in order}, key=natural)
    return {level: rank for rank, level in enumerate(levels)}


def _base(factor: Node, exposure: dict[Cell, float], claimed: set[Cell]) -> str:
    """Choose the level with most exposure among those with claims, or check the one asked for."""
    if function_of(factor) == "C" and len(factor.parts) > 1:
        asked = factor.parts[1].parts[0].value
        base = matches([asked], [cell[0] for cell in exposure]).get(asked)
        if base is None:
            hint = nearest_levels(asked, list(exposure))
            raise InputError(f"{factor}: no row has the level {asked!r}. {hint}")
        if claimed and (base,) not in claimed:
            raise InputError(f"{factor}: that level's rate is 0, so nothing can be relative to it")
        return base
    able = {cell: total for cell, total in exposure.items() if cell in claimed} or exposure
    most = max(able.values()) * (1 - 1e-9)  # a tie goes to the first, in any order of the rows
    return next(cell[0] for cell, total in able.items() if total >= most)


def _notes(
    formula: Formula, surveys: Sequence[Survey], cells: dict[str, list[Cell]]
) -> Iterator[str]:
    for column in (v for v in formula.variables if v in surveys[0].codes):
        parts = [part.codes[column] for part in surveys]
        count = 0 if None in parts else len(set().union(*filter(None, parts)))
        uses = sum(column.value in variable.columns() for variable in formula.variables)
        if 2 < count <= FEW_VALUES and uses == 1:  # beside its square, say, it is meant as a number
            yield Doubt(
                f"{column} is taken as a number, with one slope, but has only {count} values. "
                f"If they are codes of a factor, write C({backticked(column.value)})."
            )
    for factor in (v for v in formula.variables if v in surveys[0].levels):
        levels = [cell[0] for cell in cells[str(factor)]]
        words = [level for level in levels if not is_numeral(level)]
        if (
            factor.kind == "column"
            and len(levels) > FEW_VALUES
            and 0 < len(words) < len(levels) / 5
        ):
            yield Doubt(
                f"{factor} is taken as a factor with {len(levels):,} levels, because it has text "
                f"such as {words[0]!r} among its numbers. Mend those cells if it is a number."
            )
        if len(levels) == 1:
            yield f"{factor} has the one level {levels[0]!r}, so it explains nothing."
