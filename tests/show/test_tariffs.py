import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import close

import claimcounts as cc
from claimcounts._tariff import tables
from claimcounts._tariff.effects import cumulative_residuals, deciles, totals_along
from claimcounts._tariff.tables import FittedRows

rng = np.random.default_rng(3)
SITES = pd.DataFrame(
    {
        "site": np.repeat([f"<s{i}>" for i in range(200)], 2),
        "area": np.repeat(rng.choice(["town", "$country$"], 200), 2),
        "traffic": rng.uniform(1, 20, 400),
        "exposure": rng.uniform(0.2, 3, 400),
    }
)
RISK = np.repeat(rng.gamma(2, 0.5, 200), 2) * np.where(SITES.site == "<s7>", 25, 1)
SITES["crashes"] = rng.poisson(0.2 * SITES.traffic * SITES.exposure * RISK)
FORMULA = "crashes ~ area + log(traffic)"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_cumulative_residuals_by_hand():
    claims, expected = np.array([3.0, 0, 1, 0]), np.array([1.0, 1, 1, 1])
    rows = FittedRows(
        claims, expected, None, np.array([1.0, 2, 1, 1]), {"x": np.array([5, 1, 9, 5])}
    )
    total, spread = cumulative_residuals(totals_along(rows, "x"))
    assert total.tolist() == [-2, -1, -1]
    assert spread == close([(2 * (1 - 2 / 7)) ** 0.5, 0, 0])


def test_deciles_hold_equal_exposure():
    exposure, rate = rng.uniform(0, 1, 5000), rng.uniform(1, 2, 5000)
    groups = deciles(totals_along(FittedRows(np.ones(5000), rate * exposure, exposure, None, {})))
    assert groups.exposure == close([exposure.sum() / 10] * 10, 0.005)
    assert groups.expected / groups.exposure == close(np.arange(1.05, 2, 0.1), 0.02)
    assert groups.claims.sum() == 5000


def test_pictures():
    tariff = cc.regress(FORMULA, SITES, "poisson")
    assert len(tariff.plot().axes) == 4
    (ax,) = tariff.plot(kind="cure", column="traffic").axes
    residuals = (SITES.crashes - tariff.predict(SITES))[SITES.traffic.argsort()]
    assert ax.lines[-1].get_ydata() == pytest.approx(residuals.cumsum().to_numpy(), abs=1e-6)
    (ax,) = tariff.plot(kind="actual", column="area").axes
    totals = SITES.groupby("area")[["crashes", "exposure"]].sum()
    assert ax.lines[0].get_xdata() == close((totals.crashes / totals.exposure).to_numpy())
    with pytest.raises(cc.InputError, match="traffic"):
        tariff.plot(column="speed")


def test_the_checks_reject_a_poisson_tariff_and_formulas_are_told_apart():
    small, large = (cc.regress(f, SITES, "poisson") for f in ("crashes ~ area", FORMULA))
    assert "crashes vary more than it allows" in " ".join(str(large).split())
    verdict = cc.compare([small, large]).verdict
    assert verdict.startswith(f"Prefer the Poisson model of {FORMULA}: ")
    assert "the Poisson of crashes ~ area, which" in verdict


def test_the_page_and_the_json(cli):
    SITES.to_csv("sites.csv", index=False)
    flags = ("--policy", "site", "--model", "negbin", "--held-out", 0.3, "--json")
    out = cli("regress", "sites.csv", "--formula", FORMULA, *flags, "--report", "r.html")[1]
    assert out["fits"][0]["checks"]["exposure"]["power"] == pytest.approx(1, abs=0.2)
    with open("r.html", encoding="utf-8") as file:
        page = file.read()
    assert (
        re.search(r"sites to look at first.*?<th scope=\"row\"[^>]*>(.*?)<", page, re.S)[1]
        == "&lt;s7&gt;"
    )
    parts = (
        "Relativities",
        "Lift by decile",
        "CURE): traffic",
        "Held-out",
        "rootogram",
        "Quantile",
    )
    assert [part for part in parts if part not in page] == []


@pytest.mark.parametrize(
    "costly", ["term_tests", "fitted_rows", "frequencies", "ranking", "robust_ratio"]
)
def test_only_a_report_pays_for_its_own_parts(costly, monkeypatch):
    def refuse(fitted_model):
        raise RuntimeError(costly)

    policies = SITES.rename(columns={"site": "key", "crashes": "claims"})  # roads rank otherwise
    tariff = cc.regress("claims ~ area", policies, policy="key")
    monkeypatch.setattr(tables, costly, refuse)
    assert "Relativity" in str(tariff)
    assert cc.compare([tariff]).to_dict()["verdict"]
    with pytest.raises(RuntimeError, match=costly):
        cc.report(tariff)
