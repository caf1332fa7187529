"""A plan is read back from a workbook, a tidy table or a table that was typed by hand."""

import shutil
import warnings
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from every_term import NEW, ROWS, TARIFFS, fitted, rate_or_nan
from exports import EXPORTS, assert_rates, price_cells, recalculated, wanted

import claimcounts as cc
from claimcounts._results.plan import plan_behind

TYPED = """term,level,relativity
base rate,,0.1
zone,Köln,1.5
zone,007,0.8
age,<25,2
age,25 to <65.5,1
age,65.5+,1.25
"""
QUOTES = {"zone": ["Köln", "007", "Köln"], "age": [24.9, 25, 65.5]}
RATES = [0.3, 0.08, 0.1875]
POLICY = {"zone": "A", "age": 30, "power": 100}


def loaded(folder, text, encoding="utf-8"):
    (folder / "rates.csv").write_text(text, encoding)
    return cc.load(folder / "rates.csv")


@pytest.fixture(scope="module")
def tariff():
    return cc.regress("claims ~ zone + bands(age, [25, 60]) + power", ROWS, "poisson")


@pytest.fixture
def book(tariff, tmp_path):
    tariff.export(tmp_path / "rates.xlsx")
    return openpyxl.load_workbook(tmp_path / "rates.xlsx")


def saved(book, folder):
    book.save(folder / "edited.xlsx")
    return cc.load(folder / "edited.xlsx")


def cell(sheet, heading, row=2):
    return sheet.cell(row, [each.value for each in sheet[1]].index(heading) + 1)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", TARIFFS)
def test_an_export_has_the_prices_and_the_refusals_of_its_tariff(name, suffix, tmp_path):
    fitted(name).export(tmp_path / f"rates.{suffix}")
    plan, is_priced = cc.load(tmp_path / f"rates.{suffix}"), np.isfinite(wanted(name))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert_rates(plan.rate(NEW[is_priced]), np.array(wanted(name))[is_priced])
        assert_rates(plan.predict(ROWS), fitted(name).predict(ROWS))
    assert np.isnan([rate_or_nan(plan, row) for row in NEW[~is_priced].to_dict("records")]).all()
    assert not plan_behind(plan).edits


@pytest.mark.parametrize("name", ["whole.csv", "whole.xlsx", "spline.xlsx", "collinear.xlsx"])
def test_a_released_export_loads_if_it_holds_the_whole_price(name):
    rows = pd.read_csv(EXPORTS / "rates.csv")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert_rates(cc.load(EXPORTS / name).rate(rows), rows[name.partition(".")[0]])


@pytest.mark.parametrize("name", ["spline.csv", "collinear.csv"])
def test_any_other_released_export_is_refused_with_the_cure(name):
    with pytest.raises(cc.InputError, match=rf"{name}: row \d+: .* Export the saved tariff again"):
        cc.load(EXPORTS / name)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TYPED, "utf-16"),
        (TYPED.replace(",", ";").replace(".", ","), "cp1252"),
        (TYPED.replace(",", "\t").upper(), "utf-8-sig"),
        ("Rates for 2025\n\n" + TYPED.replace("\n", "\n,,\n"), "utf-8"),
        (TYPED.replace("zone,007", ",7").replace(",", " , "), "utf-8"),
    ],
)
def test_a_typed_table_reads_the_same_however_it_is_saved(text, encoding, tmp_path):
    assert_rates(loaded(tmp_path, text, encoding).rate(QUOTES), RATES)


def test_a_typed_sheet_and_a_level_that_became_a_date(tmp_path):
    book = openpyxl.Workbook()
    for line in ["Our rates", "", *TYPED.splitlines()]:
        book.active.append(line.split(","))
    book.active["B6"], book.active["C6"] = 7, 0.8
    assert_rates(saved(book, tmp_path).rate(QUOTES), RATES)
    book.active["B6"] = date(2025, 1, 2)
    with pytest.raises(cc.InputError, match=r"row 6: .* made the date"):
        saved(book, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "-1.5", "row 3: the relativity -1.5 is negative"),
        ("1.5", "", "row 3: the relativity is empty"),
        ("1.5", "=1+1", "row 3: the relativity '=1\\+1' is not a number"),
        ("1.5", "1,5", "row 3: it has more cells"),
        ("007", "KÖLN", "row 4: zone has the level 'Köln' twice; see row 3"),
        ("007", "02-Jan", "row 4: .* made the date"),
        ("<25,", "<30,", "row 6: this band overlaps that of row 5"),
        ("65.5+", "70+", "row 7: the bands leave a gap, from 65.5 to 70"),
        ("65.5+", "over 65", "row 7: 'over 65' is not a band"),
        ("base rate,,0.1\n", "", "no row has the term 'base rate'"),
        ("0.1", "0", "row 2: .* must be above 0"),
    ],
)
def test_a_fault_in_a_table_is_named_with_its_row(old, new, message, tmp_path):
    with pytest.raises(cc.InputError, match=rf"rates\.csv: {message}"):
        loaded(tmp_path, TYPED.replace(old, new, 1))


def test_the_relativity_is_what_was_edited_in_a_tidy_table(tariff, tmp_path):
    tariff.export(tmp_path / "rates.csv")
    table = pd.read_csv(tmp_path / "rates.csv")
    table.loc[table.level == "A", "relativity"] *= 2
    plan = loaded(tmp_path, table.to_csv(sep=";", decimal=",", float_format="%.10g"))
    assert_rates(plan.rate(POLICY), 2 * tariff.rate(POLICY))
    assert [edit.text for edit in plan_behind(plan).edits] == ["Typed over zone in rates.csv"]
    with pytest.raises(cc.InputError, match="the table 'age' was deleted"):
        loaded(tmp_path, table[table.term != "age"].to_csv())


def test_levels_that_a_spreadsheet_converted_are_restored(tmp_path):
    rows = {"code": ["007", "7", "1-2", "3/4", "-x"], "claims": [1, 2, 3, 4, 5]}
    cc.regress("claims ~ code", rows, "poisson").export(tmp_path / "rates.csv")
    table = pd.read_csv(tmp_path / "rates.csv", dtype=str)
    table = table.replace({"007": "7", "1-2": "02-Jan", "3/4": "03/04/2025"})
    assert_rates(loaded(tmp_path, table.to_csv()).rate(rows), rows["claims"])


def test_an_amount_stays_an_amount(tariff, tmp_path):
    for name in "rates.csv", "rates.xlsx":
        (tariff.plan() * 1000).export(tmp_path / name)
        with pytest.raises(cc.InputError, match="amount"):
            cc.load(tmp_path / name).validate(ROWS)


def test_the_blue_cells_of_a_workbook_are_read(tariff, book, tmp_path):
    cell(book["zone"], "relativity").value *= 2
    cell(book["Tariff"], "rate").value *= 3
    cell(book["power"], "coefficient").value += 0.01
    book["zone"].append(["Z", 0.5])
    plans, rate = [saved(book, tmp_path)], 6 * np.e * tariff.rate(POLICY)
    if shutil.which("soffice"):
        for name, typed in price_cells(book)[0].items():
            typed.value = POLICY[name]
        assert_rates([price_cells(recalculated([book], tmp_path)[0])[1].value], rate)
        plans.append(cc.load(tmp_path / "done" / "0.xlsx"))
    for plan in plans:
        assert_rates(plan.rate(POLICY), rate)
        assert_rates(plan.rate(POLICY | {"zone": "Z"}), plan.rate(POLICY | {"zone": "B2"}) / 2)
        assert plan_behind(plan).edits[0].text.startswith("Typed over base rate, zone, power in")


@pytest.mark.parametrize(
    ("sheet", "heading", "value", "message"),
    [
        ("zone", "relativity", -1, "is negative"),
        ("zone", "relativity", None, "is empty"),
        ("zone", "relativity", "=2*3", "is empty"),  # it is never calculated
        ("zone", "coefficient", 0.5, "'coefficient' was typed over"),
        ("zone", "weight", 1, "'weight' was typed over"),
        ("power", "relativity", 1.1, "'relativity' was typed over"),
        ("zone", "zone", "A", "twice"),
        ("age", "from", 20, "overlap or leave a gap"),
    ],
)
def test_a_fault_in_a_workbook_is_named(sheet, heading, value, message, book, tmp_path):
    row = 2 if sheet == "power" else 3
    cell(book[sheet], heading, row).value = value
    with pytest.raises(cc.InputError, match=rf"xlsx: sheet '{sheet}', row {row}: .*{message}"):
        saved(book, tmp_path)


def test_a_workbook_has_all_its_tables_and_no_other(book, tmp_path):
    book["age"].delete_rows(4)
    with pytest.raises(cc.InputError, match=r"sheet 'age', row 3: .* gap, from 60"):
        saved(book, tmp_path)
    book.copy_worksheet(book["zone"])
    with pytest.raises(cc.InputError, match="not part of the price"):
        saved(book, tmp_path)
    del book["zone"]
    with pytest.raises(cc.InputError, match="'zone' was deleted"):
        saved(book, tmp_path)


def test_the_commands_take_a_table(cli, tmp_path):
    loaded(tmp_path, TYPED)
    pd.DataFrame(QUOTES).to_csv("quotes.csv", index=False)
    assert cli("export", "rates.csv", "rates.xlsx")[0] == 0
    assert cli("export", "rates.xlsx", "rates.sql", "--column", "price")[0] == 0
    assert 'AS "price"' in (tmp_path / "rates.sql").read_text("utf-8")
    assert cli("predict", "rates.xlsx", "quotes.csv", "--rate", "--out", "out.csv")[0] == 0
    assert_rates(pd.read_csv("out.csv").rate, RATES)
