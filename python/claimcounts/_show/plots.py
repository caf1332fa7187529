"""The pictures of fits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._validate import Floats, one_of
from .._words import Words
from .blocks import capital
from .cells import labels, pooled
from .figures import Picture
from .models import TITLES, title
from .records import Cells, FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the cue.
_COLOURS = ("#E69F00", "#CC79A7", "#0072B2", "#009E73", "#56B4E9", "#D55E00")
_MARKERS = "vPoD^s"
BARS: dict[str, Any] = {"color": "#DDE1E6", "edgecolor": "#69707A", "linewidth": 0.7}


def of_fits(fits: Sequence[FitRecord], kind: str | None = None) -> list[Picture]:
    """Give the rootogram and the picture on a log scale, or the one of that kind."""
    cells, words = {fit.model: fit.cells for fit in fits}, fits[0].sample.words
    pictures = {"rootogram": rootogram(cells, words), "log": log_scale(cells, words)}
    return [pictures[one_of(kind, pictures, "kind of plot")]] if kind else [*pictures.values()]


def rootogram(fits: Mapping[str, Cells], words: Words) -> Picture:
    """Hang the observed policies from those that the first fit expects."""

    def draw(ax: Axes) -> None:
        cells = pooled(list(fits.values()))
        fitted, observed = np.sqrt(cells.expected), np.sqrt(cells.observed)
        bottom = fitted[0] - observed
        ax.bar(range(len(observed)), observed, bottom=bottom, label="Observed", **BARS)
        ax.use_sticky_edges = False
        ax.axhline(0, color="black", linewidth=0.8)
        _curves(ax, fits, fitted, cells, words)
        ax.set_ylabel(f"Square root of {words.policies}")
        ax.set_title(f"Rootogram: {title(next(iter(fits)))} fit", fontsize="medium")

    return Picture("Hanging rootogram", draw)


def log_scale(fits: Mapping[str, Cells], words: Words) -> Picture:
    """Set the expected policies beside the observed, on a scale that shows the tail."""

    def draw(ax: Axes) -> None:
        cells = pooled(list(fits.values()))
        ax.set_yscale("log")
        ax.set_ylim(0.03, 3 * max(cells.observed.max(), cells.expected.max(), 1))
        ax.bar(range(len(cells.observed)), cells.observed, label="Observed", **BARS)
        _curves(ax, fits, np.maximum(cells.expected, 1e-30), cells, words)
        ax.yaxis.set_major_formatter(plain_number)
        ax.minorticks_off()
        ax.set_ylabel(f"{capital(words.policies)}, log scale")
        ax.set_title("Observed against fitted", fontsize="medium")

    return Picture(f"Observed and fitted {words.policies}, log scale", draw)


def plain_number(value: float, _: Any = None) -> str:
    """Label a tick with no power of ten."""
    return f"{value:z,.10g}"


def style(model: str) -> dict[str, Any]:
    """Give a model the same look in every picture."""
    place = list(TITLES).index(model)
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "markersize": 4}


def legend(ax: Axes) -> None:
    """Name the lines."""
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")


def _curves(ax: Axes, models: Iterable[str], heights: Floats, cells: Cells, words: Words) -> None:
    for rank, (model, height) in enumerate(zip(models, heights, strict=True)):
        line = partial(ax.plot, label=capital(title(model)), **style(model))
        line(height, linewidth=1 if rank else 2, zorder=2 if rank else 3)
    names = labels(cells)
    crowded = sum(map(len, names)) > 30
    turned: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor", "size": 8}
    ax.set_xticks(range(len(names)), names, **(turned if crowded else {}))
    unequal = len(set(np.diff(cells.starts[1:]))) > 1
    ax.set_xlabel(capital(words.claims) + ", in ranges of unequal width" * unequal)
    legend(ax)
