"""Grouping by DuckDB."""

from __future__ import annotations

import glob
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import require
from .cells import COMMENT, PLAIN, TOTAL, clean, is_remark
from .progress import showing_progress
from .source import DATA, EMPTY, LABELLED, REMARK, Column, Groups, Plan

# Each thread holds buffers of its own, so the memory would grow with the machine.
_MAX_THREADS = 8


class RefusedError(Exception):
    """DuckDB cannot read the file."""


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
        connection.execute(f"SET threads = {min(threads, _MAX_THREADS)}")
        connection.execute("SET enable_progress_bar_print = false")
        yield connection


@contextmanager
def refusals() -> Iterator[None]:
    """Turn DuckDB's errors into one of ours, and its word for Ctrl-C into Python's."""
    import duckdb

    try:
        yield
    except (duckdb.Error, UnicodeError) as error:
        raise RefusedError(str(error).partition("\n")[0]) from None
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


def group(
    connection: Any,
    scan: str,
    columns: Sequence[str],
    typed: Collection[int],
    plan: Plan,
    progress: bool,
) -> Groups:
    """Group the rows of `scan`, whose `columns` are text but for those in `typed`."""
    # Telling an empty row or a comment from a missing value takes every column, which is
    # slow, so the first pass does without.
    for careful in (False, True):
        with refusals(), showing_progress(connection, progress):
            found = connection.execute(_query(scan, columns, typed, plan, careful)).fetchnumpy()
        groups = Groups(
            {role: _column(found.pop(f"n_{role}"), found.pop(f"t_{role}")) for role in plan.roles},
            found["kind"].astype(np.int64),
            found["size"].astype(np.float64),
        )
        if not any(not clean(text) or is_remark([text]) for text in groups.columns["claims"].texts):
            break
    return groups


def _query(
    scan: str, columns: Sequence[str], typed: Collection[int], plan: Plan, careful: bool
) -> str:
    cases = [
        f"WHEN regexp_full_match({columns[i]}::VARCHAR, {literal(TOTAL)}) THEN {LABELLED}"
        for i in plan.labels
    ]
    if careful:
        blank = literal(r"[\s\pZ\x00\x1a\x{feff}\x{200b}]*")
        first = columns[plan.roles["claims"]]
        cases.append(f"WHEN {first}::VARCHAR BETWEEN '0' AND ':' THEN {DATA}")
        cases.append(f"WHEN regexp_full_match(concat({', '.join(columns)}), {blank}) THEN {EMPTY}")
        rest = ", ".join(["''", *columns[1:]])
        cases.append(
            f"WHEN regexp_matches({columns[0]}::VARCHAR, {literal(f'^(?:{COMMENT})')}) "
            f"AND regexp_full_match(concat({rest}), {blank}) THEN {REMARK}"
        )
    kind = f"CASE {' '.join(cases)} ELSE {DATA} END" if cases else str(DATA)
    keys = ", ".join(f"{columns[index]} AS k_{role}" for role, index in plan.roles.items())
    # Plain numbers are converted here, after grouping: there may be millions of exposures.
    results = []
    for role, index in plan.roles.items():
        key = f"k_{role}"
        if role == "by":
            value = "NULL::DOUBLE"
        elif index in typed:
            value = f"{key}::DOUBLE"
        else:
            is_plain = f"regexp_full_match(trim({key}), {literal(PLAIN[plan.mark])})"
            value = f"CASE WHEN {is_plain} THEN replace({key}, ',', '.')::DOUBLE END"
        text = f"CASE WHEN n_{role} IS NULL THEN coalesce({key}::VARCHAR, '') END"
        results.append(f"{value} AS n_{role}, {text} AS t_{role}")
    return (
        f"SELECT {', '.join(results)}, kind::TINYINT AS kind, size "
        f"FROM (SELECT {keys}, {kind} AS kind, count(*) AS size FROM {scan} GROUP BY ALL)"
    )


def _column(numbers: Any, texts: Any) -> Column:
    is_text = ~np.ma.getmaskarray(texts)
    part = Column.of(np.ma.getdata(texts)[is_text].tolist())
    codes = np.full(len(is_text), -1)
    codes[is_text] = part.codes
    return Column(part.texts, codes, np.ma.filled(numbers, np.nan))
