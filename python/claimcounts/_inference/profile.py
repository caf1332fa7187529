"""Confidence intervals by profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from .._errors import InputError
from .._estimators.likelihood import Rows
from .._estimators.mle import solve
from .._validate import as_fraction
from .information import LIKELIHOOD_METHODS, positive_params

if TYPE_CHECKING:
    from .._fit import Fit

_FAR = 28.0  # a parameter that can move this far, in logarithms, can move without end


def intervals(fit: Fit, level: float) -> dict[str, tuple[float, float]]:
    """Find for each parameter where the profile has fallen by half the chi-square quantile."""
    from scipy.special import ndtri

    cutoff = float(ndtri((1 + as_fraction(level, "level")) / 2))
    if fit.method not in LIKELIHOOD_METHODS:
        raise InputError(
            f"profile intervals belong to maximum likelihood, not to the method {fit.method}; "
            "use bootstrap().confint()"
        )
    found = {name: (value, value) for name, value in fit.params.items()}
    errors = fit.stderr
    for name in fit._free:
        estimate = positive_params(fit)[name]
        excess = _excess(fit, name, cutoff)
        step = cutoff * errors[name] / estimate if 0 < estimate < math.inf else math.nan
        low, high = (_end(excess, estimate, step, side) - (name == "delta") for side in (-1, 1))
        found[name] = (low, high)
    return found


def _excess(fit: Fit, name: str, cutoff: float) -> Callable[[float], float]:
    """Make a function of the log of one parameter that is positive outside the interval."""
    rows, policies = Rows.of(fit.counts), fit.counts._policies[:, None]

    @cache
    def excess(log_value: float) -> float:
        value = math.expm1(log_value) if name == "delta" else math.exp(log_value)
        held = solve(fit._family, rows, policies, fit.zeros, {**fit._fixed, name: value})
        drop = fit.loglik - held.loglik[0]
        # The root of the deviance is nearly straight, which suits the root finder.
        return math.sqrt(2 * max(drop, 0.0) if drop < 1e6 else 2e6) - cutoff

    return excess


def _end(excess: Callable[[float], float], estimate: float, step: float, side: int) -> float:
    """Walk from the estimate towards 0 (side -1) or infinity (side 1) until the profile is low."""
    from scipy.optimize import brentq

    limit = math.inf if side > 0 else 0.0
    if estimate == limit:
        return limit
    if 0 < estimate < math.inf:
        near = math.log(estimate)
        far = near + side * _FAR
        step = min(step, 1.0) if step > 0 else 1.0
    else:
        near, far, step = -side * _FAR, side * _FAR, _FAR / 2
        if excess(near) > 0:
            return estimate
    while near != far:
        trial = near + side * step if step < abs(far - near) else far
        if trial > 700:
            break
        if excess(trial) > 0:
            return math.exp(brentq(excess, near, trial, xtol=1e-10))
        near, step = trial, step * (2 if step < 8 else 1)
    return limit
