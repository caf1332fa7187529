"""Parquet files, alone or in a folder."""

from __future__ import annotations

import base64
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from . import duck
from .cells import Row, is_filled
from .source import HEAD_ROWS, SECONDS_A_YEAR, TAIL_ROWS, Plan, Scan, Source

_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|FLOAT|DOUBLE|DECIMAL\(.*\)")
_ARROW_DURATION = 18


class Parquet(Source):
    """The `parts` under `root`, or `root` itself, read by DuckDB as one table."""

    def __init__(self, parts: list[Path], root: Path, connection: Any, progress: bool) -> None:
        super().__init__()
        self._connection, self._progress = connection, progress
        files = [duck.file_literal(part) for part in parts]
        # A folder such as zone=north holds a column that its files lack.
        is_split = any("=" in str(part.relative_to(root).parent) for part in parts)
        options = "hive_partitioning=true, hive_types_autocast=false"
        table = (
            f"read_parquet([{', '.join(files)}], union_by_name={len(parts) > 1}, "
            f"{options if is_split else 'hive_partitioning=false'})"
        )
        with _readable():
            schema = connection.execute(f"DESCRIBE SELECT * FROM {table}").fetchall()
            stored = f"SELECT value FROM parquet_kv_metadata({files[0]}) WHERE key = 'ARROW:schema'"
            ticks = _durations(*connection.execute(stored).fetchone() or [b""])
        self.names = [column[0] for column in schema]
        self._columns = [f"c{i}" for i in range(len(schema))]
        self._typed, cells = set(), []
        for i, (name, kind, *_) in enumerate(schema):
            if kind == "INTERVAL" or name in ticks:
                seconds = f"epoch(c{i})" if kind == "INTERVAL" else f"c{i} / {ticks[name]}"
                cells.append(f"{seconds} / {SECONDS_A_YEAR} AS c{i}")
                self.durations.add(i)
            else:
                cells.append(f"c{i}" if _NUMERIC.fullmatch(kind) else f"c{i}::VARCHAR AS c{i}")
            if i in self.durations or _NUMERIC.fullmatch(kind):
                self._typed.add(i)
        self._query = f"SELECT {', '.join(cells)} FROM {table} AS t({', '.join(self._columns)})"
        self._is_one_file = len(parts) == 1
        if root not in parts:
            self.notes.append(
                f"Read {len(parts):,} Parquet file{'s' * (len(parts) > 1)} as one table."
            )

    def _select(self, clause: str = "", as_text: tuple[int, ...] = ()) -> Iterator[Row]:
        cells = (
            f"{c}::{'DOUBLE' if i in self._typed and i not in as_text else 'VARCHAR'}"
            for i, c in enumerate(self._columns)
        )
        with _readable():
            query = f"SELECT {', '.join(cells)} FROM ({self._query} {clause})"
            result = self._connection.execute(query)
            while batch := result.fetchmany(10_000):
                yield from (["" if cell is None else cell for cell in row] for row in batch)

    def body(self, plan: Plan) -> Iterator[Row]:
        """Yield every row."""
        return self._select(as_text=plan.spelled)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows."""
        return list(self._select(f"LIMIT {HEAD_ROWS}"))

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows."""
        if not self._is_one_file:
            return []
        with _readable():
            size = self._connection.execute(f"SELECT count(*) FROM ({self._query})").fetchone()[0]
        # Unlike OFFSET, a filter on the row number skips whole row groups.
        return list(filter(is_filled, self._select(f"WHERE file_row_number >= {size - TAIL_ROWS}")))

    def scan(self, plan: Plan) -> Scan:
        """Fetch the cells."""
        table = f"({self._query})"
        with _readable():
            return duck.fetch(
                self._connection, table, self._columns, self._typed, plan, self._progress
            )


def _durations(stored: bytes) -> dict[str, int]:
    """Return the ticks in a second for each column of durations.

    Parquet stores them as bare integers. Only the Arrow schema that pandas, Polars and Arrow
    leave in the file tells them apart, and DuckDB does not read it. It is a FlatBuffer.
    """

    def read(form: str, at: int) -> int:
        return struct.unpack_from("<" + form, data, at)[0]

    def follow(at: int) -> int:
        return at + read("I", at)

    def slot(table: int, number: int) -> int:
        """Locate a member of a table; 0 if it has its default."""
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


@contextmanager
def _readable() -> Iterator[None]:
    try:
        with duck.refusals():
            yield
    except duck.RefusedError as error:
        raise InputError(f"the Parquet file cannot be read: {error}") from None
