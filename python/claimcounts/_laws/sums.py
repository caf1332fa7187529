"""Sums of smooth terms over any number of classes, and the quantiles and expectations they give.

A sum, kept in logarithms, leaves its first class in blocks of 32, 128, 512, ... classes. On each
block a polynomial through 32 of them replaces the terms, and its highest coefficients estimate the
error. So the cost grows with the logarithm of the distance. Each block starts at a multiple of its
width: sums share their blocks, and no result depends on what else was asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats

LogTerms = Callable[[Floats], Floats]

NODES = 32
LARGEST = 2.0**1015  # no sum or search goes further
_ROUGHNESS = 1e-9  # in the degrees from 24 on; it leaves an error near 1e-13
_NEGLIGIBLE = 1e-18
_CONTINUOUS = 2.0**55  # wider blocks have this one's rule, scaled
_AT_ONCE = 2**12  # blocks
_ONE_BY_ONE = 2**16  # classes on each side of the middle that an expectation sums singly
_DEPTH = 700  # this far below the middle's log-probability, a class is negligible


def log_sums_up_to(log_terms: LogTerms, k: Floats, first: float = 0) -> Floats:
    """Return the log of the sum of the terms up to each k; those before `first` must be 0."""
    return _log_sums(log_terms, k, -1, first)


def log_sums_beyond(log_terms: LogTerms, k: Floats, last: float = LARGEST) -> Floats:
    """Return the log of the sum of the terms above each k; those after `last` must be 0."""
    return _log_sums(log_terms, k + 1, 1, min(last + 1, LARGEST))


def _log_sums(log_terms: LogTerms, k: Floats, way: int, end: float) -> Floats:
    """Sum class by class within the block of each k, and add what lies past that block."""
    offset = k % NODES
    starts, place = np.unique(k - offset, return_inverse=True)
    sums = np.empty((len(starts), NODES + 1))
    for first in range(0, len(starts), _AT_ONCE):
        chunk = starts[first : first + _AT_ONCE]
        terms = log_terms((chunk[:, None] + np.arange(NODES)).ravel()).reshape(-1, NODES)
        rest = _log_tail_sum(log_terms, chunk + NODES * (way > 0), way, end)
        running = np.logaddexp.accumulate(np.column_stack([rest, terms[:, ::-way]]), axis=1)
        sums[first : first + _AT_ONCE] = running
    return sums[:, 1:][:, ::-way][place, offset.astype(np.intp)]


def _log_tail_sum(
    log_terms: LogTerms, start: Floats, way: int, end: float, patience: int = 24
) -> Floats:
    """Sum from multiples of `NODES` up (`way` 1) or down (-1, without `start`) to about `end`.

    The terms must have one mode at most. After `patience` rough blocks the tolerance grows, or
    noise in the terms would keep the blocks small for ever.
    """
    width = NODES * 4 ** np.ceil(np.log2(np.maximum(np.spacing(start) / NODES, 1)) / 2)
    place = start - start % width
    total, failures = np.full(len(start), -np.inf), np.zeros(len(start))
    going, ahead = np.flatnonzero(way * place < way * end), 2
    while len(going):
        # A call costs as much as many terms, so try several blocks, and keep the first smooth ones.
        ahead = max(1, min(2 * ahead, 512 // len(going)))
        places, widths = _plan(place[going], width[going], way, end, ahead)
        here, size, there = places[:-1], widths[:-1], places[1:]
        mass, error, last = _blocks(log_terms, here - size * (way < 0) * (here > 0), size, way)
        totals = np.logaddexp.accumulate(np.vstack([total[going], mass]))
        allowed = _ROUGHNESS * 2 ** np.maximum(failures[going] - patience, 0) + 1e-14 * np.abs(mass)
        allowed += 64 * np.spacing(here) / size * (here >= 2**53)
        inexact = error > totals[1:] + np.log(allowed)
        # The terms may stay constant from here on, for as far as any tail reaches.
        left = last + np.log(np.maximum(there, 1e20)) - np.log(_NEGLIGIBLE)
        spent = ((left <= totals[1:]) & (totals[1:] > -np.inf)) | (way * there >= way * end)
        stops, each = inexact | spent, np.arange(len(going))
        stops[-1] = True
        step = stops.argmax(axis=0)
        failed, done = inexact[step, each], spent[step, each]
        kept = (step + ~failed, each)
        place[going], total[going] = places[kept], totals[kept]
        width[going] = widths[kept] / (1 + 3 * failed)
        failures[going] += failed
        going, ahead = going[failed | ~done], 2 if failed.any() else ahead
    return total


def _plan(place: Floats, width: Floats, way: int, end: float, count: int) -> tuple[Floats, Floats]:
    """List where the next blocks start, and their widths, if none of them is rough."""
    places, widths = [place], [width]
    while len(places) <= count and (inside := way * place < way * end).any():
        place = place + way * width * inside
        width = np.where(inside & (place % (4 * width) == 0) & (place > 0), 4 * width, width)
        places.append(place)
        widths.append(width)
    return np.array(places), np.array(widths)


def _blocks(log_terms: LogTerms, starts: Floats, widths: Floats, way: int) -> list[Floats]:
    """Return the logarithms of each block's sum, of its roughness and of its last term."""
    blocks, place = np.unique((starts + 1j * widths).ravel(), return_inverse=True)
    width = blocks.imag
    distinct, kind = np.unique(np.minimum(width, _CONTINUOUS), return_inverse=True)
    rules = np.array([_rule(size) for size in distinct])[kind]
    nodes = blocks.real[:, None] + rules[:, 0] * np.maximum(width / _CONTINUOUS, 1)[:, None]
    logs = log_terms(nodes.ravel()).reshape(-1, NODES)
    top = np.maximum(logs.max(axis=1), -1e308)
    sums = (rules[:, 1:] * np.exp(logs - top[:, None])[:, None]).sum(axis=2) * width[:, None]
    found = top + np.log(sums[:, 0]), top + np.log(np.abs(sums[:, 1:]).max(axis=1))
    return [values[place].reshape(starts.shape) for values in (*found, logs[:, -(way > 0)])]


@cache
def _rule(width: float) -> Floats:
    """Return a block's quadrature rule, as rows: nodes, weights, and four rows of error weights.

    The nodes are whole numbers near Chebyshev's. The weights give coefficients 0 and 24 to 27 in
    Gram's polynomials, which are orthogonal over the block, so that only the first has a sum.
    """
    j = np.arange(NODES)
    if width == NODES:
        return np.vstack([j, np.full(NODES, 1 / NODES), np.zeros((4, NODES))])
    nodes = np.round((width - NODES) * np.sin(np.pi / 2 * j / (NODES - 1)) ** 2) + j
    x = (2 * nodes + 1) / width - 1
    b = j * np.sqrt((1 - (j / width) ** 2) / np.abs(4 * j**2 - 1))
    gram = [0 * x, 0 * x + 1]
    for n in range(1, NODES):
        gram.append((x * gram[-1] - b[n - 1] * gram[-2]) / b[n])
    return np.vstack([nodes, np.linalg.inv(gram[1:]).T[[0, 24, 25, 26, 27]]])


def log_complement(log_p: Floats) -> Floats:
    """Return log(1 - p)."""
    return np.where(log_p < -0.7, np.log1p(-np.exp(log_p)), np.log(-np.expm1(np.minimum(log_p, 0))))


def least_class(rising: Callable[[Floats], Floats], targets: Floats) -> Floats:
    """Find the least k at which `rising` reaches each target; infinity if no double does."""
    points: Any = np.arange(-1.0, NODES - 1)
    values = rising(points)
    while values[-1] < targets.max(initial=-np.inf) and points[-1] < LARGEST:
        power = round(math.log2(points[-1])) + 5
        more: Any = 2.0 ** np.arange(power, power + 1 if power < 60 else 1016, 5)
        points, values = np.append(points, more), np.append(values, rising(more))
    found, todo = np.full(len(targets), np.inf), np.flatnonzero(targets <= values[-1])
    while True:
        place = np.searchsorted(np.maximum.accumulate(values), targets[todo]).clip(1)
        found[todo] = points[place]
        wide = points[place] - points[place - 1] > np.maximum(np.spacing(points[place]), 1)
        if not wide.any():
            return found
        todo, place = todo[wide], np.unique(place[wide])
        parts = max(2, min(16, 64 // len(place)))  # a call costs as much as many points
        low, high = points[place - 1, None], points[place, None]
        more = np.floor(low + (high - low) * (np.arange(1, parts) / parts)).ravel()
        points, order = np.unique(np.append(points, more), return_index=True)
        values = np.append(values, rising(more))[order]


@np.errstate(all="ignore")
def expectation(
    func: Callable[[Floats], Any],
    logpmf: LogTerms,
    low: float,
    middle: float,
    high: float,
    conditional: bool = False,
) -> float:
    """Sum func(k) P(k) from `low` to `high`: the zero class, and the others around `middle`."""
    ranges = [(low, min(high, 0)), (max(low, 1), high)]
    parts = [(a, min(max(middle, a), b), b) for a, b in ranges if a <= b]
    log_middles = logpmf(np.array([centre for _, centre, _ in parts], float))
    if conditional and not (log_middles > -np.inf).any():
        raise InputError(f"there is no probability from {low:g} to {high:g} claims")
    weights = np.exp(log_middles - (log_middles.max() if conditional else 0))

    def total(func: Callable[[Floats], Any]) -> float:
        pairs = zip(weights.tolist(), parts, strict=True)
        return math.fsum(w * _relative_sum(func, logpmf, *part) for w, part in pairs if w)

    return total(func) / total(np.ones_like) if conditional else total(func)


def _relative_sum(
    func: Callable[[Floats], Any], logpmf: LogTerms, low: float, middle: float, high: float
) -> float:
    """Sum func(k) P(k) / P(`middle`) from `low` to `high`."""
    log_middle = logpmf(np.array([middle], float))[0]
    lost = [0.0]  # bounds on the terms that overflow or underflow

    def parts(k: Floats) -> tuple[Floats, Floats]:
        values, logs = np.zeros(len(k)), logpmf(k) - log_middle
        used = (low <= k) & (k <= high) & (logs > -_DEPTH)
        values[used] = func(k[used])
        if np.isnan(values).any():
            raise InputError(f"func gives NaN for {k[np.isnan(values)][0]:.0f} claims")
        rim = np.isinf(values) | (logs < 100 - _DEPTH) | (k > LARGEST / 1024)
        values = values.clip(-1e307, 1e307)
        lost.append(np.max(np.exp(logs[rim]) * np.abs(values[rim]) * (k[rim] + 1), initial=0))
        return values, logs

    def last_needed(way: int, bound: float) -> float:
        step = max(NODES, math.ulp(middle))
        while way * (end := middle + way * step) < way * bound:
            if logpmf(np.array([end]))[0] < log_middle - _DEPTH:
                return end
            step *= 2
        return bound

    def log_terms(sign: int, k: Floats) -> Floats:
        values, logs = parts(k)
        return np.log(2 * np.abs(values) + sign * values) + logs

    first, last = last_needed(-1, low), last_needed(1, min(high, LARGEST))
    span = _ONE_BY_ONE if middle < 2**52 else 0
    start = max(first, middle - span) // NODES * NODES
    stop = (min(last, middle + span) // NODES + (span > 0)) * NODES
    values, logs = parts(np.arange(start, stop))
    terms = values * np.exp(logs)
    total, size = terms.sum(), np.abs(terms).sum()
    for edge, way, end in [(start, -1, first), (stop, 1, last + 1)]:
        halves = [partial(log_terms, sign) for sign in (1, -1)]
        more, less = (
            np.exp(_log_tail_sum(half, np.array([edge], float), way, end, 200)[0])
            for half in halves
        )
        total, size = total + (more - less) / 2, size + (more + less) / 4
    if not max(lost) < 1e-10 * size + 1e-200 < math.inf:
        raise InputError("the expectation does not converge within the range of a double")
    return float(total)
