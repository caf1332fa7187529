"""The level of a penalised tariff's prices, and what it says of its own uncertainty."""

import json
import re
import sqlite3

import numpy as np
import pandas as pd
import pytest
from districts import districts
from scipy import optimize, stats

import claimcounts as cc
from benchmarks.price_level import draw


def fleets(seed, levels=400, rows=25, spread=0.9, k=0.0, rate=0.2):
    """Return policies in fleets with lognormal rates, and each fleet's true rate."""
    rng = np.random.default_rng(seed)
    rates, fleet = rate * np.exp(rng.normal(0, spread, levels)), np.arange(levels).repeat(rows)
    mixing = rng.gamma(1 / k, k, len(fleet)) if k else 1
    return {"claims": rng.poisson(rates[fleet] * mixing), "fleet": fleet}, rates


@pytest.mark.parametrize("model", ["poisson", "negbin"])
def test_a_new_level_is_priced_at_the_mean_of_the_levels(model, tmp_path):
    data, rates = fleets(1)
    tariff, new = cc.regress("claims ~ credible(fleet)", data, model=model), {"fleet": [-1]}
    (price,) = tariff.rate(new)
    assert price == pytest.approx(rates.mean(), rel=0.03)
    assert price == pytest.approx(tariff.rate({"fleet": np.arange(400)}).mean(), rel=1e-12)

    tariff.save(tmp_path / "tariff.json")
    assert json.loads((tmp_path / "tariff.json").read_text())["format"] == 3
    assert cc.load(tmp_path / "tariff.json").rate(new)[0] == price

    tariff.export(tmp_path / "tariff.sql")
    database = sqlite3.connect(":memory:")
    database.create_function("EXP", 1, np.exp)
    database.execute("CREATE TABLE policies AS SELECT -1 AS fleet")
    ((_, queried),) = database.execute((tmp_path / "tariff.sql").read_text())
    database.close()
    assert queried == pytest.approx(price, rel=1e-12)


def k_of(tariff):
    return tariff.overdispersion({"fleet": [0], "group": [0], "wide": [0]})[0]


@pytest.mark.parametrize("model", ["negbin", "pig", "delaporte"])
@pytest.mark.parametrize("policy", ["none", "key"])
def test_thin_levels_do_not_take_up_the_dispersion(model, policy):
    # Without the adjustment, k is about 0.2 here.
    draws = (draw(seed, 1000, model, 1 + (policy == "key"))[0] for seed in range(4))
    fits = [cc.regress("claims ~ credible(group)", rows, model, policy=policy) for rows in draws]
    assert np.mean([*map(k_of, fits)]) == pytest.approx(0.5, abs=0.2)  # three standard errors


def test_the_adjusted_dispersion_maximises_the_cox_reid_criterion():
    data, _ = fleets(2, levels=60, rows=6, spread=0.6, k=0.5, rate=1.0)
    data["x"] = np.random.default_rng(0).normal(size=360)
    tariff = cc.regress("claims ~ x + credible(fleet)", data)
    y, mean, between = data["claims"], tariff.predict(data), tariff.terms()["between"][-1]
    matrix = np.column_stack([np.ones(360), data["x"], np.eye(60)[data["fleet"]]])

    def loss(k):
        weights = mean * (1 + k * y) / (1 + k * mean) ** 2
        information = matrix.T * weights @ matrix + np.diag([0, 0, *[between**-2] * 60])
        loglik = stats.nbinom.logpmf(y, 1 / k, 1 / (1 + k * mean)).sum()
        return np.linalg.slogdet(information)[1] / 2 - loglik

    best = optimize.minimize_scalar(loss, bounds=(0.01, 3), options={"xatol": 1e-7}).x
    assert 1 / tariff.params["r"] == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("credible(fleet) + credible(wide)", {}),
        ("credible(fleet) + smooth(wide)", {"weights": "copies"}),
        ("credible(fleet)", {"overdispersion": "wide"}),
        ("credible(fleet)", {"zeros": "truncated"}),
        ("credible(fleet)", {"zeros": "inflated"}),
    ],
)
def test_the_dispersion_is_adjusted_beside_other_features(formula, options):
    data, _ = fleets(3, levels=2000, rows=4, spread=0.5, k=0.5, rate=2.0)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(data).assign(wide=rng.integers(-4, 5, 8000), copies=1)
    if options.get("zeros") == "inflated":
        rows["claims"] *= rng.random(8000) > 0.3
    rows = rows[rows["claims"] > 0] if options.get("zeros") == "truncated" else rows
    assert k_of(cc.regress(f"claims ~ {formula}", rows, **options)) == pytest.approx(0.5, abs=0.1)


def test_aic_integrates_a_random_effect_out():
    data, _ = fleets(4, levels=40, rows=20, spread=0.5, rate=1.0)
    tariff = cc.regress("claims ~ credible(fleet)", data, "poisson")
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    means = np.exp(tariff.coefficients["Intercept"] + tariff.terms()["between"][0] * nodes)
    by_row = stats.poisson.pmf(data["claims"].reshape(40, 20, 1), means)
    marginal = np.log(by_row.prod(axis=1) @ weights / weights.sum()).sum()
    assert tariff.aic == pytest.approx(2 * 2 - 2 * marginal, abs=0.2)  # Laplace's error


def test_aic_finds_the_overdispersion_beside_one_claim_a_level():
    for seed in range(3):
        rows, models = draw(seed, 1000)[0], ["poisson", "negbin"]
        fits = cc.regress("claims ~ credible(group)", rows, models, policy="none")
        assert fits.best.model == "negbin"


def test_a_spline_pays_for_its_variances():
    data, _ = fleets(0, levels=2, rows=500)
    tariff = cc.regress("claims ~ smooth(fleet)", data, "poisson")
    assert tariff.aic >= 2 * (1 + tariff.terms()["df"][0] + 1) - 2 * tariff.loglik


def test_intervals_cover_with_few_levels():
    covered = []
    for seed in range(60):
        data, rates = fleets(seed, levels=10, rows=10, spread=0.15, rate=3.0)
        table = cc.regress("claims ~ credible(fleet)", data, "poisson").relativities()
        low, high = (3 * table[end][table["factor"] == "fleet"] for end in ("low", "high"))
        covered.append((low <= rates) & (rates <= high))
    assert np.mean(covered) > 0.9  # 0.71 at the estimated variance


def test_a_missed_total_is_shown_and_its_cure_works(tmp_path):
    rng = np.random.default_rng(0)
    exposure = np.exp(rng.normal(0, 2, 2000))
    data = {"claims": rng.poisson(exposure**0.75 * rng.gamma(2, 0.5, 2000)), "exposure": exposure}
    tariff = cc.regress("claims ~ 1", data)
    ratio = tariff.predict(data).sum() / data["claims"].sum()
    tariff.save(tmp_path / "tariff.json")
    for each in (tariff, cc.load(tmp_path / "tariff.json")):
        assert f"Fitted over actual claims: {ratio:.3f}." in str(each).splitlines()[:10]
        assert re.search(f"expects {ratio - 1:.1%} more claims.*balance=True", " ".join(each.notes))
    balanced = str(cc.regress("claims ~ 1", data, balance=True))
    assert "Fitted over actual claims: 1.000." in balanced
    assert "more claims" not in balanced


def test_a_note_says_what_a_fixed_value_means():
    data = {"claims": [1, 2, 3, 1], "zone": ["city", "city", "town", "E"]}
    notes = " ".join(cc.regress("claims ~ zone", data, "poisson", fixed={"zone[E]": 1.1}).notes)
    assert "zone[E] = 1.1 means 3.004" in notes
    assert "base level: 'city' for zone" in notes


@pytest.mark.parametrize("right", ["smooth(age)", "smooth(age, power)"])
def test_splitting_rows_moves_no_knot(right):
    rows = districts(size=1500).assign(age=lambda own: own["age"] + own["power"] / 2)
    old = rows[rows["age"] > 50].assign(exposure=lambda own: own["exposure"] / 4)
    split = pd.concat([rows[rows["age"] <= 50], old, *[old.assign(claims=0)] * 3])
    whole, parts = (cc.regress(f"claims ~ {right}", each, "poisson") for each in (rows, split))
    assert parts.rate(rows) == pytest.approx(whole.rate(rows), rel=1e-4)


@pytest.mark.parametrize(
    ("right", "warning"),
    [
        ("smooth(log(age), shape=increasing) + smooth(age, use)", "need not be increasing in age"),
        ("smooth(age, shape=decreasing) + use:age", "need not be decreasing in age"),
        ("smooth(age, shape=decreasing) + smooth(age, use) + power", None),
        ("credible(district) + credible(area)", "district and area group the rows in the same"),
        ("smooth(age) + smooth(born)", "group the rows in the same way"),
        ("credible(district) + credible(other)", None),
    ],
)
def test_terms_that_overlap_get_a_warning(right, warning):
    rows = districts(size=1500, levels=12).assign(age=lambda own: own["age"] // 2)
    rows = rows.assign(area=rows["district"].str[::-1], born=2000 - rows["age"])
    rows["other"] = np.roll(rows["district"], 100)
    notes = cc.regress(f"claims ~ {right}", rows, "poisson", policy="none").notes
    found = [note for note in notes if re.search("need not be|group the rows", note)]
    assert [warning in note for note in found] == ([True] if warning else [])


def test_the_credibility_of_a_thin_level():
    data, _ = fleets(5, levels=30, rows=40, spread=0.5, rate=0.5)
    thin = {"claims": [0, 3], "fleet": [30, 31], "exposure": [0.05, 0.4]}
    rows = pd.concat([pd.DataFrame(data).assign(exposure=1.0), pd.DataFrame(thin)])
    tariff = cc.regress("claims ~ credible(fleet)", rows, "poisson")
    # Bühlmann and Straub's e / (e + 1 / v), for the claims e expected at a relativity of 1.
    expected = np.exp(tariff.coefficients["Intercept"]) * np.array(thin["exposure"])
    wanted = expected / (expected + tariff.terms()["between"][0] ** -2)
    assert tariff.relativities()["credibility"][-2:] == pytest.approx(wanted, rel=1e-3)


def test_the_dispersions_degrees_of_freedom_with_fixed_values_and_separation():
    rng = np.random.default_rng(0)
    x, z, apart = rng.normal(size=40), rng.normal(size=40), np.append(np.zeros(35), range(1, 6))
    data = {"claims": rng.poisson(3, 40) * (apart == 0), "x": x, "z": z, "apart": apart}
    tariff = cc.regress("claims ~ x + z + apart", data, "poisson", fixed={"z": 0.1})
    assert tariff.coefficients["apart"] == -np.inf
    mean = tariff.predict(data)[:35]
    pearson = ((data["claims"][:35] - mean) ** 2 / mean).sum()
    # 35 rows have a rate above 0, and they estimate the intercept and the slope of x.
    assert tariff.dispersion().statistic == pytest.approx(pearson / 33)
