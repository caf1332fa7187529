"""New columns joined to the rows of a file, and written as delimited text or as Parquet.

The file's own cells are copied from its source, and never from what the reader made of them.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError, require
from .._base.writing import Delimited, save
from .._sources.cells import evident_mark, exact_numbers, spelled, spelled_arrow
from .._sources.parquet import ParquetSource
from .._sources.source import Source
from .._sources.text import TextSource
from .._sources.workbook import SheetSource
from .._typeset.text import printable

if TYPE_CHECKING:
    from .._reading import Records

_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet")
_LINES_A_BLOCK = 4096  # lines, whose pieces stay in the processor's cache


def check_name(path: str | None) -> None:
    """Refuse a format that cannot be written."""
    if path is not None and Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out needs a name that ends in {', '.join(_SUFFIXES)}, not {path}")
    if _has_suffix(path, ".parquet"):
        require("pyarrow", "Writing Parquet")


def write(
    path: str | None, new: Mapping[str, Any], rows: Records, source: Source | None = None
) -> None:
    """Write new columns, after those of the `source` that `rows` came from, if it is given.

    Without a path, print them. Text takes the separator and the decimal mark of the rows' file.
    """
    if source is not None:
        new = dict(zip(_unused(list(new), rows.names), new.values(), strict=True))
    if path is not None and _has_suffix(path, ".parquet"):
        save({path: _as_parquet(new, rows, source)})
        return
    separator = rows.separator if rows.separator in (";", "\t", "|") else ","
    form = Delimited("\t" if _has_suffix(path, ".tsv") else separator, _decimal(rows, source))
    texts = [form.table(new)] if source is None else _joined_text(form, new, rows, source)
    if path is None:
        for text in texts:
            _print(text)
    else:
        save({path: (text.encode("utf-8", "replace") for text in texts)})


def _has_suffix(path: str | None, suffix: str) -> bool:
    return path is not None and path.lower().endswith(suffix)


def _decimal(rows: Records, source: Source | None) -> str:
    """Return the file's decimal mark, which may show only in columns that were not read."""
    if isinstance(source, TextSource) and source.separator != ",":
        marks = {evident_mark([cell]) for row in source.head[_start(rows) :] for cell in row}
        if marks - {None} == {","}:
            return ","
    return rows.decimal


def _unused(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return `names`, with "_new" added to any that is taken. Databases ignore a name's case."""
    taken, found = {name.casefold() for name in others}, []
    for name in names:
        while name.casefold() in taken:
            name += "_new"
        taken.add(name.casefold())
        found.append(name)
    return found


def _print(text: str) -> None:
    if sys.stdout.isatty():
        print("\n".join(map(printable, text.splitlines())))
        return
    # Redirected, it is a file like any other, whatever the console's code page and line end.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
    sys.stdout.write(text)


def _start(rows: Records) -> int:
    """Return the number of the source's rows above the data."""
    return (rows.first_row or 1) - 1


def _data_rows(everything: Sequence[Any], rows: Records) -> list[Any]:
    """Return the rows of data among all the rows of a source."""
    if rows.row_numbers is None:
        return list(everything[_start(rows) : _start(rows) + rows.size])
    return list(map(everything.__getitem__, (rows.row_numbers + _start(rows)).tolist()))


def _to_width(cells: Sequence[Any], width: int) -> list[Any]:
    """Return a row padded to `width`, or without the empty cells beyond it."""
    return [*cells[:width], *[""] * (width - len(cells))]


def _heading(rows: Records, source: Source) -> list[str]:
    """Return the columns' names with the spaces and line breaks that the reader removed."""
    if source.names is None:
        for row in reversed(source.original(_start(rows))):
            names = _to_width(list(map(spelled, row)), len(rows.names))
            if [" ".join(name.split()) for name in names] == rows.names:
                return names
    return rows.names


def _columns(rows: Records, source: Source) -> list[Sequence[Any]]:
    """Return the columns of a text file or a sheet."""
    width = len(rows.names)
    cells = [_to_width(row, width) for row in _data_rows(source.original(), rows)]
    return list(zip(*cells, strict=True)) or [()] * width


def _arrow_table(rows: Records, source: ParquetSource) -> Any:
    table = source.table()
    return table.slice(0, rows.size) if rows.row_numbers is None else table.take(rows.row_numbers)


def _joined_text(
    form: Delimited, new: Mapping[str, Any], rows: Records, source: Source
) -> Iterator[str]:
    """Yield the heading, and then runs of whole lines."""
    copied = (
        source if isinstance(source, TextSource) and source.separator == form.separator else None
    )
    if copied:  # copying whole lines is several times faster than taking them apart
        every_line = _data_rows(copied.records(), rows)
    elif isinstance(source, ParquetSource):
        every_line = form.lines(list(map(spelled_arrow, _arrow_table(rows, source).columns)))
    else:
        every_line = form.lines([list(map(spelled, column)) for column in _columns(rows, source)])
    yield form.line([*_heading(rows, source), *new]) + "\n"
    width = len(rows.names)
    for run in (
        slice(start, start + _LINES_A_BLOCK) for start in range(0, rows.size, _LINES_A_BLOCK)
    ):
        lines = every_line[run]
        if copied:
            for at in form.needing_care(lines, width):
                lines[at] = form.line(_to_width(copied.cells_of(lines[at]), width))
        pieces = ["", form.separator, "", "\n"] * len(lines)
        pieces[0::4], pieces[2::4] = lines, form.lines([column[run] for column in new.values()])
        yield "".join(pieces)


def _as_parquet(new: Mapping[str, Any], rows: Records, source: Source | None) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    added = {name: pa.array(np.asarray(each), from_pandas=True) for name, each in new.items()}
    if source is None:
        table = pa.table(added)
    else:
        if isinstance(source, ParquetSource):
            table = _arrow_table(rows, source)
        else:
            decimal = _decimal(rows, source)
            columns = [
                _arrow_from_cells(cells)
                if isinstance(source, SheetSource)
                else _arrow_from_texts(cells, decimal)
                for cells in _columns(rows, source)
            ]
            table = pa.table(columns, _distinct_names(_heading(rows, source)))
        for name, column in added.items():
            table = table.append_column(name, column)
    buffer = io.BytesIO()
    pq.write_table(table, buffer)
    return buffer.getvalue()


def _distinct_names(names: Sequence[str]) -> list[str]:
    """Return a different name for each column, as most readers of Parquet require."""
    found: list[str] = []
    for name in (name or "unnamed" for name in names):
        numbered = (f"{name}_{number}" for number in range(1, len(names) + 1))
        is_free = name not in found
        found.append(name if is_free else next(n for n in numbered if n not in (*found, *names)))
    return found


def _arrow_from_texts(texts: Sequence[str], decimal: str) -> Any:
    """Return texts as an Arrow array: of numbers if that loses nothing, and otherwise of text."""
    import pyarrow as pa

    numbers = exact_numbers(texts, decimal)
    return pa.array(numbers) if numbers else pa.array([text or None for text in texts], pa.string())


def _arrow_from_cells(cells: Sequence[Any]) -> Any:
    """Return a sheet's column as an Arrow array of its cells' common type, or else of text."""
    import pyarrow as pa

    values = [None if cell == "" else cell for cell in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds and kinds <= {int, float}:
        return pa.array(exact_numbers(list(map(spelled, values))) or values)
    if len(kinds) == 1:
        return pa.array(values)
    return pa.array([spelled(value) or None for value in values], pa.string())
