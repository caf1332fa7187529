"""SUHDEM where its null hypothesis is true, and the maximum is often at gamma = 0."""

from collections import Counter

import numpy as np
import pytest

import claimcounts as cc
from claimcounts import core
from claimcounts._port.listing import listing


def test_each_refusal_and_negative_ratio_is_a_maximum_at_zero():
    thyrion = cc.datasets.load("thyrion")
    alpha, beta = core.param(thyrion)
    random, outcomes = np.random.default_rng(0), Counter()
    for _ in range(60):
        draws = random.negative_binomial(alpha, beta / (1 + beta), thyrion.n)
        counts = cc.Counts(np.bincount(draws))
        right = cc.lr_test(cc.fit(counts, "negbin"), cc.fit(counts, "delaporte")).statistic
        try:
            test = core.suhdem(counts)
        except cc.FitError as error:
            assert "maximum at gamma = 0" in str(error)
            assert right == 0
            outcomes["refused"] += 1
            continue
        assert max(test.statistic, 0) == pytest.approx(right, abs=0.002)  # twice PROBE's margin
        assert ("negative ratio means 0" in listing("lrati", counts)) == (test.statistic < 0)
        if test.statistic < 0:
            assert test.pvalue == test.pvalue_chi2 == 1
            outcomes["negative"] += 1
    assert min(outcomes["refused"], outcomes["negative"]) >= 5


@pytest.mark.parametrize(
    "table",
    [
        [4930, 863, 78, 11],
        [117, 62, 30, 6, 0, 0, 1],  # it has a second, lower maximum at gamma = 0
    ],
)
def test_a_search_that_stalls_below_an_inner_maximum_says_so(table):
    counts = cc.Counts(table)
    assert cc.fit(counts, "delaporte").params["gamma"] > 0.01
    with pytest.raises(cc.FitError, match=r"stopped short|limit of steps"):
        core.suhdem(counts)
