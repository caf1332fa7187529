"""Confidence intervals by profile likelihood.

With l(t) the highest log-likelihood at which one parameter is t, the interval holds every t with
sqrt(2 (max l - l(t))) <= z, the normal quantile.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, partial

from ..._base.errors import InputError
from ..._base.threads import progress_bar
from ..._base.validate import Floats, as_fraction
from ..estimation.entry import LIKELIHOOD_METHODS
from ..estimation.likelihood import as_size, from_size
from ..estimation.mle import solve_by_search
from ..estimation.search import condense
from ..estimation.solution import RateEstimate

_FAR = 28.0  # a parameter that can move this far, in logarithms, can move without end
_AT_THE_END = 1e-3  # a maximum this little outside the interval is still a good start for the next
_LOG_ERROR = 1e-10  # of an end; the maxima that define it are no more exact
_SAME_MAXIMUM = 1e-6  # a thorough search that gains less has found no other peak


def intervals(
    fit: RateEstimate, errors: Mapping[str, float], level: float
) -> dict[str, tuple[float, float]]:
    """Find for each parameter where the profile has fallen by half the chi-square quantile."""
    from scipy.special import ndtri

    cutoff = float(ndtri((1 + as_fraction(level, "level")) / 2))
    if fit.method not in LIKELIHOOD_METHODS:
        raise InputError(
            f"profile intervals belong to maximum likelihood, not to the method {fit.method}; "
            "use bootstrap().confint()"
        )
    rows = fit.rows._replace(policies=fit.rows.policies[None])
    fit = fit._replace(rows=condense(rows) if fit.request.zeros == "observed" else rows)
    found = {name: (value, value) for name, value in fit.params.items()}
    with progress_bar("intervals", len(fit.request.free)) as show:
        for done, name in enumerate(fit.request.free):
            show(done)
            size = as_size(name, found[name][0])
            step = cutoff * errors[name] / size if 0 < size < math.inf else math.nan
            low, high = (_end(_Profile(fit, name, cutoff), size, step, side) for side in (-1, 1))
            found[name] = from_size(name, low), from_size(name, high)
    return found


class _Profile:
    """The profile in the log of one parameter, followed from one maximum to the next."""

    def __init__(self, fit: RateEstimate, name: str, cutoff: float) -> None:
        self._fit, self._name, self._cutoff = fit, name, cutoff
        self._known: dict[float, float] = {}
        self._near: Floats | None = None
        self._keep_if_inside(fit.request.family.points(*fit.working))

    def _keep_if_inside(self, point: Floats) -> None:
        if point[self._fit.request.family.places].all():
            self._near = point

    def excess(self, log_size: float, thorough: bool = False) -> float:
        """Give a number that is positive outside the interval; too high, unless `thorough`."""
        if thorough or log_size not in self._known:
            fit, request = self._fit, self._fit.request
            fixed = {**request.fixed, self._name: from_size(self._name, math.exp(log_size))}
            near = None if thorough else self._near
            held = solve_by_search(request._replace(fixed=fixed), fit.rows, near)
            drop = fit.loglik - held.loglik[0]
            # The root of the deviance is nearly straight, which suits the root finder.
            excess = math.sqrt(2 * max(drop, 0.0) if drop < 1e6 else 2e6) - self._cutoff
            if excess < _AT_THE_END:
                self._keep_if_inside(request.family.points(*held.working))
            self._known = {log_size: excess} if thorough else {**self._known, log_size: excess}
        return self._known[log_size]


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
            trial = brentq(excess, near, trial, xtol=_LOG_ERROR)
            if excess != profile.excess or profile.excess(trial, thorough=True) > -_SAME_MAXIMUM:
                return math.exp(trial)
            # Another peak is higher here, so from now on every start is tried.
            excess = cache(partial(profile.excess, thorough=True))
        near, step = trial, step * (2 if step < 8 else 1)
    return limit
