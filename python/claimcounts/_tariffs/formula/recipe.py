"""What a fit freezes about its formula, and the coding of any rows by it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.design import INTERCEPT, MAX_COEFFICIENTS, Block, Design, Ordering, Penalty
from ..._base.errors import InputError
from ..._base.validate import Flags, Integers
from ..._base.wording import quoted
from ..._base.words import Doubt
from .kinds.term import Names, Term, require_room
from .ranges import long_exposures
from .terms import Formula, naming_overdispersion
from .variables import Product, Variables

_MOST_OF_LOG_K = 100  # coefficients; each is a dense column in the pass over the rows
_ROUNDED = 1e-9  # of a column's largest value; a length from two mileposts is rounded far less


@dataclass(frozen=True)
class Recipe:
    """A formula whose terms have learned their levels, knots and ranges.

    `learned` also has the main effects of the variables that the formula has only in interactions.
    """

    formula: Formula
    learned: dict[Product, Term]
    longest_exposure: float | None  # of a fitted row; the first release saved none
    overdispersion: Recipe | None = None  # of log k

    @classmethod
    def of(cls, formula: Formula, learned: dict[Product, Term], longest: float | None) -> Recipe:
        """Give the terms their coefficients, in formula order."""
        recipe = cls(formula, learned, longest)
        terms, count, spared = recipe.terms, 1, 0
        for place, term in enumerate(terms):
            term.names = term.names_after(terms[:place])
            count += len(term.coefficients)
            if term.most_levels > MAX_COEFFICIENTS:  # one such factor takes next to no room
                spared = max(spared, len(term.coefficients))
            require_room(term, count - spared)
        _require_distinct(recipe.coefficients)
        _require_distinct([INTERCEPT, *(term.title for term in terms)])
        return recipe

    def with_overdispersion(self, log_k: Recipe) -> Recipe:
        """Add the terms of log k."""
        for term in log_k.terms:
            if term.penalties([term]):
                raise InputError(f"{term.key} is for the rate alone; write C(x) or spline(x, df)")
        if (count := len(log_k.coefficients)) > _MOST_OF_LOG_K:
            raise InputError(f"it has {count:,} coefficients, and the limit is {_MOST_OF_LOG_K}")
        return replace(self, overdispersion=log_k)

    @property
    def terms(self) -> list[Term]:
        """The terms of the formula, without the intercept."""
        return [self.learned[product] for product in self.formula.terms]

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return (INTERCEPT, *(name for term in self.terms for name in term.coefficients))

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        """The penalties of all terms."""
        return tuple(penalty for term in self.terms for penalty in term.penalties(self.terms))

    @property
    def orderings(self) -> tuple[Ordering, ...]:
        """The inequalities of all terms."""
        return tuple(each for term in self.terms for each in term.orderings(self.terms))

    def design(self, variables: Variables, with_k: bool = False) -> Design:
        """Code some rows. Each row's numbers depend on that row alone.

        A price needs no k, so its terms are coded only for rows with claims, or if `with_k`.
        """
        blocks = [Block(INTERCEPT, (INTERCEPT,))]
        for term in self.terms:
            blocks += term.basis(variables)
        records = variables.records
        policy = None if records.policy is None else records.policy.codes
        roles = records.claims, records.exposure, records.weights, policy
        offsets = [values for term in self.terms if (values := term.offset(variables)) is not None]
        offset = np.sum(offsets, axis=0) if offsets else None
        design = Design(records.size, tuple(blocks), *roles, offset=offset)
        if self.overdispersion and (with_k or records.claims is not None):
            with naming_overdispersion():
                design = replace(design, overdispersion=self.overdispersion.log_k(variables))
        return design

    def log_k(self, variables: Variables) -> Design:
        """Code the terms of log k, in which the rows of one policy may not differ."""
        design, records = self.design(variables), variables.records
        if records.policy is not None and design.size:
            codes, levels, _ = records.policy
            first = np.zeros(len(levels), np.intp)
            first[codes[::-1]] = np.arange(design.size)[::-1]
            for term in self.terms:
                if (differs := _differs(term, variables, first[codes])).any():
                    noun, row = records.words.policy, int(differs.argmax())
                    raise InputError(
                        f"{term.key} differs between the rows of {noun} "
                        f"{quoted(levels[codes[row]])}, such as {records.place(row)}. A {noun} has "
                        "one risk factor, and so one k. Use a column that is the same in all its "
                        "rows, such as their mean."
                    )
        return Design(design.size, design.blocks, offset=design.offset)

    def doubts(self, variables: Variables) -> list[Doubt]:
        """Doubt new rows that lie far outside the fitted ones, once for each set of columns."""
        doubts: dict[frozenset[str], Doubt] = {}
        for term in self.learned.values():
            for doubt in term.doubts(variables):
                doubts.setdefault(frozenset(term.columns), doubt)
        return [*long_exposures(variables.records, self.longest_exposure), *doubts.values()]

    def holders(self, term: Term) -> set[str]:
        """Give the titles of a term and of the interactions that hold it."""
        return {other.title for other in self.terms if set(term.nodes) <= set(other.nodes)}

    def heirs(self, dropped: Collection[str]) -> dict[str, Names]:
        """Name afresh the terms that take over a column when others are dropped.

        In a:x + b:x, the slope at the base levels belongs to whichever term comes first.
        """
        kept = [term for term in self.terms if term.title not in dropped]
        names = [term.names_after(kept[:place]) for place, term in enumerate(kept)]
        return {term.title: new for term, new in zip(kept, names, strict=True) if new != term.names}


def _differs(term: Term, variables: Variables, others: Integers) -> Flags:
    """Mark the rows that a term codes otherwise than some `others`, by more than rounding error."""
    arrays = [array for block in term.basis(variables) for array in (block.codes, block.values)]
    differs = np.zeros(len(others), bool)
    for array in (*arrays, term.offset(variables)):
        if array is not None:
            differs |= np.abs(array[others].astype(float) - array) > _ROUNDED * np.abs(array).max()
    return differs


def _require_distinct(names: Sequence[str]) -> None:
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"two parts of the tariff would be called {name}; rename a column")
