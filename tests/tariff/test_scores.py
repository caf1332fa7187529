"""Held-out scores: the draw, the null, and rows that cannot be scored."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

import claimcounts as cc
from claimcounts._reading import read_records
from claimcounts._tariff.forecasts import Folds
from tests.support import close

RNG = np.random.default_rng(4)
ROWS = pd.DataFrame({"zone": RNG.choice(["A", "B"], 5000), "claims": RNG.poisson(0.15, 5000)})
GROUPED = ROWS.value_counts().rename("w").reset_index()


@pytest.mark.parametrize(
    ("data", "options"),
    [(ROWS, {}), (pl.from_pandas(ROWS).lazy(), {}), (GROUPED, {"weights": "w"})],
    ids=["plain", "lazy", "grouped"],
)
def test_a_share_is_drawn_policy_by_policy(data, options):
    tariff = cc.regress("claims ~ zone", data, "poisson", **options)
    scores = [tariff.held_out(0.2, seed) for seed in range(8)]
    spread = math.sqrt(5000 * 0.2 * 0.8)
    assert all(abs(score["rows"] - 1000) < 4 * spread for score in scores)
    per_row = [score["loglik"] / score["rows"] for score in scores]
    assert per_row == pytest.approx([tariff.loglik / 5000] * 8, rel=0.25)


@pytest.mark.parametrize("has_policies", [False, True])
@pytest.mark.parametrize("weights", [None, np.tile([1, 0.25, 7, 2.5, 1e6, 3], 50)])
def test_folds_share_out_every_weight_whatever_the_claims(weights, has_policies):
    roles = {"weights": weights, "policy": np.arange(300) // 3 if has_policies else None}
    roles = {role: cells for role, cells in roles.items() if cells is not None}
    folds, named = Folds.draw([0.2] * 5, 1), {role: role for role in [*roles, "claims"]}
    rows = [read_records(roles | {"claims": np.arange(300) % k}, **named) for k in (1, 7)]
    table, other = (np.transpose([folds.weights(r, k)[1] for k in range(5)]) for r in rows)
    assert (folds.weights(rows[0], 2)[0] == np.delete(table, 2, 1).sum(axis=1)).all()
    assert (table == other).all()
    assert table.min() == 0
    assert (table.sum(axis=1) == (1 if weights is None else weights)).all()
    if has_policies:
        assert ((table.reshape(100, 3, 5).sum(axis=1) > 0).sum(axis=1) == 1).all()
    elif weights is not None:
        assert table[4] == close([2e5] * 5, 0.01)


def two_rates(seed):
    rates = np.tile([0.1, 4], 1000)
    return {"zone": ["A", "B"] * 1000, "claims": np.random.default_rng(seed).poisson(rates)}


def test_the_null_of_a_tariff_without_inflation_is_the_poissons():
    seen = {"zone": list("AB") * 1000, "claims": ([0, 3] * 9 + [1, 5]) * 100}
    unseen = two_rates(2)
    tariff = cc.regress("claims ~ zone", seen, "poisson", zeros="inflated")
    assert tariff.params["inflation"] == 0
    claims = unseen["claims"]
    gain = stats.poisson.logpmf(claims, claims) - stats.poisson.logpmf(claims, 1.65)
    assert tariff.held_out(unseen)["null_deviance"] == close(2 * gain.sum())


@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
@pytest.mark.parametrize("policy", [None, "id"])
def test_the_null_is_the_best_rate_at_the_tariffs_shape(zeros, policy):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"id": np.arange(600) // 2, "zone": np.repeat(["A", "B"], 300)})
    data["exposure"] = rng.uniform(0.2, 2, 600)
    risk = np.repeat(rng.gamma(2, 0.5, 300) * (rng.random(300) > 0.2), 2)
    data["claims"] = rng.poisson(risk * data.exposure * np.repeat([1, 5], 300))
    tariff = cc.regress("claims ~ zone", data, zeros=zeros, policy=policy)
    units = data.groupby("id")[["claims", "exposure"]].sum() if policy else data
    units = units[units.claims > 0] if zeros == "truncated" else units
    r, never = tariff.params["r"], tariff.params.get("inflation", 0)

    def loglik(mean):
        law = stats.nbinom(r, r / (r + mean))
        seen = law.sf(0) if zeros == "truncated" else 1
        return np.log(
            never * (units.claims == 0) + (1 - never) * law.pmf(units.claims) / seen
        ).sum()

    flat = optimize.minimize_scalar(lambda b: -loglik(math.exp(b) * units.exposure), (0, 1))
    # Within a policy both rates are constant, so its claims are shared out alike.
    own = loglik(tariff.rate(data.groupby("id").first().loc[units.index] if policy else units)
                 / (1 - never) * units.exposure)  # fmt: skip
    score = tariff.held_out(data)
    assert score["null_deviance"] - score["deviance"] == close(2 * (own + flat.fun), 1e-7)


def test_a_level_without_claims_is_named_and_the_rest_are_scored():
    tariff = cc.regress(
        "claims ~ zone", {"zone": list("AAABB"), "claims": [1, 0, 2, 0, 0]}, "poisson"
    )
    score = tariff.held_out({"zone": list("ABB"), "claims": [1, 1, 0]})
    assert (score["rows"], score["loglik"]) == (1, close(-1))
    assert score["deviance"] == pytest.approx(0, abs=1e-12)
    assert score["null_deviance"] == close(2 * (math.log(1 / 0.6) - 0.4))
    assert "zone[B] (2 rows)" in score["notes"][0]
    assert "notes" not in tariff.held_out({"zone": list("AB"), "claims": [1, 0]})
    with pytest.raises(cc.InputError, match=r"no row is held out.*zone\[B\] \(1 row\)"):
        tariff.held_out({"zone": ["B"], "claims": [1]})


def test_a_truncated_level_of_single_claims_is_left_out_only_if_it_must_be():
    seen = {"zone": list("AAABB"), "claims": [1, 3, 2, 1, 1]}
    tariff = cc.regress("claims ~ zone", seen, "poisson", zeros="truncated")
    assert tariff.held_out({"zone": list("AB"), "claims": [1, 1]})["rows"] == 2
    score = tariff.held_out({"zone": list("AB"), "claims": [1, 2]})
    assert (score["rows"], math.isfinite(score["loglik"])) == (1, True)
