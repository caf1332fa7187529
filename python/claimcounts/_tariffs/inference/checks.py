"""A regression in the form that the checks of fit take, and its test of exposure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.design import Block, Design, Shards
from ..._base.errors import FitError, InputError
from ..._base.rows import Rows
from ..._statistics.diagnostics import ExposureTest, wald
from ..._statistics.fitted import FittedLaw
from ..solver import Estimate, estimate, law_of, means, prepare
from .errors import both_variances
from .fitted import law_on
from .likelihood import by_policy
from .restore import restore

_POWER = "`power of exposure`"  # no formula gives a column this name


def as_fit(fit: Estimate, design: Design, every_row: bool = False) -> FittedLaw:
    """Take each row's mean as its exposure. A policy's rows share one risk, and so are added.

    A row at a rate of 0 can show no misfit, and is left out unless `every_row` is wanted.
    """
    totals, mean, weights = by_policy(design, means(fit, design))
    claims = totals.astype(np.int64)
    own = law_of(fit, design, by_policy=True).dispersion
    widening = own / fit.dispersion if fit.overdispersion and fit.dispersion else None
    rows = Rows(claims, claims, mean.clip(1e-100, 1e100), weights, widening)
    return law_on(fit, rows if every_row or mean.all() else rows.select(np.flatnonzero(mean)))


def free_parameters(fit: Estimate, designs: Shards) -> float:
    """Count the parameters that the rows of `as_fit` pay for: not those that only make rates 0."""
    coefficients = len(fit.names) - len(fit.dropped) - len(fit.restraints.held)
    if fit.escape.any():
        needed = restore(fit, designs)[0].problem.size
    else:
        needed = coefficients - int(np.isinf(fit.finite).sum())
    return fit.n_params - coefficients + needed


def exposure_test(fit: Estimate, designs: Shards) -> ExposureTest:
    """Refit with the logarithm of exposure as one more term."""
    wider = prepare(designs.map(_with_log_exposure))
    found = estimate(wider, fit.model, fit.zeros, False, fit.settled)
    variances = both_variances(found, wider, _POWER)
    if not variances[0] > 0:
        raise FitError("beside these terms, the data do not determine a power of exposure")
    return wald(found.coefficients[_POWER], *variances)


def _with_log_exposure(design: Design) -> Design:
    if design.exposure is None:
        raise InputError("the test needs exposures that differ")
    block = Block(_POWER, (_POWER,), None, np.log(design.exposure))
    return replace(design, blocks=(*design.blocks, block))
