"""Summaries for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from unicodedata import category, east_asian_width

from .._base.words import WarningNote
from .blocks import Block, Grid, Heading, Notes

_WIDTH = 96


def render(blocks: Iterable[Block]) -> str:
    """Set blocks one below the other."""
    return "\n\n".join(filter(None, map(_block, blocks)))


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    if text.isprintable():
        return text
    # Wide spaces and the joiners of Persian and Indic scripts belong to names.
    return "".join(
        c if c.isprintable() or category(c) == "Zs" or c in "\u200c\u200d" else repr(c)[1:-1]
        for c in text
    )


def width(text: str) -> int:
    """Count the columns that a text takes: two for a Chinese character, none for an accent."""
    if text.isascii():
        return len(text)
    return sum(1 + (east_asian_width(c) in "WF") for c in text if category(c) not in ("Mn", "Cf"))


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return printable(block.text)
    if isinstance(block, Notes):
        labels = [
            "Warning: " if isinstance(note, WarningNote) else "Note: " for note in block.items
        ]
        pairs = zip(labels, block.items, strict=True)
        return "\n".join(_wrap(label + note, len(label)) for label, note in pairs)
    if isinstance(block, Grid):
        return _grid(block)
    return "\n".join(_wrap(line, 0) for line in block.splitlines())


def _grid(grid: Grid) -> str:
    columns = []
    for place, column in enumerate(zip(grid.header, *grid.rows, strict=True)):
        cells = list(map(printable, column))
        widest = max(map(width, cells))
        gaps = [" " * (widest - width(cell)) for cell in cells]
        sides = (cells, gaps) if place in grid.words else (gaps, cells)
        columns.append(map(str.__add__, *sides))
    return "\n".join(filter(None, ("  ".join(row).rstrip() for row in zip(*columns, strict=True))))


def _wrap(text: str, indent: int) -> str:
    return textwrap.fill(
        printable(text), _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False
    )
