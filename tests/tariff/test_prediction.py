"""Intervals for a row's expected claims and for its count."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import claimcounts as cc
from tests.support import close

Z = stats.norm.ppf(0.975)
SAVED = Path(__file__).parents[1] / "saved" / "format-1"
RNG = np.random.default_rng(8)
ROWS = pd.DataFrame({"zone": RNG.choice(list("ABC"), 400), "x": RNG.normal(size=400)})
ROWS["exposure"] = RNG.uniform(0.5, 40, 400)
RISKS = (0.4 + RNG.gamma(1, 0.6, 400)) * (RNG.random(400) > 0.1)
ROWS["claims"] = RNG.poisson(0.3 * ROWS.exposure * np.exp(0.5 * ROWS.x) * RISKS)
NEW = pd.DataFrame({"zone": list("ABCA"), "x": [0, 1, -2, 2], "exposure": [0.1, 3, 40, 40]})


def matrix(tariff, rows):
    columns = {f"zone[{level}]": rows.zone == level for level in rows.zone}
    columns |= {"Intercept": np.ones(len(rows)), "x": rows.x}
    return np.array([columns.get(name, 0 * rows.x) for name in tariff.coefficients], float).T


def errors(tariff, rows):
    x = matrix(tariff, rows)
    return np.sqrt(((x @ tariff.cov) * x).sum(axis=1))


@pytest.mark.parametrize(
    "options", [{}, {"robust": True}, {"zeros": "truncated"}, {"fixed": {"x": 0.5}}]
)
def test_the_mean_has_walds_interval(options):
    tariff = cc.regress("claims ~ zone + x", ROWS, **options)
    found, reach = tariff.interval(NEW), np.exp(Z * errors(tariff, NEW))
    assert found.columns == ["expected", "low", "high", "claims_low", "claims_high"]
    assert (found["expected"] == tariff.predict(NEW)).all()
    assert found["low"] == close(found["expected"] / reach)
    assert found["high"] == close(found["expected"] * reach)


def test_the_inflations_error_counts():
    # With one rate the expected claims are the sample's mean, whose variance is known.
    claims = np.repeat([0, 1, 2, 3, 4, 5], [60, 27, 27, 18, 9, 4])
    tariff = cc.regress("claims ~ 1", {"claims": claims}, "poisson", zeros="inflated")
    mean, share = claims.mean(), tariff.params["inflation"]
    error = math.sqrt((mean + share / (1 - share) * mean**2) / len(claims)) / mean
    assert tariff.interval({"claims": [0]})["high"] == close([mean * math.exp(Z * error)], 1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("poisson", {}),
        ("poisson", {"zeros": "inflated"}),
        ("geometric", {}),
        ("negbin", {"zeros": "truncated"}),
        ("negbin", {"overdispersion": "x"}),
        ("pig", {}),
        ("delaporte", {}),
    ],
)
def test_the_count_mixes_the_distribution_over_the_error_of_its_mean(model, options):
    tariff = cc.regress("claims ~ zone + x", ROWS, model, **options)
    found, p = tariff.interval(NEW, 0.9), tariff.params
    never, nodes = p.get("inflation", 0), stats.norm.ppf((np.arange(60) + 0.5) / 60)
    rows = zip(found["expected"], errors(tariff, NEW), tariff.overdispersion(NEW), strict=True)
    for row, (expected, error, k) in enumerate(rows):
        laws = {
            "poisson": cc.Poisson,
            "pig": lambda m, k=k: cc.PoissonInverseGaussian(m, m * k),
            "delaporte": lambda m: cc.Delaporte(p["alpha"], p["beta"] / m, p["gamma"] * m),
        }
        law = laws.get(model, lambda m, k=k: cc.NegativeBinomial(1 / k, m))
        ends = np.array([found["claims_low"][row], found["claims_high"][row]])
        means = expected / (1 - never) * np.exp(error * nodes)
        counts = np.array([ends - 1, ends])
        chances = np.mean([law(mean).cdf(counts) for mean in means], axis=0)
        before, at = never * (counts >= 0) + (1 - never) * chances
        assert (before < [0.05, 0.95]).all()
        assert (at >= [0.05, 0.95]).all()


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_a_large_exposure_is_ruled_by_the_error_of_the_rate():
    tariff = cc.regress("claims ~ 1", {"claims": [48, 52], "exposure": [1, 1]}, "poisson")
    found = tariff.interval({"exposure": [1e4, 1e9, 0]})
    assert found["claims_low"][0] == pytest.approx(5e5 * math.exp(-Z / 10), rel=0.004)
    assert found["claims_high"][0] == pytest.approx(5e5 * math.exp(Z / 10), rel=0.004)
    assert found["claims_high"][1] == pytest.approx(found["high"][1], rel=0.004)
    assert [found[name][2] for name in found.columns] == [0] * 5


@pytest.mark.parametrize("r", [math.inf, 1e4, 2])
def test_very_many_claims_are_scaled_from_fewer(r):
    rows = {"claims": [48, 52], "exposure": [1e6, 1e6]}
    tariff = cc.regress("claims ~ 1", rows, fixed={"Intercept": 0, "r": r})
    law = stats.poisson(1e6) if r == math.inf else stats.nbinom(r, r / (r + 1e6))
    found = tariff.interval({"exposure": [1e6]})
    ends = [*found["claims_low"], *found["claims_high"]]
    assert ends == pytest.approx(law.interval(0.95), abs=0.03 * law.std())


def test_a_level_with_no_claims_has_its_upper_bound(tmp_path):
    rows = {"zone": list("AAABB"), "claims": [1, 0, 2, 0, 0]}
    tariff = cc.regress("claims ~ zone", rows, "poisson")
    found, bound = tariff.interval({"zone": ["B"]}), Z**2 / 2 / 2  # the likelihood is exp(-2 m)
    wanted = [0, 0, bound, 0, stats.poisson.ppf(0.975, bound)]
    assert [found[name][0] for name in found.columns] == close(wanted, 1e-6)
    tariff.save(tmp_path / "t.json")
    with pytest.warns(UserWarning, match="no upper end in 1 row"):  # the file has the usual level
        other = cc.load(tmp_path / "t.json").interval({"zone": list("AB")}, 0.5)
    assert np.isinf(other["claims_high"]).tolist() == [False, True]


@pytest.mark.parametrize("levels", [30, 2600])
def test_a_new_credible_level_has_its_prior(levels):
    rng = np.random.default_rng(1)
    zone, x = np.arange(2 * levels) // 2, rng.normal(size=2 * levels)
    claims = rng.poisson(3 * np.exp(rng.normal(0, 0.5, levels)[zone]))
    rows = {"zone": [f"z{each}" for each in zone], "x": x, "claims": claims}
    tariff = cc.regress("claims ~ x + credible(zone)", rows, "poisson")
    new = pd.DataFrame({"zone": ["z3", "new"], "x": [1.0, 1.0]})
    with pytest.warns(UserWarning, match="never saw"):
        found = tariff.interval(new)
    added = (np.log(found["high"] / found["low"]) / (2 * Z)) ** 2 - errors(tariff, new) ** 2
    assert added[0] == pytest.approx(0, abs=1e-9)
    # The variance between levels is itself uncertain, by about sqrt(2 / levels) of it.
    assert 1 < added[1] / tariff.terms()["between"][-1] ** 2 + 1e-9 < 1 + np.sqrt(2 / levels)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(SAVED.glob("*.tariff.json")), ids=lambda path: path.name)
def test_a_tariff_of_format_1(path):
    found = cc.load(path).interval(SAVED / "rows.csv")
    assert (found["low"] <= found["expected"]).all()
    assert (found["expected"] < found["high"]).all()
    assert (found["claims_low"] <= found["claims_high"]).all()


def test_the_command(cli):
    tariff = cc.regress("claims ~ x", ROWS, overdispersion="zone")
    tariff.save("t.json")
    pd.concat([NEW, NEW[:1].assign(x=None)]).to_csv("new.csv", index=False)
    command = ["predict", "t.json", "new.csv", "--drop-missing", "--interval"]
    assert cli(*command, "--level", "0.8", "--out", "o.csv")[0] == 0
    written, wanted = pd.read_csv("o.csv"), tariff.interval(NEW, 0.8).to_frame()
    assert written[wanted.columns][:4].to_numpy() == close(wanted.to_numpy())
    assert written.iloc[4, 3:].isna().all()
    by_unit = cli(*command, "--rate", "--level", "0.8", "--json")[1]
    assert by_unit["high"][:4] == close((wanted.high / NEW.exposure).tolist())
    assert "does not go with --history" in cli(*command, "--history", "new.csv")[2]
    assert "--level" in cli(*command, "--level", "95")[2]
