"""Observed and expected policies in few enough cells to show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._inference.expected import observed_cells
from .._inference.goodness import cell_labels
from .._validate import Floats

if TYPE_CHECKING:
    from .._fit import Fit

_MOST = 24


class Cells(NamedTuple):
    """The last cell holds the whole tail, so every column adds up to the policies."""

    labels: list[str]
    observed: Floats
    expected: list[Floats]


def display_cells(fits: Sequence[Fit]) -> Cells:
    """Give a cell to each class if there are few, and to ranges of classes otherwise."""
    observed = observed_cells(fits[0]._sample)
    first = int(fits[0].zeros == "truncated")
    lowest, highest = np.flatnonzero(observed)[[0, -1]]
    if highest < _MOST:
        starts = np.arange(first, highest + 1)
    elif lowest > highest / 10:  # a hump far from zero: equal widths
        width = -((lowest - highest - 1) // (_MOST // 2))
        starts = np.append(first, np.arange(lowest, highest + 1, width))
    else:  # a long tail: widths that grow
        edges = np.geomspace(1, highest, _MOST, endpoint=False).astype(np.int64)
        starts = np.unique(np.append(first, edges))
    if any(fit._cells[highest + 1 :].sum() >= 5 for fit in fits):  # as the chi-square test sees it
        starts = np.append(starts, highest + 1)
    expected = [np.add.reduceat(fit._cells, starts) for fit in fits]
    return Cells(cell_labels(starts), np.add.reduceat(observed, starts), expected)
