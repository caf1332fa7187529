"""From a `Fit` to the plain records that are shown. `Fit` calls this, so it is not named here."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.counts import Counts, make_counts, rows_of
from .._base.errors import FitError, InputError
from .._base.validate import MAX_CLAIMS
from .._base.words import Words
from .._one_rate.estimation.entry import LIKELIHOOD_METHODS
from .._one_rate.estimation.request import check_request
from .._show import figures, notes, plain, plots, summaries
from .._show.blocks import Block
from .._show.checks import needs_checks
from .._show.records import Cells, FitRecord, Pearson, Portfolio, Premiums, Study
from .._statistics.diagnostics import Checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERIODS = ("year", "quarter", "month", "week", "day", "period")


def fit_notes(fit: Any) -> list[str]:
    """Give `Fit.notes`."""
    return notes.of_study(Study([record(fit)]))


def fit_dict(fit: Any) -> dict[str, Any]:
    """Give `Fit.to_dict`."""
    return plain.of_fit(study([fit], every_check=True).fits[0])


def fit_summary(fit: Any) -> list[Block]:
    """Give what a `Fit` prints."""
    return summaries.of_study(study([fit]))


def plot(fits: Sequence[Any], ax: Any, kind: str | None) -> Figure:
    """Draw fits of one portfolio."""
    records = list(map(record, fits))
    if kind == "residuals":
        records[0] = records[0]._replace(checks=fits[0].checks())
    return figures.on_axes(plots.of_fits(records, kind), ax)


def portfolio(counts: Counts) -> Portfolio:
    """Total a portfolio."""
    exposure = counts.total_exposure if counts.has_exposure else None
    inexact = not rows_of(counts).is_exact
    return Portfolio(
        counts.n,
        counts.total_claims,
        exposure,
        counts.words,
        counts.notes,
        inexact,
        counts.variance,
    )


def record(fit: Any) -> FitRecord:
    """Describe a fit, without its tests."""
    cells = Cells._make([*fit.cells, fit.within and fit.within[1]])
    same = {name: getattr(fit, name) for name in _AS_THEY_ARE}
    return FitRecord(
        portfolio(fit.counts),
        portfolio(_seen(fit)),
        parent=fit.parent.parameters(),
        mean=fit.dist.mean(),
        variance=fit.dist.var(),
        cells=cells,
        **same,
    )


_AS_THEY_ARE = (
    *("model", "method", "zeros", "within", "params", "stderr", "fixed", "loglik", "aic", "bic"),
    *("boundary", "rate", "missing_zeros", "estimated_total"),
)


def study(fits: Sequence[Any], every_check: bool = False) -> Study:
    """Describe fits with their tests: those that a summary shows, or all that JSON holds."""
    records: list[FitRecord] = []
    for fit in fits:
        test = fit.chi_square()
        fields = (getattr(test, name) for name in Pearson._fields[:-1])
        shown = record(fit)._replace(chi_square=Pearson._make([*fields, str(test)]))
        if every_check or (needs_checks(shown) and not records):
            shown = shown._replace(checks=fit.checks())
        elif records and needs_checks(records[0]):
            with suppress(FitError, InputError):
                shown = shown._replace(checks=Checks(fit.dispersion(), None, None, None))
        records.append(shown)
    return Study(records)


def for_page(brief: Study, fits: Sequence[Any]) -> Study:
    """Add what the page shows beyond a summary: intervals, premiums and the best fit's checks."""
    best, *others = (
        shown._replace(intervals=fit.confint() if fit.method in LIKELIHOOD_METHODS else None)
        for shown, fit in zip(brief.fits, fits, strict=True)
    )
    best = best._replace(checks=best.checks or fits[0].checks())
    return brief._replace(fits=[best, *others], premiums=_premiums(fits))


def _seen(fit: Any) -> Counts:
    """Give the policies that the likelihood counts."""
    counts = fit.counts
    if fit.within is None and fit.zeros != "truncated":
        return counts
    rows = check_request(fit.model, fit.zeros, None, fit.within).seen(rows_of(counts))
    return make_counts(rows.low, rows.policies, rows.exposure, rows.high, (), counts.words)


def _premiums(fits: Sequence[Any]) -> tuple[str, Premiums] | None:
    """Tabulate records of a usual length, by the best model that has a rate."""
    counts = fits[0].counts
    if counts.words.policy in _PERIODS:  # a period has no future of its own
        return None
    usual = counts.total_exposure / counts.n
    in_years = 0.02 < usual < 4 and (counts.words.unit == "year" or counts.words == Words())
    years = (1.0 if in_years else float(f"{usual:.1g}")) * np.arange(1, 6)
    claims: Any = 4
    if counts.mean * years[0] > 3:  # records of 0 to 4 claims would be out of the question
        claims = np.unique(np.minimum(np.round(counts.mean * years), MAX_CLAIMS))
    for fit in fits:
        try:
            table = fit.bonus_malus(years, claims)
        except (FitError, InputError):
            continue
        return fit.model, Premiums(table.years, table.claims, table.factors, table.rate)
    return None
