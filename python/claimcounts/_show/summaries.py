"""What each result shows, as blocks that any renderer can set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._counts import describe
from .blocks import Block, Heading, Notes, Table, decimals, probability, significant

if TYPE_CHECKING:
    from .._checking.check import Check
    from .._estimators.bayes import BayesFit
    from .._fit import Fit
    from .._inference.bootstrap import Bootstrap
    from .._inference.comparison import Comparison
    from .._inference.rating import BonusMalus

_METHODS = {
    "mle": "maximum likelihood",
    "moments": "moments",
    "zero-class": "the mean, the variance and the zero class",
    "ruohonen": "Ruohonen's routines",
    "simon": "Simon's iteration",
    "zamani-ismail": "Zamani and Ismail's iteration",
}


def how(fit: Fit) -> str:
    """Name the method and the treatment of zeros."""
    return _METHODS[fit.method] + ("" if fit.zeros == "observed" else f", zeros {fit.zeros}")


def _portfolio(fit: Fit) -> str:
    aside = fit.counts.n - fit.n
    return describe(fit._sample) + (f" ({aside:,} claim-free set aside)" if aside else "")


def title(fit: Fit) -> str:
    """Name the model, to open a line."""
    return fit._family.title[0].upper() + fit._family.title[1:]


def estimates(fit: Fit, intervals: dict[str, tuple[float, float]] | None = None) -> Table:
    """Tabulate the parameters."""
    header, rows = ["Parameter", "Estimate", "Std. error"], []
    for name, value in fit.params.items():
        error = "fixed" if name in fit._fixed else significant(fit.stderr[name], 3)
        rows.append([name, significant(value), error])
        if intervals:
            rows[-1].append(" to ".join(significant(end, 4) for end in intervals[name]))
    return Table([*header, "95% interval"] if intervals else header, rows)


def frequencies(fits: Sequence[Fit]) -> Table:
    """Tabulate observed beside expected policies."""
    from .cells import display_cells

    labels, observed, expected = display_cells(fits)
    names = [fit.model for fit in fits] if len(fits) > 1 else ["Expected"]
    rows = [
        [label, decimals(count, 0), *(decimals(value, 1) for value in values)]
        for label, count, *values in zip(labels, observed, *expected, strict=True)
    ]
    return Table(["Claims", "Observed", *names], rows)


def ranking(fits: Sequence[Fit]) -> Table:
    """Tabulate the criteria of fits that are sorted by AIC."""
    rows = []
    for fit in fits:
        test = fit.chi_square()
        numbers = map(decimals, (fit.loglik, fit.aic, fit.aic - fits[0].aic, fit.bic))
        statistic = decimals(test.statistic) if len(test.cells) > 1 else "-"
        rows.append([fit.model, *numbers, statistic, str(test.df), probability(test.pvalue)])
    header = ["Model", "Log-likelihood", "AIC", "Above best", "BIC", "Chi-square", "df", "p-value"]
    return Table(header, rows)


def zeros_line(fit: Fit) -> list[Block]:
    """State Simon's estimate of the zeros, if they were not observed."""
    missing, total = fit.missing_zeros, fit.estimated_total
    if missing is None or total is None or fit._working[0] == 0:
        return []
    return [
        f"The law implies {decimals(missing, 1)} claim-free policies, {decimals(total, 1)} in all."
    ]


def of_fit(fit: Fit) -> list[Block]:
    """Sum one fit up."""
    criteria = f"AIC {decimals(fit.aic)}, BIC {decimals(fit.bic)}"
    return [
        Heading(f"{title(fit)} model by {how(fit)}: {_portfolio(fit)}"),
        estimates(fit),
        *zeros_line(fit),
        frequencies([fit]),
        f"Log-likelihood {decimals(fit.loglik, 3)}, {criteria}.\nTest of fit: {fit.chi_square()}.",
        Notes(fit.notes),
    ]


def of_comparison(comparison: Comparison) -> list[Block]:
    """Sum several fits up."""
    best = comparison.best
    values = [
        [fit.model, ", ".join(f"{name} {significant(value)}" for name, value in fit.params.items())]
        for fit in comparison
    ]
    return [
        Heading(f"Models by {how(best)}: {_portfolio(best)}"),
        ranking(comparison),
        Table(["Model", "Estimates"], values, numeric=False),
        frequencies(comparison),
        comparison.verdict,
        Notes(comparison.notes),
    ]


def of_bootstrap(result: Bootstrap) -> list[Block]:
    """Sum a bootstrap up."""
    errors = result.stderr
    remarks = {
        "{:,} resamples have no fit, and are left out.": result.failed.sum(),
        "{:,} resamples end at a boundary of the family.": result.at_boundary.sum(),
    }
    rows = [
        [name, significant(errors[name], 3), " to ".join(significant(end, 4) for end in ends)]
        for name, ends in result.confint().items()
    ]
    return [
        Heading(f"Bootstrap of {result.replicates:,} resamples"),
        Table(["Parameter", "Std. error", "95% interval"], rows),
        Notes([note.format(count) for note, count in remarks.items() if count]),
    ]


def of_bonus_malus(table: BonusMalus, unit: str = "Years") -> list[Block]:
    """Tabulate premium factors."""
    header = [unit, *(f"{k} claim{'s' * int(k != 1)}" for k in table.claims)]
    rows = [
        [f"{years:g}", *(decimals(factor, 3) for factor in factors)]
        for years, factors in zip(table.years, table.factors, strict=True)
    ]
    caption = (
        f"Premium factors by record; 1 stands for a claim rate of {significant(table.rate, 4)}."
    )
    return [caption, Table(header, rows)]


def of_bayes(fit: BayesFit) -> list[Block]:
    """Sum a Bayes estimate up."""
    low, high = fit.credible_interval()
    rows = [
        [
            "Prior",
            significant(fit.prior_p, 4),
            significant(fit.mean / fit.prior_p),
            f"{fit.prior_weight:.3f}",
        ],
        [
            "Sample",
            significant(fit.sample_p, 4),
            significant(fit.sample_variance),
            f"{1 - fit.prior_weight:.3f}",
        ],
        ["Bayes", significant(fit.p, 4), significant(fit.variance), ""],
    ]
    return [
        Heading(f"Duvall's Bayes estimate from {len(fit.adjusted_claims)} periods"),
        Table(["Source", "p", "Variance", "Weight"], rows),
        f"Next period's claims are negative binomial with k = {significant(fit.k)} and "
        f"p = {significant(fit.p, 4)}: mean {significant(fit.mean)}, variance "
        f"{significant(fit.variance)}. With k taken as known, the 95% credible interval of p is "
        f"{significant(low, 4)} to {significant(high, 4)}.",
        Notes(fit.notes),
    ]


def of_check(check: Check) -> list[Block]:
    """Sum a cross-check up, with at most a dozen of the values that agree least."""
    worst = set(sorted(check.values, key=lambda name: check.values[name].digits)[:12])
    rows = [
        [name, f"{value.theirs:.12g}", f"{value.ours:.12g}", f"{value.digits:.1f}"]
        for name, value in check.values.items()
        if name in worst
    ]
    outcome = "Passed" if check.passed else "Failed"
    lines = [
        f"{outcome}: {check.digits:.1f} digits agree, and {check.required:g} are required.",
        f"Log-likelihood lost: {check.loglik_lost:.3g}.",
        *([f"Likely slip: {check.slip}."] if check.slip else []),
    ]
    return [
        Table(["Value", "Theirs", "Ours", "Digits"], rows),
        "\n".join(lines),
        Notes(check.notes),
    ]
