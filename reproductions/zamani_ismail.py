"""Zamani and Ismail (2010): both tables, the four figures and the formulas."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import claimcounts as cc
from reproductions import (
    Cell,
    Explanation,
    Table,
    Unexplained,
    agree,
    compare,
    cut,
    holds,
    main,
    retrace,
)
from reproductions._fits import column, joined, pearson, remainder, verified

_DATASETS = {"Table 1": "dropkin", "Table 2": "thyrion"}
_MODELS = {"poisson": "Poisson", "negbin": "negative binomial", "nb-lindley": "NB-L"}
_PLOTTED = 11
_FLAT = "off the maximum on a flat ridge; the paper's start and stopping rule are not given"
_UNEXPLAINED = {
    ("Table 1", "nb-lindley", "0"): Unexplained(
        "no cause found; the printed parameters give 81718.54", "81718.60", "81715.44"
    ),
    ("Table 1", "nb-lindley", "r"): Unexplained(_FLAT, "19.20", "19.4231"),
    ("Table 2", "negbin", "7"): Unexplained(
        "the printed parameters give 0.13; it may be the tail from 7 on, or swapped with 8+",
        "0.2",
        "0.128",
    ),
    ("Table 2", "nb-lindley", "theta"): Unexplained(_FLAT, "23.55", "23.5685"),
}


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the paper's tables and figures, and the checks of its formulas."""
    lindley = {}
    for title, printed in data["tables"].items():
        # Their likelihood takes "5+" for exactly 5.
        counts = cc.Counts(cc.datasets.load(_DATASETS[title]).table)
        fits = {model: verified(cc.fit(counts, model)) for model in _MODELS}
        yield _table(title, printed, fits)
        lindley[title] = fits["nb-lindley"]
    yield _figure_table(data)
    yield _formulas(lindley)


def figures(data: dict[str, Any]) -> dict[str, Sequence[float]]:
    """Give the probabilities of each figure, by its caption."""
    return {
        f"{name}: r = {r}, theta = {theta}": cc.NegativeBinomialLindley(r, theta).pmf(
            range(_PLOTTED)
        )
        for name, (r, theta) in data["figures"].items()
    }


def _table(title: str, printed: dict[str, Any], fits: dict[str, cc.Fit]) -> Table:
    counts, last = fits["poisson"].counts, len(printed["observed"]) - 1
    labels = [*map(str, range(last)), f"{last}+"]
    table = joined([*counts.table, 0], len(labels))
    observed = dict(zip(labels, map(compare, printed["observed"], table), strict=True))
    if "three_or_more" in printed:
        observed["3 or more"] = compare(printed["three_or_more"], table[3:].sum())
    if "policies" in printed:
        observed["policies"] = compare(printed["policies"], counts.n)

    columns = [observed]
    for model, fit in fits.items():
        his = printed["models"][model]
        columns.append(
            _frequencies(title, labels, his, fit)
            | _parameters(title, his["parameters"], fit)
            | _tests(title, his, fit)
        )
    order = dict.fromkeys([*observed, "lambda", "r", "p", "theta", *columns[1], *columns[2]])
    order["log-likelihood"] = order.pop("log-likelihood")  # last, as in the paper
    rows = {label: [cells.get(label, "") for cells in columns] for label in order}
    return Table(title, ["observed", *_MODELS.values()], rows)


def _printed_law(model: str, printed: dict[str, str]) -> cc.Law:
    values = {name: float(text) for name, text in printed.items()}
    if model == "poisson":
        return cc.Poisson(values["lambda"])
    if model == "negbin":
        return cc.NegativeBinomial.from_parameters("scipy", n=values["r"], p=values["p"])
    return cc.NegativeBinomialLindley(**values)


def _at_one_decimal(value: float) -> Explanation:
    return Explanation("it follows from the printed parameters, to one decimal", round(value, 1))


def _frequencies(
    title: str, labels: list[str], printed: dict[str, Any], fit: cc.Fit
) -> dict[str, Cell]:
    law, texts = _printed_law(fit.model, printed["parameters"]), printed["frequencies"]
    routes = [_at_one_decimal(value) for value in fit.n * law.pmf(range(len(labels) - 1))]
    routes.append(Explanation("it is the total less the cells above", remainder(fit.n, texts[:-1])))
    return {
        label: retrace(text, value, _UNEXPLAINED.get((title, fit.model, label), route))
        for label, text, value, route in zip(
            labels, texts, column(fit, len(labels)), routes, strict=True
        )
    }


def _estimates(fit: cc.Fit) -> list[float]:
    """List the parameters as the paper has them; its p is SciPy's."""
    return list((fit.dist.parameters("scipy") if fit.model == "negbin" else fit.params).values())


def _parameters(title: str, printed: dict[str, str], fit: cc.Fit) -> dict[str, Cell]:
    cells = {}
    for i, ((name, text), value) in enumerate(zip(printed.items(), _estimates(fit), strict=True)):
        if (title, fit.model) == ("Table 1", "negbin"):
            moment = _estimates(cc.fit(fit.counts, "negbin", "moments"))[i]
            route = Explanation("it is the moment estimate, cut off", cut(moment, text))
        elif (title, name) == ("Table 1", "theta"):
            theta = _theta(fit.n, _harmonic_sum(fit.counts, float(printed["r"])))
            route = Explanation("it is (22) at the printed r, to one decimal", round(theta, 1))
        else:
            route = Explanation("the estimate is cut off, not rounded", cut(value, text))
        cells[name] = retrace(text, value, _UNEXPLAINED.get((title, fit.model, name), route))
    return cells


def _tests(title: str, printed: dict[str, Any], fit: cc.Fit) -> dict[str, Cell]:
    test, text, percent = fit.chi_square(), printed["chi_square"], printed["percent"]
    observed, reason = test.observed, "it follows from the printed column"
    if (title, fit.model) == ("Table 1", "poisson"):
        observed = fit.counts.table[: len(observed)].astype(np.float64)
        reason += ", if the policies with 4 or more are left out of the last observed cell"
    statistic = pearson(observed, printed["frequencies"])
    if title == "Table 2":
        statistic, reason = cut(statistic, text), reason + ", cut off"
    cells = {
        "chi-square": retrace(text, test.statistic, Explanation(reason, statistic)),
        "degrees of freedom": compare(printed["df"], test.df),
    }

    ours = math.nan if test.pvalue is None else 100 * test.pvalue
    if percent.startswith("<"):
        cells[f"p-value {percent}%"] = holds(ours < float(percent[1:]))
    else:
        doubled = cut(100 * chdtrc(2 * test.df, float(text)), percent)
        reason = "it is the printed chi-square's at twice the degrees of freedom, cut off"
        cells["p-value, %"] = retrace(percent, ours, Explanation(reason, doubled))

    table = fit.counts.table
    loglik = table @ _printed_law(fit.model, printed["parameters"]).logpmf(range(len(table)))
    route = _at_one_decimal(loglik)
    if (title, fit.model) == ("Table 2", "poisson"):  # the only one with two real decimals
        route = Explanation("it follows from the printed parameters", loglik)
    cells["log-likelihood"] = retrace(printed["loglik"], fit.loglik, route)
    return cells


def _figure_table(data: dict[str, Any]) -> Table:
    laws = [cc.NegativeBinomialLindley(*pair) for pair in data["figures"].values()]
    rows: dict[str, Sequence[Cell | str]] = {
        "r": [f"{law.r:g}" for law in laws],
        "theta": [f"{law.theta:g}" for law in laws],
    }
    for x, row in enumerate(zip(*figures(data).values(), strict=True)):
        rows[str(x)] = [f"{probability:.4g}" for probability in row]
    rows[f"{_PLOTTED}+"] = [f"{law.sf(_PLOTTED - 1):.4g}" for law in laws]
    # No later class can hold more than the whole tail does.
    rows["highest mass at zero"] = [
        holds(law.pmf(0) > max(*law.pmf(range(1, _PLOTTED)), law.sf(_PLOTTED - 1))) for law in laws
    ]
    return Table("Figures (probabilities not printed)", list(data["figures"]), rows)


def _harmonic_sum(counts: cc.Counts, r: float) -> float:
    """Return their B, corrected."""
    return _over_sample(counts, lambda m: 1 / (r + m))


def _over_sample(counts: cc.Counts, term: Callable[[int], float]) -> float:
    """Sum term(0) + ... + term(x - 1) over the policies."""
    return float(counts.table[1:] @ np.cumsum([term(m) for m in range(len(counts.table) - 1)]))


def _theta(n: int, b: float) -> float:
    """Evaluate (22)."""
    return (n - b + math.sqrt((n + b) ** 2 + 4 * n * b)) / (2 * b)


def _alternating(x: int, a: float, shift: int = 1, power: int = 2) -> float:
    """Sum (-1)**j C(x, j) (a + j + shift) / (a + j)**power exactly: in doubles it cancels."""
    at = Fraction(a)
    return float(
        sum(
            (-1) ** j * math.comb(x, j) * (at + j + shift) / (at + j) ** power for j in range(x + 1)
        )
    )


def _formula_cells(fit: cc.Fit) -> dict[str, Cell]:
    counts, n, law = fit.counts, fit.n, fit.dist
    r, theta = fit.params["r"], fit.params["theta"]
    a, front = r + theta, theta**2 / (theta + 1)

    def rising(k: int) -> float:
        return math.prod(r + j for j in range(k))

    def pmf(x: int) -> float:
        return front * rising(x) / math.factorial(x) * _alternating(x, a)

    def moments(r: float, theta: float) -> tuple[float, float]:
        once = theta**3 / ((theta + 1) * (theta - 1) ** 2)
        twice = theta**2 * (theta - 1) / ((theta + 1) * (theta - 2) ** 2)
        return r * (once - 1), (r + r * r) * twice - (r + 2 * r * r) * once + r * r

    def quotients(power: int) -> float:
        terms = [
            _alternating(x, a, 2, power) / _alternating(x, a) for x in range(len(counts.table))
        ]
        return float(counts.table @ terms)

    cells = {f"(7) at x = {x}": agree(pmf(x), law.pmf(x)) for x in (1, 10)}
    for k in (1, 3):
        right = rising(k) * front * _alternating(k, theta - k)
        correction = Explanation("(8) agrees with theta - k in place of theta + r", right)
        as_printed = rising(k) * front * _alternating(k, a)
        cells[f"(8) at k = {k}"] = agree(as_printed, law.factorial_moment(k), correction)
    cells["(13) first moment"] = agree(moments(r, theta)[0], law.mean())
    cells["(13) second moment"] = agree(moments(r, theta)[1], law.var() + law.mean() ** 2)

    matched = moments(**cc.fit(counts, "nb-lindley", "moments").params)
    for i, value in enumerate(matched, 1):
        powers = counts.claims**i
        moment = float(counts.policies @ powers) / n
        weighted = Explanation("(14) agrees with the weights n(x)", moment)
        cells[f"(14) in ({14 + i})"] = agree(float(powers.sum()) / n, value, weighted)

    loglik = counts.table @ np.log([pmf(x) for x in range(len(counts.table))])
    cells["(17)"] = agree(float(loglik), fit.loglik)
    slope, b = n * (2 / theta - 1 / (theta + 1)), _harmonic_sum(counts, r)
    cubes = Explanation("(18) and (19) agree with cubes in the upper sum", quotients(3))
    cells["(18)"] = agree(quotients(2), slope, cubes)
    cells["(19)"] = agree(quotients(2), b, cubes)
    logs = _over_sample(counts, lambda m: math.log(r + m))
    reason = "(21) and (22) agree with 1/(r + m) in place of ln(r + m)"
    cells["(21)"] = agree(logs, slope, Explanation(reason, b))
    cells["(22)"] = agree(_theta(n, logs), theta, Explanation(reason, _theta(n, b)))
    return cells


def _formulas(fits: dict[str, cc.Fit]) -> Table:
    columns = [_formula_cells(fit) for fit in fits.values()]
    rows = {label: [cells[label] for cells in columns] for label in columns[0]}
    return Table("Formulas, at the estimates", list(fits), rows)


if __name__ == "__main__":
    raise SystemExit(main(__file__))
