"""The Fortran solvers for plain tables, in the build that suits the processor and the work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _tables
from .builds import runnable
from .threads import run_chunks

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .validate import Floats

    Maxima = tuple[Floats, NDArray[np.int32]]

_FEW_TABLES = 16  # for fewer tables, wide SIMD gains less than it costs by slowing the processor
# A thread takes so many tables, or cells, at a time: few, so that the threads finish together.
_CHUNK_TABLES, _CHUNK_CELLS = 4096, 2**17


def fit_tables(claims: NDArray[np.int64], policies: Floats, delaporte: int) -> Maxima:
    """Return the maximum likelihood fit of each column of `policies`, and its status.

    The four rows are the mean, share, spread and log-likelihood of fortran/tables/fitting.f90.
    """
    build = _tables if policies.size < _FEW_TABLES * len(claims) else runnable("_tables")[-1]
    return build.fit_tables(claims, policies, delaporte)


def fit_batch(tables: NDArray[Any], delaporte: int, workers: int) -> Maxima:
    """Return `fit_tables` of each row of `tables` (the policies with 0, 1, 2, ... claims)."""
    count, width = tables.shape
    build = _tables if count < _FEW_TABLES else runnable("_tables")[-1]
    # Other types are converted a part at a time, by the wrapper.
    fit_part = build.fit_whole_part if tables.dtype == np.int64 else build.fit_part
    claims, results, status = np.arange(width), np.empty((4, count)), np.empty(count, np.int32)

    def fit(part: slice) -> None:
        fit_part(claims, tables[part].T, delaporte, part.start, results.T, status)

    run_chunks(fit, count, max(1, min(_CHUNK_CELLS // width, _CHUNK_TABLES)), workers, "fitting")
    return results, status
