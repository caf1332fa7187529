"""Draw new claims for a design's rows from an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.design import Design
from ..._base.errors import InputError
from ..._base.validate import Floats, Integers
from ..solver import Estimate, means
from ..solver.law import Law


def redraw(design: Design, fit: Estimate, seed: int, replicate: int) -> Design:
    """Give the same rows with simulated claims. A row of weight 2 becomes two rows."""
    rng = np.random.default_rng([seed, replicate, design.part])
    if design.weights is not None:
        if (design.weights % 1).any() or design.weights.sum() > 2**25:
            raise InputError("a simulation needs whole weights, of at most some millions of rows")
        rows = np.repeat(np.arange(design.size), design.weights.astype(np.int64))
        design = replace(design.take(rows), weights=None)
    mean = np.maximum(means(fit, design), 1e-130)
    if design.policy is None:
        return replace(design, claims=draw_claims(fit.law, mean, rng))
    _, unit = np.unique(design.policy, return_inverse=True)
    expected, order = np.bincount(unit, mean).astype(float), np.argsort(unit, kind="stable")
    owners = np.repeat(np.arange(len(expected)), draw_claims(fit.law, expected, rng))
    # Policy j's rows divide the stretch from j to j + 1, and its claims fall there uniformly.
    ends = np.cumsum((mean / expected[unit])[order])
    rows = np.searchsorted(ends[:-1], owners + rng.random(len(owners)))
    return replace(design, claims=np.bincount(order[rows], minlength=design.size))


def draw_claims(law: Law, mean: Floats, rng: np.random.Generator) -> Integers:
    """Draw a count at each of the parent law's means."""
    risk, spread = np.ones(len(mean)), law.dispersion
    if spread and law.model == "pig":
        risk = np.maximum(rng.wald(1.0, 1 / spread, len(mean)), 0)
    elif spread:
        risk = 1 - law.share + rng.gamma(law.share / spread, spread, len(mean))
    claims = rng.poisson(mean * risk * (rng.random(len(mean)) >= law.inflation))
    if law.zeros == "truncated":  # rejection could take for ever, so invert the truncated law
        rows = np.flatnonzero(claims == 0)
        left = rng.random(len(rows)) * (1 - 1e-9)
        while len(rows):
            claims[rows] += 1
            left -= np.exp(law.scores(claims[rows], mean[rows])[0])
            rows, left = rows[left > 0], left[left > 0]
    return claims
