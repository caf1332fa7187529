"""Fit seeded random tables, and look for a higher maximum with an independent search.

Usage: python -m benchmarks.robustness [--tables N] [--zeros truncated]
"""

from __future__ import annotations

import argparse
import ctypes
import math
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import claimcounts as cc

MODELS = ("poisson", "geometric", "negbin", "pig", "nb-lindley", "delaporte")
NESTED = (
    ("poisson", "negbin"),
    ("poisson", "pig"),
    ("geometric", "negbin"),
    ("geometric", "nb-lindley"),
    ("negbin", "delaporte"),
)
TOLERANCE = 1e-6
_STARTS = (1, 1, 6, 6, 8, 24)


class Outcome(NamedTuple):
    """One table's results, by model."""

    shortfall: dict[str, float]  # of our log-likelihood, below the search's
    seconds: dict[str, float]
    inversion: float  # the most by which a model beats one that contains it


def random_table(seed: int) -> NDArray[np.int64]:
    """Draw 20 to a million policies with a mean of 0.01 to 50, from one of seven kinds of law."""
    rng = np.random.default_rng([2026, seed])

    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    n, mean, kind = int(log_uniform(20, 1e6)), log_uniform(0.01, 50), rng.integers(7)
    shape, share = log_uniform(0.2, 100), rng.uniform(0.02, 0.98)
    if kind == 0:
        trials = math.ceil(mean) + int(rng.integers(1, 20))
        claims = rng.binomial(trials, mean / trials, n)
    else:
        rates = (
            lambda: np.ones(n),
            lambda: rng.gamma(shape, 1 / shape, n),
            lambda: 1 - share + share * rng.gamma(shape, 1 / shape, n),
            lambda: rng.lognormal(-(share**2) / 2, share, n),
            lambda: (rng.random(n) < 0.2 + 0.8 * share) / (0.2 + 0.8 * share),
            lambda: np.where(rng.random(n) < share / 2, rng.uniform(1, 4), rng.uniform(0.2, 1)),
        )
        claims = rng.poisson(mean * rates[kind - 1]())
    if rng.random() < 0.25:
        top = claims.max() + 1
        claims[: rng.integers(1, 3)] = top + int(log_uniform(1, min(30 * top, 500)))
    return np.bincount(claims)


@cache
def _search() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("many_starts.f90")
        command = ["gfortran", "-O2", "-shared", "-fPIC", str(source), "-o", "search.so"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "search.so"))).best_loglik


def many_start_maximum(table: NDArray[np.int64], model: str, zeros: str) -> float:
    """Search from random spreads and shares, each with the sample's mean."""
    code = MODELS.index(model)
    rng = np.random.default_rng(code)
    mean = np.full(_STARTS[code], max(cc.Counts(table).mean, 1e-6))
    spread = np.geomspace(0.02 * min(mean[0], 1), 5 * len(table), len(mean))
    share = np.exp(-rng.exponential(2, len(mean)))
    points = {
        "negbin": [mean / spread, mean],
        "pig": [mean, spread],
        "nb-lindley": [np.log1p(mean) / spread, 1 / spread],
        "delaporte": [mean * share / spread, 1 / spread, mean * (1 - share)],
    }.get(model, [mean])
    starts, y = np.log(np.column_stack(points)), table.astype(np.float64)
    best = ctypes.c_double()
    sizes = (code, int(zeros == "truncated"), len(y) - 1)
    _search()(*sizes, y.ctypes, len(points), len(starts), starts.ctypes, ctypes.byref(best))
    return best.value


def try_table(seed: int, zeros: str = "observed") -> Outcome | None:
    """Fit every model to one table; None if truncation leaves nothing of it."""
    table = random_table(seed)
    if zeros == "truncated" and len(table) == 1:
        return None
    loglik, shortfall, seconds = {}, {}, {}
    for model in MODELS:
        start = time.perf_counter()
        fit = cc.fit(cc.Counts(table), model, zeros=zeros)
        seconds[model] = time.perf_counter() - start
        sound = math.isfinite(fit.loglik) and not any(map(math.isnan, fit.params.values()))
        loglik[model] = fit.loglik
        gap = many_start_maximum(table, model, zeros) - fit.loglik
        shortfall[model] = gap if sound else math.inf
    return Outcome(shortfall, seconds, max(loglik[a] - loglik[b] for a, b in NESTED))


def main() -> int:
    """Print the worst cases, and return 1 if any is beyond the tolerance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first table's seed")
    parser.add_argument("--zeros", choices=["observed", "truncated"], default="observed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.tables)
    _search()
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(try_table, zeros=options.zeros), seeds, chunksize=10)
        outcomes = {seed: result for seed, result in zip(seeds, results, strict=True) if result}

    print(f"{len(outcomes):,} tables, zeros {options.zeros}")
    print("model       worst shortfall  search agrees  slowest fit  seeds that fail")
    inversion = max(outcome.inversion for outcome in outcomes.values())
    failed = inversion > TOLERANCE
    for model in MODELS:
        gaps = np.array([outcome.shortfall[model] for outcome in outcomes.values()])
        bad = [seed for seed, gap in zip(outcomes, gaps, strict=True) if gap > TOLERANCE]
        slowest = max(outcome.seconds[model] for outcome in outcomes.values())
        agrees = np.mean(np.abs(gaps) < 1e-4)
        print(f"{model:12}{gaps.max():15.1e}{agrees:15.1%}{slowest:11.3f} s  {bad[:20] or 'none'}")
        failed = failed or bool(bad)
    print(f"Most by which a model beats one that contains it: {inversion:.1e}")
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
