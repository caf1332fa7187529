"""The covariance of the estimates, from the observed information."""

from __future__ import annotations

import math

import numpy as np

from ... import _row_kernels
from ..._base.jet import Jet
from ..._base.rows import Rows
from ..._base.threads import interruptibly
from ..._base.validate import Floats
from ..estimation.entry import LIKELIHOOD_METHODS
from ..estimation.likelihood import as_size, log_likelihood, weight_of, with_range
from ..estimation.solution import RateEstimate


def covariance(fit: RateEstimate) -> list[list[float]]:
    """Invert the information in the parameters that are neither fixed nor at a limit."""
    request, params, family = fit.request, fit.params, fit.request.family
    inside, axes = [False] * 4, []
    for place, (name, value) in enumerate(params.items()):
        place = place if place < len(family.names) else 3
        size = as_size(name, value)
        inside[place] = name not in request.fixed and 0 < size < math.inf
        scale = value * (1 - value) if name == "inflation" else size
        axes.append((place, scale if inside[place] else math.nan, name in request.fixed))
    matrix = [[math.nan] * 4] * 4
    if any(inside) and fit.method in LIKELIHOOD_METHODS:
        point = family.point(fit.working)
        values = _derivatives(fit, params, np.array(point)[:, None])
        parts = family.parts(point, params)
        inverse, is_definite = _row_kernels.covariance(values, parts, family.powers, inside)
        matrix = inverse.tolist() if is_definite else matrix
    return [[0.0 if p or q else matrix[i][j] * (a * b) for j, b, q in axes] for i, a, p in axes]


def _derivatives(fit: RateEstimate, params: dict[str, float], point: Floats) -> Floats:
    request, rows = fit.request, Rows(*fit.rows[:3], fit.rows.policies[None])
    if request.is_plain and request.family.code and len(rows.low) < 1000:
        return log_likelihood(request, rows, point, None)
    size = as_size(name, params[name]) if (name := request.zero_name) else math.nan
    if request.zeros == "distorted" and not 0 < size < math.inf:  # the zero class stands apart
        request, rows = request.parent(1), rows.select(rows.low > 0)

    @np.errstate(all="ignore")
    def evaluate() -> Floats:
        weight = request.zero_name and weight_of(request, point, Jet.variable(1.0, 3, 4) * size)
        return log_likelihood(request, with_range(request, rows), point, weight or None)

    return interruptibly(evaluate, len(rows.low) > 1000)
