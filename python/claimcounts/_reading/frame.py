"""Data frames, grouped by their own engine through Narwhals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np

from .._errors import InputError
from .cells import Cell
from .segments import natural
from .source import DATA, Column, Groups, Plan, Row, Source


class Frame(Source):
    """An eager or lazy frame. Only its groups are fetched, and rows only to place an error."""

    def __init__(self, frame: Any) -> None:
        super().__init__()
        try:
            self._frame = nw.from_native(frame)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"this {type(frame).__name__} is no data frame that Narwhals can use: {error}"
            ) from None
        self._columns = self._frame.collect_schema().names()
        self.names = [str(name) for name in self._columns]
        self.head = []

    def place(self, index: int) -> str:
        """Name a row as Python counts."""
        return f"the row at position {index}"

    def group(self, plan: Plan) -> Groups:
        """Have the frame's engine count the distinct rows."""
        frame = self._selected(plan)
        for role, dtype in frame.collect_schema().items():
            if dtype.is_nested():
                raise InputError(f"the column for {role} holds {dtype}, not single values")
        try:
            small = frame.group_by(*plan.roles, drop_null_keys=False).agg(nw.len().alias("size"))
            if isinstance(small, nw.LazyFrame):
                small = small.collect()
        except TypeError as error:  # pandas keeps lists in columns of objects
            raise InputError(f"the rows cannot be grouped: {error}") from None
        columns = {role: _column(small[role]) for role in plan.roles if role != "by"}
        if "by" in plan.roles:
            keys = _keys(small["by"])
            self.keys = _ordered(set(keys))
            self._index = {key: float(i) for i, key in enumerate(self.keys)}
            columns["by"] = Column.of([self._index[key] for key in keys])
        return Groups(columns, np.full(len(small), DATA), small["size"].to_numpy().astype(float))

    def body(self, plan: Plan) -> Iterator[Row]:
        """Yield the rows of an eager frame, with only the used cells filled in."""
        frame = self._selected(plan)
        if isinstance(frame, nw.LazyFrame):
            return
        for start in range(0, len(frame), 50_000):
            part = frame[start : start + 50_000]
            cells: list[list[Any]] = [[""] * len(part)] * len(plan.names)
            for role, index in plan.roles.items():
                values = _keys(part[role])
                cells[index] = [*map(self._index.get if role == "by" else _cell, values)]
            # A row of nulls is a policy with missing values, never an empty row.
            yield from ((*row, "-") for row in zip(*cells, strict=True))

    def _selected(self, plan: Plan) -> Any:
        return self._frame.select(
            nw.col(self._columns[index]).alias(role) for role, index in plan.roles.items()
        )


def _keys(series: Any) -> list[Any]:
    """Return the values, with None for every kind of null."""
    pairs = zip(series.to_list(), series.is_null().to_list(), strict=True)
    return [None if is_null or value != value else value for value, is_null in pairs]


def _cell(value: object) -> Cell:
    if value is None:
        return math.nan
    return float(value) if isinstance(value, Real | Decimal | np.bool_) else str(value)


def _column(series: Any) -> Column:
    if series.dtype.is_numeric() and not series.null_count():
        return Column([], np.full(len(series), -1), series.to_numpy().astype(np.float64))
    return Column.of([*map(_cell, _keys(series))])


def _ordered(keys: set[Any]) -> list[Any]:
    present = keys - {None}
    try:
        ordered = sorted(present, key=lambda key: natural(key) if isinstance(key, str) else key)
    except TypeError:  # keys of several types
        ordered = sorted(present, key=lambda key: natural(str(key)))
    return ordered + [None] * (None in keys)
