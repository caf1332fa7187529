import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from support import close

import claimcounts as cc

NEGBIN = cc.NegativeBinomial(1.7, 0.6)
MIXED = [
    *(cc.Poisson(0.3), cc.Geometric(0.3), NEGBIN, cc.Delaporte(1.2, 1.7, 0.09)),
    *(cc.PoissonInverseGaussian(0.4, 0.7), cc.PoissonInverseGaussian(0.4, 0)),
    *(cc.NegativeBinomial(math.inf, 0.3), cc.Delaporte(0, 1, 0.3), cc.Delaporte(1, math.inf, 0.3)),
    *(cc.ZeroInflated(NEGBIN, 0.2), cc.ZeroInflated(cc.Poisson(1.5), 0.2)),
    *(cc.ZeroInflated(cc.Delaporte(1.2, 1.7, 0.5), 0.2), cc.ZeroInflated(NEGBIN, 0)),
    *(cc.ZeroDistorted(NEGBIN, 0.5), cc.ZeroDistorted(NEGBIN, 0)),
    cc.ZeroInflated(cc.ZeroInflated(cc.Poisson(1.5), 0.2), 0.1),
    cc.ZeroInflated(cc.ZeroInflated(NEGBIN, 0.2), 0.1),
]


@pytest.mark.parametrize("law", MIXED, ids=repr)
def test_poisson_claims_at_the_mixing_rate_give_the_distribution(law):
    rates = pickle.loads(pickle.dumps(law.mixing()))
    assert rates.mean() == close(law.mean())
    assert rates.var() == pytest.approx(law.var() - law.mean(), abs=1e-12)
    for k in (0, 2):
        mixed = rates.expect(lambda x, k=k: np.exp(-x) * x**k / math.factorial(k))
        assert mixed == close(law.pmf(k), 1e-6)
    drawn, twice = rates.rvs(20_000, random_state=1), 2 * law.mean()
    assert (drawn > twice).mean() == pytest.approx(rates.sf(twice), abs=0.012)
    assert drawn.mean() == close(law.mean(), 0.05)


def test_inflated_zeros_are_a_mass_at_the_rate_zero():
    rates, parent = cc.ZeroInflated(NEGBIN, 0.2).mixing(), stats.gamma(1.7, scale=0.6 / 1.7)
    assert rates.cdf([-1, 0, 1]) == close([0, 0.2, 0.2 + 0.8 * parent.cdf(1)])
    assert rates.ppf([0.1, 0.6]) == close([0, parent.median()])
    assert rates.isf([0.9, 0.4]) == close([0, parent.median()])
    assert rates.expect(lb=1e-12, conditional=True) == close(0.6, 1e-6)


@pytest.mark.parametrize(
    ("law", "cure"),
    [
        (cc.ZeroTruncated(NEGBIN), "parent.mixing"),
        (cc.Truncated(NEGBIN, 0, 3), "parent.mixing"),
        (cc.ZeroDistorted(NEGBIN, -0.2), "parent.mixing"),
        (cc.NegativeBinomialLindley(2, 5), r"lindley\(\)"),
    ],
    ids=repr,
)
def test_where_mixing_has_no_meaning(law, cure):
    with pytest.raises(cc.InputError, match=cure):
        law.mixing()


def test_negative_binomials_mixed_by_lindley_give_the_distribution():
    law = cc.NegativeBinomialLindley(2.5, 5)
    lindley = law.lindley()
    mixed = integrate.quad(lambda x: stats.nbinom.pmf(3, 2.5, math.exp(-x)) * lindley.pdf(x), 0, 20)
    assert mixed[0] == close(law.pmf(3), 1e-8)
    assert lindley.cdf(0.3) == close(integrate.quad(lindley.pdf, 0, 0.3)[0])
    assert (lindley.sf(lindley.ppf(0.9)), lindley.mean()) == close((0.1, 7 / 30))
    assert stats.kstest(lindley.rvs(5000, random_state=0), lindley.cdf).pvalue > 0.01
    with pytest.raises(cc.InputError, match="not a negative binomial-Lindley"):
        NEGBIN.lindley()
