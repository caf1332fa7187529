"""Ruohonen (1983): the seven portfolios, the information matrix and the bound on gamma."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from claimcounts import Counts, core, datasets
from reproductions import Cell, Explanation, Table, agree, compare, holds, main, rounds_to

_Floats = NDArray[np.float64]

_MAXB_EPS = 1e-7
_MAXB_TOLERANCE = 5e-6
_STOP_ERROR = 5e-12  # what rounding along MAXB's path leaves in a point, relative
_STATISTICS = ("mean", "variance", "third central moment", "zero class", "observations")
_ELEMENTS = {f"J{r + 1}{s + 1}": (r, s) for r in range(3) for s in range(r, 3)}


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the report's tables, and the checks of its formulas."""
    for name, printed in data["portfolios"].items():
        yield from _portfolio(name, printed)
    yield _general_information()
    yield _geometric_information()
    yield _inequality()
    yield _poisson_limit()
    yield _negative_gamma()


def _portfolio(name: str, printed: dict[str, Any]) -> Iterator[Table]:
    y = datasets.load(name)
    classes = len(y.table)
    convolution, negbin = core.maxb(y), core.param(y)
    pr, p = core.prob(*convolution, classes), core.probb(*negbin, classes)
    estimate_causes, class_causes = _other_stop(y, convolution, printed["convolution"])

    statistics = zip(_STATISTICS, printed["statistics"], core.statm(y), strict=True)
    rows: dict[str, Sequence[Cell | str]] = {key: [compare(a, b)] for key, a, b in statistics}
    yield Table(f"{name}: statistics", [""], rows)

    rows = {
        key: [
            compare(printed["convolution"][i], convolution[i], *estimate_causes[i]),
            compare(printed["negbin"][i], negbin[i]) if i < len(negbin) else "",
        ]
        for i, key in enumerate(convolution._fields)
    }
    yield Table(f"{name}: estimates", ["PO-NB", "NB"], rows)

    computed = np.column_stack([pr, p, y.n * pr, y.n * p, y.table])
    rows = {
        str(i): [compare(row[0], values[0], *class_causes[i]), *map(compare, row[1:], values[1:])]
        for i, (row, values) in enumerate(zip(printed["classes"], computed, strict=True))
    }
    columns = ["PO-NB probability", "NB probability", "PO-NB frequency", "NB frequency", "observed"]
    yield Table(f"{name}: classes", columns, rows)

    ratio = core.suhdem(y)
    rows = {
        "likelihood ratio": [compare(printed["likelihood_ratio"], ratio.statistic), "1"],
        "  p-value by chi-square (not printed)": [f"{ratio.pvalue_chi2:.4g}", ""],
        "  p-value for gamma >= 0 (not printed)": [f"{ratio.pvalue:.4g}", ""],
        "chi-square, PO-NB": _fit_test(printed["chi_square"]["convolution"], y, pr, 3),
        "chi-square, NB": _fit_test(printed["chi_square"]["negbin"], y, p, 2),
    }
    yield Table(f"{name}: tests", ["value", "degrees of freedom"], rows)


def _fit_test(printed: list[str], y: Counts, p: _Floats, estimated: int) -> list[Cell | str]:
    statistic, df = core.chi_square(y, p, estimated)
    return [compare(printed[0], statistic) if printed[0] else "", compare(printed[1], df)]


def _other_stop(
    y: Counts, ours: core.ConvolutionEstimate, printed: list[str]
) -> tuple[list[list[Explanation]], list[list[Explanation]]]:
    """Explain the estimates and the probabilities by another end of MAXB's search.

    Its last steps run along one line through the maximum, each a power of two times its shortest
    step, and rounding decides which are taken. So another machine stops a whole number of
    shortest steps from ours. One such number must give all thirty printed digits.
    """
    step = y.mean / 4
    while step / 2 > _MAXB_EPS:
        step /= 2
    point = np.array([ours.alpha, ours.gamma * (1 + ours.beta)])
    direction = _towards_maximum(y, point)
    for count in range(-16, 17):
        other = _from_alpha_eta(y, point + count * step * direction)
        near = np.allclose(ours, other, rtol=_MAXB_TOLERANCE, atol=0)
        # Lemaire's alpha is a tie, to within the error of `other`. Ties go up, so that only one
        # printed value passes.
        estimates = [value * (1 + _STOP_ERROR) for value in other]
        if near and all(map(rounds_to, estimates, printed)):
            reason = (
                f"rounding ended his MAXB {abs(count)} of its shortest steps ({step:.2g}) from "
                "ours; that point gives the printed digits"
            )
            return (
                [[Explanation(reason, value)] for value in estimates],
                [[Explanation(reason, value)] for value in core.prob(*other, len(y.table))],
            )
    return [[]] * len(ours), [[]] * len(y.table)


def _from_alpha_eta(y: Counts, point: _Floats) -> tuple[float, float, float]:
    """Return the alpha, beta and gamma that have the sample's mean."""
    alpha, eta = point
    half = (alpha + eta - y.mean) / (2 * y.mean)
    beta = half + math.sqrt(half**2 + alpha / y.mean)
    return alpha, beta, y.mean - alpha / beta


def _towards_maximum(y: Counts, point: _Floats) -> _Floats:
    """Return the direction of Newton's step in alpha and eta."""

    def gradient(at: _Floats) -> _Floats:
        return np.array(core.gradam(y, at[0], at[1], _from_alpha_eta(y, at)[2]))

    curvature = [gradient(point - h) - gradient(point + h) for h in 1e-5 * np.eye(2)]
    direction = np.linalg.solve(np.transpose(curvature), gradient(point))
    return direction / np.linalg.norm(direction)


def _enough_classes(alpha: float, beta: float) -> int:
    """Return a number of classes beyond which the tail is lost in rounding."""
    return 30 + int((40 + 5 * alpha) / math.log1p(beta))


def _information(alpha: float, beta: float, classes: int | None = None) -> _Floats:
    """Compute the information matrix at gamma = 0 from differences of PROB alone."""
    classes = classes or _enough_classes(alpha, beta)
    point = np.array([alpha, beta, 0.0])
    steps = 1e-5 * np.array([alpha, beta, min(1, alpha) / (1 + beta)])

    def p(at: _Floats) -> _Floats:
        return core.prob(at[0], at[1], at[2], classes)

    slopes = np.array([(p(point + h) - p(point - h)) / (2 * h.sum()) for h in np.diag(steps)])
    return slopes / p(point) @ slopes.T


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
        # The inner sum is read as ending at n: to infinity, as printed, it diverges.
        "J13": (-p0 * log + (top / shifted * (harmonic + log)) @ pn, None),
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
    laws = [(0.7, 3.3), (2.5, 1.5), (1.6, 16.0)]
    rows: dict[str, list[Cell]] = {name: [] for name in _ELEMENTS}
    for law in laws:
        matrix = _information(*law)
        for name, (formula, correction) in _general_formulas(*law).items():
            rows[name].append(agree(formula, matrix[_ELEMENTS[name]], correction))
    return Table("information matrix", [f"alpha {a:g}, beta {b:g}" for a, b in laws], rows)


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
    return Table("information matrix at alpha 1", list(_ELEMENTS), rows)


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
            f"{left - right:.3e}",
            holds(left > right and j[0, 0] > needed),
        ]
    return Table("inequality (10)", ["left", "right", "difference", "holds"], rows)


def _poisson_limit() -> Table:
    beta = 1e5
    rows = {}
    for c in (0.5, 2.0):
        matrix = _information(c * beta, beta, classes=40)
        limit = np.diag([0, 0, 1 / c])
        rows[f"c {c:g}"] = [compare(f"{limit[at]:.3f}", matrix[at]) for at in _ELEMENTS.values()]
    return Table(f"limit of the matrix for alpha = c beta, at beta {beta:g}", list(_ELEMENTS), rows)


def _negative_gamma() -> Table:
    """Check that (1) is a law down to -epsilon, and no further when alpha is at most 1."""
    rows: dict[str, list[Cell | str]] = {}
    for alpha, beta in [(0.2, 1.7), (0.7, 0.3), (1.0, 4.0), (1.6, 16.0), (5.0, 1.0)]:
        epsilon = min(1, alpha) / (1 + beta)
        gamma = -epsilon * (1 - 1e-9)
        classes = _enough_classes(alpha, beta)
        negbin, p = core.probb(alpha, beta, classes), core.prob(alpha, beta, gamma, classes)
        rows[f"alpha {alpha:g}, beta {beta:g}"] = [
            f"{-epsilon:.7g}",
            # -r(n, k) is 2k + 1 times a ratio of neighbouring probabilities.
            holds((negbin[1:] / negbin[:-1]).min() > -gamma),
            holds(p.min() >= 0),
            agree(1, p.sum()),
            # p1 / p0 is gamma plus a constant.
            agree(-epsilon, gamma - p[1] / p[0]) if alpha <= 1 else "",
        ]
    columns = ["-epsilon", "r(n,k) <= -epsilon", "no p(n) < 0", "sum", "gamma where p(1) = 0"]
    return Table("negative gamma", columns, rows)


if __name__ == "__main__":
    raise SystemExit(main(__file__))
