"""The covariance of an estimate, from its information in the working coordinates."""

from __future__ import annotations

import numpy as np

from ..._base.design import INTERCEPT
from ..._base.validate import Floats
from .law import INFLATION, SHARE, SPREAD, Chart
from .newton import factorise
from .problem import Problem, Slopes
from .record import Estimate


def inner_parts(fit: Estimate) -> list[int]:
    """List the parts of the shape that do not lie at a boundary. The others count as known."""
    at_limit = {
        SHARE: fit.share == 1,
        SPREAD: fit.vanishes or not fit.dispersion,
        INFLATION: not fit.inflation,
    }
    return [part for part in fit.law.parts if not at_limit[part]]


def inverse_information(slopes: Slopes, parts: list[int]) -> Floats:
    """Invert the information, with rows and columns of 0 for the other parts of the shape."""
    size, factor = len(slopes.score) - 3, factorise(slopes.information)
    border = slopes.border[:, parts]
    response = np.vstack([-factor.solve(border[:size]), np.eye(3)[:, parts]])
    weighted = response @ np.linalg.pinv(border.T @ response, 1e-15, hermitian=True)
    inverse = np.empty((size + 3, size + 3))
    for first in range(0, size + 3, 128):
        here = slice(first, first + 128)
        inverse[here] = weighted[here] @ response.T
        inverse[here, :size] += factor.solve(np.eye(size, len(inverse[here]), -first)).T
    return inverse


def observed_covariance(fit: Estimate, problem: Problem, chart: Chart, slopes: Slopes) -> Floats:
    """Give the inverse of the observed information, over `names` and `shape_names`."""
    return publish(fit, problem, chart, inverse_information(slopes, inner_parts(fit)))


def publish(fit: Estimate, problem: Problem, chart: Chart, cov: Floats) -> Floats:
    """Carry a covariance from working coordinates to the estimate's own, with NaN where none."""
    slopes = _shape_slopes(fit) @ chart.jacobian(fit.law)
    problem.layout.public(problem.layout.public(cov).T)
    known = {name: place for place, name in enumerate(problem.layout.names)}
    for name in [*fit.limits, *[INTERCEPT] * fit.vanishes]:
        known.pop(name, None)
    places = np.array([known.get(name, -1) for name in fit.names], int)
    size, absent = len(places), np.flatnonzero(places < 0)
    result = np.empty((size + len(slopes),) * 2)
    for first in range(0, size, 128):
        here = slice(first, min(first + 128, size))
        result[here, :size] = cov[places[here]].take(places, axis=1)
    result[size:, :size] = slopes @ cov[-3:, places]
    result[:size, size:] = result[size:, :size].T
    result[size:, size:] = slopes @ cov[-3:, -3:] @ slopes.T
    result[absent], result[:, absent] = np.nan, np.nan
    return result


def _shape_slopes(fit: Estimate) -> Floats:
    """Give the slopes of `shape_names` (rows) in the share, dispersion and inflation."""
    inner = inner_parts(fit)
    r = 1 / fit.dispersion if SPREAD in inner else np.nan
    slopes = {
        "r": (0, -r * r, 0),
        "alpha": (r, -fit.share * r * r, 0),
        "beta": (0, r / r if fit.model == "pig" else -r * r, 0),
        "gamma": (-1 if SHARE in inner else np.nan, 0, 0),
        "inflation": (0, 0, 1 if INFLATION in inner else np.nan),
    }
    return np.array([slopes[name] for name in fit.shape_names], float).reshape(-1, 3)
