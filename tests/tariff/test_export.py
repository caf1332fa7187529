"""A query, a workbook and a table give the tariff's own rates, and no price where it has none."""

import csv
import os
import shutil
import sqlite3
import subprocess
import warnings
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from every_term import NEW, ROWS, TARIFFS, fitted, rate_or_nan
from support import close

import claimcounts as cc

SAVED = sorted(Path(__file__).parents[1].glob("saved/format-*/*.tariff.json"))


@cache
def wanted(name):
    return [rate_or_nan(fitted(name), row) for row in NEW.to_dict("records")]


def in_duckdb(query, rows):
    return duckdb.connect().register("policies", rows).execute(query).df()


def in_sqlite(query, rows):
    database = sqlite3.connect(":memory:")
    rows.to_sql("policies", database, index=False)
    found = pd.read_sql(query, database)
    database.close()
    return found


ENGINES = pytest.mark.parametrize("engine", [in_duckdb, in_sqlite])


@pytest.fixture
def sql(tmp_path):
    def export(tariff, **options):
        tariff.export(tmp_path / "rates.sql", **options)
        return (tmp_path / "rates.sql").read_bytes().decode()

    return export


def assert_rates(found, rates):
    np.testing.assert_allclose(np.array(found, float), rates, rtol=1e-9, equal_nan=True)


@ENGINES
@pytest.mark.parametrize("name", TARIFFS)
def test_sql_gives_the_rate_or_null(name, engine, sql):
    found = engine(sql(fitted(name)), NEW)
    assert [*found.columns[:-1]] == [*NEW.columns]
    assert name != "fixed" or found.columns[-1] == "rate_new"  # this tariff reads a column `rate`
    assert_rates(found.iloc[:, -1], wanted(name))
    assert np.isfinite(wanted(name)[:8]).all()


@ENGINES
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_a_released_tariff_is_exported(path, engine, sql, tmp_path):
    tariff, rows = cc.load(path), pd.read_csv(path.with_name("rows.csv"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert_rates(engine(sql(tariff), rows)["rate"], tariff.rate(rows))
    if engine is in_sqlite:
        assert_example_is_priced(tariff, tmp_path)


@ENGINES
@pytest.mark.parametrize("kind", [float, str, "{:.2f}".format])
def test_a_level_is_known_in_any_type_of_column(engine, kind, sql):
    tariff = cc.regress("claims ~ C(code) + flag", ROWS, "poisson")
    rows = ROWS[["code", "flag"]].head(20)
    assert_rates(engine(sql(tariff), rows.astype(int).map(kind))["rate"], tariff.rate(rows))


def test_single_precision_falls_in_the_band_of_its_decimal(sql):
    rows = {"engine": [1.0, 1.4, 1.9], "claims": [1, 2, 4]}
    query = sql(cc.regress("claims ~ bands(engine, [1.4, 1.9])", rows, "poisson"))
    assert_rates(in_duckdb(query, pd.DataFrame(rows, dtype="float32"))["rate"], [1, 2, 4])
    assert_rates(in_duckdb(query, pd.DataFrame({"engine": [np.nextafter(1.4, 0)]}))["rate"], [1])


def test_what_is_no_number_has_no_price(sql):
    query = sql(cc.regress("claims ~ bands(age, [40])", ROWS, "poisson"))
    found = in_sqlite(query, pd.DataFrame({"age": ["", "old", "50 years", "50"]}))
    assert found["rate"].isna().tolist() == [True, True, True, False]
    database = duckdb.connect()
    database.execute("CREATE TABLE policies AS SELECT unnest(['nan', 'inf'])::DOUBLE AS age")
    assert [row[1] for row in database.execute(query).fetchall()] == [None, None]
    with pytest.raises(pd.errors.DatabaseError, match="no such column"):
        in_sqlite(query, pd.DataFrame({"years": [50]}))


@pytest.mark.parametrize(
    ("table", "spelled"),
    [('x"; DROP', '"x""; DROP"'), ("main.order", 'main."order"'), ('"a.b"', '"a.b"')],
)
def test_another_table(table, spelled, sql):
    database = duckdb.connect()
    database.execute(f"CREATE TABLE {spelled} AS SELECT 1 AS id")
    query = f"SELECT rate FROM ({sql(fitted('one rate'), table=table)}) AS priced"
    assert database.execute(query).fetchone() == close((ROWS.claims.sum() / ROWS.exposure.sum(),))


def price_cells(book):
    """Return the cells of the policy by name, and that of its rate."""
    rows = list(book["Price"].iter_rows(min_row=5, max_col=2))
    end = next(i for i, (name, _) in enumerate(rows) if name.value is None)
    return {name.value: cell for name, cell in rows[:end]}, rows[-2][1]


def assert_example_is_priced(tariff, folder):
    tariff.export(folder / "rates.xlsx")
    inputs, rate = price_cells(openpyxl.load_workbook(folder / "rates.xlsx", data_only=True))
    policy = {name: cell.value for name, cell in inputs.items()}
    assert rate.value == close(rate_or_nan(tariff, policy or {"any": 1}))


@pytest.mark.parametrize("name", TARIFFS)
def test_a_preview_of_the_workbook_shows_the_right_price(name, tmp_path):
    assert_example_is_priced(fitted(name), tmp_path)


def recalculated(books, folder):
    """Have LibreOffice work out workbooks, which openpyxl saves without any formula's value."""
    paths = [folder / f"{number}.xlsx" for number in range(len(books))]
    for book, path in zip(books, paths, strict=True):
        book.save(path)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    words = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "done", *paths]
    subprocess.run(["soffice", profile, *words], check=True, capture_output=True)
    return [openpyxl.load_workbook(folder / "done" / p.name, data_only=True) for p in paths]


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_the_price_follows_what_is_typed(tmp_path):
    formula = "claims ~ zone + bands(age, [25, 60]) + spline(power, 3) + I(-code^2)"
    (tariff := cc.regress(formula, ROWS, "poisson")).export(tmp_path / "rates.xlsx")
    book, policy = openpyxl.load_workbook(tmp_path / "rates.xlsx"), NEW.iloc[0].to_dict()
    policy |= {"zone": "A", "age": 60}
    for name, cell in price_cells(book)[0].items():
        cell.value = policy[name]
    book["zone"]["B2"].value *= 2
    book["Tariff"]["B2"].value *= 3
    (book,) = recalculated([book], tmp_path)
    assert price_cells(book)[1].value == close(6 * tariff.rate(policy)[0])


@pytest.mark.skipif("LIBREOFFICE" not in os.environ, reason="takes minutes: set LIBREOFFICE=1")
@pytest.mark.parametrize("name", TARIFFS)
def test_libreoffice_gives_the_rate_or_an_error(name, tmp_path):
    fitted(name).export(tmp_path / "rates.xlsx")
    books, rates, seen = [], [], set()
    for row, rate in zip(NEW.to_dict("records"), wanted(name), strict=True):
        inputs, _ = price_cells(book := openpyxl.load_workbook(tmp_path / "rates.xlsx"))
        for column, cell in inputs.items():
            cell.value = None if pd.isna(row[column]) else row[column]
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
        if repr(rate) not in seen or np.isnan(rate):
            books.append(book), rates.append(rate), seen.add(repr(rate))
    found = [price_cells(book)[1].value for book in recalculated(books, tmp_path)]
    assert_rates([np.nan if str(each).startswith("#") else each for each in found], rates)


def test_the_tables_are_those_of_the_tariff_and_text_stays_text(tmp_path):
    tariff = fitted("levels")
    own = tariff.relativities(0.9).to_frame()
    for suffix in ("xlsx", "csv"):
        tariff.export(tmp_path / f"rates.{suffix}", level=0.9)
    with open(tmp_path / "rates.csv", newline="", encoding="utf-8") as file:
        base, *rows = csv.DictReader(file)
    assert float(base["relativity"]) == close(np.exp(tariff.coefficients["Intercept"]))
    assert float(base["high"]) == close(np.exp(tariff.confint(0.9)["Intercept"][1]))
    assert [row["level"] for row in rows] == [f"'{x}" if x[0] in "=@" else x for x in own["level"]]
    book = openpyxl.load_workbook(tmp_path / "rates.xlsx")
    assert book.sheetnames[:6] == ["Tariff", "Price", "zone", "code", "flag", "town"]
    cells = [row for sheet in book.worksheets[2:] for row in sheet.iter_rows(min_row=2)]
    assert [str(row[0].value) for row in cells] == [*own["level"]]
    assert "f" not in {row[0].data_type for row in cells}
    for column, name in enumerate(["relativity", "low", "high", "exposure"], 1):
        assert [float(row[name]) for row in rows] == [*own[name]]
        assert [row[column].value for row in cells] == close([*own[name]], 1e-14)


def test_a_rating_system_can_price_from_the_tidy_table(tmp_path):
    tariff = cc.regress("claims ~ bands(age, [25, 60]):fuel + power", ROWS, "poisson")
    tariff.export(tmp_path / "rates.csv")
    terms = dict(iter(pd.read_csv(tmp_path / "rates.csv").groupby("term")))
    cell = terms["age:fuel"].query("from1 <= 25 < below1 and level2 == 'diesel'")
    rate = terms["base rate"].relativity.item() * cell.relativity.item()
    rate *= np.exp(90 * terms["power"].coefficient.item())
    assert tariff.rate({"age": 25, "fuel": "diesel", "power": 90}) == close([rate])


def test_the_command(cli):
    fitted("bands").save("t.json")
    fitted("bands").export("own.sql", table="quotes")
    assert cli("export", "t.json", "--out", "a.sql", "--table", "quotes")[0] == 0
    assert Path("a.sql").read_bytes() == Path("own.sql").read_bytes()
    assert cli("export", "t.json", "a.XLSX")[0] == 0
    shutil.copy("t.json", "t.csv")
    for words, message in {
        "t.json a.pdf": "must end in one of .xlsx",
        "t.csv t.csv": "it is an input file",
        "t.json b.sql --table a..b": "not the name of a table",
        "t.json b.csv --level 95": "level",
        "t.json nowhere/b.csv": "no folder",
    }.items():
        status, _, err = cli("export", *words.split())
        assert (status, message in err) == (2, True), err
    assert not list(Path().glob("b.*"))
