"""Nested random effects, prefixes of codes, dates as numbers, and ordered codes."""

import numpy as np
import pandas as pd
import pytest
from support import close

import claimcounts as cc

rng = np.random.default_rng(28)
N = 3000
make, model, grade = rng.integers(1, 7, N), rng.integers(1, 5, N), rng.integers(2, 14, N)
start = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 1096, N), "D")
years = (start.year + (start.day_of_year - 1) / (365 + start.is_leap_year)).to_numpy()
logs = rng.normal(0, 0.3, 7)[make] + rng.normal(0, 0.3, (7, 5))[make, model] + grade / 20
ROWS = pd.DataFrame({
    "make": make,
    "model": model,
    "both": [f"{a}-{b}" for a, b in zip(make, model, strict=True)],
    "code": [f"{2 * a:02}{b}00" for a, b in zip(make, model, strict=True)],
    "grade": [f"P{each}" for each in grade],
    "rank": grade,
    "start": start,
    "claims": rng.poisson(np.exp(logs + 0.2 * (years - 2023))),
})  # fmt: skip


def fit(terms, rows=ROWS):
    return cc.regress(f"claims ~ {terms}", rows, "poisson")


def reloaded(tariff, folder):
    tariff.save(folder / "tariff.json")
    return cc.load(folder / "tariff.json")


@pytest.mark.parametrize(
    "terms",
    [
        "credible(make/model)",
        "credible(make) + credible(make:model)",
        "credible(left(code, 2)/code)",
    ],
)
def test_nesting_is_a_random_effect_of_the_combination(terms, tmp_path):
    tariff, by_hand = reloaded(fit(terms), tmp_path), fit("credible(make) + credible(both)")
    assert tariff.rate(ROWS) == close(by_hand.rate(ROWS), 1e-6)
    new = {"make": [1, 9], "model": [9, 1], "both": ["1-9", "9-1"], "code": ["02900", "18100"]}
    with pytest.warns(UserWarning, match="never saw"):
        assert tariff.rate(new) == close(by_hand.rate(new), 1e-6)
    assert ("credible(I(make/model))" in " ".join(tariff.notes)) == ("make/" in terms)


def test_a_new_combination_of_known_levels_is_unseen():
    tariff = fit("credible(make:model)", ROWS[ROWS.both != "1-1"])
    with pytest.warns(UserWarning, match="never saw"):
        first, second = tariff.rate({"make": [1, 9], "model": [1, 9]})
    assert first == second


@pytest.mark.parametrize(
    ("terms", "count"),
    [("credible(make/100)", 6), ("credible(I(make/model))", len({*make / model}))],
)
def test_other_quotients_stay(terms, count):
    assert len(fit(terms).relativities()) == count


def test_a_prefix_keeps_its_leading_zero(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    tariff = reloaded(fit("left(code, 2)", tmp_path / "rows.csv"), tmp_path)
    assert list(tariff.relativities()["level"]) == ["02", "04", "06", "08", "10", "12"]
    means = ROWS.groupby("make").claims.transform("mean")
    assert tariff.rate(ROWS) == close(means, 1e-7)
    assert tariff.rate({"code": ROWS.code.astype(int)}) == close(means, 1e-7)


def test_lost_zeros_get_a_warning_whose_cure_works():
    rows = ROWS.assign(code=ROWS.code.astype(int))
    assert "write left(code, 2, width=5)" in " ".join(fit("left(code, 2)", rows).notes)
    assert fit("left(code, 2, width=5)", rows).loglik == close(fit("C(make)").loglik)


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d 13:30", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"])
def test_a_date_is_a_decimal_year(spelling, tmp_path):
    rows = ROWS.assign(start=start.strftime(spelling)) if spelling else ROWS
    tariff, by_hand = reloaded(fit("years(start)", rows), tmp_path), fit("t", ROWS.assign(t=years))
    assert tariff.coefficients["years(start)"] == close(by_hand.coefficients["t"])
    day = pd.Timestamp("2024-07-02")  # alone, it does not show whether the day comes first
    new = {"start": [day.strftime(spelling or "%Y-%m-%d")]}
    assert tariff.rate(new) == close(by_hand.rate({"t": [2024.5]}), 1e-7)


def test_dates_that_do_not_show_their_order():
    months = start.to_period("M")
    rows = ROWS.assign(start=months.strftime("%m/01/%Y"))
    with pytest.raises(cc.InputError, match='order="dmy"'):
        fit("years(start)", rows)
    expected = fit("years(start)", ROWS.assign(start=months)).loglik
    assert fit('years(start, order="mdy")', rows).loglik == close(expected)


WORDS = ["nil", "tiny", "low", "fair", "mid", "good", "high", "fine", "top", "best", "peak", "max"]
BANDS = ["<20", *(f"{age}-{age + 4}" for age in range(20, 70, 5)), "70+"]


@pytest.mark.parametrize(
    "column",
    [ROWS.grade, pd.Categorical.from_codes(grade - 2, WORDS, True), np.take(BANDS, grade - 2)],
)
@pytest.mark.parametrize("shape", ["", ", shape='increasing'"])
def test_ordered_codes_are_a_spline_of_their_ranks(column, shape, tmp_path):
    rows = ROWS.assign(x=column)
    tariff = reloaded(fit(f"smooth(x{shape})", rows), tmp_path)
    assert tariff.rate(rows) == close(fit(f"smooth(rank{shape})").rate(ROWS), 1e-6)


def test_ordered_codes_stay_monotone_beside_a_two_way_smooth():
    tariff = fit("smooth(grade, shape='decreasing') + smooth(grade, C(model))")
    grid = {"grade": [f"P{n}" for n in range(2, 14)] * 4, "model": np.repeat([1, 2, 3, 4], 12)}
    assert (np.diff(tariff.rate(grid).reshape(4, 12)) <= 1e-9).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1|make)", r"credible\(site\)"),
        ("I(rank > 5)", r"bands\(age, \[25\]\)"),
        ("left(code)", r"write left\(x, n\)"),
        ("left(code, 0)", r"write left\(x, n\)"),
        ("log(left(code, 2))", "a term of its own"),
        ("years(rank + 1)", r"write years\(x\)"),
        ("years(grade)", r"column 'grade': years\(grade\) needs a date"),
        ("smooth(left(code, 2))", "needs numbers"),
        ("smooth(word)", "needs numbers"),
        ("credible(make:log(model))", "where it needs a column"),
    ],
)
def test_errors_give_our_spelling(terms, message):
    with pytest.raises(cc.InputError, match=message):
        fit(terms, ROWS.assign(word=pd.Categorical.from_codes(grade - 2, WORDS)))
