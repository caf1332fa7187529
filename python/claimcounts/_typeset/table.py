"""Named columns of equal length, to read or to hand on."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, require
from .._base.validate import as_integer, one_of
from .._base.writing import Delimited, check_targets, save
from . import html, text
from .blocks import MOST_ROWS, ROWS_AT_EACH_END, Block, Grid, Heading, decimals, significant


class Table:
    """Named columns of equal length. ``table["name"]`` returns one as a NumPy array.

    A table can be printed, or displayed in Jupyter. If it has over 100 rows, only both ends are
    shown. ``pd.DataFrame(table)``, ``pl.DataFrame(table)`` and ``pa.table(table)`` convert it.

    Parameters
    ----------
    columns : mapping
        The values of each column.
    title : str
        A line to print above them.
    """

    def __init__(self, columns: Mapping[str, Any], title: str = "") -> None:
        self._columns = {name: _as_column(values) for name, values in columns.items()}
        self.title = title
        shapes = {column.shape for column in self._columns.values()}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise InputError("a table needs one or more columns, all of the same length")

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise KeyError(f"no column {name!r} here; there are {', '.join(self._columns)}")
        return self._columns[name].copy()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Give each row as a dict, which is the form in which pandas finds the columns' names."""
        rows = zip(*self.to_dict().values(), strict=True)
        return (dict(zip(self._columns, row, strict=True)) for row in rows)

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        """Return the columns to any library that reads Arrow's PyCapsule interface."""
        frame = self.to_frame("pyarrow" if find_spec("pyarrow") else "polars")
        return frame.__arrow_c_stream__(requested_schema)

    def take(self, rows: Any) -> Table:
        """Return some of the rows.

        Parameters
        ----------
        rows : slice or array_like
            Their positions, or a flag for each, such as ``table["claims"] > 2``.
        """
        return Table({name: column[rows] for name, column in self._columns.items()}, self.title)

    def head(self, n: int = 10) -> Table:
        """Return the first `n` rows."""
        return self.take(slice(as_integer(n, "n", 0)))

    def sort(self, by: str, descending: bool = False) -> Table:
        """Return the table sorted by a column. Ties keep their order, and NaN comes last.

        Parameters
        ----------
        by : str
            A column.
        descending : bool
            Put the largest first.
        """
        key = self._columns[one_of(by, self._columns, "column")]
        if key.dtype.kind != "f":
            key = np.unique(key, return_inverse=True)[1]
        return self.take(np.argsort(-key if descending else key, kind="stable"))

    def to_dict(self) -> dict[str, list[Any]]:
        """Return ``{column: list of values}``."""
        return {name: column.tolist() for name, column in self._columns.items()}

    def to_frame(self, backend: Any = "pandas") -> Any:
        """Return the table as a data frame.

        Parameters
        ----------
        backend : str or module
            ``"pandas"``, ``"polars"``, ``"pyarrow"``, or another back end of Narwhals. A lazy one,
            such as ``"duckdb"`` or ``"dask"``, also needs PyArrow.
        """
        import narwhals.stable.v2 as nw

        kind = nw.Implementation.from_backend(backend)
        if kind is nw.Implementation.UNKNOWN:
            raise InputError(f"{backend!r} is not a back end of Narwhals, such as pandas or polars")
        require(kind.value, "This frame")
        columns = {
            name: column.tolist() if column.dtype == object else column.copy()
            for name, column in self._columns.items()
        }
        if kind.is_pandas_like() or kind.is_polars() or kind.is_pyarrow():
            return nw.from_dict(columns, backend=kind.value).to_native()
        require("pyarrow", "A lazy frame")
        try:
            return nw.from_dict(columns, backend="pyarrow").lazy(kind.value).to_native()
        except ValueError as error:  # Spark's need a session
            raise InputError(f"cannot make a {kind.value} frame: {error}") from None

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write all rows as CSV in UTF-8, with every digit. NaN gives an empty cell.

        A text that a spreadsheet would take for a formula gets an apostrophe before it.

        Parameters
        ----------
        path : str or path, optional
            The file, which is written whole or not at all.

        Returns
        -------
        str or None
            The text, if there is no `path`.
        """
        content = Delimited().table(self._columns)
        if path is None:
            return content
        check_targets("", [name := os.fspath(path)])
        save({name: content.encode()})
        return None

    def __repr__(self) -> str:
        return text.render(blocks_of(self))

    def _repr_html_(self) -> str:
        return html.render(blocks_of(self))


def blocks_of(table: Table) -> list[Block]:
    """Round a table's values; of a long one, take both ends."""
    size, end = len(table), ROWS_AT_EACH_END
    shown = table.take(np.r_[:end, size - end : size]) if size > MOST_ROWS else table
    columns = [shown[name] for name in table.columns]
    rows = list(map(list, zip(*map(_rounded, table.columns, columns), strict=True)))
    words = [place for place, column in enumerate(columns) if column.dtype == object]
    blocks: list[Block] = [Heading(table.title)] if table.title else []
    blocks.append(Grid(table.columns, rows, words))
    if shown is not table:
        rows.insert(end, ["..."] * len(columns))
        blocks.append(f"{size:,} rows; to_frame() and to_dict() give them all.")
    return blocks


def _as_column(values: Any) -> NDArray[Any]:
    """Keep text as objects: NumPy's strings all take the room of the longest."""
    if isinstance(values, list | tuple) and any(isinstance(value, str) for value in values):
        return np.fromiter(values, object, len(values))
    column = np.asarray(values)
    return column.astype(object) if column.dtype.kind in "UT" else column


def _rounded(name: str, column: NDArray[Any]) -> list[str]:
    if column.dtype.kind != "f":
        return [str(value) for value in column]
    if name != "pvalue" and not (column[np.isfinite(column)] % 1).any():
        return [decimals(value, 0) for value in column]
    return [significant(value, 4) for value in column]
