"""Terms that sort the rows into cells, and the plainest of them: a factor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, ClassVar

import numpy as np

from ...._base.design import Block, Codes
from ...._base.errors import InputError
from ...._base.expressions import Node, backticked
from ...._base.wording import rows
from ...._base.words import Doubt
from ...._reading.labels import in_order
from ..effects import Effects, Ladder, Portrait, Relativity, columns_of
from ..levels import is_numeral, matches
from ..schedule import Choice, Schedule
from ..variables import Cell, Cells, Variables
from .number import FEW_VALUES
from .term import Batch, Names, Saved, Term

_TIE = 1e-9  # exposures this close count as equal, as the order of the rows rounds their sums
_MOST_LISTED = 12  # levels, in a message
_MOST_SPELLED = 3  # coefficients, in an equation
_NO_CELL = -1


class UnseenLevelError(InputError):
    """The rows `which` have a level, or a combination of levels, that a `term` never saw."""

    term: str
    which: Any


class Grouping(Term):
    """A term with a relativity for each cell: each level, or combination of levels, with rows."""

    has_margin = True
    cells: list[Cell]

    def unseen(self, variables: Variables, cell: Cell, which: Any) -> int:
        """Give the code of the rows `which`, in cells that the fit never saw, or refuse them.

        `cell` is that of the first. A code beyond the `cells` needs its own column in the basis.
        """
        error = UnseenLevelError(
            f"{variables.records.place(int(which.argmax()))}: the fit never saw "
            f"{self.describe_unseen(cell)} The tariff has no price for {rows(int(which.sum()))}."
        )
        error.term, error.which = self.title, which
        raise error

    def describe_unseen(self, cell: Cell) -> str:
        """End the sentence "The fit never saw ..."."""
        raise NotImplementedError

    def codes(self, variables: Variables) -> Codes:
        """Give each row's place among the `cells`, however the rows spell their levels."""
        codes, found = self.cells_in(variables)
        if found == self.cells:
            return codes
        spellings = [
            matches(list({cell[place] for cell in found}), known)
            for place, known in enumerate(self.levels())
        ]
        places: dict[Any, int] = {cell: place for place, cell in enumerate(self.cells)}
        lookup = [places.get(tuple(map(dict.get, spellings, cell)), _NO_CELL) for cell in found]
        placed: Codes = np.array(lookup, np.min_scalar_type(-len(self.cells) - 1))[codes]
        if placed.min(initial=0) == _NO_CELL:
            which = placed == _NO_CELL
            placed[which] = self.unseen(variables, found[codes[which.argmax()]], which)
        return placed

    def table(self, effects: Effects) -> list[Relativity]:
        return effects.rows_of_cells(self.title, self.cells, self.names[0])

    def portraits(self, effects: Effects) -> list[Portrait]:
        return [Ladder(self.title, self.columns, columns_of(self.table(effects)))]


class Factor(Grouping):
    """A column of text, or C(x). Each level but the base has a coefficient."""

    function = "C"
    parameters: ClassVar[tuple[str, ...]] = ("x", "base")
    usage = 'C(x) or C(x, base="level")'
    at_base = "every factor at its base"
    spans_margin = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.factors = (node,)
        self.argument = node.parts[0] if node.parts else node
        self.title = str(self.argument)
        self.base = ""

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        if not given:
            return given
        (base,) = given
        if base.kind not in ("text", "number", "column"):  # a bare word, such as R82, is a level
            return None
        level = base.value if base.kind == "text" else str(base)
        return [Node("keyword", "base", (Node("text", level),))]

    @property
    def numeric_columns(self) -> list[str]:
        return []

    def cells_in(self, variables: Variables) -> Cells:
        return variables.levels(self.argument)

    def tally(self, batch: Batch) -> Any:
        """Give the levels in the column's own order, and those whose rate will be above 0."""
        codes, cells = self.cells_in(batch.variables)
        claimed = np.flatnonzero(np.bincount(codes[batch.with_claims]))
        return cells, {cells[place] for place in claimed}

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        orders = [tally[0] for tally in tallies]
        if all(order == orders[0] for order in orders):
            self.cells = [cell for cell in orders[0] if cell in exposure]
        else:
            self.cells = [(level,) for level in in_order([cell[0] for cell in exposure])]
        claimed = set().union(*(tally[1] for tally in tallies))
        self.base = self._asked_base(claimed) or self._largest(exposure, claimed)

    def _asked_base(self, claimed: set[Cell]) -> str | None:
        settings = self.nodes[0].parts[1:]
        if not settings or settings[0].kind != "keyword":
            return None
        asked = settings[0].parts[0].value
        base = matches([asked], self.levels()[0]).get(asked)
        if base is None:
            raise InputError(f"{self.key}: no row has the level {asked!r}. {self._nearest(asked)}")
        if claimed and (base,) not in claimed:
            raise InputError(
                f"{self.key}: that level's rate is 0, so nothing can be relative to it"
            )
        return base

    def _largest(self, exposure: Mapping[Cell, float], claimed: set[Cell]) -> str:
        """Give the first level with most exposure, among those with claims."""
        able = [cell for cell in self.cells if cell in claimed] or self.cells
        most = max(exposure[cell] for cell in able) * (1 - _TIE)
        return next(cell[0] for cell in able if exposure[cell] >= most)

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        (levels,) = self.levels()
        if self.nodes[0].kind == "column" and len(levels) > FEW_VALUES:
            words = [level for level in levels if not is_numeral(level)]
            if 0 < len(words) < len(levels) / 5:
                yield Doubt(
                    f"{self.key} is taken as a factor with {len(levels):,} levels, because it has "
                    f"text such as {words[0]!r} among its numbers. Mend those cells if it is a "
                    "number."
                )
        if len(levels) == 1:
            yield f"{self.key} has the one level {levels[0]!r}, so it explains nothing."

    def saved(self) -> Saved:
        return {"cells": {self.key: self.cells}, "bases": {self.key: self.base}}

    def restore(self, saved: Saved) -> None:
        self.cells, self.base = list(map(tuple, saved["cells"][self.key])), saved["bases"][self.key]

    def levels(self) -> list[list[str]]:
        return [[cell[0] for cell in self.cells]]

    def names_after(self, earlier: Sequence[Term]) -> Names:
        (levels,) = self.levels()
        return [tuple(None if level == self.base else f"{self.title}[{level}]" for level in levels)]

    def why_no_coefficient(self, name: str) -> str | None:
        if name != f"{self.title}[{self.base}]":
            return super().why_no_coefficient(name)
        column = backticked(self.title) if self.title in self.columns else self.title
        return (
            f"that level is the base of {self.title}, with a relativity of 1. Choose the level "
            f'that the held value is relative to, with C({column}, base="level").'
        )

    def basis(self, variables: Variables) -> list[Block]:
        return [Block(self.title, self.names[0], self.codes(variables))]

    def as_factor(self, coefficients: Mapping[str, float]) -> str:
        if len(self.coefficients) > _MOST_SPELLED:
            return super().as_factor(coefficients)
        cases = [
            f"{np.exp(coefficients[name]):#.4g} if {self.title} is {cell[0]}"
            for cell, name in zip(self.cells, self.names[0], strict=False)
            if name and name in coefficients
        ]
        return f"({', '.join(cases)})" if cases else ""

    def axis(self) -> Choice:
        """Give the levels as an axis of a `Schedule`."""
        return Choice(self.argument, self.levels()[0])

    def schedule(self) -> Schedule:
        axis = self.axis()
        places = {label: place for place, label in enumerate(axis.labels)}
        named = zip(self.cells, self.names[0], strict=True)
        return Schedule([axis], [((places[level],), name) for (level,), name in named])

    def describe_unseen(self, cell: Cell) -> str:
        return f"the level {cell[0]!r} of {self.key}. {self._nearest(cell[0])}"

    def _nearest(self, level: str) -> str:
        """Say which levels there are, or which come nearest to one that is not among them."""
        (levels,) = self.levels()
        if len(levels) <= _MOST_LISTED:
            return f"Its levels are {', '.join(map(repr, levels))}."
        near = get_close_matches(level, levels) or levels[:3]
        return f"Among its {len(levels):,} levels are {', '.join(map(repr, near))}."
