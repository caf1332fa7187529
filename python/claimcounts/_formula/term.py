"""The base class of a formula's terms, from learning levels and knots to showing the results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from .._base.design import MAX_COEFFICIENTS, Block, Ordering, Penalty
from .._base.errors import InputError
from .._base.expressions import Node
from .._base.validate import Floats, Integers
from .._base.words import WarningNote, listed
from .effects import Effects, PartialEffect, Relativity
from .schedule import Schedule
from .values import MISSING, Cell, Cells, Product, Range, Variables, key_of, numeric_columns

Names = list[tuple[str | None, ...]]  # the `columns` of each of a term's blocks
Saved = dict[str, dict[str, Any]]  # the sections of a saved model specification, keyed by term


class TrainingRows(NamedTuple):
    """The rows from which a term learns: all the rows of a fit, or one partition of them."""

    variables: Variables
    with_claims: Integers  # the indices of the rows that show a rate above 0
    is_whole_data: bool  # False for one of several partitions


class Term:
    """One term of a formula. Each kind is a subclass, and no other code tests which kind it is.

    A term is made from the formula alone. Then `tally` summarises each partition of the data, and
    `learn` fixes the levels and knots from all the summaries; or else `restore` reads them from a
    saved tariff. After that the term does not change. The defaults here are those of a term that
    learns nothing and has no coefficients.
    """

    # How a formula writes this kind of term.
    function: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ("x",)
    operands: ClassVar[int] = 1  # how many of those are expressions in the columns
    keywords: ClassVar[tuple[str, ...]] = ()  # further arguments, which are given only by name
    usage: ClassVar[str] = ""  # the correct form, for an error message; by default "function(x)"
    nests: ClassVar[bool] = False  # whether it is a plain number, which may stand in a function
    takes_factors: ClassVar[bool] = False  # whether an operand may be C(x)
    takes_prefixes: ClassVar[bool] = False  # whether an operand may be left(x, n)
    reads_text: ClassVar[bool] = False  # whether its operand must be a plain column
    can_cross: ClassVar[bool] = True  # whether, as a factor or a number, it may be in a:b
    max_levels: ClassVar[int] = MAX_COEFFICIENTS
    needs_columns: ClassVar[bool] = True  # False if an operand may be a constant

    # The categorical and the numeric variables that the term multiplies. A later interaction gets
    # no coefficient for what this product already spans.
    factors: Product = ()
    numbers: Product = ()
    range: Range | None = None  # of the fitted values of its one number, where that is known
    at_base = ""  # where the term's relativity is 1, in words
    spans_main_effect = False  # whether its relativity may take any shape along its one variable
    has_cell_totals = False  # whether its table shows exposure and claims by cell
    takes_missing = False  # whether the fit saw missing values of its variable, and prices them

    def __init__(self, *nodes: Node) -> None:
        self.nodes, self.key = nodes, key_of(nodes)
        self.title = self.key  # as tables and coefficients show it
        self.names: Names = []

    @classmethod
    def of(cls, node: Node) -> Term:
        """Return the term for a call of `function` in a formula."""
        return cls(node)

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        """Return the arguments after the operands in a standard form, or None if invalid."""
        return given

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the term reads."""
        return list(dict.fromkeys(name for node in self.nodes for name in node.columns()))

    @property
    def numeric_columns(self) -> list[str]:
        """The columns of the data that the term reads as numbers."""
        return list(dict.fromkeys(name for node in self.nodes for name in numeric_columns(node)))

    @property
    def required_columns(self) -> list[str]:
        """The columns in which the term has no price for a missing value."""
        return [] if self.takes_missing else self.columns

    @property
    def coefficients(self) -> list[str]:
        """The names of the term's coefficients."""
        return [name for block in self.names for name in block if name]

    # Learning

    def cells_in(self, variables: Variables) -> Cells:
        """Return each row's combination of the levels of `factors`, if the term has any."""
        raise NotImplementedError

    def levels(self) -> list[list[str]]:
        """Return the levels that the fit saw, for each of the `factors`."""
        return []

    def levels_by_variable(self) -> Iterable[tuple[Node, list[str]]]:
        """Return each categorical variable of the term, with the levels that the fit saw."""
        return zip(self.factors, self.levels(), strict=False)

    def tally(self, training: TrainingRows) -> Any:
        """Return what `learn` needs from some rows. It is small, as a worker may send it."""
        return None

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        """Fix levels, knots and ranges, from all `tallies` and the `exposure` of each cell."""

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        """Yield notes where the data suggest that the user meant another term."""
        yield from ()

    def saved(self) -> Saved:
        """Return what the term learned. The keys are part of the format of a saved tariff."""
        return {"ranges": {self.key: self.range}} if self.range else {}

    def restore(self, saved: Saved) -> None:
        """Read back what `saved` returned. A file of format 1 may lack the range."""
        if (ends := saved.get("ranges", {}).get(self.key)) is not None:
            self.range = float(ends[0]), float(ends[1])

    # Fitting and pricing

    def names_after(self, earlier: Sequence[Term]) -> Names:
        """Return the names of the coefficients that the term adds to the `earlier` terms."""
        return []

    def missing_name(self, earlier: Sequence[Term]) -> str | None:
        """Return the coefficient of missing values, or None if an earlier term has the same one.

        So x and its square share a single level for the rows without x.
        """
        for term in earlier:
            is_fixed_effect = term.takes_missing and term.can_cross
            if is_fixed_effect and {*term.columns} == {*self.columns}:
                return None
        return f"{self.title}[{MISSING}]"

    def why_no_coefficient(self, name: str) -> str | None:
        """Return why `name` is no coefficient, if it looks like one of this term's; else None."""
        if name in (self.key, self.title) and self.coefficients:
            return f"those of that term are {listed(self.coefficients, 6)}."
        return None

    def basis(self, variables: Variables) -> list[Block]:
        """Return the term's columns of the model matrix. Each row is coded independently."""
        return []

    def offset(self, variables: Variables) -> Floats | None:
        """Return what the term adds to each row's log rate without a coefficient, if anything."""
        return None

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        """Return the quadratic penalties on the coefficients. `others` are all the terms."""
        return []

    def orderings(self, others: Sequence[Term]) -> list[Ordering]:
        """Return the monotone constraints on the coefficients. `others` are all the terms."""
        return []

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        """Yield warnings about new rows that lie outside the fitted data, but have a price."""
        yield from ()

    # Showing

    def schedule(self) -> Schedule:
        """Return the term as a table for export. It must agree with `basis` and `offset`."""
        raise NotImplementedError

    def table(self, effects: Effects) -> list[Relativity]:
        """Return the term's rows of `Tariff.relativities`: by default, one per coefficient."""
        return [Relativity(name, "", *effects.relativity(name)) for name in self.coefficients]

    def multiplier_text(self, coefficients: Mapping[str, float]) -> str:
        """Return the term's multiplier of the rate, as text for an equation; "" if it is 1."""
        return f"(the relativity of {self.title})"

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        """Return the data for the plots of the term's effect."""
        return []


def require_room(term: Term, count: int) -> None:
    """Raise an error that names `term` if `count` coefficients are more than the limit."""
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"with {term.title} the formula has {count:,} coefficients, and the limit "
            f"is {MAX_COEFFICIENTS:,}. Join some levels, or leave out an interaction."
        )
