"""The results of a fitted term as plain data: its relativities and its partial effects."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.validate import Floats


class Effects(NamedTuple):
    """The estimates of a fit, from which a term makes its table and its plots."""

    coefficients: Mapping[str, float]  # without the aliased ones
    stderr: Mapping[str, float]
    z: float  # the normal quantile: a confidence interval is the estimate ± z standard errors
    upper_ends: Mapping[str, float]  # the upper confidence limits of coefficients that are -inf
    covariance: Callable[[Sequence[str]], Floats]  # NaN where it is not known
    cell_totals: Callable[[str], Floats]  # a term's exposure, claims and fitted claims, by cell
    credibility: Callable[[str, Sequence[str]], Floats]  # the weights of a random effect's levels
    terms: Sequence[Any] = ()  # all those of the formula

    def relativity(self, name: str | None, step: float = 1.0) -> tuple[float, float, float]:
        """Return exp(step × coefficient) and its confidence limits. A base level's name is None."""
        if name is None:
            return 1.0, 1.0, 1.0
        if name not in self.coefficients:
            return 1.0, math.nan, math.nan
        value, half_width = self.coefficients[name], self.z * self.stderr[name]
        if math.isnan(half_width):
            logs = value, -math.inf, self.upper_ends.get(name, math.inf)
        else:
            logs = value, value - half_width, value + half_width
        with np.errstate(over="ignore"):
            relativity, *ends = np.exp(np.multiply(logs, step)).tolist()
        low, high = ends if step > 0 else reversed(ends)
        return relativity, low, high

    def rows_of_cells(
        self, title: str, cells: Sequence[Sequence[str]], names: Sequence[str | None]
    ) -> list[Relativity]:
        """Return a row for each cell: its relativity, exposure, and observed and fitted rates."""
        exposure, claims, fitted = self.cell_totals(title)[:, : len(cells)]
        with np.errstate(invalid="ignore"):  # a point of a two-way smooth may have no rows
            sums = zip(exposure, claims / exposure, fitted / exposure, strict=True)
        return [
            Relativity(title, ":".join(cell), *self.relativity(name), *own)
            for cell, name, own in zip(cells, names, sums, strict=True)
        ]


class Relativity(NamedTuple):
    """A row of `Tariff.relativities`. Only the rows of levels have an exposure and rates."""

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
    """Return the rows as columns. The credibility column is left out if it is all NaN."""
    types = dict.fromkeys(Relativity._fields, float) | {"factor": object, "level": object}
    if all(math.isnan(row.credibility) for row in rows):
        del types["credibility"]
    return {name: np.array([getattr(row, name) for row in rows], types[name]) for name in types}


class LevelEffects(NamedTuple):
    """The partial effect of a factor: the relativity of each level."""

    title: str
    columns: Sequence[str]  # of the data, by which a user may ask for it
    table: dict[str, Any]  # the levels' `Relativity` rows, as `columns_of` returns them


class Slope(NamedTuple):
    """The partial effect of a linear term: what one step in the number multiplies the rate by."""

    title: str
    columns: Sequence[str]
    step: str  # in words, such as "per 100,000"
    change: str  # the same to open a sentence, such as "Each 100,000 more of value"
    relativity: float
    low: float
    high: float
    missing: Sequence[float] = ()  # the relativity of a missing value against 0, and its limits


class Curve(NamedTuple):
    """The partial effect of a nonlinear term, with its pointwise confidence band."""

    title: str
    columns: Sequence[str]
    along: str  # the variable on the horizontal axis
    values: Floats
    relativity: Floats
    low: Floats
    high: Floats
    exposure: tuple[Floats, Floats] | None = None  # (values, the exposure nearest to each)
    observed: tuple[Floats, Floats] | None = None  # (values, the observed relativity near each)
    missing: Sequence[float] = ()  # the relativity of a missing value, and its limits


def curve_of(
    title: str,
    columns: Sequence[str],
    along: str,
    values: Floats,
    basis: Floats,
    names: Sequence[str],
    effects: Effects,
) -> Curve:
    """Return the curve exp(B b), with the band exp(B b ± z sqrt(diag(B V B'))).

    B is the `basis` at the `values`, b are the coefficients `names`, and V is their covariance.
    A further row of the basis is that of a missing value.
    """
    logs = basis @ [effects.coefficients.get(name, 0.0) for name in names]
    variance = ((basis @ effects.covariance(names)) * basis).sum(axis=1)
    half_width = effects.z * np.sqrt(np.maximum(variance, 0))
    with np.errstate(over="ignore"):
        ends = np.exp([logs, logs - half_width, logs + half_width])
    (relativity, low, high), missing = np.hsplit(ends, [len(values)])
    return Curve(title, columns, along, values, relativity, low, high, missing=[*missing.flat])


class HeatMap(NamedTuple):
    """The partial effect of two variables together. An axis has rising numbers, or levels."""

    title: str
    columns: Sequence[str]
    along: tuple[str, str]
    values: tuple[Floats | Sequence[str], Floats | Sequence[str]]
    relativity: Floats  # with a row for each value of the first variable
    exposure: Floats | None = None  # nearest to each point; one with none is left blank
    # If one variable has few levels: for each, the product of all the terms in the two variables.
    totals: Sequence[Curve] = ()


PartialEffect = LevelEffects | Slope | Curve | HeatMap


def coefficient_text(value: float, largest: float) -> str:
    """Return a slope as text, so rounded that no rate up to x = `largest` moves by over 0.5%."""
    effect = abs(value) * largest
    digits = 3 + math.ceil(math.log10(effect)) if 1 < effect < math.inf else 3
    return f"{value:.{max(digits, 4)}g}"
