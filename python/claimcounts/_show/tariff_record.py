"""What is shown of a regression. Nothing that takes a pass over the rows is computed unread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

from .._base.words import Words
from .._formula.effects import PartialEffect
from .._statistics.diagnostics import Checks
from .._statistics.fitted import Frequencies
from .._tariff import tables
from .._tariff.effects import RankedTerms, rank_terms
from .._tariff.fit_checks import all_checks
from .._tariff.model import USUAL_LEVEL, FittedModel
from .._tariff.roads import (
    Calibration,
    RoadRecord,
    calibration,
    road_record,
)
from .._tariff.sums import fitted_over_actual, is_about_roads, is_given_function
from .._typeset.table import Table
from .records import PortfolioRecord

_ON_SANDWICH = {
    "robust": "The standard errors and intervals are robust (sandwich estimator).",
    "cluster": "The standard errors and intervals allow for dependence within clusters.",
}


class HeldOut(NamedTuple):
    """Totals over the rows that a regression did not see."""

    rows: float
    deviance: float
    null_deviance: float
    loglik: float
    notes: Sequence[str] = ()  # on the rows that could not be scored


class TariffRecord:
    """A fitted model as it is shown. Each costly part is computed when it is first read.

    The parts that need the fitted rows are None for a loaded tariff. Some slow parts are left out
    unless they are asked for: `thorough` adds the test of exposure, which takes a refit, and the
    ranking of policies; `term_tests` adds a refit without each term.
    """

    def __init__(
        self,
        fitted_model: FittedModel,
        words: Words | None = None,
        held_out: HeldOut | None = None,
        thorough: bool = False,
        term_tests: bool = False,
    ) -> None:
        self._fitted_model, self._thorough, self._term_tests = fitted_model, thorough, term_tests
        fit, data, spec = fitted_model.estimate, fitted_model.data_summary, fitted_model.spec
        exposure = data.totals.exposure if "exposure" in data.roles else None
        self.portfolio = PortfolioRecord(
            data.totals.rows, data.totals.claims, exposure, words or data.words, data.notes
        )
        self.policy, self.policies = data.roles.get("policy"), data.totals.policies
        self.model, self.formula, self.zeros = fit.model, spec.formula.text, fit.zeros
        self.corrects_plan = spec.formula.offset is not None
        self.params, self.coefficients = fit.params, fit.coefficients
        self.stderr, self.param_stderr = tables.standard_errors(fitted_model)
        self.loglik, self.aic, self.bic = fit.loglik, fit.aic, fit.bic
        self.boundary, self.fixed, self.held_out = fit.boundary, fitted_model.fixed, held_out
        self.fitted_over_actual = fitted_over_actual(fitted_model)
        self.log_k = tables.log_k(fitted_model) if fit.overdispersion else None
        self.notes = [*fit.notes, *filter(None, [_ON_SANDWICH.get(fitted_model.errors)])]
        # Where the base rate holds, in words; and the coefficients of each penalised term.
        self.at_base = sorted({term.at_base for term in spec.learned.values() if term.at_base})
        self.penalised = {
            t.title: t.coefficients for t in spec.terms if t.title in fit.shrinkage.edf
        }

    def _from_rows(self, compute: Callable[[FittedModel], Any]) -> Any:
        return compute(self._fitted_model) if self._fitted_model.source else None

    @cached_property
    def relativities(self) -> Table:
        """The table of `Tariff.relativities`."""
        return tables.relativities(self._fitted_model, USUAL_LEVEL)

    @cached_property
    def partial_effects(self) -> Sequence[PartialEffect]:
        """What each term has to draw."""
        return tables.partial_effects(self._fitted_model)

    @cached_property
    def ranked_terms(self) -> RankedTerms:
        """The terms in order of strength, and the typical policy."""
        return rank_terms(self._fitted_model, self.rows)

    @cached_property
    def rows(self) -> tables.FittedRows | None:
        """The fitted rows with their expected claims, if they are in memory."""
        return self._from_rows(tables.fitted_rows)

    @cached_property
    def cells(self) -> Frequencies | None:
        """The rows with 0, 1, 2, ... claims, observed and expected."""
        return self._from_rows(tables.frequencies)

    @cached_property
    def checks(self) -> Checks | None:
        """The checks of fit."""
        return self._from_rows(partial(all_checks, refit=self._thorough))

    @cached_property
    def robust_ratio(self) -> float | None:
        """The robust standard errors over those that are shown."""
        return self._from_rows(tables.robust_ratio)

    @cached_property
    def terms(self) -> Table | None:
        """The table of `Tariff.term_tests`."""
        return self._from_rows(tables.term_tests) if self._term_tests else None

    @cached_property
    def ranking(self) -> Table | None:
        """The table of `Tariff.experience`, for the fitted policies."""
        return self._from_rows(tables.ranking) if self._thorough else None

    @cached_property
    def road(self) -> RoadRecord | None:
        """The tariff as a safety performance function, if the data are about roads."""
        return road_record(self._fitted_model) if is_about_roads(self.portfolio.words) else None

    @cached_property
    def calibration(self) -> Calibration | None:
        """The calibration factor, if the function was given and not estimated."""
        model = self._fitted_model
        if model.source and is_given_function(model) and self.zeros != "truncated":
            return calibration(model, model.source.shards, USUAL_LEVEL)
        return None
