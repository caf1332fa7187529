"""The negative binomial-Lindley family of Zamani and Ismail.

Their alternating sum (7) loses every digit by ten claims. With a = r + theta it equals

    theta**2 / (theta + 1) * (r)_k / (a)_(k+1) * (1 + 1/a + ... + 1/(a + k)),

which has only positive terms. It is written in c = r / theta and e = 1 / theta; at e = 0 it is the
geometric with mean c.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from .. import _row_kernels
from .._base.jet import Jet, compose, log1p_ratio, log_sum
from .._base.rows import OPEN, Rows
from .._base.validate import Floats, Integers
from .family import FREE, Family, FixedParts, Limit, TableSummary, powers, quotient
from .geometric import GEOMETRIC
from .negbin import NEGBIN

# Up to _NEAR claims a sum is taken term by term. Beyond, its first _SHIFT terms are, which moves
# the rest to where asymptotic series have full precision.
_NEAR, _SHIFT = 32, 16
_DIGAMMA = [1 / 132, 0, -1 / 240, 0, 1 / 252, 0, -1 / 120, 0, 1 / 12, 1 / 2, 0]
_IN_A_POINT = [0, 1, 3, 4, 7, 9]  # the parts of a jet in the rate and the spread alone
_BLOCK = 2**16


class _Lindley(Family):
    name, title = "nb-lindley", "negative binomial-Lindley"
    names = ("r", "theta")
    meanings: ClassVar = {
        "r": "the negative binomial's shape; the larger, the more {claims}",
        "theta": (
            "the smaller, the heavier the tail; a mean needs theta above 1, a variance above 2"
        ),
    }
    places: ClassVar = [0, 2]
    powers = powers(mixed=(1, -1), spread=(0, -1))
    limits = (
        Limit("geometric", {1: 0.0}, ("r", "theta")),
        Limit("logarithmic-lindley", {0: 0.0}, ("r",)),
    )
    contains: ClassVar = {"geometric": 1}

    def terms(self, rows: Rows, points: Floats) -> Jet:
        return Jet(_in_a_point(_terms(rows, *_variables(points)).parts))

    def summed(self, rows: Rows, points: Floats, with_rate: bool) -> Floats:
        c, e = _variables(points)
        near = (rows.low == rows.high) & (rows.low > 0) & (rows.low <= _NEAR)
        others = rows.select(~near)
        total = _terms(others, c, e).weighted_sum(others.policies.T)
        if near.any():
            total += _near_total(rows.low[near], rows.policies.T[near], points[0], points[2])
        if with_rate:
            total += c.log() * (rows.policies @ (rows.low > 0))
        return _in_a_point(total.parts[:, 0])

    def log_probabilities(self, claims: Floats, *working: Any) -> Floats:
        c, e = map(Jet.constant, working)
        result = np.full(len(claims), _log_zero(c, e).value.item())
        for first in range(int(np.searchsorted(claims, 1)), len(claims), _BLOCK):
            block = slice(first, first + _BLOCK)
            result[block] = (_log_counts(claims[block], c, e) + c.log()).value[:, 0]
        return result

    def table(
        self, classes: int, point: Floats, exposure: Floats, log_scale: Floats, least: float = 0.0
    ) -> Floats:
        logs = self.log_probabilities(np.arange(1.0, classes + 1), *point[self.places])
        return np.exp(logs + (log_scale[:, None] - np.log(point[0])))

    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        r = fixed.get("r", FREE)
        if "theta" not in fixed:
            return FixedParts(0.0, FREE, FREE, r)
        return FixedParts(0.0, FREE if r == FREE else r / fixed["theta"], 1 / fixed["theta"])

    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        r, theta = self.public(*working)
        # A Lindley variable is a gamma of shape 2 with chance 1 / (1 + theta), and else of shape 1.
        shape = np.where(rng.random(size) < 1 / (1 + theta), 2, 1)
        odds = np.expm1(rng.gamma(shape, 1 / theta))
        return rng.gamma(r, 1, size) * odds

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        return (self, working) if working[1] else (GEOMETRIC, working[:1])

    def starting_values(self, summary: TableSummary, has_ceiling: bool) -> list[tuple[Any, ...]]:
        rate, spread, largest = summary.rate, summary.spread, summary.largest_rate
        # To first order in e, the spread is the geometric's plus 2 e (1 + mean).
        excess = np.maximum(spread - rate, 0) / (2 * (1 + rate))
        e = excess / (1 + 2 * excess)
        # Many zeros or a far outlier can raise a second maximum, at a very heavy tail.
        rough = np.where(summary.is_irregular, rate, np.nan)
        heavy: list[tuple[Any, ...]] = [(rough / (1 + 2.5 * e), e) for e in (0.3, 1.0)]
        if has_ceiling:  # below which the distribution has a hump as theta falls to 0
            heavy += [(1e3 * r + 0 * rate, 1e3) for r in (3, 30)]
        return [(rate * (1 - e), e), *heavy, (np.minimum(rough, 1.0), np.log1p(largest))]

    def working(self, *public: Any) -> tuple[Any, ...]:
        r, theta = public
        return r / theta, 1 / theta

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        c, e = working
        return quotient(c, e, np.inf), quotient(1.0, e, np.inf)


def _variables(points: Floats) -> tuple[Jet, Jet]:
    return Jet.variable(points[0], 0, 2), Jet.variable(points[2], 1, 2)


def _in_a_point(parts: Floats) -> Floats:
    full = np.zeros((10, *parts.shape[1:]))
    full[_IN_A_POINT] = parts
    return full


def _terms(rows: Rows, c: Jet, e: Jet) -> Jet:
    parts = np.zeros((len(c.parts), len(rows.low), c.value.size))
    if (zero := rows.low == 0).any():
        parts[:, zero] = _log_zero(c, e).parts
    exact = (rows.low == rows.high) & (rows.low > 0)
    if exact.any():
        parts[:, exact] = _log_counts(rows.low[exact].astype(np.float64), c, e).parts
    for row in np.flatnonzero(rows.low < rows.high):
        term = _log_tail(max(rows.low[row], 1), c, e)
        if rows.high[row] < OPEN:
            term += (-(_log_tail(rows.high[row] + 1, c, e) - term).exp()).log1p()
        if rows.low[row] == 0:
            term = log_sum(Jet(parts[:, row, None]), term + c.log())
        parts[:, row, None] = term.parts
    return Jet(parts)


def _near_total(claims: Integers, policies: Floats, c: Floats, e: Floats) -> Jet:
    """Sum `_log_counts` over small counts, with a column of policies for each point.

    A search spends most of its time here, so the derivatives are written out. With x = c + e j and
    u = 1 / (1 + x), and with H = e (u(0) + ... + u(k)), the term of k is

        log(1 + H) + log u(0) + log u(k) - log(1 + e) + the sum of log(x u) for 0 < j < k.
    """
    j, k = np.arange(claims.max() + 1.0), claims[:, None]
    x = c + e * j[:, None]
    u = 1 / (1 + x)
    square = u * u

    # log(1 + H), from the sums of the powers of u up to each k.
    up_to, cube, lead = (j <= k).astype(float), square * u, 1 + c
    harmonic = e * (up_to @ u)
    shrink = 1 / (1 + harmonic)
    squares, cubes, j_cubes = (up_to @ square, up_to @ cube, (up_to * j) @ cube)
    squares *= shrink
    sums = [
        np.einsum("kp,kp->p", weights, values)
        for weights, values in [
            (policies, np.log1p(harmonic)),
            (policies, squares),
            (policies * squares, squares),
            (policies * shrink, cubes),
            (policies * shrink, j_cubes),
        ]
    ]
    value, s2, s2_squared, s3, j_s3 = sums

    # The rest are functions of x: a derivative in e is one in c times j.
    count = policies.sum(axis=0)
    at = ((j == k) | (j == 0)).T.astype(float) @ policies  # the weight of log u(j)
    beyond = (j[1:-1] < k).T.astype(float) @ policies  # the weight of log(x u), from j = 1
    slope, bend = -at * u, at * square
    inner = x[1:-1]
    ratio = u[1:-1] / inner
    slope[1:-1] += beyond * ratio
    bend[1:-1] -= beyond * (1 + 2 * inner) * ratio * ratio
    value -= np.einsum("jp,jp->p", at, np.log1p(x)) + count * np.log1p(e)
    value -= np.einsum("jp,jp->p", beyond, np.log1p(1 / inner))
    j_powers = j ** np.arange(3)[:, None]
    (by_c, by_e), (by_cc, by_ce, by_ee) = j_powers[:2] @ slope, j_powers @ bend
    parts = [
        value,
        by_c - e * s2,
        by_e + lead * s2 - count / (1 + e),
        by_cc + e * (2 * s3 - e * s2_squared),
        by_ce + s2 + lead * (e * s2_squared - 2 * s3),
        by_ee - lead * (2 * j_s3 + lead * s2_squared) + count / (1 + e) ** 2,
    ]
    return Jet(np.array(parts)[:, None])


def _log_zero(c: Jet, e: Jet) -> Jet:
    return -(c.log1p() + (c * (e / (1 + c + e))).log1p())


def _log_counts(k: Floats, c: Jet, e: Jet) -> Jet:
    """Return log(P(k) / c) for rising k of 1 or more."""
    ends = (c + e * k[:, None]).log1p() + (c.log1p() + e.log1p())
    return _log_ratio(k, c, e) + _harmonic(k + 1, c, e).log1p() - ends


def _log_tail(low: int, c: Jet, e: Jet) -> Jet:
    """Return log(P(K >= low) / c)."""
    if low == 1:  # as every truncated fit asks; both sums are then trivial
        return (e / ((1 + c) * (1 + e))).log1p() - c.log1p()
    k = np.array([float(low)])
    return _log_ratio(k, c, e) + (_harmonic(k, c, e) / (1 + e)).log1p() - c.log1p()


def _log_ratio(claims: Floats, c: Jet, e: Jet) -> Jet:
    """Sum log((r + j) / (a + j)) for j from 1 to k - 1."""

    def term(j: Floats) -> Jet:
        top = c + e * j
        x = top.value

        def derivatives() -> tuple[Floats, Floats]:
            slope = 1 / (x * (1 + x))
            return slope, -(1 + 2 * x) * slope * slope

        return top.through(-np.log1p(1 / x), derivatives)

    def rest(count: Floats) -> Jet:
        # A ratio of two negative binomial probabilities with the same spread.
        top = c + _SHIFT * e
        scaled = count / (1 + top)
        spread = scaled * e
        ratio = _log_negbin(count, scaled * top, spread)
        return ratio - _log_negbin(count, 0 * scaled + count, spread) - scaled * log1p_ratio(spread)

    return _sums(term, 1, claims, rest)


def _log_negbin(count: Floats, mean: Jet, spread: Jet) -> Jet:
    shape, points = mean.value.shape, NEGBIN.points(mean.value.ravel(), spread.value.ravel())
    claims = np.broadcast_to(count, shape).ravel()
    parts = _row_kernels.log_counts(NEGBIN.code, claims, points[:3], 10)
    return compose(Jet(parts[_IN_A_POINT].reshape(-1, *shape)), [mean, spread])


def _harmonic(count: Floats, c: Jet, e: Jet) -> Jet:
    """Sum 1 / (a + j) for j below `count`."""
    x = e / (1 + c)

    def term(j: Any) -> Jet:
        inverse = 1 / (1 + j * x.value)
        return x.through(x.value * inverse, lambda: (inverse**2, -2 * j * inverse**2 * inverse))

    def rest(count: Floats) -> Jet:
        first = term(_SHIFT)
        growth = first * count
        last = first / (1 + growth)
        return growth.log1p() + first.polynomial(_DIGAMMA) - last.polynomial(_DIGAMMA)

    return _sums(term, 0, count, rest)


def _sums(
    term: Callable[[Floats], Jet], start: int, stops: Floats, rest: Callable[[Floats], Jet]
) -> Jet:
    """Sum term(j) from `start` to below each stop; `rest(n)` sums the n terms from _SHIFT on."""
    far = stops > _NEAR
    counts = np.where(far, _SHIFT, stops).astype(np.intp) - start
    terms = term(np.arange(start, start + counts.max(), dtype=np.float64)[:, None]).parts
    totals = np.zeros((len(terms), terms.shape[1] + 1, terms.shape[2]))
    for j in range(terms.shape[1]):  # several times faster than cumsum along a middle axis
        np.add(totals[:, j], terms[:, j], out=totals[:, j + 1])
    sums = totals[:, counts]
    if far.any():
        sums[:, far] += rest(stops[far, None] - _SHIFT).parts
    return Jet(sums)


NB_LINDLEY = _Lindley()
