"""The pictures of a regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import one_of
from .._tariffs.formula.effects import Curve, Ladder, Portrait, Slope
from .._typeset.blocks import capital
from .._typeset.table import Table
from . import plots
from .calibration import Along, along, cumulated, tenths
from .figures import Picture, on_axes, shortened
from .models import per
from .records import PortfolioRecord, TariffRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FACTORS = 8  # in the picture of a whole tariff
_MOST_POINTS = 2000
_BAND = "#DDE1E6"
_RELATIVITY = "Relativity, with 95% interval"
_OBSERVED: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 5, "label": "Observed"}


def plot(
    tariffs: Sequence[TariffRecord],
    ax: Axes | Sequence[Axes] | None = None,
    kind: str | None = None,
    column: str | None = None,
) -> Figure:
    """Draw on the user's axes, or on a new pyplot figure."""
    return on_axes(pictures(tariffs, kind, column), ax)


def pictures(
    tariffs: Sequence[TariffRecord], kind: str | None = None, column: str | None = None
) -> list[Picture]:
    """Give the pictures of one kind or one column; by default a few that sum the tariff up."""
    best = tariffs[0]
    portraits, rows = best.portraits, best.rows
    numeric = list(rows.columns) if rows else []
    if column is not None:
        own = {one.title: one.columns if len(one.columns) == 1 else [] for one in portraits}
        known = [*own, *(name for names in own.values() for name in names), *numeric]
        one_of(column, dict.fromkeys(known), "column")
        portraits = [one for one in portraits if column in (one.title, *own[one.title])]
        numeric = [one for one in numeric if one == column]
    levels, curves, steps = by_shape(portraits)
    whole = column is None
    variables = [None, *numeric] if whole else numeric
    if levels or curves or (numeric and not whole and kind is None):
        steps = []  # a slope is drawn only for want of a fuller picture
    kinds: dict[str, Callable[[], list[Picture]]] = {
        "relativities": lambda: [
            *(relativities(term, table) for term, table in levels.items()),
            *map(curve, curves),
            *slopes(steps),
        ],
        "actual": lambda: (
            [actual(best, term, table) for term, table in levels.items()]
            + [by_tenths(best, along(rows, one), one) for one in numeric if rows]
        ),
        "lift": lambda: [by_tenths(best, along(rows), None)] if rows else [],
        "rootogram": lambda: rootogram(tariffs),
        "residuals": lambda: plots.residuals(best.model, best.checks),
        "cure": lambda: [cure(best.portfolio, along(rows, one), one) for one in variables if rows],
    }
    if kind is not None:
        found = kinds[one_of(kind, kinds, "kind of plot")]()
    elif whole:
        found = kinds["relativities"]()[:_MOST_FACTORS]
        found += [one for key in ("lift", "rootogram", "residuals") for one in kinds[key]()]
    else:
        found = [one for key in ("relativities", "actual", "cure") for one in kinds[key]()]
    if not found:
        raise InputError(
            f"there is no {kind or 'picture'} to draw: it needs a term of that kind, or the rows "
            "of the fit, which a loaded or distributed tariff does not have"
        )
    return found


def by_shape(portraits: Sequence[Portrait]) -> tuple[dict[str, Table], list[Curve], list[Slope]]:
    """Sort the terms' pictures into tables of levels by their title, curves and slopes."""
    return (
        {one.title: Table(one.table) for one in portraits if isinstance(one, Ladder)},
        [one for one in portraits if isinstance(one, Curve)],
        [one for one in portraits if isinstance(one, Slope)],
    )


def rootogram(tariffs: Sequence[TariffRecord]) -> list[Picture]:
    """Hang the rows from the best tariff, if its cells are known."""
    cells = {}
    for tariff in tariffs:
        if tariff.cells and tariff.model not in cells:
            cells[tariff.model] = tariff.cells
    words = tariffs[0].portfolio.words._replace(policies="rows")
    return [plots.rootogram(cells, words)] if cells else []


def relativities(term: str, table: Table) -> Picture:
    """Draw a factor's relativities with their intervals."""
    table, heading = _largest(term, table)
    ends = table["relativity"], table["low"], table["high"]
    return plots.intervals(heading, _RELATIVITY, table["level"], *ends, 1.0)


def slopes(found: Sequence[Slope]) -> list[Picture]:
    """Draw the relativities of a step in each numeric term."""
    if not (found := found[: plots.MOST_NAMES]):
        return []
    names = [f"{one.title} {one.step}" for one in found]
    value, low, high = np.transpose([(one.relativity, one.low, one.high) for one in found])
    return [plots.intervals("Numeric terms", _RELATIVITY, names, value, low, high, 1.0)]


def curve(found: Curve) -> Picture:
    """Draw a relativity along a number, within its interval."""

    def draw(ax: Axes) -> None:
        low, high = plots.span(np.append(found.relativity, 1.0), found.low, found.high)
        margin = 0.04 * (high - low)
        ax.fill_between(found.values, found.low, np.minimum(found.high, 2 * high), color=_BAND)
        ax.axhline(1, color="#69707A", linewidth=0.8, linestyle="--")
        ax.plot(found.values, found.relativity, color=plots.INK)
        ax.set(ylim=(low - margin, high + margin), xlabel=shortened(found.along))
        ax.set_ylabel(_RELATIVITY)
        ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter(plots.plain_number)
        ax.set_title(shortened(found.title, 40), fontsize="medium")

    return Picture(f"The relativity of {found.title} along {found.along}", draw)


def actual(tariff: TariffRecord, term: str, table: Table) -> Picture:
    """Set each level's observed rate beside the fitted one."""
    table, heading = _largest(term, table)

    def draw(ax: Axes) -> None:
        places = plots.name_rows(ax, table["level"])
        ax.barh(places, table["fitted"], 0.7, label="Fitted", **plots.BARS)
        ax.plot(table["observed"], places, linestyle="", **_OBSERVED)
        ax.set_xlabel(_rate(tariff.portfolio))
        ax.set_title(f"{heading}: observed (×), fitted", fontsize="medium", loc="right")
        ax.locator_params(axis="x", nbins=5)

    return Picture(f"Observed and fitted rates by {term}", draw, plots.height_for(len(table)))


def by_tenths(tariff: TariffRecord, totals: Along, column: str | None) -> Picture:
    """Set observed beside fitted rates along a column, or along the fitted rate: the lift."""
    values, exposure, claims, expected, _ = tenths(totals)
    heading = "Lift" if column is None else f"Actual against expected: {shortened(column)}"

    def draw(ax: Axes) -> None:
        x = np.arange(1, len(values) + 1) if column is None else values
        ax.plot(x, expected / exposure, "o-", color=plots.INK, markersize=4, label="Fitted")
        ax.plot(x, claims / exposure, linestyle="", **_OBSERVED)
        if column is None or len(x) < 3:
            ax.set_xticks(x)
        else:
            _scale(ax, values)
        ax.set_ylim(bottom=0)
        label = shortened(column or "Fitted rate")
        if len(values) < len(totals.values):
            label += ", in groups of about equal exposure"
        elif column is None:
            label += ", by rank"
        ax.set_xlabel(label)
        ax.set_ylabel(_rate(tariff.portfolio))
        ax.set_title(heading, fontsize="medium")
        plots.legend(ax)

    return Picture(heading, draw)


def cure(data: PortfolioRecord, totals: Along, column: str | None) -> Picture:
    """Draw the cumulative residuals between their limits of two standard deviations."""
    heading = f"Cumulative residuals (CURE): {shortened(column or 'fitted rate')}"

    def draw(ax: Axes) -> None:
        size = len(totals.values)
        shown = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(np.int64)
        x, total, spread = (values[shown] for values in (totals.values, *cumulated(totals)))
        limits = "Two standard deviations"
        ax.fill_between(x, -2 * spread, 2 * spread, step="post", color=_BAND, label=limits)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.step(x, total, where="post", color=plots.INK, label="Observed less expected")
        _scale(ax, x)
        ax.yaxis.set_major_formatter(plots.plain_number)
        ax.set_xlabel(shortened(column or "Fitted rate"))
        ax.set_ylabel(f"{capital(data.words.claims)}, cumulated")
        ax.set_title(heading, fontsize="medium")
        plots.legend(ax, max(total.max(), 2 * spread.max()))

    return Picture(heading, draw)


def _scale(ax: Axes, values: np.ndarray) -> None:
    if 0 < 100 * values[0] < values[-1]:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(plots.plain_number)


def _rate(data: PortfolioRecord) -> str:
    return f"{capital(data.words.claims)} {per(data.words, bool(data.exposure))}"


def _largest(term: str, table: Table) -> tuple[Table, str]:
    """Keep as many levels as can be named, in their order, and give a heading that says so."""
    most = plots.MOST_NAMES
    if len(table) <= most:
        return table, shortened(term, 30)
    kept = np.sort(np.argsort(-table["exposure"], kind="stable")[:most])
    return table.take(kept), f"{shortened(term, 16)} ({most} largest)"
