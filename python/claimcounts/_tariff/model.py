"""What lies behind a `Tariff`, and the sums over its rows that are made once."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np

from .._base.design import Design, Shards, weighted_exposure
from .._base.errors import InputError
from .._base.validate import Floats
from .._formula.sample import DataSummary, Options, Sample
from .._formula.spec import ModelSpec
from .._formula.term import Term
from .._formula.values import Variables
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, expected
from .._glm.fit import estimate
from .._glm.model_matrix import LocalShards, local_shards
from .._glm.newton import EXACT, Tolerance
from .._glm.parameters import Constraints, RowLaw
from .._glm.separation import prepare
from .._glm.tests import as_fit, exposure_test, free_parameters
from .._statistics import diagnostics
from .._statistics.fitted import FittedLaw
from .fixed import holding

# How strong each term is: the standard deviation of its log relativity over the exposure.
#
# Rows at a relativity of 0 or infinity, such as a level with no claims has, are left out.

Summary = tuple[float, float, float]  # of some rows: their exposure, mean and variance


def spreads(
    fit: Estimate, sample: Sample, shards: Shards, margin: Callable[[str], Floats]
) -> dict[str, float]:
    """Give each term's spread, by its title. `margin` has the sums in a term's cells."""
    terms, values = sample.data_summary.spec.terms, fit.coefficients
    by_row = {term.title for term in terms if term.names and not term.has_cell_totals}
    parts = shards.gather(partial(_of_blocks, titles=by_row, values=values)) if by_row else []
    if sample.rows and (others := [term for term in terms if not term.names]):
        parts += sample.rows.parts.gather(partial(_of_offsets, terms=others))
    for term in terms:
        if term.has_cell_totals:  # its cells stand for the rows
            logs = np.array([values.get(name or "", 0.0) for name in term.names[0]])
            parts.append({term.title: _summary(logs, margin(term.title)[0, : len(logs)])})
    return {t.title: _pooled([part[t.title] for part in parts if t.title in part]) for t in terms}


def _of_blocks(
    design: Design, titles: Collection[str], values: dict[str, float]
) -> dict[str, Summary]:
    exposure, found = weighted_exposure(design.size, design.exposure, design.weights), {}
    for title in titles:
        own = replace(design, blocks=tuple(b for b in design.blocks if b.term == title))
        with np.errstate(invalid="ignore"):  # an infinite slope times 0
            found[title] = _summary(own.predictor(values), exposure)
    return found


def _of_offsets(variables: Variables, terms: Sequence[Term]) -> dict[str, Summary]:
    records = variables.records
    exposure = records.weighted_exposure()
    offsets = {term.title: term.offset(variables) for term in terms}
    return {title: _summary(logs, exposure) for title, logs in offsets.items() if logs is not None}


def _summary(logs: Floats, exposure: Floats) -> Summary:
    if not (is_finite := np.isfinite(logs)).all():
        logs, exposure = logs[is_finite], exposure[is_finite]
    if not (total := float(exposure.sum())):
        return 0.0, 0.0, 0.0
    mean = float((exposure * logs).sum()) / total
    return total, mean, float((exposure * (logs - mean) ** 2).sum()) / total


def _pooled(parts: Sequence[Summary]) -> float:
    """Add the variance between the parts to that within them."""
    exposure, means, variances = np.reshape(parts, (-1, 3)).T
    if not (total := exposure.sum()):
        return 0.0
    return float(np.sqrt(exposure @ variances / total + _summary(means, exposure)[2]))


USUAL_LEVEL = 0.95
_MOST_BOUNDED = 100  # levels with no claims, each of which takes a look at all rows
_FAR = 40.0  # a log relativity that stands for infinity


@dataclass(eq=False)
class FitSource:
    """The rows of one or several fits."""

    sample: Sample
    workers: int | None
    origin: tuple[Any, Options] | None = None  # the user's data, in which to find other columns

    @cached_property
    def shards(self) -> Shards:
        """The rows, cut up for threads or left on a cluster. They are packed only once."""
        design = self.sample.design
        if design is not None:
            return prepare(local_shards(design, self.workers))
        assert self.sample.remote
        return prepare(self.sample.remote)

    @cached_property
    def constraints(self) -> Constraints:
        """What the formula's terms ask of their coefficients."""
        spec = self.sample.data_summary.spec
        return Constraints(penalties=spec.penalties, orderings=spec.orderings)

    def fitted(
        self,
        model: str,
        zeros: str,
        fixed: dict[str, float],
        errors: bool,
        tolerance: Tolerance = EXACT,
    ) -> Estimate:
        """Fit a family to the rows, holding some values that are known to be its own."""
        held = holding(fixed, self.sample.data_summary.spec, RowLaw(model, zeros), self.constraints)
        return estimate(self.shards, model, zeros, errors, held, tolerance)

    def __getstate__(self) -> dict[str, Any]:
        return {"sample": self.sample, "workers": self.workers}


@dataclass(eq=False)
class FittedModel:
    """An estimate with the facts of its data. A tariff that was loaded has no `source`."""

    estimate: Estimate
    data_summary: DataSummary
    errors: str  # the kind of covariance
    stderr: Floats  # over the estimate's `names`, then its `shape_names`
    source: FitSource | None = None
    margins: dict[str, Floats] | None = None
    ends: dict[float, dict[str, float]] = field(default_factory=dict)
    known_spreads: dict[str, float] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)  # by their public names

    @property
    def spec(self) -> ModelSpec:
        """The formula, with the levels and knots that were learnt from the rows."""
        return self.data_summary.spec

    def shards(self, purpose: str) -> Shards:
        """Give the fitted rows, or say that they are gone."""
        return self.fitted_source(purpose).shards

    def fitted_source(self, purpose: str) -> FitSource:
        """Give their source, or say so."""
        if self.source is None:
            raise InputError(f"{purpose} needs the fitted rows, which a saved tariff does not keep")
        return self.source

    def in_memory(self, purpose: str, in_order: bool = True) -> tuple[Estimate, Any, Any]:
        """Give the estimate with its rows, coded and as they were read."""
        self.shards(purpose)
        assert self.source
        design, records = self.source.sample.design, self.source.sample.records
        if design is None or records is None or (in_order and records.sizes is not None):
            raise InputError(f"{purpose} needs the rows in memory; collect the lazy frame first")
        return self.estimate, design, records

    def as_fit(self, purpose: str, in_order: bool = False) -> FittedLaw:
        """Give the form that the checks of fit take."""
        return as_fit(*self.in_memory(purpose, in_order)[:2], every_row=in_order)

    def dispersion(self) -> diagnostics.Dispersion:
        """Give Pearson's statistic over the rows whose rate is above 0."""
        fit = self.as_fit("the dispersion")
        return self._fair(diagnostics.dispersion(fit, self._free_parameters()))

    def _fair(self, test: diagnostics.Dispersion) -> diagnostics.Dispersion:
        """Withhold the p-value of a low dispersion that shrinking may have caused.

        Thin levels follow their own claims, which lowers the statistic by about their degrees of
        freedom over the claims. Its error is about 1 over the root of the claims.
        """
        may_be_caused = self._penalised_edf() > math.sqrt(self.data_summary.totals.claims)
        return test._replace(pvalue=None) if may_be_caused and test.statistic < 1 else test

    def _penalised_edf(self) -> float:
        return sum(self.estimate.shrinkage.edf.values())

    def _free_parameters(self) -> float:
        return free_parameters(self.estimate, self.shards("a check"))

    def exposure_test(self) -> diagnostics.ExposureTest:
        """Refit with a power of exposure."""
        return exposure_test(self.estimate, self.shards("the test of exposure"))

    def checks(self, seed: int | None = 0, refit: bool = True) -> diagnostics.Checks:
        """Make the checks that the rows allow."""
        fit = diagnostics.or_none(partial(self.as_fit, "a check"))
        test = self.exposure_test if refit else lambda: None
        found = diagnostics.checks(fit, 0 if fit is None else self._free_parameters(), seed, test)
        if self._penalised_edf() > 2 * math.sqrt(self.data_summary.totals.rows):
            found = found._replace(normality=None)  # they narrow the residuals by what it detects
        return found._replace(dispersion=found.dispersion and self._fair(found.dispersion))

    def margin(self, term: str) -> Floats:
        """Give the exposure, the claims and the fitted claims in each cell of a term."""
        if self.margins is None:
            titles = {term.title for term in self.spec.terms if term.has_cell_totals}
            task = partial(_margins, fit=self.estimate, titles=titles)
            parts = self.shards("this table").gather(task)
            self.margins = {name: np.sum([p[name] for p in parts], axis=0) for name in parts[0]}
        return self.margins[term]

    def spreads(self) -> dict[str, float]:
        """Give each term's `strength`. A file of the first release has none."""
        if self.source and not self.known_spreads:
            rows = self.source.sample, self.source.shards
            self.known_spreads = spreads(self.estimate, *rows, self.margin)
        return self.known_spreads

    def limit_ends(self, level: float) -> dict[str, float]:
        """Give upper bounds for the levels with no claims, which have no standard errors."""
        fit = self.estimate
        if level not in self.ends and self.source:
            places = np.flatnonzero(fit.finite == -math.inf)[:_MOST_BOUNDED]
            design = self.source.sample.design
            shards = self.source.shards if design is None else LocalShards([design])
            self.ends[level] = {fit.names[i]: _upper_end(fit, shards, i, level) for i in places}
        return self.ends.get(level, {})

    def complete(self) -> None:
        """Make the sums that must outlive the rows."""
        for term in self.spec.terms:
            if term.has_cell_totals:
                self.margin(term.title)
        self.limit_ends(USUAL_LEVEL)
        self.spreads()

    def __getstate__(self) -> dict[str, Any]:
        if self.source is None or self.source.sample.remote is None:
            return vars(self)
        self.complete()
        return vars(self) | {"source": None}


def _upper_end(fit: Estimate, shards: Shards, place: int, level: float) -> float:
    """Find the coefficient at which the likelihood has fallen by half a chi-square(1).

    The other estimates are held, as a refit of them at each step would slow every summary.
    """
    from scipy.optimize import brentq

    rows = shards.map(partial(_policies_with, name=fit.names[place]))
    top, drop = loglik(fit, rows), NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2

    def beyond(value: float) -> float:  # nearly a straight line
        finite = np.where(np.arange(len(fit.finite)) == place, value, fit.finite)
        fall = top - loglik(replace(fit, finite=finite), rows)
        return math.log(min(max(fall, 1e-30), 1e300) / drop)

    is_bounded = beyond(-_FAR) < 0 < beyond(_FAR)
    return brentq(beyond, -_FAR, _FAR, xtol=1e-7) if is_bounded else math.inf


def _policies_with(design: Design, name: str) -> Design:
    block = next(block for block in design.blocks if name in block.columns)
    has_it = (
        np.full(design.size, True)
        if block.codes is None
        else block.codes == block.columns.index(name)
    )
    if design.policy is not None:
        has_it = np.isin(design.policy, design.policy[has_it])
    return design.take(np.flatnonzero(has_it))


def _margins(design: Design, fit: Estimate, titles: set[str]) -> dict[str, Floats]:
    weights = np.ones(design.size) if design.weights is None else design.weights
    assert design.claims is not None
    exposure: Any = 1 if design.exposure is None else design.exposure
    sums = [weights * each for each in (exposure, design.claims, expected(fit, design, seen=True))]
    margins: dict[str, Any] = {}
    for block in design.blocks:
        if block.term in titles and block.codes is not None:
            shares = sums if block.values is None else (each * block.values for each in sums)
            found = np.array([np.bincount(block.codes, s, len(block.columns)) for s in shares])
            margins[block.term] = margins.get(block.term, 0) + found
    return margins
