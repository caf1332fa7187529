"""The summaries of fitted distributions and of the small results, as blocks of text and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.rows import OPEN, class_label
from .._base.words import Words, counted
from .._statistics.fitted import Frequencies
from .._statistics.premiums import PremiumTable
from .._typeset.blocks import (
    Block,
    Grid,
    Heading,
    amount,
    capital,
    decimals,
    interval,
    plural,
    probability,
    significant,
)
from .._typeset.table import Table
from . import checks, notes
from .models import Namer, criteria, criteria_line, estimates, in_a_line, labels, method_of, title
from .notes import verdict
from .records import FitRecord, PortfolioRecord, Study

_MOST_CELLS = 24  # in a table or a picture of frequencies


def grid_of(columns: Mapping[str, Iterable[str]]) -> Grid:
    """Return a grid with these headings and columns."""
    return Grid(list(columns), list(map(list, zip(*columns.values(), strict=True))))


def rows_of_table(table: Table) -> list[dict[str, Any]]:
    """Return each row of a table as a dict by column."""
    columns = table.to_dict()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def pooled(fits: Sequence[Frequencies]) -> Frequencies:
    """Return the frequencies of several fits in few enough cells to show.

    Each class has its own cell if there are few classes. Otherwise a cell is a range of classes.
    """
    starts, observed = fits[0].starts, fits[0].observed
    low, high = np.flatnonzero(observed)[[0, -1]]
    lowest, highest = starts[low], starts[high]
    if high < _MOST_CELLS:
        edges = starts[: high + 1]
    elif lowest > highest / 10:  # a hump far from zero: equal, round widths
        least = (highest + 1 - lowest) / (_MOST_CELLS // 2 + 2)
        steps = np.array([1, 2, 5, 10]) * 10 ** max(len(str(int(least))) - 1, 0)
        width = steps[steps >= least][0]
        edges = np.arange(lowest - lowest % width, highest + 1, width)
    else:  # a long tail: widths that grow
        edges = np.geomspace(1, highest, _MOST_CELLS, endpoint=False).astype(np.int64)
        edges = np.cumsum([1, *np.sort(np.diff(edges))])  # rounding must not make one narrower
    places = np.unique(np.append(0, np.searchsorted(starts, edges)))
    if any(fit.expected[high + 1 :].sum() >= 5 for fit in fits):  # as the chi-square test sees it
        places = np.append(places, high + 1)
    expected = np.array([np.add.reduceat(fit.expected, places) for fit in fits])
    return Frequencies(starts[places], np.add.reduceat(observed, places), expected, fits[0].end)


def cell_labels(cells: Frequencies) -> list[str]:
    """Return a label for each cell, such as "3" or "10+"."""
    ends = [*(cells.starts[1:] - 1), OPEN if cells.end is None else cells.end]
    return list(map(class_label, cells.starts, ends))


def describe(portfolio: PortfolioRecord) -> str:
    """Return a phrase with the total policies, claims and exposure."""
    words, exposure = portfolio.words, portfolio.exposure
    text = counted(portfolio.policies, words.policy, words.policies)
    text += ", at least " if portfolio.at_least else ", "
    text += counted(portfolio.claims, words.claim, words.claims)
    if exposure:
        text += f", exposure {amount(exposure)}" + (f" {plural(words.unit)}" if words.unit else "")
    return text


def parameters(fit: FitRecord, with_intervals: bool) -> Grid:
    """Return a table of a fit's parameters."""
    intervals = fit.intervals if with_intervals else None
    return estimates("Parameter", fit.params, fit.stderr, fit.fixed, intervals)


def methods(fits: Sequence[FitRecord]) -> str:
    """Return a phrase that names the methods of some fits, each once."""
    return "; or ".join(dict.fromkeys(map(method_of, fits)))


def frequencies(fits: Sequence[FitRecord], name: Namer = str) -> Grid:
    """Return a table of the observed policies beside those that each fit expects."""
    shown, words = pooled([fit.cells for fit in fits]), fits[0].sample.words
    places = int((shown.observed % 1).any())
    rows = [
        [label, decimals(count, places), *(decimals(value, 1) for value in values)]
        for label, count, values in zip(
            cell_labels(shown), shown.observed, shown.expected.T, strict=True
        )
    ]
    names = labels(fits, name) if len(fits) > 1 else ["Expected"]
    return Grid([capital(words.claims), "Observed", *names], rows)


def ranking(fits: Sequence[FitRecord], name: Namer = str) -> Grid:
    """Return a table of the criteria and the tests of fits that are sorted by AIC."""
    grid = criteria(fits, name)
    tests = zip(*map(_test_of_fit, fits), strict=True)
    for heading, column in zip(("Chi-square", "df", "p-value"), tests, strict=True):
        grid = grid.with_column(heading, column)
    if not checks.needs_checks(fits[0]):
        return grid
    return checks.with_dispersion(grid, [fit.dispersion for fit in fits])


def _test_of_fit(fit: FitRecord) -> tuple[str, str, str]:
    """Return the chi-square, its degrees of freedom and its p-value, as cells of a table."""
    test = fit.chi_square
    if len(test.cells) < 2:
        return "-", "-", f"too few {fit.sample.words.policies}"
    pvalue = "too few classes" if test.pvalue is None else probability(test.pvalue)
    return decimals(test.statistic), str(test.df), pvalue


def nested_tests(study: Study, name: Namer = str) -> list[Block]:
    """Return a table of the likelihood-ratio tests, or nothing if no two models are nested."""
    names, tests = labels(study.fits, name), study.nested_tests()
    rows = [
        [
            *(names[null], names[larger], decimals(test.statistic), str(test.df)),
            "-" if math.isnan(test.pvalue) else probability(test.pvalue),
            "needs simulation: use lr_test" if math.isnan(test.pvalue) else test.null_law,
        ]
        for (null, larger), test in tests.items()
    ]
    header = ["Null model", "Against", "Likelihood ratio", "df", "p-value", "Null distribution"]
    return [Grid(header, rows, (0, 1, 5))] if rows else []


def zeros_line(fit: FitRecord) -> list[Block]:
    """Return a sentence with Simon's estimate of the policies that could not be seen, if any."""
    missing, total, words = fit.missing_zeros, fit.estimated_total, fit.sample.words
    if total is None or total == math.inf:
        return []
    if missing is None or fit.within not in (None, (1, None)):
        unseen = f"{decimals(total - fit.sample.policies, 1)} {words.policies} outside the range"
    else:
        unseen = f"{decimals(missing, 1)} {words.claim}-free {words.policies}"
    return [f"The fit implies {unseen}, {decimals(total, 1)} in all."]


def results(study: Study, with_intervals: bool) -> list[Block]:
    """Return the summary of one fit, or of a comparison."""
    fits, best = study.fits, study.fits[0]
    words, aside = best.sample.words, best.portfolio.policies - best.sample.policies
    subject = f"{methods(fits)}: {describe(best.sample)}"
    if aside > 1e-12 * best.sample.policies:
        kind = "" if best.within else f" {words.claim}-free"
        subject += f" ({amount(aside)}{kind} set aside)"
    table = frequencies(fits)
    rate = notes.why_rate_differs(best) if best.sample.exposure else []
    checked = best.checks if checks.needs_checks(best) else None
    if study.compared:
        values = [[label, in_a_line(f.params)] for label, f in zip(labels(fits), fits, strict=True)]
        return [
            Heading(f"Models by {subject}"),
            ranking(fits),
            *nested_tests(study),
            Grid(["Model", "Estimates"], values, (0, 1)),
            table,
            *checks.table(checked, f"Check of {best.model}"),
            *rate,
            verdict(fits),
        ]
    return [
        Heading(f"{capital(title(best.model))} model by {subject}"),
        parameters(best, with_intervals),
        *zeros_line(best),
        *rate,
        table,
        f"{criteria_line(best)}\nTest of fit: {best.chi_square}.",
        *checks.table(checked),
        *(checks.objections(checked, best.chi_square, words) if checked else []),
    ]


def of_bootstrap(fields: Mapping[str, Any]) -> list[Block]:
    """Return the summary of a bootstrap, from the fields of its JSON."""
    rows = [
        [name, significant(error, 3), interval(*fields["confint"][name])]
        for name, error in fields["stderr"].items()
    ]
    heading = Heading(f"Bootstrap of {fields['replicates']:,} resamples")
    return [heading, Grid(["Parameter", "Std. error", "95% interval"], rows)]


def premiums(table: PremiumTable, unit: str, words: Words) -> Grid:
    """Return a table of premium factors by exposure and number of claims."""
    header = [unit, *(counted(k, words.claim, words.claims) for k in table.claims)]
    rows = [
        [f"{years:,.12g}", *(decimals(factor, 3) for factor in factors)]
        for years, factors in zip(table.years, table.factors, strict=True)
    ]
    return Grid(header, rows)


def of_premiums(table: PremiumTable) -> list[Block]:
    """Return the summary of a bonus-malus table."""
    rate = significant(table.rate, 4)
    caption = f"Premium factors by record; 1 stands for a claim rate of {rate}."
    return [caption, premiums(table, "Years", Words())]


def of_bayes(fit: Mapping[str, Any]) -> list[Block]:
    """Return the summary of a Bayes estimate, from the fields of its JSON."""
    mean, p, weight = fit["mean"], significant(fit["p"], 4), fit["prior_weight"]
    rows = [
        [source, significant(ratio, 4), significant(variance), share]
        for source, ratio, variance, share in (
            ("Prior", fit["prior_p"], mean / fit["prior_p"], f"{weight:.3f}"),
            ("Sample", fit["sample_p"], fit["sample_variance"], f"{1 - weight:.3f}"),
            ("Bayes", fit["p"], fit["variance"], ""),
        )
    ]
    blocks: list[Block] = [
        Heading(f"Duvall's Bayes estimate from {len(fit['adjusted_claims'])} periods"),
        Grid(["Source", "p", "Variance", "Weight"], rows),
        f"Next period's claims are negative binomial with k = {significant(fit['k'])} and p = {p}: "
        f"mean {significant(mean)}, variance {significant(fit['variance'])}. With k taken as "
        f"known, the 95% credible interval of p is {interval(*fit['credible_interval'])}.",
    ]
    if loss := fit.get("aggregate_loss"):
        blocks.append(f"Aggregate loss: {in_a_line(loss)}.")
    return blocks


def of_check(check: Mapping[str, Any]) -> list[Block]:
    """Return the summary of a cross-check from its JSON, with the 12 values that agree least."""
    values = check["values"]
    worst = set(sorted(values, key=lambda name: values[name]["digits"])[:12])
    rows = [
        [name, f"{value['theirs']:.12g}", f"{value['ours']:.12g}", f"{value['digits']:.1f}"]
        for name, value in values.items()
        if name in worst
    ]
    limit, outcome = check["max_loglik_lost"], _outcome(check)
    allowed = "" if limit is None else f", where up to {limit:g} passes"
    if check["passed"] and check["digits"] < check["required"]:
        outcome = f"Passed by the log-likelihood, though only {check['digits']:.1f} digits agree."
    lines = [
        outcome,
        f"Log-likelihood lost: {check['loglik_lost']:.3g}{allowed}.",
        *([f"Likely slip: {check['slip']}."] if check["slip"] else []),
    ]
    table = Grid(["Value", "Theirs", "Ours", "Digits"], rows)
    return [table, "\n".join(lines)]


def of_vector_check(check: Mapping[str, Any]) -> list[Block]:
    """Return the digits by case and function, and the values that fail, from a check's JSON."""
    cases: dict[tuple[str, str], dict[str, str]] = {}
    for row in check["results"]:
        cases.setdefault((row["case"], row["about"]), {})[row["function"]] = f"{row['digits']:.1f}"
    functions = list(dict.fromkeys(row["function"] for row in check["results"]))
    rows = [[*case, *(found.get(name, "-") for name in functions)] for case, found in cases.items()]
    blocks: list[Block] = [
        Heading("Correct digits"),
        Grid(["Case", "About", *functions], rows, (0, 1)),
    ]
    failed = [
        [row["case"], row["function"], *(f"{row[key]:.15g}" for key in ("x", "theirs", "expected"))]
        for row in check["results"]
        if not row["passed"]
    ]
    if failed:
        blocks.append(Grid(["Failed case", "Function", "At", "Theirs", "Expected"], failed, (0, 1)))
    return [*blocks, _outcome(check)]


def _outcome(check: Mapping[str, Any]) -> str:
    outcome = "Passed" if check["passed"] else "Failed"
    return f"{outcome}: {check['digits']:.1f} digits agree, and {check['required']:g} are required."
