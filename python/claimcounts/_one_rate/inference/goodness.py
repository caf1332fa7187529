"""Pearson's chi-square test of fit."""

from __future__ import annotations

import math

import numpy as np

from ..._base.classes import class_label
from ..._base.validate import Floats, as_number
from ..estimation.solution import Estimate
from .expected import FinestCells


def chi_square(
    fit: Estimate, cells: FinestCells, min_expected: float
) -> tuple[float, int, float | None, list[str], Floats, Floats]:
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
    return statistic, df, float(chdtrc(df, statistic)) if df else None, labels, observed, expected


def estimated(fit: Estimate) -> int:
    """Count the free parameters; at a boundary, those of the limiting law."""
    request, boundary = fit.request, fit.boundary
    pinned = [len(limit.values) for limit in request.family.limits if limit.name == boundary]
    zeros_at_limit = request.zero_name in request.free and fit.log_weight == -math.inf
    free = len(request.free) - sum(pinned[:1]) - zeros_at_limit
    if boundary == "poisson" and request.family.name == "delaporte" and request.fixed:
        # However its parameters are held, all that can be left is the Poisson's mean.
        moves = fit.working[0] != request.fixed.get("gamma")
        free = moves + (request.zero_name in request.free) - zeros_at_limit
    return max(free, 0)
