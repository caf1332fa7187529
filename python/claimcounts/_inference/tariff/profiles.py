"""Intervals from the profile likelihood of one coefficient or one parameter of the shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from statistics import NormalDist

import numpy as np

from ..._design import Design, Shards
from ..._errors import InputError
from ..._estimation.regression import Estimate, estimate
from ..._estimation.regression.law import HIGHEST, INFLATION, LOWEST, SHARE, SPREAD
from ..._estimation.regression.newton import climb
from ..._estimation.regression.record import predictor
from ..._estimation.regression.shards import without
from .errors import covariance
from .restore import restore

_FAR = 40.0  # a log relativity, or a coordinate of the shape, that stands for infinity


def profile_interval(
    fit: Estimate, designs: Shards, name: str, level: float = 0.95
) -> tuple[float, float]:
    """Find where the best log-likelihood, with `name` held, has fallen by half a chi-square(1)."""
    z = NormalDist().inv_cdf(0.5 + level / 2)
    if name in fit.shape_names:
        return _shape_interval(fit, designs, name, z)
    if name not in fit.coefficients:
        raise InputError(f"the fit has no coefficient or parameter {name!r}")
    place, value = fit.names.index(name), fit.coefficients[name]
    own = np.arange(len(fit.names)) == place
    if math.isinf(value):
        start, along, step = 0 * own, 1.0 * own, -math.copysign(4.0, value)
        centre, edges = math.copysign(_FAR, value), (-_FAR, _FAR)
    else:
        # The other coefficients follow, as the covariance says, so that each refit starts close.
        row = np.nan_to_num(covariance(fit, designs)[place, : len(own)])
        along, step = row / row[place], z * math.sqrt(row[place])
        start = np.where(np.isinf(fit.finite), 0, fit.finite) - value * along
        centre, edges = value, (value - 30 * step, value + 30 * step)

    def height(held: float) -> float:
        offset = dict(zip(fit.names, (start + held * along).tolist(), strict=True))
        rest = designs.map(partial(_hold, names={name, *fit.dropped}, offset=offset))
        return estimate(rest, fit.model, fit.zeros, errors=False).loglik

    low, high = (_crossing(height, fit.loglik, z, centre, abs(step), edge) for edge in edges)
    return -math.inf if low == edges[0] else low, math.inf if high == edges[1] else high


def _hold(design: Design, names: set[str], offset: Mapping[str, float]) -> Design:
    factor = np.exp(predictor(design, offset).clip(-200, 200))
    exposure = factor if design.exposure is None else factor * design.exposure
    return replace(without(design, names), exposure=exposure)


def _shape_interval(fit: Estimate, designs: Shards, name: str, z: float) -> tuple[float, float]:
    part = {"gamma": SHARE, "inflation": INFLATION}.get(name, SPREAD)
    if fit.model == "delaporte" and part != INFLATION and not fit.dispersion:
        return 0.0, 1.0 if part == SHARE else math.inf  # every value can give the Poisson
    problem, chart, peak = restore(fit, designs, {"alpha": -1, "beta": 0}.get(name, 1))
    level = problem.layout.intercept if fit.zeros == "truncated" else None
    solved = {peak[part - 3]: peak}

    def height(held: float) -> float:
        start = solved[min(solved, key=lambda known: abs(known - held))].copy()
        before = chart.law(start[-3:]).dispersion
        start[part - 3] = held
        if level is not None:  # with the zeros hidden, the mean falls as the dispersion rises
            start[level] += math.log1p(before) - math.log1p(chart.law(start[-3:]).dispersion)
        found = climb(problem, chart, start, held=[part], least_step=1e-4)
        solved[held] = found.point
        return found.loglik

    ends = []
    for edge in (LOWEST[part], min(HIGHEST[part], max(_FAR, peak[part - 3]))):
        place = peak[-3:].copy()
        place[part] = _crossing(height, fit.loglik, z, place[part], 0.25, edge)
        share, dispersion, inflation = chart.law(place)[2:]
        if part == SPREAD and place[part] >= _FAR:
            dispersion = math.inf
        end = replace(fit, share=share, dispersion=dispersion, inflation=inflation).params[name]
        ends.append(math.inf if name == "alpha" and not dispersion else end)
    return min(ends), max(ends)


def _crossing(
    height: Callable[[float], float], top: float, z: float, start: float, step: float, edge: float
) -> float:
    """Walk from the maximum towards `edge`, to where the root of the deviance reaches z."""
    from scipy.optimize import brentq

    @cache
    def excess(place: float) -> float:
        return -z if place == start else math.sqrt(max(0.0, 2 * (top - height(place)))) - z

    inside, reach = start, step
    while inside != edge:
        outside = (
            edge if reach >= abs(edge - inside) else inside + math.copysign(reach, edge - start)
        )
        if excess(outside) > 0:
            return float(brentq(excess, inside, outside, xtol=1e-6 * step))
        inside, reach = outside, 1.5 * reach
    return edge
