"""Pearson's chi-square test of fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._results.records import ChiSquare
from .._validate import Integers, as_number
from .expected import observed_cells

if TYPE_CHECKING:
    from .._fit import Fit


def chi_square(fit: Fit, min_expected: float) -> ChiSquare:
    """Join classes from the lowest up; what is left over goes to the last full cell."""
    from scipy.special import chdtrc

    least = max(as_number(min_expected, "min_expected", inclusive=True), 1e-300)
    starts, cells = [int(fit.zeros == "truncated")], fit._cells
    rest = np.cumsum(cells[::-1])[::-1]  # from the top, so that the tail keeps its digits
    falling = -rest
    while True:
        following = int(np.searchsorted(falling, least - rest[starts[-1]]))
        following = max(following, starts[-1] + 1)
        if following >= len(cells) or rest[following] < least:
            break
        starts.append(following)

    expected = np.add.reduceat(cells, starts)
    observed = np.add.reduceat(observed_cells(fit._sample), starts)
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1e-290)).sum())
    df = max(len(starts) - 1 - _estimated(fit), 0)
    pvalue = float(chdtrc(df, statistic)) if df else None
    return ChiSquare(statistic, df, pvalue, cell_labels(np.array(starts)), observed, expected)


def _estimated(fit: Fit) -> int:
    pinned = [limit.values for limit in fit._family.limits if limit.name == fit.boundary]
    return max(len(fit._free) - (len(pinned[0]) if pinned else 0), 0)


def cell_labels(starts: Integers) -> list[str]:
    """Name the cells that start at these classes."""
    ends = starts[1:] - 1
    closed = [f"{a}" if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=False)]
    return [*closed, f"{starts[-1]}+"]
