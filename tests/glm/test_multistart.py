"""Likelihoods with several maxima in the coefficients, or with none."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import claimcounts as cc

COUNTS, POLICIES = [0, 1, 2, 3, 4, 5], [60, 27, 27, 18, 9, 4]
SUNK = {
    "policy": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5],
    "zone": list("AAAAAABBBB"),
    "claims": [2, 1, 0, 1, 3, 0, 1, 0, 0, 1],
}


def inflated(formula, rows):
    return cc.regress(formula, rows, "poisson", zeros="inflated")


def one_by_one(rows, times=1):
    weights = np.array(rows["weights"]) * times
    return {name: np.repeat(cells, weights) for name, cells in rows.items() if name != "weights"}


@pytest.mark.parametrize("times", [None, 1, 30])
def test_a_levels_zeros_may_be_the_inflations(times):
    # pscl::zeroinfl(claims ~ zone | 1, weights = weights)
    rows = {"zone": list("AAAAAABB"), "claims": [*COUNTS, 12, 0], "weights": [*POLICIES, 1, 30]}
    tariff = inflated("claims ~ zone", one_by_one(rows, times) if times else rows)
    assert tariff.loglik / (times or 1) == pytest.approx(-252.4434, abs=1e-4)
    assert math.exp(tariff.coefficients["zone[B]"]) == pytest.approx(5.814, abs=1e-3)


def test_a_sparse_level_finds_its_maximum_in_a_portfolio_that_is_sampled():
    claims = [0, 1, 2, 3, 12, 0]
    rows = {"zone": list("AAAABB"), "claims": claims, "weights": [55_000, 3000, 1500, 500, 1, 60]}
    tariff = inflated("claims ~ zone", one_by_one(rows))
    assert math.exp(sum(tariff.coefficients.values())) == pytest.approx(12, rel=1e-3)


def test_sparse_levels_choose_their_maxima_one_by_one():
    levels = {
        "A": (COUNTS, [40 * size for size in POLICIES]),
        "B": ([12, 0], [1, 30]),  # better at a high rate
        "C": ([9, 0], [1, 90]),  # better at a low one
    }
    rows = {
        "zone": [name for name, (claims, _) in levels.items() for _ in claims],
        "claims": [count for claims, _ in levels.values() for count in claims],
        "weights": [size for _, sizes in levels.values() for size in sizes],
    }
    means = np.geomspace(0.01, 20, 20_000)[:, None]

    def profile(share):  # at a given inflation, each level has its own best mean
        chances = (
            (share * np.equal(claims, 0) + (1 - share) * stats.poisson.pmf(claims, means), sizes)
            for claims, sizes in levels.values()
        )
        return -sum((np.log(chance) @ sizes).max() for chance, sizes in chances)

    best = -optimize.minimize_scalar(profile, bounds=(0.1, 0.7)).fun
    tariff = inflated("claims ~ zone", one_by_one(rows))
    assert tariff.loglik == pytest.approx(best, abs=1e-3)
    assert tariff.coefficients["zone[C]"] < 0 < tariff.coefficients["zone[B]"]


@pytest.mark.parametrize(("last", "times"), [(11, None), (10, None), (11, 3), (10, 3)])
def test_an_infinite_slope_is_refused(last, times):
    rows = {"x": [0] * 6 + [-1, 1], "claims": [*COUNTS, 0, 0], "weights": [*POLICIES, 10, last]}
    with pytest.raises(
        cc.FitError, match=r"grow without bound \(x\)\. Join sparse levels, [^.]*\.$"
    ):
        inflated("claims ~ x", one_by_one(rows, times) if times else rows)


def test_a_ridge_above_the_maximum_is_warned_of(tmp_path):
    rows = {
        "claims": [1, 7, 1, 1, 6, 1, 3, 2],
        "zone": list("ABAAABBA"),
        "x": [-1, -1.3, -1.3, -0.4, 1.1, -0.7, 0, -0.3],
    }
    tariff = cc.regress("claims ~ zone + x", rows, "pig", zeros="truncated")
    tariff.save(tmp_path / "t.json")
    for each in (tariff, cc.load(tmp_path / "t.json")):
        assert "Warning: The data hardly determine" in str(each)
    # The simplex of benchmarks/many_starts reaches -12.3481.
    assert f"at least {-12.3481 - tariff.loglik:.3f} higher" in " ".join(tariff.notes)


@pytest.mark.parametrize("robust", [False, True])
def test_policies_with_one_claim_each_have_a_rate_of_zero(robust):
    options = {"zeros": "truncated", "policy": "policy", "robust": robust}
    tariff = cc.regress("claims ~ zone", SUNK, "poisson", **options)
    mean = optimize.brentq(lambda m: m / -math.expm1(-m) - 7 / 3, 0.1, 5)  # of a policy in A
    in_a = stats.poisson.logpmf(SUNK["claims"][:6], mean / 2).sum()
    in_a -= 3 * math.log(-math.expm1(-mean))
    assert tariff.loglik == pytest.approx(in_a + 2 * math.log(0.5))
    assert tariff.coefficients == pytest.approx(
        {"Intercept": math.log(mean / 2), "zone[B]": -math.inf}
    )
    drop = stats.chi2.ppf(0.95, 1) / 2
    high = optimize.brentq(lambda m: 2 * math.log(m / math.expm1(m)) + drop, 0.1, 5) / mean
    assert tariff.relativities()["high"][1] == pytest.approx(high, rel=1e-5)
    assert math.isfinite(tariff.deviance())


@pytest.mark.parametrize("model", ["poisson", "negbin"])
@pytest.mark.parametrize("base", ["A", "B"])
def test_such_policies_still_tell_of_what_varies_within_them(model, base):
    rows = SUNK | {"x": [0, 1, 0, 1, 0, 1, 0, 1, 1, 0]}
    formula = f"claims ~ C(zone, base='{base}') + x"
    tariff = cc.regress(formula, rows, model, zeros="truncated", policy="policy")
    assert tariff.coefficients["x"] == pytest.approx(math.log(2 / 7), abs=1e-6)  # claims by x
    assert tariff.stderr["x"] == pytest.approx(math.sqrt(1 / 2 + 1 / 7), rel=1e-5)
    assert tariff.rate({"zone": ["B"], "x": [0]}) == 0
    assert "limit" in " ".join(tariff.notes)


@pytest.mark.parametrize(
    ("formula", "site", "policy"),
    [("site", "aabbccdd", "site"), ("1", "aaaaaaaa", "site"), ("site", "abcdefgh", None)],
)
@pytest.mark.parametrize("model", ["negbin", "delaporte"])
def test_no_dispersion_is_left_to_estimate(formula, site, policy, model):
    rows = {"site": list(site), "claims": [0, 1, 9, 11, 1, 0, 20, 24]}
    text = str(cc.regress(f"claims ~ {formula}", rows, model, policy=policy))
    assert "Warning: The shape cannot be estimated" in text
    assert "no overdispersion" not in text


def test_equal_rows_do_show_too_little_dispersion():
    tariff = cc.regress("claims ~ site", {"site": list("aabb"), "claims": [2, 2, 5, 5]})
    assert "no overdispersion" in " ".join(tariff.notes)
