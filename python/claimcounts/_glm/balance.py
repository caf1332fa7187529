"""A balanced fit: the Poisson's means, and a family's shape at those means.

The Poisson's equations X' (y - m) = 0 make the expected claims equal the actual ones, in all and in
each level of a plain factor. Their solution is consistent whatever the true distribution is
(Gourieroux, Monfort and Trognon, "Pseudo maximum likelihood methods: applications to Poisson
models"). A plain Poisson would take overdispersion for detail, so with penalties its log-likelihood
is divided by a scale, as in a quasi-Poisson GAM (Wood, "Generalized Additive Models"):

    scale = (sum of (y - m)**2 + trace(C U)) / sum of m,        and at least 1.

The sums are over the units of observation. U is the sum of u u', where u is a unit's sum of m x,
and C is the inverse of the scaled and penalised information. The trace gives back what the fit has
taken from the residuals.

The means do not maximise the family's likelihood, so their covariance is a sandwich, C B C. With
the variance m + k m**2, the Poisson's information H and the penalty's Hessian S,

    B = (H + k U) / scale**2 + S.

Beside a random effect of thousands of levels that would take longer than the fit, and C serves
instead. It is the same if k m is alike in all units, and near it if k m is small.

The errors of the shape take the means as known. For the negative binomial that is exact in large
samples, as its shape and its means are orthogonal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._base.design import INTERCEPT, Block, Design, Shards
from .._base.errors import InputError
from .._base.threads import one_blas_thread
from .._base.validate import Floats
from .covariance import MOST_SAVED, for_intervals, inverse_root, public_covariance, public_root
from .deviance import loglik
from .estimates import Estimate, bounded_exp, means
from .fit import estimate, restore
from .linalg import Information, InverseRoot, factorise
from .model_matrix import PackedRows
from .newton import EXACT, Tolerance
from .objective import Objective
from .parameters import Constraints, FixedShape, RowLaw, ShapeAdjustment
from .reml import posterior_at
from .separation import prepare
from .standard_errors import covariance

_FOR_THE_SCALE = Tolerance(step=0.05, gain=1e-9)  # the residuals are then as good as final
_SAME_SCALE = 0.01  # the next change would be some fifty times smaller, and show in no price
_NO_WEIGHT = 1e-40  # stands for 0, as the pass divides by the mean of a policy
_MOST_SCALES = 20  # two or three are usual

_Weight = Callable[[PackedRows], float | Floats]  # gives one for each row, the same within a unit


def poisson_means(designs: Shards, constraints: Constraints, tolerance: Tolerance) -> Estimate:
    """Return the solution of the Poisson's equations, with its scale. It serves every family."""
    constraints = replace(constraints, shape=FixedShape(), overdispersion={})
    fitted = partial(estimate, designs, "poisson", errors=False, constraints=constraints)
    fit, scale = None, 1.0
    for _ in range(_MOST_SCALES if constraints.penalties else 0):
        fit = fitted(tolerance=_FOR_THE_SCALE, start=fit, scale=scale)
        last, scale = scale, _scale(fit, designs)
        if abs(math.log(scale / last)) < _SAME_SCALE:
            break
    return fitted(tolerance=tolerance, start=fit, scale=scale)


@one_blas_thread
def _scale(fit: Estimate, designs: Shards) -> float:
    objective, point = restore(fit, designs)
    if objective.problem.prior is None:  # every penalised coefficient is fixed
        return 1.0
    squares, total, _, _ = np.sum(designs.gather(partial(_unit_sums, fit)), axis=0)
    return max(1.0, float(squares + _trace(objective, point, lambda rows: 1.0)) / total)


def _unit_sums(fit: Estimate, design: Design) -> Floats:
    """Return the sums of (y - m)**2, of m, of m**2 and of 1, over the units."""
    units = design.by_unit()
    claims, mean = units.sum(np.asarray(design.claims)), units.sum(means(fit, design))
    return np.array([(claims - mean) ** 2, mean, mean**2, mean**0]) @ units.weights


def _trace(objective: Objective, point: Floats, weight: _Weight) -> float:
    """Return trace(C U), with each unit's part of U times a weight."""
    trace = posterior_at(objective, point).trace_with(_mean_squares(objective, point, weight))
    return trace * objective.problem.scale**2


def _mean_squares(objective: Objective, point: Floats, weight: _Weight) -> Information:
    """Return U / scale**2, with each unit's part times a weight.

    A unit with no claims has the gradient -u, so these are the sandwich's sums for such units.
    """

    def claimless(rows: PackedRows) -> PackedRows:
        exposure = rows.exposure * np.sqrt(weight(rows) + _NO_WEIGHT)
        return rows._replace(claims=0 * rows.claims, exposure=exposure)

    problem = objective.problem.with_rows(claimless)
    return problem.derivatives(point[objective.slices.mean], RowLaw(), squares=True).information


def _mixing_variance(shape: Estimate, rows: PackedRows) -> float | Floats:
    """Return each row's k, with any inflated zeros as a part of the mixing distribution."""
    k: float | Floats = shape.share * shape.dispersion
    if terms := shape.overdispersion:
        slopes = np.append(terms.slopes, 1.0)[: rows.log_k_columns.shape[1]]  # 1 for an offset
        k = k * bounded_exp(terms.shift + rows.log_k_columns @ slopes)
    return (k + shape.inflation) / (1 - shape.inflation)


class BalancedMeans:
    """The Poisson's means of some rows, to which any family can add its shape."""

    def __init__(
        self, designs: Shards, constraints: Constraints, tolerance: Tolerance = EXACT
    ) -> None:
        self._designs, self._poisson = designs, poisson_means(designs, constraints, tolerance)
        self._at_means = prepare(designs.map(partial(_with_means_as_exposure, self._poisson)))

    @cached_property
    def _maximum(self) -> tuple[Objective, Floats]:
        return restore(self._poisson, self._designs)

    @cached_property
    @one_blas_thread
    def _cox_reid(self) -> ShapeAdjustment | None:
        """The term that keeps thin levels from taking up the overdispersion; see reml.py.

        Its slope in k is trace(C U) / 2, with each unit's part of U over (1 + k m)**2. That is
        taken at the k which the scale implies, and so serves every family.
        """
        (objective, point), poisson = self._maximum, self._poisson
        if objective.problem.prior is None:
            return None
        _, total, squares, units = np.sum(
            self._designs.gather(partial(_unit_sums, poisson)), axis=0
        )
        k, average = (objective.problem.scale - 1) * total / squares, total / units
        effects = objective.problem.layout.effects(point[objective.slices.mean])

        def weight(rows: PackedRows) -> Floats:
            mean = rows.by_unit(rows.means(effects))
            return (
                1 + k * mean.repeat(np.diff(rows.ends, prepend=0) if len(rows.ends) else 1)
            ) ** -2

        in_q = _trace(objective, point, weight) / 2 * (1 + k * average) ** 2 / average
        return ShapeAdjustment(np.array([in_q, 0.0]), np.zeros(2), average)

    def with_shape(
        self, model: str, zeros: str, constraints: Constraints, errors: str | None
    ) -> Estimate:
        """Return the estimate of one family, with a covariance of the kind `errors`, if any."""
        poisson, designs, is_inflated = self._poisson, self._designs, zeros == "inflated"
        if is_inflated and INTERCEPT in constraints.fixed:
            raise InputError("a balanced fit with inflated zeros needs an Intercept to estimate")
        # Inflation raises the parent's mean, so the intercept must be free to follow it.
        level = {} if is_inflated else {INTERCEPT: 0.0}
        own = Constraints(level, shape=constraints.shape, overdispersion=constraints.overdispersion)
        own = replace(own, adjustment=self._cox_reid)
        shape = estimate(self._at_means, model, zeros, errors == "observed", own)
        is_intercept = np.array(poisson.names) == INTERCEPT
        fit = replace(
            poisson,
            **shape.law._asdict(),
            finite=poisson.finite - is_intercept * math.log1p(-shape.inflation),
            loglik=shape.loglik,
            boundary=shape.boundary,
            overdispersion=shape.overdispersion,
            constraints=constraints,
        )
        if is_inflated:
            fit = replace(fit, loglik=loglik(fit, designs))
        if errors is None:
            return fit
        if errors != "observed":
            of_means: Floats | InverseRoot = covariance(poisson, designs, errors)
        elif self._maximum[0].problem.diagonal_levels > MOST_SAVED:
            of_means = self._quasi_poisson_root
        else:
            of_means = self._sandwich(shape)
        return _with_joint_covariance(fit, of_means, covariance(shape, self._at_means, errors))

    @cached_property
    @one_blas_thread
    def _quasi_poisson_root(self) -> InverseRoot:
        objective, point = self._maximum
        derivatives = for_intervals(self._poisson, objective).at(point)
        return public_root(self._poisson, objective, inverse_root(objective, derivatives, []))

    @one_blas_thread
    def _sandwich(self, shape: Estimate) -> Floats:
        """Return C B C, in the public coefficients.

        With C = D + R R', where D is diagonal, and R' B R = L L', it is D B D + F F' - Q Q'. Here
        Q = D B R L'^-1 and F = R L + Q. D and Q are 0 outside the levels of the largest factor.
        """
        objective, point = self._maximum
        problem, information = objective.problem, objective.likelihood(point).information
        prior = for_intervals(self._poisson, objective).problem.prior
        precisions = prior.precisions if prior else np.zeros(problem.size)
        squares = _mean_squares(objective, point, partial(_mixing_variance, shape))
        d, r = factorise(information.plus(precisions)).inverse_root()
        b_r = information.times(r) / problem.scale + squares.times(r) + precisions[:, None] * r
        lower, levels = np.linalg.cholesky(r.T @ b_r), np.flatnonzero(d)
        q, f = d[levels, None] * (b_r[levels] @ np.linalg.inv(lower).T), r @ lower
        f[levels] += q
        d_b_d = d**2 * (information.diagonal / problem.scale + squares.diagonal + precisions)
        cov = np.pad(f @ f.T, (0, len(point) - problem.size))  # the Poisson's shape has no variance
        cov[np.ix_(levels, levels)] += np.diag(d_b_d[levels]) - q @ q.T
        return public_covariance(self._poisson, objective, cov)


def _with_means_as_exposure(fit: Estimate, design: Design) -> Design:
    """Return an intercept-only design, without the rows whose mean is 0."""
    mean, blocks = means(fit, design), (Block(INTERCEPT, (INTERCEPT,)),)
    return replace(design, blocks=blocks, exposure=mean, offset=None).take(np.flatnonzero(mean))


def _with_joint_covariance(
    fit: Estimate, of_means: Floats | InverseRoot, of_shape: Floats
) -> Estimate:
    """Return the estimate with both covariances as one. `of_shape` starts with an intercept's."""
    of_shape, size = of_shape[1:, 1:], len(fit.names)
    is_unknown = np.isnan(of_shape.diagonal())
    values, axes = np.linalg.eigh(np.nan_to_num(of_shape))
    root = np.vstack([np.zeros((size, len(axes))), axes * np.sqrt(np.maximum(values, 0))])
    if fit.inflation:  # the intercept, which comes first, is the Poisson's - log(1 - inflation)
        root[0] = root[size + fit.shape_names.index("inflation")] / (1 - fit.inflation)
    root[size:][is_unknown] = np.nan
    if isinstance(of_means, InverseRoot):
        diagonal, own = of_means
        joint = np.pad(own, (0, len(axes)))
        joint[:, own.shape[1] :] = root
        return replace(fit, cov_root=InverseRoot(np.pad(diagonal, (0, len(axes))), joint))
    return replace(fit, cov=np.pad(of_means, (0, len(axes))) + root @ root.T)
