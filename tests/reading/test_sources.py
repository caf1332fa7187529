"""A source hands over the cells that its user sees, whatever types and files hold them."""

import csv
import random
import tracemalloc
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import claimcounts as cc
from claimcounts._sources import text
from claimcounts._sources.source import ScanSpec, shortest_decimals

BOOK = {"zone": list("AABB"), "claims": [1, 0, 3, 1]}  # rates 0.5 and 2
ROWS = [list(BOOK), *map(list, zip(*BOOK.values(), strict=True))]


def rates(data, formula="claims ~ zone", **options):
    return pytest.approx(cc.regress(formula, data, "poisson", **options).rate(data).tolist())


def stored(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path


@pytest.fixture(params=["Arrow", "pandas", "Polars", "lazy", "dict", "Parquet"])
def as_source(request, tmp_path):
    """Hand over columns of Arrow in each kind of source."""
    return lambda columns: {
        "Arrow": lambda table: table,
        "pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
        "Polars": pl.from_arrow,
        "lazy": lambda table: pl.from_arrow(table).lazy(),
        "dict": lambda table: {each.name: each for each in pl.from_arrow(table)},
        "Parquet": lambda table: stored(tmp_path / "table.parquet", table),
    }[request.param](pa.table(columns))


def test_single_precision_falls_in_the_band_of_its_decimal(as_source):
    engine = pa.array([1.0, 1.4, 1.4, 1.9], pa.float32())
    data = as_source({"engine": engine, "claims": [1, 2, 4, 7]})
    assert rates(data, "claims ~ bands(engine, [1.4, 1.9])") == [1, 3, 3, 7]


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_short_floats_become_the_decimal_that_numpy_prints(kind):
    rng = np.random.default_rng(3)
    anything = np.frombuffer(rng.bytes(20_000), kind)
    numbers = np.append(anything[np.isfinite(anything)], rng.random(3000).round(3).astype(kind))
    assert shortest_decimals(numbers).tolist() == [float(str(number)) for number in numbers]


@pytest.mark.parametrize("kind", [pa.int64(), pa.decimal128(20, 0), pa.decimal128(22, 2)])
def test_long_keys_stay_apart(as_source, kind):
    keys = pa.array([*(Decimal(10**17 + i // 2) for i in range(6)), None]).cast(kind)
    data = as_source({"key": keys, "claims": [0, 0, 5, 6, 1, 1, 9]})
    tariff = cc.regress("claims ~ 1", data, "negbin", policy="key", drop_missing=True)
    short = {"key": [0, 0, 1, 1, 2, 2], "claims": [0, 0, 5, 6, 1, 1]}
    assert tariff.loglik == pytest.approx(cc.regress("claims ~ 1", short, policy="key").loglik)


@pytest.mark.parametrize(
    "gap",
    [
        {"claims": np.ma.array([1, 0, 3, 1, 0], mask=[0, 0, 0, 0, 1])},
        {"claims": [1, 0, 3, 1, np.ma.masked]},
        {"zone": np.ma.array(list("AABBA"), mask=[0, 0, 0, 0, 1])},
        {"zone": [*"AABB", pd.NA]},
        {"zone": pd.array([*"AABB", None], "string")},
        {"exposure": np.ma.array(np.ones(5, np.float32), mask=[0, 0, 0, 0, 1])},
    ],
)
def test_a_masked_value_is_missing(gap):
    data = {"zone": list("AABBA"), "claims": [1, 0, 3, 1, 0]} | gap
    with pytest.raises(cc.InputError, match=r"position 4.*missing"):
        cc.regress("claims ~ zone", data, "poisson")
    tariff = cc.regress("claims ~ zone", data, "poisson", drop_missing=True)
    assert tariff.rate(BOOK) == pytest.approx([0.5, 0.5, 2, 2])


def test_a_position_never_reads_a_hidden_sheet(workbook):
    old, other = [["claims"], [9], [9]], [["claims"], [0], [1]]
    assert cc.read(workbook(_old=old, new=ROWS), sheet=1, layout="policies").total_claims == 5
    path = workbook(_old=old, new=ROWS, other=other)
    assert cc.read(path, sheet=3, layout="policies").total_claims == 1
    with pytest.raises(cc.InputError, match=r"ambiguous.*'new', 'other'"):
        cc.read(path, sheet=2)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
def test_an_error_is_no_level(tmp_path, error):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([*ROWS, [None, 2]]):
            sheet.write_row(at, 0, row)
        sheet.write_formula(5, 0, "=1/0", None, error)
    for read in (lambda: cc.regress("claims ~ zone", path), lambda: cc.read(path, by="zone")):
        with pytest.raises(cc.InputError, match=f"row 6, column 'zone'.*{error}"):
            read()
    assert cc.read(path).total_claims == 7  # the column is not in use


@pytest.mark.parametrize("far", ["Z100000", "XFD200000"])
def test_a_far_space_in_a_sheet_costs_nothing(tmp_path, far):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A2:A3", "A")
        for at, row in enumerate(ROWS):
            sheet.write_row(at, int(at == 2), row[at == 2 :])
        sheet.write(far, " ")
    assert cc.read(path, by="zone")["A"] == cc.Counts([1, 1])


def test_parts_with_different_types(tmp_path):
    year = timedelta(365.25)
    for zone, unit, claims in (("A", "us", pa.int8()), ("B", "ns", pa.float32())):
        columns = {"claims": pa.array([1, 1], claims), "zone": [zone, zone]}
        columns["exposure"] = pa.array([year, year], pa.duration(unit))
        stored(tmp_path / f"{zone}.parquet", dict(sorted(columns.items(), reverse=zone == "B")))
    assert rates(tmp_path) == [1, 1, 1, 1]
    stored(tmp_path / "C.parquet", {"zone": ["C"], "claims": [1], "exposure": [365]})
    with pytest.raises(cc.InputError, match="'exposure' holds durations in only some files"):
        cc.read(tmp_path)


def test_only_folders_below_the_root_are_columns(tmp_path):
    root = tmp_path / "region=EU" / "book"
    for age, claims in ((20, [1, 1]), (30, [2, 2]), (40, [3, 5])):
        columns = {"region": ["north", "south"], "claims": claims}
        stored(root / f"age={age}" / "town=New%20York" / "month=01" / "0.parquet", columns)
    assert list(cc.read(root, by=["region", "town", "month"])) == [
        ("north", "New York", "01"), ("south", "New York", "01"),
    ]  # fmt: skip
    slope = cc.regress("claims ~ age", root, "poisson").coefficients["age"]
    assert slope == pytest.approx(np.log(2) / 10)


def test_a_null_partition_is_missing(tmp_path):
    for zone, claims in (("A", [1, 0]), ("B", [3, 1]), ("__HIVE_DEFAULT_PARTITION__", [2, 0])):
        stored(tmp_path / f"zone={zone}" / "0.parquet", {"claims": claims})
    with pytest.raises(cc.InputError, match=r"row 1, column 'zone'.*missing"):
        cc.regress("claims ~ zone", tmp_path)


def test_names_that_differ_by_case(tmp_path):
    stored(tmp_path / "0.parquet", {"Zone": list("XYXY")} | BOOK)
    assert rates(tmp_path / "0.parquet") == [0.5, 0.5, 2, 2]
    stored(tmp_path / "1.parquet", BOOK | {"Zone": list("XYXY")})
    assert rates(tmp_path) == [0.5, 0.5, 2, 2] * 2


@pytest.mark.parametrize("below", ["", "table", "table/year=2023"])
def test_a_delta_table_is_refused(tmp_path, below):
    stored(tmp_path / "table" / "year=2023" / "0.parquet", BOOK)
    (tmp_path / "table" / "_delta_log").mkdir()
    with pytest.raises(cc.InputError, match="Delta reader"):
        cc.read(tmp_path / below)


def test_a_wide_decimal(tmp_path):
    exposure = pa.array([Decimal("0.5")] * 4, pa.decimal256(50, 8))
    assert rates(stored(tmp_path / "0.parquet", BOOK | {"exposure": exposure})) == [1, 1, 4, 4]


def test_an_unused_date_of_infinity_is_ignored(as_source):
    until = pa.array([2**31 - 1, 0, None, 1 - 2**31], pa.date32())
    assert rates(as_source(BOOK | {"until": until})) == [0.5, 0.5, 2, 2]


def test_infinite_timestamps_of_duckdb():
    rows = duckdb.from_arrow(pa.table(BOOK)).project("*, 'infinity'::TIMESTAMP AS until")
    assert cc.tabulate(rows).total_claims == 5


@pytest.mark.parametrize("seed", range(4))
def test_the_numpy_reader_agrees_with_the_csv_module(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 500)
    rng = random.Random(seed)
    sizes = [0, 1, 7, 8, 9, 16, 17, 64, 65, 300]
    texts = ["".join(rng.choices('ab1é,"', k=rng.choice(sizes))) for _ in range(60)]
    rows = [[str(i), rng.choice(texts), rng.choice(texts)] for i in range(400)]
    with open(tmp_path / "rows.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=seed % 2, lineterminator=["\n", "\r\n"][seed // 2]).writerows(rows)
    found = text.scan_regular(tmp_path / "rows.csv", ",", ScanSpec(list("abc"), 1, (0, 1, 2)))
    assert [[column.cell(i) for column in found.columns.values()] for i in range(399)] == rows[1:]


def test_one_long_cell_costs_the_others_nothing(tmp_path):
    (tmp_path / "rows.csv").write_text("1,a\n" * 3 + "1," + "x" * 5000 + "\n1,a" * 20_000)
    tracemalloc.start()
    found = text.scan_regular(tmp_path / "rows.csv", ",", ScanSpec(list("ab"), 0, (0, 1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.columns[1].cell(3), peak < 10**7) == ("x" * 5000, True)


def test_an_instant_is_one_level_in_every_zone(as_source):
    def book(zone):
        at = [datetime(2020, month, 1, tzinfo=UTC) for month in (1, 1, 7, 7)]
        return {"at": pa.array(at, pa.timestamp("us", zone)), "claims": BOOK["claims"]}

    tariff = cc.regress("claims ~ C(at)", as_source(book("Europe/Paris")), "poisson")
    for data in (as_source(book("Asia/Tokyo")), pa.table(book("America/Lima"))):
        assert tariff.rate(data) == pytest.approx([0.5, 0.5, 2, 2])
