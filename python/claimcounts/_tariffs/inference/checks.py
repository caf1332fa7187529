"""A regression in the form that the checks of fit take, and its test of exposure."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.design import Block, Design, Shards
from ..._base.errors import FitError, InputError
from ..._base.rows import Rows
from ..._one_rate.estimation import solution
from ..._one_rate.estimation.request import check_request
from ..._one_rate.inference.diagnostics import ExposureTest, wald
from ..solver import Estimate, estimate, means
from .errors import covariance, stderr

_POWER = "`power of exposure`"  # no formula gives a column this name


def as_fit(fit: Estimate, design: Design) -> solution.Estimate:
    """Take each row's mean as its exposure. A policy's rows share one risk, and so are added."""
    claims: Any = design.claims
    mean: Any = means(fit, design)
    weights = np.ones(design.size) if design.weights is None else design.weights
    if design.policy is not None:
        unit = np.unique(design.policy, return_inverse=True)[1]
        claims, mean = (np.bincount(unit, weights * values) for values in (claims, mean))
        weights = np.ones(len(mean))
    request, claims = check_request(fit.model, fit.zeros, None, None), claims.astype(np.int64)
    working = np.array([1.0, fit.share, fit.dispersion])[request.family.places].tolist()
    odds = math.log(fit.inflation / (1 - fit.inflation)) if fit.inflation else -math.inf
    # A row at a rate of 0 can show no misfit, and so gets no weight.
    rows = Rows(claims, claims, mean.clip(1e-100, 1e100), weights * (mean > 0))
    return solution.Estimate(request, rows, working, fit.loglik, odds)


def exposure_test(fit: Estimate, designs: Shards) -> ExposureTest:
    """Refit with the logarithm of exposure as one more term."""
    wider = designs.map(_with_log_exposure)
    found = estimate(wider, fit.model, fit.zeros)
    errors = map(partial(stderr, found), (None, covariance(found, wider, "robust")))
    variances = [each.get(_POWER, math.nan) ** 2 for each in errors]
    if not variances[0] > 0:
        raise FitError("beside these terms, the data do not determine a power of exposure")
    return wald(found.coefficients[_POWER], *variances)


def _with_log_exposure(design: Design) -> Design:
    if design.exposure is None:
        raise InputError("the test needs exposures that differ")
    block = Block(_POWER, (_POWER,), None, np.log(design.exposure))
    return replace(design, blocks=(*design.blocks, block))
