"""Text with one row on each line, read in order by NumPy, with less work than DuckDB."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .cells import Row
from .source import Column, Plan, Scan, each_once, kinds_by_label, may_hide_rows


def scan_regular(path: Path, separator: str, plan: Plan, sample: Sequence[Row]) -> Scan | None:
    """Fetch the cells, or return None if the file holds a surprise."""
    used = dict.fromkeys(plan.columns + plan.labels)
    longest = {
        i: max((len(str(row[i]).encode()) for row in sample if i < len(row)), default=0)
        for i in used
    }
    # Whole words of 8 bytes, with room for a cell to be longer than any in the sample.
    sizes = [(longest[i] + 4) // 8 * 8 + 8 if i in used else 1 for i in range(len(plan.names))]
    text = path.read_bytes().rstrip(b"\r\n")
    lines = text.count(b"\n") + 1 - plan.start
    if lines < 1 or text.count(b'"') % 2:
        return None
    try:
        table = np.loadtxt(
            io.TextIOWrapper(io.BytesIO(text), "latin-1"), [("", f"S{size}") for size in sizes],
            comments=None, delimiter=separator, skiprows=plan.start, quotechar='"', ndmin=1,
        )  # fmt: skip
    except (ValueError, TypeError):
        return None
    if len(table) != lines:
        return None
    columns = {}
    for index in used:
        if (column := _coded(np.ascontiguousarray(table[f"f{index}"]))) is None:
            return None
        columns[index] = column
    if may_hide_rows(columns[plan.columns[0]]):
        return None
    return each_once(columns, kinds_by_label(columns, plan, len(table)))


def _coded(cells: Any) -> Column | None:
    """Code cells of bytes by sorting a number for each, which is much faster than sorting them."""
    words = [word for word in cells.view(np.uint64).reshape(len(cells), -1).T if word.any()]
    keys = np.zeros(len(cells), np.uint64)
    for word in words:
        keys = keys * np.uint64(0x9E3779B97F4A7C15) + word
    ordered = np.sort(keys)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    codes = np.searchsorted(distinct, keys)
    example = np.empty(len(distinct), np.intp)
    example[codes] = np.arange(len(cells))
    found = cells[example].tolist()
    is_cut = max(map(len, found)) == cells.itemsize
    is_mixed = len(words) > 1 and any((word[example][codes] != word).any() for word in words)
    if is_cut or is_mixed or any(cell.lstrip().startswith(b'"') for cell in found):
        return None
    return Column([cell.decode().lstrip(" \ufeff") for cell in found], codes, None)
