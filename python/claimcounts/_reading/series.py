"""Columns of numbers in row order, for small files that are not portfolios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote, flag, quoted
from .._sources.header import find_header
from .._sources.opening import PathLike, open_source
from .._sources.source import LABELLED, Plan
from .._sources.typed import Typed, not_a_number, total_columns
from . import names as vocabulary
from .column_checks import note_exposure
from .names import Choice, available, chosen, fold, is_declined, says
from .roles import PERIODS
from .sample import Preview
from .totals import question_sum

Wanted = Mapping[str, tuple[Choice, Iterable[str], bool]]


def read_columns(
    path: PathLike,
    wanted: Wanted,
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
    usuals = {role: frozenset(map(fold, names)) for role, (_, names, _) in wanted.items()}
    is_known = vocabulary.recognising(
        *(choice for choice, _, _ in wanted.values()), *frozenset().union(*usuals.values())
    )
    with open_source(
        path, is_known, decimal=decimal, encoding=encoding, sheet=sheet, progress=False
    ) as source:
        names, start, notes = find_header(source, is_known)
        sample = Preview(names, source.head[start:], decimal)
        roles = _assign(wanted, usuals, sample)
        used = ", ".join(f"{role} from {sample.label(i)}" for role, i in roles.items())
        labels = total_columns(source, start, len(names))
        data = Typed(source, Plan(names, start, tuple(roles.values()), (), True, labels, decimal))
        if "exposure" in wanted and "exposure" not in roles:
            note_exposure(sample, data.plan.numeric, data.notes, computes=False)
        _remove_totals(data)
        if wanted.get("claims", (None, (), False))[2]:  # then the rows are periods
            question_sum(data, data.plan.numeric)
            _question_periods(sample, data, uses_last and "exposure" in roles)
        columns = {role: data.values[index][data.live] for role, index in roles.items()}
        return columns, [f"Read {used}.", *notes, *source.notes, *data.notes]


def _assign(
    wanted: Wanted, usuals: Mapping[str, frozenset[str]], sample: Preview
) -> dict[str, int]:
    names, roles = sample.names, dict[str, int]()
    sought = [r for r, (c, _, needed) in wanted.items() if needed or not is_declined(c, names)]
    for role in sought:
        if (choice := wanted[role][0]) is not None:
            index = chosen(choice, names, role)
            if index in roles.values():
                raise InputError(f"{sample.label(index)} is given for two purposes")
            roles[role] = index
    for role in (role for role in sought if role not in roles):
        if (found := vocabulary.usual([usuals[role]], names, role, roles.values())) is not None:
            roles[role] = found
    for role in [role for role in sought if wanted[role][2] and role not in roles]:
        spare = sample.spare(roles.values())
        counters = [i for i in spare if sample.counts_up(i)]
        if len(spare) == 2 and len(counters) == 1:  # years or classes beside the values
            spare.remove(counters[0])
            # Classes that start above 0 must reach the caller, or every value would shift.
            if "claims" in sought and "claims" not in roles and role != "claims":
                roles["claims"] = counters[0]
        if role == "claims":
            named = [i for i in spare if vocabulary.counts_events(names[i])]
            spare = named or [i for i in spare if not names[i] or sample.is_measure(i)]
        if len(spare) != 1:
            raise InputError(
                f"no column is named as the {role}. {available(names)} Name one "
                f"{quoted(role)}, or choose it with {flag(role, 'COLUMN')}."
            )
        roles[role] = spare[0]
    return {role: roles[role] for role in wanted if role in roles}


def _question_periods(sample: Preview, data: Typed, uses_last: bool) -> None:
    columns = [i for i, name in enumerate(sample.names) if says(PERIODS, name)]
    columns = [i for i in columns if i not in data.plan.numeric]
    if not columns:
        return
    name, years = sample.label(columns[0]), sample.numbers(columns[0])
    if len({tuple(row[i] for i in columns) for row in sample.rows}) < len(sample.rows):
        data.notes.append(WarningNote(
            f"Values repeat in {name}, but each row was taken for a period of its own. Add up the "
            "rows of each period first."
        ))  # fmt: skip
    elif uses_last and len(years) > 1 and all(a > b for a, b in pairwise(years)):
        data.notes.append(WarningNote(
            f"The {name} runs backwards, so the last row's exposure is the oldest. Give next "
            "period's with --forecast-exposure."
        ))  # fmt: skip


def _remove_totals(data: Typed) -> None:
    """Leave out the total rows, and refuse a bad cell or a wrong total."""
    totals = np.flatnonzero(data.kinds == LABELLED)
    data.live[totals] = False
    if not data.live.any():
        raise InputError("there are no rows of data")
    bad = {index: data.live & ~np.isfinite(values) for index, values in data.values.items()}
    data.refuse(bad, lambda _, cell: not_a_number(cell, data.mark))
    for at in totals.tolist():
        for index, values in data.values.items():
            stated, actual = values[at], values[data.live].sum()
            # The rows may be rounded.
            if math.isfinite(stated) and not math.isclose(stated, actual, rel_tol=5e-3):
                raise InputError(
                    f"{data.place(at)}, {data.name(index)}: the total is {stated:,.12g}, but the "
                    f"other rows add up to {actual:,.12g}."
                )
        data.notes.append(f"Left out the total in {data.place(at)}.")
