"""Find the pairs of columns whose surface would earn its place, without fitting any.

Each row goes to the nearest point of a candidate's grid. The points' sums of the gradient g and the
information h give a quadratic model of the likelihood. With the two margins left free, and the
surface's waves turned so that their information is diagonal, its variance s gains

    sum of (s g**2 / (1 + s h) - log(1 + s h)) / 2

in the log marginal likelihood. The best candidate is taken, the means are moved by its estimate,
and the others are scored again. That is the screening of Lou, Caruana, Gehrke and Hooker, "Accurate
intelligible models with pairwise interactions", with the marginal likelihood as its judge.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import Codes, Shards
from ..._base.expressions import Node
from ..._base.threads import progress_bar
from ..._base.validate import Floats
from ..formula.kinds.axes import Axis, axis_of, has_levels
from ..formula.kinds.smooth import SURFACE_KNOTS
from ..formula.kinds.term import Batch
from ..formula.recipe import Recipe
from ..formula.sample import Sample
from ..formula.variables import Variables
from ..formula.waves import surface_waves
from ..solver import Estimate, means
from ..solver.law import RowLaw

Pair = tuple[int, int]

_MOST_PAIRS = 8  # more tables than this are hardly read, and each slows the fit
_MOST_LEVELS, _MOST_CELLS = 40, 400  # of a factor in a pair, and of a candidate's grid
# Chance gives one candidate a gain of 3 under once in 100 times. The logarithm of their number is
# added, which keeps it so for the best of them.
_CLEAR = 3.0
_RESCORED = 4  # candidates at a time, from the top, until the best one's score is fresh
_VARIANCES = np.geomspace(1e-7, 10, 81)  # that are tried
_NUDGE = 1e-4  # in a log mean, over which a slope's change gives the curvature
_FLAT = 1e-10  # of the margins' largest information: less is rounding error


class _Rows(NamedTuple):
    """One part's rows, with their means so far, and each column's nearest point."""

    claims: Floats  # this and `mean` are times the weights, if those repeat a row in its policy
    mean: Floats
    copies: Floats | None  # the other weights
    policy: Codes | None
    points: list[Codes]

    def cells(self, pair: Pair, sizes: Sequence[int]) -> Codes:
        first, second = pair
        return (self.points[first] * sizes[second] + self.points[second]).astype(np.intp)


def chosen_pairs(
    fit: Estimate, sample: Sample, operands: Sequence[Node]
) -> list[tuple[Node, Node]]:
    """Give the pairs of `operands` that a fit of their main effects lacks, the best first."""
    assert sample.rows
    axes = _axes(sample.rows.parts, operands, not sample.rows.is_remote)
    operands, sizes = list(axes), [len(axis.points) for axis in axes.values()]
    grids = {
        pair: _Grid([axes[operands[place]] for place in pair])
        for pair in combinations(range(len(axes)), 2)
        if sizes[pair[0]] * sizes[pair[1]] <= _MOST_CELLS
    }
    if not grids:
        return []
    rows = sample.rows.parts.map(partial(_rows, fit, sample.facts.recipe, [*axes.values()]))
    enough, chosen = _CLEAR + math.log(len(grids)), list[Pair]()
    gains = dict.fromkeys(grids, math.inf)  # as last scored; adding a pair seldom raises another's
    effects: dict[Pair, Floats] = {}  # of those that were scored since the means last moved
    with progress_bar("choosing pairs", _MOST_PAIRS) as show:
        while len(chosen) < _MOST_PAIRS and max(gains.values(), default=0) > enough:
            best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
            if best in effects:
                rows, effects = rows.map(partial(_moved, best, sizes, effects[best])), {}
                chosen.append(best)
                del gains[best]
                show(len(chosen))
                continue
            stale = [pair for pair in (best, *others) if pair not in effects]
            stale = stale[:_RESCORED] if chosen else stale
            parts = rows.gather(partial(_sums, fit.law, stale, sizes))
            for pair, sums in zip(stale, zip(*parts, strict=True), strict=True):
                gains[pair], effects[pair] = grids[pair].best(*np.sum(sums, axis=0))
    return [(operands[first], operands[second]) for first, second in chosen]


def _axes(parts: Shards, operands: Sequence[Node], is_all: bool) -> dict[Node, Axis]:
    """Learn each operand's axis, but for the factors of many levels."""
    tallies = [part for part in parts.gather(partial(_tallies, operands, is_all)) if part]
    axes = {}
    for operand, own in zip(operands, zip(*tallies, strict=True), strict=True):
        axes[operand] = axis_of(operand, own[0][0])
        axes[operand].learn([tally for _, tally in own], SURFACE_KNOTS)
    return {operand: axis for operand, axis in axes.items() if len(axis.points) <= _MOST_LEVELS}


def _tallies(operands: Sequence[Node], is_all: bool, variables: Variables) -> list[Any]:
    if not variables.records.size:
        return []
    batch, kinds = (
        Batch(variables, np.arange(0), is_all),
        (has_levels(variables, o) for o in operands),
    )
    return [(kind, axis_of(o, kind).tally(batch)) for o, kind in zip(operands, kinds, strict=True)]


def _rows(fit: Estimate, recipe: Recipe, axes: Sequence[Axis], variables: Variables) -> _Rows:
    design = recipe.design(variables)
    claims, mean = np.asarray(design.claims, float), means(fit, design).clip(1e-100, 1e100)
    points = [axis.nearest(variables).astype(np.int16) for axis in axes]
    if design.policy is None:
        return _Rows(claims, mean, design.weights, None, points)
    copies = 1.0 if design.weights is None else design.weights
    policy = np.unique(design.policy, return_inverse=True)[1]
    return _Rows(claims * copies, mean * copies, None, policy, points)


def _sums(law: RowLaw, pairs: Sequence[Pair], sizes: Sequence[int], rows: _Rows) -> list[Floats]:
    """Give g and h at each point of each pair's grid. fused_pass.f90 has the formulas."""
    policy, claims, mean = rows.policy, rows.claims, rows.mean
    if policy is not None:
        claims, mean = (np.bincount(policy, each).astype(float) for each in (claims, mean))
    slope = law.scores(claims, mean)[1]
    curvature = (slope - law.scores(claims, mean * math.exp(_NUDGE))[1]) / _NUDGE
    if policy is not None:
        part, credited = rows.mean / mean[policy], (claims - slope)[policy]
        slope, outer = rows.claims - credited * part, curvature[policy] - credited
    elif rows.copies is not None:
        slope, curvature = slope * rows.copies, curvature * rows.copies
    sums = []
    for pair in pairs:
        cells, count = rows.cells(pair, sizes), sizes[pair[0]] * sizes[pair[1]]
        if policy is not None:
            curvature = part * (credited + outer * _part_in_cell(part, cells, policy))
        sums.append(
            np.array([np.bincount(cells, each, count) for each in (slope, curvature)], float)
        )
    return sums


def _part_in_cell(part: Floats, cells: Codes, policy: Codes) -> Floats:
    """Give the part of each row's policy that lies in its cell.

    That is exact for the policy's lowest cell. Any other row counts alone, which can only make a
    pair's gain smaller.
    """
    lowest = np.full(policy.max(initial=0) + 1, np.iinfo(np.intp).max)
    np.minimum.at(lowest, policy, cells)
    is_there = cells == lowest[policy]
    return np.where(is_there, np.bincount(policy, part * is_there)[policy], part)


def _moved(pair: Pair, sizes: Sequence[int], effects: Floats, rows: _Rows) -> _Rows:
    return rows._replace(mean=rows.mean * np.exp(effects)[rows.cells(pair, sizes)])


class _Grid:
    """A candidate's waves, scaled to the variances of its first pattern, and its margins."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        shares, orders = [axis.shares for axis in axes], [axis.has_order for axis in axes]
        waves, (pattern, *_) = surface_waves(shares, orders, (False, False))
        self._waves = (waves * np.sqrt(pattern))[:, pattern > 0]
        first, second = (np.eye(len(own)) for own in shares)
        self._margins = np.hstack([first.repeat(len(second), 0), np.tile(second, (len(first), 1))])

    def best(self, gradient: Floats, information: Floats) -> tuple[float, Floats]:
        """Give the highest gain, and the effect at each point that goes with it."""
        weighted = self._margins.T * np.maximum(information, 0)
        to_margins = np.linalg.pinv(weighted @ self._margins, _FLAT, hermitian=True) @ weighted
        waves = self._waves - self._margins @ (to_margins @ self._waves)
        curvatures, turn = np.linalg.eigh((waves.T * np.maximum(information, 0)) @ waves)
        slopes = gradient @ waves @ turn
        known = np.outer(_VARIANCES, np.maximum(curvatures, 0))
        amplitudes = _VARIANCES[:, None] * slopes / (1 + known)
        gains = (amplitudes @ slopes - np.log1p(known).sum(axis=1)) / 2
        return float(gains.max()), waves @ (turn @ amplitudes[gains.argmax()])
