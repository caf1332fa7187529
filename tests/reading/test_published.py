"""Data as it is published: bands, ranges, weights, products, several segments and other nouns."""

import datetime

import pandas as pd
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote

BANDS = cc.Counts({"0-1": 710, 2: 90, "3-5": 70, "6+": 17})
TABLE = "claims,policies / {},710 / 2,90 / {},70 / 6+,17"


@pytest.mark.parametrize(
    ("first", "second"), [("<2", "3-5"), ("1 or fewer", "3–5"), ("≤ 1", "3 to 5"), ("0 - 1", "3—5")]
)
def test_bands(file, engine, first, second):
    content = TABLE.format(first, second)
    assert cc.read(file(content + " / Total,887")) == BANDS
    assert cc.read(file(content.replace(",", " ").partition(" / ")[2])) == BANDS
    assert cc.tabulate(pd.read_csv(file(content))) == BANDS


def test_a_band_on_a_policys_row(file):
    assert cc.read(file("claims / 0 / 3-5 / 0 / 3-5")) == cc.Counts({0: 2, "3-5": 2})


def test_a_lone_column_of_classes_is_no_portfolio(file):
    with pytest.raises(cc.InputError, match="single column"):
        cc.read(file("claims / 0 / 1 / 2-5 / 6+"))


def test_bands_may_not_overlap_in_a_table(file):
    with pytest.raises(cc.InputError, match=r"row 3.*'2' overlaps another, '0-2'"):
        cc.read(file(TABLE.format("0-2", "3-5")))


def test_age_bands_are_not_claims(file):
    assert cc.read(file("Exposure,y,Driver / 1,0,<25 / 1,2,25-29 / 1,0,30-35")).total_claims == 2


@pytest.mark.parametrize("date", ["05-Mar", "3-May", "Mar-05", "05.03.2026", "3/5/2026", "46086"])
def test_a_band_that_became_a_date(file, date):
    with pytest.raises(cc.InputError, match=r"row 4.*date.*3 to 5"):
        cc.read(file(f"claims,policies / 0,500 / 1,210 / {date},70"))


def test_a_date_in_a_workbook(tmp_path):
    frame = pd.DataFrame({"claims": [0, 1, datetime.date(2026, 3, 5)], "policies": [500, 210, 70]})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.raises(cc.InputError, match=r"row 4.*date.*3 to 5"):
        cc.read(tmp_path / "book.xlsx")


def test_a_table_that_starts_at_two(file):
    path = file("claims,policies / 2,180 / 3,70 / 4,30")
    with pytest.raises(cc.InputError, match="--within 2:"):
        cc.read(path)
    counts = cc.read(path, within=(2, None))
    assert counts == cc.Counts({2: 180, 3: 70, 4: 30})
    assert not any(isinstance(note, WarningNote) for note in counts.notes)
    for warned in (cc.read(path, zeros="truncated"), cc.tabulate(pd.read_csv(path))):
        assert any(isinstance(note, WarningNote) and "--within 2:" in note for note in warned.notes)
    assert cc.read(file("claims,policies / 0,9 / 1,2"), zeros="inflated").n == 11


def test_weights_that_are_not_whole(file, engine):
    counts = cc.read(file("claims,w / 0,1.5 / 1,0.7 / 3,2.2 / 0,1 / Total,5.4"), policies="w")
    assert counts.mean == pytest.approx(7.3 / 5.4)
    assert type(cc.read(file("claims,policies / 0,9.0 / 1,2")).n) is int


def test_a_product_as_the_exposure(file, engine):
    path = file("Crashes,Length (miles),Years / 0,0.5,3 / 2,2,2 / 1,1,0 / Total,3.5,")
    with pytest.raises(cc.InputError, match=r"row 4.*zero exposure"):
        cc.read(path, exposure="Length * Years")
    counts = cc.read(path, exposure="Length*Years", drop_zero_exposure=True)
    assert counts == cc.Counts.from_observations([0, 2], [1.5, 4])
    assert counts.words.unit == "mile-year"
    assert cc.read(file("claims,a / 0,2 / 0,3"), exposure="a * 2").total_exposure == 10
    with pytest.raises(cc.InputError, match=r"row 2, column 'b': '-1'"):
        cc.read(file("claims,a,b / 0,-0,-1"), exposure="a * b")


def test_several_columns_of_segments(file, engine):
    path = file("zone,year,claims / b,2021,0 / a,2021,1 / a,2020,0 / a,2021,0")
    segments = cc.read(path, by=["zone", "year"])
    assert list(segments) == [("a", "2020"), ("a", "2021"), ("b", "2021")]
    assert (segments["a", "2021"], segments.by) == (cc.Counts([1, 1]), ("zone", "year"))
    assert next(iter(cc.tabulate(pd.read_csv(path), by=["zone", "year"]))) == ("a", 2020)
    assert list(cc.read(path, by=["zone"])) == [("a",), ("b",)]
    for by in ([], ["zone", "zone"]):
        with pytest.raises(cc.InputError, match="each once"):
            cc.read(path, by=by)


@pytest.mark.parametrize(
    ("content", "exposure", "expected"),
    [
        ("claims,exposure / 0,1 / 1,0.5", None, ("claims", "policies", None)),
        ("claims,policy years / 0,1 / 1,0.5", None, ("claims", "policies", "year")),
        ("Total_crashes,Miles / 0,1 / 1,0.5", "Miles", ("crashes", "sites", "mile")),
        ("Crashes,Million miles / 0,1 / 1,0.5", 2, ("crashes", "sites", None)),
        ("Accidents,Drivers / 0,90 / 1,9", None, ("accidents", "drivers", None)),
        ("Collisions,Sites / 0,90 / 1,9 / 2,1", None, ("collisions", "sites", None)),
        ("Year,Claims / 2019,2040 / 2020,2260 / 2021,2190", None, ("claims", "years", None)),
    ],
)
def test_the_words_follow_the_data(file, content, exposure, expected):
    words = cc.read(file(content), exposure=exposure).words
    assert (words.claims, words.policies, words.unit) == expected
