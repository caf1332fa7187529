"""Errors, intervals and tests of fits whose maximum lies at a limit of the family."""

import math

import numpy as np
import pytest
from one_rate.inference.portfolios import counts_of
from one_rate.inference.textbook import Likelihood
from scipy import optimize, stats
from support import close

import claimcounts as cc

CUTOFF, INF = stats.chi2.ppf(0.95, 1), math.inf


def table(model, policies, first=0, years=1):
    return Likelihood(model, tuple(range(first, first + len(policies))), {years: policies})


NARROW = [130, 290, 300, 180, 70, 24, 6]  # less spread than a Poisson, and fewer zeros
SHORT = [300, 260, 190, 120, 70, 36, 16, 6, 2]  # a shorter tail than a negative binomial's
STEEP = [800, 110, 40, 20, 12, 7, 5, 6]  # from one claim up


@pytest.mark.parametrize(
    ("model", "policies", "options", "boundary", "simpler", "start"),
    [
        ("negbin", NARROW, {}, "poisson", "poisson", {"mu": 2}),
        ("pig", NARROW, {}, "poisson", "poisson", {"mu": 2}),
        ("delaporte", NARROW, {}, "poisson", "poisson", {"mu": 2}),
        ("delaporte", NARROW, {"fixed": {"alpha": 2}}, "poisson", "poisson", {"mu": 2}),
        ("delaporte", NARROW, {"fixed": {"beta": 2}}, "poisson", "poisson", {"mu": 2}),
        ("delaporte", NARROW, {"fixed": {"gamma": 1}}, "poisson", "poisson", {"mu": 2}),
        ("nb-lindley", SHORT, {}, "geometric", "geometric", {"mu": 2}),
        ("delaporte", SHORT, {}, "negbin", "negbin", {"r": 4, "mu": 2}),
        ("poisson", NARROW, {"zeros": "inflated"}, "no-inflation", "poisson", {"mu": 2}),
        ("negbin", NARROW, {"zeros": "inflated"}, "poisson", "poisson", {"mu": 2}),
        (
            "delaporte",
            NARROW,
            {"zeros": "inflated", "fixed": {"beta": 2}},
            "poisson",
            "poisson",
            {"mu": 2},
        ),
    ],
)
def test_the_limiting_distribution_gives_the_test_of_fit(
    model, policies, options, boundary, simpler, start
):
    likelihood = table(simpler, policies)
    fit, (params, loglik, cov) = (
        cc.fit(counts_of(likelihood), model, **options),
        likelihood.maximum(start),
    )
    assert (fit.boundary, fit.loglik) == (boundary, close(loglik, 1e-12))
    test = fit.chi_square(0)
    assert test.expected == close(1000 * likelihood.shares(params, 1), 1e-7)
    assert test.df == len(policies) - 1 - len(start)
    assert fit.aic == close(2 * (len(fit.params) - len(fit.fixed)) - 2 * loglik)
    if "mu" in fit.params:
        assert fit.stderr["mu"] == close(math.sqrt(cov[-1, -1]), 1e-6)
    for name in fit.params.keys() - fit.fixed:
        assert math.isnan(fit.stderr[name]) == (fit.params[name] in (0, INF))


@pytest.mark.parametrize("fixed", [{"gamma": 2.5}, {"alpha": 1, "gamma": 2.5}])
def test_a_poisson_whose_mean_is_fixed_estimates_nothing(fixed):
    fit = cc.fit(counts_of(table("poisson", NARROW)), "delaporte", fixed=fixed)
    assert (fit.boundary, fit.rate, fit.chi_square(0).df) == ("poisson", close(2.5), 6)


@pytest.mark.parametrize(
    ("model", "policies", "zeros", "name", "limit", "start"),
    [
        ("negbin", NARROW, "observed", "r", INF, {"mu": 2}),
        ("pig", NARROW, "observed", "beta", 0, {"mu": 2}),
        ("delaporte", SHORT, "observed", "gamma", 0, {"alpha": 2, "beta": 2}),
        ("nb-lindley", SHORT, "observed", "theta", INF, {"r": 200}),
        ("poisson", NARROW, "inflated", "inflation", 0, {"mu": 2}),
        ("poisson", [0, *NARROW], "distorted", "delta", -1, {"mu": 2}),
        ("negbin", STEEP, "truncated", "r", 0, {"mu": 0.1}),
    ],
)
def test_an_interval_runs_from_the_limit(model, policies, zeros, name, limit, start):
    likelihood = table(model, policies, int(zeros == "truncated"))
    fit = cc.fit(counts_of(likelihood), model, zeros=zeros)
    ends = fit.confint()[name]
    assert fit.params[name] == ends[limit == INF] == limit
    profile = likelihood.maximum(start | {name: ends[limit != INF]}, [name])[1]
    assert 2 * (fit.loglik - profile) == close(CUTOFF, 1e-6)


def test_an_interval_that_reaches_a_limit_from_inside():
    likelihood = table("poisson", [372, 355, 183, 66, 19, 5])
    counts, poisson = counts_of(likelihood), likelihood.maximum({"mu": 1})[1]
    negbin, inflated = cc.fit(counts, "negbin"), cc.fit(counts, "poisson", zeros="inflated")
    assert 0 < 2 * (inflated.loglik - poisson) < CUTOFF > 2 * (negbin.loglik - poisson) > 0
    assert (negbin.confint()["r"][1], inflated.confint()["inflation"][0]) == (INF, 0)


def test_no_claims_at_all():
    counts = cc.Counts.from_observations([0, 0], [1, 3], [10, 30])
    assert cc.fit(counts, "poisson").confint() == {"mu": close((0, CUTOFF / 200), 1e-8)}
    assert cc.fit(counts, "poisson", zeros="inflated").confint()["inflation"] == (0, 1)


def test_a_distortion_that_leaves_no_zeros_is_a_truncation():
    likelihood = table("poisson", NARROW, first=1)
    params, _, cov = likelihood.maximum({"mu": 2})
    fit = cc.fit(counts_of(likelihood), "poisson", zeros="distorted")
    assert fit.stderr["mu"] == close(math.sqrt(cov[0, 0]), 1e-6)
    assert fit.chi_square().expected == close(1000 * likelihood.shares(params, 1), 1e-7)
    assert fit.chi_square().df == 5


@pytest.mark.parametrize("zeros", ["truncated", "distorted"])
def test_the_logarithmic_limit(zeros):
    def shares(p):
        return np.append(stats.logser.pmf(range(1, 8), p), stats.logser.sf(7, p))

    p = optimize.minimize_scalar(
        lambda p: -np.log(shares(p)) @ STEEP, bounds=(0.1, 0.9), options={"xatol": 1e-10}
    ).x
    fit = cc.fit(cc.Counts([500, *STEEP], open_last=True), "negbin", zeros=zeros)
    assert (fit.boundary, fit.missing_zeros, fit.estimated_total) == ("logarithmic", INF, INF)
    expected, test = [500] * (zeros == "distorted") + [*1000 * shares(p)], fit.chi_square(0)
    assert (test.expected, test.df) == (close(expected, 1e-6), 6)
    assert (fit.rate, fit.parent.p) == (0, close(p, 1e-7))
