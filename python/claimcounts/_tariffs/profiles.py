"""What the fitted rows say along one numeric column: where they lie, and whether its line bends."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.design import Codes, weighted_exposure
from .._base.validate import Floats, Integers
from .tables import FittedRows

# Shares of the expected claims at which bands are cut. Most bends are near the ends.
_CUTS = (0.0025, 0.01, 0.025, 0.05, *np.arange(1, 10) / 10, 0.95, 0.975, 0.99)
_LEAST_EXPECTED = 10  # claims in a band, so that their sum is nearly normal
_ROUNDING = 1e-9  # of a cumulated share, which must not move a cut to the next value


class Profile(NamedTuple):
    """The distinct values of a column, in rising order, and bands of them."""

    values: Floats
    exposure: Floats  # at each value
    claims: Floats
    expected: Floats
    place: Integers  # of each row among the values
    starts: Integers  # the place of each band's first value

    def place_of(self, share: float) -> int:
        """Give the place of the value by which this share of the exposure has been reached."""
        total = np.cumsum(self.exposure)
        return int(np.searchsorted(total, share * total[-1] * (1 - _ROUNDING)))

    def by_band(self, sums: Floats) -> Floats:
        """Add up sums by value into sums by band."""
        return np.add.reduceat(sums, self.starts)

    @property
    def middles(self) -> Floats:
        """Each band's mean value, by its expected claims."""
        return self.by_band(self.values * self.expected) / self.by_band(self.expected)

    @property
    def ratios(self) -> Floats:
        """Each band's claims over those expected."""
        return self.by_band(self.claims) / self.by_band(self.expected)


class Bend(NamedTuple):
    """A test that the claims follow a term's line, with the band that strays most surely."""

    statistic: float
    df: int
    pvalue: float
    low: float
    high: float
    ratio: float  # that band's claims over those expected


def distinct(values: Any) -> tuple[Floats, Integers]:
    """Give the distinct values in order, and each row's place among them."""
    low = values.min()
    if not values.max() - low < len(values) or (values != np.floor(values)).any():
        return np.unique(values, return_inverse=True)
    steps = (values - low).astype(np.intp)  # such as ages: counting is far quicker than a sort
    is_used = np.bincount(steps) > 0
    return low + np.flatnonzero(is_used), (is_used.cumsum() - 1)[steps]


def profile_of(rows: FittedRows, column: str) -> Profile:
    """Sum the rows by a column's value, and cut it into bands that each expect enough claims."""
    values, place = distinct(rows.columns[column])
    weights = 1.0 if rows.weights is None else rows.weights
    years = weighted_exposure(len(place), rows.exposure, rows.weights)
    sums = years, weights * rows.claims, weights * rows.expected
    exposure, claims, expected = (np.bincount(place, one).astype(float) for one in sums)
    below = np.append(0.0, expected.cumsum())  # the claims expected below each value, and in all
    starts = [0]
    for start in np.searchsorted(below, np.multiply(_CUTS, below[-1] * (1 - _ROUNDING))):
        if min(below[start] - below[starts[-1]], below[-1] - below[start]) >= _LEAST_EXPECTED:
            starts.append(start)
    return Profile(values, exposure, claims, expected, place, np.array(starts))


def bend(
    rows: FittedRows, profile: Profile, line: Floats, variance: float, policy: Codes | None
) -> Bend | None:
    """Test a term's line against a level for each band, by the score, which needs no refit.

    `line` has each row's value of the term, and `variance` is that of the risk factor. A row with
    y claims and the mean m has the score (y - m) / (1 + variance m), and the information
    m / (1 + variance m). With their sums g and h in each band, the statistic is what is left of
    the sum of g**2 / v once the constant and the line are projected out. v is the larger of h and
    the sum of the policies' squared scores, which holds if the family is wrong. The other terms
    are not projected out, so the test errs towards finding no bend.
    """
    from scipy.special import chdtrc

    count = len(profile.starts)
    if count < 3:  # a line passes through any two
        return None
    widths = np.diff(profile.starts, append=len(profile.values))
    band = np.repeat(np.arange(count), widths)[profile.place]
    weights = 1.0 if rows.weights is None else rows.weights
    damping = 1 / (1 + variance * rows.expected)
    score, information = (rows.claims - rows.expected) * damping, weights * rows.expected * damping
    g, h, moment = (
        np.bincount(band, x) for x in (weights * score, information, information * line)
    )
    if policy is None:
        squares = np.bincount(band, weights * score**2)
    else:  # a policy's rows err together
        cells, place = np.unique(policy.astype(np.int64) * count + band, return_inverse=True)
        squares = np.bincount(cells % count, np.bincount(place, weights * score) ** 2)
    error = np.sqrt(np.maximum(h, squares))
    centred = moment - h * moment.sum() / h.sum()
    directions = np.column_stack([h, centred / (np.abs(centred).max() or 1)]) / error[:, None]
    rest = g / error - directions @ np.linalg.lstsq(directions, g / error, rcond=None)[0]
    statistic, worst = float(rest @ rest), int(np.abs(g / error).argmax())
    low, high = profile.values[profile.starts[worst] + np.array([0, widths[worst] - 1])].tolist()
    pvalue = float(chdtrc(count - 2, statistic))
    return Bend(statistic, count - 2, pvalue, low, high, float(profile.ratios[worst]))
