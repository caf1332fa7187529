"""Workbooks and Parquet."""

import bz2
import gzip
import lzma
import sys
from datetime import timedelta

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import claimcounts as cc
from claimcounts._base.errors import MissingExtraError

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


def test_merged_cells_hold_for_each_of_their_rows(tmp_path):
    rows = {"year": [1, 1, 1, 1, 2, 2, 2], "zone": [*"aabbaab"], "claims": [0, 1, 0, 2, 0, 0, 1]}
    table = pd.DataFrame(rows).groupby(["year", "zone", "claims"]).size().rename("policies")
    table.to_excel(tmp_path / "book.xlsx")
    expected = {"a": cc.Counts([3, 1]), "b": cc.Counts([1, 1, 1])}
    assert cc.read(tmp_path / "book.xlsx", by="zone") == expected


def test_merged_titles_and_headers_are_not_repeated_nor_are_counts(tmp_path):
    for is_pooled in (False, True):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.merge_range("A1:B2", "Motor, 2024")
            sheet.merge_range("A3:A4", "Claims")
            sheet.merge_range("B3:B4", "Policies")
            sheet.write_column("A5", [0, 1, 2])
            sheet.write_column("B5", [90, 9, 1])
            if is_pooled:
                sheet.merge_range("B6:B7", 10)
        if not is_pooled:
            assert cc.read(tmp_path / "book.xlsx") == cc.Counts([90, 9, 1])
    with pytest.raises(cc.InputError, match=r"rows 6 to 7, column 'Policies'.*merged"):
        cc.read(tmp_path / "book.xlsx")


def test_formulas_that_were_never_calculated(workbook, tmp_path):
    with pytest.raises(cc.InputError, match=r"cell C5 was never calculated.*save"):
        cc.read(workbook(A=[*TABLE[:2], [1, "=2+3"]]))
    book = openpyxl.Workbook()
    for row in [*TABLE[:3], ["=1+1", "=2+3"]]:
        book.active.append(row)
    book.save(tmp_path / "bare.xlsx")
    with pytest.raises(cc.InputError, match="cell A4 was never calculated"):
        cc.read(tmp_path / "bare.xlsx")


def test_formulas_that_do_no_harm(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["Claims", "Policies", "Share"])
        for row, policies in enumerate([90, 0, 5], 1):
            sheet.write_row(row, 0, [row - 1, None, "=B2/95"])
            sheet.write_formula(row, 1, f"={policies}", None, policies)
        sheet.write_row("A5", ["Total", 95, "=SUM(C2:C4)"])
    assert cc.read(tmp_path / "book.xlsx") == cc.Counts([90, 0, 5])


def test_hidden_sheets_are_read_only_when_named(workbook):
    path = workbook(Shown=[["vahingot", "kpl"], *TABLE[1:]], _Old=TABLE[:3])
    assert cc.read(path) == COUNTS
    assert "'_Old'" in cc.read(path).notes[-1]
    assert cc.read(path, sheet="_old") == cc.Counts([7840, 1317])
    with pytest.raises(cc.InputError, match=r"Hidden.*--sheet.*'_Old'"):
        cc.read(workbook(Shown=[], _Old=TABLE))


def test_booleans_in_a_workbook(workbook, parquet):
    for path in (
        workbook(A=[["claims"], [True], [False], [False]]),
        parquet(claims=[True, False, False]),
    ):
        assert cc.read(path) == cc.Counts([2, 1])
        assert "flags" in " ".join(cc.read(path).notes)
    with pytest.raises(cc.InputError, match="row 5, column 'Policies': 'True' is not a number"):
        cc.read(workbook(A=[*TABLE[:2], [1, True]]))


@pytest.mark.parametrize("writer", ["Polars", "s", "ms", "ns", "DuckDB"])
def test_durations_in_parquet(tmp_path, writer):
    path, days = tmp_path / "book.parquet", [timedelta(days=365.25), timedelta(days=730.5)]
    frame = pl.DataFrame({"tags": [[1], [2]], "claims": [0, 1], "exposure": days})
    if writer == "Polars":
        frame.write_parquet(path)
    elif writer == "DuckDB":
        spans = "VALUES (0, INTERVAL 1 YEAR), (1, INTERVAL 730 DAY + INTERVAL 12 HOUR)"
        duckdb.sql(f"FROM ({spans}) AS t(claims, exposure)").write_parquet(str(path))
    else:
        frame.to_pandas().astype({"exposure": f"m8[{writer}]"}).to_parquet(path)
    counts = cc.read(path)
    assert counts == cc.Counts.from_observations([0, 1], [1, 2])
    assert (counts.words.unit, "365.25 days" in counts.notes[-1]) == ("year", True)


def test_durations_beside_a_type_that_pyarrow_lacks(tmp_path):
    key, year = pl.Series([1, 2, 3], dtype=pl.Int128), timedelta(days=365.25)
    frame = pl.DataFrame({"claims": [0, 1, 2], "exposure": [year] * 3, "id": key})
    frame.write_parquet(tmp_path / "rows.parquet")
    assert cc.read(tmp_path / "rows.parquet").total_exposure == 3


def test_a_parquet_row_of_nulls_is_counted(parquet):
    counts = cc.read(parquet(claims=[0, None, 1], exposure=[1.0, None, 0.5]))
    assert (counts.n, counts.notes[-1]) == (2, "Left out 1 row without a value.")


def test_a_folder_of_parquet_files(tmp_path):
    frame = pd.DataFrame({"zone": ["007", "007", "12"], "claims": [0, 1, 0]})
    frame.to_parquet(tmp_path / "book", partition_cols=["zone"])
    (tmp_path / "book" / "_SUCCESS").touch()
    assert cc.read(tmp_path / "book", by="zone") == {"007": cc.Counts([1, 1]), "12": cc.Counts([1])}
    (tmp_path / "book" / "more.csv").write_text("claims\n0\n")
    with pytest.raises(cc.InputError, match=r"'more\.csv'"):
        cc.read(tmp_path / "book")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_files_and_data_of_r(tmp_path, packer):
    (tmp_path / "data").write_bytes(packer.compress(b"claims,policies\n0,9\n1,2\n"))
    assert cc.read(tmp_path / "data") == cc.Counts([9, 2])
    (tmp_path / "data").write_bytes(packer.compress(b"RDX3\nX\n\0\0\0\3"))
    with pytest.raises(cc.InputError, match=r"R data file.*CSV"):
        cc.read(tmp_path / "data")


@pytest.mark.parametrize("error", ["#SPILL!", "#DIV/0!"])
def test_an_error_value_is_no_damage(tmp_path, error):
    book = openpyxl.Workbook()
    for row in [*TABLE[:2], [1, error]]:
        book.active.append(row)
    book.active["B3"].data_type = "e"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(cc.InputError, match=f"row 3, column 'Policies': '{error}'"):
        cc.read(tmp_path / "book.xlsx")
