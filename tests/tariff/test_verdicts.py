"""A validation says only what is true: of rivals, of ties, and of the ranking in folds."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

import claimcounts as cc
from claimcounts._reading import read_records
from claimcounts._tariff.forecasts import Folds
from tests.support import close


def roads(seed, size=1200):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"AADT": rng.lognormal(8, 0.6, size), "Days": rng.integers(30, 999, size)})
    rows["Length"] = rng.lognormal(-0.5, 0.8, size)
    rows["Start"] = pd.Timestamp("2020-01-01")
    rows["End"] = rows.Start + pd.to_timedelta(rows.Days, "D")
    rows["truth"] = 2e-3 * rows.AADT**0.8
    return rows.assign(y=rng.poisson(rows.truth * rows.Length))


OLD, NEW = roads(0), roads(1)
BY_LENGTH = cc.regress("y ~ log(AADT)", OLD, "poisson", exposure="Length")


def deviance(claims, mean):
    return 2 * special.kl_div(np.asarray(claims, float), np.asarray(mean)).sum()


@pytest.mark.parametrize(
    ("terms", "exposure"),
    [
        ("log(Length)", None),
        ("log(Length) + log(Days)", "Days"),
        ("log(Days)", "Length * Days * 2"),
        ("log(Length) + log(Days)", "Days / 365"),
        ("log(Length) + log(Days)", "End - Start"),
    ],
)
def test_each_rival_is_scored_by_its_own_predict(terms, exposure):
    other = cc.regress(f"y ~ log(AADT) + {terms}", OLD, "poisson", exposure=exposure)
    for tariff, rival in ((BY_LENGTH, other), (other, BY_LENGTH)):
        found = tariff.validate(NEW, against=rival)
        assert found.against["deviance"] == close(deviance(NEW.y, rival.predict(NEW)))
        in_folds = tariff.validate(against=rival, folds=3)
        assert in_folds.against["deviance"] == close(rival.validate(folds=3).deviance)
        for each in (found, in_folds):
            assert "is not shown to beat the other tariff" in each.verdict


def test_a_rivals_exposure_in_a_lazy_frame_and_on_the_command_line(cli):
    formula, lazy = "y ~ log(AADT) + log(Length)", pl.from_pandas(OLD).lazy()
    found = cc.regress(formula, lazy, "poisson").validate(against=BY_LENGTH)
    assert "it too was refitted in each fold" in " ".join(found.notes)
    assert abs(found.against["gain"]) < 10
    OLD.to_csv("old.csv", index=False)
    BY_LENGTH.save("a.json")
    asked = ["--model", "poisson", "--folds", "5", "--against", "a.json", "--json"]
    out = cli("regress", "old.csv", "--formula", formula, *asked)[1]["validation"]
    assert out["against_deviance"] == close(BY_LENGTH.validate().deviance)


def test_a_rival_whose_exposure_is_not_in_the_data_takes_the_tariffs():
    renamed = OLD.rename(columns={"Length": "Miles"})
    rival = cc.regress("y ~ log(AADT)", renamed, "poisson", exposure="Miles")
    for found in (BY_LENGTH.validate(NEW, against=rival), BY_LENGTH.validate(against=rival)):
        assert found.against["gain"] == 0
        assert "lack the exposure of the other rates, Miles" in " ".join(found.notes)
    with pytest.raises(cc.InputError, match="Miles, is missing in the row at position 3"):
        BY_LENGTH.validate(NEW.assign(Miles=NEW.Length.mask(NEW.index == 3)), against=rival)


def test_a_rival_is_refitted_with_its_own_policies():
    rows, options = OLD.assign(road=OLD.index // 4), {"exposure": "Length", "fixed": {"r": 2}}
    by_road = cc.regress("y ~ log(AADT)", rows, policy="road", **options)
    records, wanted = read_records(rows, claims="y"), 0
    for fold in range(2):
        inside = Folds.draw([0.5, 0.5], 0).weights(records, fold)[1]
        refit = cc.regress("y ~ log(AADT)", rows[~inside], policy="road", **options)
        wanted += deviance(rows.y[inside], refit.predict(rows[inside]))
    found = cc.regress("y ~ log(AADT)", rows, **options).validate(against=by_road, folds=2)
    assert found.against["deviance"] == close(wanted, 1e-8)


@pytest.mark.parametrize("in_folds", [False, True])
@pytest.mark.parametrize("is_earned", [False, True])
@pytest.mark.parametrize("loading", [1e-3, 0.6, 1, 1.5, 1000])
def test_no_tariff_beats_the_true_rate_in_money(loading, is_earned, in_folds):
    rows = OLD if in_folds else NEW
    rows = rows.assign(premium=loading * rows.truth * (rows.Length if is_earned else 1))
    tariff = cc.regress("y ~ log(AADT)", rows, "poisson", exposure="Length")
    found = (
        tariff.validate(against="premium")
        if in_folds
        else BY_LENGTH.validate(rows, against="premium")
    )
    assert "is not shown to beat the rates in premium" in found.verdict
    assert ("rescaled" in found.verdict) == (loading != 1)
    assert ("divided by the exposure" in " ".join(found.notes)) == is_earned
    truth = rows.truth * rows.Length
    scale = loading if 1 / 3 < loading < 3 else rows.y.sum() / truth.sum()
    assert found.against["deviance"] == close(deviance(rows.y, scale * truth))


def test_a_tariff_does_not_lose_in_folds_to_its_own_fitted_claims():
    rows = OLD.assign(noise=OLD.index % 60)
    formula, options = "y ~ log(AADT) + C(noise)", {"model": "poisson", "exposure": "Length"}
    rows["fitted"] = cc.regress(formula, rows, **options).predict(rows)
    found = cc.regress(formula, rows, **options).validate(against="fitted")
    assert "just as well as the rates in fitted" in found.verdict


def test_a_flat_premium_is_still_beaten():
    assert "it beats the rates in" in BY_LENGTH.validate(NEW.assign(p=300), against="p").verdict


def two_levels(seed, size=2000):
    rng = np.random.default_rng(seed)
    is_high = rng.random(size) < 0.4
    claims = rng.poisson(np.where(is_high, 0.4, 0.2))
    return pd.DataFrame({"zone": np.where(is_high, "high", "low"), "claims": claims})


@pytest.mark.parametrize("folds", [2, 5, 10])
def test_in_folds_one_rate_ranks_nothing_and_a_factor_ranks_as_it_does(folds):
    rows = two_levels(folds)
    flat = cc.regress("claims ~ 1", rows, "poisson")
    found = flat.validate(folds=folds, against=flat)
    assert (found.gini, found.against["gini"]) == (0, 0)
    assert (len(found.lift), len(found.double_lift)) == (1, 1)
    found, high = (
        cc.regress("claims ~ zone", rows, "poisson").validate(folds=folds),
        rows.zone == "high",
    )
    assert found.gini == pytest.approx(
        rows.claims[high].sum() / rows.claims.sum() - high.mean(), abs=0.008
    )
    assert list(found.lift["claims"]) == [rows.claims[~high].sum(), rows.claims[high].sum()]


def test_the_gini_of_tiny_folds_is_not_shrunk():
    # Every pair with one claim is in the right order, so the index is 1/2.
    rows = pd.DataFrame({"zone": ["a", "b"] * 150, "claims": [0, 1] * 150})
    tariff = cc.regress("claims ~ zone", rows, "poisson")
    assert tariff.validate(folds=100).gini == pytest.approx(0.5, abs=0.06)  # uncorrected, 0.38


def test_the_verdict_warns_of_a_repeated_key():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"id": range(300), "noise": rng.integers(100, size=300)}).loc[
        np.arange(300).repeat(6)
    ]
    rows["claims"] = rng.poisson(0.5 * rng.gamma(1, 1, 300)[rows.id])
    verdict = cc.regress("claims ~ credible(noise)", rows, "poisson").validate().verdict
    assert 'policy="id"' in verdict
    assert "which is significant" not in verdict
    assert "On policies" not in verdict
    flat = cc.regress("claims ~ 1", rows.drop_duplicates("id"), "poisson")
    assert 'policy="id"' in flat.validate(rows).verdict
    for policy in ("id", "none"):
        assert "policy=" not in flat.validate(rows, policy=policy).verdict
        tariff = cc.regress("claims ~ credible(noise)", rows, "poisson", policy=policy)
        assert "policy=" not in tariff.validate().verdict


def test_a_trifle_gets_no_verdict():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows = {"noise": rng.integers(10, size=2000), "claims": rng.poisson(0.3, 2000)}
        found = cc.regress("claims ~ credible(noise)", rows, "poisson").validate()
        assert "which is significant" not in found.verdict or abs(found.gain) > 6


def test_few_claims_decide_nothing():
    # No claim where one was expected is no evidence, though every row agrees on it.
    tariff = cc.regress("claims ~ zone", two_levels(0), "poisson")
    found = tariff.validate({"zone": ["low"] * 5, "claims": [0] * 5})
    assert found.intervals["gain"][0] > 0
    assert "too little to judge" in found.verdict


@pytest.mark.parametrize(("copies", "is_clear"), [(14, False), (40, True)])
def test_the_whole_interval_must_lie_beyond_a_trifle(copies, is_clear):
    rows = pd.DataFrame(
        {"zone": list("aaaabbbb") * copies, "claims": [0, 0, 0, 1, 0, 1, 1, 1] * copies}
    )
    found = cc.regress("claims ~ zone", rows[:8], "poisson").validate(rows)
    low, trifle = found.intervals["gain"][0], 2 * np.log(20)
    assert (low > 0, found.gain > trifle, low > trifle) == (True, True, is_clear)
    assert ("which is significant" in found.verdict) == is_clear


def test_the_variance_of_a_gain_in_folds_is_that_of_repeated_samples():
    scores = []
    for seed in range(60):
        rng = np.random.default_rng([5, seed])
        rows = {name: rng.integers(12, size=400) for name in "ab"} | {"y": rng.poisson(3, 400)}
        a, b = (cc.regress(f"y ~ C({name})", rows, "poisson") for name in "ab")
        low, high = a.validate(against=b, folds=3).intervals["against_gain"]
        scores.append(1.966 * (high + low) / (high - low))
    assert 0.75 < np.std(scores) < 1.15  # 1.4 without the part between the folds


def test_a_seed_gives_the_folds_of_the_release():
    assert BY_LENGTH.validate(seed=4).deviance == close(1146.726589918928)  # as released
