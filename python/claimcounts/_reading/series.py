"""Columns of numbers in row order, for small files that are not portfolios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote, flag, quoted
from .._sources.header import find_header
from .._sources.opening import PathLike, open_source
from .._sources.source import LABELLED, ScanSpec
from .._sources.typed import ParsedColumns, not_a_number, total_columns
from . import names as vocabulary
from .column_checks import note_exposure
from .names import Choice, describe_columns, find_chosen, fold, has_word, is_declined
from .roles import PERIODS
from .sample import Preview
from .totals import check_sum_row


class _Sought(NamedTuple):
    choice: Choice  # the user's, or None
    usual_names: frozenset[str]
    is_required: bool


def read_columns(
    path: PathLike,
    wanted: Mapping[str, tuple[Choice, Iterable[str], bool]],
    *,
    uses_last: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> tuple[dict[str, Floats], list[str]]:
    """Read columns of finite numbers. Return those that were found, by role, and the notes.

    For each role, `wanted` has the user's choice of column or None, the usual names, and whether
    the column is required. Messages name the flag that has the role's name. `uses_last` says
    that the last row's exposure will be taken for the latest.
    """
    sought = {
        role: _Sought(choice, frozenset(map(fold, names)), is_required)
        for role, (choice, names, is_required) in wanted.items()
    }
    known = (name for each in sought.values() for name in (each.choice, *each.usual_names))
    is_known = vocabulary.header_test(*known)
    with open_source(
        path, is_known, decimal=decimal, encoding=encoding, sheet=sheet, progress=False
    ) as source:
        names, start, notes = find_header(source, is_known)
        preview = Preview(names, source.head[start:], decimal)
        roles = _assign(sought, preview)
        used = ", ".join(f"{role} from {preview.label(i)}" for role, i in roles.items())
        labels = total_columns(source, start, len(names))
        spec = ScanSpec(names, start, tuple(roles.values()), (), True, labels, decimal)
        data = ParsedColumns(source, spec)
        if "exposure" in wanted and "exposure" not in roles:
            note_exposure(preview, data.spec.numeric, data.notes, computes=False)
        _remove_totals(data)
        if "claims" in sought and sought["claims"].is_required:  # then the rows are periods
            check_sum_row(data, data.spec.numeric)
            _check_periods(preview, data, uses_last and "exposure" in roles)
        columns = {role: data.values[index][data.is_data] for role, index in roles.items()}
        return columns, [f"Read {used}.", *notes, *source.notes, *data.notes]


def _assign(sought: Mapping[str, _Sought], preview: Preview) -> dict[str, int]:
    """Return each role's column: the user's choice, a usual name, or else the only one left."""
    names, roles = preview.names, dict[str, int]()
    sought = {r: s for r, s in sought.items() if s.is_required or not is_declined(s.choice, names)}
    for role, each in sought.items():
        if each.choice is not None:
            index = find_chosen(each.choice, names, role)
            if index in roles.values():
                raise InputError(f"{preview.label(index)} is given for two purposes")
            roles[role] = index
    for role in [role for role in sought if role not in roles]:
        found = vocabulary.find_usual([sought[role].usual_names], names, role, roles.values())
        if found is not None:
            roles[role] = found
    for role in [role for role in sought if sought[role].is_required and role not in roles]:
        _assign_remaining(preview, roles, role, "claims" in sought)
    return {role: roles[role] for role in sought if role in roles}


def _assign_remaining(preview: Preview, roles: dict[str, int], role: str, has_claims: bool) -> None:
    """Give a required `role` the only suitable column of numbers that is left, or refuse."""
    names, free = preview.names, preview.unassigned(roles.values())
    counters = [i for i in free if preview.counts_up(i)]
    if len(free) == 2 and len(counters) == 1:  # years or classes beside the values
        free.remove(counters[0])
        # Classes that start above 0 must reach the caller, or every value would shift.
        if has_claims and role != "claims":
            roles.setdefault("claims", counters[0])
    if role == "claims":
        named = [i for i in free if vocabulary.counts_events(names[i])]
        free = named or [i for i in free if not names[i] or preview.is_measure(i)]
    if len(free) != 1:
        raise InputError(
            f"no column is named as the {role}. {describe_columns(names)} Name one "
            f"{quoted(role)}, or choose it with {flag(role, 'COLUMN')}."
        )
    roles[role] = free[0]


def _check_periods(preview: Preview, data: ParsedColumns, uses_last: bool) -> None:
    columns = [i for i, name in enumerate(preview.names) if has_word(PERIODS, name)]
    columns = [i for i in columns if i not in data.spec.numeric]
    if not columns:
        return
    name, years = preview.label(columns[0]), preview.numbers(columns[0])
    if len({tuple(row[i] for i in columns) for row in preview.rows}) < len(preview.rows):
        data.notes.append(WarningNote(
            f"Values repeat in {name}, but each row was taken for a period of its own. Add up the "
            "rows of each period first."
        ))  # fmt: skip
    elif uses_last and len(years) > 1 and all(a > b for a, b in pairwise(years)):
        data.notes.append(WarningNote(
            f"The {name} runs backwards, so the last row's exposure is the oldest. Give next "
            "period's with --forecast-exposure."
        ))  # fmt: skip


def _remove_totals(data: ParsedColumns) -> None:
    """Leave out the total rows, and refuse a bad cell or a wrong total."""
    totals = np.flatnonzero(data.kinds == LABELLED)
    data.is_data[totals] = False
    if not data.is_data.any():
        raise InputError("there are no rows of data")
    bad = {index: data.is_data & ~np.isfinite(values) for index, values in data.values.items()}
    data.refuse(bad, lambda _, cell: not_a_number(cell, data.mark))
    for at in totals.tolist():
        for index, values in data.values.items():
            stated, actual = values[at], values[data.is_data].sum()
            # The rows may be rounded.
            if math.isfinite(stated) and not math.isclose(stated, actual, rel_tol=5e-3):
                raise InputError(
                    f"{data.place(at)}, {data.name(index)}: the total is {stated:,.12g}, but the "
                    f"other rows add up to {actual:,.12g}."
                )
        data.notes.append(f"Left out the total in {data.place(at)}.")
