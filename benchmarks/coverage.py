"""Simulate portfolios, and measure the coverage of 95% intervals and the size of 5% tests.

Usage: python -m benchmarks.coverage [--portfolios N]

The true laws are the fits to Thyrion's portfolio. A value lies in the profile interval exactly
when fixing it costs less than half the chi-square quantile, so coverage takes two batches of fits.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import claimcounts as cc

SIZES = (500, 9_461, 100_000)
_TESTS = [
    ("poisson", "negbin"),
    ("poisson", "pig"),
    ("geometric", "negbin"),
    ("geometric", "nb-lindley"),
    ("negbin", "delaporte"),
    ("poisson", "delaporte"),
]
_TRUTH = cc.compare(cc.datasets.load("thyrion"))


def _tables(model: str, size: int, count: int) -> NDArray[np.int64]:
    shares = _TRUTH[model].dist.pmf(range(40))
    return np.random.default_rng(size).multinomial(size, shares / shares.sum(), count)


def _share(flags: Iterable[Any]) -> str:
    known = [flag for flag in flags if flag is not None]
    return f"{np.mean(known):.1%}" if len(known) >= 100 else "-"


def _row(label: str, cells: Iterable[str]) -> None:
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def _header(title: str) -> None:
    _row(title, (f"{size:,} policies" for size in SIZES))
    print("|---|" + "--:|" * len(SIZES))


def _profile_covers(model: str, name: str, tables: NDArray[np.int64]) -> NDArray[np.bool_]:
    held = cc.fit_many(tables, model, fixed={name: _TRUTH[model].params[name]})
    return 2 * (cc.fit_many(tables, model).loglik - held.loglik) <= stats.chi2.ppf(0.95, 1)


def _bootstrap_covers(name: str, tables: NDArray[np.int64]) -> list[bool]:
    fits, true = cc.fit_many(tables, "negbin"), _TRUTH["negbin"].params[name]
    ends = (fit.bootstrap(1000, seed).confint()[name] for seed, fit in enumerate(fits))
    return [low <= true <= high for low, high in ends]


def _ratio_rejects(null: str, larger: str, tables: NDArray[np.int64]) -> list[bool]:
    pairs = enumerate(zip(cc.fit_many(tables, null), cc.fit_many(tables, larger), strict=True))
    return [cc.lr_test(*pair, replicates=199, seed=seed).pvalue <= 0.05 for seed, pair in pairs]


def _chi_square_rejects(fits: Iterable[cc.Fit]) -> list[bool | None]:
    pvalues = (fit.chi_square().pvalue for fit in fits)
    return [None if pvalue is None else pvalue <= 0.05 for pvalue in pvalues]


def _with_exposures(size: int, count: int) -> Iterable[cc.Fit]:
    """Fit the negative binomial to policies that ran from one month to two years."""
    rng, (r, mu) = np.random.default_rng(size), _TRUTH["negbin"].params.values()
    years, claims = np.arange(1, 25) / 12, np.arange(60)
    shares = stats.nbinom.pmf(claims, r, r / (r + mu * years[:, None]))
    for _ in range(count):
        policies = rng.multinomial(size // len(years), shares).ravel()
        rows = np.tile(claims, len(years)), np.repeat(years, len(claims)), policies
        yield cc.fit(cc.Counts.from_observations(*rows), "negbin")


def main() -> None:
    """Print the two tables in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=2000)
    count = parser.parse_args().portfolios

    def tables(model: str) -> list[NDArray[np.int64]]:
        return [_tables(model, size, count) for size in SIZES]

    models = ("poisson", "geometric", "negbin", "pig", "nb-lindley", "delaporte")
    _header("95% interval")
    for model in models:
        for name in _TRUTH[model].params:
            covered = (_profile_covers(model, name, drawn) for drawn in tables(model))
            _row(f"Profile, {model} `{name}`", map(_share, covered))
    for name in ("r", "mu"):
        _row(
            f"Bootstrap, negbin `{name}`",
            (_share(_bootstrap_covers(name, t)) for t in tables("negbin")),
        )
    print()
    _header("5% test")
    for null, larger in _TESTS:
        rejected = (_ratio_rejects(null, larger, drawn) for drawn in tables(null))
        _row(f"Likelihood ratio, {null} against {larger}", map(_share, rejected))
    for model in models:
        batches = (cc.fit_many(drawn, model) for drawn in tables(model))
        _row(f"Chi-square, {model}", (_share(_chi_square_rejects(fits)) for fits in batches))
    exposed = (_chi_square_rejects(_with_exposures(size, count)) for size in SIZES)
    _row("Chi-square, negbin with exposures", map(_share, exposed))


if __name__ == "__main__":
    main()
