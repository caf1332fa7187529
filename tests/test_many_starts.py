"""The maxima against the independent search of the robustness benchmark."""

import numpy as np
import pytest

import claimcounts as cc
from benchmarks import regression_peaks, robustness
from benchmarks.many_starts import search_one_rate
from benchmarks.random_portfolios import (
    Portfolio,
    random_dispersion_regression,
    random_portfolio,
    random_regression,
    random_table,
)

HARD_TABLES = [
    [25, 1, *[0] * 50, 1],
    [73, *[0] * 8, 1, 1, 2, 0, 4, 3, 5, 4, 2, 6, 10, 5, 10, 8, 10, 3, 1, 4, 2, 0, 2, 3, 0, 0, 0, 1,
     1],
    [5531, *[0] * 15, 1, 3, 9, 5, 11, 16, 35, 44, 67, 96, 128, 153, 212, 246, 303, 318, 368, 374,
     425, 450, 433, 396, 369, 358, 320, 272, 218, 191, 151, 117, 85, 73, 43, 21, 30, 19, 10, 5, 5,
     3, 0, 1, 2, 0, 1],
    [5334, 0, 7, 9, 29, 113, 180, 285, 434, 594, 647, 672, 671, 596, 457, 346, 261, 226, 142, 68,
     41, 16, 17, 11, 2, 0, 0, 1, *[0] * 65, 1],
]  # fmt: skip


@pytest.mark.parametrize("zeros", ["observed", "truncated"])
@pytest.mark.parametrize("table", HARD_TABLES)
def test_no_higher_maximum_far_from_every_family(table, zeros):
    outcome = robustness.try_portfolio(Portfolio.of_table(np.array(table), zeros))
    assert len(outcome.shortfall) == len(robustness.MODELS)
    assert max(*outcome.shortfall.values(), outcome.inversion) < robustness.TOLERANCE


@pytest.mark.parametrize("seed", range(16, 22))
def test_no_higher_maximum_on_random_portfolios(seed):
    outcome = robustness.try_portfolio(random_portfolio(seed))
    assert not outcome.refusals
    # In both directions: the search shares no code, so it also checks the likelihood itself.
    assert max(*map(abs, outcome.shortfall.values()), outcome.inversion) < robustness.TOLERANCE


@pytest.mark.parametrize("model", ["nb-lindley", "delaporte"])
def test_a_hump_below_a_ceiling_that_only_a_limit_fits_is_refused(model):
    # The independent search climbs higher all the way to theta = 0, and to beta = 0.
    outcome = robustness.try_portfolio(random_portfolio(5131), [model])
    assert "no finite maximum" in outcome.refusals[model]


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (random_portfolio(11103), "poisson"),
        (random_portfolio(17521), "delaporte"),
        (Portfolio.of_table(random_table(24463), "observed"), "delaporte"),
    ],
    ids=["a tiny inflation", "far above the negbin's level", "close beside the negbin"],
)
def test_peaks_that_are_easily_missed(data, model):
    assert robustness.try_portfolio(data, [model]).shortfall[model] < robustness.TOLERANCE


@pytest.mark.parametrize("seed", [216, 573, 201813], ids=["level", "slope", "no information"])
def test_no_higher_maximum_on_small_regressions(seed):
    verdict = regression_peaks.try_regression(random_regression(seed))
    assert abs(verdict.shortfall) < regression_peaks.TOLERANCE


@pytest.mark.parametrize("seed", [532, 202090, 202311, 202603])
def test_a_maximum_with_a_heavy_tail_that_few_starts_lead_to(seed):
    verdict = regression_peaks.try_regression(random_regression(seed))
    assert verdict.shortfall < regression_peaks.TOLERANCE


@pytest.mark.parametrize(
    "data",
    [random_regression(200198), *map(random_dispersion_regression, [11, 21, 23, 95])],
    ids=["truncated", "Delaporte's k", "PIG's k", "truncated k", "inflated k"],
)
def test_a_higher_likelihood_at_extreme_coefficients_is_warned_of(data):
    verdict = regression_peaks.try_regression(data)
    assert verdict.shortfall > 0.2 and verdict.is_warned


def test_a_regression_finds_the_tiny_inflation_too():
    data = random_portfolio(11103)
    rows = {"claims": data.low, "exposure": data.exposure, "w": data.policies}
    tariff = cc.regress("claims ~ 1", rows, "poisson", weights="w", zeros="inflated")
    assert tariff.loglik > search_one_rate(data, "poisson")[0] - robustness.TOLERANCE
