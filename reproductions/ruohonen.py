"""Ruohonen (1983): the results for his seven portfolios."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from claimcounts import Counts, core, datasets
from reproductions import Cell, Explanation, Table, compare, given, main, rounds_to, unprinted
from reproductions import _ruohonen_formulas as formulas
from reproductions._fits import Floats

_MAXB_EPS = 1e-7
_MAXB_RTOL = 5e-6
_STOP_ERROR = 5e-12  # what rounding along MAXB's path leaves in a point, relative
_STATISTICS = ("mean", "variance", "third central moment", "zero class", "observations")
_HEADINGS = {
    "troebliger": "Tröbliger's data",
    "lemaire": "Lemaire's data",
    "thyrion": "Thyrion's data",
    "pesonen": "Pesonen's data",
    "buehlmann": "Bühlmann's data",
    "troebliger-buehlmann": "Tröbliger's and Bühlmann's data joined",
    "lemaire-buehlmann": "Lemaire's and Bühlmann's data joined",
}
_ESTIMATES_NOTE = (
    "PO-NB is the convolution of a Poisson and a negative binomial distribution, and NB is the "
    "negative binomial alone."
)
_BUILDS_NOTE = (
    " A build with 80-bit arithmetic gives all the printed digits; to see it, run "
    "make reproduce-x87."
)


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the report's tables, and the checks of its formulas."""
    for name, printed in data["portfolios"].items():
        yield from _portfolio(name, printed)
    yield from formulas.check()


def _portfolio(name: str, printed: dict[str, Any]) -> Iterator[Table]:
    y = datasets.load(name)
    classes = len(y.table)
    convolution, negbin = core.maxb(y), core.param(y)
    pr, p = core.prob(*convolution, classes), core.probb(*negbin, classes)
    reason, his = _other_stop(y, convolution, printed["convolution"])
    his_pr = core.prob(his[0], his[1], his[2], classes)

    heading, load = _HEADINGS[name], f'y = cc.datasets.load("{name}")\n'

    statistics = zip(_STATISTICS, printed["statistics"], core.statm(y), strict=True)
    rows: dict[str, Sequence[Cell | str]] = {key: [compare(a, b)] for key, a, b in statistics}
    yield Table(
        f"{name}: statistics", [""], rows, f"{heading}: sample statistics", load + "core.statm(y)"
    )

    rows = {
        key: [
            compare(
                printed["convolution"][i],
                convolution[i],
                Explanation(reason, his[i] * (1 + _STOP_ERROR)),
            ),
            compare(printed["negbin"][i], negbin[i]) if i < len(negbin) else "",
        ]
        for i, key in enumerate(convolution._fields)
    }
    as_printed = all(map(rounds_to, convolution, printed["convolution"]))
    yield Table(
        f"{name}: estimates",
        ["PO-NB", "NB"],
        rows,
        f"{heading}: maximum likelihood estimates",
        load + "core.maxb(y), core.param(y)",
        _ESTIMATES_NOTE if as_printed else _ESTIMATES_NOTE + _BUILDS_NOTE,
    )

    rows = {
        str(i): [
            compare(row[0], pr[i], Explanation(reason, his_pr[i])),
            compare(row[1], p[i]),
            compare(row[2], y.n * pr[i], Explanation(reason, y.n * his_pr[i])),
            compare(row[3], y.n * p[i]),
            given(row[4], y.table[i]),
        ]
        for i, row in zip(range(classes), printed["classes"], strict=True)
    }
    columns = ["PO-NB probability", "NB probability", "PO-NB frequency", "NB frequency", "observed"]
    call = (
        f"pr, p = core.prob(*core.maxb(y), {classes}), core.probb(*core.param(y), {classes})\n"
        "pr, p, y.n * pr, y.n * p, y.table"
    )
    title = f"{heading}: class probabilities and frequencies"
    yield Table(f"{name}: classes", columns, rows, title, load + call)

    ratio = core.suhdem(y)
    rows = {
        "likelihood ratio": [
            compare(printed["likelihood_ratio"], ratio.statistic),
            unprinted(1, "d"),
        ],
        "  p-value by chi-square (not printed)": [unprinted(ratio.pvalue_chi2, ".4g"), ""],
        "  p-value for gamma >= 0 (not printed)": [unprinted(ratio.pvalue, ".4g"), ""],
        "chi-square, PO-NB": _fit_test(printed["chi_square"]["convolution"], y, pr, 3),
        "chi-square, NB": _fit_test(printed["chi_square"]["negbin"], y, p, 2),
    }
    call = (
        "test = core.suhdem(y)\n"
        "test.statistic, test.pvalue_chi2, test.pvalue\n"
        "core.chi_square(y, test.convolution_probabilities, 3)\n"
        "core.chi_square(y, test.negbin_probabilities, 2)"
    )
    note = "He labels the likelihood ratio LOG-LIKELIHOOD."
    if printed["chi_square"]["convolution"][0] is None:
        note += " Where no degrees of freedom are left, he says so in words."
    title = f"{heading}: likelihood ratio and chi-square tests"
    yield Table(f"{name}: tests", ["value", "degrees of freedom"], rows, title, load + call, note)


def _fit_test(printed: list[str], y: Counts, p: Floats, estimated: int) -> list[Cell | str]:
    statistic, df = core.chi_square(y, p, estimated)
    return [compare(printed[0], statistic) if printed[0] else "", compare(printed[1], df)]


def _other_stop(
    y: Counts, ours: core.ConvolutionEstimate, printed: list[str]
) -> tuple[str, Sequence[float]]:
    """Find where his run of MAXB ended, and word it as the reason for a difference.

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
        # Lemaire's alpha is a tie, to within the error of `other`. Ties go up, so that only one
        # printed value passes.
        estimates = [value * (1 + _STOP_ERROR) for value in other]
        if all(map(rounds_to, estimates, printed)) and np.allclose(ours, other, _MAXB_RTOL, 0):
            reason = (
                f"rounding ended his MAXB {abs(count)} of its shortest steps ({step:.2g}) from "
                "ours; that point gives the printed digits"
            )
            return reason, other
    return "his MAXB ended a whole number of its shortest steps from ours", ours


def _from_alpha_eta(y: Counts, point: Floats) -> tuple[float, float, float]:
    """Return the alpha, beta and gamma that have the sample's mean."""
    alpha, eta = point
    half = (alpha + eta - y.mean) / (2 * y.mean)
    beta = half + math.sqrt(half**2 + alpha / y.mean)
    return alpha, beta, y.mean - alpha / beta


def _towards_maximum(y: Counts, point: Floats) -> Floats:
    """Return the direction of Newton's step in alpha and eta."""

    def gradient(at: Floats) -> Floats:
        return np.array(core.gradam(y, at[0], at[1], _from_alpha_eta(y, at)[2]))

    curvature = [gradient(point - h) - gradient(point + h) for h in 1e-5 * np.eye(2)]
    direction = np.linalg.solve(np.transpose(curvature), gradient(point))
    return direction / np.linalg.norm(direction)


if __name__ == "__main__":
    raise SystemExit(main(__file__))
