import math

import numpy as np
import pytest
from scipy import stats
from support import MODELS, SIMON, THYRION, close, portfolio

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
    # Towards the one-inflated logarithmic distribution alpha and gamma vanish together, at little
    # cost.
    counts = cc.Counts([0, 900, 80, 15, 5, 2, 1, 1])
    intervals = cc.fit(counts, "delaporte", zeros="truncated").confint()
    assert intervals["alpha"][0] == intervals["gamma"][0] == 0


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


def test_comparison():
    assert sorted(fit.model for fit in FITS) == sorted(MODELS)
    assert [fit.aic for fit in FITS] == sorted(fit.aic for fit in FITS)
    assert "only just" in FITS.verdict
    assert "clear lead" in cc.compare(THYRION, ["poisson", "negbin"]).verdict
    exposed = cc.compare(EXPOSED)
    assert len(exposed) == 5
    assert "nb-lindley is left out" in exposed.notes[0]


def test_the_expected_policies_of_a_long_table():
    years = np.array([1, 2, 40, 90.0])
    fit = cc.fit(cc.Counts.from_observations([3, 50, 400, 1300], years), "negbin")
    r, mu = fit.params.values()
    law = stats.nbinom(r, r / (r + mu * years))
    starts, _, expected = fit.cells
    assert expected[[0, 700]] == close(law.pmf([[0], [700]]).sum(axis=1), 1e-9)
    assert expected[-1] == close(law.sf(starts[-1] - 1).sum(), 1e-9)
