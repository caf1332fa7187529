"""How a design is laid out for the Fortran pass, and how the pass's sums map back to its columns.

Small factors are crossed into groups, so that a row updates a few cells in place of many. Numeric
columns are made nearly orthogonal, so that neither their units nor their origins matter. The
coefficients of the columns so changed are the *working* coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import Codes, Design
from ..._base.validate import Floats, Integers
from .shards import policy_order
from .survey import Survey

_GROUP_CELLS = 80  # more would push the table of pairs out of the cache
_THINNING = 17  # a prime, so as not to keep step with a regular design
_REPEATS = 1e-11  # a column with less than this share left over repeats those before it


class Packed(NamedTuple):
    """One part's rows, in the order of the arguments of `sum_rows` in fused_pass.f90."""

    cells: Codes
    slopes: Floats
    dense: Floats
    claims: Floats
    exposure: Floats
    weights: Floats
    ends: Codes
    cluster: Codes | None

    def means(self, effects: Floats) -> Floats:
        """Give each row's mean."""
        constant = len(effects) - self.dense.shape[1] - 1
        logs = np.full(len(self.claims), effects[constant])
        shifted = np.append(0.0, effects)
        for group, cells in enumerate(self.cells.T):
            effect = shifted.take(cells)
            logs += effect * self.slopes[:, group] if group < self.slopes.shape[1] else effect
        for effect, column in zip(effects[constant + 1 :], self.dense.T, strict=True):
            logs += effect * column
        return self.exposure * np.exp(logs.clip(-300, 300))

    def thinned(self) -> Packed:
        """Keep the rows with claims, and a few others to stand for the rest. Forget policies."""
        kept = self.claims > 0
        kept[::_THINNING] = True
        rows = np.flatnonzero(kept)
        cells, slopes, dense, claims, exposure = (
            array.T.take(rows, axis=-1).T for array in self[:5]
        )
        weights = np.where(claims > 0, 1.0, _THINNING)
        weights *= self.weights[rows] if len(self.weights) else 1
        return Packed(cells, slopes, dense, claims, exposure, weights, self.ends[:0], None)

    def by_unit(self, values: Floats) -> Floats:
        """Add values over each policy's rows, by their weights. Without policies, do nothing."""
        if not len(self.ends):
            return values
        weighted = values * self.weights if len(self.weights) else values
        return np.add.reduceat(weighted, np.append(0, self.ends[:-1]))


class Layout:
    """The groups, cells and working coefficients of a surveyed design."""

    def __init__(self, survey: Survey, tied: Collection[str] = ()) -> None:
        blocks = survey.template.blocks
        self.names = survey.template.names
        # For each block that has columns, the place among `names` of each code's; or -1.
        self._places, count = dict[int, Integers](), 0
        for index, block in enumerate(blocks):
            free = np.array([name is not None for name in block.columns])
            if free.any():
                self._places[index] = np.where(free, count + np.cumsum(free) - 1, -1)
                count += int(free.sum())
        self._bases = _orthogonalise(survey, self._places)
        self._lookups = {}  # codes with no column can share one cell
        for index, places in self._places.items():
            if (places < 0).sum() > 1:
                self._places[index], self._lookups[index] = np.unique(places, return_inverse=True)

        coded = [index for index in self._places if blocks[index].codes is not None]
        plain = [index for index in self._places if index not in coded]
        self._sloped = [index for index in coded if blocks[index].values is not None]
        self._dense = [index for index in plain if blocks[index].values is not None]
        sizes = {i: len(self._places[i]) for i in coded if i not in self._sloped}
        self._groups = [[index] for index in self._sloped] + _cross(sizes, survey.rows)

        owners, members, self.firsts, cells = [], [], [1], 0
        for group in self._groups:
            grid = np.meshgrid(*(self._places[index] for index in group), indexing="ij")
            owners += [places.ravel() for places in grid]
            members += [cells + np.arange(grid[0].size)] * len(group)
            cells += grid[0].size
            self.firsts.append(cells + 1)
        for index in plain:
            owners.append(self._places[index])
            offset = self._dense.index(index) + 1 if index in self._dense else 0
            members.append(np.array([cells + offset]))
        owner, member = (np.concatenate([np.arange(0), *parts]) for parts in (owners, members))
        order = np.argsort(owner, kind="stable")[(owner < 0).sum() :]
        # Each working coefficient adds to the effects of its members: cells, or a dense column.
        self.owner, self.member = owner[order], member[order]
        self.cells, self.width = cells, len(self._dense)
        self.intercept = next(
            (int(self._places[i][0]) for i in plain if i not in self._dense), None
        )
        # No two levels of a factor meet in a row, so the last group needs no pairs among its
        # cells; and if it is one large factor, its information is diagonal.
        self.paired = self.firsts[-2] - 1 if sizes and survey.template.policy is None else cells
        is_lone = max(sizes.values(), default=0) > _GROUP_CELLS and not any(
            name in tied for name in blocks[self._groups[-1][0]].columns
        )
        self.lone_from = self.paired if is_lone else cells

    def effects(self, working: Floats) -> Floats:
        """Give the effects of the cells, the constant and the dense columns."""
        size = self.cells + 1 + self.width
        return np.bincount(self.member, working[self.owner], size).astype(float, copy=False)

    def public(self, working: Floats, absolute: bool = False) -> Floats:
        """Turn working coefficients, along the first axis, into the design's own, in place."""
        for _, places, basis in self._bases:
            working[places] = np.tensordot(np.abs(basis) if absolute else basis, working[places], 1)
        return working

    def public_matrix(self, names: Sequence[str]) -> Any:
        """Give `public` as a sparse matrix, with a row for each name: of zeros, if it is absent."""
        from scipy import sparse

        size = len(self.names)
        whole = sparse.eye(size + 1, size, format="lil")  # the last row is for absent names
        for _, places, basis in self._bases:
            for row, column in zip(*np.nonzero(basis), strict=True):
                whole[places[row], places[column]] = basis[row, column]
        known = {name: place for place, name in enumerate(self.names)}
        return whole.tocsr()[[known.get(name, size) for name in names]]

    def working(self, public: Floats) -> Floats:
        """Turn the design's coefficients into working ones, in place."""
        for _, places, basis in self._bases:
            public[places] = np.linalg.solve(basis, public[places])
        return public

    def pack(self, design: Design) -> Packed:
        """Lay out one part's rows."""
        ends = np.arange(0)
        if design.policy is not None and design.size:
            order = policy_order(design.policy)
            policy = design.policy if order is None else design.policy[order]
            design = design if order is None else design.take(order)
            ends = np.append(np.flatnonzero(policy[1:] != policy[:-1]) + 1, design.size)
        cells = np.zeros((design.size, len(self._groups)), np.int32, order="F")
        for column, group, first in zip(cells.T, self._groups, self.firsts[:-1], strict=True):
            for index in group:
                codes = np.asarray(design.blocks[index].codes)
                codes = self._lookups[index][codes] if index in self._lookups else codes
                column *= len(self._places[index])
                np.add(column, codes, out=column, casting="unsafe")
            column += first
        valued = self._sloped + self._dense
        values = np.zeros((design.size, len(valued)), order="F")
        for family, _, basis in self._bases:
            raw = [design.blocks[index].values for index in family]
            for index, weights in zip(family, basis.T, strict=True):
                for term in np.flatnonzero(weights) if index in valued else ():
                    part = weights[term] if raw[term] is None else weights[term] * raw[term]
                    values[:, valued.index(index)] += part
        exposure = design.scaled_exposure()
        return Packed(
            cells,
            values[:, : len(self._sloped)],
            values[:, len(self._sloped) :],
            np.ascontiguousarray(design.claims, float),
            np.ones(design.size) if exposure is None else exposure,
            np.ones(0) if design.weights is None else design.weights,
            ends.astype(np.int32),
            design.cluster,
        )


def _cross(sizes: dict[int, int], rows: int) -> list[list[int]]:
    """Put factors into few groups of few cells. The largest factor's group comes last."""
    most = min(_GROUP_CELLS, math.isqrt(rows) // 4)
    groups: list[list[int]] = []
    for index in sorted(sizes, key=lambda index: -sizes[index]):
        roomy = (g for g in groups if math.prod(sizes[i] for i in [*g, index]) <= most)
        if group := next(roomy, None):
            group.append(index)
        else:
            groups.append([index])
    return groups[::-1]


def _orthogonalise(
    survey: Survey, places: dict[int, Integers]
) -> list[tuple[list[int], Integers, Floats]]:
    """Find the families of blocks that differ only in their values, and a basis for each.

    Each comes with its blocks' places among the coefficients, a row a block.
    """
    families: list[list[int]] = []
    for index, own in places.items():
        for family in families:
            if survey.alike[family[0], index] and np.array_equal(places[family[0]] < 0, own < 0):
                family.append(index)
                break
        else:
            families.append([index])
    return [
        (
            family,
            np.array([places[index][places[index] >= 0] for index in family]),
            _basis(survey.sample[:, family]),
        )
        for family in families
        if survey.template.blocks[family[-1]].values is not None
    ]


def _basis(sample: Floats) -> Floats:
    """Give the upper triangle that makes the sample's columns orthogonal, and at most 1 in size."""
    largest = np.abs(sample).max(axis=0, initial=0)
    largest[largest == 0] = 1
    columns, basis = sample / largest, np.diag(1 / largest)
    squares = np.full(len(basis), np.inf)  # stays so for a column that repeats others
    for j in range(len(basis)):
        column, weights = columns[:, j].copy(), basis[:, j].copy()
        for _ in range(2):  # Gram and Schmidt's method is accurate if it is done twice
            overlap = column @ columns[:, :j] / squares[:j]
            column -= columns[:, :j] @ overlap
            weights -= basis[:, :j] @ overlap
        size = np.abs(column).max(initial=0)
        if size > _REPEATS * np.abs(weights) @ largest:
            columns[:, j], basis[:, j] = column / size, weights / size
            squares[j] = columns[:, j] @ columns[:, j]
    return basis
