"""The coordinates in which the search for a maximum moves, and where it starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._families.family import Axis, Family, Sketch, quotient
from .._numerics.jet import Jet
from .._validate import Floats, Integers
from .likelihood import ClassLaw, Rows

_WIDE = 90.0


def sketch_tables(rows: Rows, policies: Floats, observed: bool, irregular: bool) -> Sketch:
    """Estimate each table's mean and spread from its factorial moments."""
    k = rows.claims.astype(np.float64)
    t = np.ones(len(k)) if rows.exposure is None else rows.exposure
    pairs = k * (k - 1)
    columns = np.array([np.ones(len(k)), t, k, k * t, pairs, pairs * t, pairs * (k - 2)])
    n, years, claims, claim_years, pair_count, pair_years, triples = np.einsum(
        "cr,rb->cb", columns, policies
    )
    exposure = years / n
    # For the negative binomial, truncated or not, these are mean + spread and mean + 2 spread.
    second = quotient(pair_count, claim_years, 0.0)
    third = quotient(triples, pair_years, 0.0)
    level = claims / years if observed else np.clip(2 * second - third, 0.05 * second, second)
    level = np.where(level > 0, level, 1 / years)
    largest = np.maximum(np.where(policies > 0, (k / t)[:, None], 0).max(axis=0), level)
    # Short tables of rare claims have one peak in every two-parameter family.
    wide = (second > 1) | (largest > 12)
    return Sketch(level, np.maximum(second - level, 0), exposure, largest, wide | irregular)


class Chart:
    """Maps the coordinates of a search to working parameters and the weight of the zero class.

    With nothing fixed they follow the family's axes, on which the limits can be reached. With a
    parameter fixed they are the logarithms of the other public ones, unless the family has a
    `last_working`. A free distortion comes last, as the log odds of zero, which are all but
    independent of the rest.
    """

    def __init__(
        self,
        family: Family,
        sketch: Sketch,
        zeros: str,
        fixed: Mapping[str, float],
        near: Floats | None = None,
    ) -> None:
        self.family, self.zeros, self.fixed = family, zeros, fixed
        self.exposure = sketch.exposure
        self.pinned = any(name in fixed for name in family.names)
        self.distorts = zeros == "distorted" and "delta" not in fixed
        vanishes = zeros == "truncated" or self.distorts
        level = Axis(np.minimum(sketch.level + sketch.spread, 1 / sketch.exposure), "log1p")
        self.axes = [level if vanishes else Axis(sketch.level), *family.axes(sketch)]
        self.points = family.starts(sketch) if near is None else [tuple(near)]
        self.last = family.last_working(fixed)
        if self.last:
            self.points = [short for point in self.points for short in self._short_starts(point)]
            self.axes = [Axis(sketch.level), self.axes[1]]
        elif self.pinned:
            self.points = [free for point in self.points for free in self._free_starts(point)]
            self.axes = [Axis(value, "log", -_WIDE, _WIDE) for value in self.points[0]]
        shape = self.exposure.shape
        self.units = [np.broadcast_to(axis.unit, shape) for axis in self.axes]
        self.size = len(self.axes) + self.distorts

    def _short_starts(self, point: Sequence[Any]) -> list[tuple[Any, ...]]:
        """Drop a start's last value; also let the share or the level make up for its change."""
        assert self.last
        level, share, wanted = point
        share = np.clip(share, 1e-20, 0.999)
        factor = wanted / np.maximum(self.last(level, share), 1e-100)
        starts = [(level, share), (level, np.clip(share * factor, 1e-20, 0.95))]
        if self.zeros != "observed":
            starts.append((level * np.minimum(factor, 1), share))
        return starts

    def _free_starts(self, point: Sequence[Any]) -> list[tuple[Any, ...]]:
        """Convert a start to the free public parameters.

        Ridges run where two parameters grow together, so each is also moved as the fixed one was.
        """
        inside = [
            np.maximum(value, 0.05 * axis.unit) if axis.link == "log1p" else value
            for axis, value in zip(self.axes, point, strict=True)
        ]
        public = dict(zip(self.family.names, self.family.public(*inside), strict=True))
        free = [value for name, value in public.items() if name not in self.fixed]
        starts = [tuple(free)]
        for name in public:
            if 0 < self.fixed.get(name, 0) < np.inf:
                factor = self.fixed[name] / public[name]
                starts += [(*free[:i], free[i] * factor, *free[i + 1 :]) for i in range(len(free))]
        return starts

    def box(self, zero_odds: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the starts and the two walls; problem `s * tables + t` is start s of table t."""
        start: Floats = np.empty((self.size, len(self.points), len(zero_odds)))
        for place, point in enumerate(self.points):
            for row, (axis, value) in enumerate(zip(self.axes, point, strict=True)):
                start[row, place] = axis.coordinate(value)
        start[len(self.axes) :] = np.log(zero_odds)
        start = start.reshape(self.size, len(self.points) * len(zero_odds))
        low = [0.0 if axis.link == "log1p" else axis.low for axis in self.axes]
        high = [axis.high for axis in self.axes]
        walls = np.array([low + [-_WIDE] * self.distorts, high + [_WIDE] * self.distorts])
        low_wall, high_wall = walls[:, :, None]
        return np.clip(start, low_wall, high_wall), low_wall, high_wall

    def at(
        self, x: Floats, tables: Integers, size: int
    ) -> tuple[Sequence[Jet], Jet | float | None]:
        """Give the parameters at the columns of x, as jets in `size` variables: all, or none."""

        def jet(index: int, value: Any, slope: Any, bend: Any) -> Jet:
            return Jet.variable(value, slope, bend, index, size) if size else Jet.constant(value)

        jets = []
        for index, (axis, units) in enumerate(zip(self.axes, self.units, strict=True)):
            jets.append(jet(index, *axis.value(x[index], units[tables])))
        working: Sequence[Jet] = jets
        if self.last:
            working = [*jets, self.last(*jets)]
        elif self.pinned:
            free = iter(jets)
            working = self.family.working(
                *(
                    Jet.constant(np.full(len(tables), self.fixed[name]), size)
                    if name in self.fixed
                    else next(free)
                    for name in self.family.names
                )
            )
        if not self.distorts:
            return working, fixed_weight(self.zeros, self.fixed.get("delta"), working[0])
        usual = self.exposure[None, tables]
        offset = ClassLaw(self.family, working, -np.inf, usual).log_odds(0.0, usual)
        return working, jet(len(self.axes), x[-1], 1.0, 0.0) - offset


def count_starts(family: Family, zeros: str, fixed: Mapping[str, float]) -> int:
    """Count the searches that one table can need."""
    ones = np.ones(1)
    return len(Chart(family, Sketch(ones, ones, ones, ones, ones > 0), zeros, fixed).points)


def fixed_weight(zeros: str, delta: float | None, level: Jet) -> Jet | float | None:
    """Give the weight of a zero class that is not being estimated."""
    if zeros == "observed":
        return None
    return -np.inf if delta is None or delta == -1 else np.log1p(delta) - level.log()
