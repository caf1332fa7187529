"""What a policy's own record says of its risk factor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._base.design import Design
from ..._base.errors import InputError
from ..._base.threads import run_chunks
from ..._base.validate import Floats
from ..solver import Estimate, means
from ..solver.law import Law

_CHUNK = 4096
_DEPTH = 40.0  # a density is nothing where its logarithm has fallen by this much


def experience(fit: Estimate, design: Design, level: float | None = 0.95) -> dict[str, Floats]:
    """Give `posterior` for each policy's code, or without policies for each row."""
    claims, mean = np.asarray(design.claims, float), means(fit, design)
    if design.policy is not None:
        copies = 1.0 if design.weights is None else design.weights
        claims, mean = np.array([np.bincount(design.policy, copies * v) for v in (claims, mean)])
    return posterior(fit, claims, mean, level)


def posterior(
    fit: Estimate, claims: ArrayLike, mean: ArrayLike, level: float | None = 0.95
) -> dict[str, Floats]:
    """Describe the risk factor, whose prior mean is 1, after `claims` at the parent law's `mean`.

    `factor` is its posterior mean, between the quantiles `low` and `high` (left out if `level` is
    None). `credibility` is Bühlmann's weight on the record, and `excess` the claims expected
    beyond the tariff's.
    """
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so a risk factor has no meaning")
    k, given = (np.array(x, float).ravel() for x in np.broadcast_arrays(claims, mean))
    if not np.isfinite(given).all():
        raise InputError("a policy's expected claims are infinite, so it has no risk factor")
    m, at_risk = np.maximum(given, 1e-100), 1 - fit.inflation
    parent = fit.law._replace(zeros="observed")
    tails = () if level is None else (0.5 - level / 2, 0.5 + level / 2)
    values = np.empty((1 + len(tails), len(k)))

    def task(rows: slice) -> None:
        here, following = (parent.scores(k[rows] + more, m[rows])[0] for more in (0, 1))
        # The chance that the policy is one of those that can claim.
        odds = fit.inflation / at_risk * np.exp(np.minimum(-here, 600)) * (k[rows] == 0)
        able = 1 / (1 + odds)
        ratio = (k[rows] + 1) / m[rows] * np.exp(following - here) if fit.dispersion else 1.0
        values[0, rows] = able * ratio
        for row, tail in zip(values[1:], tails, strict=True):
            within = 1 - (1 - tail) * (1 + odds) if fit.inflation else np.full(len(here), tail)
            quantile = _quantile(parent, k[rows], m[rows], np.where(within > 0, within, 0.5))
            row[rows] = quantile * (within > 0)

    size = max(1, int(_CHUNK / (1 + k.mean() / 8))) if len(k) else 1
    run_chunks(task, len(k), size, 1, "rating")
    values /= at_risk
    expected = given * at_risk
    variance = (fit.share * fit.dispersion + fit.inflation) / at_risk
    return {
        "claims": k,
        "expected": expected,
        **dict(zip(("factor", "low", "high"), values, strict=False)),
        "credibility": expected * variance / (1 + expected * variance),
        "excess": expected * (values[0] - 1),
    }


def _quantile(law: Law, k: Floats, m: Floats, level: Floats) -> Floats:
    from scipy.special import gammaincinv

    if not law.dispersion:
        return np.ones(len(k))
    if law.model == "pig":
        return _bessel_quantile(k - 0.5, 2 * m + 1 / law.dispersion, 1 / law.dispersion, level)
    alpha, rate, shared = law.share / law.dispersion, 1 / law.dispersion + m, 1 - law.share
    scaled = gammaincinv(alpha + k, level)
    if shared and (mixed := k > 0).any():
        scaled[mixed] = _mixture_quantile(alpha, k[mixed], (rate * shared)[mixed], level[mixed])
    return shared + scaled / rate


def _mixture_quantile(alpha: float, k: Floats, scale: Floats, level: Floats) -> Floats:
    """Solve for the Delaporte's gamma part, which has caused some j of the k claims.

    Times its rate it is then a gamma of shape alpha + j, and the chance of j is in proportion
    to C(k, j) Gamma(alpha + j) / scale**j.
    """
    from scipy.special import gammainc, gammaincinv, gammaln

    sizes = k.astype(np.int64) + 1
    unit, starts = np.repeat(np.arange(len(k)), sizes), np.cumsum(sizes) - sizes
    j = np.arange(len(unit)) - starts[unit]
    logs = gammaln(alpha + j) - gammaln(j + 1) - gammaln(k[unit] - j + 1) - j * np.log(scale)[unit]
    weights = np.exp(logs - np.maximum.reduceat(logs, starts)[unit])
    kept = weights > np.exp(-_DEPTH)
    unit, shapes, weights = unit[kept], alpha + j[kept], weights[kept]
    target = level * np.bincount(unit, weights)
    high = np.log(gammaincinv(alpha + k, level))
    low = np.minimum(np.log(scale), high) - _DEPTH  # below this it adds nothing to the shared part
    for _ in range(40):
        middle = (low + high) / 2
        under = np.bincount(unit, weights * gammainc(shapes, np.exp(middle)[unit])) < target
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.exp(high)


def _bessel_quantile(power: Floats, a: Floats, b: float, level: Floats) -> Floats:
    """Solve for the PIG's factor, whose density is z**(power - 1) exp(-(a z + b / z) / 2).

    Its logarithm's density has one peak, so Newton's method from there never overshoots.
    """
    root = np.sqrt(power**2 + a * b)
    peak = np.where(power > 0, (root + power) / a, b / (root + np.abs(power)))
    up, down = a * peak / 2, b / peak / 2

    def log_density(u: Floats) -> Floats:  # of log(z / peak)
        rise = np.expm1(u)
        return power * u - up * rise + down * rise / np.exp(u)

    def area(start: Floats, stop: Floats, points: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        half = (stop - start) / 2
        return half * (weights @ np.exp(log_density(start + half * (1 + nodes[:, None]))))

    place, halves = np.zeros(len(power)), []
    for side in (-1, 1):
        end = side * np.minimum(1 / np.sqrt(root), 1)
        while (short := log_density(end) > -_DEPTH).any():
            end = np.where(short, 1.3 * end, end)
        halves.append(side * area(place, end, 40))
    missing = level * (halves[0] + halves[1]) - halves[0]
    for _ in range(60):
        step = missing / np.exp(log_density(place))
        if np.abs(step).max() < 1e-10:
            break
        missing, place = missing - area(place, place + step, 8), place + step
    return peak * np.exp(place)
