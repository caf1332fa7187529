"""One table of a rating plan, and the log relativity that it gives to rows.

Each axis gives a row a weight at each of its points, and

    log relativity = sum over the table's entries of coefficient × the weights of its points.

A *cell* is one point of each categorical axis. A row whose cell has no entry takes the cell in
which each axis that accepts unseen levels is at "(unseen)". Without that, it has no price.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from .._base.design import Codes, distinct, whole_grid
from .._base.errors import InputError
from .._base.validate import Floats, Integers
from .._base.words import rows
from .._formula.factors import Factor
from .._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from .._formula.term import Term
from .._formula.values import UnseenLevelError, Variables
from .axes import lacks_first_knot, point_weights, term_along, with_first_knot

VECTORS = ("finite", "separation_direction", "null_direction")
_NO_CELL = -1


def keys_of(points: Integers, axes: Sequence[Axis]) -> Integers:
    """Return a number for each row of `points`, whose digits are its points along the axes."""
    keys = np.zeros(len(points), np.int64)
    for place, axis in enumerate(axes):
        keys = keys * len(axis.labels) + points[:, place]
    return keys


def _places(known: Integers, keys: Integers) -> Integers:
    """Return the index of each key among the sorted `known` ones, or -1."""
    keys, codes = distinct(keys)
    places = np.searchsorted(known, keys).clip(max=len(known) - 1)
    return np.where(known[places] == keys, places, _NO_CELL)[codes]


def _unseen(points: Integers, axes: Sequence[Axis]) -> Integers:
    """Return the `points` along some axes, moved to "(unseen)" on each axis that has it."""
    points = points.copy()
    for place, axis in enumerate(axes):
        if isinstance(axis, CategoricalAxis) and axis.unseen_point is not None:
            points[:, place] = axis.unseen_point
    return points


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
    groups: dict[str, list[str]] = field(default_factory=dict)  # the levels that `band` joined

    @classmethod
    def of(cls, title: str, axes: list[Axis], points: Any, relativities: Any) -> RateTable:
        """Return the table with these relativities, which may be 0."""
        values = np.array(relativities, float)
        with np.errstate(divide="ignore"):
            logs, zeros = np.log(values), np.zeros(len(values))
        points = np.reshape(np.array(points, np.intp), (len(values), len(axes)))
        return cls(title, axes, points, logs, zeros, zeros, {"relativity": values})

    @property
    def relativities(self) -> Floats:
        """The entries' relativities. One that was typed or rounded has exactly its digits."""
        return self.shown["relativity"]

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

    @property
    def group_names(self) -> list[str]:
        """Each entry's group, or "" if it is in none."""
        group_of = {level: name for name, levels in self.groups.items() for level in levels}
        return [group_of.get(level, "") for level in self.levels]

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
            ends = np.array([math.nan, *axis.cuts, math.nan, math.nan])  # a missing value has none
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

    def with_first_knot(self) -> RateTable:
        """Return a natural spline's table with an entry at its first knot, so that it can move."""
        if len(self.axes) != 1 or not lacks_first_knot(self.axes[0]):
            return self
        shifted = replace(self, points=self.points + 1)
        table = shifted.extended([with_first_knot(self.numeric[0])], [0], [1])
        return table.take(table.points[:, 0].argsort())

    def retitled(self) -> RateTable:
        """Return the table under the names of its variables, once it is no term of a formula."""
        title = ":".join(str(axis.variable) for axis in self.axes)
        return replace(self, title=title, is_offset=False)

    def relabelled(self, place: int, labels: Sequence[str]) -> RateTable:
        """Return the table with other labels along a factor's axis. They include all in use."""
        axis, places = self.categorical[place], {label: at for at, label in enumerate(labels)}
        points, axes = self.points.copy(), list(self.axes)
        points[:, place] = np.array([places.get(each, -1) for each in axis.labels])[
            points[:, place]
        ]
        axes[place] = axis._replace(labels=labels, takes_unseen=labels[-1] == UNSEEN)
        return replace(self, axes=axes, points=points)

    def averaged(
        self, place: int, axis: Axis | None, weights: Any, arithmetic: bool = False
    ) -> RateTable:
        """Return the table with a new axis, or with none, in place of one of its own.

        Each new point takes a weighted sum of the log relativities, or if `arithmetic` of the
        relativities. `weights` has a row for each old point, and a column for each new one. Among
        levels or bands the sum is a mean, over those that have an entry.
        """
        from scipy.sparse import csr_array

        others, rest = np.delete(self.points, place, 1), self.axes[:place] + self.axes[place + 1 :]
        _, first, row = np.unique(keys_of(others, rest), return_index=True, return_inverse=True)
        shape, weights = (len(first), weights.shape[0]), csr_array(weights)

        def summed(values: Floats) -> Any:
            return (csr_array((values, (row, self.points[:, place])), shape) @ weights).toarray()

        is_mean = place in self.categorical
        totals = summed(np.ones(len(row))) if is_mean else np.ones((shape[0], weights.shape[1]))
        kept, new = np.nonzero(totals)
        logs, separation, null = (
            summed(values)[kept, new] / totals[kept, new]
            for values in (
                np.exp(self.finite) if arithmetic else self.finite,
                self.separation_direction,
                self.null_direction,
            )
        )
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(logs) if arithmetic else logs
            shown = {"relativity": np.exp(logs)}
        points = others[first[kept]]
        if axis is not None:
            points, rest = np.insert(points, place, new, 1), [*rest[:place], axis, *rest[place:]]
        order = keys_of(points, rest).argsort()
        table = RateTable(self.title, rest, points, logs, separation, null, shown, self.is_offset)
        return table.take(order).with_unseen_last()

    def with_unseen_last(self) -> RateTable:
        """Return the table with its entries for unseen levels after the others."""
        is_unseen = np.zeros(len(self.points), bool)
        for place, axis in self.categorical.items():
            is_unseen |= self.points[:, place] == axis.unseen_point
        return self.take(is_unseen.argsort(kind="stable"))

    def entries_at(self, points: Integers, exactly: bool = False) -> Integers:
        """Return the entry at each row of `points`, or else that of unseen levels, or else -1."""
        order = (keys := keys_of(self.points, self.axes)).argsort()
        places = _places(keys[order], keys_of(points, self.axes))
        if not exactly:
            unseen = _places(keys[order], keys_of(_unseen(points, self.axes), self.axes))
            places = np.where(places == _NO_CELL, unseen, places)
        return np.append(order, _NO_CELL)[places]

    @cached_property
    def _cells(self) -> tuple[Integers, Integers]:
        """The keys of the cells that have entries, in rising order, and each entry's cell."""
        keys = keys_of(self.points[:, list(self.categorical)], [*self.categorical.values()])
        return np.unique(keys, return_inverse=True)

    def cells_of(self, variables: Variables) -> Codes | None:
        """Return each row's cell, or None without a categorical axis. Refuse a row with none."""
        axes, known = [*self.categorical.values()], self._cells[0]
        codes = [term.codes(variables) for term in self.terms if isinstance(term, Factor)]
        if len(axes) < 2 and len(known) == math.prod(len(axis.labels) for axis in axes):
            return codes[0] if codes else None
        points = np.array(codes).T
        cells = _places(known, keys_of(points, axes))
        if (is_unlisted := cells == _NO_CELL).any():
            unseen = _unseen(points[is_unlisted], axes)
            cells[is_unlisted] = _places(known, keys_of(unseen, axes))
        if (is_unlisted := cells == _NO_CELL).any():
            row = int(is_unlisted.argmax())
            cell = (f"{a.variable} {a.labels[points[row, i]]!r}" for i, a in enumerate(axes))
            error = UnseenLevelError(
                f"{variables.records.place(row)}: the table {self.title} has no relativity for "
                f"{' together with '.join(cell)}. The plan has no price for "
                f"{rows(int(is_unlisted.sum()))}."
            )
            error.term, error.which = self.title, is_unlisted
            raise error
        return cells

    def with_exposure(self, variables: Variables) -> RateTable:
        """Return the table with the exposure of these rows, or with none if it has no such sums."""
        shown = {"relativity": self.relativities}
        with suppress(InputError):  # as for a level that only the average of the others prices
            if not self.numeric and (cells := self.cells_of(variables)) is not None:
                sums = np.bincount(cells, variables.records.weighted_exposure(), len(self.points))
                shown["exposure"] = sums[self._cells[1]].astype(float)
        return replace(self, shown=shown)

    def _distinct_rows(self, variables: Variables) -> tuple[Variables, Codes | None]:
        """Return a row for each value of a spline's whole number, with each row's index there.

        For a number such as age that look-up is faster. Any other table gets the rows as they are.
        """
        size = variables.records.size
        if len(self.axes) != 1 or not (self.numeric and self.axes[0].cuts):
            return variables, None
        if not (grid := whole_grid(variables.as_stored(self.axes[0].variable), size / 4)):
            return variables, None
        some = np.zeros(len(grid[0]), np.intp)
        some[grid[1]] = np.arange(size)
        return Variables(variables.records.select(some)), grid[1]

    def add_to(self, totals: dict[str, Floats], variables: Variables) -> None:
        """Add the rows' weighted sum of each vector, by its name, to that vector's total."""
        variables, index = self._distinct_rows(variables)
        cells, numeric = self.cells_of(variables), self.numeric
        weights = [point_weights(axis, self.terms[i], variables) for i, axis in numeric.items()]
        for name, total in totals.items():
            if not (vector := getattr(self, name)).any():
                continue
            grid = np.zeros([len(self._cells[0]), *(len(a.labels) for a in numeric.values())])
            grid[self._cells[1], *self.points.T[list(numeric)]] = vector
            # The order of this sum is that of the fit's own, so that the last digits agree.
            for corner in product(*weights):
                places: Any = np.intp(0) if cells is None else cells
                for each, size in zip(corner, grid.shape[1:], strict=True):
                    places = np.asarray(places, np.intp) * size + each.places
                factors: list[Any] = [each.weights for each in corner]
                effect = grid.take(places)
                effect = effect * reduce(np.multiply, factors) if factors else effect
                total += effect if index is None else effect.take(index)
