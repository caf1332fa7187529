"""Coverage of a regression's 95% intervals, and the size of its 5% tests, by simulation.

Usage: python -m benchmarks.regression_coverage [--replicates N]

Each portfolio has 1,000 rows at about 0.6 claims each, a factor of three levels, a number, and a
second factor with no effect. With policies, each has four rows.
"""

from __future__ import annotations

import argparse
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from claimcounts._base.design import INTERCEPT, Block, Design
from claimcounts._base.validate import Floats
from claimcounts._glm.estimates import Estimate
from claimcounts._glm.fit import estimate
from claimcounts._glm.model_matrix import local_shards
from claimcounts._glm.predict import experience
from claimcounts._glm.standard_errors import covariance, intervals
from claimcounts._glm.tests import ratio_test, term_tests

ROWS, TRUTH = 1000, {"a1": 0.3, "x": 0.25}
Outcomes = Iterator[tuple[str, float]]


def portfolio(rng: np.random.Generator, risk: Floats) -> Design:
    """Draw claims for rows with these risk factors."""
    a, b, x = rng.integers(3, size=ROWS), rng.integers(3, size=ROWS), rng.normal(size=ROWS)
    exposure = rng.uniform(0.2, 1.8, ROWS)
    claims = rng.poisson(0.4 * exposure * np.exp(TRUTH["a1"] * a + TRUTH["x"] * x) * risk)
    blocks = (
        Block(INTERCEPT, (INTERCEPT,)),
        Block("a", (None, "a1", "a2"), a),
        Block("b", (None, "b1", "b2"), b),
        Block("x", ("x",), None, x),
    )
    return Design(ROWS, blocks, claims, exposure)


def _covered(fit: Estimate, truth: dict[str, float], cov: Floats | None = None) -> float:
    ends = intervals(fit, 0.95, cov)
    return float(
        np.mean([ends[name][0] <= value <= ends[name][1] for name, value in truth.items()])
    )


def _rejects(null: Estimate, larger: Estimate) -> float:
    return ratio_test(null, larger, None).pvalue < 0.05


def quick(rng: np.random.Generator) -> Outcomes:
    """Try the intervals and tests of families with one parameter of shape at most."""
    shards = local_shards(portfolio(rng, rng.gamma(1.5, 1 / 1.5, ROWS)))
    fit, poisson = estimate(shards, "negbin"), estimate(shards, "poisson")
    yield "Coverage | `negbin` coefficients", _covered(fit, TRUTH)
    yield "Coverage | `negbin` r", _covered(fit, {"r": 1.5})
    yield "Coverage | `poisson` coefficients, on `negbin` claims", _covered(poisson, TRUTH)
    robust = covariance(poisson, shards, "robust")
    yield "Coverage | the same, robust", _covered(poisson, TRUTH, robust)
    table = term_tests(fit, shards, {"b": {"b"}})
    yield "Size | dropping a term, `negbin`", table["pvalue"][0] < 0.05

    risk, policy = rng.wald(1, 1 / 0.6, ROWS // 4), np.arange(ROWS) // 4
    design = replace(portfolio(rng, risk[policy]), policy=policy)
    shards = local_shards(design)
    fit, poisson = estimate(shards, "pig"), estimate(shards, "poisson")
    yield "Coverage | `pig` coefficients, with `policy`", _covered(fit, TRUTH)
    yield "Coverage | `pig` beta, with `policy`", _covered(fit, {"beta": 0.6})
    rated = experience(fit, design)
    inside = (rated["low"] <= risk) & (risk <= rated["high"])
    yield "Coverage | each policy's unobserved risk, `pig`", inside.mean()
    clustered = covariance(poisson, shards, "cluster")
    yield (
        "Coverage | `poisson` coefficients, clustered by policy",
        _covered(poisson, TRUTH, clustered),
    )

    shards = local_shards(portfolio(rng, np.ones(ROWS)))
    poisson = estimate(shards, "poisson")
    yield "Size | `poisson` against `negbin`", _rejects(poisson, estimate(shards, "negbin"))
    inflated = estimate(shards, "poisson", "inflated")
    yield "Size | `poisson`, observed against inflated zeros", _rejects(poisson, inflated)


def slow(rng: np.random.Generator) -> Outcomes:
    """Try those of the Delaporte."""
    shards = local_shards(portfolio(rng, 0.5 + rng.gamma(0.25, 2, ROWS)))
    yield "Coverage | `delaporte` coefficients", _covered(estimate(shards, "delaporte"), TRUTH)
    shards = local_shards(portfolio(rng, rng.gamma(0.8, 1 / 0.8, ROWS)))
    fits = estimate(shards, "negbin"), estimate(shards, "delaporte")
    yield "Size | `negbin` against `delaporte`", _rejects(*fits)


def main() -> None:
    """Print each share, with its standard error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=600, help="a third for the Delaporte")
    count, outcomes = parser.parse_args().replicates, defaultdict(list)
    for trial, replicates in ((quick, count), (slow, count // 3)):
        for seed in range(replicates):
            for name, value in trial(np.random.default_rng(seed)):
                outcomes[name].append(value)
    print("| Measure | Of | Portfolios | Per cent |\n|---|---|--:|--:|")
    for name, values in sorted(outcomes.items(), key=lambda item: item[0].split()[0]):
        error = np.std(values) / math.sqrt(len(values))
        print(f"| {name} | {len(values)} | {100 * np.mean(values):.1f} ± {100 * error:.1f} |")


if __name__ == "__main__":
    main()
