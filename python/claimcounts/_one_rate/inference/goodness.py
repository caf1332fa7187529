"""Pearson's chi-square test of fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..._base.classes import class_label
from ..._base.validate import Floats, as_number
from ..._families import POISSON
from ..estimation.solution import RateEstimate
from .expected import FinestCells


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
        degrees = "1 degree of freedom" if self.df == 1 else f"{self.df} degrees of freedom"
        pvalue = f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "below 1e-300"
        return f"chi-square {self.statistic:,.2f} on {degrees}, p-value {pvalue}"


def chi_square(fit: RateEstimate, cells: FinestCells, min_expected: float) -> ChiSquare:
    """Join cells from the lowest up; what is left over goes to the last full one."""
    from scipy.special import chdtrc

    least = max(as_number(min_expected, "min_expected", inclusive=True), 1e-300)
    rest = np.cumsum(cells.expected[::-1])[::-1]  # from the top, so that the tail keeps its digits
    firsts, falling = [0], -rest
    while True:
        following = int(np.searchsorted(falling, least - rest[firsts[-1]]))
        following = max(following, firsts[-1] + 1)
        if following >= len(rest) or rest[following] < least:
            break
        firsts.append(following)

    observed, expected = (np.add.reduceat(values, firsts) for values in cells[1:])
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1e-290)).sum())
    df = max(len(firsts) - 1 - estimated(fit), 0)
    starts = cells.starts[firsts].tolist()
    ends = [*(start - 1 for start in starts[1:]), fit.request.high]
    labels = list(map(class_label, starts, ends))
    pvalue = float(chdtrc(df, statistic)) if df else None
    return ChiSquare(statistic, df, pvalue, labels, observed, expected)


def estimated(fit: RateEstimate) -> int:
    """Count the free parameters; at a boundary, those of the limiting law."""
    request, boundary = fit.request, fit.boundary
    pinned = [len(limit.values) for limit in request.family.limits if limit.name == boundary]
    zeros_at_limit = request.zero_name in request.free and fit.log_weight == -math.inf
    free = len(request.free) - sum(pinned[:1]) - zeros_at_limit
    if boundary == POISSON.name and request.family.has_share and request.fixed:
        # However its parameters are held, all that can be left is the Poisson's mean.
        held = request.family.held(request.fixed)
        moves = fit.working[0] != (held.poisson if held.spread else held.mixed)
        free = moves + (request.zero_name in request.free) - zeros_at_limit
    return max(free, 0)
