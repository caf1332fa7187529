"""Small inputs at the edges. The values are from 50-digit arithmetic or from closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from support import MODELS, RATED, SIMON, close

import claimcounts as cc

C = cc.Counts.from_observations


def test_a_fixed_gamma_leaves_the_rest_of_a_poisson_to_an_infinite_alpha():
    fit = cc.fit(cc.Counts([60, 30, 10]), "delaporte", fixed={"gamma": 0.2})
    assert (fit.params, fit.boundary) == (
        {"alpha": math.inf, "beta": math.inf, "gamma": 0.2},
        "poisson",
    )
    assert fit.dist.mean() == close(0.5)
    assert fit.confint()["alpha"] == (close(0.6032, 1e-4), math.inf)
    assert np.median(fit.bootstrap(50, 1).params["alpha"]) > 1
    # Above the mean, gamma is the whole distribution.
    high = cc.fit(cc.Counts([60, 30, 10]), "delaporte", fixed={"gamma": 0.9})
    assert (high.params["alpha"], high.dist) == (0, cc.Poisson(0.9))


def test_a_distorted_fit_that_is_best_at_a_limit():
    fit = cc.fit(C([1, 0, 0, 0], [0.01, 1, 1, 1]), "negbin", zeros="distorted")
    assert fit.loglik == pytest.approx(-4.04013, abs=5e-6)
    assert fit.boundary == "logarithmic"


@pytest.mark.parametrize("model", ["negbin", "pig", "delaporte"])
@pytest.mark.parametrize("years", [1, 0.5])
@pytest.mark.parametrize("zeros", ["truncated", "distorted", "inflated"])
def test_two_classes_with_claims_cannot_determine_a_spread(model, years, zeros):
    with pytest.raises(cc.FitError, match="too few classes"):
        cc.fit(C([0, 1, 2], [years] * 3, [900, 80, 20], open_last=True), model, zeros=zeros)


def test_claims_in_the_open_class_alone_can_have_a_maximum():
    fit = cc.fit(C([0, 0, 2], [1, 100, 5], open_last=True), "poisson", zeros="distorted")
    assert (fit.params["mu"], fit.loglik) == close((0.0183102, -7.378565), 3e-6)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"5+": 10}, {}),
        ({0: 7, "3+": 10}, {"zeros": "truncated"}),
        ({0: 7, "3+": 10}, {"zeros": "inflated"}),
        ({3: 10}, {"within": (0, 3)}),
        ({"6-9": 10}, {"within": (2, 9)}),
    ],
)
@pytest.mark.parametrize("model", MODELS)
def test_everyone_in_the_last_class_has_none(table, options, model):
    with pytest.raises(cc.FitError):
        cc.fit(cc.Counts(table), model, **options)


@pytest.mark.parametrize("model", ["negbin", "pig"])
def test_a_fixed_mean_with_no_claims_has_none(model):
    with pytest.raises(cc.FitError, match="no finite maximum"):
        cc.fit(cc.Counts([3]), model, fixed={"mu": 2})
    with pytest.raises(cc.FitError, match="no policy has a claim"):
        cc.fit(cc.Counts([3]), model, zeros="inflated", fixed={"inflation": 0.5})


def test_bands():
    fit = cc.fit(cc.Counts({0: 500, 1: 210, 2: 90, "3-5": 70, "6-10": 14, "11+": 3}), "negbin")
    assert fit.params == close({"r": 0.677663, "mu": 0.874109}, 1e-6)
    assert fit.loglik == pytest.approx(-1051.78832, abs=1e-5)
    law = stats.nbinom(*fit.dist.parameters("scipy").values())
    cells = 887 * np.diff([0, *law.cdf([0, 1, 2, 5, 10]), 1])
    assert fit.expected[[0, 1, 2, 3, 6, 11]] == close(cells)
    test = fit.chi_square(0.1)
    assert (test.cells, test.df) == (["0", "1", "2", "3-5", "6-10", "11+"], 3)
    assert test.statistic == close(stats.chisquare([500, 210, 90, 70, 14, 3], cells).statistic)


def test_only_two_or_more_are_recorded():
    fit = cc.fit(cc.Counts({2: 180, 3: 70, 4: 30, 5: 12, 6: 8, 9: 2}), "negbin", within=(2, None))
    assert fit.params == close({"r": 0.612389, "mu": 0.514651}, 1e-6)
    assert fit.loglik == pytest.approx(-348.27585, abs=1e-5)
    law = stats.nbinom(*fit.parent.parameters("scipy").values())
    assert fit.estimated_total == close(302 / law.sf(1))
    assert fit.missing_zeros == close(302 * law.pmf(0) / law.sf(1))
    assert fit.expected[1:4] == close([0, *302 * law.pmf([2, 3]) / law.sf(1)])


def test_only_up_to_three_are_recorded():
    fit = cc.fit(cc.Counts([60, 140, 210, 230]), "poisson", within=(0, 3))
    assert fit.params["mu"] == close(2.971616, 2e-7)
    assert (fit.chi_square().cells, fit.chi_square().df) == (["0", "1", "2", "3"], 2)
    assert fit.stderr["mu"] == close(fit.params["mu"] / math.sqrt(640 * fit.dist.var()))
    assert cc.fit_many([[60, 140, 210, 230, 9]], "poisson", within=(0, 3))[0].params == close(
        fit.params
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_range_from_one_is_simons_truncation(model):
    ranged, truncated = (
        cc.fit(SIMON, model, within=(1, None)),
        cc.fit(SIMON, model, zeros="truncated"),
    )
    assert (ranged.params, ranged.n, ranged.dist) == (truncated.params, 199, truncated.dist)


def test_inflated_zeros_with_exposures():
    counts = C([0, 0, 0, 0, 7, 9, 3, 16, 0, 5], [1, 2, 1.5, 0.1, 1, 1, 0.5, 2, 2, 0.5])
    fit = cc.fit(counts, "poisson", zeros="inflated")
    assert fit.params == close({"mu": 7.945106, "inflation": 0.465831}, 1e-6)
    assert fit.loglik == pytest.approx(-16.393222, abs=1e-6)
    mu, share = fit.params.values()
    lucky = (1 - share) * math.exp(-mu / 4)
    assert fit.expected_rate([0, 2], 0.25) == close([mu * lucky / (share + lucky), mu])
    assert fit.bonus_malus().rate == close((1 - share) * mu)


@pytest.mark.parametrize("model", MODELS)
def test_too_few_zeros_are_not_inflated(model):
    counts = cc.Counts([20, 300, 120, 60, 30, 20, 10, 5, 5, 3])
    fit, plain = cc.fit(counts, model, zeros="inflated"), cc.fit(counts, model)
    assert (fit.params["inflation"], fit.loglik) == (0, close(plain.loglik, 1e-13))
    assert fit.boundary == (plain.boundary or "no-inflation")
    assert fit.confint()["inflation"][0] == 0


def test_weights_that_are_not_whole():
    counts = C([0, 1, 3, 0], weights=[1.5, 0.7, 2.2, 1])
    fit = cc.fit(counts, "poisson")
    assert (fit.params["mu"], fit.n) == close((7.3 / 5.4, 5.4))
    with pytest.raises(cc.InputError, match="whole policies"):
        fit.bootstrap()
    with pytest.raises(cc.InputError, match="whole policies"):
        cc.lr_test(fit, cc.fit(counts, "delaporte"))
    for model in MODELS:
        tenfold = cc.fit(C([0, 1, 3, 0], weights=[15, 7, 22, 10]), model)
        assert cc.fit(counts, model).params == close(tenfold.params)


@pytest.mark.parametrize("model", RATED)
def test_totals_near_ten_million(model):
    claims = [9_900_000, 9_940_000, 9_870_000, 9_990_000]
    fit = cc.fit(C(claims), model)
    assert fit.dist.mean() == close(np.mean(claims))
    if len(fit.params) > 1:  # all these distributions are close to the normal there
        assert fit.loglik >= stats.norm(np.mean(claims), np.std(claims)).logpdf(claims).sum() - 1e-2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": 2}, "pair"),
        ({"within": (3, 3)}, "two counts"),
        ({"within": (-1, 3)}, "lower end"),
        ({"within": (0, 2.5)}, "upper end"),
        ({"within": (1, None), "zeros": "inflated"}, "could not be seen"),
        ({"within": (2, None), "method": "moments"}, "a range"),
        ({"zeros": "inflated", "method": "moments"}, "inflated"),
        ({"zeros": "inflated", "fixed": {"inflation": 1}}, "below 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(SIMON, "negbin", **options)
