"""What is shown of a portfolio, of the distributions fitted to it, and of its segments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from .._base.counts import Counts, make_counts, rows_of
from .._base.errors import InputError
from .._base.words import Words
from .._one_rate.estimation.entry import LIKELIHOOD_METHODS
from .._one_rate.estimation.request import check_request
from .._one_rate.inference.goodness import ChiSquare
from .._statistics.diagnostics import Checks, Dispersion, or_none
from .._statistics.fitted import Frequencies
from .._statistics.ratio import LikelihoodRatio


class PortfolioRecord(NamedTuple):
    """The totals of some data."""

    policies: float
    claims: float
    exposure: float | None = None
    words: Words = Words()
    notes: Sequence[str] = ()
    at_least: bool = False  # whether some claims are known only by the lower end of their class
    variance: float = math.nan

    @property
    def rate(self) -> float:
        """Claims for one unit of exposure."""
        return self.claims / (self.exposure or self.policies)


def portfolio_of(counts: Counts) -> PortfolioRecord:
    """Return the totals of some counts."""
    return PortfolioRecord(
        counts.n,
        counts.total_claims,
        counts.total_exposure if counts.has_exposure else None,
        counts.words,
        counts.notes,
        not rows_of(counts).is_exact,
        counts.variance,
    )


class FitRecord:
    """A `Fit` as it is shown. Each test is made when it is first read, and is then kept.

    An attribute that is not defined here, such as `params` or `aic`, is the fit's own.
    """

    def __init__(self, fit: Any) -> None:
        self._fit = fit
        self.portfolio = portfolio_of(fit.counts)  # as it was given
        self.sample = portfolio_of(_visible_counts(fit))  # the part that the likelihood counts
        self.mean, self.variance = fit.dist.mean(), fit.dist.var()
        self.cells = Frequencies._make([*fit.cells, fit.within and fit.within[1]])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks for such names before there is a fit
            raise AttributeError(name)
        return getattr(self._fit, name)

    @cached_property
    def chi_square(self) -> ChiSquare:
        """Pearson's test over the classes."""
        return self._fit.chi_square()

    @cached_property
    def checks(self) -> Checks:
        """The checks of dispersion, residuals and exposure."""
        return self._fit.checks()

    @cached_property
    def dispersion(self) -> Dispersion | None:
        """The first of those checks alone, which is all that a table of several fits needs."""
        return or_none(self._fit.dispersion)

    @cached_property
    def mixing(self) -> Any:
        """The distribution of the rates of all policies, seen or not; None if there is none."""
        for law in (self.dist, self.parent) if 0 < self.rate < math.inf else ():
            with suppress(InputError):
                return law.mixing()
        return None

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """The 95% profile-likelihood intervals, if the method maximises the likelihood."""
        return self._fit.confint() if self.method in LIKELIHOOD_METHODS else None


def _visible_counts(fit: Any) -> Counts:
    """Return the counts without the policies that truncation sets aside."""
    counts = fit.counts
    if fit.within is None and fit.zeros != "truncated":
        return counts
    rows = check_request(fit.model, fit.zeros, None, fit.within).seen(rows_of(counts))
    return make_counts(rows.low, rows.policies, rows.exposure, rows.high, (), counts.words)


class Study(NamedTuple):
    """One fit, or several of one portfolio with the best first."""

    fits: Sequence[FitRecord]
    compared: bool = False
    left_out: Sequence[str] = ()  # a note for each model that has no fit
    # The likelihood-ratio tests, by the positions in `fits` of the smaller and the larger model.
    nested_tests: Callable[[], Mapping[tuple[int, int], LikelihoodRatio]] = dict


class Segment(NamedTuple):
    """One part of a portfolio, with the negative binomial's figures for comparing parts."""

    name: str
    study: Study
    rate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    dispersion: float = math.nan


class Overview(NamedTuple):
    """All parts of a portfolio."""

    by: Sequence[str]  # the columns that split it
    segments: list[Segment]
    total: Segment | None
    test: tuple[float, int, float] | None  # of equal rates: statistic, df, pvalue
    notes: Sequence[str]

    @property
    def rows(self) -> list[Segment]:
        """The segments, and then their total."""
        return [*self.segments, self.total] if self.total else self.segments
