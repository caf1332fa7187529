"""What every format provides: a look at both ends, the rows in order, and the rows grouped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._validate import Floats, Integers
from .cells import Cell, clean, is_remark, is_total

Row = Sequence[Cell]
HEAD_ROWS = 200
TAIL_ROWS = 10
DATA, LABELLED, EMPTY, REMARK = range(4)  # the kinds of row; LABELLED has a word such as "Total"


@dataclass
class Plan:
    """Where the data are in a source."""

    names: list[str]  # one for each column; empty where there is none
    start: int  # the rows before the data
    roles: dict[str, int]  # claims, and any of policies, exposure and by
    labels: tuple[int, ...] = ()  # the columns to watch for the word "Total"
    numbered: bool = False  # the claims are row numbers, given to a lone column
    mark: str | None = None  # the decimal mark, if it is known before grouping

    def key(self, row: Row) -> tuple[Cell, ...]:
        """Return the cells that rows are grouped by, and last the kind of row."""
        cells = [row[i] for i in self.roles.values()]
        if self.labels and any(is_total(row[i]) for i in self.labels):
            return (*cells, LABELLED)
        if is_remark(row):
            return (*cells, REMARK)
        return (*cells, DATA if clean(cells[0]) or any(map(clean, row)) else EMPTY)


class Column(NamedTuple):
    """The cells of each group: an index into `texts`, or -1 and the value in `numbers`."""

    texts: list[str]
    codes: Integers
    numbers: Floats

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Column:
        """Encode cells, so that each distinct text is parsed once."""
        index: dict[str, int] = {}
        codes = [index.setdefault(c, len(index)) if isinstance(c, str) else -1 for c in cells]
        numbers = [np.nan if isinstance(cell, str) else cell for cell in cells]
        return cls(list(index), np.array(codes, np.int64), np.array(numbers, np.float64))

    def cell(self, group: int) -> Cell:
        """Return one group's cell."""
        code = self.codes[group]
        return self.texts[code] if code >= 0 else float(self.numbers[group])

    def spread(self, values: Iterable[object], otherwise: object) -> np.ndarray:
        """Turn one value a text into one a group, with `otherwise` for the ready numbers."""
        return np.array([*values, otherwise])[self.codes]


class Groups(NamedTuple):
    """The distinct rows of a source."""

    columns: dict[str, Column]
    kinds: Integers
    sizes: Floats  # the rows in each group


class Source:
    """Rows of cells, grouped here unless a subclass has an engine for it."""

    names: list[str] | None = None  # set by formats that carry their own
    separator: str | None = None
    keys: list[Any] | None = None  # a frame's own segment keys, which its groups index

    def __init__(self) -> None:
        self.notes: list[str] = []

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

    def place(self, index: int) -> str:
        """Name the row at `index` as its user counts."""
        return f"row {index + 1}"

    def body(self, plan: Plan) -> Iterator[Row]:
        """Yield the rows of data, padded to the full width."""
        width = len(plan.names)
        for index, row in enumerate(islice(self.rows(), plan.start, None), plan.start):
            if len(row) < width:
                row = [*row, *[""] * (width - len(row))]
            elif len(row) > width and any(map(clean, row[width:])):
                hint = ""
                if self.separator == ",":
                    hint = " A cell that holds a comma must be in double quotes."
                raise InputError(
                    f"{self.place(index)} has {len(row)} cells, but the table has {width}.{hint}"
                )
            yield row

    def group(self, plan: Plan) -> Groups:
        """Count the rows that agree in the cells that matter."""
        sizes = Counter(map(plan.key, self.body(plan)))
        *cells, kinds = zip(*sizes, strict=True) if sizes else [()] * (len(plan.roles) + 1)
        return Groups(
            dict(zip(plan.roles, map(Column.of, cells), strict=True)),
            np.array(kinds, np.int64),
            np.array(list(sizes.values()), np.float64),
        )


class Grid(Source):
    """Rows that are in memory."""

    def __init__(self, cells: Sequence[Row]) -> None:
        super().__init__()
        self._cells = cells
        self.tail = list(islice(filter(is_filled, reversed(cells)), TAIL_ROWS))[::-1]

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        return iter(self._cells)


def is_filled(row: Row) -> bool:
    """Tell whether a row holds anything."""
    return any(map(clean, row))
