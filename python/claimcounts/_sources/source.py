"""What every format provides: its first and last rows, and its cells in order or grouped.

The last functions convert the numbers that a plain cast to double precision would change.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats, Integers
from .cells import EXACT_WHOLE, Cell, Row, clean, is_filled, is_missing, is_remark, is_total

HEAD_ROWS = 200
TAIL_ROWS = 10
SECONDS_A_YEAR = 365.25 * 86_400
DATA, LABELLED, EMPTY, REMARK = range(4)  # the kinds of row; LABELLED has a word such as "Total"
_NEAR = (1e-12, 1e7)  # in this range, scaling by a power of ten finds a short decimal exactly


@dataclass
class ScanSpec:
    """Where the data are in a source, which columns to fetch, and whether to group the rows."""

    names: list[str]  # one for each column; empty where there is none
    start: int  # the rows before the data
    numeric: tuple[int, ...]  # the columns of numbers
    verbatim: tuple[int, ...] = ()  # the columns to return as they are written
    in_order: bool = False  # every row in its order; otherwise equal rows are grouped
    labels: tuple[int, ...] = ()  # the columns to watch for the word "Total"
    mark: str | None = None  # the decimal mark, if it is known beforehand

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """All the columns to fetch. Rows can be counted only in one, so there is always one."""
        return tuple(dict.fromkeys(self.numeric + self.verbatim)) or (0,)

    @property
    def columns_and_labels(self) -> list[int]:
        """Those columns, and the ones that may hold the word "Total"."""
        return list(dict.fromkeys(self.columns + self.labels))

    def kind(self, row: Row) -> int:
        """Return the kind of a row: DATA, LABELLED, EMPTY or REMARK."""
        if self.labels and any(is_total(row[i]) for i in self.labels):
            return LABELLED
        if is_remark(row):
            return REMARK
        return DATA if clean(row[self.columns[0]]) or is_filled(row) else EMPTY

    def key(self, row: Row) -> tuple[Cell, ...]:
        """Return the cells that rows are grouped by, and last the kind of row."""
        return (*[row[i] for i in self.columns], self.kind(row))


class CodedColumn(NamedTuple):
    """A dictionary-encoded column. A cell is `texts[code]`, or in `numbers` if its code is -1."""

    texts: list[str]
    codes: Any  # None if there is no text
    numbers: Any  # None if there are no numbers; -1 then marks a missing cell
    values: list[Any] | None = None  # a frame's own value for each text
    is_categorical: bool = False  # a frame declares the texts, and their order
    is_ordered: bool = False  # and that this order is one of rank

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> CodedColumn:
        """Return the column of these cells, which holds each distinct text once."""
        index: defaultdict[Cell, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(index.__getitem__, cells), np.int32)
        return cls.coded(list(index), codes)

    @classmethod
    def coded(cls, distinct: Sequence[Cell], codes: Any) -> CodedColumn:
        """Return the column ``distinct[codes]``."""
        texts = [cell for cell in distinct if isinstance(cell, str)]
        if len(texts) == len(distinct):
            return cls(texts, codes, None)
        is_text = np.array([isinstance(cell, str) for cell in distinct])
        numbers = np.array([np.nan if isinstance(c, str) else c for c in distinct], np.float64)
        return cls(texts, np.where(is_text, is_text.cumsum() - 1, -1)[codes], numbers[codes])

    def cell(self, at: int) -> Cell:
        """Return one cell."""
        if self.codes is not None and self.codes[at] >= 0:
            return self.texts[self.codes[at]]
        return "" if self.numbers is None or np.isnan(self.numbers[at]) else float(self.numbers[at])

    def per_cell(self, values: Iterable[object], otherwise: object) -> np.ndarray:
        """Return each cell's value, given one for each of `texts` and `otherwise` for the rest."""
        if self.codes is None:
            return np.full(len(self.numbers), otherwise)
        return np.array([*values, otherwise])[self.codes]

    def missing(self, test: Callable[[str], bool] = is_missing) -> Flags:
        """Return a mask of the cells that are empty, or whose text `test` takes for missing."""
        found = self.per_cell(map(test, self.texts), True)
        return found if self.numbers is None else found & np.isnan(self.numbers)

    def pruned(self, is_data: Flags) -> CodedColumn:
        """Return the column with "" for each text that no `is_data` cell has, such as "Total"."""
        if self.codes is None or self.is_categorical:
            return self
        is_used = np.zeros(len(self.texts) + 1, bool)  # the last is for the code -1
        is_used[self.codes if is_data.all() else self.codes[is_data]] = True
        texts = [text if used else "" for text, used in zip(self.texts, is_used, strict=False)]
        return self._replace(texts=texts)

    def select(self, index: Any) -> CodedColumn:
        """Return the cells that an index array or a mask selects."""
        codes = None if self.codes is None else self.codes[index]
        numbers = None if self.numbers is None else self.numbers[index]
        return self._replace(codes=codes, numbers=numbers)


class ScanResult(NamedTuple):
    """The rows of a source: all of them in order, or the distinct ones."""

    columns: dict[int, CodedColumn]
    kinds: Integers  # DATA, LABELLED, EMPTY or REMARK
    sizes: Floats  # how many rows of the source each stands for
    positions: Integers | None = None  # among the rows of data, if some were passed over


def ungrouped(columns: dict[int, CodedColumn], kinds: Any) -> ScanResult:
    """Return the result of a scan that did not group its rows."""
    return ScanResult(columns, kinds, np.broadcast_to(1.0, len(kinds)))


def kinds_by_label(columns: dict[int, CodedColumn], spec: ScanSpec, size: int) -> Any:
    """Return LABELLED or DATA for each row, given that none is empty or a comment."""
    kinds = np.zeros(size, np.int8)
    for column in (columns[index] for index in spec.labels):
        kinds[column.per_cell(map(is_total, column.texts), False)] = LABELLED
    return kinds


def may_hide_rows(column: CodedColumn) -> bool:
    """Tell whether a column has a cell that an empty row or a comment would have."""
    return any(not clean(text) or is_remark([text]) for text in column.texts)


class Source:
    """Rows of cells, scanned here unless a subclass has an engine for it."""

    names: list[str] | None = None  # set by formats that carry their own names and types
    separator: str | None = None
    is_frame = False
    is_lazy = False
    index = range(0)  # the columns that are the levels of a pandas index

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.durations: set[int] = set()  # the columns whose spans of time are given in years
        self.periods: dict[int, str] = {}  # the columns that count periods from 1970, such as days
        self.merged: dict[int, str] = {}  # the first merged cells of each column that has any

    def rows(self) -> Iterator[Row]:
        """Yield every row, empty ones too, so that they count as in a spreadsheet."""
        raise NotImplementedError

    @cached_property
    def head(self) -> list[Row]:
        """The first rows."""
        return list(islice(self.rows(), HEAD_ROWS))

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows that are not empty, where a total would be."""
        return []

    def original(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        """Return the first rows, or all, as nearly as possible as their file holds them."""
        return list(islice(self.rows(), count))

    def place(self, index: int) -> str:
        """Return the words that name the row at `index`. A frame counts from 0, as Python does."""
        return f"the row at position {index}" if self.is_frame else f"row {index + 1}"

    def body(self, spec: ScanSpec) -> Iterator[Row]:
        """Yield the rows of data, padded to the full width."""
        width = len(spec.names)
        for index, row in enumerate(islice(self.rows(), spec.start, None), spec.start):
            if len(row) < width:
                row = [*row, *[""] * (width - len(row))]
            elif len(row) > width and is_filled(row[width:]):
                hint = ""
                if self.separator == ",":
                    hint = " A cell that holds a comma must be in double quotes."
                raise InputError(
                    f"{self.place(index)} has {len(row)} cells, but the table has {width}.{hint}"
                )
            yield row

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Return the columns that `spec` asks for, in order or grouped."""
        keys = map(spec.key, self.body(spec))
        sizes = None if spec.in_order else Counter(keys)
        # Coded as they come: the cells of a large file would fill the memory as strings.
        index: defaultdict[Cell, int] = defaultdict(count().__next__)
        cells = (cell for key in (keys if sizes is None else sizes) for cell in key)
        codes = np.fromiter(map(index.__getitem__, cells), np.int32)
        distinct, parts = list(index), []
        for part in codes.reshape(-1, len(spec.columns) + 1).T:
            used, inverse = np.unique(part, return_inverse=True)
            parts.append(CodedColumn.coded([distinct[i] for i in used.tolist()], inverse))
        last = parts.pop()  # the kinds of row, which hold no numbers if there are no rows
        kinds = np.array(last.numbers if distinct else [], np.int8)
        found = ungrouped(dict(zip(spec.columns, parts, strict=True)), kinds)
        return found if sizes is None else found._replace(sizes=np.fromiter(sizes.values(), float))


class MemorySource(Source):
    """Rows that are in memory."""

    def __init__(self, cells: Sequence[Row]) -> None:
        super().__init__()
        self._cells = cells
        self.tail = list(islice(filter(is_filled, reversed(cells)), TAIL_ROWS))[::-1]

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        return iter(self._cells)


def is_whole(value: Any) -> bool:
    """Tell a whole number that is held exactly, however long it is."""
    if isinstance(value, Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64)


def is_rounded(numbers: Any) -> bool:
    """Tell whether an array has doubles so large that neighbouring keys would have merged."""
    if numbers.dtype.kind != "f" or numbers.itemsize < 8:
        return False
    largest, smallest = np.fmax.reduce(numbers, initial=0), np.fmin.reduce(numbers, initial=0)
    return bool(max(largest, -smallest) >= EXACT_WHOLE)


def whole_numbers(values: Sequence[Any]) -> CodedColumn | None:
    """Return whole numbers as a column that keeps all their digits; None if any is a fraction."""
    if any(isinstance(v, float | Decimal) and v == v and not is_whole(v) for v in values):
        return None
    index: dict[int, int] = {}
    codes = np.array([index.setdefault(int(v), len(index)) if is_whole(v) else -1 for v in values])
    numbers = np.array([*map(float, index), np.nan])[codes]
    return CodedColumn([*map(str, index)], codes, numbers, list(index))


def shortest_decimals(numbers: Any) -> Any:
    """Return floats of single or half precision as the shortest decimals that round to them.

    A plain conversion turns 1.4 into 1.39999998, which falls below a band that starts at 1.4.
    """
    if numbers.dtype.kind != "f" or numbers.itemsize >= 8:
        return numbers
    wide = numbers.astype(np.float64)
    sizes = np.abs(wide)
    is_near = (sizes >= max(np.finfo(numbers.dtype).tiny.item(), _NEAR[0])) & (sizes < _NEAR[1])
    left = np.flatnonzero(is_near)
    exponents = np.floor(np.log10(sizes[left])).astype(int)
    # Decimals with no more than this many digits lie further apart than the floats do.
    fewest = np.finfo(numbers.dtype).precision
    for digits in range(fewest, fewest + 4):
        places = digits - 1 - exponents
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.rint(wide[left] * up / down) * down / up
        with np.errstate(over="ignore"):
            fits = rounded.astype(numbers.dtype) == numbers[left]
        wide[left[fits]] = rounded[fits]
        left, exponents = left[~fits], exponents[~fits]
    far = ~is_near & (sizes > 0)
    wide[far] = numbers[far].astype(str).astype(np.float64)  # the same, but much slower
    return wide
