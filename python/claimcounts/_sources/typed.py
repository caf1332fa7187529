"""The cells of a source as numbers, and errors that name the first bad row even after grouping."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter

import numpy as np

from .._base.errors import Code, InputError
from .._base.validate import Flags, Floats
from .._base.words import Note, flag, quoted, rows
from .cells import PLAIN, Cell, Row, class_of, clean, evident_mark, is_total, number
from .header import label
from .source import EMPTY, REMARK, CodedColumn, ScanSpec, Source

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}[- ]\d\d")


class ParsedColumns:
    """The scanned columns of a source. Each array has one entry for a row, or a group of rows.

    Attributes
    ----------
    is_data : numpy.ndarray
        Whether the entry is data, and not an empty row, a comment or a row that was left out.
    values : dict
        The numeric columns by their index, with NaN for a cell that is no number.
    """

    def __init__(self, source: Source, spec: ScanSpec, counted: Collection[int] = ()) -> None:
        """Scan the source. The `counted` columns should hold whole numbers."""
        self.source, self.spec, self._counted = source, spec, counted
        sample = source.head[spec.start :]
        spec.mark = spec.mark or evident_mark(
            row[i] for row in sample for i in spec.numeric if i < len(row)
        )
        scan = source.scan(spec)
        self.columns, self.kinds = scan.columns, scan.kinds
        self.sizes, self.positions = scan.sizes, scan.positions
        self.is_data: Flags = self.kinds < EMPTY
        self.notes: list[str] = []
        self._note_dropped()
        self._evident = spec.mark
        self.mark = self.settle_mark(spec.numeric)
        self.values = {i: as_numbers(self.columns[i], self.mark) for i in spec.numeric}
        for index in sorted(source.durations.intersection(spec.columns)):
            self.notes.append(f"Read the durations in {self.name(index)} as years of 365.25 days.")

    def where(self, index: int, test: Callable[[str], object]) -> Flags:
        """Return a mask of the cells of a column whose text passes `test`."""
        column = self.columns[index]
        return column.per_cell((bool(test(text)) for text in column.texts), False)

    def name(self, index: int) -> str:
        """Return the words that name a column in a message."""
        return label(self.spec.names, index)

    def place(self, at: int) -> str:
        """Return the words that name a row in a message. The scan must be in order."""
        at = at if self.positions is None else int(self.positions[at])
        return self.source.place(self.spec.start + at)

    def first(self, groups: Flags) -> tuple[str, Mapping[int, Cell] | Row, int]:
        """Return the place, the cells and the group of the first row in any of `groups`."""
        if not self.spec.in_order and (found := self._find_first_row(groups)):
            return found
        at = int(groups.argmax())
        cells = {index: column.cell(at) for index, column in self.columns.items()}
        # A lazy frame has no order of rows.
        unplaced = f"one of {rows(self.sizes[groups].sum())}"
        return self.place(at) if self.spec.in_order else unplaced, cells, at

    def refuse(self, bad: Mapping[int, Flags], why: Callable[[int, Cell], str]) -> None:
        """Raise for the first of the `bad` cells, which are given by column, if there is any."""
        if any(cells.any() for cells in bad.values()):
            place, row, group = self.first(np.logical_or.reduce(list(bad.values())))
            index = next(index for index in bad if bad[index][group])
            raise InputError(f"{place}, {self.name(index)}: {why(index, row[index])}")

    def settle_mark(self, indices: Sequence[int]) -> str:
        """Return the decimal mark for some columns, or refuse if they could have either."""
        texts = {index: self.columns[index].texts for index in indices}
        # Sorted, because an engine returns its groups in any order.
        self._evident = self._evident or evident_mark(
            sorted(text for column in texts.values() for text in column)
        )
        if self._evident:
            return self._evident
        ambiguous, bad = {i: _ambiguous_texts(column) for i, column in texts.items()}, {}
        for i, column in ambiguous.items():
            if left := _still_ambiguous(column, i in self._counted, self.source.separator):
                bad[i] = self.where(i, set(left).__contains__)
        self.refuse(bad, lambda _, cell: _both_readings(cell))
        if settled := [text for column in ambiguous.values() for text in column]:
            example = min(settled, key=clean)
            self.notes.append(
                f"Read {quoted(clean(example))} as {number(example, '.'):g}; pass "
                f"{flag('decimal', ',')} if the file has decimal commas."
            )
        return "."

    def _find_first_row(self, groups: Flags) -> tuple[str, Row, int] | None:
        """Read the source again, and return what `first` does; None if no row is found."""
        spec = self.spec
        plain, mark = re.compile(PLAIN[spec.mark]), spec.mark or "."

        def normalise(index: int, cell: Cell) -> Cell:
            # An engine converts plain numbers itself, so "1" must find the group of 1.0.
            if isinstance(cell, str):
                text = clean(cell)
                return (
                    number(text, mark) if index in spec.numeric and plain.fullmatch(text) else text
                )
            return "" if math.isnan(cell) else cell

        wanted = {}
        for at in np.flatnonzero(groups).tolist():
            cells = tuple(normalise(i, self.columns[i].cell(at)) for i in spec.columns)
            wanted[cells, self.kinds[at]] = at
        # Most rows repeat cells that were met before, and are passed over at once.
        pick, suspects = itemgetter(*spec.columns), {cells for cells, _ in wanted}
        cleared: set[object] = set()
        for index, row in enumerate(self.source.body(spec), spec.start):
            if pick(row) in cleared:
                continue
            *raw, kind = spec.key(row)
            settled = tuple(map(normalise, spec.columns, raw))
            if (group := wanted.get((settled, kind))) is not None:
                return self.source.place(index), row, group
            if settled not in suspects and len(cleared) < 100_000:
                cleared.add(pick(row))
        return None

    def _note_dropped(self) -> None:
        if self.is_data.all():
            return
        empty, remarks = (self.sizes[self.kinds == kind].sum() for kind in (EMPTY, REMARK))
        # Among several columns of text an empty row is only spacing.
        if empty and (len(self.spec.names) == 1 or self.source.names is not None):
            note = Note(f"Left out {rows(empty)} without a value.", Code.EMPTY_ROWS_LEFT_OUT)
            self.notes.append(note)
        if remarks:
            self.notes.append(f"Left out {rows(remarks)} of comments.")


def total_columns(source: Source, start: int, width: int) -> tuple[int, ...]:
    """Return the columns that have the word "Total" near either end."""
    ends = (*source.head[start:], *source.tail)
    texts = {
        (i, cell) for row in ends for i, cell in enumerate(row[:width]) if isinstance(cell, str)
    }
    return tuple(sorted({i for i, text in texts if is_total(text)}))


def as_numbers(column: CodedColumn, mark: str) -> Floats:
    """Return a column as numbers with `mark` as the decimal mark, and NaN for other cells."""
    if column.codes is None:
        return column.numbers.astype(np.float64, copy=False)
    read = column.per_cell((number(text, mark) for text in column.texts), np.nan)
    return read if column.numbers is None else np.where(column.codes < 0, column.numbers, read)


def not_a_number(cell: Cell, mark: str) -> str:
    """Return the message that says why a cell is no finite number, and how to mend it."""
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
    if is_shown_as_date(cell):
        return f"{shown} is not a number, but a date."
    return f"{shown} is not a number."


def is_shown_as_date(cell: Cell) -> bool:
    """Tell whether a cell is a date such as 3-Mar, and no number or band under either mark."""
    is_numeric = class_of(cell) or any(math.isfinite(number(cell, mark)) for mark in ".,")
    return not is_numeric and bool(_DATE.fullmatch(clean(cell)))


def _ambiguous_texts(texts: Sequence[str]) -> list[str]:
    """Return the texts such as 7.840 that are a different number with each mark."""
    return [
        text
        for text in texts
        if not text.isdigit() and abs(number(text, ".") - number(text, ",")) > 0
    ]


def _still_ambiguous(texts: list[str], is_counted: bool, separator: str | None) -> list[str]:
    """Return those of the ambiguous `texts` that English usage does not settle.

    It settles 7,840 policies and an exposure of 1.250, but not where semicolons hint at a
    decimal comma, and not 1,000, which is a count either way.
    """
    if separator == ";":
        return texts
    if not is_counted:
        return [text for text in texts if "." not in text]
    if separator != "," and all(number(text, ",").is_integer() for text in texts):
        return texts
    return [text for text in texts if "," not in text]


def _both_readings(cell: Cell) -> str:
    """Return the message that gives both readings of an ambiguous cell, and how to choose."""
    return (
        f"{quoted(clean(cell))} could be {number(cell, '.'):g} or {number(cell, ','):g}. Pass "
        f"{flag('decimal', '.')} for the first or {flag('decimal', ',')} for the second."
    )
