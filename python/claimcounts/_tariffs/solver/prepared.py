"""Shards that remember the work that every fit to them shares."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..._base.design import Result, Shards
from .reduction import Reduced, reduce_design
from .restraints import Restraints
from .survey import Survey, take_survey


class PreparedShards:
    """Shards whose rows are surveyed, reduced and packed once, for all families and all errors."""

    def __init__(self, designs: Shards) -> None:
        self._designs = designs
        self._last: tuple[bool, Restraints, Reduced] | None = None

    def map(self, function: Callable[[Any], Any]) -> Shards:
        """Apply a function to each part. The results are other rows, and are not prepared."""
        return self._designs.map(function)

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and list the results."""
        return self._designs.gather(function)

    @cached_property
    def survey(self) -> Survey:
        """A first look at all the rows and columns."""
        return take_survey(self._designs)

    def reduced(self, zeros: str, restraints: Restraints) -> Reduced:
        """Give the packed problem, with no row or column at a limit."""
        hidden = zeros == "truncated"
        last = self._last
        if last is None or last[0] != hidden or not last[1].same_as(restraints):
            reduced = reduce_design(self._designs, self.survey, hidden, restraints)
            last = self._last = hidden, restraints, reduced
        return last[2]


def prepare(designs: Shards) -> PreparedShards:
    """Let shards remember their packed rows, unless they already do."""
    return designs if isinstance(designs, PreparedShards) else PreparedShards(designs)
