"""Total rows, spellings, gaps, keys and units, each with its right answer."""

import json
import math
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close

import claimcounts as cc
from claimcounts._base.words import WarningNote
from claimcounts._cli.main import main

ZONES = pd.DataFrame({"zone": [*"AABB"], "exposure": [1, 2, 1, 1.5], "claims": [1, 2, 3, 2]})
RATES = [1, 1, 2, 2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dask.config.set(scheduler="synchronous"):
        yield


def csv(rows):
    pd.DataFrame(rows).to_csv("rows.csv", index=False)
    return "rows.csv"


def on_dask(rows):
    return dd.from_pandas(pd.DataFrame(rows), npartitions=2, sort=False)


def poisson(terms, rows, **options):
    return cc.regress(f"claims ~ {terms}", rows, "poisson", **options)


def warnings_of(tariff):
    return " ".join(note for note in tariff.notes if isinstance(note, WarningNote))


HOLDERS = pytest.mark.parametrize("held", [pd.DataFrame, csv, on_dask])


@HOLDERS
@pytest.mark.parametrize("covers", [["Basic", "All"], ["Basic", "Basic", "All"], ["Total", "TPL"]])
def test_a_level_called_all_keeps_its_rows(held, covers):
    years = [1] * (len(covers) - 1) + [len(covers) - 1]  # the last cover's add up to the others'
    rows = pd.DataFrame({"cover": covers * 50, "exposure": years * 50, "zone": "A"})
    assert poisson("zone", ZONES).predict(held(rows)) == close(rows.exposure.tolist())
    if len(covers) == 2:
        rows["claims"] = [0, 0, 1, 1] * 25
        assert poisson("zone", held(rows)).n == 100


def test_a_fitted_level_called_all_is_priced():
    tariff = poisson("zone", ZONES.replace("B", "All"))
    rows = {"zone": ["A", "A", "All"], "exposure": [1, 1, 2]}
    assert tariff.predict(csv(rows)) == close([1, 1, 4])


@HOLDERS
@pytest.mark.parametrize("label", [None, "Total", "All"])
def test_a_total_row_is_left_out_of_the_fit_and_of_the_prices(held, label):
    rows = pd.concat([ZONES, pd.DataFrame({"zone": [label], "exposure": [5.5], "claims": [8]})])
    tariff = poisson("zone", held(rows))
    assert (tariff.n, tariff.rate(held(rows))) == (4, close(RATES))
    assert tariff.predict(held(rows.drop(columns="claims"))) == close([1, 2, 2, 3])


def test_long_keys_stay_apart():
    keys, claims = [10**17 + i // 2 for i in range(8)], [0, 0, 5, 6, 1, 1, 0, 2]
    wanted = cc.regress("claims ~ 1", {"claims": claims, "key": [*"aabbccdd"]}, policy="key")
    decimals = pl.DataFrame({"claims": claims, "key": [*map(Decimal, keys)]})
    gapped = pl.DataFrame({"claims": [*claims, 1], "key": [*keys, None]})
    gapped.write_parquet("rows.parquet")
    for rows in (decimals, decimals.to_arrow(), gapped, gapped.lazy(), "rows.parquet"):
        tariff = cc.regress("claims ~ 1", rows, policy="key", drop_missing=True)
        assert tariff.loglik == close(wanted.loglik)
    for rows in (gapped.to_pandas(), csv({"claims": claims, "key": "1.23457E+17"})):
        with pytest.raises(cc.InputError, match="lost their last digits"):
            cc.regress("claims ~ 1", rows, policy="key", drop_missing=True)


@HOLDERS
def test_keys_in_two_spellings(held):
    def fit(*sites):
        rows = {"site": sites, "claims": [0, 5, 1, 0, 6, 1]}
        return cc.regress("claims ~ 1", held(rows), policy="site")

    assert fit("1", "2", "3", "1.0", "2.0", "3.0").loglik == pytest.approx(-9.761, abs=5e-4)
    assert "'01' and '1', 'P3' and 'p3'" in warnings_of(fit("1", "2", "P3", "01", "2", "p3"))


def test_dask_is_judged_by_its_rows():
    rows = pd.DataFrame({"claims": [0, 1, 0, 2] * 9, "drivers": [1, 2, 3] * 12})
    with pytest.raises(cc.InputError, match="'drivers' may not count"):
        poisson("1", on_dask(rows))
    rows = rows.drop(columns="drivers").assign(duration=[0.5, 1, 0.25] * 12)
    assert "'duration'" in warnings_of(poisson("1", on_dask(rows)))
    rows.loc[30, "claims"] = -1
    with pytest.raises(cc.InputError, match="position 30, column 'claims': -1 is not a count"):
        poisson("1", on_dask(rows))


def test_dask_and_memory_agree_on_which_rows_had_gaps():
    rows = {
        "claims": [0, 1, 2, 0, 0, 1],
        "a": [None, 1, 2, 1, 2, None],
        "b": [1, 1, 2, None, 2, None],
    }
    here = poisson("a", rows, drop_missing=True)
    assert len(cc.compare([here, poisson("a", on_dask(rows), drop_missing=True)])) == 2
    with pytest.raises(cc.InputError, match="different rows"):
        cc.compare([here, poisson("b", on_dask(rows), drop_missing=True)])


def test_a_tariff_outlives_its_cluster():
    from distributed import Client

    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "processes": False,
    }
    with dask.config.set(scheduler=None), Client(n_workers=1, **local):
        tariff = poisson("zone", on_dask(ZONES))
    assert "zone" in str(tariff)
    tariff.save("t.json")
    assert cc.load("t.json").rate(ZONES) == close(RATES)
    with pytest.raises(cc.InputError, match=r"cluster .* is closed"):
        tariff.term_tests()


def test_another_unit_is_refused():
    tariff = poisson("zone", ZONES.rename(columns={"exposure": "Exposure (years)"}))
    rows = {"zone": "B", "Exposure (months)": 12}
    with pytest.raises(cc.InputError, match="another unit"):
        tariff.predict(rows)
    assert tariff.predict(rows, exposure="Exposure (months) / 12") == close([2])
    assert tariff.predict({"zone": "B", "exposure [yrs]": 1}) == close([2])
    with pytest.warns(UserWarning, match="may be another unit"):
        poisson("zone", ZONES).predict(rows | {"Exposure (months)": 1})


@HOLDERS
def test_one_level_in_two_spellings(held):
    rows = ZONES.assign(zone=["NORTH", "North", "New  York", "New\u00a0York"])
    tariff = poisson("zone", held(rows))
    assert tariff.coefficients["Intercept"] == pytest.approx(0, abs=1e-9)
    assert list(tariff.coefficients.values())[1:] == close([math.log(2)])
    assert any("'NORTH' and 'North'" in note for note in tariff.notes)
    assert tariff.rate({"zone": ["north", "New York"]}) == close([1, 2])
    tariff = poisson("zone", held(ZONES.assign(zone=["01", "1", "a", "A"])))
    assert len(tariff.coefficients) == 4
    assert "'01' and '1', 'A' and 'a'" in warnings_of(tariff)


@pytest.mark.parametrize("form", ["$2{},699.17", "22{} €", "7.{}%", "19{}-03-05", "05/03/19{}"])
def test_numbers_with_signs_and_dates_are_no_factor(form):
    rows = {"claims": [1, 2] * 10, "x": [form.format(i) for i in range(50, 70)]}
    for data in (rows, csv(rows)):
        with pytest.raises(cc.InputError, match=r"x has 20 different.*C\(x\)"):
            poisson("x", data)
    assert len(poisson("C(x)", rows).coefficients) == 20
    assert not warnings_of(poisson("x", {"claims": [0, 2] * 10, "x": rows["x"][:4] * 5}))


@pytest.mark.parametrize("form", ["{} km", "12{}cc", "{}.5 kW", "{} years", "({}.5)", "{}.5-"])
def test_numbers_with_a_unit_or_a_ledgers_sign_get_a_warning(form):
    rows = {"claims": [0, 2] * 10, "x": [*map(form.format, range(50, 68)), "3", "4"]}
    assert f"such as {form.format(50)!r}, and each was taken" in warnings_of(
        poisson("x", csv(rows))
    )
    assert not warnings_of(poisson("C(x)", csv(rows)))


def test_codes_with_a_letter_have_no_unit():
    codes = [*(f"{i:02}" for i in range(1, 19)), "2A", "2B"]
    assert "plain numbers" not in warnings_of(
        poisson("x", csv({"claims": [0, 2] * 10, "x": codes}))
    )


def test_accents_and_hyphens_may_or_may_not_tell_levels_apart():
    zones = ["Zürich", "Zurich", "Ile de France", "Île-de-France"]
    found = warnings_of(poisson("zone", ZONES.assign(zone=zones)))
    assert "'Ile de France' and 'Île-de-France', 'Zurich' and 'Zürich'" in found
    assert not warnings_of(poisson("zone", ZONES.assign(zone=["A-", "A", "1-2", "1 2"])))


@HOLDERS
def test_numbers_as_strings_are_numbers(held):
    rows = pd.DataFrame({"claims": np.arange(40) % 3, "x": np.arange(1, 41) / 10})
    found = poisson("x", held(rows.astype({"x": str})))
    assert found.coefficients == close(poisson("x", rows).coefficients)


@pytest.mark.parametrize("mark", ["n/a", "-", "?", "."])
def test_missing_marks(mark):
    assert f"{mark!r} may stand for a missing" in warnings_of(
        poisson("zone", csv(ZONES.replace("B", mark)))
    )
    rows = {"claims": [1, 2, 7], "x": [0, 1, mark]}
    for data in (rows, csv(rows)):
        with pytest.raises(cc.InputError, match=r"'x': the value is missing.*--drop-missing"):
            poisson("x", data)
        assert poisson("x", data, drop_missing=True).coefficients["x"] == close(math.log(2))


def test_a_fit_of_many_coefficients_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("claimcounts._base.threads._QUIET_SECONDS", -1)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    pairs = np.random.default_rng(0).integers(300, size=(2, 3000))
    poisson("C(a) + C(b)", {"claims": 1 + pairs[0] % 2, "a": pairs[0], "b": pairs[1]})
    assert "estimating the coefficients: " in capsys.readouterr().err


def test_fit_can_drop_gaps(capsys):
    path = csv({"claims": [0, "NA", 3, 1], "exposure": [1, 1, 1, None]})
    assert main(["fit", path]) != 0
    assert "--drop-missing" in capsys.readouterr().err
    assert main(["fit", path, "--drop-missing", "--model", "poisson"]) == 0
    counts = cc.read(path, drop_missing=True)
    assert counts == cc.Counts.from_observations([0, 3], [1, 1])
    assert "Left out 2 rows with missing values." in counts.notes


def test_predict_can_leave_a_price_empty(capsys):
    rows = ZONES.rename(columns={"exposure": "Length"}).assign(Years=1)
    poisson("zone", rows, exposure="Length * Years").save("t.json")
    rows.loc[0, "Length"], rows.loc[2, "zone"] = None, None
    with pytest.raises(cc.InputError, match="column 'Length': the value is missing"):
        poisson("zone", rows, exposure="Length * Years")
    assert main(["predict", "t.json", csv(rows)]) != 0
    assert "Length is missing" in capsys.readouterr().err
    assert main(["predict", "t.json", "rows.csv", "--drop-missing", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["expected"] == [None, close(2), None, close(3)]
