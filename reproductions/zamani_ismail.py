"""Zamani and Ismail (2010): both tables and the four figures."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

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
    cut,
    given,
    holds,
    main,
    unprinted,
)
from reproductions import _zamani_ismail_formulas as formulas
from reproductions._fits import column, joined, pearson, rounded_column, verified

_DATASETS = {"Table 1": "dropkin", "Table 2": "thyrion"}
_MODELS = {"poisson": "Poisson", "negbin": "negative binomial", "nb-lindley": "NB-L"}
_PLOTTED = 11
_CALLS = {
    "poisson": "Poisson({lambda})",
    "negbin": 'NegativeBinomial.from_parameters("scipy", n={r}, p={p})',
    "nb-lindley": "NegativeBinomialLindley({r}, {theta})",
}
_TITLES = {
    "Table 1": "Table 1: estimated parameters, p-value and log-likelihood for Example 1",
    "Table 2": "Table 2: estimated parameters, p-value and log-likelihood for Example 2",
}

_FREQUENCY = Route(
    "it follows from the printed parameters, to one decimal",
    ["Table 1, NB-L, 0", "Table 2, negative binomial, 7"],
)
_LAST_FREQUENCY = Route(
    "it is the total less the rounded cells that the printed parameters give",
    ["Table 1, NB-L", "Table 2, negative binomial"],
)
_MAXIMUM = Route(
    "the maximum is cut off, not rounded",
    ["Table 1, negative binomial", "Table 1, NB-L", "Table 2, NB-L, theta"],
)
_MOMENTS = Route(
    "it is the moment estimate, cut off",
    ["Table 1, NB-L", "Table 2, negative binomial", "Table 2, NB-L"],
)
_EQUATION_22 = Route("it is (22) at the printed r, to one decimal", ["Table 2"])
_COLUMN = Route(
    "it follows from the printed column",
    ["Table 1, Poisson", "Table 2, negative binomial", "Table 2, NB-L"],
)
_COLUMN_CUT = Route(
    "it follows from the printed column, cut off", ["Table 1, Poisson", "Table 1, NB-L"]
)
_NOT_JOINED = Route(
    "it follows from the printed column, with one observed class in its joined last cell",
    ["Table 2"],
)
_LOGLIK = Route("it follows from the printed parameters, to one decimal", ["Table 2, Poisson"])

_FLAT = "off the maximum on a flat ridge; the paper's start and stopping rule are not given"
_BALANCE = "it brings the column to its total, and so offsets the unexplained cell above"
_UNEXPLAINED = {
    "Table 1, NB-L, 0": Unexplained(
        "no cause found; the printed parameters give 81718.54", "81718.60", "81715.44"
    ),
    "Table 1, NB-L, 5+": Unexplained(_BALANCE, "7.40", "7.472"),
    "Table 1, NB-L, r": Unexplained(_FLAT, "19.20", "19.4231"),
    "Table 2, negative binomial, 7": Unexplained(
        "the printed parameters give 0.13; it may be the tail from 7 on, or swapped with 8+",
        "0.2",
        "0.128",
    ),
    "Table 2, negative binomial, 8+": Unexplained(_BALANCE, "0.1", "0.0374"),
    "Table 2, NB-L, theta": Unexplained(_FLAT, "23.55", "23.5685"),
}


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the paper's tables and figures, and the checks of its formulas."""
    lindley = {}
    for title, printed in data["tables"].items():
        # Their likelihood takes "5+" for exactly 5.
        counts = cc.Counts(cc.datasets.load(_DATASETS[title]).table)
        methods = {model: "zamani-ismail" if model == "nb-lindley" else "mle" for model in _MODELS}
        fits = {model: verified(cc.fit(counts, model, methods[model])) for model in _MODELS}
        yield _table(title, printed, fits)
        yield _from_printed_parameters(title, printed, fits)
        lindley[title] = fits["nb-lindley"]
    yield _figure_table(data)
    yield formulas.check(lindley)


def figures(data: dict[str, Any]) -> dict[str, Sequence[float]]:
    """Give the probabilities of each figure, by its caption."""
    return {
        f"{name}: r = {r}, theta = {theta}": cc.NegativeBinomialLindley(r, theta).pmf(
            range(_PLOTTED)
        )
        for name, (r, theta) in data["figures"].items()
    }


def _labels(printed: dict[str, Any]) -> list[str]:
    last = len(printed["observed"]) - 1
    return [*map(str, range(last)), f"{last}+"]


def _load(title: str) -> str:
    return f'y = cc.Counts(cc.datasets.load("{_DATASETS[title]}").table)\n'


def _table(title: str, printed: dict[str, Any], fits: dict[str, cc.Fit]) -> Table:
    counts, labels = fits["poisson"].counts, _labels(printed)
    table = joined([*counts.table, 0], len(labels))
    observed = dict(zip(labels, map(given, printed["observed"], table), strict=True))
    if "three_or_more" in printed:
        observed["3 or more"] = given(printed["three_or_more"], table[3:].sum())
    if "policies" in printed:
        observed["policies"] = given(printed["policies"], counts.n)

    columns = [observed]
    for model, fit in fits.items():
        his, place = printed["models"][model], f"{title}, {_MODELS[model]}"
        columns.append(
            _frequencies(place, labels, his, fit)
            | _parameters(place, his["parameters"], fit)
            | _tests(place, his, fit)
        )
    order = dict.fromkeys([*observed, "lambda", "r", "p", "theta", *columns[1], *columns[2]])
    order["log-likelihood"] = order.pop("log-likelihood")  # last, as in the paper
    rows = {label: [cells.get(label, "") for cells in columns] for label in order}
    return Table(
        title,
        ["observed", *_MODELS.values()],
        rows,
        _TITLES[title],
        _load(title) + 'fits = cc.fit(y, "poisson"), cc.fit(y, "negbin"), '
        'cc.fit(y, "nb-lindley", "zamani-ismail")\n'
        "[(fit.expected, fit.params, fit.chi_square().statistic, fit.loglik) for fit in fits]",
        "Our values are at the maximum of the likelihood. Theirs come from their rounded "
        "parameters, which the next table uses. They print the negative binomial's p as θ.",
    )


def _from_printed_parameters(title: str, printed: dict[str, Any], fits: dict[str, cc.Fit]) -> Table:
    """Compare the same printed numbers again, with what the printed parameters give."""
    columns = [
        _repeated_column(
            f"{title}, {_MODELS[model]}", _labels(printed), printed["models"][model], fit
        )
        for model, fit in fits.items()
    ]
    order = dict.fromkeys([*columns[0], *columns[1]])
    order["log-likelihood"] = order.pop("log-likelihood")
    laws = (_CALLS[model].format(**printed["models"][model]["parameters"]) for model in fits)
    return Table(
        f"{title}, from the printed parameters",
        list(_MODELS.values()),
        {label: [cells.get(label, "") for cells in columns] for label in order},
        f"{title}, computed from the printed parameters",
        _load(title) + "".join(f"y.n * cc.{law}.pmf(range(len(y.table)))\n" for law in laws),
        "These printed numbers are counted in the table above, so this second comparison is "
        "counted apart. A zero that only pads a number to two decimals is left out.",
    )


def _repeated_column(
    place: str, labels: list[str], printed: dict[str, Any], fit: cc.Fit
) -> dict[str, Cell]:
    law, table = _printed_law(fit.model, printed["parameters"]), fit.counts.table
    classes, test = range(len(labels) - 1), fit.chi_square()
    expected = [*fit.n * law.pmf(classes), fit.n * law.sf(classes[-1])]
    remainder = rounded_column(fit.n, law, classes)[-1]
    cells = {}
    for label, text, value in zip(labels, printed["frequencies"], expected, strict=True):
        at = f"{place}, {label}"
        route = _LAST_FREQUENCY.at(at, remainder) if label == labels[-1] else None
        cell = compare(_unpadded(text), value, route)
        if at in _UNEXPLAINED and cell.status == "mismatch":
            reason = "the table above counts this difference as unexplained"
            cell = cell._replace(status="counted elsewhere", reason=reason)
        cells[label] = cell
    statistic = pearson(test.observed, expected)
    cells |= _chi_square(place, printed, fit, statistic, chdtrc(test.df, statistic))
    loglik = table @ law.logpmf(range(len(table)))
    cells["log-likelihood"] = compare(_unpadded(printed["loglik"]), loglik)
    return {label: cell._replace(kind="repeat") for label, cell in cells.items()}


def _unpadded(printed: str) -> str:
    """Drop a second decimal that is zero. The authors rounded to one."""
    return printed.removesuffix("0") if len(printed.partition(".")[2]) == 2 else printed


def _printed_law(model: str, printed: dict[str, str]) -> cc.Law:
    values = {name: float(text) for name, text in printed.items()}
    if model == "poisson":
        return cc.Poisson(values["lambda"])
    if model == "negbin":
        return cc.NegativeBinomial.from_parameters("scipy", n=values["r"], p=values["p"])
    return cc.NegativeBinomialLindley(**values)


def _frequencies(
    place: str, labels: list[str], printed: dict[str, Any], fit: cc.Fit
) -> dict[str, Cell]:
    law = _printed_law(fit.model, printed["parameters"])
    ours, theirs = column(fit, len(labels)), rounded_column(fit.n, law, range(len(labels) - 1))
    cells = {}
    for label, text, value, routed in zip(
        labels, printed["frequencies"], ours, theirs, strict=True
    ):
        route, at = _LAST_FREQUENCY if label.endswith("+") else _FREQUENCY, f"{place}, {label}"
        cells[label] = compare(text, value, route.at(at, routed), _UNEXPLAINED.get(at))
    return cells


def _estimates(fit: cc.Fit) -> list[float]:
    """List the parameters as the paper has them; its p is SciPy's."""
    return list((fit.dist.parameters("scipy") if fit.model == "negbin" else fit.params).values())


def _parameters(place: str, printed: dict[str, str], fit: cc.Fit) -> dict[str, Cell]:
    cells, moments = {}, _estimates(cc.fit(fit.counts, fit.model, "moments"))
    for (name, text), value, moment in zip(printed.items(), _estimates(fit), moments, strict=True):
        at = f"{place}, {name}"
        routes = [_MAXIMUM.at(at, cut(value, text)), _MOMENTS.at(at, cut(moment, text))]
        if name == "theta":
            theta = formulas.theta_from(fit.n, formulas.b_from(fit.counts, float(printed["r"])))
            routes.append(_EQUATION_22.at(at, round(theta, 1)))
        cells[name] = compare(text, value, *routes, _UNEXPLAINED.get(at))
    return cells


def _tests(place: str, printed: dict[str, Any], fit: cc.Fit) -> dict[str, Cell]:
    test, table = fit.chi_square(), fit.counts.table
    pvalue = math.nan if test.pvalue is None else test.pvalue
    cells = _chi_square(place, printed, fit, test.statistic, pvalue)
    loglik = table @ _printed_law(fit.model, printed["parameters"]).logpmf(range(len(table)))
    route = _LOGLIK.at(place, round(loglik, 1))
    return cells | {"log-likelihood": compare(printed["loglik"], fit.loglik, route)}


def _chi_square(
    place: str, printed: dict[str, Any], fit: cc.Fit, chi_square: float, pvalue: float
) -> dict[str, Cell]:
    """Compare their test with ours, on the cells that the test of `fit` has."""
    test, text, percent = fit.chi_square(), printed["chi_square"], printed["percent"]
    table = fit.counts.table
    statistic = pearson(test.observed, printed["frequencies"])
    routes = [
        _COLUMN.at(place, statistic),
        _COLUMN_CUT.at(place, cut(statistic, text)),
        _NOT_JOINED.at(place, pearson(table[: len(test.observed)], printed["frequencies"])),
    ]
    cells = {
        "chi-square": compare(text, chi_square, *routes),
        "degrees of freedom": compare(printed["df"], test.df),
    }

    ours = 100 * pvalue
    if percent.startswith("<"):
        cells[f"p-value {percent}%"] = holds(ours < float(percent[1:]), "result")
    else:
        doubled = cut(100 * chdtrc(2 * test.df, float(text)), percent)
        reason = "it is the printed chi-square's at twice the degrees of freedom, cut off"
        cells["p-value, %"] = compare(percent, ours, Explanation(reason, doubled))
    return cells


def _figure_table(data: dict[str, Any]) -> Table:
    laws = [cc.NegativeBinomialLindley(*pair) for pair in data["figures"].values()]
    panels = figures(data)
    rows: dict[str, Sequence[Cell | str]] = {}
    for x, row in enumerate(zip(*panels.values(), strict=True)):
        rows[str(x)] = [unprinted(probability, ".4g") for probability in row]
    rows[f"{_PLOTTED}+"] = [unprinted(law.sf(_PLOTTED - 1), ".4g") for law in laws]
    # No later class can hold more than the whole tail does.
    rows["highest mass at zero"] = [
        holds(law.pmf(0) > max(*law.pmf(range(1, _PLOTTED)), law.sf(_PLOTTED - 1))) for law in laws
    ]
    return Table(
        "Figures (probabilities not printed)",
        list(panels),
        rows,
        "Figures 1 to 4: the probabilities of the negative binomial-Lindley distribution",
        f"cc.NegativeBinomialLindley(r=20, theta=100).pmf(range({_PLOTTED}))  # Figure 1",
        "The scan has the captions and no pictures.",
    )


if __name__ == "__main__":
    raise SystemExit(main(__file__))
