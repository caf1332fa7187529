"""A design as a sparse matrix, for sums over its rows that the fused pass does not make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.design import Design
from ..._base.validate import Floats


def model_matrix(design: Design, names: Sequence[str]) -> Any:
    """Give the named columns."""
    from scipy.sparse import csr_array

    places: dict[str | None, int] = {name: place for place, name in enumerate(names)}
    shape = len(design.blocks), design.size
    columns, values = np.empty(shape, np.intp), np.ones(shape)
    for block, column, value in zip(design.blocks, columns, values, strict=True):
        own = np.array([places.get(name, len(names)) for name in block.columns])
        column[:] = own[0] if block.codes is None else own[block.codes]
        value *= 1 if block.values is None else block.values
    rows = np.tile(np.arange(design.size), len(columns))
    whole = csr_array((values.ravel(), (rows, columns.ravel())), (design.size, len(names) + 1))
    return whole[:, : len(names)]  # the last column has gathered all the others


def rows_times(matrix: Any, factors: Floats) -> Any:
    """Multiply each row by its own factor."""
    return matrix.multiply(factors[:, None]).tocsr()
