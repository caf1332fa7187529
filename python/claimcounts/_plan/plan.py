"""The data of a rating plan: a base rate, tables of relativities, and the record of its edits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._base.errors import Code
from .._base.expressions import Node
from .._base.words import Words, has_note
from .._formula.sample import Totals
from .._formula.schedule import Axis
from .._formula.values import Range, numeric_columns
from .axes import is_slope, reads_text
from .table import RateTable

BASE_RATE = "base rate"
EARLIER_EDITS = "Earlier edits"  # in `about`: those that a workbook lists, without their tables
_FAR_FROM_BASE = math.log(1000)  # a typical policy with a larger relativity is unlike the base


class Edit(NamedTuple):
    """One step in the making of a plan, with the state of the plan before it."""

    text: str  # what was done, as a sentence without its full stop
    tables: list[RateTable]
    gives_claims: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """The rate is `scale` × exp(the sum of the tables' log relativities).

    The first table has no axis, and holds the base rate.
    """

    tables: list[RateTable]
    about: dict[str, str] = field(default_factory=dict)  # what a reader should know, by heading
    notes: tuple[str, ...] = ()
    # The share of policies that can claim, if zeros are inflated. It stays outside the logarithm,
    # as in the fit, so that a saved tariff keeps the last digit of its prices.
    scale: float = 1.0
    roles: dict[str, str] = field(default_factory=dict)  # the columns of claims, exposure, ...
    declines_exposure: bool = False
    computes_exposure: bool = False
    words: Words = Words()  # noqa: RUF009 (a tuple)
    # Of the numbers in the fitted rows; for a prefix, of the lengths of the whole codes.
    ranges: dict[Node, Range] = field(default_factory=dict)
    time_unit: str | None = None
    longest_exposure: float | None = None
    totals: Totals | None = None  # of the fitted rows, whose mean rate a validation compares with
    gives_claims: bool = True  # False once the plan has been multiplied by an amount
    edits: tuple[Edit, ...] = ()

    @property
    def base_rate(self) -> float:
        """The rate of a row whose relativities are all 1."""
        return float(self.tables[0].relativities[0])

    @property
    def axes(self) -> list[Axis]:
        """The axes of all the tables."""
        return [axis for table in self.tables for axis in table.axes]

    @property
    def numbers(self) -> list[Node]:
        """The variables that are read as numbers, each after the columns that it is made from."""
        found = (axis.variable for axis in self.axes if not reads_text(axis))
        return list(dict.fromkeys(node for variable in found for node in _with_columns(variable)))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that a price needs."""
        return list(dict.fromkeys(name for table in self.tables for name in table.columns))

    @property
    def missing_levels(self) -> set[str]:
        """The columns in which a missing value has a price."""
        required = (axis.variable.columns() for axis in self.axes if not axis.takes_missing)
        return {*self.columns}.difference(*required)

    def base_rate_cautions(self) -> list[str]:
        """Return a sentence for each slope that is 1 far from the data, as a trend is in year 0."""
        return [
            f"The base rate is the rate where {axis.variable} is 0, far from the data. "
            f"Rebase or band {column}, to make it the rate of a real policy."
            for table in self.tables
            for axis in table.numeric.values()
            if len(table.axes) == 1 and is_slope(axis) and not table.is_offset
            and (column := next(axis.variable.columns(), None))
            and abs(table.finite[0] * axis.typical) > _FAR_FROM_BASE
        ]  # fmt: skip

    @property
    def lasting_notes(self) -> list[str]:
        """The notes that stay true after an edit."""
        return [note for note in self.notes if not has_note([note], Code.AS_FITTED)]

    def levels_by_column(self) -> dict[str, set[str]]:
        """Return the levels that the tables list for each column."""
        found: dict[str, set[str]] = {}
        for axis in (axis for table in self.tables for axis in table.categorical.values()):
            for name in axis.variable.columns():
                found.setdefault(name, set()).update(axis.labels[: axis.unseen_point])
        return found

    def edited(self, text: str, tables: list[RateTable], notes: Iterable[str] = ()) -> Plan:
        """Return the plan with other tables, and the edit on record. Its `scale` must be 1."""
        edits = (*self.edits, Edit(text, self.tables, self.gives_claims))
        return replace(self, tables=tables, edits=edits, notes=(*self.lasting_notes, *notes))

    def unscaled(self) -> Plan:
        """Return the same plan with a `scale` of 1, so that its tables hold the whole price."""
        if self.scale == 1:
            return self
        base, *others = self.tables
        base = replace(base, finite=base.finite + math.log(self.scale))
        return replace(self, tables=[base, *others], scale=1.0)


def _with_columns(variable: Node) -> Iterator[Node]:
    yield from (Node("column", name) for name in numeric_columns(variable))
    yield variable
