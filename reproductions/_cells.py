"""A printed number beside a computed one, and the verdict on the pair."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from types import MappingProxyType
from typing import Literal, NamedTuple

IMPORTS = "import claimcounts as cc\nfrom claimcounts import core"

Status = Literal[
    "match", "corrected", "explained", "unexplained", "mismatch", "unprinted", "counted elsewhere"
]
Kind = Literal["result", "input", "formula", "repeat"]


class Correction(NamedTuple):
    """What the scan has, None if it is illegible, and the status of our reading of it."""

    scan: str | None
    status: Status


class Cell(NamedTuple):
    """One comparison. `shown` is `computed` in the style of `printed`.

    In a cell with a `correction`, `printed` is our reading and not the scan's.
    """

    printed: str
    computed: float
    shown: str
    status: Status
    kind: Kind = "result"
    reason: str | None = None
    correction: Correction | None = None

    @property
    def scan(self) -> str | None:
        """Str or None: The number in the scan, if there is one."""
        text = self.correction.scan if self.correction else self.printed
        return text if text and math.isfinite(float(text)) else None


class Table(NamedTuple):
    """Labelled rows. A string among the cells is copied from the source, and not compared.

    `name` identifies the table in files and records, and `title` is for the reader. `call` is
    Python that computes our side of the table, after `IMPORTS`. `formulas` says in words or symbols
    what a row or a column checks, by its label.
    """

    name: str
    columns: Sequence[str]
    rows: Mapping[str, Sequence[Cell | str]]
    title: str = ""
    call: str = ""
    note: str = ""
    formulas: Mapping[str, str] = MappingProxyType({})

    @property
    def file_name(self) -> str:
        """str: The name, fit for a file or a link."""
        return re.sub(r"[^a-z0-9]+", "-", self.name.lower()).strip("-")


class Source(NamedTuple):
    """The tables of one paper, and its figures as a PNG if they were drawn."""

    name: str
    title: str
    tables: Sequence[Table]
    figures: bytes | None = None


class Explanation(NamedTuple):
    """The cause of a difference, and the `value` that is computed by following that cause."""

    reason: str
    value: float
    holds: bool = True


class Route(NamedTuple):
    """A cause that is tried on every cell of its kind, and the places where it is known to fail."""

    reason: str
    fails_for: Sequence[str] = ()

    def at(self, place: str, value: float) -> Explanation:
        """Give the explanation of one cell. A place in `fails_for` covers those that it begins."""
        failures = f" (this fails for {'; '.join(self.fails_for)})" if self.fails_for else ""
        holds = not place.startswith(tuple(self.fails_for))
        return Explanation(self.reason + failures, value, holds)


class Unexplained(NamedTuple):
    """A known difference. It names both sides, so that a change in either is a mismatch."""

    reason: str
    printed: str
    computed: str


def rounds_to(value: float, printed: str) -> bool:
    """Tell whether `value` is within half a unit of the last digit of `printed`."""
    # The slack lets a tie round either way.
    return abs(value - float(printed)) <= 0.500001 * 10.0 ** last_place(printed)


def compare(
    printed: str, computed: float, *causes: Explanation | Unexplained | None, kind: Kind = "result"
) -> Cell:
    """Compare at the printed precision.

    Each explanation is tested, whether or not the numbers differ: it must give the printed digits,
    or miss them where it says that it fails. The first cause that holds accounts for a difference.
    """
    cell = Cell(printed, float(computed), _styled(computed, printed), "mismatch", kind)
    verdicts: list[tuple[Status, str]] = []
    for cause in causes:
        if isinstance(cause, Unexplained):
            if cause.printed != printed or not rounds_to(computed, cause.computed):
                return cell._replace(reason=f"it was {cause.computed} [{cause.printed}]")
            verdicts.append(("unexplained", cause.reason))
        elif cause is not None:
            if rounds_to(cause.value, printed) != cause.holds:
                return cell._replace(reason=f"no longer so, at {cause.value:.11g}: {cause.reason}")
            if cause.holds:
                verdicts.append(("explained", cause.reason))
    if rounds_to(computed, printed):
        return cell._replace(status="match", shown=printed)
    if verdicts and math.isfinite(computed):
        return cell._replace(status=verdicts[0][0], reason=verdicts[0][1])
    return cell


def corrected(cell: Cell, scan: str | None, reason: str) -> Cell:
    """Mark a cell whose printed number is our reading of the scan, so that it is never a match."""
    cell = cell._replace(correction=Correction(scan, cell.status))
    if cell.status == "mismatch":
        return cell
    further = f". It still differs from ours: {cell.reason}" if cell.reason else ""
    return cell._replace(status="corrected", reason=reason + further)


def given(printed: str, ours: float) -> Cell:
    """Compare an input of the source with the data that we compute from."""
    return compare(printed, ours, kind="input")


def unprinted(computed: float, style: str) -> Cell:
    """Record a number that the source leaves out, to be shown in the format `style`."""
    status: Status = "unprinted" if math.isfinite(computed) else "mismatch"
    return Cell("nan", float(computed), format(computed, style), status)


def agree(formula: float, computed: float, correction: Explanation | None = None) -> Cell:
    """Compare a formula as it is printed, or else its correction, to one part in a million."""
    cell = Cell(f"{formula:.7g}", float(computed), f"{computed:.7g}", "mismatch", "formula")
    if math.isclose(formula, computed, rel_tol=1e-6):
        return cell._replace(status="match")
    if correction and math.isclose(correction.value, computed, rel_tol=1e-6):
        return cell._replace(status="explained", reason=correction.reason)
    return cell


def holds(truth: bool, kind: Kind = "formula") -> Cell:
    """Record a statement that the source makes in words, as 1 for true and 0 for false."""
    return Cell("1", 1.0, "yes", "match", kind) if truth else Cell("1", 0.0, "no", "mismatch", kind)


def place_of(table: Table, row: str, column: str) -> str:
    """Name a cell, as the records and the corrections of a data file do."""
    return " / ".join(part for part in (table.name, row, column) if part)


def cut(value: float, printed: str) -> float:
    """Drop the digits of `value` beyond the last of `printed`, without rounding."""
    unit = 10.0 ** last_place(printed)
    return math.trunc(value / unit) * unit


def last_place(printed: str) -> int:
    """Give the power of ten of the last printed digit."""
    return int(Decimal(printed).as_tuple().exponent)


def _styled(value: float, printed: str) -> str:
    mantissa, letter, power = printed.upper().partition("E")
    places = max(-last_place(mantissa), 0)
    return f"{value / 10.0 ** int(power or 0):.{places}f}{letter}{power}"
