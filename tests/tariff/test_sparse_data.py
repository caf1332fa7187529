"""Intervals, studies and calibrations on very few claims, against mpmath and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import claimcounts as cc
from tests.support import close

Z = stats.norm.ppf(0.975)


def poisson_lognormal_cdf(count, mean, error):
    if count < 0:
        return 0

    def integrand(z):
        rate = mean * mpmath.exp(error * z)
        return mpmath.npdf(z) * mpmath.gammainc(count + 1, rate, regularized=True)

    step = math.log((count + 1) / mean) / error  # where the Poisson's own cdf falls
    with mpmath.workdps(15):
        return mpmath.quad(integrand, sorted([-8, step - 0.3, step, step + 0.3, 8]))


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize(
    ("x", "exposure"), [(0, 0.02), (0, 6), (2, 0.02), (2, 1), (3, 1e-3), (3.9, 1e-4)]
)
def test_the_count_at_a_large_standard_error(x, exposure):
    # One claim at each of 0 and 1: the log rate at x is 0, with the variance x**2 + (x - 1)**2.
    # At 3.9 its standard error is just short of 5, beyond which there is no upper end.
    tariff = cc.regress(
        "claims ~ x", {"x": [0, 1], "claims": [1, 1], "exposure": [1, 1]}, "poisson"
    )
    found, error = tariff.interval({"x": [x], "exposure": [exposure]}), math.hypot(x, x - 1)
    assert found["high"] == close([exposure * math.exp(Z * error)], 1e-6)
    for name, chance in (("claims_low", 0.025), ("claims_high", 0.975)):
        below, at = (
            poisson_lognormal_cdf(int(found[name][0]) - n, exposure, error) for n in (1, 0)
        )
        assert below < chance <= at


def test_the_bound_of_a_level_without_claims_counts_only_those_who_can_claim():
    rows = {"zone": list("AAAABB"), "claims": [1, 0, 2, 0, 0, 0]}
    tariff = cc.regress(
        "claims ~ zone", rows, "poisson", zeros="inflated", fixed={"inflation": 0.2}
    )
    # Two rows of probability 0.2 + 0.8 exp(-m) lose Z**2 / 2 in log-likelihood.
    bound = -math.log((math.exp(-(Z**2) / 4) - 0.2) / 0.8)
    assert tariff.interval({"zone": ["B"]})["high"] == close([0.8 * bound], 1e-6)


def known(**fixed):
    rows = {"site": [1, 2], "crashes": [0, 1], "exposure": [1, 1]}
    zeros = "inflated" if "inflation" in fixed else "observed"
    return cc.regress(
        "crashes ~ 1", rows, policy="site", zeros=zeros, fixed={"Intercept": 0, **fixed}
    )


BEFORE = {"site": [1, 2], "crashes": [1, 0], "exposure": [0.5, 0.5]}


@pytest.mark.parametrize("observed", [0, 1, 2])
@pytest.mark.parametrize("later", [0.2, 1e-6])
def test_a_study_that_expects_under_one_crash(observed, later):
    # The two risks are gammas of the shapes 3 and 2, and the rate 2.5. Their sum has the shape 5.
    after = BEFORE | {"crashes": [0, observed], "exposure": [later, later]}
    study, expected = known(r=2).before_after(BEFORE, after), 2 * later
    assert (study.expected, study.variance) == close((expected, expected**2 / 5))
    cmf = observed / expected / 1.2
    assert study.cmf == close(cmf)
    assert study.stderr == close(cmf * math.sqrt(1 / observed + 0.2) / 1.2 if observed else 0)
    assert study.naive == close(observed / (later / 0.5))
    low, high = stats.f.ppf([0.025, 0.975], 2 * observed + 1, 10) * (observed + 0.5) / expected
    assert (study.low, study.high) == close((low if observed else 0, high))


def test_a_studys_interval_with_inflated_zeros_has_the_error_of_the_rate():
    rows = {"site": range(8), "crashes": [0, 0, 0, 1, 0, 2, 0, 1], "exposure": [1] * 8}
    spf = cc.regress(
        "crashes ~ 1", rows, "poisson", policy="site", zeros="inflated", fixed={"inflation": 0.4}
    )
    study = spf.before_after(BEFORE, BEFORE)

    def expected(intercept):  # a site with a crash can claim; the other one may be unable to
        mean = 0.5 * mpmath.exp(intercept)
        return mean * (1 + 0.6 / (0.6 + 0.4 * mpmath.exp(mean)))

    slope = float(mpmath.diff(expected, spf.coefficients["Intercept"]))
    variance = study.variance + (slope * spf.stderr["Intercept"]) ** 2
    ratio = stats.f(3, 2 * study.expected**2 / variance)
    assert study.expected == close(float(expected(spf.coefficients["Intercept"])))
    assert (study.low, study.high) == close(ratio.ppf([0.025, 0.975]) * 1.5 / study.expected)


def test_a_calibration_on_one_crash_or_none():
    rows = BEFORE | {"exposure": [0.2, 0.2]}
    # Each site's calibrated mean is 0.5, and its k is (1 / 2 + 0.2) / 0.8.
    found, error = known(r=2, inflation=0.2).calibration(rows, 0.9), math.sqrt(1 + 0.875 / 2)
    reach = math.exp(stats.norm.ppf(0.95) * error)
    assert found == close((1, 0.32, 1 / 0.32, error / 0.32, 1 / 0.32 / reach, reach / 0.32))
    none = known(r=2).calibration(rows | {"crashes": [0, 0]})
    assert (none.factor, none.low, none.high) == close((0, 0, stats.chi2.ppf(0.975, 2) / 0.8))


def test_a_validation_on_two_claims():
    rows = {"zone": list("ABCC"), "claims": [1, 1, 0, 0], "exposure": [1, 1, 1, 2]}
    tariff = cc.regress("claims ~ 1", {"claims": [0, 1], "exposure": [2, 3]}, "poisson")
    found = tariff.validate(rows, by="zone")
    # Garwood's exact limits, at 0.2 claims for a unit of exposure.
    assert found.intervals["ratio"] == close(stats.chi2.ppf([0.025, 0.975], [4, 6]) / 2)
    assert found.by["zone"]["high"] == close(stats.chi2.ppf(0.975, [4, 4, 2]) / [0.4, 0.4, 1.2])
    one = 2 * (math.log(5) - 0.8)
    each = stats.ttest_1samp([one, one, 0.4, 0.8], 0).confidence_interval()
    assert found.intervals["deviance"] == close([4 * end for end in each])


@pytest.mark.parametrize(("claims", "is_named"), [(5, False), (7, True)])
def test_one_level_of_many_is_named_only_past_bonferronis_limit(claims, is_named):
    # At one claim a level, 5 or more have the chance 0.004, and 7 or more 0.00008.
    rows = {"zone": [f"z{row // 8}" for row in range(400)], "claims": np.zeros(400, int)}
    rows["claims"][::8], rows["claims"][:claims] = 1, 1
    found = cc.regress("claims ~ 1", rows, "poisson").validate(rows, by="zone")
    assert ("misses an effect of zone" in found.verdict) == is_named
