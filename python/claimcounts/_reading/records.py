"""The columns of a regression in row order, and the rows that a fit cannot use.

Such rows are left out where that loses nothing. Otherwise they are refused, unless the user has
asked for them to be left out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._base.design import weighted_exposure
from .._base.errors import InputError
from .._base.validate import Flags, Floats, Integers
from .._base.words import WarningNote, Words, flag, quoted, rows
from .._sources.cells import TRUTH, clean
from .._sources.source import CodedColumn
from .._sources.typed import as_numbers, not_a_number
from .labels import (
    ColumnType,
    Labels,
    as_labels,
    check_factor_levels,
    holds_integers,
    holds_numbers,
    infer_type,
    is_all_numbers,
    marks_missing,
    respelled,
)

# The reasons for leaving a row out, as the notes word them.
ZERO_WEIGHT = "zero weight"
ZERO_EXPOSURE = "zero exposure"
UNEXPOSED_CLAIMS = "claims but zero exposure"
MISSING = "missing values"
_IN_ORDER = (ZERO_WEIGHT, ZERO_EXPOSURE, UNEXPOSED_CLAIMS, MISSING)
_MANY_MISSING = 0.05  # of the rows; leaving out fewer seldom moves a rate by much


class Omission(NamedTuple):
    """The rows that were left out for one reason."""

    rows: float
    position: int  # of the first
    place: str  # its row and column, for a message
    weight: float = 0.0  # the sum of the rows' weights


def unusable_rows(
    claims: Floats | None, exposure: Floats | None, weights: Floats | None, gaps: Iterable[Flags]
) -> dict[str, Flags]:
    """Return a mask of the unusable rows for each reason. A row counts under its first reason."""
    reasons: dict[str, Flags] = {}
    if weights is not None:
        reasons[ZERO_WEIGHT] = weights == 0
    if exposure is not None and (is_zero := exposure == 0).any():
        claimed = is_zero & (False if claims is None else claims > 0)
        reasons |= {ZERO_EXPOSURE: is_zero & ~claimed, UNEXPOSED_CLAIMS: claimed}
    if marked := list(gaps):
        reasons[MISSING] = np.logical_or.reduce(marked)
    gone: Flags | np.bool_ = np.False_
    for why, which in reasons.items():
        reasons[why], gone = which & ~gone, gone | which
    return {why: which for why, which in reasons.items() if which.any()}


def sum_omissions(parts: Iterable[Mapping[str, Omission]]) -> dict[str, Omission]:
    """Return the omissions of the whole data, from those of its partitions."""
    found = defaultdict[str, list[Omission]](list)
    for part in parts:
        for why, omission in part.items():
            found[why].append(omission)
    order = [*(why for why in _IN_ORDER if why in found), *(found.keys() - {*_IN_ORDER})]
    return {
        why: min(found[why], key=lambda each: each.position)._replace(
            rows=sum(each.rows for each in found[why]),
            weight=sum(each.weight for each in found[why]),
        )
        for why in order
    }


def refuse_omissions(
    omissions: Mapping[str, Omission], drop_zero_exposure: bool, drop_missing: bool, cure: str = ""
) -> None:
    """Refuse the omissions that would change the answer, unless the user has asked for them.

    `cure` is a further sentence on missing values.
    """
    if (found := omissions.get(UNEXPOSED_CLAIMS)) and not drop_zero_exposure:
        raise InputError(
            f"{found.place}: claims with zero exposure ({rows(found.rows)} in all). Correct the "
            f"data, or leave such rows out with {flag('drop_zero_exposure')}."
        )
    if (gap := omissions.get(MISSING)) and not drop_missing:
        raise InputError(
            f"{gap.place}: the value is missing ({rows(gap.rows)} with missing values in all). "
            f"Fill them in, or leave such rows out with {flag('drop_missing')}.{cure}"
        )


def omission_notes(omissions: Mapping[str, Omission]) -> list[str]:
    """Return a note for each reason that rows were left out for."""
    return [f"Left out {rows(omission.rows)} with {why}." for why, omission in omissions.items()]


def many_missing_warnings(
    omissions: Mapping[str, Omission], kept: float, cure: str = ""
) -> list[WarningNote]:
    """Return a warning if so many rows were left out as missing that the rest may mislead.

    `kept` is the weight of the rest. A row counts as often as its weight says.
    """
    gap = omissions.get(MISSING)
    if not gap or (share := gap.weight / (gap.weight + kept)) <= _MANY_MISSING:
        return []
    return [WarningNote(
        f"{share:.1%} of the rows were left out because of missing values. If their rate differs "
        f"from that of the others, the results do not hold for the whole data.{cure}"
    )]  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Records:
    """The rows of data of a file or a frame. A missing number is NaN."""

    size: int = 0
    names: list[str]  # of all the source's columns
    roles: dict[str, str]  # the columns of claims, exposure, weights and policy, by name
    declines_exposure: bool
    notes: tuple[str, ...]
    words: Words
    claims: Floats | None = None
    exposure: Floats | None = None
    weights: Floats | None = None
    policy: Labels | None = None
    separator: str | None
    decimal: str
    cells: dict[int, CodedColumn] = field(default_factory=dict)  # by position
    wanted: dict[str, int]  # the position of each name that was asked for
    is_typed: bool  # the source stores numbers apart from text, as a frame does
    first_row: int | None  # the number of the first row in a file; None in a frame
    row_numbers: Integers | None = None  # from the first row, unless they are 0, 1, 2, ...
    sizes: Floats | None = None  # the rows that each stands for, in a grouped frame
    positions: Integers | None = None  # of the rows that `usable_rows` kept
    omitted: dict[str, Omission] = field(default_factory=dict)  # by reason
    gaps: int = 0  # a checksum of the places of the rows that were left out as missing
    column_types: dict[int, ColumnType] = field(default_factory=dict)  # set by `with_column_types`
    # The columns that the exposure was worked out from, each with its rows that are missing.
    exposure_gaps: dict[str, Flags] = field(default_factory=dict)
    computes_exposure: bool = False  # by more than a product
    time_unit: str | None = None  # of the dates or durations in the exposure, or in its name
    part: int = 0  # the number of the partition
    # Columns that are only carried along: a missing value in them leaves no row out.
    spare: dict[str, int] = field(default_factory=dict)
    # A tariff's levels such as "NA" or "None", by position. In its new rows they are not missing.
    levels_like_missing: dict[int, set[str]] = field(default_factory=dict)
    # The wanted columns in which a missing value is a level of its own, and leaves no row out.
    missing_levels: Collection[str] = ()

    @property
    def left_out(self) -> dict[str, float]:
        """The number of rows that were left out, by reason."""
        return {why: omission.rows for why, omission in self.omitted.items()}

    def place(self, at: int) -> str:
        """Return the name of row `at` for a message: its number in a file, or its position."""
        if self.sizes is not None:
            return "a row"
        at = int(at if self.row_numbers is None else self.row_numbers[at])
        first = self.first_row
        return f"the row at position {at}" if first is None else f"row {first + at}"

    def with_spare(self) -> Records:
        """Return the records with the spare columns among the wanted ones."""
        return replace(self, wanted=self.wanted | self.spare, spare={})

    def column(self, name: str) -> Floats | Labels:
        """Return a column of numbers as numbers, and any other as labels."""
        hint = "" if self.is_typed else " If the column is a factor, write it in C()."
        return self.numbers(name, hint) if self._is_number(self.wanted[name]) else self.labels(name)

    def numbers(self, name: str, hint: str = "") -> Floats:
        """Return a column as numbers, and refuse text."""
        column = self.cells[self.wanted[name]]
        values = as_numbers(column, self.decimal)
        if holds_integers(column):
            return values
        truth = [TRUTH.get(clean(text).lower(), np.nan) for text in column.texts]
        if any(value == value for value in truth) and not np.isfinite(values).any():
            values = column.per_cell(truth, np.nan)
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values) & ~column.missing(marks_missing)
            if bad.any():
                at = int(bad.argmax())
                why = not_a_number(column.cell(at), self.decimal)
                raise InputError(f"{self.place(at)}, column {quoted(name)}: {why}{hint}")
        return values

    def labels(self, name: str) -> Labels:
        """Return a column as labels, whatever it holds."""
        index = self.wanted[name]
        kept, known = self.levels_like_missing.get(index, ()), self.column_types.get(index)
        labels = as_labels(self.cells[index], self.is_typed, kept)
        if known and known.levels and known.levels.keys() >= {*labels.levels}:
            return respelled(labels, known.levels)
        return labels

    def weighted_exposure(self) -> Floats:
        """Return each row's exposure times its weight."""
        return weighted_exposure(self.size, self.exposure, self.weights)

    def with_column_types(self, bare: Collection[str]) -> Records:
        """Return the records with the type of each column. They must be the whole data.

        The `bare` columns stand in the formula with no function to say what they are.
        """
        types, notes = {}, list(self.notes)
        weights = self.sizes if self.weights is None else self.weights
        rows = self.size if weights is None else max(self.size, float(np.nansum(weights)))
        for name, index in self.wanted.items():
            column = self.cells[index]
            types[index], assumed = infer_type(name, column, self.is_typed, self.decimal)
            notes += assumed
            if name in bare and not (types[index].is_number or column.is_categorical):
                levels = [*dict.fromkeys(types[index].levels.values())]
                notes += check_factor_levels(name, levels, rows)
        return replace(self, column_types=types, notes=tuple(notes))

    def usable_rows(self) -> Records:
        """Return the rows that a fit can use, with the others counted in `omitted`."""
        gaps = dict(self.missing())
        reasons = unusable_rows(self.claims, self.exposure, self.weights, gaps.values())
        if not reasons:
            return self
        omitted, checksum = {}, 0
        for why, which in reasons.items():
            at = int(which.argmax())
            name = self.roles.get("weights" if why == ZERO_WEIGHT else "exposure")
            if why == MISSING:
                name = next(name for name, gap in gaps.items() if gap[at])
                checksum = 0 if self.sizes is not None else _checksum(self._numbered(which))
            place = f"{self.place(at)}, column {quoted(name)}"
            first = int(self._numbered(which)[0])
            omitted[why] = Omission(self.count(which), first, place, self.weight_of(which))
        kept = np.flatnonzero(~np.logical_or.reduce(list(reasons.values())))
        return replace(self.select(kept), positions=kept, omitted=omitted, gaps=checksum)

    def select(self, kept: Integers) -> Records:
        """Return the rows `kept`. Messages still name them by their original numbers."""
        arrays = ("claims", "exposure", "weights", "sizes")
        return replace(
            self,
            size=len(kept),
            policy=self.policy and self.policy._replace(codes=self.policy.codes[kept]),
            cells={index: column.select(kept) for index, column in self.cells.items()},
            exposure_gaps={name: gap[kept] for name, gap in self.exposure_gaps.items()},
            row_numbers=kept if self.row_numbers is None else self.row_numbers[kept],
            **{name: each[kept] for name in arrays if (each := getattr(self, name)) is not None},
        )

    def count(self, which: Flags) -> float:
        """Return the number of original rows that the entries `which` stand for."""
        return float(which.sum() if self.sizes is None else self.sizes[which].sum())

    def weight_of(self, which: Flags | slice = slice(None)) -> float:
        """Return the sum of the weights of some rows, or of all. A missing weight counts as 1."""
        sizes = np.broadcast_to(1.0 if self.sizes is None else self.sizes, self.size)[which]
        weights = sizes if self.weights is None else self.weights[which]
        return float(np.where(np.isnan(weights), sizes, weights).sum())

    def missing(self, with_factors: bool = True) -> Iterator[tuple[str, Flags]]:
        """Yield the name of each column that has missing values, with a mask of them."""
        yield from self.exposure_gaps.items()
        done = "exposure" if self.exposure_gaps else None
        arrays = [(name, getattr(self, role)) for role, name in self.roles.items() if role != done]
        for name in self.wanted if with_factors else ():
            if name not in self.missing_levels and (gap := self.missing_in(name)) is not None:
                yield name, gap
        for name, values in arrays:
            if (gap := _missing_values(values)) is not None:
                yield name, gap

    def missing_in(self, name: str) -> Flags | None:
        """Return a mask of the missing values in a wanted column, or None if it has none."""
        index = self.wanted[name]
        column = self.cells[index]
        if column.codes is None:
            return _missing_values(column.numbers) if column.numbers.dtype.kind == "f" else None
        if not any(map(marks_missing, column.texts)) and column.codes.min(initial=0) >= 0:
            return None
        if not self.levels_like_missing.get(index) and (
            self._is_number(index) or (not self.is_typed and is_all_numbers(column))
        ):
            return gap if (gap := column.missing(marks_missing)).any() else None
        return _missing_values(self.labels(name))

    def _is_number(self, index: int) -> bool:
        if index in self.column_types:
            return self.column_types[index].is_number
        return holds_numbers(self.cells[index], self.is_typed, self.decimal)

    def _numbered(self, which: Flags) -> Integers:
        return np.flatnonzero(which) if self.row_numbers is None else self.row_numbers[which]


def _missing_values(values: Floats | Labels) -> Flags | None:
    if isinstance(values, Labels):
        return values.codes < 0 if values.codes.min(initial=0) < 0 else None
    return np.isnan(values) if np.isnan(values.min(initial=0)) else None


def _checksum(positions: Integers) -> int:
    """Add up a hash of each position, so that the checksums of partitions add up too.

    It is negative, so that it cannot be mistaken for the CRC that older saved tariffs hold.
    """
    mixed = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return -int(((mixed ^ mixed >> np.uint64(29)) * mixed >> np.uint64(44)).sum()) - len(positions)
