"""From tariffs to their view. `Tariff` calls this, so it is not named here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from .._base.words import Words
from .._show import checks, tariff_page, tariff_plots, tariffs
from .._show.records import HeldOut, TariffRecord
from .._show.view import View
from .._tariffs.state import State
from .shown import Wanted
from .tariff_tables import records_of


def view(
    fits: Sequence[Any],
    states: Sequence[State],
    wanted: Wanted,
    left_out: Sequence[str] = (),
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
) -> View:
    """Show tariffs, the best first: in other `words`, if given, and with any held-out `scores`."""

    @cache
    def records(*extras: str) -> list[TariffRecord]:
        found = records_of(states, extras)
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
            if record.terms:
                entry["terms"] = record.terms.to_dict()
        for entry, score in zip(entries, scores, strict=False):
            entry["held_out"] = score
        return {"fits": entries, "verdict": tariffs.verdict(shown), "notes": notes}

    extras, notes = _extras(wanted), tariffs.notes(records())
    return View(
        lambda: tariffs.summary(records(*extras)),
        fields,
        notes,
        lambda: tariff_plots.pictures(records(*extras)),
        lambda remarks: tariff_page.of_tariffs(records(*extras), remarks),
        records()[0].portfolio.words,
    )


def _extras(wanted: Wanted) -> list[str]:
    """Name the parts of the record that take a look at the rows, and that will be used."""
    drawn = wanted.pictures or wanted.page
    used = {
        "portraits": drawn,
        "rows": drawn,
        "cells": drawn,
        "terms": wanted.page or wanted.term_tests,
        "checks": True,
        "exposure": wanted.page or wanted.thorough,
        "ranking": wanted.page or (wanted.thorough and not wanted.json),
    }
    return [name for name in used if used[name]]
