"""Remove aliased columns, and separated rows, whose means the likelihood sends to 0.

Both show in the Poisson's likelihood, which is concave. A column is aliased, or a combination of
others, if the information is singular. Rows are separated if some direction lowers the means of
rows with no claims and moves no other row. The maximum then lies at infinity (Santos Silva and
Tenreyro, "On the existence of the maximum likelihood estimates in Poisson regression"). Newton's
steps find such a direction, because along it they do not shrink.

The truncated Poisson's likelihood is concave too. There the means of all the rows of a policy with
one claim can fall to 0 together. Such a policy has *vanished*. It stays in the fit, since it still
tells which of its rows is likeliest to claim.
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
from .estimates import DRIFT_TOLERANCE, VANISHED_LOG_RATE, Estimate
from .linalg import Information, aliased
from .model_matrix import DesignSummary, summarise_design, without
from .newton import EXACT, NewtonResult, Tolerance, maximise
from .objective import Derivatives, Objective, Problem
from .parameters import NO_CONSTRAINTS, Constraints, Parametrisation

# A row's drift is the change in its log mean along a direction.
_CLEAR_DRIFT = 100 * DRIFT_TOLERANCE  # a row that falls by this much in a step clearly falls
_NO_DRIFT = DRIFT_TOLERANCE / 10  # and one that moves by less clearly does not
_SHORT_STEP = 0.1  # a Newton step that sends means to 0 is about 1 long
# Ever tighter tolerances, until the finite part of a step is negligible beside the separation.
_GAIN_TOLERANCES = (1e-9, 1e-11, 1e-13, 1e-15)
_CANCELLED = 1e-12  # of all claims: an information this small is the rounding error of its terms
_NULL_MARGIN = 1e3  # a real drift along a null direction is this many times any fitted row's...
_NULL_FLOOR = 1e-9  # ...and at least this, where they have none at all


class ReducedProblem(NamedTuple):
    """A problem of full rank with a finite maximum, and what was removed to get it."""

    problem: Problem
    subsample: Problem | None  # see `Problem.subsampled`
    start: Floats  # working coefficients near the Poisson's maximum
    claimless: list[str]  # the levels with no claims, whose rate is 0
    separation_direction: dict[str, float]  # see `Estimate.separation_direction`
    separated: int  # the rows that `separation_direction` sends to 0
    null_direction: dict[str, float]  # see `Estimate.null_direction`


class _FullRank(NamedTuple):
    """A problem with no aliased column, at the point of the intercept-only model."""

    designs: Shards
    objective: Objective
    point: Floats
    derivatives: Derivatives
    null_direction: dict[str, float]


def reduce_design(
    designs: Shards,
    summary: DesignSummary,
    is_truncated: bool,
    constraints: Constraints = NO_CONSTRAINTS,
    earlier: Estimate | None = None,
) -> ReducedProblem:
    """Return a design's problem without claimless levels, aliased columns and separated rows."""
    can_vanish = is_truncated and summary.template.policy is not None
    poisson = Parametrisation(zeros="truncated" if is_truncated else "observed")
    least = int(is_truncated and not can_vanish)  # a row's count at a mean of 0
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
    # More rows can neither alias a column nor separate a row, so a subsample can clear the whole.
    subsample = None if can_vanish else problem.subsampled()
    if earlier and not can_vanish:  # from its estimates, a step or two clear all the rows
        warm, working = warm_start(problem, earlier)
        objective = Objective(warm, poisson)
        if (start := _regular_maximum(objective, objective.point(working))) is not None:
            return ReducedProblem(problem, subsample, start, claimless, {}, 0, {})
    if subsample and (start := _regular_maximum(Objective(subsample, poisson))) is not None:
        return ReducedProblem(problem, subsample, start, claimless, {}, 0, {})

    full = _full_rank(designs, Objective(problem, poisson))
    objective, null_direction = full.objective, full.null_direction
    point, direction, separated = _find_separation(full, is_truncated)
    if separated:
        designs = full.designs.map(
            partial(_drop_falling, direction=direction, can_vanish=can_vanish)
        )
        full = _full_rank(
            designs, Objective(Problem(designs, None, constraints), poisson), can_vanish
        )
        objective, tolerance = full.objective, Tolerance(_SHORT_STEP, EXACT.gain)
        point = maximise(objective, full.point, tolerance, full.derivatives).point
    if can_vanish and _only_lowers_levels(
        direction, summary.template, objective.problem.layout.names
    ):
        claimless, direction, separated = [*claimless, *direction], {}, 0
    start = point[objective.slices.mean]
    return ReducedProblem(
        objective.problem, None, start, claimless, direction, separated, null_direction
    )


def _find_separation(full: _FullRank, is_truncated: bool) -> tuple[Floats, dict[str, float], int]:
    """Return where Newton's method ends, any direction of separation, and its number of rows."""
    point = full.point
    for gain in _GAIN_TOLERANCES:
        at_start = full.derivatives if point is full.point else None
        result = maximise(full.objective, point, Tolerance(_SHORT_STEP, gain), at_start)
        point = result.point
        if np.abs(result.step).max() < _SHORT_STEP:
            break
        direction = _step_direction(full.objective, result)
        task = partial(_count_moving, direction=direction, is_truncated=is_truncated)
        falling, others = np.sum(full.designs.gather(task), axis=0)
        if falling and not others:
            return point, direction, int(falling)
    return point, {}, 0


def warm_start(problem: Problem, earlier: Estimate) -> tuple[Problem, Floats]:
    """Return the problem at an earlier fit's variances, and that fit's working coefficients.

    Coefficients are matched by name, and variances by term. A new coefficient starts at 0.
    """
    layout, known = problem.layout, earlier.by_name(np.nan_to_num(earlier.finite, neginf=0))
    public = np.array([known.get(name, 0.0) for name in layout.names])
    if layout.intercept is not None:  # a start gives the expected claims, as a Poisson's does
        public[layout.intercept] += math.log1p(-earlier.inflation)
    if prior := problem.prior:
        variances = prior.variances.copy()
        for term, values in earlier.shrinkage.variances.items():
            if (is_own := (prior.terms == term) & ~prior.is_fixed).sum() == len(values):
                variances[is_own] = np.maximum(values, prior.min_variances[is_own])
        problem = problem.with_prior(prior.with_variances(variances))
    return problem, layout.working(public)


def _regular_maximum(objective: Objective, point: Floats | None = None) -> Floats | None:
    """Return coefficients near the maximum; None if there is aliasing or may be separation."""
    point = _intercept_only(objective) if point is None else point
    derivatives = objective.at(point)
    places, _ = _redundant(derivatives.information)
    if places:
        return None
    result = maximise(objective, point, Tolerance(_SHORT_STEP, _GAIN_TOLERANCES[0]), derivatives)
    return result.point[objective.slices.mean] if np.abs(result.step).max() < _SHORT_STEP else None


def _step_direction(objective: Objective, result: NewtonResult) -> dict[str, float]:
    """Return the last Newton step in public coefficients, without those that barely move."""
    layout, step = objective.problem.layout, result.step[objective.slices.mean]
    step = np.where(np.abs(step) > DRIFT_TOLERANCE, step, 0.0)
    noise = _NO_DRIFT * layout.public(np.abs(step), absolute=True)  # where large terms cancel
    moves = zip(layout.names, layout.public(step).tolist(), noise, strict=True)
    return {name: move for name, move, floor in moves if abs(move) > floor}


def _only_lowers_levels(
    separation_direction: Mapping[str, float], template: Design, kept: Collection[str]
) -> bool:
    """Tell whether a direction only lowers some levels of one factor, each on its own."""
    factors = (b.columns for b in template.blocks if b.codes is not None and b.values is None)
    falls = all(move < 0 and name not in kept for name, move in separation_direction.items())
    return falls and any(separation_direction.keys() <= set(columns) for columns in factors)


def _drop_falling(
    design: Design, direction: Mapping[str, float], can_vanish: bool = False
) -> Design:
    """Return the design without the rows that fall along a direction, but for vanished policies."""
    drift = design.predictor(direction)
    if can_vanish:
        units = design.by_unit()
        top = units.to_rows(units.max(drift))
        offset = np.where(top < -DRIFT_TOLERANCE, VANISHED_LOG_RATE, 0.0)
        offset += 0 if design.offset is None else design.offset
        design, drift = replace(design, offset=offset), drift - top
    falling = drift < -DRIFT_TOLERANCE
    return design.take(np.flatnonzero(~falling)) if falling.any() else design


def _count_moving(
    design: Design, direction: Mapping[str, float], is_truncated: bool
) -> tuple[int, int]:
    """Count the rows that gain likelihood by falling along a direction, and others that move."""
    drift = design.predictor(direction)
    gains = design.claims == int(is_truncated)
    if is_truncated and design.policy is not None:
        assert design.claims is not None
        claims = design.claims * (1 if design.weights is None else design.weights)
        units = design.by_unit()
        is_only = units.to_rows(units.sum(design.claims)) == 1
        is_highest = drift > units.to_rows(units.max(drift)) - _NO_DRIFT
        gains = (claims == 0) | (is_only & is_highest)
    falling = (drift < -_CLEAR_DRIFT) & gains
    return int(falling.sum()), int((np.abs(drift[~falling]) > _NO_DRIFT).sum())


def _claimless_levels(
    designs: Shards, summary: DesignSummary, penalised: Collection[str]
) -> list[str]:
    """Return the levels with no claims, except those whose rows all lie in earlier such levels.

    A penalised level is never among them, since its penalty keeps it finite.
    """
    suspects = {}
    for index, block in enumerate(summary.template.blocks):
        if block.codes is not None and block.values is None:
            can_fall = np.array([n is not None and n not in penalised for n in block.columns])
            if (flags := can_fall & ~summary.has_claims[index]).any():
                suspects[index] = flags
    if not suspects:
        return []
    found = set().union(*designs.gather(partial(_suspects_with_rows, suspects=suspects)))
    return [name for name in summary.template.names if name in found]


def _suspects_with_rows(design: Design, suspects: Mapping[int, Flags]) -> set[str]:
    """Return the marked levels of each block that have rows outside those of earlier blocks."""
    left, found = np.ones(design.size, bool), set()
    for index, flags in suspects.items():
        block = design.blocks[index]
        assert block.codes is not None
        hit = flags[block.codes] & left
        found |= {str(block.columns[code]) for code in np.unique(block.codes[hit])}
        left &= ~hit
    return found


def _full_rank(designs: Shards, objective: Objective, has_vanished: bool = False) -> _FullRank:
    """Drop empty and aliased columns until none is left."""
    whole, null_direction = designs, defaultdict[str, float](float)
    while True:
        problem, point = objective.problem, _intercept_only(objective)
        derivatives = objective.at(point)
        # In a column that moves only vanished policies, and each as a whole, large terms cancel.
        noise = _CANCELLED * problem.summary.claims if has_vanished else 0.0
        places, direction = _redundant(derivatives.information, noise)
        if not places:
            return _FullRank(
                designs,
                objective,
                point,
                derivatives,
                _scaled_null_direction(null_direction, whole),
            )
        for name, move in zip(problem.layout.names, problem.layout.public(direction), strict=True):
            null_direction[name] += move
        names = {problem.layout.names[place] for place in places}
        designs = designs.map(partial(without, names=names))
        summary = problem.summary._replace(template=without(problem.summary.template, names))
        del problem.packed, derivatives  # to free their memory before the rows are packed again
        objective = Objective(
            Problem(designs, summary, problem.constraints), objective.parametrisation
        )


def _intercept_only(objective: Objective) -> Floats:
    """Return the point of the intercept-only Poisson model."""
    problem = objective.problem
    coefficients = np.zeros(problem.size)
    if problem.layout.intercept is not None:
        rate = problem.summary.claims / problem.summary.exposure
        coefficients[problem.layout.intercept] = math.log(rate)
    return objective.point(coefficients)


def _redundant(information: Information, noise: float = 0.0) -> tuple[list[int], Floats]:
    """Return the empty columns, or else the aliased ones, and a null direction with them all."""
    is_empty = np.abs(information.diagonal) <= noise
    blend = np.random.default_rng(0).uniform(1, 2, len(is_empty))  # so that no two cancel
    if is_empty.any():
        return np.flatnonzero(is_empty).tolist(), blend * is_empty
    places, directions = aliased(information)
    return places, directions @ blend[: len(places)]


def _scaled_null_direction(direction: Mapping[str, float], designs: Shards) -> dict[str, float]:
    """Return a null direction, scaled so that a drift of 1 is far more than any fitted row's."""
    if not direction:
        return {}
    noise = max(designs.gather(partial(_largest_drift, direction=direction)))
    return {name: move / (_NULL_MARGIN * noise + _NULL_FLOOR) for name, move in direction.items()}


def _largest_drift(design: Design, direction: Mapping[str, float]) -> float:
    return float(np.abs(design.predictor(direction)).max(initial=0))


class PreparedShards:
    """Shards whose rows are summarised, reduced and packed once, for all the fits to them."""

    def __init__(self, designs: Shards) -> None:
        self._designs = designs
        self._reduced: ReducedProblem | None = None
        self._is_truncated = False  # of that problem

    def map(self, function: Callable[[Any], Any]) -> Shards:
        """Apply a function to each part. The results are other rows, and are not prepared."""
        return self._designs.map(function)

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and list the results."""
        return self._designs.gather(function)

    @cached_property
    def summary(self) -> DesignSummary:
        """The summary of all the rows and columns, before any reduction."""
        return summarise_design(self._designs)

    def reduced(
        self, zeros: str, constraints: Constraints, earlier: Estimate | None = None
    ) -> ReducedProblem:
        """Return the rows packed and reduced by `reduce_design`. The last result is cached."""
        is_truncated, last = zeros == "truncated", self._reduced
        is_same = last and last.problem.constraints.same_as(constraints)
        if last is None or not is_same or is_truncated != self._is_truncated:
            last = reduce_design(self._designs, self.summary, is_truncated, constraints, earlier)
            self._reduced, self._is_truncated = last, is_truncated
        return last


def prepare(designs: Shards) -> PreparedShards:
    """Return shards that cache their packed rows; the same ones, if they do so already."""
    return designs if isinstance(designs, PreparedShards) else PreparedShards(designs)
