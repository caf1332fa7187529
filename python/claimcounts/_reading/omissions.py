"""The rows that no fit can use: left out where that loses nothing, and else refused."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.wording import flag, rows

ZERO_WEIGHT = "zero weight"
ZERO_EXPOSURE = "zero exposure"
IDLE_CLAIMS = "claims but zero exposure"
MISSING = "missing values"
_IN_ORDER = (ZERO_WEIGHT, ZERO_EXPOSURE, IDLE_CLAIMS, MISSING)


class Omission(NamedTuple):
    """The rows that were left out for one reason."""

    rows: float
    position: int  # of the first
    place: str  # its row and column, for a message


def sift(
    claims: Floats | None, exposure: Floats | None, weights: Floats | None, gaps: Iterable[Flags]
) -> dict[str, Flags]:
    """Mark the unusable rows, each under the first reason that applies to it."""
    reasons: dict[str, Flags] = {}
    if weights is not None:
        reasons[ZERO_WEIGHT] = weights == 0
    if exposure is not None and (idle := exposure == 0).any():
        claimed = idle & (False if claims is None else claims > 0)
        reasons |= {ZERO_EXPOSURE: idle & ~claimed, IDLE_CLAIMS: claimed}
    if marked := list(gaps):
        reasons[MISSING] = np.logical_or.reduce(marked)
    gone: Flags | np.bool_ = np.False_
    for why, which in reasons.items():
        reasons[why], gone = which & ~gone, gone | which
    return {why: which for why, which in reasons.items() if which.any()}


def add_up(parts: Iterable[Mapping[str, Omission]]) -> dict[str, Omission]:
    """Join the omissions of several parts of the data."""
    counts, firsts = Counter[str](), dict[str, Omission]()
    for part in parts:
        counts.update({why: omission.rows for why, omission in part.items()})
        for why, omission in part.items():
            firsts[why] = min(firsts.get(why, omission), omission, key=lambda each: each.position)
    order = [*(why for why in _IN_ORDER if why in firsts), *(firsts.keys() - {*_IN_ORDER})]
    return {why: firsts[why]._replace(rows=counts[why]) for why in order}


def refuse(omissions: Mapping[str, Omission], drop_zero_exposure: bool, drop_missing: bool) -> None:
    """Refuse the omissions that would change the answer, unless the user has asked for them."""
    if (idle := omissions.get(IDLE_CLAIMS)) and not drop_zero_exposure:
        raise InputError(
            f"{idle.place}: claims with zero exposure ({rows(idle.rows)} in all). Correct the "
            f"data, or leave such rows out with {flag('drop_zero_exposure')}."
        )
    if (gap := omissions.get(MISSING)) and not drop_missing:
        raise InputError(
            f"{gap.place}: the value is missing ({rows(gap.rows)} with missing values in all). "
            f"Fill them in, or leave such rows out with {flag('drop_missing')}."
        )


def left_out(omissions: Mapping[str, Omission]) -> list[str]:
    """Word the notes."""
    return [f"Left out {rows(omission.rows)} with {why}." for why, omission in omissions.items()]
