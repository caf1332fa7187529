"""credible(x): a factor whose levels are weighed against the portfolio as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...._base.design import MAX_LEVELS, Block, Penalty, is_constant
from ...._base.expressions import Node
from ...._base.wording import rows
from ...._base.words import Doubt
from ..effects import Effects, Relativity
from ..schedule import Choice
from ..variables import Cell, Variables
from .factor import Factor
from .term import Batch, Names, Term

_MANY_ROWS = 20  # if most of so many new rows have unseen levels, that is hardly chance


class Credible(Factor):
    """The log relativities are normal about 0, with a variance that the fit estimates.

    No level is a base. One that the fit never saw has no record, and so a relativity of 1.
    """

    function = "credible"
    parameters = ("x",)
    usage = "credible(x)"
    at_base = "every credible factor at its average"
    can_cross = False
    most_levels = MAX_LEVELS

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.repeats_policy = False

    def tally(self, batch: Batch) -> Any:
        """Also count the policies, if each keeps to one level."""
        policy, policies = batch.variables.records.policy, np.nan
        if policy is not None and is_constant(self.cells_in(batch.variables).codes, policy.codes):
            policies = float(np.count_nonzero(np.bincount(policy.codes)))
        return super().tally(batch), policies

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        of_levels, policies = zip(*tallies, strict=True)
        super().learn(of_levels, exposure)
        self.repeats_policy = sum(policies) == len(self.cells)

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        yield from super().notes(others)
        if self.repeats_policy:
            yield Doubt(
                f"{self.key} repeats the policy column: each of its levels is one policy. A "
                "family's risk factor already gives each policy its own rate, and the two cannot "
                "be told apart. Leave out one of them."
            )

    def names_after(self, earlier: Sequence[Term]) -> Names:
        return [tuple(f"{self.title}[{level}]" for (level,) in self.cells)]

    def unseen(self, variables: Variables, cell: Cell, which: Any) -> int:
        return len(self.cells)

    def basis(self, variables: Variables) -> list[Block]:
        return [Block(self.title, (*self.names[0], None), self.codes(variables))]

    def axis(self) -> Choice:
        return super().axis()._replace(takes_unseen=True)

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        return [Penalty(self.title, tuple(self.coefficients), np.ones((1, len(self.cells))))]

    def doubts(self, variables: Variables) -> Iterator[Doubt]:
        is_new = self.codes(variables) == len(self.cells)
        if len(is_new) >= _MANY_ROWS and is_new.mean() > 0.5:
            codes, cells = self.cells_in(variables)
            yield Doubt(
                f"In {rows(int(is_new.sum()))} of {len(is_new):,}, {self.argument} has a level "
                f"that the fit never saw, such as {cells[codes[is_new.argmax()]][0]!r}. Each gets "
                "a relativity of 1. Check that the column is written as it was in the fit."
            )

    def table(self, effects: Effects) -> list[Relativity]:
        weights = effects.credibility(self.title, self.coefficients)
        levels = zip(super().table(effects), weights.tolist(), strict=True)
        return [row._replace(credibility=weight) for row, weight in levels]
