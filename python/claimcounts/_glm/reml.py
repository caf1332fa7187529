"""Penalised fits: REML chooses the smoothing parameters and the variances of random effects.

A penalised spline and a random effect are both a normal prior on some coefficients (`Prior`). Its
parameters are variances, and a smoothing parameter is 1 over a variance. `fit_penalised` repeats:

1. One pass over the rows gives a quadratic model of the log-likelihood (`posterior_at`).
2. The variances move towards their REML estimates under that model (`update_variances`).
3. The coefficients and the shape take one Newton step on the penalised log-likelihood. For the
   shape, log|C| / 2 is added to it (`_cox_reid`), or thin levels would take up the overdispersion.

This is the penalised quasi-likelihood iteration of Breslow and Clayton, "Approximate inference in
generalized linear mixed models", and of Wood, Goude and Shaw, "Generalized additive models for
large data sets". The added term is that of Cox and Reid, "Parameter orthogonality and approximate
conditional inference".

In step 2, let H be the information and g the gradient at the coefficients w, and let V have the
prior variances down its diagonal. The posterior is then normal, with

    covariance  C = (H + V^-1)^-1,        mean  u = C (g + H w),

and the Laplace approximation to the log marginal likelihood is, but for a constant,

    L = (g + H w)' u / 2 + log|C| / 2 - log|V| / 2.

With a = V^-1 u and P = V^-1 C H, the derivative of L in one coefficient's variance is
(a[i]**2 - P[i, i]) / 2. These are the equations of restricted maximum likelihood (Harville,
"Maximum likelihood approaches to variance component estimation and to related problems"). They are
solved in the variances themselves, and not in their logarithms, so that 0 is an ordinary answer.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.threads import progress_bar
from .._base.validate import Flags, Floats, Integers
from .estimates import Shrinkage
from .linalg import Cholesky, Information, factorise
from .newton import EXACT, NewtonResult, Tolerance, maximise
from .objective import ActiveSet, Objective, Prior
from .parameters import DIFFERENCE, DISPERSION, INFLATION, SHARE, RowLaw, ShapeAdjustment

_logger = logging.getLogger(__name__)

# Each round's step is some fifty times shorter than the last, so this leaves an error near 1e-6.
REML_TOLERANCE = EXACT._replace(step=5e-5)
# Most fits converge in under 10 rounds. Steps 2 and 3 can also undo each other, so the variances'
# steps are then damped more and more, and at last the variances stay where they are.
_UNDAMPED_ROUNDS = 20
_DAMPING = 0.9  # multiplies their steps in each later round
_UPDATING_ROUNDS = 100
_MAX_ROUNDS = 300
_EDF_DIGITS = 10  # a term with no variance then has exactly 0 degrees of freedom
_SAME_ADJUSTMENT = 1e-3  # after a shorter move, the Cox-Reid term is not worth another pass
_LEAST_STEP = 1e-12  # in the quantities of a `ShapeAdjustment`; a shorter one is mostly rounding
# The parameters that AIC counts for each variance of a spline. With 1, it prefers a two-way smooth
# of noise in a quarter of the samples; with this, about as often as a slope of noise.
_SPLINE_VARIANCE_COST = 1.5
_TIE_BREAK = 1e-8  # parameters, so that AIC prefers no term to one with a variance of 0
_KNOWN = 1e20  # a prior precision that holds a coefficient where it is
# A variance's posterior is summed over this range about its estimate, in standard errors.
_VARIANCE_RANGE, _VARIANCE_POINTS = np.array([-10, 30]), 50

_MAX_STEPS = 3  # in the variances, on one quadratic model, which is soon replaced by a better one
_NEWTON_GAIN = 0.5  # Newton's method takes over from Fisher scoring below this gain in L
_CONVERGED_GAIN = 0.05  # after a Newton step that gains this little, the next would gain nothing
_UNCHECKED_GAIN = 1e-3  # a step that gains less is 1/20 of a standard error, and cannot overshoot
_MAX_VARIANCE = 100.0  # of a log relativity; only levels at a rate of 0 could ask for more
_CONFOUNDED = 1e-11  # of a component's information: with less left over, other terms take it all
_RIDGE = 1e-9  # at a unit diagonal; it decides how equal components share a variance

# Each increment of a monotone spline is at least this many of its standard errors. No table shows
# that, and yet rounding error cannot change the increment's sign.
_MIN_INCREMENT = 1e-8
_SLACK = 1e-6  # regularises linearly dependent constraints, which yield by about its square
_STIFFNESS = 100  # an active constraint yields this many times less than its standard error


def fit_penalised(
    objective: Objective, point: Floats, tolerance: Tolerance = REML_TOLERANCE
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Return the objective at the REML variances, its maximum, and a summary of the penalties."""
    prior, adjusted_at = objective.problem.prior, np.inf + point
    assert prior
    is_monotone, adjustment = prior.is_monotone, prior.adjustment
    adjusts = bool(objective.free) and not prior.is_fixed.all()
    with progress_bar("estimating variances", _UNDAMPED_ROUNDS) as show:
        for rounds_done in range(_MAX_ROUNDS):
            show(min(rounds_done, _UNDAMPED_ROUNDS - 1))
            posterior = posterior_at(objective, point)
            if rounds_done < _UPDATING_ROUNDS:
                damping = _DAMPING ** max(0, rounds_done - _UNDAMPED_ROUNDS)
                posterior = update_variances(posterior, damping)
                if adjusts and np.abs(point - adjusted_at).max() > _SAME_ADJUSTMENT:
                    adjustment = _cox_reid(objective, point, posterior, damping)
                    adjusted_at = point
            if _logger.isEnabledFor(logging.DEBUG):
                variances = {term: v.tolist() for term, v in posterior.prior.by_term().items()}
                _logger.debug("REML round %d: variances %s", rounds_done + 1, variances)
            prior = posterior.constrained_mode.prior if is_monotone else posterior.prior
            objective = objective.with_prior(replace(prior, adjustment=adjustment))
            result = maximise(objective, point, tolerance._replace(iterations=1))
            if result.converged or np.array_equal(result.point, point):
                break
            point = result.point
    if is_monotone:  # the last, tiny step moved the shape too, and so may have broken a constraint
        mode = posterior.constrained_mode.coefficients
        result = result._replace(point=np.append(mode, result.point[objective.slices.law]))
    return objective, result, _shrinkage(objective, posterior, result.point)


def refit_penalised(
    objective: Objective, start: NewtonResult
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Run `fit_penalised` from a maximum at fixed variances. A dispersion at a limit stays so."""
    law, parametrisation = objective.law(start.point), objective.parametrisation
    pinned = [DISPERSION] if law.vanishes else []
    if parametrisation.log_k_parts and not law.dispersion:
        pinned = [SHARE, DISPERSION, *parametrisation.log_k_parts]
    fitted, result, shrinkage = fit_penalised(
        Objective(objective.problem, parametrisation, pinned), start.point
    )
    return Objective(fitted.problem, parametrisation), result, shrinkage


def posterior_at(objective: Objective, point: Floats) -> NormalPosterior:
    """Return the Laplace approximation to the posterior, from the derivatives at a point."""
    prior, mean = objective.problem.prior, objective.slices.mean
    assert prior
    derivatives = objective.likelihood(point)
    return NormalPosterior(prior, derivatives.information, derivatives.gradient[mean], point[mean])


def _cox_reid(
    objective: Objective, point: Floats, posterior: NormalPosterior, damping: float
) -> ShapeAdjustment | None:
    """Return log|C| / 2 as a function of the shape, at fixed means.

    Its derivative is -tr(C dH) / 2, with dH from a forward difference. A Delaporte's information
    can be negative, and C then huge, so the negative binomial with the same q stands in for it.
    """
    problem, law, prior = objective.problem, objective.law(point), posterior.prior
    log_k = point[objective.slices.dispersion_model]
    slopes, mean = np.zeros(2 + len(log_k)), problem.summary.claims / problem.units
    origin = ShapeAdjustment(slopes, slopes, mean).quantities(law, log_k)

    def information_at(at: RowLaw, coordinates: Floats = log_k) -> Information:
        coefficients, intercept = point[objective.slices.mean].copy(), problem.layout.intercept
        if intercept is not None:  # keep the expected claims
            coefficients[intercept] += np.log((1 - law.inflation) / (1 - at.inflation))
        model = objective.parametrisation.dispersion_model
        return problem.derivatives(coefficients, at, False, model, coordinates).information

    if SHARE in law.parts:
        k = origin[0] / max(1 - origin[0], _LEAST_STEP) / mean
        law = law._replace(model="negbin", share=1.0, dispersion=k)
        posterior = NormalPosterior(prior, information_at(law), slopes, slopes)
    moves = {2 + i: (law, log_k + DIFFERENCE * step) for i, step in enumerate(np.eye(len(log_k)))}
    if {SHARE, DISPERSION} & {*objective.free}:
        dispersion = law.dispersion + DIFFERENCE * (law.dispersion + 1 / mean)
        moves[0] = law._replace(dispersion=dispersion), log_k
    if INFLATION in objective.free:
        moves[1] = law._replace(inflation=law.inflation + DIFFERENCE * (1 - law.inflation)), log_k
    found, last = ShapeAdjustment(slopes, origin, mean), prior.adjustment
    with np.errstate(all="ignore"):
        here = posterior.trace_with(posterior.information)
        for place, moved in moves.items():
            if (step := (found.quantities(*moved) - origin)[place]) > _LEAST_STEP:
                slopes[place] = (here - posterior.trace_with(information_at(*moved))) / 2 / step
    if not (np.isfinite(slopes).all() and posterior.is_concave):
        return last
    if last and len(last.slopes) == len(slopes):
        slopes += (1 - damping) * (last.slopes - slopes)
    return found


def _shrinkage(objective: Objective, posterior: NormalPosterior, point: Floats) -> Shrinkage:
    """Return each penalised term's variances and effective degrees of freedom."""
    problem, prior, edf = objective.problem, posterior.prior, posterior.constrained_edf()
    variances, is_confounded = prior.by_term(), posterior.is_confounded()
    information = dict(zip(problem.layout.names, posterior.information.diagonal, strict=True))
    term_edf = {
        term: max(0.0, round(float(edf[prior.columns_of(term)].sum()), _EDF_DIGITS))
        for term in variances
    }
    levels = {  # of each random effect
        penalty.term: penalty.names
        for penalty in problem.constraints.penalties
        if penalty.penalty_basis is None and penalty.term in variances
    }
    places = np.concatenate([np.zeros(0, int), *map(prior.columns_of, levels)])
    # A spline's intervals are too narrow only if it is nearly flat (Marra and Wood, "Coverage
    # properties of confidence intervals for generalized additive model components"), and its
    # components stand in for each other. So each takes only a share of its rise.
    divisors = [1 if t in levels else len(variances[t]) * (1 + term_edf[t]) for t in prior.terms]
    likely = prior.variances + posterior.variance_rises() / divisors
    costs = np.where([term in levels for term in prior.terms], 1, _SPLINE_VARIANCE_COST)
    n_variances = costs[prior.variances > prior.min_variances].sum() + _TIE_BREAK
    assert problem.prior
    return Shrinkage(
        variances=variances,
        edf=term_edf,
        edf_reduction=float(len(edf) - edf.sum()),
        penalty=objective.with_prior(replace(problem.prior, active_set=None)).penalty(point),
        information={
            term: np.array([information.get(name, np.nan) for name in names])
            for term, names in levels.items()
        },
        redundant=tuple(term for term in variances if is_confounded[prior.terms == term].all()),
        marginal_loss=posterior.marginal_loss(places, point[places]) if levels else 0.0,
        extra_params=float(n_variances - edf[places].sum()),
        likely_variances=prior.with_variances(likely).by_term(),
        adjustment=problem.prior.adjustment,
    )


class _ConstrainedMode(NamedTuple):
    """The posterior's mode under monotone constraints."""

    coefficients: Floats
    prior: Prior  # with the active set that makes these coefficients the maximum
    removed: Floats  # the active constraints take removed @ removed' from the covariance


class NormalPosterior:
    """The Laplace approximation to the posterior of the coefficients. It never reads the rows."""

    def __init__(
        self, prior: Prior, information: Information, gradient: Floats, working: Floats
    ) -> None:
        self.prior, self.information = replace(prior, active_set=None), information
        self._gradient, self._working = gradient, working

    def with_variances(self, variances: Floats) -> NormalPosterior:
        """Return the posterior at other variances of the prior."""
        prior = self.prior.with_variances(variances)
        return NormalPosterior(prior, self.information, self._gradient, self._working)

    @cached_property
    def _cholesky(self) -> Cholesky:
        return factorise(self.information.plus(self.prior.precisions))

    @cached_property
    def _solution(self) -> tuple[Floats, float]:
        """Both u and (g + H w)' u, the latter less a large term that is free of the variances."""
        penalised = np.where(self.prior.precisions > 0, self._working, 0)
        target = self._gradient + self.information.times(penalised[:, None])[:, 0]
        solved = self._cholesky.solve(target[:, None])[:, 0]
        return self._working - penalised + solved, float(target @ solved)

    @property
    def mean(self) -> Floats:
        """The posterior mean, u."""
        mean, _ = self._solution
        return mean

    @property
    def log_marginal(self) -> float:
        """The REML criterion L; or -inf where the penalised likelihood is not concave."""
        if self._cholesky.ridge:
            return -np.inf
        _, quadratic = self._solution
        logs = self._cholesky.log_determinant + np.log(self.prior.coefficient_variances).sum()
        return float(quadratic - logs) / 2

    @cached_property
    def edf(self) -> Floats:
        """The diagonal of C H: each coefficient's effective degrees of freedom."""
        return self._cholesky.diagonal_of_product(self.information)

    def trace_with(self, information: Information) -> float:
        """Return the trace of C times another information of the same rows."""
        return self._cholesky.trace_with(information)

    @property
    def is_concave(self) -> bool:
        """Whether the penalised likelihood is concave here, so that the approximation exists."""
        return not self._cholesky.ridge

    def marginal_loss(self, places: Integers, values: Floats) -> float:
        """Return the fall in the log-likelihood, if some coefficients are integrated out.

        By Laplace's approximation about their `values` w, it is (w' V^-1 w + log|I + V H|) / 2.
        """
        precisions = np.full(len(self._working), _KNOWN)
        precisions[places] = self.prior.precisions[places]
        logs = (
            factorise(self.information.plus(precisions)).log_determinant - np.log(precisions).sum()
        )
        return float(precisions[places] @ values**2 + logs) / 2

    def variance_rises(self) -> Floats:
        """Return how far each variance's posterior mean lies above its estimate, if it does.

        The prior is flat in its root (Gelman, "Prior distributions for variance parameters in
        hierarchical models"). With only the diagonal of P, adding d to the prior variances changes
        L by the sum of (d a**2 / (1 + d P) - log(1 + d P)) / 2.
        """
        prior, rises = self.prior, np.zeros(len(self.prior.variances))
        a, p = ((each * prior.precisions)[prior.places] for each in (self.mean, self.edf))
        for j in np.flatnonzero(~self.is_confounded() & ~prior.is_fixed):
            variance, component = prior.variances[j], prior.variance_components[j] * (p > 0)
            scores, information = component * a**2, component * p
            if not information.any():
                continue
            ends = variance + _VARIANCE_RANGE * np.sqrt(2 / (information @ information))
            low, high = np.sqrt(ends.clip(0, _MAX_VARIANCE))
            roots = np.linspace(low, high, _VARIANCE_POINTS)
            changes, logs = roots**2 - variance, np.zeros(len(roots))
            for i, d in enumerate(changes):
                ratios = np.maximum(1 + d * information, np.finfo(float).eps)
                logs[i] = (d * scores / ratios - np.log(ratios)).sum() / 2
            rises[j] = max(0.0, np.average(changes, weights=np.exp(logs - logs.max())))
        return rises

    def is_confounded(self) -> Flags:
        """Mark the variance components that only repeat what unpenalised terms can fit."""
        prior, components = self.prior, self.prior.variance_components
        left = components @ (self.edf * prior.precisions)[prior.places]
        return np.abs(left) <= _CONFOUNDED * components @ self.information.diagonal[prior.places]

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Return the gradient of L in the variances, and its expected and observed information.

        The expected one is the sum of P**2 / 2 over two variance components. Within a large
        factor's diagonal block only P's diagonal is counted, which can only slow the last steps.
        """
        information, factor, precisions = self.information, self._cholesky, self.prior.precisions
        levels, dense = information.diagonal_block, information.dense_block
        components = np.zeros((len(self.prior.variances), len(precisions)))
        components[:, self.prior.places] = self.prior.variance_components
        # The diagonal block is one random effect, whose levels are alike in each component.
        of_dense, of_levels = components[:, dense], components[:, levels[:1]].sum(axis=1)

        def joined(among_dense: Floats, crossed: Floats, among_levels: float) -> Floats:
            """Return a matrix over the components, from its sums over the blocks of P."""
            half = among_dense / 2 + np.outer(of_levels, crossed + among_levels * of_levels / 2)
            return half + half.T

        a, p_diagonal = self.mean * precisions, self.edf * precisions
        squares = np.square(factor.dense_inverse)  # off its diagonal, P is -V^-1 C V^-1
        np.fill_diagonal(squares, 0)
        weights, p_squared = of_dense * precisions[dense] ** 2, p_diagonal**2
        among_dense = weights @ squares @ weights.T + of_dense * p_squared[dense] @ of_dense.T
        crossed = weights @ factor.cross_squares(precisions[levels])
        expected = joined(among_dense, crossed, p_squared[levels].sum())

        a_dense, a_levels = of_dense * a[dense], np.zeros((len(a), 1))
        a_levels[levels, 0] = a[levels]
        p_a_dense = precisions[dense, None] * factor.dense_product(information, a_dense.T)
        p_a = precisions * factor.solve(information.times(a_levels))[:, 0]
        a_p_a = joined(a_dense @ p_a_dense, a_dense @ p_a[dense], np.sum((a * p_a)[levels]))
        return components @ (a**2 - p_diagonal) / 2, expected / 2, a_p_a - expected / 2

    @cached_property
    def constrained_mode(self) -> _ConstrainedMode:
        """The mode among the coefficients that keep the monotone constraints.

        With C = F F' and w = u + F z, it has the least |z| within some half-spaces. Lawson and
        Hanson, "Solving Least Squares Problems", turn this problem of least distance programming
        into non-negative least squares.
        """
        from scipy.optimize import nnls

        prior, root = self.prior, self._cholesky.inverse_root().root
        normals = prior.increments @ root
        stderr = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
        normals /= stderr[:, None]
        violation = (prior.min_increments - prior.increments @ self.mean) / stderr + _MIN_INCREMENT
        system = np.vstack([normals.T, _SLACK * np.eye(len(violation)), violation])
        multipliers, _ = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(violation))
        multipliers /= 1 - violation @ multipliers
        mode, is_active = self.mean + root @ (multipliers @ normals), multipliers > 0
        active_set = ActiveSet(
            mode=mode,
            linear=(multipliers / stderr) @ prior.increments,
            quadratic_root=_STIFFNESS * prior.increments[is_active] / stderr[is_active, None],
        )
        _, singular_values, axes = np.linalg.svd(normals[is_active], full_matrices=False)
        removed = root @ axes[singular_values > _MIN_INCREMENT].T
        return _ConstrainedMode(mode, replace(prior, active_set=active_set), removed)

    def constrained_edf(self) -> Floats:
        """Return `edf`, less the degrees of freedom that active monotone constraints remove."""
        if not self.prior.is_monotone:
            return self.edf
        removed = self.constrained_mode.removed
        return np.asarray(self.edf - (removed * self.information.times(removed)).sum(axis=1))


def update_variances(posterior: NormalPosterior, damping: float = 1.0) -> NormalPosterior:
    """Return the posterior after a few steps of the free variances towards the maximum of L.

    Each step is multiplied by `damping`, and a line search then halves it until L rises.
    """
    for _ in range(_MAX_STEPS):
        if posterior.prior.is_fixed.all() or not np.isfinite(posterior.log_marginal):
            break
        step, gain = _variance_step(posterior)
        prior, fraction = posterior.prior, damping
        while True:
            variances = (prior.variances + fraction * step).clip(prior.min_variances, _MAX_VARIANCE)
            trial = posterior.with_variances(variances)
            if not fraction * gain > _UNCHECKED_GAIN or trial.log_marginal > posterior.log_marginal:
                break
            fraction /= 2
        posterior = trial
        if gain < _CONVERGED_GAIN or damping < 1:
            break
    return posterior


def _variance_step(posterior: NormalPosterior) -> tuple[Floats, float]:
    """Return a step of Fisher scoring, or near the maximum of Newton's method, and its gain."""
    prior, (gradient, expected, observed) = posterior.prior, posterior.derivatives()
    room = prior.variances - prior.min_variances
    is_redundant = posterior.is_confounded() & ~prior.is_fixed
    moves = ~prior.is_fixed & ~is_redundant & ((room > 0) | (gradient > 0))
    step, gain = np.where(is_redundant, -room, 0.0), 0.0
    if moves.any():
        block, gradient, room = np.ix_(moves, moves), gradient[moves], room[moves]
        step[moves], gain = _bounded_step(gradient, _positive_definite(expected[block]), room)
        if gain < _NEWTON_GAIN:
            with suppress(np.linalg.LinAlgError):  # if L is not concave, Fisher's step stands
                step[moves], gain = _bounded_step(gradient, observed[block], room)
    return step, gain


def _positive_definite(information: Floats) -> Floats:
    """Return the matrix with the absolute values of its eigenvalues, taken at a unit diagonal."""
    diagonal = np.abs(information.diagonal())
    scale = np.sqrt(np.outer(diagonal, diagonal))
    eigenvalues, eigenvectors = np.linalg.eigh(information / scale)
    return np.asarray((eigenvectors * np.abs(eigenvalues)) @ eigenvectors.T * scale)


def _bounded_step(gradient: Floats, information: Floats, room: Floats) -> tuple[Floats, float]:
    """Return the step d >= -room that maximises g'd - d' information d / 2, and that maximum."""
    from scipy.optimize import nnls

    scale = np.sqrt(np.abs(information.diagonal()))
    lower = np.linalg.cholesky(information / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)))
    target = lower.T @ (room * scale) + np.linalg.solve(lower, gradient / scale)
    above_bound, _ = nnls(lower.T, target, maxiter=30 * len(scale))
    step = above_bound / scale - room
    return step, float(gradient @ step - step @ information @ step / 2)
