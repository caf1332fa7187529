"""Every figure of a fit, on each kind of data, against the textbook likelihood."""

import math

import numpy as np
import pytest
from one_rate.inference.portfolios import CASES
from one_rate.inference.textbook import TOP
from scipy import stats
from support import close


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def test_estimates_and_criteria(case):
    params, loglik, _ = case.reference
    fit, free, n = case.fit, len(case.free), np.sum(list(case.likelihood.tables.values()))
    assert (fit.params, fit.loglik) == (close(params, 1e-7), close(loglik, 1e-12))
    assert (fit.boundary, fit.n) == (None, close(n))
    assert (fit.aic, fit.bic) == close((2 * free - 2 * loglik, math.log(n) * free - 2 * loglik))


def test_covariances_with_their_signs(case):
    is_free = np.isin(list(case.truth), case.free)
    expected = np.zeros((len(is_free),) * 2)
    expected[np.ix_(is_free, is_free)] = case.reference[2]
    errors = np.sqrt(expected.diagonal())
    assert list(case.fit.stderr.values()) == close(errors, 1e-5)
    assert (abs(case.fit.cov - expected) <= 1e-5 * np.outer(errors, errors)).all()


def test_profile_intervals(case):
    params, loglik, _ = case.reference
    for name, (low, high) in case.fit.confint(0.8).items():
        if name in case.fixed:
            assert low == high == case.fixed[name]
            continue
        assert low < params[name] < high
        for end in (low, high):
            profile = case.likelihood.maximum(params | {name: end}, [name, *case.fixed])[1]
            assert 2 * (loglik - profile) == close(stats.chi2.ppf(0.8, 1), 1e-6)


def joined(starts, observed, expected, least):
    """Fill cells from the lowest up, and put what is left into the last."""
    cells = []
    for cell in zip(starts, observed, expected, strict=True):
        if cells and cells[-1][2] < least:
            cells[-1] += (0, *cell[1:])
        else:
            cells.append(np.array(cell, float))
    if cells[-1][2] < least:
        rest = cells.pop()
        cells[-1] += (0, *rest[1:])
    return np.transpose(cells)


@pytest.mark.parametrize("least", [0, 150])
def test_chi_square(case, least):
    likelihood, params = case.likelihood, case.reference[0]
    observed = sum(likelihood.tables.values())
    expected = sum(n.sum() * likelihood.shares(params, t) for t, n in likelihood.tables.items())
    assert case.fit.expected[list(likelihood.starts)] == close(expected, 1e-6)

    starts, observed, expected = joined(likelihood.starts, observed, expected, least)
    test, df = case.fit.chi_square(least), max(len(starts) - 1 - len(case.free), 0)
    assert [int(label.split("-")[0].rstrip("+")) for label in test.cells] == starts.tolist()
    assert test.cells[-1].endswith(str(likelihood.end or "+"))
    assert (test.observed, test.expected) == (close(observed), close(expected, 1e-6))
    statistic = ((observed - expected) ** 2 / expected).sum()
    assert (test.statistic, test.df) == (close(statistic, 1e-5), df)
    assert test.pvalue == (close(stats.chi2.sf(statistic, df), 1e-5) if df else None)


def test_the_fitted_distribution_and_its_parent(case):
    likelihood, params = case.likelihood, case.reference[0]
    low, end = likelihood.starts[0], likelihood.end
    seen = likelihood.shares(params, 1, range(low, (end or TOP) + 1))
    assert case.fit.dist.pmf(range(10)) == close([*[0] * low, *seen, *[0] * 9][:10], 1e-6)
    assert case.fit.parent.pmf(range(10)) == close(likelihood.parent(params, 1)[:10], 1e-6)


def test_policies_that_could_not_be_seen(case):
    likelihood, params = case.likelihood, case.reference[0]
    low = likelihood.starts[0]
    tables, zeros, total = likelihood.tables, 0, 0
    if "delta" in params:  # those with claims stand for all, as if the zeros were missing
        if likelihood.starts[1] > 1:
            return  # a band hides how many they are
        low, tables = 1, {t: table[1:] for t, table in tables.items()}
        params = {name: value for name, value in params.items() if name != "delta"}
    for t, table in tables.items():
        p = likelihood._replace(end=None).shares(params, t, range(TOP))
        everyone = table.sum() / p[low : likelihood.end and likelihood.end + 1].sum()
        zeros, total = zeros + everyone * p[0], total + everyone
    assert case.fit.missing_zeros == (close(zeros, 1e-6) if low else None)
    assert case.fit.estimated_total == (close(total, 1e-6) if low or likelihood.end else None)
