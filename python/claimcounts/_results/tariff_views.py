"""The view of regressions. `Tariff` imports this module, so tariffs are typed as Any here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._base.words import Words
from .._show import checks, figures, findings, tariff_page, tariff_plots, tariffs
from .._show.page import Part
from .._show.tariff_record import HeldOut, TariffRecord
from .._show.view import View
from .._tariff.model import FittedModel


def view(
    fits: Sequence[Any],
    fitted_models: Sequence[FittedModel],
    left_out: Sequence[str] = (),
    *,
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
    thorough: bool = False,
    term_tests: bool = False,
    advice: bool = False,
) -> View:
    """Return the view of tariffs, the best first.

    `words` replace those of the data, and `scores` are each tariff's on held-out rows. `thorough`
    and `term_tests` add the best tariff's slow parts (see `TariffRecord`) to the summary and the
    JSON; a report always has them. `advice` adds a note if the formula would gain from --auto.
    """
    held_out = [HeldOut(**scores[i]) if scores else None for i in range(len(fits))]
    best = TariffRecord(fitted_models[0], words, held_out[0], thorough, term_tests)
    others = [TariffRecord(fitted_models[i], words, held_out[i]) for i in range(1, len(fits))]
    records = [best, *others]
    notes = tariffs.notes(records, left_out)
    with_advice = [*notes, *findings.advice(best)] if advice else notes

    def fields() -> dict[str, Any]:
        entries = [fit.to_dict() for fit in fits]
        for entry, record in zip(entries, records, strict=True):
            entry["checks"] = checks.fields(record.checks)
            if record.calibration:
                entry["calibration"] = record.calibration._asdict()
            if record.terms:
                entry["terms"] = record.terms.to_dict()
        for entry, score in zip(entries, scores, strict=False):
            entry["held_out"] = score
        return {"fits": entries, "verdict": tariffs.verdict(records), "notes": with_advice}

    def parts(remarks: Sequence[str]) -> list[Part]:
        full = best
        if not (thorough and term_tests):
            full = TariffRecord(
                fitted_models[0], words, held_out[0], thorough=True, term_tests=True
            )
        return tariff_page.of_tariffs([full, *others], [*remarks, *notes])

    return View(
        lambda: tariffs.summary(records),
        fields,
        with_advice,
        lambda: tariff_plots.pictures(records),
        parts,
        best.portfolio.words,
    )


def plot(
    fitted_models: Sequence[FittedModel], ax: Any, kind: str | None, column: str | None
) -> Any:
    """Draw tariffs, and return the figure."""
    records = list(map(TariffRecord, fitted_models))
    return figures.on_axes(tariff_plots.pictures(records, kind, column), ax)
