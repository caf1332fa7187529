"""New rows far outside the fitted ones are priced, with a warning."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc

rng = np.random.default_rng(8)
N = 600
BOOK = pd.DataFrame(
    {
        "age": np.append([18, 80], rng.integers(18, 81, N - 2)),
        "job": rng.choice(["A", "B"], N),
        "exposure": np.append(1, rng.uniform(0.1, 1, N - 1)),
        "claims": rng.poisson(0.5, N),
    }
)
JOBS = {
    "job": list("AAAABBBB"),
    "age": [20, 40, 60, 80, 20, 21, 22, 23],
    "claims": [1, 2, 1, 2, 0, 1, 1, 3],
}


def warned(method, rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(method(rows)).all()
    return [str(warning.message) for warning in caught]


def copies(tariff, folder):
    tariff.save(folder / "tariff.json")
    return tariff, cc.load(folder / "tariff.json"), pickle.loads(pickle.dumps(tariff))


@pytest.mark.parametrize(
    "right",
    ["age", "log(age)", "age + I(age^2)", "bands(age, [30, 60])", "spline(age, 1)", "job:age"],
)
def test_a_year_of_birth_among_ages(right, tmp_path):
    for tariff in copies(cc.regress(f"claims ~ {right}", BOOK, "poisson"), tmp_path):
        (note,) = warned(tariff.rate, {"age": [40, 1983, 1990], "job": list("ABA")})
        assert "position 1" in note and "age is 1983" in note and "2 rows" in note
        assert not warned(tariff.predict, BOOK)
        assert not warned(tariff.rate, {"age": [16, 99], "job": list("AB")})


def test_a_clipped_number_is_never_outside():
    tariff = cc.regress("claims ~ clip(age, 18, 80)", BOOK, "poisson")
    assert not warned(tariff.rate, {"age": [1983]})


@pytest.mark.parametrize(("exposure", "count"), [(365, 1), (12, 1), (5, 0), (0.001, 0)])
def test_days_or_months_for_years(exposure, count, tmp_path):
    for tariff in copies(cc.regress("claims ~ job", BOOK, "poisson"), tmp_path):
        notes = warned(tariff.predict, {"job": ["A"], "exposure": [exposure]})
        assert len(notes) == count and all("no fitted row had more than 1." in d for d in notes)
        assert not warned(tariff.rate, {"job": ["A"], "exposure": [exposure]})


@pytest.mark.parametrize("right", ["job*age", "job/age", "job*log(age)"])
def test_outside_a_levels_own_range(right, tmp_path):
    for tariff in copies(cc.regress(f"claims ~ {right}", JOBS, "poisson"), tmp_path):
        (note,) = warned(tariff.predict, {"job": ["A", "B"], "age": [60, 60]})
        assert "position 1" in note and "with job 'B'" in note and "of 1 row" in note
        assert not warned(tariff.predict, {"job": ["A", "B"], "age": [90, 24]})


def test_partitions_learn_the_ranges_of_the_whole(tmp_path):
    frame = pytest.importorskip("dask.dataframe").from_pandas(pd.DataFrame(JOBS), npartitions=3)
    cc.regress("claims ~ job*age", frame, "poisson").save(tmp_path / "tariff.json")
    spec = json.loads((tmp_path / "tariff.json").read_text("utf-8"))["tariff"]["recipe"]
    assert spec["ranges"] == {"age": [20, 80]}
    assert spec["cell_ranges"] == {"job:age": {"age": [[20, 80], [20, 23]]}}


def test_a_file_of_format_1_knows_its_splines_range():
    tariff = cc.load(Path(__file__).parents[1] / "saved" / "format-1" / "policy.tariff.json")
    rows = pd.read_csv(Path(__file__).parents[1] / "saved" / "format-1" / "rows.csv").head(1)
    (note,) = warned(tariff.rate, rows.assign(age=300))
    assert "age is 300" in note


@pytest.mark.parametrize("flags", [(), ("--json",), ("--out", "priced.csv")])
def test_the_command_warns(cli, flags):
    cc.regress("claims ~ job*age", JOBS, "poisson").save("tariff.json")
    Path("new.csv").write_text("job,age\nA,60\nB,60\n", "utf-8")
    status, _, errors = cli("predict", "tariff.json", "new.csv", *flags)
    assert status == 0 and "row 3, age is 60" in " ".join(errors.split())
