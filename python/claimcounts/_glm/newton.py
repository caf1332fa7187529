"""Newton's method on the coefficients and the law together, with the law kept within its bounds.

Write the information as [[A, B], [B', C]] and the gradient as (g, h), the coefficients first. A
step eliminates the coefficients, which leaves a small system in the law's coordinates:

    (C - B' A^-1 B) d = h - B' A^-1 g,        and the coefficients move by A^-1 (g - B d).

The likelihood is not concave, so A gets a ridge if it needs one, and the small matrix's eigenvalues
are replaced by their sizes. A coordinate that presses on its bound is left out, and a step that
does not rise is shortened. See Nocedal and Wright, "Numerical Optimization", chapters 3 and 16.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.validate import Floats
from .linalg import factorise
from .objective import Derivatives, Objective

# Working columns are at most 1 in size, so the length of a step, its largest coordinate, is about
# the largest change that it makes in a log mean.
_MOST_ITERATIONS = 200  # a peak takes under 20; a ridge towards a limit can take 100
_FIRST_REACH = 2.0  # the longest first step; the reach doubles after each step taken whole
_BACKTRACK = 3  # divides a step that does not rise
_NO_STEP = 1e-12  # a step this short is lost in the rounding error of the point
_LONG_STEP = 0.1  # a step this long that gains nothing runs along a ridge, towards a limit
_TRUSTED_STEP = 1e-3  # a last step is taken unchecked only if it is shorter than this
_SAME_PEAK = 0.1  # a climb that aims this near to a known peak would end on it
_NEGLIGIBLE_GAIN = 1e-4  # a climb that can go no further has converged if it expects less
_STALLS = 3  # long steps in a row that gain nothing, after which a ridge counts as level
_STALLED = 1e-4  # of the rounding error: a step that gains less has stalled
_PATIENCE = 8  # iterations, after which a climb far below a known peak is given up
_HOPELESS_STEPS = 1e3  # "far below" is by this many times the next step's gain...
_HOPELESS_GAP = 1e-3  # ...and by this much more
_FLATTEST = 1e-3  # curvature over slope; it keeps a step along a straight slope finite
# Of a value: absolute, for terms that cancel, and relative, some hundreds of roundings of the sum.
_SUM_ERROR = 1e-7, 1e-13
# What a simpler law is worth, in rounding errors, for each coordinate that lies on its real bound.
# No spread counts twice, as it makes the share idle too.
_SIMPLICITY = np.array([1, 2, 1])


class Tolerance(NamedTuple):
    """A climb ends when a step is shorter than `step`, or gains under `gain` times the value."""

    step: float
    gain: float
    iterations: int = _MOST_ITERATIONS


# The error after a last step is about its square, and so near 1e-12.
EXACT = Tolerance(step=1e-6, gain=1e-15)


class NewtonResult(NamedTuple):
    """Where a climb ended. `derivatives` were taken just before its last, tiny `step`."""

    point: Floats
    value: float  # of the objective
    merit: float  # the value and a little for each bound: of equal laws, the simpler wins
    step: Floats
    derivatives: Derivatives
    converged: bool


def rounding_error(value: float) -> float:
    """Give a difference between two heights that may be no more than the error of their sums."""
    absolute, relative = _SUM_ERROR
    return absolute + relative * abs(value)


def maximise(
    objective: Objective,
    point: Floats,
    tolerance: Tolerance = EXACT,
    at_start: Derivatives | None = None,
    known: Sequence[NewtonResult] = (),
) -> NewtonResult:
    """Climb from a point to a local maximum. `at_start` are the point's derivatives, if at hand.

    A climb that heads for one of the `known` peaks ends there at once, and one that crawls far
    below them is given up.
    """
    here, law = at_start or objective.at(point), objective.slices.law
    reach, step, stalls = _FIRST_REACH, np.zeros(len(point)), 0

    def ended(point: Floats, value: float, converged: bool) -> NewtonResult:
        bonus = rounding_error(value) * float((point[law][: len(_SIMPLICITY)] == 0) @ _SIMPLICITY)
        merit = value + bonus if np.isfinite(value) else value
        return NewtonResult(point, value, merit, step, here, converged)

    if not np.isfinite(here.value):
        return ended(point, -np.inf, False)
    for iteration in range(tolerance.iterations):
        gain = np.nan  # far out on a ridge, the information can be 0 or overflow
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            step = newton_step(objective, point, here)
            gain, length = float(step @ here.gradient) / 2, np.abs(step).max()
        if not np.isfinite(gain):
            break
        bound, room = _room(objective, point[law], step[law])
        is_inside = room.min() > 1
        # Beside a bound, a tiny step can still gain much.
        if is_inside and length < tolerance.step and gain < 10 * tolerance.step:
            return ended(point + step, here.value + gain, True)
        if gain < tolerance.gain * abs(here.value) and (is_inside or length > _LONG_STEP):
            return ended(point + step if length < _TRUSTED_STEP else point, here.value + gain, True)
        for peak in known:
            aims_at_it = np.abs(point + step - peak.point).max() < _SAME_PEAK
            if aims_at_it and length < 3 * _SAME_PEAK and here.value < peak.value:
                return peak
        hoped = here.value + _HOPELESS_STEPS * gain + _HOPELESS_GAP
        if iteration > _PATIENCE and any(peak.value > hoped for peak in known):
            break

        fraction = first = min(1.0, reach / length, room.min())
        noise = rounding_error(here.value)
        while True:
            trial = point + fraction * step
            trial[law] = np.where(room <= fraction, bound, trial[law])  # land on a bound exactly
            there = objective.at(trial)
            # A gain that rounding error would hide need not show.
            if there.value > (here.value - noise if fraction * gain < noise else here.value):
                break
            fraction /= _BACKTRACK
            if fraction * length < _NO_STEP:
                return ended(point, here.value, gain < _NEGLIGIBLE_GAIN)
        taken = fraction * length
        reach = max(_FIRST_REACH, 2 * taken if fraction == first else taken)
        # On a ridge that leads to a limit, rounding error can keep the promised gain above 0.
        has_stalled = there.value < here.value + _STALLED * noise and length > _LONG_STEP
        stalls = stalls + 1 if has_stalled else 0
        point, here = trial, there
        if stalls == _STALLS and gain < _NEGLIGIBLE_GAIN:
            return ended(point, here.value, True)
    return ended(point, here.value, False)


def _room(objective: Objective, place: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Give the bound that each coordinate heads for, and the multiple of the step that meets it."""
    bound = np.where(step > 0, objective.upper, objective.lower)
    return bound, np.divide(bound - place, step, out=np.full(len(step), np.inf), where=step != 0)


def newton_step(objective: Objective, point: Floats, here: Derivatives) -> Floats:
    """Eliminate the coefficients, then step uphill in the law's coordinates that can move."""
    mean, law = objective.slices.mean, objective.slices.law
    right = np.column_stack([here.border, here.gradient])
    try:
        solved = factorise(here.information).solve(right[mean])  # A^-1 (B, g)
    except np.linalg.LinAlgError:  # far out on a ridge, rounding error is all that is left of A
        return np.full(len(point), np.nan)
    reduced = right[law] - here.border[mean].T @ solved
    information, gradient = reduced[:, :-1], reduced[:, -1]

    def is_blocked(move: Floats) -> Floats:
        return np.where(move > 0, point[law] >= objective.upper, point[law] <= objective.lower)

    moving, blocked = objective.movable(point), is_blocked(gradient)
    while True:  # a step can press on a bound that the gradient does not
        step = np.zeros(len(gradient))
        moving = [part for part in moving if not blocked[part]]
        if not moving:
            break
        if not np.isfinite(reduced).all():
            return np.full(len(point), np.nan)
        curvatures, axes = np.linalg.eigh(information[moving][:, moving])
        slopes = gradient[moving] @ axes
        least = _FLATTEST * np.abs(slopes) + np.finfo(float).tiny
        step[moving] = axes @ (slopes / np.maximum(np.abs(curvatures), least))
        blocked = is_blocked(step)
        if not blocked[moving].any():
            break
    return np.append(solved[:, -1] - solved[:, :-1] @ step, step)
