"""What the rows say of a formula's variables, tallied where they lie."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node
from ..._base.threads import run_chunks
from ..._base.validate import Floats, Integers
from ..._reading import Records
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
            values, totals = distinct_values(variables.numbers(variable.parts[0]), records.weights)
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
    tallied: list[Term] = [(v,) for v in formula.variables if v in found.levels]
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
    return [np.sum(sums, axis=0) for sums in zip(*_on_threads(tally, chunks, workers), strict=True)]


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


def distinct_values(values: Floats, weights: Floats | None) -> tuple[Floats, Any]:
    """Give the distinct values in order, and the weight of each."""
    if weights is None:
        return np.unique(values, return_counts=True)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, weights)
