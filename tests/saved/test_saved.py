"""Tariffs that a release saved open whole, and give that release's answers."""

import json
from pathlib import Path

import pytest

import claimcounts as cc
from tools.save_tariffs import answers

SAVED = sorted(Path(__file__).parent.glob("format-*/*.tariff.json"))


def assert_holds(released, now):
    """Keys may be added. Numbers may differ by another processor's rounding of exp and log."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(value, now[key])
    elif isinstance(released, list):
        for pair in zip(released, now, strict=True):
            assert_holds(*pair)
    elif released is None:
        assert now in (None, {})  # a tariff with no factors has its margins in either form
    else:
        assert now == (pytest.approx(released, 1e-10) if type(released) is float else released)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_tariff_gives_its_answers_and_saves_again(path, tmp_path):
    released = json.loads(path.with_name("answers.json").read_text("utf-8"))["answers"]
    released, rows = released[path.name.split(".")[0]], path.with_name("rows.csv")
    tariff = cc.load(path)
    assert_holds(released, answers(tariff, rows))
    assert tariff.formula in " ".join(str(tariff).split())
    tariff.save(again := tmp_path / "again.json")
    assert_holds(released, answers(cc.load(again), rows))
    assert_holds(*(json.loads(each.read_text("utf-8"))["tariff"] for each in (path, again)))
