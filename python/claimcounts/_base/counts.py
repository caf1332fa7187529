"""`Counts`: a portfolio without rating factors, grouped by claims and exposure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError
from .rows import OPEN, Rows, class_label, group, parse_class
from .validate import (
    EXPOSURE_RANGE,
    MAX_CLAIMS,
    MAX_POLICIES,
    Flags,
    Floats,
    Integers,
    as_weights,
    as_whole,
    as_years,
)
from .warning import warn
from .words import WarningNote, Words, counted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_INSURANCE = Words()
_SHARES = WarningNote(
    "The policies add up to 1, as shares do. The estimates are then right, but standard errors, "
    "tests and criteria are those of a single policy: multiply the shares by the number of "
    "policies."
)


class Counts:
    """The claim counts of a portfolio, grouped by number of claims and by exposure.

    Two portfolios can be added with ``+``. In all totals, a band counts at its lower end.

    Parameters
    ----------
    table : sequence or mapping
        The numbers of policies with 0, 1, 2, ... claims, or ``{claims: policies}``. A pandas Series
        is read as a mapping from its index, so ``value_counts()`` works. A key may be a band of
        counts: ``"2-5"``, ``"6+"``, ``"<5"`` or ``"2 or fewer"``. In a mapping, the numbers of
        policies need not be whole.
    open_last : bool
        Whether the last class means "this many claims or more".

    Raises
    ------
    InputError
        If a class is not a count or a band, classes overlap, or there is no policy.

    Examples
    --------
    >>> counts = cc.Counts({0: 900, 1: 80, "2+": 20})
    >>> counts.n, counts.open_last
    (1000, True)
    """

    __slots__ = ("_classes", "_notes", "_rows", "_words")

    _rows: Rows
    _classes: int  # empty classes at the end have no row, but belong to the table
    _notes: tuple[str, ...]
    _words: Words

    def __init__(self, table: ArrayLike | Mapping[Any, float], open_last: bool = False) -> None:
        if not open_last and _is_plain_table(table) and any(table):  # type: ignore[arg-type]
            values = np.array(table, dtype=np.float64)
            low = values.nonzero()[0]
            self._rows, self._classes = Rows(low, low, None, values[low]), len(values)
            self._notes, self._words = (), _INSURANCE
            return
        if hasattr(table, "columns"):
            raise InputError("Counts takes one table of policies; for a data frame use tabulate()")
        if hasattr(table, "items"):
            pairs = list(table.items())
            low, high = _classes([key for key, _ in pairs])
            values = as_weights([value for _, value in pairs], "policies")
        else:
            values = as_weights(table, "policies")
            if (broken := np.flatnonzero(values % 1)).size:  # probabilities or rates, most likely
                raise InputError(
                    f"policies: {values[broken[0]]:.15g} at index {broken[0]} is not a count. "
                    "Weights that are not whole go in a mapping, {claims: weight}"
                )
            low = high = as_whole(np.arange(len(values)), "claims", MAX_CLAIMS).astype(np.int64)
        self._fill(
            low, values, None, _with_last_open(low, high) if open_last else high, (), _INSURANCE
        )
        warn(*self._notes)

    @classmethod
    def from_observations(
        cls,
        claims: ArrayLike,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        open_last: bool = False,
        drop_zero_exposure: bool = False,
    ) -> Counts:
        """Build a portfolio from one observation for each policy.

        Parameters
        ----------
        claims : array_like
            Each policy's number of claims.
        exposure : array_like, optional
            Each policy's exposure. Durations are converted to years. Rows with no exposure and no
            claims are left out, with a note.
        weights : array_like, optional
            The number of policies that each row stands for. It need not be whole.
        open_last : bool
            Whether the largest value in `claims` means "this many or more".
        drop_zero_exposure : bool
            Leave out rows that have claims but no exposure. They are refused otherwise.
        """
        low = as_whole(claims, "claims", MAX_CLAIMS).astype(np.int64)
        policies = np.ones(len(low))
        if weights is not None:
            policies = _same_length(as_weights(weights, "weights"), "weights", low)
        years, notes = None, list[str]()
        if exposure is not None:
            years, notes = as_years(exposure, "exposure")
            notes += _check_exposure(
                low, _same_length(years, "exposure", low), policies, drop_zero_exposure
            )
            policies = np.where(years > 0, policies, 0.0)
        high = _with_last_open(low, low) if open_last else None
        counts = make_counts(low, policies, years, high, notes)
        warn(*counts.notes)
        return counts

    def _fill(
        self,
        low: Any,
        policies: Floats,
        exposure: Floats | None,
        high: Any,
        notes: tuple[str, ...],
        words: Words,
    ) -> None:
        if not policies.any():
            raise InputError("there are no policies" + (f" ({notes[-1]})" if notes else ""))
        rows = group(low, high, exposure, policies)
        if ((rows.low == 0) & (rows.high == OPEN)).any():
            raise InputError('an open class of "0 or more" says nothing about the claims')
        if abs(policies.sum() - 1) < 0.02 and len(rows.low) > 1 and _SHARES not in notes:
            notes = (*notes, _SHARES)
        self._rows, self._classes, self._notes, self._words = rows, int(low.max()) + 1, notes, words

    @property
    def claims(self) -> Integers:
        """Each row's number of claims, in rising order. A band has its lowest number."""
        return self._rows.low.copy()

    @property
    def highest(self) -> Floats:
        """The upper end of each row's class; infinity if it is open."""
        return np.where(self.is_open, np.inf, self._rows.high)

    @property
    def policies(self) -> Any:
        """Each row's number of policies; integers if all are whole."""
        return self._rows.policies.astype(np.int64 if self.is_whole else np.float64)

    @property
    def exposure(self) -> Floats:
        """The exposure of one policy of each row; ones if none was given."""
        return self._rows.years.copy()

    @property
    def is_open(self) -> Flags:
        """Whether each row means "this many claims or more"."""
        return self._rows.high == OPEN

    @property
    def has_exposure(self) -> bool:
        """Whether any policy's exposure differs from one."""
        return self._rows.exposure is not None

    @property
    def open_last(self) -> bool:
        """Whether any policy lies in an open class."""
        return bool(self.is_open.any())

    @property
    def has_bands(self) -> bool:
        """Whether any policy lies in a class such as "3-5"."""
        return self._rows.has_bands

    @property
    def is_whole(self) -> bool:
        """Whether every row stands for a whole number of policies."""
        return not (self._rows.policies % 1).any()

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were read, and what was left out."""
        return self._notes

    @property
    def words(self) -> Words:
        """The words for ``claims``, ``policies`` and the ``unit`` of exposure, as a named tuple."""
        return self._words

    @property
    def table(self) -> Any:
        """The frequency table: the numbers of policies with 0, 1, 2, ... claims."""
        table = np.bincount(self._rows.low, self._rows.policies, self._classes)
        return table.astype(np.int64) if self.is_whole else table

    def _total(self, value: Any) -> Any:
        return int(value) if self.is_whole else float(value)

    @property
    def n(self) -> Any:
        """The number of policies; an integer if they are whole."""
        return self._total(self._rows.policies.sum())

    @property
    def total_claims(self) -> Any:
        """The number of claims, with a band or open class at its lower end."""
        return self._total(self._rows.policies @ self._rows.low)

    @property
    def total_exposure(self) -> float:
        """The exposure of all policies together."""
        return float(self._rows.policies @ self._rows.years)

    @property
    def mean(self) -> float:
        """The claim frequency, which is the number of claims for one unit of exposure."""
        return self.total_claims / self.total_exposure

    @property
    def variance(self) -> float:
        """The variance of the policies' claim counts, with the divisor n. It ignores exposure."""
        deviations = self._rows.low - self.total_claims / self.n
        return float(self._rows.policies @ deviations**2) / self.n

    def _columns(self) -> tuple[Any, ...]:
        return self._rows.low, self._rows.policies, self._rows.years, self._rows.high

    def __add__(self, other: Counts) -> Counts:
        if not isinstance(other, Counts):
            return NotImplemented
        low, policies, years, high = map(
            np.concatenate, zip(self._columns(), other._columns(), strict=True)
        )
        total = make_counts(low, policies, years, high, self._notes + other._notes, self._words)
        total._classes = max(self._classes, other._classes)
        return total

    def __radd__(self, other: int) -> Counts:
        return self if other == 0 else NotImplemented  # the start of sum()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        return all(map(np.array_equal, self._columns(), other._columns()))

    def __hash__(self) -> int:
        return hash((self._rows.low.tobytes(), self._rows.policies.tobytes()))

    def __repr__(self) -> str:
        is_table = self.is_whole and not (self.has_bands or self.is_open[:-1].any())
        if self.has_exposure or self._classes > 30 or not is_table:
            return f"<Counts: {describe(self)}>"
        if self.open_last:
            return f"Counts({np.trim_zeros(self.table, 'b').tolist()}, open_last=True)"
        return f"Counts({self.table.tolist()})"


def make_counts(
    low: Any,
    policies: Floats,
    exposure: Floats | None = None,
    high: Any = None,
    notes: Iterable[str] = (),
    words: Words | None = None,
) -> Counts:
    """Return `Counts` of rows that are known to be valid. Without `high`, no class is a band."""
    counts = Counts.__new__(Counts)
    counts._fill(low, policies, exposure, high, tuple(notes), words or _INSURANCE)
    return counts


def with_notes(counts: Counts, notes: Iterable[str], words: Words | None = None) -> Counts:
    """Return the same portfolio with `notes`, and any `words`, in place of its own."""
    other = Counts.__new__(Counts)
    other._rows, other._classes = counts._rows, counts._classes
    other._notes, other._words = tuple(notes), words or counts._words
    return other


def rows_of(counts: Counts) -> Rows:
    """Return a portfolio's arrays, without a copy."""
    return counts._rows


def describe(counts: Counts) -> str:
    """Return a portfolio's size in words, such as "9,461 policies, 2,028 claims"."""
    words, floor = counts.words, "" if counts._rows.is_exact else "at least "
    text = counted(counts.n, words.policy, words.policies)
    text += f", {floor}{counted(counts.total_claims, words.claim, words.claims)}"
    if counts.has_exposure:
        total = counts.total_exposure
        text += f", exposure {total:,.1f}" if total >= 100 else f", exposure {total:.4g}"
    return text


def require_counts(counts: Any) -> Counts:
    """Return `counts`, or raise an error that shows how to make `Counts`."""
    if not isinstance(counts, Counts):
        raise InputError(
            f"expected Counts, not {type(counts).__name__}: bare numbers could be a table or "
            "observations. Use Counts([policies with 0, 1, 2, ... claims]) for a table, or "
            "Counts.from_observations([claims of each policy])."
        )
    return counts


def _is_plain_table(table: Any) -> bool:
    """Tell whether this is a short list of counts. The loop is faster than a call to NumPy."""
    if type(table) is np.ndarray and table.ndim == 1 and table.size <= 64:
        table = table.tolist()
    if type(table) not in (list, tuple) or len(table) > 64:
        return False
    for value in table:  # noqa: SIM110
        if type(value) is not int or not 0 <= value <= MAX_POLICIES:
            return False
    return True


def _classes(keys: list[Any]) -> tuple[Integers, Integers]:
    """Return the lowest and the highest count of each class that the keys name."""
    ends = [parse_class(key) if isinstance(key, str) else (key, key) for key in keys]
    if None in ends:
        raise InputError(
            f'claims (the keys): {keys[ends.index(None)]!r} is not a class such as 3, "3-5" or "6+"'
        )
    low, high = ([pair[side] for pair in ends if pair] for side in (0, 1))
    is_open = [isinstance(key, str) and end == OPEN for key, end in zip(keys, high, strict=True)]
    closed = [0 if opens else end for opens, end in zip(is_open, high, strict=True)]
    lowest, highest = (
        as_whole(side, "claims (the keys)", MAX_CLAIMS).astype(np.int64) for side in (low, closed)
    )
    highest[is_open] = OPEN
    for one, other in pairwise(sorted({*zip(lowest.tolist(), highest.tolist(), strict=True)})):
        if other[0] <= one[1]:
            raise InputError(f"the classes {class_label(*one)} and {class_label(*other)} overlap")
    return lowest, highest


def _with_last_open(low: Integers, high: Integers) -> Integers:
    return np.where(low == low.max(initial=0), OPEN, high)


def _same_length(column: Floats, what: str, claims: Integers) -> Floats:
    if len(column) != len(claims):
        raise InputError(f"{what} has {len(column):,} values, but claims has {len(claims):,}")
    return column


def _check_exposure(claims: Integers, years: Floats, policies: Floats, drop: bool) -> list[str]:
    """Refuse exposures that cannot be used, and return a note on any rows with zero exposure."""
    low, high = EXPOSURE_RANGE
    good = (years == 0) | ((years >= low) & (years <= high))
    if not good.all():
        index = int(good.argmin())
        raise InputError(
            f"exposure: {years[index]:.15g} at index {index} is not an exposure "
            f"(0, or from {low:g} to {high:g})"
        )
    empty = (years == 0) & (policies > 0)
    claimed = empty & (claims > 0)
    if claimed.any() and not drop:
        raise InputError(
            f"{policies[claimed].sum():,.0f} row(s) have claims but zero exposure, the first at "
            f"index {claimed.argmax()}. Correct them, or pass drop_zero_exposure=True."
        )
    if not empty.any():
        return []
    note = f"{policies[empty].sum():,.0f} row(s) with zero exposure were left out"
    return [note + (f", {policies[claimed].sum():,.0f} with claims." if claimed.any() else ".")]
