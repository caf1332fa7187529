"""The rating plan of a fit, which is all that prices its rows."""

from __future__ import annotations

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import Code
from .._base.words import Note, listed
from .._formula.codes import PREFIX
from .._formula.factors import Bands
from .._formula.numbers import Number
from .._formula.sample import DataSummary
from .._formula.schedule import ONE, UNSEEN, Schedule
from .._glm.estimates import Estimate
from .._plan.plan import BASE_RATE, Plan
from .._plan.table import RateTable


def plan_of(fit: Estimate, summary: DataSummary) -> Plan:
    """Return a table for the base rate and for each term, with nothing from the fitted rows."""
    spec, claiming = summary.spec, 1 - fit.inflation  # with inflated zeros, some never claim
    schedules = [(BASE_RATE, Schedule([], [((), INTERCEPT)]))]
    schedules += [(term.title, term.schedule()) for term in spec.terms]
    # Each coefficient's three vectors, and its value, which may be infinite.
    values = fit.coefficients
    limits = [values.get(name, 0.0) for name in fit.names]
    numbers = np.transpose([fit.finite, fit.separation_direction, fit.null_direction, limits])
    places: dict[str | None, int] = {name: at for at, name in enumerate(fit.names)}
    places |= {None: -3, ONE: -2, UNSEEN: -1}
    numbers = np.vstack([numbers, np.zeros(4), [1, 0, 0, 1], np.zeros(4)])
    tables = []
    for title, (axes, entries) in schedules:
        numbers[-1, [0, 3]] = fit.shrinkage.unseen.get(title, 0.0)
        points, names = zip(*entries, strict=True)
        finite, separation, null, logs = numbers[[places[name] for name in names]].T
        with np.errstate(over="ignore"):
            shown = {"relativity": np.exp(logs) * (1 if axes else claiming)}
        grid = np.array(points, np.intp).reshape(len(names), len(axes))
        table = RateTable(title, list(axes), grid, finite, separation, null, shown, ONE in names)
        tables.append(table.with_unseen_entries())
    ranges = {t.argument: t.range for t in spec.learned.values() if isinstance(t, Number | Bands)}
    ranges |= {c: summary.code_lengths.get(str(c)) for c in spec.formula.calls(PREFIX)}
    return Plan(
        tables=tables,
        about=_about(fit, summary),
        notes=(*summary.notes, *(Note(note, Code.AS_FITTED) for note in fit.notes)),
        scale=claiming,
        roles=summary.roles,
        declines_exposure=summary.declines_exposure,
        computes_exposure=summary.computes_exposure,
        words=summary.words,
        ranges={variable: ends for variable, ends in ranges.items() if ends},
        time_unit=summary.time_unit,
        longest_exposure=spec.longest_exposure,
        totals=summary.totals,
    )


def _about(fit: Estimate, summary: DataSummary) -> dict[str, str]:
    at_base = sorted({term.at_base for term in summary.spec.learned.values() if term.at_base})
    unit = summary.words.unit or "unit of exposure"
    per = f"{unit} ({summary.roles['exposure']})" if "exposure" in summary.roles else "row"
    return {
        "Formula": summary.spec.formula.text,
        "Model": fit.model if fit.zeros == "observed" else f"{fit.model}, with {fit.zeros} zeros",
        "Rate": f"expected {summary.words.claims} per {per}",
        "Base": listed(at_base) if at_base else "every row",
    }
