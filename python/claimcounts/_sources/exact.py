"""Numbers that a plain conversion to double precision would change."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .source import Column

_EXACT_WHOLE = 2**53  # below this a double holds every whole number
_NEAR = (1e-12, 1e7)  # here, scaling by a power of ten finds a short decimal exactly


def is_whole(value: Any) -> bool:
    """Tell a whole number that is held exactly, however long it is."""
    if isinstance(value, Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64)


def is_rounded(numbers: Any) -> bool:
    """Tell whether an array has doubles so large that neighbouring keys would have merged."""
    if numbers.dtype.kind != "f" or numbers.itemsize < 8:
        return False
    largest, smallest = np.fmax.reduce(numbers, initial=0), np.fmin.reduce(numbers, initial=0)
    return bool(max(largest, -smallest) >= _EXACT_WHOLE)


def whole_numbers(values: Sequence[Any]) -> Column | None:
    """Code whole numbers by all their digits; anything else is null. Give None for fractions."""
    if any(isinstance(v, float | Decimal) and v == v and not is_whole(v) for v in values):
        return None
    index: dict[int, int] = {}
    codes = np.array([index.setdefault(int(v), len(index)) if is_whole(v) else -1 for v in values])
    numbers = np.array([*map(float, index), np.nan])[codes]
    return Column([*map(str, index)], codes, numbers, list(index))


def widened(numbers: Any) -> Any:
    """Give floats of single or half precision as the shortest decimals that round to them.

    A plain conversion turns 1.4 into 1.39999998, which falls below a band that starts at 1.4.
    """
    if numbers.dtype.kind != "f" or numbers.itemsize >= 8:
        return numbers
    wide = numbers.astype(np.float64)
    sizes = np.abs(wide)
    is_near = (sizes >= max(np.finfo(numbers.dtype).tiny.item(), _NEAR[0])) & (sizes < _NEAR[1])
    left = np.flatnonzero(is_near)
    exponents = np.floor(np.log10(sizes[left])).astype(int)
    # Decimals with no more than this many digits lie further apart than the floats do.
    fewest = np.finfo(numbers.dtype).precision
    for digits in range(fewest, fewest + 4):
        places = digits - 1 - exponents
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.rint(wide[left] * up / down) * down / up
        with np.errstate(over="ignore"):
            fits = rounded.astype(numbers.dtype) == numbers[left]
        wide[left[fits]] = rounded[fits]
        left, exponents = left[~fits], exponents[~fits]
    far = ~is_near & (sizes > 0)
    wide[far] = numbers[far].astype(str).astype(np.float64)  # the same, but much slower
    return wide
