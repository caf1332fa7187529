"""Confidence intervals by profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._estimators.likelihood import Rows
from .._estimators.mle import solve
from .._threads import run_chunks
from .._validate import Floats, as_fraction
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
    errors, free = fit.stderr, fit._free

    def find(chunk: slice) -> None:
        name = free[chunk.start]
        estimate = positive_params(fit)[name]
        step = cutoff * errors[name] / estimate if 0 < estimate < math.inf else math.nan
        ends = [_end(_Profile(fit, name, cutoff), estimate, step, side) for side in (-1, 1)]
        found[name] = (ends[0] - (name == "delta"), ends[1] - (name == "delta"))

    run_chunks(find, len(free), 1, 1, "intervals")
    return found


class _Profile:
    """The profile in the log of one parameter, followed from one maximum to the next."""

    def __init__(self, fit: Fit, name: str, cutoff: float) -> None:
        self._fit, self._name, self._cutoff = fit, name, cutoff
        self._known: dict[float, float] = {}
        self._near: Floats | None = None
        self._keep_if_inside(np.array(fit._working)[:, None])

    def _keep_if_inside(self, working: Floats) -> None:
        public = zip(self._fit._family.names, self._fit._family.public(*working), strict=True)
        if all(0 < value[0] < math.inf or name in self._fit._fixed for name, value in public):
            self._near = working

    def excess(self, log_value: float, thorough: bool = False) -> float:
        """Give a number that is positive outside the interval; too high, unless `thorough`."""
        if thorough or log_value not in self._known:
            fit, name = self._fit, self._name
            value = math.expm1(log_value) if name == "delta" else math.exp(log_value)
            data = Rows.of(fit.counts), fit.counts._policies[:, None]
            near = None if thorough else self._near
            held = solve(fit._family, *data, fit.zeros, {**fit._fixed, name: value}, near)
            drop = fit.loglik - held.loglik[0]
            # The root of the deviance is nearly straight, which suits the root finder.
            excess = math.sqrt(2 * max(drop, 0.0) if drop < 1e6 else 2e6) - self._cutoff
            if excess < 1e-3:
                self._keep_if_inside(held.working)
            self._known = {log_value: excess} if thorough else {**self._known, log_value: excess}
        return self._known[log_value]


def _end(profile: _Profile, estimate: float, step: float, side: int) -> float:
    """Walk from the estimate towards 0 (side -1) or infinity (side 1) until the profile is low."""
    from scipy.optimize import brentq

    limit = math.inf if side > 0 else 0.0
    if estimate == limit:
        return limit
    if 0 < estimate < math.inf:
        near = math.log(estimate)
        far = min(near + side * _FAR, 700)
        step = min(step, 1.0) if step > 0 else 1.0
    else:
        near, far, step = -side * _FAR, side * _FAR, _FAR / 2
    if profile.excess(near) > 0 and profile.excess(near, thorough=True) > 0:
        return estimate
    excess: Callable[[float], float] = profile.excess
    while near != far:
        trial = near + side * step if step < abs(far - near) else far
        if excess(trial) > 0:
            trial = brentq(excess, near, trial, xtol=1e-10)
            if excess != profile.excess or profile.excess(trial, thorough=True) > -1e-6:
                return math.exp(trial)
            # Another peak is higher here, so from now on every start is tried.
            excess = cache(partial(profile.excess, thorough=True))
        near, step = trial, step * (2 if step < 8 else 1)
    return limit
