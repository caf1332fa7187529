"""Simon (1961): four fits to the Oregon accidents, his exercise, and the table of log q/(q - 1)."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import claimcounts as cc
from reproductions import (
    Cell,
    Explanation,
    Route,
    Table,
    Unexplained,
    compare,
    given,
    holds,
    main,
    unprinted,
)
from reproductions._fits import column, pearson, rounded_column, verified
from reproductions._simon_formulas import (
    LOAD,
    check,
    harmonic_sum,
    log_ratio,
    negative_binomial,
    power_sums,
    r_and_q,
)

_FITS = {
    "3": ("moments", "observed"),
    "4": ("mle", "observed"),
    "5": ("moments", "truncated"),
    "6": ("simon", "truncated"),
}
_CELLS = 8
_ROUNDED = Route("it follows from the rounded column", ["column 5", "column 6"])
_CHI_SQUARES = {"5": Unexplained("no cause found; the printed column gives 3.90", "3.98", "3.88")}
_LOG_RATIO = "log_ratio = lambda q: -cc.NegativeBinomial(1, q - 1).logpmf(0) / (q - 1)\n"
_PARTS_RULE = (
    "the mean of the row's first and last printed differences gives all 50 parts; "
    "the rule was found by search, and may not be his"
)


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the paper's tables, and the checks of its formulas."""
    counts = cc.datasets.load("simon")
    fits = {key: verified(cc.fit(counts, "negbin", *how)) for key, how in _FITS.items()}
    yield _table_1(data, fits)
    yield _summary(data["summary"], fits["6"])
    yield from _exercise(data["exercise_zeros"], fits)
    yield _logarithms("Table 2, q below 2", data["hundredths"], Decimal("0.01"))
    yield _proportional_parts(data["proportional_parts"])
    yield _logarithms("Table 2, q from 2", data["tenths"], Decimal("0.1"))
    yield from check(fits)


def _table_1(data: dict[str, Any], fits: dict[str, cc.Fit]) -> Table:
    counts = fits["3"].counts
    columns = [
        {
            str(x): given(*pair)
            for x, pair in enumerate(zip(data["observed"], counts.table, strict=True))
        },
        *(_fitted(key, data["columns"][key], fit) for key, fit in fits.items()),
    ]
    labels = dict.fromkeys([*columns[0], *columns[1]])
    rows = {label: [cells.get(label, "") for cells in columns] for label in labels}
    heads = ["(2) observed", "(3) moments", "(4) ML", "(5) truncated moments", "(6) truncated ML"]
    return Table(
        "Table 1",
        heads,
        rows,
        "Table 1: distribution of sample elements by number of accidents, and the fitted curves",
        LOAD
        + "".join(
            f'cc.fit(y, "negbin", "{method}", "{zeros}").expected\n'
            for method, zeros in _FITS.values()
        )
        + 'fit = cc.fit(y, "negbin")\nfit.chi_square().statistic, fit.dist.parameters("simon")',
        "The scan has lost the labels of the rows. We know each by its values.",
    )


def _fitted(key: str, printed: dict[str, Any], fit: cc.Fit) -> dict[str, Cell]:
    first = int(fit.zeros == "truncated")
    parent = negative_binomial(float(printed["r"]), float(printed["q"]))
    his = cc.ZeroTruncated(parent) if first else parent
    ours, test = column(fit, _CELLS), fit.chi_square()
    texts, classes = printed["frequencies"], range(first, _CELLS - 1)

    cells = {}
    *head, tail = rounded_column(fit.n, his, classes)
    for x, text, value in zip(classes, texts[:-1], head, strict=True):
        route = Explanation("it follows from the printed r and q", value)
        cells[str(x)] = compare(text, ours[x], route)
    route = Explanation("it is the total less the rounded cells that his r and q give", tail)
    cells[f"{_CELLS - 1} or more"] = compare(texts[-1], ours[-1], route)
    cells["total"] = compare(printed["total"], test.expected.sum())

    route = _ROUNDED.at(f"column {key}", pearson(test.observed, texts))
    cells["chi-square"] = compare(
        printed["chi_square"], test.statistic, route, _CHI_SQUARES.get(key)
    )
    cells["degrees of freedom"] = compare(printed["df"], test.df)
    coarse = round(20 * chdtrc(test.df, float(printed["chi_square"]))) / 20
    route = Explanation("the probabilities are given to the nearest 0.05", coarse)
    cells["probability"] = compare(printed["probability"], test.pvalue or math.nan, route)

    for i, (name, value) in enumerate(zip("rq", r_and_q(fit), strict=True)):
        if fit.method == "moments":
            cells[name] = compare(printed[name], value)
        else:
            by_hand = _one_pass(fit, float(printed["r"])) if first else _trial_and_error(fit)
            cells[name] = compare(printed[name], value, by_hand[i])
    return cells


def _trial_and_error(fit: cc.Fit) -> list[Explanation]:
    """Solve (30), with r and the q of (31) held to three decimals. Rounding q moves the best r."""
    counts, centre = fit.counts, round(fit.params["r"], 3)
    trials = [(r, round(1 + counts.mean / r, 3)) for r in centre + np.arange(-50, 51) / 1000]
    best = min(trials, key=lambda t: abs(harmonic_sum(counts, t[0]) - counts.n * math.log(t[1])))
    reason = "with r and the q of (31) at three decimals, this pair comes closest to solving (30)"
    return [Explanation(reason, value) for value in best]


def _one_pass(fit: cc.Fit, stop: float) -> list[Explanation]:
    """Apply (37) and (38) at four decimals, from his last trial value of r."""
    r, total = round(stop, 3), fit.counts.total_claims
    left = round(r * harmonic_sum(fit.counts, r) / total, 4)
    q = round(brentq(lambda q: log_ratio(q) - left, 1, 8), 4)
    reason = f"at four decimals, (37) and (38) lead from r = {r} back to it, short of the maximum"
    return [Explanation(reason, total * (1 - q**-r) / (fit.n * (q - 1))), Explanation(reason, q)]


def _summary(printed: dict[str, str], truncated: cc.Fit) -> Table:
    counts = truncated.counts
    values = [counts.n, truncated.n, *power_sums(counts), counts.mean, counts.variance]
    pairs = zip(printed.items(), values, strict=True)
    rows = {label: [compare(text, value)] for (label, text), value in pairs}
    return Table(
        "Table 1, summary statistics",
        [""],
        rows,
        "Table 1: summary statistics",
        LOAD + "y.n, y.mean, y.variance, y.policies @ y.claims**3",
    )


def _exercise(zeros: str, fits: dict[str, cc.Fit]) -> Iterator[Table]:
    """Replace the 99 zeros. He prints no result, and leaves the reader to draw the lesson."""
    changed = cc.Counts([int(zeros), *fits["3"].counts.table[1:]])
    regular, truncated = (verified(cc.fit(changed, "negbin", *_FITS[key])) for key in "35")
    shown = []
    for fit in (regular, fits["5"], fits["6"]):
        frequencies = [unprinted(value, ".1f") if value else "" for value in column(fit, _CELLS)]
        estimates = [unprinted(value, ".4f") for value in r_and_q(fit)]
        shown.append([*frequencies, unprinted(fit.chi_square().statistic, ".2f"), *estimates])
    labels = [*map(str, range(_CELLS - 1)), f"{_CELLS - 1} or more", "chi-square", "r", "q"]
    rows = dict(zip(labels, zip(*shown, strict=True), strict=True))
    yield Table(
        "Exercise (not printed)",
        [f"(3) with {zeros} zeros", "(5)", "(6)"],
        rows,
        f"His exercise: column (3) with {zeros} zeros in place of 99",
        LOAD + f'fit = cc.fit(cc.Counts([{zeros}, *y.table[1:]]), "negbin", "moments")\n'
        'fit.expected, fit.dist.parameters("simon")',
        "He leaves this to the reader, and prints no answer.",
    )

    new, moments, likelihood = (np.array(r_and_q(fit)) for fit in (regular, fits["5"], fits["6"]))
    implied = fits["6"].missing_zeros or math.nan
    lessons = {
        "zeros that (26) gives for column 6": compare(zeros, implied, kind="formula"),
        "column 5 stays as it was": holds(np.allclose(r_and_q(truncated), moments, rtol=1e-12)),
        "column 3 is now nearer 6 than 5": holds(all(abs(new - likelihood) < abs(new - moments))),
    }
    yield Table(
        "Exercise",
        [""],
        {label: [cell] for label, cell in lessons.items()},
        "His exercise: what it reveals",
        LOAD + 'cc.fit(y, "negbin", zeros="truncated").missing_zeros',
        formulas={"zeros that (26) gives for column 6": "N′/(1 − q⁻ʳ) − N′"},
    )


def _tabulated(q: Decimal) -> Decimal:
    """Give his entry, from a logarithm with five decimals. Some quotients are exact ties."""
    if q == 1:
        return Decimal(1)
    return (round(q.ln(), 5) / (q - 1)).quantize(Decimal("0.0001"), ROUND_HALF_UP)


def _logarithms(name: str, printed: dict[str, list[str | None]], step: Decimal) -> Table:
    def cell(text: str, q: Decimal) -> Cell:
        route = Explanation("he divided logarithms that had five decimals", float(_tabulated(q)))
        return compare(text, log_ratio(float(q)), route)

    rows: dict[str, list[Cell | str]] = {
        start: [cell(text, Decimal(start) + i * step) if text else "" for i, text in enumerate(row)]
        for start, row in printed.items()
    }
    return Table(
        name,
        [str(i * step)[1:] for i in range(10)],
        rows,
        name.replace("Table 2,", "Table 2: value of log q/(q − 1), for"),
        _LOG_RATIO + f"log_ratio({Decimal(next(iter(printed))) + step})",
        "The scan drops the leading point of many of these numbers, which we do not count as a "
        "correction.",
    )


def _proportional_parts(printed: dict[str, list[str]]) -> Table:
    """Give the mean fall along a row for 1 to 5 thousandths of q, in units of the last place."""
    rows: dict[str, list[Cell]] = {}
    for start, row in printed.items():
        fall = 100 * (log_ratio(float(start)) - log_ratio(float(start) + 0.1))
        a, b, y, z = (_tabulated(Decimal(start) + Decimal(i) / 100) for i in (0, 1, 9, 10))
        thousandth = 1000 * ((a - b) + (y - z)) / 2
        rows[start] = []
        for i, text in enumerate(row, 1):
            his = float((i * thousandth).to_integral_value(ROUND_HALF_UP))
            rows[start].append(compare(text, i * fall, Explanation(_PARTS_RULE, his)))
    return Table(
        "Table 2, proportional parts",
        list("12345"),
        rows,
        "Table 2: proportional parts",
        _LOG_RATIO + "[100 * k * (log_ratio(1.1) - log_ratio(1.2)) for k in range(1, 6)]",
        "Part k is the fall of log q/(q − 1) over k thousandths of q, in units of 0.0001.",
    )


if __name__ == "__main__":
    raise SystemExit(main(__file__))
