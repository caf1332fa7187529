"""The level of a penalised tariff's prices, and what it says of its own uncertainty."""

import json
import sqlite3

import numpy as np
import pytest

import claimcounts as cc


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
