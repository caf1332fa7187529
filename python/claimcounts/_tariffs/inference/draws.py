"""Draw new claims for a design's rows from an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.design import Design
from ..._base.errors import InputError
from ..._base.validate import Floats, Integers
from ..solver import Estimate, law_of, means
from ..solver.law import RowLaw

_MAX_ROWS = 2**25  # after weights have become rows
_LEAST_MEAN = 1e-130  # stands for a mean of 0, at which a truncated row has one claim
_REACHABLE = 1 - 1e-9  # a sum of probabilities passes this, whatever its rounding error


def redraw(design: Design, fit: Estimate, seed: int, replicate: int) -> Design:
    """Give the same rows with simulated claims. A row of weight 2 becomes two rows."""
    rng = np.random.default_rng([seed, replicate, design.part])
    if design.weights is not None:
        if (design.weights % 1).any() or design.weights.sum() > _MAX_ROWS:
            raise InputError("a simulation needs whole weights, of at most some millions of rows")
        rows = np.repeat(np.arange(design.size), design.weights.astype(np.int64))
        design = replace(design.take(rows), weights=None)
    mean = np.maximum(means(fit, design), _LEAST_MEAN)
    law = law_of(fit, design, by_policy=True)
    if design.policy is None:
        return replace(design, claims=draw_claims(law, mean, rng))
    _, unit = np.unique(design.policy, return_inverse=True)
    expected, order = np.bincount(unit, mean).astype(float), np.argsort(unit, kind="stable")
    owners = np.repeat(np.arange(len(expected)), draw_claims(law, expected, rng))
    # Policy j's rows divide the stretch from j to j + 1, and its claims fall there uniformly.
    ends = np.cumsum((mean / expected[unit])[order])
    rows = np.searchsorted(ends[:-1], owners + rng.random(len(owners)))
    return replace(design, claims=np.bincount(order[rows], minlength=design.size))


def draw_claims(law: RowLaw, mean: Floats, rng: np.random.Generator) -> Integers:
    """Draw a count at each of the parent law's means. The dispersion may be one for each."""
    family = law.family
    risk = family.draw_risk(len(mean), rng, law.share, law.dispersion)
    can_claim = rng.random(len(mean)) >= law.inflation
    claims = rng.poisson(np.where(can_claim, mean * risk, 0.0))
    if law.zeros != "truncated" or claims.all():
        return claims

    # To draw the zeros again could take for ever, so invert the truncated law for them.
    dispersion = np.broadcast_to(law.dispersion, mean.shape)

    def log_probabilities(rows: Integers) -> Floats:
        working = family.working_at(mean[rows], law.share, dispersion[rows])
        return family.log_probabilities(claims[rows].astype(float), *working)

    rows = np.flatnonzero(claims == 0)
    left = rng.random(len(rows)) * _REACHABLE * -np.expm1(log_probabilities(rows))
    while len(rows):
        claims[rows] += 1
        left -= np.exp(log_probabilities(rows))
        rows, left = rows[left > 0], left[left > 0]
    return claims
