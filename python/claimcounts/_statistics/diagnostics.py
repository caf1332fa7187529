"""Diagnostics that use each policy's own fitted distribution, and so suit unequal exposures.

A regression is checked as an intercept-only fit whose exposures are its rows' means.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate, islice
from operator import mul, truediv
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import FitError, InputError
from .._base.rows import OPEN, Rows, group
from .._base.validate import Floats, Integers, as_generator
from .fitted import FittedLaw

_SAMPLE = 100_000  # residuals in `Checks`
_QUICK = 5_000_000  # classes that they may sum over
_MOST_RESIDUALS = 20_000_000
_BLOCK = 16_384  # rows whose many intermediate arrays stay in the cache
_TINIEST_SHARE = 1e-16  # keeps a residual's uniform draw off 0 and 1, where it would be infinite
_ONE_EXPOSURE = 1e-9  # logarithms of exposure that span less differ only by rounding
_DIFFERENCE_STEP = 1e-4  # about the fourth root of the precision, which suits a second difference
_LAST_STEP = 1e-4  # a Newton step in the log means this short leaves an error of about its square
_NO_STEP = 1e-6  # a step that is halved to this length without rising is given up
_STIRLING = [[1], [1, 1], [1, 3, 1], [1, 7, 6, 1], [1, 15, 25, 10, 1], [1, 31, 90, 65, 15, 1]]


class Dispersion(NamedTuple):
    """Pearson's dispersion statistic: chi-square divided by `df`, which is near 1 in a good fit.

    The two-sided `pvalue` is None if the distribution lacks the six moments that it needs. It is
    also None if a value below 1 may be caused by random effects that follow their own claims.
    """

    statistic: float
    df: float
    pvalue: float | None


class Normality(NamedTuple):
    """The Kolmogorov-Smirnov test that the quantile residuals are standard normal."""

    statistic: float
    pvalue: float


class ExposureTest(NamedTuple):
    """The test that claims are proportional to exposure, which means that `power` is 1.

    `stderr` is the larger of the model's standard error and the robust one.
    """

    power: float
    stderr: float
    pvalue: float


class Checks(NamedTuple):
    """All the checks of a fit. A check that the data do not allow is None.

    The `residuals` are sorted. There is one for each policy, or for a sample of 100,000.
    """

    dispersion: Dispersion | None
    residuals: Floats | None
    exposure: ExposureTest | None
    normality: Normality | None


def checks(
    fit: FittedLaw | None, estimated: float, seed: Any, exposure: Callable[[], Any]
) -> Checks:
    """Return the dispersion, residuals and tests of a fit with `estimated` parameters."""
    from scipy.special import kolmogorov, ndtr

    if fit is None:
        return Checks(None, None, or_none(exposure), None)
    rng, rows, found, normality = as_generator(seed), fit.rows, None, None
    # Evenly spaced policies from a random start: each row gets its weight, rounded up or down.
    ends = np.cumsum(rows.policies)
    step = max(ends[-1] / _SAMPLE, 1)
    chosen = np.searchsorted(ends[:-1], np.arange(step * rng.random(), ends[-1], step), "right")
    if len(chosen) and rows.low[np.unique(chosen)].sum() < _QUICK:
        found = np.sort(residuals(fit, rng, chosen))
        gaps = ndtr(found) - (np.arange(len(found)) + 0.5) / len(found)
        distance = float(np.abs(gaps).max() + 0.5 / len(found)) * math.sqrt(len(found))
        normality = Normality(distance, float(kolmogorov(distance)))
    return Checks(or_none(lambda: dispersion(fit, estimated)), found, or_none(exposure), normality)


def or_none(check: Callable[[], Any]) -> Any:
    """Return the result of a check, or None if the data do not allow it."""
    with suppress(FitError, InputError):
        return check()


def residuals(fit: FittedLaw, seed: Any, chosen: Integers | None = None) -> Floats:
    """Return the randomised quantile residuals of the chosen rows, or else of every policy.

    Each is the normal quantile of a uniform draw between P(K < k) and P(K <= k) (Dunn and Smyth,
    "Randomized quantile residuals").
    """
    from scipy.special import ndtri_exp

    if chosen is None:
        policies = fit.rows.policies
        if (policies % 1).any() or policies.sum() > _MOST_RESIDUALS:
            raise InputError(
                f"residuals need whole policies, {_MOST_RESIDUALS:,} at most; "
                "checks() has those of a sample"
            )
        chosen = np.repeat(np.arange(len(policies)), policies.astype(np.intp))
    used, place = np.unique(chosen, return_inverse=True)
    rows = fit.rows.select(used)
    own = fit.log_classes(rows.low, rows.high, rows.years, rows.spread_factor)
    below = fit.log_classes(0 * rows.low + fit.low, rows.low - 1, rows.years, rows.spread_factor)
    far = np.logaddexp(below, own) > -1e-6  # 1 - cdf has too few digits
    above = fit.log_classes(
        rows.high + 1, np.where(far, fit.high, -1), rows.years, rows.spread_factor
    )
    share = as_generator(seed).uniform(_TINIEST_SHARE, 1 - _TINIEST_SHARE, len(chosen))
    far = far[place]
    log_cdf = np.logaddexp(below[place], own[place] + np.log(share))
    far &= log_cdf > -0.7
    log_cdf[far] = np.logaddexp(above[place[far]], own[place[far]] + np.log1p(-share[far]))
    return ndtri_exp(log_cdf) * np.where(far, -1, 1)


def dispersion(fit: FittedLaw, estimated: float) -> Dispersion:
    """Return Pearson's chi-square over its df, with a p-value from its first three cumulants."""
    from scipy.special import gammaincc, ndtr

    rows = fit.rows
    df = float(rows.policies.sum()) - estimated
    if not rows.is_exact or fit.low > 1 or fit.high < OPEN:
        raise InputError("the dispersion needs exact counts: no band, open class or range")
    if df <= 0 or not fit.working[0]:
        raise FitError("the dispersion needs a rate above 0, and more policies than parameters")
    with np.errstate(all="ignore"):
        mixing = _rate_cumulants(fit)
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(rows.low), _BLOCK))
        pearson, squares, cross, variance, *skew = np.sum(
            [_pearson_sums(fit, rows.select(block), mixing) for block in blocks], 0
        )
        statistic = float(pearson) / df
        # Each policy adds z**2 - 1 - k c z: the last term is what estimating the rate takes away.
        k = cross / (squares or 1) if estimated > 0 and not fit.is_rate_fixed else 0
        second = variance - 2 * k * cross + k**2 * squares
        third = skew[0] - 3 * k * skew[1] + 3 * k**2 * skew[2] - k**3 * skew[3]
        z, shape = (statistic - 1) * df / np.sqrt(second), 4 * second**3 / third**2
        # The lower tail is shorter than the normal's, and the upper one about a gamma's.
        tail = ndtr(z) if z < 0 else max(gammaincc(shape, shape + z * np.sqrt(shape)), ndtr(-z))
    if not math.isfinite(statistic):
        raise FitError("the dispersion needs a distribution whose variance is finite and above 0")
    return Dispersion(statistic, df, min(2 * float(tail), 1.0) if 0 < shape < math.inf else None)


def _pearson_sums(fit: FittedLaw, rows: Rows, mixing: list[float]) -> list[float]:
    """Sum z**2 over the policies, and the terms of its second and third cumulants.

    z is a count in standard units, with the moments m3 to m6, and c z is its score for the rate.
    """
    mean, weight, (variance, *higher) = _moments(fit, rows, mixing)
    deviation = np.sqrt(variance)
    powers = accumulate([variance * deviation, deviation, deviation, deviation], mul)
    m3, m4, m5, m6 = map(truediv, higher, powers)
    c = weight * deviation
    second = (c * c, c * m3, m4 - 1)
    third = (m6 - 3 * m4 + 2, c * (m5 - 2 * m3), c * c * (m4 - 1), c * c * c * m3)
    pearson = (rows.low - mean) ** 2 / variance
    # Not a product by BLAS, whose threads take longer to wake than the sum does.
    return [float(np.einsum("i,i", rows.policies, term)) for term in (pearson, *second, *third)]


def _rate_cumulants(fit: FittedLaw) -> list[float]:
    """Return the first six cumulants of the claim rate; NaN for those that it lacks."""
    raw = list(islice(fit._replace(zeros="observed", low=0).parent.exact_factorial_moments(), 6))
    mixing: list[Any] = []
    for n, moment in enumerate(raw):
        mixing.append(moment - sum(math.comb(n, j) * mixing[j] * raw[n - 1 - j] for j in range(n)))
    return [float(min(c, 1e300)) for c in mixing] + [math.nan] * (6 - len(mixing))


def _moments(fit: FittedLaw, rows: Rows, rates: list[float]) -> tuple[Floats, Floats, list[Floats]]:
    """Return each row's mean, its weight in the rate's score, and its central moments 2 to 6."""
    plain = fit._replace(zeros="observed", low=0)
    # A mixing variable's nth cumulant goes with the power n - 1 of its dispersion.
    t, spread_factor = rows.years, rows.spread_factor
    parts = list(
        map(
            mul,
            rates,
            accumulate([t, *[t if spread_factor is None else t * spread_factor] * 5], mul),
        )
    )
    cumulants: Any = [
        sum(s * part for s, part in zip(row, parts, strict=False)) for row in _STIRLING
    ]
    scale: Any = 1.0  # of the classes above 0
    if fit.low or fit.zeros != "observed":
        scale = np.exp(
            fit.log_seen(1, OPEN, t, spread_factor) - plain.log_seen(1, OPEN, t, spread_factor)
        )
        scale[scale > 1e6] = np.nan  # the moments below would cancel
    mean, weight = scale * cumulants[0], cumulants[0] / cumulants[1]
    cumulants[0] = cumulants[0] - mean
    about: list[Any] = [1.0]
    for n in range(6):
        about.append(sum(math.comb(n, j) * cumulants[j] * about[n - j] for j in range(n + 1)))
    if np.ndim(scale) == 0:
        return mean, weight, about[2:]
    return mean, weight, [scale * about[n] + (1 - scale) * (-mean) ** n for n in range(2, 7)]


def exposure_test(fit: FittedLaw) -> ExposureTest:
    """Test power = 1 in mean = rate * exposure**power, fitted by Newton's method at a fixed shape.

    Where the information is not positive definite, the scores' outer product replaces it.
    """
    rows = fit.rows
    if len(rows.low) > 20_000:  # exposures within 0.1% of each other may as well be equal
        rows = group(rows.low, rows.high, np.exp(np.log(rows.years).round(3)), rows.policies)
    logs, w = np.log(rows.years), rows.policies
    if np.ptp(logs) < _ONE_EXPOSURE:
        raise InputError("the test needs exposures that differ")
    x = np.array([np.ones(len(w)), logs - w @ logs / w.sum()])

    def terms(shift: Floats) -> Floats:
        return fit.log_classes(rows.low, rows.high, np.exp(logs + shift))

    point, h = np.zeros(2), _DIFFERENCE_STEP
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(40 if fit.working[0] else 0):
            down, here, up = (terms(point @ x + shift) for shift in (-h, 0, h))
            slope, curvature = (up - down) / (2 * h), (2 * here - up - down) / h**2
            products, information = (x * (w * slope**2)) @ x.T, (x * (w * curvature)) @ x.T
            is_definite = np.linalg.eigvalsh(information)[0] > 0
            cov = np.linalg.inv(information if is_definite else products)
            step = cov @ (x @ (w * slope))
            if is_definite and abs(step @ x).max() < _LAST_STEP:
                return wald(point[1] + step[1], cov[1, 1], cov[1] @ products @ cov[1])
            step /= max(1, abs(step @ x).max() / 3)
            while w @ (terms((point + step) @ x) - here) < 0 and abs(step).max() > _NO_STEP:
                step /= 2
            point += step
    raise FitError("the data do not determine a power of exposure")


def wald(excess: float, *variances: float) -> ExposureTest:
    """Return the Wald test of a power of 1 + `excess`, by the largest of the variances.

    The model's variance is too small if the model is wrong, and the robust one if claims are few.
    """
    error = math.sqrt(max(variances))
    return ExposureTest(1 + float(excess), error, math.erfc(abs(excess) / error / math.sqrt(2)))
