"""Actual against expected claims along a variable: by tenths, and cumulated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.validate import Floats
from .._tariffs.profiles import distinct
from .._tariffs.tables import FittedRows


class Along(NamedTuple):
    """Totals at each value of a variable, in rising order."""

    values: Floats
    exposure: Floats
    claims: Floats
    expected: Floats
    squares: Floats  # of the residuals


def along(rows: FittedRows, column: str | None = None) -> Along:
    """Order the rows by a column, or by their fitted rate. Equal values stay together."""
    exposure = np.ones(len(rows.claims)) if rows.exposure is None else rows.exposure
    # In single precision, rates that differ only by the rounding of the division are equal.
    key = (rows.expected / exposure).astype(np.float32) if column is None else rows.columns[column]
    values, place = distinct(key)
    weights = 1.0 if rows.weights is None else rows.weights
    totals = (exposure, rows.claims, rows.expected, (rows.claims - rows.expected) ** 2)
    return Along._make([values, *(np.bincount(place, weights * total) for total in totals)])


def tenths(totals: Along) -> Along:
    """Pool into ten groups of about equal exposure, or fewer; each gets its mean value."""
    middle = np.cumsum(totals.exposure) - totals.exposure / 2
    group = (10 * middle / totals.exposure.sum()).astype(np.int64)
    if len(group) <= 10:
        return totals
    starts = np.unique(np.minimum(group, 9), return_index=True)[1]
    moment, *sums = (np.add.reduceat(x, starts) for x in (totals[0] * totals[1], *totals[1:]))
    return Along(moment / sums[0], *sums)


def cumulated(totals: Along) -> tuple[Floats, Floats]:
    """Give the cumulative residuals and their standard deviation, tied down at the end.

    This is the CURE plot of Hauer and Bamfo, "Two tools for finding what function links the
    dependent variable to the explanatory variables".
    """
    variance = np.cumsum(totals.squares)
    spread = np.sqrt(variance * (1 - variance / (variance[-1] or 1)))
    return np.cumsum(totals.claims - totals.expected), spread
