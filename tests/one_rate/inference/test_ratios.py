"""Likelihood-ratio tests: their null distributions in theory, and simulated against exact sums."""

import math

import numpy as np
import pytest
from one_rate.inference.portfolios import counts_of
from one_rate.inference.textbook import Likelihood, all_tables
from scipy import special, stats
from support import SIMON, THYRION, close

import claimcounts as cc

NARROW, WIDE = (
    cc.Counts([372, 355, 183, 66, 19, 5]),
    cc.Counts([540, 232, 110, 52, 30, 17, 9, 6, 4]),
)
DISTORTED, INFLATED = {"zeros": "distorted"}, {"zeros": "inflated"}


def fit(counts, request):
    model, options = (request, {}) if isinstance(request, str) else request
    return cc.fit(counts, model, **options)


def with_fixed(model, zeros="observed", **fixed):
    return model, {"zeros": zeros, "fixed": fixed}


# The degrees of the chi-square distributions that are mixed in equal parts, by Self and Liang's
# "Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under
# nonstandard conditions": a restriction on the boundary counts half of the time.
@pytest.mark.parametrize(
    ("counts", "null", "larger", "degrees"),
    [
        (NARROW, "poisson", "negbin", [0, 1]),
        (NARROW, "poisson", "pig", [0, 1]),
        (WIDE, "geometric", "nb-lindley", [0, 1]),
        (THYRION, "negbin", "delaporte", [0, 1]),
        (THYRION, "geometric", "delaporte", [1, 2]),
        (WIDE, "geometric", "negbin", [1]),
        (THYRION, with_fixed("delaporte", gamma=0), "delaporte", [0, 1]),
        (THYRION, with_fixed("delaporte", gamma=0.05), "delaporte", [1]),
        (NARROW, with_fixed("negbin", r=math.inf), "negbin", [0, 1]),
        (NARROW, with_fixed("pig", beta=0), "pig", [0, 1]),
        (NARROW, with_fixed("poisson", mu=1), "negbin", [1, 2]),
        (WIDE, with_fixed("negbin", r=1, mu=1), "negbin", [2]),
        (WIDE, with_fixed("negbin", r=1, mu=1), with_fixed("negbin", mu=1), [1]),
        (NARROW, "poisson", ("poisson", DISTORTED), [1]),
        (NARROW, "poisson", ("negbin", DISTORTED), [1, 2]),
        (NARROW, with_fixed("poisson", "distorted", delta=-0.1), ("poisson", DISTORTED), [1]),
        (NARROW, "poisson", ("poisson", INFLATED), [0, 1]),
        (NARROW, with_fixed("poisson", "inflated", inflation=0), ("poisson", INFLATED), [0, 1]),
        (NARROW, with_fixed("poisson", "inflated", inflation=0.1), ("poisson", INFLATED), [1]),
        (SIMON, ("poisson", INFLATED), ("negbin", INFLATED), [0, 1]),
        (SIMON, ("poisson", {"within": (1, 6)}), ("pig", {"within": (1, 6)}), [0, 1]),
    ],
)
def test_null_distributions(counts, null, larger, degrees):
    null, larger = fit(counts, null), fit(counts, larger)
    test, statistic = cc.lr_test(null, larger), 2 * (larger.loglik - null.loglik)
    tails = [stats.chi2.sf(statistic, df) if df else 0 for df in degrees]
    assert (test.statistic, test.df) == (close(statistic), degrees[-1])
    assert (test.pvalue, test.pvalue_chi2) == close((np.mean(tails), tails[-1]))
    laws = [f"chi-square({df})" if df else "0" for df in degrees]
    assert test.null_law == ("half {}, half {}" if len(laws) > 1 else "{}").format(*laws)


def test_the_statistic_as_ruohonen_prints_it():
    test = cc.lr_test(cc.fit(THYRION, "negbin"), cc.fit(THYRION, "delaporte"))
    assert test.statistic == close(9.529057177)


@pytest.mark.parametrize("simulate", [False, True])
def test_a_tie(simulate):
    test = cc.lr_test(cc.fit(SIMON, "negbin"), cc.fit(SIMON, "delaporte"), simulate=simulate)
    assert (test.statistic, test.pvalue, test.pvalue_chi2) == (0, 1, 1)


@pytest.mark.parametrize(
    ("counts", "null", "larger"),
    [
        (THYRION, "poisson", "delaporte"),  # alpha = 0 leaves beta without effect
        (THYRION, with_fixed("delaporte", alpha=0), "delaporte"),
        (THYRION, "poisson", ("negbin", INFLATED)),  # two restrictions on the boundary
        (cc.Counts({0: 300, 1: 500, 2: 200, 12: 1}), "negbin", "delaporte"),  # r is infinite
    ],
)
def test_without_a_known_distribution_the_data_count_as_one_more_draw(counts, null, larger):
    test = cc.lr_test(fit(counts, null), fit(counts, larger), replicates=19)
    assert test.statistic > 20  # beyond any draw
    assert (test.null_law, test.pvalue) == ("19 simulations", 1 / 20)


def simulates(null, larger, chance, replicates=3000):
    test = cc.lr_test(null, larger, simulate=True, replicates=replicates)
    assert 0.02 < chance < 0.6
    assert test.null_law == f"{replicates:,} simulations"
    error = math.sqrt(chance * (1 - chance) / replicates)
    assert test.pvalue == pytest.approx(chance, abs=4 * error)


@pytest.mark.parametrize(
    ("claims", "years", "policies", "mu"),
    [
        ([0, 1, 2], [1, 1, 1], [30, 6, 1], 0.12),
        ([0, 1, 0, 2], [0.5, 0.5, 3, 3], [40, 2, 5, 1], 0.2),
        ([9, 31, 14], [1, 2.5, 0.7], [1, 1, 2], 11),  # far more cells than policies
    ],
)
def test_simulating_a_known_rate(claims, years, policies, mu):
    """The statistic depends on the total of the claims alone, which is a Poisson count."""
    counts, totals = cc.Counts.from_observations(claims, years, policies), np.arange(200)
    mean = mu * np.dot(years, policies)
    statistics = 2 * special.kl_div(totals, mean)
    chance = stats.poisson.pmf(totals, mean) @ (statistics >= statistics[np.dot(claims, policies)])
    simulates(cc.fit(counts, "poisson", fixed={"mu": mu}), cc.fit(counts, "poisson"), chance)


@pytest.mark.parametrize(
    ("starts", "end", "table", "params", "zeros"),
    [
        ((0, 1, 3), None, [1, 3, 2], {"mu": 1.1}, "observed"),
        ((1, 2, 3), None, [1, 3, 2], {"mu": 1.1}, "truncated"),
        ((2, 3, 4), 6, [1, 2, 3], {"mu": 2.0}, "observed"),
        ((0, 1, 2), 2, [1, 2, 3], {"mu": 1.0}, "observed"),
        ((0, 1, 3), None, [2, 3, 1], {"mu": 3.0, "inflation": 0.1}, "inflated"),
    ],
)
def test_simulating_the_classes_that_could_be_seen(starts, end, table, params, zeros):
    likelihood = Likelihood("poisson", starts, {1: table}, end)
    others = {name: value for name, value in params.items() if name != "mu"}

    def statistic(table):
        drawn = likelihood._replace(tables={1: table})
        return 2 * (drawn.highest("mu", **others) - drawn(params))

    tables, chances = all_tables(6, likelihood.shares(params, 1))
    chance = chances @ (np.array([*map(statistic, tables)]) >= statistic(table))
    null, larger = (
        cc.fit(counts_of(likelihood), "poisson", "mle", zeros, fixed, within=(starts[0], end))
        for fixed in (params, others)
    )
    simulates(null, larger, chance)


@pytest.mark.parametrize("exposure", [None, [1, 2] * 5])
def test_simulation_agrees_with_theory(exposure):
    policies = [3700, 1390, 3660, 2680, 1850, 2720, 620, 1790, 170, 1420]
    claims = np.repeat(range(5), 2)
    if exposure is None:
        claims, policies = range(7), [3720, 3630, 1830, 625, 160, 30, 5]
    counts = cc.Counts.from_observations(claims, exposure, policies, open_last=True)
    fits = cc.fit(counts, "poisson"), cc.fit(counts, "negbin")
    simulated = cc.lr_test(*fits, simulate=True)
    assert 0.02 < simulated.pvalue < 0.5
    assert simulated.pvalue == pytest.approx(cc.lr_test(*fits).pvalue, abs=0.03)


def test_the_threads_do_not_change_a_simulation():
    counts = cc.Counts([900, 92, 7, 1])
    fits = cc.fit(counts, "poisson"), cc.fit(counts, "delaporte")
    tests = [cc.lr_test(*fits, replicates=20_000, seed=3, workers=workers) for workers in (1, 2)]
    assert tests[0] == tests[1]
    # The statistic lies between the negative binomial's and a plain chi-square(2).
    assert 0.3 * stats.chi2.sf(tests[0].statistic, 1) < tests[0].pvalue < tests[0].pvalue_chi2


@pytest.mark.parametrize(
    ("null", "larger", "message"),
    [
        ("delaporte", "negbin", "smaller model first"),
        ("negbin", "negbin", "is not nested in"),
        ("pig", "delaporte", "is not nested in"),
        (with_fixed("poisson", "distorted", mu=1), ("poisson", INFLATED), "is not nested in"),
        (("poisson", DISTORTED), "delaporte", "is not nested in"),
        (with_fixed("negbin", r=1, mu=1), with_fixed("negbin", r=2), "is not nested in"),
        (("poisson", {"within": (0, 50)}), "negbin", "they are not nested"),
        (("poisson", {"zeros": "truncated"}), "negbin", "same policies"),
        ("poisson", ("negbin", {"method": "moments"}), "maximum likelihood"),
    ],
)
def test_refusals(null, larger, message):
    with pytest.raises(cc.InputError, match=message):
        cc.lr_test(fit(THYRION, null), fit(THYRION, larger))


def test_other_refusals():
    with pytest.raises(cc.InputError, match="same policies"):
        cc.lr_test(cc.fit(THYRION, "poisson"), cc.fit(SIMON, "negbin"))
    with pytest.raises(cc.InputError, match="two results"):
        cc.lr_test(cc.fit(THYRION, "poisson"), "negbin")
    broken = cc.Counts.from_observations([0, 1, 4], None, [9.5, 2, 1])
    with pytest.raises(cc.InputError, match="whole policies"):
        cc.lr_test(cc.fit(broken, "poisson"), cc.fit(broken, "delaporte"))
