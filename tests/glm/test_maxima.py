"""The regression's maxima and errors, against other tools and against mpmath."""

from dataclasses import replace
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
import statsmodels.api as sm
from designs import (
    FAMILIES,
    design_of,
    exact_terms,
    factor,
    fitted,
    free_values,
    insurance,
    matrix,
    number,
    simulated,
    with_claims,
)
from scipy import optimize, stats
from statsmodels.discrete.truncated_model import TruncatedLFPoisson

import claimcounts as cc
from claimcounts._glm.deviance import deviance
from claimcounts._glm.deviance import loglik as glm_loglik
from claimcounts._glm.model_matrix import local_shards
from claimcounts._glm.parameters import RowLaw
from claimcounts._glm.standard_errors import covariance


def test_baxter_coutts_and_ross():
    fit = fitted(insurance())
    assert deviance(fit, local_shards(insurance())) == pytest.approx(51.4200327491, abs=1e-9)
    by_glm = [-1.82173992, 0.02586819, 0.03852393, 0.23420533, 0.16133698, 0.39281049, 0.56341234]
    assert fit.finite[:7] == pytest.approx(by_glm, abs=1e-8)


@pytest.mark.parametrize(("size", "rate"), [(500, 0.6), (70_000, 0.1)])  # the second is thinned
def test_poisson_agrees_with_statsmodels(size, rate):
    design = simulated(size, rate=rate)
    theirs = sm.Poisson(design.claims, matrix(design), exposure=design.exposure).fit(disp=0)
    fit = fitted(design)
    assert fit.finite == pytest.approx(theirs.params, abs=1e-9)
    assert fit.cov == pytest.approx(theirs.cov_params(), rel=1e-5, abs=1e-9)
    assert (fit.loglik, fit.aic, fit.bic) == pytest.approx((theirs.llf, theirs.aic, theirs.bic))


def test_negbin_agrees_with_statsmodels():
    design = simulated(6000)  # enough for the search on a condensed table
    model = sm.NegativeBinomial(design.claims, matrix(design), exposure=design.exposure)
    theirs = model.fit(model.fit(disp=0, maxiter=200).params, method="newton", disp=0)
    fit = fitted(design, "negbin")
    assert [*fit.finite, 1 / fit.params["r"]] == pytest.approx(theirs.params, abs=1e-8)
    errors = np.sqrt(fit.cov.diagonal())
    assert [*errors[:-1], errors[-1] / fit.params["r"] ** 2] == pytest.approx(theirs.bse, rel=1e-5)


def test_truncated_poisson_agrees_with_statsmodels():
    design = with_claims(simulated(500))
    model = TruncatedLFPoisson(design.claims, matrix(design), offset=np.log(design.exposure))
    fit = fitted(design, "poisson", "truncated")
    assert model.loglike(fit.finite) == pytest.approx(fit.loglik, abs=1e-9)
    assert np.abs(model.score(fit.finite)).max() < 1e-6


def small_case(zeros, grouped):
    """Thirty units, with a body and a tail that put every family's maximum inside its range."""
    rng = np.random.default_rng(5)
    totals = np.repeat([0, 1, 2, 3, 4, 5, 6, 9, 14, 27], [4, 3, 5, 5, 4, 3, 2, 2, 1, 1])
    totals = rng.permutation(np.append(totals, [0] * 4 * (zeros == "inflated")))
    policy = np.append(np.arange(len(totals)), np.arange(0, len(totals), 3)[: 99 * grouped])
    claims = np.append(totals, totals[policy[len(totals) :]] // 2)
    claims[policy[len(totals) :]] -= claims[len(totals) :]
    a, x = rng.integers(2, size=len(policy)), rng.normal(size=len(policy))
    exposure = rng.uniform(0.8, 1.2, len(policy)) / np.bincount(policy)[policy]
    blocks = factor("a", a), factor("a:x", a, x)
    design = design_of(claims, *blocks, exposure=exposure, policy=policy if grouped else None)
    return with_claims(design) if zeros == "truncated" else design


@pytest.mark.parametrize(
    ("model", "zeros", "grouped"),
    [(model, "observed", place % 2 == 0) for place, model in enumerate(FAMILIES)]
    + [("negbin", "truncated", False), ("pig", "truncated", True), ("poisson", "inflated", True)]
    + [("delaporte", "inflated", False)],
)
def test_maximum_and_both_covariances_against_mpmath(model, zeros, grouped):
    design = small_case(zeros, grouped)
    fit = fitted(design, model, zeros)
    assert fit.boundary is None
    values = free_values(fit)
    size = len(values)
    with mp.workdps(40):
        centre, h = np.array([mp.mpf(v) for v in values.values()]), mp.mpf(10) ** -12
        here = exact_terms(design, fit, centre)
        moved = [exact_terms(design, fit, centre + h * axis) for axis in np.eye(size)]
        scores = np.array([(there - here) / h for there in moved], float)
        hessian = np.empty((size, size))
        for i, j in [*combinations(range(size), 2), *zip(range(size), range(size), strict=True)]:
            both = exact_terms(design, fit, centre + h * (np.eye(size)[i] + np.eye(size)[j]))
            hessian[i, j] = hessian[j, i] = (both - moved[i] - moved[j] + here).sum() / h**2
    assert fit.loglik == pytest.approx(float(here.sum()), abs=1e-11)
    assert glm_loglik(fit, local_shards(design)) == pytest.approx(fit.loglik, abs=1e-11)
    assert np.abs(scores.sum(axis=1)).max() < 1e-8
    own = np.ix_(*[[(fit.names + fit.shape_names).index(name) for name in values]] * 2)
    cov = np.linalg.inv(-hessian)
    assert fit.cov[own] == pytest.approx(cov, rel=1e-4, abs=1e-7)
    robust = covariance(fit, local_shards(design), "robust")
    assert robust[own] == pytest.approx(cov @ scores @ scores.T @ cov, rel=1e-6, abs=1e-8)


def test_policies_with_a_changing_number_against_the_negative_multinomial():
    design = simulated(900, policies=7, rate=2.0)
    design = replace(design, policy=np.where(np.arange(900) < 400, 0, design.policy))  # a long one
    rows, fit = matrix(design), fitted(design, "negbin")

    def loglik(values):
        mean = design.exposure * np.exp(rows @ values[:-1])
        k, m = (np.bincount(design.policy, v) for v in (design.claims, mean))
        whole = stats.nbinom.logpmf(k, values[-1], values[-1] / (values[-1] + m))
        rest = stats.poisson.logpmf(design.claims, mean).sum() - stats.poisson.logpmf(k, m).sum()
        return whole.sum() + rest

    values = np.append(fit.finite, fit.params["r"])
    assert loglik(values) == pytest.approx(fit.loglik, abs=1e-9)
    hessian = sm.tools.numdiff.approx_hess3(values, loglik)[:-1, :-1]
    assert np.linalg.inv(fit.cov)[:-1, :-1] == pytest.approx(-hessian, rel=1e-4, abs=1e-2)


@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
@pytest.mark.parametrize("model", FAMILIES)
def test_an_intercept_alone_is_the_fit_without_factors(model, zeros):
    design = simulated(5000, seed=3, never=0.3 * (zeros == "inflated"))
    design = with_claims(design) if zeros == "truncated" else design
    fit = fitted(replace(design, blocks=design.blocks[:1]), model, zeros)
    plain = cc.fit(
        cc.Counts.from_observations(design.claims, exposure=design.exposure), model, zeros=zeros
    )
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert (fit.boundary, fit.aic) == (plain.boundary, pytest.approx(plain.aic))


@pytest.mark.parametrize("size", [3000, 20_000])
def test_the_delaporte_finds_a_maximum_at_a_tiny_alpha(size):
    rng = np.random.default_rng(1)
    a = rng.integers(2, size=size)
    claims = rng.poisson(0.3 * 1.5**a * rng.gamma(12, 1 / 12, size))
    claims[:2] = 25, 40
    fit = fitted(design_of(claims, factor("a", a)), "delaporte")
    cells, policies = np.unique(np.column_stack([a, claims]), axis=0, return_counts=True)

    def loss(x):
        alpha, gamma, j = np.exp(x[2]), 1 / (1 + np.exp(-x[3])), np.arange(41)[:, None]
        mean = np.exp(x[0] + x[1] * cells[:, 0])
        mixed = stats.nbinom.pmf(j, alpha, alpha / (alpha + (1 - gamma) * mean))
        return -policies @ np.log((mixed * stats.poisson.pmf(cells[:, 1] - j, gamma * mean)).sum(0))

    found = [optimize.minimize(loss, [-1.2, 0.4, *start]).fun for start in ((0, -2), (-7, 3))]
    assert fit.params["alpha"] < 0.02
    assert fit.loglik == pytest.approx(-min(found), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_larger_model_never_scores_below_one_inside_it(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([4, 12, 60]))
    x = rng.normal(size=size)
    claims = rng.poisson(np.exp(x + rng.normal(0, seed / 3, size))) + (np.arange(size) < 2)
    design = design_of(claims, number("x", x), exposure=rng.lognormal(size=size))
    best = {model: fitted(design, model).loglik - 1e-9 for model in FAMILIES}
    assert fitted(design, "delaporte", "inflated").loglik > best["delaporte"]
    assert best["delaporte"] + 1e-9 > best["negbin"]
    assert best["negbin"] + 1e-9 > max(best["poisson"], best["geometric"])
    assert best["pig"] + 1e-9 > best["poisson"]


def test_a_wild_row_does_not_stop_the_negative_binomial():
    x = np.random.default_rng(0).normal(size=40)
    claims = np.array([0] * 38 + [1, 100_000])
    fit = fitted(design_of(claims, number("x", x)), "negbin")

    def loss(values):
        r, mean = np.exp(values[2]), np.exp(values[0] + values[1] * x)
        return -stats.nbinom.logpmf(claims, r, r / (r + mean)).sum()

    found = optimize.minimize(loss, [0, 0, -4], method="Nelder-Mead", options={"fatol": 1e-10})
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-7)


@pytest.mark.parametrize("mean", [1e6, 1e18])
def test_the_slope_far_above_a_large_count(mean):
    slope = RowLaw("negbin", dispersion=44.0).scores([40], [mean])[1]
    assert slope == pytest.approx((40 - mean) / (1 + 44 * mean), rel=1e-9)
