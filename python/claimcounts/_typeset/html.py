"""Summaries as HTML. Every piece of text is escaped here."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from .._base.words import WarningNote
from .blocks import Block, Grid, Heading, Notes
from .text import printable, width

_WRAPS_AT = 26  # characters; a longer cell of words may take several lines


def render(blocks: Iterable[Block], level: int = 4) -> str:
    """Set blocks one below the other, with headings of the given level."""
    return "\n".join(filter(None, (_block(block, level) for block in blocks)))


def plain(text: str) -> str:
    """Keep a text from being read as markup."""
    return escape(printable(text))


def _block(block: Block, level: int) -> str:
    if isinstance(block, Heading):
        return f"<h{level}>{plain(block.text)}</h{level}>"
    if isinstance(block, Notes):
        doubts = "".join(
            f'<p class="doubt"><strong>Warning:</strong> {plain(note)}</p>'
            for note in block.items
            if isinstance(note, WarningNote)
        )
        rest = "".join(
            f"<li>{plain(n)}</li>" for n in block.items if not isinstance(n, WarningNote)
        )
        return doubts + (rest and f'<ul class="notes">{rest}</ul>')
    if isinstance(block, Grid):
        return _grid(block)
    return f"<p>{'<br>'.join(map(plain, block.splitlines()))}</p>"


def _grid(grid: Grid) -> str:
    def row(cells: list[str], scope: str) -> str:
        parts = []
        for place, cell in enumerate(cells):
            tag = f'th scope="{scope}"' if scope == "col" or not place else "td"
            kind = ""
            if place in grid.words:
                kind = ' class="words long"' if width(cell) > _WRAPS_AT else ' class="words"'
            parts.append(f"<{tag}{kind}>{plain(cell)}</{tag[:2]}>")
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(row(cells, "row") for cells in grid.rows)
    # The page's style fills the caption with a cue where the table is wider than the screen.
    table = f"<caption></caption><thead>{row(grid.header, 'col')}</thead><tbody>{body}</tbody>"
    return f'<div class="grid{" total" if grid.total else ""}"><table>{table}</table></div>'
