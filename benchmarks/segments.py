"""Measure how often the test across segments rejects at 5% and 1%, and its power.

Usage: python -m benchmarks.segments [--portfolios N]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import claimcounts as cc
from claimcounts._base.counts import rows_of
from claimcounts._one_rate.estimation.request import check_request
from claimcounts._one_rate.inference.tests import equal_rates
from claimcounts._results.fit import estimate_of


class Case(NamedTuple):
    """Segments of one rate, whose exposures differ."""

    sizes: Sequence[int]
    rate: float
    variance: float  # of the risk factor
    lognormal: bool = False  # otherwise it is gamma
    zeros: str = "observed"
    top: int | None = None  # the open class
    first: float = 1.0  # multiplies the first segment's rate


CASES = {
    "Poisson, 3 segments of 200": Case([200] * 3, 0.2, 1e-9),
    "Negative binomial, 50 to 400": Case([50, 200, 400], 0.2, 1.4),
    "Lognormal risks, 20 to 400": Case([20, 50, 200, 400], 0.3, 3, lognormal=True),
    "Truncated zeros": Case([200, 200, 400], 1, 1, zeros="truncated"),
    "Inflated zeros, fitted where there are none": Case([100, 200], 1, 1, zeros="inflated"),
    "An open class at 3": Case([100, 200, 300], 1, 1, top=3),
    "Yearly totals, 3 or 4 a segment": Case([3, 3, 4], 200, 0.01),
    "Segments of 2 to 300": Case([2, 3, 5, 300, 300], 0.1, 1.4),
    "100 segments of 3, some 30 claims in all": Case([3] * 100, 0.1, 1.4),
    "Power: one rate of three is doubled": Case([200] * 3, 0.2, 1.4, first=2),
}


def pvalue(case: Case, rng: np.random.Generator) -> float:
    """Draw one portfolio, and test it."""
    place = np.repeat(np.arange(len(case.sizes)), case.sizes)
    years = rng.integers(1, 5, len(place)) / 4 * (1 + place % 3)
    risk: Any = rng.gamma(1 / case.variance, case.variance, len(place))
    if case.lognormal:
        risk = rng.lognormal(0, np.log1p(case.variance) ** 0.5, len(place))
    claims = rng.poisson(case.rate * years * risk * np.where(place, 1, case.first))
    claims = np.minimum(claims, case.top or claims)

    def counts(part: Any) -> cc.Counts:
        is_open = claims[part].max() == case.top
        return cc.Counts.from_observations(claims[part], years[part], open_last=is_open)

    request = check_request("negbin", case.zeros, None, None)
    parts = [request.seen(rows_of(counts(place == one))) for one in range(len(case.sizes))]
    test = equal_rates(estimate_of(cc.fit(counts(place >= 0), "negbin", zeros=case.zeros)), parts)
    return test.pvalue if test else 1.0


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=1000)
    count, rng = parser.parse_args().portfolios, np.random.default_rng(1)
    print("| Segments | Rejected at 5% | At 1% |\n|---|--:|--:|")
    for name, case in CASES.items():
        found = np.array([pvalue(case, rng) for _ in range(count)])
        print(f"| {name} | {np.mean(found < 0.05):.1%} | {np.mean(found < 0.01):.1%} |", flush=True)


if __name__ == "__main__":
    main()
