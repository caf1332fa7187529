"""The covariance of an estimate: the inverse of the information, and the middle of a sandwich.

With the information [[A, B], [B', C]], the coefficients first, the inverse is

    [[A^-1, 0], [0, 0]] + R (C - B' A^-1 B)^-1 R',        R = [[-A^-1 B], [I]].

A part of the distribution that is fixed, or lies on a bound, counts as known. With penalties the
information includes theirs, which gives the Bayesian covariance of Wood, "Generalized Additive
Models". It is taken at `likely_variances`, which allow for the error in those that REML found.

A sandwich covariance is the inverse information, times the sum of g g', times the inverse
information again. Here g is the score of an independent group of rows (White, "Maximum likelihood
estimation of misspecified models").
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import InputError
from .._base.validate import Floats, Integers
from .estimates import Estimate, bounded_exp
from .linalg import PANEL, Cholesky, InverseRoot, factorise
from .model_matrix import Layout, PackedRows
from .newton import NewtonResult
from .objective import Derivatives, Objective, count_policies
from .parameters import DISPERSION, LAW_PARTS, MEAN_SCORE, SHARE, DispersionModel, RowLaw

MOST_SAVED = 2_500  # coefficients of a penalised tariff; their covariance then takes 33 MB as text
_SINGULAR = 1e-15  # an eigenvalue this far below the largest is rounding error
_NEAR = 1e-4  # the information this near to the maximum is as good as its own
_FAR_BASE = 1e100  # a derivative this large comes of a base far from all rows, such as the year 0
_CANCELLED = 1e-12  # a derivative this far below the sizes of its terms is 0


class ScoreSquares(NamedTuple):
    """The sum of g g' over some groups. It is not written out, as a large factor makes it huge."""

    times: Callable[[Floats], Floats]  # multiplies a few columns by the sum
    groups: int  # the number of policies or clusters; 0 if the groups are rows


def with_covariance(fit: Estimate, objective: Objective, maximum: NewtonResult) -> Estimate:
    """Return the estimate with the inverse of the observed information, as `cov` or `cov_root`."""
    derivatives, problem = maximum.derivatives, objective.problem
    if problem.prior:
        derivatives = for_intervals(fit, objective).at(objective.cached_near(maximum.point, _NEAR))
    if problem.diagonal_levels <= MOST_SAVED:  # unless a random effect has very many levels
        cov = inverse_information(objective, derivatives, fit.inner_parts)
        return replace(fit, cov=public_covariance(fit, objective, cov))
    inverse = inverse_root(objective, derivatives, fit.inner_parts)
    return replace(fit, cov_root=public_root(fit, objective, inverse))


def public_root(fit: Estimate, objective: Objective, inverse: InverseRoot) -> InverseRoot:
    """Return `public_covariance` of a covariance that is kept as a root, which is overwritten."""
    problem = objective.problem
    working = np.einsum("ij,ij->i", inverse.root, inverse.root)
    root = problem.layout.public(inverse.root)  # which leaves a random effect's rows alone
    lost = _out_of_range(problem.layout, working, np.einsum("ij,ij->i", root, root))
    places, blanks = _places(fit, objective, lost)
    shape = _shape_jacobian(fit, objective) @ root[objective.slices.law]
    diagonal = np.append(inverse.diagonal_part[places], np.zeros(len(shape)))
    rows = np.append(places, len(places) + np.arange(len(shape)))
    is_in_order = np.array_equal(rows, np.arange(len(root))[: len(rows)])  # then none is copied
    root = root[: len(rows)] if is_in_order else root[rows.clip(max=len(root) - 1)]
    root[len(places) :] = shape
    for blank, blanked in blanks:
        diagonal[blanked], root[blanked] = blank, blank
    return InverseRoot(diagonal, root)


def for_intervals(fit: Estimate, objective: Objective) -> Objective:
    """Return the objective whose information gives the covariance: that at the likely variances.

    It has no active set, as a monotone spline's increment is still uncertain where it is held at 0.
    """
    if (prior := objective.problem.prior) is None:
        return objective
    variances = np.concatenate([*fit.shrinkage.likely_variances.values()])
    return objective.with_prior(replace(prior, variances=variances, active_set=None))


def inverse_information(objective: Objective, derivatives: Derivatives, parts: list[int]) -> Floats:
    """Return the covariance in working coordinates. Of the shape, only `parts` are uncertain."""
    factor, sensitivity, shape_cov = _eliminated(objective, derivatives, parts)
    inverse = sensitivity @ shape_cov @ sensitivity.T
    factor.add_inverse_to(inverse[objective.slices.mean, objective.slices.mean])
    return inverse


def inverse_root(objective: Objective, derivatives: Derivatives, parts: list[int]) -> InverseRoot:
    """Return the matrix of `inverse_information` as a diagonal and a root, which take less room."""
    factor, sensitivity, shape_cov = _eliminated(objective, derivatives, parts)
    variances, axes = np.linalg.eigh(shape_cov)
    dense, mean = len(derivatives.information.dense_block), objective.slices.mean
    diagonal_part, root = (
        np.zeros(len(sensitivity)),
        np.zeros((len(sensitivity), dense + len(axes))),
    )
    diagonal_part[mean] = factor.inverse_root(out=root[mean, :dense]).diagonal_part
    root[:, dense:] = sensitivity @ (axes * np.sqrt(np.maximum(variances, 0)))
    return InverseRoot(diagonal_part, root)


def _eliminated(
    objective: Objective, derivatives: Derivatives, parts: list[int]
) -> tuple[Cholesky, Floats, Floats]:
    """Return the Cholesky factor of A, then R and (C - B' A^-1 B)^-1 of this module's header."""
    parts = parts + objective.parametrisation.log_k_parts
    factor, border = factorise(derivatives.information), derivatives.border[:, parts]
    identity = np.eye(derivatives.border.shape[1])[:, parts]
    sensitivity = np.vstack([-factor.solve(border[objective.slices.mean]), identity])
    shape_cov = np.linalg.pinv(border.T @ sensitivity, _SINGULAR, hermitian=True)
    return factor, sensitivity, np.asarray(shape_cov, float)


def public_covariance(fit: Estimate, objective: Objective, cov: Floats) -> Floats:
    """Return a covariance of working coordinates as one of public parameters, by the delta method.

    A parameter that is dropped, at a limit or out of range gets NaN, and a fixed one 0. `cov` is
    overwritten.
    """
    layout, law = objective.problem.layout, objective.slices.law
    working = cov.diagonal().copy()
    with np.errstate(over="ignore", invalid="ignore"):
        layout.public(layout.public(cov).T)
    places, blanks = _places(fit, objective, _out_of_range(layout, working, cov.diagonal()))
    jacobian, size = _shape_jacobian(fit, objective), len(places)
    result = np.empty((size + len(jacobian),) * 2)
    for first in range(0, size, PANEL):  # a few rows at a time, as the whole may take 800 MB
        rows = slice(first, min(first + PANEL, size))
        result[rows, :size] = cov[places[rows]].take(places, axis=1)
    result[size:, :size] = jacobian @ cov[law, places]
    result[:size, size:] = result[size:, :size].T
    result[size:, size:] = jacobian @ cov[law, law] @ jacobian.T
    for blank, blanked in blanks:
        result[blanked], result[:, blanked] = blank, blank
    if fit.shrinkage.variances and size <= MOST_SAVED:  # its file keeps one triangle
        result = (result + result.T) / 2
    return result


def _out_of_range(layout: Layout, working: Floats, public: Floats) -> list[str]:
    """Return the slopes whose variance overflows, or underflows, in their column's own unit."""
    variances = public[layout.scaled]
    is_kept = (variances >= np.finfo(float).tiny) & (variances < np.inf)
    return [layout.names[i] for i in layout.scaled[(working[layout.scaled] > 0) & ~is_kept]]


def _places(
    fit: Estimate, objective: Objective, lost: list[str]
) -> tuple[Integers, list[tuple[float, Integers]]]:
    """Return each coefficient's place in the layout, or -1; and the blanks for those with none.

    A blank is a variance, 0 if fixed and else NaN, with the coefficients that get it.
    """
    known = {name: place for place, name in enumerate(objective.problem.layout.names)}
    for name in (*lost, *fit.limits):
        known.pop(name, None)
    places = np.array([known.get(name, -1) for name in fit.names], int)
    is_fixed = np.array([name in fit.constraints.fixed for name in fit.names], bool)
    fixed, undefined = np.flatnonzero(is_fixed), np.flatnonzero((places < 0) & ~is_fixed)
    return places, [(0.0, fixed), (np.nan, undefined)]


def _shape_jacobian(fit: Estimate, objective: Objective) -> Floats:
    """Return the derivatives of `shape_names` and `log_k_names` (rows) in the law's coordinates.

    Those of a parameter at a limit are NaN, and those of a fixed one are 0.
    """
    parametrisation, base = objective.parametrisation, fit.base_law
    of_parts, log_k = parametrisation.jacobian(fit.law)[:LAW_PARTS], parametrisation.log_k_parts
    of_log_k = parametrisation.log_k_jacobian(fit.law)
    if fit.overdispersion:  # the dispersion of the base is k / share
        of_parts[DISPERSION] = base.dispersion * (of_log_k[0] - of_parts[SHARE] / fit.share)
    by_part = np.array([*base.param_slopes.values()], float).reshape(-1, LAW_PARTS)
    by_part[np.abs(by_part) > _FAR_BASE] = np.nan
    jacobian, sizes = by_part @ of_parts, np.abs(by_part) @ np.abs(of_parts)
    at_limit = np.zeros(len(by_part), bool)
    if terms := fit.overdispersion:
        if len(of_log_k) < len(fit.log_k_names):  # the dispersion is fixed at 0
            of_log_k = np.full((len(fit.log_k_names), LAW_PARTS), np.nan)
        jacobian, sizes = np.vstack([jacobian, of_log_k]), np.vstack([sizes, np.abs(of_log_k)])
        follows_intercept = (by_part[:, DISPERSION] != 0) & (INTERCEPT in terms.limits)
        is_undefined = np.isin(fit.log_k_names, terms.limits + terms.dropped)
        at_limit = np.append(follows_intercept, is_undefined)
    moves = np.abs(jacobian) > _CANCELLED * sizes
    is_fixed = ~moves[:, fit.free_parts + log_k].any(axis=1) & np.isfinite(jacobian).all(axis=1)
    jacobian[~moves[:, fit.inner_parts + log_k].any(axis=1)] = np.nan
    jacobian[is_fixed] = 0.0
    jacobian[at_limit] = np.nan
    return jacobian


def unit_score_squares(objective: Objective, point: Floats) -> ScoreSquares:
    """Return the sum of g g' over the units of observation."""
    mean, law = objective.slices.mean, objective.slices.law
    sums = objective.evaluate_likelihood(point, squares=True)

    def times(columns: Floats) -> Floats:
        top = sums.information.times(columns[mean]) + sums.border[mean] @ columns[law]
        return np.vstack([top, sums.border.T @ columns])

    return ScoreSquares(times, sum(objective.problem.packed.gather(count_policies)))


def cluster_score_squares(objective: Objective, point: Floats, codes: int) -> ScoreSquares:
    """Return the sum of g g' over the clusters, whose codes are below `codes`."""
    from scipy import sparse

    layout, law = objective.problem.layout, objective.law(point)
    effects = layout.effects(point[objective.slices.mean])
    model = objective.parametrisation.dispersion_model
    slopes = model.slopes(point[objective.slices.dispersion_model])
    task = partial(_cluster_scores, layout, effects, law, model, slopes, codes)
    # A cluster may lie in several shards, so its scores are added up before they are squared.
    shards = objective.problem.packed.gather(task)
    by_coefficient, by_part, rows = (reduce(iadd, sums) for sums in zip(*shards, strict=True))
    by_coordinate = sparse.csr_array(by_part @ objective.parametrisation.jacobian(law))
    scores = sparse.hstack([by_coefficient, by_coordinate], format="csr")
    squares = scores.T @ scores / objective.problem.scale**2

    def times(columns: Floats) -> Floats:
        return layout.to_penalty_basis(squares @ layout.from_penalty_basis(columns.copy()))

    return ScoreSquares(times, rows.count_nonzero())


def _cluster_scores(
    layout: Layout,
    effects: Floats,
    law: RowLaw,
    model: DispersionModel,
    slopes: Floats,
    codes: int,
    shard: PackedRows,
) -> tuple[Any, Any, Any]:
    """Return three sparse arrays by cluster: the scores of coefficients and of parts, and the rows.

    A policy's score is shared among its rows; fused_pass.f90 has the formulas.
    """
    from scipy.sparse import csr_array

    assert shard.cluster is not None
    size, mean, has_policies = len(shard.claims), shard.means(effects), len(shard.ends) > 0
    claims, expected = shard.by_unit(shard.claims), shard.by_unit(mean)
    unit = np.repeat(np.arange(len(claims)), np.diff(shard.ends, prepend=0) if has_policies else 1)
    if (np.diff(shard.cluster) != 0)[np.diff(unit) == 0].any():
        raise InputError("a policy's rows lie in several clusters; they must be in only one")
    z = shard.log_k_columns[:, : len(slopes)] - model.centre
    factor = bounded_exp(z @ slopes)
    dispersion = law.dispersion * (factor[shard.ends - 1] if has_policies else factor)
    scores = law._replace(dispersion=dispersion).scores(claims, expected)[:, unit]
    of_mean, of_parts = scores[MEAN_SCORE], scores[-LAW_PARTS:]
    of_parts[DISPERSION] *= factor
    of_log_k = law.dispersion * of_parts[DISPERSION] * z.T[: len(model.names)]
    fraction = mean / expected[unit]
    residual = shard.claims + (of_mean - claims[unit]) * fraction if has_policies else of_mean
    copies = shard.weights if len(shard.weights) else np.ones(size)
    members = csr_array((copies, (shard.cluster, np.arange(size))), (codes, size))
    by_effect = members.multiply(residual).tocsr() @ shard.matrix(len(effects))
    by_part = members @ csr_array(np.vstack([of_parts, of_log_k]).T * fraction[:, None])
    return (
        layout.by_coefficient(by_effect),
        by_part,
        csr_array((copies, (shard.cluster, 0 * unit)), (codes, 1)),
    )
