import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import MODELS, RATED, SIMON, THYRION, close, portfolio

import claimcounts as cc
from tools import oracle

FITS = cc.compare(THYRION)
CUTOFF = stats.chi2.ppf(0.95, 1)
EXPOSED = cc.Counts.from_observations(
    [0, 1, 2, 3] * 2, [0.5] * 4 + [2] * 4, [400, 42, 5, 1, 300, 110, 30, 12]
)


def test_profile_ends_against_mpmath():
    fit = FITS["negbin"]
    for r in fit.confint()["r"]:  # at any r, the best mu is the sample mean
        profile = oracle.loglik("negbin", {"r": r, "mu": THYRION.mean}, portfolio(THYRION))
        assert 2 * (fit.loglik - float(profile)) == close(CUTOFF, 1e-7)
    for mu in FITS["poisson"].confint(0.9)["mu"]:
        deviance = 2 * (2028 * math.log(2028 / (9461 * mu)) - 2028 + 9461 * mu)
        assert deviance == close(stats.chi2.ppf(0.9, 1), 1e-7)


def test_delaporte_profile_against_scipy():
    from scipy.optimize import minimize

    fit, k = FITS["delaporte"], np.arange(8)
    for gamma in fit.confint()["gamma"]:

        def cost(x, gamma=gamma):
            p = np.convolve(
                stats.nbinom.pmf(k, x[0], x[1] / (1 + x[1])), stats.poisson.pmf(k, gamma)
            )
            return -THYRION.table @ np.log(p[:8])

        best = minimize(
            cost, [0.2, 1.7], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}
        )
        assert 2 * (fit.loglik + best.fun) == close(CUTOFF, 1e-6)


def test_intervals_at_a_boundary_are_open():
    counts = cc.Counts([30, 50, 20])
    fit = cc.fit(counts, "negbin")
    low, high = fit.confint()["r"]
    profile = oracle.loglik("negbin", {"r": low, "mu": 0.9}, portfolio(counts))
    assert (2 * (fit.loglik - float(profile)), high) == (close(CUTOFF, 1e-7), math.inf)
    assert math.isnan(fit.stderr["r"])
    assert fit.stderr["mu"] == close(math.sqrt(0.9 / 100))


def test_a_profile_follows_a_ridge_to_zero():
    # Towards the one-inflated logarithmic law alpha and gamma vanish together, at little cost.
    counts = cc.Counts([0, 900, 80, 15, 5, 2, 1, 1])
    intervals = cc.fit(counts, "delaporte", zeros="truncated").confint()
    assert intervals["alpha"][0] == intervals["gamma"][0] == 0


def test_bootstrap():
    result = FITS["negbin"].bootstrap(40_000, seed=1, workers=1)
    assert result.stderr["mu"] == close(math.sqrt(THYRION.variance / 9461), 0.02)
    again = FITS["negbin"].bootstrap(40_000, seed=1, workers=3)
    assert np.array_equal(result.params["r"], again.params["r"])
    assert not np.array_equal(
        result.params["r"][:9], FITS["negbin"].bootstrap(9, seed=2).params["r"]
    )
    low, high = result.confint(0.9)["r"]
    assert np.mean((result.params["r"] >= low) & (result.params["r"] <= high)) == close(0.9, 1e-3)


def test_bootstrap_of_other_fits():
    moments = cc.fit(cc.Counts([30, 12, 5, 1]), "negbin", "moments").bootstrap(60, seed=0)
    assert 0 < moments.failed.sum() < 60
    assert "have no fit" in repr(moments)
    assert cc.fit(cc.Counts([30, 12, 5, 1]), "negbin").bootstrap(60, seed=0).stderr["r"] == math.inf
    for fit in (cc.fit(EXPOSED, "poisson"), cc.fit(SIMON, "pig", zeros="distorted")):
        assert fit.bootstrap(400, seed=0).stderr["mu"] == close(fit.stderr["mu"], 0.2)


@pytest.mark.parametrize(("model", "statistic"), [("delaporte", 4.1205), ("negbin", 8.7661)])
def test_chi_square_as_ruohonen_prints_it(model, statistic):
    test = FITS[model].chi_square()
    assert (round(test.statistic, 4), test.df) == (statistic, 2)
    assert test.pvalue == close(math.exp(-statistic / 2), 1e-4)


def test_chi_square_joins_both_tails():
    counts = cc.Counts.from_observations(np.random.default_rng(0).poisson(30, 400))
    test = cc.fit(counts, "poisson").chi_square()
    first, last = int(test.cells[0].removeprefix("0-")), int(test.cells[-1].removesuffix("+"))
    law = stats.poisson(counts.mean)
    assert test.expected[[0, -1]] == close([400 * law.cdf(first), 400 * law.sf(last - 1)])
    assert (test.expected.min() >= 5, test.observed.sum(), test.df) == (
        True,
        400,
        len(test.cells) - 2,
    )


def test_expected_policies_with_exposures():
    fit = cc.fit(EXPOSED, "negbin")
    r, mu = fit.params.values()
    each = stats.nbinom.pmf(np.arange(4)[:, None], r, r / (r + mu * EXPOSED.exposure))
    assert fit.expected == close(each @ EXPOSED.policies)


def test_degrees_of_freedom_at_a_boundary():
    assert (
        cc.fit(SIMON, "delaporte").chi_square().df == cc.fit(SIMON, "negbin").chi_square().df == 5
    )


def test_likelihood_ratio_on_a_boundary():
    test = cc.lr_test(FITS["negbin"], FITS["delaporte"])
    assert test.statistic == close(9.529057177)  # as Ruohonen prints it
    assert (test.pvalue_chi2, test.pvalue) == close(
        stats.chi2.sf(9.529057177, 1) * np.array([1, 0.5]), 1e-8
    )
    fixed = cc.lr_test(cc.fit(THYRION, "delaporte", fixed={"gamma": 0}), FITS["delaporte"])
    assert fixed.pvalue == close(test.pvalue, 1e-8)
    tie = cc.lr_test(cc.fit(SIMON, "negbin"), cc.fit(SIMON, "delaporte"))
    assert (tie.statistic, tie.pvalue) == (0, 1)


def test_other_null_laws():
    inside = cc.lr_test(FITS["geometric"], FITS["negbin"])
    assert inside.pvalue == close(stats.chi2.sf(inside.statistic, 1))
    both = cc.lr_test(FITS["geometric"], FITS["delaporte"])
    assert both.pvalue == close(stats.chi2.sf(both.statistic, [1, 2]).mean())
    distortion = cc.lr_test(FITS["negbin"], cc.fit(THYRION, "negbin", zeros="distorted"))
    assert distortion.null_law == "chi-square(1)"


@pytest.mark.parametrize("exposure", [None, [1, 2] * 5])
def test_simulation_agrees_with_theory(exposure):
    policies = [3700, 1390, 3660, 2680, 1850, 2720, 620, 1790, 170, 1420]
    claims = np.repeat(range(5), 2)
    if exposure is None:
        claims, policies = range(7), [3720, 3630, 1830, 625, 160, 30, 5]
    counts = cc.Counts.from_observations(claims, exposure, policies, open_last=True)
    fits = cc.fit(counts, "poisson"), cc.fit(counts, "negbin")
    simulated = cc.lr_test(*fits, simulate=True)
    assert 0.02 < simulated.pvalue < 0.5
    assert simulated.pvalue == pytest.approx(cc.lr_test(*fits).pvalue, abs=0.03)


def test_poisson_against_delaporte_is_simulated():
    counts = cc.Counts([900, 92, 7, 1])
    fits = cc.fit(counts, "poisson"), cc.fit(counts, "delaporte")
    tests = [cc.lr_test(*fits, replicates=50_000, seed=3, workers=workers) for workers in (1, 2)]
    assert tests[0] == tests[1]
    assert tests[0].null_law == "50,000 simulations"
    # The statistic lies between the negative binomial's and a plain chi-square(2).
    assert 0.3 * stats.chi2.sf(tests[0].statistic, 1) < tests[0].pvalue < tests[0].pvalue_chi2


@pytest.mark.parametrize(
    ("null", "larger", "message"),
    [
        (FITS["delaporte"], FITS["negbin"], "smaller model first"),
        (FITS["pig"], FITS["delaporte"], "does not lie inside"),
        (FITS["poisson"], cc.fit(SIMON, "negbin"), "same policies"),
        (FITS["poisson"], cc.fit(THYRION, "negbin", "moments"), "maximum likelihood"),
        (FITS["poisson"], "negbin", "two results"),
    ],
)
def test_ratio_refusals(null, larger, message):
    with pytest.raises(cc.InputError, match=message):
        cc.lr_test(null, larger)


def test_comparison():
    assert sorted(fit.model for fit in FITS) == sorted(MODELS)
    assert [fit.aic for fit in FITS] == sorted(fit.aic for fit in FITS)
    assert "only just" in FITS.verdict
    assert "clear lead" in cc.compare(THYRION, ["poisson", "negbin"]).verdict
    exposed = cc.compare(EXPOSED)
    assert len(exposed) == 5
    assert "nb-lindley is left out" in exposed.notes[0]


@pytest.mark.parametrize("model", RATED)
def test_premium_factors_average_to_one(model):
    fit = FITS[model]
    table = fit.bonus_malus([0.5, 3], 80)
    for years, factors in zip(table.years, table.factors, strict=True):
        shares = [float(oracle.pmf(model, fit.params, k, years)) for k in range(81)]
        assert shares @ factors == close(1)


def test_expected_rates_against_closed_forms():
    k, t = np.array([0, 3, 50, 0]), np.array([2, 0.5, 7, 0])
    r, mu = FITS["negbin"].params.values()
    assert FITS["negbin"].expected_rate(k, t) == close((r + k) / (r / mu + t))
    alpha, beta, gamma = FITS["delaporte"].params.values()

    def moment(order):
        return mp.quad(
            lambda x: (gamma + x**5) ** order * x ** (5 * alpha - 1) * mp.exp(-(beta + 2) * x**5),
            [0, 1, 4],
        )

    assert FITS["delaporte"].expected_rate(3, 2) == close(float(moment(4) / moment(3)))
    with pytest.raises(cc.InputError, match="no claim rate"):
        FITS["nb-lindley"].bonus_malus()
    with pytest.raises(cc.InputError, match="years"):
        FITS["negbin"].expected_rate(1, 0)
