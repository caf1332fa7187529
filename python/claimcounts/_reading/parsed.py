"""The groups of a source as numbers, and the way back from a group to its first row."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import NoReturn

import numpy as np

from .._counts import _EXPOSURE_RANGE
from .._errors import InputError
from .._validate import MAX_CLAIMS, MAX_POLICIES, Flags, Floats, is_whole
from . import marks
from .cells import PLAIN, Cell, clean, number, open_class
from .names import label
from .source import EMPTY, REMARK, Plan, Row, Source
from .wording import flag, quoted, rows

_LIMITS = {"claims": MAX_CLAIMS, "policies": MAX_POLICIES}


class Parsed:
    """One entry a group in each array. `live` marks the groups that are still data."""

    def __init__(self, source: Source, plan: Plan) -> None:
        self.source, self.plan = source, plan
        self.columns, self.kinds, self.sizes = source.group(plan)
        self.notes: list[str] = []
        self.live: Flags = (self.kinds != EMPTY) & (self.kinds != REMARK)
        numeric = {role: column for role, column in self.columns.items() if role != "by"}
        self._note_dropped()
        self.mark = plan.mark or self._decide_mark({r: c.texts for r, c in numeric.items()})
        self.values: dict[str, Floats] = {}
        for role, column in numeric.items():
            read = column.spread((number(text, self.mark) for text in column.texts), np.nan)
            self.values[role] = np.where(column.codes < 0, column.numbers, read)
        lowest = numeric["claims"].spread(map(open_class, numeric["claims"].texts), np.nan)
        self.is_open: Flags = ~np.isnan(lowest)
        self.values["claims"][self.is_open] = lowest[self.is_open]

    def where(self, role: str, test: Callable[[str], object]) -> Flags:
        """Mark the groups whose text for `role` passes `test`."""
        column = self.columns[role]
        return column.spread((bool(test(text)) for text in column.texts), False)

    def name(self, role: str) -> str:
        """Name the column of a role."""
        return label(self.plan.names, self.plan.roles[role])

    def first(self, groups: Flags) -> tuple[str, Row, int]:
        """Return the place, the cells and the group of the first row in any of `groups`."""
        plain, mark = re.compile(PLAIN[self.plan.mark]), self.plan.mark or "."

        def settle(role: str, cell: Cell) -> Cell:
            # An engine hands over plain numbers ready, so "1" must find the group of 1.0.
            if isinstance(cell, str):
                text = clean(cell)
                return number(text, mark) if role != "by" and plain.fullmatch(text) else text
            return "" if math.isnan(cell) else cell

        roles = list(self.plan.roles)
        wanted = {
            (*(settle(r, self.columns[r].cell(group)) for r in roles), self.kinds[group]): group
            for group in np.flatnonzero(groups).tolist()
        }
        # Most rows repeat cells that were met before, and are passed over at once.
        pick, suspects = itemgetter(*self.plan.roles.values()), {key[:-1] for key in wanted}
        cleared: set[object] = set()
        for index, row in enumerate(self.source.body(self.plan), self.plan.start):
            if pick(row) in cleared:
                continue
            *raw, kind = self.plan.key(row)
            settled = tuple(map(settle, roles, raw))
            if (group := wanted.get((*settled, kind))) is not None:
                return self.source.place(index), row, group
            if settled not in suspects and len(cleared) < 100_000:
                cleared.add(pick(row))
        # A lazy frame has no order of rows.
        group = int(groups.argmax())
        cells: list[Cell] = [""] * len(self.plan.names)
        for role, index in self.plan.roles.items():
            cells[index] = self.columns[role].cell(group)
        return f"one of {rows(self.sizes[groups].sum())}", cells, group

    def refuse(self, bad: Mapping[str, Flags], why: Callable[[str, Cell], str]) -> NoReturn:
        """Raise for the first of the `bad` cells, which are given by role."""
        place, row, group = self.first(np.logical_or.reduce(list(bad.values())))
        role = next(role for role in bad if bad[role][group])
        raise InputError(f"{place}, {self.name(role)}: {why(role, row[self.plan.roles[role]])}")

    def check_cells(self) -> None:
        """Refuse the first cell of data that is not a count, or not an exposure."""
        low, high = _EXPOSURE_RANGE
        bad = {}
        for role, values in self.values.items():
            if role == "exposure":
                good = (values == 0) | ((values >= low) & (values <= high))
            else:
                good = is_whole(values, _LIMITS[role])
            bad[role] = self.live & ~good
        if any(groups.any() for groups in bad.values()):
            self.refuse(bad, self._why)

    def _why(self, role: str, cell: Cell) -> str:
        if not clean(cell) or cell != cell:
            return "the value is missing."
        value, other = number(cell, self.mark), "," if self.mark == "." else "."
        shown = quoted(clean(cell) if isinstance(cell, str) else cell)
        if math.isnan(value):
            return not_a_number(cell, self.mark)
        if role == "exposure":
            low, high = _EXPOSURE_RANGE
            return f"{shown} is not an exposure (0, or from {low:g} to {high:g})."
        if _LIMITS[role] < value < math.inf:
            return f"{shown} is above the limit of {_LIMITS[role]:,}."
        hint = ""
        if value >= 0 and number(cell, other).is_integer():
            hint = f" If it means {number(cell, other):.0f}, pass {flag('decimal', other)}."
        return f"{shown} is not a count (a whole number, 0 or more).{hint}"

    def _note_dropped(self) -> None:
        empty, remarks = (self.sizes[self.kinds == kind].sum() for kind in (EMPTY, REMARK))
        if empty and len(self.plan.names) == 1:  # here an empty row may be a missing value
            self.notes.append(f"Left out {rows(empty)} without a value.")
        if remarks:
            self.notes.append(f"Left out {rows(remarks)} of comments.")

    def _decide_mark(self, texts: Mapping[str, list[str]]) -> str:
        # Sorted, because an engine returns its groups in any order.
        if mark := marks.evident_mark(sorted(t for column in texts.values() for t in column)):
            return mark
        doubts = {role: marks.doubtful(column) for role, column in texts.items()}
        if left := marks.unsettled(doubts, _LIMITS, self.source.separator):
            bad = {role: self.where(role, set(left[role]).__contains__) for role in left}
            self.refuse(bad, lambda role, cell: marks.either(cell))
        self.notes += marks.assumed(doubts)
        return "."


def not_a_number(cell: Cell, mark: str) -> str:
    """Say that a cell is no number, and whether the other decimal mark would make it one."""
    other = "," if mark == "." else "."
    if math.isnan(number(cell, other)):
        return f"{quoted(clean(cell))} is not a number."
    return (
        f"{quoted(clean(cell))} is not a number when {mark!r} is the decimal mark. Write all "
        f"numbers one way, or pass {flag('decimal', other)}."
    )
