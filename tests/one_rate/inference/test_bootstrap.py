"""The bootstrap against its exact distribution, which a small portfolio lets one list."""

import math

import numpy as np
import pytest
from one_rate.inference.portfolios import CASES
from one_rate.inference.textbook import all_tables
from support import THYRION, close

import claimcounts as cc


def as_often_as(chance, draws):
    """Allow a share of random draws four standard errors."""
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / draws))


def test_each_policy_keeps_its_exposure():
    claims, years, policies = [0, 1, 3], [0.7, 2.0, 1.1], np.array([2, 1, 1])
    fit = cc.fit(cc.Counts.from_observations(claims, years, policies), "poisson")
    drawn = fit.bootstrap(4000, seed=0).params["mu"]
    tables, chances = all_tables(4, policies / 4)
    rates = tables @ claims / (tables @ years)
    assert abs(drawn[:, None] - rates).min(axis=1).max() < 1e-9
    for rate in rates:
        chance = chances[np.isclose(rates, rate)].sum()
        assert np.isclose(drawn, rate).mean() == as_often_as(chance, 4000)


def test_resamples_at_the_boundary_and_without_a_fit():
    counts, k = cc.Counts({0: 5, 1: 2, 4: 1}), np.array([0, 1, 4])
    tables, chances = all_tables(8, [5 / 8, 2 / 8, 1 / 8])
    narrow = chances[8 * tables @ (k * (k - 1)) <= (tables @ k) ** 2].sum()  # variance <= mean

    result = cc.fit(counts, "negbin").bootstrap(4000, seed=0)
    assert result.at_boundary.mean() == as_often_as(narrow, 4000)
    assert np.array_equal(result.at_boundary, result.params["r"] == math.inf)
    assert (result.failed.any(), result.stderr["r"]) == (False, math.inf)

    result = cc.fit(counts, "negbin", "moments").bootstrap(150, seed=0)
    assert result.failed.mean() == as_often_as(narrow, 150)
    assert not result.at_boundary.any()
    assert "have no fit" in repr(result)

    result = cc.fit(counts, "geometric", zeros="distorted").bootstrap(2000, seed=0)
    assert result.failed.mean() == as_often_as((5 / 8) ** 8, 2000)  # no claim is drawn
    assert np.array_equal(result.failed, np.isnan(result.params["delta"]))


@pytest.mark.parametrize(
    "name",
    ["bands", "truncated-exposed", "up-to-three", "distorted", "inflated-up-to-four", "fixed-r"],
)
def test_errors_agree_with_the_information_where_the_model_is_right(name):
    case = CASES[name]
    result, (params, _, cov) = case.fit.bootstrap(300, seed=0), case.reference
    for name, error in zip(case.free, np.sqrt(cov.diagonal()), strict=True):
        assert result.stderr[name] == close(error, 0.2)
        assert np.median(result.params[name]) == pytest.approx(params[name], abs=0.3 * error)
    assert all((result.params[name] == value).all() for name, value in case.fixed.items())


def test_the_seed_decides_and_the_threads_do_not():
    fit = cc.fit(THYRION, "negbin")
    result, again = (fit.bootstrap(40_000, seed=1, workers=workers) for workers in (1, 3))
    assert result.stderr["mu"] == close(math.sqrt(THYRION.variance / 9461), 0.02)
    assert np.array_equal(result.params["r"], again.params["r"])
    assert len(np.unique(result.params["r"])) > 39_900  # no chunk repeats another's stream
    assert not np.array_equal(result.params["r"][:9], fit.bootstrap(9, seed=2).params["r"])
    assert result.confint(0.9)["r"] == close(np.sort(result.params["r"])[[1999, 37_999]], 1e-4)


def test_refusals():
    with pytest.raises(cc.InputError, match="whole policies"):
        CASES["broken-weights"].fit.bootstrap(10)
    with pytest.raises(cc.InputError, match="replicates"):
        cc.fit(THYRION, "poisson").bootstrap(1)
    assert cc.fit(THYRION, "poisson").bootstrap(2).replicates == 2
