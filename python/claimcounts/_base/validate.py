"""Checks of the numbers that users pass in."""

from __future__ import annotations

import math
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_CLAIMS = 10_000_000
MAX_POLICIES = 2**53  # doubles count exactly up to here
EXPOSURE_RANGE = (1e-30, 1e30)


def unmasked(values: Any) -> NDArray[Any]:
    """Return an array in which a masked cell is NaN, and not the number under the mask."""
    is_masked = type(values).__name__ == "MaskedArray"  # numpy.ma is slow to import
    return values.astype(float).filled(np.nan) if is_masked else np.asarray(values)


def as_vector(values: Any, what: str) -> Floats:
    """Return a sequence of numbers as a one-dimensional array of doubles."""
    if isinstance(values, range) or hasattr(values, "__next__"):
        values = list(values)
    try:
        array = unmasked(values)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a flat sequence of numbers") from None
    if array.ndim != 1:
        found = repr(values)[:40] if array.ndim == 0 else f"an array of shape {array.shape}"
        raise InputError(f"{what} must be a flat sequence of numbers, not {found}")
    if array.dtype.kind in "mM":
        raise InputError(f"{what} must be numbers, not dates or durations")
    if array.dtype.kind not in "iufb":
        from decimal import Decimal

        for index, value in enumerate(values):
            if not isinstance(value, Real | Decimal) or isinstance(value, np.timedelta64):
                raise InputError(f"{what}: {value!r} at index {index} is not a number")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise InputError(f"{what}: a value is too large") from None


def as_years(values: Any, what: str) -> tuple[Floats, list[str]]:
    """Return numbers as they are, and durations as years with a note."""
    first = values[0] if isinstance(values, list | tuple) and values else None
    if hasattr(values, "__array__"):
        first = next(np.asarray(values).flat, None)
    if not isinstance(first, timedelta | np.timedelta64):
        return as_vector(values, what), []
    days = []
    if np.asarray(values).dtype.kind == "O":
        for index, value in enumerate(values):
            if not isinstance(value, timedelta):
                raise InputError(f"{what}: {value!r} at index {index} is not a duration")
            days.append(value / timedelta(days=1))
    else:
        spans = np.asarray(values)
        if np.datetime_data(spans.dtype)[0] in "YM":
            spans = spans.astype("m8[s]")
        days = spans / np.timedelta64(1, "D")
    return as_vector(days, what) / 365.25, ["The durations were read as years of 365.25 days."]


def as_weights(values: Any, what: str) -> Floats:
    """Return a vector of policies, which need not be whole, or name the first that is bad."""
    array = as_vector(values, what)
    good = (array >= 0) & (array <= MAX_POLICIES)
    if not good.all():
        index = int(good.argmin())
        if MAX_POLICIES < array[index] < math.inf:
            as_whole(array, what, MAX_POLICIES)
        raise InputError(
            f"{what}: {array[index]:.15g} at index {index} is not a count or a weight (0 or more)"
        )
    return array


def as_whole(values: Any, what: str, limit: int) -> Floats:
    """Return a vector of whole numbers from 0 to `limit`, or name the first that is not."""
    array = as_vector(values, what)
    good = is_whole(array, limit)
    if not good.all():
        index = int(good.argmin())
        value, place = array[index], f"at index {index}"
        if limit < value < math.inf:
            raise InputError(f"{what}: {value:,.0f} {place} is above the limit of {limit:,}")
        raise InputError(f"{what}: {value:.15g} {place} is not a count (a whole number, 0 or more)")
    return array


def is_whole(array: Floats, limit: int) -> Flags:
    """Return a mask of the whole numbers from 0 to `limit`."""
    return (array >= 0) & (array <= limit) & (array == np.floor(array))


def _real(value: Any) -> float:
    """Return a real number as a float, and anything else as NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        is_number = isinstance(value, Real) and not isinstance(value, np.timedelta64)
        return float(value) if is_number else math.nan
    except OverflowError:
        return math.nan


def as_number(
    value: Any, what: str, low: float = 0.0, *, inclusive: bool = False, infinite: bool = False
) -> float:
    """Return a number above `low` (or at it, if `inclusive`), and finite unless `infinite`."""
    number = _real(value)
    if not ((number > low or (inclusive and number == low)) and (infinite or number < math.inf)):
        above = f" above {low:g}" if low > -math.inf else ""
        bound = f", {low:g} or more" if inclusive else above
        shown = number if isinstance(value, Real) else repr(value)
        raise InputError(
            f"{what} must be a {'' if infinite else 'finite '}number{bound}, not {shown}"
        )
    return number


def as_fraction(value: Any, what: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < _real(value) < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value!r}")
    return float(value)


def as_integer(value: Any, what: str, low: int = 1) -> int:
    """Return a whole number that is at least `low`."""
    if not (_real(value) >= low and _real(value).is_integer()):
        raise InputError(f"{what} must be a whole number, {low} or more, not {value!r}")
    return int(float(value))


def one_of(value: Any, choices: Any, what: str) -> str:
    """Return `value` if it is among the names in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")
    return value


def as_generator(seed: Any) -> np.random.Generator:
    """Return a random generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"a seed must be a whole number, 0 or more, not {seed!r}") from None
