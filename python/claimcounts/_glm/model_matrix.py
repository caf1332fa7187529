"""The model matrix: its rows in shards, or parts, and its columns laid out for the Fortran pass.

There are three sets of coefficients, and `Layout` converts between them:

- The *public* coefficients are the design's own, one for each name.
- The *working* coefficients w are those that Newton's method sees. Numeric columns are made nearly
  orthogonal, so that neither their units nor their origins matter. A penalised spline is written in
  its penalty basis, in which its penalty is diagonal.
- The *effects* e = M w are those that the Fortran sees: one for each cell of each group of factors,
  then the constant, then one for each dense column. Small factors are crossed into one group, so
  that a row updates a few cells in place of many. A cell's effect is the sum of the working
  coefficients of its levels. So M is a matrix of 0s and 1s, times the splines' penalty bases.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Block, Codes, Design, Penalty, Result, Shards, distinct, is_constant
from .._base.threads import count_workers, map_on_threads
from .._base.validate import Flags, Floats, Integers

_PART_ROWS = 65_536  # in a usual part, at most
_CLAIMS_A_ROW = 8  # this many steps of a family's recursion cost about as much as a row
_SAMPLED_ROWS = 128  # from each part, to orthogonalise the numeric columns
_MANY_LEVELS = 200  # with fewer, it does not pay to check whether each policy stays in one level
_GROUP_CELLS = 80  # at most; more would push the table of pairs of cells out of the cache
_SPARSE_ENTRIES = 2**20  # a smaller cross block is quick when dense, and needs no import of SciPy
_SUMS_A_LEVEL = 8  # about so many are kept beside a sparse cross block
_SUBSAMPLE_STRIDE = 17  # a prime, so as not to keep step with a regular design
_ALIASED = 1e-11  # a column is aliased if earlier ones leave less than this fraction of it
_MAX_LOG_RATE = 300  # as in fused_pass.f90


@dataclass(frozen=True)
class LocalShards:
    """Parts of the rows in memory. They do not depend on the threads, and so no digit does."""

    parts: Sequence[Any]
    workers: int = 1

    def map(self, function: Callable[[Any], Any]) -> LocalShards:
        """Apply a function to each part, and keep the results as new shards."""
        return LocalShards(self.gather(function), self.workers)

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and list the results."""
        if len(self.parts) == 1:
            return [function(self.parts[0])]
        return map_on_threads(function, self.parts, self.workers, "fitting")


def local_shards(design: Design, workers: int | None = None) -> LocalShards:
    """Cut a design into parts of whole policies, each a fraction of a second's work."""
    size, threads = _part_size(design), count_workers(workers)
    order = None if design.policy is None else policy_order(design.policy)
    count = 4 * math.ceil(design.size / size / 4) if design.size > size else 1  # shares out evenly
    cuts = np.arange(1, count) * design.size // count
    if design.claims is not None and design.claims.sum() > _CLAIMS_A_ROW * max(size, design.size):
        work = np.cumsum(1 + design.claims[slice(None) if order is None else order] / _CLAIMS_A_ROW)
        cuts = np.flatnonzero(np.diff(work // size)) + 1
    if design.policy is not None:
        policy = design.policy if order is None else design.policy[order]
        cuts = np.searchsorted(policy, policy[cuts])
    parts = [slice(*ends) for ends in pairwise([0, *np.unique(cuts[cuts > 0]), design.size])]

    def cut(place: int) -> Design:
        rows = parts[place] if order is None else order[parts[place]]
        return replace(design.take(rows), part=place)

    copying = 1 if order is None else threads
    return LocalShards(LocalShards(range(len(parts)), copying).gather(cut), threads)


def _part_size(design: Design) -> int:
    """Return the rows in a part: enough that its sums take no more memory than its rows."""
    levels = sorted(len(own) - own.count(None) for own in {b.columns for b in design.blocks})
    dense = max(1, sum(block.codes is None for block in design.blocks))
    sums, others = sum(levels) ** 2, sum(levels[:-1])
    if design.policy is None:
        is_sparse = _is_sparse(sum(levels[-1:]), others, design.size * len(design.blocks))
        sums = others**2 + _SUMS_A_LEVEL * sum(levels) if is_sparse else sum(levels) * others
    return max(dense, min(max(_PART_ROWS, sums // 4), 2**21, 2**29 // dense**2))


def _is_sparse(levels: int, others: int, entries: int) -> bool:
    """Tell whether a cross block is large, and the model matrix's entries cannot half fill it."""
    return levels * others > max(_SPARSE_ENTRIES, 2 * entries)


def policy_order(policy: Codes) -> Codes | None:
    """Return the order that sorts the rows by policy; None if they are sorted already."""
    if (policy[1:] >= policy[:-1]).all():
        return None
    keys = policy.astype(np.int64) << 32 | np.arange(len(policy))
    keys.sort()  # several times as fast as a stable argsort
    return keys & 0xFFFFFFFF


def only(design: Design, names: Collection[str], log_k_names: Collection[str]) -> Design:
    """Return the design with only the named columns, of the mean and of log k."""
    log_k = only(design.overdispersion, log_k_names, ()) if design.overdispersion else None
    fewer = without(design, set(design.names).difference(names))
    return replace(fewer, overdispersion=log_k if log_k_names else None)


def without(design: Design, names: Collection[str]) -> Design:
    """Return the design without the named columns."""
    blocks = (
        replace(block, columns=tuple(None if name in names else name for name in block.columns))
        for block in design.blocks
    )
    return replace(design, blocks=tuple(blocks))


class DesignSummary(NamedTuple):
    """The totals of a design's rows, and the facts from which its `Layout` is chosen."""

    template: Design  # with no rows
    rows: int
    n: float  # the sum of the weights
    claims: float
    exposure: float  # times exp(offset)
    has_claims: list[Flags]  # for each block and code: is some row above the least count?
    sample: Floats  # a column for each block; it holds each one's extremes
    same_codes: Flags  # for each two blocks; only computed if the later one has values
    is_per_unit: Flags  # for each block: is it sure that a policy's rows have one code?


def summarise_design(shards: Shards, least: int = 0) -> DesignSummary:
    """Return the summary of all the parts. `least` is the count that a row has at a mean of 0."""
    parts = shards.gather(partial(_summarise_part, least=least))
    by_block = zip(*(part.has_claims for part in parts), strict=True)
    return DesignSummary(
        template=parts[0].template,
        rows=sum(part.rows for part in parts),
        n=sum(part.n for part in parts),
        claims=sum(part.claims for part in parts),
        exposure=sum(part.exposure for part in parts),
        has_claims=[np.any(flags, axis=0) for flags in by_block],
        sample=np.concatenate([part.sample for part in parts]),
        same_codes=np.all([part.same_codes for part in parts], axis=0),
        is_per_unit=np.all([part.is_per_unit for part in parts], axis=0),
    )


def _summarise_part(design: Design, least: int) -> DesignSummary:
    assert design.claims is not None
    blocks, weights = design.blocks, design.weights
    above = np.flatnonzero(design.claims > least)
    has_claims = [
        np.bincount(block.codes[above], minlength=len(block.columns)) > 0
        if block.codes is not None
        else np.ones(1, bool)
        for block in blocks
    ]
    valued = [block.values for block in blocks if block.values is not None and design.size]
    extremes = [place for values in valued for place in (values.argmin(), values.argmax())]
    rows = [*range(0, design.size, 1 + design.size // _SAMPLED_ROWS), *extremes]
    sample = np.ones((len(rows), len(blocks)))
    same_codes = np.eye(len(blocks), dtype=bool)
    for place, block in enumerate(blocks):
        if block.values is None:
            continue
        sample[:, place] = block.values[rows]
        for other, earlier in enumerate(blocks[:place]):
            if block.codes is None or earlier.codes is None:
                same_codes[other, place] = block.codes is earlier.codes
            else:
                same_codes[other, place] = np.array_equal(block.codes, earlier.codes)

    def total(values: Floats | None) -> float:
        if values is None:
            return design.size if weights is None else float(weights.sum())
        return float((values if weights is None else values * weights).sum())

    return DesignSummary(
        template=design.take(np.arange(0)),
        rows=design.size,
        n=total(None),
        claims=total(design.claims),
        exposure=total(design.scaled_exposure()),
        has_claims=has_claims,
        sample=sample,
        same_codes=same_codes,
        is_per_unit=np.array([_is_per_unit(block, design.policy) for block in blocks], bool),
    )


def _is_per_unit(block: Block, policy: Codes | None) -> bool:
    is_large = len(block.columns) > _MANY_LEVELS and block.values is None
    return policy is None or (is_large and is_constant(np.asarray(block.codes), policy))


def sparse_rows(columns: Codes, values: Floats, width: int) -> Any:
    """Return the sparse matrix of `width` columns that has values[i, j] at (i, columns[i, j])."""
    from scipy.sparse import csr_array

    starts = np.arange(len(values) + 1) * values.shape[1]
    return csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


class CrossPattern(NamedTuple):
    """The places of a part's entries in a sparse cross block, and the rows that add to each."""

    pattern: Any  # a sparse matrix of levels by other coefficients, whose values mean nothing
    values: Any  # a sparse matrix of the rows' values, with a column for each entry of the pattern

    def summed(self, row_weights: Floats) -> Any:
        """Return the part's cross block, in the splines' knots."""
        pattern = self.pattern
        return type(pattern)(
            (row_weights @ self.values, pattern.indices, pattern.indptr), pattern.shape
        )


class PackedRows(NamedTuple):
    """One part's rows, as `sum_rows` in fused_pass.f90 takes them.

    `weights` and `ends` are empty if there are no weights, or no policies.
    """

    cells: Codes  # a column for each group, numbered from 1 through all the groups
    slopes: Floats  # the values that the first groups carry
    dense: Floats
    claims: Floats
    exposure: Floats  # times exp(offset)
    weights: Floats
    ends: Codes  # the last row of each policy, counted from 1
    cluster: Codes | None
    log_k_columns: Floats  # the columns of log k but for its intercept, and then any offset
    cross: CrossPattern | None = None  # if the information's cross block is sparse

    def means(self, effects: Floats) -> Floats:
        """Return each row's mean."""
        constant = len(effects) - self.dense.shape[1] - 1
        logs = np.full(len(self.claims), effects[constant])
        from_one = np.append(0.0, effects)
        for group, cells in enumerate(self.cells.T):
            effect = from_one.take(cells)
            logs += effect * self.slopes[:, group] if group < self.slopes.shape[1] else effect
        for effect, column in zip(effects[constant + 1 :], self.dense.T, strict=True):
            logs += effect * column
        return self.exposure * np.exp(logs.clip(-_MAX_LOG_RATE, _MAX_LOG_RATE))

    def matrix(self, effects: int) -> Any:
        """Return the sparse model matrix, with a column for each of the `effects`."""
        size, constant = len(self.claims), effects - self.dense.shape[1] - 1
        ones = np.ones((size, self.cells.shape[1] - self.slopes.shape[1] + 1))
        values = np.hstack([self.slopes, ones, self.dense])
        columns = np.hstack([self.cells - 1, np.tile(np.arange(constant, effects), (size, 1))])
        return sparse_rows(columns, values, effects)

    def subsampled(self) -> PackedRows:
        """Return the rows with claims, and a weighted sample of the others, with no policies."""
        kept = self.claims > 0
        kept[::_SUBSAMPLE_STRIDE] = True
        rows = np.flatnonzero(kept)

        def take(array: Any) -> Any:
            return array.T.take(rows, axis=-1).T  # keeps Fortran's order

        weights = np.where(self.claims[rows] > 0, 1.0, _SUBSAMPLE_STRIDE)
        if len(self.weights):
            weights *= self.weights[rows]
        return PackedRows(
            cells=take(self.cells),
            slopes=take(self.slopes),
            dense=take(self.dense),
            claims=take(self.claims),
            exposure=take(self.exposure),
            weights=weights,
            ends=self.ends[:0],
            cluster=None,
            log_k_columns=take(self.log_k_columns),
            cross=self.cross and self.cross._replace(values=self.cross.values[rows]),
        )

    def by_unit(self, values: Floats) -> Floats:
        """Return each policy's weighted sum of the values; without policies, the values."""
        if not len(self.ends):
            return values
        weighted = values * self.weights if len(self.weights) else values
        return np.add.reduceat(weighted, np.append(0, self.ends[:-1]))


class _OrthogonalBasis(NamedTuple):
    """Blocks that differ only in their values, such as the intercept and all plain numbers."""

    blocks: list[int]
    places: Integers  # of their coefficients, a row for each block
    triangle: Floats  # public = triangle @ working, down each column of `places`


class Layout:
    """The map between a design's public coefficients, its working coefficients and its effects.

    Attributes
    ----------
    names : the coefficients, public and working alike
    intercept : the intercept's place among them, or None
    scaled : the places of the coefficients whose working columns are rescaled
    cells, width : the numbers of cells and of dense columns
    firsts : each group's first cell, and one past the last, counted from 1
    entry_coefficients, entry_effects : the column and the row of each 1 in M's matrix of 0s and 1s
    paired : the number of cells, from the first, that the pass pairs with all the others
    diagonal_from : the cells from this one on form the diagonal block of the information. They are
        the levels of the largest factor, unless policies or a penalty basis join those levels.
    diagonal_block, dense_block : the places of those levels' coefficients, and of the others
    is_sparse : whether the cross block between those two is kept as a sparse matrix
    """

    def __init__(self, summary: DesignSummary, penalties: Sequence[Penalty] = ()) -> None:
        blocks = summary.template.blocks
        self.names = summary.template.names
        self._places = _places(summary.template)
        self._choose_bases(summary, penalties)
        self._recodings = {}  # codes with no column can share one cell
        for index, places in self._places.items():
            if (places < 0).sum() > 1:
                self._places[index], self._recodings[index] = np.unique(places, return_inverse=True)

        constants, self._dense, factors, self._sloped = _blocks_by_kind(blocks, self._places)
        levels = {index: len(self._places[index]) for index in factors}
        self._groups = [[index] for index in self._sloped] + _cross(levels, summary.rows)
        sizes = self._group_sizes(blocks)
        self.firsts = np.cumsum([1, *sizes]).tolist()
        self.cells, self.width = sum(sizes), len(self._dense)
        self.intercept = int(self._places[constants[0]][0]) if constants else None
        self.entry_coefficients, self.entry_effects = self._entries(constants)

        # If no two cells of the last group meet in a unit, it needs no pairs among its own.
        self.paired = self.diagonal_from = self.cells
        if factors and summary.is_per_unit[self._groups[-1]].all():
            self.paired = self.cells - sizes[-1]
            if sizes[-1] > _GROUP_CELLS and blocks[self._groups[-1][0]].term not in self._splines:
                self.diagonal_from = self.paired
        is_level = (self.diagonal_from <= self.entry_effects) & (self.entry_effects < self.cells)
        self.diagonal_block = self.entry_coefficients[is_level]
        self.dense_block = np.unique(self.entry_coefficients[~is_level])
        entries = summary.rows * len(self._groups)
        self.is_sparse = _is_sparse(len(self.diagonal_block), self.diagonal_from, entries)

    def _choose_bases(self, summary: DesignSummary, penalties: Sequence[Penalty]) -> None:
        """Orthogonalise the unpenalised numeric columns, and find each spline's penalty basis."""
        bases = {penalty.term: penalty.penalty_basis for penalty in penalties}
        unpenalised = {}
        self._splines: dict[str, tuple[slice, Floats]] = {}
        for index, places in self._places.items():
            term = summary.template.blocks[index].term
            if term not in bases:
                unpenalised[index] = places
            elif (basis := bases[term]) is not None:
                self._splines[term] = slice(places[0], places[0] + len(basis)), basis
        self._bases = _orthogonalise(summary, unpenalised)
        self.scaled = np.concatenate([np.arange(0), *(b.places.ravel() for b in self._bases)])

    def _group_sizes(self, blocks: Sequence[Block]) -> list[int]:
        """Return the number of cells in each group; 0 if it shares those of the next group."""
        sizes = [math.prod(len(self._places[index]) for index in group) for group in self._groups]
        for place, (index, after) in enumerate(pairwise(self._sloped)):
            if blocks[index].columns == blocks[after].columns:
                sizes[place] = 0
        return sizes

    def _entries(self, constants: list[int]) -> tuple[Integers, Integers]:
        """Return the working coefficient and the effect of each 1 in M, sorted by coefficient."""
        coefficients, effects = [np.arange(0)], [np.arange(0)]
        for group, (first, end) in zip(self._groups, pairwise(self.firsts), strict=True):
            if first == end:
                continue
            for places in np.meshgrid(*(self._places[index] for index in group), indexing="ij"):
                coefficients.append(places.ravel())
                effects.append(first - 1 + np.arange(places.size))
        for index in constants + self._dense:
            after_cells = 0 if index in constants else 1 + self._dense.index(index)
            coefficients.append(self._places[index])
            effects.append(np.array([self.cells + after_cells]))
        coefficient, effect = np.concatenate(coefficients), np.concatenate(effects)
        base_levels = (coefficient < 0).sum()  # they sort first, and have no coefficient
        order = np.argsort(coefficient, kind="stable")[base_levels:]
        return coefficient[order], effect[order]

    def effects(self, working: Floats) -> Floats:
        """Return the effects M w: of the cells, the constant and the dense columns."""
        size = self.cells + 1 + self.width
        entries = self.from_penalty_basis(working.copy())[self.entry_coefficients]
        return np.bincount(self.entry_effects, entries, size).astype(float, copy=False)

    def from_penalty_basis(
        self, working: Floats, places: Integers | None = None, absolute: bool = False
    ) -> Floats:
        """Turn each spline's working coefficients into its values at the knots, in place.

        The first axis runs over the coefficients at `places`, which by default are all.
        """
        for rows, basis in self._spline_rows(places):
            working[rows] = (np.abs(basis) if absolute else basis) @ working[rows]
        return working

    def to_penalty_basis(self, sums: Floats, places: Integers | None = None) -> Floats:
        """Turn derivatives in the splines' values at the knots into working ones, in place."""
        for rows, basis in self._spline_rows(places):
            sums[rows] = basis.T @ sums[rows]
        return sums

    def _spline_rows(self, places: Integers | None) -> Iterator[tuple[slice, Floats]]:
        """Yield where each spline's coefficients are among the `places`, and its penalty basis."""
        for spline, basis in self._splines.values():
            first = spline.start if places is None else int(np.searchsorted(places, spline.start))
            yield slice(first, first + len(basis)), basis

    def public(self, working: Floats, absolute: bool = False) -> Floats:
        """Turn working coefficients, along the first axis, into the design's own, in place.

        With `absolute` no terms cancel, which bounds the rounding error.
        """
        for basis in self._bases:
            weights = np.abs(basis.triangle) if absolute else basis.triangle
            working[basis.places] = np.tensordot(weights, working[basis.places], 1)
        return self.from_penalty_basis(working, absolute=absolute)

    def working(self, public: Floats) -> Floats:
        """Turn the design's coefficients into working ones, in place."""
        for basis in self._bases:
            public[basis.places] = np.linalg.solve(basis.triangle, public[basis.places])
        for spline, penalty_basis in self._splines.values():
            public[spline] = np.linalg.lstsq(penalty_basis, public[spline], rcond=None)[0]
        return public

    def pack(self, design: Design) -> PackedRows:
        """Return one part's rows as the Fortran takes them, sorted by policy."""
        ends = np.arange(0)
        if design.policy is not None and design.size:
            order = policy_order(design.policy)
            policy = design.policy if order is None else design.policy[order]
            design = design if order is None else design.take(order)
            ends = np.append(np.flatnonzero(policy[1:] != policy[:-1]) + 1, design.size)
        values, exposure = self._working_values(design), design.scaled_exposure()
        rows = PackedRows(
            cells=self._cells(design),
            slopes=values[:, : len(self._sloped)],
            dense=values[:, len(self._sloped) :],
            claims=np.ascontiguousarray(design.claims, float),
            exposure=np.ones(design.size) if exposure is None else exposure,
            weights=np.ones(0) if design.weights is None else design.weights,
            ends=ends.astype(np.int32),
            cluster=design.cluster,
            log_k_columns=_log_k_columns(design),
        )
        return rows._replace(cross=self._cross_pattern(rows)) if self.is_sparse else rows

    def by_coefficient(self, by_effect: Any) -> Any:
        """Return a sparse matrix with a column for each effect, times M's matrix of 0s and 1s."""
        from scipy.sparse import csr_array

        entries = self.entry_effects, self.entry_coefficients
        shape = by_effect.shape[1], len(self.names)
        return by_effect @ csr_array((np.ones(len(self.entry_effects)), entries), shape)

    def _cross_pattern(self, rows: PackedRows) -> CrossPattern:
        """Return where each row adds to the cross block: in its level, at its other columns."""
        from scipy.sparse import csr_array

        matrix = self.by_coefficient(rows.matrix(self.cells + 1 + self.width))
        levels, others = matrix[:, self.diagonal_block], matrix[:, self.dense_block]
        has_level = np.diff(levels.indptr) > 0  # a base level has no coefficient
        others.data[np.repeat(~has_level, np.diff(others.indptr))] = 0
        others.eliminate_zeros()
        shape = levels.shape[1], others.shape[1]
        level = np.repeat(levels.indices.astype(np.int64), np.diff(others.indptr)[has_level])
        places, entry = distinct(level * shape[1] + others.indices)
        starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
        indices = (places % shape[1]).astype(np.int32), starts.astype(np.int32)
        values = csr_array((others.data, entry, others.indptr), (len(has_level), len(places)))
        return CrossPattern(csr_array((np.ones(len(places), bool), *indices), shape), values)

    def _cells(self, design: Design) -> Codes:
        """Return each row's cell in each group. Its factors' codes are the digits of one number."""
        cells = np.zeros((design.size, len(self._groups)), np.int32, order="F")
        for column, group, first in zip(cells.T, self._groups, self.firsts, strict=False):
            for index in group:
                codes = np.asarray(design.blocks[index].codes)
                codes = self._recodings[index][codes] if index in self._recodings else codes
                column *= len(self._places[index])
                np.add(column, codes, out=column, casting="unsafe")
            column += first
        return cells

    def _working_values(self, design: Design) -> Floats:
        """Return the orthogonalised values of the sloped blocks, and then of the dense ones."""
        valued = self._sloped + self._dense
        values = np.zeros((design.size, len(valued)), order="F")
        for place, index in enumerate(valued):
            if design.blocks[index].term in self._splines:
                values[:, place] = design.blocks[index].values
        for basis in self._bases:
            public = [design.blocks[index].values for index in basis.blocks]
            for index, weights in zip(basis.blocks, basis.triangle.T, strict=True):
                if index not in valued:
                    continue
                column = values[:, valued.index(index)]
                for weight, source in zip(weights, public, strict=True):
                    if weight:
                        column += weight if source is None else weight * source
        return values


def _log_k_columns(design: Design) -> Floats:
    """Return the model matrix of log k without its intercept, and then any offset."""
    if (terms := design.overdispersion) is None:
        return np.zeros((design.size, 0), order="F")
    columns: list[Any] = []
    for block in terms.blocks[1:]:
        for code in (code for code, name in enumerate(block.columns) if name):
            has_it = np.ones(design.size, bool) if block.codes is None else block.codes == code
            columns.append(has_it if block.values is None else has_it * block.values)
    columns += [] if terms.offset is None else [terms.offset]
    return np.array(columns, float).reshape(len(columns), design.size).T


def _places(design: Design) -> dict[int, Integers]:
    """Return, for each block with columns, each code's place among the names; -1 if it has none."""
    known, places = {name: place for place, name in enumerate(design.names)}, {}
    for index, block in enumerate(design.blocks):
        if any(block.columns):
            places[index] = np.array([known.get(name or "", -1) for name in block.columns])
    return places


def _blocks_by_kind(blocks: Sequence[Block], indices: Iterable[int]) -> list[list[int]]:
    """Return the indices of the constants, the dense columns, the factors and the sloped blocks.

    A sloped block has both codes and values, like a slope for each level or a part of a spline.
    """
    constants, dense, factors, sloped = kinds = [list[int]() for _ in range(4)]
    for index in indices:
        if blocks[index].codes is None:
            (constants if blocks[index].values is None else dense).append(index)
        else:
            (factors if blocks[index].values is None else sloped).append(index)
    return kinds


def _cross(levels: dict[int, int], rows: int) -> list[list[int]]:
    """Return the factors in few groups of few cells. The largest factor's group comes last."""
    most = min(_GROUP_CELLS, math.isqrt(rows) // 4)  # so that rows far outnumber pairs of cells
    groups: list[list[int]] = []
    for index in sorted(levels, key=lambda index: -levels[index]):
        roomy = (g for g in groups if math.prod(levels[i] for i in [*g, index]) <= most)
        if group := next(roomy, None):
            group.append(index)
        else:
            groups.append([index])
    return groups[::-1]


def _orthogonalise(summary: DesignSummary, places: dict[int, Integers]) -> list[_OrthogonalBasis]:
    """Return an orthogonal basis for each set of blocks that differ only in their values."""
    sets: list[list[int]] = []
    for index, own in places.items():
        for blocks in sets:
            first = blocks[0]
            if summary.same_codes[first, index] and np.array_equal(places[first] < 0, own < 0):
                blocks.append(index)
                break
        else:
            sets.append([index])
    return [
        _OrthogonalBasis(
            blocks,
            np.array([places[index][places[index] >= 0] for index in blocks]),
            _gram_schmidt(summary.sample[:, blocks]),
        )
        for blocks in sets
        if summary.template.blocks[blocks[-1]].values is not None
    ]


def _gram_schmidt(sample: Floats) -> Floats:
    """Return the upper triangle that makes the sample's columns orthogonal and at most 1 in size.

    A column that is aliased in the sample is only scaled; separation.py judges it by all the rows.
    """
    largest = np.abs(sample).max(axis=0, initial=0)
    largest[largest == 0] = 1
    columns, triangle = sample / largest, np.diag(1 / largest)
    squares = np.full(len(triangle), np.inf)  # stays so for an aliased column
    for j in range(len(triangle)):
        column, weights = columns[:, j].copy(), triangle[:, j].copy()
        for _ in range(2):  # the classical process is accurate if it is done twice
            overlap = column @ columns[:, :j] / squares[:j]
            column -= columns[:, :j] @ overlap
            weights -= triangle[:, :j] @ overlap
        size = np.abs(column).max(initial=0)
        if size > _ALIASED * np.abs(weights) @ largest:
            columns[:, j], triangle[:, j] = column / size, weights / size
            squares[j] = columns[:, j] @ columns[:, j]
    return triangle
