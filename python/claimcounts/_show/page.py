"""The frame of a self-contained HTML report, and the parts from which reports are built."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import NamedTuple

from .. import __version__
from .._base.errors import Code
from .._base.words import Note, prefixed
from .._families import FAMILIES
from .._typeset import html
from .._typeset.blocks import Block, Heading, capital, noted
from .figures import Picture, as_file
from .models import title

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}


class Finding(NamedTuple):
    """What the reader should take away, with a paragraph for each line."""

    text: str


class Pictures(NamedTuple):
    """Pictures, side by side where there is room."""

    items: Sequence[Picture]
    beside: Sequence[Block] = ()  # such as the table that they draw


class Section(NamedTuple):
    """Parts under a heading. A folded section opens at a click, and needs no script."""

    heading: str
    parts: Sequence[Part]
    folded: bool = False


Part = Block | Finding | Pictures | Section


def whole(heading: str, parts: Iterable[Part]) -> str:
    """Return the HTML of a report."""
    style = resources.files("claimcounts").joinpath("_data/report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.plain(heading)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join([html.render([Heading(heading)], 1), *(_part(part, 2) for part in parts)])
        + f"\n<footer>Made with claimcounts {__version__}</footer>\n</body>\n</html>\n"
    )


def with_notes(parts: Sequence[Part], notes: Iterable[str]) -> list[Part]:
    """Return the parts with the warnings before them, and the other notes in a last section."""
    warnings, rest = noted([], list(map(_in_full, notes)))
    return [warnings, *parts, Section("Notes", [rest])]


def full_name(model: str) -> str:
    """Return a model's full name with a capital letter."""
    return capital(title(model))


def _in_full(note: str) -> str:
    """Return the note with the full name of a model in place of a short one that opens it."""
    if not isinstance(note, Note) or note.subject not in FAMILIES:
        return note
    if note.code is Code.MODEL_LEFT_OUT:
        return f"{full_name(note.subject)} is left out: {note.body}"
    return prefixed(full_name(note.subject), note.body)


def _part(part: Part, depth: int) -> str:
    """Return the HTML of a part, whose headings are of this `depth`."""
    if isinstance(part, Finding):
        return part.text and f'<div class="finding">{html.render(part.text.splitlines())}</div>'
    if isinstance(part, Pictures):
        images = "".join(map(_image, part.items)) + html.render(part.beside)
        return images and f'<div class="pictures">{images}</div>'
    if not isinstance(part, Section):
        return html.render([part], depth)
    inside = "\n".join(filter(None, (_part(one, depth + 1) for one in part.parts)))
    if part.folded:
        return f"<details><summary>{html.plain(part.heading)}</summary>\n{inside}\n</details>"
    return inside and f"{html.render([Heading(part.heading)], depth)}\n{inside}"


def _image(picture: Picture) -> str:
    """Return an img element that holds the picture's data."""
    image = as_file([picture], None, 150, small=True)
    source = f"data:{_MEDIA[image.kind]};base64,{base64.b64encode(image.content).decode()}"
    return f'<img alt="{html.plain(picture.description)}" src="{source}">'
