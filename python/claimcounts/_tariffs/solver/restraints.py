"""What a fit is told beside its rows: values that are held, and penalties on the coefficients."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.design import LARGEST_OFFSET, Design, Ordering, Penalty
from ..._base.errors import InputError
from ..._base.validate import Floats
from .chart import HeldShape
from .shards import without


@dataclass(frozen=True)
class Restraints:
    """Held coefficients, by name; quadratic penalties; and the held parts of the law.

    A penalty's variances are estimated, unless `variances` has them under its term.
    """

    held: Mapping[str, float] = field(default_factory=dict)
    penalties: tuple[Penalty, ...] = ()
    shape: HeldShape = field(default_factory=HeldShape)
    overdispersion: Mapping[str, float] = field(default_factory=dict)  # held slopes of log k
    orderings: tuple[Ordering, ...] = ()
    variances: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def penalised(self) -> set[str]:
        """The coefficients that some penalty involves."""
        return {name for penalty in self.penalties for name in penalty.names}

    def same_as(self, other: Restraints) -> bool:
        """Tell whether both hold the same values, and share their penalties."""
        shared = ("penalties", "orderings")
        return (
            (self.held, self.shape) == (other.held, other.shape)
            and self.overdispersion == other.overdispersion
            and all(getattr(self, name) is getattr(other, name) for name in shared)
            and (self.variances is other.variances or not (self.variances or other.variances))
        )

    def check(self, names: Collection[str]) -> None:
        """Refuse a name that is no coefficient, which would otherwise be passed over in silence."""
        if unknown := sorted({*self.held, *self.penalised}.difference(names)):
            raise InputError(f"{unknown[0]!r} is held or penalised, but is no coefficient")
        for term, names, _, waves, _ in self.penalties:
            held = [name for name in names if name in self.held]
            if waves is not None and 0 < len(held) < len(names):
                raise InputError(
                    f"fixed has {held[0]!r}, but the heights of {term} move together: hold all "
                    "of them, or none"
                )

    def without(self, names: Collection[str]) -> Restraints:
        """Forget the held values and the penalties of columns that are left out."""
        held = {name: value for name, value in self.held.items() if name not in names}
        kept = tuple(each for each in self.penalties if not set(each.names).issubset(names))
        return replace(self, held=held, penalties=kept)

    def into_offset(self, design: Design) -> Design:
        """Move the held columns, times their coefficients, into the offset."""
        offset = design.predictor(self.held)
        if design.offset is not None:
            offset += design.offset
        if (widest := np.abs(offset).max(initial=0)) > LARGEST_OFFSET:
            raise InputError(
                f"the fixed coefficients move a row's log rate by {widest:,.4g}, and the limit is "
                f"{LARGEST_OFFSET}. A coefficient is the logarithm of a relativity, for one unit."
            )
        return replace(without(design, self.held), offset=offset)


NO_RESTRAINTS = Restraints()
