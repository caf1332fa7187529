"""Zamani and Ismail's formulas, as they are printed and as they are right."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.integrate import quad

import claimcounts as cc

from ._cells import Cell, Explanation, Table, agree

_SUM = "Σⱼ C(x, j) (−1)ʲ"
_SEVEN = "P(x) = θ²/(θ + 1) C(r + x − 1, x) Σ(j = 0..k) C(k, j) (−1)ʲ (aⱼ + 1)/aⱼ²"
_EIGHT = "μ[k] = Γ(r + k)/Γ(r) θ²/(θ + 1) Σ(j = 0..k) C(k, j) (−1)ʲ j^(aⱼ + 1)/aⱼ²"
_ELEVEN = f"P(x) = C(r + x − 1, x) {_SUM} M(−r + j)"
_TWELVE = "μ[k] = Γ(r + k)/Γ(r) Σ(j = 0..k) C(k, j) (−1)ʲ M(k − j)"
_RATIO = f"Σ nₓ [{_SUM} (aⱼ + 2)/aⱼ²] / [{_SUM} (aⱼ + 1)/aⱼ²]"
_FORMULAS = {
    "(2) first moment": "for the negative binomial fit, E(X) = r(1 − p)/p",
    "(2) second moment": "for the same, E(X²) = r(1 − p)(1 + r(1 − p))/p²",
    "(2) at k = 3": "for the same, μ[k] = Γ(r + k)(1 − p)ᵏ/(Γ(r) pᵏ)",
    "(3) in (9), at x = 2": "the Lindley density f(λ) = θ²/(θ + 1) (1 + λ) exp(−θλ) mixes negative "
    "binomials with p = exp(−λ) to P(x)",
    "(3) as a mixture, at its mean": "f is a gamma density of shape 2 with weight 1/(1 + θ), plus "
    "an exponential density; both have the rate θ",
    "(4) at z = -r": "M(z) = θ²/(θ + 1) (θ − z + 1)/(θ − z)², which at −r is P(0)",
    "(4) at z = 1": "M(1) is 1 + E(X)/r",
    "(7) at x = 1": _SEVEN,
    "(7) at x = 10": _SEVEN,
    "(8) at k = 1": _EIGHT,
    "(8) at k = 3": _EIGHT,
    "(11) at x = 1": _ELEVEN,
    "(11) at x = 3": _ELEVEN,
    "(12) at k = 1": _TWELVE,
    "(12) at k = 3": _TWELVE,
    "(13) first moment": "E(X) = r(θ³/((θ + 1)(θ − 1)²) − 1)",
    "(13) second moment": "E(X²) = (r + r²) θ²(θ − 1)/((θ + 1)(θ − 2)²) "
    "− (r + 2r²) θ³/((θ + 1)(θ − 1)²) + r²",
    "(14) in (15)": "at the moment estimates, E(X) = Σ x/n, summed over the classes",
    "(14) in (16)": "at the moment estimates, E(X²) = Σ x²/n, summed over the classes",
    "(17)": f"the log-likelihood is Σ nₓ ln[C(r + x − 1, x) θ²/(θ + 1) {_SUM} j^(aⱼ + 1)/aⱼ²]",
    "(18)": f"{_RATIO} = n(2/θ − 1/(θ + 1))",
    "(19)": "the left side of (18) equals the derivative of Σ nₓ ln C(r + x − 1, x) in r",
    "(21)": "B = Σ nₓ Σ(m < x) ln(r + m) equals n(2/θ − 1/(θ + 1))",
    "(22)": "θ = (n − B + √((n + B)² + 4nB))/(2B)",
    "(23)": "the left side of (18), with no j in its numerators, equals Σ nₓ Σ(m < x) 1/(r + m)",
    "their iteration gives the maximum's r": "Newton-Raphson on the corrected (23)",
    "and its theta": "the corrected (22), at that r",
}


def check(fits: dict[str, cc.Fit]) -> Table:
    """Evaluate the formulas at each table's estimates."""
    parts = (_negative_binomial, _lindley, _law, _by_generating_function, _moments, _likelihood)
    columns = [dict(ChainMap(*(part(fit) for part in parts))) for fit in fits.values()]
    return Table(
        "Formulas, at the estimates",
        list(fits),
        {label: [cells[label] for cells in columns] for label in _FORMULAS},
        "Formulas (2) to (23), at the estimates of each table",
        'fit = cc.fit(cc.datasets.load("thyrion"), "nb-lindley", "zamani-ismail")  # Table 2\n'
        "fit.dist.pmf([1, 10]), fit.dist.factorial_moment(3), fit.dist.mean(), fit.loglik",
        "Each formula is written as it is printed, with aⱼ for θ + r + j. C is the binomial "
        "coefficient, and μ[k] is the factorial moment of order k. Of the n policies, nₓ have x "
        "claims.",
        _FORMULAS,
    )


def b_from(counts: cc.Counts, r: float) -> float:
    """Return their B, corrected."""
    return _over_sample(counts, lambda m: 1 / (r + m))


def theta_from(n: int, b: float) -> float:
    """Evaluate (22)."""
    return (n - b + math.sqrt((n + b) ** 2 + 4 * n * b)) / (2 * b)


def _over_sample(counts: cc.Counts, term: Callable[[int], float]) -> float:
    """Sum term(0) + ... + term(x - 1) over the policies."""
    return float(counts.table[1:] @ np.cumsum([term(m) for m in range(len(counts.table) - 1)]))


def _alternating(x: int, a: float, shift: int = 1, power: int = 2, step: int = 1) -> float:
    """Sum (-1)**j C(x, j) (a + step j + shift) / (a + j)**power exactly: in doubles it cancels."""
    at = Fraction(a)
    signs = ((-1) ** j * math.comb(x, j) for j in range(x + 1))
    return float(sum(c * (at + step * j + shift) / (at + j) ** power for j, c in enumerate(signs)))


def _with_exponents(x: int, a: float) -> float:
    """Take the sum as (8) and (17) print it, with the numerator as an exponent of j."""
    return sum((-1) ** j * math.comb(x, j) * j ** (a + j + 1) / (a + j) ** 2 for j in range(x + 1))


def _front(fit: cc.Fit, x: int) -> float:
    """Return the factor that stands before the sum in (7)."""
    r, theta = fit.params["r"], fit.params["theta"]
    return theta**2 / (theta + 1) * math.prod((r + j) / (j + 1) for j in range(x))


def _negative_binomial(fit: cc.Fit) -> dict[str, Cell]:
    law = cc.fit(fit.counts, "negbin").dist
    r, p = law.parameters("scipy").values()
    second = r * (1 - p) * (1 + r * (1 - p)) / p**2
    third = math.gamma(r + 3) * (1 - p) ** 3 / (math.gamma(r) * p**3)
    return {
        "(2) first moment": agree(r * (1 - p) / p, law.mean()),
        "(2) second moment": agree(second, law.var() + law.mean() ** 2),
        "(2) at k = 3": agree(third, law.factorial_moment(3)),
    }


def _generating_function(z: Fraction, theta: float) -> Fraction:
    """Evaluate (4) exactly, because (11) and (12) take differences of it."""
    rate = Fraction(theta)
    return rate**2 / (rate + 1) * (rate - z + 1) / (rate - z) ** 2


def _lindley(fit: cc.Fit) -> dict[str, Cell]:
    r, theta = fit.params["r"], fit.params["theta"]

    def density(at: float) -> float:
        return theta**2 / (theta + 1) * (1 + at) * math.exp(-theta * at)

    def two_claims(at: float) -> float:
        return r * (r + 1) / 2 * math.exp(-r * at) * math.expm1(-at) ** 2 * density(at)

    mean, share = (theta + 2) / (theta * (theta + 1)), 1 / (1 + theta)
    exponential = theta * math.exp(-theta * mean)
    mixture = share * theta * mean * exponential + (1 - share) * exponential
    at_minus_r, at_one = (float(_generating_function(Fraction(z), theta)) for z in (-r, 1))
    return {
        "(3) in (9), at x = 2": agree(quad(two_claims, 0, 50 / theta)[0], fit.dist.pmf(2)),
        "(3) as a mixture, at its mean": agree(mixture, density(mean)),
        "(4) at z = -r": agree(at_minus_r, fit.dist.pmf(0)),
        "(4) at z = 1": agree(at_one, 1 + fit.dist.mean() / r),
    }


def _by_generating_function(fit: cc.Fit) -> dict[str, Cell]:
    r, theta = fit.params["r"], fit.params["theta"]

    def series(top: int, first: float, step: int) -> float:
        """Sum C(top, j) (-1)**j M(first + step j), times Gamma(r + top) / Gamma(r)."""
        values = [_generating_function(Fraction(first) + step * j, theta) for j in range(top + 1)]
        total = sum((-1) ** j * math.comb(top, j) * value for j, value in enumerate(values))
        return math.prod(r + j for j in range(top)) * float(total)

    cells = {}
    for top in (1, 3):
        printed, right = (series(top, -r, step) / math.factorial(top) for step in (1, -1))
        correction = Explanation("(11) agrees with M(-r - j) in place of M(-r + j)", right)
        cells[f"(11) at x = {top}"] = agree(printed, fit.dist.pmf(top), correction)
        cells[f"(12) at k = {top}"] = agree(series(top, top, -1), fit.dist.factorial_moment(top))
    return cells


def _law(fit: cc.Fit) -> dict[str, Cell]:
    cells, a = {}, fit.params["r"] + fit.params["theta"]
    last = len(fit.counts.table) - 1  # their k, as in (14) and (17)
    for x in (1, 10):
        printed, right = (_front(fit, x) * _alternating(top, a) for top in (last, x))
        correction = Explanation("(7) agrees with x in place of k", right)
        cells[f"(7) at x = {x}"] = agree(printed, fit.dist.pmf(x), correction)
    for k in (1, 3):
        front = math.factorial(k) * _front(fit, k)
        correction = Explanation(
            "(8) agrees with a plain numerator, and theta - k in place of theta + r",
            front * _alternating(k, fit.params["theta"] - k),
        )
        printed = front * _with_exponents(k, a)
        cells[f"(8) at k = {k}"] = agree(printed, fit.dist.factorial_moment(k), correction)
    return cells


def _moments(fit: cc.Fit) -> dict[str, Cell]:
    def moments(r: float, theta: float) -> tuple[float, float]:
        once = theta**3 / ((theta + 1) * (theta - 1) ** 2)
        twice = theta**2 * (theta - 1) / ((theta + 1) * (theta - 2) ** 2)
        return r * (once - 1), (r + r * r) * twice - (r + 2 * r * r) * once + r * r

    counts, law, (first, second) = fit.counts, fit.dist, moments(**fit.params)
    cells = {
        "(13) first moment": agree(first, law.mean()),
        "(13) second moment": agree(second, law.var() + law.mean() ** 2),
    }
    for i, value in enumerate(moments(**cc.fit(counts, "nb-lindley", "moments").params), 1):
        powers = counts.claims**i
        moment = float(counts.policies @ powers) / fit.n
        weighted = Explanation("(14) agrees with the weights n(x)", moment)
        cells[f"(14) in ({14 + i})"] = agree(float(powers.sum()) / fit.n, value, weighted)
    return cells


def _likelihood(fit: cc.Fit) -> dict[str, Cell]:
    counts, n, r, theta = fit.counts, fit.n, fit.params["r"], fit.params["theta"]
    a, classes = r + theta, range(len(counts.table))

    def loglik(series: Callable[[int, float], float]) -> float:
        with np.errstate(all="ignore"):  # as printed, the sum is zero or negative
            return float(counts.table @ np.log([_front(fit, x) * series(x, a) for x in classes]))

    def quotients(power: int, step: int = 1) -> float:
        terms = [
            _alternating(x, a, 2, power, step) / _alternating(x, a, step=step) for x in classes
        ]
        return float(counts.table @ terms)

    slope, b = n * (2 / theta - 1 / (theta + 1)), b_from(counts, r)
    logs = _over_sample(counts, lambda m: math.log(r + m))
    plain = Explanation("(17) agrees with a plain numerator", loglik(_alternating))
    cubes = Explanation("(18) and (19) agree with cubes in the upper sum", quotients(3))
    with_j = cubes._replace(reason="(23) agrees with cubes too, and with j in its numerators")
    reason = "(21) and (22) agree with 1/(r + m) in place of ln(r + m)"
    maximum = cc.fit(counts, "nb-lindley").params
    return {
        "(17)": agree(loglik(_with_exponents), fit.loglik, plain),
        "(18)": agree(quotients(2), slope, cubes),
        "(19)": agree(quotients(2), b, cubes),
        "(21)": agree(logs, slope, Explanation(reason, b)),
        "(22)": agree(theta_from(n, logs), theta, Explanation(reason, theta_from(n, b))),
        "(23)": agree(quotients(2, step=0), b, with_j),
        "their iteration gives the maximum's r": agree(r, maximum["r"]),
        "and its theta": agree(theta, maximum["theta"]),
    }
