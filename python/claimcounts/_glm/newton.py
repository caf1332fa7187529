"""Newton's method with a line search, on the coefficients and the distribution's shape together.

Write the information as [[A, B], [B', C]] and the gradient as (g, h), the coefficients first. The
step d in the shape solves a small system, whose matrix is the Schur complement of A:

    (C - B' A^-1 B) d = h - B' A^-1 g,        and the coefficients move by A^-1 (g - B d).

The likelihood is not concave, so A gets a ridge if it needs one, and the eigenvalues of the Schur
complement are replaced by their absolute values. The shape has bounds: a coordinate that presses on
its bound is left out of the step. A backtracking line search then shortens the step until the
objective rises. See Nocedal and Wright, "Numerical Optimization", chapters 3 and 16.

Each iteration is logged at the level DEBUG, under the logger "claimcounts".
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._base.validate import Flags, Floats
from .linalg import factorise
from .objective import Derivatives, Objective

_logger = logging.getLogger(__name__)
_ITERATION_LOG = "Newton iteration %d: value %.12g, step %.3g, gain %.3g, trust radius %.3g"

# The length of a step is its largest coordinate. Working columns are at most 1 in size, so that is
# about the largest change in a log mean. Its gain is the rise that the quadratic model predicts.
_MAX_ITERATIONS = 200  # a maximum takes under 20; a ridge towards a limit can take 100
_MIN_TRUST_RADIUS = 2.0  # also the first; it doubles after each step that needs no backtracking
_BACKTRACK = 3  # the line search divides the step by this
_MIN_STEP = 1e-12  # a shorter step is lost in the rounding error of the point
_LONG_STEP = 0.1  # a step this long that gains nothing runs along a ridge, towards a limit
_UNCHECKED_STEP = 1e-3  # a last step is taken without a line search only if it is shorter
_SAME_MAXIMUM = 0.1  # a search that steps this near to a known maximum would end on it
_NEGLIGIBLE_GAIN = 1e-4  # a search that can go no further has converged if it predicts less
_STALLED = 1e-4  # of the rounding error: a long step that rises by less has stalled
_MAX_STALLS = 3  # in a row; after them a ridge counts as flat
_PATIENCE = 8  # iterations, after which a search far below a known maximum is given up
_FAR_BELOW_STEPS = 1e3  # "far below" is by this many times the next step's gain...
_FAR_BELOW_GAP = 1e-3  # ...and by this much more
_MIN_CURVATURE = 1e-3  # over the gradient; it keeps the step finite where the objective is linear
_ABSOLUTE_ERROR = 1e-7  # of the objective, from terms that cancel
_RELATIVE_ERROR = 1e-13  # of the objective: some hundreds of roundings of its sum
# The bonus, in rounding errors, for a share of 1, a dispersion of 0 and an inflation of 0. The
# dispersion counts twice, since at 0 it makes the share irrelevant too.
_BOUNDARY_BONUS = np.array([1, 2, 1])


class Tolerance(NamedTuple):
    """A search ends when a step is shorter than `step`, or gains under `gain` times the value."""

    step: float
    gain: float
    iterations: int = _MAX_ITERATIONS


# The error after a last step is about its square, and so near 1e-12.
EXACT = Tolerance(step=1e-6, gain=1e-15)


class Stop(Enum):
    """The reason why `maximise` stopped. Each value is the member's description."""

    # The search has converged.
    SMALL_STEP = "the Newton step is shorter than the tolerance"
    SMALL_GAIN = "the predicted gain is below the tolerance"
    ROUNDING_LIMIT = "the line search found no higher point, but the predicted gain is negligible"
    FLAT_RIDGE = "several long steps in a row gained nothing: the supremum lies at infinity"
    # The result is a copy of the known one, and has converged if that had.
    KNOWN_MAXIMUM = "the step leads to a maximum that is already known"
    # The search has not converged.
    START_NOT_FINITE = "the objective is not finite at the starting point"
    STEP_NOT_FINITE = "the information is 0 or has overflowed, so there is no Newton step"
    LINE_SEARCH_FAILED = "the line search found no higher point, although a gain is predicted"
    FAR_BELOW_KNOWN = "the search rises too slowly to reach a maximum that is already known"
    ITERATION_LIMIT = "the number of iterations has reached its limit"


_CONVERGED = {Stop.SMALL_STEP, Stop.SMALL_GAIN, Stop.ROUNDING_LIMIT, Stop.FLAT_RIDGE}


class NewtonResult(NamedTuple):
    """The point at which `maximise` stopped, and the reason."""

    point: Floats
    value: float  # of the objective
    merit: float  # the value and a tiny bonus on a boundary, so that the simpler model wins a tie
    step: Floats  # the last Newton step
    derivatives: Derivatives  # at the point, or before a last step too short to need a line search
    converged: bool
    stop: Stop


def rounding_error(value: float) -> float:
    """Return the difference from a value of the objective that rounding alone could cause."""
    return _ABSOLUTE_ERROR + _RELATIVE_ERROR * abs(value)


def maximise(
    objective: Objective,
    point: Floats,
    tolerance: Tolerance = EXACT,
    at_start: Derivatives | None = None,
    known: Sequence[NewtonResult] = (),
) -> NewtonResult:
    """Return the local maximum that Newton's method reaches from a point.

    `at_start` are the derivatives at the point, if the caller has them. The search ends early if it
    heads for one of the `known` maxima, or stays far below one.
    """
    result = _NewtonSolver(objective, point, at_start or objective.at(point)).run(tolerance, known)
    _logger.debug("Newton stopped at %.12g: %s", result.value, result.stop.value)
    return result


class _NewtonSolver:
    """The state of one search: the current point, its derivatives, and the step from it."""

    def __init__(self, objective: Objective, point: Floats, derivatives: Derivatives) -> None:
        self.objective, self.point, self.derivatives = objective, point, derivatives
        self.step, self.length, self.gain = np.zeros(len(point)), 0.0, 0.0
        self.trust_radius = _MIN_TRUST_RADIUS  # the longest step that the line search tries
        self.stalls = 0

    def run(self, tolerance: Tolerance, known: Sequence[NewtonResult]) -> NewtonResult:
        """Repeat the step, the convergence test and the line search, and return the result."""
        if not np.isfinite(self.derivatives.value):
            return self.result(Stop.START_NOT_FINITE, -np.inf)
        for iteration in range(tolerance.iterations):
            self.compute_step()
            state = self.derivatives.value, self.length, self.gain, self.trust_radius
            _logger.debug(_ITERATION_LOG, iteration + 1, *state)
            if not np.isfinite(self.gain):
                return self.result(Stop.STEP_NOT_FINITE)
            bounds, to_bounds = self.distance_to_bounds()
            if stop := self.check_convergence(tolerance, is_inside=to_bounds.min() > 1):
                if stop is Stop.SMALL_STEP or self.length < _UNCHECKED_STEP:
                    self.point = self.point + self.step
                return self.result(stop, self.derivatives.value + self.gain)
            if result := self.check_known(known, iteration):
                return result
            is_negligible = self.gain < _NEGLIGIBLE_GAIN
            if not self.line_search(bounds, to_bounds):
                stop = Stop.ROUNDING_LIMIT if is_negligible else Stop.LINE_SEARCH_FAILED
                return self.result(stop)
            if self.stalls == _MAX_STALLS and is_negligible:
                return self.result(Stop.FLAT_RIDGE)
        return self.result(Stop.ITERATION_LIMIT)

    def compute_step(self) -> None:
        """Set the Newton step, its length, and its gain, which is NaN if there is no step."""
        self.gain = np.nan  # far out on a ridge, the information can be 0 or overflow
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            self.step = _newton_step(self.objective, self.point, self.derivatives)
            self.gain = float(self.step @ self.derivatives.gradient) / 2
            self.length = np.abs(self.step).max()

    def distance_to_bounds(self) -> tuple[Floats, Floats]:
        """Return the bound that each coordinate of the shape heads for, and the steps to it."""
        law = self.objective.slices.law
        step = self.step[law]
        bounds = np.where(step > 0, self.objective.upper, self.objective.lower)
        never = np.full(len(step), np.inf)
        return bounds, np.divide(bounds - self.point[law], step, out=never, where=step != 0)

    def check_convergence(self, tolerance: Tolerance, is_inside: bool) -> Stop | None:
        """Return the test of convergence that is met, if any. A step `is_inside` the bounds."""
        # Beside a bound, a tiny step can still gain much.
        if is_inside and self.length < tolerance.step and self.gain < 10 * tolerance.step:
            return Stop.SMALL_STEP
        is_small = self.gain < tolerance.gain * abs(self.derivatives.value)
        return Stop.SMALL_GAIN if is_small and (is_inside or self.length > _LONG_STEP) else None

    def check_known(self, known: Sequence[NewtonResult], iteration: int) -> NewtonResult | None:
        """Return a result if the known maxima make it pointless to go on."""
        value = self.derivatives.value
        for maximum in known:
            leads_to_it = np.abs(self.point + self.step - maximum.point).max() < _SAME_MAXIMUM
            if leads_to_it and self.length < 3 * _SAME_MAXIMUM and value < maximum.value:
                return maximum._replace(stop=Stop.KNOWN_MAXIMUM)
        attainable = value + _FAR_BELOW_STEPS * self.gain + _FAR_BELOW_GAP
        if iteration > _PATIENCE and any(maximum.value > attainable for maximum in known):
            return self.result(Stop.FAR_BELOW_KNOWN)
        return None

    def line_search(self, bounds: Floats, to_bounds: Floats) -> bool:
        """Backtrack along the step until the objective rises. Return whether the point moved."""
        law, value = self.objective.slices.law, self.derivatives.value
        noise = rounding_error(value)
        fraction = longest = min(1.0, self.trust_radius / self.length, to_bounds.min())
        while True:
            trial = self.point + fraction * self.step
            trial[law] = np.where(to_bounds <= fraction, bounds, trial[law])  # exactly on a bound
            at_trial = self.objective.at(trial)
            # A gain that rounding error would hide need not show.
            if at_trial.value > (value - noise if fraction * self.gain < noise else value):
                break
            fraction /= _BACKTRACK
            if fraction * self.length < _MIN_STEP:
                return False
        taken = fraction * self.length
        self.trust_radius = max(_MIN_TRUST_RADIUS, 2 * taken if fraction == longest else taken)
        # On a ridge that leads to a limit, rounding error can keep the predicted gain above 0.
        has_stalled = at_trial.value < value + _STALLED * noise and self.length > _LONG_STEP
        self.stalls = self.stalls + 1 if has_stalled else 0
        self.point, self.derivatives = trial, at_trial
        return True

    def result(self, stop: Stop, value: float | None = None) -> NewtonResult:
        """Return the result at the current point, by default with the value last computed."""
        merit = value = self.derivatives.value if value is None else value
        if np.isfinite(value):
            is_on_boundary = self.point[self.objective.slices.law][: len(_BOUNDARY_BONUS)] == 0
            merit = value + rounding_error(value) * float(is_on_boundary @ _BOUNDARY_BONUS)
        return NewtonResult(
            self.point, value, merit, self.step, self.derivatives, stop in _CONVERGED, stop
        )


def _newton_step(objective: Objective, point: Floats, derivatives: Derivatives) -> Floats:
    """Return the Newton step of this module's header; or NaN, if the information gives none."""
    mean, law = objective.slices.mean, objective.slices.law
    right = np.column_stack([derivatives.border, derivatives.gradient])
    try:
        solved = factorise(derivatives.information).solve(right[mean])  # A^-1 (B, g)
    except np.linalg.LinAlgError:  # far out on a ridge, rounding error is all that is left of A
        return np.full(len(point), np.nan)
    reduced = right[law] - derivatives.border[mean].T @ solved
    schur_complement, gradient = reduced[:, :-1], reduced[:, -1]

    def is_blocked(move: Floats) -> Flags:
        return np.where(move > 0, point[law] >= objective.upper, point[law] <= objective.lower)

    moving, blocked = objective.movable(point), is_blocked(gradient)
    while True:  # a step can press on a bound that the gradient does not
        step = np.zeros(len(gradient))
        moving = [part for part in moving if not blocked[part]]
        if not moving:
            break
        if not np.isfinite(reduced).all():
            return np.full(len(point), np.nan)
        eigenvalues, eigenvectors = np.linalg.eigh(schur_complement[moving][:, moving])
        slopes = gradient[moving] @ eigenvectors
        floor = _MIN_CURVATURE * np.abs(slopes) + np.finfo(float).tiny
        step[moving] = eigenvectors @ (slopes / np.maximum(np.abs(eigenvalues), floor))
        blocked = is_blocked(step)
        if not blocked[moving].any():
            break
    return np.append(solved[:, -1] - solved[:, :-1] @ step, step)
