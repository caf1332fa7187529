"""Typed columns in row order, as a regression reads them."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import claimcounts as cc
from claimcounts._reading import read_records, read_rows
from claimcounts._reading.records import refuse_omissions
from claimcounts._sources import text

BOOK = (
    "Motor book / id;ClaimNb;Exposure;zone;age;code / P2;0;0,5;B10;18,5;007 /  / P1;2;1;B2;40;7 / "
    "# checked / P2;1;0,25;B2;1.200;12 / Total;3;1,75;;;"
)
COLUMNS = {
    "claims": [0, 2, 1],
    "exposure": [0.5, 1, 0.25],
    "zone": ["B10", None, "B2"],
    "age": [18, 40, None],
    "new": [True, False, True],
    "id": [10**17 + 1, 10**17, 10**17 + 1],
}


def usable(records, drop_zero_exposure=False, drop_missing=False):
    kept = records.usable_rows()
    refuse_omissions(kept.omitted, drop_zero_exposure, drop_missing)
    return kept


def texts(labels):
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


def test_a_file_with_a_title_a_comment_and_a_total(file, engine):
    records = read_records(file(BOOK), ["Zone", "age", "code"], claims=None, policy="id")
    records = pickle.loads(pickle.dumps(records))
    assert records.roles == {"claims": "ClaimNb", "policy": "id", "exposure": "Exposure"}
    assert (records.claims.tolist(), records.exposure.tolist()) == ([0, 2, 1], [0.5, 1, 0.25])
    assert records.column("age").tolist() == [18.5, 40, 1200]
    assert records.column("Zone").levels == ["B2", "B10"]
    assert texts(records.column("code")) == ["007", "7", "12"]
    assert texts(records.policy) == ["P2", "P1", "P2"]
    assert records.policy.levels == ["P2", "P1"]
    assert [records.place(i) for i in range(3)] == ["row 3", "row 5", "row 7"]
    assert usable(records) is records


SURPRISES = ["", "\n", ",,\n", "# end,,\n", '1,0,"a\nb"\n', '1,0, "a"\n', "1,0\n", "Total,200,\n",
             "1,0," + "long" * 9 + "\n", '1,0,"Zürich, ""old"""\n']  # fmt: skip


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("surprise", SURPRISES)
def test_the_fast_readers_agree_with_the_plain_one(file, monkeypatch, surprise, end):
    rows = "".join(f"{i},{i % 2},a district called {i % 7}\n" for i in range(200))
    path, outcomes = file(f"id,claims,zone\n{rows}{surprise}{rows}"[:-1]), []
    path.write_text(path.read_text("utf-8"), "utf-8", newline=end)
    for threshold in (10**9, 0):
        monkeypatch.setattr(text, "ENGINE_BYTES", threshold)
        records = read_records(path, ["zone"], claims=None, policy="id")
        last = records.place(records.size - 1)
        outcomes.append((texts(records.column("zone")), records.claims.tolist(), last))
    assert outcomes[0] == outcomes[1]


def parquet(columns, folder):
    pl.DataFrame(columns).write_parquet(folder / "book.parquet")
    return folder / "book.parquet"


SOURCES = {
    "dict": lambda columns, _: columns,
    "pandas": lambda columns, _: pd.DataFrame(columns),
    "nullable": lambda columns, _: pd.DataFrame(columns).convert_dtypes(),
    "categorical": lambda columns, _: pd.DataFrame(columns).astype({"zone": "category"}),
    "Polars": lambda columns, _: pl.DataFrame(columns),
    "lazy": lambda columns, _: pl.LazyFrame(columns).cast({"zone": pl.Categorical}),
    "Arrow": lambda columns, _: pa.table(columns),
    "DuckDB": lambda columns, _: duckdb.from_arrow(pa.table(columns)),
    "Parquet": parquet,
}


@pytest.mark.parametrize("kind", SOURCES)
def test_typed_sources_agree(kind, tmp_path):
    data = SOURCES[kind](COLUMNS, tmp_path)
    records = read_records(data, ["zone", "age", "new"], claims=None, policy="id")
    assert texts(records.column("zone")) == ["B10", None, "B2"]
    assert texts(records.column("new")) == ["True", "False", "True"]
    assert records.numbers("new").tolist() == [1, 0, 1]
    np.testing.assert_array_equal(records.column("age"), [18, 40, np.nan])
    assert texts(records.labels("age")) == ["18", "40", None]
    assert texts(records.policy) == [str(key) for key in COLUMNS["id"]]
    assert records.policy.numeric
    with pytest.raises(cc.InputError, match=r"(position 1|row 2), column 'zone'.*2 rows"):
        usable(records)
    kept = usable(records, drop_missing=True)
    assert (kept.claims.tolist(), kept.left_out) == ([0], {"missing values": 2})


def test_a_pandas_frame_is_not_copied():
    frame = pd.DataFrame({"claims": [0, 1], "exposure": [0.5, 1], "zone": ["b", "a"]})
    frame["zone"] = pd.Categorical(frame["zone"], ["b", "unused", "a"])
    records = usable(read_records(frame, ["zone"], claims=None))
    assert records.column("zone").levels == ["b", "unused", "a"]
    assert np.shares_memory(records.column("zone").codes, frame["zone"].array.codes)
    assert np.shares_memory(records.exposure, frame["exposure"].to_numpy())
    assert usable(read_records(frame[:0], ["zone"], claims=None)).size == 0


def test_a_lazy_frame_can_group_its_rows():
    frame = pl.LazyFrame({"claims": [1, 0, 0, 1, 0], "zone": ["b", "a", "a", None, "b"]})
    records = usable(read_rows(frame, ["zone"], claims=None), drop_missing=True)
    cells = zip(texts(records.column("zone")), records.claims, records.weights, strict=True)
    assert list(cells) == [("a", 0, 2), ("b", 0, 1), ("b", 1, 1)]


def test_one_risk_from_single_values():
    records = read_records({"zone": "B2", "age": 30}, ["zone", "age"])
    assert (texts(records.column("zone")), records.column("age").tolist()) == (["B2"], [30])


def test_rows_that_a_fit_cannot_use(file):
    path = file("claims,exposure,zone / NA,0,a / 1,0,a / 0,1,NA / 2,1,b")
    records = read_records(path, ["zone"], claims=None)
    with pytest.raises(cc.InputError, match=r"row 3.*--drop-zero-exposure"):
        usable(records)
    with pytest.raises(cc.InputError, match=r"row 4, column 'zone'.*--drop-missing"):
        usable(records, drop_zero_exposure=True)
    kept = usable(records, True, True)
    assert (kept.positions.tolist(), kept.place(0), kept.claims.tolist()) == ([3], "row 5", [2])


def test_na_among_country_codes_is_a_level(file):
    records = read_records(file("land,claims / ZA,0 / NA,1"), ["land"])
    assert texts(records.column("land")) == ["ZA", "NA"]


def test_a_slip_among_numbers_is_no_factor(file):
    rows = " / ".join(f"0,{age}" for age in [*range(18, 40), "4O"])
    with pytest.raises(cc.InputError, match=r"row 24, column 'age': '4O' is not a number.*C\(\)"):
        read_records(file("claims,age / " + rows), ["age"]).column("age")


def test_weights_are_found_and_a_product_is_saved(file):
    path = file("claims,policies,Length,Years / 0,9,0.5,2 / 1,2,0.25,3")
    records = read_records(path, claims=None, weights=None, exposure="length * years * 2")
    assert (records.weights.tolist(), records.exposure.tolist()) == ([9, 2], [2, 1.5])
    assert read_records(path, exposure=records.roles["exposure"]).exposure.tolist() == [2, 1.5]


def test_tables_in_policy_years_are_weights(file):
    path = file("z,claims,policy years / a,0,700 / a,1,90 / a,2,9 / b,0,500 / b,1,50 / b,2,3")
    records = read_records(path, ["z"], claims=None, weights=None)
    assert (records.weights.sum(), records.exposure) == (1352, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("claims,zone / 0,a / 2+,b", r"row 3, column 'claims': '2\+' is a band"),
        ("claims,zone / 0,a / 0.5,b", "row 3, column 'claims': '0.5' is not a count"),
        ("claims,area / 0,a / 1,b", "no column 'zone'"),
        ("claims;zone / 0;1.200 / 1;3", "row 2, column 'zone'.*--decimal"),
        ("claims,zone,kpl / 0,a,700 / 1,a,90 / 2,a,9", "table.*'kpl'.*--weights"),
        ("claims,zone,drivers / 0,a,1 / 0,a,2", "'drivers' may not count.*--weights none"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(cc.InputError, match=message):
        read_records(file(content), ["zone"], claims=None, weights=None)
