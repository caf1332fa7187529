"""One suite for every distribution, against mpmath, SciPy or sums of the probabilities."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import MODELS, close

import claimcounts as cc
from benchmarks import accuracy
from tools import oracle

PARENTS = [
    cc.Poisson(3.5),
    cc.Geometric(0.4),
    cc.NegativeBinomial(0.7, 2),
    cc.PoissonInverseGaussian(2, 1.5),
    cc.NegativeBinomialLindley(19.2, 40),
    cc.Delaporte(0.2, 0.7, 0.9),
]
LAWS = [
    *PARENTS,
    *(cc.ZeroTruncated(law) for law in PARENTS),
    *(cc.ZeroDistorted(law, 0.45) for law in PARENTS),
    *(cc.ZeroInflated(law, 0.3) for law in PARENTS[::2]),
    cc.Logarithmic(0.6),
    cc.Truncated(PARENTS[2], 2),
    cc.Truncated(PARENTS[3], 1, 45),
    cc.Truncated(cc.ZeroInflated(PARENTS[0], 0.3), 0, 14),
]
K = np.arange(600)
every_law = pytest.mark.parametrize("law", LAWS, ids=repr)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_eleven_digits_against_mpmath(model, seed):
    params = accuracy.random_params(model, "ordinary", np.random.default_rng(seed))
    assert max(accuracy.worst_errors(model, params, 2500).values()) < 1e-11


def test_the_tail_just_above_underflow():
    assert accuracy.worst_errors("negbin", {"r": 26.6, "mu": 12.8}, 2500)["sf"] < 1e-11


@pytest.mark.parametrize("k", [10**3, 10**6, 10**12])
def test_nb_lindley_far_into_the_tail(k):
    true = oracle.pmf("nb-lindley", {"r": 2, "theta": 5}, k)
    assert cc.NegativeBinomialLindley(2, 5).pmf(k) == close(float(true), 1e-11)


@every_law
def test_tails_are_sums(law):
    p = law.pmf(K)
    assert p.sum() == close(1, 1e-12)
    assert law.cdf(K) == close(np.cumsum(p), 1e-11)
    assert law.sf(K[:40]) == close(np.cumsum(p[::-1])[::-1][1:41], 1e-11)
    assert np.exp(law.logpmf(K[:40])) == close(p[:40], 1e-12)


@every_law
def test_moments_and_pgf(law):
    p = law.pmf(K)
    mean = p @ K
    second, third, fourth = (p @ (K - mean) ** j for j in (2, 3, 4))
    assert law.stats("mvsk") == close((mean, second, third / second**1.5, fourth / second**2 - 3))
    assert law.stats() == (law.mean(), law.var())
    assert law.factorial_moment(3) == close(p @ (K * (K - 1.0) * (K - 2)))
    assert law.moment(5) == close(p @ K**5.0)
    assert law.entropy() == close(stats.entropy(p))
    assert law.expect(np.cos, 2, 7.5, conditional=True) == close(
        np.average(np.cos(K[2:8]), 0, p[2:8])
    )
    z = np.array([0.1, -0.6, 1, 0.3 + 0.8j])
    assert law.pgf(z) == close(z[:, None] ** K @ p)


@every_law
def test_quantiles_and_draws(law):
    q = np.random.default_rng(0).random(200)
    k = law.ppf(q)
    assert (law.cdf(k) >= q).all()
    assert (law.cdf(k - 1) < q).all()
    for k in (2, 5, 11):
        assert law.ppf(law.cdf(k)) == law.isf(law.sf(k)) == k
        assert law.ppf(np.nextafter(law.cdf(k), 1)) == k + 1
    assert law.ppf(1) == law.support()[1]
    drawn = law.rvs(20_000, random_state=1)
    assert (law.rvs(9, random_state=1) == law.rvs(9, random_state=1)).all()
    assert (
        np.abs(np.cumsum(np.bincount(drawn, minlength=5))[:5] / 20_000 - law.cdf(K[:5])).max()
        < 0.012
    )
    assert isinstance(law.rvs(), int)


@every_law
def test_shapes_and_values_off_the_support(law):
    grid = np.array([[3, 1], [3, 0]])
    assert law.pmf(grid).tolist() == [[law.pmf(3), law.pmf(1)], [law.pmf(3), law.pmf(0)]]
    assert law.pmf([-1, 0.5, math.inf, 1e30]).tolist() == [0, 0, 0, 0]
    assert law.cdf([-1, 2.5, math.inf, 1e30]).tolist() == close([0, law.cdf(2), 1, 1], 1e-15)
    assert law.sf([]).shape == (0,)
    assert np.ndim(law.sf(2)) == 0
    assert pickle.loads(pickle.dumps(law)) == law
    with pytest.raises(cc.InputError, match="NaN"):
        law.pmf(math.nan)


def test_against_scipy():
    assert cc.Logarithmic(0.6).pmf(K[:50]) == close(stats.logser.pmf(K[:50], 0.6))
    q = [0, 1e-9, 0.3, 0.999999]
    assert cc.NegativeBinomial(3, 9000).ppf(q).tolist() == stats.nbinom.ppf(q, 3, 3 / 9003).tolist()


def test_the_rest_of_a_frozen_scipy_distribution():
    ours, theirs = cc.NegativeBinomial(3, 7), stats.nbinom(3, 0.3)
    calls = {"median": (), "entropy": (), "expect": (), "moment": (3,), "interval": (0.9,)}
    for name, given in (calls | {"isf": (0.01,), "logcdf": (4,), "logsf": (40,)}).items():
        assert getattr(ours, name)(*given) == close(getattr(theirs, name)(*given))
    assert ours.expect(np.sqrt, lb=2, ub=9) == close(theirs.expect(np.sqrt, lb=2, ub=9))


def test_inflation():
    expected = 0.7 * stats.poisson.pmf(range(4), 2) + [0.3, 0, 0, 0]
    assert cc.ZeroInflated(cc.Poisson(2), 0.3).pmf(range(4)) == close(expected)


def test_simons_distortion():
    p = stats.poisson.pmf(range(4), 2)
    expected = p * [1.5, 1, 1, 1] / (1 + 0.5 * p[0])
    assert cc.ZeroDistorted(cc.Poisson(2), 0.5).pmf(range(4)) == close(expected)
    assert cc.ZeroDistorted(cc.Poisson(2), -1).pmf(range(4)) == close(p * [0, 1, 1, 1] / (1 - p[0]))


def test_nb_lindley_moments_stop_at_theta():
    law = cc.NegativeBinomialLindley(2, 3)
    integral = mp.quad(lambda x: mp.expm1(x) ** 2 * 9 / 4 * (1 + x) * mp.exp(-3 * x), [0, mp.inf])
    assert law.factorial_moment(2) == close(6 * float(integral))
    assert law.factorial_moment(3) == cc.NegativeBinomialLindley(2, 2).var() == math.inf
    assert law.pgf(1.01) == math.inf


@pytest.mark.parametrize("law", PARENTS, ids=repr)
def test_round_trips(law):
    kind, (mean, variance, skewness) = type(law), law.stats("mvs")
    third = {"third_moment": skewness * variance**1.5} if kind is cc.Delaporte else {}
    assert kind.from_moments(mean=mean, variance=variance, **third).parameters() == close(
        law.parameters()
    )
    for convention in ["claimcounts", *law.conventions]:
        again = kind.from_parameters(convention, **law.parameters(convention))
        assert again.parameters() == close(law.parameters())


def test_other_conventions():
    assert cc.Delaporte(2, 4, 1).parameters("r") == {"alpha": 2, "beta": 0.25, "lambda": 1}
    assert cc.Delaporte.from_parameters("r", alpha=2, beta=0.25, lambda_=1) == cc.Delaporte(2, 4, 1)
    assert cc.Geometric.from_parameters("loss-models", beta=0.4) == cc.Geometric(0.4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cc.Poisson(-1), "mu must"),
        (lambda: cc.NegativeBinomial(0, 1), "r must"),
        (lambda: cc.Delaporte(1, math.nan, 1), "beta must"),
        (lambda: cc.NegativeBinomialLindley("1", 1), "r must"),
        (lambda: cc.ZeroTruncated(cc.Poisson(0)), "mass at zero"),
        (lambda: cc.ZeroTruncated(stats.poisson(1)), "claimcounts distribution"),
        (lambda: cc.ZeroDistorted(cc.Poisson(1), -2), "delta must"),
        (lambda: cc.Poisson(1).ppf(2), "q must"),
        (lambda: cc.Poisson(1).parameters("simon"), "choose from"),
        (lambda: cc.NegativeBinomial.from_parameters("scipy", r=1, p=0.5), "takes n, p"),
        (lambda: cc.NegativeBinomial.from_parameters("scipy", n=1, p=2), "at most 1"),
        (lambda: cc.Geometric.from_parameters("scipy", n=2, p=0.5), "shape of 1"),
        (lambda: cc.Delaporte.from_moments(1, 2), "third_moment"),
        (lambda: cc.Delaporte(1, 1, 1e30).logpmf(1e30), "cannot be computed"),
        (lambda: cc.ZeroInflated(cc.Poisson(1), 1), "below 1"),
        (lambda: cc.Truncated(cc.Poisson(1), 3, 2), "high must"),
        (lambda: cc.Truncated(cc.Poisson(0), 2), "mass at zero"),
        (lambda: cc.Poisson(1).interval(95), "confidence must"),
        (lambda: cc.Poisson(1).moment(1.5), "order must"),
        (lambda: cc.Poisson(1).expect(lambda k: np.log(k - 1)), "NaN for 0 claims"),
        (lambda: cc.Poisson(1).expect(lb=3, ub=2, conditional=True), "no probability"),
        (lambda: cc.NegativeBinomialLindley(1, 1e-3).rvs(100, 0), "cannot draw"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cc.InputError, match=message):
        make()


def test_the_pgf_diverges_outside_its_radius():
    assert cc.Geometric(2).pgf([2, -2, 1.4]).tolist() == [math.inf, math.inf, close(5)]
    assert cc.Geometric(2).pgf([2j, 1j]).tolist() == [math.inf, close(1 / (3 - 2j))]
