"""The probability of "k or more", with its derivatives, for any family."""

from __future__ import annotations

import numpy as np

from .._numerics.jet import Jet
from .._validate import Integers
from .family import Family

_CELLS = 2**15  # terms taken at once


def log_tails(family: Family, claims: Integers, *working: Jet, precise: bool = False) -> Jet:
    """Return log(P(k or more) / level) for rising k of 1 or more.

    A search needs 11 digits near its peak, where an occupied class is not improbable, and speed
    elsewhere. `precise` pays for 13 digits everywhere.
    """
    closed = family.log_tail(claims, *working)
    if closed is not None:
        return closed
    parts, _, problems = working[0].parts.shape
    result = np.empty((parts, len(claims), problems))
    for k in np.unique(claims):
        rows = claims == k
        points = [Jet(jet.rows(rows).parts.reshape(parts, 1, -1)) for jet in working]
        tail = _log_tail(family, int(k), points, precise)
        result[:, rows] = tail.parts.reshape(parts, -1, problems)
    return Jet(result)


def _log_tail(family: Family, k: int, working: list[Jet], precise: bool) -> Jet:
    """Subtract the classes below k where that is safe, and add up the tail where it is not."""
    hazard = family.hazard(*working)
    log_zero = -working[0] * hazard
    log_nonzero = family.log_nonzero(working[0], hazard)
    rest = 0 * hazard + 1
    width = max(64, _CELLS // hazard.value.size)
    for first in range(1, k, width):
        terms = family.log_terms(np.arange(first, min(first + width, k)), log_zero, *working)
        rest -= _sum_rows((terms - log_nonzero).exp())
    result = log_nonzero + rest.log()

    least_rest, max_terms = (1e-3, 2**22 + 64 * k) if precise else (1e-5, 200 + 8 * k)
    todo = np.flatnonzero(rest.value[0] < least_rest)
    if len(todo):
        chosen = [Jet(jet.parts[:, :, todo]) for jet in (log_zero, *working)]
        summed, complete = _add_up(family, k, chosen, max_terms)
        use = complete | (rest.value[0, todo] < 1e-12)
        result.parts[:, :, todo[use]] = summed.parts[:, :, use]
    return result


def _add_up(family: Family, k: int, jets: list[Jet], max_terms: int) -> tuple[Jet, np.ndarray]:
    """Sum the terms from k on; also say for which points the sum came to its end."""
    first = family.log_terms(np.array([k]), *jets)
    total = 0 * first + 1
    going = np.arange(first.value.size)
    start, width = k + 1, max(32, k // 4)
    while len(going) and start - k < max_terms:
        points = [Jet(jet.parts[:, :, going]) for jet in (first, *jets)]
        terms = (family.log_terms(np.arange(start, start + width), *points[1:]) - points[0]).exp()
        total.parts[:, :, going] += _sum_rows(terms).parts
        last, before = terms.value[-1], terms.value[-2]
        going = going[last * last > 1e-17 * (before - last) * total.value[0, going]]
        start += width
        width = min(2 * width, max(64, 4 * _CELLS // max(len(going), 1)))
    complete = np.ones(first.value.size, bool)
    complete[going] = False
    return first + total.log(), complete


def _sum_rows(jet: Jet) -> Jet:
    return Jet(jet.parts.sum(axis=1, keepdims=True))
