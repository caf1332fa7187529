"""Data frames. Set CLAIMCOUNTS_TEST_SPARK=1 to try PySpark too, which needs Java."""

import os
import sys
from datetime import timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import claimcounts as cc
from claimcounts._reading import read_records

_generator = np.random.default_rng(3)
DATA = {
    "n": _generator.poisson(0.3, 2000),
    "years": _generator.choice([0.25, 0.5, 1.0], 2000),
    "zone": _generator.choice(["007", "7", "north"], 2000),
}
EAGER = [pd.DataFrame, pl.DataFrame]


def check(frame):
    assert cc.tabulate(frame) == cc.Counts.from_observations(DATA["n"])
    segments = cc.tabulate(frame, claims="n", exposure="years", by="zone")
    assert list(segments) == ["007", "7", "north"]
    for key, counts in segments.items():
        rows = DATA["zone"] == key
        assert counts == cc.Counts.from_observations(DATA["n"][rows], DATA["years"][rows])


@pytest.mark.parametrize("make", [*EAGER, pl.LazyFrame])
def test_frames(make):
    check(make(DATA))


def test_dask_cluster():
    import dask.dataframe as dd
    from distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        with get_task_stream() as stream:
            check(dd.from_pandas(pd.DataFrame(DATA), npartitions=8))
        assert len({task["worker"] for task in stream.data}) == 2
        with pytest.raises(cc.InputError, match="column 'n': the value is missing"):
            cc.tabulate(dd.from_pandas(pd.DataFrame({"n": [0, None, 1]}), npartitions=2))


@pytest.mark.skipif(not os.environ.get("CLAIMCOUNTS_TEST_SPARK"), reason="slow, and needs Java")
def test_spark(monkeypatch, tmp_path):
    from pyspark.sql import SparkSession

    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path),
    }
    with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
        check(spark.createDataFrame(pd.DataFrame(DATA)))


@pytest.mark.parametrize("make", EAGER)
@pytest.mark.parametrize("bad", [None, np.nan, np.inf, -1.0, 0.5])
def test_a_bad_value_is_placed(make, bad):
    with pytest.raises(cc.InputError, match="position 2, column 'n'"):
        cc.tabulate(make({"n": [0.0, 1.0, bad, 2.5]}))


def test_a_lazy_frame_names_the_value():
    with pytest.raises(cc.InputError, match="column 'n': -1 is not a count"):
        cc.tabulate(pl.LazyFrame({"n": [0, -1, -1]}))


@pytest.mark.parametrize("make", EAGER)
def test_keys_keep_their_type_and_nulls_are_a_segment(make):
    segments = cc.tabulate(make({"n": [0, 1, 2, 0], "age": [10, 9, None, 9]}), by="age")
    assert [(key, counts.n) for key, counts in segments.items()] == [(9, 2), (10, 1), (None, 1)]


@pytest.mark.parametrize("make", EAGER)
def test_zero_exposure(make):
    frame = make({"ClaimNb": [0, 1, 0], "Exposure": [0.5, 0, 0], "zone": ["a", "b", "b"]})
    with pytest.raises(cc.InputError, match=r"position 1.*drop_zero_exposure=True"):
        cc.tabulate(frame, by="zone")
    segments = cc.tabulate(frame, by="zone", drop_zero_exposure=True)
    assert (list(segments), list(segments.skipped)) == (["a"], ["b"])


@pytest.mark.parametrize("make", EAGER)
def test_a_table(make):
    frame = make({"k": ["0", "1", "2+"], "size": [90, 9, 1]})
    assert cc.tabulate(frame, policies="size") == cc.Counts([90, 9, 1], open_last=True)


def test_pandas_types():
    zone = pd.Categorical(["a", "a", "b"], categories=["a", "b", "unused"])
    frame = pd.DataFrame({0: pd.array([0, 1, 1], "Int8"), "zone": zone, "any": [False, True, True]})
    expected = {"a": cc.Counts([1, 1]), "b": cc.Counts([0, 1])}
    assert cc.tabulate(frame, "0", by="zone") == cc.tabulate(frame, "any", by="zone") == expected


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ([0, 1], "not a data frame"),
        (pd.Series([0, 1]), "no column is named as the claims"),
        (pd.DataFrame({"a": [1]}), "no column is named as the claims"),
        (pd.DataFrame({"n": []}), "no rows"),
        (pd.DataFrame({"n": [[1], [2]]}), "cannot be grouped"),
        (pl.DataFrame({"n": [[1], [2]]}), "not single values"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(cc.InputError, match=message):
        cc.tabulate(frame)


@pytest.mark.parametrize("name", ["claims", "NbSin"])
def test_the_index_of_pandas_is_read(name):
    rows = pd.DataFrame({name: [0] * 70 + [1] * 20 + [2] * 5, "zone": "a"})
    expected = cc.Counts([70, 20, 5])
    assert cc.tabulate(rows.groupby(name).size().to_frame("n")) == expected
    assert cc.tabulate(rows[name].value_counts().to_frame()) == expected
    assert cc.tabulate(rows.groupby(name, as_index=False).size()) == expected
    by_zone = rows.groupby(["zone", name]).size().to_frame("policies")
    assert cc.tabulate(by_zone, by="zone") == {"a": expected}


def test_small_tables_and_crosstabs_are_not_policies():
    assert cc.tabulate(pl.DataFrame({"claims": [0, 0, 1]}).group_by("claims").len()).n == 3
    with pytest.raises(cc.InputError, match="may be a table"):
        cc.tabulate(pd.crosstab(pd.Series([0, 1, 0, 2], name="claims"), pd.Series([*"aabb"])))


def test_whole_keys_stay_whole_beside_a_null():
    segments = cc.tabulate(pl.DataFrame({"n": [0, 1], "year": [2021, None]}), by="year")
    assert [*map(repr, segments)] == ["2021", "None"]


def test_an_index_without_a_name():
    assert cc.tabulate(pd.DataFrame({"policies": [70, 20, 5]}, [0, 1, 3])).total_claims == 35
    assert cc.tabulate(pd.DataFrame({"claims": [0, 1, 2]}, [70, 20, 5])) == cc.Counts([1, 1, 1])
    with pytest.raises(cc.InputError, match="layout"):
        cc.tabulate(pd.DataFrame({"n": [70, 20, 5]}))
    frame = pd.DataFrame({"claims": [0, 1, 2], "exposure": [1, 0.5, 1]})
    expected = cc.tabulate(frame)
    frame.loc["Total"] = frame.sum()
    assert cc.tabulate(frame) == expected


DAYS = {"claims": [0, 1], "exposure": [timedelta(days=365.25), timedelta(days=730.5)]}


@pytest.mark.parametrize(
    "make",
    [
        *EAGER,
        pa.table,
        lambda d: pd.DataFrame(d, dtype=object),
        lambda d: duckdb.from_arrow(pa.table(d)),
    ],
)
def test_durations_are_years(make):
    counts = cc.tabulate(make(DAYS))
    assert counts == cc.Counts.from_observations([0, 1], [1, 2])
    assert "365.25 days" in counts.notes[-1]


def test_labels_that_are_not_text():
    frame = pd.DataFrame({2021: [0, 1, 0], "No. of claims": [2, 0, 0]})
    assert cc.tabulate(frame, 2021) == cc.tabulate(frame, "2021") == cc.Counts([2, 1])
    assert cc.tabulate(frame) == cc.Counts([2, 0, 1])
    frame.columns = pd.MultiIndex.from_tuples([("fire", "n"), ("claims", "")])
    assert cc.tabulate(frame, ("fire", "n")) == cc.Counts([2, 1])
    assert cc.tabulate(frame) == cc.Counts([2, 0, 1])
    assert "position" in cc.tabulate(pd.DataFrame([[0, 1], [2, 0]]), 1).notes[1]


def chunks():
    parts = [pa.array(part).dictionary_encode() for part in (["a", "a"], ["b"])]
    return pa.table({"No. of claims": [0, 1, 0], "zone": pa.chunked_array(parts)})


@pytest.mark.parametrize(
    "make",
    [
        chunks,
        lambda: duckdb.from_arrow(chunks()),
        lambda: pa.table({"claims": np.array([0, 1, 0], np.float16), "zone": [*"aab"]}),
        lambda: pd.DataFrame({"claims": np.array([0, 1, 0], np.float16), "zone": [*"aab"]}),
        lambda: pl.DataFrame({"claims": pl.Series([0, 1, 0], dtype=pl.Int128), "zone": [*"aab"]}),
        lambda: pl.DataFrame({"claims": [Decimal(0), Decimal(1), Decimal(0)], "zone": [*"aab"]}),
    ],
)
def test_rare_types(make):
    assert cc.tabulate(make(), by="zone") == {"a": cc.Counts([1, 1]), "b": cc.Counts([1])}
    assert read_records(make(), ["zone"], claims=None).claims.tolist() == [0, 1, 0]
