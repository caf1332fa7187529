"""Validation on other rows and out of fold, against sums that are written out here."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats

import claimcounts as cc
from claimcounts._reading import read_records
from claimcounts._tariff.forecasts import Folds
from tests.support import close

SAVED = Path(__file__).parents[1] / "saved" / "format-1"


def portfolio(seed, size=1500):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"zone": rng.choice(list("ABC"), size), "age": rng.integers(18, 80, size)})
    rows["id"], rows["exposure"] = np.arange(size) // 3, rng.uniform(0.3, 1, size).round(2)
    rows["make"], rows["noise"] = rng.choice(["m", "n"], size), rng.integers(60, size=size)
    rows["current"] = np.exp(0.5 - 0.02 * rows.age)
    rate = rows.current * rows.zone.map({"A": 0.5, "B": 1, "C": 2}) * (1 + (rows.make == "m"))
    rows["claims"] = rng.poisson(rate * rows.exposure * rng.gamma(3, 1 / 3, size)[rows.id])
    return rows


OLD, NEW = portfolio(0), portfolio(1)


@pytest.fixture(scope="module")
def tariff():
    return cc.regress("claims ~ zone + age", OLD)


def deviance(claims, mean):
    return 2 * special.kl_div(np.asarray(claims, float), np.asarray(mean))


def gini(rows, rate):
    sums = rows.groupby(np.asarray(rate))[["exposure", "claims"]].sum()
    x, y = (np.append(0, sums[name].cumsum()) / sums[name].sum() for name in sums)
    return 1 - np.diff(x) @ (y[1:] + y[:-1])


def test_the_gini_joins_ties():
    seen = {"zone": list("abc"), "claims": [1, 2, 4], "exposure": [10, 10, 10]}
    new = {"zone": list("abbc"), "claims": [0, 1, 0, 3], "exposure": [1, 1, 1, 1]}
    assert cc.regress("claims ~ zone", seen, "poisson").validate(new).gini == close(0.5625)


def test_the_figures_on_other_rows(tariff):
    found, expected = tariff.validate(NEW, against="current"), tariff.predict(NEW)
    own = deviance(NEW.claims, expected)
    flat = deviance(NEW.claims, NEW.exposure * OLD.claims.sum() / OLD.exposure.sum())
    assert (found.deviance, found.null_deviance) == close((own.sum(), flat.sum()))
    assert found.ratio == close(NEW.claims.sum() / expected.sum())
    assert found.gini == close(gini(NEW, tariff.rate(NEW)))
    rival = deviance(NEW.claims, NEW.current * NEW.exposure)
    assert found.against["gain"] == close(rival.sum() - own.sum())
    assert found.against["gini"] == close(gini(NEW, NEW.current))
    paired = stats.ttest_rel(flat, own).confidence_interval()
    assert found.intervals["gain"] == close([len(NEW) * end for end in paired])
    assert "beats the intercept-only model" in found.verdict
    assert "beats the rates in current" in found.verdict


def test_the_ginis_interval_is_the_jackknifes_over_policies():
    tariff = cc.regress("claims ~ zone + age", OLD, policy="id")
    rows = NEW[:600].assign(rate=tariff.rate(NEW[:600]))
    others = [gini(kept := rows[rows.id != one], kept.rate) for one in range(200)]
    low, high = tariff.validate(rows).intervals["gini"]
    error = (high - low) / 2 / stats.t.ppf(0.975, 199)
    assert error == pytest.approx(np.sqrt(199 * np.var(others)), rel=0.03)


def test_the_tables(tariff):
    rows = NEW.assign(make=NEW.make.mask(NEW.index < 9), expected=tariff.predict(NEW))
    found = tariff.validate(rows, by=["make", "age"], against="current")
    sums = rows.fillna("(missing)").groupby("make")[["exposure", "claims", "expected"]].sum()
    assert list(found.by["make"]["level"]) == ["m", "n", "(missing)"]
    for name in sums:
        assert found.by["make"][name] == close(sums[name].iloc[[1, 2, 0]].to_numpy())
        for table in (found.lift, found.double_lift, found.by["age"]):
            assert table[name].sum() == close(rows[name].sum())
    assert found.lift["exposure"] == pytest.approx([rows.exposure.sum() / 10] * 10, rel=0.1)
    assert (np.diff(found.lift["expected"] / found.lift["exposure"]) > 0).all()
    assert (np.diff(found.double_lift["expected"] / found.double_lift["against"]) > 0).all()
    assert "misses an effect of make" in found.verdict
    assert "misses an effect of age" not in found.verdict


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("zone + spline(age, 3)", {"policy": "id"}),
        ("zone + credible(noise) + smooth(age, shape='decreasing')", {"model": "poisson"}),
        ("smooth(age, zone)", {}),
        ("zone", {"model": "poisson", "zeros": "inflated"}),
        ("zone + offset(log(current))", {"model": "pig", "fixed": {"beta": 0.5}}),
        ("C(zone, base='A') + age", {"fixed": {"zone[C]": 1.0}, "overdispersion": "make"}),
    ],
)
def test_each_fold_is_priced_by_a_fit_of_the_others(formula, options):
    policy, own, flat = options.get("policy", "none"), 0, 0
    records = read_records(OLD, claims="claims", policy=policy)
    for fold in range(3):
        inside = Folds.draw([1 / 3] * 3, 7).weights(records, fold)[1] > 0
        seen, unseen = OLD[~inside], OLD[inside]
        assert policy == "none" or not set(seen.id) & set(unseen.id)
        refit = cc.regress(f"claims ~ {formula}", seen, **options)
        own += deviance(unseen.claims, refit.predict(unseen)).sum()
        rate = seen.claims.sum() / seen.exposure.sum()
        flat += deviance(unseen.claims, rate * unseen.exposure).sum()
    found = cc.regress(f"claims ~ {formula}", OLD, **options).validate(folds=3, seed=7)
    assert (found.deviance, found.null_deviance, found.rows) == close((own, flat, len(OLD)), 1e-8)


def test_a_held_relativity_keeps_its_base_in_every_fold():
    rows = pd.DataFrame({"zone": ["A", "B"] * 200, "claims": [1, 3, 2, 6] * 100})
    options = {"model": "poisson", "fixed": {"zone[B]": np.log(3)}}
    free = cc.regress("claims ~ zone", rows, **options).validate()
    named = cc.regress("claims ~ C(zone, base='A')", rows, **options).validate()
    assert free.deviance == close(named.deviance)


def test_noise_loses_to_one_rate():
    rows = OLD.assign(claims=np.random.default_rng(3).poisson(OLD.exposure))
    noise = cc.regress("claims ~ C(noise)", rows, "poisson")
    assert "loses to the intercept-only model" in noise.validate().verdict
    on_its_own = noise.validate(rows)
    assert on_its_own.gain > 0
    assert "Warning: These seem to be the rows" in str(on_its_own)
    # As a rival it is refitted, or it would win by having seen the claims.
    flat = cc.regress("claims ~ 1", rows, "poisson").validate(against=noise)
    assert flat.against["deviance"] == close(noise.validate().deviance)
    assert "just as well as the intercept-only model" in flat.verdict


def test_levels_that_a_fold_has_not_seen_are_counted():
    rows = OLD.copy()
    rows.loc[:2, ["zone", "claims"]] = [["x", 1], ["y", 0], ["z", 2]]
    rows.loc[3:22, ["zone", "claims"]] = [["thin", int(row == 0)] for row in range(20)]
    for formula in ("claims ~ zone", "claims ~ C(zone, base='z')"):
        tariff = cc.regress(formula, rows, "poisson")
        found = tariff.validate()
        assert np.isfinite(found.deviance)
        assert found.rows == len(rows)
        assert "no price for 3 rows" in found.notes[0]
        assert "whose claims then came to 1." in found.notes[1]
    assert "never saw" in tariff.held_out(0.9)["notes"][0]


def test_weights_count_as_rows():
    columns = ["zone", "make", "claims"]
    tariff = cc.regress("claims ~ zone", OLD[columns])
    grouped = NEW[columns].value_counts().rename("w").reset_index()
    plain = tariff.validate(NEW[columns], by="make")
    found = tariff.validate(grouped, by="make", weights="w")
    for name, ends in plain.intervals.items():
        assert found.intervals[name] == close(ends)
    assert found.by["make"]["high"] == close(plain.by["make"]["high"])


@pytest.mark.parametrize("key", [pl.col("id"), pl.format("P{}", "id").alias("id")])
def test_a_seed_deals_the_same_folds_in_whatever_order_an_engine_groups(key):
    rows = pl.from_pandas(OLD).with_columns(key)
    shuffled = (rows.sample(fraction=1, shuffle=True, seed=seed).lazy() for seed in range(3))
    fits = (cc.regress("claims ~ zone", each, "poisson", policy="id") for each in shuffled)
    assert len({fit.validate(folds=2).deviance for fit in fits}) == 1


@pytest.mark.parametrize("holder", ["lazy", "dask", "file"])
def test_folds_find_other_columns_in_every_holder(holder, tariff, tmp_path):
    OLD.to_csv(path := tmp_path / "old.csv", index=False)
    data = {"lazy": pl.scan_csv(path), "dask": dd.from_pandas(OLD, npartitions=2), "file": path}
    fitted = cc.regress("claims ~ zone + age", data[holder], "poisson", policy="id")
    found = fitted.validate(folds=2, by=["make", "exposure", "id"], against="current")
    assert found.by["make"]["claims"] == close(OLD.groupby("make").claims.sum().to_numpy())
    assert found.against["gini"] == close(gini(OLD, OLD.current))
    assert found.deviance == pytest.approx(tariff.validate().deviance, rel=0.02)


def test_rows_that_were_edited_after_the_fit_are_not_used(tariff):
    rows = {name: OLD[name].to_numpy().copy() for name in OLD}
    fitted = cc.regress("claims ~ zone + age", rows)
    rows["age"][:] = rows["age"][::-1].copy()
    assert fitted.validate().deviance == tariff.validate().deviance
    with pytest.raises(cc.InputError, match="have changed since the fit"):
        fitted.validate(by="make")
    with pytest.raises(cc.InputError, match="only its formula's columns, and not make"):
        pickle.loads(pickle.dumps(fitted)).validate(by="make")


@pytest.mark.parametrize("policy", [None, "id"])
def test_truncated_rows_are_expected_to_have_claims(policy):
    tariff = cc.regress("claims ~ zone + age", OLD, zeros="truncated", policy=policy)
    assert tariff.validate().ratio == pytest.approx(1, abs=0.02)
    assert tariff.validate().gain > 0
    flat = cc.regress("claims ~ 1", OLD, "poisson", zeros="truncated", policy=policy)
    assert flat.validate(OLD).gain == 0


@pytest.mark.filterwarnings("error", "ignore::claimcounts.ClaimcountsWarning")
def test_a_fold_may_meet_an_infinite_rate():
    rows = {"x": [0] * 8 + [-1] * 8 + [1], "claims": [1, 2, 3, 2] * 2 + [1] * 8 + [4]}
    found = cc.regress("claims ~ x", rows, "poisson", zeros="truncated").validate(folds=3)
    assert np.isfinite(found.deviance)
    assert "no price for 1 row" in found.notes[0]


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("name", ["bands", "inflated", "interactions", "policy", "product"])
def test_a_tariff_of_the_first_release(name):
    tariff, rows = cc.load(SAVED / f"{name}.tariff.json"), SAVED / "rows.csv"
    claims = pd.read_csv(rows)[tariff.to_dict()["columns"]["claims"]]
    assert tariff.validate(rows).deviance == close(deviance(claims, tariff.predict(rows)).sum())
    with pytest.raises(cc.InputError, match="needs the fitted rows"):
        tariff.validate()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "2 or more"),
        ({"folds": 2000}, "there are 1,500"),
        ({"data": 0.2}, "give folds=5"),
        ({"by": 3}, "by is the name"),
        ({"by": "colour"}, "colour"),
        ({"against": NEW.current}, "not a Series"),
        ({"against": "zone"}, "zone"),
        ({"decimal": ","}, "none are given"),
        ({"data": NEW.assign(zone="D")}, "never saw the level 'D'"),
        ({"data": NEW.drop(columns="age")}, "age"),
        ({"data": NEW.assign(current=-1), "against": "current"}, "missing or negative"),
        ({"data": NEW.assign(age=np.nan)}, "drop-missing"),
    ],
)
def test_refusals(tariff, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        tariff.validate(**arguments)


@pytest.mark.parametrize("rows", [NEW[:1], NEW[:50].assign(claims=0)], ids=["one", "no claims"])
def test_rows_that_say_little(tariff, rows):
    found = tariff.validate(rows, by="make", against="current")
    assert "nan" not in str(found)
    assert json.dumps(found.to_dict(), allow_nan=False)


def test_the_commands(cli, tariff):
    OLD.assign(make=OLD.make.mask(OLD.index < 5)).to_csv("old.csv", index=False)
    NEW.assign(make="<b>").to_csv("new.csv", index=False)
    fit = ["regress", "old.csv", "--formula", "claims ~ zone + age", "--model", "negbin"]
    out = cli(*fit, "--folds", "5", "--by", "make", "--save", "t.json", "--json")[1]
    found = out["validation"]
    assert found["deviance"] == close(tariff.validate().deviance)
    assert found["by"]["make"]["level"] == ["m", "n", "(missing)"]
    by_exposure = cli(*fit, "--folds", "5", "--by", "exposure", "--json")[1]["validation"]
    assert by_exposure["deviance"] == found["deviance"]
    assert (
        cli(*fit[:2], "--factors", "zone", *fit[4:], "--folds", "2", "--report", "f.html")[0] == 0
    )
    page = Path("f.html").read_text("utf-8")
    assert (
        page.index("beats the intercept-only model")
        < page.index(">Relativities<")
        < page.index(">Validation<")
    )
    assert "add --folds" in cli(*fit, "--by", "make")[2]

    asked = ["--by", "make", "--against", "t.json"]
    status, out, _ = cli("validate", "t.json", "new.csv", *asked, "--report", "v.html")
    assert (status, "just as well as the other tariff" in out) == (0, True)
    page = Path("v.html").read_text("utf-8")
    assert page.index("beats the intercept-only model") < page.index("<table")
    assert "<b>" not in page
    assert cli("validate", "t.json", "new.csv", "--report", "t.json")[0] == 2
