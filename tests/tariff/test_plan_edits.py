"""Each edit of a rating plan changes the prices that it says it changes, and no others."""

import sqlite3
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from every_term import ROWS, TARIFFS, fitted
from motor import motor
from scipy.special import kl_div

import claimcounts as cc
from claimcounts._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = motor(4000)
DATA["claims"] *= 1 + 2 * ((DATA.age < 30) & (DATA.fuel == "diesel"))
GAPS = DATA.assign(age=DATA.age.where(DATA.id % 9 > 0), fuel=DATA.fuel.where(DATA.id % 7 > 0))
AGES = [
    "age",
    "age + I(age^2)",
    "log(age)",
    "spline(age, 3)",
    "smooth(age)",
    "bands(age, [30, 50])",
]
PAIRS = ["age * fuel", "spline(age, 3) * fuel", "smooth(age) + smooth(age, fuel) + fuel"]


@cache
def plan_of(terms, gaps=False):
    rows = GAPS if gaps else DATA
    return cc.regress(f"claims ~ zone + {terms}", rows, "poisson", missing="level").plan()


def table(plan, name):
    found = plan.relativities()
    own = found.take(found["factor"] == name)
    return dict(zip(own["level"], own["relativity"], strict=True))


def assert_same_everywhere(plan, rows, tmp_path):
    """The plan's file and its SQL give the plan's own rates."""
    plan.save(tmp_path / "plan.json")
    again = cc.load(tmp_path / "plan.json")
    assert list(again.rate(rows)) == list(plan.rate(rows))
    assert again.edits == plan.edits
    plan.export(tmp_path / "plan.sql")
    database = sqlite3.connect(":memory:")
    rows.head(200).to_sql("policies", database)
    found = pd.read_sql((tmp_path / "plan.sql").read_text("utf-8"), database).iloc[:, -1]
    database.close()
    assert list(found) == pytest.approx(plan.rate(rows.head(200)), rel=1e-9)


def test_set_changes_one_level_and_adds_another():
    plan = plan_of("fuel + zone:fuel")
    with pytest.warns(UserWarning, match="also varies with zone through zone:fuel"):
        edited = plan.set("zone", {" A": 1.3, "new": 2})
    wanted = np.where(DATA.zone == "A", 1.3 / table(plan, "zone")["A"], 1)
    assert edited.rate(DATA) == pytest.approx(plan.rate(DATA) * wanted)
    assert table(edited, "zone")["A"] == 1.3
    new, base = (edited.rate(DATA.assign(zone=zone)) for zone in ("new", "B2"))
    assert new == pytest.approx(2 * base)
    assert plan.set("base rate", 0.12).base_rate == 0.12
    assert not plan.edits


@pytest.mark.parametrize("terms", ["smooth(age)", "spline(age, 3)"])
def test_a_spline_is_set_capped_and_rounded_at_its_knots(terms):
    plan = plan_of(terms)
    knots = table(plan, terms)
    rows = {"age": list(map(float, knots)), "zone": ["B2"] * len(knots)}
    values = np.array([*knots.values()])
    edited = plan.set("age", {18: 3}).cap("age", 0.6, 2).round(1)
    wanted = np.append(3, values[1:]).clip(0.6, 2).round(1)
    assert edited.rate(rows) == pytest.approx(plan.base_rate * wanted)
    assert list(table(edited, terms).values()) == list(wanted)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("terms", AGES)
def test_rebasing_changes_no_price(terms, gaps, tmp_path):
    plan, rows = plan_of(terms, gaps), GAPS if gaps else DATA
    edited = plan.rebase("age", 40.5).rebase("zone", "A")
    assert edited.rate(rows) == pytest.approx(plan.rate(rows), rel=1e-12)
    assert edited.rate({"age": 40.5, "zone": "A"}) == pytest.approx(edited.base_rate)
    assert table(edited, "zone")["A"] == 1
    assert_same_everywhere(edited, rows, tmp_path)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("terms", AGES + PAIRS)
def test_bands_are_steps_that_keep_their_totals(terms, gaps, tmp_path):
    plan, rows = plan_of(terms, gaps), GAPS if gaps else DATA
    banded = plan.band("age", rows.drop(columns="claims"), cuts=[25, 40, 60])
    bands = pd.cut(rows.age.fillna(0), [0, 1, 25, 40, 60, 99], right=False)
    found = rows.assign(old=plan.predict(rows), new=banded.predict(rows), rate=banded.rate(rows))
    totals = found.groupby(bands, observed=True)[["old", "new"]].sum()
    assert list(totals.new) == pytest.approx(list(totals.old), 0.02 if terms in PAIRS else 1e-12)
    cells = found.groupby([bands, "zone", found.fuel.fillna("")], observed=True)
    assert cells.rate.nunique().max() == 1
    assert list(table(banded, "age"))[:4] == ["<25", "25 to <40", "40 to <60", "60+"]
    assert_same_everywhere(banded.round(2), rows, tmp_path)


def test_the_steps_of_a_slope_far_from_0_survive_rounding():
    plan = plan_of("fuel * I(age + 1e5)")
    banded = plan.band("age", DATA, count=8)
    assert banded.round(2).rate(DATA) == pytest.approx(banded.rate(DATA), rel=0.03)
    assert banded.rate(DATA) == pytest.approx(plan.rate(DATA), rel=0.25)
    assert plan.drop("age", DATA).predict(DATA).sum() == pytest.approx(DATA.claims.sum())


def test_the_chosen_cuts_lose_no_more_than_the_best_of_all():
    plan = plan_of("smooth(age)")
    truth = plan.predict(DATA)
    ages = plan.rate({"age": DATA.age, "zone": ["B2"] * len(DATA)})

    def lost(cuts):
        bands = np.searchsorted(cuts, DATA.age, side="right")
        steps = np.bincount(bands, truth) / np.bincount(bands, truth / ages)
        return kl_div(truth, truth / ages * steps[bands]).sum()

    chosen = kl_div(truth, plan.band("age", DATA, count=3).predict(DATA)).sum()
    assert chosen == pytest.approx(min(map(lost, combinations(range(20, 79), 2))), rel=0.02)


def test_chosen_cuts_are_round_and_a_monotone_spline_gives_monotone_steps():
    plan = plan_of('smooth(power, shape="increasing") + smooth(power, fuel) + fuel')
    banded = plan.band("power", DATA, count=6)
    cuts = [float(label.split()[0].rstrip("+")) for label in list(table(banded, "power"))[1:]]
    assert len(cuts) == 5
    assert all(cut == float(f"{cut:.2g}") for cut in cuts)
    exposure = np.bincount(np.searchsorted(cuts, DATA.power, side="right"), DATA.exposure)
    assert exposure.min() >= 0.01 * exposure.sum()
    for fuel in ("diesel", "petrol"):
        rates = banded.rate(pd.DataFrame({"power": range(40, 200), "zone": "A", "fuel": fuel}))
        assert (np.diff(rates) >= -1e-9).all()


def test_levels_are_joined_by_name_or_by_their_relativities(tmp_path):
    plan = plan_of("credible(age)")
    named = plan.band("zone", DATA, cuts={"B": ["B2", "B10"]})
    assert table(named, "zone")["B2"] == table(named, "zone")["B10"]
    assert table(named, "zone")["A"] == table(plan, "zone")["A"]
    assert table(named.set("zone", {"B": 0.9}), "zone")["B10"] == 0.9
    best = named.band("age", DATA, count=4)
    old, new = (np.array([*table(each, "age").values()]) for each in (plan, best))
    assert len({*new}) == 4
    assert (np.diff(new[old.argsort()]) >= 0).all()
    assert best.predict(DATA).sum() == pytest.approx(plan.predict(DATA).sum())
    assert_same_everywhere(best, DATA, tmp_path)


@pytest.mark.parametrize("terms", [*PAIRS, "age + fuel * zone", "age + credible(zone:fuel)"])
@pytest.mark.parametrize(("name", "value"), [("fuel", "diesel"), ("age", 33.3)])
def test_a_dropped_column_is_averaged_or_fixed(terms, name, value, tmp_path):
    plan, rest = plan_of(terms, gaps=True), GAPS.drop(columns=name)
    fixed, mean = plan.drop(name, at=value), plan.drop(name, GAPS)
    assert fixed.rate(rest) == pytest.approx(plan.rate(rest.assign(**{name: value})), rel=1e-12)
    assert mean.predict(rest).sum() == pytest.approx(plan.predict(GAPS).sum())
    assert_same_everywhere(mean, rest, tmp_path)


def test_a_dropped_factor_leaves_the_arithmetic_mean_in_each_cell():
    plan, women = plan_of("use * zone").set("use", {"work": 5}), (DATA.use == "work").mean()
    home, work = (plan.rate(DATA.assign(use=use)) for use in ("home", "work"))
    wanted = (1 - women) * home + women * work
    assert plan.drop("use", DATA).rate(DATA) == pytest.approx(wanted, rel=0.02)


def test_balance_reaches_the_claims_or_an_amount():
    plan = plan_of("age").cap("zone", high=1.1)
    assert plan.balance(DATA).predict(DATA).sum() == pytest.approx(DATA.claims.sum())
    premium = (plan * 1500).balance(DATA.drop(columns="claims"), to=1e6)
    assert premium.predict(DATA).sum() == pytest.approx(1e6)
    for method in (premium.balance, premium.validate):
        with pytest.raises(cc.InputError, match="multiplied by an amount"):
            method(DATA)


@pytest.mark.parametrize(
    "name", [name for name in TARIFFS if "age" in TARIFFS[name][0].replace("flag * age", "")]
)
def test_every_kind_of_term_can_be_banded_rounded_and_reported(name, tmp_path):
    plan = fitted(name).plan()
    edited = plan.band("age", ROWS, cuts=[20, 40]).round(3).balance(ROWS)
    assert edited.predict(ROWS).sum() == pytest.approx(ROWS.claims.sum())
    assert "Banded age at 20, 40" in str(edited)
    assert_same_everywhere(edited, ROWS, tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda p: p.set("zon", {"A": 1}), "no table of 'zon'. Its columns are zone, power, age"),
        (lambda p: p.set("zone", {"A": -1}), "relativity of 'A' must be a finite number, 0 or"),
        (lambda p: p.set("zone", {"A": 1, "A ": 2}), "given twice"),
        (lambda p: p.set("age", {17.5: 1}), "has no knot '17.5'"),
        (lambda p: p.set("age", {18: 0}), "must be above 0"),
        (lambda p: p.cap("power", high=2), "Band it first"),
        (lambda p: p.cap("zone", 2, 1), "low may not be above high"),
        (lambda p: p.rebase("zone", "Z"), "has no level 'Z'"),
        (lambda p: p.rebase("age", "old"), "no relativity at 'old'"),
        (lambda p: p.band("age", DATA), "either cuts, or the count"),
        (lambda p: p.band("age", DATA, cuts=[40, 30]), "rising order"),
        (lambda p: p.band("age", DATA, cuts=[30, 99]), r"age in the band 99\+"),
        (lambda p: p.band("age", DATA, cuts={"a": [18]}), "age is a number"),
        (lambda p: p.band("zone", DATA, cuts={"a": ["A"], "b": ["A"]}), "named twice"),
        (lambda p: p.drop("zone"), "either the data"),
        (lambda p: p * -1, "above 0"),
    ],
)
def test_a_bad_edit_is_refused(edit, message):
    with pytest.raises(cc.InputError, match=message):
        edit(plan_of("power + smooth(age)"))


def test_grouping_a_code_with_two_prefixes_needs_the_tables_name():
    rows = cc.datasets.motor(2000)
    plan = cc.regress("claims ~ left(postcode, 2) + credible(left(postcode, 3))", rows).plan()
    with pytest.raises(cc.InputError, match=r"one of: left\(postcode, 2\); left\(postcode, 3\)"):
        plan.band("postcode", rows, count=3)
    grouped = plan.band("left(postcode, 2)", rows, count=3)
    assert len({*table(grouped, "left(postcode, 2)").values()}) == 3
    assert grouped.edits == ["Joined levels of left(postcode, 2) into 3 groups"]


def test_a_workbook_passes_on_the_record_of_earlier_edits(tmp_path):
    pytest.importorskip("xlsxwriter")
    plan_of("fuel").drop("fuel", at="diesel").export(tmp_path / "first.xlsx")
    cc.load(tmp_path / "first.xlsx").round(2).export(tmp_path / "second.xlsx")
    page = cc.report(cc.load(tmp_path / "second.xlsx"))
    assert 0 < page.find("Dropped fuel") < page.find("Rounded the relativities")


def test_rounding_says_that_it_leaves_a_slope():
    with pytest.warns(UserWarning, match="left the slopes alone: age"):
        rounded = plan_of("age").round(1)
    assert table(rounded, "age") == table(plan_of("age"), "age")


def test_the_record_has_each_edits_cost():
    plans = [plan_of("smooth(age) + fuel")]
    plans += [plans[-1].drop("fuel", at="diesel")]
    plans += [plans[-1].band("age", DATA, count=3)]
    plans += [plans[-1].set("zone", {"A": 2.5, "<b>": 1})]
    wanted = [2 * kl_div(DATA.claims, plan.predict(DATA)).sum() for plan in plans]
    assert plans[-1].to_dict()["deviances"] == pytest.approx(wanted)
    page = cc.report(plans[-1])
    assert f"{wanted[3] - wanted[2]:,.1f}" in page
    assert "<b>" not in page
    assert plans[-1].validate(DATA, against=plans[0]).deviance == pytest.approx(wanted[3])


def test_the_commands_take_a_plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    GAPS.to_csv("rows.csv", index=False)
    plan = plan_of("smooth(age) + log(power) + fuel + use", gaps=True)
    plan.save("old.json")
    edits = "--drop fuel use=home --bands 4 --groups zone=2 --round 2 --balance"
    assert main(f"plan old.json rows.csv {edits} --out new.json".split()) == 0
    wanted = plan.drop("fuel", GAPS).drop("use", at="home")
    for name, count in {"age": 4, "power": 4, "zone": 2}.items():
        wanted = wanted.band(name, GAPS, count=count)
    assert main(["predict", "new.json", "rows.csv", "--out", "priced.csv"]) == 0
    rates = list(pd.read_csv("priced.csv").rate)
    assert rates == pytest.approx(wanted.round(2).balance(GAPS).rate(GAPS))
    assert main(["validate", "new.json", "rows.csv", "--against", "old.json"]) == 0
    assert main(["plan", "new.json", "rows.csv", "--out", "new.json"]) == 2
    assert main(["experience", "new.json", "rows.csv"]) == 2
    assert "is a rating plan, and this needs a fitted tariff" in capsys.readouterr().err


def test_the_command_caps_after_banding_and_before_rounding(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("rows.csv", index=False)
    plan_of("age").save("old.json")
    command = ["plan", "old.json", "rows.csv", "--bands", "4", "--round", "2", "--out", "new.json"]
    for wrong in ("age", "age=2", "age=a:b", "1:2", "age=:", "age=2:1", "age=nan:", "agee=:2"):
        assert main([*command, "--cap", wrong]) == 2
        assert "--cap" in capsys.readouterr().err
    assert main([*command, "--cap", "age=:1.012", "zone=1.104:"]) == 0
    plan = cc.load("new.json")
    assert (max(table(plan, "age").values()), min(table(plan, "zone").values())) == (1.01, 1.1)


@pytest.mark.parametrize("terms", ["flag", "flag * fuel", "flag * age"])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_column_of_0_and_1_is_banded_into_its_two_values(terms, gaps, tmp_path):
    rows = DATA.assign(flag=(DATA.id % 2).where(DATA.id % 9 >= gaps))
    old = cc.regress(f"claims ~ {terms}", rows, "poisson", missing="level").plan()
    plan = old.band("flag", rows, count=8)
    assert list(table(plan, "flag")) == ["0", "1", *["(missing)"] * gaps]
    assert plan.rate(rows) == pytest.approx(old.rate(rows))
    assert plan.rate(rows.astype({"flag": "boolean"})) == pytest.approx(old.rate(rows))
    assert_same_everywhere(plan, rows, tmp_path)


def test_a_validation_calls_a_plan_a_plan():
    plan, tariff = plan_of("age"), cc.regress("claims ~ zone", DATA, "poisson")
    found = plan.validate(DATA, against=plan_of("fuel"), by="use")
    assert "the other plan" in found.verdict
    assert "tariff" not in f"{found} {found.notes} {cc.report(found)}".lower()
    assert "the plan" in (verdict := tariff.validate(DATA, against=plan).verdict)
    assert "the tariff" in verdict


@pytest.mark.parametrize(
    ("options", "words"),
    [({"balance": True}, "is balanced"), ({"fixed": {"Intercept": 1.0}}, "tariff expects")],
)
def test_an_edit_removes_the_notes_on_the_fitted_rates(options, words, tmp_path):
    tariff = cc.regress("claims ~ zone + age", GAPS, drop_missing=True, **options)
    tariff.save(tmp_path / "tariff.json")
    cc.load(tmp_path / "tariff.json").plan().save(tmp_path / "plan.json")
    for plan in (tariff.plan(), cc.load(tmp_path / "plan.json")):
        assert words in " ".join(plan.notes)
        with pytest.warns(cc.ClaimcountsWarning, match="left the slopes alone"):
            notes = " ".join(plan.round(1).notes)
        assert words not in notes
        assert "Fixed" not in notes
        assert "missing" in notes
