"""The pictures of a regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, one_of
from .._formula.effects import Curve, HeatMap, LevelEffects, PartialEffect, Slope
from .._tariff.effects import OrderedTotals, cumulative_residuals, deciles, totals_along
from .._tariff.model import FittedModel
from .._typeset.blocks import capital
from .._typeset.table import Table
from . import plots
from .figures import Picture, largest_levels, on_axes, shortened
from .models import rate_unit
from .records import PortfolioRecord
from .tariff_record import TariffRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FACTORS = 8  # in the picture of a whole tariff
_MOST_POINTS = 2000
_BAND = "#DDE1E6"
_INTERVAL, _EXPOSURE = "#C4DDEE", "#E4E6EA"
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
_EXPOSURE_ROOM = 0.25  # of a picture, for its bars of exposure
_MOST_BARS, _MOST_TICKS, _CURVE_HEIGHT = 40, 24, 3.0
_UNEVEN = 5  # the widest gap between knots, over the usual one
_FAINTEST = 0.05  # a log relativity: a surface that is flatter gets pale colours
_ONE: dict[str, Any] = {"color": "#69707A", "linewidth": 0.8, "linestyle": "--"}
_RELATIVITY = "Relativity, with 95% interval"
_OBSERVED: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 5, "label": "Observed"}


def plot(
    fitted_models: Sequence[FittedModel], ax: Any, kind: str | None, column: str | None
) -> Any:
    """Draw tariffs, and return the figure."""
    records = list(map(TariffRecord, fitted_models))
    return on_axes(pictures(records, kind, column), ax)


def pictures(
    tariffs: Sequence[TariffRecord], kind: str | None = None, column: str | None = None
) -> list[Picture]:
    """Return the pictures of one `kind` or one `column`; by default a few of each kind."""
    best = tariffs[0]
    effects, numeric = _of_column(best, column)
    rows, whole = best.rows, column is None
    variables = [None, *numeric] if whole else numeric
    kinds: dict[str, Callable[[], list[Picture]]] = {
        "relativities": lambda: _relativities(effects, not numeric or whole or kind is not None),
        "actual": lambda: _actual_against_expected(best, effects, numeric),
        "lift": lambda: [by_deciles(best, totals_along(rows), None)] if rows else [],
        "rootogram": lambda: rootogram(tariffs),
        "residuals": lambda: plots.residuals(best.model, best.checks),
        "cure": lambda: [
            cure(best.portfolio, totals_along(rows, one), one) for one in variables if rows
        ],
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


def _of_column(tariff: TariffRecord, column: str | None) -> tuple[list[PartialEffect], list[str]]:
    """Return the partial effects and the numeric columns that `column` names; for None, all."""
    effects, numeric = (
        list(tariff.partial_effects),
        list(tariff.rows.columns if tariff.rows else ()),
    )
    if column is None:
        return effects, numeric
    own = {one.title: one.columns if len(one.columns) == 1 else [] for one in effects}
    known = [*own, *(name for names in own.values() for name in names), *numeric]
    one_of(column, dict.fromkeys(known), "column")
    effects = [one for one in effects if column in (one.title, *own[one.title])]
    return effects, [one for one in numeric if one == column]


def _relativities(effects: Sequence[PartialEffect], with_slopes: bool) -> list[Picture]:
    """Return a picture of each effect. Slopes are drawn only if there is no other effect."""
    full = [picture_of(one) for one in effects if not isinstance(one, Slope)]
    return full or slopes([one for one in effects if isinstance(one, Slope) and with_slopes])


def _actual_against_expected(
    tariff: TariffRecord, effects: Sequence[PartialEffect], numeric: Sequence[str]
) -> list[Picture]:
    levels = {one.title: Table(one.table) for one in effects if isinstance(one, LevelEffects)}
    found = [_actual(tariff, term, table) for term, table in levels.items()]
    return found + [
        by_deciles(tariff, totals_along(tariff.rows, c), c) for c in numeric if tariff.rows
    ]


def picture_of(partial_effect: LevelEffects | Curve | HeatMap) -> Picture:
    """Return the picture that suits a partial effect."""
    if isinstance(partial_effect, LevelEffects):
        is_named = len(partial_effect.table["level"]) <= plots.MOST_NAMES
        return _named_levels(partial_effect) if is_named else _funnel(partial_effect)
    if isinstance(partial_effect, Curve):
        return _curve(partial_effect)
    return _total_curves(partial_effect) if partial_effect.totals else _heat_map(partial_effect)


def rootogram(tariffs: Sequence[TariffRecord]) -> list[Picture]:
    """Return the rootogram that hangs from the best tariff, if its frequencies are known."""
    cells, words = plots.best_cells(tariffs), tariffs[0].portfolio.words._replace(policies="rows")
    return [plots.rootogram(cells, words)] if cells else []


def _named_levels(found: LevelEffects) -> Picture:
    """Return a picture of a factor's relativities with their intervals, beside bars of exposure."""
    table = found.table
    ends = table["relativity"], table["low"], table["high"]
    points = plots.intervals(shortened(found.title, 30), _RELATIVITY, table["level"], *ends, 1.0)

    def draw(ax: Axes) -> None:
        points.draw(ax)
        (left, right), ticks = ax.get_xlim(), ax.get_xticks()
        ax.set_xticks(ticks[(left <= ticks) & (ticks <= right)])
        ax.set_xlim(left, left + (right - left) / (1 - _EXPOSURE_ROOM))
        lengths = 0.9 * _EXPOSURE_ROOM * table["exposure"] / table["exposure"].max()
        bars: dict[str, Any] = {"color": _EXPOSURE, "linewidth": 9, "zorder": 0}
        ax.hlines(range(len(lengths)), 1 - lengths, 1, transform=ax.get_yaxis_transform(), **bars)

    return points._replace(draw=draw)


def _funnel(found: LevelEffects) -> Picture:
    """Return a funnel plot of relativity against exposure, for levels that are too many to name."""
    table = found.table
    heading = f"{shortened(found.title, 24)}: {len(table['level']):,} levels"

    def draw(ax: Axes) -> None:
        is_finite = np.isfinite(table["relativity"])
        x, y = table["exposure"][is_finite], table["relativity"][is_finite]
        ax.axhline(1, **_ONE)
        size = 3.5 if len(x) < _MOST_POINTS else 1.5
        ax.plot(x, y, "o", color=plots.INK, alpha=0.5, ms=size, mew=0, rasterized=True)
        for place, side in ((y.argmax(), "bottom"), (y.argmin(), "top")):
            name = shortened(str(table["level"][is_finite][place]), 14)
            ax.text(x[place], y[place], name, ha="center", va=side, fontsize="x-small")
        _scale(ax, np.sort(x))
        ax.set(xlabel="Exposure of the level", ylabel="Relativity")
        ax.set_title(heading, fontsize="medium")

    return Picture(heading, draw)


def _total_curves(found: HeatMap) -> Picture:
    """Return a picture of the whole relativity along a number, with a curve for each level."""
    both = " and ".join(found.along)

    def draw(ax: Axes) -> None:
        ax.axhline(1, **_ONE)
        for curve, colour, dashes in zip(found.totals, _COLOURS, cycle(("-", "--", "-."))):
            ax.plot(curve.values, curve.relativity, dashes, c=colour, label=shortened(curve.title))
        _scale(ax, np.sort(np.concatenate([curve.values for curve in found.totals])))
        ax.set(xlabel=shortened(found.totals[0].along), ylabel="Relativity, all terms together")
        ax.set_title(shortened(both, 40), fontsize="medium")
        plots.legend(ax)

    return Picture(
        f"The whole relativity of {both}, with a line for each level", draw, _CURVE_HEIGHT
    )


def _heat_map(found: HeatMap) -> Picture:
    """Return a heat map of a two-way effect: red above 1, blue below, and grey without exposure."""
    logs = np.log(found.relativity).T
    if found.exposure is not None:
        logs = np.where(found.exposure.T > 0, logs, np.nan)
    limit = max(float(np.nanmax(np.abs(logs))), _FAINTEST)

    def draw(ax: Axes) -> None:
        edges = list(map(_cell_edges, (ax.xaxis, ax.yaxis), found.values))
        mesh = ax.pcolormesh(*edges, logs, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set_facecolor("#B4B8BF")  # so that no exposure differs from a relativity of 1
        ticks = np.linspace(-limit, limit, 5)
        key = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks)
        key.ax.set_yticklabels([f"{value:.2f}" for value in np.exp(ticks)], fontsize="small")
        ax.set(xlabel=shortened(found.along[0]), ylabel=shortened(found.along[1]))
        ax.set_title(f"Relativity of {shortened(found.title, 30)}", fontsize="medium")

    return Picture(f"The relativity of {found.title} over {' and '.join(found.along)}", draw)


def _cell_edges(axis: Any, values: Any) -> Floats:
    """Label one axis of a heat map, and return the edges of its cells.

    Levels get equal cells. So do very uneven knots, as to scale a thin tail would fill the picture.
    """
    is_named = isinstance(values[0], str)
    if not is_named and np.diff(values).max() < _UNEVEN * np.median(np.diff(values)):
        axis.set_major_formatter(plots.plain_number)
        return _edges(values)
    step = -(-len(values) // _MOST_TICKS)
    names = [shortened(one, 12) if is_named else f"{one:,.6g}" for one in values[::step]]
    turn = 90 if axis.axis_name == "x" and sum(map(len, names)) > 30 else 0
    axis.set_ticks(np.arange(len(values))[::step], names, fontsize="x-small", rotation=turn)
    return np.linspace(-0.5, len(values) - 0.5, len(values) + 1, dtype=float)


def _edges(values: Floats) -> Floats:
    """Return the edges of cells around sorted numbers. The outer cells end at the data."""
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def slopes(found: Sequence[Slope]) -> list[Picture]:
    """Return one picture of the relativity of a step in each linear term, if there is any."""
    if not (found := found[: plots.MOST_NAMES]):
        return []
    names = [f"{one.title} {one.step}" for one in found]
    value, low, high = np.transpose([(one.relativity, one.low, one.high) for one in found])
    return [plots.intervals("Numeric terms", _RELATIVITY, names, value, low, high, 1.0)]


def _curve(found: Curve) -> Picture:
    """Return a picture of the relativity along a number, with its interval and its exposure."""

    def draw(ax: Axes) -> None:
        seen = found.observed[1] if found.observed else np.ones(0)
        low, high = plots.span(np.concatenate([found.relativity, seen, [1]]), found.low, found.high)
        margin = 0.04 * (high - low)
        ax.fill_between(found.values, found.low, np.minimum(found.high, 2 * high), color=_INTERVAL)
        ax.axhline(1, **_ONE)
        if found.observed:
            ax.plot(*found.observed, linestyle="", zorder=3, **_OBSERVED)
        ax.plot(found.values, found.relativity, color=plots.INK)
        _scale(ax, found.values)
        if found.exposure:
            _exposure_bars(ax, found.values[0], found.values[-1], *found.exposure)
        room = (high - low) * _EXPOSURE_ROOM if found.exposure else margin
        ax.set(ylim=(low - room, high + margin), xlabel=shortened(found.along))
        ticks = ax.get_yticks()  # the room for the bars is no part of the axis
        ax.set_yticks(ticks[(low - 2 * margin <= ticks) & (ticks <= high + margin)])
        ax.set_ylabel(_RELATIVITY)
        ax.set_title(shortened(found.title, 40), fontsize="medium")

    return Picture(f"The relativity of {found.title} along {found.along}", draw, _CURVE_HEIGHT)


def _exposure_bars(ax: Axes, first: float, last: float, values: Floats, exposure: Floats) -> None:
    """Draw a histogram along the bottom. Each value's exposure is spread over its own cell."""
    edges = _edges(values)
    if len(values) > _MOST_BARS:
        bins = (np.geomspace if ax.get_xscale() == "log" else np.linspace)(first, last, _MOST_BARS)
        heights, edges = np.diff(np.interp(bins, edges, np.append(0, exposure.cumsum()))), bins
    else:
        places = ax.xaxis.get_transform().transform(np.asarray(values, float))
        heights, edges = exposure / np.gradient(places), edges.clip(first, last)
    heights = np.append(heights, 0) * 0.75 * _EXPOSURE_ROOM / heights.max()
    style: dict[str, Any] = {"step": "post", "color": _EXPOSURE, "linewidth": 0, "zorder": 0}
    ax.fill_between(edges, heights, transform=ax.get_xaxis_transform(), **style)


def _actual(tariff: TariffRecord, term: str, table: Table) -> Picture:
    """Return a picture of each level's observed rate beside the fitted one."""
    table, heading = _largest(term, table)

    def draw(ax: Axes) -> None:
        places = plots.name_rows(ax, table["level"])
        ax.barh(places, table["fitted"], 0.7, label="Fitted", **plots.BARS)
        ax.plot(table["observed"], places, linestyle="", **_OBSERVED)
        ax.set_xlabel(capital(rate_unit(tariff.portfolio)))
        ax.set_title(f"{heading}: observed (×), fitted", fontsize="medium", loc="right")
        ax.locator_params(axis="x", nbins=5)

    return Picture(f"Observed and fitted rates by {term}", draw, plots.height_for(len(table)))


def by_deciles(tariff: TariffRecord, totals: OrderedTotals, column: str | None) -> Picture:
    """Return a picture of observed and fitted rates by decile of a column.

    Without a column, the deciles are those of the fitted rate, which makes it a lift chart.
    """
    groups = deciles(totals)
    values, exposure = groups.values, groups.exposure
    heading = "Lift" if column is None else f"Actual against expected: {shortened(column)}"

    def draw(ax: Axes) -> None:
        x = np.arange(1, len(values) + 1) if column is None else values
        ax.plot(x, groups.expected / exposure, "o-", color=plots.INK, markersize=4, label="Fitted")
        ax.plot(x, groups.claims / exposure, linestyle="", **_OBSERVED)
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
        ax.set_ylabel(capital(rate_unit(tariff.portfolio)))
        ax.set_title(heading, fontsize="medium")
        plots.legend(ax)

    return Picture(heading, draw)


def cure(data: PortfolioRecord, totals: OrderedTotals, column: str | None) -> Picture:
    """Return a CURE plot: the cumulative residuals, within two standard deviations of 0."""
    heading = f"Cumulative residuals (CURE): {shortened(column or 'fitted rate')}"

    def draw(ax: Axes) -> None:
        size = len(totals.values)
        shown = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(np.int64)
        x, total, deviation = (
            values[shown] for values in (totals.values, *cumulative_residuals(totals))
        )
        limits = "Two standard deviations"
        ax.fill_between(x, -2 * deviation, 2 * deviation, step="post", color=_BAND, label=limits)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.step(x, total, where="post", color=plots.INK, label="Observed minus expected")
        _scale(ax, x)
        ax.yaxis.set_major_formatter(plots.plain_number)
        ax.set_xlabel(shortened(column or "Fitted rate"))
        ax.set_ylabel(f"{capital(data.words.claims)}, cumulated")
        ax.set_title(heading, fontsize="medium")
        plots.legend(ax, max(total.max(), 2 * deviation.max()))

    return Picture(heading, draw)


def _scale(ax: Axes, values: np.ndarray) -> None:
    """Make the horizontal axis logarithmic if its sorted values span over two powers of ten."""
    if 0 < 100 * values[0] < values[-1]:
        ax.set_xscale("log")
        ax.minorticks_off()  # the decades suffice, and each tick takes time
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(plots.plain_number)


def _largest(term: str, table: Table) -> tuple[Table, str]:
    """Return the levels with most exposure, as many as can be named, and a heading for them."""
    most = plots.MOST_NAMES
    if len(table) <= most:
        return table, shortened(term, 30)
    return largest_levels(table, most), f"{shortened(term, 16)} ({most} largest)"
