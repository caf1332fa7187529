"""Summaries as HTML. Every piece of text is escaped here."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from .blocks import Block, Heading, Notes, Table


def render(blocks: Iterable[Block], level: int = 4) -> str:
    """Set blocks one below the other, with headings of the given level."""
    return "\n".join(_block(block, level) for block in blocks)


def _block(block: Block, level: int) -> str:
    if isinstance(block, Heading):
        return f"<h{level}>{escape(block.text)}</h{level}>"
    if isinstance(block, Notes):
        items = "".join(f"<li>{escape(note)}</li>" for note in block.items)
        return f'<ul class="notes">{items}</ul>' if items else ""
    if isinstance(block, Table):
        head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in block.header)
        body = "".join(
            f'<tr><th scope="row">{escape(name)}</th>'
            + "".join(f"<td>{escape(cell)}</td>" for cell in cells)
            + "</tr>"
            for name, *cells in block.rows
        )
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="{"numbers" if block.numeric else "words"}">{table}</div>'
    return f"<p>{'<br>'.join(map(escape, block.splitlines()))}</p>"
