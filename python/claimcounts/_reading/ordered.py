"""Columns of numbers in row order, for small files that are not portfolios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from .._errors import InputError
from .._validate import Floats, one_of
from . import marks
from .cells import Cell, clean, is_remark, is_total, number, open_class
from .files import PathLike, open_source
from .header import find_header
from .names import Choice, available, chosen, fold, is_declined, label, usual
from .parsed import not_a_number
from .roles import numeric_columns
from .source import Plan, Row, Source, is_filled
from .wording import flag, quoted

Wanted = Mapping[str, tuple[Choice, Iterable[str], bool]]


def read_columns(
    path: PathLike,
    wanted: Wanted,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> tuple[dict[str, Floats], list[str]]:
    """Read columns of finite numbers, in the order of the rows.

    Parameters
    ----------
    path : str or path
        The file, or "-" for standard input.
    wanted : mapping
        For each role: the user's choice of column or None, the usual names, and whether the
        column is required. Messages name the flag that has the role's name.
    decimal, encoding, sheet
        As for `read`.

    Returns
    -------
    columns : dict of numpy.ndarray
        The roles that were found.
    notes : list of str
    """
    if decimal is not None:
        one_of(decimal, (".", ","), "decimal mark")
    usuals = {role: frozenset(map(fold, names)) for role, (_, names, _) in wanted.items()}
    given = {fold(choice) for choice, _, _ in wanted.values() if isinstance(choice, str)}
    known = given.union(*usuals.values()) - {""}
    with open_source(
        path, known, decimal=decimal, encoding=encoding, sheet=sheet, progress=False
    ) as source:
        names, start, notes = find_header(source, known)
        plan = Plan(names, start, _assign(wanted, usuals, names, source.head[start:]))
        used = ", ".join(f"{role} from {label(names, i)}" for role, i in plan.roles.items())
        notes = [f"Read {used}.", *notes, *source.notes]
        rows = {}
        for index, row in enumerate(source.body(plan), start):
            if is_remark(row):
                notes.append(f"Left out the comment in {source.place(index)}.")
            elif is_filled(row):
                rows[index] = row
        return _numbers(source, plan, rows, decimal, notes), notes


def _assign(
    wanted: Wanted, usuals: Mapping[str, frozenset[str]], names: list[str], sample: list[Row]
) -> dict[str, int]:
    roles: dict[str, int] = {}
    sought = [r for r, (c, _, needed) in wanted.items() if needed or not is_declined(c, names)]
    for role in sought:
        if (choice := wanted[role][0]) is not None:
            index = chosen(choice, names, role)
            if index in roles.values():
                raise InputError(f"{label(names, index)} is given for two purposes")
            roles[role] = index
    for role in (role for role in sought if role not in roles):
        if (found := usual([usuals[role]], names, role, roles.values())) is not None:
            roles[role] = found
    for role in [role for role in sought if wanted[role][2] and role not in roles]:
        spare = [i for i in numeric_columns(sample, len(names)) if i not in roles.values()]
        counters = [i for i in spare if _counts_up(sample, i)]
        if len(spare) == 2 and len(counters) == 1:  # years or classes beside the values
            spare.remove(counters[0])
            # Classes that start above 0 must reach the caller, or every value would shift.
            if "claims" in sought and "claims" not in roles and role != "claims":
                roles["claims"] = counters[0]
        if len(spare) != 1:
            raise InputError(
                f"no column is named as the {role}. {available(names)} Name one "
                f"{quoted(role)}, or choose it with {flag(role, 'COLUMN')}."
            )
        roles[role] = spare[0]
    return {role: roles[role] for role in wanted if role in roles}


def _counts_up(sample: list[Row], index: int) -> bool:
    cells = [row[index] for row in sample if index < len(row) and not any(map(is_total, row))]
    values = [number(cell, ".") for cell in cells if clean(cell)]
    return len(values) > 1 and values[0].is_integer() and bool((np.diff(values) == 1).all())


def _numbers(
    source: Source, plan: Plan, rows: dict[int, Row], mark: str | None, notes: list[str]
) -> dict[str, Floats]:
    def refuse(index: int, role: str, why: str) -> InputError:
        return InputError(f"{source.place(index)}, {label(plan.names, plan.roles[role])}: {why}")

    cells = [(i, role, row[at]) for i, row in rows.items() for role, at in plan.roles.items()]
    mark = mark or marks.evident_mark(cell for _, _, cell in cells)
    if mark is None:
        texts = {
            r: [c for _, role, c in cells if role == r and isinstance(c, str)] for r in plan.roles
        }
        doubts = {role: marks.doubtful(column) for role, column in texts.items()}
        left = marks.unsettled(doubts, (), source.separator)
        for index, role, cell in cells:
            if cell in left.get(role, ()):
                raise refuse(index, role, marks.either(cell))
        notes += marks.assumed(doubts)
        mark = "."
    totals = {index for index, row in rows.items() if any(map(is_total, row))}
    columns: dict[str, list[float]] = {role: [] for role in plan.roles}
    for index, role, cell in cells:
        if index not in totals:
            if not math.isfinite(value := number(cell, mark)):
                raise refuse(index, role, _why(cell, mark))
            columns[role].append(value)
    if len(totals) == len(rows):
        raise InputError("there are no rows of data")
    for index, role, cell in cells:
        if index in totals and math.isfinite(stated := number(cell, mark)):
            actual = sum(columns[role])
            if not math.isclose(stated, actual, rel_tol=5e-3):  # the rows may be rounded
                why = f"the total is {stated:,.12g}, but the other rows add up to {actual:,.12g}."
                raise refuse(index, role, why)
    notes += [f"Left out the total in {source.place(index)}." for index in sorted(totals)]
    return {role: np.array(values) for role, values in columns.items()}


def _why(cell: Cell, mark: str) -> str:
    if not clean(cell):
        return "the value is missing."
    if not math.isnan(open_class(cell)):
        return f"{quoted(clean(cell))} is an open class, and a single number is needed here."
    if math.isinf(number(cell, mark)):
        return f"{quoted(clean(cell))} is not a finite number."
    return not_a_number(cell, mark)
