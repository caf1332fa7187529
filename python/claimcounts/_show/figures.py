"""Matplotlib figures: on the user's axes, or as files that do not depend on their settings."""

from __future__ import annotations

import io
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import InputError, require
from .._typeset.table import Table
from .._typeset.text import printable, width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

WIDTH, HEIGHT = 4.8, 3.6  # of one picture, in inches
_LONGEST_NAME = 28
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "claimcounts",
    "text.parse_math": False,
    # These two save time, and change nothing that shows at our resolution.
    "text.hinting": "no_hinting",
    "axes.titley": 1.0,  # or else every label is measured to see whether the title must move up
}
# Matplotlib's settings belong to the process. Two threads that each replaced and restored them
# could restore each other's, and leave ours in force.
_SETTINGS_LOCK = threading.Lock()
_NO_STAMPS = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(NamedTuple):
    """Something to draw on one pair of axes."""

    description: str
    draw: Callable[[Axes], None]
    height: float = HEIGHT


def on_axes(pictures: Sequence[Picture], ax: Axes | Sequence[Axes] | None) -> Figure:
    """Return the figure after drawing a picture on each of the user's axes, or on new ones."""
    if ax is None:
        figure = require("matplotlib.pyplot", "Plotting").figure(layout="constrained")
        ax = _arrange(figure, pictures)
    axes = np.atleast_1d(np.array(ax, dtype=object)).ravel()
    if not 1 <= len(axes) <= len(pictures) or not all(hasattr(one, "bar") for one in axes):
        raise InputError(f"ax must be one Matplotlib Axes, or one a picture ({len(pictures)} here)")
    users_own = {text: text.get_text() for ax in axes for text in _texts_with_dollars(ax)}
    _draw(pictures, axes)
    for ax in axes:
        for text in _texts_with_dollars(ax):
            if text.get_text() == users_own.get(text) or not text.get_parse_math():
                continue
            # A $ in a name is a $. The user may replace a title by mathematics, so there it is
            # escaped. A tick's label is written anew at each drawing, and so cannot be.
            if text in (ax.title, ax.xaxis.label, ax.yaxis.label):
                text.set_text(text.get_text().replace("$", r"\$"))
            else:
                text.set_parse_math(False)
    return axes[0].figure


def _texts_with_dollars(ax: Axes) -> list[Text]:
    """Return the texts on some axes that Matplotlib could take for mathematics."""
    from matplotlib.text import Text

    ax.get_xticklabels(), ax.get_yticklabels()  # these calls fill the labels in
    texts = (text for text in ax.findobj(Text) if "$" in text.get_text())
    return [text for text in texts if r"\mathdefault" not in text.get_text()]  # Matplotlib's own


class Image(NamedTuple):
    """The content of a picture file."""

    kind: str
    content: bytes
    missing: str  # the characters that no font could draw


def as_file(pictures: Sequence[Picture], kind: str | None, dpi: int, small: bool = False) -> Image:
    """Return the pictures as the content of one file, drawn without a screen or pyplot.

    With no `kind`, it is PNG, which mail and word processors take. But a name beyond Latin script
    makes it SVG, whose text the browser sets, with its own fonts and in the right direction.
    A `small` PNG has 256 colours at most, and takes a third of the room and of the time.
    """
    make = require("matplotlib.figure", "Plotting").Figure
    import matplotlib
    from matplotlib.text import Text

    settings: Any = {**matplotlib.rcParamsDefault, **_SETTINGS}
    del settings["backend"]
    with _SETTINGS_LOCK, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, buffer = make(layout="constrained" if pictures[1:] else None), io.BytesIO()
        _draw(pictures, _arrange(figure, pictures))
        foreign = [t for t in figure.findobj(Text) if max(t.get_text(), default="") > "\u024f"]
        kind = kind or ("svg" if foreign else "png")
        missing = _find_fonts(foreign) if foreign and kind != "svg" else ""
        if not pictures[1:]:
            _leave_margins(figure)
        if kind == "png" and small:
            _save_with_palette(figure, buffer, dpi)
        else:
            figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_STAMPS[kind])
    return Image(kind, buffer.getvalue(), missing)


def _save_with_palette(figure: Figure, buffer: io.BytesIO, dpi: int) -> None:
    import PIL.Image  # which Matplotlib needs too
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image = PIL.Image.frombytes("RGB", size, pixels, "raw", "RGBX")
    image = image.quantize(method=PIL.Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or (), (-1, 3))
    palette[np.asarray(image)[0, 0]] = 255  # the background, which was averaged with pale greys
    image.putpalette(palette.ravel().tolist())
    image.save(buffer, "png")


def _find_fonts(texts: Sequence[Text]) -> str:
    """Give texts the installed fonts that they need, and return the characters that none has.

    Those characters are drawn as their Unicode numbers.
    """
    from matplotlib import font_manager

    families, missing = [], {c for text in texts for c in text.get_text()}
    fonts = {f.name: f.fname for f in font_manager.fontManager.ttflist if f.weight == 400}
    for family in ["DejaVu Sans", *sorted(fonts, key=lambda one: ("Sans" not in one, one))]:
        if missing and not family.startswith("Last Resort"):  # which has a box for everything
            with suppress(OSError, RuntimeError):
                font = font_manager.get_font(fonts[family])
                if found := {c for c in missing if font.get_char_index(ord(c))}:
                    families.append(family)
                    missing -= found
    spelled = {ord(c): f"[{ord(c):X}]" for c in missing}
    for text in texts:
        text.set(fontfamily=families, text=shortened(text.get_text().translate(spelled), 44))
    return "".join(sorted(missing))


def _leave_margins(figure: Figure) -> None:
    """Make room for the labels by their length, in half the time of a layout engine."""
    (ax,), (across, high) = figure.axes, figure.get_size_inches()
    side = max((_inches(label) for label in ax.get_yticklabels()), default=0)
    below = max(
        (_inches(label) for label in ax.get_xticklabels() if label.get_rotation()), default=0
    )
    left, bottom = side + (0.4 if ax.get_ylabel() else 0.15), 0.4 + max(0.85 * below, 0.12)
    right = 0.75 if ax.child_axes else 0.25  # for a key of colours
    figure.subplots_adjust(left / across, bottom / high, 1 - right / across, 1 - 0.3 / high)


def _inches(label: Text) -> float:
    """Return an estimate of a label's length in inches."""
    text = label.get_text()
    ems = 0.62 * width(text) + 0.15 * sum(map(str.isupper, text))
    return ems * label.get_fontproperties().get_size_in_points() / 72


def shortened(text: str, longest: int = _LONGEST_NAME) -> str:
    """Return a name that is printable and short enough to draw. A long one loses its middle."""
    text = printable(text)
    if width(text) > longest:
        kept = len(text) * (longest - 3) // (2 * width(text))
        text = f"{text[:kept]}...{text[-kept:]}"
    return text


def largest_levels(table: Table, count: int) -> Table:
    """Return the `count` rows with most exposure, in the table's own order."""
    return table.take(np.sort(np.argsort(-table["exposure"], kind="stable")[:count]))


def named(picture: Picture, text: str) -> Picture:
    """Return the picture with a name above its own title."""

    def draw(ax: Axes) -> None:
        picture.draw(ax)
        ax.annotate(
            shortened(text, 40),
            (0.5, 1),
            (0, 22),
            "axes fraction",
            "offset points",
            ha="center",
            weight="bold",
        )

    return picture._replace(draw=draw)


def _arrange(figure: Figure, pictures: Sequence[Picture]) -> list[Axes]:
    """Size the figure for the pictures in two columns, and return their axes."""
    columns = min(len(pictures), 2)
    heights = [
        max(picture.height for picture in pictures[row * columns : (row + 1) * columns])
        for row in range(math.ceil(len(pictures) / columns))
    ]
    figure.set_size_inches(WIDTH * columns, sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    return [figure.add_subplot(grid[place]) for place in range(len(pictures))]


def _draw(pictures: Sequence[Picture], axes: Any) -> None:
    for picture, ax in zip(pictures, axes, strict=False):
        picture.draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
