"""The values that a formula's variables take in some rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import MAX_COEFFICIENTS, MAX_LEVELS, Codes
from ..._base.errors import InputError
from ..._base.expressions import Node, number_text
from ..._base.validate import Floats
from ..._base.wording import flag, rows
from ..._reading import Labels, Records

Product = tuple[Node, ...]  # the variables that a term multiplies
Cell = tuple[str, ...]  # one level of each factor of a term

OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "clip": np.clip,
    "I": np.asarray,
}
CHUNK = 65_536  # rows, whose temporary arrays stay in the cache


class Cells(NamedTuple):
    """Each row's place in a list of cells, some of which may have no rows."""

    codes: Codes
    cells: list[Cell]


class Variables:
    """Evaluates variables in the rows of `records`, each once."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._numbers: dict[Node, Floats] = {}
        self._cells: dict[Product, Cells] = {}

    def has_levels(self, column: Node) -> bool:
        """Tell whether a bare column is a factor, by what it holds."""
        values = self.records.column(column.value)
        if isinstance(values, Labels):
            self._cells[column,] = self._listed(values, column.value)
        else:
            self._numbers[column] = self._finite(values, column.value)
        return isinstance(values, Labels)

    def numbers(self, node: Node) -> Floats:
        """Give the finite values of a column or an expression."""
        if node not in self._numbers:
            self._numbers[node] = self._evaluate(node)
        return self._numbers[node]

    def as_stored(self, node: Node) -> Any:
        """Give the same, but spare a column of integers the conversion to floats."""
        if node.kind == "column":
            column = self.records.cells[self.records.wanted[node.value]]
            if column.codes is None and column.numbers.dtype.kind in "iu":
                return column.numbers
        return self.numbers(node)

    def levels(self, node: Node) -> Cells:
        """Take each distinct value of a column or an expression as a level."""
        return self.once((node,), lambda: self._levels(node))

    def once(self, factors: Product, find: Callable[[], Cells]) -> Cells:
        """Find the cells of some factors, unless that has been done."""
        if factors not in self._cells:
            self._cells[factors] = find()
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
                values = OPERATIONS[value or kind](*arguments)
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

    def _finite(self, values: Floats, name: str) -> Floats:
        self.require_present(np.isnan(values), name)
        return np.ascontiguousarray(values)  # strided and packed logarithms may round apart

    def _listed(self, labels: Labels, name: str) -> Cells:
        self.require_present(labels.codes < 0, name)
        return Cells(labels.codes, [(level,) for level in labels.levels])

    def _levels(self, node: Node) -> Cells:
        if node.kind == "column":
            return self._listed(self.records.labels(node.value), node.value)
        values, codes = np.unique(self._evaluate(node), return_inverse=True)
        require_few(len(values), f"C({node})", MAX_LEVELS)
        return Cells(codes, [(number_text(value),) for value in values])

    def require_present(self, missing: Any, name: str) -> None:
        """Refuse the rows that are marked as missing. A fit has left them out before."""
        if missing.any():
            raise InputError(
                f"{name} is missing in {rows(int(missing.sum()))}; the first is "
                f"{self.records.place(int(missing.argmax()))}. Fill them in; or, for prices, "
                f"pass {flag('drop_missing')} to leave theirs empty."
            )


def key_of(product: Product) -> str:
    """Spell a product of variables."""
    return ":".join(map(str, product))


def require_few(count: int, key: str, most: int = MAX_COEFFICIENTS) -> None:
    """Refuse a factor, or a crossing of factors, that has too many levels."""
    if count > most:
        raise InputError(
            f"{key} has {count:,} levels, and the limit is {most:,}. Join some levels, or cut "
            f"numbers into bands(x, [cuts]); credible(x) takes up to {MAX_LEVELS:,}. "
            f"A column that names the policies belongs in {flag('policy', 'COLUMN')}."
        )
