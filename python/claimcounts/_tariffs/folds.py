"""Deal whole policies into folds, whatever their claims, and fit a tariff afresh without one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Design, Shards
from .._base.errors import InputError
from .._base.validate import Integers, as_generator
from .._reading import Records
from .formula.kinds.factor import UnseenLevelError
from .formula.recipe import Recipe
from .formula.sample import Options, ReadRows, code, coded_by
from .formula.variables import Variables
from .solver import Estimate
from .solver.newton import EXACT, Tolerance
from .state import FitSource, State

# After a last step this short a rate is right to about 1e-4. That saves a pass over the rows, which
# is worth having only if they are many.
_SHORT_CUT, _MANY_ROWS = Tolerance(step=3e-3, gain=1e-12), 50_000


@dataclass(frozen=True)
class Folds:
    """A draw in which each policy falls in fold k with probability `shares[k]`.

    The rows of a `policy` stay together. Without that column, a row of weight 7 is seven
    policies, which are drawn one by one. Grouping equal rows then leaves the law of the draw as it
    was; drawing whole groups would not, as the claim-free groups are by far the largest.
    """

    shares: tuple[float, ...]
    key: int

    @classmethod
    def draw(cls, shares: Sequence[float], seed: Any) -> Folds:
        """Fix a draw, so that every worker makes the same one. The shares add up to 1."""
        return cls(tuple(shares), int(as_generator(seed).integers(2**63)))

    def split(self, rows: ReadRows, fold: int) -> tuple[ReadRows, ReadRows]:
        """Give the rows outside a fold, and those inside it."""
        pairs = rows.parts.map(partial(self._pair, fold=fold))
        outside, inside = (rows._replace(parts=pairs.map(itemgetter(side))) for side in (0, 1))
        return outside, inside

    def weights(self, records: Records, fold: int) -> tuple[Any, Any]:
        """Give each row's weight outside a fold, and inside it; flags, if the rows have none."""
        rng = np.random.default_rng([self.key, records.part])
        drawn, ends = rng.random(records.size), np.cumsum([0, *self.shares[:-1], np.inf])
        is_inside, given = (ends[fold] <= drawn) & (drawn < ends[fold + 1]), records.weights
        if records.policy is not None:
            codes = records.policy.codes
            is_inside = is_inside[np.cumsum(np.bincount(codes) > 0)[codes] - 1]
        if given is None:
            return ~is_inside, is_inside
        if records.policy is not None:  # there a weight repeats its row within one policy
            return given * ~is_inside, given * is_inside
        whole = np.ceil(given) - 1  # a last policy, or part of one, is drawn like a plain row
        inside, last = rng.multinomial(whole.astype(np.int64), self.shares)[:, fold], given - whole
        return whole - inside + last * ~is_inside, inside + last * is_inside

    def _pair(self, variables: Variables, fold: int) -> list[Variables]:
        pair = []
        for weights in self.weights(variables.records, fold):
            rows = np.flatnonzero(weights)
            part = variables.records.select(rows)
            pair.append(part if part.weights is None else replace(part, weights=weights[rows]))
        return list(map(Variables, pair))


class Refit(NamedTuple):
    """A tariff of some of the rows, with no errors."""

    estimate: Estimate
    recipe: Recipe
    rows: Shards  # as they were fitted


def refit(state: State, rows: ReadRows, workers: int) -> Refit:
    """Fit a tariff's formula to other rows, which learn their own levels, knots and strengths.

    The tariff's own levels and knots stay if it holds coefficients, which mean nothing without
    them, or if the rows cannot supply some, such as a base level that the formula names.
    """
    recipe, fit = state.facts.recipe, state.estimate
    options = Options({}, truncated=fit.zeros == "truncated", workers=workers)
    try:
        is_tied = fit.restraints.held or fit.restraints.overdispersion
        sample = None if is_tied else code(recipe.formula, rows, options)
    except InputError:
        sample = None
    source = FitSource(sample or coded_by(state.facts, rows), workers)
    tolerance = _SHORT_CUT if size_of(rows) > _MANY_ROWS else EXACT
    found = source.fitted(fit.model, fit.zeros, state.fixed, False, tolerance)
    return Refit(found, source.sample.facts.recipe, source.shards)


class Known(NamedTuple):
    """The rows whose levels a recipe has seen, and a count of the others."""

    design: Design
    places: Integers
    unseen: Counter[str]  # rows, by the first term that has not seen theirs


def known_rows(recipe: Recipe, variables: Variables) -> Known:
    """Code the rows that a recipe can code."""
    places, unseen = np.arange(variables.records.size), Counter[str]()
    while True:
        try:
            return Known(recipe.design(variables), places, unseen)
        except UnseenLevelError as error:
            records, kept = variables.records, np.flatnonzero(~error.which)
            weights = np.ones(records.size) if records.weights is None else records.weights
            unseen[error.term] += weights[error.which].sum()
            variables, places = Variables(records.select(kept)), places[kept]


def size_of(rows: ReadRows) -> int:
    """Count some rows, whatever their weights."""
    return sum(rows.parts.gather(_part_size))


def _part_size(variables: Variables) -> int:
    return variables.records.size
