"""The pictures of fitted distributions, and the drawing helpers that other pictures share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats, one_of
from .._base.words import Words
from .._families import FAMILIES
from .._statistics.fitted import Frequencies
from .._typeset.blocks import capital
from .figures import HEIGHT, Picture, shortened
from .models import CLEAR_LEAD, style_of, title
from .records import FitRecord
from .summaries import cell_labels, pooled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._statistics.diagnostics import Checks
    from .tariff_record import TariffRecord

INK, MOST_NAMES = "#0072B2", 50
BARS: dict[str, Any] = {"color": "#DDE1E6", "edgecolor": "#69707A", "linewidth": 0.7}


def of_fits(fits: Sequence[FitRecord], kind: str | None = None) -> list[Picture]:
    """Return the rootogram and the picture on a log scale, or only the picture of one `kind`."""
    cells, words = best_cells(fits), fits[0].sample.words
    pictures = {"rootogram": rootogram(cells, words), "log": _log_scale(cells, words)}
    if kind is None:
        return list(pictures.values())
    if one_of(kind, [*pictures, "residuals", "mixing"], "kind of plot") in pictures:
        return [pictures[kind]]
    if found := mixing(fits) if kind == "mixing" else residuals(fits[0].model, fits[0].checks):
        return found
    lacking = "mixing distribution in which rates differ" if kind == "mixing" else "residuals"
    raise InputError(f"this fit has no {lacking}")


def with_varied_rates(fits: Sequence[FitRecord]) -> list[FitRecord]:
    """Return the fits near the best whose rates vary, without two that end in the same family."""
    found: dict[str, FitRecord] = {}
    for fit in fits:
        if fit.aic < fits[0].aic + CLEAR_LEAD and fit.mixing is not None and fit.mixing.var() > 0:
            found.setdefault(fit.boundary if fit.boundary in FAMILIES else fit.model, fit)
    return list(found.values())


def mixing(fits: Sequence[FitRecord]) -> list[Picture]:
    """Return the density and the upper tail of the policies' rates, as multiples of their mean."""
    varied, policies = with_varied_rates(fits), fits[0].sample.words.policies
    if not varied:
        return []
    best = varied[0].mixing
    reach = max(1.1 * best.isf(0.01) / best.mean(), 2)
    multiples = np.linspace(0, reach, 400)[1:]

    def draw(ax: Axes, is_density: bool) -> None:
        curves = []
        for rank, fit in enumerate(varied):
            rates, mean = fit.mixing, fit.mixing.mean()
            style = style_of(fit.model)
            style.update(label=capital(title(fit.model)), markevery=0.2)
            style.update(linewidth=1 if rank else 2, zorder=2 if rank else 3)
            if not is_density:
                ax.plot(multiples, 100 * rates.sf(multiples * mean), **style)
            elif hasattr(rates, "pmf"):  # the two points of a zero-inflated Poisson
                ax.vlines(
                    rates.dist.xk / mean, 0, rates.dist.pk, style["color"], label=style["label"]
                )
            else:
                curves.append(mean * rates.pdf(multiples * mean))
                ax.plot(multiples, curves[-1], **style)
        # A gamma density with a shape below 1 is infinite at its start, so the peak is cut.
        top = 1.5 * np.quantile(curves, 0.97, axis=1).max() if curves else None
        ax.set(xlabel="Rate, as a multiple of the average", ylim=(0, top))
        height = "Density" if curves else "Probability"
        ax.set_ylabel(height if is_density else f"% of {policies} with a higher rate")
        ax.set_title("Mixing distribution" if is_density else "Its upper tail", fontsize="medium")
        legend(ax)

    return [
        Picture("Density of the mixing distribution", partial(draw, is_density=True)),
        Picture(f"Share of {policies} above each rate", partial(draw, is_density=False)),
    ]


def best_cells(records: Sequence[FitRecord | TariffRecord]) -> dict[str, Frequencies]:
    """Return the observed and expected frequencies of each family's first result."""
    cells: dict[str, Frequencies] = {}
    for record in records:
        if record.cells:
            cells.setdefault(record.model, record.cells)
    return cells


def rootogram(fits: Mapping[str, Frequencies], words: Words) -> Picture:
    """Return Tukey's hanging rootogram: the observed bars hang from the first fit's curve."""

    def draw(ax: Axes) -> None:
        cells = pooled(list(fits.values()))
        fitted, observed = np.sqrt(cells.expected), np.sqrt(cells.observed)
        bottom = fitted[0] - observed
        bars = ax.bar(range(len(observed)), observed, bottom=bottom, label="Observed", **BARS)
        ax.use_sticky_edges = False
        ax.axhline(0, color="black", linewidth=0.8)
        _curves(ax, bars, fits, fitted, cells, words)
        ax.set_ylabel(f"Square root of {words.policies}")
        ax.set_title(f"Rootogram: {title(next(iter(fits)))} fit", fontsize="medium")

    return Picture("Hanging rootogram", draw)


def how_to_read_rootogram(words: Words) -> str:
    """Return a sentence that explains the hanging bars."""
    return (
        f"In the rootogram, a bar that ends below the zero line has more {words.policies} than the "
        "model expects; one that ends above it has fewer."
    )


def _log_scale(fits: Mapping[str, Frequencies], words: Words) -> Picture:
    """Return a picture of observed and expected policies, on a log scale that shows the tail."""

    def draw(ax: Axes) -> None:
        cells = pooled(list(fits.values()))
        ax.set_yscale("log")
        top = 3 * max(cells.observed.max(), cells.expected.max(), 1)
        ax.set_ylim(0.03, top)
        bars = ax.bar(range(len(cells.observed)), cells.observed, label="Observed", **BARS)
        _curves(ax, bars, fits, np.maximum(cells.expected, 1e-30), cells, words)
        # Any room that the legend needs above the data is no part of the axis.
        decades = np.arange(-1, np.log10(top))
        ax.set_yticks(10 ** decades[:: 1 + len(decades) // 9])
        ax.spines["left"].set_bounds(0.03, top)
        ax.yaxis.set_major_formatter(plain_number)
        ax.minorticks_off()
        ax.set_ylabel(f"{capital(words.policies)}, log scale")
        ax.set_title("Observed against fitted", fontsize="medium")

    return Picture(f"Observed and fitted {words.policies}, log scale", draw)


def residuals(model: str, checks: Checks | None) -> list[Picture]:
    """Return a normal Q-Q plot of the randomised quantile residuals, if there are any.

    Of n ordered uniform values, the i-th is Beta(i, n + 1 - i), which gives the 95% band.
    """
    if checks is None or checks.residuals is None:
        return []
    found = checks.residuals

    def draw(ax: Axes) -> None:
        from scipy.special import betaincinv, ndtr, ndtri

        size = len(found)  # ranks evenly spread on the normal scale keep every point of the tails
        ranks = np.unique((size * ndtr(np.linspace(-5, 5, 500))).astype(np.int64))
        low, normal, high = ndtri(betaincinv(ranks + 1, size - ranks, [[0.025], [0.5], [0.975]]))
        ax.fill_between(normal, low, high, color="#DDE1E6", label="95% range of each")
        ax.plot(normal, normal, color="black", linewidth=0.8)
        ax.plot(normal, found[ranks], ".", color=INK, markersize=4, label="Residuals")
        ax.set(xlabel="Quantile of the normal distribution", ylabel="Randomised quantile residual")
        ax.set_title(f"Residuals: {title(model)} fit", fontsize="medium")
        legend(ax)

    return [Picture("Quantile residuals against the normal distribution", draw)]


def intervals(
    heading: str,
    label: str,
    names: Any,
    value: Floats,
    low: Floats,
    high: Floats,
    reference: float,
) -> Picture:
    """Return a picture with a row for each estimate and its interval.

    If the estimates are too many to name, they come in rising order.
    """
    is_named = len(names) <= MOST_NAMES + 1  # and a total

    def draw(ax: Axes) -> None:
        places = name_rows(ax, names) if is_named else np.argsort(np.argsort(value)) + 1
        left, right = span(np.append(value, reference), low, high)
        margin = 0.04 * (right - left)
        ax.axvline(reference, color="#69707A", linewidth=0.8, linestyle="--")
        ax.hlines(places, low, np.minimum(high, right), color=INK, linewidth=0.5 + is_named)
        ax.plot(value, places, "o", color=INK, markersize=5 if is_named else 2)
        ax.plot(np.full((high > right).sum(), right), places[high > right], ">", color=INK, ms=4)
        ax.set(xlim=(left - margin, right + margin), xlabel=label)
        ax.set_ylabel("" if is_named else "Rank")
        ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter(plain_number)
        ax.set_title(heading, fontsize="medium")

    return Picture(heading, draw, height_for(len(names)) if is_named else HEIGHT)


def span(value: Floats, low: Floats, high: Floats) -> tuple[float, float]:
    """Return the limits of an axis for estimates, such that one wide interval does not fill it."""
    value, ends = value[np.isfinite(value)], np.concatenate([value, low, high])
    ends = ends[np.isfinite(ends)]
    if not ends.any():
        return 0.0, 1.0
    left, right = ends.min(), min(ends.max(), 2 * value.max(initial=0) or np.inf)
    return (left, right) if left < right else (0.0, 2 * right)


def name_rows(ax: Axes, names: Any) -> Floats:
    """Write names down the vertical axis, the first on top, and return their positions."""
    places = np.arange(len(names), dtype=np.float64)
    ax.set_yticks(places, [shortened(str(one)) for one in names], fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return places


def height_for(rows: int) -> float:
    """Return the height in inches of a picture with this many named rows."""
    return max(1.0 + 0.2 * rows, 2.0)


def plain_number(value: float, _: Any = None) -> str:
    """Return a tick's label without a power of ten."""
    return f"{value:z,.10g}"


def legend(ax: Axes, above: float | None = None) -> None:
    """Add a legend. With `above`, put it at the top right, and make room above that value."""
    if above is not None:
        scale, lines = ax.yaxis.get_transform(), len(ax.get_legend_handles_labels()[1])
        low, high, peak = scale.transform(np.array([*ax.get_ylim(), above]))
        needed = low + (peak - low) / (0.94 - 0.056 * lines)
        ax.set_ylim(top=scale.inverted().transform(np.array([max(high, needed)]))[0])
    place: Any = "best" if above is None else "upper right"
    ax.legend(fontsize="small", labelspacing=0.25, framealpha=0.85, edgecolor="none", loc=place)


def _curves(
    ax: Axes, bars: Any, models: Iterable[str], expected: Floats, cells: Frequencies, words: Words
) -> None:
    """Draw each model's expected frequencies over the bars, and label the classes."""
    for rank, (model, curve) in enumerate(zip(models, expected, strict=True)):
        line = partial(ax.plot, label=capital(title(model)), **style_of(model))
        line(curve, linewidth=1 if rank else 2, zorder=2 if rank else 3)
    names = cell_labels(cells)
    crowded = len(names) * max(map(len, names)) > 40
    turned: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor", "size": 8}
    ax.set_xticks(range(len(names)), names, **(turned if crowded else {}))
    unequal = len(set(np.diff(cells.starts[1:]))) > 1
    ax.set_xlabel(capital(words.claims) + (", in ranges of unequal width" if unequal else ""))
    right = len(names) * 4 // 10
    tops = [bar.get_y() + bar.get_height() for bar in bars]
    legend(ax, max(expected[:, right:].max(), *tops[right:]))
