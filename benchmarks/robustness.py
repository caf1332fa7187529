"""Fit seeded random data, and look for a higher maximum with an independent search.

Usage: python -m benchmarks.robustness [--portfolios N | --tables N] [--models M ...] [--first SEED]
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import claimcounts as cc
from benchmarks.many_starts import MODELS, library, search_one_rate
from benchmarks.random_portfolios import OR_MORE, Portfolio, random_portfolio, random_table
from claimcounts._base.counts import OPEN, make_counts

NESTED = (
    ("poisson", "negbin"),
    ("poisson", "pig"),
    ("geometric", "negbin"),
    ("geometric", "nb-lindley"),
    ("negbin", "delaporte"),
)
TOLERANCE = 1e-6


class Outcome(NamedTuple):
    """One portfolio's results, by model."""

    shortfall: dict[str, float]  # of our log-likelihood, below the search's; infinite for a NaN
    refusals: dict[str, str]
    seconds: dict[str, float]
    inversion: float  # the most by which a model beats one that contains it


def many_start_maximum(table: NDArray[np.int64], model: str, zeros: str) -> float:
    """Give the highest log-likelihood that the simplex finds for a table."""
    return search_one_rate(Portfolio.of_table(table, zeros), model)[0]


def as_arguments(data: Portfolio) -> tuple[cc.Counts, dict[str, Any]]:
    """Give the counts and the keywords of `cc.fit`."""
    exposure = None if (data.exposure == 1).all() else data.exposure
    high = np.where(data.high == OR_MORE, OPEN, data.high)
    options: dict[str, Any] = {"zeros": data.zeros}
    if data.within != (0, OR_MORE):
        options["within"] = (data.within[0], None if data.within[1] == OR_MORE else data.within[1])
    return make_counts(data.low, data.policies, exposure, high), options


def try_portfolio(data: Portfolio, models: Sequence[str] = MODELS) -> Outcome:
    """Fit each model that can take the portfolio, and search for something higher."""
    counts, options = as_arguments(data)
    loglik, shortfall, refusals, seconds = {}, {}, {}, {}
    for model in models:
        if model == "nb-lindley" and counts.has_exposure:
            continue
        start = time.process_time()
        try:
            fit = cc.fit(counts, model, **options)
        except cc.FitError as error:
            refusals[model] = str(error)
            continue
        finally:
            seconds[model] = time.process_time() - start
        sound = math.isfinite(fit.loglik) and not any(map(math.isnan, fit.params.values()))
        loglik[model] = fit.loglik
        shortfall[model] = search_one_rate(data, model)[0] - fit.loglik if sound else math.inf
    inversions = [loglik[a] - loglik[b] for a, b in NESTED if a in loglik and b in loglik]
    return Outcome(shortfall, refusals, seconds, max(inversions, default=0.0))


def try_table(seed: int, zeros: str = "observed", models: Sequence[str] = MODELS) -> Outcome:
    """Try a random table; if it has no claims to truncate, the next."""
    data = Portfolio.of_table(random_table(seed), zeros)
    return try_portfolio(data, models) if len(data.low) else try_table(seed + 1, zeros, models)


def _try_seed(seed: int, models: Sequence[str]) -> Outcome:
    return try_portfolio(random_portfolio(seed), models)


def _report(outcomes: dict[int, Outcome], models: Sequence[str]) -> bool:
    """Print the worst cases, and say whether any is beyond the tolerance."""
    print(
        "| Model | Fits | Refused | Most found above | Search agrees | Slowest | Seeds that fail |"
    )
    print("|---|--:|--:|--:|--:|--:|---|")
    for model in models:
        gaps = {seed: o.shortfall[model] for seed, o in outcomes.items() if model in o.shortfall}
        bad = [seed for seed, gap in gaps.items() if gap > TOLERANCE]
        refused = sum(model in outcome.refusals for outcome in outcomes.values())
        agrees = sum(abs(gap) < 1e-4 for gap in gaps.values()) / max(len(gaps), 1)
        slowest = max(outcome.seconds.get(model, 0) for outcome in outcomes.values())
        print(
            f"| `{model}` | {len(gaps):,} | {refused:,} | {max(gaps.values(), default=0):.1e} "
            f"| {agrees:.2%} | {slowest:.3f} s | {bad[:20] or 'none'} |"
        )
    inversion, seed = max((outcome.inversion, seed) for seed, outcome in outcomes.items())
    print(f"Most by which a model beats one that contains it: {inversion:.1e}, at seed {seed}")
    gaps_found = (gap for outcome in outcomes.values() for gap in outcome.shortfall.values())
    return max(inversion, max(gaps_found, default=0)) > TOLERANCE


def main() -> int:
    """Run the seeds, and return 1 if any fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--portfolios", type=int, default=10_000)
    kind.add_argument("--tables", type=int, help="try so many plain tables instead")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, help="processes; one a processor by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + (options.tables or options.portfolios))
    task = partial(try_table if options.tables else _try_seed, models=options.models)
    library()  # once, before the workers fork
    with ProcessPoolExecutor(options.workers) as pool:
        outcomes = dict(zip(seeds, pool.map(task, seeds, chunksize=50), strict=True))
    return int(_report(outcomes, options.models))


if __name__ == "__main__":
    raise SystemExit(main())
