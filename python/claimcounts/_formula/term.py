"""What every term of a formula can do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from .._base.design import MAX_COEFFICIENTS, Block, Ordering, Penalty
from .._base.errors import InputError
from .._base.expressions import Node
from .._base.validate import Floats, Integers
from .._base.words import WarningNote, listed
from .effects import Effects, PartialEffect, Relativity
from .schedule import Schedule
from .values import Cell, Cells, Product, Variables, key_of

Names = list[tuple[str | None, ...]]  # the `columns` of each of a term's blocks
Saved = dict[str, dict[str, Any]]  # the sections of a saved recipe, each keyed by term


class TrainingRows(NamedTuple):
    """The rows that a term learns from: all of a fit's, or one partition's."""

    variables: Variables
    with_claims: Integers  # the rows that show a rate above 0
    is_all: bool


class Term:
    """One term of a formula. Each kind is a subclass, and no other code asks which it has.

    A term is made from the formula alone. It takes a `tally` of each batch of rows and then must
    `learn` from them all, or else `restore` what was saved. From then on it does not change.
    The methods here are those of a term that learns nothing and has no coefficients.
    """

    # How a formula spells this kind.
    function: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ("x",)
    operands: ClassVar[int] = 1  # how many of those are expressions in the columns
    keywords: ClassVar[tuple[str, ...]] = ()  # further arguments, which are given only by name
    usage: ClassVar[str] = ""  # said when `settings` refuses, if "function(x)" says too little
    nests: ClassVar[bool] = False  # whether it is a plain number, which may stand in a function
    takes_factors: ClassVar[bool] = False  # whether an operand may be C(x)
    can_cross: ClassVar[bool] = True  # whether, as a factor or a number, it may be in a:b
    most_levels: ClassVar[int] = MAX_COEFFICIENTS
    needs_columns: ClassVar[bool] = True  # or else a constant will do as an operand

    # The variables whose levels, and whose values, the term crosses. An interaction that comes
    # later gives no coefficient to what these account for.
    factors: Product = ()
    numbers: Product = ()
    at_base = ""  # where the term's relativity is 1, in words
    spans_main_effect = False  # whether its relativity may take any shape along its one variable
    has_cell_totals = False  # whether its table needs the sums of the rows in each of its cells

    def __init__(self, *nodes: Node) -> None:
        self.nodes, self.key = nodes, key_of(nodes)
        self.title = self.key  # as tables and coefficients show it
        self.names: Names = []

    @classmethod
    def of(cls, node: Node) -> Term:
        """Make the term that a call of the `function` spells."""
        return cls(node)

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        """Give the arguments after the operands in one spelling, or None if they will not do."""
        return given

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the term reads."""
        return list(dict.fromkeys(name for node in self.nodes for name in node.columns()))

    @property
    def numeric_columns(self) -> list[str]:
        """Those that it reads as numbers."""
        return self.columns

    @property
    def coefficients(self) -> list[str]:
        """The names of its coefficients."""
        return [name for block in self.names for name in block if name]

    # Learning

    def cells_in(self, variables: Variables) -> Cells:
        """Give each row's combination of the levels of `factors`, if the term has any."""
        raise NotImplementedError

    def levels(self) -> list[list[str]]:
        """List the levels that the fit saw, for each of the `factors`."""
        return []

    def tally(self, batch: TrainingRows) -> Any:
        """Sum up what `learn` needs. It may leave a cluster's worker, so it must be small."""
        return None

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        """Fix levels, knots and ranges, given the `exposure` of each cell that has rows."""

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        """Say what learning has shown that the user may not have meant."""
        yield from ()

    def saved(self) -> Saved:
        """Give what was learned. The keys are in users' files, and in docs/saved.md."""
        return {}

    def restore(self, saved: Saved) -> None:
        """Undo `saved`."""

    # Fitting and pricing

    def names_after(self, earlier: Sequence[Term]) -> Names:
        """Name the coefficients that the term adds to the intercept and to some other terms."""
        return []

    def why_no_coefficient(self, name: str) -> str | None:
        """Explain a name that seems to be one of the term's coefficients, and is not."""
        if name in (self.key, self.title) and self.coefficients:
            return f"those of that term are {listed(self.coefficients, 6)}."
        return None

    def basis(self, variables: Variables) -> list[Block]:
        """Give the term's columns of the model matrix. A row's depend on that row alone."""
        return []

    def offset(self, variables: Variables) -> Floats | None:
        """Give what the term adds to each row's log rate without a coefficient."""
        return None

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        """Give the penalties that hold the term's coefficients back, beside the formula's terms."""
        return []

    def orderings(self, others: Sequence[Term]) -> list[Ordering]:
        """Give the inequalities that the term's coefficients must keep."""
        return []

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        """Doubt the new rows that the term can price only by reaching far beyond its data."""
        yield from ()

    # Showing

    def schedule(self) -> Schedule:
        """Say how the term prices a row, for an export. It must agree with `basis` and `offset`."""
        raise NotImplementedError

    def table(self, effects: Effects) -> list[Relativity]:
        """Give the term's rows of `Tariff.relativities`: by default, one a coefficient."""
        return [Relativity(name, "", *effects.relativity(name)) for name in self.coefficients]

    def multiplier_text(self, coefficients: Mapping[str, float]) -> str:
        """Spell what the term multiplies the rate by, for an equation; "" if that is always 1."""
        return f"(the relativity of {self.title})"

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        """Give the term's pictures."""
        return []


def require_room(term: Term, count: int) -> None:
    """Refuse the term with which a formula has `count` coefficients, if those are too many."""
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"with {term.title} the formula has {count:,} coefficients, and the limit "
            f"is {MAX_COEFFICIENTS:,}. Join some levels, or leave out an interaction."
        )
