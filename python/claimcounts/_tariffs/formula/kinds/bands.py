"""bands(x, [cuts]): a number cut into levels, each of which holds its lower end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...._base.design import MAX_COEFFICIENTS
from ...._base.errors import InputError
from ...._base.expressions import Node, number_text
from ...._base.words import Doubt
from ..ranges import FLAT_REACH, Range, far_value, is_far, joined, range_of
from ..schedule import Choice
from ..variables import CHUNK, Cell, Cells, Variables
from .factor import Factor
from .number import restored_range
from .term import Batch, Saved

_FEW_CUTS = 32  # up to here, one comparison a cut is faster than a binary search


class Bands(Factor):
    """A factor whose levels are ranges of a number."""

    function = "bands"
    parameters = ("x", "cuts")
    usage = "bands(x, [cuts]), with numbers in rising order"
    spans_margin = False

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.cuts: list[float] = [cut.value for cut in node.parts[1].parts]
        self.range: Range | None = None

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        cuts = given[0].parts if given and given[0].kind == "list" else ()
        if len(cuts) >= MAX_COEFFICIENTS:
            raise InputError(
                f"bands has {len(cuts):,} cuts, which make {len(cuts) + 1:,} levels, and the "
                f"limit is {MAX_COEFFICIENTS:,}. Use fewer cuts, or spline(x, df)."
            )
        are_numbers = cuts and all(cut.kind == "number" for cut in cuts)
        return given if are_numbers and all(a.value < b.value for a, b in pairwise(cuts)) else None

    @property
    def numeric_columns(self) -> list[str]:
        return self.columns

    def cells_in(self, variables: Variables) -> Cells:
        return variables.once(self.factors, partial(self._banded, variables))

    def axis(self) -> Choice:
        """Give every band, even one in which the fit saw no row."""
        ends = list(map(number_text, self.cuts))
        inner = (f"{low} to <{high}" for low, high in pairwise(ends))
        return Choice(self.argument, [f"<{ends[0]}", *inner, f"{ends[-1]}+"], self.cuts)

    def _banded(self, variables: Variables) -> Cells:
        values = variables.as_stored(self.argument)
        cells: list[Cell] = [(level,) for level in self.axis().labels]
        if len(self.cuts) > _FEW_CUTS:
            return Cells(np.searchsorted(self.cuts, values, side="right").astype(np.int16), cells)
        codes = np.zeros(len(values), np.int8)
        cuts = self.cuts if values.dtype.kind == "f" else list(map(math.ceil, self.cuts))
        for start in range(0, len(values), CHUNK):
            part = slice(start, start + CHUNK)
            for cut in cuts:
                codes[part] += (values[part] >= cut).view(np.int8)
        return Cells(codes, cells)

    def tally(self, batch: Batch) -> Any:
        return super().tally(batch), range_of(batch.variables.as_stored(self.argument))

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        of_levels, ranges = zip(*tallies, strict=True)
        super().learn(of_levels, exposure)
        self.range = joined(ranges)

    def saved(self) -> Saved:
        return super().saved() | ({"ranges": {self.key: self.range}} if self.range else {})

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.range = restored_range(saved, self.key)

    def doubts(self, variables: Variables) -> Iterator[Doubt]:
        values = variables.as_stored(self.argument)
        if self.range and (far := is_far(values, *self.range, FLAT_REACH)).any():
            yield far_value(variables.records, self.argument, values, far, self.range)
