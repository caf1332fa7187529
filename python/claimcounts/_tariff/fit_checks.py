"""Checks of fit on a tariff's own rows: the total, dispersion, residuals and exposure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import Code
from .._base.validate import Floats
from .._base.words import WarningNote, flag
from .._glm.tests import as_fit, exposure_test, free_parameters
from .._statistics import diagnostics
from .._statistics.fitted import FittedLaw
from .model import FittedModel
from .notes import adding_advice
from .sums import fitted_over_actual, is_given_function, margin

_MISSED_TOTAL = 0.02  # a price level that is further out than this is worth a warning


def price_warnings(fitted_model: FittedModel) -> Iterator[WarningNote]:
    """Yield warnings of a total that is missed, and of two terms that share one effect."""
    fit, words = fitted_model.estimate, fitted_model.data_summary.words
    ratio = fitted_over_actual(fitted_model)
    # A given function is shown with its calibration factor, which says the same.
    if ratio is not None and abs(ratio - 1) > _MISSED_TOTAL and not is_given_function(fitted_model):
        cure = f"To reproduce the total, pass {flag('balance')}."
        if INTERCEPT in fit.constraints.fixed:
            cure = f"To reproduce the total, do not fix the Intercept, and pass {flag('balance')}."
        elif fit.zeros == "truncated":
            cure = f"To reproduce the total, pass {flag('model', 'poisson')}."
        yield WarningNote(
            f"The {fit.model} tariff expects {abs(ratio - 1):.1%} "
            f"{'more' if ratio > 1 else 'fewer'} {words.claims} than the rows of its fit have. "
            f"{cure}",
            Code.AS_FITTED,
        )
    edf = fit.shrinkage.edf
    sizes = {t.title: len(t.coefficients) for t in fitted_model.spec.terms if t.title in edf}
    for pair in combinations(sizes, 2):
        if sizes[pair[0]] == sizes[pair[1]] and any(edf[title] for title in pair):
            # Only a relabelling gives two terms the same exposure and claims in every cell.
            first, second = (np.sort(margin(fitted_model, title)) for title in pair)
            if np.allclose(first, second, rtol=1e-9):
                yield WarningNote(
                    f"{' and '.join(pair)} group the rows in the same way, so they share one "
                    "effect. Leave out one of them.",
                    Code.AS_FITTED,
                )


def dispersion(fitted_model: FittedModel) -> diagnostics.Dispersion:
    """Return Pearson's test of dispersion, over the rows whose rate is above 0."""
    fit = _fitted_distribution(fitted_model, "the dispersion")
    test = diagnostics.dispersion(fit, _free_parameters(fitted_model))
    return _allowing_for_shrinkage(fitted_model, test)


def residuals(fitted_model: FittedModel, seed: int | None) -> Floats:
    """Return a randomised quantile residual for each row, or for each policy."""
    fit = _fitted_distribution(fitted_model, "a residual for each row", in_order=True)
    return diagnostics.residuals(fit, seed, np.arange(len(fit.rows.low)))


def exposure_power_test(fitted_model: FittedModel) -> diagnostics.ExposureTest:
    """Return the test that claims are proportional to exposure, from a refit with a power of it."""
    shards = fitted_model.require_source("the test of exposure").shards
    with adding_advice():
        return exposure_test(fitted_model.estimate, shards)


def all_checks(
    fitted_model: FittedModel, seed: int | None = 0, refit: bool = True
) -> diagnostics.Checks:
    """Return the checks that the rows allow. The test of exposure is made only with `refit`."""
    fit = diagnostics.or_none(partial(_fitted_distribution, fitted_model, "a check"))
    test = partial(exposure_power_test, fitted_model) if refit else lambda: None
    free = 0 if fit is None else _free_parameters(fitted_model)
    found = diagnostics.checks(fit, free, seed, test)
    # So much shrinkage narrows the residuals by as much as the test of normality can detect.
    if _penalised_edf(fitted_model) > 2 * math.sqrt(fitted_model.data_summary.totals.rows):
        found = found._replace(normality=None)
    if found.dispersion:
        found = found._replace(dispersion=_allowing_for_shrinkage(fitted_model, found.dispersion))
    return found


def _fitted_distribution(
    fitted_model: FittedModel, purpose: str, in_order: bool = False
) -> FittedLaw:
    design, _ = fitted_model.require_in_memory(purpose, in_order)
    return as_fit(fitted_model.estimate, design, every_row=in_order)


def _allowing_for_shrinkage(
    fitted_model: FittedModel, test: diagnostics.Dispersion
) -> diagnostics.Dispersion:
    """Return the test, without its p-value if shrinkage may have caused a low dispersion.

    Thin levels follow their own claims, which lowers the statistic by about their degrees of
    freedom over the claims. Its standard error is about 1 over the root of the claims.
    """
    is_shrunk = _penalised_edf(fitted_model) > math.sqrt(fitted_model.data_summary.totals.claims)
    return test._replace(pvalue=None) if is_shrunk and test.statistic < 1 else test


def _penalised_edf(fitted_model: FittedModel) -> float:
    return sum(fitted_model.estimate.shrinkage.edf.values())


def _free_parameters(fitted_model: FittedModel) -> float:
    return free_parameters(fitted_model.estimate, fitted_model.require_source("a check").shards)
