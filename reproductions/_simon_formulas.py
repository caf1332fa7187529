"""Simon's equations, the speed of his iteration, and the comparison in his footnote 3."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

import claimcounts as cc

from ._cells import Cell, Table, agree, unprinted
from ._fits import Floats, verified

LOAD = 'y = cc.datasets.load("simon")\n'
_PASSES = (1, 2, 5, 10, 20, 50, 100, 200, 300)
_FORMULAS = {
    "(11) delta": "the distortion of the zeros, δ = (n₀ qʳ − N)/(N − n₀)",
    "(12), (13) distorted r": "S₁/(pq) = (N − n₀) r/(q(1 − q⁻ʳ)) gives the r and q of (37), (38)",
    "(12), (13) distorted q": "together with H = (N − n₀) ln q/(1 − q⁻ʳ)",
    "(17), (18) truncated r": "S₁/(pq) = N′r/(q(1 − q⁻ʳ)) gives the same r and q",
    "(17), (18) truncated q": "together with H = N′ ln q/(1 − q⁻ʳ)",
    "(19) first moment": "E(X) = rp",
    "(20) second moment": "E(X²) = rp(q + rp)",
    "(21) third moment": "E(X³) = rp(r²p² + 3rp² + 3rp + 2p² + 3p + 1)",
    "(24) q": "q = (S₃S₁ − S₂²)/(S₁(S₂ − S₁))",
    "(25) r": "r = (2S₂² − S₃S₁ − S₂S₁)/(S₁² + S₃S₁ − S₂² − S₂S₁)",
    "(26) N": "the total with the missing zeros, N = N′/(1 − q⁻ʳ)",
    "(31) q": "q = S₁/(Nr) + 1",
    "(32)": "H = N ln(1 + S₁/(Nr))",
    "(33) q": "q = (NS₂ − S₁²)/(NS₁)",
    "(34) r": "r = S₁²/(NS₂ − S₁² − NS₁)",
    "(37)": "rH/S₁ = ln q/(q − 1)",
    "(38) r": "r = S₁(1 − q⁻ʳ)/(N′(q − 1))",
}


def check(fits: dict[str, cc.Fit]) -> Iterator[Table]:
    """Yield the tables, from the fits of his columns 3 to 6."""
    yield _equations(fits)
    yield _convergence(fits["5"], fits["6"])
    yield _footnote(fits["6"])


def r_and_q(fit: cc.Fit) -> tuple[float, float]:
    """Give the estimates in his parameters."""
    values = cc.NegativeBinomial(fit.params["r"], fit.params["mu"]).parameters("simon")
    return values["r"], values["q"]


def negative_binomial(r: float, q: float) -> cc.NegativeBinomial:
    """Give the distribution that has his r and q."""
    return cc.NegativeBinomial.from_parameters("simon", r=r, q=q)


def harmonic_sum(counts: cc.Counts, r: float) -> float:
    """Sum 1/r + ... + 1/(r + x - 1) over the sample."""
    return float(counts.table[1:] @ np.cumsum(1 / (r + np.arange(len(counts.table) - 1))))


def power_sums(counts: cc.Counts) -> list[int]:
    """Sum x, its square and its cube over the sample."""
    return [int(counts.policies @ counts.claims**power) for power in (1, 2, 3)]


def log_ratio(q: float) -> float:
    """Return log q/(q - 1): for any r, it is -log P(0) over the mean."""
    law = negative_binomial(1, q)
    return float(-law.logpmf(0) / law.mean()) if q > 1 else 1.0


def _equations(fits: dict[str, cc.Fit]) -> Table:
    """Put the package's estimates into his equations."""
    counts = fits["3"].counts
    n, zeros, (s1, s2, s3) = counts.n, counts.table[0], power_sums(counts)
    (r3, q3), (r4, q4), (r5, q5), (r6, q6) = map(r_and_q, fits.values())
    truncated = verified(cc.fit(counts, "negbin", zeros="truncated"))
    distorted = cc.fit(counts, "negbin", zeros="distorted")
    x, p = np.arange(200), q4 - 1  # past 200 accidents the probabilities are below 1e-50
    m1, m2, m3 = (float(fits["4"].dist.pmf(x) @ x**power) for power in (1, 2, 3))
    third = r4**2 * p**2 + 3 * r4 * p**2 + 3 * r4 * p + 2 * p**2 + 3 * p + 1
    sides = {
        "(11) delta": ((zeros * q6**r6 - n) / (n - zeros), distorted.params["delta"]),
        "(12), (13) distorted r": (r6, r_and_q(distorted)[0]),
        "(12), (13) distorted q": (q6, r_and_q(distorted)[1]),
        "(17), (18) truncated r": (r6, r_and_q(truncated)[0]),
        "(17), (18) truncated q": (q6, r_and_q(truncated)[1]),
        "(19) first moment": (r4 * p, m1),
        "(20) second moment": (r4 * p * (q4 + r4 * p), m2),
        "(21) third moment": (r4 * p * third, m3),
        "(24) q": ((s3 * s1 - s2**2) / (s1 * (s2 - s1)), q5),
        "(25) r": ((2 * s2**2 - s3 * s1 - s2 * s1) / (s1**2 + s3 * s1 - s2**2 - s2 * s1), r5),
        "(26) N": ((n - zeros) / (1 - q6**-r6), truncated.estimated_total or math.nan),
        "(31) q": (s1 / (n * r4) + 1, q4),
        "(32)": (harmonic_sum(counts, r4), n * math.log1p(s1 / (n * r4))),
        "(33) q": ((n * s2 - s1**2) / (n * s1), q3),
        "(34) r": (s1**2 / (n * s2 - s1**2 - n * s1), r3),
        "(37)": (r6 * harmonic_sum(counts, r6) / s1, log_ratio(q6)),
        "(38) r": (s1 * (1 - q6**-r6) / ((n - zeros) * (q6 - 1)), r6),
    }
    return Table(
        "Equations",
        [""],
        {label: [agree(*pair)] for label, pair in sides.items()},
        "Equations (11) to (38), at the estimates of Table 1",
        LOAD + 'cc.fit(y, "negbin", zeros="distorted").params["delta"]\n'
        'cc.fit(y, "negbin", zeros="truncated").estimated_total',
        "Here q = 1 + p, and Sₖ is the sum of xᵏ over the N sample elements. Of those, n₀ have no "
        "accident and N′ have some. H is the sum of 1/r + 1/(r + 1) + … + 1/(r + x − 1) over them. "
        "The scan loses many exponents, which we take from the derivations.",
        _FORMULAS,
    )


def _convergence(start: cc.Fit, maximum: cc.Fit) -> Table:
    """Repeat (37) and (38) with no leap ahead, from the r of column 5."""
    counts, r, (best_r, best_q) = maximum.counts, r_and_q(start)[0], r_and_q(maximum)
    rows: dict[str, list[Cell | str]] = {}
    for done in range(1, _PASSES[-1] + 1):
        left = r * harmonic_sum(counts, r) / counts.total_claims
        q = brentq(lambda q, left=left: math.log(q) / (q - 1) - left, 1.01, 8)
        r = counts.total_claims * (1 - q**-r) / (maximum.n * (q - 1))
        if done in _PASSES:
            values = unprinted(r, ".6f"), unprinted(q, ".6f"), unprinted(best_r - r, ".2g")
            rows[f"after pass {done}"] = list(values)
    rows["the maximum"] = [agree(r, best_r), agree(q, best_q), ""]
    return Table(
        "Convergence",
        ["r", "q", "r is short by"],
        rows,
        "The slow convergence of (37) and (38)",
        LOAD + 'cc.fit(y, "negbin", "simon", "truncated").parent.parameters("simon")',
        "He says that convergence is quite slow, and prints no passes. These start from the r of "
        'column (5). The method "simon" leaps ahead, as he advises, and so reaches the maximum.',
        {
            "q": "each pass solves (37), ln q/(q − 1) = rH/S₁, for q",
            "r": "it then takes the new r from (38), S₁(1 − q⁻ʳ)/(N′(q − 1))",
            "the maximum": "the last pass agrees with the maximum likelihood estimates",
        },
    )


def standard_errors_of_p(r: float, p: float, n: int) -> tuple[float, float]:
    """Give the large-sample standard errors of p from a truncated sample: by (24), and by ML.

    The first is the delta method, and the second comes from the expected information.
    """
    x, step = np.arange(1.0, 60 * (1 + r) * (1 + p)), 1e-5  # the tail beyond x is below 1e-20

    def logpmf(r: float, p: float) -> Floats:
        return cc.ZeroTruncated(negative_binomial(r, 1 + p)).logpmf(x)

    weights = np.exp(logpmf(r, p))
    m1, m2, m3 = (weights @ x**power for power in (1, 2, 3))
    below = m1 * (m2 - m1)
    q = (m3 * m1 - m2**2) / below
    influence = ((m3 - q * (m2 - 2 * m1)) * x - (2 * m2 + q * m1) * x**2 + m1 * x**3) / below
    changes = [logpmf(r + step, p) - logpmf(r - step, p), logpmf(r, p + step) - logpmf(r, p - step)]
    scores = np.array(changes) / (2 * step)
    covariance = np.linalg.inv(scores * weights @ scores.T)
    return math.sqrt(weights @ influence**2 / n), math.sqrt(covariance[1, 1] / n)


def _footnote(fit: cc.Fit) -> Table:
    r, q = r_and_q(fit)
    points = {"column (6)": (r, q - 1), "r 0.7, p 0.3": (0.7, 0.3), "r 0.5, p 20": (0.5, 20.0)}
    rows = {}
    for label, point in points.items():
        moments, likelihood = standard_errors_of_p(*point, fit.n)
        rows[label] = [unprinted(v, ".3f") for v in (moments, likelihood, moments / likelihood)]
    return Table(
        "Footnote 3",
        ["three moments, by (24)", "maximum likelihood", "ratio"],
        rows,
        "Footnote 3: the standard error of p, by moments and by maximum likelihood",
        "from reproductions._simon_formulas import standard_errors_of_p\n"
        f"standard_errors_of_p(r={r:.6f}, p={q - 1:.6f}, n={fit.n})",
        "The footnote quotes David and Johnson, in whose example the first is eight times the "
        "second. Simon does not give that example, so the eight cannot be recomputed. These are "
        f"large-sample standard errors for a truncated sample of {fit.n}: at his own fit, for a "
        "typical motor portfolio, and for a long tail. Maximum likelihood is better in each, by "
        "much less than eight times.",
    )
