import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import MODELS, RATED, SIMON, THYRION, close, portfolio

import claimcounts as cc
from benchmarks import robustness
from claimcounts._one_rate.estimation import search
from claimcounts._results.fit import estimate_of
from tools import oracle


def mixed_portfolio(exposed, open_last):
    """Expected frequencies of a distribution with a long tail, cut off at eight claims."""
    claims, years, policies = [], [], []
    for t in (0.5, 2) if exposed else (1,):
        table = np.round(2e4 * cc.Delaporte(0.25, 0.3 / t, 0.35 * t).pmf(range(9)))
        claims, years, policies = [*claims, *range(9)], years + [t] * 9, [*policies, *table]
    return cc.Counts.from_observations(claims, years, policies, open_last=open_last)


def next_to_the_limit(fit):
    found = estimate_of(fit)
    working, family = [max(value, 1e-20) for value in found.working], found.request.family
    params = dict(zip(family.names, family.public(*working), strict=True))
    if fit.zeros == "distorted":
        with oracle.mp.workdps(60):
            params["delta"] = oracle.mp.exp(found.log_weight) * working[0] - 1
    return params


@pytest.mark.parametrize("zeros", ["observed", "truncated", "distorted"])
@pytest.mark.parametrize("open_last", [False, True])
@pytest.mark.parametrize(
    ("model", "exposed"), [(m, False) for m in MODELS] + [(m, True) for m in RATED]
)
def test_every_combination_against_mpmath(model, exposed, open_last, zeros):
    counts = mixed_portfolio(exposed, open_last)
    fit = cc.fit(counts, model, zeros=zeros)
    data = portfolio(counts)
    if fit.boundary is None:
        params, loglik, errors = oracle.maximum(model, fit.params, data, zeros)
        assert fit.params == close({name: float(value) for name, value in params.items()})
        assert fit.stderr == close({name: float(value) for name, value in errors.items()}, 1e-7)
    else:
        loglik = oracle.loglik(model, next_to_the_limit(fit), data, zeros)
    assert fit.loglik == close(float(loglik), 1e-12)
    assert fit.chi_square().expected.sum() == close(fit.n)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("negbin", {"r": 1.473641482}),
        ("delaporte", {"alpha": 0.20061362786, "beta": 1.6665132509, "gamma": 0.093974404842}),
        ("nb-lindley", {"r": 4.6393529376, "theta": 23.568517518}),
    ],
)
def test_maxima_from_fifty_digit_arithmetic(model, params):
    found = cc.fit(SIMON if model == "negbin" else THYRION, model).params
    assert {name: found[name] for name in params} == close(params)


@pytest.mark.parametrize("method", ["mle", "simon"])
@pytest.mark.parametrize("zeros", ["truncated", "distorted"])
def test_simons_truncated_and_distorted_fits(method, zeros):
    fit = cc.fit(SIMON, "negbin", method, zeros)
    assert fit.dist.law.parameters("simon") == close({"r": 2.16365284, "q": 1.880793691})
    assert round(fit.estimated_total, 3) == round(199 + fit.missing_zeros, 3) == 267.089
    if zeros == "distorted":
        assert (fit.params["delta"], fit.expected[0]) == close((0.45397927, 99), 1e-8)
    else:
        assert "99 policies with no claim were set aside" in fit.notes[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_truncation_and_distortion_give_the_same_parent(model, seed):
    counts = cc.Counts(np.random.default_rng(seed).multinomial(9461, THYRION.table / 9461))
    truncated, distorted = (
        cc.fit(counts, model, zeros=z).params for z in ("truncated", "distorted")
    )
    assert {name: distorted[name] for name in truncated} == close(truncated, 1e-7)


def test_moment_estimates():
    simon = cc.fit(SIMON, "negbin", "moments").dist.parameters("simon")
    assert simon == pytest.approx({"r": 1.4974, "q": 2.1407}, abs=5e-5)
    lindley = cc.fit(THYRION, "nb-lindley", "moments")
    assert lindley.params == close({"r": 4.0785054759, "theta": 20.937808377})
    assert "bootstrap" in lindley.notes[0]


@pytest.mark.parametrize("model", MODELS)
def test_truncated_moments_match_the_ratios(model):
    fit = (
        cc.fit(THYRION, model, "moments", "truncated")
        if model != "negbin"
        else cc.fit(SIMON, model, "moments", "truncated")
    )
    k, policies = fit.counts.claims, fit.counts.policies
    for order in range(2, len(fit.params) + 2):
        sample = policies @ np.prod([k - j for j in range(order)], axis=0) / (policies @ k)
        assert fit.dist.factorial_moment(order) / fit.dist.mean() == close(sample)


def test_zero_class_estimate():
    law = cc.fit(THYRION, "delaporte", "zero-class").dist  # against Ruohonen's printed statistics
    assert (*law.stats(), law.pmf(0)) == close((0.2143536624, 0.2889313713, 0.8286650460))
    with pytest.raises(cc.FitError, match="mle"):
        cc.fit(SIMON, "delaporte", "zero-class")


def test_fixed_parameters():
    known = cc.fit(THYRION, "negbin", fixed={"r": 2})
    assert known.params == close({"r": 2, "mu": 2028 / 9461})
    assert (known.stderr["r"], known.aic) == (0, 2 - 2 * known.loglik)
    negbin = cc.fit(THYRION, "negbin")
    assert cc.fit(THYRION, "delaporte", fixed={"gamma": 0}).loglik == close(negbin.loglik, 1e-13)
    undistorted = cc.fit(THYRION, "negbin", zeros="distorted", fixed={"delta": 0})
    assert undistorted.params["r"] == close(negbin.params["r"])
    assert cc.fit(cc.Counts([30, 50, 20]), "negbin", fixed={"mu": 1}).boundary == "poisson"


@pytest.mark.parametrize("zeros", ["observed", "truncated"])
@pytest.mark.parametrize("seed", range(6, 21))
def test_no_higher_maximum_on_random_tables(seed, zeros):
    outcome = robustness.try_table(seed, zeros)
    assert max(*outcome.shortfall.values(), outcome.inversion) < robustness.TOLERANCE


@pytest.mark.parametrize(
    ("model", "zeros", "table"),
    [
        ("delaporte", "truncated", {2: 30242, 3: 103, 10: 8, 12: 15553, 17: 2146, 19: 1}),
        ("delaporte", "observed", {24: 2, 70: 2, 86: 1, 99: 1}),
        ("delaporte", "observed", {0: 1, 2: 3, 3: 3, 6: 1, 10: 1, 11: 2, 16: 2, 17: 1, 19: 1}),
        ("nb-lindley", "observed", {0: 564, 1: 22, 2: 11, 4: 327}),
    ],
)
def test_second_maxima_that_are_easy_to_miss(model, zeros, table):
    counts = cc.Counts(table)
    best = robustness.many_start_maximum(counts.table, model, zeros)
    assert cc.fit(counts, model, zeros=zeros).loglik > best - 1e-6


@pytest.mark.parametrize("model", ["poisson", "geometric", "negbin", "pig"])
def test_yearly_totals(model):
    counts = cc.Counts.from_observations([2012, 2300, 1890, 2620], [1000, 1010, 990, 1030])
    fit = cc.fit(counts, model)
    params = oracle.maximum(model, fit.params, portfolio(counts))[0]
    assert fit.params == close({name: float(value) for name, value in params.items()})


@pytest.mark.parametrize("model", RATED)
@pytest.mark.parametrize("zeros", ["observed", "truncated"])
def test_condensing_exposures_changes_nothing(model, zeros, monkeypatch):
    rng = np.random.default_rng(0)
    years = np.exp(rng.uniform(-6, 2, 3000))
    counts = cc.Counts.from_observations(
        rng.poisson(years * (0.3 + rng.gamma(0.4, 2, 3000))), years
    )
    condensed = cc.fit(counts, model, zeros=zeros)
    monkeypatch.setattr(search, "condense", lambda rows, *nodes: rows)
    full = cc.fit(counts, model, zeros=zeros)
    assert (condensed.loglik, condensed.params) == (close(full.loglik, 1e-13), close(full.params))


@pytest.mark.parametrize("model", ["negbin", "nb-lindley", "delaporte"])
def test_open_tables_without_an_answer(model):
    with pytest.raises(cc.FitError, match="no finite maximum"):
        cc.fit(cc.Counts([60, 0, 0, 12], open_last=True), model)
    with pytest.raises(cc.FitError, match="too few classes"):
        cc.fit(cc.Counts([60, 12], open_last=True), model)


EXPOSED = cc.Counts.from_observations([0, 1, 4], [1, 2, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([5, 1], "negbin"), r"Counts\(.*from_observations"),
        ((THYRION, "nb"), "choose from"),
        ((THYRION, "poisson", "simon"), "choose from mle, moments$"),
        ((THYRION, "negbin", "mle", "none"), "truncated"),
        ((THYRION, "negbin", "simon"), "truncated"),
        ((THYRION, "negbin", "ruohonen", "truncated"), "zeros as observed"),
        ((THYRION, "negbin", "mle", "observed", {"p": 1}), "unknown parameter"),
        ((THYRION, "negbin", "mle", "observed", {"r": -1}), "r must"),
        ((EXPOSED, "nb-lindley"), "cannot take exposures"),
        ((EXPOSED, "negbin", "moments"), "cannot take exposures"),
        ((cc.datasets.load("dropkin"), "negbin", "ruohonen"), "cannot take an open class"),
        ((cc.Counts({0: 1, 10**6: 1}, open_last=True), "poisson"), "100,000"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(*arguments)


def test_a_fit_can_be_pickled():
    fit = cc.fit(THYRION, "delaporte")
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()


def test_a_plain_fit_imports_nothing_heavy():
    script = (
        "import sys, claimcounts as cc; cc.fit(cc.Counts([9, 2, 2]), 'delaporte').params;"
        "print(sorted({'scipy', 'narwhals', 'matplotlib'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_delaporte_that_escapes_through_the_open_class():
    counts = cc.Counts([39, 30, 7, 1, 1], open_last=True)
    far_out = {"alpha": 1e-3, "beta": 1e-5, "gamma": 0.62}
    assert oracle.loglik("delaporte", far_out, portfolio(counts)) > cc.fit(counts, "negbin").loglik
    for fixed in (None, {"gamma": 0.62}):
        with pytest.raises(cc.FitError, match="no finite maximum"):
            cc.fit(counts, "delaporte", fixed=fixed)


def test_a_narrow_maximum_beside_the_negative_binomial():
    rng = np.random.default_rng(1)  # the claims ignore the exposures, as they can in real files
    counts = cc.Counts.from_observations(
        rng.poisson(9, 300), rng.choice([0.06, 0.2, 0.3, 0.6, 2], 300)
    )
    grid = [cc.fit(counts, "delaporte", fixed={"gamma": gamma}).loglik for gamma in (0, 2, 3, 4)]
    assert cc.fit(counts, "delaporte").loglik >= max(grid) > grid[0]
