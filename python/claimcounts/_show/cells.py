"""Observed and expected policies in few enough cells to show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.classes import OPEN, class_label
from .._statistics.frequencies import Frequencies

_MOST = 24


def pooled(fits: Sequence[Frequencies]) -> Frequencies:
    """Give a cell to each class if there are few, and to ranges of classes otherwise."""
    starts, observed, _, end = fits[0]
    low, high = np.flatnonzero(observed)[[0, -1]]
    lowest, highest = starts[low], starts[high]
    if high < _MOST:
        edges = starts[: high + 1]
    elif lowest > highest / 10:  # a hump far from zero: equal, round widths
        least = (highest + 1 - lowest) / (_MOST // 2 + 2)
        steps = np.array([1, 2, 5, 10]) * 10 ** max(len(str(int(least))) - 1, 0)
        width = steps[steps >= least][0]
        edges = np.arange(lowest - lowest % width, highest + 1, width)
    else:  # a long tail: widths that grow
        edges = np.geomspace(1, highest, _MOST, endpoint=False).astype(np.int64)
        edges = np.cumsum([1, *np.sort(np.diff(edges))])  # rounding must not make one narrower
    places = np.unique(np.append(0, np.searchsorted(starts, edges)))
    if any(fit.expected[high + 1 :].sum() >= 5 for fit in fits):  # as the chi-square test sees it
        places = np.append(places, high + 1)
    expected = np.array([np.add.reduceat(fit.expected, places) for fit in fits])
    return Frequencies(starts[places], np.add.reduceat(observed, places), expected, end)


def labels(cells: Frequencies) -> list[str]:
    """Name the cells."""
    ends = [*(cells.starts[1:] - 1), OPEN if cells.end is None else cells.end]
    return list(map(class_label, cells.starts, ends))
