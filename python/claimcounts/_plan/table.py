"""One table of a rating plan, and the log relativity that it gives to rows.

Each axis gives a row a weight at each of its points, and

    log relativity = sum over the table's entries of coefficient × the weights of its points.

A *cell* is one point of each categorical axis. A row whose cell has no entry takes the cell in
which each axis that accepts unseen levels is at "(unseen)". Without that, it has no price.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from .._base.design import Codes, distinct
from .._base.errors import InputError
from .._base.validate import Floats, Integers
from .._base.words import rows
from .._formula.factors import Factor
from .._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from .._formula.term import Term
from .._formula.values import Variables
from .axes import point_weights, term_along

VECTORS = ("finite", "separation_direction", "null_direction")
_NO_CELL = -1


@dataclass(frozen=True, eq=False)
class RateTable:
    """A table's entries with their coefficients. See `Estimate` for the three vectors."""

    title: str
    axes: list[Axis]
    points: Integers  # a row for each entry, with its point along each axis
    finite: Floats  # the log relativities
    separation_direction: Floats
    null_direction: Floats
    shown: dict[str, Floats]  # the relativity first, and then whatever else is known of an entry
    is_offset: bool = False

    @classmethod
    def of(cls, title: str, axes: list[Axis], points: Any, relativities: Any) -> RateTable:
        """Return the table with these relativities, which may be 0."""
        values = np.array(relativities, float)
        with np.errstate(divide="ignore"):
            logs, zeros = np.log(values), np.zeros(len(values))
        points = np.reshape(np.array(points, np.intp), (len(values), len(axes)))
        return cls(title, axes, points, logs, zeros, zeros, {"relativity": values})

    @property
    def categorical(self) -> dict[int, CategoricalAxis]:
        """The axes of levels or bands, by their index in `axes`."""
        return {i: axis for i, axis in enumerate(self.axes) if isinstance(axis, CategoricalAxis)}

    @property
    def numeric(self) -> dict[int, PolynomialAxis]:
        """The axes of numbers, by their index in `axes`."""
        return {i: axis for i, axis in enumerate(self.axes) if isinstance(axis, PolynomialAxis)}

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the table reads."""
        return list(dict.fromkeys(name for axis in self.axes for name in axis.variable.columns()))

    @property
    def levels(self) -> list[str]:
        """Each entry's labels along the axes, joined by colons."""
        by_entry = self.points.tolist()
        labels = [axis.labels for axis in self.axes]
        return [":".join(map(lambda own, at: own[at], labels, point)) for point in by_entry]

    @cached_property
    def terms(self) -> list[Term]:
        """For each axis, the term that places rows along it."""
        return list(map(term_along, self.axes))

    def labels(self, place: int) -> dict[str, Any]:
        """Return the columns that say where each entry lies along the axis `place`."""
        axis, points = self.axes[place], self.points[:, place].tolist()
        columns: dict[str, Any] = {"level": [axis.labels[point] for point in points]}
        if isinstance(axis, PolynomialAxis) and axis.cuts:
            columns["knot"] = np.take(axis.knots, points)
        elif axis.cuts:
            ends = np.array([math.nan, *axis.cuts, math.nan])
            columns |= {"from": ends[:-1][points], "below": ends[1:][points]}
        return columns

    def take(self, entries: Any) -> RateTable:
        """Return the table of some entries, given by their indices or by a mask."""
        vectors = {name: getattr(self, name)[entries] for name in ("points", *VECTORS)}
        shown = {name: values[entries] for name, values in self.shown.items()}
        return replace(self, shown=shown, **vectors)

    def extended(self, axes: list[Axis], points: Any, relativities: Any) -> RateTable:
        """Return the table with further entries. Its `axes` may have more labels."""
        new = RateTable.of(self.title, axes, points, relativities)
        gaps = np.full(len(new.points), math.nan)
        vectors: dict[str, Any] = {
            n: np.concatenate([getattr(self, n), getattr(new, n)]) for n in ("points", *VECTORS)
        }
        shown = {n: np.append(own, new.shown.get(n, gaps)) for n, own in self.shown.items()}
        return replace(self, axes=axes, shown=shown, **vectors)

    def with_unseen_entries(self) -> RateTable:
        """Return the table with entries of 1 for unseen levels, where an axis only implies them."""
        axes, choices = list(self.axes), [range(len(axis.labels)) for axis in self.axes]
        open_ended = {i: axis for i, axis in self.categorical.items() if axis.takes_unseen}
        if all(axis.unseen_point is not None for axis in open_ended.values()):
            return self
        for place, axis in open_ended.items():
            seen = axis.labels[: axis.unseen_point]
            axes[place] = axis._replace(labels=[*seen, UNSEEN])
            choices[place] = range(len(seen), len(seen) + 1)
        points = list(product(*choices))
        return self.extended(axes, points, np.ones(len(points)))

    @cached_property
    def _cells(self) -> tuple[Integers, Integers]:
        """The keys of the cells that have entries, in rising order, and each entry's cell."""
        return np.unique(self._keys(self.points.T, len(self.points)), return_inverse=True)

    def _keys(self, points: Any, size: int) -> Integers:
        """Return a number for each cell, whose digits are its `points` on the categorical axes."""
        keys = np.zeros(size, np.int64)
        for place, axis in self.categorical.items():
            keys = keys * len(axis.labels) + points[place]
        return keys

    def _find(self, points: Any, size: int) -> Integers:
        """Return the index among `_cells` of each cell, or -1 if it has no entry."""
        known, (keys, codes) = self._cells[0], distinct(self._keys(points, size))
        places = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return np.where(known[places] == keys, places, _NO_CELL)[codes]

    def cells_of(self, variables: Variables) -> Codes | None:
        """Return each row's cell, or None without a categorical axis. Refuse a row with none."""
        categorical, size = self.categorical, variables.records.size
        factors = {i: term for i, term in enumerate(self.terms) if isinstance(term, Factor)}
        points = {place: factors[place].codes(variables) for place in categorical}
        if len(points) < 2 and len(self._cells[0]) == math.prod(
            len(axis.labels) for axis in categorical.values()
        ):
            return next(iter(points.values()), None)
        cells = self._find(points, size)
        if (is_unlisted := cells == _NO_CELL).any():
            unseen = {
                place: axis.unseen_point if axis.takes_unseen else points[place][is_unlisted]
                for place, axis in categorical.items()
            }
            cells[is_unlisted] = self._find(unseen, int(is_unlisted.sum()))
        if (is_unlisted := cells == _NO_CELL).any():
            row = int(is_unlisted.argmax())
            cell = (f"{a.variable} {a.labels[points[i][row]]!r}" for i, a in categorical.items())
            raise InputError(
                f"{variables.records.place(row)}: the table {self.title} has no relativity for "
                f"{' together with '.join(cell)}. The plan has no price for "
                f"{rows(int(is_unlisted.sum()))}."
            )
        return cells

    def add_to(self, totals: dict[str, Floats], variables: Variables) -> None:
        """Add the rows' weighted sum of each vector, by its name, to that vector's total."""
        cells, numeric = self.cells_of(variables), self.numeric
        weights = [point_weights(self.terms[place], variables) for place in numeric]
        for name, total in totals.items():
            if not (vector := getattr(self, name)).any():
                continue
            grid = np.zeros([len(self._cells[0]), *(len(a.labels) for a in numeric.values())])
            grid[self._cells[1], *self.points.T[list(numeric)]] = vector
            # The order of this sum is that of the fit's own, so that the last digits agree.
            for corner in product(*weights):
                effect = grid[0 if cells is None else cells, *(each.places for each in corner)]
                factors: list[Any] = [each.weights for each in corner]
                total += effect * reduce(np.multiply, factors) if factors else effect
