"""Expected claim rates against Bayes' rule, applied to the distribution of the rate itself."""

import numpy as np
import pytest
from one_rate.inference.portfolios import CASES
from scipy import special
from support import THYRION, close

import claimcounts as cc


def moment(model, params, order, t):
    """Give the mean of rate**order * exp(-rate * t) over the portfolio."""
    if model == "poisson":
        return params["mu"] ** order * np.exp(-params["mu"] * t)
    if model == "pig":  # the integral of a generalised inverse Gaussian density
        mu, beta = params["mu"], params["beta"]
        root = np.sqrt(1 + 2 * beta * t)
        bessel = special.kv(order - 0.5, mu / beta * root) / special.kv(0.5, mu / beta)
        return (mu / root) ** order * np.sqrt(root) * bessel
    alpha, gamma = params.get("alpha", params.get("r", 1)), params.get("gamma", 0)
    beta, j = params.get("beta") or alpha / params["mu"], np.arange(order + 1)
    terms = special.comb(order, j) * gamma ** (order - j) * special.poch(alpha, j) / (beta + t) ** j
    return terms.sum() * np.exp(-gamma * t) * (beta / (beta + t)) ** alpha


def posterior_mean(model, params, claims, years):
    never = params.get("inflation", 0)
    above, here = ((1 - never) * moment(model, params, claims + j, years) for j in (1, 0))
    return above / (here + never * (claims == 0))


@pytest.mark.parametrize("name", [n for n in CASES if CASES[n].likelihood.model != "nb-lindley"])
def test_premiums_come_from_the_parent_distribution(name):
    """Truncation, a range and a distortion are ways of recording; inflation is a kind of risk."""
    fit, params = CASES[name].fit, CASES[name].reference[0]
    years, claims = [0.5, 1, 3], [0, 1, 2, 9]
    rates = np.array([[posterior_mean(fit.model, params, k, t) for k in claims] for t in years])
    newcomer = posterior_mean(fit.model, params, 0, 0)
    assert fit.expected_rate(claims, np.c_[years]) == close(rates, 1e-6)
    assert fit.expected_rate(0, 0) == close(newcomer, 1e-6)
    table = fit.bonus_malus(years, claims)
    assert (table.factors, table.rate) == (close(rates / newcomer, 1e-6), close(newcomer, 1e-6))


@pytest.mark.parametrize("model", ["poisson", "geometric", "negbin", "pig", "delaporte"])
def test_long_records(model):
    fit = cc.fit(THYRION, model)
    claims, years = [0, 3, 50, 80, 0], [2, 0.5, 7, 3, 0]
    rates = [posterior_mean(model, fit.params, k, t) for k, t in zip(claims, years, strict=True)]
    assert fit.expected_rate(claims, years) == close(rates)


def test_whole_numbers_stand_for_all_up_to_them():
    table = cc.fit(THYRION, "geometric").bonus_malus(2, 3)
    assert (table.years.tolist(), table.claims.tolist()) == ([1, 2], [0, 1, 2, 3])
    assert table.factors == close(np.arange(1, 5) / (1 + np.c_[[1, 2]] * 2028 / 9461))


@pytest.mark.parametrize(
    ("claims", "years", "message"),
    [
        (1, 0, "years"),
        (0, -0.5, "years"),
        (0, np.inf, "years"),
        (0.5, 1, "claims"),
        ([0, 1], [1, 2, 3], "broadcast"),
    ],
)
def test_records_that_cannot_be(claims, years, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(THYRION, "negbin").expected_rate(claims, years)


def test_fits_without_premiums():
    with pytest.raises(cc.InputError, match="no claim rate"):
        cc.fit(THYRION, "nb-lindley").bonus_malus()
    with pytest.raises(cc.FitError, match="rate is 0"):
        cc.fit(cc.Counts([10]), "poisson").bonus_malus()
    for shape in ((0, 3), (3, [])):
        with pytest.raises(cc.InputError, match="at least one"):
            cc.fit(THYRION, "poisson").bonus_malus(*shape)
