"""The values that a formula's variables take in some rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import MAX_COEFFICIENTS, Codes
from ..._base.errors import InputError
from ..._base.expressions import Node, number_text
from ..._base.validate import Floats
from ..._base.wording import flag, rows
from ..._reading import Labels, Records
from .terms import Term, function_of

Cell = tuple[str, ...]  # one level of each factor of a term

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "log": np.log,
    "sqrt": np.sqrt,
    "clip": np.clip,
    "I": np.asarray,
}
CHUNK = 65_536  # rows, whose temporary arrays stay in the cache
_FEW_CUTS = 32  # up to here, one comparison a cut is faster than a binary search
_DENSE_CELLS = 2**22


class Cells(NamedTuple):
    """Each row's place in a list of cells, some of which may have no rows."""

    codes: Codes
    cells: list[Cell]


class Variables:
    """Evaluates variables in the rows of `records`, each once."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._numbers: dict[Node, Floats] = {}
        self._cells: dict[Term, Cells] = {}

    def is_factor(self, variable: Node) -> bool:
        """Tell whether a variable has levels, by its function or else by its column's type."""
        if variable.kind == "column":
            column = self.records.column(variable.value)
            if isinstance(column, Labels):
                self._cells[variable,] = self._listed(column, variable.value)
            else:
                self._numbers[variable] = self._finite(column, variable.value)
            return isinstance(column, Labels)
        return function_of(variable) in ("C", "bands")

    def numbers(self, node: Node) -> Floats:
        """Give the finite values of a column or an expression."""
        if node not in self._numbers:
            self._numbers[node] = self._evaluate(node)
        return self._numbers[node]

    def cells(self, factors: Term) -> Cells:
        """Give the combinations of some factors' levels."""
        if factors not in self._cells:
            if len(factors) == 1:
                found = self._levels(factors[0])
            else:
                found = _crossed(self.cells(factors[:-1]), self.cells(factors[-1:]), factors)
            self._cells[factors] = found
        return self._cells[factors]

    def _evaluate(self, node: Node) -> Any:
        kind, value, parts = node
        if kind == "number":
            return np.float64(value)
        if kind == "column":
            return self._finite(self.records.numbers(value), value)
        arguments = list(map(self._evaluate, parts))
        with np.errstate(all="ignore"):
            if kind == "sum":
                values = sum(a if s == "+" else -a for s, a in zip(value, arguments, strict=True))
            else:
                values = _OPERATIONS[value or kind](*arguments)
        if not np.isfinite(values).all():
            bad = np.broadcast_to(~np.isfinite(values), self.records.size)
            row = int(bad.argmax())
            causes = [
                f", where {name} is {number_text(self.records.numbers(name)[row])}"
                for name in dict.fromkeys(node.columns())
            ]
            raise InputError(
                f"{node} is not a finite number in {rows(int(bad.sum()))}; the first is "
                f"{self.records.place(row)}{''.join(causes)}. "
                "clip(x, low, high) keeps a column within bounds."
            )
        return values

    def _as_stored(self, node: Node) -> Any:
        """Evaluate, but spare a column of integers the conversion, which costs more than bands."""
        if node.kind == "column":
            column = self.records.cells[self.records.wanted[node.value]]
            if column.codes is None and column.numbers.dtype.kind in "iu":
                return column.numbers
        return self._evaluate(node)

    def _finite(self, values: Floats, name: str) -> Floats:
        self.require_present(np.isnan(values), name)
        return np.ascontiguousarray(values)  # strided and packed logarithms may round apart

    def _listed(self, labels: Labels, name: str) -> Cells:
        self.require_present(labels.codes < 0, name)
        return Cells(labels.codes, [(level,) for level in labels.levels])

    def _levels(self, factor: Node) -> Cells:
        inner = factor.parts[0] if factor.parts else factor
        if function_of(factor) == "bands":
            return _banded(self._as_stored(inner), [cut.value for cut in factor.parts[1].parts])
        if inner.kind == "column":
            return self._listed(self.records.labels(inner.value), inner.value)
        values, codes = np.unique(self._evaluate(inner), return_inverse=True)
        require_few(len(values), (factor,))
        return Cells(codes, [(number_text(value),) for value in values])

    def require_present(self, missing: Any, name: str) -> None:
        """Refuse the rows that are marked as missing. A fit has left them out before."""
        if missing.any():
            raise InputError(
                f"{name} is missing in {rows(int(missing.sum()))}; the first is "
                f"{self.records.place(int(missing.argmax()))}. Fill them in, or leave them out: "
                f"{flag('drop_missing')} is for fitting only."
            )


def require_few(count: int, factors: Term) -> None:
    """Refuse a factor, or a crossing of factors, that has too many levels."""
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"{':'.join(map(str, factors))} has {count:,} levels, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Join some levels, or cut numbers into bands(x, [cuts]). "
            f"A column that names the policies belongs in {flag('policy', 'COLUMN')}."
        )


def _banded(values: Floats, cuts: list[float]) -> Cells:
    ends = list(map(number_text, cuts))
    levels = [f"<{ends[0]}", *(f"{low} to <{high}" for low, high in pairwise(ends)), f"{ends[-1]}+"]
    cells: list[Cell] = [(level,) for level in levels]
    if len(cuts) > _FEW_CUTS:
        return Cells(np.searchsorted(cuts, values, side="right").astype(np.int16), cells)
    codes = np.zeros(len(values), np.int8)
    cuts = cuts if values.dtype.kind == "f" else list(map(math.ceil, cuts))
    for start in range(0, len(values), CHUNK):
        part = slice(start, start + CHUNK)
        for cut in cuts:
            codes[part] += (values[part] >= cut).view(np.int8)
    return Cells(codes, cells)


def _crossed(left: Cells, right: Cells, factors: Term) -> Cells:
    """Combine two sets of cells, keeping the pairs that have rows."""
    width = len(right.cells)
    pairs = left.codes.astype(np.int64) * width + right.codes
    if len(left.cells) * width <= _DENSE_CELLS:
        is_used = np.bincount(pairs) > 0
        used, codes = np.flatnonzero(is_used), (is_used.cumsum() - 1).astype(np.int16)[pairs]
    else:
        used, codes = np.unique(pairs, return_inverse=True)
    require_few(len(used), factors)
    return Cells(codes, [left.cells[i // width] + right.cells[i % width] for i in used.tolist()])
