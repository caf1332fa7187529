"""Score a term without fitting it, from the residuals of a fit that lacks it.

Each row goes to one cell of the term: its level, or its nearest knot. There the sums of the
gradient g and the information h give a quadratic model of the likelihood. With the intercept or the
main effects left free, and the basis rotated so that the information is diagonal, a term of
variance s gains

    sum of (s g**2 / (1 + s h) - log(1 + s h)) / 2

in the log marginal likelihood. That is the screening of Lou, Caruana, Gehrke and Hooker, "Accurate
intelligible models with pairwise interactions", with the marginal likelihood as its criterion.

If the units' gradients vary more than h says, as with yearly shocks inside a policy, both g and h
are divided by that ratio, as in a quasi-likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import Codes, Design, Shards
from ..._base.validate import Floats
from ..._glm.estimates import Estimate, means
from ..._glm.parameters import MEAN_SCORE, RowLaw

_VARIANCES = np.geomspace(1e-7, 10, 41)  # that are tried
_DIFFERENCE_STEP = 1e-4  # in a log mean, over which a slope's change gives the curvature
_RIDGE = 1e-9  # of the largest information, for the margins that repeat others or have no rows


class TermGrid(NamedTuple):
    """The cells of a term in one or two variables, and its prior."""

    variables: tuple[int, ...]  # their places among the `points` of `Residuals`
    sizes: tuple[int, ...]
    basis: Floats | None  # at a variance of 1; None if the cells are many, and independent

    def cells(self, points: Sequence[Codes]) -> Codes:
        """Return each row's cell."""
        first, *others = (points[place] for place in self.variables)
        return first.astype(np.intp) * self.sizes[1] + others[0] if others else first

    def best(self, gradient: Floats, information: Floats) -> tuple[float, Floats]:
        """Return the highest gain over `_VARIANCES`, and the effect in each cell that gives it."""
        information = np.maximum(information, 0)
        if not (np.isfinite(gradient @ information) and information.any()):
            return 0.0, 0 * information
        if self.basis is None:
            used = np.flatnonzero(information)
            gain, variance = _best_variance(gradient[used], information[used])
            return gain, variance * gradient / (1 + variance * information)
        margins = np.ones((len(gradient), 1))
        if len(self.sizes) > 1:
            first, second = map(np.eye, self.sizes)
            margins = np.hstack([first.repeat(len(second), 0), np.tile(second, (len(first), 1))])
        weighted = margins.T * information
        among = weighted @ margins + _RIDGE * information.max() * np.eye(len(weighted))
        basis = self.basis - margins @ np.linalg.solve(among, weighted @ self.basis)
        curvatures, rotation = np.linalg.eigh((basis.T * information) @ basis)
        slopes, curvatures = gradient @ basis @ rotation, np.maximum(curvatures, 0)
        gain, variance = _best_variance(slopes, curvatures)
        return gain, basis @ (rotation @ (variance * slopes / (1 + variance * curvatures)))


def _best_variance(slopes: Floats, curvatures: Floats) -> tuple[float, float]:
    signal = np.outer(_VARIANCES, curvatures)
    gains = (_VARIANCES * (slopes**2 / (1 + signal)).sum(axis=1) - np.log1p(signal).sum(axis=1)) / 2
    return float(gains.max()), float(_VARIANCES[gains.argmax()])


class Residuals(NamedTuple):
    """One part's rows with their means so far, as its exposure, and each variable's points."""

    design: Design
    points: Sequence[Codes]

    @classmethod
    def of(cls, fit: Estimate, design: Design, points: Sequence[Codes]) -> Residuals:
        """Return the rows of a design at the means of its fit."""
        mean = means(fit, design).clip(1e-100, 1e100)
        return cls(replace(design, blocks=(), exposure=mean), points)

    def moved(self, grid: TermGrid, effects: Floats) -> Residuals:
        """Return the rows with a term's effects in their means."""
        mean = self.design.exposure * np.exp(effects)[grid.cells(self.points)]
        return self._replace(design=replace(self.design, exposure=mean))


def scores(rows: Shards, law: RowLaw, grids: Sequence[TermGrid]) -> list[tuple[float, Floats]]:
    """Return the gain of each term and its effects, from one pass over some `Residuals`."""
    found = []
    by_grid = zip(*rows.gather(partial(_sums, law, grids)), strict=True)
    for grid, parts in zip(grids, by_grid, strict=True):
        gradient, information, squares = (np.sum(x, axis=0) for x in zip(*parts, strict=True))
        scale = max(1.0, squares / information.sum()) if information.sum() > 0 else 1.0
        found.append(grid.best(gradient / scale, information / scale))
    return found


def _sums(
    law: RowLaw, grids: Sequence[TermGrid], rows: Residuals
) -> list[tuple[Floats, Floats, float]]:
    """Return g, h and the sum of squared gradients of each grid. See fused_pass.f90 for them."""
    design, units = rows.design, rows.design.by_unit()
    row_claims, row_mean = np.asarray(design.claims, float), np.asarray(design.exposure)
    claims, mean = units.sum(row_claims), units.sum(row_mean)
    slope = law.scores(claims, mean)[MEAN_SCORE]
    beside = law.scores(claims, mean * math.exp(_DIFFERENCE_STEP))[MEAN_SCORE]
    curvature, squares = (slope - beside) / _DIFFERENCE_STEP, float(units.weights @ slope**2)
    copies = 1.0 if design.weights is None else design.weights
    is_split = units.count < design.size  # a policy of one row counts as that row does
    if is_split:
        part, credited = copies * row_mean / units.to_rows(mean), units.to_rows(claims - slope)
        slope, outer = copies * row_claims - credited * part, units.to_rows(curvature) - credited
    else:
        slope, curvature = (units.to_rows(each * units.weights) for each in (slope, curvature))
    sums: list[Any] = []
    for grid in grids:
        cells, count = grid.cells(rows.points), math.prod(grid.sizes)
        if is_split:
            shares, slopes = _sums_in_cell([part, slope], cells, units.index)
            curvature, squares = part * (credited + outer * shares), float(slope @ slopes)
        sums.append(
            (np.bincount(cells, slope, count), np.bincount(cells, curvature, count), squares)
        )
    return sums


def _sums_in_cell(arrays: Sequence[Floats], cells: Codes, policy: Codes) -> list[Floats]:
    """Return, for each row, the sums over those rows of its policy that lie in its cell.

    That is exact for the cell of the policy's last row. Any other row counts alone.
    """
    last = np.zeros(policy.max(initial=0) + 1, cells.dtype)
    last[policy] = cells
    is_there = cells == last[policy]
    return [np.where(is_there, np.bincount(policy, x * is_there)[policy], x) for x in arrays]
