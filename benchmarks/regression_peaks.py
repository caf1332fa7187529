"""Fit small, awkward regressions, and look for a higher maximum with an independent search.

Usage: python -m benchmarks.regression_peaks [--portfolios N] [--first SEED] [--dispersion]
"""

from __future__ import annotations

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import claimcounts as cc
from benchmarks.many_starts import library, search_regression
from benchmarks.random_portfolios import Regression, random_dispersion_regression, random_regression

TOLERANCE = 1e-5  # a peak this little higher is the same peak
AGREEMENT = 1e-3  # the simplex only creeps towards a limit, so it may stop this far short


class Verdict(NamedTuple):
    """The result of one regression."""

    kind: str
    shortfall: float  # of our log-likelihood, below the search's; NaN if the fit was refused
    refusal: str
    seconds: float
    is_warned: bool = False  # that the likelihood rises higher at infinite coefficients


def regress(data: Regression) -> cc.Tariff:
    """Fit the regression with the package."""
    columns = data.columns
    terms = " + ".join(name for name in ("zone", "x") if name in columns) or "1"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # doubts about such data are fair, and beside the point
        return cc.regress(
            f"claims ~ {terms}",
            columns,
            data.model,
            exposure="exposure",
            weights="weight" if "weight" in columns else None,
            policy="policy" if "policy" in columns else None,
            zeros=data.zeros,
            overdispersion="z" if "z" in columns else None,
        )


def try_regression(data: Regression) -> Verdict:
    """Fit the regression, and search for something higher."""
    kind = data.zeros + (", with `policy`" if "policy" in data.columns else "")
    start = time.process_time()
    try:
        tariff = regress(data)
    except (cc.FitError, cc.InputError) as error:
        return Verdict(kind, math.nan, str(error), time.process_time() - start)
    seconds, loglik = time.process_time() - start, tariff.loglik
    shortfall = search_regression(data)[0] - loglik if math.isfinite(loglik) else math.inf
    return Verdict(kind, shortfall, "", seconds, any("hardly determine" in n for n in tariff.notes))


def _report(verdicts: dict[int, Verdict]) -> None:
    print("| Zeros | Fits | Refused | Warned | Missed | Search agrees | Slowest | Seeds missed |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    for kind in sorted({verdict.kind for verdict in verdicts.values()}):
        own = {seed: verdict for seed, verdict in verdicts.items() if verdict.kind == kind}
        gaps = {seed: v.shortfall for seed, v in own.items() if not (v.refusal or v.is_warned)}
        warned = sum(verdict.is_warned for verdict in own.values())
        missed = [f"{seed} (by {gap:.2g})" for seed, gap in gaps.items() if gap > TOLERANCE]
        agrees = sum(abs(gap) < AGREEMENT for gap in gaps.values()) / max(len(gaps), 1)
        slowest = max(verdict.seconds for verdict in own.values())
        print(
            f"| {kind} | {len(own):,} | {len(own) - len(gaps) - warned:,} | {warned:,} "
            f"| {len(missed):,} | {agrees:.1%} | {slowest:.2f} s "
            f"| {', '.join(missed[:20]) or 'none'} |"
        )


def main() -> int:
    """Run the seeds, and return 1 if a peak was missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, help="processes; one a processor by default")
    parser.add_argument("--dispersion", action="store_true", help="let k depend on a column")
    options = parser.parse_args()
    draw = random_dispersion_regression if options.dispersion else random_regression
    seeds = range(options.first, options.first + options.portfolios)
    library()  # once, before the workers fork
    with ProcessPoolExecutor(options.workers) as pool:
        found = pool.map(try_regression, map(draw, seeds), chunksize=20)
        verdicts = dict(zip(seeds, found, strict=True))
    _report(verdicts)
    return int(any(v.shortfall > TOLERANCE and not v.is_warned for v in verdicts.values()))


if __name__ == "__main__":
    raise SystemExit(main())
