"""What a fit is told beside its rows: values that are held, and penalties on the coefficients."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.design import LARGEST_OFFSET, Design, Penalty
from ..._base.errors import InputError
from ..._base.validate import Floats
from .algebra import Information
from .chart import HeldShape
from .layout import Layout
from .shards import without


@dataclass(frozen=True)
class Restraints:
    """Held coefficients, by name; quadratic penalties; and the held parts of the law."""

    held: Mapping[str, float] = field(default_factory=dict)
    penalties: tuple[Penalty, ...] = ()
    shape: HeldShape = field(default_factory=HeldShape)
    overdispersion: Mapping[str, float] = field(default_factory=dict)  # held slopes of log k

    @property
    def penalised(self) -> set[str]:
        """The coefficients that some penalty involves."""
        return {name for penalty in self.penalties for name in penalty.names}

    @property
    def tied(self) -> set[str]:
        """The coefficients that a penalty may tie to others."""
        return {name for each in self.penalties if each.matrix.ndim == 2 for name in each.names}

    def same_as(self, other: Restraints) -> bool:
        """Tell whether both hold the same values and have equal penalties."""
        return (
            (self.held, self.shape) == (other.held, other.shape)
            and len(self.penalties) == len(other.penalties)
            and all(
                one.names == another.names and np.array_equal(one.matrix, another.matrix)
                for one, another in zip(self.penalties, other.penalties, strict=True)
            )
        )

    def check(self, names: Collection[str]) -> None:
        """Refuse a name that is no coefficient, which would otherwise be passed over in silence."""
        if unknown := sorted({*self.held, *self.penalised}.difference(names)):
            raise InputError(f"{unknown[0]!r} is held or penalised, but is no coefficient")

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


class WorkingPenalty:
    """The sum of the penalties, b' S b / 2, as a function of a layout's working coefficients w.

    b lists each penalty's coefficients in turn, and S has their matrices down its diagonal. Then
    b = T w + h, where h has the held values. A column that was dropped has a coefficient of 0.
    """

    def __init__(self, restraints: Restraints, layout: Layout) -> None:
        from scipy import sparse

        names = [name for penalty in restraints.penalties for name in penalty.names]
        blocks = [
            sparse.csr_matrix(matrix) if matrix.ndim == 2 else sparse.diags(matrix)
            for _, matrix in restraints.penalties
        ]
        self._matrix = sparse.block_diag(blocks, format="csr")
        self._held = np.array([restraints.held.get(name, 0.0) for name in names])
        self._transform = layout.public_matrix(names)
        self._hessian = (self._transform.T @ self._matrix @ self._transform).tocsc()

    def value(self, working: Floats) -> float:
        """Give the penalty."""
        coefficients = self._transform @ working + self._held
        return float(coefficients @ (self._matrix @ coefficients)) / 2

    def gradient(self, working: Floats) -> Floats:
        """Give T' S b."""
        return np.asarray(
            self._transform.T @ (self._matrix @ (self._transform @ working + self._held))
        )

    def add_to(self, information: Information) -> None:
        """Add T' S T. The layout has seen to it that a diagonal block stays diagonal."""
        information.diagonal[:] += self._hessian.diagonal()
        information.columns[:] += self._hessian[:, information.rest].toarray()
