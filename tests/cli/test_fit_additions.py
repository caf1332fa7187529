"""Nested tests, several methods, bonus-malus tables, the mixing picture, and data sets by name."""

import math
from pathlib import Path

import pytest
from support import THYRION, close

import claimcounts as cc

REGIONS = "claims,policies,region\n0,70,a\n1,20,a\n2,7,a\n4,3,a\n0,50,b\n1,9,b\n3,4,b\n0,5,c\n"


def test_each_model_is_tested_against_the_next_larger_ones(cli):
    tests = {
        (t["null"], t["larger"]): t for t in cli("fit", "thyrion", "--json")[1]["nested_tests"]
    }
    assert tests.keys() == {
        *(("poisson", "negbin"), ("poisson", "pig"), ("geometric", "negbin")),
        *(("geometric", "nb-lindley"), ("negbin", "delaporte")),
    }
    printed = 9.529057177  # by Ruohonen
    assert tests["negbin", "delaporte"]["statistic"] == close(printed, 1e-6)
    assert tests["negbin", "delaporte"]["pvalue"] == close(
        math.erfc((printed / 2) ** 0.5) / 2, 1e-5
    )
    assert "half 0, half chi-square(1)" in cli("fit", "thyrion")[1]
    assert "Null model" not in cli("fit", "thyrion", "--method", "moments")[1]


def test_a_test_is_simulated_only_where_that_is_quick():
    (test,) = cc.fit(THYRION, ["poisson", "delaporte"]).to_dict()["nested_tests"]
    assert (test["null_law"], test["pvalue"]) == ("2,000 simulations", close(1 / 2001))
    exposed = cc.Counts.from_observations([0, 0, 1, 9, 0, 5], [1, 2, 1, 0.5, 3, 1])
    assert "needs simulation" in str(cc.fit(exposed, ["poisson", "delaporte"]))


def test_several_methods(cli):
    methods = "--method", "moments", "--method", "zero-class", "--method", "mle"
    fits = cli("fit", "thyrion", "--model", "negbin", "--model", "delaporte", *methods, "--json")[1]
    found = {(fit["model"], fit["method"]): fit["params"] for fit in fits["fits"]}
    assert len(found) == 5 and ("negbin", "zero-class") not in found
    assert found["negbin", "mle"]["r"] == close(0.7015121904)  # as Ruohonen prints it
    assert found["negbin", "moments"]["r"] == close(
        THYRION.mean**2 / (THYRION.variance - THYRION.mean)
    )
    assert len(cc.fit(THYRION, "negbin", ["mle", "ruohonen"])) == 2
    assert cli("fit", "thyrion", "--model", "negbin", *methods)[0] == 2
    Path("regions.csv").write_text(REGIONS)
    by = cli(
        "fit",
        "regions.csv",
        "--model",
        "negbin",
        *methods[:2],
        *methods[4:],
        "--by",
        "region",
        "--json",
    )[1]
    assert {fit["method"] for fit in by["total"]["fits"]} == {"mle", "moments"}


def test_bonus_malus(cli):
    alpha, beta = 0.7015121904, 3.272685815
    factor = (alpha + 3) / (beta + 2) / (alpha / beta)  # after 3 claims in 2 years
    words = "fit", "thyrion", "--model", "negbin", "--bonus-malus"
    assert cli(*words, "--json")[1]["bonus_malus"]["factors"][1][3] == close(factor, 1e-8)
    assert f"{factor:.3f}" in cli(*words)[1]
    assert cli("fit", "thyrion", "--model", "nb-lindley", "--bonus-malus")[0] == 2
    Path("regions.csv").write_text(REGIONS)
    by = cli("fit", "regions.csv", "--by", "region", "--bonus-malus", "--json")[1]["segments"]
    assert ["bonus_malus" in by[name] for name in "abc"] == [True, True, False]
    pytest.importorskip("pandas")
    frame = cc.fit(THYRION, "negbin").bonus_malus().to_frame().set_index(["years", "claims"])
    assert (len(frame), frame.loc[(2, 3), "factor"]) == (25, close(factor, 1e-8))


def test_a_data_set_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cc.fit("thyrion", "poisson").n == cc.compare("thyrion").best.n == 9461
    assert cc.fit("thyrion", "poisson", open_last=True).counts.open_last
    with pytest.raises(cc.InputError, match="thyrion is a data set"):
        cc.fit("thyrion", "poisson", claims="n")
    Path("thyrion").write_text("claims,policies\n0,7\n1,3\n")
    assert cc.fit("thyrion", "poisson").n == 10


def test_the_report_draws_the_mixing_distribution():
    pytest.importorskip("matplotlib")
    from scipy.special import gammaincc

    page = cc.report(cc.fit(THYRION, "negbin"))
    assert "Density of the mixing distribution" in page
    assert f"{gammaincc(0.7015121904, 2 * 0.7015121904):.1%} of all policies" in page
    with pytest.raises(cc.InputError, match="no mixing distribution"):
        cc.fit(THYRION, "poisson").plot(kind="mixing")
