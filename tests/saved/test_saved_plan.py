"""A rating plan that a release saved opens whole, and gives that release's answers."""

import json
from pathlib import Path

import pytest

import claimcounts as cc

HERE = Path(__file__).parent
ROWS = HERE / "format-2" / "rows.csv"


def test_a_released_plan_keeps_its_prices_and_its_edits(tmp_path):
    folder = HERE / "plan-format-1"
    released = json.loads((folder / "answers.json").read_text("utf-8"))
    cc.load(folder / "edited.plan.json").save(tmp_path / "again.json")
    for path in (folder / "edited.plan.json", tmp_path / "again.json"):
        plan = cc.load(path)
        assert plan.rate(ROWS) == pytest.approx(released["rates"], 1e-12)
        assert (plan.base_rate, plan.edits) == (released["base_rate"], released["edits"])
        assert plan.relativities().to_dict().items() >= released["relativities"].items()
        assert plan.review(ROWS).to_dict()["deviances"] == pytest.approx(released["deviances"])
