"""Take out the columns that repeat others, and the rows whose means the likelihood sends to 0."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.design import Design, Shards
from ..._base.validate import Flags, Floats
from .algebra import aliased
from .law import Chart
from .newton import climb
from .problem import Problem, Slopes
from .record import STILL, predictor
from .shards import without
from .survey import Survey, take_survey

_MOVING = 100 * STILL
_SHORT = 0.1  # of a Newton step; one that sends means to 0 is about 1 long


class Reduced(NamedTuple):
    """A problem with a finite maximum, and what was done to get it."""

    problem: Problem
    thin: Problem | None
    start: Floats  # near the Poisson's maximum
    claimless: list[str]  # levels
    escape: dict[str, float]
    separated: int  # the rows that `escape` sends to 0
    blind: dict[str, float]  # see `Estimate.blind`


def reduce_design(designs: Shards, survey: Survey, chart: Chart) -> Reduced:
    """Reduce a design, by the concave likelihood of the Poisson or truncated Poisson in `chart`."""
    least = int(chart.zeros == "truncated")
    claimless, escape, separated = _claimless_levels(designs, survey), dict[str, float](), 0
    if claimless:
        designs = designs.map(partial(drop_falling, direction=dict.fromkeys(claimless, -1.0)))
        designs = designs.map(partial(without, names=set(claimless)))
        survey = take_survey(designs)
    problem = Problem(designs, survey)
    # More rows can neither alias a column nor free a mean to fall, so a sample can clear the whole.
    if thin := problem.thinned():
        point = _one_rate(thin)
        first = thin.slopes(chart, point)
        if not _redundant(first)[0]:
            peak = climb(thin, chart, point, first, least_step=_SHORT, least_gain=1e-9)
            if np.abs(peak.step).max() < _SHORT:
                return Reduced(problem, thin, peak.point, claimless, escape, separated, {})
    designs, problem, point, slopes, blind = full_rank(designs, problem, chart)
    # If some rows' means can fall for ever, Newton's steps soon do just that, and do not shrink.
    for gain in (1e-9, 1e-11, 1e-13, 1e-15):
        peak = climb(problem, chart, point, slopes, least_step=_SHORT, least_gain=gain)
        point, slopes = peak.point, None
        if np.abs(peak.step).max() < _SHORT:
            break
        step = np.where(np.abs(peak.step) > STILL, peak.step, 0.0)[:-3]
        noise = STILL * problem.layout.public(np.abs(step), absolute=True) / 10
        step = problem.layout.public(step)
        moves = zip(problem.layout.names, step.tolist(), noise, strict=True)
        direction = {name: move for name, move, floor in moves if abs(move) > floor}
        task = partial(_count_moving, direction=direction, least=least)
        falling, others = np.sum(designs.gather(task), axis=0)
        if falling and not others:
            escape, separated = direction, int(falling)
            designs = designs.map(partial(drop_falling, direction=escape))
            _, problem, point, slopes, _ = full_rank(designs, Problem(designs), chart)
            point = climb(problem, chart, point, slopes, least_step=_SHORT).point
            break
    return Reduced(problem, None, point, claimless, escape, separated, blind)


def drop_falling(design: Design, direction: Mapping[str, float]) -> Design:
    """Leave out the rows whose means fall along a direction."""
    falling = predictor(design, direction) < -STILL
    return design.take(np.flatnonzero(~falling)) if falling.any() else design


def _count_moving(design: Design, direction: Mapping[str, float], least: int) -> tuple[int, int]:
    """Count the rows that gain by falling along a direction, and any others that move."""
    drift = predictor(design, direction)
    falling = (drift < -_MOVING) & (design.claims == least)
    return int(falling.sum()), int((np.abs(drift[~falling]) > STILL / 10).sum())


def _claimless_levels(designs: Shards, survey: Survey) -> list[str]:
    """Name the levels with no claims, but for those whose rows all belong to earlier ones."""
    blocks = survey.template.blocks
    suspects = {
        index: ~claimed & np.array([name is not None for name in block.columns])
        for index, (block, claimed) in enumerate(zip(blocks, survey.claimed, strict=True))
        if block.codes is not None and block.values is None
    }
    suspects = {index: flags for index, flags in suspects.items() if flags.any()}
    if not suspects:
        return []
    found = set().union(*designs.gather(partial(_suspects_with_rows, suspects=suspects)))
    return [name for name in survey.template.names if name in found]


def _suspects_with_rows(design: Design, suspects: Mapping[int, Flags]) -> set[str]:
    left, found = np.ones(design.size, bool), set()
    for index, flags in suspects.items():
        block = design.blocks[index]
        assert block.codes is not None
        hit = flags[block.codes] & left
        found |= {str(block.columns[code]) for code in np.unique(block.codes[hit])}
        left &= ~hit
    return found


def full_rank(
    designs: Shards, problem: Problem, chart: Chart
) -> tuple[Shards, Problem, Floats, Slopes | None, dict[str, float]]:
    """Drop the redundant columns.

    Give too the point at which all rows share one rate, the slopes there, and `Estimate.blind`.
    """
    whole, blind = designs, defaultdict[str, float](float)
    while True:
        point = _one_rate(problem)
        slopes = problem.slopes(chart, point)
        places, direction = _redundant(slopes)
        if not places:
            return designs, problem, point, slopes, _above_noise(blind, whole)
        for name, move in zip(problem.layout.names, problem.layout.public(direction), strict=True):
            blind[name] += move
        names = {problem.layout.names[place] for place in places}
        designs, survey = designs.map(partial(without, names=names)), problem.survey
        del problem.packed  # before its successor takes room
        problem = Problem(designs, survey._replace(template=without(survey.template, names)))


def _one_rate(problem: Problem) -> Floats:
    point = np.zeros(problem.size + 3)
    if problem.layout.intercept is not None:
        point[problem.layout.intercept] = math.log(problem.survey.claims / problem.survey.exposure)
    return point


def _redundant(slopes: Slopes) -> tuple[list[int], Floats]:
    """Find the empty columns, or else the aliased ones, and a direction that blends them all."""
    is_empty = slopes.information.diagonal == 0
    blend = np.random.default_rng(0).uniform(1, 2, len(is_empty))  # so that no two cancel
    if is_empty.any():
        return np.flatnonzero(is_empty).tolist(), blend * is_empty
    places, directions = aliased(slopes.information)
    return places, directions @ blend[: len(places)]


def _above_noise(direction: Mapping[str, float], designs: Shards) -> dict[str, float]:
    """Scale a direction so that a move of 1 is far more than any of these rows makes."""
    if not direction:
        return {}
    noise = max(designs.gather(partial(_largest_move, direction=direction)))
    return {name: move / (1e3 * noise + 1e-9) for name, move in direction.items()}


def _largest_move(design: Design, direction: Mapping[str, float]) -> float:
    return float(np.abs(predictor(design, direction)).max(initial=0))
