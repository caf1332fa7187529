"""The one likelihood: any family, with exposures, open classes and a changed zero class.

The zero class is set by `log_weight`, which is log((1 + delta) / level): None if zeros are
observed, and minus infinity if they are truncated.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._families.family import Family
from .._families.tails import log_tails
from .._numerics.jet import Jet
from .._numerics.special import log1p_exp
from .._validate import Flags, Floats, Integers

if TYPE_CHECKING:
    from .._counts import Counts

# Rows times problems taken at once. A lone table gets more, as each block restarts a recursion.
_BATCH_CELLS, _LONE_CELLS = 2**15, 2**19


class Rows(NamedTuple):
    """The kinds of policy that a batch of tables shares, in rising order of claims."""

    claims: Integers
    exposure: Floats | None = None
    is_open: Flags | None = None

    @classmethod
    def of(cls, counts: Counts) -> Rows:
        """Take the rows of a portfolio."""
        return cls(counts._claims, counts._exposure, counts._open)

    def select(self, index: Integers | Flags) -> Rows:
        """Keep some rows."""
        exposure = None if self.exposure is None else self.exposure[index]
        return Rows(
            self.claims[index], exposure, None if self.is_open is None else self.is_open[index]
        )

    def blocks(self, size: int) -> Iterator[tuple[Integers, bool]]:
        """Split into claim-free, exact and open rows, `size` at most; say which are open."""
        is_open = np.zeros(len(self.claims), bool) if self.is_open is None else self.is_open
        zero = self.claims == 0
        for kind in (zero, ~zero & ~is_open, is_open):
            index = np.flatnonzero(kind)
            for first in range(0, len(index), size):
                yield index[first : first + size], kind is is_open


class ClassLaw:
    """A family at given parameters and exposures, with its zero class as the data have it."""

    def __init__(
        self,
        family: Family,
        working: Sequence[Jet],
        log_weight: Jet | float | None,
        exposure: Floats | None = None,
    ) -> None:
        self.family = family
        self.working = family.exposed(working, exposure)
        level = self.working[0]
        hazard = family.hazard(*self.working)
        self.parent_log_zero = self.log_zero = -(level * hazard)
        if log_weight is None:
            self.log_scale = level.log()
            return
        self.log_scale = -family.log_nonzero(level, hazard)
        if isinstance(log_weight, Jet):
            log_odds = self.log_odds(log_weight, exposure)
            self.log_zero = -log1p_exp(-log_odds)
            self.log_scale -= log1p_exp(log_odds)
        else:
            self.log_zero = Jet.constant(-np.inf, level.size)

    def log_odds(self, log_weight: Jet | float, exposure: Floats | None = None) -> Jet:
        """Give the log odds of zero that a truncated law would have with this weight."""
        log_odds = self.parent_log_zero + self.log_scale + log_weight
        return log_odds if exposure is None else log_odds - np.log(exposure)

    def unscaled(self, claims: Integers, is_open: bool) -> Jet:
        """Give the log-probabilities of classes from 1 up, less `log_scale`."""
        if is_open:
            return log_tails(self.family, claims, *self.working)
        return self.family.log_terms(claims, self.parent_log_zero, *self.working)


def log_likelihood(
    family: Family,
    rows: Rows,
    policies: Floats,
    working: Sequence[Jet],
    log_weight: Jet | float | None,
) -> Jet:
    """Sum the log-probabilities of the rows over `policies`, which is rows by problems."""
    shared = ClassLaw(family, working, log_weight) if rows.exposure is None else None
    sums = []
    problems = policies.shape[1]
    cells = _LONE_CELLS if problems < 64 and shared else _BATCH_CELLS
    for index, is_open in rows.blocks(max(8, cells // problems)):
        block, weights = rows.select(index), policies[index]
        column = None if block.exposure is None else block.exposure[:, None]
        law = shared or ClassLaw(family, working, log_weight, column)
        if block.claims[0] == 0:
            sums.append(law.log_zero.weighted_sum(weights))
        else:
            sums.append(law.unscaled(block.claims, is_open).weighted_sum(weights))
            sums.append(law.log_scale.weighted_sum(weights))
    return sum(sums[1:], sums[0])


def has_policies(policies: Floats, rows: np.ndarray) -> np.ndarray:
    """Mark the tables that have a policy in any of `rows`."""
    return policies[rows].sum(axis=0) > 0
