"""A query, a workbook and a table give the tariff's own rates, and no price where it has none."""

import csv
import os
import shutil
import sqlite3
import warnings
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from every_term import NEW, ROWS, TARIFFS, TEXTS, fitted, rate_or_nan
from exports import EXPORTS, assert_rates, price_cells, recalculated, wanted
from support import close

import claimcounts as cc

SAVED = sorted(Path(__file__).parents[1].glob("saved/format-*/*.tariff.json"))


def in_duckdb(query, rows):
    pa = pytest.importorskip("pyarrow")  # an old DuckDB cannot read the text of a new pandas
    return duckdb.connect().register("policies", pa.Table.from_pandas(rows)).execute(query).df()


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


def assert_example_is_priced(tariff, folder):
    tariff.export(folder / "rates.xlsx")
    inputs, rate = price_cells(openpyxl.load_workbook(folder / "rates.xlsx", data_only=True))
    policy = {name: cell.value for name, cell in inputs.items()}
    assert rate.value == close(rate_or_nan(tariff, policy or {"any": 1}))


@pytest.mark.parametrize("name", TARIFFS)
def test_a_preview_of_the_workbook_shows_the_right_price(name, tmp_path):
    assert_example_is_priced(fitted(name), tmp_path)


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
        book = typed_in(tmp_path / "rates.xlsx", row)
        if repr(rate) not in seen or np.isnan(rate):
            books.append(book), rates.append(rate), seen.add(repr(rate))
    assert_rates(rates_of(recalculated(books, tmp_path)), rates)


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


LEVELS = [
    *TEXTS, "TOYOTA", "BMW", "bmw", "Citroën", "İzmir", "ISTANBUL", "Straße", "VW GOLF", "Москва",
    "a", "A", "250", "2.50", "-1", "0", "1-2", "true", "2024-01-31", "<25", "per unit", "x:y", "%",
]  # fmt: skip
FORMULAS = [
    "name", "C(code)", "credible(name)", "credible(name:code)", "credible(left(post, 2)/post)",
    "left(post, 1)", "smooth(grade)", "smooth(x, name)", "name:x", "x", "spline(x, 3)", "smooth(x)",
    "C(code):spline(x, 2)", "bands(x * 100, [115, 230])", "bands(x, [1.15, 2]):C(code)",
    "years(day)", "smooth(years(day))", "bands(years(day), [2024])", "C(clip(x, 1, 1.15))",
    "log(x)",
]  # fmt: skip
RESPELLINGS = [
    str, str, str.upper, str.lower, str.swapcase, " {}\t".format, "{}x".format,
    lambda text: text.replace(" ", " \u00a0 "), "{}.0000".format, "0{}".format,
]  # fmt: skip


@cache
def drawn(seed):
    """Return a tariff of awkward levels, rows in other spellings and types, and their rates."""
    rng, size = np.random.default_rng(seed), 300
    rows = pd.DataFrame({
        "name": rng.choice(rng.choice(LEVELS, 6, replace=False), size),
        "code": rng.choice([0, 7, 250], size),
        "post": rng.choice(["01000", "01250", "13001", "13002", "75001"], size),
        "grade": rng.choice(["P2", "P9", "P10", "P17"], size),
        "x": rng.choice([0.5, 1.15, 1.4, 2, 2.3, 3.75], size),
        "day": rng.choice(["2023-03-01", "2023-12-31", "2024-02-29", "2024-11-30"], size),
    })  # fmt: skip
    effects = [rng.normal(0, 0.3, 6)[pd.factorize(rows[name])[0]] for name in rows]
    claims = rng.poisson(3 * np.exp(np.sum(effects, axis=0)))
    rows = rows.mask(rng.random(rows.shape) < rng.choice([0, 0.1], rows.shape[1]))
    terms = [FORMULAS[seed % len(FORMULAS)], *rng.choice(FORMULAS[:2] + FORMULAS[4:5], 1)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        formula = f"claims ~ {' + '.join(terms)}"
        tariff = cc.regress(formula, rows.assign(claims=claims), "poisson", missing="level")
    new = rows.head(24).copy()
    new["name"] = new.name.map(lambda x: rng.choice(RESPELLINGS)(x), na_action="ignore")
    new["code"] = new.code.map(rng.choice([float, "{:.4f}".format, "{:03.0f}".format]), "ignore")
    new["post"] = new.post.map(rng.choice([str, float]), "ignore")
    new["day"] = new.day.map(rng.choice([str, pd.Timestamp]), "ignore")
    new.loc[20:] = new.loc[20:].mask(rng.random((4, new.shape[1])) < 0.3)
    return tariff, new, [rate_or_nan(tariff, new.iloc[[at]]) for at in range(len(new))]


def typed_in(path, policy):
    inputs, _ = price_cells(book := openpyxl.load_workbook(path))
    for column, cell in inputs.items():
        cell.value = None if pd.isna(policy[column]) else policy[column]
        cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    return book


def rates_of(books):
    found = [price_cells(book)[1].value for book in books]
    return [np.nan if str(each).startswith("#") else each for each in found]


def test_drawn_tariffs_have_one_price_everywhere(sql, tmp_path):
    """DRAWS=200 tries more tariffs, and POLICIES=24 more rows in each workbook."""
    books, rates = [], []
    for seed in range(int(os.environ.get("DRAWS", len(FORMULAS)))):
        tariff, rows, own = drawn(seed)
        for engine in in_duckdb, in_sqlite:
            found = engine(sql(tariff), rows.assign(at=rows.index)).sort_values("at")["rate"]
            assert_rates(found, own, f"{seed}: {tariff!r} {engine.__name__}")
        assert_example_is_priced(tariff, tmp_path)
        tariff.export(tmp_path / "rates.csv")
        is_priced = np.isfinite(own)
        for name in "rates.csv", "rates.xlsx":
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                assert_rates(
                    cc.load(tmp_path / name).rate(rows[is_priced]), np.array(own)[is_priced]
                )
        for at in range(int(os.environ.get("POLICIES", "1")) if shutil.which("soffice") else 0):
            books.append(
                typed_in(tmp_path / "rates.xlsx", rows.iloc[at := (at + seed) % len(rows)])
            )
            rates.append(own[at])
    if books:
        assert_rates(rates_of(recalculated(books, tmp_path)), rates)


def of_levels(levels):
    """Return a tariff in which the rates of these levels are 1, 2, 3 and so on."""
    rows = {"make": levels, "claims": np.arange(len(levels)) + 1}
    return cc.regress("claims ~ C(make)", rows, "poisson")


@ENGINES
def test_a_level_of_mixed_case_matches_in_any_case_unless_it_is_short(engine, sql):
    query = sql(of_levels(["McLaren", "BMW", "Bmw", "Škoda", "VW   Golf"]))
    makes = [
        "McLaren",
        "MCLAREN",
        "mcLAREN\t",
        "BMW",
        "Bmw",
        "bmw",
        "šKODA",
        "VW   Golf",
        "vw golf",
    ]
    assert_rates(
        engine(query, pd.DataFrame({"make": makes})).rate, [1, 1, 1, 2, 3, np.nan, 4, 5, 5]
    )


@pytest.mark.parametrize("connect", [duckdb.connect, sqlite3.connect])
@pytest.mark.parametrize(
    ("kind", "levels"), [("TEXT COLLATE NOCASE", ["a", "A"]), ("DECIMAL(18, 4)", [250, 2.5, 0])]
)
def test_the_type_and_the_collation_of_a_column_do_not_matter(connect, kind, levels, sql):
    database = connect(":memory:")
    database.execute(f"CREATE TABLE policies (make {kind}, rate INTEGER)")
    database.executemany("INSERT INTO policies VALUES (?, 9)", [[each] for each in levels])
    query = sql(of_levels(levels), column="new rate")
    found = database.execute(f'SELECT "new rate" FROM ({query}) AS priced').fetchall()
    database.close()
    assert_rates(np.ravel(found), np.arange(len(levels)) + 1)


@ENGINES
def test_levels_that_are_nearly_one_match_only_as_they_are_spelled(engine, sql):
    query = sql(of_levels(["007", "7", "8"]))
    assert_rates(
        engine(query, pd.DataFrame({"make": ["007", "7", "07", "08"]})).rate, [1, 2, np.nan, 3]
    )


@ENGINES
def test_a_computed_value_at_an_edge_is_in_the_upper_band(engine, sql, tmp_path):
    rows = pd.DataFrame({"bonus": [1.1499999, 1.15, 1.3], "claims": [1, 4, 4]})
    cc.regress("claims ~ bands(bonus * 100, [115])", rows, "poisson").save(tmp_path / "t.json")
    tariff = cc.load(tmp_path / "t.json")
    assert_rates(tariff.rate(rows), [1, 4, 4])
    assert_rates(engine(sql(tariff), rows).rate, [1, 4, 4])


@ENGINES
def test_a_saved_tariff_keeps_its_band_at_an_edge(engine, sql, tmp_path):
    tariff, rows = cc.load(EXPORTS / "edge.json"), pd.DataFrame({"bonus": [1.15, 1.16]})
    tariff.plan().save(tmp_path / "plan.json")
    assert_rates(cc.load(tmp_path / "plan.json").rate(rows), [1, 4])
    assert_rates(engine(sql(tariff), rows).rate, [1, 4])


@ENGINES
def test_a_large_table_is_joined(engine, sql, tmp_path):
    lines = [f"make,Model {at},{at}" for at in range(1, 2001)]
    text = "\n".join(["term,level,relativity", "base rate,,2", "make,(unseen),0.5", *lines])
    (tmp_path / "rates.csv").write_text(text)
    query = sql(cc.load(tmp_path / "rates.csv"))
    rows = pd.DataFrame({"at": range(4), "make": ["MODEL  1999", "new", None, "Model 7"]})
    assert "JOIN" in query
    assert_rates(engine(query, rows).sort_values("at").rate, [3998, 1, np.nan, 14])


@ENGINES
def test_the_query_grows_as_the_formula_does(engine, sql):
    def nested(depth):
        inner = "clip(" * depth + "age" + " + 1, 25, 70)" * depth
        return cc.regress(f"claims ~ {inner}", ROWS, "poisson")

    query = sql(nested(12))
    assert len(query) < 3 * len(sql(nested(6)))
    assert_rates(engine(query, ROWS.head(9)).iloc[:, -1], nested(12).rate(ROWS.head(9)))


@ENGINES
def test_a_missing_number_without_claims_has_the_rate_0(engine, sql):
    rows = pd.DataFrame({"x": [0, 1, None, None], "claims": [1, 2, 0, 0]})
    tariff = cc.regress("claims ~ x", rows, "poisson", missing="level")
    assert_rates(engine(sql(tariff), rows).rate, [1, 2, 0, 0])


def test_the_example_policy_is_a_possible_one(tmp_path):
    rows = ROWS.assign(share=ROWS.power / 1000, gap=ROWS.zone.where(ROWS.id % 3 == 0))
    formula = "claims ~ idle + bands(age, [19, 78]) + code + bands(share, [0.19]) + gap"
    cc.regress(formula, rows, "poisson", missing="level").export(tmp_path / "rates.xlsx")
    policy = {
        x: cell.value
        for x, cell in price_cells(openpyxl.load_workbook(tmp_path / "rates.xlsx"))[0].items()
    }
    assert all(policy[name] in set(rows[name]) for name in ("idle", "age", "code", "gap"))
    assert rows.share.min() <= policy["share"] <= rows.share.max()


@pytest.mark.parametrize("codes", [["1000", "1000", "2300"], ["B1 000", "B1 000", "B12 000"]])
def test_the_example_has_a_whole_code_though_only_its_prefixes_are_priced(codes, tmp_path):
    rows = {"post": codes * 4, "claims": [0, 1, 2, 1] * 3}
    formula = "claims ~ credible(left(post, 1)) + left(post, 3)"
    cc.regress(formula, rows, "poisson").save(tmp_path / "0.json")
    for old, new in (("0.json", "1.xlsx"), ("1.xlsx", "2.xlsx")):
        cc.load(tmp_path / old).export(tmp_path / new)
        assert price_cells(openpyxl.load_workbook(tmp_path / new))[0]["post"].value == codes[0]
