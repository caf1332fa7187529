"""Files that look like a table or a list of policies, and are neither."""

import pytest
import xlsxwriter

import claimcounts as cc

REGIONS = "Region,Claims,Policies\nN,0,12\nS,22,145\nE,31,190\nW,240,1623\n"
YEARS = "Year,Claims,Policies\n2019,2040,12820\n2020,2260,14550\n2021,2190,14551\n"
STACKED = "zone,claims,vehicles\nA,0,700\nA,1,90\nA,2,10\nB,0,500\nB,1,50\nB,2,3\n"


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return cc.read(tmp_path / "data.csv", **options)

    return run


@pytest.mark.parametrize(("text", "claims"), [(REGIONS, 293), (YEARS, 6490)])
def test_totals_are_not_classes(read, text, claims):
    with pytest.raises(cc.InputError, match=r"each row is a total.*--exposure"):
        read(text, zeros="observed")
    assert read(text, exposure="Policies").total_claims == claims


def test_a_table_with_gaps_is_still_a_table(read):
    assert read("claims,policies\n0,300\n1,500\n2,200\n12,6\n").n == 1006


def test_stacked_tables_are_not_policies(read):
    with pytest.raises(cc.InputError, match=r"'vehicles'.*--policies"):
        read(STACKED)
    assert read(STACKED, policies="vehicles") == cc.Counts([1200, 140, 13])


def test_segments_named_once(read):
    with pytest.raises(cc.InputError, match="Repeat the name"):
        read("zone,claims,policies\nA,0,700\n,1,90\n,2,10\nB,0,500\n,1,50\n", by="zone")


@pytest.mark.parametrize("name", ["Claims (EUR)", "Claims [kEUR]", "Claims $", "Claims (paid)"])
def test_amounts_are_not_counts(read, name):
    text = f"id,{name},NbSin\n1,0,0\n2,1200,1\n3,0,0\n4,300,2\n"
    with pytest.raises(cc.InputError, match="--claims"):
        read(text)
    assert read(text, claims="NbSin").total_claims == 3


@pytest.mark.parametrize("row", [2, 4])
def test_excel_errors_are_named(tmp_path, row):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Empty")
        sheet = book.add_worksheet("Data")
        for index, cells in enumerate([["Claims", "Policies"], [0, 700], [1, 90], [2, 10]]):
            sheet.write_row(index, 0, cells)
        for column in (0, 1):
            sheet.write_formula(row, column, "=NA()", None, "#N/A")
    with pytest.raises(cc.InputError, match=f"row {row + 1}, column 'Claims': '#N/A'"):
        cc.read(tmp_path / "book.xlsx")


def test_a_header_with_no_rows_below_it(read):
    with pytest.raises(cc.InputError, match="no rows of data"):
        read("Years\n0\nx\n")
