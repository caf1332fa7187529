"""The dislocation analysis."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from motor import FORMULA, MOTOR

import claimcounts as cc
from claimcounts._cli.main import main

OLD = cc.regress("claims ~ zone + fuel", MOTOR, "poisson")
NEW = cc.regress(FORMULA, MOTOR, "poisson").plan().set("zone", {"A": 2})
ROWS = MOTOR.drop(columns="claims").assign(copies=MOTOR.id % 3, was=OLD.rate(MOTOR))
HAND = {
    "old": [100, 100, 100, 100, 0, 0, 50],
    "new": [110, 90, 100, 40, 0, 5, 500],
    "exposure": [1, 2, 3, 4, 5, 6, 0],
}


def test_a_table_worked_by_hand():
    found = cc.impact("old", "new", HAND)
    assert found.overall == pytest.approx(780 / 1000 - 1)
    assert found.changes == pytest.approx([0.1, -0.1, 0, -0.6, 0, np.inf, 9])
    bands = found.bands.take(found.bands["exposure"] > 0)
    assert dict(zip(bands["band"], bands["exposure"], strict=True)) == {
        "-50% or less": 4, "-20% to -10%": 2, "-1% to +1%": 8, "+10% to +20%": 1, "+50% or more": 6
    }  # fmt: skip
    assert found.movers["row"].tolist() == [5, 0, 1, 3]
    assert "falls by 22.0%" in str(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["format"] == 1


@pytest.mark.parametrize("old", [OLD, OLD.plan(), "was"], ids=["tariff", "plan", "column"])
def test_the_sums_are_those_of_pandas(old):
    found = cc.impact(old, NEW, ROWS, by=["use", "power"], weights="copies")
    size = ROWS.exposure * ROWS.copies
    sums = pd.DataFrame({"old": ROWS.was * size, "new": NEW.rate(ROWS) * size})
    assert found.overall == pytest.approx(sums.new.sum() / sums.old.sum() - 1)
    assert found.changes == pytest.approx(NEW.rate(ROWS) / ROWS.was - 1)
    by_use = sums.groupby(ROWS.use).sum()
    assert found.by["use"]["change"] == pytest.approx(by_use.new / by_use.old - 1)
    assert len(found.by["power"]) == 10
    distinct = np.unique(found.changes[size > 0].round(9))[::-1]
    assert found.movers["change"] == pytest.approx([*distinct[:5], *distinct[-5:]])


@pytest.mark.parametrize("kind", ["polars", "lazy", "dask", "duckdb"])
def test_every_source_gives_the_same(kind):
    module = pytest.importorskip({"lazy": "polars", "dask": "dask.dataframe"}.get(kind, kind))
    data = module.from_df(ROWS) if kind == "duckdb" else module.from_pandas(ROWS)
    found = cc.impact(OLD, NEW, data.lazy() if kind == "lazy" else data)
    assert found.changes == pytest.approx(NEW.rate(ROWS) / ROWS.was - 1)


def test_relativities_stand_side_by_side():
    table = cc.impact(OLD, NEW, ROWS).relativities()
    found = {(f, k): (a, b) for f, k, a, b in zip(*table.to_dict().values(), strict=True)}
    assert found["zone", "A"] == pytest.approx((np.exp(OLD.coefficients["zone[A]"]), 2))
    assert np.isnan(found["fuel", "diesel"][1])


def test_exposures_in_other_units_or_absent():
    rows = MOTOR.assign(days=MOTOR.exposure * 365)
    daily = cc.regress("claims ~ zone + fuel", rows, "poisson", exposure="days")
    assert cc.impact(daily, OLD, rows).changes == pytest.approx(0, abs=1e-7)
    found = cc.impact(OLD, NEW, ROWS.drop(columns="exposure"))
    assert found.overall == pytest.approx(NEW.rate(ROWS).sum() / ROWS.was.sum() - 1)
    assert any("each row counts as one unit" in note for note in found.notes)
    assert "both premiums" in cc.impact(OLD, NEW * 2000, ROWS).notes[-1]


def test_bad_rows():
    rows = ROWS.assign(fuel=ROWS.fuel.mask(ROWS.index == 3))
    with pytest.raises(cc.InputError, match=r"the old rates.*position 3"):
        cc.impact(OLD, NEW, rows)
    changes = cc.impact(OLD, NEW, rows, drop_missing=True).changes
    assert np.flatnonzero(np.isnan(changes)).tolist() == [3]
    with pytest.raises(cc.InputError, match=r"the new rates.*negative"):
        cc.impact(OLD, "was", ROWS.assign(was=-1))
    with pytest.raises(cc.InputError, match="not a float"):
        cc.impact(OLD, 1.1, ROWS)
    with pytest.raises(cc.InputError, match="no row with exposure"):
        cc.impact(OLD, NEW, ROWS.assign(exposure=0))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.assign(use="<script>$x").to_csv("rows.csv", index=False)
    OLD.save("old.json")
    NEW.save("new.json")
    words = ["impact", "old.json", "new.json", "rows.csv", "--by", "use"]
    assert main([*words, "--json", "--report", "page.html"]) == 0
    expected = NEW.predict(ROWS).sum() / OLD.predict(ROWS).sum() - 1
    assert json.loads(capsys.readouterr().out)["overall"] == pytest.approx(expected)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Largest changes" in page and "<script" not in page
    assert main([*words, "--report", "new.json"]) == 2


def test_the_tables_of_the_report_have_the_exposure_of_the_given_rows():
    rows = ROWS.head(50).assign(exposure=1111.0)
    found = pickle.loads(pickle.dumps(cc.impact(OLD, NEW, rows)))
    tables = cc.report(found).rpartition("The two plans")[2]
    for name in ("zone", "fuel"):
        assert all(f">{total:,.0f}<" in tables for total in rows.groupby(name).exposure.sum())
