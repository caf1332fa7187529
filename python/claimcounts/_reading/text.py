"""CSV, TSV and plain text."""

from __future__ import annotations

import csv
import io
import shutil
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TextIO

from .._errors import InputError, MissingExtraError
from . import engine
from .cells import is_number
from .separator import SPACES, WORD, find_separator, split, split_heading
from .source import HEAD_ROWS, TAIL_ROWS, Groups, Plan, Row, Source, is_filled

ENGINE_BYTES = 2_000_000  # below this, starting DuckDB takes longer than the work
_TAIL_BYTES = 1 << 16


class Text(Source):
    """A file in UTF-8."""

    def __init__(
        self,
        path: Path,
        known: Collection[str],
        decimal: str | None,
        scratch: Callable[[], Path],
        progress: bool,
    ) -> None:
        super().__init__()
        self._path, self._scratch, self._progress = path, scratch, progress
        self._known = known
        with self._open() as file:
            self._lines = list(islice(file, HEAD_ROWS))
        self.separator = find_separator(self._lines, known, decimal)

    def _open(self) -> TextIO:
        return self._path.open(encoding="utf-8-sig")

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        index = -1
        with self._open() as file:
            try:
                for index, row in enumerate(split(file, self.separator)):  # noqa: B007
                    yield row
            except csv.Error as error:
                raise InputError(
                    f"{self.place(index + 1)} cannot be split into cells ({error}). Look for a "
                    "double quote that is left open or stands within a quoted cell."
                ) from None

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, with names of several words kept whole."""
        head: list[Row] = list(islice(self.rows(), HEAD_ROWS))
        widths = Counter(len(row) for row in head if any(map(is_number, row)))
        if self.separator != SPACES or not widths:
            return head
        width = widths.most_common(1)[0][0]
        for index, line in enumerate(self._lines):
            head[index] = split_heading(line, width, self._known) or head[index]
        return head

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows, without reading those before."""
        with self._path.open("rb") as file:
            offset = file.seek(max(0, self._path.stat().st_size - _TAIL_BYTES))
            lines = list(io.StringIO(file.read().decode("utf-8", "replace"), newline=None))
        rows: Iterator[Row] = (
            next(split([line], self.separator, False), []) for line in lines[bool(offset) :][::-1]
        )
        return list(islice(filter(is_filled, rows), TAIL_ROWS))[::-1]

    def group(self, plan: Plan) -> Groups:
        """Group the rows, through DuckDB if there are many."""
        if self._path.stat().st_size < ENGINE_BYTES:
            return super().group(plan)
        try:
            # DuckDB skips a title or an odd quote in its own way, and wants one kind of line end.
            is_simple = plan.start <= 1 and self._lines[0].count('"') % 2 == 0
            groups = self._by_engine(self._path, plan.start, plan) if is_simple else None
            if groups is None:
                groups = self._by_engine(self._tidy_copy(plan.start), 0, plan)
            slow = "DuckDB could not read this file, so a slower reader did."
        except MissingExtraError as error:
            groups, slow = None, str(error)
        if groups is None:
            groups = super().group(plan)  # this also words the error for a broken row
            self.notes.append(slow)
        return groups

    def _tidy_copy(self, start: int) -> Path:
        copy = self._scratch()
        with self._open() as old, copy.open("w", encoding="utf-8", newline="") as new:
            deque(islice(split(old, self.separator), start), 0)
            shutil.copyfileobj(old, new, 1 << 20)
        return copy

    def _by_engine(self, path: Path, skip: int, plan: Plan) -> Groups | None:
        columns = [f"c{i}" for i in range(len(plan.names))]
        scan = (
            f"read_csv({engine.file_literal(path)}, auto_detect=false, header=false, skip={skip}, "
            "compression='none', hive_partitioning=false, buffer_size=8000000"
        )
        types = ", ".join(f"'{column}': 'VARCHAR'" for column in columns)
        delimiter = engine.literal(self.separator or "\x1f")
        delimited = f"{scan}, delim={delimiter}, quote='\"', escape='\"', columns={{{types}}}"
        # Padding short rows fails where a cell holds a line break, so it is tried second.
        scans = [f"{delimited})", f"{delimited}, null_padding=true)"]
        if self.separator == SPACES:
            words = f"regexp_extract_all(line, {engine.literal(WORD)})"
            cells = ", ".join(f"trim(w[{i + 1}], '\"') AS {c}" for i, c in enumerate(columns))
            scans[1] = (
                f"(SELECT {cells} FROM (SELECT {words} AS w FROM {scan}, delim=chr(31), quote='', "
                "columns={'line': 'VARCHAR'})) "
                f"WHERE CASE WHEN len(w) > {len(columns)} THEN error('wide row') ELSE true END)"
            )
            if any(line.split() != line.rstrip("\n").split(" ") for line in self._lines[skip:]):
                del scans[0]  # the quick way is for single spaces
        with engine.connect("Reading a large file at full speed") as connection:
            for scan in scans:
                try:
                    groups = engine.group(connection, scan, columns, (), plan, self._progress)
                except engine.RefusedError:
                    continue
                # DuckDB misses a quote that has several spaces before it.
                texts = (text for column in groups.columns.values() for text in column.texts)
                if not any(text[:1] == " " and text.lstrip()[:1] == '"' for text in texts):
                    return groups
        return None
