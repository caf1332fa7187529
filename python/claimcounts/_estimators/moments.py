"""The method of moments."""

from __future__ import annotations

import numpy as np

from .._counts import Counts
from .._families.family import Family
from .._families.member import no_solution
from .._laws.base import Law


def match(family: Family, counts: Counts, with_zeros: bool) -> Law:
    """Match the sample's moments, divided by n; without zeros, their ratios (Simon, 22 and 23)."""
    claims, shares = counts._claims.astype(np.float64), counts._policies / counts.n
    if with_zeros:
        third = float(shares @ (claims - counts.mean) ** 3)
        return family.match_moments(counts.mean, counts.variance, third)
    factorial = np.cumprod(claims - np.arange(4)[:, None], axis=0) @ shares
    needed = len(family.names)
    if factorial[needed] == 0:
        raise no_solution(family.title, f"no policy has {needed + 1} claims or more")
    return family.match_ratios((factorial[1 : needed + 1] / factorial[:needed]).tolist())
