"""The penalised log-likelihood that every regression maximises, with its derivatives."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import accumulate, pairwise, starmap
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.builds import runnable
from .._base.design import MAX_COEFFICIENTS, Shards
from .._base.errors import InputError
from .._base.validate import Flags, Floats, Integers
from .linalg import Information
from .model_matrix import DesignSummary, Layout, PackedRows, summarise_design
from .parameters import (
    CONSTANT_DISPERSION,
    INFLATION,
    LAW_PARTS,
    LOG_K_BOUND,
    LOWER_BOUNDS,
    NO_CONSTRAINTS,
    SHARE,
    UPPER_BOUNDS,
    Constraints,
    DispersionModel,
    Parametrisation,
    RowLaw,
)

# The penalties of all terms, as one normal prior on the working coefficients.
#
# In working coordinates every penalty is diagonal: coefficient i has the prior variance
# v[i] = sum over j of variances[j] * patterns[j, i], and takes w[i]**2 / (2 v[i]) from the
# objective.

_FIRST_VARIANCE = 0.01  # relativities of about 10% either way
# Stands for a variance of 0. No rate can show an effect of its root, and yet the rounding error of
# a coefficient, squared and divided by it, is still lost in the objective.
_NO_VARIANCE = 1e-20


class ActiveSet(NamedTuple):
    """Holds some steps of ordered curves at 0, as an augmented Lagrangian does.

    With d = w - anchor, the objective gains tilt'd - |springs d|**2 / 2. The tilt makes the anchor
    its peak, and the springs keep the ties while the law moves.
    """

    anchor: Floats
    tilt: Floats
    springs: Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """Variances for the penalised coefficients; and the orderings that they must keep."""

    places: Integers  # of the penalised coefficients
    variance_components: (
        Floats  # a row for each of the `variances`, and a column for each of the `places`
    )
    terms: NDArray[Any]  # the term that each variance belongs to
    variances: Floats
    least: Floats  # their bounds
    is_held: Flags
    rises: Floats  # the orderings ask that rises @ w >= floors
    floors: Floats
    active_set: ActiveSet | None = None

    @classmethod
    def of(cls, constraints: Constraints, layout: Layout) -> Prior:
        """Gather the penalties of a layout's coefficients. Held ones have none."""
        known = {name: place for place, name in enumerate(layout.names)}
        places, blocks, terms, variances, least = [], [], [], [], list[float]()
        for term, names, variance_components, _, bounds in constraints.penalties:
            if any(is_free := [name in known for name in names]):
                places += [known[name] for name in names if name in known]
                blocks.append(variance_components[:, is_free])
                least += [0.0] * len(variance_components) if bounds is None else bounds.tolist()
                terms += [term] * len(variance_components)
                variances += list(
                    constraints.variances.get(term, [_FIRST_VARIANCE] * len(variance_components))
                )
        variance_components, row, column = np.zeros((len(terms), len(places))), 0, 0
        for block in blocks:
            variance_components[row : row + len(block), column : column + len(block.T)] = block
            row, column = row + len(block), column + len(block.T)
        return cls(
            np.array(places, int),
            variance_components,
            np.array(terms, object),
            np.array(variances, float),
            np.array(least, float),
            np.array([term in constraints.variances for term in terms], bool),
            *_inequalities(constraints, layout, known),
        )

    @cached_property
    def own_variances(self) -> Floats:
        """The prior variance of each penalised coefficient."""
        return np.asarray(self.variances @ self.variance_components + _NO_VARIANCE)

    @cached_property
    def precisions(self) -> Floats:
        """The penalty's second derivative in each working coefficient."""
        precisions = np.zeros(self.rises.shape[1])
        precisions[self.places] = 1 / self.own_variances
        return precisions

    def value(self, working: Floats) -> float:
        """Give the penalty."""
        value = working @ (self.precisions * working) / 2
        if self.active_set:
            away = working - self.active_set.anchor
            value += np.sum((self.active_set.springs @ away) ** 2) / 2 - self.active_set.tilt @ away
        return float(value)

    def gradient(self, working: Floats) -> Floats:
        """Give the penalty's gradient."""
        gradient = self.precisions * working
        if self.active_set:
            anchor, tilt, springs = self.active_set
            gradient += springs @ (working - anchor) @ springs - tilt
        return gradient

    def added_to(self, information: Information) -> Information:
        """Add the penalty's second derivatives. No tie involves a large factor's levels."""
        added = information.plus(self.precisions)
        if self.active_set:
            springs = self.active_set.springs
            added.columns[:] += springs.T @ springs[:, added.rest]
            added.diagonal[:] += (springs**2).sum(axis=0)
        return added

    def with_variances(self, variances: Floats) -> Prior:
        """Give the same prior at other variances."""
        return replace(self, variances=variances)

    def by_term(self) -> dict[str, Floats]:
        """Give each term's variances."""
        return {term: self.variances[self.terms == term] for term in dict.fromkeys(self.terms)}

    def columns_of(self, term: str) -> Integers:
        """Give the places of the coefficients whose variance a term decides."""
        return self.places[self.variance_components[self.terms == term].any(axis=0)]


def _inequalities(
    constraints: Constraints, layout: Layout, known: dict[str, int]
) -> tuple[Floats, Floats]:
    """Write the orderings in working coefficients. One among held values alone is left out."""
    rises, floors = [np.zeros((0, len(known)))], [np.zeros(0)]
    for names, matrix in constraints.orderings:
        if any(is_free := [name in known for name in names]):
            rises.append(np.zeros((len(matrix), len(known))))
            rises[-1][:, [known[name] for name in names if name in known]] = matrix[:, is_free]
            floors.append(-matrix @ [constraints.fixed.get(name, 0.0) for name in names])
    return layout.to_penalty_basis(np.vstack(rises).T).T, np.concatenate(floors)


# Packed rows, and their log-likelihood with its gradient and information.
#
# The information is minus the Hessian. With x a row of the model matrix, and l a row's
# log-probability as a function of its log mean and of the law's parameters t:
#
#     gradient = sum of l' x        information = -sum of l'' x x'        border = -sum of x dl'/dt
#
# The Fortran pass (fused_pass.f90) makes these sums by *effect*: a cell of a group of factors, the
# constant, or a dense column. Each effect is a sum of working coefficients, e = M w, so this module
# folds them into M' gradient and M' information M.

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
        self,
        designs: Shards,
        summary: DesignSummary | None = None,
        constraints: Constraints = NO_CONSTRAINTS,
    ) -> None:
        self.summary, self.constraints = summary or summarise_design(designs), constraints
        self.layout = layout = Layout(self.summary, constraints.penalties)
        self._folding = _Folding(layout)
        prior = Prior.of(constraints, layout) if constraints.penalties else None
        self.prior = prior if prior and len(prior.places) else None
        if self.size - self.diagonal_levels > MAX_COEFFICIENTS:
            raise InputError(
                f"the formula has {self.size:,} coefficients; the most is {MAX_COEFFICIENTS:,}. "
                "One credible factor may have more, if no policy is in two of its levels."
            )
        self.packed = designs.map(layout.pack)

    @property
    def diagonal_levels(self) -> int:
        """The levels of a credible factor whose block of the information is diagonal."""
        lone = self._folding.lone
        return len(lone) if self.prior and self.prior.precisions[lone].all() else 0

    def with_prior(self, prior: Prior) -> Problem:
        """Give the same rows with another prior."""
        other = copy(self)
        other.prior = prior
        return other

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.layout.names)

    def subsampled(self) -> Problem | None:
        """Give a far smaller problem with nearly the same maximum, if the rows allow of one."""
        if (
            self.summary.rows < _WORTH_THINNING
            or self.summary.claims > _RARE_CLAIMS * self.summary.n
        ):
            return None
        subsample = copy(self)
        subsample.packed = self.packed.map(PackedRows.subsampled)
        return subsample

    def derivatives(
        self,
        coefficients: Floats,
        law: RowLaw,
        squares: bool = False,
        dispersion_model: DispersionModel = CONSTANT_DISPERSION,
        coordinates: Floats = CONSTANT_DISPERSION.fixed,
    ) -> Derivatives:
        """Give the log-likelihood, differentiated in the coefficients and the law's parameters.

        The slopes of any `dispersion_model`, at its `coordinates`, count among those parameters.
        With `squares`, the sum over units of gradient times gradient' stands for the information.
        """
        layout, folding, free = self.layout, self._folding, law.parts
        effects = layout.effects(coefficients)
        z = (
            np.array([dispersion_model.centre, dispersion_model.slopes(coordinates)], order="F"),
            len(dispersion_model.names),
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
        return self._layout.to_penalty_basis(self._added(sums))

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
        columns, diagonal = (
            self._layout.to_penalty_basis(columns, self._rest).T,
            self._added(diagonal),
        )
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
    part: PackedRows,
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
    law_of_rows = *law.arguments, free, part.log_k_columns, *z
    return sum_rows(layout.paired, layout.firsts, *rows, effects, *law_of_rows, squares)


# The one function that every regression maximises.
#
#     objective(b, law) = sum over units of log P(claims | mean, law)  -  b' S b / 2
#     mean = exposure * exp(offset + X b)
#
# A unit is a row, or a policy with all its rows. S is the prior's precision. Held coefficients are
# part of the offset, and held parts of the law are part of the chart.


class Slices(NamedTuple):
    """Where each kind of parameter lies in a point."""

    mean: slice  # the working coefficients
    shape: slice  # the chart's coordinates of the risk factor
    zeros: slice  # the chart's coordinate of the inflation
    dispersion_model: slice  # the chart's coordinates of the terms of log k

    @classmethod
    def of(cls, mean: int, shape: int, zeros: int, dispersion_model: int) -> Slices:
        """Lay slices of these lengths end to end."""
        return cls(*starmap(slice, pairwise(accumulate([0, mean, shape, zeros, dispersion_model]))))

    @property
    def law(self) -> slice:
        """All the chart's coordinates, which `SHARE`, `DISPERSION` and `INFLATION` index."""
        return slice(self.shape.start, self.dispersion_model.stop)

    @property
    def size(self) -> int:
        """The length of a point."""
        return int(self.dispersion_model.stop)


class Objective:
    """A problem's penalised log-likelihood, as a function of a point in a chart.

    `pinned` coordinates of the law stay wherever a climb starts.
    """

    def __init__(
        self, problem: Problem, parametrisation: Parametrisation, pinned: Collection[int] = ()
    ) -> None:
        self.problem, self.parametrisation = problem, parametrisation
        self.slices = Slices.of(
            problem.size,
            shape=INFLATION,
            zeros=1,
            dispersion_model=parametrisation.dispersion_model.size,
        )
        self.free = [
            part
            for part in parametrisation.free + parametrisation.log_k_parts
            if part not in pinned
        ]
        widest = np.full(parametrisation.dispersion_model.size, LOG_K_BOUND)
        self.lower, self.upper = np.append(LOWER_BOUNDS, -widest), np.append(UPPER_BOUNDS, widest)
        self._last: tuple[Floats, Derivatives] | None = None

    def with_prior(self, prior: Prior) -> Objective:
        """Give the objective with another prior. It need not repeat the last pass over the rows."""
        other = copy(self)
        other.problem = self.problem.with_prior(prior)
        return other

    def point(self, coefficients: Floats, place: Floats | None = None) -> Floats:
        """Join working coefficients to a place in the chart; by default, the simplest law's."""
        return np.append(
            coefficients, self.parametrisation.coordinates() if place is None else place
        )

    def law(self, point: Floats) -> RowLaw:
        """Give the law at a point."""
        return self.parametrisation.law(point[self.slices.law])

    def movable(self, point: Floats) -> list[int]:
        """List the free coordinates that matter at a point: with no spread, the share does not."""
        if SHARE in self.free and not self.law(point).dispersion:
            return [part for part in self.free if part != SHARE]
        return self.free

    def evaluate_likelihood(self, point: Floats, squares: bool = False) -> Derivatives:
        """Make one pass over the rows, and carry the derivatives in the law to the chart."""
        mean, own, law, parametrisation = (
            self.slices.mean,
            self.slices.law,
            self.law(point),
            self.parametrisation,
        )
        dispersion_model = parametrisation.dispersion_model, point[self.slices.dispersion_model]
        value, gradient, information, border = self.problem.derivatives(
            point[mean], law, squares, *dispersion_model
        )
        jacobian = parametrisation.jacobian(law)
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
            border = border @ jacobian
            corner = jacobian.T @ border[own.start :]
            if not squares:
                corner[:LAW_PARTS, :LAW_PARTS] -= parametrisation.curvature(
                    law, gradient[own.start :]
                )
            border = np.vstack([border[mean], corner])
            gradient = np.append(gradient[mean], gradient[own.start :] @ jacobian)
            if not np.isfinite(border.sum() + information.diagonal.sum()):
                value = np.nan
        return Derivatives(value, gradient, information, border)

    def likelihood(self, point: Floats) -> Derivatives:
        """Give the log-likelihood's derivatives. A prior may change while the point stays."""
        if self._last and np.array_equal(self._last[0], point):
            return self._last[1]
        here = self.evaluate_likelihood(point)
        self._last = (point.copy(), here) if self.problem.prior else None
        return here

    def at(self, point: Floats) -> Derivatives:
        """Give the value, gradient and information at a point, in one pass over the rows."""
        here, prior, mean = self.likelihood(point), self.problem.prior, self.slices.mean
        if prior is None:
            return here
        gradient = here.gradient.copy()
        gradient[mean] -= prior.gradient(point[mean])
        return here._replace(
            value=here.value - prior.value(point[mean]),
            gradient=gradient,
            information=prior.added_to(here.information),
        )
