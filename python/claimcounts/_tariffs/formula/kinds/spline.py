"""spline(x, df): a natural cubic spline, whose coefficients are its heights at the knots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...._base.errors import InputError
from ...._base.expressions import Node
from ...._base.validate import Floats
from ..effects import Effects, Portrait, curve_of
from ..quantiles import joined_tables, knot_labels, quantile_places, value_table, whole_grid
from ..ranges import Range
from ..schedule import Blend
from ..variables import Cell
from .number import Number
from .term import Batch, Saved

_MAX_DF = 50
_ROWS_AT_ONCE = 8192  # whose heights on all curves stay in the cache
_POINTS = 201  # of a picture


class Spline(Number):
    """A curve that is 0 at the first of df + 1 knots, and straight beyond the outer ones."""

    function = "spline"
    parameters = ("x", "df")
    usage = f"spline(x, df), with a whole number from 1 to {_MAX_DF}"
    nests = False
    at_base = "every spline at its least fitted value"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.argument, self.df = node.parts[0], int(node.parts[1].value)
        self.knots: list[float] = []

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        is_df = given and given[0].kind == "number" and given[0].value in range(1, _MAX_DF + 1)
        return given if is_df else None

    def tally(self, batch: Batch) -> Any:
        values, weights = batch.variables.numbers(self.argument), batch.variables.records.weights
        return value_table(values, [weights], batch.is_all)

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        """Put the knots at even quantiles of the rows.

        Where one value holds so many rows that two knots would meet, each value counts once.
        """
        values, weights = joined_tables(tallies)
        if len(values) <= self.df:
            raise InputError(
                f"{self.key} needs {self.df + 1} distinct values, "
                f"and {self.argument} has {len(values)}"
            )
        places = quantile_places(weights, self.df + 1)
        if len(set(places)) <= self.df:
            places = np.rint(np.arange(self.df + 1) / self.df * (len(values) - 1)).astype(int)
        self._set_knots(values[places])
        if self._overflows():
            raise self.out_of_scale((values[0], values[-1]))

    def _overflows(self) -> bool:
        """Tell whether a cubic does: it has the cube of the gap between knots, and its inverse."""
        with np.errstate(all="ignore"):
            if not np.isfinite(np.diff(self.knots) ** 3).all():
                return True
            try:
                return not np.isfinite(self._splines().c).all()
            except ValueError:  # SciPy's refusal of infinite slopes
                return True

    def saved(self) -> Saved:
        return {"knots": {self.key: self.knots}}

    def restore(self, saved: Saved) -> None:
        self._set_knots(saved["knots"][self.key])

    def _set_knots(self, knots: Any) -> None:
        self.knots = list(map(float, knots))
        self.range = self.knots[0], self.knots[-1]

    def curve_names(self) -> list[str]:
        """Name each knot but the first."""
        return [f"{self.title}[{label}]" for label in knot_labels(self.knots)[1:]]

    def _splines(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:], bc_type="natural")

    def axis(self) -> Blend:
        """Give the cubics between the knots, and the straight lines beyond them."""
        splines, knots = self._splines(), self.knots
        outer = np.zeros((2, 4, self.df))
        outer[:, 0], outer[:, 1] = (splines([knots[0], knots[-1]], order) for order in (0, 1))
        polynomials = np.concatenate([outer[:1], splines.c[::-1].swapaxes(0, 1), outer[1:]])
        labels = knot_labels(knots)[1:]
        return Blend(self.argument, labels, knots, polynomials, knots[len(knots) // 2])

    def curves(self, values: Floats) -> list[Floats]:
        """Give for each knot but the first the spline that is 1 there and 0 at the others."""
        splines = self._splines()

        def at(points: Floats) -> Floats:
            inside = np.clip(points, self.knots[0], self.knots[-1])
            heights, beyond = splines(inside), np.flatnonzero(inside != points)
            heights[beyond] += splines(inside[beyond], 1) * (points - inside)[beyond, None]
            return heights.T

        if grid := whole_grid(values):  # such as ages: a look-up gives the same bits, sooner
            points, places = grid
            return [heights.take(places) for heights in np.ascontiguousarray(at(points))]
        columns = [np.empty(len(values)) for _ in self.knots[1:]]
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for column, heights in zip(columns, at(values[rows]), strict=True):
                column[rows] = heights
        return columns

    def portraits_of(
        self, title: str, names: Sequence[str], seen: Range | None, effects: Effects
    ) -> list[Portrait]:
        if not np.isfinite([effects.coefficients.get(name, 0.0) for name in names]).all():
            return []
        values = np.linspace(*(seen or (self.knots[0], self.knots[-1])), _POINTS)
        basis = np.column_stack(self.curves(values))
        return [curve_of(title, self.columns, str(self.argument), values, basis, names, effects)]
