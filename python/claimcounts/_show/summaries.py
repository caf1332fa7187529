"""What each result shows, as blocks that any renderer can set."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._base.words import Words, counted
from . import cells, checks, notes
from .blocks import (
    Block,
    Grid,
    Heading,
    amount,
    capital,
    decimals,
    interval,
    noted,
    plural,
    probability,
    significant,
)
from .models import how, title
from .records import Cells, FitRecord, Portfolio, Premiums, Study
from .verdict import verdict

Namer = Callable[[str], str]  # a terminal names the models as --model does, a page in full


def describe(portfolio: Portfolio) -> str:
    """Sum data up in a few words."""
    words, exposure = portfolio.words, portfolio.exposure
    text = counted(portfolio.policies, words.policy, words.policies)
    text += f", {'at least ' * portfolio.at_least}"
    text += counted(portfolio.claims, words.claim, words.claims)
    if exposure:
        text += f", exposure {amount(exposure)}" + (f" {plural(words.unit)}" if words.unit else "")
    return text


def estimates(fit: FitRecord) -> Grid:
    """Tabulate the parameters."""
    header, rows = ["Parameter", "Estimate", "Std. error"], []
    for name, value in fit.params.items():
        error = "fixed" if name in fit.fixed else significant(fit.stderr[name], 3)
        rows.append([name, significant(value), error])
        if fit.intervals:
            rows[-1].append(interval(*fit.intervals[name]))
    return Grid([*header, "95% interval"] if fit.intervals else header, rows)


def frequencies(fits: Mapping[str, Cells], words: Words, name: Namer = str) -> Grid:
    """Tabulate observed beside expected policies."""
    shown = cells.pooled(list(fits.values()))
    places = int((shown.observed % 1).any())
    rows = [
        [label, decimals(count, places), *(decimals(value, 1) for value in values)]
        for label, count, values in zip(
            cells.labels(shown), shown.observed, shown.expected.T, strict=True
        )
    ]
    names = map(name, fits) if len(fits) > 1 else ["Expected"]
    return Grid([capital(words.claims), "Observed", *names], rows)


def ranking(fits: Sequence[FitRecord], name: Namer = str) -> Grid:
    """Tabulate the criteria of fits that are sorted by AIC."""
    rows = []
    for fit in fits:
        assert fit.chi_square
        statistic, df, pvalue, labels, *_ = fit.chi_square
        test = [decimals(statistic), str(df)] if labels[1:] else ["-", "-"]
        reason = "too few classes" if labels[1:] else f"too few {fit.sample.words.policies}"
        numbers = map(decimals, (fit.loglik, fit.aic, fit.aic - fits[0].aic, fit.bic))
        rows.append(
            [name(fit.model), *numbers, *test, reason if pvalue is None else probability(pvalue)]
        )
    header = ["Model", "Log-likelihood", "AIC", "Above best", "BIC", "Chi-square", "df", "p-value"]
    shown = checks.needs_checks(fits[0])
    return checks.with_dispersion(
        Grid(header, rows), [fit.checks if shown else None for fit in fits]
    )


def zeros_line(fit: FitRecord) -> list[Block]:
    """State Simon's estimate of the policies that could not be seen."""
    missing, total, words = fit.missing_zeros, fit.estimated_total, fit.sample.words
    if total is None or total == math.inf:
        return []
    if missing is None or fit.within not in (None, (1, None)):
        unseen = f"{decimals(total - fit.sample.policies, 1)} {words.policies} outside the range"
    else:
        unseen = f"{decimals(missing, 1)} {words.claim}-free {words.policies}"
    return [f"The law implies {unseen}, {decimals(total, 1)} in all."]


def of_study(study: Study) -> list[Block]:
    """Sum one fit or a comparison up, with its notes."""
    return noted(results(study), notes.of_study(study))


def results(study: Study) -> list[Block]:
    """Sum one fit or a comparison up."""
    fits, best = study.fits, study.fits[0]
    words, aside = best.sample.words, best.portfolio.policies - best.sample.policies
    subject = f"{how(best)}: {describe(best.sample)}"
    if aside > 1e-12 * best.sample.policies:
        subject += f" ({amount(aside)}{f' {words.claim}-free' * (not best.within)} set aside)"
    table = frequencies({fit.model: fit.cells for fit in fits}, words)
    rate = notes.why_rate_differs(best) if best.sample.exposure else []
    checked = best.checks if checks.needs_checks(best) else None
    if study.compared:
        values = [
            [fit.model, ", ".join(f"{name} {significant(x)}" for name, x in fit.params.items())]
            for fit in fits
        ]
        return [
            Heading(f"Models by {subject}"),
            ranking(fits),
            Grid(["Model", "Estimates"], values, (0, 1)),
            table,
            *checks.table(checked, f"Check of {best.model}"),
            *rate,
            verdict(fits),
        ]
    assert best.chi_square
    return [
        Heading(f"{capital(title(best.model))} model by {subject}"),
        estimates(best),
        *zeros_line(best),
        *rate,
        table,
        f"Log-likelihood {decimals(best.loglik, 3)}, AIC {decimals(best.aic)}, BIC "
        f"{decimals(best.bic)}.\nTest of fit: {best.chi_square.wording}.",
        *checks.table(checked),
        *checks.objections(checked, best.chi_square, words) * bool(checked),
    ]


def of_bootstrap(
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    replicates: int,
    failed: int,
    at_boundary: int,
) -> list[Block]:
    """Sum a bootstrap up."""
    remarks = {
        "{:,} resamples have no fit, and are left out.": failed,
        "{:,} resamples end at a boundary of the family.": at_boundary,
    }
    rows = [[name, significant(errors[name], 3), interval(*intervals[name])] for name in errors]
    return noted(
        [
            Heading(f"Bootstrap of {replicates:,} resamples"),
            Grid(["Parameter", "Std. error", "95% interval"], rows),
        ],
        [note.format(count) for note, count in remarks.items() if count],
    )


def premiums(table: Premiums, unit: str, words: Words) -> Grid:
    """Tabulate premium factors."""
    header = [unit, *(counted(k, words.claim, words.claims) for k in table.claims)]
    rows = [
        [f"{years:,.12g}", *(decimals(factor, 3) for factor in factors)]
        for years, factors in zip(table.years, table.factors, strict=True)
    ]
    return Grid(header, rows)


def of_premiums(table: Premiums) -> list[Block]:
    """Sum a bonus-malus table up."""
    rate = significant(table.rate, 4)
    caption = f"Premium factors by record; 1 stands for a claim rate of {rate}."
    return [caption, premiums(table, "Years", Words())]


def of_bayes(fit: Mapping[str, Any]) -> list[Block]:
    """Sum a Bayes estimate up, from the fields of its JSON."""
    mean, p, weight = fit["mean"], significant(fit["p"], 4), fit["prior_weight"]
    rows = [
        [source, significant(ratio, 4), significant(variance), share]
        for source, ratio, variance, share in (
            ("Prior", fit["prior_p"], mean / fit["prior_p"], f"{weight:.3f}"),
            ("Sample", fit["sample_p"], fit["sample_variance"], f"{1 - weight:.3f}"),
            ("Bayes", fit["p"], fit["variance"], ""),
        )
    ]
    return [
        Heading(f"Duvall's Bayes estimate from {len(fit['adjusted_claims'])} periods"),
        Grid(["Source", "p", "Variance", "Weight"], rows),
        f"Next period's claims are negative binomial with k = {significant(fit['k'])} and p = {p}: "
        f"mean {significant(mean)}, variance {significant(fit['variance'])}. With k taken as "
        f"known, the 95% credible interval of p is {interval(*fit['credible_interval'])}.",
    ]


def of_check(check: Mapping[str, Any]) -> list[Block]:
    """Sum a cross-check up, from the fields of its JSON, with a dozen values that agree least."""
    values = check["values"]
    worst = set(sorted(values, key=lambda name: values[name]["digits"])[:12])
    rows = [
        [name, f"{value['theirs']:.12g}", f"{value['ours']:.12g}", f"{value['digits']:.1f}"]
        for name, value in values.items()
        if name in worst
    ]
    outcome = "Passed" if check["passed"] else "Failed"
    lines = [
        f"{outcome}: {check['digits']:.1f} digits agree, and {check['required']:g} are required.",
        f"Log-likelihood lost: {check['loglik_lost']:.3g}.",
        *([f"Likely slip: {check['slip']}."] if check["slip"] else []),
    ]
    table = Grid(["Value", "Theirs", "Ours", "Digits"], rows)
    return noted([table, "\n".join(lines)], check["notes"])
