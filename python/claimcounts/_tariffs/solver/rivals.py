"""Peaks that lie apart in the coefficients, and ridges that lead to infinite ones.

At a given shape, the likelihood of most laws is concave in the coefficients. These are not:

- With inflated zeros, a level's zeros may come from a low rate, or from the inflation at any rate.
- In a Delaporte, either part of the risk factor may explain a level's claims.
- With truncated zeros and a free spread, a heavy tail can explain any count at any mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats
from .algebra import Cholesky, factorise
from .law import INFLATION, SHARE, SPREAD
from .layout import Packed
from .newton import Peak, Tolerance, climb, rounding_error
from .objective import Objective

_ROUGH = Tolerance(step=1e-3, gain=1e-12)
_AIMED = Tolerance(step=0.05, gain=1e-9)  # enough to see which peak a climb is bound for
_MOSTLY_IDLE = 0.99  # an inflation at which the zeros hardly pull on the means
_FEW_ROWS, _FEW_COEFFICIENTS = 250, 12  # up to these, scattered starts take a tenth of a second
_SCATTER = np.geomspace(1, 16, 16)  # each start's standard deviation, in working coefficients
_APART = 0.3  # two peaks that differ by this much in a coefficient explain its rows differently
_MOST_SWAPS = 50  # each takes a pass over the rows
_FLAT = 1e-5  # a curvature, at a mean weight of 1, that gives a log rate an error of 300
_RAN = 1.0  # a log rate that has moved this far along flat directions is on its way to infinity


class Summit(NamedTuple):
    """The highest peak at finite coefficients, and a ridge that rises higher, if there are any."""

    peak: Peak | None
    ridge: Peak | None
    running: list[str]  # the coefficients that grow along the ridge


def can_have_rivals(objective: Objective) -> bool:
    """Tell whether the objective may fail to be concave in the coefficients."""
    law = objective.chart.law(objective.chart.place())
    is_heavy = law.zeros == "truncated" and SPREAD in law.parts
    return is_heavy or SHARE in law.parts or INFLATION in law.parts


def rival_peaks(objective: Objective, best: Peak, origin: Floats) -> list[Peak]:
    """Climb from other coefficients. `origin` are those of the Poisson."""
    # If the best so far is no answer, a lower peak may be one, and no climb is given up.
    peaks, is_answer = [best], _is_peak(best) and not _running(objective, best, origin)
    for start in _starts(objective, best, origin):
        found = climb(objective, start, _ROUGH, known=peaks if is_answer else ())
        if all(abs(found.height - peak.height) > rounding_error(peak.height) for peak in peaks):
            peaks.append(found)
    if len(peaks) > 1:
        first, second = sorted(peaks, key=lambda peak: -peak.height)[:2]
        peaks.append(_crossed(objective, first, second))
    floor = best.height if is_answer else -np.inf
    return [climb(objective, peak.point) for peak in peaks[1:] if peak.height > floor]


def _starts(objective: Objective, best: Peak, origin: Floats) -> Iterator[Floats]:
    problem, chart = objective.problem, objective.chart
    if problem.size < 2:  # the search of the shapes has tried the level too
        return
    if INFLATION in objective.free:
        yield from _start_from_claims(objective, best, origin)
    is_tiny = problem.survey.rows <= _FEW_ROWS and problem.size <= _FEW_COEFFICIENTS
    if is_tiny or (best.converged and not _is_peak(best)):
        rng = np.random.default_rng(0)
        for scale in _SCATTER:
            shape = rng.uniform(0.5, 1), np.exp(scale * rng.normal(0.5, 0.5)), rng.uniform(0, 0.9)
            place = chart.place(*shape).clip(objective.lower, objective.upper)
            yield objective.point(origin + scale * rng.normal(size=problem.size), place)


def _start_from_claims(objective: Objective, best: Peak, origin: Floats) -> Iterator[Floats]:
    """Start from the means that the rows with claims have on their own, if that leads elsewhere."""
    problem, chart, law = objective.problem, objective.chart, objective.law(best.point)
    sample = problem.thinned() if problem.survey.template.policy is None else None
    start = objective.point(origin, chart.place(law.share, law.dispersion, _MOSTLY_IDLE))
    start = climb(Objective(sample or problem, chart, objective.free), start, _AIMED).point
    start[objective.slices.zeros] = chart.place(inflation=max(law.inflation, 0.5))[INFLATION]
    if sample:  # nearly always both climbs end on one peak, which a sample shows far sooner
        rough = Objective(sample, chart)
        known = climb(rough, best.point, _AIMED)
        found = climb(rough, start, _AIMED, known=[known])
        start = found.point
        if np.abs(start - known.point)[objective.slices.mean].max() < _APART:
            return
    yield start


def _is_peak(peak: Peak) -> bool:
    """Tell whether a climb ended at a maximum. Symmetric rows can leave it on a saddle."""
    try:
        Cholesky(peak.derivatives.information)
    except np.linalg.LinAlgError:
        return False
    return peak.converged


def _crossed(objective: Objective, first: Peak, second: Peak) -> Peak:
    """Let each coefficient choose between two peaks, as thin levels do so almost independently."""
    point, height = first.point, first.height
    gaps = np.abs(first.point - second.point)[objective.slices.mean]
    for place in np.argsort(-gaps)[: min(_MOST_SWAPS, int((gaps > _APART).sum()))]:
        trial = point.copy()
        trial[place] = second.point[place]
        if (value := objective.at(trial).value) > height:
            point, height = trial, value
    return first if point is first.point else climb(objective, point, _ROUGH)


def summit(objective: Objective, peaks: list[Peak], origin: Floats) -> Summit:
    """Tell the peaks from the ends of climbs that only stalled on a ridge."""
    ridge, running = None, list[str]()
    for peak in sorted(peaks, key=lambda peak: -peak.merit):
        names = _running(objective, peak, origin)
        if _is_peak(peak) and not names:
            is_lower = ridge and ridge.height > peak.height + rounding_error(peak.height)
            return Summit(peak, ridge if is_lower else None, running)
        if ridge is None:
            ridge, running = peak, names
    return Summit(None, ridge, running)


def _running(objective: Objective, peak: Peak, origin: Floats) -> list[str]:
    """Name the coefficients that have run far from their origin, in directions with no curvature.

    With the information I, e (I + e)^-1 keeps a vector's part along the eigenvalues far below e.
    """
    problem, mean, here = objective.problem, objective.slices.mean, peak.derivatives
    if not np.isfinite(here.value):
        return []
    least = _FLAT * min(1.0, problem.survey.n / problem.survey.rows)
    parts = _inner_parts(objective, peak.point)
    factor = factorise(here.information.plus(np.full(problem.size, least)))
    border = here.border[mean][:, parts]
    response = factor.solve(border)
    corner = here.border[objective.slices.law][np.ix_(parts, parts)] - border.T @ response
    curvatures, axes = np.linalg.eigh(corner)
    inverse = axes / (np.abs(curvatures) + least) @ axes.T

    move, shape = peak.point[mean] - origin, peak.point[objective.slices.law][parts]
    for _ in range(3):  # each round shrinks the other directions again
        shape = least * inverse @ (shape - response.T @ move)
        move = least * factor.solve(move[:, None])[:, 0] - response @ shape
    if np.abs(move).max(initial=0) < _FLAT:
        return []
    task = partial(_largest_drift, effects=problem.layout.effects(move))
    if max(problem.packed.gather(task)) < _RAN:
        return []
    sizes = np.abs(problem.layout.public(np.where(np.abs(move) > _RAN / 100, move, 0)))
    scales = problem.layout.public(np.ones(problem.size), absolute=True)
    names = zip(problem.layout.names, sizes / scales, strict=True)
    return [name for name, size in names if size > _RAN / 100]


def _inner_parts(objective: Objective, point: Floats) -> list[int]:
    """List the law's free coordinates, but for those at a boundary that has a name."""
    place, vanishes = point[objective.slices.law], objective.law(point).vanishes
    return [p for p in objective.movable(point) if place[p] and not (p == SPREAD and vanishes)]


def _largest_drift(part: Packed, effects: Floats) -> float:
    return float(np.abs(np.log(part.means(effects) / part.exposure)).max(initial=0))
