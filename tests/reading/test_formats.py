"""Workbooks and Parquet."""

import sys

import polars as pl
import pytest
import xlsxwriter

import claimcounts as cc
from claimcounts._errors import MissingExtraError

TABLE = [["Claims", "Policies"], [0, 7840], [1, 1317], ["2+", 239]]
COUNTS = cc.Counts([7840, 1317, 239], open_last=True)


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        pl.DataFrame(columns).write_parquet(tmp_path / "book[1].parquet")
        return tmp_path / "book[1].parquet"

    return write


def test_the_sheet_with_a_known_header_is_found(workbook):
    counts = cc.read(workbook(About=[["Hello"]], Motor=[["Title"], *TABLE, ["Total", 9396]]))
    assert counts == COUNTS
    assert "Read the sheet 'Motor'." in counts.notes


def test_several_sheets_need_a_choice(workbook):
    path = workbook(Fire=TABLE[:3], Motor=TABLE)
    with pytest.raises(cc.InputError, match=r"'Fire', 'Motor'.*--sheet"):
        cc.read(path)
    assert cc.read(path, sheet="motor") == cc.read(path, sheet="2") == COUNTS
    with pytest.raises(cc.InputError, match="no sheet 3"):
        cc.read(path, sheet=3)


def test_a_workbooks_numbers_are_not_ambiguous(workbook):
    path = workbook(A=[["zone", "claims", "exposure"], [7, 0, 1.125], ["007", 1, 2], [7, 0, 1.125]])
    segments = cc.read(path, by="zone")
    assert list(segments) == ["007", "7"]
    assert segments["7"] == cc.Counts.from_observations([0, 0], [1.125, 1.125])


def test_a_bad_cell_has_the_sheets_row_number(workbook):
    with pytest.raises(cc.InputError, match=r"row 5, column 'Claims': 1\.5 is not a count"):
        cc.read(workbook(A=[*TABLE[:2], [1.5, 1]]))


def test_parquet_policies(parquet):
    path = parquet(zone=[7, 7, None], ClaimNb=[0, 2, 1], Exposure=[0.5, 1.125, 1], tags=[[1]] * 3)
    assert cc.read(path) == cc.Counts.from_observations([0, 2, 1], [0.5, 1.125, 1])
    assert {key: c.n for key, c in cc.read(path, by="zone").items()} == {"7": 2, "(blank)": 1}


def test_parquet_table_of_text(parquet):
    path = parquet(claims=["0", "1", "2+", "Total"], policies=[7840, 1317, 239, 9396])
    assert cc.read(path) == COUNTS


@pytest.mark.parametrize("bad", [None, float("nan"), float("inf"), -1.0, 0.5])
def test_a_bad_parquet_value_is_placed(parquet, bad):
    with pytest.raises(cc.InputError, match="row 3, column 'claims'"):
        cc.read(parquet(zone=[1, 1, 2], claims=[0.0, 0.0, bad]), by="zone")


def test_a_missing_extra_gives_the_install_line(workbook, parquet, monkeypatch):
    for module, path in [("python_calamine", workbook(A=TABLE)), ("duckdb", parquet(claims=[0]))]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(MissingExtraError, match=f"pip install .*{module[-6:]}"):
            cc.read(path)
