"""Standard errors from the observed information, and profile-likelihood intervals.

With l(t) the highest log-likelihood at which one parameter is t, the interval holds every t with
sqrt(2 (max l - l(t))) <= z, the normal quantile.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from ... import _row_kernels
from ..._base.errors import InputError
from ..._base.jet import Jet
from ..._base.threads import interruptibly, progress_bar
from ..._base.validate import Floats, as_fraction
from ..estimation.entry import LIKELIHOOD_METHODS
from ..estimation.likelihood import as_size, from_size, log_likelihood, weight_of, with_range
from ..estimation.mle import solve_by_search
from ..estimation.search import condense
from ..estimation.solution import RateEstimate

_FAR = 28.0  # a parameter that can move this far, in logarithms, can move without end
_AT_THE_END = 1e-3  # a maximum this little outside the interval is still a good start for the next
_LOG_ERROR = 1e-10  # of an end; the maxima that define it are no more exact
_SAME_MAXIMUM = 1e-6  # a thorough search that gains less has found no other maximum


def covariance(fit: RateEstimate) -> list[list[float]]:
    """Return the inverse observed information; 0 for a fixed parameter, NaN for one at a limit."""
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
    request, rows = fit.request, fit.rows._replace(policies=fit.rows.policies[None])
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


def intervals(
    fit: RateEstimate, errors: Mapping[str, float], level: float
) -> dict[str, tuple[float, float]]:
    """Return each parameter's profile-likelihood interval; standard `errors` set the first step."""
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
    with progress_bar("computing intervals", len(fit.request.free)) as show:
        for done, name in enumerate(fit.request.free):
            show(done)
            size = as_size(name, found[name][0])
            step = cutoff * errors[name] / size if 0 < size < math.inf else math.nan
            low, high = (_end(_Profile(fit, name, cutoff), size, step, side) for side in (-1, 1))
            found[name] = from_size(name, low), from_size(name, high)
    return found


class _Profile:
    """The profile likelihood in log(parameter). Each fit starts from the previous maximum."""

    def __init__(self, fit: RateEstimate, name: str, cutoff: float) -> None:
        self._fit, self._name, self._cutoff = fit, name, cutoff
        self._known: dict[float, float] = {}
        self._near: Floats | None = None
        self._keep_if_inside(fit.request.family.points(*fit.working))

    def _keep_if_inside(self, point: Floats) -> None:
        if point[self._fit.request.family.places].all():
            self._near = point

    def excess(self, log_size: float, thorough: bool = False) -> float:
        """Return sqrt(2 (max l - l(t))) - z; an upper bound on it, unless `thorough`."""
        if thorough or log_size not in self._known:
            fit, request = self._fit, self._fit.request
            fixed = {**request.fixed, self._name: from_size(self._name, math.exp(log_size))}
            near = None if thorough else self._near
            profiled = solve_by_search(request._replace(fixed=fixed), fit.rows, near)
            drop = fit.loglik - profiled.loglik[0]
            # The root of the deviance is nearly straight, which suits the root finder.
            excess = math.sqrt(2 * max(drop, 0.0) if drop < 1e6 else 2e6) - self._cutoff
            if excess < _AT_THE_END:
                self._keep_if_inside(request.family.points(*profiled.working))
            self._known = {log_size: excess} if thorough else {**self._known, log_size: excess}
        return self._known[log_size]


def _end(profile: _Profile, estimate: float, step: float, side: int) -> float:
    """Return the lower (`side` -1) or upper (1) end of the interval, by bracketing and Brent."""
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
            # Another maximum is higher here, so from now on every start is tried.
            excess = cache(partial(profile.excess, thorough=True))
        near, step = trial, step * (2 if step < 8 else 1)
    return limit
