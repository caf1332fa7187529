"""`predict` gives back every cell as it went in, and no output replaces an input."""

import csv
import gzip
import io
import os
import random
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import claimcounts as cc
from claimcounts._base.writing import Delimited, save
from claimcounts._sources import text
from claimcounts._sources.cells import spelled_arrow

TARIFF = cc.regress("claims ~ zone", {"zone": list("AABB"), "claims": [1, 0, 3, 1]}, "poisson")
RATES = {"A": 0.5, "B": 2}
TEXTS = ["  padded ", "007", "12e3", "1.10", "-5%", "-$5.00", "a\r=1+1", "b\r\nc", 'say "no"',
         "x,y;z", "Łódź", "NA", "'quoted", "\ttab", "-", "5' 3\""]  # fmt: skip
FORMULAS = ["=1+1", " =1+1", "\t@SUM(A1)", "+A1", "-2+3", "＝1", "-1-1"]


@pytest.fixture
def predict(cli):
    """Price a file; give the output's rows, or its Arrow table, without the new column."""
    TARIFF.save("tariff.json")

    def run(source, target="out.csv", separator=","):
        status, _, err = cli("predict", "tariff.json", source, "--rate", "--out", target)
        assert status == 0, err
        if target.endswith("parquet"):
            table = pq.read_table(target)
            zones, rates = table["zone"].to_pylist(), table["rate"].to_pylist()
            found = table.drop_columns("rate")
        else:
            with open(target, newline="", encoding="utf-8") as file:
                rows = list(csv.reader(file, delimiter=separator))
            zones, rates = [row[0] for row in rows[1:]], [float(row[-1]) for row in rows[1:]]
            found = [row[:-1] for row in rows]
        assert rates == pytest.approx([RATES[zone] for zone in zones])
        return found

    return run


def write_rows(name, rows):
    if name.endswith("parquet"):
        pq.write_table(pa.table(list(zip(*rows[1:], strict=True)), rows[0]), name)
    elif name.endswith("xlsx"):
        with xlsxwriter.Workbook(name) as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(rows):
                for column, cell in enumerate(row):
                    sheet.write_string(at, column, cell)
    else:
        with open(name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter="\t" if name.endswith("tsv") else ",").writerows(rows)


@pytest.mark.parametrize("target", ["out.csv", "out.tsv", "out.parquet"])
@pytest.mark.parametrize("source", ["in.csv", "in.tsv", "in.xlsx", "in.parquet"])
def test_text_comes_back_in_every_pair_of_formats(predict, source, target):
    cells = TEXTS + FORMULAS
    rows = [["zone", " a  note", "Zone2", "zone2"]]
    rows += [["AB"[i % 2], cell, ["1.10", "1.1"][i % 2], "12e3"] for i, cell in enumerate(cells)]
    write_rows(source, rows)
    found = predict(source, target, "\t" if "tsv" in source + target else ",")
    if target.endswith("parquet"):
        assert [found.column_names, *(list(row.values()) for row in found.to_pylist())] == rows
    else:
        assert found == [[f"'{c}" if c in FORMULAS else c for c in row] for row in rows]


TYPED = {
    "zone": (pa.array(["A", "B"]).dictionary_encode(), ["A", "B"]),
    "key": (pa.array([123456789012345678, None]), ["123456789012345678", ""]),
    "sum": (pa.array([Decimal("1234567890123456.70"), None]), ["1234567890123456.70", ""]),
    "wide": (pa.array([Decimal("1E-8"), None], pa.decimal256(50, 8)), ["0.00000001", ""]),
    "single": (pa.array([1.4, -2], pa.float32()), ["1.4", "-2"]),
    "code": (pa.array(["1000", "2000"]), ["1000", "2000"]),
    "span": (pa.array([timedelta(2, 1.5), None], pa.duration("ns")), ["48:00:01.5", ""]),
    "day": (pa.array([date(2020, 2, 1), None]), ["2020-02-01", ""]),
    "at": (
        pa.array([datetime(2020, 1, 1, tzinfo=UTC), None], pa.timestamp("ms", "Europe/Paris")),
        ["2020-01-01 01:00:00+0100", ""],
    ),
    "flag": (pa.array([True, None]), ["TRUE", ""]),
    "list": (pa.array([[1, 2], None]), ["[1, 2]", ""]),
}


@pytest.mark.parametrize("source", ["book/0.parquet", "book", "packed.gz"])
def test_the_types_and_digits_of_parquet(predict, source):
    table = pa.table({name: column for name, (column, _) in TYPED.items()})
    Path("book").mkdir()
    pq.write_table(table[:1] if source == "book" else table, "book/0.parquet")
    pq.write_table(table[1:], "book/1.parquet")
    Path("packed.gz").write_bytes(gzip.compress(Path("book/0.parquet").read_bytes()))
    stored = predict(source, "out.parquet")
    assert (stored.schema.types, stored.to_pylist()) == (table.schema.types, table.to_pylist())
    columns = zip(*predict(source), strict=True)
    found = {name: cells for name, *cells in columns}
    wanted = {name: cells for name, (_, cells) in TYPED.items()}
    if sys.platform == "win32" and found["at"][0].endswith("Z"):  # Arrow has no time zones there
        wanted["at"] = ["2020-01-01 00:00:00Z", ""]
    assert found == wanted


def test_a_time_in_a_zone_that_arrow_does_not_know_is_written_in_utc():
    times = pa.array([1500, None], pa.timestamp("ms", "Mars/Olympus"))
    assert spelled_arrow(times) == ["1970-01-01 00:00:01.500Z", ""]


def test_intervals_and_open_ends(predict):
    rows = "SELECT 'A' AS zone, INTERVAL 2 DAY AS span, 'infinity'::DATE AS until"
    duckdb.sql(f"COPY ({rows}) TO 'in.parquet'")
    assert predict("in.parquet")[1] == ["A", "48:00:00", "infinity"]
    assert predict("in.parquet", "out.parquet")["span"].to_pylist() == [timedelta(2)]


def test_a_sheet_keeps_its_types_and_its_zeros(predict):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["zone", "code", "zip", "day", "text", "whole", "flag"])
        sheet.write_row(1, 0, ["A", None, None, None, "1000", 12, True])
        for column, value, form in (
            (1, 7, "000"),
            (2, 12345678, r"00000\-0000"),
            (3, date(2020, 2, 1), "dd/mm/yyyy"),
        ):
            sheet.write(1, column, value, book.add_format({"num_format": form}))
    assert predict("in.xlsx")[1] == ["A", "007", "01234-5678", "2020-02-01", "1000", "12", "TRUE"]
    (row,) = predict("in.xlsx", "out.parquet").to_pylist()
    assert list(row.values()) == ["A", "007", "01234-5678", date(2020, 2, 1), "1000", 12, True]


@pytest.mark.parametrize("engine_bytes", [0, 10**9])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_prices_stay_beside_their_rows(predict, monkeypatch, engine_bytes, end):
    monkeypatch.setattr(text, "ENGINE_BYTES", engine_bytes)
    lines = ["Renewals", "zone,n,note", "A,1,x", "", "B,2", "# a remark", 'B,3, "p,q"', 'A,"4,5"']
    Path("in.csv").write_bytes(end.join([*lines, "B,6,y,,", ""]).encode())
    assert predict("in.csv")[1:] == [
        ["A", "1", "x"], ["B", "2", ""], ["B", "3", "p,q"], ["A", "4,5", ""], ["B", "6", "y"],
    ]  # fmt: skip


def test_columns_of_text_become_numbers_only_if_nothing_is_lost(predict):
    Path("in.csv").write_text("zone,n,x,twice,,n\nA,1,0.25,1,a,-0\nB,,1,1.0,b,2\n")
    assert predict("in.csv", "out.parquet").to_pydict() == {
        "zone": ["A", "B"], "n": [1, None], "x": [0.25, 1], "twice": ["1", "1.0"],
        "unnamed": ["a", "b"], "n_1": [-0.0, 2],
    }  # fmt: skip


def test_a_folders_name_keeps_the_type_that_pandas_noted(predict):
    rows = pd.DataFrame({"zone": ["A", "B"], "code": ["1000", "2000"], "age": [20, 30]})
    rows.to_parquet("book", partition_cols=["code", "age"])
    assert predict("book", "out.parquet").to_pydict() == rows.to_dict("list")


def test_a_decimal_comma_and_a_numeric_name_in_a_column_that_is_not_read(cli):
    TARIFF.save("tariff.json")
    Path("in.csv").write_text("zone;town;2024\nA;Pori;1,5\nB;Oulu;2,25\n")
    out = cli("predict", "tariff.json", "in.csv", "--rate")[1]
    assert out.startswith("zone;town;2024;rate\nA;Pori;1,5;0,")


def test_standard_input_to_a_legacy_console(cli, monkeypatch):
    TARIFF.save("tariff.json")
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdin", io.StringIO('zone,n,town\nA,1,Łódź\nB,2,"a\nb"\n'))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", newline="\r\n"))
    assert cli("predict", "tariff.json", "-", "--rate")[0] == 0
    rows = csv.reader(io.StringIO(written.getvalue().decode(), newline=""))
    assert [row[2] for row in rows] == ["town", "Łódź", "a\nb"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict tariff.json book --out book/a.parquet", "input file"),
        ("predict tariff.json book --out book/new.parquet", "part of the input folder"),
        ("predict tariff.json book --out link.parquet", "input file"),
        ("predict tariff.json ~/a.csv --out a.csv", "input file"),
        ("predict tariff.json a.csv --out ~/a.csv", "input file"),
        ("predict tariff.json - --out a.csv", "input file"),
        ("experience tariff.json ~/a.csv --out a.csv", "input file"),
        ("regress ~/a.csv --factors zone --report a.csv", "input file"),
        ("fit book --report book/a.parquet", "input file"),
    ],
)
def test_no_output_replaces_an_input(cli, monkeypatch, words, message):
    TARIFF.save("tariff.json")
    Path("book").mkdir()
    for name in ("a.csv", "book/a.parquet"):
        write_rows(name, [["zone", "claims"], ["A", "1"], ["B", "0"]])
    os.link("book/a.parquet", "link.parquet")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.getcwd())
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    with open("a.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        status, _, err = cli(*words.split())
    assert (status, message in err) == (2, True)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_the_file_that_cannot_be_replaced_is_named(tmp_path):
    (tmp_path / "s.json").mkdir()
    with pytest.raises(cc.InputError, match=r"s\.json"):
        save({str(tmp_path / "s.json"): b"", str(tmp_path / "r.html"): b""})
    assert os.listdir(tmp_path) == ["s.json"]


def test_numbers_read_back_exactly_and_a_gap_is_empty():
    values = np.exp(np.random.default_rng(1).normal(0, 30, 500))
    assert list(map(float, Delimited().lines([values]))) == values.tolist()
    columns = {"=x": np.array([0.5, np.nan, np.inf]), "n": np.arange(3)}
    assert Delimited(",", ",").table(columns) == '\'=x,n\n"0,5",0\n,1\ninf,2\n'


def test_a_line_that_is_copied_has_the_cells_of_one_that_is_rewritten():
    rng, form = random.Random(2), Delimited()
    lines = ["".join(rng.choices('a1,,"" -=.', k=rng.randrange(7))) for _ in range(5000)]
    copied = set(lines) - {lines[at] for at in form.needing_care(lines, 2)}
    assert len(copied) > 50
    for line in copied:
        (cells,) = csv.reader([line], skipinitialspace=True, strict=True)
        assert (len(cells), [cells]) == (2, list(csv.reader([form.line(cells)])))
