"""The saved file has the fields that the manual lists, under the lowest format that will do."""

import json
import re
from dataclasses import replace
from pathlib import Path

import claimcounts as cc
from claimcounts._results.tariff import fitted_model_of
from claimcounts._tariff import file

HERE = Path(__file__).parent
ROWS = {"claims": [0, 3, 1, 7, 0, 2], "zone": list("AABBAB"), "age": [20, 31, 45, 52, 60, 77]}


def written(fitted_model):
    return json.loads(file.content(fitted_model))


def test_the_manual_lists_every_field():
    manual = (HERE.parents[1] / "docs/reference/file-formats.md").read_text("utf-8")
    named = set(re.findall(r"`[a-z]*?\.?([a-z_]+)`", manual)) | set(re.findall(r"`(\w+)\.", manual))
    tariff = written(fitted_model_of(cc.regress("claims ~ zone + age", ROWS, "negbin")))["tariff"]
    inner = (key for part in ("recipe", "estimate", "totals", "words") for key in tariff[part])
    assert {*tariff, *inner} <= named


def test_a_plain_tariff_has_the_keys_that_a_reader_of_format_1_insists_on():
    released = json.loads((HERE / "format-1" / "bands.tariff.json").read_text("utf-8"))["tariff"]
    now = written(fitted_model_of(cc.regress("claims ~ zone + spline(age, 2)", ROWS, "negbin")))
    assert now["format"] == 1
    for part in ("estimate", "totals", "words"):
        assert now["tariff"][part].keys() == released[part].keys()


def test_what_format_1_lacks_takes_format_2(tmp_path):
    fitted_model = fitted_model_of(cc.regress("claims ~ zone", ROWS, "poisson"))
    roles = fitted_model.data_summary.roles | {"later": "age"}
    data_summary = fitted_model.data_summary._replace(roles=roles)
    file.write(replace(fitted_model, data_summary=data_summary), tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text("utf-8"))["format"] == 2
    assert cc.load(tmp_path / "new.json").coefficients == fitted_model.estimate.coefficients
