"""Total rows, which are checked against the sums of the other rows and then left out.

"Total" in the claims column always marks a total. In another column such a word may be a level,
and a total may have no label at all; in those cases the sums and the empty cells decide.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.words import WarningNote, quoted, rows
from .._sources.cells import Cell, Row, clean, is_number, is_total, number
from .._sources.source import LABELLED
from .._sources.typed import ParsedColumns
from .portfolio import Portfolio

_SPAN = re.compile(r"\d{4} *(?:[-–—]|to) *(?:\d{2})?\d{2}")
_ALSO_A_LEVEL = re.compile(r"(?i)all|sum|summa")  # words for a total that often name a level
_MANY_CLAIMS = 10  # fewer may well equal the sum of the other rows' by chance
_STATISTIC = re.compile(r"(?i)(mean|average|avg|median|(min|max)(imum)?|std|sd|variance|count):?")


def remove_totals(
    data: Portfolio, is_numbered: bool, factors: Sequence[int] | None, exempt: Collection[int]
) -> None:
    """Take the total rows out of `data.is_data`, or refuse one that disagrees with the data.

    Only a tariff has `factors`. In the `exempt` ones, a word such as "All" is known to be a level.
    """
    _refuse_statistics(data)
    certain = np.zeros(len(data.is_data), bool)
    if data.roles.claims is not None and data.columns[data.roles.claims].texts:
        certain = data.is_data & data.where(data.roles.claims, _starts_total)
    labelled = data.is_data & (data.kinds == LABELLED) & ~certain
    if labelled.any():
        watched = {*(factors or ())} - {*exempt}
        in_factor = any(data.where(i, is_total)[labelled].any() for i in watched)
        certain |= labelled & _are_totals(data, labelled, certain, factors or (), in_factor)
    if certain.any():
        _remove(data, certain, "")
        return
    if factors is not None or not data.source.is_frame:
        bare, label = _unlabelled(data, is_numbered, factors), _last_label(data)
        # Among a few years, one can well have the claims of all the others.
        is_period = label.isdigit() and data.sizes[data.is_data].sum() < 5
        if bare.any() and not is_period and _disagreement(data, bare) is None:
            _remove(data, bare, " that has no label")
            if label and data.policies is None and not _lack_levels(data, bare, factors or ()):
                data.notes[-1] = _last_row_warning(label)
            return
    if data.policies is None and data.claims is not None:
        check_sum_row(data, _summed(data))


def _are_totals(
    data: Portfolio, labelled: Flags, certain: Flags, factors: Sequence[int], in_factor: bool
) -> bool:
    """Tell whether the rows `labelled` "Total" or "All" are totals, and not rows of that level."""
    both, count = certain | labelled, data.sizes[labelled].sum()
    others = data.is_data & ~both
    are_blank = _lack_levels(data, labelled, [*factors, *data.values])
    last = _last_row(data) if data.sizes[both].sum() == 1 else ()
    words = [*map(clean, filter(is_total, last))]
    is_plain_total = not all(map(_ALSO_A_LEVEL.fullmatch, words))
    # A total is above each row that it adds up; and with subtotals, most rows are still data.
    is_large = _exceed(data, labelled, others)
    is_few = count <= data.sizes[others].sum() / 2 + 1
    if _states_sum(data, both) and _disagreement(data, both) is None:
        # Exposures alone are too often round numbers for their sum to prove much.
        has_claims = data.claims is not None and (data.claims[both] != 0).any()
        is_proven = any((has_claims, in_factor, is_plain_total)) and is_large and is_few
        is_table = data.policies is not None and factors == ()
        if any((are_blank, is_table, is_proven)):
            return True
    elif words:
        is_likely = is_large or (in_factor and not _summed(data))
        if are_blank or (is_plain_total and is_likely):
            return True  # and is refused, if it disagrees
    if is_few and (is_large or (factors == () and count < 10)):
        data.notes.append(
            f"Kept {rows(count)} with a label such as 'Total' as data: the numbers do not show "
            "them to be the sum of the other rows."
        )
    return False


def _exceed(data: Portfolio, which: Flags, others: Flags) -> bool:
    """Tell whether the rows `which` hold the largest value of some column that a total sums."""
    columns = (data.values[index] for index in _summed(data))
    return any(np.fmax.reduce(x[which]) > np.fmax.reduce(x[others], initial=0) for x in columns)


def _last_row(data: ParsedColumns) -> Row:
    return data.source.tail[-1] if data.source.tail else ()


def _lack_levels(data: Portfolio, which: Flags, columns: Sequence[int]) -> bool:
    """Tell whether each of the rows `which` is empty in one of the `columns`, as a total is."""
    gaps = np.zeros(np.count_nonzero(which), bool)
    for index in columns:
        gaps |= data.columns[index].select(which).missing()
    return bool(gaps.all())


def check_sum_row(data: ParsedColumns, summed: Sequence[int]) -> None:
    """Look for a row that is the sum of all the others, though no word calls it a total.

    A last row such as 2019-2021 is left out. Any other may be chance, and is kept with a warning.
    """
    if _has_many_claimants(data, data.values[summed[0]]):
        return
    first, sizes = np.where(data.is_data, data.values[summed[0]], 0), data.sizes
    top = np.fmax.reduce(first, initial=0)
    if top < _MANY_CLAIMS or not math.isclose(np.nansum(first * sizes), 2 * top, rel_tol=1e-3):
        return
    row = first == top
    sums = (np.nansum((data.values[i] * sizes)[data.is_data & ~row]) for i in summed)
    agrees = np.allclose([data.values[i][row][0] for i in summed], [*sums], rtol=1e-3)
    if not agrees or sizes[row].sum() > 1 or sizes[first > 0].sum() < 3:
        return
    label = _last_label(data)
    if _SPAN.fullmatch(label) and number(data.source.tail[-1][summed[0]], data.mark) == top:
        data.is_data &= ~row
        data.notes.append(_last_row_warning(label))
    else:
        data.notes.append(WarningNote(
            f"The numbers in {data.first(row)[0]} are the sums of all the other rows. It was kept; "
            "remove it if it is a total."
        ))  # fmt: skip


def _has_many_claimants(data: ParsedColumns, claims: Floats) -> bool:
    """Tell whether so many rows have claims that no row can hold the sum of the others."""
    claimants = np.count_nonzero(data.is_data & (claims >= 1))
    return bool(claimants > 2 * np.fmax.reduce(claims, initial=0))


def _last_label(data: ParsedColumns) -> str:
    cells = (clean(cell) for i, cell in enumerate(_last_row(data)) if i not in data.spec.numeric)
    return next(filter(None, cells), "")


def _last_row_warning(label: str) -> WarningNote:
    return WarningNote(
        f"Left out the last row, {quoted(label)}, as a total: its numbers are the sums of the "
        "other rows. If it is not a total, move it up."
    )


def _refuse_statistics(data: Portfolio) -> None:
    """Refuse a last row such as "Max" in a column that has no other words."""
    head = data.source.head[data.spec.start :]
    for index, cell in enumerate(_last_row(data)):
        if _STATISTIC.fullmatch(clean(cell)) and index not in data.spec.columns:
            others = {clean(row[index]) for row in head if index < len(row)}
            words = [text for text in others if text and not is_number(text)]
            if all(_STATISTIC.fullmatch(text) or is_total(text) for text in words):
                raise InputError(
                    f"the last row is labelled {quoted(clean(cell))}, so it is not a policy. "
                    "Remove such rows, or move them above the header."
                )


def _remove(data: Portfolio, totals: Flags, kind: str) -> None:
    wrong = _disagreement(data, totals)
    data.is_data &= ~totals
    if wrong:
        index, stated, actual = wrong
        data.check_cells()  # a bad cell is the likelier cause
        raise InputError(
            f"{data.first(totals)[0]}, {data.name(index)}: the total is {stated:,.15g}, but "
            f"the other rows add up to {actual:,.12g}. Correct the rows or remove the total."
        )
    checked = ", checked against the sum" if _states_sum(data, totals) else ""
    count = data.sizes[totals].sum()
    what = f"a total row{kind}" if count == 1 else f"{count:,.0f} total rows"
    data.notes.append(f"Left out {what}{checked}.")


def _starts_total(text: str) -> bool:
    return is_total(text) or clean(text).casefold().startswith("total")


def _summed(data: Portfolio) -> list[int]:
    """Return the columns whose sums a total row would state."""
    if data.roles.policies is not None:
        return [data.roles.policies]
    is_column = data.expression is None or len(data.roles.exposure) == 1
    # The parts of a product need not add up, nor do dates.
    return [i for i in data.values if is_column or i not in data.roles.exposure]


def _states_sum(data: Portfolio, totals: Flags) -> bool:
    return any((data.values[index][totals] > 0).any() for index in _summed(data))


def _disagreement(data: Portfolio, totals: Flags) -> tuple[int, float, float] | None:
    """Return the first column whose stated and actual sums differ, with both sums; or None."""
    others, count = data.is_data & ~totals, data.sizes[totals].sum()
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
        multiples = range(1, int(min(count, 3)) + 1)
        if all(abs(stated - times * actual) > times * slack for times in multiples):
            return index, stated, actual
    return None


def _unlabelled(data: Portfolio, is_numbered: bool, factors: Sequence[int] | None) -> Flags:
    """Mark the row that looks like a total without a label, if any. Its sums are not checked."""
    claims, index, last = data.claims, data.roles.claims, _last_row(data)
    found = np.zeros(len(data.is_data), bool)
    if claims is None or index is None:
        return _total_of_exposures(data, factors) if factors else found
    last_claims = last[index] if index < len(last) else None
    if data.policies is None:
        found = _total_of_claims(data, claims, last_claims, factors)
    elif factors is not None or (last_claims is not None and not clean(last_claims)):
        found = data.columns[index].missing() & (data.policies > 0)
    elif is_numbered:
        found = (claims == last_claims) & (claims >= 3) & (data.policies > 9)
    found &= data.is_data
    return found & (data.sizes[found].sum() == 1)


def _total_of_exposures(data: Portfolio, factors: Sequence[int]) -> Flags:
    """In rows without claims, mark the one with the largest exposure if it lacks a factor."""
    if data.exposure is None or not _summed(data):
        return np.zeros_like(data.is_data)
    found = data.is_data & (data.exposure == np.fmax.reduce(data.exposure, initial=0))
    is_single = data.sizes[found].sum() == 1 and data.sizes[data.is_data].sum() > 2
    return found & (is_single and _lack_levels(data, found, factors))


def _total_of_claims(
    data: Portfolio, claims: Floats, last_claims: Cell | None, factors: Sequence[int] | None
) -> Flags:
    """In a list of policies, mark the row with the most claims if it is last or lacks a factor."""
    if _has_many_claimants(data, claims):
        return np.zeros_like(data.is_data)
    top = np.fmax.reduce(claims, initial=0)
    found = data.is_data & (claims == top)
    # A row without its rating factors is no policy, wherever it stands.
    is_blank = bool(factors) and _lack_levels(data, found, factors or ())
    is_last = last_claims is not None and number(last_claims, data.mark) == top
    is_telling = factors is None or top >= _MANY_CLAIMS or not all(map(clean, _last_row(data)))
    # One policy can have as many claims as all the others, but not of this many others.
    claimants = data.sizes[data.is_data & ~found & (claims > 0)].sum()
    fewest = 1 if is_blank else 2 if len(data.roles.exposure) == 1 else 10
    return found & ((is_blank or (is_last and is_telling)) and claimants >= fewest)
