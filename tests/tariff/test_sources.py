"""The same tariff from every kind of file and frame, here and on a cluster."""

import pickle

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from motor import MOTOR
from support import close

import claimcounts as cc
from claimcounts._reading.cluster import DaskShards
from claimcounts._results.tariff import fitted_model_of

FORMULA = "claims ~ zone*fuel + spline(age, 3) + C(group) + young"
DATA = MOTOR.assign(group=MOTOR.id % 3 + 7, young=MOTOR.age < 30)


def same(a, b):
    assert a.coefficients == close(b.coefficients, 1e-6)
    assert list(a.coefficients) == list(b.coefficients)
    assert a.stderr == close(b.stderr, 1e-6)
    assert (a.loglik, a.bic, a.n) == close((b.loglik, b.bic, b.n), 1e-11)


def test_all_sources_give_one_tariff_and_price_each_other(tmp_path):
    DATA.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    DATA.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    DATA.to_parquet(tmp_path / "a.parquet")
    sources = [*sorted(tmp_path.iterdir()), pl.from_pandas(DATA), pa.table(DATA)]
    sources += [DATA.to_dict("list"), DATA.astype({"group": float, "fuel": "category"})]
    wanted = cc.regress(FORMULA, DATA, "poisson")
    for source, other in zip(sources, sources[1:] + sources, strict=False):
        tariff = cc.regress(FORMULA, source, "poisson")
        assert tariff.loglik == close(wanted.loglik, 1e-12)
        assert tariff.predict(other) == close(wanted.predict(DATA), 1e-9)


def test_levels_keep_their_spelling(tmp_path):
    (path := tmp_path / "a.csv").write_text("claims,zone,t\n1,007,2\n2,010,1\n4,1.50,1\n", "utf-8")
    tariff = cc.regress("claims ~ zone", path, "poisson", exposure="t")
    assert sorted(tariff.relativities()["level"]) == ["007", "010", "1.50"]
    assert tariff.rate(pd.read_csv(path)) == close([0.5, 2, 4], 1e-8)


@pytest.mark.parametrize("options", [{}, {"policy": "id"}])
@pytest.mark.parametrize("lazy", [lambda rows: pl.from_pandas(rows).lazy(), duckdb.from_df])
def test_a_lazy_frame_is_grouped_by_its_engine(lazy, options):
    rows = pd.concat([DATA, DATA.head(700)], ignore_index=True)
    tariff = cc.regress(FORMULA, lazy(rows), **options)
    same(tariff, cc.regress(FORMULA, rows, **options))
    assert fitted_model_of(tariff).source.sample.design.size <= len(DATA)
    assert tariff.predict(lazy(rows)).tolist() == tariff.predict(rows).tolist()


def test_threads_change_no_digit():
    rows = DATA.sample(140_000, replace=True, random_state=0)
    one, three = (cc.regress("claims ~ zone + age", rows, "poisson", workers=n) for n in (1, 3))
    assert one.to_dict() == three.to_dict()


def test_dask_partitions_may_be_empty_or_lack_levels():
    rows = DATA.sort_values("zone", ascending=False, ignore_index=True)
    rows.loc[:310, "age"], rows.loc[1190:, "exposure"] = np.nan, 0
    options = {"drop_missing": True, "drop_zero_exposure": True, "cluster": "id"}
    frame = dd.from_pandas(rows, npartitions=4)
    tariff = cc.regress(FORMULA, frame[frame.power > 0], "poisson", **options)
    wanted = cc.regress(FORMULA, rows, "poisson", **options)
    same(tariff, wanted)
    assert sorted(tariff.notes) == sorted(wanted.notes)
    with pytest.raises(cc.InputError, match=r"position 0, column 'age'.* \(311 rows with missing"):
        cc.regress(FORMULA, frame, drop_zero_exposure=True)


def test_on_a_cluster_the_rows_stay_with_the_workers(monkeypatch):
    from distributed import Client, LocalCluster, get_task_stream

    fetched, gather = [], DaskShards.gather

    def watched(shards, function):
        results = gather(shards, function)
        fetched.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(DaskShards, "gather", watched)
    rows = DATA.sample(80_000, replace=True, random_state=0, ignore_index=True)
    rows = rows.assign(
        id=rows.id * 100 + rows.index % 50, exposure=rows.exposure + rows.index / 1e6
    )
    formula = "claims ~ zone + log(power)"
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), get_task_stream() as stream:
        tariff = cc.regress(formula, dd.from_pandas(rows, npartitions=2), policy="id")
        copy = pickle.loads(pickle.dumps(tariff))
    assert len({task["worker"] for task in stream.data}) == 2
    assert max(fetched) < len(rows)  # not even a byte a row
    wanted = cc.regress(formula, rows, policy="id")
    same(copy, wanted)
    assert copy.relativities()["fitted"][:3] == close(wanted.relativities()["fitted"][:3], 1e-7)
