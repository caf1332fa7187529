"""The covariance of the estimates, from the observed information."""

from __future__ import annotations

import math

import numpy as np

from .. import _row_kernels
from .._estimation.entry import LIKELIHOOD_METHODS
from .._estimation.likelihood import as_size, log_likelihood, weight_of, with_range
from .._estimation.solution import Estimate
from .._numerics.jet import Jet
from .._threads import interruptibly
from .._validate import Floats


def covariance(fit: Estimate) -> Floats:
    """Invert the information in the parameters that are neither fixed nor at a limit."""
    request, params, family = fit.request, fit.params, fit.request.family
    places = [*range(len(family.names)), 3][: len(params)]
    inside, scales = [False] * 4, []
    for place, (name, value) in zip(places, params.items(), strict=True):
        size = as_size(name, value)
        inside[place] = name not in request.fixed and 0 < size < math.inf
        scale = value * (1 - value) if name == "inflation" else size
        scales.append(scale if inside[place] else math.nan)
    matrix = [[math.nan] * 4] * 4
    if any(inside) and fit.method in LIKELIHOOD_METHODS:
        point = family.points(*fit.working)
        values = interruptibly(lambda: _derivatives(fit, params, point), len(fit.rows.low) > 1000)
        parts = family.parts(point[:, 0], params)
        inverse, is_definite = _row_kernels.covariance(values, parts, family.powers, inside)
        matrix = inverse.tolist() if is_definite else matrix
    entries = list(zip(places, scales, (name in request.fixed for name in params), strict=True))
    return np.array(
        [[0.0 if p or q else matrix[i][j] * (a * b) for j, b, q in entries] for i, a, p in entries]
    )


def _derivatives(fit: Estimate, params: dict[str, float], point: Floats) -> Floats:
    request, rows, weight = fit.request, fit.rows, None
    size = as_size(name, params[name]) if (name := request.zero_name) else math.nan
    if request.zeros == "distorted" and not 0 < size < math.inf:  # the zero class stands apart
        request, rows = request.parent(1), rows.select(rows.low > 0)
    rows = with_range(request, rows._replace(policies=rows.policies[None]))
    if request.family.code and request.zeros == "observed":
        return log_likelihood(request, rows, point, None)[:, 0]
    with np.errstate(all="ignore"):
        if request.zeros != "observed":
            weight = weight_of(request, point, Jet.variable(1.0, 3, 4) * size)
        return log_likelihood(request, rows, point, weight)[:, 0]
