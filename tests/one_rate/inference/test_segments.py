import numpy as np
from scipy import stats
from support import close

import claimcounts as cc
from benchmarks.segments import CASES, pvalue
from claimcounts._base.counts import rows_of
from claimcounts._one_rate.inference.tests import equal_rates
from claimcounts._results.fit import estimate_of


def run(parts):
    return equal_rates(estimate_of(cc.fit(sum(parts), "negbin")), list(map(rows_of, parts)))


def test_equal_tables_give_the_analysis_of_variance():
    tables = [[70, 20, 6, 3, 1], [60, 25, 8, 4, 3], [75, 18, 5, 2, 0]]
    expected = stats.f_oneway(*(np.repeat(range(5), table) for table in tables)).pvalue
    found = run([cc.Counts(table) for table in tables])
    assert (found.df, found.pvalue) == (2, close(expected, 1e-5))


def test_the_statistic_weighs_exposures_as_the_negative_binomial_does():
    k = np.array([[0, 9, 1, 0, 4, 2], [3, 0, 14, 1, 30, 6]])
    t = np.array([[1, 0.5, 3, 2, 1, 4], [1, 1, 2, 0.5, 5, 0.2]])
    parts = list(map(cc.Counts.from_observations, k, t))
    r, mu = cc.fit(sum(parts), "negbin").params.values()
    score, information = (k - mu * t) / (1 + mu * t / r), mu * t / (1 + mu * t / r)
    expected = (score.sum(1) ** 2 / information.sum(1)).sum() * information.sum() / (score**2).sum()
    assert run(parts).statistic == close(expected, 1e-5)


def test_no_test_without_claims_or_without_repeats():
    assert run([cc.Counts([5]), cc.Counts([7])]) is None
    assert run([cc.Counts([0, 1]), cc.Counts([0, 0, 0, 1])]) is None


def test_size_when_the_risks_are_not_gamma():
    rng = np.random.default_rng(2)
    found = [pvalue(CASES["Lognormal risks, 20 to 400"], rng) for _ in range(150)]
    assert stats.kstest(found, "uniform").pvalue > 0.01
