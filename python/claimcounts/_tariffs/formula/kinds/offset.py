"""offset(x): a number that is added to the log rate as it is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...._base.design import LARGEST_OFFSET
from ...._base.errors import InputError
from ...._base.expressions import Node, backticked, bracketed
from ...._base.validate import Floats
from ...._base.wording import flag
from ...._base.words import Doubt
from ..ranges import Range, far_value, is_far, joined, range_of
from ..schedule import ONE, Blend, Schedule
from ..variables import Cell, Variables
from .number import SLOPE_REACH, restored_range
from .term import Batch, Saved, Term


class Offset(Term):
    """A known part of the rate, such as last year's relativities. It is no part of the exposure."""

    function = "offset"
    needs_columns = False  # a published function has a constant
    at_base = "every offset at 0"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.argument = node.parts[0]
        self.range: Range | None = None
        self.repeated = ""  # the exposure, if the offset is its logarithm

    def tally(self, batch: Batch) -> Any:
        """Give the range; and the exposure's name, if the offset moves with its logarithm."""
        values, records = self.offset(batch.variables), batch.variables.records
        if records.exposure is None:
            return range_of(values), ""
        rest = values - np.log(records.exposure)
        # The columns may be rounded, or be in different units.
        repeats = np.ptp(rest) <= np.ptp(values) / 100
        return range_of(values), records.roles["exposure"] if repeats else ""

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        ranges, names = zip(*tallies, strict=True)
        self.range = joined(ranges)
        self.repeated = min(names) if self.range[0] < self.range[1] else ""

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        if self.repeated:
            yield Doubt(
                f"{self.key} is the logarithm of the exposure, {self.repeated}, which now counts "
                f"twice. Leave the offset out, or pass {flag('exposure', 'none')}."
            )

    def saved(self) -> Saved:
        return {"ranges": {self.key: self.range}}

    def restore(self, saved: Saved) -> None:
        self.range = restored_range(saved, self.key)

    def offset(self, variables: Variables) -> Floats:
        try:
            values = np.broadcast_to(variables.numbers(self.argument), variables.records.size)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        if (is_wild := np.abs(values) > LARGEST_OFFSET).any():
            row = int(is_wild.argmax())
            name = backticked(self.argument.value) if self.argument.kind == "column" else "x"
            raise InputError(
                f"{variables.records.place(row)}: {self.key} is {values[row]:.7g}, and the limit "
                f"is ±{LARGEST_OFFSET}. An offset is added to the logarithm of the rate; to "
                f"multiply the rate, write offset(log({name}))."
            )
        return values

    def schedule(self) -> Schedule:
        return Schedule([Blend.slope(self.argument, self.range)], [((0,), ONE)])

    def doubts(self, variables: Variables) -> Iterator[Doubt]:
        # The slope is known, so a wide step is doubted only if it is also a large one.
        values = self.offset(variables)
        if self.range:
            low, high = self.range
            if (far := is_far(values, low - 1, high + 1, SLOPE_REACH)).any():
                yield far_value(variables.records, self.argument, values, far, self.range)

    def as_factor(self, coefficients: Mapping[str, float]) -> str:
        is_negated = self.argument.kind == "negative"
        kind, name, parts = self.argument.parts[0] if is_negated else self.argument
        if (kind, name) != ("call", "log"):
            return f"exp({self.argument})"
        return f"(1 / {bracketed(parts[0])})" if is_negated else bracketed(parts[0])
