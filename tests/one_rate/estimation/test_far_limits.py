"""Limits at the end of a ridge, against their closed forms; and the reasons for refusals."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import binom

import claimcounts as cc


def highest(loglik, *start):
    options = {"xatol": 1e-9, "fatol": 1e-12}
    found = minimize(lambda x: -loglik(*np.exp(x)), start, method="Nelder-Mead", options=options)
    return -found.fun, np.exp(found.x)


def inflated_logarithmic(low, exposure, beta, weight):
    """P(k) in proportion to u**k / k from `low` on, and weight * exposure**low more at `low`."""
    k = np.arange(low, 600)
    masses = (exposure / (exposure + beta)) ** k / k
    masses[0] += weight * exposure**low
    return np.append(np.zeros(low), masses / masses.sum())


@pytest.mark.parametrize(
    ("low", "tables"),
    [
        (2, {1: {2: 8, 3: 2, 5: 2}}),
        (4, {1: {4: 18, 5: 2, 7: 2, 9: 1}}),
        (2, {2: {2: 20, 3: 3, 6: 2}, 3: {2: 30, 3: 2, 4: 2, 8: 2}}),
    ],
)
def test_a_delaporte_whose_poisson_part_fills_only_the_lowest_class(low, tables):
    rows = [(k, t, n) for t, table in tables.items() for k, n in table.items()]
    claims, exposure, weights = zip(*rows, strict=True)
    counts = cc.Counts.from_observations(
        claims, exposure if len(tables) > 1 else None, weights=weights
    )

    def loglik(*shape):
        return sum(n * math.log(inflated_logarithmic(low, t, *shape)[k]) for k, t, n in rows)

    best, (beta, weight) = highest(loglik, 0, -2)
    fit = cc.fit(counts, "delaporte", within=(low, None))
    assert fit.boundary == "lowest-inflated-logarithmic"
    assert fit.loglik == pytest.approx(best, abs=1e-9)
    assert fit.params == pytest.approx({"alpha": 0, "beta": beta, "gamma": 0}, rel=1e-5)
    law = inflated_logarithmic(low, 1, beta, weight)
    assert fit.dist.pmf(range(10)) == pytest.approx(law[:10], rel=1e-5)
    expected = sum(n * inflated_logarithmic(low, t, beta, weight) for _, t, n in rows)
    assert fit.expected[:5] == pytest.approx(expected[:5], rel=1e-5)
    assert fit.missing_zeros == math.inf


def test_a_small_fixed_gamma_finds_the_ridge():
    counts, within = cc.Counts({4: 18, 5: 2, 7: 2, 9: 1}), (4, None)
    near_limit = cc.fit(counts, "delaporte", fixed={"gamma": 1e-10}, within=within)
    assert near_limit.loglik == pytest.approx(
        cc.fit(counts, "delaporte", within=within).loglik, abs=1e-7
    )


def levy(c):
    """P(0), P(1), P(2) and the rest, from the pgf exp(-c sqrt(1 - z))."""
    head = math.exp(-c) * np.array([1, c / 2, (c + c * c) / 8])
    return np.append(head, 1 - head.sum())


def test_a_pig_becomes_the_poisson_levy_distribution():
    table = np.array([60, 10, 1, 12])
    best, (scale,) = highest(lambda c: table @ np.log(levy(c)), -1)
    fit = cc.fit(cc.Counts(table, open_last=True), "pig")
    assert (fit.boundary, fit.params) == ("poisson-levy", {"mu": math.inf, "beta": math.inf})
    assert fit.loglik == pytest.approx(best, abs=1e-10)
    assert fit.expected == pytest.approx(table.sum() * levy(scale), rel=1e-6)
    assert fit.rate == fit.dist.mean() == fit.confint()["mu"][1] == math.inf
    assert "infinite mean" in str(fit)
    with pytest.raises(cc.FitError, match="infinite"):
        fit.bonus_malus()


@pytest.mark.parametrize("zeros", ["truncated", "distorted", "inflated"])
def test_the_levy_limit_with_changed_zeros(zeros):
    claimed = np.array([10, 2, 28])
    best, _ = highest(lambda c: claimed @ np.log(levy(c)[1:] / -math.expm1(-c)), 0)
    if zeros != "truncated":  # the zeros take their own share
        best += 100 * math.log(100 / 140) + 40 * math.log(40 / 140)
    fit = cc.fit(cc.Counts([100, *claimed], open_last=True), "pig", zeros=zeros)
    assert (fit.boundary, fit.loglik) == ("poisson-levy", pytest.approx(best, abs=1e-9))


def test_a_truncated_pig_becomes_the_sibuya_distribution():
    head = np.abs(binom(0.5, [1, 2, 3]))
    law, claimed = np.append(head, 1 - head.sum()), [60, 5, 2, 35]
    fit = cc.fit(cc.Counts([0, *claimed], open_last=True), "pig", zeros="truncated")
    assert (fit.boundary, fit.params) == ("sibuya", {"mu": 0, "beta": math.inf})
    assert fit.loglik == pytest.approx(claimed @ np.log(law), abs=1e-10)
    assert fit.dist.pmf([1, 2, 3]) == pytest.approx(head, rel=1e-12)


def test_a_geometric_below_a_ceiling_becomes_uniform():
    fit = cc.fit(cc.Counts([5, 6, 7]), "geometric", within=(0, 2))
    assert (fit.boundary, fit.loglik) == ("uniform", pytest.approx(-18 * math.log(3), abs=1e-12))
    assert fit.params["mu"] == fit.rate == fit.estimated_total == math.inf
    assert "1e+30" not in str(fit)


@pytest.mark.parametrize(
    ("counts", "model", "options", "reason"),
    [
        (cc.Counts([39, 30, 7, 1, 1], open_last=True), "delaporte", {}, "in the open class are"),
        (cc.Counts([9, 3, 3, 4, 6]), "negbin", {"within": (0, 4)}, "above the range"),
        (cc.Counts([9, 3]), "poisson", {"fixed": {"mu": 0}}, "probability of 0"),
        (cc.Counts([9, 3, 1]), "poisson", {"zeros": "distorted", "fixed": {"delta": -1}}, "of 0"),
    ],
)
def test_a_refusal_gives_its_reason(counts, model, options, reason):
    with pytest.raises(cc.FitError, match=reason):
        cc.fit(counts, model, **options)
