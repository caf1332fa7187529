"""Summaries for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from .blocks import Block, Heading, Notes, Table

_WIDTH = 96


def render(blocks: Iterable[Block]) -> str:
    """Set blocks one below the other."""
    return "\n\n".join(filter(None, map(_block, blocks)))


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return printable(block.text)
    if isinstance(block, Notes):
        return "\n".join(_wrap(f"Note: {note}", "      ") for note in block.items)
    if isinstance(block, Table):
        rows = [block.header, *block.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        align = str.rjust if block.numeric else str.ljust
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(align, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        return "\n".join(filter(None, lines))
    return "\n".join(_wrap(line, "") for line in block.splitlines())


def _wrap(text: str, indent: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
