"""Text with one row on each line, read in order by NumPy, with less work than DuckDB.

No cell becomes a Python object. The separators are found among the bytes, each cell of a column
is taken as a few 64-bit words, and only the distinct ones are decoded.
"""

from __future__ import annotations

from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._base.threads import count_workers, map_on_threads
from .source import Column, Plan, Scan, each_once, kinds_by_label, may_hide_rows

_NEWLINE, _QUOTE = b'\n"'
_BLOCK_BYTES = 1 << 19  # a block and its arrays stay in the processor's cache
_MAX_WORDS = 8  # a longer cell is looked up by itself, so that it costs the others nothing
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)  # of a word's first bytes
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing


def scan_regular(path: Path, separator: str, plan: Plan) -> Scan | None:
    """Fetch the cells, or return None if the file holds a surprise."""
    text = _body(path.read_bytes(), plan.start)
    if text is None or not separator.isascii():
        return None
    used = list(dict.fromkeys(plan.columns + plan.labels))
    long_cells: dict[bytes, int] = {}

    def split(lines: slice) -> dict[int, Any] | None:
        block = text[lines] if text[lines.stop - 1] == _NEWLINE else text[lines] + b"\n"
        if (bounds := _bounds(block, ord(separator), len(plan.names))) is None:
            return None
        starts, sizes = bounds
        block += bytes(8 * _MAX_WORDS)  # so that a word may start at any cell
        return {i: _words(block, starts[i], sizes[i], lines.start, long_cells) for i in used}

    ends = [0]
    while ends[-1] < len(text):
        ends.append(text.find(b"\n", ends[-1] + _BLOCK_BYTES) + 1 or len(text))
    workers = count_workers(None)
    blocks = map_on_threads(split, [slice(*pair) for pair in pairwise(ends)], workers, "reading")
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
    first = columns[plan.columns[0]]
    if may_hide_rows(first):
        return None
    return each_once(columns, kinds_by_label(columns, plan, len(first.codes)))


def _body(text: bytes, skipped: int) -> bytes | None:
    """Give the lines of data, with one kind of line end and no empty line after them."""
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
    """Locate the cells of whole lines: their starts and their sizes, each by column and row."""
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
    """Give the first eight bytes of each cell, the next eight, and so on, padded with zeros."""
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


def _coded(blocks: list[list[Any]], long_cells: dict[int, bytes]) -> Column | None:
    """Make a column of the words of its blocks."""
    depth = max(map(len, blocks))
    blocks = [
        [*each, *(np.zeros_like(each[0]) for _ in range(depth - len(each)))] for each in blocks
    ]
    codes, distinct = _factorized([reduce(_hashed, each) for each in blocks])
    packed = distinct[:, None]
    if depth > 1:
        packed = np.empty((len(distinct), depth), np.uint64)
        for level, example in enumerate(packed.T):
            word = np.concatenate([each[level] for each in blocks])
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
        merged = Column.of(texts)
        texts, codes = merged.texts, merged.codes[codes]
    return Column(texts, codes, None)


def _hashed(keys: Any, word: Any) -> Any:
    return (keys ^ (keys >> np.uint64(29))) * _SCRAMBLE + word


def _factorized(blocks: list[Any]) -> tuple[Any, Any]:
    """Give each key's rank among the distinct ones, and those. Each block stays in the cache."""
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
