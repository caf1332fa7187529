"""Checks of regressions. The right values are the vectors', which come from mpmath."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close

import claimcounts as cc
from claimcounts._cli.main import main

CASES = cc.vectors()["regressions"]
POISSON, GEOMETRIC, NEGBIN = CASES[:3]
ROLES = {"exposure": "exposure", "weights": "weights"}
MEANS, R = np.array(NEGBIN["means"]), NEGBIN["params"]["r"]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['model']} {c['about']}")


def check(estimates, means, case=NEGBIN, **options):
    options = {"formula": case["formula"], "means": means, "zeros": case["zeros"], **options}
    return cc.check(case["data"], case["model"], estimates, **ROLES, **options)


@every_case
def test_we_meet_the_vectors(case):
    tariff = cc.regress(case["formula"], case["data"], case["model"], zeros=case["zeros"], **ROLES)
    assert (tariff.boundary, tariff.loglik) == (case["boundary"], close(case["loglik"], 1e-12))
    assert tariff.coefficients == close(case["coefficients"], 1e-7)
    errors = tariff.stderr | tariff.param_stderr
    assert {name: errors[name] for name in case["stderr"]} == close(case["stderr"], 1e-6)


@every_case
def test_the_vectors_pass(case):
    result = check({"r": 1e9} if case["boundary"] else case["params"], case["means"], case)
    assert (result.passed, abs(result.loglik_lost) < 1e-7) == (True, True)


def test_digits_and_likelihood_lost():
    means = MEANS * np.where(np.arange(16) == 6, 1.01, 1)
    result = check({"size": R * 1.001}, means, convention="r")
    digits = {name: value.digits for name, value in result.values.items()}
    assert digits == close({"mean of the row at position 6": 2, "size": 3}, 1e-4)
    theirs = stats.nbinom.logpmf(NEGBIN["data"]["claims"], R * 1.001, 1 / (1 + means / R / 1.001))
    assert result.loglik_lost == close(NEGBIN["loglik"] - theirs.sum(), 1e-8)
    assert check({"alpha": 1 / R}, MEANS, convention="statsmodels").loglik_lost == 0


@pytest.mark.parametrize(
    ("r", "means", "slip"),
    [
        (1 / R, MEANS, "reciprocal"),
        (R, np.log(MEANS), "logarithms"),
        (R, MEANS / NEGBIN["data"]["exposure"], "rates"),
        (R, POISSON["means"], "Poisson"),
        (1, GEOMETRIC["means"], "fixed at 1"),
        (R, MEANS[::-1], None),
    ],
)
def test_mistakes(r, means, slip):
    result = check({"r": r}, means)
    assert not result.passed
    assert slip in result.slip if slip else result.slip is None


def test_means_of_rows_that_were_left_out():
    data = {name: [*values, 0] for name, values in NEGBIN["data"].items()}
    for means in (MEANS, [*MEANS, np.nan]):
        assert check({"r": R}, means, NEGBIN | {"data": data}).passed


@pytest.mark.parametrize(
    ("estimates", "means", "message"),
    [
        ({"r": R}, MEANS[1:], "15 means for 16 rows"),
        ({"r": R}, MEANS * np.nan, "position 0 is missing"),
        ({"theta": R}, MEANS, "are r, at a mean of 1; got theta"),
        ({"r": 0}, MEANS, "r must"),
        ({"r": R}, None, "formula and its means"),
    ],
)
def test_refusals(estimates, means, message):
    with pytest.raises(cc.InputError, match=message):
        check(estimates, means)


def test_the_command(tmp_path, capsys):
    path = str(tmp_path / "rows.csv")
    pd.DataFrame(NEGBIN["data"] | {"fitted": MEANS}).to_csv(path, index=False)
    words = [
        "check",
        path,
        "--model",
        "negbin",
        "--formula",
        NEGBIN["formula"],
        "--means",
        "fitted",
    ]
    assert main([*words, "--estimates", f"r={R}", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["digits"] > 6
    assert main([*words, "--estimates", f"r={1 / R}"]) == 1
    assert "reciprocal" in capsys.readouterr().out


@pytest.mark.parametrize("case", [POISSON, GEOMETRIC], ids=["poisson", "geometric"])
def test_a_family_without_a_shape_can_fail(case):
    rates = np.array(case["means"]) / case["data"]["exposure"]
    assert "rates" in check({}, rates, case).slip
    assert not check({}, np.round(case["means"], 2), case).passed
