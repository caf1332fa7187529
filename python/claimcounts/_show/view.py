"""The one way from a result to text, JSON, pictures and an HTML report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.words import Words
from .._typeset.blocks import Block, capital, noted
from . import page
from .figures import Picture
from .plain import document


@dataclass(frozen=True)
class View:
    """What there is to see of a result. The parts are functions, so only those used are made.

    A new kind of result needs the first two. Its report then has its blocks, pictures and notes.
    """

    blocks: Callable[[], Sequence[Block]]  # without the notes
    fields: Callable[[], Mapping[str, Any]]  # of its JSON
    notes: Sequence[str] = ()
    pictures: Callable[[], Sequence[Picture]] = tuple
    # A report with a layout of its own, given the user's remarks.
    parts: Callable[[Sequence[str]], Iterable[page.Part]] | None = None
    words: Words = Words()  # noqa: RUF009 (a tuple)
    subject: str = "counts"  # of the report's heading

    def summary(self) -> list[Block]:
        """Return the blocks for a terminal or a notebook: warnings, results, and other notes."""
        return noted(self.blocks(), self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for strict JSON, with the format number."""
        return document(**self.fields())

    @property
    def title(self) -> str:
        """The report's heading, in the data's own words."""
        return f"{capital(self.words.claim)} {self.subject}"

    def to_page(self, title: str | None = None, remarks: Sequence[str] = ()) -> str:
        """Return the HTML report, with the user's `remarks` among its notes."""
        if self.parts:
            parts = self.parts(remarks)
        else:
            plain: list[page.Part] = [*self.blocks(), page.Pictures(self.pictures())]
            parts = page.with_notes(plain, [*remarks, *self.notes])
        return page.whole(self.title if title is None else title, parts)
