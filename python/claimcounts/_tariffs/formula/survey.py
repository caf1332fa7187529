"""What the rows say of a formula's terms, tallied where they lie."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import MAX_COEFFICIENTS
from ..._base.errors import InputError
from ..._base.expressions import Node
from ..._base.threads import map_on_threads
from ..._base.validate import Floats, Integers
from ..._reading import Records
from .kinds import terms_of
from .kinds.term import Batch
from .terms import Formula, naming_overdispersion
from .variables import CHUNK, Cell, Cells, Product, Variables, key_of, require_few

_JOINT_CELLS = 8192  # a table of so many sums stays in the cache


class TermSurvey(NamedTuple):
    """What some rows tell about a formula's terms."""

    with_levels: set[Node]  # the bare columns that hold text
    tallies: dict[Product, Any]  # each term's own
    exposure: dict[Product, dict[Cell, float]]  # of the cells with rows, for each set of factors
    longest_exposure: float
    header: list[str]  # the names of all columns of the data
    overdispersion: TermSurvey | None = None


def survey(
    variables: Variables, formula: Formula, with_claims: Integers, is_all: bool, workers: int
) -> TermSurvey:
    """Tally all the rows, or a part of them. Those `with_claims` show a rate above 0."""
    records, batch = variables.records, Batch(variables, with_claims, is_all)
    workers = workers if records.size > CHUNK else 1
    bare = [node for node in formula.variables if node.kind == "column"]
    with_levels = set(compress(bare, _on_threads(variables.has_levels, bare, workers)))
    terms = terms_of(formula.terms, with_levels)
    tallies = _on_threads(lambda term: term.tally(batch), list(terms.values()), workers)
    cells = {term.factors: term.cells_in(variables) for term in terms.values() if term.factors}
    sums, exposure = _exposures(list(cells.values()), records, workers), {}
    for (factors, (_, listed)), totals in zip(cells.items(), sums, strict=True):
        most = terms[factors].most_levels if factors in terms else MAX_COEFFICIENTS
        require_few(len(used := np.flatnonzero(totals)), key_of(factors), most)
        exposure[factors] = {listed[place]: float(totals[place]) for place in used}
    longest = 1.0 if records.exposure is None else float(records.exposure.max())
    by_term = dict(zip(terms, tallies, strict=True))
    with naming_overdispersion():
        log_k = formula.overdispersion
        inner = survey(variables, log_k, with_claims, is_all, workers) if log_k else None
    return TermSurvey(with_levels, by_term, exposure, longest, records.names, inner)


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
        exposure, tables = reduce(np.multiply, given) if given else None, []
        for group, shape in zip(groups, shapes, strict=True):
            # A row's joint cell has its codes as digits. A lone factor may need more than 16 bits.
            joint = group[0].codes[rows].astype(np.int16 if group[1:] else np.intp)
            for codes, cells in group[1:]:
                joint = joint * len(cells) + codes[rows]
            tables.append(np.bincount(joint, exposure, math.prod(shape)).reshape(shape))
        # Each factor's own sums are a margin of its group's table.
        return [np.einsum(t, range(t.ndim), [axis]) for t in tables for axis in range(t.ndim)]

    step = max([CHUNK, *map(max, shapes)])
    chunks = [slice(start, start + step) for start in range(0, records.size, step)]
    return [np.sum(sums, axis=0) for sums in zip(*_on_threads(tally, chunks, workers), strict=True)]


def _on_threads(function: Callable[[Any], Any], items: Sequence[Any], workers: int) -> list[Any]:
    """Apply a function to items. Of several refusals, the first item's is raised."""

    def attempt(item: Any) -> Any:
        try:
            return function(item)
        except InputError as error:
            return error

    results = map_on_threads(attempt, items, workers, "coding")
    for result in results:
        if isinstance(result, InputError):
            raise result
    return results
