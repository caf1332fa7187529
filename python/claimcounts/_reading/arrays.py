"""An exposure, weights or an offset that is given as an array, and becomes a column of the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import InputError

# The columns that the arrays become. A saved tariff has these names.
ARRAYS = {"exposure": "exposure_array", "weights": "weights_array", "offset": "offset_array"}


def is_array(value: Any) -> bool:
    """Return whether an argument holds a value for each row. A tuple is a label of pandas."""
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | tuple | Mapping)


def with_arrays(data: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the data with a column for each array among the options, and options that name it."""
    options = dict(options)
    for role, name in ARRAYS.items():
        if is_array(values := options.get(role)):
            data, options[role] = _with_column(data, role, values, name), name
    return data, options


def _with_column(data: Any, role: str, values: Any, name: str) -> Any:
    import narwhals as nw  # which is slow to import

    if isinstance(data, Mapping):
        columns = [each for each in data.values() if np.ndim(each)] or [[None]]
    elif isinstance(
        frame := nw.from_native(data, eager_only=True, pass_through=True), nw.DataFrame
    ):
        columns = [frame.to_native()]
    else:
        raise InputError(
            f"{role} can be an array only if the data are a dict or a frame in memory. "
            "For a file or a lazy frame, give the name of a column."
        )
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.array(values)
    if array.shape != (size := len(columns[0]),):
        found = f"{len(array):,} values" if array.ndim == 1 else f"the shape {array.shape}"
        raise InputError(f"{role} needs one value for each of the {size:,} rows, and has {found}")
    for each in columns if hasattr(values, "iloc") else ():
        if hasattr(each, "iloc") and not values.index.equals(each.index):
            raise InputError(
                f"the index of {role} differs from that of the data. Reindex it, or pass its "
                "to_numpy() if its values are already in the order of the rows."
            )
    if isinstance(data, Mapping):
        return {**data, name: array}
    return frame.with_columns(nw.new_series(name, array, backend=frame.implementation)).to_native()
