"""Probabilities as a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import BinaryIO

from matplotlib.figure import Figure


def draw(panels: Mapping[str, Sequence[float]], target: str | BinaryIO) -> None:
    """Save a bar chart for each caption, two abreast and on one scale."""
    rows = (len(panels) + 1) // 2
    figure = Figure(figsize=(9, 3.2 * rows), layout="constrained")
    for place, (caption, probabilities) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, 2, place)
        claims = range(len(probabilities))
        axes.bar(claims, probabilities, width=0.6)
        axes.set(title=caption, xlabel="claims", ylabel="probability", xticks=claims, ylim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(target, dpi=120)
