import math

import pytest
from scipy import stats
from support import THYRION, close, from_portfolio

import claimcounts as cc
from benchmarks.accuracy import LAWS
from tools import certify_vectors

ALPHA, BETA = 0.7015121904, 3.272685815  # as Ruohonen prints them
P, MEAN = BETA / (1 + BETA), 2028 / 9461
VECTORS = cc.vectors()


def test_right_estimates_pass():
    result = cc.check(THYRION, "negbin", {"alpha": ALPHA, "beta": BETA}, convention="ruohonen")
    assert (result.passed, result.digits > 10, result.loglik_lost, result.slip) == (
        True,
        True,
        0,
        None,
    )


def test_digits_and_likelihood_lost():
    result = cc.check(THYRION, "poisson", {"mu": MEAN * 1.001})
    assert (result.passed, result.digits, result.slip) == (False, close(3), None)
    assert result.loglik_lost == close(2028 * (0.001 - math.log(1.001)), 1e-7)
    assert cc.check(THYRION, "poisson", {"mu": MEAN * 1.001}, digits=2.5).passed


@pytest.mark.parametrize(
    ("convention", "estimates", "slip"),
    [
        ("loss-models", {"r": ALPHA, "beta": BETA}, "rate was taken for a scale"),
        ("scipy", {"n": 0.7015, "p": 0.2340}, "1 - p"),
        ("scipy", {"n": 1, "p": 1 / (1 + MEAN)}, "whole number"),
        ("scipy", {"n": 1, "p": P}, "whole number"),
        ("statsmodels", {"mu": MEAN, "alpha": ALPHA}, "reciprocal"),
        ("r", {"size": 0.6163546, "mu": MEAN}, "moment estimates"),
        ("r", {"size": 0.31, "mu": 0.5}, None),
    ],
)
def test_mistakes_in_estimates(convention, estimates, slip):
    result = cc.check(THYRION, "negbin", estimates, convention=convention)
    assert not result.passed
    assert slip in result.slip if slip else result.slip is None


@pytest.mark.parametrize("r", [2, 3, 17])
def test_a_whole_r_far_from_the_right_one(r):
    p = r / (r + MEAN)  # the maximum for a known r
    for theirs in (
        {"estimates": {"n": r, "p": p}, "convention": "scipy"},
        {"estimates": {"mu": MEAN, "alpha": round(1 / r, 6)}, "convention": "statsmodels"},
        {"probabilities": stats.nbinom(r, p).pmf},
    ):
        assert cc.check(THYRION, "negbin", **theirs).slip == "r was cut to a whole number"
    assert cc.check(THYRION, "negbin", {"r": r + 0.4, "mu": MEAN}).slip is None


@pytest.mark.parametrize("r", [250.4, 1e4, 1e9, 1e17])
def test_a_large_r_is_not_taken_for_a_whole_one(r):
    assert cc.check(THYRION, "negbin", {"r": r, "mu": MEAN}).slip is None


def test_an_open_class_read_as_exact():
    theirs = cc.fit(cc.Counts([60, 20, 8, 12]), "negbin")
    counts = cc.Counts([60, 20, 8, 12], open_last=True)
    assert "read as exact" in cc.check(counts, "negbin", theirs.params).slip
    assert "read as exact" in cc.check(counts, "negbin", probabilities=theirs.dist.pmf).slip


def test_probabilities():
    right = stats.nbinom(ALPHA, P)
    for form in (right.pmf, right.pmf(range(20)), {k: right.pmf(k) for k in range(8)}):
        assert cc.check(THYRION, "negbin", probabilities=form, digits=9).passed
    assert "1 - p" in cc.check(THYRION, "negbin", probabilities=stats.nbinom(ALPHA, 1 - P).pmf).slip
    assert "from 1" in cc.check(THYRION, "negbin", probabilities=lambda k: right.pmf(k - 1)).slip
    broken = cc.check(THYRION, "negbin", probabilities=lambda k: math.nan)
    assert (broken.digits, broken.loglik_lost) == (0, math.inf)


def test_probabilities_at_their_own_estimates():
    theirs = stats.nbinom(2, 0.25).pmf
    result = cc.check(
        THYRION, "negbin", {"n": 2, "p": 0.25}, convention="scipy", probabilities=theirs
    )
    assert result.digits > 13


def test_at_a_boundary_the_distributions_are_compared():
    result = cc.check(cc.Counts([30, 50, 20]), "negbin", {"r": 1e9, "mu": 0.9})
    assert (result.passed, "boundary" in result.notes[0]) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to check"),
        ({"probabilities": [0.8, 0.1]}, "2 claims is missing"),
        ({"estimates": {"r": 1}}, "takes r, mu"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.check(THYRION, "negbin", **arguments)


def test_the_shipped_vectors_are_what_mpmath_gives():
    assert certify_vectors.compute() == VECTORS


@pytest.mark.parametrize(
    "case", VECTORS["probabilities"], ids=lambda c: f"{c['model']} {c['about']}"
)
def test_we_meet_the_probability_vectors(case):
    law = LAWS[case["model"]](**case["params"])
    for name in ("pmf", "logpmf", "cdf", "sf"):
        assert getattr(law, name)(case["claims"]) == pytest.approx(
            case[name], rel=1e-11, abs=1e-311
        )


@pytest.mark.parametrize("case", VECTORS["estimates"], ids=lambda c: f"{c['model']} {c['about']}")
def test_we_meet_the_estimate_vectors(case):
    fit = cc.fit(from_portfolio(**case["data"]), case["model"], zeros=case["zeros"])
    assert (fit.boundary, fit.loglik) == (case["boundary"], close(case["loglik"], 1e-13))
    assert (fit.dist.parameters() if fit.boundary else fit.params) == close(case["params"])
    assert fit.boundary or fit.stderr == close(case["stderr"], 1e-8)
