"""The tuned Fortran path against mpmath, the 1983 port and the Python search."""

from contextlib import suppress
from functools import cache

import mpmath
import numpy as np
import pytest
from support import close, portfolio

import claimcounts as cc
from benchmarks.random_portfolios import random_table
from benchmarks.speed import PORTFOLIOS, resamples
from claimcounts import core
from claimcounts._base.builds import runnable
from claimcounts._base.table_solvers import fit_tables
from tools import oracle

RUOHONEN = cc.datasets.names()[:7]


@pytest.mark.parametrize("name", RUOHONEN)
@pytest.mark.parametrize("model", ["negbin", "delaporte"])
def test_against_mpmath_and_the_port(name, model):
    counts = cc.datasets.load(name)
    fit, port = cc.fit(counts, model), cc.fit(counts, model, "ruohonen")
    params, loglik, _ = oracle.maximum(model, port.params, portfolio(counts))
    assert fit.params == close({key: float(value) for key, value in params.items()}, 1e-10)
    assert fit.loglik == close(float(loglik), 1e-14)
    assert fit.params == close(port.params, 5e-6 if model == "delaporte" else 1e-10)


def test_the_port_never_does_better_on_random_tables():
    compared = 0
    for table in (table for name in PORTFOLIOS for table in resamples(name, 8)):
        with suppress(cc.FitError):
            port = cc.fit(cc.Counts(table), "delaporte", "ruohonen")
            assert 0 <= cc.fit(cc.Counts(table), "delaporte").loglik - port.loglik + 1e-9 < 2e-3
            compared += 1
    assert compared > 25


def test_probabilities_agree_with_the_port():
    for alpha, beta, gamma in np.random.default_rng(0).uniform(0.05, 5, (20, 3)):
        expected = core.prob(alpha, beta, gamma, 40)
        assert cc.Delaporte(alpha, beta, gamma).pmf(range(40)) == close(expected, 1e-12)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("model", ["negbin", "delaporte"])
def test_against_the_general_search(model, seed):
    table = random_table(seed)
    doubled = cc.Counts.from_observations(range(len(table)), [2] * len(table), table)
    assert cc.fit(cc.Counts(table), model).loglik == pytest.approx(
        cc.fit(doubled, model).loglik, abs=1e-7
    )


@pytest.mark.parametrize("delaporte", [0, 1])
@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, -np.inf, 0.5, 2**51 + 0.5, 2.0**54, 1e-300])
@pytest.mark.parametrize("width", [3, 20])
def test_a_bad_table_is_flagged_and_spares_its_neighbours(width, bad, delaporte):
    claims, policies = np.arange(width), np.zeros((width, 70))
    policies[:3] = [[9], [2], [3]]
    clean, _ = fit_tables(claims, policies, delaporte)
    policies[:, 3], policies[0, 40], policies[-1, 69] = 0, bad, bad
    results, status = fit_tables(claims, policies, delaporte)
    assert {table: code for table, code in enumerate(status) if code} == {3: 1, 40: 1, 69: 1}
    assert np.array_equal(results[:, status == 0], clean[:, status == 0])


@cache
def motley_tables():
    """Short and long, narrow and wide, with outliers and second peaks; over a block of them."""
    rng = np.random.default_rng(11)
    tables = np.zeros((1100, 60))
    for table in tables:
        rates = rng.gamma(rng.uniform(0.2, 9), rng.uniform(0.01, 1), rng.integers(1, 400))
        claims = rng.poisson(rates + rng.choice([0, 0.1, 5]))
        claims[0] += rng.choice([0, 0, 8, 40])
        table[:] = np.bincount(np.minimum(claims, 59), minlength=60) * rng.choice([1, 10**9])
    tables[::97, 1] = np.nan
    return np.arange(60), tables.T


@pytest.mark.parametrize("delaporte", [0, 1])
def test_neither_the_build_nor_the_batch_changes_a_bit(delaporte):
    claims, policies = motley_tables()
    singles = [fit_tables(claims, table, delaporte) for table in policies.T]
    results, status = (np.hstack(part) for part in zip(*singles, strict=True))
    assert np.array_equal(status, np.isnan(policies[1]))
    for build in runnable("_tables"):
        for first in (0, 1061):
            found, codes = build.fit_tables(claims, policies[:, first:], delaporte)
            assert found.tobytes() == results[:, first:].tobytes()
            assert np.array_equal(codes, status[first:])


@pytest.mark.parametrize("delaporte", [0, 1])
def test_empty_classes_change_no_bit(delaporte):
    claims, policies = motley_tables()
    for table in policies.T[1:97]:
        sparse, _ = fit_tables(claims[table > 0], table[table > 0], delaporte)
        assert sparse.tobytes() == fit_tables(claims, table, delaporte)[0].tobytes()


@pytest.mark.parametrize("column", range(1, 13))
def test_the_solvers_own_logarithms_against_mpmath(column):
    claims, policies = motley_tables()
    table = policies[:, column]
    (mean, share, spread, loglik), _ = fit_tables(claims, table, 1)
    with mpmath.workdps(40):
        mean, share, spread = (mpmath.mpf(value[0]) for value in (mean, share, spread))
        alpha = mean * share / (spread or mpmath.mpf("1e-25"))
        u, gamma = mean * share / (alpha + mean * share), mean * (1 - share)
        mixed = [mpmath.binomial(alpha + k - 1, k) * u**k * (1 - u) ** alpha for k in range(60)]
        plain = [mpmath.exp(-gamma) * gamma**k / mpmath.factorial(k) for k in range(60)]
        exact = sum(
            table[k] * mpmath.log(mpmath.fdot(mixed[: k + 1], plain[k::-1]))
            for k in np.flatnonzero(table)
        )
    assert loglik[0] == close(float(exact), 1e-14)


def test_a_processor_without_wide_vectors_gets_the_plain_build(monkeypatch):
    features = {"AVX2": False}  # and AVX-512 unknown to NumPy
    monkeypatch.setattr("numpy._core._multiarray_umath.__cpu_features__", features)
    assert runnable.__wrapped__("_tables") == runnable("_tables")[:1]


def test_counts_at_the_limit():
    counts = cc.Counts.from_observations([7e6, 8e6, 8.2e6, 1e7])
    fit = cc.fit(counts, "negbin")
    params, loglik, _ = oracle.maximum("negbin", fit.params, portfolio(counts))
    assert (fit.params["r"], fit.loglik) == close((float(params["r"]), float(loglik)))
