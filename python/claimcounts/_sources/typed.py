"""The cells of a source as numbers, and the way back from a group to its first row."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter
from typing import NoReturn

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.words import flag, quoted, rows
from . import cells as decimal_mark
from .cells import PLAIN, Cell, Row, class_of, clean, is_total, number
from .header import label
from .source import EMPTY, REMARK, Column, Plan, Source

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}[- ]\d\d")


class Typed:
    """One entry a row, or a group of rows, in each array. `live` marks those that are data.

    Attributes
    ----------
    values : dict
        The numeric columns of the plan, with NaN for a cell that is no number.
    """

    def __init__(self, source: Source, plan: Plan, counted: Collection[int] = ()) -> None:
        """Scan the source. The `counted` columns should hold whole numbers."""
        self.source, self.plan, self._counted = source, plan, counted
        sample = source.head[plan.start :]
        plan.mark = plan.mark or decimal_mark.evident_mark(
            row[i] for row in sample for i in plan.numeric if i < len(row)
        )
        self.columns, self.kinds, self.sizes, self.positions = source.scan(plan)
        self.live: Flags = self.kinds < EMPTY
        self.notes: list[str] = []
        self._note_dropped()
        self._evident = plan.mark
        self.mark = self.settle_mark(plan.numeric)
        self.values = {i: as_numbers(self.columns[i], self.mark) for i in plan.numeric}
        for index in sorted(source.durations.intersection(plan.columns)):
            self.notes.append(f"Read the durations in {self.name(index)} as years of 365.25 days.")

    def where(self, index: int, test: Callable[[str], object]) -> Flags:
        """Mark the cells of a column whose text passes `test`."""
        column = self.columns[index]
        return column.spread((bool(test(text)) for text in column.texts), False)

    def name(self, index: int) -> str:
        """Name a column."""
        return label(self.plan.names, index)

    def place(self, at: int) -> str:
        """Name a row of a scan in order."""
        at = at if self.positions is None else int(self.positions[at])
        return self.source.place(self.plan.start + at)

    def first(self, groups: Flags) -> tuple[str, Mapping[int, Cell] | Row, int]:
        """Return the place, the cells and the group of the first row in any of `groups`."""
        if not self.plan.in_order and (found := self._search(groups)):
            return found
        at = int(groups.argmax())
        cells = {index: column.cell(at) for index, column in self.columns.items()}
        # A lazy frame has no order of rows.
        unplaced = f"one of {rows(self.sizes[groups].sum())}"
        return self.place(at) if self.plan.in_order else unplaced, cells, at

    def refuse(self, bad: Mapping[int, Flags], why: Callable[[int, Cell], str]) -> None:
        """Raise for the first of the `bad` cells, which are given by column, if there is any."""
        if any(cells.any() for cells in bad.values()):
            self._raise(bad, why)

    def _raise(self, bad: Mapping[int, Flags], why: Callable[[int, Cell], str]) -> NoReturn:
        place, row, group = self.first(np.logical_or.reduce(list(bad.values())))
        index = next(index for index in bad if bad[index][group])
        raise InputError(f"{place}, {self.name(index)}: {why(index, row[index])}")

    def settle_mark(self, indices: Sequence[int]) -> str:
        """Return the decimal mark for some columns, or refuse if they could have either."""
        texts = {index: self.columns[index].texts for index in indices}
        # Sorted, because an engine returns its groups in any order.
        self._evident = self._evident or decimal_mark.evident_mark(
            sorted(text for column in texts.values() for text in column)
        )
        if self._evident:
            return self._evident
        doubts, bad = {i: decimal_mark.doubtful(column) for i, column in texts.items()}, {}
        for i, column in doubts.items():
            if left := decimal_mark.unsettled(column, i in self._counted, self.source.separator):
                bad[i] = self.where(i, set(left).__contains__)
        self.refuse(bad, lambda _, cell: decimal_mark.either(cell))
        if settled := [text for column in doubts.values() for text in column]:
            self.notes.append(decimal_mark.assumed(min(settled, key=clean)))
        return "."

    def _search(self, groups: Flags) -> tuple[str, Row, int] | None:
        plan = self.plan
        plain, mark = re.compile(PLAIN[plan.mark]), plan.mark or "."

        def settle(index: int, cell: Cell) -> Cell:
            # An engine hands over plain numbers ready, so "1" must find the group of 1.0.
            if isinstance(cell, str):
                text = clean(cell)
                return (
                    number(text, mark) if index in plan.numeric and plain.fullmatch(text) else text
                )
            return "" if math.isnan(cell) else cell

        wanted = {
            (
                *(settle(i, self.columns[i].cell(group)) for i in plan.columns),
                self.kinds[group],
            ): group
            for group in np.flatnonzero(groups).tolist()
        }
        # Most rows repeat cells that were met before, and are passed over at once.
        pick, suspects = itemgetter(*plan.columns), {key[:-1] for key in wanted}
        cleared: set[object] = set()
        for index, row in enumerate(self.source.body(plan), plan.start):
            if pick(row) in cleared:
                continue
            *raw, kind = plan.key(row)
            settled = tuple(map(settle, plan.columns, raw))
            if (group := wanted.get((*settled, kind))) is not None:
                return self.source.place(index), row, group
            if settled not in suspects and len(cleared) < 100_000:
                cleared.add(pick(row))
        return None

    def _note_dropped(self) -> None:
        if self.live.all():
            return
        empty, remarks = (self.sizes[self.kinds == kind].sum() for kind in (EMPTY, REMARK))
        # Among several columns of text an empty row is only spacing.
        if empty and (len(self.plan.names) == 1 or self.source.names is not None):
            self.notes.append(f"Left out {rows(empty)} without a value.")
        if remarks:
            self.notes.append(f"Left out {rows(remarks)} of comments.")


def total_columns(source: Source, start: int, width: int) -> tuple[int, ...]:
    """Return the columns that have the word "Total" near either end."""
    ends = (*source.head[start:], *source.tail)
    texts = {
        (i, cell) for row in ends for i, cell in enumerate(row[:width]) if isinstance(cell, str)
    }
    return tuple(sorted({i for i, text in texts if is_total(text)}))


def as_numbers(column: Column, mark: str) -> Floats:
    """Read a column with `mark` as the decimal mark. Anything but a number gives NaN."""
    if column.codes is None:
        return column.numbers.astype(np.float64, copy=False)
    read = column.spread((number(text, mark) for text in column.texts), np.nan)
    return read if column.numbers is None else np.where(column.codes < 0, column.numbers, read)


def not_a_number(cell: Cell, mark: str) -> str:
    """Say why a cell is no finite number, and what would make it one."""
    shown, other = quoted(clean(cell)), "," if mark == "." else "."
    if not clean(cell) or cell != cell:
        return "the value is missing."
    if math.isinf(number(cell, mark)):
        return f"{shown} is not a finite number."
    if not math.isnan(number(cell, other)):
        return (
            f"{shown} is not a number when {mark!r} is the decimal mark. Write all numbers one "
            f"way, or pass {flag('decimal', other)}."
        )
    if class_of(cell):
        return f"{shown} is a band or an open class, and a single number is needed here."
    if _DATE.fullmatch(clean(cell)):
        return f"{shown} is not a number, but a date."
    return f"{shown} is not a number."
