"""Data frames, grouped by their own engine through Narwhals, and mappings of arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._base.errors import InputError
from .cells import TICKS_A_SECOND, Cell, Row, clean, spelled_arrow
from .header import label
from .source import (
    HEAD_ROWS,
    SECONDS_A_YEAR,
    CodedColumn,
    ScanResult,
    ScanSpec,
    Source,
    is_rounded,
    is_whole,
    kinds_by_label,
    shortest_decimals,
    ungrouped,
    whole_numbers,
)

_NULL_TYPES = ("NAType", "NaTType", "MaskedConstant")
_PYTHON_DAYS = (-719_161, 2_932_896)  # from 1970 to the years 1 and 9999


class FrameSource(Source):
    """An eager or lazy frame. Grouped, only its groups and its first rows are fetched."""

    is_frame = True
    names: list[str]

    def __init__(self, frame: Any, head_rows: int = HEAD_ROWS) -> None:
        super().__init__()
        self._head_rows = head_rows
        labels = None
        if nw.dependencies.is_into_series(frame):
            frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
        if nw.dependencies.is_pandas_like_dataframe(frame):
            self.index = range(frame.shape[1], frame.shape[1] + frame.index.nlevels)
            frame, labels = _with_index(frame)
        elif nw.dependencies.is_pyarrow_table(frame):
            frame = frame.unify_dictionaries()
        elif type(frame).__name__ == "DuckDBPyRelation":  # which would split a name at a dot
            labels = frame.columns
            frame = frame.project(", ".join(f"#{i + 1} AS c{i}" for i in range(len(labels))))
        elif nw.dependencies.is_polars_dataframe(frame) or nw.dependencies.is_polars_lazyframe(
            frame
        ):
            labels = frame.collect_schema().names()  # Polars takes * and ^a$ for patterns
            frame = frame.rename({name: f"c{i}" for i, name in enumerate(labels)})
        try:
            self._frame = nw.from_native(frame)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"this {type(frame).__name__} is not a data frame that Narwhals can use: {error}"
            ) from None
        self._schema = self._frame.collect_schema()
        self._columns = self._schema.names()
        self.names = [name_of(each) for each in labels or self._columns]
        self.is_lazy = isinstance(self._frame, nw.LazyFrame)

    @cached_property
    def _ends(self) -> list[Row]:
        if self.is_lazy or len(self._frame) <= self._head_rows:
            return _rows(self._frame.head(self._head_rows))
        return _rows(self._frame[[*range(self._head_rows), len(self._frame) - 1]])

    @cached_property
    def head(self) -> list[Row]:
        """The first rows; of a lazy frame, any."""
        return self._ends[: self._head_rows]

    @cached_property
    def tail(self) -> list[Row]:
        """The last row of an eager frame."""
        return [] if self.is_lazy else self._ends[-1:]

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Return the columns that `spec` asks for. The frame's own engine does any grouping."""
        indices = spec.columns_and_labels
        frame, keys = self._frame, [self._columns[i] for i in indices]
        if self.is_lazy or not spec.in_order:
            frame = frame.select(nw.col(self._columns[i]).alias(f"c{i}") for i in indices)
            keys = [f"c{i}" for i in indices]
        if not spec.in_order:
            frame = self._grouped(frame, dict(zip(keys, indices, strict=True)))
        frame = frame.collect() if self.is_lazy else frame
        columns = {
            i: self._column(frame.get_column(k), i, spec)
            for k, i in zip(keys, indices, strict=True)
        }
        kinds = kinds_by_label(columns, spec, len(frame))
        if spec.in_order:
            return ungrouped(columns, kinds)
        return ScanResult(columns, kinds, frame["size"].to_numpy().astype(np.float64))

    def body(self, spec: ScanSpec) -> Iterator[Row]:
        """Yield the rows of an eager frame, with only the used cells filled in."""
        for start in range(0, 0 if self.is_lazy else len(self._frame), 50_000):
            part = self._frame[start : start + 50_000]
            # A row of nulls is a policy with missing values, never an empty row.
            cells: list[list[Cell]] = [["-"] * len(part)] * (len(spec.names) + 1)
            for index in spec.columns_and_labels:
                column = self._column(part.get_column(self._columns[index]), index, spec)
                cells[index] = [*map(column.cell, range(len(part)))]
            yield from zip(*cells, strict=True)

    def _grouped(self, frame: Any, keys: dict[str, int]) -> Any:
        for key, dtype in frame.collect_schema().items():
            if dtype.is_nested():
                raise InputError(f"{label(self.names, keys[key])} holds {dtype}, not single values")
            if "16" in str(dtype) and not dtype.is_integer() and dtype.is_numeric():
                frame = frame.with_columns(nw.col(key).cast(nw.Float32))  # no engine groups halves
        try:
            return frame.group_by(*keys, drop_null_keys=False).agg(nw.len().alias("size"))
        except (TypeError, NotImplementedError) as error:  # pandas keeps lists among its objects
            raise InputError(f"the rows cannot be grouped: {error}") from None

    def _column(self, series: Any, index: int, spec: ScanSpec) -> CodedColumn:
        # The keys of segments keep their own type.
        dtype: Any = series.dtype if spec.in_order or index in spec.numeric else nw.Object()
        if dtype == nw.Duration:
            self.durations.add(index)
            spans = series.to_numpy().astype(f"m8[{dtype.time_unit}]", copy=False)
            return CodedColumn([], None, spans / np.timedelta64(1, "s") / SECONDS_A_YEAR)
        if dtype == nw.Float32:
            return CodedColumn([], None, self._floats(series, index))
        if dtype.is_numeric():
            is_plain = dtype not in (nw.Int128, nw.UInt128, nw.Decimal)
            if not is_plain or (numbers := series.to_numpy()).dtype == object:
                numbers = series.cast(nw.Float64).to_numpy().astype(np.float64, copy=False)
            exact = not dtype.is_float() and is_rounded(numbers) and whole_numbers(series.to_list())
            return exact or CodedColumn([], None, shortest_decimals(numbers))
        if series.dtype == nw.Float32:
            return self._coded(index, *_distinct(self._floats(series, index).tolist()))
        try:
            values, codes, is_categorical = _factorized(series)
        except TypeError:
            raise _not_single(self.names, index) from None
        is_ordered = is_categorical and nw.is_ordered_categorical(series)
        return self._coded(index, values, codes, is_categorical)._replace(is_ordered=is_ordered)

    def _coded(
        self, index: int, values: list[Any], codes: Any, declared: bool = False
    ) -> CodedColumn:
        """Return the column ``values[codes]``. It is categorical if its values are `declared`."""
        if values and _is_duration(values[0]):
            self.durations.add(index)
        if {*map(type, values)} == {str}:
            return CodedColumn(values, codes, None, values, declared)
        cells = [*map(_cell, values)]
        texts = [
            str(int(v)) if is_whole(v) else c if isinstance(c, str) else clean(c)
            for v, c in zip(values, cells, strict=True)
        ]
        is_numeric = not declared and all(isinstance(cell, float) for cell in cells)
        numbers = np.array([*cells, np.nan])[codes] if is_numeric else None
        return CodedColumn(texts, codes, numbers, values, declared)

    def _floats(self, series: Any, index: int) -> Any:
        """Return single precision as doubles. It may be half precision, cast for grouping."""
        is_half = "16" in str(self._schema[self._columns[index]])
        return shortest_decimals(series.to_numpy().astype(np.float16 if is_half else np.float32))


class MappingSource(FrameSource):
    """A mapping from names to sequences or single values, which can be read only in order."""

    def __init__(self, columns: Mapping[Any, Any]) -> None:
        Source.__init__(self)
        self.names = [*map(name_of, columns)]
        self._arrays = [*map(_array, columns.values())]
        shapes = {array.shape for array in self._arrays} - {(1,)} or {(1,)}
        if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
            raise InputError("the columns must be flat and equally long")
        self._arrays = [np.broadcast_to(array, shape) for array in self._arrays]
        self.head = [
            [*map(_cell, row)] for row in islice(zip(*self._arrays, strict=True), HEAD_ROWS)
        ]
        self.tail = [[_cell(array[-1]) for array in self._arrays]] if shape[0] else []

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Return the columns that `spec` asks for, in order."""
        columns, spec.in_order = {}, True  # so an error can name its row without a second pass
        for index in spec.columns_and_labels:
            array = self._arrays[index]
            if array.dtype.kind in "iuf":
                columns[index] = CodedColumn([], None, shortest_decimals(array))
                continue
            try:
                columns[index] = self._coded(index, *_distinct(array))
            except TypeError:
                raise _not_single(self.names, index) from None
        return ungrouped(columns, kinds_by_label(columns, spec, len(array)))


def _not_single(names: list[str], index: int) -> InputError:
    return InputError(f"{label(names, index)} holds lists, not single values")


def name_of(column: object) -> str:
    """Return a column's label as text. In pandas it may be a number or a tuple."""
    parts = column if isinstance(column, tuple) else (column,)
    return " ".join(str(part) for part in parts if part is not None and part != "")


def _array(values: Any) -> Any:
    """Return a mapping's value as an array, with None for whatever is masked or null."""
    if np.ma.is_masked(values):
        cells = np.array([*np.ma.getdata(values).ravel(), None], object)[:-1]
        cells[np.ma.getmaskarray(values).ravel()] = None
        return cells.reshape(values.shape or 1)
    array = np.atleast_1d(np.asarray(values, None if hasattr(values, "dtype") else object))
    # NumPy drops a series' time zone, and rounds its long keys if there is a null among them.
    if nw.dependencies.is_into_series(values) and (array.dtype.kind == "M" or is_rounded(array)):
        return np.array(_values(nw.from_native(values, series_only=True)), object)
    return array


def _with_index(frame: Any) -> tuple[Any, list[Any]]:
    """Return a pandas frame with plain names, and the labels. Its index follows its columns."""
    labels, index = list(frame.columns), frame.index
    frame = frame.copy(deep=False)
    frame.columns = [f"c{i}" for i in range(len(labels))]
    # An unnamed numeric index only numbers the rows, unless it could hold the numbers of claims.
    are_classes = len(labels) < 2 and index.dtype.kind in "iuf" and (index[:1000] <= 2).any()
    may_be_data = are_classes or index.dtype.kind == "O"
    is_default = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        # After a groupby, a column of counts may bear the name of its index.
        is_copy = name in labels and frame[f"c{labels.index(name)}"].array.equals(values.array)
        if (may_be_data and not is_default) if name is None else not is_copy:
            frame[f"c{len(labels)}"] = values
            labels.append(name)
    frame.index = range(len(frame))
    return frame, labels


def _factorized(series: Any) -> tuple[list[Any], Any, bool]:
    """Return the distinct values, each cell's index or -1, and whether they are declared."""
    if series.implementation.is_pandas_like():
        native = series.to_native()
        if hasattr(native.array, "codes"):
            return native.array.categories.tolist(), native.array.codes, True
        codes, values = native.factorize()
        return values.tolist(), codes, False
    if series.dtype in (nw.String, nw.Categorical, nw.Enum) and series.null_count() < len(series):
        is_declared = series.dtype == nw.Enum or nw.is_ordered_categorical(series)
        levels = series.cat.get_categories() if is_declared else series.drop_nulls().unique()
        if all(isinstance(value, str) for value in levels.to_list()):
            values = levels.to_list()
            if series.implementation.is_polars():
                codes = series.cast(nw.Enum(values)).to_native().to_physical().cast(int)
            else:
                text = series.cast(nw.String)
                codes = text.replace_strict(values, range(len(values)), return_dtype=nw.Int32)
            return values, codes.fill_null(-1).to_numpy(), is_declared
    return *_distinct(_values(series)), False


def _values(series: Any) -> list[Any]:
    """Return a column's values. Dates beyond Python's years, such as "infinity", come as text."""
    if series.dtype in (nw.Date, nw.Datetime):
        if series.implementation.is_polars():  # which panics on such a date
            ticks_a_day = (
                1 if series.dtype == nw.Date else 86_400 * TICKS_A_SECOND[series.dtype.time_unit]
            )
            days = series.to_native().to_physical() // ticks_a_day
            is_far = ~days.is_between(*_PYTHON_DAYS).fill_null(True)
            near = series.to_native().clone().scatter(is_far.arg_true(), None).to_list()
            cells = zip(near, days, is_far, strict=True)
            return [("infinity" if d > 0 else "-infinity") if far else v for v, d, far in cells]
        try:
            return series.to_list()
        except (OverflowError, ValueError):
            return spelled_arrow(series.to_arrow())
    return series.to_list()


def _distinct(cells: Any) -> tuple[list[Any], Any]:
    """Return the distinct values, and each cell's index among them or -1 for a null."""
    index: dict[Any, int] = {}
    codes = [-1 if _is_null(c) else index.setdefault(c, len(index)) for c in cells]
    return list(index), np.array(codes, np.int32)


def _is_null(value: Any) -> bool:
    """Tell None, NaN and the nulls of pandas and NumPy, which no comparison tells."""
    return value is None or type(value).__name__ in _NULL_TYPES or bool(value != value)


def _is_duration(value: Any) -> bool:
    return isinstance(value, timedelta | np.timedelta64) or type(value).__name__ == "MonthDayNano"


def _rows(frame: Any) -> list[Row]:
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if frame.implementation.is_pandas_like():  # whose rows are slow to come by
        with suppress(OverflowError, ValueError):  # a date beyond Python's
            return [[*map(_cell, row)] for row in frame.to_native().to_numpy(object).tolist()]
    return [[*map(_cell, row)] for row in zip(*map(_values, frame.iter_columns()), strict=True)]


def _cell(value: Any) -> Cell:
    if type(value) in (str, int, float) and value == value:
        return value if type(value) is str else float(value)
    if value is None or type(value).__name__ in _NULL_TYPES:
        return ""
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))
    if isinstance(value, timedelta):
        return value.total_seconds() / SECONDS_A_YEAR
    if isinstance(value, np.timedelta64):
        return float(value.astype("m8[us]") / np.timedelta64(1, "s")) / SECONDS_A_YEAR
    if _is_duration(value):  # an interval of DuckDB
        return value.months / 12 + value.days / 365.25 + value.nanoseconds / 1e9 / SECONDS_A_YEAR
    if isinstance(value, float | int | Real | Decimal) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return str(value)
