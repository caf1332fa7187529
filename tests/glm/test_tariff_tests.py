"""Errors, intervals, deviances and tests of a regression."""

import math
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from designs import FAMILIES, design_of, factor, fitted, insurance, matrix, simulated, with_claims
from scipy import optimize, stats

import claimcounts as cc
from claimcounts._glm.deviance import deviance, loglik
from claimcounts._glm.estimates import means
from claimcounts._glm.model_matrix import local_shards
from claimcounts._glm.parameters import RowLaw
from claimcounts._glm.standard_errors import covariance, intervals, stderr
from claimcounts._glm.tests import draw_claims, ratio_test, redraw, term_tests
from tools import oracle

DESIGN = simulated(400)
SHARDS = local_shards(DESIGN)


def test_sandwiches_agree_with_statsmodels():
    design = replace(DESIGN, cluster=np.arange(400) % 25)
    model = sm.Poisson(design.claims, matrix(design), exposure=design.exposure)
    fit, shards = fitted(design), local_shards(design)
    robust = model.fit(disp=0, cov_type="HC0").cov_params()
    assert covariance(fit, shards, "robust") == pytest.approx(robust)
    options = {"groups": design.cluster, "use_correction": False}
    clustered = model.fit(disp=0, cov_type="cluster", cov_kwds=options).cov_params() * 25 / 24
    assert covariance(fit, shards, "cluster") == pytest.approx(clustered)
    by_policy = local_shards(replace(DESIGN, policy=design.cluster))
    assert covariance(fit, by_policy, "cluster") == pytest.approx(clustered)
    assert covariance(replace(fit, cov=None), shards) == pytest.approx(fit.cov, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "need a column"),
        ({"cluster": np.zeros(400, int)}, "at least two"),
        ({"cluster": np.arange(400) % 2, "policy": np.arange(400) // 2}, "several clusters"),
    ],
)
def test_clusters_that_cannot_be_used(changes, message):
    with pytest.raises(cc.InputError, match=message):
        covariance(fitted(DESIGN), local_shards(replace(DESIGN, **changes)), "cluster")


def test_wald_intervals():
    model = sm.Poisson(DESIGN.claims, matrix(DESIGN), exposure=DESIGN.exposure)
    ours = list(intervals(fitted(DESIGN), 0.9).values())
    assert np.array(ours) == pytest.approx(model.fit(disp=0).conf_int(0.1), abs=1e-6)
    fit = fitted(simulated(3000), "delaporte")
    found, errors = intervals(fit), stderr(fit)
    assert np.diff(np.log(found["alpha"])) == pytest.approx(
        2 * 1.959964 * errors["alpha"] / fit.params["alpha"]
    )
    gamma = fit.params["gamma"]
    assert stats.logistic.ppf(found["gamma"]) - stats.logistic.ppf(gamma) == pytest.approx(
        np.array([-1.959964, 1.959964]) * errors["gamma"] / gamma / (1 - gamma)
    )


def test_terms_agree_with_r():
    fit, shards = fitted(insurance()), local_shards(insurance())
    table = term_tests(fit, shards)  # drop1(..., test = "Chisq")
    assert (table["term"], table["df"]) == (["district", "group", "age"], [3, 3, 3])
    assert table["statistic"] == pytest.approx([13.8712586366, 88.6668123790, 84.8700868554])
    assert table["pvalue"][0] == pytest.approx(stats.chi2.sf(13.8712586366, 3))
    both = term_tests(fit, shards, {"two": {"age", "group"}})
    assert both["df"] == [6]


@pytest.mark.parametrize("zeros", ["observed", "truncated"])
@pytest.mark.parametrize("model", FAMILIES)
def test_the_deviance_gives_each_row_its_best_mean(model, zeros):
    fit = fitted(simulated(3000), model)
    fit, design = replace(fit, zeros=zeros), with_claims(DESIGN.take(slice(9)))

    def loss(log_mean, k):
        mean = math.exp(log_mean)
        seen = 1 - oracle.pmf(model, fit.params, 0, mean) if zeros == "truncated" else 1
        return -math.log(oracle.pmf(model, fit.params, k, mean) / seen)

    gaps = [
        loss(math.log(mean), k)
        - optimize.minimize_scalar(loss, bounds=(-25, 5), args=(k,), options={"xatol": 1e-7}).fun
        for k, mean in zip(design.claims, means(fit, design), strict=True)
    ]
    assert deviance(fit, local_shards(design)) == pytest.approx(2 * sum(gaps), rel=1e-6)


def test_a_claim_at_a_rate_of_zero_is_impossible():
    fit = fitted(design_of([3, 0], factor("a", [0, 1])))
    assert loglik(fit, local_shards(design_of([3, 1], factor("a", [0, 1])))) == -math.inf


@pytest.mark.parametrize(
    ("null", "larger", "zeros", "weights"),
    [
        ("poisson", "negbin", "observed", (0.5, 0)),
        ("geometric", "negbin", "observed", (1, 0)),
        ("geometric", "delaporte", "observed", (0.5, 0.5)),
        ("poisson", "poisson", "inflated", (0.5, 0)),
    ],
)
def test_null_distributions_from_theory(null, larger, zeros, weights):
    small, large = fitted(DESIGN, null), fitted(DESIGN, larger, zeros)
    test = ratio_test(small, large, None)
    assert test.statistic == pytest.approx(2 * (large.loglik - small.loglik))
    tails = stats.chi2.sf(test.statistic, [1, 2])
    assert test.pvalue == pytest.approx(weights @ tails, rel=1e-9, abs=0)


def test_a_simulated_distribution_is_near_the_theory_where_there_is_one():
    design = simulated(400, seed=4)
    design = replace(design, claims=np.random.default_rng(1).poisson(1, 400), exposure=None)
    null, larger = fitted(replace(design, blocks=design.blocks[:2])), fitted(design)
    with pytest.raises(cc.InputError, match="is not nested in"):
        ratio_test(larger, null, None)
    test = ratio_test(null, larger, local_shards(design), True)
    assert test.null_law.endswith("simulations")
    assert test.pvalue == pytest.approx(test.pvalue_chi2, rel=0.45)


def test_poisson_against_delaporte_is_simulated():
    fits = fitted(DESIGN), fitted(DESIGN, "delaporte")
    test = ratio_test(*fits, SHARDS, replicates=4)
    assert (test.pvalue, test.null_law) == (0.2, "4 simulations")
    with pytest.raises(cc.InputError, match="needs the rows"):
        ratio_test(*fits, None)


@pytest.mark.parametrize(
    "law",
    [
        RowLaw("geometric", "observed", 1, 1),
        RowLaw("pig", "truncated", 1, 3),
        RowLaw("delaporte", "inflated", 0.4, 2, 0.2),
    ],
)
def test_draws_follow_their_distribution(law):
    drawn = draw_claims(law, np.full(20_000, 0.8), np.random.default_rng(0))
    counts = np.arange(law.zeros == "truncated", 6)
    shares = np.exp(law.scores(counts, np.full(len(counts), 0.8))[0])
    observed = np.bincount(np.minimum(drawn, 6))[counts[0] :]
    assert stats.chisquare(observed, 20_000 * np.append(shares, 1 - shares.sum())).pvalue > 0.001


def test_drawn_policies_keep_their_risk_and_their_rows_means():
    design = simulated(9000, policies=3000)
    fit = fitted(design, "negbin")
    again = fitted(redraw(design, fit, 0, 0), "negbin")
    gaps = np.append(again.finite - fit.finite, again.params["r"] - fit.params["r"])
    assert stats.chi2.sf(gaps @ np.linalg.solve(fit.cov, gaps), len(gaps)) > 0.001
