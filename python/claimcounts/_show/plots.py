"""The two pictures of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, require
from .._families import FAMILIES
from .._validate import one_of
from .cells import Cells, display_cells
from .summaries import title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._fit import Fit

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the cue.
_COLOURS = ("#E69F00", "#CC79A7", "#0072B2", "#009E73", "#56B4E9", "#D55E00")
_MARKERS = "vPoD^s"
_BARS = {"color": "#DDE1E6", "edgecolor": "#69707A", "linewidth": 0.7, "label": "Observed"}
PANEL = (5.2, 4.0)  # inches


def plot_fits(fits: Sequence[Fit], ax: Axes | Sequence[Axes] | None, kind: str | None) -> Figure:
    """Draw on the user's axes, or on a new pyplot figure."""
    kinds = list(_PICTURES) if kind is None else [one_of(kind, _PICTURES, "kind of plot")]
    if ax is None:
        pyplot = require("matplotlib.pyplot", "Plotting")
        size = (PANEL[0] * len(kinds), PANEL[1])
        ax = pyplot.subplots(1, len(kinds), figsize=size, layout="constrained")[1]
    axes = np.atleast_1d(np.array(ax, dtype=object)).ravel()
    if not 1 <= len(axes) <= len(kinds) or not all(hasattr(one, "bar") for one in axes):
        raise InputError("ax must be one Matplotlib Axes, or a pair of them for both pictures")
    cells = display_cells(fits)
    for one, name in zip(axes, kinds, strict=False):
        _PICTURES[name](one, fits, cells)
        _label(one, cells)
    return axes[0].figure


def new_figure(rows: int, columns: int) -> Figure:
    """Make a figure for saving; it needs no screen, and leaves pyplot alone."""
    size = (PANEL[0] * columns, PANEL[1] * rows)
    return require("matplotlib.figure", "Plotting").Figure(size, layout="constrained")


def _curves(ax: Axes, fits: Sequence[Fit], heights: Sequence[Any]) -> None:
    for rank, (fit, height) in enumerate(zip(fits, heights, strict=True)):
        place = list(FAMILIES).index(fit.model) % len(_COLOURS)
        ax.plot(
            height,
            color=_COLOURS[place],
            marker=_MARKERS[place],
            markersize=4,
            linewidth=1 if rank else 2,
            zorder=2 if rank else 3,
            label=title(fit),
        )


def _rootogram(ax: Axes, fits: Sequence[Fit], cells: Cells) -> None:
    fitted, observed = np.sqrt(cells.expected), np.sqrt(cells.observed)
    bars: dict[str, Any] = _BARS
    ax.bar(range(len(observed)), observed, bottom=fitted[0] - observed, **bars)
    ax.use_sticky_edges = False
    ax.axhline(0, color="black", linewidth=0.8)
    _curves(ax, fits, list(fitted))
    ax.set_ylabel("Square root of policies")
    ax.set_title(f"Rootogram, hung from the {fits[0]._family.title} fit", fontsize="medium")


def _log_scale(ax: Axes, fits: Sequence[Fit], cells: Cells) -> None:
    bars: dict[str, Any] = _BARS
    ax.set_yscale("log")
    ax.set_ylim(0.03, 3 * max(cells.observed.max(), np.max(cells.expected)))
    ax.bar(range(len(cells.observed)), cells.observed, **bars)
    _curves(ax, fits, [np.maximum(expected, 1e-30) for expected in cells.expected])
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")
    ax.set_ylabel("Policies, log scale")
    ax.set_title("Observed against fitted", fontsize="medium")


def _label(ax: Axes, cells: Cells) -> None:
    crowded = sum(map(len, cells.labels)) > 30
    turned: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor", "size": 8}
    ax.set_xticks(range(len(cells.labels)), cells.labels, **(turned if crowded else {}))
    widths = {
        int(b or a) - int(a) for a, _, b in (label.partition("-") for label in cells.labels[1:-1])
    }
    ax.set_xlabel("Claims" if len(widths) < 2 else "Claims, in ranges of unequal width")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="x-small", framealpha=0.85, edgecolor="none")


_PICTURES = {"rootogram": _rootogram, "log": _log_scale}
