"""Take out the columns that repeat others, and the rows whose means the likelihood sends to 0.

Both show in the Poisson's likelihood, which is concave. A column repeats others if the information
is singular. The maximum is infinite if some direction lowers the means of rows with no claims and
moves no other row (Santos Silva and Tenreyro, "On the existence of the maximum likelihood estimates
in Poisson regression"). Newton's steps find such a direction: along it they do not shrink.

The truncated Poisson's likelihood is concave too. There the rows of a policy with one claim can
also fall together. Such a policy *sinks*: it still tells which of its rows is likeliest to claim.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Design, Result, Shards
from .._base.validate import Flags, Floats
from .estimates import DRIFT_TOLERANCE, VANISHED_LOG_RATE, highest_in_policy
from .linalg import Information, aliased
from .model_matrix import DesignSummary, summarise_design, without
from .newton import EXACT, NewtonResult, Tolerance, maximise
from .objective import Derivatives, Objective, Problem
from .parameters import NO_CONSTRAINTS, Constraints, Parametrisation

_MOVING = 100 * DRIFT_TOLERANCE  # a row that falls by this much in a step clearly falls
_QUIET = DRIFT_TOLERANCE / 10  # and one that moves by less clearly does not
_SHORT = 0.1  # of a Newton step; one that sends means to 0 is about 1 long
# Ever smaller gains to climb to, until the finite part of a step has died away beside the rest.
_GAINS = (1e-9, 1e-11, 1e-13, 1e-15)
_CANCELLED = 1e-12  # of all claims: an information this small is the rounding error of its terms
_BLIND_MARGIN = 1e3  # a blind move is this many times the largest that a fitted row makes...
_BLIND_FLOOR = 1e-9  # ...and at least this, where they make none at all


class ReducedProblem(NamedTuple):
    """A problem with a finite maximum, and what was done to get it."""

    problem: Problem
    subsample: Problem | None  # see `Problem.subsampled`
    start: Floats  # working coefficients near the Poisson's maximum
    claimless: list[str]  # levels
    separation_direction: dict[str, float]  # see `Estimate.separation_direction`
    separated: int  # the rows that `separation_direction` sends to 0
    null_direction: dict[str, float]  # see `Estimate.null_direction`


class _FullRank(NamedTuple):
    """A problem with no redundant column, at the point where all rows share one rate."""

    designs: Shards
    objective: Objective
    point: Floats
    derivatives: Derivatives
    null_direction: dict[str, float]


def reduce_design(
    designs: Shards, summary: DesignSummary, hidden: bool, constraints: Constraints = NO_CONSTRAINTS
) -> ReducedProblem:
    """Reduce a design. If units with no claims are `hidden`, a mean of 0 gives one a claim."""
    can_sink = hidden and summary.template.policy is not None
    parametrisation, least = (
        Parametrisation(zeros="truncated" if hidden else "observed"),
        int(hidden and not can_sink),
    )
    if constraints.fixed:
        designs = designs.map(constraints.into_offset)
    if constraints.fixed or least:
        summary = summarise_design(designs, least)
    claimless = _claimless_levels(designs, summary, constraints.penalised)
    if claimless:
        designs = designs.map(partial(_drop_falling, direction=dict.fromkeys(claimless, -1.0)))
        designs = designs.map(partial(without, names=set(claimless)))
        summary = summarise_design(designs)
    problem = Problem(designs, summary, constraints)
    # More rows can neither alias a column nor free a mean to fall, so a sample can clear the whole.
    subsample = None if can_sink else problem.subsampled()
    if subsample and (start := _plain_maximum(Objective(subsample, parametrisation))) is not None:
        return ReducedProblem(problem, subsample, start, claimless, {}, 0, {})

    designs, objective, point, first, null_direction = _full_rank(
        designs, Objective(problem, parametrisation)
    )
    here: Derivatives | None = first
    separation_direction, separated = dict[str, float](), 0
    for gain in _GAINS:
        peak = maximise(objective, point, Tolerance(_SHORT, gain), here)
        point, here = peak.point, None
        if np.abs(peak.step).max() < _SHORT:
            break
        direction = _direction(objective, peak)
        task = partial(_count_moving, direction=direction, hidden=hidden)
        falling, others = np.sum(designs.gather(task), axis=0)
        if falling and not others:
            separation_direction, separated = direction, int(falling)
            designs = designs.map(
                partial(_drop_falling, direction=separation_direction, can_sink=can_sink)
            )
            objective = Objective(Problem(designs, None, constraints), parametrisation)
            _, objective, point, here, _ = _full_rank(designs, objective, can_sink)
            point = maximise(objective, point, Tolerance(_SHORT, EXACT.gain), here).point
            break
    if can_sink and _are_lone_levels(
        separation_direction, summary.template, objective.problem.layout.names
    ):
        claimless, separation_direction, separated = [*claimless, *separation_direction], {}, 0
    start = point[objective.slices.mean]
    return ReducedProblem(
        objective.problem, None, start, claimless, separation_direction, separated, null_direction
    )


def _plain_maximum(objective: Objective) -> Floats | None:
    """Give coefficients near the maximum, unless a column is redundant or it may be infinite."""
    point = _one_rate(objective)
    here = objective.at(point)
    if _redundant(here.information)[0]:
        return None
    peak = maximise(objective, point, Tolerance(_SHORT, _GAINS[0]), here)
    return peak.point[objective.slices.mean] if np.abs(peak.step).max() < _SHORT else None


def _direction(objective: Objective, peak: NewtonResult) -> dict[str, float]:
    """Give the last step in the design's own coefficients, without those that barely move."""
    layout, step = objective.problem.layout, peak.step[objective.slices.mean]
    step = np.where(np.abs(step) > DRIFT_TOLERANCE, step, 0.0)
    noise = _QUIET * layout.public(np.abs(step), absolute=True)  # where large terms cancel
    moves = zip(layout.names, layout.public(step).tolist(), noise, strict=True)
    return {name: move for name, move, floor in moves if abs(move) > floor}


def _are_lone_levels(
    separation_direction: Mapping[str, float], template: Design, kept: Collection[str]
) -> bool:
    """Tell whether a direction only lowers some levels of one factor, each on its own."""
    factors = (b.columns for b in template.blocks if b.codes is not None and b.values is None)
    falls = all(move < 0 and name not in kept for name, move in separation_direction.items())
    return falls and any(separation_direction.keys() <= set(columns) for columns in factors)


def _drop_falling(design: Design, direction: Mapping[str, float], can_sink: bool = False) -> Design:
    """Leave out the rows whose means fall along a direction, but keep the policies that sink."""
    drift = design.predictor(direction)
    if can_sink:
        top = highest_in_policy(design, drift)
        offset = np.where(top < -DRIFT_TOLERANCE, VANISHED_LOG_RATE, 0.0) + (
            0 if design.offset is None else design.offset
        )
        design, drift = replace(design, offset=offset), drift - top
    falling = drift < -DRIFT_TOLERANCE
    return design.take(np.flatnonzero(~falling)) if falling.any() else design


def _count_moving(design: Design, direction: Mapping[str, float], hidden: bool) -> tuple[int, int]:
    """Count the rows that gain by falling along a direction, and any others that move."""
    drift = design.predictor(direction)
    gains = design.claims == int(hidden)
    if hidden and design.policy is not None:
        assert design.claims is not None
        claims = design.claims * (1 if design.weights is None else design.weights)
        is_only = np.bincount(design.policy, claims)[design.policy] == 1
        gains = (claims == 0) | (is_only & (drift > highest_in_policy(design, drift) - _QUIET))
    falling = (drift < -_MOVING) & gains
    return int(falling.sum()), int((np.abs(drift[~falling]) > _QUIET).sum())


def _claimless_levels(
    designs: Shards, summary: DesignSummary, penalised: Collection[str]
) -> list[str]:
    """Name the levels with no claims, but for those whose rows all belong to earlier ones.

    A penalty keeps its levels finite.
    """
    suspects = {}
    for index, block in enumerate(summary.template.blocks):
        if block.codes is not None and block.values is None:
            can_fall = np.array([n is not None and n not in penalised for n in block.columns])
            if (flags := can_fall & ~summary.claimed[index]).any():
                suspects[index] = flags
    if not suspects:
        return []
    found = set().union(*designs.gather(partial(_suspects_with_rows, suspects=suspects)))
    return [name for name in summary.template.names if name in found]


def _suspects_with_rows(design: Design, suspects: Mapping[int, Flags]) -> set[str]:
    left, found = np.ones(design.size, bool), set()
    for index, flags in suspects.items():
        block = design.blocks[index]
        assert block.codes is not None
        hit = flags[block.codes] & left
        found |= {str(block.columns[code]) for code in np.unique(block.codes[hit])}
        left &= ~hit
    return found


def _full_rank(designs: Shards, objective: Objective, has_sunk: bool = False) -> _FullRank:
    """Drop redundant columns until none is left."""
    whole, null_direction = designs, defaultdict[str, float](float)
    while True:
        problem, point = objective.problem, _one_rate(objective)
        here = objective.at(point)
        # In a column that moves only sunk policies, and each as a whole, large terms cancel.
        noise = _CANCELLED * problem.summary.claims if has_sunk else 0.0
        places, direction = _redundant(here.information, noise)
        if not places:
            return _FullRank(designs, objective, point, here, _above_noise(null_direction, whole))
        for name, move in zip(problem.layout.names, problem.layout.public(direction), strict=True):
            null_direction[name] += move
        names = {problem.layout.names[place] for place in places}
        designs = designs.map(partial(without, names=names))
        summary = problem.summary._replace(template=without(problem.summary.template, names))
        del problem.packed, here  # before their successors take room
        objective = Objective(
            Problem(designs, summary, problem.constraints), objective.parametrisation
        )


def _one_rate(objective: Objective) -> Floats:
    """Give the point at which all rows have the rate of the whole."""
    problem = objective.problem
    coefficients = np.zeros(problem.size)
    if problem.layout.intercept is not None:
        rate = problem.summary.claims / problem.summary.exposure
        coefficients[problem.layout.intercept] = math.log(rate)
    return objective.point(coefficients)


def _redundant(information: Information, noise: float = 0.0) -> tuple[list[int], Floats]:
    """Find the empty columns, or else the aliased ones, and a direction that blends them all."""
    is_empty = np.abs(information.diagonal) <= noise
    blend = np.random.default_rng(0).uniform(1, 2, len(is_empty))  # so that no two cancel
    if is_empty.any():
        return np.flatnonzero(is_empty).tolist(), blend * is_empty
    places, directions = aliased(information)
    return places, directions @ blend[: len(places)]


def _above_noise(direction: Mapping[str, float], designs: Shards) -> dict[str, float]:
    """Scale a direction so that a move of 1 is far more than any of these rows makes."""
    if not direction:
        return {}
    noise = max(designs.gather(partial(_largest_move, direction=direction)))
    return {name: move / (_BLIND_MARGIN * noise + _BLIND_FLOOR) for name, move in direction.items()}


def _largest_move(design: Design, direction: Mapping[str, float]) -> float:
    return float(np.abs(design.predictor(direction)).max(initial=0))


# Shards that remember the work that every fit to them shares.


class PreparedShards:
    """Shards whose rows are surveyed, reduced and packed once, for all families and all errors."""

    def __init__(self, designs: Shards) -> None:
        self._designs = designs
        self._last: tuple[bool, Constraints, ReducedProblem] | None = None

    def map(self, function: Callable[[Any], Any]) -> Shards:
        """Apply a function to each part. The results are other rows, and are not prepared."""
        return self._designs.map(function)

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and list the results."""
        return self._designs.gather(function)

    @cached_property
    def summary(self) -> DesignSummary:
        """A first look at all the rows and columns."""
        return summarise_design(self._designs)

    def reduced(self, zeros: str, constraints: Constraints) -> ReducedProblem:
        """Give the packed problem, with no row or column at a limit."""
        hidden = zeros == "truncated"
        last = self._last
        if last is None or last[0] != hidden or not last[1].same_as(constraints):
            reduced = reduce_design(self._designs, self.summary, hidden, constraints)
            last = self._last = hidden, constraints, reduced
        return last[2]


def prepare(designs: Shards) -> PreparedShards:
    """Let shards remember their packed rows, unless they already do."""
    return designs if isinstance(designs, PreparedShards) else PreparedShards(designs)
