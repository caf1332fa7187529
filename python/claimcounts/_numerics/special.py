"""Special functions on jets, in forms that hold at the boundaries of the families."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._validate import Floats, Integers
from .jet import Jet, stack_rows

# Up to NEAR claims a product is taken term by term. Beyond, its first SHIFT terms are, which
# moves the gamma functions to where Stirling's series has full precision.
NEAR = 32
SHIFT = 16
LOG_FACTORIALS = np.array([math.log(math.factorial(k)) for k in range(NEAR + 1)])

_STIRLING = [1 / 1188, 0, -1 / 1680, 0, 1 / 1260, 0, -1 / 360, 0, 1 / 12, 0]
_DIGAMMA = [1 / 132, 0, -1 / 240, 0, 1 / 252, 0, -1 / 120, 0, 1 / 12, 1 / 2, 0]
_LOG1P_RATIO = [(-1) ** j / (j + 1) for j in reversed(range(7))]
_LOG1P_REMAINDER = [(-1) ** j / (j + 2) for j in reversed(range(17))]
_LOG_EXPM1_RATIO = [-1 / 2880, 0, 1 / 24, -1 / 2, 0]


def _with_series(result: Jet, x: Jet, radius: float, coefficients: list[float]) -> Jet:
    """Replace `result` by a Taylor series where x is so small that its formula cancels."""
    small = np.abs(x.value) < radius
    if small.all():
        return x.polynomial(coefficients)
    if small.any():
        result.parts[:, small] = (
            Jet(x.parts[:, small][:, None]).polynomial(coefficients).parts[:, 0]
        )
    return result


def log1p_ratio(x: Jet) -> Jet:
    """Return log(1 + x) / x, which is 1 at 0."""
    v = np.maximum(x.value, 1e-100)
    value = np.log1p(v) / v

    def derivatives() -> tuple[Floats, Floats]:
        inverse = 1 / (1 + v)
        slope = (inverse - value) / v
        return slope, -(inverse * inverse + 2 * slope) / v

    result = x.through(value, derivatives)
    return _with_series(result, x, 2e-3, _LOG1P_RATIO) if x.size else result


def log_expm1_ratio(x: Jet) -> Jet:
    """Return log((1 - exp(-x)) / x), which is 0 at 0."""
    v = x.value
    rest = -np.expm1(-v)

    def derivatives() -> tuple[Floats, Floats]:
        odds, inverse = (1 - rest) / rest, 1 / v
        return odds - inverse, inverse * inverse - odds / rest

    return _with_series(x.through(np.log(rest / v), derivatives), x, 4e-3, _LOG_EXPM1_RATIO)


def log1p_exp(x: Jet) -> Jet:
    """Return log(1 + exp(x))."""
    value = np.logaddexp(0, x.value)
    slope = np.exp(x.value - value)
    return x.through(value, lambda: (slope, slope * np.exp(-value)))


def _log1p_remainder(x: Jet, one_plus_x: Floats) -> Jet:
    """Return (x - log(1 + x)) / x**2; 1 + x is passed in because x may be close to -1."""
    v = x.value
    value = (v - np.where(v > -0.5, np.log1p(v), np.log(one_plus_x))) / (v * v)

    def derivatives() -> tuple[Floats, Floats]:
        slope = (1 / one_plus_x - 2 * value) / v
        return slope, -(1 / one_plus_x**2 + 3 * slope) / v

    return _with_series(x.through(value, derivatives), x, 0.1, _LOG1P_REMAINDER)


def log_stirling(k: Floats) -> Floats:
    """Return log(k!) - k log(k) + k, for k of at least SHIFT."""
    return 0.5 * np.log(2 * np.pi * k) + np.polyval(_STIRLING, 1 / k)


def log_saddle_point(k: Floats, mean: Jet, spread: Jet) -> Jet:
    """Return the negative binomial's log-probability, for k and mean / spread of SHIFT or more.

    It is written in deviances, as in Loader's "Fast and accurate computation of binomial
    probabilities", so that nothing of the size of k cancels. A spread of 0 gives the Poisson.
    """
    inverse_mean = mean.reciprocal()
    inverse_r = spread * inverse_mean
    gap = (mean - k) / (1 + spread)
    middle = (mean.value + k * spread.value) / (1 + spread.value)
    claims_part = _log1p_remainder(gap / k, middle / k) / k
    shape_part = _log1p_remainder(-gap * inverse_r, middle / mean.value) * inverse_r
    growth = inverse_r * k
    return (
        (inverse_r / (1 + growth)).polynomial(_STIRLING)
        - inverse_r.polynomial(_STIRLING)
        - gap * gap * (claims_part + shape_part)
        - 0.5 * growth.log1p()
        - log_stirling(k)
    )


def harmonic_tail(count: Floats, x: Jet) -> Jet:
    """Return the sum of x / (1 + j x) for j below `count`, for x of 1 / SHIFT or less."""
    growth = x * count
    return growth.log1p() + x.polynomial(_DIGAMMA) - (x / (1 + growth)).polynomial(_DIGAMMA)


def running_sum(term: Callable[..., Jet], start: int, stop: Integers, *jets: Jet) -> Jet:
    """Sum `term(j, *jets)` for j from `start` to below each row's `stop`, which must rise."""
    parts, rows, problems = np.broadcast_shapes(*(jet.parts.shape for jet in jets))
    steps = np.arange(start, stop[-1])
    if rows > 1:
        total = np.zeros((parts, rows, problems))
        for j, first in zip(steps, np.searchsorted(stop, steps, "right"), strict=True):
            total[:, first:] += term(j, *(jet.rows(slice(first, None)) for jet in jets)).parts
        return Jet(total)
    total = np.zeros((parts, len(steps) + 1, problems))
    if len(steps):
        terms = term(steps[:, None], *jets).parts
        for j in range(len(steps)):  # several times faster than cumsum along a middle axis
            np.add(total[:, j], terms[:, j], out=total[:, j + 1])
    return Jet(total[:, np.maximum(stop - start, 0).astype(np.intp)])


def shift_sum(term: Callable[..., Jet], start: int, *jets: Jet) -> Jet:
    """Sum `term(j, *jets)` for j from `start` to below SHIFT."""
    rows = max(jet.parts.shape[1] for jet in jets)
    return running_sum(term, start, np.full(rows, SHIFT), *jets)


def near_and_far(
    near: Callable[..., Jet], far: Callable[..., Jet], claims: Integers, *jets: Jet
) -> Jet:
    """Call `near(claims, *jets)` on rising classes up to NEAR, and `far` with a float column."""
    cut = int(np.searchsorted(claims, NEAR, "right"))
    pieces = []
    if cut:
        pieces.append(near(claims[:cut].astype(np.intp), *(j.rows(slice(cut)) for j in jets)))
    if cut < len(claims):
        column = claims[cut:, None].astype(np.float64)
        pieces.append(far(column, *(jet.rows(slice(cut, None)) for jet in jets)))
    return pieces[0] if len(pieces) == 1 else stack_rows(pieces)
