"""Observed and expected numbers of policies, by their claims."""

from __future__ import annotations

from typing import NamedTuple

from .._base.validate import Floats, Integers


class Frequencies(NamedTuple):
    """Policies by their claims. The cells cover every count that could be seen."""

    starts: Integers
    observed: Floats
    expected: Floats  # of several fits: fits by cells
    end: int | None = None  # of the last cell, unless that holds the whole tail
