"""A printed number beside a computed one, and the verdict on the pair."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

Status = Literal["match", "explained", "unexplained", "mismatch"]


class Cell(NamedTuple):
    """One comparison. `shown` is `computed` in the style of `printed`."""

    printed: str
    computed: float
    shown: str
    status: Status
    reason: str | None = None


class Table(NamedTuple):
    """Labelled rows. A string among the cells is displayed, and compared with nothing."""

    title: str
    columns: Sequence[str]
    rows: Mapping[str, Sequence[Cell | str]]


class Explanation(NamedTuple):
    """The cause of a difference, and the `value` that is computed by following that cause."""

    reason: str
    value: float


class Unexplained(NamedTuple):
    """A known difference. It names both sides, so that a change in either is a mismatch."""

    reason: str
    printed: str
    computed: str


def rounds_to(value: float, printed: str) -> bool:
    """Tell whether `value` is within half a unit of the last digit of `printed`."""
    # The slack lets a tie round either way.
    return abs(value - float(printed)) <= 0.500001 * 10.0 ** _last_place(printed)


def compare(printed: str, computed: float, *causes: Explanation | Unexplained) -> Cell:
    """Compare at the printed precision. An explanation counts if it gives the printed digits."""
    cell = Cell(printed, float(computed), _styled(computed, printed), "mismatch")
    if any(isinstance(cause, Unexplained) and cause.printed != printed for cause in causes):
        return cell
    if rounds_to(computed, printed):
        return cell._replace(status="match", shown=printed)
    for cause in causes if math.isfinite(computed) else ():
        if isinstance(cause, Unexplained):
            if rounds_to(computed, cause.computed):
                return cell._replace(status="unexplained", reason=cause.reason)
        elif rounds_to(cause.value, printed):
            return cell._replace(status="explained", reason=cause.reason)
    return cell


def retrace(printed: str, computed: float, route: Explanation | Unexplained) -> Cell:
    """Compare a number that the author reached by a known route, which must give it too.

    So a route that is offered for a column is tested on all its cells, not only those that differ.
    """
    cell = compare(printed, computed, route)
    if isinstance(route, Explanation) and not rounds_to(route.value, printed):
        return cell._replace(status="mismatch")
    return cell


def agree(formula: float, computed: float, correction: Explanation | None = None) -> Cell:
    """Compare a printed formula's value, or else its correction's, to one part in a million."""
    cell = Cell(f"{formula:.7g}", float(computed), f"{computed:.7g}", "mismatch")
    if math.isclose(formula, computed, rel_tol=1e-6):
        return cell._replace(status="match")
    if correction and math.isclose(correction.value, computed, rel_tol=1e-6):
        return cell._replace(status="explained", reason=correction.reason)
    return cell


def holds(truth: bool) -> Cell:
    """Record a statement that the source makes in words, as 1 for true and 0 for false."""
    return Cell("1", 1.0, "yes", "match") if truth else Cell("1", 0.0, "no", "mismatch")


def cut(value: float, printed: str) -> float:
    """Drop the digits of `value` beyond the last of `printed`, without rounding."""
    unit = 10.0 ** _last_place(printed)
    return math.trunc(value / unit) * unit


def _last_place(printed: str) -> int:
    return int(Decimal(printed).as_tuple().exponent)


def _styled(value: float, printed: str) -> str:
    mantissa, letter, power = printed.upper().partition("E")
    places = max(-_last_place(mantissa), 0)
    return f"{value / 10.0 ** int(power or 0):.{places}f}{letter}{power}"
