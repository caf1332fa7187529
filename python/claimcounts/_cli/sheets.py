"""Rows written as delimited text or as Parquet, with the user's text kept as text."""

from __future__ import annotations

import csv
import io
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError, require
from .._base.writing import save
from .._show.text import printable

if TYPE_CHECKING:
    from .._reading import Records

Columns = list[tuple[str, list[str]]]

_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet")
# A spreadsheet takes such a cell for a formula, unless it is a number or a lone dash.
_FORMULA = re.compile(r"(?![-+]?[\d., ]*([eE][-+]?\d+)?\Z)\s*[-+=@＋－＝＠]|[\t\r]")
_TYPES = {"f": "DOUBLE", "i": "BIGINT", "O": "VARCHAR"}
_WHOLE = re.compile(r"(-?(0|[1-9][0-9]{0,17}))?")
_NUMBER = re.compile(r"(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?)?")


def check_name(path: str | None) -> None:
    """Refuse a format that cannot be written."""
    if path is not None and Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out needs a name that ends in {', '.join(_SUFFIXES)}, not {path}")
    if path is not None and _is_parquet(path):
        require("duckdb", "Writing Parquet")


def write(path: str | None, new: Mapping[str, Any], rows: Records, source: str = "") -> None:
    """Write new columns, after those of the `source` if there is one; without a path, print them.

    Text takes the separator and the decimal mark of the file that was read.
    """
    old = rows.spelled() if source else []
    taken, added = {name.casefold() for name, _ in old}, []
    for name, values in new.items():
        while name in taken:
            name += "_new"
        added.append((name, list(map(str, values.tolist()))))
    if path is not None and _is_parquet(path):
        kinds = [_TYPES[values.dtype.kind] for values in new.values()]
        save({path: _parquet(old, added, kinds, rows, source)})
        return
    separator = rows.separator if rows.separator in (";", "\t", "|") else ","
    separator = "\t" if path is not None and path.lower().endswith(".tsv") else separator
    if rows.decimal == ",":
        for (_, cells), values in zip(added, new.values(), strict=True):
            cells[:] = [c.replace(".", ",") for c in cells] if values.dtype.kind == "f" else cells
    guarded = [(_inert([name])[0], _inert(cells)) for name, cells in old + added]
    text = _delimited(guarded, separator)
    if path is not None:
        save({path: text.encode("utf-8", "replace")})
    elif sys.stdout.isatty():
        print("\n".join(map(printable, text.splitlines())))
    else:
        sys.stdout.write(text)


def _is_parquet(path: str) -> bool:
    return path.lower().endswith(".parquet")


def _inert(cells: list[str]) -> list[str]:
    """Put an apostrophe before what a spreadsheet would calculate."""
    risky = set(filter(_FORMULA.match, {cell for cell in cells if not cell[:1].isalnum()}))
    return [f"'{cell}" if cell in risky else cell for cell in cells] if risky else cells


def _delimited(columns: Columns, separator: str) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n")
    writer.writerow(name for name, _ in columns)
    writer.writerows(zip(*(cells for _, cells in columns), strict=True))
    return buffer.getvalue()


def _parquet(old: Columns, added: Columns, kinds: list[str], rows: Records, source: str) -> bytes:
    """Convert by way of DuckDB. The columns of a Parquet source keep their own types."""
    duckdb = require("duckdb", "Writing Parquet")
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as engine:
        text, target = Path(folder, "rows.csv"), Path(folder, "rows.parquet")
        is_copied = _is_parquet(source) and Path(source).is_file()
        pattern = re.sub(r"[*?[]", r"[\g<0>]", str(Path(source).resolve()))
        is_copied = is_copied and len(engine.read_parquet(pattern)) == rows.size
        typed = [_typed(cells, rows.decimal) for _, cells in ([] if is_copied else old)]
        typed += [(kind, cells) for kind, (_, cells) in zip(kinds, added, strict=True)]
        names = [name or "unnamed" for name, _ in (old + added)[-len(typed) :]]
        numbered = [(f"c{place}", cells) for place, (_, cells) in enumerate(typed)]
        text.write_bytes(_delimited(numbered, ",").encode("utf-8", "replace"))
        types = {f"c{place}": kind for place, (kind, _) in enumerate(typed)}
        layout = {"header": True, "sep": ",", "quotechar": '"', "escapechar": '"'}
        table = engine.read_csv(str(text), columns=types, auto_detect=False, **layout)
        table = table.select(
            *map(duckdb.Expression.alias, map(duckdb.ColumnExpression, types), names)
        )
        if is_copied:
            engine.read_parquet(pattern).create_view("old")
            table = table.query("added", "SELECT * FROM old POSITIONAL JOIN added")
        table.write_parquet(str(target))
        return target.read_bytes()


def _typed(cells: list[str], decimal: str) -> tuple[str, list[str]]:
    """Choose a column's type. A code with a leading zero, or too long for a double, is text."""
    plain = cells if decimal == "." else [c.replace(".", "_").replace(",", ".") for c in cells]
    distinct = set(plain)
    for kind, pattern in (("BIGINT", _WHOLE), ("DOUBLE", _NUMBER)):
        if all(map(pattern.fullmatch, distinct)):
            return kind, plain
    return "VARCHAR", cells
