"""The one data type: grouped rows of claims, exposure and policies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError
from ._validate import MAX_CLAIMS, MAX_POLICIES, Flags, Floats, Integers, as_vector, as_whole

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_EXPOSURE_RANGE = (1e-30, 1e30)


class Counts:
    """A portfolio, grouped into rows of (claims, exposure, policies).

    Two portfolios add up with ``+``.

    Parameters
    ----------
    table : sequence or mapping
        The policies with 0, 1, 2, ... claims, or ``{claims: policies}``. A pandas Series is
        read as a mapping from its index, so ``value_counts()`` works as it is.
    open_last : bool
        Whether the last class means "this many claims or more".

    Raises
    ------
    InputError
        If a value is not a count, a class is above ten million, or there is no policy.

    Examples
    --------
    >>> Counts([7840, 1317, 239, 42, 14, 4, 4, 1]).n
    9461
    """

    __slots__ = ("_claims", "_classes", "_exposure", "_notes", "_open", "_policies")

    _claims: Integers
    _policies: Floats
    _exposure: Floats | None
    _open: Flags | None
    _notes: tuple[str, ...]
    _classes: int  # empty classes at the end have no row, but belong to the table

    def __init__(self, table: ArrayLike | Mapping[int, int], open_last: bool = False) -> None:
        if _is_plain_table(table):
            values = np.array(table, dtype=np.float64)
        elif hasattr(table, "columns"):
            raise InputError("Counts takes one table of policies; for a data frame use tabulate()")
        elif hasattr(table, "items"):
            pairs = list(table.items())
            claims = as_whole([pair[0] for pair in pairs], "claims (the keys)", MAX_CLAIMS)
            policies = as_whole([pair[1] for pair in pairs], "policies", MAX_POLICIES)
            self._group(claims, policies, None, _last_class(claims) if open_last else None, ())
            return
        else:
            values = as_whole(table, "policies", MAX_POLICIES)
        if open_last or len(values) > MAX_CLAIMS:
            claims = as_whole(np.arange(len(values)), "claims", MAX_CLAIMS)
            self._group(claims, values, None, _last_class(claims) if open_last else None, ())
            return
        self._claims = values.nonzero()[0]
        if not len(self._claims):
            raise InputError("there are no policies")
        self._policies = values[self._claims]
        self._exposure = self._open = None
        self._notes = ()
        self._classes = len(values)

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
        """Group one row a policy.

        Parameters
        ----------
        claims : array_like
            Each policy's number of claims.
        exposure : array_like, optional
            Each policy's exposure. Rows with none and no claims are left out, with a note.
        weights : array_like, optional
            The whole number of policies that each row stands for.
        open_last : bool
            Whether the largest value in `claims` means "this many or more".
        drop_zero_exposure : bool
            Leave out rows that have claims but no exposure. They are refused otherwise.

        Returns
        -------
        Counts
        """
        values = as_whole(claims, "claims", MAX_CLAIMS)
        policies = np.ones(len(values))
        if weights is not None:
            policies = _matching(as_whole(weights, "weights", MAX_POLICIES), "weights", values)
        is_open = _last_class(values) if open_last else None
        if exposure is None:
            return cls._from_rows(values, policies, None, is_open)
        years = _matching(as_vector(exposure, "exposure"), "exposure", values)
        notes = _check_exposure(values, years, policies, drop_zero_exposure)
        return cls._from_rows(values, np.where(years > 0, policies, 0.0), years, is_open, notes)

    @classmethod
    def _from_rows(
        cls,
        claims: Floats | Integers,
        policies: Floats,
        exposure: Floats | None = None,
        is_open: Flags | None = None,
        notes: Iterable[str] = (),
    ) -> Counts:
        """Group rows that are known to be valid."""
        self = cls.__new__(cls)
        self._group(claims, policies, exposure, is_open, tuple(notes))
        return self

    def _with_notes(self, notes: Iterable[str]) -> Counts:
        """Return the same portfolio with `notes` before its own."""
        return self._noted((*notes, *self._notes))

    def _noted(self, notes: Iterable[str]) -> Counts:
        """Return the same portfolio with `notes` in place of its own."""
        other = Counts.__new__(Counts)
        for name in self.__slots__:
            setattr(other, name, getattr(self, name))
        other._notes = tuple(notes)
        return other

    def _group(
        self,
        claims: Floats | Integers,
        policies: Floats,
        exposure: Floats | None,
        is_open: Flags | None,
        notes: tuple[str, ...],
    ) -> None:
        held = policies > 0
        if not held.any():
            raise InputError("there are no policies" + (f" ({notes[-1]})" if notes else ""))
        self._classes = int(claims.max()) + 1
        key = 2 * claims[held].astype(np.int64) + (0 if is_open is None else is_open[held])
        levels = None
        if exposure is not None and (exposure[held] != 1).any():
            levels, level = np.unique(exposure[held], return_inverse=True)
            key = key * len(levels) + level
        key, row = np.unique(key, return_inverse=True)
        self._policies = np.bincount(row, policies[held]).astype(np.float64, copy=False)
        self._exposure = None
        if levels is not None:
            key, level = np.divmod(key, len(levels))
            self._exposure = levels[level]
        self._claims = key // 2
        self._open = key % 2 == 1 if (key % 2).any() else None
        self._notes = notes
        if self._open is not None and self._claims[self._open][0] == 0:
            raise InputError('an open class of "0 or more" says nothing about the claims')

    @property
    def claims(self) -> Integers:
        """numpy.ndarray: Each row's number of claims, in rising order."""
        return self._claims.copy()

    @property
    def policies(self) -> Integers:
        """numpy.ndarray: Each row's number of policies."""
        return self._policies.astype(np.int64)

    @property
    def exposure(self) -> Floats:
        """numpy.ndarray: The exposure of one policy of each row; ones if none was given."""
        return np.ones(len(self._claims)) if self._exposure is None else self._exposure.copy()

    @property
    def is_open(self) -> Flags:
        """numpy.ndarray: Whether each row means "this many claims or more"."""
        return np.zeros(len(self._claims), bool) if self._open is None else self._open.copy()

    @property
    def has_exposure(self) -> bool:
        """bool: Whether any policy's exposure differs from one."""
        return self._exposure is not None

    @property
    def open_last(self) -> bool:
        """bool: Whether any policy lies in an open class."""
        return self._open is not None

    @property
    def notes(self) -> tuple[str, ...]:
        """Tuple of str: How the data were read, and what was left out."""
        return self._notes

    @property
    def table(self) -> Integers:
        """numpy.ndarray: The policies with 0, 1, 2, ... claims, whatever their exposure."""
        return np.bincount(self._claims, self._policies, self._classes).astype(np.int64)

    @property
    def n(self) -> int:
        """int: The number of policies."""
        return int(self._policies.sum())

    @property
    def total_claims(self) -> int:
        """int: The number of claims, with an open class counted at its lower end."""
        return int(self._policies @ self._claims)

    @property
    def total_exposure(self) -> float:
        """float: The exposure of all policies together."""
        return float(self._policies @ self.exposure)

    @property
    def mean(self) -> float:
        """float: Claims for one unit of exposure."""
        return self.total_claims / self.total_exposure

    @property
    def variance(self) -> float:
        """float: The variance of the claims a policy, divided by n; exposure plays no part."""
        spread = self._claims - self.total_claims / self.n
        return float(self._policies @ spread**2) / self.n

    def __add__(self, other: Counts) -> Counts:
        if not isinstance(other, Counts):
            return NotImplemented
        total = Counts._from_rows(
            np.concatenate([self._claims, other._claims]),
            np.concatenate([self._policies, other._policies]),
            np.concatenate([self.exposure, other.exposure]),
            np.concatenate([self.is_open, other.is_open]),
            self._notes + other._notes,
        )
        total._classes = max(self._classes, other._classes)
        return total

    def __radd__(self, other: int) -> Counts:
        return self if other == 0 else NotImplemented  # the start of sum()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        columns = ("claims", "policies", "exposure", "is_open")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in columns)

    def __hash__(self) -> int:
        return hash((self._claims.tobytes(), self._policies.tobytes()))

    def __repr__(self) -> str:
        last_only = self._open is None or not self._open[:-1].any()
        if self.has_exposure or self._classes > 30 or not last_only:
            return f"<Counts: {describe(self)}>"
        if self.open_last:
            return f"Counts({np.trim_zeros(self.table, 'b').tolist()}, open_last=True)"
        return f"Counts({self.table.tolist()})"


def describe(counts: Counts) -> str:
    """Sum a portfolio up in a few words."""
    policies = "1 policy" if counts.n == 1 else f"{counts.n:,} policies"
    claims = "1 claim" if counts.total_claims == 1 else f"{counts.total_claims:,} claims"
    text = f"{policies}, {'at least ' if counts.open_last else ''}{claims}"
    if counts.has_exposure:
        total = counts.total_exposure
        text += f", exposure {total:,.1f}" if total >= 100 else f", exposure {total:.4g}"
    return text


def require_counts(counts: Any) -> Counts:
    """Refuse anything but `Counts`, with both ways to make one."""
    if not isinstance(counts, Counts):
        raise InputError(
            f"expected Counts, not {type(counts).__name__}: bare numbers could be a table or "
            "observations. Use Counts([policies with 0, 1, 2, ... claims]) for a table, or "
            "Counts.from_observations([claims of each policy])."
        )
    return counts


def _is_plain_table(table: Any) -> bool:
    """Accept a short list of counts in less time than one NumPy reduction takes."""
    if type(table) is np.ndarray and table.ndim == 1 and table.size <= 64:
        table = table.tolist()
    if type(table) not in (list, tuple) or len(table) > 64:
        return False
    for value in table:  # noqa: SIM110
        if type(value) is not int or not 0 <= value <= MAX_POLICIES:
            return False
    return True


def _last_class(claims: Floats) -> Flags:
    return claims == claims.max(initial=0)


def _matching(column: Floats, what: str, claims: Floats) -> Floats:
    if len(column) != len(claims):
        raise InputError(f"{what} has {len(column):,} values, but claims has {len(claims):,}")
    return column


def _check_exposure(claims: Floats, years: Floats, policies: Floats, drop: bool) -> list[str]:
    """Refuse exposures that cannot be used, and word a note on the rows that have none."""
    low, high = _EXPOSURE_RANGE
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
