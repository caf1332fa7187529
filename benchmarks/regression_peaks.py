"""Search for a higher maximum than a regression's, on small and awkward portfolios.

Usage: python -m benchmarks.regression_peaks [--portfolios N]

With rating factors the rival is a climb from each of many random shapes. With an intercept alone
it is `fit`, whose search shares only the row kernels with the regression's.
"""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

import claimcounts as cc
from claimcounts._base.design import INTERCEPT, Block, Design
from claimcounts._tariffs.inference.restore import restore
from claimcounts._tariffs.solver import Estimate, estimate, local_shards
from claimcounts._tariffs.solver.chart import UPPER_BOUNDS
from claimcounts._tariffs.solver.newton import climb

STARTS = 12


def portfolio(rng: np.random.Generator) -> Design:
    """Draw rows whose risks are a gamma, a lognormal, two humps, or equal but for a few."""
    size = int(rng.choice([15, 60, 300, 5000], p=[0.3, 0.3, 0.3, 0.1]))
    a, x = rng.integers(3, size=size), rng.normal(size=size)
    exposure, spread = rng.lognormal(0, rng.choice([0.01, 1.0]), size), 10 ** rng.uniform(-2, 0.7)
    risks = [
        rng.gamma(1 / spread, spread, size),
        rng.lognormal(0, spread**0.5, size),
        np.where(rng.random(size) < rng.random(), 1, 1 + 5 * spread),
        np.ones(size),
    ]
    risk = risks[rng.integers(4)]
    risk[: rng.integers(3)] *= 10 ** rng.uniform(0, 1.7)
    claims = rng.poisson(10 ** rng.uniform(-1, 1) * exposure * np.exp(0.4 * (a + x)) * risk)
    blocks = (
        Block(INTERCEPT, (INTERCEPT,)),
        Block("a", (None, "a1", "a2"), a),
        Block("x", ("x",), None, x),
    )
    return Design(size, blocks, claims, exposure)


def rival(fit: Estimate, design: Design, rng: np.random.Generator) -> float:
    """Give the highest log-likelihood that another search finds."""
    if len(design.blocks) == 1:
        counts = cc.Counts.from_observations(np.asarray(design.claims), exposure=design.exposure)
        return cc.fit(counts, fit.model, zeros=fit.zeros).loglik
    objective, point = restore(fit, local_shards(design))
    if fit.vanishes:
        point[0] += np.log(fit.dispersion)
    heights = []
    for _ in range(STARTS):
        share = 10 ** -(3 * rng.random() ** 2) if fit.model == "delaporte" else 1.0
        inflation = rng.uniform(0, 0.7) * (fit.zeros == "inflated")
        place = objective.chart.place(share, 10 ** rng.uniform(-3, 3), inflation)
        point[objective.slices.law] = place.clip(max=UPPER_BOUNDS)
        heights.append(climb(objective, point.copy()).height)
    return max(heights)


def main() -> None:
    """Print, for each kind of fit, how often another search does better."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first portfolio's seed")
    options, tally = parser.parse_args(), Counter[tuple[str, str]]()
    for seed in range(options.first, options.first + options.portfolios):
        rng = np.random.default_rng(seed)
        design = portfolio(rng)
        model = str(rng.choice(["negbin", "pig", "delaporte"], p=[0.2, 0.2, 0.6]))
        zeros = str(rng.choice(["observed", "truncated", "inflated"], p=[0.6, 0.2, 0.2]))
        if zeros == "truncated":
            design = design.take(np.flatnonzero(np.asarray(design.claims)))
        for rows in (design, replace(design, blocks=design.blocks[:1])):
            try:
                fit = estimate(local_shards(rows), model, zeros)
                gap = rival(fit, rows, rng) - fit.loglik
                outcome = "beaten" if gap > 1e-5 else "unbeaten"
            except (cc.InputError, cc.FitError) as error:
                gap, outcome = 0.0, type(error).__name__
            tally[zeros, outcome] += 1
            if outcome in ("beaten", "FitError"):
                print(f"seed {seed}, {rows.size} rows, {len(rows.names)} coefficients, ", end="")
                print(f"{model}, {zeros}: {outcome} ({gap:.3g})", flush=True)
    for (zeros, outcome), count in sorted(tally.items()):
        print(f"{zeros:10} {outcome:11} {count:5}")


if __name__ == "__main__":
    main()
