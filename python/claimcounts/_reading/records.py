"""Columns in row order, as a regression needs them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats, Integers
from .._base.wording import flag, quoted, rows
from .._base.words import Words
from .._sources.cells import TRUTH, clean, is_missing, is_number, number
from .._sources.source import Column
from .._sources.typed import as_numbers, not_a_number
from .labels import Labels, as_labels, as_text
from .segments import claims_without_exposure


@dataclass(frozen=True)
class Records:
    """The rows of data of a file or a frame. A missing number is NaN."""

    size: int
    names: list[str]  # of all the source's columns
    roles: dict[str, str]  # the columns of claims, exposure, weights and policy, by name
    declines_exposure: bool
    notes: tuple[str, ...]
    words: Words
    claims: Floats | None
    exposure: Floats | None
    weights: Floats | None
    policy: Labels | None
    separator: str | None
    decimal: str
    cells: dict[int, Column]  # by position
    wanted: dict[str, int]  # the position of each name that was asked for
    is_typed: bool  # the source tells text from numbers
    first_row: int | None  # the number of the first row in a file; None in a frame
    row_numbers: Integers | None = None  # from the first row, unless they are 0, 1, 2, ...
    sizes: Floats | None = None  # the rows that each stands for, in a grouped frame
    positions: Integers | None = None  # of the rows that `usable` kept
    left_out: dict[str, float] = field(default_factory=dict)  # the rows, by reason

    def place(self, at: int) -> str:
        """Name a row as its user counts."""
        if self.sizes is not None:
            return "a row"
        at = int(at if self.row_numbers is None else self.row_numbers[at])
        return (
            f"the row at position {at}" if self.first_row is None else f"row {self.first_row + at}"
        )

    def column(self, name: str) -> Floats | Labels:
        """Return a column of numbers as numbers, and any other as labels."""
        column = self.cells[self.wanted[name]]
        if column.numbers is not None and (self.is_typed or not column.texts):
            return self.numbers(name)
        texts = [text for text in column.texts if not is_missing(text)]
        # A leading zero marks a code. One word among many numbers is a slip, and is refused.
        if self.is_typed or any(re.match(r"0\d", clean(text)) for text in texts):
            return self.labels(name)
        words = [text for text in texts if math.isnan(number(text, self.decimal))]
        numbers = len(texts) - len(words)
        if column.numbers is not None:
            numbers += len(np.unique(column.numbers)) - 1
        is_slip = numbers > 10 * len(words) and not any(map(is_number, words))
        hint = " If the column is a factor, write it in C()."
        return self.labels(name) if words and not is_slip else self.numbers(name, hint)

    def numbers(self, name: str, hint: str = "") -> Floats:
        """Return a column as numbers, and refuse text."""
        column = self.cells[self.wanted[name]]
        values = as_numbers(column, self.decimal)
        if column.codes is None and column.numbers.dtype.kind in "iu":
            return values
        truth = [TRUTH.get(clean(text).lower(), np.nan) for text in column.texts]
        if any(value == value for value in truth) and not np.isfinite(values).any():
            values = column.spread(truth, np.nan)
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values) & ~column.missing()
            if bad.any():
                at = int(bad.argmax())
                why = not_a_number(column.cell(at), self.decimal)
                raise InputError(f"{self.place(at)}, column {quoted(name)}: {why}{hint}")
        return values

    def labels(self, name: str) -> Labels:
        """Return a column as labels, whatever it holds."""
        return as_labels(self.cells[self.wanted[name]], self.is_typed)

    def spelled(self) -> list[tuple[str, list[str]]]:
        """Return each column that was read, with its cells as the source spells them."""
        columns = ((self.names[i], as_text(self.cells[i])) for i in sorted(self.cells))
        return [(name, np.array([*c.texts, ""], object)[c.codes].tolist()) for name, c in columns]

    def usable(self, drop_zero_exposure: bool = False, drop_missing: bool = False) -> Records:
        """Leave out the rows that a fit cannot use, or refuse them."""
        reasons: dict[str, Flags] = {}
        gone = np.zeros(self.size, bool)
        if self.weights is not None:
            reasons["zero weight"] = gone = self.weights == 0
        if self.exposure is not None and (idle := (self.exposure == 0) & ~gone).any():
            claimed = idle & (False if self.claims is None else self.claims > 0)
            if claimed.any() and not drop_zero_exposure:
                place, name = self.place(int(claimed.argmax())), quoted(self.roles["exposure"])
                why = claims_without_exposure(self._count(claimed))
                raise InputError(f"{place}, column {name}: {why}")
            reasons |= {"zero exposure": idle & ~claimed, "claims but zero exposure": claimed}
            gone = gone | idle
        if gaps := {name: gap for name, each in self._gaps() if (gap := each & ~gone).any()}:
            reasons["missing values"] = missing = np.logical_or.reduce(list(gaps.values()))
            if not drop_missing:
                at = int(missing.argmax())
                name = next(name for name, gap in gaps.items() if gap[at])
                raise InputError(
                    f"{self.place(at)}, column {quoted(name)}: the value is missing "
                    f"({rows(self._count(missing))} with missing values in all). Fill them in, or "
                    f"leave such rows out with {flag('drop_missing')}."
                )
            gone = gone | missing
        if not gone.any():
            return self
        left_out = {why: self._count(which) for why, which in reasons.items() if which.any()}
        notes = (f"Left out {rows(count)} with {why}." for why, count in left_out.items())
        kept = np.flatnonzero(~gone)
        return replace(
            self.select(kept), positions=kept, left_out=left_out, notes=(*self.notes, *notes)
        )

    def select(self, kept: Integers) -> Records:
        """Keep some rows, which go on being named as before."""
        arrays = ("claims", "exposure", "weights", "sizes")
        return replace(
            self,
            size=len(kept),
            policy=self.policy and self.policy._replace(codes=self.policy.codes[kept]),
            cells={index: column.select(kept) for index, column in self.cells.items()},
            row_numbers=kept if self.row_numbers is None else self.row_numbers[kept],
            **{name: each[kept] for name in arrays if (each := getattr(self, name)) is not None},
        )

    def _count(self, which: Flags) -> float:
        return float(which.sum() if self.sizes is None else self.sizes[which].sum())

    def _gaps(self) -> Iterator[tuple[str, Flags]]:
        """Mark the missing values of each column that may have any."""
        arrays = [(name, getattr(self, role)) for role, name in self.roles.items()]
        for name, index in self.wanted.items():
            column = self.cells[index]
            if column.codes is None:
                arrays += [(name, column.numbers)] * (column.numbers.dtype.kind == "f")
            elif not self.is_typed and is_all_numbers(column):
                yield name, column.missing()
            else:
                arrays.append((name, self.labels(name)))
        for name, values in arrays:
            if isinstance(values, Labels):
                if values.codes.min(initial=0) < 0:
                    yield name, values.codes < 0
            elif np.isnan(values.min(initial=0)):
                yield name, np.isnan(values)


def is_all_numbers(column: Column) -> bool:
    """Tell whether every cell of a column is a number or missing, and some cell a number."""
    texts = [text for text in column.texts if not is_missing(text)]
    return (bool(texts) or column.numbers is not None) and all(map(is_number, texts))
