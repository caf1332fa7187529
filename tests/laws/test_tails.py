"""Tails, quantiles and expectations at the extremes. References are mpmath's or SciPy's."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import close

import claimcounts as cc
from tools import oracle

NB, PIG, LINDLEY = cc.NegativeBinomial, cc.PoissonInverseGaussian, cc.NegativeBinomialLindley
MODELS = {
    cc.Poisson: "poisson",
    cc.Geometric: "geometric",
    NB: "negbin",
    PIG: "pig",
    LINDLEY: "nb-lindley",
    cc.Delaporte: "delaporte",
}


def true_table(law, top):
    return oracle.table(MODELS[type(law)], law.parameters(), top)


def test_poisson_tails_that_scipy_gets_wrong():
    law = cc.Poisson(1e7)
    with mp.workdps(40):
        for k in (9_985_000, 10_014_546):
            # P(N > k) = P(k + 1) 1F1(1; k + 2; mu)
            upper = oracle.pmf("poisson", {"mu": 1e7}, k + 1) * mp.hyp1f1(
                1, k + 2, 10**7, maxterms=10**6
            )
            assert (law.sf(k), law.cdf(k)) == close((float(upper), float(1 - upper)), 1e-12)


def test_logarithms_where_the_tails_underflow():
    lower = mp.gammainc(5, 900, regularized=True)
    assert cc.Poisson(900).logcdf(4) == close(float(mp.log(lower)), 1e-14)
    upper = mp.gammainc(501, 0, 2, regularized=True)
    assert cc.Poisson(2).logsf(500) == close(float(mp.log(upper)), 1e-14)
    upper = mp.betainc(5001, 3, 0, 0.5, regularized=True)
    assert NB(3, 3).logsf(5000) == close(float(mp.log(upper)), 1e-14)


@pytest.mark.parametrize("k", [5 * 10**6, 10**8, 10**13, 10**30])
@pytest.mark.parametrize("params", [(0.3, 1e-6, 20), (6, 0.5, 3)])
def test_the_delaporte_past_its_table(params, k):
    law = cc.Delaporte(*params)
    true = mp.log(oracle.pmf("delaporte", law.parameters(), k))
    assert law.logpmf(k) == close(float(true), 1e-14)


@pytest.mark.parametrize(
    ("find", "expected"),
    [
        (lambda: cc.Geometric(1000).ppf(1 - 1e-12), 27_644),
        (lambda: cc.Delaporte(2, 1e-5, 10).ppf(0.995), 743_026),
        (lambda: cc.Poisson(0.5).isf(1e-20), 17),
        (lambda: cc.Geometric(1).ppf([0.5, 0.75, 0.875]).tolist(), [0, 1, 2]),  # exact ties
        (lambda: NB(2, 2).median(), 1),
        (lambda: cc.Geometric(9).ppf(0.1), 0),
        (lambda: cc.Poisson(3).isf([0, 1]).tolist(), [math.inf, -1]),
        (lambda: cc.Poisson(0).interval(0.9), (0, 0)),
    ],
)
def test_quantiles(find, expected):
    assert find() == expected


@pytest.mark.parametrize(
    "law", [PIG(2, 1e6), LINDLEY(2, 0.5), cc.Poisson(1e12), cc.ZeroTruncated(NB(1e-8, 1))], ids=repr
)
def test_quantiles_of_wide_distributions_invert_the_tails(law):
    q = np.array([0.2, 0.999, 1 - 1e-5])
    k = law.ppf(q)
    assert ((law.cdf(k - 1) < q) & (q <= law.cdf(k))).all()
    assert law.isf(law.sf(k[1])) == k[1]


def test_a_quantile_beyond_whole_numbers():
    k = LINDLEY(2, 0.05).isf(0.01)

    def tail(x):  # given the Lindley's x, the negative binomial is by then a gamma
        y = k * mp.exp(-x)
        return (1 + x) * mp.exp(-x / 20) / 420 * (1 + y) * mp.exp(-y)

    with mp.workdps(20):
        upper = mp.quad(tail, [math.log(k) + step for step in (-6, 0, 6, 50, 900)])
    assert float(upper) == close(0.01, 1e-11)


@pytest.mark.parametrize(
    "parent",
    [cc.Poisson(1e-12), cc.Geometric(1e-11), NB(3, 1e-9), PIG(1e-12, 1e-10), LINDLEY(1e-3, 1e9)],
    ids=repr,
)
def test_a_truncated_distribution_with_nearly_all_its_mass_at_one(parent):
    law = cc.ZeroTruncated(parent)
    with mp.workdps(60):
        p = true_table(parent, 9)[1:]
        p = [value / mp.fsum(p) for value in p]
        mean = mp.fdot(p, range(1, 10))
        v, third = (mp.fdot(p, [(k - mean) ** n for k in range(1, 10)]) for n in (2, 3))
        entropy = -mp.fsum(value * mp.log(value) for value in p)
        true = v, third / v**1.5, mp.log(p[0]), entropy, p[0] * 1e-9 + p[1] * 1e-18
    ours = *law.stats("vs"), law.logpmf(1), law.entropy(), law.pgf(1e-9)
    assert ours == close(tuple(map(float, true)), 1e-12)


@pytest.mark.parametrize(
    ("parent", "low", "high"),
    [
        (cc.Geometric(1e9), 300, 303),  # the parent's tails cancel
        (cc.Poisson(5000), 0, 3),
        (cc.Poisson(1e-9), 2, None),
        (NB(1e-30, 1e-30), 3, None),
    ],
)
def test_a_range_with_little_of_the_parents_mass(parent, low, high):
    law, k = cc.Truncated(parent, low, high), np.arange(low, low + 3)
    with mp.workdps(60):
        p = true_table(parent, high or 200)[low:]
        p = [value / mp.fsum(p) for value in p]
        mean = mp.fdot(p, range(len(p)))
        variance = mp.fdot(p, [(j - mean) ** 2 for j in range(len(p))])
        assert law.cdf(k) == close([float(mp.fsum(p[: j + 1])) for j in range(3)], 1e-11)
        assert law.sf(k) == close([float(mp.fsum(p[j + 1 :])) for j in range(3)], 1e-11)
        assert law.stats() == close((float(mean + low), float(variance)), 1e-11)
        assert law.pgf(1) == close(1, 1e-11)
        assert law.pgf(0.5) == close(float(mp.fsum(v / 2**j for j, v in enumerate(p, low))), 1e-11)


def test_a_range_of_a_tail_too_heavy_to_sum():
    parent = LINDLEY(2, 1.05)
    law = cc.Truncated(parent, 2)
    assert law.mean() == close((parent.mean() - parent.pmf(1)) / parent.sf(1))
    assert law.var() == math.inf


def test_the_lower_tail_under_an_inflated_zero():
    law = cc.ZeroTruncated(cc.ZeroInflated(cc.Poisson(100), 0.5))
    assert law.cdf(3) == close(stats.poisson.pmf([1, 2, 3], 100).sum(), 1e-12)


@pytest.mark.parametrize("inflation", [0.01, 0.99])
def test_expectations_across_the_gap_above_an_inflated_zero(inflation):
    law, mean = cc.ZeroInflated(cc.Poisson(9000), inflation), 9000 * (1 - inflation)
    assert law.expect(lambda k: k + 1) == close(mean + 1)
    assert cc.Truncated(law, 0, 20_000).stats() == close((mean, mean * (1 + 9000 * inflation)))


def test_expectations_over_a_billion_classes():
    law, log_ratio = cc.Geometric(1e9), -math.log1p(1e-9)
    stop_loss = law.expect(lambda k: np.maximum(k - 5e9, 0))
    assert stop_loss == close(1e9 * math.exp(5e9 * log_ratio), 1e-11)
    assert law.expect(lb=3e9, conditional=True) == close(4e9, 1e-12)
    assert law.entropy() == close(math.log1p(1e9) - 1e9 * log_ratio, 1e-12)
    assert law.expect(lambda k: (k - 1e9) ** 3) == close(2e27 + 3e18, 1e-11)


def test_expectations_at_the_edge_of_convergence():
    growth = cc.Poisson(900).expect(lambda k: np.exp(0.35 * k))  # overflows where it is harmless
    assert growth == close(math.exp(900 * math.expm1(0.35)), 1e-11)
    assert LINDLEY(2, 3).expect(np.square) == close(LINDLEY(2, 3).moment(2), 1e-12)
    for law, func in [(cc.Geometric(1), np.exp2), (LINDLEY(2, 3), lambda k: k**3)]:
        with pytest.raises(cc.InputError, match="does not converge"):
            law.expect(func)


@pytest.mark.parametrize(
    "law",
    [cc.Geometric(1e21), cc.Poisson(1e21), PIG(1e21, 1), cc.ZeroTruncated(cc.Geometric(1e25))],
)
def test_draws_that_overflow_are_refused(law):
    with pytest.raises(cc.InputError, match="too large"):
        law.rvs(5, 0)


def test_draws_at_extremes():
    assert cc.Poisson(1e17).rvs(20_000, 1).std() == close(1e17**0.5, 0.02)
    law = cc.ZeroTruncated(PIG(2, 1e6))
    assert (law.rvs(1000, 1) > 20).mean() == close(law.sf(20), 0.25)
    law = PIG(1e12, 1e22)  # the usual root for the inverse Gaussian cancels here
    assert (law.rvs(4000, 1) <= 200).mean() == close(law.cdf(200), 0.06)
