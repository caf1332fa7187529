"""CSV, TSV and plain text."""

from __future__ import annotations

import csv
import io
import mmap
import re
import shutil
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from .._base.errors import InputError, MissingExtraError
from . import duck
from .cells import IsKnown, Row, is_filled, is_number
from .regular import scan_regular
from .separator import SPACES, WORD, find_separator, split, split_heading
from .source import HEAD_ROWS, TAIL_ROWS, Plan, Scan, Source

ENGINE_BYTES = 2_000_000  # below this, starting DuckDB takes longer than the work
_TAIL_BYTES = 1 << 16


class Text(Source):
    """A file in UTF-8."""

    def __init__(
        self,
        path: Path,
        is_known: IsKnown,
        decimal: str | None,
        scratch: Callable[[], Path],
        progress: bool,
    ) -> None:
        super().__init__()
        self._path, self._scratch, self._progress = path, scratch, progress
        self._is_known = is_known
        with self._open() as file:
            self._lines = list(islice(file, HEAD_ROWS))
        self.separator = find_separator(self._lines, is_known, decimal)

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
            head[index] = split_heading(line, width, self._is_known) or head[index]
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

    def original(self, count: int | None = None) -> list[list[str]]:
        """Give the first rows, or all, with every space and line break of their cells."""
        return list(map(self.cells_of, self.records(count)))

    def records(self, count: int | None = None) -> list[str]:
        """Give the text of the first rows, or of all, without their line ends."""
        with self._path.open(encoding="utf-8-sig", newline="") as file:
            if count is None:
                text = file.read()
                if '"' not in text:  # so no cell holds a line break
                    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
                    return text.split("\n")
                file.seek(0)
            lines: list[str] = []  # of the row that is being split

            def remembered(line: str) -> str:
                lines.append(line)
                return line

            records = []
            for _ in islice(split(map(remembered, file), self.separator), count):
                records.append("".join(lines).rstrip("\r\n"))
                lines.clear()
            return records

    def cells_of(self, record: str) -> list[str]:
        """Split the text of one row as `rows` does, but keep the spaces that start a cell."""
        if self.separator == SPACES:
            return next(split([record], SPACES))
        separator = self.separator or "\x1f"
        if '"' not in record:
            return record.split(separator)
        mark = re.escape(separator)
        cells = re.findall(rf'(?: *"((?:[^"]++|"")*+)"|([^{mark}]*)){mark}', record + separator)
        return [quoted.replace('""', '"') or bare for quoted, bare in cells]

    def scan(self, plan: Plan) -> Scan:
        """Fetch the cells, through DuckDB if there are many."""
        if self._path.stat().st_size < ENGINE_BYTES:
            return super().scan(plan)
        is_delimited = self.separator not in (None, SPACES)
        if (
            plan.in_order
            and is_delimited
            and (found := scan_regular(self._path, str(self.separator), plan))
        ):
            return found
        try:
            # DuckDB skips a title or an odd quote in its own way, and wants one kind of line end.
            first = self._lines[0]
            is_simple = plan.start <= 1 and first.strip() and first.count('"') % 2 == 0
            found = self._by_engine(self._path, plan.start, plan) if is_simple else None
            found = found or self._by_engine(self._tidy_copy(plan.start), 0, plan)
            slow = "DuckDB could not read this file, so a slower reader did."
        except MissingExtraError as error:
            found, slow = None, str(error)
        if found is None:
            found = super().scan(plan)  # this also words the error for a broken row
            self.notes.append(slow)
        elif plan.in_order and self._has_empty_lines():
            is_filled_line = np.fromiter(map(bool, islice(self.rows(), plan.start, None)), bool)
            if is_filled_line.sum() == len(found.sizes):  # DuckDB passed over the others
                found = found._replace(positions=np.flatnonzero(is_filled_line))
        return found

    def _has_empty_lines(self) -> bool:
        with (
            self._path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
        ):
            return any(text.find(gap, 0, -2) >= 0 for gap in (b"\n\n", b"\n\r", b"\r\r"))

    def _tidy_copy(self, start: int) -> Path:
        copy = self._scratch()
        with self._open() as old, copy.open("w", encoding="utf-8", newline="") as new:
            deque(islice(split(old, self.separator), start), 0)
            shutil.copyfileobj(old, new, 1 << 20)
        return copy

    def _by_engine(self, path: Path, skip: int, plan: Plan) -> Scan | None:
        columns = [f"c{i}" for i in range(len(plan.names))]
        scan = (
            f"read_csv({duck.file_literal(path)}, auto_detect=false, header=false, skip={skip}, "
            "compression='none', hive_partitioning=false, buffer_size=8000000"
        )
        types = ", ".join(f"'{column}': 'VARCHAR'" for column in columns)
        delimiter = duck.literal(self.separator or "\x1f")
        delimited = f"{scan}, delim={delimiter}, quote='\"', escape='\"', columns={{{types}}}"
        # Padding short rows fails where a cell holds a line break, so it is tried second.
        scans = [f"{delimited})", f"{delimited}, null_padding=true)"]
        if self.separator == SPACES:
            words = f"regexp_extract_all(line, {duck.literal(WORD)})"
            cells = ", ".join(f"trim(w[{i + 1}], '\"') AS {c}" for i, c in enumerate(columns))
            scans[1] = (
                f"(SELECT {cells} FROM (SELECT {words} AS w FROM {scan}, delim=chr(31), quote='', "
                "columns={'line': 'VARCHAR'})) "
                f"WHERE CASE WHEN len(w) > {len(columns)} THEN error('wide row') ELSE true END)"
            )
            if any(line.split() != line.rstrip("\n").split(" ") for line in self._lines[skip:]):
                del scans[0]  # the quick way is for single spaces
        with duck.connect("Reading a large file at full speed") as connection:
            for scan in scans:
                try:
                    found = duck.fetch(connection, scan, columns, (), plan, self._progress)
                except duck.RefusedError:
                    continue
                # DuckDB misses a quote that has several spaces before it, and keeps the carriage
                # return of a line break within a cell.
                texts = (text for column in found.columns.values() for text in column.texts)
                if not any(
                    "\r" in text or (text[:1] == " " and text.lstrip()[:1] == '"') for text in texts
                ):
                    return found
        return None
