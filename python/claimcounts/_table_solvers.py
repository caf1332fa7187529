"""The Fortran solvers for plain tables, in the build that suits the processor and the work."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from . import _tables

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._validate import Floats

    Maxima = tuple[Floats, NDArray[np.int32]]

_FEW = 16  # tables; so few do not repay the slower clock that wide vectors leave behind


def fit_tables(claims: NDArray[np.int64], policies: Floats, delaporte: int) -> Maxima:
    """Fit each column of `policies`: give rows of mean, share, spread and loglik, and a status."""
    solver = _tables.fit_tables if policies.size < _FEW * len(claims) else builds()[-1]
    return solver(claims, policies, delaporte)


@cache
def builds() -> list[Callable[..., Maxima]]:
    """Load the builds that can run here, the widest last. All give the same bits."""
    found = [_tables.fit_tables]
    for feature, name in (("AVX2", "._tables_avx2"), ("AVX512_SKX", "._tables_avx512")):
        # The compiler may not have made this build, and NumPy's table of features is private.
        with suppress(ImportError, AttributeError, KeyError):
            if import_module("numpy._core._multiarray_umath").__cpu_features__[feature]:
                found.append(import_module(name, __package__).fit_tables)
    return found
