"""An exposure from dates has the same unit, in whatever form the dates are stored."""

import re

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc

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
