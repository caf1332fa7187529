import pytest
from scipy import stats
from support import close

import claimcounts as cc

# Duvall's example.
CLAIMS, EXPOSURE = [204, 226, 219, 226, 214, 240], [1282, 1455, 1455, 1623, 1622, 1942]


def test_duvalls_example():
    fit = cc.bayes(
        CLAIMS, exposure=EXPOSURE, forecast_exposure=2100, prior_p=0.5, equal_weight_periods=4
    )
    assert (round(fit.mean), round(fit.p, 3), round(fit.k), fit.prior_weight) == (
        298,
        0.403,
        201,
        0.4,
    )
    assert fit.dist.parameters("duvall") == close({"k": fit.k, "p": fit.p})
    assert fit.dist.var() == close(fit.variance)
    assert fit.notes == []


def test_a_beta_prior_follows_his_8a_and_9():
    claims, b, c = [10, 30, 20, 40], 30, 90  # mean 25, variance 500 / 3
    k = 25**2 / (500 / 3 - 25)
    fit, posterior = cc.bayes(claims, prior=(b, c)), stats.beta(4 * k + b, 100 + c)
    assert fit.p == close((4 * k + b) / (4 * k + b + c + 100))
    assert fit.posterior.stats() == close(posterior.stats())
    assert fit.credible_interval(0.9) == close(posterior.interval(0.9))
    same = cc.bayes(claims, prior_p=0.25, equal_weight_periods=(1 - 0.15) * 120 / 25)
    assert same.posterior.stats() == close(posterior.stats())


def test_aggregate_loss():
    fit = cc.bayes(CLAIMS)
    expected = (fit.mean * 100, fit.mean * 400 + 100**2 * fit.variance)
    assert fit.aggregate_loss(100, 400) == close(expected)


@pytest.mark.parametrize("claims", [[20, 20, 20, 20], [19, 21, 20, 20]])
def test_a_variance_below_the_mean_counts_as_poisson(claims):
    fit = cc.bayes(claims, prior_p=0.5, equal_weight_periods=4)
    assert (fit.sample_p, fit.p, fit.posterior.mean()) == (1, 0.75, close(0.75))
    assert "count as Poisson" in fit.notes[0]
    assert 0.5 < cc.bayes(claims, prior=(2, 2)).p < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"claims": [3]}, "two periods"),
        ({"claims": [3, -1]}, "index 1"),
        ({"exposure": [1, 0]}, "index 1"),
        ({"exposure": [1]}, "has 1 values"),
        ({"forecast_exposure": 2}, "each past period"),
        ({"prior_p": 1}, "between 0 and 1"),
        ({"prior": (1, 1), "prior_p": 0.5}, "either"),
        ({"prior": (1, 1, 1)}, "two shapes"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.bayes(**{"claims": [3, 9], **arguments})
