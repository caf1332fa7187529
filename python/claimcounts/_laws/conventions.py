"""The ways in which authors and programs write the negative binomial's two parameters."""

from __future__ import annotations

import math

from .._base.errors import InputError
from .._base.validate import as_number

NEGBIN_NAMES: dict[str, tuple[str, ...]] = {
    "ruohonen": ("alpha", "beta"),
    "simon": ("r", "q"),
    "duvall": ("k", "p"),
    "loss-models": ("r", "beta"),
    "scipy": ("n", "p"),
    "statsmodels": ("mu", "alpha"),
    "r": ("size", "mu"),
}


def write_negbin(convention: str, r: float, mu: float) -> tuple[float, float]:
    """Convert from (r, mu)."""
    scale = mu / r
    return {
        "ruohonen": (r, r / mu if mu else math.inf),
        "simon": (r, 1 + scale),
        "duvall": (r, 1 / (1 + scale)),
        "loss-models": (r, scale),
        "scipy": (r, 1 / (1 + scale)),
        "statsmodels": (mu, 1 / r),
        "r": (r, mu),
    }[convention]


def read_negbin(convention: str, first: float, second: float) -> tuple[float, float]:
    """Convert to (r, mu), checking each value under the name that the user knows."""
    first_name, second_name = NEGBIN_NAMES[convention]
    if convention == "r":
        return first, second
    if convention == "statsmodels":
        alpha = as_number(second, "alpha", inclusive=True)
        return 1 / alpha if alpha else math.inf, first
    r = as_number(first, first_name)
    if convention == "simon":
        return r, r * (as_number(second, "q", 1.0, inclusive=True) - 1)
    if convention == "loss-models":
        return r, r * as_number(second, "beta", inclusive=True)
    value = as_number(second, second_name)
    if convention == "ruohonen":
        return r, r / value
    if value > 1:
        raise InputError(f"p must be at most 1, not {value}")
    return r, r * (1 - value) / value
