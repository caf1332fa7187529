"""An exposure from dates has the same unit, in whatever form the dates are stored."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc
from claimcounts._tariff.file import _evident_time_unit

rng = np.random.default_rng(365)
N = 200
START = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 365, N), "D")
DAYS = rng.integers(40, 366, N)
DATES = pd.DataFrame({"Start": START, "End": START + pd.to_timedelta(DAYS, "D")})
DATES["claims"], DATES["Share"] = rng.poisson(DAYS / 365), rng.choice([0.5, 1], N)
YEARS = DAYS.sum() / 365.25


def with_dates_as(convert):
    return DATES.assign(Start=convert(DATES.Start), End=convert(DATES.End))


def cure_in(text):
    return re.search(r'exposure="(.*?)"\)', text)[1]


def total_exposure(rows, exposure):
    """Return it from a Poisson fit, whose rate is the claims over the exposure, with the notes."""
    tariff = cc.regress("claims ~ 1", rows, "poisson", exposure=exposure)
    return DATES.claims.sum() / np.exp(tariff.coefficients["Intercept"]), " ".join(tariff.notes)


@pytest.mark.parametrize(
    "exposure",
    [
        "(End - Start) / Year",
        "(End - Start) / (Year + 0)",
        "Term / Year",
        "(End - Start) * 0.00274",
    ],
)
def test_years_are_not_divided_by_days_again(exposure):
    rows = DATES.assign(Year=365, Term=DATES.End - DATES.Start)
    with pytest.raises(cc.InputError, match="already give years") as refusal:
        cc.regress("claims ~ 1", rows, exposure=exposure)
    expected = DAYS.sum() * (0.00274 if "*" in exposure else 1 / 365)
    assert total_exposure(rows, cure_in(str(refusal.value)))[0] == pytest.approx(expected)


def test_other_divisors_are_left_alone():
    found, _ = total_exposure(DATES, "(End - Start) / Share")
    assert found == pytest.approx((DAYS / DATES.Share).sum() / 365.25)


def test_daily_periods_in_parquet_are_dates(tmp_path):
    pytest.importorskip("pyarrow"), pytest.importorskip("duckdb")
    with_dates_as(lambda dates: dates.dt.to_period("D")).to_parquet(path := tmp_path / "b.parquet")
    assert total_exposure(path, "End - Start")[0] == pytest.approx(YEARS)
    assert total_exposure(path, "(End - Start) / 365.25")[0] == pytest.approx(YEARS)


@pytest.mark.parametrize(("period", "unit"), [("W", "weeks"), ("M", "months"), ("Q", "quarters")])
def test_longer_periods_get_a_warning_with_a_cure(period, unit, tmp_path):
    pytest.importorskip("pyarrow"), pytest.importorskip("duckdb")
    rows = with_dates_as(lambda dates: dates.dt.to_period(period))
    rows.assign(End=rows.End + 1).to_parquet(path := tmp_path / "b.parquet")
    _, notes = total_exposure(path, "End - Start")
    assert f"is in {unit}" in notes
    periods = (rows.End.astype(int) + 1 - rows.Start.astype(int)).sum()
    in_a_year = {"W": 365.25 / 7, "M": 12, "Q": 4}[period]
    assert total_exposure(path, cure_in(notes))[0] == pytest.approx(periods / in_a_year, 1e-5)


@pytest.mark.parametrize(
    "exposure", ["(End - Start) / 12", "End - Start", "(End - Start + 1) / 12"]
)
def test_years_with_months_get_a_warning(exposure):
    rows = with_dates_as(lambda dates: 100 * dates.dt.year + dates.dt.month)
    assert "jumps at each new year" in total_exposure(rows, exposure)[1]


SERIALS = with_dates_as(lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days)
FORMS = {"dates": DATES, "serials": SERIALS, "text": with_dates_as(lambda dates: dates.astype(str))}


@pytest.mark.parametrize(
    "exposure", ["End - Start", "(End - Start) * Share", "(End - Start) / 365"]
)
@pytest.mark.parametrize("fitted", ["dates", "serials"])
def test_prices_do_not_depend_on_the_form_of_the_dates(exposure, fitted, tmp_path):
    tariff = cc.regress("claims ~ 1", FORMS[fitted], "poisson", exposure=exposure)
    tariff.save(tmp_path / "tariff.json"), tariff.plan().save(tmp_path / "plan.json")
    for each in tariff, cc.load(tmp_path / "tariff.json"), cc.load(tmp_path / "plan.json"):
        for rows in FORMS.values():  # a Poisson fit gives back the total
            assert each.predict(rows).sum() == pytest.approx(DATES.claims.sum())
    assert tariff.validate(SERIALS).ratio == pytest.approx(tariff.validate(DATES).ratio)


@pytest.mark.parametrize("fitted", ["dates", "serials"])
def test_a_file_that_does_not_state_its_unit(fitted, tmp_path):
    path = tmp_path / "tariff.json"
    cc.regress("claims ~ 1", FORMS[fitted], "poisson", exposure="End - Start").save(path)
    saved = json.loads(path.read_text("utf-8"))["tariff"]
    assert (
        _evident_time_unit(saved) == saved["time_unit"] == ("year" if fitted == "dates" else "day")
    )


def test_the_users_own_conversion_is_not_repeated():
    tariff = cc.regress("claims ~ 1", SERIALS, "poisson", exposure="End - Start")
    renamed = DATES.rename(columns={"Start": "From", "End": "To"})
    for exposure in "To - From", "(To - From) * 365.25":
        assert tariff.predict(renamed, exposure=exposure).sum() == pytest.approx(DATES.claims.sum())


def test_durations_for_a_fit_on_numbers_of_days():
    tariff = cc.regress("claims ~ 1", DATES.assign(Days=DAYS), "poisson", exposure="Days")
    expected = tariff.predict(DATES.assign(Days=DATES.End - DATES.Start))
    assert expected.sum() == pytest.approx(DATES.claims.sum())


def test_a_unit_that_cannot_be_converted_is_refused():
    tariff = cc.regress("claims ~ 1", SERIALS, "poisson", exposure="End - Start")
    with pytest.raises(cc.InputError, match="counted days in the fit, and counts years"):
        tariff.predict({"Start": [2024.25], "End": [2025.0]})


def test_an_odometer_is_not_taken_for_dates():
    start = np.linspace(0, 90_000, N)
    assert (
        "dates" not in total_exposure(DATES.assign(Start=start, End=start + DAYS), "End - Start")[1]
    )


def test_a_tariffs_own_division_is_never_refused():
    tariff = cc.regress("claims ~ 1", DATES.assign(By=1), "poisson", exposure="(End - Start) / By")
    assert tariff.predict(DATES.assign(By=365)).sum() == pytest.approx(DATES.claims.sum() / 365)
