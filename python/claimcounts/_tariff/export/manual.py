"""A rating manual: a tariff's base rate and tables, which is all that an export knows of it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import INTERCEPT
from ..._base.expressions import Node
from ..._base.validate import Floats
from ..._base.words import listed
from ..._formula.effects import Effects
from ..._formula.schedule import ONE, UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from ..._formula.term import Term
from ..model import FittedModel
from ..tables import effects_of

BASE_RATE = "base rate"


class RateTable(NamedTuple):
    """One term's `Schedule`, with each entry's numbers. See `Estimate` for the three vectors."""

    title: str
    axes: list[Axis]
    points: list[tuple[int, ...]]
    finite: Floats
    separation_direction: Floats
    null_direction: Floats
    shown: dict[str, Floats]  # the relativity, its interval, and whatever else the term tabulates

    @property
    def categorical(self) -> dict[int, CategoricalAxis]:
        """The axes of levels or bands, by their index in `axes`."""
        return {i: axis for i, axis in enumerate(self.axes) if isinstance(axis, CategoricalAxis)}

    @property
    def numeric(self) -> dict[int, PolynomialAxis]:
        """The axes of numbers, by their index in `axes`."""
        return {i: axis for i, axis in enumerate(self.axes) if isinstance(axis, PolynomialAxis)}

    def labels(self, place: int) -> dict[str, Any]:
        """Return the columns that say where each entry lies along the axis `place`."""
        axis, points = self.axes[place], [point[place] for point in self.points]
        columns: dict[str, Any] = {"level": [axis.labels[point] for point in points]}
        if isinstance(axis, PolynomialAxis) and axis.cuts:
            columns["knot"] = np.take(axis.knots, points)
        elif axis.cuts:
            ends = np.array([math.nan, *axis.cuts, math.nan])
            columns |= {"from": ends[:-1][points], "below": ends[1:][points]}
        return columns


class Manual(NamedTuple):
    """The rate is exp(the sum of the tables' log relativities). The first has the base rate."""

    tables: list[RateTable]
    about: dict[str, str]  # what a reader should know of the fit, by heading
    notes: tuple[str, ...]

    @property
    def axes(self) -> list[Axis]:
        """The axes of all the tables."""
        return [axis for table in self.tables for axis in table.axes]

    @property
    def numbers(self) -> list[Node]:
        """The variables that are read as numbers, each after the columns that it is made from."""
        found = (axis.variable for axis in self.axes if not reads_text(axis))
        return list(dict.fromkeys(node for variable in found for node in _with_columns(variable)))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that a price needs."""
        return list(dict.fromkeys(name for axis in self.axes for name in axis.variable.columns()))


def reads_text(axis: Axis) -> bool:
    """Return whether an axis compares its labels with a column's text."""
    return isinstance(axis, CategoricalAxis) and axis.reads_text


def _with_columns(variable: Node) -> Iterator[Node]:
    yield from (Node("column", name) for name in variable.columns())
    yield variable


def manual_of(fitted_model: FittedModel, level: float) -> Manual:
    """Return a tariff's tables, with intervals at the confidence `level`."""
    fit, summary = fitted_model.estimate, fitted_model.data_summary
    effects = effects_of(fitted_model, level)
    by_coefficient = np.transpose([fit.finite, fit.separation_direction, fit.null_direction])
    vectors = dict(zip(fit.names, by_coefficient, strict=True))
    vectors[ONE] = np.array([1.0, 0, 0])
    claiming = 1 - fit.inflation  # with inflated zeros, a share of the policies never claims
    finite, separation, null = vectors[INTERCEPT][:, None]
    shown = _intervals([effects.relativity(INTERCEPT)], claiming)
    base = RateTable(BASE_RATE, [], [()], finite + math.log(claiming), separation, null, shown)
    at_base = sorted({term.at_base for term in summary.spec.learned.values() if term.at_base})
    unit = summary.words.unit or "unit of exposure"
    per = f"{unit} ({summary.roles['exposure']})" if "exposure" in summary.roles else "row"
    about = {
        "Formula": summary.spec.formula.text,
        "Model": fit.model if fit.zeros == "observed" else f"{fit.model}, with {fit.zeros} zeros",
        "Rate": f"expected {summary.words.claims} per {per}",
        "Base": listed(at_base) if at_base else "every row",
        "Intervals": f"{100 * level:g}%, from low to high",
    }
    unseen = fit.shrinkage.unseen
    tables = [_table(t, vectors, effects, unseen.get(t.title, 0.0)) for t in summary.spec.terms]
    return Manual([base, *tables], about, (*summary.notes, *fit.notes))


def _table(term: Term, vectors: dict[str, Floats], effects: Effects, unseen: float) -> RateTable:
    """Return a term's table. `unseen` is the log relativity of a random effect's new levels."""
    axes, entries = term.schedule()
    vectors = vectors | {UNSEEN: np.array([unseen, 0, 0])}
    special = {ONE: (math.e,) * 3, UNSEEN: (math.exp(unseen), math.nan, math.nan)}
    points, names = map(list, zip(*entries, strict=True))
    finite, separation, null = np.transpose([vectors[n] if n else np.zeros(3) for n in names])
    shown = _intervals([special.get(n) or effects.relativity(n) for n in names])
    if term.has_cell_totals:
        rows = term.table(effects)
        for name in ("exposure", "observed", "fitted", "credibility"):
            if not np.isnan(values := np.array([getattr(row, name) for row in rows], float)).all():
                shown[name] = np.append(values, [math.nan] * names.count(UNSEEN))
    return RateTable(term.title, list(axes), points, finite, separation, null, shown)


def _intervals(rows: list[tuple[float, float, float]], scale: float = 1.0) -> dict[str, Floats]:
    return dict(zip(("relativity", "low", "high"), scale * np.transpose(rows), strict=True))


def tidy_table(manual: Manual) -> dict[str, Any]:
    """Return all tables stacked: a row for each entry, and the same columns for every term."""
    parts, places = [], list[dict[str, Any]]()
    for table in manual.tables:
        size = len(table.points)
        labels = [table.labels(place) for place in range(len(table.axes))]
        levels = [":".join(each["level"][row] for each in labels) for row in range(size)]
        parts.append({"term": [table.title] * size, "level": levels, **table.shown})
        places.append({"coefficient": table.finite})
        for number, (axis, own) in enumerate(zip(table.axes, labels, strict=True), 1):
            own = {"variable": [str(axis.variable)] * size, **own}
            places[-1] |= {f"{name}{number}": values for name, values in own.items()}
    sizes = [len(table.points) for table in manual.tables]
    stacked = _stacked(places, sizes)
    by_axis = sorted(stacked, key=lambda name: name.lstrip("abcdefghijklmnopqrstuvwxyz"))
    return _stacked(parts, sizes) | {name: stacked[name] for name in by_axis}


def _stacked(parts: list[dict[str, Any]], sizes: list[int]) -> dict[str, Any]:
    """Return the parts' columns joined end to end, with empty cells where a part lacks one."""
    columns: dict[str, Any] = {}
    for name, example in {name: each for part in parts for name, each in part.items()}.items():
        gap = math.nan if isinstance(example, np.ndarray) else ""
        cells = (part.get(name, [gap] * size) for part, size in zip(parts, sizes, strict=True))
        columns[name] = [cell for each in cells for cell in each]
        if isinstance(example, np.ndarray):
            columns[name] = np.array(columns[name])
    return columns
