"""The marginal likelihood of the prior's variances, on a quadratic model of the log-likelihood.

Let H be the information and g the gradient at the coefficients w, and let V have the prior
variances down its diagonal. The posterior is then normal, with

    covariance  C = (H + V^-1)^-1,        mean  u = C (g + H w),

and Laplace's approximation to the log marginal likelihood is, but for a constant,

    L = (g + H w)' u / 2 + log|C| / 2 - log|V| / 2.

With a = V^-1 u and P = V^-1 C H, the slope of L in one coefficient's variance is
(a[i]**2 - P[i, i]) / 2. These are the equations of restricted maximum likelihood (Harville,
"Maximum likelihood approaches to variance component estimation and to related problems"). They are
solved in the variances themselves, and not in their logarithms, so that 0 is an ordinary answer.
No step here looks at the rows.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.threads import progress_bar
from .._base.validate import Flags, Floats
from .estimates import Shrinkage
from .linalg import Cholesky, Information, InverseRoot, factorise
from .newton import EXACT, NewtonResult, Tolerance, maximise
from .objective import ActiveSet, Objective, Prior
from .parameters import DISPERSION, SHARE

_MOST_STEPS = 3  # on one quadratic model, which is soon replaced by a better one
_NEAR = 0.5  # a gain in L below which Newton's step is safer than Fisher's scoring is fast
_SETTLED = 0.05  # after a Newton step that gains this little, the next would gain nothing
_UNCHECKED = 1e-3  # a step that gains less is a twentieth of a standard error, and cannot overshoot
_LARGEST = 100.0  # variance of a log relativity; only levels at a rate of 0 could ask for more
_BLIND = 1e-11  # of a pattern's information: with less left over, other terms take all of it
_RIDGE = 1e-9  # at a unit diagonal; it settles how patterns that are alike share a variance
# Each step of an ordered curve is at least this many of its standard errors. No table shows that,
# and yet rounding error cannot turn the step round.
_STRICTLY = 1e-8
_GIVE = 1e-6  # keeps planes that depend on each other apart; they yield by about its square
_STIFFNESS = 100  # a tied step moves by this many times less than its standard error would allow


class OrderedMode(NamedTuple):
    """The posterior's mode, where some steps of ordered curves may be tied at 0."""

    mean: Floats
    prior: Prior  # with the ties that make this its mode
    lost: Floats  # they take lost @ lost' from the covariance


class NormalPosterior:
    """The posterior of the coefficients, from a prior and the derivatives at one point."""

    def __init__(
        self, prior: Prior, information: Information, gradient: Floats, working: Floats
    ) -> None:
        self.prior, self.information = replace(prior, active_set=None), information
        self._gradient, self._working = gradient, working

    @cached_property
    def _factor(self) -> Cholesky:
        return factorise(self.information.plus(self.prior.precisions))

    @cached_property
    def _solution(self) -> tuple[Floats, float]:
        """Give u, and (g + H w)' u. Unpenalised coefficients count from w, which keeps it small."""
        penalised = np.where(self.prior.precisions > 0, self._working, 0)
        target = self._gradient + self.information.times(penalised[:, None])[:, 0]
        solved = self._factor.solve(target[:, None])[:, 0]
        return self._working - penalised + solved, float(target @ solved)

    @property
    def mean(self) -> Floats:
        """The posterior mean, u."""
        return self._solution[0]

    @property
    def log_marginal(self) -> float:
        """L. Far from a peak the likelihood need not be concave, and L is then -inf."""
        logs = self._factor.log_determinant + np.log(self.prior.own_variances).sum()
        return -np.inf if self._factor.ridge else float(self._solution[1] - logs) / 2

    def with_variances(self, variances: Floats) -> NormalPosterior:
        """Give the posterior at other variances of the prior."""
        prior = self.prior.with_variances(variances)
        return NormalPosterior(prior, self.information, self._gradient, self._working)

    @cached_property
    def _root(self) -> InverseRoot:
        return self._factor.inverse_root()

    @cached_property
    def _columns(self) -> Floats:
        """The columns of C that the information has too."""
        return self._factor.inverse_columns(self._root)

    @cached_property
    def edf(self) -> Floats:
        """The diagonal of C H: each coefficient's effective degrees of freedom."""
        lone, rest, diagonal, columns = self.information
        edf = self._root.diagonal() * diagonal
        edf[lone] += np.einsum("ij,ij->i", self._columns[lone], columns[lone])
        edf[rest] = np.einsum("ij,ij->j", self._columns, columns)
        return edf

    def is_blind(self) -> Flags:
        """Mark the variances whose patterns only repeat what unpenalised terms can do."""
        prior = self.prior
        left = prior.variance_components @ (self.edf * prior.precisions)[prior.places]
        return (
            np.abs(left)
            <= _BLIND * prior.variance_components @ self.information.diagonal[prior.places]
        )

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Give L's gradient in the variances, its expected information, and its observed one.

        The expected one is the sum of P**2 / 2 over two patterns. Within a large factor's diagonal
        block only the diagonal of P is counted, which can only slow the last steps a little.
        """
        prior, rest = self.prior, self.information.rest
        precisions = prior.precisions
        variance_components = np.zeros((len(prior.variance_components), len(precisions)))
        variance_components[:, prior.places] = prior.variance_components
        scores, own = self.mean * precisions, self.edf * precisions  # a, and P's diagonal
        squares = np.square(self._columns)  # off its diagonal, P is -V^-1 C V^-1
        squares[rest, range(len(rest))] = 0
        weights = variance_components * precisions**2
        with_rest = (sums := squares @ weights[:, rest].T).T @ weights.T
        among_rest = weights[:, rest] @ sums[rest]
        expected = (
            (variance_components * own**2) @ variance_components.T
            + with_rest
            + with_rest.T
            - among_rest
        ) / 2
        pulls = (variance_components * scores).T
        observed = (pulls.T * precisions) @ self._factor.solve(self.information.times(pulls))
        return (
            variance_components @ (scores**2 - own) / 2,
            expected,
            (observed + observed.T) / 2 - expected,
        )

    @cached_property
    def ordered(self) -> OrderedMode:
        """The mode among the coefficients that keep the orderings.

        With C = F F' and w = u + F z, it is the least |z| within some planes. Lawson and Hanson,
        "Solving Least Squares Problems", turn that into non-negative least squares.
        """
        prior = self.prior
        from scipy.optimize import nnls

        planes = prior.rises @ self._root.root
        errors = np.maximum(np.linalg.norm(planes, axis=1), np.finfo(float).tiny)
        planes /= errors[:, None]
        short = (prior.floors - prior.rises @ self.mean) / errors + _STRICTLY
        system = np.vstack([planes.T, _GIVE * np.eye(len(short)), short])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(short))[0]
        weights /= 1 - short @ weights
        mean, is_tied = self.mean + self._root.root @ (weights @ planes), weights > 0
        springs = _STIFFNESS * prior.rises[is_tied] / errors[is_tied, None]
        active_set = ActiveSet(mean, (weights / errors) @ prior.rises, springs)
        _, sizes, axes = np.linalg.svd(planes[is_tied], full_matrices=False)
        lost = self._root.root @ axes[sizes > _STRICTLY].T
        return OrderedMode(mean, replace(prior, active_set=active_set), lost)

    def tied_edf(self) -> Floats:
        """Give each coefficient's degrees of freedom, less those that the ties take."""
        if not len(self.prior.rises):
            return self.edf
        lost = self.ordered.lost
        return np.asarray(self.edf - (lost * self.information.times(lost)).sum(axis=1))


def update_variances(posterior: NormalPosterior, caution: float = 1.0) -> NormalPosterior:
    """Move the variances that are not held towards the top of L, by `caution` times each step."""
    for _ in range(_MOST_STEPS):
        if posterior.prior.is_held.all() or not np.isfinite(posterior.log_marginal):
            break
        step, gain = _step(posterior)
        prior, fraction = posterior.prior, caution
        while True:
            trial = posterior.with_variances(
                (prior.variances + fraction * step).clip(prior.least, _LARGEST)
            )
            if not fraction * gain > _UNCHECKED or trial.log_marginal > posterior.log_marginal:
                break
            fraction /= 2
        posterior = trial
        if gain < _SETTLED or caution < 1:
            break
    return posterior


def _step(posterior: NormalPosterior) -> tuple[Floats, float]:
    """Give a step in the variances that keeps their bounds, and the gain that it promises."""
    prior, (gradient, expected, observed) = posterior.prior, posterior.derivatives()
    is_idle, room = posterior.is_blind() & ~prior.is_held, prior.variances - prior.least
    moves = ~prior.is_held & ~is_idle & ((room > 0) | (gradient > 0))
    step, gain = np.where(is_idle, -room, 0.0), 0.0
    if moves.any():
        own = np.ix_(moves, moves)
        step[moves], gain = _bounded(gradient[moves], _positive(expected[own]), room[moves])
        if gain < _NEAR:
            with suppress(np.linalg.LinAlgError):  # if L is not concave, Fisher's step stands
                step[moves], gain = _bounded(gradient[moves], observed[own], room[moves])
    return step, gain


def _positive(curvature: Floats) -> Floats:
    """Replace the eigenvalues by their sizes. Some are negative where L is not concave."""
    scale = np.sqrt(np.outer(*[np.abs(curvature.diagonal())] * 2))
    values, axes = np.linalg.eigh(curvature / scale)
    return np.asarray((axes * np.abs(values)) @ axes.T * scale)


def _bounded(gradient: Floats, curvature: Floats, room: Floats) -> tuple[Floats, float]:
    """Maximise g'd - d' curvature d / 2 over the steps d that fall by no more than `room`."""
    from scipy.optimize import nnls

    scale = np.sqrt(np.abs(curvature.diagonal()))
    lower = np.linalg.cholesky(curvature / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)))
    target = lower.T @ (room * scale) + np.linalg.solve(lower, gradient / scale)
    step = nnls(lower.T, target, maxiter=30 * len(scale))[0] / scale - room
    return step, float(gradient @ step - step @ curvature @ step / 2)


# Climb to a peak while the data choose how strongly each term is penalised.
#
# Each pass over the rows gives a quadratic model of the log-likelihood. The prior's variances are
# fitted to that model, and one Newton step is taken under them. At the end neither moves the other.
# This is the iteration of Breslow and Clayton, "Approximate inference in generalized linear mixed
# models", and of Wood, Goude and Shaw, "Generalized additive models for large data sets".

# A fit mostly settles in under 10 rounds. The two halves of a round can also undo each other, so
# the variances then move by ever less, and at last stay where they are.
_BOLD_ROUNDS = 20
_CAUTION = 0.9  # multiplies their steps in each later round
_MOVING_ROUNDS = 100
_MOST_ROUNDS = 300
_DIGITS = 10  # of degrees of freedom; a term with no variance then has exactly 0
# Each round's step is some fifty times shorter than the last, so this leaves an error near 1e-6.
SETTLED = EXACT._replace(step=5e-5)


def posterior_at(objective: Objective, point: Floats) -> NormalPosterior:
    """Give the posterior that the quadratic model at a point implies."""
    assert objective.problem.prior
    mean, here = objective.slices.mean, objective.likelihood(point)
    return NormalPosterior(
        objective.problem.prior, here.information, here.gradient[mean], point[mean]
    )


def fit_penalised(
    objective: Objective, point: Floats, tolerance: Tolerance = SETTLED
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Climb from a point, and give the peak with the objective at the variances that it chose."""
    is_ordered = bool(objective.problem.prior and len(objective.problem.prior.rises))
    with progress_bar("weighing credibility", _BOLD_ROUNDS) as show:
        for count in range(_MOST_ROUNDS):
            show(min(count, _BOLD_ROUNDS - 1))
            posterior = posterior_at(objective, point)
            if count < _MOVING_ROUNDS:
                posterior = update_variances(posterior, _CAUTION ** max(0, count - _BOLD_ROUNDS))
            objective = objective.with_prior(
                posterior.ordered.prior if is_ordered else posterior.prior
            )
            peak = maximise(objective, point, tolerance._replace(iterations=1))
            if peak.converged or np.array_equal(peak.point, point):
                break
            point = peak.point
    if is_ordered:  # the last, tiny step moved the law too, and so may have broken a tie
        point = np.append(posterior.ordered.mean, peak.point[objective.slices.law])
        peak = peak._replace(point=point)
    return objective, peak, _shrinkage(objective, posterior, peak)


def refit_penalised(
    objective: Objective, peak: NewtonResult
) -> tuple[Objective, NewtonResult, Shrinkage]:
    """Do the same from a peak that was found at fixed variances. A spread at a limit stays."""
    law, parametrisation = objective.law(peak.point), objective.parametrisation
    pinned = [DISPERSION] if law.vanishes else []
    if parametrisation.log_k_parts and not law.dispersion:
        pinned = [SHARE, DISPERSION, *parametrisation.log_k_parts]
    weighed, peak, shrinkage = fit_penalised(
        Objective(objective.problem, parametrisation, pinned), peak.point
    )
    return Objective(weighed.problem, parametrisation), peak, shrinkage


def _shrinkage(objective: Objective, posterior: NormalPosterior, peak: NewtonResult) -> Shrinkage:
    prior, edf = posterior.prior, posterior.tied_edf()
    variances, is_blind = prior.by_term(), posterior.is_blind()
    ridges = [
        each for each in objective.problem.constraints.penalties if each.penalty_basis is None
    ]
    information = dict(
        zip(objective.problem.layout.names, posterior.information.diagonal, strict=True)
    )
    return Shrinkage(
        variances=variances,
        edf={
            term: max(0.0, round(float(edf[prior.columns_of(term)].sum()), _DIGITS))
            for term in variances
        },
        edf_reduction=float(len(edf) - edf.sum()),
        penalty=prior.value(peak.point[objective.slices.mean]),
        information={
            each.term: np.array([information.get(name, np.nan) for name in each.names])
            for each in ridges
            if each.term in variances
        },
        redundant=tuple(term for term in variances if is_blind[prior.terms == term].all()),
    )
