"""The tuned Fortran path against mpmath, the 1983 port and the Python search."""

from contextlib import suppress

import numpy as np
import pytest
from support import close, portfolio

import claimcounts as cc
from benchmarks.robustness import random_table
from benchmarks.speed import PORTFOLIOS, resamples
from claimcounts import _kernels, core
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


@pytest.mark.parametrize("table", [[0, 0], [1, -1], [1, np.nan], [1, np.inf], [1, 0.5]])
def test_a_bad_table_is_flagged(table):
    _, status = _kernels.fit_tables([0, 5], np.array([[9, 1], table]).T, 1)
    assert status.tolist() == [0, 1]


def test_counts_at_the_limit():
    counts = cc.Counts.from_observations([7e6, 8e6, 8.2e6, 1e7])
    fit = cc.fit(counts, "negbin")
    params, loglik, _ = oracle.maximum("negbin", fit.params, portfolio(counts))
    assert (fit.params["r"], fit.loglik) == close((float(params["r"]), float(loglik)))
