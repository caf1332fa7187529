"""The log-likelihood of any family, with truncation and with distorted or inflated zeros.

The probability of a class is its mass over the total mass of the range that could be seen. So
that range enters the sum as one more row for each exposure, with a negative weight.

The mass of a class is its probability in the family, except at zero: (1 + delta) P(0) if that is
distorted, as in Simon's (5), and P(0) + odds if it is inflated. Its `log_weight` is
log((1 + delta) / rate) or log(odds). Masses are divided by the rate, which may then fall to 0.
"""

from __future__ import annotations

import numpy as np

from ..._base.jet import Jet, log_sum
from ..._base.rows import OPEN, Rows
from ..._base.validate import Floats
from .request import RateRequest

# The parts of a jet in a whole point, with those in the first three variables first.
_FORTRAN_ORDER = [0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 4, 11, 12, 13, 14]
_CELLS = 2**15  # rows times points in a block, whose jets then stay in the cache
_LOG_OF_ZERO = -1e300  # finite, so that its derivatives are 0 and not NaN


def one_class(low: int, high: int, exposure: Floats) -> Rows:
    """Return one row for each exposure, all of the class from `low` to `high`."""
    ones = np.ones(len(exposure), np.int64)
    return Rows(low * ones, high * ones, exposure, np.ones(len(exposure)))


def with_range(request: RateRequest, rows: Rows) -> Rows:
    """Return the rows, and negatively weighted ones for the range, unless its mass is 1."""
    if (request.zeros, request.low, request.high) == ("observed", 0, OPEN):
        return rows
    exposures, policies = rows.by_exposure()
    seen = one_class(request.low, request.high, exposures)
    low, high = np.append(rows.low, seen.low), np.append(rows.high, seen.high)
    return Rows(
        low, high, np.append(rows.years, exposures), np.append(rows.policies, -policies, -1)
    )


def log_likelihood(
    request: RateRequest, rows: Rows, points: Floats, log_weight: Jet | None
) -> Floats:
    """Return the log-likelihood and its derivatives at each point, in the Fortran's order.

    The rows come from `with_range`, and have a table of policies for each point.
    """
    total = np.zeros((15, points.shape[1]))
    if log_weight is None:
        total[:10] = request.family.summed(rows, points, not request.low)
        return total
    has_zero = rows.low == 0
    total[:10] = request.family.summed(rows.select(~has_zero), points, False)
    step = max(8, _CELLS // points.shape[1])
    for first in range(0, int(has_zero.sum()), step):
        block = rows.select(np.flatnonzero(has_zero)[first : first + step])
        masses = _log_masses(request, block, points, log_weight)
        total += masses.weighted_sum(block.policies.T).parts[_FORTRAN_ORDER, 0]
    return total


def _log_masses(request: RateRequest, rows: Rows, points: Floats, log_weight: Jet) -> Jet:
    """Return log(mass / rate) of classes that start at 0."""
    zero = _in_four_variables(request.family.terms(rows._replace(high=rows.low), points))
    if request.zeros == "inflated":
        masses = log_sum(zero, log_weight) - Jet.variable(points[0], 0, 4).log()
    else:
        masses = zero + log_weight
    masses -= np.log(rows.years)[:, None]
    if (wide := rows.high > 0).any():
        claimed = rows.select(wide)
        rest = _in_four_variables(
            request.family.terms(claimed._replace(low=claimed.low + 1), points)
        )
        masses.parts[:, wide] = log_sum(Jet(masses.parts[:, wide]), rest).parts
    return masses


def _in_four_variables(terms: Jet) -> Jet:
    """Extend a jet in the rate, the share and the spread by the zero class's coordinate."""
    parts = np.zeros((15, *terms.parts.shape[1:]))
    parts[_FORTRAN_ORDER[:10]] = terms.parts
    return Jet(parts)


def weight_of(request: RateRequest, points: Floats, size: Jet) -> Jet:
    """Return the `log_weight` at which 1 + delta, or the odds of inflation, has this size."""
    if size.value.all():
        weight = size.log()
    else:
        weight = Jet.constant(np.full(size.value.size, _LOG_OF_ZERO), 4)
    return weight if request.zeros == "inflated" else weight - Jet.variable(points[0], 0, 4).log()


def log_odds_of_zero(request: RateRequest, points: Floats, exposure: float) -> Jet:
    """Return log(rate P(0) / P(1 to high)): the log odds of zero at a `log_weight` of 0."""
    rows = Rows(np.array([0, 1]), np.array([0, request.high]), np.full(2, exposure), np.ones(2))
    terms = _in_four_variables(request.family.terms(rows, points)).parts
    return Jet(terms[:, :1] - terms[:, 1:]) - np.log(exposure)


def as_size(name: str, value: float) -> float:
    """Map a parameter to (0, infinity): an inflation to its odds, and delta to 1 + delta."""
    if name == "inflation":
        return value / (1 - value)
    return value + 1 if name == "delta" else value


def from_size(name: str, size: float) -> float:
    """Undo `as_size`."""
    if name == "inflation":
        return 1.0 if size == np.inf else size / (1 + size)
    return size - 1 if name == "delta" else size
