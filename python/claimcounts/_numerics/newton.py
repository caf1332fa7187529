"""A safeguarded Newton method inside a box, for many small problems side by side."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._validate import Flags, Floats, Integers
from .jet import Jet

_MAX_STEPS = 500
_LAST_STEP = 1e-6  # what is left after it is its square
_ROUNDING = 1e-14  # of the objective, relative
_FIRST_RADIUS, _MAX_RADIUS = 0.7, 8.0  # short at first, so as not to leap over a near peak


class Maximum(NamedTuple):
    """Where each problem stopped."""

    x: Floats
    value: Floats
    converged: Flags


def maximise(
    objective: Callable[[Floats, Integers], Jet], start: Floats, low: Floats, high: Floats
) -> Maximum:
    """Climb from each column of `start`, between the columns `low` and `high`.

    `objective(x, problems)` gives a jet of one row at the columns of x, which belong to the
    problems listed. The variables should be logarithms, or of a like scale.
    """
    count = start.shape[1]
    result = Maximum(start.copy(), np.full(count, -np.inf), np.zeros(count, bool))
    problems: Any = np.arange(count)
    x = np.clip(start, low, high)
    here = _finite(objective(x, problems))
    radius: Any = np.full(count, _FIRST_RADIUS)
    stalls: Any = np.zeros(count)

    for _ in range(_MAX_STEPS):
        value, gradient = here.value[0], here.gradient[:, 0]
        step = _direction(gradient, here.hessian[:, :, 0], x <= low, x >= high, radius)
        gain = (gradient * step).sum(axis=0)
        length = np.abs(step).max(axis=0, initial=0)
        noise = _ROUNDING * np.abs(value) + 1e-12
        done = ~((length > _LAST_STEP) & (gain > 1e-3 * noise) & (stalls < 6))
        if done.any():
            # The last step needs no evaluation, unless it is a long one over flat ground.
            short = length < 1e-3
            last = np.where(short, np.clip(x + step, low, high), x)
            lift = 0.5 * (gradient * (last - x)).sum(axis=0)
            result.x[:, problems[done]] = last[:, done]
            result.value[problems[done]] = (value + np.where(short, lift, 0))[done]
            result.converged[problems[done]] = np.isfinite(value[done])
            if done.all():
                return result
            going = np.flatnonzero(~done)
            x, step = x.take(going, axis=1), step.take(going, axis=1)
            problems, radius, stalls, noise, value, length = (
                a[going] for a in (problems, radius, stalls, noise, value, length)
            )
            here = Jet(here.parts.take(going, axis=2))

        trial = _advance(x, step, low, high, np.minimum(1, radius / length))
        there = _finite(objective(trial, problems))
        rise = there.value[0] - value
        better = rise >= -noise
        stalls = np.where(np.abs(rise) <= noise, stalls + 1, np.where(better, 0, stalls))
        if better.all():
            x, here, radius = trial, there, np.minimum(2 * radius, _MAX_RADIUS)
        else:
            shorter = np.abs(trial - x).max(axis=0) / 4
            radius = np.where(better, np.minimum(2 * radius, _MAX_RADIUS), shorter)
            x = np.where(better, trial, x)
            here = Jet(np.where(better, there.parts, here.parts))

    result.x[:, problems] = x
    result.value[problems] = here.value[0]
    return result


def _finite(jet: Jet) -> Jet:
    """Make a point where anything overflowed the worst possible."""
    broken = ~np.isfinite(jet.parts.sum(axis=0))
    if broken.any():
        jet.parts[:, broken] = 0
        jet.value[broken] = -np.inf
    return jet


def _direction(
    gradient: Floats, hessian: Floats, at_low: Flags, at_high: Flags, radius: Floats
) -> Floats:
    """Find an uphill step that holds still each variable pressed against the box."""
    if not (at_low.any() or at_high.any()):
        return _solve(gradient, hessian, radius)
    held = (at_low & (gradient <= 0)) | (at_high & (gradient >= 0))
    while True:
        free = ~held
        step = _solve(gradient * free, hessian * (free & free[:, None]), radius)
        outward = (at_low & (step < 0)) | (at_high & (step > 0))
        if not outward.any():
            return step
        held |= outward


def _solve(gradient: Floats, hessian: Floats, radius: Floats) -> Floats:
    """Solve Newton's equations by elimination, with pivots raised to keep the step uphill."""
    size = len(gradient)
    matrix, step = -hessian, gradient.copy()
    for i in range(size):
        pivot = np.maximum(np.abs(matrix[i, i]), np.abs(step[i]) / radius + 1e-200)
        for j in range(i + 1, size):
            # Nor may a pivot be so small that it swamps the rows below it.
            room = np.abs(matrix[j, j]) + np.abs(matrix[i, j]) + 1e-200
            pivot = np.maximum(pivot, matrix[i, j] * (matrix[i, j] / (2 * room)))
        for j in range(i + 1, size):
            factor = matrix[j, i] / pivot
            matrix[j, i + 1 :] -= factor * matrix[i, i + 1 :]
            step[j] -= factor * step[i]
        matrix[i, i] = pivot
    for i in reversed(range(size)):
        for j in range(i + 1, size):
            step[i] -= matrix[i, j] * step[j]
        step[i] /= matrix[i, i]
    return step


def _advance(x: Floats, step: Floats, low: Floats, high: Floats, fraction: Floats) -> Floats:
    """Take a fraction of the step, but stop exactly at the first wall."""
    trial = x + fraction * step
    if ((trial >= low) & (trial <= high)).all():
        return trial
    wall = np.where(step < 0, low, high)
    reach = np.where(step == 0, np.inf, (wall - x) / step)
    fraction = np.minimum(fraction, reach.min(axis=0))
    return np.where(reach <= fraction, wall, x + fraction * step)
