"""Pearson's chi-square test of fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._validate import Floats, Integers, as_number
from .expected import observed_cells

if TYPE_CHECKING:
    from .._fit import Fit


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A chi-square test of fit.

    Attributes
    ----------
    statistic : float
    df : int
        The cells less one, less the parameters estimated. At a boundary those of the limiting
        family count.
    pvalue : float or None
        None if no degree of freedom is left.
    cells : list of str
        The claims in each cell. The last holds the whole tail.
    observed, expected : numpy.ndarray
        The policies in each cell.
    """

    statistic: float
    df: int
    pvalue: float | None
    cells: list[str] = field(repr=False)
    observed: Floats = field(repr=False)
    expected: Floats = field(repr=False)

    def __str__(self) -> str:
        if len(self.cells) < 2:
            return "too few policies for a chi-square test"
        if self.pvalue is None:
            return f"chi-square {self.statistic:,.2f}, with no degrees of freedom left for a test"
        degrees = f"{self.df} degree{'s' * (self.df > 1)} of freedom"
        pvalue = f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "below 1e-300"
        return f"chi-square {self.statistic:,.2f} on {degrees}, p-value {pvalue}"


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
