"""The frequencies that a fit expects, and Pearson's chi-square test of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._base.rows import OPEN, class_label
from ..._base.validate import Floats, Integers, as_number
from ..._families import POISSON
from ..._laws import Law, Truncated, ZeroDistorted, ZeroInflated, ZeroTruncated, law_at
from ..._statistics.fitted import FittedLaw, Frequencies
from ..estimation.likelihood import log_odds_of_zero, one_class
from ..estimation.search import condense
from ..estimation.solution import RateEstimate

_CELLS = 2**17  # in a block, which then stays in the cache

# An empty end of a table is suspect from these numbers of policies on; e^-3 is the usual 5%.
FEWEST_MISSED, FEWEST_CUT_OFF = 3, 10


def as_fitted_law(fit: RateEstimate) -> FittedLaw:
    """Return the estimate in the form that the diagnostics and the premiums take."""
    request = fit.request
    zeros_and_range = request.zeros, fit.log_weight, request.low, request.high
    return FittedLaw(request.family, fit.working, fit.rows, *zeros_and_range, "mu" in request.fixed)


def fitted_law(fit: RateEstimate) -> Law:
    """Build the distribution for one unit of exposure."""
    fitted = as_fitted_law(fit)
    request, law = fit.request, fitted.parent
    if request.zeros == "distorted":
        with np.errstate(all="ignore"):
            odds = log_odds_of_zero(request._replace(high=OPEN), fitted.point, 1.0).value.item()
        law = law_at(request.family.name, fitted.point[0, 0], *fit.working[1:])
        law = ZeroDistorted.from_log_odds(law, odds + fit.log_weight, fit.params["delta"])
    elif request.zeros == "inflated" and fit.working[0]:
        law = ZeroInflated(law, fit.params["inflation"])
    if request.low > 1 or request.high < OPEN:
        return Truncated(law, *request.within)
    return ZeroTruncated(law) if request.low and fit.working[0] else law


def class_probabilities(
    fit: RateEstimate, exposures: Floats, top: int
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of exposures, with P(0) to P(top - 1) and P(top or more) at each."""
    fitted, request, width = as_fitted_law(fit), fit.request, max(1, _CELLS // max(top, 32))
    least = 1e-40 * (len(exposures) > width)  # among many exposures, most tails add nothing
    for first in range(0, len(exposures), width):
        exposure = exposures[first : first + width]
        table = np.zeros((len(exposure), top + 1))
        scale = -fitted.log_mass(request.low, request.high, exposure)
        if top > 1:
            with np.errstate(all="ignore"):
                table[:, 1:top] = request.family.table(
                    top - 1, fitted.point[:, 0], exposure, scale, least
                )
        table[:, 0] = 0 if request.low else np.exp(fitted.log_mass(0, 0, exposure) + scale)
        table[:, : request.low] = 0
        if top > 1000:  # out there, the subtraction's 1e-12 or so will do
            table[:, top] = np.maximum(1 - table.sum(axis=1), 0)
        elif top <= request.high:
            table[:, top] = np.exp(fitted.log_mass(top, request.high, exposure) + scale)
        if not fit.working[0]:
            table[table < 1e-25] = 0  # what is left of the vanishing rate
        yield slice(first, first + width), table


def may_be_cut(fit: RateEstimate) -> bool:
    """Return whether the data lack their lowest class, or stop where the fit expects more."""
    rows = fit.rows
    if rows.low.item(0) > fit.request.low:
        return True
    if rows.exposure is None:
        in_last = rows.policies.item(-1)
    else:
        in_last = rows.policies[rows.low == rows.low[-1]].sum()
    if in_last < FEWEST_CUT_OFF or rows.high[-1] == OPEN:
        return False
    return cells(fit, int(rows.high[-1]) + 1).expected[-1] >= FEWEST_CUT_OFF


def cell_starts(fit: RateEstimate, classes: int) -> Integers:
    """Return each cell's lowest count: all up to `classes`, except inside a band of the data."""
    rows, request = fit.rows, fit.request
    top = max(classes, int(rows.high.max(initial=0, where=rows.high < request.high)) + 1)
    top = int(rows.low.min(initial=min(top, request.high), where=rows.high == request.high))
    is_start = np.ones(top + 1, bool)
    wide = rows.low < rows.high
    for low, high in {*zip(rows.low[wide].tolist(), rows.high[wide].tolist(), strict=True)}:
        is_start[low + 1 : high + 1] = False
    return np.flatnonzero(is_start)[request.low :]


def cells(fit: RateEstimate, classes: int) -> Frequencies:
    """Return the observed and expected policies in each cell. The last cell holds the tail."""
    starts = cell_starts(fit, classes)
    top = int(starts[-1])
    exposures, policies = fit.rows.by_exposure()
    if top == 0:
        return Frequencies(starts, policies.sum(keepdims=True), policies.sum(keepdims=True))
    if len(exposures) > 5000 and fit.request.zeros == "observed":
        few = condense(one_class(top, top, exposures)._replace(policies=policies))
        exposures, policies = few.years, few.policies
    expected = sum(
        policies[part] @ table for part, table in class_probabilities(fit, exposures, top)
    )
    place = np.searchsorted(starts, fit.rows.low, "right") - 1
    observed = np.bincount(place, fit.rows.policies, len(starts)).astype(np.float64)
    return Frequencies(starts, observed, np.add.reduceat(expected, starts))


def unseen(fit: RateEstimate) -> tuple[float | None, float | None]:
    """Return the claim-free policies, by Simon's (26), and all policies, before truncation."""
    request, rows = fit.request, fit.rows
    if request.zeros == "distorted":
        request, rows = request.parent(1), rows.select(rows.low > 0)
    if not request.low and request.high == OPEN:
        return None, None
    if not fit.working[0] and request.low:
        return math.inf, math.inf
    parent, (exposures, policies) = as_fitted_law(fit._replace(request=request)), rows.by_exposure()
    with np.errstate(over="ignore"):
        zeros, total = (policies @ np.exp(parent.log_seen(0, end, exposures)) for end in (0, OPEN))
    if fit.has_infinite_mean and len(fit.working) == 1:  # its mass has all gone above the range
        return float(zeros) if request.low else None, math.inf
    return float(zeros) if request.low else None, float(total)


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A chi-square goodness-of-fit test.

    Attributes
    ----------
    statistic : float
        Pearson's statistic.
    df : int
        The number of cells, less one, less the number of estimated parameters. At a boundary, the
        parameters of the limiting family are counted.
    pvalue : float or None
        None if no degree of freedom is left.
    cells : list of str
        The claims in each cell. The last holds the whole tail.
    observed, expected : numpy.ndarray
        The policies in each cell.
    """

    statistic: float
    df: int
    pvalue: float | None
    cells: list[str] = field(repr=False)
    observed: Floats = field(repr=False)
    expected: Floats = field(repr=False)

    def __str__(self) -> str:
        if len(self.cells) < 2:
            return "too few policies for a chi-square test"
        if self.pvalue is None:
            return f"chi-square {self.statistic:,.2f}, with no degrees of freedom left for a test"
        degrees = "1 degree of freedom" if self.df == 1 else f"{self.df} degrees of freedom"
        pvalue = f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "below 1e-300"
        return f"chi-square {self.statistic:,.2f} on {degrees}, p-value {pvalue}"


def chi_square(fit: RateEstimate, cells: Frequencies, min_expected: float) -> ChiSquare:
    """Return Pearson's test, with cells pooled from the lowest up until each expects enough."""
    from scipy.special import chdtrc

    least = max(as_number(min_expected, "min_expected", inclusive=True), 1e-300)
    rest = np.cumsum(cells.expected[::-1])[::-1]  # from the top, so that the tail keeps its digits
    firsts, falling = [0], -rest
    while True:
        following = int(np.searchsorted(falling, least - rest[firsts[-1]]))
        following = max(following, firsts[-1] + 1)
        if following >= len(rest) or rest[following] < least:
            break
        firsts.append(following)

    observed, expected = (np.add.reduceat(n, firsts) for n in (cells.observed, cells.expected))
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1e-290)).sum())
    df = max(len(firsts) - 1 - estimated(fit), 0)
    starts = cells.starts[firsts].tolist()
    ends = [*(start - 1 for start in starts[1:]), fit.request.high]
    labels = list(map(class_label, starts, ends))
    pvalue = float(chdtrc(df, statistic)) if df else None
    return ChiSquare(statistic, df, pvalue, labels, observed, expected)


def estimated(fit: RateEstimate) -> int:
    """Return the number of free parameters; at a boundary, that of the limiting family."""
    request, boundary = fit.request, fit.boundary
    pinned = [len(limit.values) for limit in request.family.limits if limit.name == boundary]
    zeros_at_limit = request.zero_name in request.free and fit.log_weight == -math.inf
    free = len(request.free) - sum(pinned[:1]) - zeros_at_limit
    if boundary == POISSON.name and request.family.has_share and request.fixed:
        # However its parameters are fixed, all that can be left is the Poisson's mean.
        parts = request.family.fixed_parts(request.fixed)
        moves = fit.working[0] != (parts.poisson if parts.spread else parts.mixed)
        free = moves + (request.zero_name in request.free) - zeros_at_limit
    return max(free, 0)
