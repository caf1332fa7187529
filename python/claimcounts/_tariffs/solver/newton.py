"""Newton's method on the coefficients and the shape together, with the shape kept in its box."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats
from .algebra import Cholesky, Information
from .law import HIGHEST, LOWEST, SHARE, SPREAD, Chart
from .problem import Problem, Slopes

_ITERATIONS = 200
_NEAR = 0.1
_REACH = 2.0  # of a first step, in any coordinate


class Peak(NamedTuple):
    """Where a climb ended. `slopes` were taken just before its last, tiny `step`."""

    point: Floats
    loglik: float
    step: Floats
    slopes: Slopes
    converged: bool

    @property
    def merit(self) -> float:
        """The height, and a little for each boundary reached: of equal laws, the simpler wins."""
        walls = self.point[-3:] == 0
        return self.loglik + (1e-7 + 1e-13 * abs(self.loglik)) * float(walls @ [1, 2, 1])


def climb(
    problem: Problem,
    chart: Chart,
    point: Floats,
    slopes: Slopes | None = None,
    held: Collection[int] = (),
    least_step: float = 1e-6,
    least_gain: float = 1e-15,
    known: Sequence[Peak] = (),
) -> Peak:
    """Climb until a step is short, or gains little in proportion to the log-likelihood.

    A climb that heads for one of the `known` peaks ends there at once, and one that crawls far
    below them is given up.
    """
    slopes = slopes or problem.slopes(chart, point)
    parts = [part for part in chart.law(point[-3:]).parts if part not in held]
    reach, step, stalls = _REACH, np.zeros(len(point)), 0
    if not np.isfinite(slopes.loglik):
        return Peak(point, -np.inf, step, slopes, False)
    for iteration in range(_ITERATIONS):
        step = _newton_step(slopes, point[-3:], parts)
        gain, longest = float(step @ slopes.score) / 2, np.abs(step).max()
        wall = np.where(step[-3:] > 0, HIGHEST, LOWEST)
        room = np.divide(wall - point[-3:], step[-3:], out=np.full(3, np.inf), where=step[-3:] != 0)
        settled = longest < least_step and room.min() > 1
        if settled and gain < 10 * least_step:  # beside a wall, tiny steps can gain much
            return Peak(point + step, slopes.loglik + gain, step, slopes, True)
        if gain < least_gain * abs(slopes.loglik) and (room.min() > 1 or longest > 0.1):
            last = step if longest < 1e-3 else 0
            return Peak(point + last, slopes.loglik + gain, step, slopes, True)
        for peak in known:
            near = np.abs(point + step - peak.point).max() < _NEAR and longest < 3 * _NEAR
            if near and slopes.loglik < peak.loglik:
                return peak
        if iteration > 8 and any(peak.loglik > slopes.loglik + 1e3 * gain + 1e-3 for peak in known):
            break
        size = first = min(1.0, reach / longest, room.min())
        slack = 1e-7 + 1e-13 * abs(slopes.loglik)  # rounding error hides a gain below this
        while True:
            trial = point + size * step
            trial[-3:] = np.where(room <= size, wall, trial[-3:])
            there = problem.slopes(chart, trial)
            if there.loglik > slopes.loglik - slack * (size * gain < slack):
                break
            size /= 3
            if size * longest < 1e-12:
                return Peak(point, slopes.loglik, step, slopes, gain < 1e-4)
        reach = max(_REACH, size * longest * (2 if size == first else 1))
        # On a ridge that leads to a limit, rounding error can keep the promised gain above 0.
        stalls = stalls + 1 if there.loglik < slopes.loglik + 1e-4 * slack and longest > 0.1 else 0
        point, slopes = trial, there
        if stalls == 3 and gain < 1e-4:
            return Peak(point, slopes.loglik, step, slopes, True)
    return Peak(point, slopes.loglik, step, slopes, False)


def factorise(information: Information) -> Cholesky:
    """Factorise with the least ridge that makes the information positive definite."""
    ridge = 0.0
    while True:
        try:
            return Cholesky(information, ridge)
        except np.linalg.LinAlgError:
            if ridge > 1e30:
                raise
            ridge = 30 * ridge or 1e-12


def _newton_step(slopes: Slopes, place: Floats, parts: list[int]) -> Floats:
    """Eliminate the coefficients, then step uphill in those parts of the shape that can move."""
    border = slopes.border[:-3]
    solved = factorise(slopes.information).solve(np.column_stack([border, slopes.score[:-3]]))
    reduced = np.column_stack([slopes.border[-3:], slopes.score[-3:]]) - border.T @ solved
    curvature, score = reduced[:, :3], reduced[:, 3]

    def blocked(move: Floats) -> Floats:
        return np.where(move > 0, place >= HIGHEST, place <= LOWEST)

    idle = () if place[SPREAD] else (SHARE,)  # with no spread, the share has no effect
    stuck = blocked(score)
    while True:
        step = np.zeros(3)
        parts = [part for part in parts if not stuck[part] and part not in idle]
        if not parts:
            break
        values, vectors = np.linalg.eigh(curvature[parts][:, parts])
        along = score[parts] @ vectors
        step[parts] = vectors @ (along / np.maximum(np.abs(values), 1e-3 * np.abs(along) + 1e-300))
        stuck = blocked(step)
        if not stuck[parts].any():
            break
    return np.append(solved[:, 3] - solved[:, :3] @ step, step)
