"""From a source to its `Counts`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.classes import OPEN
from .._base.errors import InputError
from .._base.validate import one_of
from .._base.wording import quoted
from .._sources.source import Source
from .layout import check_zeros
from .omissions import IDLE_CLAIMS, MISSING, Omission, left_out, refuse, sift
from .pipeline import Request, list_roles, lists_columns, read_source
from .portfolio import Portfolio
from .segments import Segments, split


def collect(
    source: Source,
    request: Request,
    zeros: str | None,
    within: Any,
    open_last: bool,
    drop_zero_exposure: bool,
) -> Segments:
    """Read a source. Without a column of segments, the one key is ()."""
    if request.layout is not None:
        one_of(request.layout, ("table", "policies"), "layout")
    if zeros is not None:
        one_of(zeros, ("observed", "truncated", "distorted", "inflated"), "zeros")
    if within is not None and not (isinstance(within, tuple | list) and len(within) == 2):
        raise InputError(f"within must be a pair such as (2, None), not {quoted(within)}")
    has_floor = bool(within and within[0])
    reading = read_source(source, replace(request, explains_zeros=bool(zeros or has_floor)))
    data, words, roles = reading.data, reading.words, reading.data.roles
    _leave_out(data, drop_zero_exposure, request.allow_missing)
    check_zeros(data, zeros, has_floor)
    if open_last:
        _open_last(data)
    is_several = lists_columns(request.by, data.plan.names)
    keys = [key if is_several or not key else key[0] for key in reading.keys]
    if reading.is_numbered:
        first = f"Read {data.name(roles.numeric[-1])} as the policies with 0, 1, 2, ... claims."
    else:
        article = "an" if words.policy[0] in "aeiou" else "a"
        form = f"one row {article} {words.policy}" if roles.policies is None else "a table"
        first = f"Read {form}: {list_roles(data, words, {'segments': roles.by})}."
    assert reading.segment is not None
    return split(data, keys, reading.segment, [first, *reading.notes, *data.notes], words)


def _leave_out(data: Portfolio, drop_zero_exposure: bool, drop_missing: bool) -> None:
    """Refuse or drop unusable rows. Each segment later drops and notes its zero exposures."""
    gaps = map(np.isnan, data.values.values()) if drop_missing else ()
    reasons = sift(data.claims, data.exposure, data.policies, gaps)
    if not drop_zero_exposure and (idle := data.live & reasons.get(IDLE_CLAIMS, False)).any():
        place = f"{data.first(idle)[0]}, {data.name_exposure()}"
        refuse({IDLE_CLAIMS: Omission(data.sizes[idle].sum(), 0, place)}, False, drop_missing)
    if (missing := data.live & reasons.get(MISSING, False)).any():
        data.live &= ~missing
        data.notes += left_out({MISSING: Omission(data.sizes[missing].sum(), 0, "")})
        if not data.live.any():
            raise InputError("every row has a missing value")


def _open_last(data: Portfolio) -> None:
    assert data.claims is not None
    largest = np.fmax.reduce(data.claims[data.live])
    data.highest = np.where(
        data.claims == largest, OPEN, -1 if data.highest is None else data.highest
    )
    data.notes.append(f"The largest class in the data was read as {largest:.0f} or more claims.")
