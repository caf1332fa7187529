"""Parquet files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from .._errors import InputError
from . import engine
from .source import HEAD_ROWS, TAIL_ROWS, Groups, Plan, Row, Source, is_filled

_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|FLOAT|DOUBLE|DECIMAL\(.*\)|BOOLEAN")


class Parquet(Source):
    """A Parquet file, read by DuckDB."""

    def __init__(self, path: Path, connection: Any, progress: bool) -> None:
        super().__init__()
        self._connection, self._progress = connection, progress
        file = f"read_parquet({engine.file_literal(path)}, hive_partitioning=false)"
        with _readable():
            schema = connection.execute(f"DESCRIBE SELECT * FROM {file}").fetchall()
        self.names = [column[0] for column in schema]
        self._columns = [f"c{i}" for i in range(len(schema))]
        self._typed = {i for i, column in enumerate(schema) if _NUMERIC.fullmatch(column[1])}
        cells = (
            c if i in self._typed else f"{c}::VARCHAR AS {c}" for i, c in enumerate(self._columns)
        )
        self._scan = f"(SELECT {', '.join(cells)} FROM {file} AS t({', '.join(self._columns)}))"
        self._file = file
        self._by: int | None = None

    def _select(self, clause: str, scan: str | None = None) -> Iterator[Row]:
        cells = (
            f"{c}::{'DOUBLE' if i in self._typed and i != self._by else 'VARCHAR'}"
            for i, c in enumerate(self._columns)
        )
        with _readable():
            result = self._connection.execute(
                f"SELECT {', '.join(cells)} FROM {scan or self._scan} {clause}"
            )
            while batch := result.fetchmany(10_000):
                yield from (["" if cell is None else cell for cell in row] for row in batch)

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        return self._select("")

    @cached_property
    def head(self) -> list[Row]:
        """The first rows."""
        return list(self._select(f"LIMIT {HEAD_ROWS}"))

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows."""
        with _readable():
            size = self._connection.execute(f"SELECT count(*) FROM {self._scan}").fetchone()[0]
        # Unlike OFFSET, a filter on the row number skips whole row groups.
        last = f"{self._file} AS t({', '.join(self._columns)})"
        rows = self._select(f"WHERE file_row_number >= {size - TAIL_ROWS}", last)
        return list(filter(is_filled, rows))

    def group(self, plan: Plan) -> Groups:
        """Group the rows."""
        self._by = plan.roles.get("by")
        with _readable():
            return engine.group(
                self._connection, self._scan, self._columns, self._typed, plan, self._progress
            )


@contextmanager
def _readable() -> Iterator[None]:
    try:
        with engine.refusals():
            yield
    except engine.RefusedError as error:
        raise InputError(f"the Parquet file cannot be read: {error}") from None
