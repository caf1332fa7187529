"""Parquet files, alone or in a folder, read by DuckDB.

A subfolder with a name such as zone=north stands for a column (Hive partitioning).
"""

from __future__ import annotations

import base64
import json
import os
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from .._base.errors import InputError, require
from .._base.threads import count_workers
from .._base.words import quoted
from . import duck
from .cells import Row, exact_numbers, is_filled, natural, spelled_arrow
from .source import HEAD_ROWS, SECONDS_A_YEAR, TAIL_ROWS, ScanResult, ScanSpec, Source

_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
# Such tables keep the files of removed rows, and only their log says which files count.
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DOUBLE|DECIMAL\(.*\)")
_ARROW_DURATION = 18  # in the union Type of Arrow's Schema.fbs
_PANDAS_TEXT = ("object", "str", "string")
_PANDAS_PERIODS = {
    "period[D": "day",
    "period[W": "week",
    "period[M": "month",
    "period[Q": "quarter",
}
_MAX_DIGITS = 38  # of a decimal in DuckDB


def parts_of(root: Path) -> list[Path]:
    """Return a folder's Parquet files, without the markers and checksums that writers leave."""
    whole = root.resolve()
    partitions = takewhile(lambda folder: "=" in folder.name, (whole, *whole.parents))
    for partition in partitions:  # the root may be one partition of a table
        _refuse_log(partition.parent)
    parts, seen = [], set()
    for parent, folders, names in os.walk(root, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            raise InputError(f"a link leads to the folder {real} a second time")
        seen.add(real)
        _refuse_log(Path(parent))
        shown = (name for name in folders if name[0] not in "._" or re.match("_.+=", name))
        folders[:] = sorted(shown, key=natural)
        for name in sorted((name for name in names if name[0] not in "._"), key=natural):
            if _is_parquet(Path(parent, name)):
                parts.append(Path(parent, name))
            elif not re.match("(?i)readme|licen[cs]e", name):
                raise InputError(f"a directory may hold only Parquet files, not {name!r}")
    if not parts:
        raise InputError("this is a directory without Parquet files")
    return parts


def _partition_columns(
    parts: Sequence[Path], root: Path, are_text: Collection[str]
) -> dict[str, list[Any]]:
    """Return the columns that folders such as zone=north stand for, with one value a part."""
    named = []
    for part in parts:
        pairs = (folder.partition("=") for folder in part.relative_to(root).parts[:-1])
        named.append({unquote(name): unquote(value) for name, sign, value in pairs if sign})
    columns = {}
    for name in dict.fromkeys(name for each in named for name in each):
        texts = ["" if each.get(name, "") in _NULLS else each[name] for each in named]
        numbers = None if name in are_text else exact_numbers(texts)
        columns[name] = numbers or [text or None for text in texts]
    return columns


def _refuse_log(folder: Path) -> None:
    for name, kind in _LOGS.items():
        if (folder / name).is_dir():
            raise InputError(
                f"this belongs to a {kind} table, whose folder may keep rows that were removed. "
                f"Read it with a {kind} reader; then pass the frame, or save it as plain Parquet."
            )


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _raise(error: OSError) -> None:
    raise error


class _StoredColumn(NamedTuple):
    """A column as one file stores it."""

    name: str  # with its own case, which DuckDB would not tell from another's
    stored: tuple[Any, ...]  # its types in Parquet's terms
    digits: int  # of a decimal; else 0
    ticks: int | None  # in a second, if it holds durations as integers


class _SqlColumn(NamedTuple):
    """The SQL expression that reads a column."""

    sql: str
    kind: str  # "number", "duration" or "text"


class _Run(NamedTuple):
    """Consecutive files with one schema."""

    table: str  # in SQL
    columns: dict[tuple[str, int], _SqlColumn]  # by name, and by how often that name came before


class ParquetSource(Source):
    """The `parts` under `root`, or `root` itself, read by DuckDB as one table.

    Columns are matched by their exact names, and each part is converted from its own types.
    """

    names: list[str]

    def __init__(
        self,
        parts: list[Path],
        root: Path,
        connection: Any,
        scratch: Callable[[], Path],
        progress: bool,
    ) -> None:
        super().__init__()
        self._parts, self._connection, self._progress = parts, connection, progress
        with duck.refusals():
            types = _pandas_types(connection, parts[0])
            are_text = [name for name, kind in types.items() if kind in _PANDAS_TEXT]
            self._partitions = _partition_columns(parts, root, are_text)
            self._fields = _fields(connection, parts)
            self._files = [
                _safe_for_duckdb(part, fields, scratch)
                for part, fields in zip(parts, self._fields, strict=True)
            ]
            alike = groupby(range(len(parts)), self._fields.__getitem__)
            runs = [self._run_of(list(numbers)) for _, numbers in alike]
        keys = list(dict.fromkeys(key for run in runs for key in run.columns))
        self.names = [name for name, _ in keys]
        self._columns = [f"c{i}" for i in range(len(keys))]
        self._typed: set[int] = set()  # the columns that are text in no file
        self._find_types(runs, keys)
        for i, name in enumerate(self.names):  # pandas stores a Period as its number, such as 19723
            if unit := _PANDAS_PERIODS.get(re.split(r"[-\]]", str(types.get(name)))[0]):
                self.periods[i] = unit
        self._query = _union([self._query_of(run, keys) for run in runs])
        if root not in parts:
            files = "1 Parquet file" if len(parts) == 1 else f"{len(parts):,} Parquet files"
            self.notes.append(f"Read {files} as one table.")

    def _find_types(self, runs: list[_Run], keys: list[tuple[str, int]]) -> None:
        for i, key in enumerate(keys):
            kinds = {run.columns[key].kind for run in runs if key in run.columns}
            if "duration" in kinds and len(kinds) > 1:
                name = quoted(self.names[i])
                raise InputError(f"column {name} holds durations in only some files")
            if "duration" in kinds:
                self.durations.add(i)
            if "text" not in kinds:
                self._typed.add(i)

    def _query_of(self, run: _Run, keys: list[tuple[str, int]]) -> str:
        """Return the SQL that selects every column from a run, with NULL for those it lacks."""
        cells = []
        for i, key in enumerate(keys):
            sql = run.columns[key].sql if key in run.columns else "NULL"
            cells.append(f"{sql} AS c{i}" if i in self._typed else f"({sql})::VARCHAR AS c{i}")
        return f"SELECT {', '.join(cells)} FROM {run.table}"

    def _run_of(self, numbers: list[int]) -> _Run:
        fields = self._fields[numbers[0]]
        files = ", ".join(duck.file_literal(self._files[number]) for number in numbers)
        aliases = ", ".join(f"f{i}" for i in range(len(fields)))
        table = f"read_parquet([{files}], hive_partitioning=false) AS t({aliases})"
        query = f"SELECT column_type FROM (DESCRIBE SELECT * FROM {table})"
        kinds = [kind for (kind,) in self._connection.execute(query).fetchall()]
        columns: dict[tuple[str, int], _SqlColumn] = {}
        for i, (field, kind) in enumerate(zip(fields, kinds, strict=True)):
            repeat = sum(earlier.name == field.name for earlier in fields[:i])
            columns[field.name, repeat] = _sql_column(f"f{i}", kind, field.ticks)
        for name, values in self._partitions.items():
            kind = _sql_type(values)
            cells = (values[number] for number in numbers)
            listed = ", ".join("NULL" if v is None else duck.literal(str(v)) for v in cells)
            sql = f"([{listed}]::{kind}[])[file_index::BIGINT + 1]"
            columns.setdefault((name, 0), _sql_column(sql, kind, None))  # a file's own column wins
        return _Run(table, columns)

    def table(self) -> Any:
        """Return all the rows as an Arrow table, with the types and digits that DuckDB changes."""
        pa = require("pyarrow", "Copying the rows of Parquet")
        folders = {name: pa.array(values) for name, values in self._partitions.items()}
        tables = []
        for number, (part, fields) in enumerate(zip(self._parts, self._fields, strict=True)):
            table = _arrow_table(part)
            for i, field in enumerate(fields):
                if "INTERVAL" in field.stored:
                    table = table.set_column(i, field.name, _intervals(table.column(i)))
            for name in (name for name in folders if name not in table.column_names):
                table = table.append_column(name, pa.repeat(folders[name][number], len(table)))
            tables.append(table)
        return tables[0] if len(tables) == 1 else _stacked(tables, self.names)

    def _select(self, clause: str = "", as_text: tuple[int, ...] = ()) -> Iterator[Row]:
        cells = (
            f"{c}::{'DOUBLE' if i in self._typed and i not in as_text else 'VARCHAR'}"
            for i, c in enumerate(self._columns)
        )
        with duck.refusals():
            query = f"SELECT {', '.join(cells)} FROM ({self._query} {clause})"
            result = self._connection.execute(query)
            while batch := result.fetchmany(10_000):
                yield from (["" if cell is None else cell for cell in row] for row in batch)

    def body(self, spec: ScanSpec) -> Iterator[Row]:
        """Yield every row."""
        return self._select(as_text=spec.verbatim)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows."""
        return list(self._select(f"LIMIT {HEAD_ROWS}"))

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows."""
        if len(self._parts) > 1:
            return []
        with duck.refusals():
            size = self._connection.execute(f"SELECT count(*) FROM ({self._query})").fetchone()[0]
        # Unlike OFFSET, a filter on the row number skips whole row groups.
        return list(filter(is_filled, self._select(f"WHERE file_row_number >= {size - TAIL_ROWS}")))

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Return the columns that `spec` asks for, in order or grouped."""
        table = duck.Relation(self._connection, f"({self._query})", self._columns, self._typed)
        return duck.fetch(table, spec, self._progress)


def _fields(connection: Any, parts: list[Path]) -> list[list[_StoredColumn]]:
    """Return the columns of each part, as its footer describes them."""
    files = f"[{', '.join(map(duck.file_literal, dict.fromkeys(p.resolve() for p in parts)))}]"
    arrow = f"SELECT file_name, value FROM parquet_kv_metadata({files}) WHERE key = 'ARROW:schema'"
    ticks = {file: _durations(stored) for file, stored in connection.execute(arrow).fetchall()}
    nodes = defaultdict(list)
    for file, *node in connection.execute(
        "SELECT file_name, name, num_children, type, converted_type, logical_type, scale, "
        f'"precision" FROM parquet_schema({files})'
    ).fetchall():
        nodes[file].append(node)
    found = {}
    for file, (_, *tree) in nodes.items():  # listed depth first, after its root
        fields: list[_StoredColumn] = []
        nested = 0  # the nodes still to come within the last column
        for name, children, *stored in tree:
            if nested:
                nested -= 1
                fields[-1] = fields[-1]._replace(stored=(*fields[-1].stored, (name, *stored)))
            else:
                digits, per_second = stored[-1] or 0, ticks.get(file, {}).get(name)
                fields.append(_StoredColumn(name, tuple(stored), digits, per_second))
            nested += children or 0
        found[Path(file)] = fields
    return [found[part.resolve()] for part in parts]


def _pandas_types(connection: Any, part: Path) -> dict[str, str]:
    """Return the type that each column had in pandas, including those that became folders."""
    query = f"SELECT value FROM parquet_kv_metadata({duck.file_literal(part)}) WHERE key = 'pandas'"
    try:
        columns = json.loads(connection.execute(query).fetchone()[0])["columns"]
        return {each["name"]: each["numpy_type"] for each in columns}
    except (TypeError, ValueError, KeyError):  # pandas did not write it
        return {}


def _safe_for_duckdb(part: Path, fields: list[_StoredColumn], scratch: Callable[[], Path]) -> Path:
    """Return the part, or a copy with doubles for the decimals that DuckDB 1 misreads."""
    import duckdb

    wide = [i for i, field in enumerate(fields) if field.digits > _MAX_DIGITS]
    if not wide or not duckdb.__version__.startswith("1."):
        return part
    parquet = require("pyarrow.parquet", "Reading wide decimals with this version of DuckDB")
    table, copy = _arrow_table(part), scratch()
    for i in wide:
        table = table.set_column(i, fields[i].name, table[i].cast("string").cast("double"))
    parquet.write_table(table, copy)
    return copy


def _arrow_table(part: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with part.open("rb") as file:
        try:
            return pq.ParquetFile(file).read(use_threads=count_workers(None) > 1)
        except pa.ArrowException as error:
            raise InputError(f"Arrow cannot read {part}: {error}") from None


def _sql_column(column: str, kind: str, ticks: int | None) -> _SqlColumn:
    if kind == "INTERVAL":
        return _SqlColumn(f"epoch({column}) / {SECONDS_A_YEAR}", "duration")
    if ticks:
        return _SqlColumn(f"{column} / {ticks} / {SECONDS_A_YEAR}", "duration")
    if kind == "FLOAT":  # by way of its shortest decimal, so that 1.4 stays 1.4
        return _SqlColumn(f"{column}::VARCHAR::DOUBLE", "number")
    return _SqlColumn(column, "number" if _NUMERIC.fullmatch(kind) else "text")


def _sql_type(values: Sequence[Any]) -> str:
    kinds = {type(value) for value in values}
    return "BIGINT" if int in kinds else "DOUBLE" if float in kinds else "VARCHAR"


def _union(queries: list[str]) -> str:
    """Return the UNION ALL of queries as a balanced tree, since DuckDB limits its depth."""
    if len(queries) == 1:
        return queries[0]
    half = len(queries) // 2
    return f"({_union(queries[:half])}) UNION ALL ({_union(queries[half:])})"


def _intervals(column: Any) -> Any:
    """Return Parquet's intervals as durations. Arrow reads them only as 12 bytes each."""
    import pyarrow as pa

    cells = column.to_pylist()
    stored = np.frombuffer(b"".join(cell or bytes(12) for cell in cells), "<i4").reshape(-1, 3)
    months, days, milliseconds = stored.astype(np.int64).T
    seconds = months // 12 * int(SECONDS_A_YEAR) + (months % 12 * 30 + days) * 86_400  # as DuckDB
    is_null = np.array([cell is None for cell in cells], bool)
    return pa.array(seconds * 1000 + milliseconds, pa.duration("ms"), mask=is_null)


def _stacked(tables: list[Any], names: list[str]) -> Any:
    """Return the parts as one table. A column whose types have nothing in common becomes text."""
    import pyarrow as pa

    columns = []
    for name in names:
        pieces = [
            table.select([name]) if name in table.column_names else pa.table({name: pa.nulls(size)})
            for table, size in zip(tables, map(len, tables), strict=True)
        ]
        try:
            columns.append(pa.concat_tables(pieces, promote_options="permissive").column(0))
        except pa.ArrowException:
            texts = (text for piece in pieces for text in spelled_arrow(piece.column(0)))
            columns.append(pa.array([text or None for text in texts], pa.string()))
    return pa.table(columns, names)


def _durations(stored: bytes) -> dict[str, int]:
    """Return the ticks in a second for each column of durations.

    Parquet stores them as bare integers. Only the Arrow schema that pandas, Polars and Arrow
    leave in the file tells them apart, and DuckDB does not read it. It is a FlatBuffer, laid out
    by Arrow's Message.fbs and Schema.fbs. PyArrow cannot parse it instead, as it refuses the whole
    schema if one column has a type that it lacks, such as the 128-bit integers of Polars.
    """

    def read(form: str, at: int) -> int:
        return struct.unpack_from("<" + form, data, at)[0]

    def follow(at: int) -> int:
        return at + read("I", at)

    def slot(table: int, number: int) -> int:
        """Return the position of a table's member, or 0 if it has its default."""
        layout, entry = table - read("i", table), 4 + 2 * number
        offset = read("H", layout + entry) if entry < read("H", layout) else 0
        return offset and table + offset

    ticks = {}
    try:
        data = base64.b64decode(stored)[8:]
        fields = follow(slot(follow(slot(follow(0), 2)), 1))  # Message.header, Schema.fields
        for field in (follow(fields + 4 + 4 * i) for i in range(read("I", fields))):
            if read("B", slot(field, 2)) == _ARROW_DURATION:
                name, unit = follow(slot(field, 0)), slot(follow(slot(field, 3)), 0)
                text = data[name + 4 : name + 4 + read("I", name)].decode()
                ticks[text] = 1000 ** min(read("H", unit) if unit else 1, 3)
    except (ValueError, struct.error):  # there is none
        pass
    return ticks
