"""The strength of terms, and what the rows say along a number."""

import numpy as np
import pandas as pd
from support import close

import claimcounts as cc
from claimcounts._results.tariff import state_of

rng = np.random.default_rng(5)
ROWS = pd.DataFrame(
    {
        "zone": rng.choice(list("ABC"), 4000),
        "age": rng.integers(18, 80, 4000),
        "last": rng.normal(0, 0.3, 4000),
        "exposure": rng.uniform(0.2, 2, 4000),
        "copies": rng.integers(1, 4, 4000),
    }
)
ROWS["claims"] = rng.poisson(ROWS.exposure * np.exp(0.4 * (ROWS.zone == "B") - ROWS.age / 50))


def test_a_spread_is_that_of_the_rates_when_only_its_column_varies(tmp_path):
    formula = "claims ~ zone + spline(age, 3) + offset(last)"
    tariff = cc.regress(formula, ROWS, "poisson", exposure="exposure", weights="copies")
    tariff.save(tmp_path / "t.json")
    wanted = {}
    for term, column in (("zone", "zone"), ("spline(age, 3)", "age"), ("offset(last)", "last")):
        held = ROWS.assign(**{c: ROWS[c][0] for c in ("zone", "age", "last") if c != column})
        logs = np.log(tariff.rate(held))
        wanted[term] = np.cov(logs, aweights=ROWS.exposure * ROWS.copies, ddof=0) ** 0.5
    for one in (tariff, cc.load(tmp_path / "t.json")):
        assert state_of(one).spreads() == close(wanted, 1e-9)


def test_a_level_with_no_claims_leaves_the_spread_finite():
    rows = {"zone": list("AABBC"), "claims": [1, 1, 4, 4, 0]}
    spreads = state_of(cc.regress("claims ~ zone", rows, "poisson")).spreads()
    assert spreads == close({"zone": np.log(2)}, 1e-9)
