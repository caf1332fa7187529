"""The model matrix: its rows in shards, and its columns laid out for the Fortran pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Block, Codes, Design, Penalty, Result, Shards, is_constant
from .._base.threads import count_workers, map_on_threads
from .._base.validate import Flags, Floats, Integers

# Shards on this machine's threads, and the changes that are made to each part.

_ROWS = 65_536  # in a usual part, at most
_CLAIMS_A_ROW = 8  # this many steps of a family's recursion cost about as much as a row


@dataclass(frozen=True)
class LocalShards:
    """Parts in memory. They do not depend on the number of threads, and so no digit does."""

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
    """Choose the rows of a part, so that its sums take no more room than the rows themselves."""
    levels = sorted(len(own) - own.count(None) for own in {b.columns for b in design.blocks})
    dense = max(1, sum(block.codes is None for block in design.blocks))
    sums = sum(levels) * sum(levels if design.policy is not None else levels[:-1])
    return max(dense, min(max(_ROWS, sums // 4), 2**21, 2**29 // dense**2))


def policy_order(policy: Codes) -> Codes | None:
    """Give the order of rows that brings each policy's together; None if they are in it."""
    if (policy[1:] >= policy[:-1]).all():
        return None
    keys = policy.astype(np.int64) << 32 | np.arange(len(policy))
    keys.sort()  # several times as fast as a stable argsort
    return keys & 0xFFFFFFFF


def only(design: Design, names: Collection[str], log_k_names: Collection[str]) -> Design:
    """Keep the columns of a smaller model: those of its rate, and of any overdispersion."""
    log_k = only(design.overdispersion, log_k_names, ()) if design.overdispersion else None
    fewer = without(design, set(design.names).difference(names))
    return replace(fewer, overdispersion=log_k if log_k_names else None)


def without(design: Design, names: Collection[str]) -> Design:
    """Leave some columns out."""
    blocks = (
        replace(block, columns=tuple(None if name in names else name for name in block.columns))
        for block in design.blocks
    )
    return replace(design, blocks=tuple(blocks))


# A first look at the rows: their totals, their faults, and a sample of the numeric columns.

_SAMPLED = 128  # rows from each part
_MANY_LEVELS = 200  # with fewer, it is not worth a look to see if policies keep to one


class DesignSummary(NamedTuple):
    """What is known of a design before it is packed."""

    template: Design  # with no rows
    rows: int
    n: float  # rows, by their weights
    claims: float
    exposure: float  # times exp(offset)
    claimed: list[Flags]  # for each block and code: is some row above the least count?
    sample: Floats  # a column for each block; it holds each one's extremes
    alike: Flags  # for two blocks: have they the same codes? Only known if one has values too
    is_per_unit: Flags  # for each block: is it sure that a policy's rows have one code?


def summarise_design(shards: Shards, least: int = 0) -> DesignSummary:
    """Survey all the parts. `least` is the count that a row has at a mean of 0."""
    parts = shards.gather(partial(_survey_part, least=least))
    templates, rows, n, claims, exposure, claimed, samples, alike, per_unit = zip(
        *parts, strict=True
    )
    return DesignSummary(
        templates[0],
        sum(rows),
        sum(n),
        sum(claims),
        sum(exposure),
        [np.any(flags, axis=0) for flags in zip(*claimed, strict=True)],
        np.concatenate(samples),
        np.all(alike, axis=0),
        np.all(per_unit, axis=0),
    )


def _survey_part(design: Design, least: int) -> DesignSummary:
    assert design.claims is not None
    blocks, weights = design.blocks, design.weights
    above = np.flatnonzero(design.claims > least)
    claimed = [
        np.bincount(block.codes[above], minlength=len(block.columns)) > 0
        if block.codes is not None
        else np.ones(1, bool)
        for block in blocks
    ]
    valued = [block.values for block in blocks if block.values is not None and design.size]
    extremes = [place for values in valued for place in (values.argmin(), values.argmax())]
    rows = [*range(0, design.size, 1 + design.size // _SAMPLED), *extremes]
    sample = np.ones((len(rows), len(blocks)))
    alike = np.eye(len(blocks), dtype=bool)
    for place, block in enumerate(blocks):
        if block.values is None:
            continue
        sample[:, place] = block.values[rows]
        for other, earlier in enumerate(blocks[:place]):
            if block.codes is None or earlier.codes is None:
                alike[other, place] = block.codes is earlier.codes
            else:
                alike[other, place] = np.array_equal(block.codes, earlier.codes)

    def total(values: Floats | None) -> float:
        if values is None:
            return design.size if weights is None else float(weights.sum())
        return float((values if weights is None else values * weights).sum())

    n, claims, exposure = map(total, (None, design.claims, design.scaled_exposure()))
    per_unit = np.array([_is_per_unit(block, design.policy) for block in blocks], bool)
    return DesignSummary(
        design.take(np.arange(0)),
        design.size,
        n,
        claims,
        exposure,
        claimed,
        sample,
        alike,
        per_unit,
    )


def _is_per_unit(block: Block, policy: Codes | None) -> bool:
    is_large = len(block.columns) > _MANY_LEVELS and block.values is None
    return policy is None or (is_large and is_constant(np.asarray(block.codes), policy))


# How a design is laid out for the Fortran pass, and how the pass's sums map back to its columns.
#
# There are three sets of coefficients:
#
# - The *public* ones are the design's own, one for each name.
# - The *working* ones are those of the same columns once the numeric ones are made nearly
# orthogonal,
#   so that neither their units nor their origins matter. For a curve or a surface they are the
#   amplitudes of its waves, in which its penalty is diagonal. Newton's method works on these.
# - The *effects* are what the pass adds up: the cells of each group of factors, the constant, and
# the
#   dense columns. Small factors are crossed into one group, so that a row updates a few cells in
#   place of many; a cell's effect is then the sum of its levels' working coefficients.

_GROUP_CELLS = 80  # more would push the table of pairs out of the cache
_THINNING = 17  # a prime, so as not to keep step with a regular design
_REPEATS = 1e-11  # a column with less than this share left over repeats those before it
_WIDEST = 300  # of a log rate, as in fused_pass.f90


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

    def means(self, effects: Floats) -> Floats:
        """Give each row's mean."""
        constant = len(effects) - self.dense.shape[1] - 1
        logs = np.full(len(self.claims), effects[constant])
        from_one = np.append(0.0, effects)
        for group, cells in enumerate(self.cells.T):
            effect = from_one.take(cells)
            logs += effect * self.slopes[:, group] if group < self.slopes.shape[1] else effect
        for effect, column in zip(effects[constant + 1 :], self.dense.T, strict=True):
            logs += effect * column
        return self.exposure * np.exp(logs.clip(-_WIDEST, _WIDEST))

    def matrix(self, effects: int) -> Any:
        """Give the sparse model matrix, with a column for each of so many effects."""
        from scipy.sparse import csr_array

        size, constant = len(self.claims), effects - self.dense.shape[1] - 1
        ones = np.ones((size, self.cells.shape[1] - self.slopes.shape[1] + 1))
        values = np.hstack([self.slopes, ones, self.dense])
        columns = np.hstack([self.cells - 1, np.tile(np.arange(constant, effects), (size, 1))])
        starts = np.arange(size + 1) * values.shape[1]
        return csr_array((values.ravel(), columns.ravel(), starts), (size, effects))

    def subsampled(self) -> PackedRows:
        """Keep the rows with claims, and a few others to stand for the rest. Forget policies."""
        kept = self.claims > 0
        kept[::_THINNING] = True
        rows = np.flatnonzero(kept)
        cells, slopes, dense, claims, exposure, log_k_columns = (
            array.T.take(rows, axis=-1).T  # keeps Fortran's order
            for array in (*self[:5], self.log_k_columns)
        )
        weights = np.where(claims > 0, 1.0, _THINNING)
        if len(self.weights):
            weights *= self.weights[rows]
        return PackedRows(
            cells, slopes, dense, claims, exposure, weights, self.ends[:0], None, log_k_columns
        )

    def by_unit(self, values: Floats) -> Floats:
        """Add values over each policy's rows, by their weights. Without policies, do nothing."""
        if not len(self.ends):
            return values
        weighted = values * self.weights if len(self.weights) else values
        return np.add.reduceat(weighted, np.append(0, self.ends[:-1]))


class _Basis(NamedTuple):
    """Blocks that differ only in their values, such as the intercept and all plain numbers."""

    blocks: list[int]
    places: Integers  # of their coefficients, a row for each block
    triangle: Floats  # public = triangle @ working, down each column of `places`


class Layout:
    """The groups, effects and working coefficients of a surveyed design.

    Attributes
    ----------
    names : the coefficients, public and working alike
    intercept : the intercept's place among them, or None
    scaled : the places of the coefficients whose working columns are rescaled
    cells, width : the numbers of cells and of dense columns
    firsts : each group's first cell, and one past the last, counted from 1
    owner, member : the working coefficient `owner[i]` adds to the effect `member[i]`; by owner
    paired : the number of cells, from the first, that the pass pairs with all the others
    lone_from : the first of the last cells, whose block of the information is diagonal. They are
        one large factor's, unless policies or waves join its levels.
    """

    def __init__(self, summary: DesignSummary, penalties: Sequence[Penalty] = ()) -> None:
        blocks = summary.template.blocks
        self.names = summary.template.names
        self._places = _places(summary.template)
        penalty_basis = {penalty.term: penalty.penalty_basis for penalty in penalties}
        plain = {
            i: places for i, places in self._places.items() if blocks[i].term not in penalty_basis
        }
        self._bases = _orthogonalise(summary, plain)
        self.scaled = np.concatenate([np.arange(0), *(b.places.ravel() for b in self._bases)])
        self._waves = {
            blocks[index].term: (slice(places[0], places[0] + len(matrix)), matrix)
            for index, places in self._places.items()
            if (matrix := penalty_basis.get(blocks[index].term)) is not None
        }
        self._recodings = {}  # codes with no column can share one cell
        for index, places in self._places.items():
            if (places < 0).sum() > 1:
                self._places[index], self._recodings[index] = np.unique(places, return_inverse=True)

        coded = [index for index in self._places if blocks[index].codes is not None]
        uncoded = [index for index in self._places if index not in coded]
        self._sloped = [index for index in coded if blocks[index].values is not None]
        self._dense = [index for index in uncoded if blocks[index].values is not None]
        constants = [index for index in uncoded if index not in self._dense]
        levels = {index: len(self._places[index]) for index in coded if index not in self._sloped}
        self._groups = [[index] for index in self._sloped] + _cross(levels, summary.rows)

        sizes = [math.prod(len(self._places[index]) for index in group) for group in self._groups]
        for place, (index, after) in enumerate(pairwise(self._sloped)):
            if blocks[index].columns == blocks[after].columns:  # the next group has their cells
                sizes[place] = 0
        self.firsts = np.cumsum([1, *sizes]).tolist()
        self.cells, self.width = sum(sizes), len(self._dense)
        self.intercept = int(self._places[constants[0]][0]) if constants else None
        self.owner, self.member = self._memberships(constants)
        # No two cells of a group meet in a unit, so the last group needs no pairs among its own.
        self.paired = self.lone_from = self.cells
        if levels and summary.is_per_unit[self._groups[-1]].all():
            self.paired = self.cells - sizes[-1]
            if sizes[-1] > _GROUP_CELLS and blocks[self._groups[-1][0]].term not in self._waves:
                self.lone_from = self.paired

    def _memberships(self, constants: list[int]) -> tuple[Integers, Integers]:
        owners, members = [np.arange(0)], [np.arange(0)]
        for group, (first, end) in zip(self._groups, pairwise(self.firsts), strict=True):
            if first == end:
                continue
            for places in np.meshgrid(*(self._places[index] for index in group), indexing="ij"):
                owners.append(places.ravel())
                members.append(first - 1 + np.arange(places.size))
        for index in constants + self._dense:
            after_cells = 0 if index in constants else 1 + self._dense.index(index)
            owners.append(self._places[index])
            members.append(np.array([self.cells + after_cells]))
        owner, member = np.concatenate(owners), np.concatenate(members)
        order = np.argsort(owner, kind="stable")[(owner < 0).sum() :]  # less the base levels
        return owner[order], member[order]

    def effects(self, working: Floats) -> Floats:
        """Give the effects of the cells, the constant and the dense columns."""
        size = self.cells + 1 + self.width
        heights = self.from_penalty_basis(working.copy())
        return np.bincount(self.member, heights[self.owner], size).astype(float, copy=False)

    def from_penalty_basis(self, working: Floats, absolute: bool = False) -> Floats:
        """Add up the waves of each curve and surface, along the first axis and in place."""
        for own, penalty_basis in self._waves.values():
            working[own] = (np.abs(penalty_basis) if absolute else penalty_basis) @ working[own]
        return working

    def to_penalty_basis(self, sums: Floats, places: Integers | None = None) -> Floats:
        """Turn sums by height into sums by wave, in place. The first axis has these `places`."""
        for own, penalty_basis in self._waves.values():
            first = own.start if places is None else int(np.searchsorted(places, own.start))
            rows = slice(first, first + len(penalty_basis))
            sums[rows] = penalty_basis.T @ sums[rows]
        return sums

    def public(self, working: Floats, absolute: bool = False) -> Floats:
        """Turn working coefficients, along the first axis, into the design's own, in place.

        With `absolute` no terms cancel, which bounds the rounding error.
        """
        for _, places, triangle in self._bases:
            weights = np.abs(triangle) if absolute else triangle
            working[places] = np.tensordot(weights, working[places], 1)
        return self.from_penalty_basis(working, absolute)

    def working(self, public: Floats) -> Floats:
        """Turn the design's coefficients into working ones, in place."""
        for _, places, triangle in self._bases:
            public[places] = np.linalg.solve(triangle, public[places])
        for own, penalty_basis in self._waves.values():
            public[own] = np.linalg.lstsq(penalty_basis, public[own], rcond=None)[0]
        return public

    def pack(self, design: Design) -> PackedRows:
        """Lay out one part's rows, with each policy's together."""
        ends = np.arange(0)
        if design.policy is not None and design.size:
            order = policy_order(design.policy)
            policy = design.policy if order is None else design.policy[order]
            design = design if order is None else design.take(order)
            ends = np.append(np.flatnonzero(policy[1:] != policy[:-1]) + 1, design.size)
        values, exposure = self._working_values(design), design.scaled_exposure()
        return PackedRows(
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

    def _cells(self, design: Design) -> Codes:
        """Give each row's cell in each group: its factors' codes are the digits of one number."""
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
        """Give the orthogonalised values of the sloped blocks, and then of the dense ones."""
        valued = self._sloped + self._dense
        values = np.zeros((design.size, len(valued)), order="F")
        for place, index in enumerate(valued):
            if design.blocks[index].term in self._waves:
                values[:, place] = design.blocks[index].values
        for blocks, _, triangle in self._bases:
            public = [design.blocks[index].values for index in blocks]
            for index, weights in zip(blocks, triangle.T, strict=True):
                if index not in valued:
                    continue
                column = values[:, valued.index(index)]
                for weight, source in zip(weights, public, strict=True):
                    if weight:
                        column += weight if source is None else weight * source
        return values


def _log_k_columns(design: Design) -> Floats:
    """Spell out the terms of log k as dense columns, of which there are few."""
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
    """For each block that has columns, give each code's place among the names; or -1 if none."""
    known, places = {name: place for place, name in enumerate(design.names)}, {}
    for index, block in enumerate(design.blocks):
        if any(block.columns):
            places[index] = np.array([known.get(name or "", -1) for name in block.columns])
    return places


def _cross(levels: dict[int, int], rows: int) -> list[list[int]]:
    """Put factors into few groups of few cells. The largest factor's group comes last."""
    most = min(_GROUP_CELLS, math.isqrt(rows) // 4)  # so that rows far outnumber pairs of cells
    groups: list[list[int]] = []
    for index in sorted(levels, key=lambda index: -levels[index]):
        roomy = (g for g in groups if math.prod(levels[i] for i in [*g, index]) <= most)
        if group := next(roomy, None):
            group.append(index)
        else:
            groups.append([index])
    return groups[::-1]


def _orthogonalise(summary: DesignSummary, places: dict[int, Integers]) -> list[_Basis]:
    """Find the sets of blocks that differ only in their values, and a basis for each."""
    sets: list[list[int]] = []
    for index, own in places.items():
        for blocks in sets:
            if summary.alike[blocks[0], index] and np.array_equal(places[blocks[0]] < 0, own < 0):
                blocks.append(index)
                break
        else:
            sets.append([index])
    return [
        _Basis(
            blocks,
            np.array([places[index][places[index] >= 0] for index in blocks]),
            _triangle(summary.sample[:, blocks]),
        )
        for blocks in sets
        if summary.template.blocks[blocks[-1]].values is not None
    ]


def _triangle(sample: Floats) -> Floats:
    """Give the upper triangle that makes the sample's columns orthogonal, and at most 1 in size.

    A column that repeats earlier ones is only scaled, and is found later, from all the rows.
    """
    largest = np.abs(sample).max(axis=0, initial=0)
    largest[largest == 0] = 1
    columns, triangle = sample / largest, np.diag(1 / largest)
    squares = np.full(len(triangle), np.inf)  # stays so for a column that repeats others
    for j in range(len(triangle)):
        column, weights = columns[:, j].copy(), triangle[:, j].copy()
        for _ in range(2):  # Gram and Schmidt's method is accurate if it is done twice
            overlap = column @ columns[:, :j] / squares[:j]
            column -= columns[:, :j] @ overlap
            weights -= triangle[:, :j] @ overlap
        size = np.abs(column).max(initial=0)
        if size > _REPEATS * np.abs(weights) @ largest:
            columns[:, j], triangle[:, j] = column / size, weights / size
            squares[j] = columns[:, j] @ columns[:, j]
    return triangle
