"""What a fitted term says, as plain data: the rows of its table, and its pictures."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.validate import Floats


class Effects(NamedTuple):
    """What a term needs to know of a fit."""

    coefficients: Mapping[str, float]  # without those that repeat others
    stderr: Mapping[str, float]
    z: float  # an interval reaches this many standard errors to each side
    upper_ends: Mapping[str, float]  # of the coefficients that are -inf
    covariance: Callable[[Sequence[str]], Floats]  # NaN where it is not known
    margin: Callable[[str], Floats]  # exposure, claims and fitted claims in a term's cells
    credibility: Callable[[str, Sequence[str]], Floats]  # of a term's coefficients, as levels

    def relativity(self, name: str | None, step: float = 1.0) -> tuple[float, float, float]:
        """Give exp(step × coefficient) and the ends of its interval. A base has no name."""
        if name is None:
            return 1.0, 1.0, 1.0
        if name not in self.coefficients:
            return 1.0, math.nan, math.nan
        value, reach = self.coefficients[name], self.z * self.stderr[name]
        if math.isnan(reach):
            logs = value, -math.inf, self.upper_ends.get(name, math.inf)
        else:
            logs = value, value - reach, value + reach
        with np.errstate(over="ignore"):
            relativity, *ends = np.exp(np.multiply(logs, step)).tolist()
        low, high = ends if step > 0 else reversed(ends)
        return relativity, low, high

    def rows_of_cells(
        self, title: str, cells: Sequence[Sequence[str]], names: Sequence[str | None]
    ) -> list[Relativity]:
        """Tabulate a term's cells, each with its coefficient's name, beside their margins."""
        exposure, claims, fitted = self.margin(title)[:, : len(cells)]
        with np.errstate(invalid="ignore"):  # a point of a surface may have no rows
            sums = zip(exposure, claims / exposure, fitted / exposure, strict=True)
        return [
            Relativity(title, ":".join(cell), *self.relativity(name), *own)
            for cell, name, own in zip(cells, names, sums, strict=True)
        ]


class Relativity(NamedTuple):
    """A row of `Tariff.relativities`. Only a level has an exposure, and rates."""

    factor: str
    level: str
    relativity: float
    low: float
    high: float
    exposure: float = math.nan
    observed: float = math.nan
    fitted: float = math.nan
    credibility: float = math.nan


def columns_of(rows: Sequence[Relativity]) -> dict[str, Any]:
    """Turn rows of relativities into columns. That of credibility is there only if some has it."""
    types = dict.fromkeys(Relativity._fields, float) | {"factor": object, "level": object}
    if all(math.isnan(row.credibility) for row in rows):
        del types["credibility"]
    return {name: np.array([getattr(row, name) for row in rows], types[name]) for name in types}


class LevelEffects(NamedTuple):
    """A picture of levels, each with its relativity."""

    title: str
    columns: Sequence[str]  # of the data, by which a user may ask for it
    table: dict[str, Any]  # `columns_of` its rows, and perhaps each level's "credibility"


class Slope(NamedTuple):
    """A picture of what one step in a number multiplies the rate by."""

    title: str
    columns: Sequence[str]
    step: str  # in words, such as "per 100,000"
    change: str  # the same to open a sentence, such as "Each 100,000 more of value"
    relativity: float
    low: float
    high: float


class Curve(NamedTuple):
    """A picture of a relativity along a number, within its interval."""

    title: str
    columns: Sequence[str]
    along: str
    values: Floats
    relativity: Floats
    low: Floats
    high: Floats
    exposure: tuple[Floats, Floats] | None = None  # some values, and the exposure nearest to each
    observed: tuple[Floats, Floats] | None = None  # some values, and the relativity seen near each


def curve_of(
    title: str,
    columns: Sequence[str],
    along: str,
    values: Floats,
    basis: Floats,
    names: Sequence[str],
    effects: Effects,
) -> Curve:
    """Give exp(B b) within exp(B b ± z sqrt(diag(B V B'))), for the `basis` B at some `values`."""
    logs = basis @ [effects.coefficients.get(name, 0.0) for name in names]
    variance = ((basis @ effects.covariance(names)) * basis).sum(axis=1)
    reach = effects.z * np.sqrt(np.maximum(variance, 0))
    with np.errstate(over="ignore"):
        return Curve(title, columns, along, values, *np.exp([logs, logs - reach, logs + reach]))


class HeatMap(NamedTuple):
    """A picture of a relativity over two variables. An axis has rising numbers, or levels."""

    title: str
    columns: Sequence[str]
    along: tuple[str, str]
    values: tuple[Floats | Sequence[str], Floats | Sequence[str]]
    relativity: Floats  # with a row for each value of the first variable
    exposure: Floats | None = None  # nearest to each point; one with none is left blank


PartialEffect = LevelEffects | Slope | Curve | HeatMap


def coefficient_text(value: float, largest: float) -> str:
    """Round a coefficient of numbers up to `largest`, so that no rate moves by over 0.5%."""
    effect = abs(value) * largest
    digits = 3 + math.ceil(math.log10(effect)) if 1 < effect < math.inf else 3
    return f"{value:.{max(digits, 4)}g}"
