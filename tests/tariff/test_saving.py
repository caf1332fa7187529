import json
import pickle

import numpy as np
import pandas as pd
import pytest
from motor import FORMULA, MOTOR

import claimcounts as cc
from claimcounts._plan.file import _checksum
from claimcounts._tariff import file

DATA = pd.concat([MOTOR, MOTOR.head(5).assign(zone="inf", claims=0)]).assign(
    id=lambda rows: "policy-" + rows.id.astype(str), again=lambda rows: rows.age / 3
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "tariff.json"
    cc.regress(FORMULA, MOTOR).save(path)
    return path.read_text()


@pytest.mark.parametrize(
    "options",
    [
        {"model": "poisson", "robust": True},
        {"model": "pig", "policy": "id"},
        {"model": "negbin", "zeros": "inflated", "policy": "id"},
    ],
)
def test_a_loaded_or_pickled_tariff_is_the_same_to_the_bit(options, tmp_path):
    tariff = cc.regress(
        "claims ~ zone + use:fuel + spline(power, 3) + age + again", DATA, **options
    )
    tariff.save(path := tmp_path / "tariff.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format"] == 1
    assert "policy-" not in path.read_text()
    cc.load(path).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    for copy in (cc.load(path), pickle.loads(pickle.dumps(tariff))):
        assert copy.predict(DATA).tobytes() == tariff.predict(DATA).tobytes()
        assert copy.experience(DATA).to_dict() == tariff.experience(DATA).to_dict()
        assert copy.to_dict() == tariff.to_dict()
        np.testing.assert_array_equal(copy.cov, tariff.cov)
    assert str(copy) == str(tariff)
    without_rows = [part for part in str(tariff).split("\n\n") if "check" not in part.lower()]
    assert str(cc.load(path)).split("\n\n") == without_rows
    with pytest.raises(cc.InputError, match="needs the fitted rows"):
        cc.load(path).term_tests()


def test_a_large_tariff_keeps_its_standard_errors_but_not_their_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_LARGEST_COVARIANCE", 3)
    tariff = cc.regress(FORMULA, MOTOR)
    tariff.save(tmp_path / "tariff.json")
    loaded = cc.load(tmp_path / "tariff.json")
    assert loaded.to_dict() == tariff.to_dict()
    with pytest.raises(cc.InputError, match="only the standard errors"):
        _ = loaded.cov


def test_another_layout_of_the_json_is_no_damage(saved, tmp_path):
    whole = json.loads(saved.replace(".0,", ","))
    (tmp_path / "t.json").write_text(json.dumps(whole, sort_keys=True), "utf-8-sig")
    assert cc.load(tmp_path / "t.json").formula == FORMULA


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "not a saved tariff"),
        (lambda text: "claims,zone\n1,A\n", "not a saved tariff"),
        (lambda text: '{"format": 1, "fits": []}', "not a saved tariff.*--save"),
        (lambda text: '[{"a": ' * 100_000, "damaged"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 99'), "later version"),
        (lambda text: text.replace("[25, 60]", "[26, 60]"), "changed since"),
        (lambda text: text.replace('"checksum"', '"sum"'), "lacks 'checksum'"),
    ],
)
def test_damage_is_named(saved, change, message, tmp_path):
    (tmp_path / "t.json").write_text(change(saved))
    with pytest.raises(cc.InputError, match=message):
        cc.load(tmp_path / "t.json")


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("recipe", "formula", "claims ~ I(open('made', 'w'))"),
        ("recipe", "formula", "claims ~ zone"),
        ("recipe", "cells", []),
        ("estimate", "finite", [1.0]),
        ("estimate", "model", "os.system"),
    ],
)
def test_a_right_checksum_does_not_make_a_wrong_file_load(saved, part, key, value, tmp_path):
    whole = json.loads(saved)
    whole["tariff"][part][key] = value
    whole["checksum"] = _checksum(whole["tariff"])
    (tmp_path / "t.json").write_text(json.dumps(whole))
    with pytest.raises(cc.InputError, match="damaged"):
        cc.load(tmp_path / "t.json")


def test_paths_that_cannot_serve(tmp_path):
    tariff, data = cc.regress("claims ~ 1", MOTOR), tmp_path / "motor.csv"
    data.write_text("kept")
    for action, path, message in [
        (tariff.save, data, "ends in .json"),
        (tariff.save, tmp_path / "no" / "t.json", "no folder"),
        (tariff.save, tmp_path, "not a regular file"),
        (cc.load, tmp_path / "none.json", "cannot read"),
        (cc.load, 0, "by its path"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            action(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
