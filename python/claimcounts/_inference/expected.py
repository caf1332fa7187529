"""The fitted law, and what it expects of the portfolio."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._estimators.likelihood import ClassLaw
from .._families.family import VANISHING_LEVEL
from .._laws import Law, ZeroDistorted, ZeroTruncated, cluster_law, law_at
from .._numerics.jet import Jet
from .._validate import Floats

if TYPE_CHECKING:
    from .._counts import Counts
    from .._fit import Fit

_CELLS = 2**20


def fitted_law(fit: Fit) -> Law:
    """Build the law for one unit of exposure."""
    family, working = fit._family, fit._working
    if fit._log_weight is None:
        return law_at(family.name, *working)
    if fit.zeros == "truncated" and working[0] == 0:
        return cluster_law(family.name, *working)
    parent = law_at(family.name, working[0] or VANISHING_LEVEL, *working[1:])
    if fit.zeros == "truncated":
        return ZeroTruncated(parent)
    with np.errstate(all="ignore"):
        log_odds = _class_law(fit, np.ones(1), -math.inf).log_odds(fit._log_weight).value.item()
    return ZeroDistorted.from_log_odds(parent, log_odds, fit.params["delta"])


def exposure_levels(counts: Counts) -> tuple[Floats, Floats]:
    """Give the distinct exposures and the policies at each."""
    levels, place = np.unique(counts.exposure, return_inverse=True)
    return levels, np.bincount(place, counts._policies).astype(np.float64)


def _class_law(fit: Fit, levels: Floats, log_weight: float | None) -> ClassLaw:
    """Set the fitted law up with one problem for each exposure."""
    values = (fit._working[0] or VANISHING_LEVEL, *fit._working[1:])
    working = [Jet.constant(np.full(len(levels), value)) for value in values]
    if log_weight is None or log_weight == -math.inf:
        return ClassLaw(fit._family, working, log_weight, levels[None])
    return ClassLaw(fit._family, working, Jet.constant(log_weight), levels[None])


def class_probabilities(fit: Fit, levels: Floats, classes: int) -> Iterator[tuple[slice, Floats]]:
    """For each block of exposures, give the probabilities of 0 to `classes` - 1, then the rest."""
    width = max(1, _CELLS // classes)
    for first in range(0, len(levels), width):
        block = slice(first, first + width)
        table = np.empty((classes + 1, len(levels[block])))
        with np.errstate(all="ignore"):
            law = _class_law(fit, levels[block], fit._log_weight)
            table[0] = np.exp(law.log_zero.value)
            for start in range(1, classes, _CELLS):
                claims = np.arange(start, min(start + _CELLS, classes))
                table[claims] = np.exp((law.unscaled(claims, False) + law.log_scale).value)
            table[-1] = np.maximum(1 - table[:-1].sum(axis=0), 0)
            if classes <= 1000:  # further out, the subtraction's 1e-12 or so will do
                table[-1] = np.exp((law.unscaled(np.array([classes]), True) + law.log_scale).value)
        table[table < 1e-25 * (fit._working[0] == 0)] = 0  # what is left of the vanishing level
        yield block, table


def exact_classes(counts: Counts) -> int:
    """Count the classes that come before any open one."""
    return counts._classes if counts._open is None else int(counts._claims[counts._open][0])


def observed_cells(counts: Counts) -> Floats:
    """Count the policies in the cells of `expected_cells`."""
    classes = exact_classes(counts)
    cells = np.bincount(np.minimum(counts._claims, classes), counts._policies, classes + 1)
    return cells.astype(np.float64)


def expected_cells(fit: Fit) -> Floats:
    """Give the expected policies in each exact class, and then in all beyond."""
    levels, policies = exposure_levels(fit._sample)
    blocks = class_probabilities(fit, levels, exact_classes(fit._sample))
    return np.sum([table @ policies[block] for block, table in blocks], axis=0)


def missing_zeros(fit: Fit) -> float:
    """Add up, over the policies with claims, the parent law's odds of having none."""
    if fit._working[0] == 0:
        return math.inf
    claimed = fit.counts._claims > 0
    with np.errstate(all="ignore"):
        law = _class_law(fit, fit.counts.exposure[claimed], None)
        return float(fit.counts._policies[claimed] @ (1 / np.expm1(-law.log_zero.value[0])))
