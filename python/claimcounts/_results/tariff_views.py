"""From tariffs to their view. `Tariff` calls this, so it is not named here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

from .._base.words import Words
from .._show import checks, findings, tariff_page, tariff_plots, tariffs
from .._show.records import HeldOut, PortfolioRecord, TariffRecord
from .._show.view import View
from .._tariff import tables
from .._tariff.effects import rank_terms
from .._tariff.fit_checks import all_checks
from .._tariff.model import USUAL_LEVEL, FittedModel
from .._tariff.roads import calibration, is_about_roads, is_given_function, road_record
from .base import Wanted

_SANDWICHES = {
    "robust": "The standard errors and intervals are robust (sandwich) ones.",
    "cluster": "The standard errors and intervals allow for dependence within clusters.",
}


def view(
    fits: Sequence[Any],
    fitted_models: Sequence[FittedModel],
    wanted: Wanted,
    left_out: Sequence[str] = (),
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
) -> View:
    """Show tariffs, the best first: in other `words`, if given, and with any held-out `scores`."""

    @cache
    def records(*extras: str) -> list[TariffRecord]:
        found = records_of(fitted_models, extras)
        for place, score in enumerate(scores):
            found[place] = found[place]._replace(held_out=HeldOut(**score))
        data = found[0].portfolio
        data = data._replace(notes=[*data.notes, *left_out], words=words or data.words)
        return [record._replace(portfolio=data) for record in found]

    def fields() -> dict[str, Any]:
        shown = records(*extras)
        entries = [fit.to_dict() for fit in fits]
        for entry, record in zip(entries, shown, strict=True):
            entry["checks"] = checks.fields(record.checks)
            if record.calibration:
                entry["calibration"] = record.calibration._asdict()
            if record.terms:
                entry["terms"] = record.terms.to_dict()
        for entry, score in zip(entries, scores, strict=False):
            entry["held_out"] = score
        return {"fits": entries, "verdict": tariffs.verdict(shown), "notes": [*notes, *advice]}

    extras, notes = _extras(wanted), tariffs.notes(records())
    if wanted.page and is_about_roads(words or fitted_models[0].data_summary.words):
        extras.append("road")
    advice = findings.advice(records(*extras)[0]) if wanted.advice else []
    return View(
        lambda: tariffs.summary(records(*extras)),
        fields,
        [*notes, *advice],
        lambda: tariff_plots.pictures(records(*extras)),
        lambda remarks: tariff_page.of_tariffs(records(*extras), remarks),
        records()[0].portfolio.words,
    )


def _extras(wanted: Wanted) -> list[str]:
    """Name the parts of the record that take a look at the rows, and that will be used."""
    drawn = wanted.pictures or wanted.page
    used = {
        "partial_effects": wanted.pictures or not wanted.json,
        "rows": drawn or wanted.advice,
        "ranked_terms": wanted.page or wanted.advice,
        "cells": drawn,
        "terms": wanted.page or wanted.term_tests,
        "checks": True,
        "robust_ratio": wanted.page,
        "exposure": wanted.page or wanted.thorough,
        "ranking": wanted.page or (wanted.thorough and not wanted.json),
    }
    return [name for name in used if used[name]]


def record_of(fitted_model: FittedModel, *extras: str) -> TariffRecord:
    """Fill the record that is shown, with those of its costlier fields that `extras` name.

    With "exposure", the "checks" include the test that takes a refit.
    """
    fit, data_summary = fitted_model.estimate, fitted_model.data_summary
    spec, totals = data_summary.spec, data_summary.totals
    exposure = totals.exposure if "exposure" in data_summary.roles else None
    stderr, param_stderr = tables.standard_errors(fitted_model)
    kind = [_SANDWICHES[fitted_model.errors]] if fitted_model.errors in _SANDWICHES else []
    record = TariffRecord(
        model=fit.model,
        formula=spec.formula.text,
        zeros=fit.zeros,
        portfolio=PortfolioRecord(
            totals.rows, totals.claims, exposure, data_summary.words, data_summary.notes
        ),
        params=fit.params,
        param_stderr=param_stderr,
        coefficients=fit.coefficients,
        stderr=stderr,
        loglik=fit.loglik,
        aic=fit.aic,
        bic=fit.bic,
        boundary=fit.boundary,
        notes=[*fit.notes, *kind],
        relativities=tables.relativities(fitted_model, USUAL_LEVEL),
        at_base=sorted({term.at_base for term in spec.learned.values() if term.at_base}),
        fixed=fitted_model.fixed,
        weighed={t.title: t.coefficients for t in spec.terms if t.title in fit.shrinkage.edf},
        log_k=tables.log_k(fitted_model) if fit.overdispersion else None,
        policy=data_summary.roles.get("policy"),
        policies=totals.policies or None,
    )
    makers: dict[str, Any] = {"partial_effects": tables.partial_effects, "road": road_record}
    if fitted_model.source:
        makers |= {
            "terms": tables.term_tests,
            "rows": tables.fitted_rows,
            "cells": tables.frequencies,
            "ranking": tables.ranking,
            "robust_ratio": tables.robust_ratio,
        }
        if is_given_function(fitted_model) and fit.zeros != "truncated":
            record = record._replace(
                calibration=calibration(fitted_model, fitted_model.source.shards, USUAL_LEVEL)
            )
        makers["checks"] = partial(all_checks, refit="exposure" in extras)
    record = record._replace(
        **{name: makers[name](fitted_model) for name in extras if name in makers}
    )
    if "ranked_terms" in extras:
        record = record._replace(ranked_terms=rank_terms(fitted_model, record.rows))
    return record


def records_of(fitted_models: Sequence[FittedModel], extras: Sequence[str]) -> list[TariffRecord]:
    """Fill the records of tariffs, best first. The others need only what compares them."""
    compared = [name for name in extras if name in ("cells", "checks")]
    return [
        record_of(fitted_models[0], *extras),
        *(record_of(fitted_model, *compared) for fitted_model in fitted_models[1:]),
    ]


def plot(
    fitted_models: Sequence[FittedModel], ax: Any, kind: str | None, column: str | None
) -> Any:
    """Draw tariffs."""
    records = records_of(fitted_models, ("partial_effects", "rows", "cells", "checks"))
    return tariff_plots.plot(records, ax, kind, column)
