"""A plan's edits take levels and values as users have them: dates, gaps, prefixes and groups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = pd.DataFrame(cc.datasets.motor(3000))
ROWS["start"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS.policy % 1400, "D")
ROWS["region"] = "r" + ROWS.postcode.str[:2]
ROWS["gaps"] = ROWS.zone.where(ROWS.policy % 9 > 0)
ROWS["rare"] = ROWS.zone.where((ROWS.claims > 0) | (ROWS.policy % 50 > 0), "none")
ROWS["claims"] *= 1 + 3 * (ROWS.postcode.astype(int) % 3 == 0)


@cache
def plan_of(terms):
    return cc.regress(f"claims ~ {terms}", ROWS, "poisson", missing="level").plan()


@pytest.mark.parametrize("terms", ["years(start)", "bands(years(start), [2021, 2022.5])"])
@pytest.mark.parametrize(("year", "day"), [(2021, "2021-01-01"), ("2022.5", "2022-07-03")])
def test_a_year_stands_for_a_date(terms, year, day):
    plan = plan_of(terms)
    (rate,) = plan.rate({"start": [day]})
    assert plan.drop("start", at=year).base_rate == pytest.approx(rate)
    assert plan.rebase("start", year).base_rate == pytest.approx(rate)


@pytest.mark.parametrize("gap", [None, np.nan, np.float32("nan"), pd.NA, pd.NaT])
def test_any_missing_value_names_the_missing_level(gap):
    plan = plan_of("gaps").set("gaps", {gap: 3})
    assert plan.rate({"gaps": [None]}) == pytest.approx(3 * plan.base_rate)


def test_a_level_that_would_price_no_row_is_not_added():
    prefixes, tens = plan_of("credible(left(postcode, 2))"), plan_of("C(clip(age, 20, 22))")
    with pytest.raises(cc.InputError, match="has no level '1100'"):
        prefixes.set("postcode", {"1100": 2})
    with pytest.raises(cc.InputError, match="has no level '40'"):
        tens.set("age", {40: 2})
    plan = prefixes.set("postcode", {"99": 2})
    assert plan.rate({"postcode": ["9901"]}) == pytest.approx(2 * plan.base_rate)


@pytest.mark.parametrize(
    ("terms", "name", "level"),
    [
        ("credible(region/postcode)", "region", "r11"),
        ("credible(region/postcode)", "postcode", "1100"),
        ("credible(postcode:zone:fuel)", "zone", "city"),
    ],
)
def test_a_fixed_column_leaves_unseen_combinations_their_price(terms, name, level):
    plan = plan_of(terms)
    fixed = plan.drop(name, at=level).rate(ROWS.drop(columns=name))
    assert fixed == pytest.approx(plan.rate(ROWS.assign(**{name: level})))


def test_a_group_is_a_level_until_its_members_differ():
    plan = plan_of("zone * fuel").band("zone", ROWS, cuts={"urban": ["city", "town"]})
    expected = plan.rate(ROWS.assign(zone="town"))
    assert plan.drop("zone", at="urban").rate(ROWS) == pytest.approx(expected)
    assert "urban" in plan.set("zone", {"urban": 3}).relativities()["group"]
    assert "group" not in plan.set("zone", {"city": 3}).relativities().to_dict()


@pytest.mark.parametrize("terms", ["rare * fuel", "rare * age", "rare + rare:age"])
def test_a_level_without_claims_can_be_given_a_price(terms):
    plan, is_rare = plan_of(terms), ROWS.rare == "none"
    assert not plan.rate(ROWS)[is_rare].any()
    for edited in (plan.set("rare", {"none": 0.5}), plan.cap("rare", low=1e-3)):
        assert edited.rate(ROWS)[is_rare].all()
        assert edited.rate(ROWS)[~is_rare] == pytest.approx(plan.rate(ROWS)[~is_rare])


@pytest.mark.filterwarnings("error::claimcounts.ClaimcountsWarning")
def test_the_base_rate_of_year_0_is_pointed_out():
    rows = ROWS.assign(claims=ROWS.claims * (ROWS.start.dt.year - 2019))
    plan = cc.regress("claims ~ years(start)", rows, "geometric").plan()
    assert "years(start) is 0" in " ".join(str(plan).split())
    with pytest.warns(cc.ClaimcountsWarning, match="Rebase or band start"):
        plan.set("base rate", 0.1)
    plan = plan.rebase("start", 2022).set("base rate", 0.1)
    assert plan.rate({"start": ["2022-01-01"]}) == pytest.approx(0.1)


def test_rows_without_their_zeros_are_pointed_out(cli):
    rows = ROWS[ROWS.claims > 0]
    tariff = cc.regress("claims ~ zone", rows, "poisson", zeros="truncated")
    with pytest.warns(cc.ClaimcountsWarning, match="zeros were truncated"):
        tariff.plan()
    tariff.save("tariff.json")
    rows.to_csv("rows.csv", index=False)
    status, out, err = cli("plan", "tariff.json", "rows.csv", "--balance", "--out", "plan.json")
    assert status == 0
    assert "zeros were truncated" in " ".join(out.split()) + err


def test_a_slope_is_not_rebased_at_its_missing_level():
    rows = ROWS.assign(age=ROWS.age.where(ROWS.gaps.notna()))
    plan = cc.regress("claims ~ age", rows, "poisson", missing="level").plan()
    with pytest.raises(cc.InputError, match="rebased at a number"):
        plan.rebase("age", "(missing)")


def test_rounding_spares_the_relativities_of_the_year_0():
    plan = plan_of("years(start) * region")
    assert plan.relativities()["relativity"].min() < 1e-3
    with pytest.warns(cc.ClaimcountsWarning, match="left the slopes alone: .*region;"):
        assert plan.round(2).rate(ROWS) == pytest.approx(plan.rate(ROWS))


@pytest.mark.parametrize("other", ["years(start)", "age", "fuel"])
def test_a_group_keeps_its_total_beside_a_two_way_table(other):
    plan, is_urban = plan_of(f"zone * {other}"), ROWS.zone != "country"
    old = plan.predict(ROWS)
    new = plan.band("zone", ROWS, cuts={"urban": ["city", "town"]}).predict(ROWS)
    assert new[is_urban].sum() == pytest.approx(old[is_urban].sum())
    assert new[~is_urban] == pytest.approx(old[~is_urban])


def test_groups_are_not_chosen_by_the_relativities_of_the_year_0():
    plan = plan_of("region * years(start)")
    found = plan.band("region", ROWS, count=3).relativities().to_frame().set_index("level")
    logs = np.log(plan.rate(ROWS) / plan.rate(ROWS.assign(region="r11")))
    means = pd.Series(logs).groupby(ROWS.region).mean().sort_values()
    groups = found[found.factor == "region"].group[means.index]
    assert groups.is_monotonic_increasing and groups.nunique() == 3


def test_dropping_keeps_the_total_beside_infinite_coefficients():
    rows = ROWS.assign(claims=ROWS.claims * ((ROWS.zone != "town") | (ROWS.fuel != "petrol")))
    plan = cc.regress("claims ~ zone * fuel + gender", rows, "poisson").plan()
    assert plan.drop("gender", rows).predict(rows).sum() == pytest.approx(rows.claims.sum())
