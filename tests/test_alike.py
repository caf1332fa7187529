"""Fits and tariffs take the same arguments, and are compared and shown in the same way."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import claimcounts as cc

ROWS = {
    "zone": list("AAAABBBB"),
    "hits": [0, 1, 2, 6, 0, 1, 3, 9],
    "copies": [50, 20, 8, 3, 30, 20, 9, 2],
}
COUNTS = cc.Counts({0: 80, 1: 40, 2: 8, 3: 9, 6: 3, 9: 2})
RATE = 119 / 142


def tariff(right, model):
    return cc.regress(f"hits ~ {right}", ROWS, model, weights="copies")


@pytest.fixture
def path(tmp_path):
    pd.DataFrame(ROWS).to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


@pytest.mark.parametrize("column", ["weights", "policies"])
def test_fit_takes_what_regress_takes(path, column):
    for data in (path, str(path), ROWS, pd.DataFrame(ROWS), pl.DataFrame(ROWS).lazy()):
        named = {"claims": "hits", column: "copies"}
        assert cc.fit(data, "poisson", **named).params["mu"] == pytest.approx(RATE)
        for both in (cc.fit, cc.compare):
            ranked = both(data, ["poisson", "negbin"], **named)
            assert [fit.model for fit in ranked] == ["negbin", "poisson"]
            assert ranked["poisson"].params["mu"] == pytest.approx(RATE)


def test_the_reader_is_told_of_truncated_zeros(tmp_path):
    (tmp_path / "t.csv").write_text("claims,policies\n1,40\n2,8\n3,9\n")
    mu = cc.fit(tmp_path / "t.csv", "poisson", zeros="truncated").params["mu"]
    assert mu / -np.expm1(-mu) == pytest.approx(83 / 57)
    with pytest.raises(cc.InputError, match="truncated"):
        cc.fit(tmp_path / "t.csv", "poisson")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.fit([5, 3, 1], "poisson"), "bare numbers"),
        (lambda: cc.fit({"0": 5, "1": 3}, "poisson"), "bare numbers"),
        (lambda: cc.fit(pd.Series([0, 1]), "poisson"), "bare numbers"),
        (lambda: cc.fit(COUNTS, "poisson", exposure="t"), "exposure is for a file or a frame"),
        (lambda: cc.fit(ROWS, "poisson", sheet=1), "sheet is for a file"),
        (lambda: cc.fit(ROWS, "poisson", weights="a", policies="b"), "give one of them"),
        (lambda: cc.fit(COUNTS, ["negbin", "pig"], fixed={"mu": 1}), "fixed needs one model"),
        (lambda: cc.compare([cc.fit(COUNTS, "pig"), tariff("1", "pig")]), "not Fit and Tariff"),
        (lambda: cc.compare([cc.fit(c, "pig") for c in (COUNTS, COUNTS + COUNTS)]), "same pol"),
        (
            lambda: cc.compare([cc.fit(COUNTS, "pig", within=w) for w in (None, (0, 20))]),
            "counts that could be seen",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


def test_ready_fits_are_ranked_and_told_apart():
    plain, held = cc.fit(COUNTS, "negbin"), cc.fit(COUNTS, "negbin", fixed={"r": 9})
    inflated = cc.fit(COUNTS, "poisson", zeros="inflated")
    ranked = cc.compare([inflated, held, plain])
    assert list(ranked) == sorted([plain, held, inflated], key=lambda fit: fit.aic)
    for shown in (str(ranked), cc.report(ranked)):
        assert "at r = 9" in shown and "with zeros inflated" in shown
    assert [fit["aic"] for fit in ranked.to_dict()["fits"]] == [fit.aic for fit in ranked]
    assert ranked.select(model="negbin", fixed={"r": 9}) == [held]


@pytest.mark.parametrize("make", [lambda m: cc.fit(COUNTS, m), lambda m: tariff("zone", m)])
def test_no_argument_of_compare_is_ignored(make):
    results = [make(model) for model in ("poisson", "negbin", "pig")]
    assert list(cc.compare(results, ["poisson", "negbin"])) == [results[1], results[0]]
    with pytest.raises(cc.InputError, match="no delaporte among"):
        cc.compare(results, "delaporte")
    for asked in ({"method": "moments"}, {"zeros": "inflated"}, {"within": (1, 4)}, {"sheet": 1}):
        with pytest.raises(cc.InputError, match=f"not all fitted with {min(asked)}"):
            cc.compare(results, **asked)


def test_a_name_that_several_share_gives_the_best_with_a_warning():
    ranked = cc.compare([tariff("1", "poisson"), tariff("zone", "poisson")])
    with pytest.warns(UserWarning, match="2 of these results"):
        assert ranked["poisson"] is ranked.best
    assert [one.formula for one in ranked.select(formula="hits ~ 1")] == ["hits ~ 1"]


@pytest.mark.parametrize("flag", ["--weights", "--policies"])
def test_every_command_takes_both_names_for_weights(cli, path, flag):
    common = path, "--model", "poisson", flag, "copies", "--json"
    fit = cli("fit", *common, "--claims", "hits")[1]["fits"][0]
    regression = cli("regress", *common, "--formula", "hits ~ 1")[1]["fits"][0]
    assert fit["params"]["mu"] == pytest.approx(RATE)
    assert regression["coefficients"]["Intercept"] == pytest.approx(np.log(RATE))
    assert cli("check", *common, "--claims", "hits", "--estimates", f"mu={RATE}")[0] == 0


def test_check_takes_a_range(cli, tmp_path):
    # Between two classes the Poisson's odds are mu / 2, so mu is twice 8 / 40.
    (table := tmp_path / "t.csv").write_text("claims,policies\n1,40\n2,8\n")
    command = "check", table, "--model", "poisson", "--within", "1:2", "--estimates"
    assert cli(*command, "mu=0.4")[0] == 0
    status, printed = cli(*command, f"mu={56 / 48}")[:2]
    assert status == 1 and "the range was ignored" in printed
    shares = stats.poisson.pmf([1, 2], 0.4)
    theirs = dict(zip([1, 2], shares / shares.sum(), strict=True))
    checked = cc.check(COUNTS, "poisson", probabilities=theirs, within=(1, 2))
    assert checked.passed and checked.loglik_lost == pytest.approx(0, abs=1e-10)
    with pytest.raises(cc.InputError, match="no range"):
        cc.check(ROWS, "poisson", formula="hits ~ zone", means="hits", within=(1, 2))


def test_any_result_has_text_json_and_a_page():
    fit = cc.fit(COUNTS, "negbin")
    checked = cc.check(COUNTS, "poisson", {"mu": RATE})
    for result in (fit.bootstrap(20, 1), fit.bonus_malus(), cc.bayes([3, 9, 4]), checked):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["format"] == 1
        first = str(result).split()[-1].rstrip(".")
        assert first in cc.report(result)
