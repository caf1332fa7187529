"""Zamani and Ismail's formulas, as they are printed and as they are right."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

import claimcounts as cc

from ._cells import Cell, Explanation, Table, agree


def check(fits: dict[str, cc.Fit]) -> Table:
    """Evaluate the formulas at each table's estimates."""
    columns = [_law(fit) | _moments(fit) | _likelihood(fit) for fit in fits.values()]
    rows = {label: [cells[label] for cells in columns] for label in columns[0]}
    return Table("Formulas, at the estimates", list(fits), rows)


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
