"""From a `Fit` to the plain records that are shown. `Fit` calls this, so it is not named here."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.counts import Counts, make_counts, rows_of
from .._base.errors import FitError, InputError
from .._base.validate import MAX_CLAIMS
from .._base.words import Words
from .._one_rate.estimation.entry import LIKELIHOOD_METHODS
from .._one_rate.estimation.request import check_request
from .._show import figures, fit_page, notes, plain, plots, summaries
from .._show.checks import needs_checks
from .._show.records import FitRecord, PortfolioRecord, Study
from .._show.view import View
from .._statistics.diagnostics import Checks
from .._statistics.frequencies import Frequencies
from .._statistics.premiums import PremiumTable
from .base import Wanted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERIODS = ("year", "quarter", "month", "week", "day", "period")


def fit_notes(fit: Any) -> list[str]:
    """Give `Fit.notes`."""
    return notes.of_study(Study([record(fit)]))


def of_study(shown: Study) -> View:
    """Give the view of one fit, or of a comparison."""
    return View(
        partial(summaries.results, shown),
        partial(plain.of_study, shown),
        notes.of_study(shown),
        partial(plots.of_fits, shown.fits),
        partial(fit_page.of_study, shown),
        shown.fits[0].sample.words,
    )


def plot(fits: Sequence[Any], ax: Any, kind: str | None) -> Figure:
    """Draw fits of one portfolio."""
    records = list(map(record, fits))
    if kind == "residuals":
        records[0] = records[0]._replace(checks=fits[0].checks())
    return figures.on_axes(plots.of_fits(records, kind), ax)


def portfolio(counts: Counts) -> PortfolioRecord:
    """Total a portfolio."""
    exposure = counts.total_exposure if counts.has_exposure else None
    inexact = not rows_of(counts).is_exact
    return PortfolioRecord(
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
    cells = Frequencies._make([*fit.cells, fit.within and fit.within[1]])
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


def study(fits: Sequence[Any], wanted: Wanted) -> Study:
    """Describe fits with their tests: those that a summary shows, or all that JSON holds.

    A page also has intervals, premiums and the best fit's checks.
    """
    records: list[FitRecord] = []
    for fit in fits:
        shown = record(fit)._replace(chi_square=fit.chi_square())
        if wanted.page and fit.method in LIKELIHOOD_METHODS:
            shown = shown._replace(intervals=fit.confint())
        if wanted.json or (not records and (wanted.page or needs_checks(shown))):
            shown = shown._replace(checks=fit.checks())
        elif records and needs_checks(records[0]):
            with suppress(FitError, InputError):
                shown = shown._replace(checks=Checks(fit.dispersion(), None, None, None))
        records.append(shown)
    return Study(records, premiums=_premiums(fits) if wanted.page else None)


def _seen(fit: Any) -> Counts:
    """Give the policies that the likelihood counts."""
    counts = fit.counts
    if fit.within is None and fit.zeros != "truncated":
        return counts
    rows = check_request(fit.model, fit.zeros, None, fit.within).seen(rows_of(counts))
    return make_counts(rows.low, rows.policies, rows.exposure, rows.high, (), counts.words)


def _premiums(fits: Sequence[Any]) -> tuple[str, PremiumTable] | None:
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
        with suppress(FitError, InputError):
            return fit.model, fit.bonus_malus(years, claims)
    return None
