"""Learning a recipe: each part of the data is tallied where it lies, and the tallies are added."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._reading import Labels, Records
from .._sources.cells import natural
from .._threads import run_chunks
from .._validate import Floats, Integers
from .._words import Doubt
from .expressions import Node, backticked
from .levels import is_numeral, matches
from .recipe import Recipe, key_of, nearest_levels
from .splines import place_knots
from .terms import Formula, Term, function_of
from .variables import CHUNK, Cell, Cells, Variables, require_few

FEW_VALUES = 12  # whole numbers with no more distinct values may well be codes
_JOINT_CELLS = 8192
_GLANCE = 2000  # rows, in which most columns show that they have more
_MOST_VALUES = 100_000  # that one of several parts reports, to place knots by


class Survey(NamedTuple):
    """What some rows tell about a formula's variables."""

    levels: dict[Node, list[Cell]]  # of each factor, in its own order
    exposure: dict[Term, dict[Cell, float]]  # of each cell that has rows
    claimed: dict[Node, set[Cell]]  # the levels whose relativity will be above 0
    spreads: dict[Node, tuple[Floats, Floats]]  # each spline's distinct values, and their weights
    codes: dict[Node, set[float] | None]  # `few_codes` of each column that is taken as a number


def survey(
    variables: Variables, formula: Formula, with_claims: Integers, is_all: bool, workers: int
) -> Survey:
    """Tally all the rows, or a part of them. Those `with_claims` show a rate above 0."""
    records, found = variables.records, Survey({}, {}, {}, {}, {})

    def look(variable: Node) -> None:
        if variables.is_factor(variable):
            codes, found.levels[variable] = variables.cells((variable,))
            used = np.flatnonzero(np.bincount(codes[with_claims]))
            found.claimed[variable] = {found.levels[variable][i] for i in used}
        elif function_of(variable) == "spline":
            values, totals = _distinct(variables.numbers(variable.parts[0]), records.weights)
            if len(values) > _MOST_VALUES and not is_all:
                kept = np.linspace(0, len(values) - 1, _MOST_VALUES).astype(int)
                values, totals = values[kept], np.diff(totals.cumsum()[kept], prepend=0)
            found.spreads[variable] = values, totals
        elif variable.kind == "column":
            found.codes[variable] = few_codes(variables.numbers(variable))
        else:
            variables.numbers(variable)

    workers = workers if records.size > CHUNK else 1
    _on_threads(look, formula.variables, workers)
    crossed = (tuple(v for v in term if v in found.levels) for term in formula.terms)
    tallied = [(v,) for v in formula.variables if v in found.levels]
    tallied = list(dict.fromkeys([*tallied, *filter(None, crossed)]))
    cells = list(map(variables.cells, tallied))
    sums = _exposures(cells, records, workers)
    for factors, (_, listed), totals in zip(tallied, cells, sums, strict=True):
        require_few(len(used := np.flatnonzero(totals)), factors)
        found.exposure[factors] = {listed[i]: float(totals[i]) for i in used}
    return found


def _exposures(factors: list[Cells], records: Records, workers: int) -> list[Floats]:
    """Sum the exposure by cell. Small factors share a pass, which sums by their joint cells."""
    groups: list[list[Cells]] = []
    for factor in factors:
        if not groups or math.prod(1 + len(f.cells) for f in (*groups[-1], factor)) > _JOINT_CELLS:
            groups.append([])
        groups[-1].append(factor)
    shapes = [[len(factor.cells) for factor in group] for group in groups]

    def tally(rows: slice) -> list[Floats]:
        given = [each[rows] for each in (records.exposure, records.weights) if each is not None]
        exposure, tables = math.prod(given) if given else None, []
        for group, shape in zip(groups, shapes, strict=True):
            joint = group[0].codes[rows].astype(np.int16 if group[1:] else np.intp)
            for codes, cells in group[1:]:
                joint = joint * len(cells) + codes[rows]
            tables.append(np.bincount(joint, exposure, math.prod(shape)).reshape(shape))
        return [np.einsum(t, range(t.ndim), [axis]) for t in tables for axis in range(t.ndim)]

    step = max([CHUNK, *map(max, shapes)])
    chunks = [slice(start, start + step) for start in range(0, records.size, step)]
    return list(map(sum, zip(*_on_threads(tally, chunks, workers), strict=True)))


def _on_threads(function: Callable[[Any], Any], items: Sequence[Any], workers: int) -> list[Any]:
    """Apply a function to items. Of several refusals, the first item's is raised."""
    results: list[Any] = [None] * len(items)

    def task(chunk: slice) -> None:
        try:
            results[chunk.start] = function(items[chunk.start])
        except InputError as error:
            results[chunk.start] = error

    run_chunks(task, len(items), 1, workers, "coding")
    for result in results:
        if isinstance(result, InputError):
            raise result
    return results


def few_codes(values: Floats) -> set[float] | None:
    """Return the distinct values if they are whole numbers and few, as a factor's codes are."""
    distinct = np.unique(values[:: 1 + len(values) // _GLANCE])
    if len(distinct) <= FEW_VALUES:
        distinct = np.union1d(distinct, values[~np.isin(values, distinct)])
    distinct = distinct[~np.isnan(distinct)]
    are_codes = len(distinct) <= FEW_VALUES and (distinct == np.floor(distinct)).all()
    return set(distinct.tolist()) if are_codes else None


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
        knots[str(spline)] = place_knots(spline, *_distinct(values, weights))
    return Recipe(formula, cells, bases, knots), list(_notes(formula, surveys, cells))


def _distinct(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    if weights is None:
        return np.unique(values, return_counts=True)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, weights)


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
