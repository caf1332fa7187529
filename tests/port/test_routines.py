"""The 1983 routines against the report and against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from claimcounts import Counts, FitError, core, datasets
from reproductions._run import load

PRINTED = load("ruohonen")["portfolios"]
THYRION = [7840, 1317, 239, 42, 14, 4, 4, 1]
LONG = [*range(900, 0, -15), 0, 0, 1]  # beyond the 50 classes of the report's arrays


@pytest.fixture(autouse=True)
def forty_digits():
    with mp.workdps(40):
        yield


def negbin(n, alpha, beta):
    alpha, beta = mp.mpf(alpha), mp.mpf(beta)
    return mp.binomial(n + alpha - 1, n) * beta**alpha / (1 + beta) ** (n + alpha)


def convolution(n, alpha, beta, gamma):
    gamma = mp.mpf(gamma)
    terms = (negbin(n - k, alpha, beta) * gamma**k / mp.factorial(k) for k in range(n + 1))
    return mp.exp(-gamma) * mp.fsum(terms)


def loglik(y, alpha, beta, gamma):
    return mp.fsum(c * mp.log(convolution(n, alpha, beta, gamma)) for n, c in enumerate(y) if c)


def mean_of(y):
    return mp.mpf(sum(n * c for n, c in enumerate(y))) / sum(y)


def shape_score(y, beta):
    alpha = beta * mean_of(y)
    tail = mp.fsum(c * (mp.digamma(n + alpha) - mp.digamma(alpha)) for n, c in enumerate(y))
    return sum(y) * mp.log(beta / (1 + beta)) + tail


def random_table(seed):
    rng = np.random.default_rng(seed)
    alpha, beta, gamma = np.exp(rng.uniform([-2, -0.5, -4], [1.5, 2.5, 0.5]))
    n = int(10 ** rng.uniform(2.5, 4.5))
    claims = rng.negative_binomial(alpha, beta / (1 + beta), n) + rng.poisson(gamma, n)
    return np.bincount(claims).tolist()


def test_statm_keeps_the_reports_mixed_divisors():
    claims = np.repeat(np.arange(8), THYRION)
    mean, variance = claims.mean(), claims.var(ddof=1)
    third = (claims**3).mean() - 3 * variance * mean - mean**3
    assert_allclose(core.statm(THYRION), [mean, variance, third, 7840 / 9461, 9461], rtol=1e-13)


@pytest.mark.parametrize("y", [THYRION, LONG])
@pytest.mark.parametrize("beta", [1e-12, 0.05, 1.0, 9.0])
def test_fnm_and_derm(y, beta):
    assert_allclose(core.fnm(y, beta), float(shape_score(y, mp.mpf(beta))), rtol=1e-11)
    assert_allclose(core.derm(y, beta), float(mp.diff(lambda b: shape_score(y, b), beta)), 1e-11)


@pytest.mark.parametrize("y", [*(datasets.load(name).table.tolist() for name in PRINTED), LONG])
def test_param_finds_the_root(y):
    alpha, beta = core.param(y)
    root = mp.findroot(lambda b: shape_score(y, b), (beta * 0.99, beta * 1.01))
    assert_allclose([alpha, beta], [float(root * mean_of(y)), float(root)], rtol=1e-10)
    assert_allclose(core.param(y, beta0=beta / 50), [alpha, beta], rtol=1e-10)


@pytest.mark.parametrize(
    "law",
    [(0.2, 1.7, 0.09), (3, 0.01, 0.001), (2, 1, 600), (0.5, 0.2, -0.4), (2, 1, 0), (1, 1, 1e-50)],
)
def test_prob_far_into_the_tail(law):
    at = [0, 1, 2, 7, 60, 200, 599]
    assert_allclose(core.prob(*law, 600)[at], [float(convolution(n, *law)) for n in at], 1e-11)


@pytest.mark.parametrize("law", [(0.7, 3.3), (40, 0.5), (0.01, 0.01)])
def test_probb(law):
    assert_allclose(core.probb(*law, 300), [float(negbin(n, *law)) for n in range(300)], 1e-11)


@pytest.mark.parametrize("y", [THYRION, LONG, [50, 9, *[0] * 400, 1]])
def test_functm_is_the_full_log_likelihood(y):
    beta, gamma = 1.5, 0.1
    expected = loglik(y, beta * (mean_of(y) - gamma), beta, gamma)
    assert_allclose(core.functm(y, beta, gamma), float(expected), rtol=1e-13)


def test_functm_at_the_mean_is_poisson():
    expected = stats.poisson.logpmf([0, 1, 2], 0.9) @ [30, 50, 20]
    assert_allclose(core.functm([30, 50, 20], 1, 0.9), expected, rtol=1e-14)


@pytest.mark.parametrize("y", [THYRION, [5, 3], [50, 9, *[0] * 80, 1]])
def test_gradam(y):
    alpha, eta, gamma = 0.4, 0.3, 0.1

    def f(a, e):
        return loglik(y, a, e / gamma - 1, gamma)

    expected = [float(mp.diff(f, (alpha, eta), order)) for order in ((1, 0), (0, 1))]
    assert_allclose(core.gradam(y, alpha, eta, gamma), expected, rtol=1e-11)


@pytest.mark.parametrize("law", [(0.2, 1.7, 0.09), (2, 1, 0.5), (1.5, 2, -0.05)])
def test_gab_recovers_a_distribution(law):
    alpha, beta, gamma = law
    mean = gamma + alpha / beta
    found = core.gab(mean, mean + alpha / beta**2, float(convolution(0, *law)))
    assert_allclose(found, law, rtol=1e-6)


def test_f_and_der():
    def f(gamma):
        beta = (0.2 - gamma) / (mp.mpf(0.3) - 0.2)
        return mp.log(0.8 / convolution(0, beta * (0.2 - gamma), beta, gamma))

    for gamma in (0.1, -0.05):
        at = mp.mpf(gamma)
        assert_allclose(core.f(gamma, 0.2, 0.3, 0.8), float(f(at)), rtol=1e-12)
        assert_allclose(core.der(gamma, 0.2, 0.3, 0.8), float(mp.diff(f, at)), rtol=1e-12)
    assert abs(core.f(core.gab(0.2, 0.3, 0.85).gamma, 0.2, 0.3, 0.85)) <= 1e-10  # GAB's EPS


def test_suhdem():
    test = core.suhdem(THYRION)
    assert test.convolution == core.maxb(THYRION)
    assert test.negbin == core.param(THYRION)
    assert_allclose(test.convolution_probabilities, core.prob(*test.convolution, 8), rtol=0)
    assert_allclose(test.negbin_probabilities, core.probb(*test.negbin, 8), rtol=0)
    assert_allclose(test.statistic, 9.529057177, rtol=1e-10)
    assert_allclose(test.pvalue_chi2, stats.chi2.sf(9.529057177, 1), rtol=1e-9)
    assert_allclose(test.pvalue, stats.norm.sf(9.529057177**0.5), rtol=1e-9)


@pytest.mark.parametrize("statistic", [0.0, -1e-4])
def test_no_gain_is_no_evidence(statistic):
    test = core.suhdem(THYRION)._replace(statistic=statistic)
    assert (test.pvalue, test.pvalue_chi2) == (1, 1)


@pytest.mark.parametrize(
    ("y", "p", "observed", "expected"),
    [
        ([50, 30, 14, 5, 1], [0.5, 0.25, 0.125, 0.1, 0.02], [50, 30, 14, 6], [50, 25, 12.5, 12.5]),
        ([50, 30, 20], [0.5, 0.25, 0.125], [50, 30, 20], [50, 25, 25]),
        # Exactly five are expected above class 2.
        ([22, 9, 3, 4, 2], [0.5, 0.25, 0.125, 0.0625, 0.03], [22, 9, 9], [20, 10, 10]),
    ],
)
def test_chi_square_gives_the_last_cell_the_whole_tail(y, p, observed, expected):
    reference = stats.chisquare(observed, expected).statistic
    assert core.chi_square(y, p, 1) == (pytest.approx(reference, rel=1e-13), len(observed) - 2)
    assert core.chi_square(y, p, 4).df == 0


def test_every_form_of_a_table_gives_the_same_fit():
    forms = [Counts(THYRION), tuple(THYRION), np.array(THYRION, float), THYRION + [0] * 500]
    assert {core.maxb(y) for y in forms} == {core.maxb(THYRION)}


def test_random_tables_give_the_maximum_or_an_error():
    answered = 0
    for y in map(random_table, range(24)):
        try:
            _, beta, gamma = core.maxb(y)
        except FitError:
            continue
        answered += 1
        mean = float(mean_of(y))

        def loss(point, y=y, mean=mean):
            return -core.functm(y, np.exp(point[0]), mean * point[1])

        limits = [(-6, 9), (1e-9, 1)]
        best = min(
            optimize.minimize(loss, [1, share], method="Nelder-Mead", bounds=limits).fun
            for share in (0.1, 0.8)
        )
        assert core.functm(y, beta, gamma) > -best - 1e-3, y
    assert answered >= 8


@pytest.mark.parametrize("seed", range(20))
def test_random_distributions_have_the_moments_of_equation_2(seed):
    alpha, beta, gamma = np.exp(np.random.default_rng(seed).uniform([-3, -1, -5], [2, 3, 3]))
    p, n = core.prob(alpha, beta, gamma, 300), np.arange(300)
    mean = gamma + alpha / beta
    assert_allclose(
        [p.sum(), p @ n, p @ (n - mean) ** 2], [1, mean, mean + alpha / beta**2], rtol=1e-11
    )
