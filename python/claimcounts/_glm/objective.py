"""The penalised log-likelihood that every regression maximises, with its derivatives.

    objective(b, shape) = sum over units of log P(claims | mean, shape)  -  b' S b / 2
    mean = exposure * exp(offset + X b)

A unit is a row, or a policy with all its rows. Fixed coefficients are part of the offset.

- `Prior` is the penalty b' S b / 2, which comes from random effects and penalised splines.
- `Problem` holds the rows, and sums the log-likelihood over them by `sum_rows` in fused_pass.f90.
- `Objective` joins the two, in the coordinates in which `newton.maximise` searches.

The information is minus the Hessian. With x a row of X, and l a row's log-probability as a function
of its log mean and of the shape t:

    gradient = sum of l' x        information = -sum of l'' x x'        border = -sum of x dl'/dt

The Fortran makes these sums for the effects e = M w, where w are the working coefficients (see
model_matrix.py). The chain rule then gives M' gradient and M' information M.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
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
from .linalg import CrossBlock, Information, SparseCrossBlock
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
    ShapeAdjustment,
)

_STARTING_VARIANCE = 0.01  # relativities of about 10% either way
# Stands for a variance of 0. No rate can show an effect of its root, and yet the rounding error of
# a coefficient, squared and divided by it, is still lost in the objective.
_ZERO_VARIANCE = 1e-20
_MIN_ROWS_TO_SUBSAMPLE = 50_000  # with fewer, a pass is too quick for a subsample to save time
_RARE_CLAIMS = 0.25  # a row; above this a subsample that keeps every claim is not much smaller

# Places in the `totals` of `sum_rows`, which follow unit_terms.f90.
_LOGLIK = 0
_SHAPE_GRADIENT = slice(2, 5)
_SHAPE_HESSIAN = np.array([[7, 9, 12], [9, 10, 13], [12, 13, 14]])


class ActiveSet(NamedTuple):
    """The monotone constraints that hold with equality, as the terms of an augmented Lagrangian.

    With d = w - mode, the objective gains linear'd - |quadratic_root d|**2 / 2. The first term puts
    the maximum at the constrained mode, and the second keeps it there while the shape moves.
    """

    mode: Floats
    linear: Floats
    quadratic_root: Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """The penalties of all terms, as one normal prior on the working coefficients w.

    Every penalty is diagonal in w. Coefficient i takes w[i]**2 / (2 v[i]) from the objective, where

        v[i] = sum over j of variances[j] * variance_components[j, i].

    Each of the `variances` is that of a random effect, or 1 over a spline's smoothing parameter.
    """

    places: Integers  # of the penalised coefficients
    variance_components: Floats  # a row for each variance, and a column for each of the `places`
    terms: NDArray[Any]  # the term that each variance belongs to
    variances: Floats
    min_variances: Floats
    is_fixed: Flags  # marks the variances that are given, and not estimated
    increments: Floats  # the monotone constraints are increments @ w >= min_increments
    min_increments: Floats
    adjustment: ShapeAdjustment | None = None  # allows for these coefficients in the shape's fit
    active_set: ActiveSet | None = None

    @classmethod
    def of(cls, constraints: Constraints, layout: Layout) -> Prior:
        """Return the prior of a layout's coefficients. Fixed coefficients have no penalty."""
        known = {name: place for place, name in enumerate(layout.names)}
        places, blocks, terms, variances, lowest = [], [], [], [], list[float]()
        for penalty in constraints.penalties:
            if any(is_free := [name in known for name in penalty.names]):
                count = len(penalty.variance_components)
                places += [known[name] for name in penalty.names if name in known]
                blocks.append(penalty.variance_components[:, is_free])
                lowest += [0.0] * count if penalty.least is None else penalty.least.tolist()
                terms += [penalty.term] * count
                variances += list(
                    constraints.variances.get(penalty.term, [_STARTING_VARIANCE] * count)
                )
        components, row, column = np.zeros((len(terms), len(places))), 0, 0
        for block in blocks:
            components[row : row + len(block), column : column + len(block.T)] = block
            row, column = row + len(block), column + len(block.T)
        return cls(
            np.array(places, int),
            components,
            np.array(terms, object),
            np.array(variances, float),
            np.array(lowest, float),
            np.array([term in constraints.variances for term in terms], bool),
            *_monotone_constraints(constraints, layout, known),
            constraints.adjustment,
        )

    @property
    def is_monotone(self) -> bool:
        """Whether some spline has a monotone constraint."""
        return len(self.increments) > 0

    @cached_property
    def coefficient_variances(self) -> Floats:
        """The prior variance v of each penalised coefficient."""
        return np.asarray(self.variances @ self.variance_components + _ZERO_VARIANCE)

    @cached_property
    def precisions(self) -> Floats:
        """The diagonal of S: 1 / v for a penalised coefficient, and 0 for any other."""
        precisions = np.zeros(self.increments.shape[1])  # which has a column for each coefficient
        precisions[self.places] = 1 / self.coefficient_variances
        return precisions

    def value(self, working: Floats) -> float:
        """Return the penalty, w' S w / 2, with the terms of any active set."""
        value = working @ (self.precisions * working) / 2
        if active := self.active_set:
            distance = working - active.mode
            value += np.sum((active.quadratic_root @ distance) ** 2) / 2 - active.linear @ distance
        return float(value)

    def gradient(self, working: Floats) -> Floats:
        """Return the gradient of the penalty."""
        gradient = self.precisions * working
        if active := self.active_set:
            root = active.quadratic_root
            gradient += root @ (working - active.mode) @ root - active.linear
        return gradient

    def added_to(self, information: Information) -> Information:
        """Return an information plus the Hessian of the penalty."""
        added = information.plus(self.precisions)
        # No constraint involves the diagonal block.
        return added.plus_squares(self.active_set.quadratic_root) if self.active_set else added

    def with_variances(self, variances: Floats) -> Prior:
        """Return the same prior at other variances."""
        return replace(self, variances=variances)

    def by_term(self) -> dict[str, Floats]:
        """Return each term's variances."""
        return {term: self.variances[self.terms == term] for term in dict.fromkeys(self.terms)}

    def columns_of(self, term: str) -> Integers:
        """Return the places of the coefficients that a term penalises."""
        return self.places[self.variance_components[self.terms == term].any(axis=0)]


def _monotone_constraints(
    constraints: Constraints, layout: Layout, known: dict[str, int]
) -> tuple[Floats, Floats]:
    """Return A and c of the constraints A w >= c, but for splines that are wholly fixed."""
    rows, bounds = [np.zeros((0, len(known)))], [np.zeros(0)]
    for ordering in constraints.orderings:
        names, matrix = ordering.names, ordering.rises
        if any(is_free := [name in known for name in names]):
            rows.append(np.zeros((len(matrix), len(known))))
            rows[-1][:, [known[name] for name in names if name in known]] = matrix[:, is_free]
            bounds.append(-matrix @ [constraints.fixed.get(name, 0.0) for name in names])
    return layout.to_penalty_basis(np.vstack(rows).T).T, np.concatenate(bounds)


class Derivatives(NamedTuple):
    """A function's value and derivatives, in the working coefficients and then in the shape."""

    value: float
    gradient: Floats
    information: Information  # among the coefficients
    border: Floats  # the information's columns for the shape, with a row for every parameter


class _Sums(NamedTuple):
    """The results of `sum_rows`, which its header in fused_pass.f90 describes."""

    totals: Floats
    products: Floats
    diagonal: Floats
    pairs: Floats
    z_sums: Floats
    cross: Any  # the sparse cross block from its `row_weights`; or else those, which are empty


class Problem:
    """The rows of a design, packed for the Fortran pass, and the prior of its coefficients."""

    def __init__(
        self,
        designs: Shards,
        summary: DesignSummary | None = None,
        constraints: Constraints = NO_CONSTRAINTS,
    ) -> None:
        self.summary, self.constraints = summary or summarise_design(designs), constraints
        self.layout = layout = Layout(self.summary, constraints.penalties)
        self._chain_rule = _ChainRule(layout)
        prior = Prior.of(constraints, layout) if constraints.penalties else None
        self.prior = prior if prior and len(prior.places) else None
        if self.size - self.diagonal_levels > MAX_COEFFICIENTS:
            raise InputError(
                f"the formula has {self.size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
                "One random effect may have more, if no policy is in two of its levels."
            )
        self.packed = designs.map(layout.pack)
        self.scale = 1.0  # divides the log-likelihood, as in a quasi-Poisson fit

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.layout.names)

    @cached_property
    def units(self) -> float:
        """The number of units of observation: policies, or else rows by their weights."""
        return sum(self.packed.gather(count_policies)) or self.summary.n

    @property
    def diagonal_levels(self) -> int:
        """The number of levels in the information's diagonal block, if it is a random effect's."""
        block = self.layout.diagonal_block
        return len(block) if self.prior and self.prior.precisions[block].all() else 0

    def with_prior(self, prior: Prior) -> Problem:
        """Return the same rows with another prior."""
        other = copy(self)
        other.prior = prior
        return other

    def with_scale(self, scale: float | None) -> Problem:
        """Return the same rows with their log-likelihood divided by a scale, if there is one."""
        other = copy(self)
        other.scale = scale or 1.0
        return other

    def with_rows(self, change: Callable[[PackedRows], PackedRows]) -> Problem:
        """Return the same problem with each part of its rows changed."""
        other = copy(self)
        other.packed = self.packed.map(change)
        return other

    def subsampled(self) -> Problem | None:
        """Return a far smaller problem with nearly the same maximum, if the rows allow of one."""
        summary = self.summary
        if summary.rows < _MIN_ROWS_TO_SUBSAMPLE or summary.claims > _RARE_CLAIMS * summary.n:
            return None
        return self.with_rows(PackedRows.subsampled)

    def derivatives(
        self,
        coefficients: Floats,
        law: RowLaw,
        squares: bool = False,
        dispersion_model: DispersionModel = CONSTANT_DISPERSION,
        coordinates: Floats = CONSTANT_DISPERSION.fixed,
    ) -> Derivatives:
        """Return the log-likelihood and its derivatives, from one pass over the rows.

        The shape is the share, the dispersion and the inflation, and then the slopes of log k in
        the `dispersion_model`, which is at some `coordinates`. With `squares`, the sum over units
        of gradient times gradient' replaces the information, as a sandwich covariance needs.
        """
        layout, chain_rule = self.layout, self._chain_rule
        task = partial(
            _sum_part,
            layout=layout,
            effects=layout.effects(coefficients),
            law=law,
            z_terms=np.array(
                [dispersion_model.centre, dispersion_model.slopes(coordinates)], order="F"
            ),
            z_free=len(dispersion_model.names),
            squares=squares,
        )
        parts = [part for part in self.packed.gather(task) if part]
        # Parts are added in their own order, so that no digit depends on the threads.
        sums = _Sums(*(reduce(iadd, each) for each in zip(*parts, strict=True)))
        for each in sums if self.scale != 1 else ():
            each /= self.scale**2 if squares else self.scale
        # A row for each effect: its gradient, then its information with the constant and the dense
        # columns, then with the free parts of the shape.
        products = sums.products.transpose(1, 2, 0).reshape(len(sums.diagonal), -1)
        with_dense, with_shape = products[:, 1 : 2 + layout.width], products[:, 2 + layout.width :]
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            information = chain_rule.information(sums, with_dense)
            gradient = np.concatenate(
                [chain_rule.apply(products[:, 0]), sums.totals[_SHAPE_GRADIENT], sums.z_sums[:, 0]]
            )
            border = np.zeros((len(gradient), len(gradient) - self.size))
            free = [*law.parts, *range(LAW_PARTS, border.shape[1])]
            border[: self.size, free] = chain_rule.apply(with_shape[:, : len(free)])
            corner = border[self.size :]
            corner[:LAW_PARTS, :LAW_PARTS] = -sums.totals[_SHAPE_HESSIAN]
            corner[LAW_PARTS:] = -sums.z_sums[:, 1:]
            corner[:, LAW_PARTS:] = corner[LAW_PARTS:].T
        return Derivatives(sums.totals[_LOGLIK], gradient, information, border)


def count_policies(shard: PackedRows) -> int:
    """Return the number of policies in some rows, which is 0 without a column of policies."""
    return len(shard.ends)


def _sum_part(
    part: PackedRows,
    layout: Layout,
    effects: Floats,
    law: RowLaw,
    z_terms: Floats,
    z_free: int,
    squares: bool,
) -> _Sums | None:
    """Return the sums of the Fortran pass over one part of the rows; None if it is empty."""
    if not len(part.claims):
        return None
    # With no mixing distribution and no changed zeros, a policy's rows are independent.
    is_independent = law.family.is_poisson and law.zeros == "observed" and not squares
    ends = part.ends[:0] if is_independent else part.ends
    free = np.array(law.parts, np.int32) + 1
    rows = part.cells, part.slopes, part.dense, part.claims, part.exposure, part.weights, ends
    model = effects, *law.arguments, free, part.log_k_columns, z_terms, z_free
    sum_rows = runnable("_regression")[-1].sum_rows  # the fastest build that this processor runs
    kept = len(part.claims) if part.cross else 0
    sums = _Sums(*sum_rows(layout.paired, kept, layout.firsts, *rows, *model, squares))
    return sums._replace(cross=part.cross.summed(sums.cross)) if part.cross else sums


class _ChainRule:
    """Turns derivatives in the effects e = M w into derivatives in the working coefficients w."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        coefficients, effects = layout.entry_coefficients, layout.entry_effects
        is_dense = (effects < layout.diagonal_from) | (effects >= layout.cells)
        self._level_cells = effects[~is_dense]
        self._sum_all = _GroupedSum(coefficients, effects)
        # The diagonal block's columns are not stored, so those of the later effects move up.
        stored, skipped = effects[is_dense], layout.cells - layout.diagonal_from
        stored = np.where(stored < layout.cells, stored, stored - skipped)
        self._sum_stored = _GroupedSum(coefficients[is_dense], stored)

    def apply(self, sums: Floats) -> Floats:
        """Return M' sums."""
        return self._layout.to_penalty_basis(self._sum_all(sums))

    def information(self, sums: _Sums, with_dense: Floats) -> Information:
        """Return M' H M, from the pieces of the effects' information H that `sum_rows` gives."""
        layout, pairs = self._layout, sums.pairs
        cells, stored, dense = layout.cells, layout.diagonal_from, layout.dense_block
        square = np.zeros((stored + with_dense.shape[1],) * 2)
        square[:stored, : len(pairs)] = pairs.T[:stored]  # a pair is on one side of the diagonal
        square[: len(pairs), :stored] += pairs[:, :stored]
        square[range(stored), range(stored)] = sums.diagonal[:stored]
        square[:stored, stored:], square[stored:, stored:] = with_dense[:stored], with_dense[cells:]
        square[stored:, :stored] = with_dense[:stored].T
        square = self._apply_stored(self._apply_stored(square).T).T
        diagonal = self._sum_all(sums.diagonal)
        diagonal[dense] = square.diagonal()
        np.fill_diagonal(square, 0)
        cross = self._cross_block(sums, with_dense)
        return Information(layout.diagonal_block, dense, diagonal, cross, square)

    def _cross_block(self, sums: _Sums, with_dense: Floats) -> CrossBlock:
        layout, levels, dense = self._layout, self._level_cells, self._layout.dense_block
        if layout.is_sparse:
            to_knots = partial(layout.from_penalty_basis, places=dense)
            return SparseCrossBlock(
                sums.cross, to_knots, partial(layout.to_penalty_basis, places=dense)
            )
        if not len(levels):
            return CrossBlock(np.zeros((0, len(dense))))
        return CrossBlock(
            self._apply_stored(np.hstack([sums.pairs.T[levels], with_dense[levels]]).T).T
        )

    def _apply_stored(self, sums: Floats) -> Floats:
        """Return M' sums without the diagonal block, for which `sums` has no rows."""
        return self._layout.to_penalty_basis(self._sum_stored(sums), self._layout.dense_block)


class _GroupedSum:
    """Sums a matrix's rows by group: row `rows[i]` is in `groups[i]`, and `groups` is sorted."""

    def __init__(self, groups: Integers, rows: Integers) -> None:
        _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
        # Most groups have one row, and copying a row is several times as fast as reducing it.
        self._firsts, self._larger_groups = rows[firsts], np.flatnonzero(counts > 1)
        self._their_rows = rows[np.repeat(counts > 1, counts)]
        self._starts = np.cumsum(counts[self._larger_groups]) - counts[self._larger_groups]

    def __call__(self, matrix: Floats) -> Floats:
        # Rows are gathered in the order of the memory, which for a transpose is far faster.
        is_transpose = matrix.flags.f_contiguous
        sums = matrix.T.take(self._firsts, axis=-1).T if is_transpose else matrix[self._firsts]
        sums[self._larger_groups] = np.add.reduceat(matrix[self._their_rows], self._starts)
        return sums


class Slices(NamedTuple):
    """The place of each kind of parameter in a point. `Parametrisation` defines the last three."""

    mean: slice  # the working coefficients
    shape: slice  # of the mixing distribution alone; `law` is what the docstrings call the shape
    zeros: slice  # the coordinate of the zero inflation
    dispersion_model: slice  # the coordinates of the terms of log k

    @classmethod
    def of(cls, mean: int, shape: int, zeros: int, dispersion_model: int) -> Slices:
        """Return consecutive slices of these lengths."""
        return cls(*starmap(slice, pairwise(accumulate([0, mean, shape, zeros, dispersion_model]))))

    @property
    def law(self) -> slice:
        """All but the coefficients. `SHARE`, `DISPERSION` and `INFLATION` index this slice."""
        return slice(self.shape.start, self.dispersion_model.stop)

    @property
    def size(self) -> int:
        """The length of a point."""
        return int(self.dispersion_model.stop)


class Objective:
    """A problem's penalised log-likelihood, as a function of a point (see `Slices`).

    The `pinned` coordinates of the shape keep the values at which a search starts.
    """

    def __init__(
        self, problem: Problem, parametrisation: Parametrisation, pinned: Collection[int] = ()
    ) -> None:
        self.problem, self.parametrisation = problem, parametrisation
        log_k_size = parametrisation.dispersion_model.size
        self.slices = Slices.of(problem.size, shape=INFLATION, zeros=1, dispersion_model=log_k_size)
        estimated = parametrisation.free + parametrisation.log_k_parts
        self.free = [part for part in estimated if part not in pinned]
        bounds = np.full(log_k_size, LOG_K_BOUND)
        self.lower, self.upper = np.append(LOWER_BOUNDS, -bounds), np.append(UPPER_BOUNDS, bounds)
        self._cached_point = np.zeros(0)
        self._cached: Derivatives | None = None

    def with_prior(self, prior: Prior) -> Objective:
        """Return the objective with another prior. It keeps the last pass over the rows."""
        other = copy(self)
        other.problem = self.problem.with_prior(prior)
        return other

    def point(self, coefficients: Floats, coordinates: Floats | None = None) -> Floats:
        """Return working coefficients joined to a shape's coordinates; by default, the simplest."""
        if coordinates is None:
            coordinates = self.parametrisation.coordinates()
        return np.append(coefficients, coordinates)

    def law(self, point: Floats) -> RowLaw:
        """Return the distribution at a point."""
        return self.parametrisation.law(point[self.slices.law])

    def movable(self, point: Floats) -> list[int]:
        """Return the free coordinates that matter. At a dispersion of 0, the share does not."""
        if SHARE in self.free and not self.law(point).dispersion:
            return [part for part in self.free if part != SHARE]
        return self.free

    def at(self, point: Floats) -> Derivatives:
        """Return the penalised log-likelihood and its derivatives at a point."""
        likelihood, prior = self.likelihood(point), self.problem.prior
        mean, law = self.slices.mean, self.slices.law
        if not (prior or self._adjustment):
            return likelihood
        gradient, border = likelihood.gradient.copy(), likelihood.border.copy()
        information = prior.added_to(likelihood.information) if prior else likelihood.information
        gradient[mean] -= prior.gradient(point[mean]) if prior else 0
        if self._adjustment:
            slopes, hessian = self._adjustment.derivatives(self.parametrisation, point[law])
            gradient[law] += slopes
            border[law] -= hessian
        value = likelihood.value - self.penalty(point)
        return Derivatives(value, gradient, information, border)

    @property
    def _adjustment(self) -> ShapeAdjustment | None:
        """The Cox-Reid term. The shape of a balanced fit has one, though it has no prior."""
        return (self.problem.prior or self.problem.constraints).adjustment

    def penalty(self, point: Floats) -> float:
        """Return the log-likelihood less the objective, at a point."""
        prior = self.problem.prior
        penalty = prior.value(point[self.slices.mean]) if prior else 0.0
        if self._adjustment:
            penalty -= self._adjustment.value(self.parametrisation, point[self.slices.law])
        return penalty

    def likelihood(self, point: Floats) -> Derivatives:
        """Return the unpenalised derivatives, cached, since REML changes the prior at one point."""
        if self._cached and np.array_equal(self._cached_point, point):
            return self._cached
        derivatives = self.evaluate_likelihood(point)
        if self.problem.prior:
            self._cached_point, self._cached = point.copy(), derivatives
        return derivatives

    def cached_near(self, point: Floats, distance: float) -> Floats:
        """Return the point of the last pass over the rows if it is that near, or else `point`."""
        is_near = self._cached and np.abs(self._cached_point - point).max() < distance
        return self._cached_point if is_near else point

    def evaluate_likelihood(self, point: Floats, squares: bool = False) -> Derivatives:
        """Return the unpenalised derivatives in the coordinates, from one pass over the rows."""
        parametrisation, mean, law = self.parametrisation, self.slices.mean, self.law(point)
        log_k = parametrisation.dispersion_model, point[self.slices.dispersion_model]
        in_parts = self.problem.derivatives(point[mean], law, squares, *log_k)
        jacobian, in_shape = parametrisation.jacobian(law), in_parts.gradient[mean.stop :]
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            border = in_parts.border @ jacobian
            corner = jacobian.T @ border[mean.stop :]
            if not squares:
                corner[:LAW_PARTS, :LAW_PARTS] -= parametrisation.curvature(law, in_shape)
            border = np.vstack([border[mean], corner])
            gradient = np.append(in_parts.gradient[mean], in_shape @ jacobian)
            is_finite = np.isfinite(border.sum() + in_parts.information.diagonal.sum())
        value = in_parts.value if is_finite else np.nan
        return Derivatives(value, gradient, in_parts.information, border)
