"""The checks of fit. References are statsmodels', or sums over SciPy's probabilities."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from support import RATED, THYRION, close

import claimcounts as cc
from benchmarks.checks import Setting, rejections

RNG = np.random.default_rng(5)
T, X = np.exp(RNG.normal(size=300)), RNG.normal(size=300)
CLAIMS = RNG.poisson(T**0.8 * np.exp(0.4 * X) * RNG.gamma(2, 1, 300))
ROWS = {"claims": CLAIMS, "exposure": T, "x": X}
COUNTS = cc.Counts.from_observations(CLAIMS, T)
K = np.arange(900)[:, None]


def glm(*columns, **options):
    design = np.column_stack([np.ones(300), *columns])
    return sm.GLM(CLAIMS, design, sm.families.Poisson(), exposure=T).fit(tol=1e-12, **options)


@pytest.mark.parametrize("columns", [(), (X,)])
def test_a_poisson_against_statsmodels(columns):
    ours = cc.regress("claims ~ x", ROWS, "poisson") if columns else cc.fit(COUNTS, "poisson")
    theirs, wider = glm(*columns), glm(*columns, np.log(T), cov_type="HC0")
    assert ours.dispersion()[:2] == close((theirs.pearson_chi2 / theirs.df_resid, theirs.df_resid))
    power = 1 + wider.params[-1], wider.bse[-1], wider.pvalues[-1]
    assert ours.exposure_test() == close(power, 1e-3)


def table_of(fit):
    """Give each row's probabilities of K, down a column."""
    counts, params = fit.counts, fit.params
    p = stats.nbinom.pmf(K, params["r"], 1 / (1 + params["mu"] * counts.exposure / params["r"]))
    p[0] *= 0 if fit.zeros == "truncated" else 1 + params.get("delta", 0)
    p[0] += params.get("inflation", 0) / (1 - params.get("inflation", 0))
    seen = counts.claims >= (fit.zeros == "truncated")
    return (p / p.sum(axis=0))[:, seen], counts.claims[seen]


@pytest.mark.parametrize(
    ("zeros", "fixed"),
    [
        ("observed", {}),
        ("truncated", {}),
        ("distorted", {"delta": 1}),
        ("inflated", {"inflation": 0.2}),
    ],
)
def test_statistics_against_sums(zeros, fixed):
    fit = cc.fit(COUNTS, "negbin", zeros=zeros, fixed=fixed)
    p, claims = table_of(fit)
    mean = (K * p).sum(axis=0)
    pearson = ((claims - mean) ** 2 / ((K - mean) ** 2 * p).sum(axis=0)).sum()
    assert fit.dispersion().statistic == close(pearson / (len(claims) - 2))
    level, each = stats.norm.cdf(fit.residuals(3)), np.arange(len(claims))
    share = (p.cumsum(axis=0)[claims, each] - level) / p[claims, each]
    assert ((share > 0) & (share < 1)).all()
    assert stats.kstest(share, "uniform").pvalue > 0.01
    checks = fit.checks(3)
    theirs = stats.kstest(checks.residuals, "norm", method="asymp")
    assert checks.normality == close((theirs.statistic * len(claims) ** 0.5, theirs.pvalue))


def test_the_pvalue_of_a_plain_poisson_is_fishers():
    claims = np.random.default_rng(0).poisson(np.random.default_rng(1).gamma(2500, 1 / 5, 200))
    test = cc.fit(cc.Counts.from_observations(claims), "poisson").dispersion()
    assert test.pvalue == close(
        2 * stats.chi2.sf(199 * claims.var(ddof=1) / claims.mean(), 199), 0.03
    )


def test_residuals_far_in_the_tails():
    fit = cc.fit(cc.Counts({0: 1, 3000: 1}), "poisson", fixed={"mu": 900})
    ends = stats.norm.logcdf(fit.residuals() * [1, -1])
    assert -910 < ends[0] < -900
    assert cc.Poisson(900).logsf(3000) < ends[1] < cc.Poisson(900).logsf(2999)


def test_size_and_power():
    assert max(rejections(Setting("poisson", 200, 1), 100)) <= 0.1
    dispersion, _, exposure = rejections(Setting("poisson", 500, 2, r=2, power=0.7), 10)
    assert dispersion == exposure == 1


@pytest.mark.parametrize("model", RATED)
def test_a_tariff_without_factors_is_a_fit(model):
    tariff, fit = cc.regress("claims ~ 1", ROWS, model), cc.fit(COUNTS, model)
    assert tariff.dispersion().statistic == close(fit.dispersion().statistic, 5e-3)
    refitted, fixed_shape = tariff.exposure_test(), fit.exposure_test()
    assert abs(refitted.power - fixed_shape.power) < fixed_shape.stderr / 2
    assert (tariff.residuals(1) == tariff.residuals(1)).all()
    assert (tariff.residuals(1) != tariff.residuals(2)).all()


def test_residuals_follow_the_rows_or_the_policies():
    tariff = cc.regress("claims ~ x", ROWS, "poisson")
    law, level = stats.poisson(tariff.predict(ROWS)), stats.norm.cdf(tariff.residuals())
    assert ((law.cdf(CLAIMS - 1) <= level + 1e-12) & (level <= law.cdf(CLAIMS) + 1e-12)).all()
    paired = cc.regress("claims ~ x", ROWS | {"id": np.arange(300) // 2}, "poisson", policy="id")
    claims, mean = (values.reshape(-1, 2).sum(axis=1) for values in (CLAIMS, law.mean()))
    assert paired.dispersion()[:2] == close((((claims - mean) ** 2 / mean).sum() / 148, 148), 1e-7)
    assert len(paired.residuals()) == 150


@pytest.mark.parametrize(
    ("counts", "model", "options", "absent"),
    [
        (THYRION, "nb-lindley", {}, "exposure"),
        (cc.Counts({0: 500, 1: 210, "2-5": 160, "6+": 17}), "negbin", {}, "dispersion exposure"),
        (COUNTS, "pig", {"within": (2, 9)}, "dispersion"),
        (cc.Counts.from_observations([0, 0], [1, 2]), "negbin", {}, "dispersion exposure"),
        (
            cc.Counts([0, 900, 80, 15, 5, 2, 1, 1]),
            "negbin",
            {"zeros": "truncated"},
            "dispersion exposure",
        ),
        (cc.Counts([7e11, 2e11, 1e11]), "poisson", {}, "exposure"),
    ],
)
def test_checks_leave_out_what_the_data_do_not_allow(counts, model, options, absent):
    checks = pickle.loads(pickle.dumps(cc.fit(counts, model, **options).checks()))
    assert [name for name, value in checks._asdict().items() if value is None] == absent.split()
    assert np.isfinite(checks.residuals).all()


def test_refusals(tmp_path):
    tariff = cc.regress("claims ~ log(exposure)", ROWS, "poisson", exposure="exposure")
    tariff.save(tmp_path / "tariff.json")
    for call, message in [
        (cc.fit(THYRION, "poisson").exposure_test, "exposures that differ"),
        (cc.fit(cc.Counts({0: 2.5, 1: 1}), "poisson").residuals, "whole policies"),
        (cc.fit(cc.Counts([5, 3, 1], open_last=True), "poisson").dispersion, "exact counts"),
        (tariff.exposure_test, "do not determine"),
        (cc.load(tmp_path / "tariff.json").residuals, "saved tariff"),
    ]:
        with pytest.raises((cc.InputError, cc.FitError), match=message):
            call()


@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
def test_the_dispersions_pvalue_from_sums_over_the_distribution(zeros):
    counts = cc.Counts([50, 20, 12, 6, 3, 2, 1, 1])
    fit, k = cc.fit(counts, "poisson", zeros=zeros), np.arange(80)
    p = stats.poisson.pmf(k, fit.params["mu"]) * (k >= (zeros == "truncated"))
    share = fit.params.get("inflation", 0)
    p = (1 - share) * p / p.sum() + share * (k == 0)
    z = (k - p @ k) / np.sqrt(p @ (k - p @ k) ** 2)
    term = z**2 - 1 - (p @ z**3) * z  # what is left of a policy's square once the rate is fitted
    second, third = fit.n * p @ term**2, fit.n * p @ term**3
    shape, test = 4 * second**3 / third**2, fit.dispersion()
    excess = (test.statistic - 1) * test.df / np.sqrt(second)
    assert excess > 1.5
    assert test.pvalue == pytest.approx(2 * stats.gamma.sf(shape + excess * shape**0.5, shape))
