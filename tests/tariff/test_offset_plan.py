"""A plan as the offset of a fit; and arrays as the exposure, the weights and the offset."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from motor import motor

import claimcounts as cc
from benchmarks.refits import losses
from claimcounts._cli.main import main

LAST, ROWS = motor(seed=1), motor(seed=2)
PLAN = cc.regress("claims ~ zone + fuel + bands(age, [25, 60])", LAST, "poisson").plan()
PLAN = PLAN.set("fuel", {"diesel": 1.25}).set("zone", {"C": 3})
ROWS["known"] = np.log(PLAN.rate(ROWS))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def relativities(plan, factor):
    table = plan.relativities()
    table = table.take(table["factor"] == factor)
    return dict(zip(table["level"], table["relativity"], strict=True))


def test_it_is_the_fit_of_statsmodels():
    api = pytest.importorskip("statsmodels.api")
    formula = "claims ~ zone + power"
    theirs = api.GLM.from_formula(
        formula, ROWS, family=api.families.Poisson(), offset=ROWS.known, exposure=ROWS.exposure
    ).fit()
    for offset in (PLAN, "known", ROWS.known, ROWS.known.to_numpy()):
        ours = cc.regress(formula, ROWS, "poisson", offset=offset)
        again = {} if offset is PLAN else {"offset": offset}
        assert ours.predict(ROWS, **again) == pytest.approx(theirs.mu, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "pig", "weights": "copies"},
        {"model": "delaporte", "policy": "id"},
        {"model": "geometric", "zeros": "inflated"},
        {"model": "poisson", "zeros": "truncated"},
        {"balance": True},
        {"overdispersion": "use"},
    ],
    ids=str,
)
def test_a_plan_is_a_column_of_its_log_rates(options, tmp_path):
    rows, formula = ROWS.assign(copies=1 + ROWS.id % 2), "claims ~ credible(zone) + smooth(age)"
    column = cc.regress(formula, rows, offset="known", **options)
    fitted = cc.regress(formula, rows, offset=PLAN, **options)
    fitted.save(path := tmp_path / "tariff.json")
    assert json.loads(path.read_text())["format"] == 3
    new = rows.drop(columns="known")
    for tariff in (fitted, cc.load(path), pickle.loads(pickle.dumps(fitted))):
        assert tariff.rate(new) == pytest.approx(column.rate(rows))
        assert tariff.plan().rate(new) == pytest.approx(column.rate(rows))
        assert tariff.interval(new)["high"] == pytest.approx(column.interval(rows)["high"])
        assert tariff.experience(new)["factor"] == pytest.approx(column.experience(rows)["factor"])
    assert fitted.validate(folds=2).deviance == pytest.approx(column.validate(folds=2).deviance)


@pytest.mark.parametrize(
    "terms",
    ["zone", "credible(zone)", "zone * use", "zone * power", "credible(zone) + smooth(age, zone)"],
)
def test_a_level_that_the_rows_lack_keeps_its_relativity(terms, tmp_path):
    tariff = cc.regress(f"claims ~ {terms}", ROWS, offset=PLAN)
    plan, new = tariff.plan(), ROWS.assign(zone=ROWS.zone.mask(ROWS.age > 50, "C"))
    assert relativities(plan, "zone")["C"] == 3
    assert relativities(plan, "fuel") == relativities(PLAN, "fuel")
    with warnings.catch_warnings(action="error"):
        expected = tariff.predict(new)
    assert tariff.interval(new)["expected"] == pytest.approx(expected)
    assert tariff.validate(new).deviance == pytest.approx(plan.validate(new).deviance)
    tariff.export(tmp_path / "rates.csv")
    assert cc.load(tmp_path / "rates.csv").predict(new) == pytest.approx(expected)


def test_missing_values_that_the_rows_lack_keep_their_relativities():
    gaps = LAST.assign(fuel=LAST.fuel.mask(LAST.id % 5 == 0), age=LAST.age.mask(LAST.id % 7 == 0))
    formula = "claims ~ fuel + smooth(age)"
    plan = cc.regress(formula, gaps, missing="level").plan()
    tariff = cc.regress(formula, ROWS, offset=plan)
    for factor in ("fuel", "smooth(age)"):
        kept = relativities(tariff.plan(), factor)["(missing)"]
        assert kept == pytest.approx(relativities(plan, factor)["(missing)"])
    assert tariff.predict(gaps) == pytest.approx(tariff.plan().predict(gaps))
    assert tariff.interval(gaps)["expected"] == pytest.approx(tariff.predict(gaps))


def test_shrinking_towards_last_year_beats_a_fresh_fit():
    _, fresh, shrunk = losses(drift=0.1, seed=0)
    assert shrunk < fresh


def test_a_level_that_the_plan_lacks_or_gives_away():
    with pytest.raises(cc.InputError, match=r"in the offset.*'D'.*plan\.set"):
        cc.regress("claims ~ use", ROWS.assign(zone="D"), offset=PLAN)
    free = cc.regress("claims ~ zone", LAST.assign(claims=LAST.claims * (LAST.zone != "A")))
    with pytest.raises(cc.InputError, match="rate of 0"):
        cc.regress("claims ~ use", ROWS, offset=free)
    rows = ROWS.assign(claims=ROWS.claims * (ROWS.zone != "A"))
    rates = cc.regress("claims ~ zone + use", rows, "poisson", offset=free).rate(rows)
    assert rates == pytest.approx(cc.regress("claims ~ zone + use", rows, "poisson").rate(rows))


@pytest.mark.parametrize("kind", ["polars", "lazy", "dask"])
def test_every_source_gives_the_same(kind):
    module = pytest.importorskip("dask.dataframe" if kind == "dask" else "polars")
    data = module.from_pandas(ROWS, **({"npartitions": 2} if kind == "dask" else {}))
    fits = (data.lazy() if kind == "lazy" else data), ROWS
    first, second = (cc.regress("claims ~ zone + use", each, offset=PLAN) for each in fits)
    assert first.rate(ROWS) == pytest.approx(second.rate(ROWS))


def test_auto_chooses_only_what_the_offset_lacks():
    truth = cc.regress("claims ~ zone + age", motor(20_000, 3), "poisson")
    rows = motor(3000, 4)
    for offset in (truth, np.log(truth.rate(rows))):
        tariff = cc.auto(rows, ["zone", "age", "power"], offset=offset, model="poisson")
        assert "power" in tariff.formula and "zone" not in tariff.formula
        assert tariff.validate(folds=2).gain > 0


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("rows.csv", index=False)
    PLAN.export("rates.csv")
    words = ["regress", "rows.csv", "--factors", "use", "--model", "poisson", "--offset"]
    assert main([*words, "rates.csv", "--save", "new.json", "--folds", "2"]) == 0
    assert "The plan's rates are multiplied by" in capsys.readouterr().out
    expected = cc.regress("claims ~ use + offset(known)", ROWS, "poisson").rate(ROWS)
    assert cc.load("new.json").rate("rows.csv") == pytest.approx(expected)
    assert main([*words, "rates.csv", "--report", "rates.csv"]) == 2


@pytest.mark.parametrize("kind", ["pandas", "dict", "polars", "pyarrow"])
def test_arrays_are_as_good_as_columns(kind):
    rows = ROWS.assign(copies=1 + ROWS.id % 2).set_index(ROWS.index[::-1] * 2)
    named = cc.regress("claims ~ zone", rows, weights="copies", offset="known")
    data = rows[["claims", "zone"]]
    if kind != "pandas":
        data = data.to_dict("list")
    if kind in ("polars", "pyarrow"):
        module = pytest.importorskip(kind)
        data = module.table(data) if kind == "pyarrow" else module.DataFrame(data)
    arrays = {"exposure": rows.exposure, "offset": rows.known.to_numpy()}
    tariff = cc.regress("claims ~ zone", data, weights=list(rows.copies), **arrays)
    for each in (tariff, tariff.plan(), named):
        assert each.predict(data, **arrays) == pytest.approx(named.predict(rows))
        scores = each.validate(data, weights=rows.copies, **arrays)
        assert scores.deviance == pytest.approx(named.validate(rows).deviance)
    by_name = tariff.predict(rows, exposure="exposure", offset="known")
    assert by_name == pytest.approx(named.predict(rows))


def test_bad_arrays(tmp_path):
    ROWS.to_csv(path := tmp_path / "rows.csv")
    for data, values, message in [
        (ROWS, np.ones(5), "each of the 1,200 rows, and has 5 values"),
        (ROWS, np.ones((1200, 2)), "shape"),
        (ROWS, pd.Series(1.0, ROWS.index[::-1]), "index of .* differs"),
        (ROWS, np.where(ROWS.index == 7, np.nan, 1), "position 7.*missing"),
        (path, np.ones(1200), "name of a column"),
    ]:
        for role in ("exposure", "weights", "offset"):
            with pytest.raises(cc.InputError, match=message):
                cc.regress("claims ~ zone", data, **{role: values})
    for role in ("exposure", "weights", "offset"):
        cc.regress("claims ~ zone", ROWS, **{role: ROWS.power / 100}).save(tmp_path / "t.json")
        tariff = cc.load(tmp_path / "t.json")
        for data in (ROWS, path):
            with pytest.raises(cc.InputError, match=f"{role} was an array.*Pass {role}="):
                tariff.validate(data)
        assert tariff.validate(path, **{role: "power" if role != "offset" else "known"}).rows > 0
