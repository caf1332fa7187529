"""Quantiles and expectations of any law, from its public functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats
from .sums import LARGEST, NODES, LogTerms, walk

_ONE_BY_ONE = 2**16  # classes on each side of the middle
_DEPTH = 700  # below the middle's log-probability, the classes count for nothing


def least_class(rising: Callable[[Floats], Floats], levels: Floats) -> Floats:
    """Find the least k at which `rising` reaches each level; infinity if no double does."""
    points: Any = np.arange(-1.0, NODES - 1)
    values = rising(points)
    while values[-1] < levels.max(initial=-np.inf) and points[-1] < LARGEST:
        power = round(math.log2(points[-1])) + 5
        more: Any = 2.0 ** np.arange(power, power + 1 if power < 60 else 1016, 5)
        points, values = np.append(points, more), np.append(values, rising(more))
    found, todo = np.full(len(levels), np.inf), np.flatnonzero(levels <= values[-1])
    while True:
        place = np.searchsorted(np.maximum.accumulate(values), levels[todo]).clip(1)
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
    peaks = logpmf(np.array([part[1] for part in parts], float))
    if conditional and not (peaks > -np.inf).any():
        raise InputError(f"there is no probability from {low:g} to {high:g} claims")
    weights = np.exp(peaks - (peaks.max() if conditional else 0))

    def total(func: Callable[[Floats], Any]) -> float:
        pairs = zip(weights.tolist(), parts, strict=True)
        return math.fsum(w * _relative_sum(func, logpmf, *part) for w, part in pairs if w)

    return total(func) / total(np.ones_like) if conditional else total(func)


def _relative_sum(
    func: Callable[[Floats], Any], logpmf: LogTerms, low: float, middle: float, high: float
) -> float:
    """Sum func(k) P(k) / P(`middle`) from `low` to `high`."""
    peak = logpmf(np.array([middle], float))[0]
    doubts = [0.0]  # the sizes of what doubles cannot hold

    def parts(k: Floats) -> tuple[Floats, Floats]:
        values, logs = np.zeros(len(k)), logpmf(k) - peak
        used = (low <= k) & (k <= high) & (logs > -_DEPTH)
        values[used] = func(k[used])
        if np.isnan(values).any():
            raise InputError(f"func gives NaN for {k[np.isnan(values)][0]:.0f} claims")
        rim = np.isinf(values) | (logs < 100 - _DEPTH) | (k > LARGEST / 1024)
        values = values.clip(-1e307, 1e307)
        doubts.append(np.max(np.exp(logs[rim]) * np.abs(values[rim]) * (k[rim] + 1), initial=0))
        return values, logs

    def reach(way: int, bound: float) -> float:
        step = max(NODES, math.ulp(middle))
        while way * (end := middle + way * step) < way * bound:
            if logpmf(np.array([end]))[0] < peak - _DEPTH:
                return end
            step *= 2
        return bound

    def log_terms(sign: int, k: Floats) -> Floats:
        values, logs = parts(k)
        return np.log(2 * np.abs(values) + sign * values) + logs

    first, last = reach(-1, low), reach(1, min(high, LARGEST))
    span = _ONE_BY_ONE if middle < 2**52 else 0
    start = max(first, middle - span) // NODES * NODES
    stop = (min(last, middle + span) // NODES + (span > 0)) * NODES
    values, logs = parts(np.arange(start, stop))
    terms = values * np.exp(logs)
    total, size = terms.sum(), np.abs(terms).sum()
    for edge, way, end in [(start, -1, first), (stop, 1, last + 1)]:
        halves = [partial(log_terms, sign) for sign in (1, -1)]
        more, less = (
            np.exp(walk(half, np.array([edge], float), way, end, 200)[0]) for half in halves
        )
        total, size = total + (more - less) / 2, size + (more + less) / 4
    if not max(doubts) < 1e-10 * size + 1e-200 < math.inf:
        raise InputError("the expectation does not converge within the range of a double")
    return float(total)
