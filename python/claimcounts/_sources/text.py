"""CSV, TSV and plain text: the encoding, the separator and the cells.

Three readers give the same cells. The `csv` module reads small files, and any that the others
refuse. NumPy reads a large file in order if each line is one complete row (`scan_regular`); it
needs no extra, and is faster at that than DuckDB. DuckDB reads or groups the other large files.
"""

from __future__ import annotations

import codecs
import csv
import io
import mmap
import re
import shutil
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, reduce
from itertools import islice, pairwise, starmap
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .._base.errors import InputError, MissingExtraError
from .._base.threads import count_workers, map_on_threads
from .._base.words import flag, quoted
from . import duck
from .cells import IsKnown, Row, clean, is_filled, is_number
from .source import (
    HEAD_ROWS,
    TAIL_ROWS,
    CodedColumn,
    ScanResult,
    ScanSpec,
    Source,
    kinds_by_label,
    may_hide_rows,
    ungrouped,
)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COPY_BYTES = 1 << 20
ENGINE_BYTES = 2_000_000  # below this, starting DuckDB takes longer than the work
_TAIL_BYTES = 1 << 16

_SPACES = " "
# A cell between spaces. DuckDB gets this pattern too.
_WORD_PATTERN = (
    r'"[^"]*"|[0-9]+ (?:or|and) (?:more|over|above|fewer|less)|[0-9]+ (?:to|[-–]) [0-9]+'
    r"|[<>≤≥]=? [0-9]+|[^ \t\r\n]+"
)
_WORD = re.compile(_WORD_PATTERN)
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)

_NEWLINE, _QUOTE = b'\n"'
_BLOCK_BYTES = 1 << 19  # a block and its arrays stay in the processor's cache
_MAX_WORDS = 8  # a longer cell is looked up by itself, so that it costs the others nothing
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)  # of a word's first bytes
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing


def _as_utf8(
    path: Path, encoding: str | None, scratch: Callable[[], Path]
) -> tuple[Path, list[str]]:
    """Return the file or a copy of it in UTF-8, and a note if the encoding was assumed."""
    with path.open("rb") as file:
        start = file.read(4096)
    notes: list[str] = []
    errors = "strict"
    encoding = _wide_encoding(start) if encoding is None else _codec(encoding)
    text = start.decode(encoding or "latin-1", "ignore")
    if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
        raise InputError(
            "this is not text, a workbook or Parquet. If it is text after all, name its "
            f"encoding with {flag('encoding', 'NAME')}."
        )
    if encoding in (None, "utf-8") and _is_utf8(path):
        return path, notes
    if encoding is None:
        # Digits are the same in every code page, so only the look of names is at stake.
        encoding, errors, read_as = "cp1252", "backslashreplace", "Windows-1252"
        if _is_mostly_utf8(path):
            codecs.register_error("claimcounts-stray", _decode_as_cp1252)
            encoding, errors, read_as = "utf-8", "claimcounts-stray", "UTF-8 and Windows-1252 mixed"
        notes.append(
            f"The file is not plain UTF-8 and was read as {read_as}. If names look wrong, pass "
            f"{flag('encoding', 'NAME')}."
        )
    copy = scratch()
    try:
        with (
            path.open(encoding=encoding, errors=errors, newline="") as old,
            copy.open("w", encoding="utf-8", newline="") as new,
        ):
            shutil.copyfileobj(old, new, _COPY_BYTES)
    except UnicodeError:
        raise InputError(
            f"the file is not valid {encoding}. Name its encoding with {flag('encoding', 'NAME')}."
        ) from None
    return copy, notes


def _codec(name: str) -> str:
    try:
        "a".encode(name)  # refuses codecs that are not for text, too
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {quoted(name)}; try utf-8 or cp1252") from None
    return codecs.lookup(name).name


def _wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the first bytes show it, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero that goes with each ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 16):  # small enough to stay in the cache
                if decoder.getstate()[0] or not block.isascii():
                    decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(path: Path) -> bool:
    """Tell a UTF-8 file with a few rows pasted in from one in a code page."""
    with path.open("rb") as file:
        text = file.read(_COPY_BYTES).decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > broken


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


def _find_separator(lines: list[str], is_known: IsKnown, decimal: str | None) -> str | None:
    """Return the separator that gives most lines a number or a known name; None for one column.

    `csv.Sniffer` is of no use here: a title or a decimal comma misleads it.
    """
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] != '"':
        return declared[1]
    lines = [line[:10_000] for line in lines if line.strip()][:60]

    def has_number_or_name(cells: list[str]) -> bool:
        return any(is_number(cell) or is_known(clean(cell)) for cell in cells)

    def score(separator: str) -> int:
        rows = [next(_split([line], separator, strict=False), []) for line in lines]
        if separator == _SPACES:
            rows = [row for row in rows if not any(cell.endswith((",", ";")) for cell in row[:-1])]
        return sum(len(row) > 1 and has_number_or_name(row) for row in rows)

    scores: dict[str | None, int] = {separator: score(separator) for separator in "\t;|, "}
    scores[None] = sum(has_number_or_name([line.strip().strip('"')]) for line in lines)
    if decimal == "," and scores[None] >= scores[","]:
        del scores[","]
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return ","
    # Commas and spaces also occur within numbers, so another separator wins a close contest.
    return next((rare for rare in "\t;|" if 3 * scores[rare] >= 2 * scores[best]), best)


def _split(lines: Iterable[str], separator: str | None, strict: bool = True) -> Iterator[list[str]]:
    """Split lines into cells. Without `strict`, a quote left open swallows the rest in silence."""
    if separator == _SPACES:
        return ([word.strip('"') for word in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True, strict=strict)


def _split_heading(line: str, width: int, is_known: IsKnown) -> list[str] | None:
    """Return `width` names of one or more words from a space-separated line, or else None."""
    line = line.strip().removeprefix("# ")  # as numpy.savetxt writes a header
    words = [word.strip('"') for word in _WORD.findall(line)]
    if any(map(is_number, words)):
        return None
    splits = [words, re.split(r"\s{2,}|\t", line)]
    for order in (-1, 1):  # the longest known names, and then the shortest
        joined, at = [], 0
        while at < len(words):
            ends = range(at + 2, min(at + 4, len(words)) + 1)[::order]
            end = next((end for end in ends if is_known(" ".join(words[at:end]))), at + 1)
            joined.append(" ".join(words[at:end]))
            at = end
        splits.append(joined)
    return next((names for names in splits if len(names) == width), None)


def scan_regular(path: Path, separator: str, spec: ScanSpec) -> ScanResult | None:
    """Return the cells of a file with one complete row on each line; None for any other file.

    No cell becomes a Python object. The separators are found among the bytes, each cell of a column
    is taken as a few 64-bit words, and only the distinct ones are decoded.
    """
    text = _body(path.read_bytes(), spec.start)
    if text is None or not separator.isascii():
        return None
    used = spec.columns_and_labels
    long_cells: dict[bytes, int] = {}

    def split_block(lines: slice) -> dict[int, Any] | None:
        block = text[lines] if text[lines.stop - 1] == _NEWLINE else text[lines] + b"\n"
        if (bounds := _bounds(block, ord(separator), len(spec.names))) is None:
            return None
        starts, sizes = bounds
        block += bytes(8 * _MAX_WORDS)  # so that a word may start at any cell
        return {i: _words(block, starts[i], sizes[i], lines.start, long_cells) for i in used}

    ends = [0]
    while ends[-1] < len(text):
        ends.append(text.find(b"\n", ends[-1] + _BLOCK_BYTES) + 1 or len(text))
    workers = count_workers(None)
    blocks = map_on_threads(split_block, [*starmap(slice, pairwise(ends))], workers, "reading")
    if not all(blocks):
        return None
    by_number = {number: cell for cell, number in long_cells.items()}
    coded = map_on_threads(
        lambda index: _coded([block.pop(index) for block in blocks], by_number),
        used, workers, "reading",
    )  # fmt: skip
    if not all(coded):
        return None
    columns = dict(zip(used, coded, strict=True))
    first = columns[spec.columns[0]]
    if may_hide_rows(first):
        return None
    return ungrouped(columns, kinds_by_label(columns, spec, len(first.codes)))


def _body(text: bytes, skipped: int) -> bytes | None:
    """Return the lines of data with LF as their line end, or None if the file is irregular."""
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n")
    if b"\r" in text or b"\0" in text:
        return None
    start, stop = 0, len(text)
    for _ in range(skipped):
        end = text.find(b"\n", start)
        if end < 0 or text.count(b'"', start, end) % 2:
            return None
        start = end + 1
    while stop > start and text[stop - 1] == _NEWLINE:
        stop -= 1
    return text[start:stop] or None


def _bounds(block: bytes, separator: int, width: int) -> tuple[Any, Any] | None:
    """Return the cells' starts and sizes, by column and row, or None if a line is irregular."""
    data = np.frombuffer(block, np.uint8)
    is_line_end = data == _NEWLINE
    is_end = is_line_end | (data == separator)
    if b'"' in block:
        is_quote = data == _QUOTE
        # A quote that opens must start a cell, or double the one before it.
        before = np.flatnonzero(is_quote)[::2] - 1
        if not (is_end[before] | is_quote[before]).all():
            return None
        is_end &= ~np.logical_xor.accumulate(is_quote)
    ends = np.flatnonzero(is_end)
    lines = np.count_nonzero(is_line_end)
    if len(ends) != lines * width or not is_line_end[ends[width - 1 :: width]].all():
        return None
    starts = np.append(0, ends[:-1] + 1)
    return starts.reshape(lines, width).T, (ends - starts).reshape(lines, width).T


def _words(
    block: bytes, starts: Any, sizes: Any, offset: int, long_cells: dict[bytes, int]
) -> list[Any]:
    """Return the first eight bytes of each cell, the next eight, and so on, padded with zeros."""
    word_at = np.ndarray(len(block) - 7, "<u8", block, strides=(1,))
    longest = sizes.max()
    if longest <= 8:
        return [word_at[starts] & _MASKS[sizes]]
    is_long = sizes > 8 * _MAX_WORDS
    short = np.where(is_long, 0, sizes)
    words = [
        word_at[starts + skip] & _MASKS[np.clip(short - skip, 0, 8)]
        for skip in range(0, max(short.max(), 1), 8)
    ]
    # A long cell's word is a zero byte, which no text has, and then the place in the file, from
    # 1, where some thread first met it.
    for at in np.flatnonzero(is_long).tolist():
        cell = block[starts[at] : starts[at] + sizes[at]]
        words[0][at] = long_cells.setdefault(cell, 1 + offset + int(starts[at])) << 8
    return words


def _coded(blocks: list[list[Any]], long_cells: dict[int, bytes]) -> CodedColumn | None:
    """Return a column from its blocks' words; None after a hash collision or a stray quote."""
    depth = max(map(len, blocks))
    blocks = [
        [*each, *(np.zeros_like(each[0]) for _ in range(depth - len(each)))] for each in blocks
    ]
    codes, distinct = _factorized([reduce(_hashed, each) for each in blocks])
    packed = distinct[:, None]
    if depth > 1:
        packed = np.empty((len(distinct), depth), np.uint64)
        for position, example in enumerate(packed.T):
            word = np.concatenate([each[position] for each in blocks])
            example[codes] = word
            if (example[codes] != word).any():
                return None  # two cells share a key
    cells = packed.astype("<u8").view(f"S{8 * depth}").ravel().tolist()
    if long_cells:
        cells = [
            long_cells[int.from_bytes(cell[1:], "little")] if cell[:1] == b"\0" else cell
            for cell in cells
        ]
    texts = [cell.decode().lstrip(" \ufeff") for cell in cells]
    for at, text in enumerate(texts):
        if text.startswith('"'):
            if not text.endswith('"'):
                return None
            texts[at] = text[1:-1].replace('""', '"')
    if len(set(texts)) < len(texts):  # one text, with and without quotes or padding
        merged = CodedColumn.of(texts)
        texts, codes = merged.texts, merged.codes[codes]
    return CodedColumn(texts, codes, None)


def _hashed(keys: Any, word: Any) -> Any:
    return (keys ^ (keys >> np.uint64(29))) * _SCRAMBLE + word


def _factorized(blocks: list[Any]) -> tuple[Any, Any]:
    """Return each key's rank among the distinct keys, and those keys in rising order."""
    distinct = _distinct(np.concatenate([*map(_distinct, blocks)]))
    # A look-up in a sparse hash table is right for most keys, and is faster than a search.
    bits = min(len(distinct).bit_length() + 6, 22)
    shift = np.uint64(64 - bits)
    table = np.zeros(1 << bits, np.int32)
    table[(distinct * _SCRAMBLE >> shift).view(np.int64)] = np.arange(len(distinct))

    def ranks(keys: Any) -> Any:
        codes = table.take((keys * _SCRAMBLE >> shift).view(np.int64))
        missed = np.flatnonzero(distinct.take(codes) != keys)
        codes[missed] = np.searchsorted(distinct, keys[missed])
        return codes

    return np.concatenate([*map(ranks, blocks)]), distinct


def _distinct(keys: Any) -> Any:
    ordered = np.sort(keys)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


class TextSource(Source):
    """A text file, read from a copy in UTF-8 if it has another encoding."""

    def __init__(
        self,
        path: Path,
        is_known: IsKnown,
        decimal: str | None,
        encoding: str | None,
        scratch: Callable[[], Path],
        progress: bool,
    ) -> None:
        super().__init__()
        self._path, self.notes = _as_utf8(path, encoding, scratch)
        self._is_known, self._scratch, self._progress = is_known, scratch, progress
        with self._open() as file:
            self._lines = list(islice(file, HEAD_ROWS))
        self.separator = _find_separator(self._lines, is_known, decimal)

    def _open(self) -> TextIO:
        return self._path.open(encoding="utf-8-sig")

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        index = -1
        with self._open() as file:
            try:
                for index, row in enumerate(_split(file, self.separator)):  # noqa: B007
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
        if self.separator != _SPACES or not widths:
            return head
        width = widths.most_common(1)[0][0]
        for index, line in enumerate(self._lines):
            head[index] = _split_heading(line, width, self._is_known) or head[index]
        return head

    @cached_property
    def tail(self) -> list[Row]:
        """The last rows, without reading those before."""
        with self._path.open("rb") as file:
            offset = file.seek(max(0, self._path.stat().st_size - _TAIL_BYTES))
            lines = list(io.StringIO(file.read().decode("utf-8", "replace"), newline=None))
        rows: Iterator[Row] = (
            next(_split([line], self.separator, False), []) for line in lines[bool(offset) :][::-1]
        )
        return list(islice(filter(is_filled, rows), TAIL_ROWS))[::-1]

    def original(self, count: int | None = None) -> list[list[str]]:
        """Return the first rows, or all, with every space and line break of their cells."""
        return list(map(self.cells_of, self.records(count)))

    def records(self, count: int | None = None) -> list[str]:
        """Return the text of the first rows, or of all, without their line ends."""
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
            for _ in islice(_split(map(remembered, file), self.separator), count):
                records.append("".join(lines).rstrip("\r\n"))
                lines.clear()
            return records

    def cells_of(self, record: str) -> list[str]:
        """Split the text of one row as `rows` does, but keep the spaces that start a cell."""
        if self.separator == _SPACES:
            return next(_split([record], _SPACES))
        separator = self.separator or "\x1f"
        if '"' not in record:
            return record.split(separator)
        mark = re.escape(separator)
        cells = re.findall(rf'(?: *"((?:[^"]++|"")*+)"|([^{mark}]*)){mark}', record + separator)
        return [quoted.replace('""', '"') or bare for quoted, bare in cells]

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Return the cells, from the fastest reader that can read this file."""
        if self._path.stat().st_size < ENGINE_BYTES:
            return super().scan(spec)
        is_delimited = self.separator not in (None, _SPACES)
        is_for_numpy = spec.in_order and is_delimited
        if is_for_numpy and (found := scan_regular(self._path, str(self.separator), spec)):
            return found
        try:
            # DuckDB skips a title or an odd quote in its own way, and wants one kind of line end.
            first = self._lines[0]
            is_simple = spec.start <= 1 and first.strip() and first.count('"') % 2 == 0
            found = self._scan_with_duckdb(self._path, spec.start, spec) if is_simple else None
            found = found or self._scan_with_duckdb(self._copy_of_data(spec.start), 0, spec)
            why_slow = "DuckDB could not read this file, so a slower reader did."
        except MissingExtraError as error:
            found, why_slow = None, str(error)
        if found is None:
            found = super().scan(spec)  # this also words the error for a broken row
            self.notes.append(why_slow)
        elif spec.in_order and self._has_empty_lines():
            is_filled_line = np.fromiter(map(bool, islice(self.rows(), spec.start, None)), bool)
            if is_filled_line.sum() == len(found.sizes):  # DuckDB passed over the others
                found = found._replace(positions=np.flatnonzero(is_filled_line))
        return found

    def _has_empty_lines(self) -> bool:
        with (
            self._path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
        ):
            return any(text.find(gap, 0, -2) >= 0 for gap in (b"\n\n", b"\n\r", b"\r\r"))

    def _copy_of_data(self, start: int) -> Path:
        copy = self._scratch()
        with self._open() as old, copy.open("w", encoding="utf-8", newline="") as new:
            deque(islice(_split(old, self.separator), start), 0)
            shutil.copyfileobj(old, new, _COPY_BYTES)
        return copy

    def _scan_with_duckdb(self, path: Path, skip: int, spec: ScanSpec) -> ScanResult | None:
        """Return the cells below `skip` lines as DuckDB reads them, or None if it cannot."""
        columns = [f"c{i}" for i in range(len(spec.names))]
        scan = (
            f"read_csv({duck.file_literal(path)}, auto_detect=false, header=false, skip={skip}, "
            "compression='none', hive_partitioning=false, buffer_size=8000000"
        )
        types = ", ".join(f"'{column}': 'VARCHAR'" for column in columns)
        delimiter = duck.literal(self.separator or "\x1f")
        delimited = f"{scan}, delim={delimiter}, quote='\"', escape='\"', columns={{{types}}}"
        # Padding short rows fails where a cell holds a line break, so it is tried second.
        scans = [f"{delimited})", f"{delimited}, null_padding=true)"]
        if self.separator == _SPACES:
            words = f"regexp_extract_all(line, {duck.literal(_WORD_PATTERN)})"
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
                    found = duck.fetch(
                        duck.Relation(connection, scan, columns), spec, self._progress
                    )
                except duck.RefusedError:
                    continue
                texts = (text for column in found.columns.values() for text in column.texts)
                if not any(map(_is_misread_by_duckdb, texts)):
                    return found
        return None


def _is_misread_by_duckdb(text: str) -> bool:
    """DuckDB keeps a carriage return within a cell, and misses a quote after several spaces."""
    return "\r" in text or (text[:1] == " " and text.lstrip()[:1] == '"')
