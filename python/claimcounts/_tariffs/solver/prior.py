"""The penalties of all terms, as one normal prior on the working coefficients.

In working coordinates every penalty is diagonal: coefficient i has the prior variance
v[i] = sum over j of variances[j] * patterns[j, i], and takes w[i]**2 / (2 v[i]) from the objective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.validate import Flags, Floats, Integers
from .algebra import Information
from .layout import Layout
from .restraints import Restraints

_FIRST_VARIANCE = 0.01  # relativities of about 10% either way
# Stands for a variance of 0. No rate can show an effect of its root, and yet the rounding error of
# a coefficient, squared and divided by it, is still lost in the objective.
_NO_VARIANCE = 1e-20


class Ties(NamedTuple):
    """Holds some steps of ordered curves at 0, as an augmented Lagrangian does.

    With d = w - anchor, the objective gains tilt'd - |springs d|**2 / 2. The tilt makes the anchor
    its peak, and the springs keep the ties while the law moves.
    """

    anchor: Floats
    tilt: Floats
    springs: Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """Variances for the penalised coefficients; and the orderings that they must keep."""

    places: Integers  # of the penalised coefficients
    patterns: Floats  # a row for each of the `variances`, and a column for each of the `places`
    terms: NDArray[Any]  # the term that each variance belongs to
    variances: Floats
    least: Floats  # their bounds
    is_held: Flags
    rises: Floats  # the orderings ask that rises @ w >= floors
    floors: Floats
    ties: Ties | None = None

    @classmethod
    def of(cls, restraints: Restraints, layout: Layout) -> Prior:
        """Gather the penalties of a layout's coefficients. Held ones have none."""
        known = {name: place for place, name in enumerate(layout.names)}
        places, blocks, terms, variances, least = [], [], [], [], list[float]()
        for term, names, patterns, _, bounds in restraints.penalties:
            if any(is_free := [name in known for name in names]):
                places += [known[name] for name in names if name in known]
                blocks.append(patterns[:, is_free])
                least += [0.0] * len(patterns) if bounds is None else bounds.tolist()
                terms += [term] * len(patterns)
                variances += list(restraints.variances.get(term, [_FIRST_VARIANCE] * len(patterns)))
        patterns, row, column = np.zeros((len(terms), len(places))), 0, 0
        for block in blocks:
            patterns[row : row + len(block), column : column + len(block.T)] = block
            row, column = row + len(block), column + len(block.T)
        return cls(
            np.array(places, int),
            patterns,
            np.array(terms, object),
            np.array(variances, float),
            np.array(least, float),
            np.array([term in restraints.variances for term in terms], bool),
            *_inequalities(restraints, layout, known),
        )

    @cached_property
    def own_variances(self) -> Floats:
        """The prior variance of each penalised coefficient."""
        return np.asarray(self.variances @ self.patterns + _NO_VARIANCE)

    @cached_property
    def precisions(self) -> Floats:
        """The penalty's second derivative in each working coefficient."""
        precisions = np.zeros(self.rises.shape[1])
        precisions[self.places] = 1 / self.own_variances
        return precisions

    def value(self, working: Floats) -> float:
        """Give the penalty."""
        value = working @ (self.precisions * working) / 2
        if self.ties:
            away = working - self.ties.anchor
            value += np.sum((self.ties.springs @ away) ** 2) / 2 - self.ties.tilt @ away
        return float(value)

    def gradient(self, working: Floats) -> Floats:
        """Give the penalty's gradient."""
        gradient = self.precisions * working
        if self.ties:
            anchor, tilt, springs = self.ties
            gradient += springs @ (working - anchor) @ springs - tilt
        return gradient

    def added_to(self, information: Information) -> Information:
        """Add the penalty's second derivatives. No tie involves a large factor's levels."""
        added = information.plus(self.precisions)
        if self.ties:
            springs = self.ties.springs
            added.columns[:] += springs.T @ springs[:, added.rest]
            added.diagonal[:] += (springs**2).sum(axis=0)
        return added

    def with_variances(self, variances: Floats) -> Prior:
        """Give the same prior at other variances."""
        return replace(self, variances=variances)

    def by_term(self) -> dict[str, Floats]:
        """Give each term's variances."""
        return {term: self.variances[self.terms == term] for term in dict.fromkeys(self.terms)}

    def columns_of(self, term: str) -> Integers:
        """Give the places of the coefficients whose variance a term decides."""
        return self.places[self.patterns[self.terms == term].any(axis=0)]


def _inequalities(
    restraints: Restraints, layout: Layout, known: dict[str, int]
) -> tuple[Floats, Floats]:
    """Write the orderings in working coefficients. One among held values alone is left out."""
    rises, floors = [np.zeros((0, len(known)))], [np.zeros(0)]
    for names, matrix in restraints.orderings:
        if any(is_free := [name in known for name in names]):
            rises.append(np.zeros((len(matrix), len(known))))
            rises[-1][:, [known[name] for name in names if name in known]] = matrix[:, is_free]
            floors.append(-matrix @ [restraints.held.get(name, 0.0) for name in names])
    return layout.by_wave(np.vstack(rises).T).T, np.concatenate(floors)
