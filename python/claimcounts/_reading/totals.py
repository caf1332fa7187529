"""Total rows: checked against the sum of the data, then left out."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags
from .._base.wording import quoted, rows
from .._base.words import Doubt
from .._sources.cells import clean, is_number, is_total, number
from .._sources.source import LABELLED
from .._sources.typed import Typed
from .portfolio import Portfolio

_SPAN = re.compile(r"\d{4} *(?:[-–—]|to) *(?:\d{2})?\d{2}")
_STATISTIC = re.compile(r"(?i)(mean|average|avg|median|(min|max)(imum)?|std|sd|variance|count):?")


def remove_totals(data: Portfolio, is_numbered: bool = False) -> None:
    """Take the total rows out of `data.live`, or refuse one that disagrees with the data."""
    _refuse_statistics(data)
    certain = np.zeros(len(data.live), bool)
    if data.roles.claims is not None and data.columns[data.roles.claims].texts:
        certain = data.live & data.where(data.roles.claims, _starts_total)
    # In another column the word may be a kind of cover, so there the sums decide.
    labelled = data.live & (data.kinds == LABELLED) & ~certain
    last = data.source.tail[-1] if data.source.tail else ()
    if labelled.any():
        both = certain | labelled
        is_last = data.sizes[labelled].sum() == 1 and any(map(is_total, last))
        if _disagreement(data, both) is None and _stated(data, both):
            certain = both
        elif is_last and not certain.any() and not data.source.is_frame:
            certain = labelled
        else:
            data.notes.append(
                f"Kept {rows(data.sizes[labelled].sum())} with a label such as 'Total' as "
                "data: the numbers are not the sum of the other rows."
            )
    if certain.any():
        _remove(data, certain, "")
        return
    if not data.source.is_frame:
        bare, label = _unlabelled(data, is_numbered), _last_label(data)
        # Among a few years, one can well have the claims of all the others.
        is_period = label.isdigit() and data.sizes[data.live].sum() < 5
        if bare.any() and not is_period and _disagreement(data, bare) is None:
            _remove(data, bare, " that has no label")
            if label and data.policies is None:
                data.notes[-1] = _left_out(label)
            return
    if data.policies is None and data.claims is not None:
        question_sum(data, _summed(data))


def question_sum(data: Typed, summed: Sequence[int]) -> None:
    """Look for a row that is the sum of all the others, though no word calls it a total.

    A last row such as 2019-2021 is left out. Any other may be chance, so it is kept and doubted.
    """
    first, sizes = np.where(data.live, data.values[summed[0]], 0), data.sizes
    top = np.fmax.reduce(first, initial=0)
    if top < 10 or not math.isclose(np.nansum(first * sizes), 2 * top, rel_tol=1e-3):
        return
    row = first == top
    sums = (np.nansum((data.values[i] * sizes)[data.live & ~row]) for i in summed)
    agrees = np.allclose([data.values[i][row][0] for i in summed], [*sums], rtol=1e-3)
    if not agrees or sizes[row].sum() > 1 or sizes[first > 0].sum() < 3:
        return
    label = _last_label(data)
    if _SPAN.fullmatch(label) and number(data.source.tail[-1][summed[0]], data.mark) == top:
        data.live &= ~row
        data.notes.append(_left_out(label))
    else:
        data.notes.append(Doubt(
            f"The numbers in {data.first(row)[0]} are the sums of all the other rows. It was kept; "
            "remove it if it is a total."
        ))  # fmt: skip


def _last_label(data: Typed) -> str:
    last = data.source.tail[-1] if data.source.tail else ()
    cells = (clean(cell) for index, cell in enumerate(last) if index not in data.plan.numeric)
    return next(filter(None, cells), "")


def _left_out(label: str) -> Doubt:
    return Doubt(
        f"Left out the last row, {quoted(label)}, as a total: its numbers are the sums of the "
        "other rows. If it is none, move it up."
    )


def _refuse_statistics(data: Portfolio) -> None:
    """Refuse a last row such as "Max" in a column that has no other words."""
    head = data.source.head[data.plan.start :]
    for index, cell in enumerate(data.source.tail[-1] if data.source.tail else ()):
        if _STATISTIC.fullmatch(clean(cell)) and index not in data.plan.columns:
            others = {clean(row[index]) for row in head if index < len(row)}
            words = [text for text in others if text and not is_number(text)]
            if all(_STATISTIC.fullmatch(text) or is_total(text) for text in words):
                raise InputError(
                    f"the last row is labelled {quoted(clean(cell))}, so it is no policy. Remove "
                    "such rows, or move them above the header."
                )


def _remove(data: Portfolio, totals: Flags, kind: str) -> None:
    wrong = _disagreement(data, totals)
    data.live &= ~totals
    if wrong:
        index, stated, actual = wrong
        data.check_cells()  # a bad cell is the likelier cause
        raise InputError(
            f"{data.first(totals)[0]}, {data.name(index)}: the total is {stated:,.15g}, but "
            f"the other rows add up to {actual:,.12g}. Correct the rows or remove the total."
        )
    checked = ", checked against the sum" if _stated(data, totals) else ""
    count = data.sizes[totals].sum()
    what = f"a total row{kind}" if count == 1 else f"{count:,.0f} total rows"
    data.notes.append(f"Left out {what}{checked}.")


def _starts_total(text: str) -> bool:
    return is_total(text) or clean(text).casefold().startswith("total")


def _summed(data: Portfolio) -> list[int]:
    if data.roles.policies is not None:
        return [data.roles.policies]
    is_product = len(data.roles.exposure) > 1  # whose factors need not add up
    return [i for i in data.values if not (is_product and i in data.roles.exposure)]


def _stated(data: Portfolio, totals: Flags) -> bool:
    return any((data.values[index][totals] > 0).any() for index in _summed(data))


def _disagreement(data: Portfolio, totals: Flags) -> tuple[int, float, float] | None:
    """Return a column with its stated and its actual sum, if they differ."""
    others, count = data.live & ~totals, data.sizes[totals].sum()
    for index in _summed(data):
        values = data.values[index]
        known = np.isfinite(values) & (np.abs(values) < 1e100)
        if not known[totals].any():
            continue
        stated = float(values[totals & known] @ data.sizes[totals & known])
        actual = float(values[others & known] @ data.sizes[others & known])
        slack = 0.0
        if index in data.roles.exposure or (values[known] % 1).any():  # both may be rounded
            slack = count * (0.5 if stated.is_integer() else 0.05) + 1e-3 * actual
        # Subtotals and a grand total each count every row once.
        levels = range(1, int(min(count, 3)) + 1)
        if all(abs(stated - level * actual) > level * slack for level in levels):
            return index, stated, actual
    return None


def _unlabelled(data: Portfolio, is_numbered: bool) -> Flags:
    """Mark a last row that has the look of a total, whatever its sums."""
    claims, index = data.claims, data.roles.claims
    last = data.source.tail[-1] if data.source.tail else ()
    found = np.zeros(len(data.live), bool)
    if claims is None or index is None or index >= len(last):
        return found
    if data.policies is None:
        # One policy can have as many claims as all the others, but not of this many others.
        found = claims == number(last[index], data.mark)
        claimants = data.sizes[data.live & ~found & (claims > 0)].sum()
        found &= claimants >= (2 if len(data.roles.exposure) == 1 else 10)
    elif not clean(last[index]):
        found = data.where(index, lambda text: not clean(text)) & (data.policies > 0)
    elif is_numbered:
        found = (claims == last[index]) & (claims >= 3) & (data.policies > 9)
    found &= data.live
    return found & (data.sizes[found].sum() == 1)
