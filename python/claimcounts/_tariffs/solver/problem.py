"""Packed rows, and their log-likelihood with its gradient and information.

The information is minus the Hessian. With x a row of the model matrix, and l a row's
log-probability as a function of its log mean and of the law's parameters t:

    gradient = sum of l' x        information = -sum of l'' x x'        border = -sum of x dl'/dt

The Fortran pass (fused_pass.f90) makes these sums by *effect*: a cell of a group of factors, the
constant, or a dense column. Each effect is a sum of working coefficients, e = M w, so this module
folds them into M' gradient and M' information M.
"""

from __future__ import annotations

from copy import copy
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from ..._base.builds import runnable
from ..._base.design import MAX_COEFFICIENTS, Shards
from ..._base.errors import InputError
from ..._base.validate import Floats, Integers
from .algebra import Information
from .law import RowLaw
from .layout import Layout, Packed
from .prior import Prior
from .restraints import NO_RESTRAINTS, Restraints
from .survey import Survey, take_survey
from .widening import NO_WIDENING, Widening

_WORTH_THINNING = 50_000  # rows; below this a pass is too quick for a sample to save time
_RARE_CLAIMS = 0.25  # a row; above this a sample that keeps every claim is not much smaller

# Places among the pass's totals, which follow `unit_terms.f90`.
_LOGLIK = 0
_LAW_GRADIENT = slice(2, 5)
_LAW_HESSIAN = np.array([[7, 9, 12], [9, 10, 13], [12, 13, 14]])


class Derivatives(NamedTuple):
    """A function of the working coefficients and then the law's parameters, at one point."""

    value: float
    gradient: Floats
    information: Information  # among the coefficients
    border: Floats  # the whole columns of the information that belong to the law


class _Sums(NamedTuple):
    """What `sum_rows` returns; its header describes them."""

    totals: Floats
    sides: Floats
    diagonal: Floats
    pairs: Floats
    z_sums: Floats


class Problem:
    """A design that is ready for passes. Its held coefficients are already in its offset."""

    def __init__(
        self, designs: Shards, survey: Survey | None = None, restraints: Restraints = NO_RESTRAINTS
    ) -> None:
        self.survey, self.restraints = survey or take_survey(designs), restraints
        self.layout = layout = Layout(self.survey, restraints.penalties)
        self._folding = _Folding(layout)
        prior = Prior.of(restraints, layout) if restraints.penalties else None
        self.prior = prior if prior and len(prior.places) else None
        if self.size - self.lone_levels > MAX_COEFFICIENTS:
            raise InputError(
                f"the formula has {self.size:,} coefficients; the most is {MAX_COEFFICIENTS:,}. "
                "One credible factor may have more, if no policy is in two of its levels."
            )
        self.packed = designs.map(layout.pack)

    @property
    def lone_levels(self) -> int:
        """The levels of a credible factor whose block of the information is diagonal."""
        lone = self._folding.lone
        return len(lone) if self.prior and self.prior.precisions[lone].all() else 0

    def under(self, prior: Prior) -> Problem:
        """Give the same rows with another prior."""
        other = copy(self)
        other.prior = prior
        return other

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.layout.names)

    def thinned(self) -> Problem | None:
        """Give a far smaller problem with nearly the same maximum, if the rows allow of one."""
        if self.survey.rows < _WORTH_THINNING or self.survey.claims > _RARE_CLAIMS * self.survey.n:
            return None
        thin = copy(self)
        thin.packed = self.packed.map(Packed.thinned)
        return thin

    def derivatives(
        self,
        coefficients: Floats,
        law: RowLaw,
        squares: bool = False,
        widening: Widening = NO_WIDENING,
        coordinates: Floats = NO_WIDENING.held,
    ) -> Derivatives:
        """Give the log-likelihood, differentiated in the coefficients and the law's parameters.

        The slopes of any `widening`, which is at some `coordinates`, count among those parameters.
        With `squares`, the sum over units of gradient times gradient' stands for the information.
        """
        layout, folding, free = self.layout, self._folding, law.parts
        effects = layout.effects(coefficients)
        z = (
            np.array([widening.centre, widening.slopes(coordinates)], order="F"),
            len(widening.names),
        )
        task = partial(_sum_part, layout=layout, effects=effects, law=law, z=z, squares=squares)
        parts = [part for part in self.packed.gather(task) if part]
        # Parts are added in their own order, so that no digit depends on the threads.
        sums = _Sums(*(reduce(iadd, each) for each in zip(*parts, strict=True)))
        sides = sums.sides.transpose(1, 2, 0).reshape(len(sums.diagonal), -1)
        with_dense, with_law = sides[:, 1 : 2 + layout.width], sides[:, 2 + layout.width :]
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
            information = folding.information(sums.diagonal, sums.pairs, with_dense)
            slopes = folding.rows(sides[:, 0]), sums.totals[_LAW_GRADIENT], sums.z_sums[:, 0]
            gradient, parts_of_law = np.concatenate(slopes), len(_LAW_HESSIAN)
            border = np.zeros((len(gradient), len(gradient) - self.size))
            free += range(parts_of_law, border.shape[1])
            border[: self.size, free] = folding.rows(with_law[:, : len(free)])
            corner = border[self.size :]
            corner[:parts_of_law, :parts_of_law] = -sums.totals[_LAW_HESSIAN]
            corner[parts_of_law:] = -sums.z_sums[:, 1:]
            corner[:, parts_of_law:] = corner[parts_of_law:].T
        return Derivatives(sums.totals[_LOGLIK], gradient, information, border)


class _Folding:
    """Products with M', where M is the matrix of ones that turns coefficients into effects."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        is_lone = (layout.member >= layout.lone_from) & (layout.member < layout.cells)
        self.lone, self._rest = layout.owner[is_lone], np.unique(layout.owner[~is_lone])
        self._added = _Adding(layout.owner, layout.member)
        # The lone cells have no columns of their own, so the later effects' columns move up.
        members, skipped = layout.member[~is_lone], layout.cells - layout.lone_from
        members = np.where(members < layout.cells, members, members - skipped)
        self._rest_added = _Adding(layout.owner[~is_lone], members)

    def rows(self, sums: Floats) -> Floats:
        """Turn sums by effect, along the first axis, into sums by coefficient."""
        return self._layout.by_wave(self._added(sums))

    def information(self, diagonal: Floats, pairs: Floats, with_dense: Floats) -> Information:
        """Assemble the effects' information, but for the lone cells' columns, and fold it."""
        cells, stored = self._layout.cells, self._layout.lone_from
        columns = np.zeros((len(diagonal), stored + with_dense.shape[1]))
        columns[:cells, : len(pairs)] = pairs.T  # a pair is on one side of the diagonal only
        columns[: len(pairs), :stored] += pairs[:, :stored]
        columns[range(stored), range(stored)] = diagonal[:stored]
        columns[:, stored:] = with_dense
        columns[cells:, :stored] = with_dense[:stored].T
        columns = self._rest_added(self.rows(columns).T)
        columns, diagonal = self._layout.by_wave(columns, self._rest).T, self._added(diagonal)
        diagonal[self._rest] = columns[self._rest, range(len(self._rest))]
        return Information(self.lone, self._rest, diagonal, columns)


class _Adding:
    """Adds up the rows `members` of a matrix by their `owners`, which are in order."""

    def __init__(self, owners: Integers, members: Integers) -> None:
        _, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
        # Most owners have one member, and copying a row is several times as fast as reducing it.
        self._firsts, self._several = members[firsts], np.flatnonzero(counts > 1)
        self._shared = members[np.repeat(counts > 1, counts)]
        self._starts = np.cumsum(counts[self._several]) - counts[self._several]

    def __call__(self, matrix: Floats) -> Floats:
        sums = matrix[self._firsts]
        sums[self._several] = np.add.reduceat(matrix[self._shared], self._starts)
        return sums


def _sum_part(
    part: Packed,
    layout: Layout,
    effects: Floats,
    law: RowLaw,
    z: tuple[Floats, int],
    squares: bool,
) -> tuple[Floats, ...]:
    if not len(part.claims):
        return ()
    # With no risk factor to share and no changed zeros, a policy's rows are independent.
    is_independent = law.family.is_poisson and law.zeros == "observed" and not squares
    ends = part.ends[:0] if is_independent else part.ends
    free = np.array(law.parts, np.int32) + 1
    rows = part.cells, part.slopes, part.dense, part.claims, part.exposure, part.weights, ends
    sum_rows = runnable("_regression")[-1].sum_rows
    law_of_rows = *law.arguments, free, part.widening, *z
    return sum_rows(layout.paired, layout.firsts, *rows, effects, *law_of_rows, squares)
