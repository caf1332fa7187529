"""What every result can do: print, and display in Jupyter.

Showing is imported on first use, here and in the results, so that a fit alone does not pay for it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._show.blocks import Block


class Shown:
    """A result with a summary."""

    def _summary(self) -> list[Block]:
        raise NotImplementedError

    def __str__(self) -> str:
        from .._show import text

        return text.render(self._summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from .._show import html

        return html.render(self._summary())
