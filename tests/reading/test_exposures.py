"""Exposures that are worked out from columns: arithmetic, and differences of dates."""

import json
import math
from datetime import date, timedelta

import pandas as pd
import polars as pl
import pytest
from support import close

import claimcounts as cc
from claimcounts._cli.main import main

STARTS = [date(2023, 1, 13), date(2024, 2, 1), date(2023, 7, 4)]
DAYS = [365, 29, 100]
ENDS = [start + timedelta(days) for start, days in zip(STARTS, DAYS, strict=True)]
YEARS = 494 / 365.25


def book(form=None, **more):
    starts, ends = ([d.strftime(form) if form else d for d in each] for each in (STARTS, ENDS))
    return pd.DataFrame({"claims": [1, 0, 2], "Start": starts, "End": ends, "Days": DAYS, **more})


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%b %d, %Y", "%d%b%Y", "%Y%m%d",
     "%Y/%m/%d", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00:00+01:00"],
)  # fmt: skip
def test_dates_as_text(form, engine, tmp_path):
    book(form).to_csv(path := tmp_path / "a.csv", index=False)
    counts = cc.read(path, exposure="End - Start")
    assert (counts.total_exposure, counts.words.unit) == (close(YEARS), "year")


def test_typed_dates(tmp_path):
    stamps = book().astype({"Start": "M8[s]", "End": "M8[ns]"})
    stamps.to_parquet(tmp_path / "a.parquet")
    book().to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    arrays = {name: stamps[name].to_numpy() for name in stamps}
    for data in (book(), stamps, arrays, pl.from_pandas(book()).lazy(), *tmp_path.iterdir()):
        tariff = cc.regress("claims ~ 1", data, "poisson", exposure="End - Start")
        assert tariff.predict(data) == close([3 * days / 494 for days in DAYS])
        assert tariff.coefficients["Intercept"] == close(math.log(3 / YEARS))


@pytest.mark.parametrize(
    ("exposure", "total"),
    [
        ("Days / 365", 494 / 365),
        ("(End - Start) / 365", 494 / 365),
        ("(End - Start + 1) / 365.25", 497 / 365.25),
        ("Span / 365", 494 / 365),
        ("(end-start) * Fleet size", 2 * YEARS),
        ("`Fleet size` * Days / 730", 494 / 365),
        ("Length (miles) / 2", 3),
        ("To - From", 6),
        ("clip(Days / 365, 0, 0.2)", 0.4 + 29 / 365),
        ("exp(From)", 3 / math.e),
        ("Days / 7", 1.5),  # a column of that very name
    ],
)
def test_arithmetic(exposure, total):
    more = {"Fleet size": 2, "Length (miles)": [1, 2, 3], "Days / 7": 0.5, "To": [0, 1, 2]}
    rows = book("%Y-%m-%d", From=-1, Span=pd.to_timedelta(DAYS, "D"), **more)
    assert cc.tabulate(rows, exposure=exposure).total_exposure == close(total)


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ("Start - End", r"position 0, the exposure 'Start - End': the result, -0.99"),
        ("End - Start + 1", r"\(End - Start \+ 1\) / 365.25"),
        ("End + Start", "only be subtracted"),
        ("Days / claims", "both claims and exposure"),
        ("Days / 0", "the result, inf"),
        ("Dais / 365", "no column 'Dais'"),
        ("Days /", "the exposure needs a column or a number"),
        ("1 / 365", "names no column"),
        ("open(Days) / 2", r"no column 'open\(Days\)'"),
    ],
)
def test_refusals(exposure, message):
    with pytest.raises(cc.InputError, match=message):
        cc.regress("claims ~ 1", book(), exposure=exposure)


def test_dates_that_could_be_either(file):
    path = file("claims,From,To / 1,01/02/2023,01/03/2023 / 0,01/01/2023,01/01/2024")
    with pytest.raises(cc.InputError, match=r"'01/02/2023'.*dmy\(To\) - dmy\(From\)"):
        cc.read(path, exposure="To - From")
    for order, days in (("dmy", 28), ("mdy", 1)):
        counts = cc.read(path, exposure=f"{order}(To) - {order}(From)")
        assert counts.total_exposure == close((365 + days) / 365.25)
    mixed = "claims,a,b / 1,13/02/2023,14/03/2023 / 0,01/01/2023,01/31/2024"
    with pytest.raises(cc.InputError, match="row 3, column 'b': '01/31/2024' is not a date"):
        cc.read(file(mixed), exposure="b - a")


def test_the_commands_save_the_expression(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    book("%d/%m/%Y").to_csv("a.csv", index=False)
    fit = ["regress", "a.csv", "--formula", "claims ~ 1", "--model", "poisson", "--save", "t.json"]
    for exposure, number in (("Days * 2", 1), ("End - Start", 2)):
        assert main([*fit, "--exposure", exposure]) == 0
        assert json.loads((tmp_path / "t.json").read_text())["format"] == number
        capsys.readouterr()
        assert main(["predict", "t.json", "a.csv", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["expected"] == close([3 * d / 494 for d in DAYS])
