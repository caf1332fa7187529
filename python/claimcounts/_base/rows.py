"""A portfolio as plain arrays, whose rows are classes of counts such as 3, 3-5 or 5+."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from .validate import Floats, Integers

OPEN = 2**62  # the upper end of "k or more"
_ONES = np.ones(256)  # made once, as that takes a noticeable part of one small fit

_NOUN = r" (?:claims?|accidents?|crash(?:es)?|collisions?)\b"  # "1 claim", "2 claims or more"
_FORMS = (
    (r"(\d+)", lambda k: (k, k)),
    (r"(\d+) *(?:[-‐‑‒–—−]|\.\.|to|bis|à) *(\d+)", lambda low, high: (low, high)),
    (r"(?:>=|≥|at least) *(\d+)", lambda k: (k, OPEN)),
    (
        r"(\d+) *(?:\+|plus|(?:or|and|&) (?:more|over|above|up|greater|higher)"
        r"|(?:und|oder) mehr|(?:et|ou) plus|o más|of meer)",
        lambda k: (k, OPEN),
    ),
    (r"(?:>|more than|over|above) *(\d+)", lambda k: (k + 1, OPEN)),
    (r"(?:<=|≤|at most|up to) *(\d+)", lambda k: (0, k)),
    (r"(\d+) *(?:or|and|&) (?:fewer|less|under|below|lower)", lambda k: (0, k)),
    (r"(?:<|(?:fewer|less) than|under|below) *(\d+)", lambda k: (0, k - 1)),
)


def parse_class(text: str) -> tuple[int, int] | None:
    """Return the lowest and the highest count of a class, or None if the text is no class."""
    text = re.sub(_NOUN, "", " ".join(text.casefold().split()))
    for pattern, ends in _FORMS if len(text) < 60 else ():
        if found := re.fullmatch(pattern, text, re.ASCII):
            low, high = ends(*map(int, found.groups()))
            return (low, high) if low <= high else None
    return None


def class_label(low: int, high: int) -> str:
    """Return a class as text, such as "3", "3-5" or "5+"."""
    return f"{low}+" if high == OPEN else f"{low}" if low == high else f"{low}-{high}"


class Rows(NamedTuple):
    """Groups of equal policies, sorted by class and then by exposure. The arrays are shared."""

    low: Integers
    high: Integers  # the very array `low`, if every class is a single count
    exposure: Floats | None
    policies: Floats  # in a batch, it has a first axis for the tables
    spread_factor: Floats | None = None  # on each row's dispersion, for a tariff's checks

    @property
    def is_exact(self) -> bool:
        """Whether every class is a single count."""
        return self.high is self.low or bool((self.high == self.low).all())

    @property
    def has_bands(self) -> bool:
        """Whether a class is neither a single count nor open."""
        return not self.is_exact and bool(((self.high > self.low) & (self.high < OPEN)).any())

    @property
    def years(self) -> Floats:
        """The exposures, with ones if there are none."""
        if self.exposure is not None:
            return self.exposure
        return _ONES[: len(self.low)] if len(self.low) <= len(_ONES) else np.ones(len(self.low))

    def select(self, index: Any) -> Rows:
        """Return the rows that an index array or a mask selects."""
        low, exposure = self.low[index], None if self.exposure is None else self.exposure[index]
        high = low if self.high is self.low else self.high[index]
        spread_factor = None if self.spread_factor is None else self.spread_factor[index]
        policies = np.ascontiguousarray(self.policies[..., index])
        return Rows(low, high, exposure, policies, spread_factor)

    def by_exposure(self) -> tuple[Floats, Floats]:
        """Return the distinct exposures, and the number of policies with each."""
        if self.exposure is None:
            return np.ones(1), self.policies.sum(axis=-1, keepdims=True)
        order = np.argsort(self.exposure, kind="stable")
        firsts = np.flatnonzero(np.diff(self.exposure[order], prepend=-1))
        return self.exposure[order[firsts]], np.add.reduceat(self.policies[..., order], firsts, -1)


def group(low: Any, high: Any, exposure: Floats | None, policies: Floats) -> Rows:
    """Return sorted rows, with equal rows added up and those without policies left out."""
    kept = policies > 0
    key = low[kept].astype(np.int64)
    columns = []  # the distinct values of `high` and `exposure`; each adds a digit to the key
    for column, usual in ((high, key), (exposure, 1)):
        distinct = None
        if column is not None and (column[kept] != usual).any():
            distinct, codes = np.unique(column[kept], return_inverse=True)
            key = key * len(distinct) + codes
        columns.append(distinct)
    key, row = np.unique(key, return_inverse=True)
    for place in (1, 0):
        if (distinct := columns[place]) is not None:
            key, codes = np.divmod(key, len(distinct))
            columns[place] = distinct[codes]
    high = key if columns[0] is None else columns[0].astype(np.int64)
    return Rows(key, high, columns[1], np.bincount(row, policies[kept]).astype(np.float64))
