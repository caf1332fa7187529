"""Ruohonen's formulas as they are printed, against his routines and differences of PROB."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from claimcounts import core, datasets

from ._cells import Cell, Explanation, Table, agree, compare, holds, unprinted
from ._fits import Floats

_ELEMENTS = {f"J{r + 1}{s + 1}": (r, s) for r in range(3) for s in range(r, 3)}
_LAWS = {f"alpha {a:g}, beta {b:g}": (a, b) for a, b in [(0.7, 3.3), (2.5, 1.5), (1.6, 16.0)]}


# The formulas as they are printed. N is the number of claims, and n that of policies.
_LIKELIHOOD = {
    "(2) mean": "E(N) = γ + α/β",
    "(2) variance": "Var(N) = α/β² + α/β + γ",
    "(2) third central moment": "E((N − E(N))³) = 2α/β³ + 3α/β² + α/β + γ",
    "(3)": "P(N = 0) = (β/(1 + β))^(−α) exp(−γ)",
    "(8)": "the log-likelihood L = nα ln((η − γ)/η) − nγ + n x̄ ln γ + Σ nⱼ ln wⱼ",
    "(9a)": "∂L/∂γ = −nα/(η − γ) − n + n x̄/γ",
    "(9b)": "∂L/∂α = n ln((η − γ)/η) + Σ nⱼ (∂wⱼ/∂α)/wⱼ",
    "(9c)": "∂L/∂η = nα (1/(η − γ) − 1/η) + Σ nⱼ (∂wⱼ/∂η)/wⱼ",
}
_W = {
    "alpha": "∂wⱼ/∂α = 1/((j − 1)! η) + Σ(i = 2..j) [Σ(l = 1..i) Π(m = 1..i − l) (α + m − 1)] "
    "/ (i! (j − i)! ηⁱ⁺¹)",
    "eta": "∂wⱼ/∂η = −Σ(i = 1..j) Γ(i + α) / (Γ(α) (i − 1)! (j − i)! ηⁱ⁺¹)",
}
_P = (
    "∂p₀/∂γ = −p₀",
    "∂pₙ/∂β = pₙ (nβ + 1 − α)/(n − 1 + α)",
    "∂pₙ/∂α = pₙ (α − nβ)/(β(1 + β))",
    "∂p₀/∂α = p₀ ln(β/(1 + β))",
    "∂pₙ/∂β = pₙ [Σ(i = 1..n) 1/(α + i − 1) + ln(β/(1 + β))]",
)
_GENERAL = {
    "J11": "p₀ ln²(1/(1 + β)) + Σ pₙ [Σ(i = 1..n) 1/(α + i − 1) + ln(1/(1 + β))]²",
    "J12": "Σ(i ≥ 1) Σ(n ≥ i) pₙ (α − βn) / ((α + i − 1) β(1 + β))",
    "J13": "−p₀ ln(β/(1 + β)) + Σ pₙ (nβ + 1 − α)/(n − 1 + α) "
    "[Σ(i = 1..∞) 1/(α + i − 1) + ln(β/(1 + β))]",
    "J22": "α/((1 + β)β²)",
    "J23": "−1/(1 + β)",
    "J33": "p₀ + Σ pₙ (nβ + 1 − α)/(n − 1 + α)²",
}
_GEOMETRIC = {
    "J11": "β/(1 + β) ln²(β/(1 + β)) + Σ [1 + 1/2 + … + 1/n + ln(β/(1 + β))]² β/(1 + β)ⁿ⁺¹",
    "J12": "−1/(β(1 + β))",
    "J13": "β ln((1 + β)/β)",
    "J22": "1/((1 + β)β²)",
    "J23": "−1/(1 + β)",
    "J33": "β",
}
_INFORMATION_NOTE = (
    "The indices 1, 2 and 3 stand for α, β and γ, and pₙ is the probability of n claims at γ = 0. "
    "Our values come from numerical derivatives of the probabilities."
)


def _information_call(alpha: float, beta: float, classes: int) -> str:
    return (
        f"alpha, beta, h, classes = {alpha:g}, {beta:g}, 1e-6, {classes}\n"
        "up, down = core.prob(alpha, beta, h, classes), core.prob(alpha, beta, -h, classes)\n"
        "slope = (up - down) / (2 * h)\n"
        "sum(slope**2 / core.probb(alpha, beta, classes))  # J33; the others likewise"
    )


def check() -> Iterator[Table]:
    """Yield a table for each group of formulas."""
    yield _law_and_likelihood()
    yield _derivatives_of_w()
    yield _derivatives_of_p()
    yield _general_information()
    yield _geometric_information()
    yield _inequality()
    yield _poisson_limit()
    yield _negative_gamma()


def _slopes(function: Callable[..., Floats], point: list[float], scales: list[float]) -> Floats:
    """Differentiate by central differences, a row for each argument."""
    steps = 1e-5 * np.diag(scales)
    return np.array([(function(*point + h) - function(*point - h)) / (2 * h.sum()) for h in steps])


def _w(alpha: float, eta: float, classes: int) -> Floats:
    """Compute w from PROB: whatever gamma is, w(j) is p(j) / p(0) / gamma**j."""
    p = core.prob(alpha, 1.0, eta / 2, classes)
    return p / p[0] / (eta / 2) ** np.arange(classes)


def _law_and_likelihood() -> Table:
    y, alpha, eta, gamma = datasets.load("thyrion"), 0.4, 0.3, 0.1
    table, n, beta = y.table, y.n, eta / gamma - 1
    p = core.prob(alpha, beta, gamma, _enough_classes(alpha, beta))
    claims = np.arange(len(p))
    mean, ratio = float(p @ claims), alpha / beta

    def loglik(alpha: float, eta: float, gamma: float) -> Floats:
        return table @ np.log(core.prob(alpha, eta / gamma - 1, gamma, len(table)))

    slopes = _slopes(loglik, [alpha, eta, gamma], [alpha, eta, gamma])
    w, log = _w(alpha, eta, len(table)), math.log((eta - gamma) / eta)
    by_alpha, by_eta = _slopes(lambda *at: _w(at[0], at[1], len(w)), [alpha, eta], [alpha, eta]) / w
    eight = n * alpha * log - n * gamma + n * y.mean * math.log(gamma) + table @ np.log(w)
    printed, right = ((beta / (1 + beta)) ** power * math.exp(-gamma) for power in (-alpha, alpha))
    cells = {
        "(2) mean": agree(gamma + ratio, mean),
        "(2) variance": agree(ratio / beta + ratio + gamma, float(p @ (claims - mean) ** 2)),
        "(2) third central moment": agree(
            2 * ratio / beta**2 + 3 * ratio / beta + ratio + gamma, float(p @ (claims - mean) ** 3)
        ),
        "(3)": agree(printed, p[0], Explanation("(3) agrees with alpha for -alpha", right)),
        "(8)": agree(eight, float(loglik(alpha, eta, gamma))),
        "(9a)": agree(-n * alpha / (eta - gamma) - n + n * y.mean / gamma, slopes[2]),
        "(9b)": agree(n * log + table @ by_alpha, slopes[0]),
        "(9c)": agree(n * alpha * (1 / (eta - gamma) - 1 / eta) + table @ by_eta, slopes[1]),
    }
    return Table(
        f"law and likelihood, at alpha {alpha}, eta {eta} and gamma {gamma}",
        [""],
        {label: [cell] for label, cell in cells.items()},
        "Formulas (2) to (9): the moments, the log-likelihood and its derivatives",
        f'y, p = cc.datasets.load("thyrion"), core.prob({alpha}, {beta:g}, {gamma}, 60)\n'
        f"p @ range(60), p[0], core.gradam(y, {alpha}, {eta}, {gamma})",
        f"The test point is α = {alpha}, η = γ(1 + β) = {eta} and γ = {gamma}, on Thyrion's data. "
        "Of its n policies, nⱼ have j claims, and their mean is x̄.",
        _LIKELIHOOD,
    )


def _derivatives_of_w() -> Table:
    alpha, eta, factorial = 0.4, 0.3, math.factorial
    by_alpha, by_eta = _slopes(lambda *at: _w(at[0], at[1], 7), [alpha, eta], [alpha, eta])

    def rising(i: int) -> float:
        return math.prod(alpha + m for m in range(i))

    rows = {}
    for j in (2, 3, 6):
        printed = right = 1 / (factorial(j - 1) * eta)
        for i in range(2, j + 1):
            below = factorial(i) * factorial(j - i) * eta**i
            printed += sum(rising(i - out) for out in range(1, i + 1)) / (below * eta)
            right += sum(rising(i) / (alpha + out) for out in range(i)) / below
        reason = "it agrees with products over every m but l, and eta**i for eta**(i + 1)"
        in_eta = -sum(
            rising(i) / (factorial(i - 1) * factorial(j - i) * eta ** (i + 1))
            for i in range(1, j + 1)
        )
        rows[f"j {j}"] = [
            agree(printed, by_alpha[j], Explanation(reason, right)),
            agree(in_eta, by_eta[j]),
        ]
    return Table(
        f"derivatives of w, at alpha {alpha} and eta {eta}",
        ["alpha", "eta"],
        rows,
        "The derivatives of w, below (9c)",
        f"w = lambda alpha: core.prob(alpha, 2, 0.1, 7) / core.prob(alpha, 2, 0.1, 1)\n"
        f"(w({alpha} + 1e-6) - w({alpha} - 1e-6)) / 2e-6 * [10**j for j in range(7)]",
        f"Here wⱼ = Σ(i = 0..j) Γ(i + α)/(Γ(α) i! (j − i)! ηⁱ), which is P(N = j)/(γʲ P(N = 0)). "
        f"The test point is α = {alpha} and η = {eta}.",
        _W,
    )


def _slopes_of_p(alpha: float, beta: float, classes: int) -> Floats:
    """Differentiate the probabilities in alpha, beta and gamma, at gamma = 0."""
    scales = [alpha, beta, min(1, alpha) / (1 + beta)]
    return _slopes(lambda *at: core.prob(at[0], at[1], at[2], classes), [alpha, beta, 0.0], scales)


def _derivatives_of_p() -> Table:
    """Check the five formulas in their printed order, for n = 3."""
    n, names = 3, ("alpha", "beta", "gamma")
    rows: dict[str, list[Cell]] = {}
    for alpha, beta in _LAWS.values():
        p, log = core.probb(alpha, beta, n + 1), math.log(beta / (1 + beta))
        slopes = dict(zip(names, _slopes_of_p(alpha, beta, n + 1), strict=True))
        formulas = [  # the class, the printed label, the right one, and the value over p
            (0, "gamma", "gamma", -1),
            (n, "beta", "gamma", (n * beta + 1 - alpha) / (n - 1 + alpha)),
            (n, "alpha", "beta", (alpha - n * beta) / (beta * (1 + beta))),
            (0, "alpha", "alpha", log),
            (n, "beta", "alpha", sum(1 / (alpha + i) for i in range(n)) + log),
        ]
        for line, (k, label, right, factor) in enumerate(formulas, 1):
            cell = agree(p[k] * factor, slopes[label][k])
            if label != right and agree(p[k] * factor, slopes[right][k]).status == "match":
                cell = cell._replace(
                    status="explained", reason=f"line {line} is the derivative in {right}"
                )
            rows.setdefault(f"line {line}: p({k}) in {label}", []).append(cell)
    return Table(
        "derivatives of p at gamma 0",
        list(_LAWS),
        rows,
        "On the likelihood ratio test: the derivatives of the probabilities at γ = 0",
        "(core.prob(0.7, 3.3, 1e-6, 4) - core.prob(0.7, 3.3, -1e-6, 4)) / 2e-6  # in gamma",
        formulas=dict(zip(rows, _P, strict=True)),
    )


def _enough_classes(alpha: float, beta: float) -> int:
    """Return a number of classes beyond which the tail is lost in rounding."""
    return 30 + int((40 + 5 * alpha) / math.log1p(beta))


def _information(alpha: float, beta: float, classes: int | None = None) -> Floats:
    """Compute the information matrix at gamma = 0 from differences of PROB alone."""
    classes = classes or _enough_classes(alpha, beta)
    slopes = _slopes_of_p(alpha, beta, classes)
    return slopes / core.probb(alpha, beta, classes) @ slopes.T


def _general_formulas(alpha: float, beta: float) -> dict[str, tuple[float, Explanation | None]]:
    """Evaluate each element as printed and, where that is wrong, as corrected."""
    p = core.probb(alpha, beta, _enough_classes(alpha, beta))
    p0, pn, n = p[0], p[1:], np.arange(1, len(p))
    shifted, top = alpha + n - 1, n * beta + 1 - alpha
    harmonic, log = np.cumsum(1 / shifted), math.log(beta / (1 + beta))
    tails = np.cumsum(((alpha - beta * n) * pn)[::-1])[::-1]

    def j11(logarithm: float) -> float:
        return p0 * logarithm**2 + (harmonic + logarithm) ** 2 @ pn

    return {
        "J11": (
            j11(-math.log1p(beta)),
            Explanation("J11 agrees with ln(beta/(1+beta)) for ln(1/(1+beta))", j11(log)),
        ),
        "J12": ((tails / shifted).sum() / (beta * (1 + beta)), None),
        "J13": (
            math.inf,  # the inner sum is a harmonic series
            Explanation(
                "J13 agrees with its inner sum ending at n; to infinity it diverges",
                -p0 * log + (top / shifted * (harmonic + log)) @ pn,
            ),
        ),
        "J22": (alpha / ((1 + beta) * beta**2), None),
        "J23": (-1 / (1 + beta), None),
        "J33": (
            p0 + (top / shifted**2) @ pn,
            Explanation(
                "J33 agrees with the numerator squared too", p0 + (top / shifted) ** 2 @ pn
            ),
        ),
    }


def _general_information() -> Table:
    rows: dict[str, list[Cell]] = {name: [] for name in _ELEMENTS}
    for law in _LAWS.values():
        matrix = _information(*law)
        for name, (formula, correction) in _general_formulas(*law).items():
            rows[name].append(agree(formula, matrix[_ELEMENTS[name]], correction))
    return Table(
        "information matrix",
        list(_LAWS),
        rows,
        "On the likelihood ratio test: the information matrix J",
        _information_call(0.7, 3.3, 60),
        _INFORMATION_NOTE,
        _GENERAL,
    )


def _geometric_formulas(beta: float) -> dict[str, float]:
    n = np.arange(1, _enough_classes(1, beta))
    log = math.log(beta / (1 + beta))
    series = (np.cumsum(1 / n) + log) ** 2 @ (beta * (1 + beta) ** (-n - 1.0))
    return {
        "J11": beta / (1 + beta) * log**2 + float(series),
        "J12": -1 / (beta * (1 + beta)),
        "J13": -beta * log,
        "J22": 1 / ((1 + beta) * beta**2),
        "J23": -1 / (1 + beta),
        "J33": beta,
    }


def _geometric_information() -> Table:
    rows = {}
    for beta in (0.5, 2.0, 8.0):
        matrix, formulas = _information(1, beta), _geometric_formulas(beta)
        rows[f"beta {beta:g}"] = [agree(formulas[key], matrix[at]) for key, at in _ELEMENTS.items()]
    return Table(
        "information matrix at alpha 1",
        list(_ELEMENTS),
        rows,
        "On the likelihood ratio test: J for α = 1",
        _information_call(1, 2, 60),
        formulas=_GEOMETRIC,
    )


def _inequality() -> Table:
    """Check (10). Its right side is what J11 must exceed for a positive Schur complement."""
    rows: dict[str, list[Cell | str]] = {}
    for beta in (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0):
        j = _information(1, beta)
        needed = float(j[0, 1:] @ np.linalg.solve(j[1:, 1:], j[1:, 0]))
        log = math.log1p(1 / beta)
        left = _geometric_formulas(beta)["J11"]
        right = 1 - 2 * beta * log + beta * (1 + beta) * log**2
        rows[f"beta {beta:g}"] = [
            agree(left, j[0, 0]),
            agree(right, needed),
            unprinted(left - right, ".3e"),
            holds(left > right and j[0, 0] > needed),
        ]
    return Table(
        "inequality (10)",
        ["left", "right", "difference", "holds"],
        rows,
        "Inequality (10): J is positive definite for α = 1",
        "h, beta = 1e-6, 2\n"
        "slope = (core.probb(1 + h, beta, 60) - core.probb(1 - h, beta, 60)) / (2 * h)\n"
        "sum(slope**2 / core.probb(1, beta, 60))  # the left side",
        formulas={
            "left": "J11 for α = 1, as in the table above",
            "right": "1 − 2β ln((1 + β)/β) + β(1 + β) ln²((1 + β)/β)",
            "holds": "left > right, so that the determinant of J is positive",
        },
    )


def _poisson_limit() -> Table:
    beta = 1e5
    rows = {}
    for c in (0.5, 2.0):
        matrix = _information(c * beta, beta, classes=40)
        limit = np.diag([0, 0, 1 / c])
        rows[f"c {c:g}"] = [
            compare(f"{limit[at]:.3f}", matrix[at], kind="formula") for at in _ELEMENTS.values()
        ]
    return Table(
        f"limit of the matrix for alpha = c beta, at beta {beta:g}",
        list(_ELEMENTS),
        rows,
        "On the likelihood ratio test: the limit of J for α = cβ",
        _information_call(0.5 * beta, beta, 40),
        f"As β grows, J33 tends to 1/c and every other element to 0. Here β = {beta:,.0f}.",
    )


def _negative_gamma() -> Table:
    """Check that (1) is a law down to -epsilon, and no further when alpha is at most 1."""
    rows: dict[str, list[Cell | str]] = {}
    for alpha, beta in [(0.2, 1.7), (0.7, 0.3), (1.0, 4.0), (1.6, 16.0), (5.0, 1.0)]:
        epsilon = min(1, alpha) / (1 + beta)
        gamma = -epsilon * (1 - 1e-9)
        classes = _enough_classes(alpha, beta)
        negbin, p = core.probb(alpha, beta, classes), core.prob(alpha, beta, gamma, classes)
        rows[f"alpha {alpha:g}, beta {beta:g}"] = [
            unprinted(-epsilon, ".7g"),
            # -r(n, k) is 2k + 1 times a ratio of neighbouring probabilities.
            holds((negbin[1:] / negbin[:-1]).min() > -gamma),
            holds(p.min() >= 0),
            agree(1, p.sum()),
            # p1 / p0 is gamma plus a constant.
            agree(-epsilon, gamma - p[1] / p[0]) if alpha <= 1 else "",
        ]
    columns = ["-epsilon", "r(n,k) <= -epsilon", "no p(n) < 0", "sum", "gamma where p(1) = 0"]
    return Table(
        "negative gamma",
        columns,
        rows,
        "On the likelihood ratio test: (1) is a distribution for a small negative γ",
        "p = core.prob(0.2, 1.7, -0.074, 60)\np.min(), p.sum()",
        formulas={
            "-epsilon": "−ε = −min(1, α)/(1 + β), his lower bound for γ",
            "r(n,k) <= -epsilon": "r(n, k) = −(n − 2k − 1 + α)(2k + 1)/((n − 2k)(1 + β)) ≤ −ε",
            "no p(n) < 0": "no probability is negative just above γ = −ε",
            "sum": "the probabilities there add up to 1",
            "gamma where p(1) = 0": "for α ≤ 1 this is −ε, so the bound cannot be lowered",
        },
    )
