"""Fetching and grouping the cells of Parquet and large text files with DuckDB."""

from __future__ import annotations

import glob
import tempfile
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, require
from .._base.threads import count_workers, progress_bar
from .cells import COMMENT, PLAIN, TOTAL
from .source import (
    DATA,
    EMPTY,
    LABELLED,
    REMARK,
    CodedColumn,
    ScanResult,
    ScanSpec,
    is_rounded,
    may_hide_rows,
    ungrouped,
    whole_numbers,
)

# Each thread holds buffers of its own, so the memory would grow with the machine.
_MAX_THREADS = 8
_POLL_SECONDS = 0.2


class RefusedError(InputError):
    """DuckDB cannot read the file. For text another reader takes over, so users never see this."""


class Relation(NamedTuple):
    """A table or a subquery, with the connection that can read it."""

    connection: Any
    sql: str
    columns: Sequence[str]
    typed: Collection[int] = ()  # the columns that are not text


@contextmanager
def connect(purpose: str) -> Iterator[Any]:
    """Open a database in memory that downloads nothing, prints nothing and leaves nothing."""
    duckdb = require("duckdb", purpose)
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(config={**offline, "temp_directory": spill}) as connection,
    ):
        threads = connection.execute("SELECT current_setting('threads')").fetchone()[0]
        connection.execute(f"SET threads = {min(threads, count_workers(None), _MAX_THREADS)}")
        connection.execute("SET enable_progress_bar_print = false")  # it goes to standard output
        connection.execute("SET enable_progress_bar = true; SET progress_bar_time = 0")
        with suppress(duckdb.Error):  # a build without time zones keeps to UTC anyway
            connection.execute("SET TimeZone = 'UTC'")
        yield connection


@contextmanager
def refusals() -> Iterator[None]:
    """Raise `RefusedError` for DuckDB's errors, and `KeyboardInterrupt` if it was interrupted."""
    import duckdb

    try:
        yield
    except (duckdb.Error, UnicodeError) as error:
        reason = str(error).partition("\n")[0]
        raise RefusedError(f"the Parquet file cannot be read: {reason}") from None
    except RuntimeError as error:
        if "interrupted" in str(error):
            raise KeyboardInterrupt from None
        raise


def literal(text: str) -> str:
    """Quote text for SQL."""
    return "'" + text.replace("'", "''") + "'"


def file_literal(path: Path) -> str:
    """Quote a path so that DuckDB takes it for neither a pattern nor an address."""
    name = str(path.resolve()).encode(errors="replace").decode()
    return literal(glob.escape(name))


def fetch(table: Relation, spec: ScanSpec, progress: bool) -> ScanResult:
    """Return the columns of `table` that `spec` asks for, in order or grouped."""
    with refusals(), _showing_progress(table.connection, progress):
        if spec.in_order:
            return _in_order(table, spec)
        # Telling an empty row or a comment from a missing value takes every column, which is
        # slow, so the first pass does without.
        for careful in (False, True):
            found = _grouped(table, spec, careful)
            if not may_hide_rows(found.columns[spec.columns[0]]):
                break
        return found


@contextmanager
def _showing_progress(connection: Any, wanted: bool) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        with progress_bar("Reading", 100) as show:
            while wanted and not done.wait(_POLL_SECONDS):
                show(max(connection.query_progress(), 0))

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _kind(columns: Sequence[str], spec: ScanSpec, careful: bool) -> str:
    """Return `ScanSpec.kind` as SQL. Only if `careful` does it find empty rows and comments."""
    cases = [
        f"WHEN regexp_full_match({columns[i]}::VARCHAR, {literal(TOTAL)}) THEN {LABELLED}"
        for i in spec.labels
    ]
    if careful:
        blank = literal(r"[\s\pZ\x00\x1a\x{feff}\x{200b}]*")
        cases.append(f"WHEN {columns[spec.columns[0]]}::VARCHAR BETWEEN '0' AND ':' THEN {DATA}")
        cases.append(f"WHEN regexp_full_match(concat({', '.join(columns)}), {blank}) THEN {EMPTY}")
        rest = ", ".join(["''", *columns[1:]])
        cases.append(
            f"WHEN regexp_matches({columns[0]}::VARCHAR, {literal(f'^(?:{COMMENT})')}) "
            f"AND regexp_full_match(concat({rest}), {blank}) THEN {REMARK}"
        )
    return f"(CASE {' '.join(cases)} ELSE {DATA} END)::TINYINT" if cases else str(DATA)


def _grouped(table: Relation, spec: ScanSpec, careful: bool) -> ScanResult:
    # Plain numbers are converted here, after grouping: there may be millions of exposures.
    columns, results = table.columns, []
    for index in spec.columns:
        key = columns[index]
        if index not in spec.numeric:
            value = "NULL::DOUBLE"
        elif index in table.typed:
            value = f"{key}::DOUBLE"
        else:
            is_plain = f"regexp_full_match(trim({key}), {literal(PLAIN[spec.mark])})"
            value = f"CASE WHEN {is_plain} THEN replace({key}, ',', '.')::DOUBLE END"
        text = f"CASE WHEN n{index} IS NULL THEN coalesce({key}::VARCHAR, '') END"
        results.append(f"{value} AS n{index}, {text} AS t{index}")
    keys = ", ".join(columns[index] for index in spec.columns)
    kind = _kind(columns, spec, careful)
    found = table.connection.execute(
        f"SELECT {', '.join(results)}, kind, size FROM (SELECT {keys}, "
        f"{kind} AS kind, count(*) AS size FROM {table.sql} GROUP BY ALL)"
    ).fetchnumpy()
    cells = {i: _mixed(found.pop(f"n{i}"), found.pop(f"t{i}")) for i in spec.columns}
    return ScanResult(cells, found["kind"], found["size"].astype(np.float64))


def _mixed(numbers: Any, texts: Any) -> CodedColumn:
    """Return one column from two masked arrays, of which one holds each cell."""
    is_text = ~np.ma.getmaskarray(texts)
    part = CodedColumn.of(np.ma.getdata(texts)[is_text].tolist())
    codes = np.full(len(is_text), -1)
    codes[is_text] = part.codes
    return CodedColumn(part.texts, codes, np.ma.filled(numbers, np.nan))


def _in_order(table: Relation, spec: ScanSpec) -> ScanResult:
    """Return every row, with text as codes, so that Python sees each distinct cell once."""
    connection, columns = table.connection, table.columns
    cells = ", ".join(
        f"{columns[i]} AS k{i}" if i in table.typed else f"coalesce({columns[i]}, '') AS k{i}"
        for i in spec.columns
    )
    kind = _kind(columns, spec, careful=True)
    connection.execute(
        f"CREATE OR REPLACE TABLE cells AS SELECT {cells}, {kind} AS kind FROM {table.sql}"
    )

    def values(query: str) -> Any:
        return connection.execute(f"SELECT {query} AS v FROM cells").fetchnumpy()["v"]

    kinds, found = values("kind"), {}
    for i in spec.columns if len(kinds) else ():
        if i in table.typed:
            numbers = values(f"k{i}")
            if np.ma.is_masked(numbers):
                numbers = numbers.astype(np.float64).filled(np.nan)
            found[i] = CodedColumn([], None, np.asarray(numbers))
            if is_rounded(found[i].numbers):
                exact = connection.execute(f"SELECT k{i} FROM cells").fetchall()
                found[i] = whole_numbers([value for (value,) in exact]) or found[i]
        else:
            texts = f"SELECT DISTINCT k{i} FROM cells"
            connection.execute(f"CREATE OR REPLACE TYPE e{i} AS ENUM ({texts})")
            levels = connection.execute(f"SELECT enum_range(NULL::e{i})").fetchone()[0]
            found[i] = CodedColumn(levels, values(f"enum_code(k{i}::e{i})::INTEGER"), None)
    return ungrouped(found or dict.fromkeys(spec.columns, CodedColumn.of([])), kinds)
