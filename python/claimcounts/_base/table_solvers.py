"""The Fortran solvers for plain tables, in the build that suits the processor and the work."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _tables
from .builds import runnable

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .validate import Floats

    Maxima = tuple[Floats, NDArray[np.int32]]

_FEW = 16  # tables; so few do not repay the slower clock that wide vectors leave behind


def fit_tables(claims: NDArray[np.int64], policies: Floats, delaporte: int) -> Maxima:
    """Fit each column of `policies`: give rows of mean, share, spread and loglik, and a status."""
    build = _tables if policies.size < _FEW * len(claims) else runnable("_tables")[-1]
    return build.fit_tables(claims, policies, delaporte)
