"""What every result can do: print, display in Jupyter, and give JSON and a page.

Showing is imported on first use, here and in the results, so that a fit alone does not pay for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .._show.view import View
    from .._typeset.table import Table


class Wanted(NamedTuple):
    """What will be made of a result beyond its summary, so that no more is worked out."""

    json: bool = False
    pictures: bool = False
    page: bool = False
    term_tests: bool = False
    thorough: bool = False  # the slow parts of a summary too, which print() leaves out
    advice: bool = False  # a note if a plain list of factors would gain from --auto


class Shown:
    """A result. All the ways to show it follow from `_view`."""

    def _view(self, wanted: Wanted) -> View:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON, with None for infinity and NaN."""
        return self._view(Wanted(json=True)).to_dict()

    def __str__(self) -> str:
        from .._typeset import text

        return text.render(self._view(Wanted()).summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from .._typeset import html

        return html.render(self._view(Wanted()).summary())


def view_of(result: Shown, wanted: Wanted) -> View:
    """Give what there is to see of a result."""
    return result._view(wanted)


def as_table(columns: Mapping[str, Any]) -> Table:
    """Wrap columns for the user."""
    from .._typeset.table import Table

    return Table(columns)
