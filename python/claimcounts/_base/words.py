"""Notes and warnings, and the pieces of which messages are made."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterable
from typing import NamedTuple, Self

from .errors import Code


class Note(str):
    """A note that other code can recognise without reading it. Any other note is a plain string.

    If the text opens with the name of a model or a segment, `subject` is that name, and `body` is
    what is said about it.
    """

    code: Code | None
    subject: str | None
    body: str

    def __new__(
        cls, text: str, code: Code | None = None, subject: str | None = None, body: str = ""
    ) -> Self:
        """Make a note with this text."""
        note = super().__new__(cls, text)
        note.code, note.subject, note.body = code, subject, body
        return note


class WarningNote(Note):
    """A note on something that changes the answer. It is shown before the results."""


def has_note(notes: Iterable[str], code: Code) -> bool:
    """Return whether any of the notes has this code."""
    return any(isinstance(note, Note) and note.code is code for note in notes)


def prefixed(subject: str, note: str) -> Note:
    """Return the note, opened with the name of what it is about. A warning stays a warning."""
    kind = WarningNote if isinstance(note, WarningNote) else Note
    return kind(f"{subject}: {note}", subject=subject, body=note)


class Words(NamedTuple):
    """The nouns for what is counted, for what it is counted on, and for a unit of exposure."""

    claim: str = "claim"
    claims: str = "claims"
    policy: str = "policy"
    policies: str = "policies"
    unit: str | None = None  # singular, such as "year" or "mile"; None if unknown


def counted(number: float, singular: str, plural: str) -> str:
    """Return a number with its noun, such as "3 claims"."""
    digits = f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"
    return f"{digits} {singular if number == 1 else plural}"


def flag(name: str, value: str | None = None) -> str:
    """Return an option as a flag and as a keyword. A value in capitals is a placeholder."""
    dashed = "--" + name.replace("_", "-")
    if value is None:
        return f"{dashed} ({name}=True)"
    if value.isalpha() and value.isupper():
        return f"{dashed} {value} ({name}=...)"
    return flag_with(name, value)


def flag_with(name: str, value: str) -> str:
    """Return an option with this very value, quoted so that a shell and Python both take it."""
    if re.fullmatch(r"[\w.,:]+", value):
        typed = value
    else:  # between double quotes, a shell would still act on these four signs
        typed = shlex.quote(value) if re.search(r'[`$"\\]', value) else f'"{value}"'
    return f"--{name.replace('_', '-')} {typed} ({name}={json.dumps(value, ensure_ascii=False)})"


def quoted(cell: object) -> str:
    """Return a cell as one short line, with control characters escaped."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[str], limit: int = 12) -> str:
    """Return the first `limit` items, joined by commas, with the number of the others."""
    items = list(items)
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def rows(count: float) -> str:
    """Return a number of rows in words, such as "1 row" or "2,500 rows"."""
    return "1 row" if count == 1 else f"{count:,.0f} rows"
