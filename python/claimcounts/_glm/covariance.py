"""The covariance of an estimate: the inverse of the information, carried to public parameters.

With the information [[A, B], [B', C]], the coefficients first, the inverse is

    [[A^-1, 0], [0, 0]] + R (C - B' A^-1 B)^-1 R',        R = [[-A^-1 B], [I]].

A part of the law that is held, or lies on a bound, counts as known. With penalties the information
includes theirs, which gives the Bayesian covariance of Wood, "Generalized Additive Models".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import InputError
from .._base.validate import Floats, Integers
from .estimates import Estimate, stretched
from .linalg import PANEL, Cholesky, InverseRoot, factorise
from .model_matrix import Layout, PackedRows
from .newton import NewtonResult
from .objective import Derivatives, Objective
from .parameters import DISPERSION, LAW_PARTS, SHARE, DispersionModel, RowLaw

MOST_SAVED = 2_500  # coefficients of a penalised tariff; their covariance then takes 33 MB as text
_SINGULAR = 1e-15  # an eigenvalue this far below the largest is rounding error
_FAR_BASE = 1e100  # a slope this steep is of a base far from all rows, such as the year 0
_CANCELLED = 1e-12  # a derivative this far below the sizes of its terms is 0


def with_covariance(fit: Estimate, objective: Objective, peak: NewtonResult) -> Estimate:
    """Add the inverse of the observed information, over `names` and `shape_names`."""
    derivatives, prior, layout = peak.derivatives, objective.problem.prior, objective.problem.layout
    if prior and prior.active_set:  # a step of an ordered curve is not known to be 0 for being tied
        derivatives = objective.with_prior(replace(prior, active_set=None)).at(peak.point)
    if objective.problem.diagonal_levels <= MOST_SAVED:
        cov = inverse_information(objective, derivatives, fit.inner_parts)
        return replace(fit, cov=publish(fit, objective, cov))
    own, root = inverse_root(objective, derivatives, fit.inner_parts)
    before = np.einsum("ij,ij->i", root, root)
    root = layout.public(root)  # which leaves a credible factor's rows alone
    lost = _out_of_range(layout, before, np.einsum("ij,ij->i", root, root))
    places, blanks = _places(fit, objective, lost)
    shape = _shape_jacobian(fit, objective) @ root[objective.slices.law]
    own, root = np.append(own[places], np.zeros(len(shape))), np.vstack([root[places], shape])
    for blank, rows in blanks:
        own[rows], root[rows] = blank, blank
    return replace(fit, cov_root=InverseRoot(own, root))


def _out_of_range(layout: Layout, working: Floats, public: Floats) -> list[str]:
    """Name the slopes whose variance overflows, or underflows, in their column's own unit."""
    variances = public[layout.scaled]
    is_kept = (variances >= np.finfo(float).tiny) & (variances < np.inf)
    return [layout.names[i] for i in layout.scaled[(working[layout.scaled] > 0) & ~is_kept]]


def inverse_information(objective: Objective, derivatives: Derivatives, parts: list[int]) -> Floats:
    """Invert the information, with rows and columns of 0 for the law's other parts."""
    factor, response, corner = _eliminated(objective, derivatives, parts)
    inverse = response @ corner @ response.T
    factor.add_inverse_to(inverse[objective.slices.mean, objective.slices.mean])
    return inverse


def inverse_root(objective: Objective, derivatives: Derivatives, parts: list[int]) -> InverseRoot:
    """Give the same matrix without writing it out."""
    factor, response, corner = _eliminated(objective, derivatives, parts)
    (own, root), (variances, axes) = factor.inverse_root(), np.linalg.eigh(corner)
    below = len(response) - len(own)
    of_law = response @ (axes * np.sqrt(np.maximum(variances, 0)))
    return InverseRoot(
        np.pad(own, (0, below)), np.hstack([np.pad(root, ((0, below), (0, 0))), of_law])
    )


def _eliminated(
    objective: Objective, derivatives: Derivatives, parts: list[int]
) -> tuple[Cholesky, Floats, Floats]:
    """Give the factor of A, then R, then (C - B' A^-1 B)^-1."""
    parts = parts + objective.parametrisation.log_k_parts
    factor, border = factorise(derivatives.information), derivatives.border[:, parts]
    own = np.eye(derivatives.border.shape[1])[:, parts]
    response = np.vstack([-factor.solve(border[objective.slices.mean]), own])
    corner = np.linalg.pinv(border.T @ response, _SINGULAR, hermitian=True)
    return factor, response, np.asarray(corner, float)


def publish(fit: Estimate, objective: Objective, cov: Floats) -> Floats:
    """Carry a covariance from working coordinates to the estimate's own, by the delta method.

    A parameter that is dropped, at a limit or out of range gets NaN, and a held one 0. `cov` is
    overwritten.
    """
    layout, law = objective.problem.layout, objective.slices.law
    before = cov.diagonal().copy()
    with np.errstate(over="ignore", invalid="ignore"):
        layout.public(layout.public(cov).T)
    places, blanks = _places(fit, objective, _out_of_range(layout, before, cov.diagonal()))
    jacobian, size = _shape_jacobian(fit, objective), len(places)
    result = np.empty((size + len(jacobian),) * 2)
    for first in range(0, size, PANEL):  # a few rows at a time, as the whole may take 800 MB
        rows = slice(first, min(first + PANEL, size))
        result[rows, :size] = cov[places[rows]].take(places, axis=1)
    result[size:, :size] = jacobian @ cov[law, places]
    result[:size, size:] = result[size:, :size].T
    result[size:, size:] = jacobian @ cov[law, law] @ jacobian.T
    for blank, own in blanks:
        result[own], result[:, own] = blank, blank
    if fit.shrinkage.variances and size <= MOST_SAVED:  # its file keeps one triangle
        result = (result + result.T) / 2
    return result


def _places(
    fit: Estimate, objective: Objective, lost: list[str]
) -> tuple[Integers, list[tuple[float, Integers]]]:
    """Give each name's place in the layout; and the variances of those that have none there."""
    known = {name: place for place, name in enumerate(objective.problem.layout.names)}
    for name in (*lost, *fit.limits, *([INTERCEPT] if fit.vanishes else [])):
        known.pop(name, None)
    places = np.array([known.get(name, -1) for name in fit.names], int)
    is_held = np.array([name in fit.constraints.fixed for name in fit.names], bool)
    return places, [
        (0.0, np.flatnonzero(is_held)),
        (np.nan, np.flatnonzero((places < 0) & ~is_held)),
    ]


def _shape_jacobian(fit: Estimate, objective: Objective) -> Floats:
    """Give the derivatives of `shape_names` and `log_k_names` (rows) in the chart.

    Those of a parameter at a limit are NaN.
    """
    parametrisation, base = objective.parametrisation, fit.base_law
    of_law, widening = parametrisation.jacobian(fit.law)[:LAW_PARTS], parametrisation.log_k_parts
    of_log_k = parametrisation.log_k_jacobian(fit.law)
    if fit.overdispersion:  # the dispersion of the base is k / share
        of_law[DISPERSION] = base.dispersion * (of_log_k[0] - of_law[SHARE] / fit.share)
    own = np.array([*base.param_slopes.values()], float).reshape(-1, LAW_PARTS)
    own[np.abs(own) > _FAR_BASE] = np.nan
    jacobian, sizes = own @ of_law, np.abs(own) @ np.abs(of_law)
    is_open = np.zeros(len(own), bool)
    if terms := fit.overdispersion:
        if len(of_log_k) < len(fit.log_k_names):  # the spread is held at 0
            of_log_k = np.full((len(fit.log_k_names), LAW_PARTS), np.nan)
        jacobian, sizes = np.vstack([jacobian, of_log_k]), np.vstack([sizes, np.abs(of_log_k)])
        follows_intercept = (own[:, DISPERSION] != 0) & (INTERCEPT in terms.limits)
        is_open = np.append(
            follows_intercept, np.isin(fit.log_k_names, terms.limits + terms.dropped)
        )
    moves = np.abs(jacobian) > _CANCELLED * sizes
    is_held = ~moves[:, fit.free_parts + widening].any(axis=1) & np.isfinite(jacobian).all(axis=1)
    jacobian[~moves[:, fit.inner_parts + widening].any(axis=1)] = np.nan
    jacobian[is_held] = 0.0
    jacobian[is_open] = np.nan
    return jacobian


# The middle of a sandwich covariance: the sum, over independent groups of rows, of g g'.
#
# g is a group's gradient of the log-likelihood. The covariance is the inverse information, times
# that sum, times the inverse information again (White, "Maximum likelihood estimation of
# misspecified models"). Both functions return the sum as a function that multiplies a few columns
# by it, as it is mostly zeros when a factor is large.

Product = Callable[[Floats], Floats]


def by_unit(objective: Objective, point: Floats) -> tuple[Product, int]:
    """Sum over the rows, or over the policies if there are any; and count those policies."""
    problem, mean, own = objective.problem, objective.slices.mean, objective.slices.law
    *_, squares, border = objective.evaluate_likelihood(point, squares=True)

    def product(columns: Floats) -> Floats:
        top = squares.times(columns[mean]) + border[mean] @ columns[own]
        return np.vstack([top, border.T @ columns])

    return product, sum(problem.packed.gather(_count_policies))


def _count_policies(part: PackedRows) -> int:
    return len(part.ends)


def by_cluster(objective: Objective, point: Floats, codes: int) -> tuple[Product, int]:
    """Sum over the clusters, which have so many `codes`; and count those that have rows."""
    from scipy import sparse

    problem, law = objective.problem, objective.law(point)
    effects = problem.layout.effects(point[objective.slices.mean])
    widening = objective.parametrisation.dispersion_model
    slopes = widening.slopes(point[objective.slices.dispersion_model])
    task = partial(_cluster_gradients, problem.layout, effects, law, widening, slopes, codes)
    # A cluster may lie in several shards, so its gradients come back unsquared.
    parts = problem.packed.gather(task)
    by_coefficient, by_law, rows = (reduce(iadd, sums) for sums in zip(*parts, strict=True))
    by_coordinate = sparse.csr_array(by_law @ objective.parametrisation.jacobian(law))
    gradients = sparse.hstack([by_coefficient, by_coordinate], format="csr")
    squares = gradients.T @ gradients

    def product(columns: Floats) -> Floats:
        return problem.layout.to_penalty_basis(
            squares @ problem.layout.from_penalty_basis(columns.copy())
        )

    return product, rows.count_nonzero()


def _cluster_gradients(
    layout: Layout,
    effects: Floats,
    law: RowLaw,
    widening: DispersionModel,
    slopes: Floats,
    codes: int,
    part: PackedRows,
) -> tuple[Any, Any, Any]:
    """Give each cluster's gradient in the coefficients and in the law, and its rows, sparsely."""
    from scipy.sparse import csr_array

    assert part.cluster is not None
    size, mean = len(part.claims), part.means(effects)
    claims, expected = part.by_unit(part.claims), part.by_unit(mean)
    unit = np.repeat(np.arange(len(claims)), np.diff(part.ends, prepend=0) if len(part.ends) else 1)
    if (np.diff(part.cluster) != 0)[np.diff(unit) == 0].any():
        raise InputError("a policy's rows lie in several clusters; they must share one")
    # A policy's gradient is shared among its rows; fused_pass.f90 has the formulas.
    z = part.log_k_columns[:, : len(slopes)] - widening.centre
    stretch = stretched(z @ slopes)
    own = law.dispersion * (stretch[part.ends - 1] if len(part.ends) else stretch)
    scores = law._replace(dispersion=own).scores(claims, expected)[1:, unit]
    scores[1 + DISPERSION] *= stretch
    scores = np.vstack(
        [scores, law.dispersion * scores[1 + DISPERSION] * z.T[: len(widening.names)]]
    )
    fraction = mean / expected[unit]
    residual = part.claims + (scores[0] - claims[unit]) * fraction if len(part.ends) else scores[0]
    copies = part.weights if len(part.weights) else np.ones(size)
    members = csr_array((copies, (part.cluster, np.arange(size))), (codes, size))
    by_effect = members.multiply(residual).tocsr() @ part.matrix(len(effects))
    fold = csr_array(
        (
            np.ones(len(layout.entry_coefficients)),
            (layout.entry_effects, layout.entry_coefficients),
        ),
        (len(effects), len(layout.names)),
    )
    by_law = members @ csr_array(scores[1:].T * fraction[:, None])
    return by_effect @ fold, by_law, csr_array((copies, (part.cluster, 0 * unit)), (codes, 1))
