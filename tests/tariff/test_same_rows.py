"""The same rows give the same tariff, whatever holds them.

A feature joins with one line in FEATURES. The environment variable SEEDS, such as 100:140, runs
every feature on other portfolios, each in every holder.
"""

import itertools
import os
import re
import warnings

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close

import claimcounts as cc

# The right side of a formula on the columns of `draw`, and the other arguments of regress.
FEATURES = {
    "factors": ("zone + cover + C(band)", {}),
    "numbers": ("spline(age, 3) + bands(band, [0]) * cover", {"model": "negbin"}),
    "policy": ("zone + age", {"model": "negbin", "policy": "key", "exposure": "Days / 365"}),
    "dates": ("zone + log(age)", {"exposure": "End - Start", "zeros": "truncated"}),
    "cluster": ("cover + age", {"cluster": "key"}),
    "held": ("age + band + offset(age / 50)", {"model": "negbin", "fixed": {"band": 0.1, "r": 2}}),
    "own k": ("zone", {"model": "pig", "overdispersion": "band + offset(-age / 50)"}),
    "credible": ("credible(zone) + smooth(age, shape='increasing') + smooth(band, cover)", {}),
    "refusal of gaps": ("zone + age", {"drop_missing": False}),
    "refusal of idle claims": ("zone", {"drop_zero_exposure": False}),
}
USUAL = {"model": "poisson", "drop_missing": True, "drop_zero_exposure": True}
SEEDS = range(*map(int, os.environ.get("SEEDS", "0:1").split(":")))


def draw(seed):
    """Draw a portfolio with the flaws of real ones."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(150, 450))

    def some(share):
        return (rng.random(size) < share) | (np.arange(size) == rng.integers(size))

    key = rng.integers(0, size // 3, size)
    days = np.where(some(0.02), 0, rng.choice([30, 181, 365], size))
    start = pd.Timestamp("2023-01-13") + pd.to_timedelta(rng.choice([0, 40], size), "D")
    zones = ["North", "NORTH", "New York", "New\u00a0York", "South ", "South", "zone 2", "zone 10"]
    long_keys, padded = 10**17 + key, [f"P{k}" + " " * (i % 2) for i, k in enumerate(key)]
    written = str(rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"]))
    rows = pd.DataFrame(
        {
            "product": rng.choice(["Basic", "All"], size),
            "key": pd.Series(long_keys if seed % 2 else padded, dtype=object).mask(some(0.01)),
            "zone": pd.Series(rng.choice(zones, size)).mask(some(0.02)),
            "cover": rng.choice(["All", "fire", "-"], size, p=[0.3, 0.5, 0.2]),
            "band": rng.choice([-1.5, -0.5, 0.25, 10], size),
            "age": pd.Series(rng.choice([19.0, 25, 33, 47, 58.5, 80], size)).mask(some(0.02)),
            "Start": start.strftime(written),
            "End": (start + pd.to_timedelta(days, "D")).strftime(written),
            "Days": days,
            "exposure": (days / 365).round(3),
            "claims": rng.poisson(rng.gamma(2, 0.6, size)[key] * days / 365) + (days == 0),
        }
    ).astype({"key": "Int64" if seed % 2 else "str"})
    rows = pd.concat([rows, rows.sample(size // 3, random_state=seed)], ignore_index=True)
    return rows.sort_values("zone", ignore_index=True) if rng.random() < 0.5 else rows


def with_total(rows):
    total = {name: [rows[name].sum()] for name in ("claims", "exposure", "Days")}
    total = pd.DataFrame({"product": ["Total"], **total})
    return pd.concat([rows, total], ignore_index=True).astype(rows.dtypes.to_dict())


def written_as(suffix, write):
    def hold(rows, folder):
        write(rows, folder / f"rows.{suffix}")
        return folder / f"rows.{suffix}"

    return hold


def in_partitions(rows, *cuts):
    ends = [0, *(int(cut * len(rows)) for cut in cuts), len(rows)]
    parts = [dask.delayed(rows.iloc[a:b]) for a, b in itertools.pairwise(ends)]
    return dd.from_delayed(parts, meta=rows.iloc[:0])


def to_excel(rows, path):
    # A workbook holds fifteen digits, so its keys must be text.
    rows.astype({"key": "string"}).to_excel(path, index=False, engine="xlsxwriter")


def grouped(rows, _):
    return rows.groupby([*rows], dropna=False).size().rename("copies").reset_index()


HOLDERS = {
    "CSV": written_as("csv", lambda rows, path: rows.to_csv(path, index=False)),
    "German CSV": written_as("txt", lambda r, p: r.to_csv(p, sep=";", decimal=",", index=False)),
    "Parquet": written_as("parquet", pd.DataFrame.to_parquet),
    "xlsx": written_as("xlsx", to_excel),
    "dict": lambda rows, _: rows.to_dict("list"),
    "Polars": lambda rows, _: pl.from_pandas(rows),
    "lazy": lambda rows, _: pl.from_pandas(rows).lazy(),
    "Dask, whole": lambda rows, _: in_partitions(rows),
    "Dask, uneven": lambda rows, _: in_partitions(rows, 0, 0.01, 0.6, 1),
    "Dask, keyed": lambda rows, _: in_partitions(rows.set_index("key"), 0.5),
    "shuffled": lambda rows, _: rows.sample(frac=1, random_state=0),
    "grouped": grouped,
}
UNORDERED = {"lazy", "shuffled", "grouped"}  # these cannot tell which row is the last


def outcome(feature, data, **more):
    terms, options = FEATURES[feature]
    try:
        return cc.regress(f"claims ~ {terms}", data, **USUAL | options | more)
    except cc.InputError as error:
        return str(error)


def plain(message, counts):
    """Leave out what must differ: how a row is named, and after grouping how many there are."""
    message = re.sub(r"^.*?(row \d+|the row at position \d+|a row), ", "", message)
    return message if counts else re.sub(r"\d+ rows?", "rows", message)


def remarks(tariff, counts):
    own_to_weights = ("Read claims", "A weight repeats")
    return [plain(n, counts) for n in tariff.notes if counts or not n.startswith(own_to_weights)]


def prices(tariff, data):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return tariff.predict(data, drop_missing=True)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("feature", FEATURES)
def test_every_source_gives_the_same_tariff(feature, seed, tmp_path):
    place = list(FEATURES).index(feature)
    rows = draw(seed := seed * len(FEATURES) + place)
    closed = with_total(rows) if seed % 3 == 0 else rows
    # Dask is slow to start, so a usual run gives each feature one partitioning.
    spared = [name for name in HOLDERS if "Dask" in name and "SEEDS" not in os.environ]
    holders = [name for name in HOLDERS if name not in spared or name == spared[place % 3]]
    for name in holders:
        held = rows if name in UNORDERED else closed
        data, counts = HOLDERS[name](held, tmp_path), name != "grouped"
        wanted = outcome(feature, held)
        with dask.config.set(scheduler="synchronous"):
            found = outcome(feature, data, **{} if counts else {"weights": "copies"})
            assert isinstance(wanted, str) == feature.startswith("refusal"), wanted
            assert type(found) is type(wanted), (name, found)
            if isinstance(wanted, str):
                first_column = r"column '\w+'" if name in UNORDERED else "^$"
                same = {re.sub(first_column, "", plain(each, counts)) for each in (found, wanted)}
                assert len(same) == 1, name
                continue
            priced = prices(found, rows if name in ("shuffled", "grouped") else data)
        assert remarks(found, counts) == remarks(wanted, counts), name
        # A file spells a number as it likes, and a level keeps that spelling.
        names = [n.replace(",5]", ".5]").replace(",25]", ".25]") for n in found.coefficients]
        assert [re.sub(r"[.,]0]", "]", n) for n in names] == [*wanted.coefficients], name
        errors = np.array([*wanted.stderr.values()])
        assert [*found.stderr.values()] == close(errors, 1e-5), name
        gaps = np.subtract([*found.coefficients.values()], [*wanted.coefficients.values()])
        assert (np.abs(gaps) <= 1e-5 * errors).all(), name
        assert (found.loglik, found.n) == close((wanted.loglik, wanted.n), 1e-10), name
        assert found.terms()["spread"] == pytest.approx(wanted.terms()["spread"], abs=1e-5), name
        np.testing.assert_allclose(priced, prices(wanted, rows), 1e-5, err_msg=name)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_source_gives_the_same_validation_and_intervals(seed, tmp_path):
    rows, drops = draw(seed), {"drop_missing": True, "drop_zero_exposure": True}
    tariff = outcome("policy", rows)

    def figures(data, **more):
        found = tariff.validate(data, by="cover", **drops | more)
        return [*np.ravel([*found.intervals.values()]), *found.by["cover"]["high"]]

    def ends(data):
        return tariff.interval(data, drop_missing=True).to_frame().to_numpy()

    def folds(data):
        return outcome("policy", data).validate(folds=2, by="cover").deviance

    wanted, wanted_ends, wanted_folds = figures(rows), ends(rows), folds(rows)
    for name, hold in HOLDERS.items():
        data, more = hold(rows, tmp_path), {"weights": "copies"} if name == "grouped" else {}
        if "Dask" not in name or "SEEDS" in os.environ or name == "Dask, uneven":
            assert figures(data, **more) == close(wanted, 1e-9), name
        if name in ("CSV", "Parquet", "Polars"):
            np.testing.assert_allclose(ends(data), wanted_ends, 1e-9, err_msg=name)
            assert folds(data) == close(wanted_folds, 1e-9), name


@pytest.mark.parametrize("seed", SEEDS)
def test_a_database_gives_the_same_rates(seed, tmp_path):
    rows = draw(seed)
    tariff = cc.regress("claims ~ zone + credible(cover) + C(band) + smooth(age)", rows, **USUAL)
    tariff.export(tmp_path / "rates.sql")
    database = duckdb.connect().register("policies", rows)
    rates = database.execute((tmp_path / "rates.sql").read_text("utf-8")).df()["rate"]
    np.testing.assert_allclose(rates * rows.exposure, prices(tariff, rows), 1e-9)
