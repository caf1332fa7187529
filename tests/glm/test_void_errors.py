"""Errors that a sandwich cannot give, and names that a coefficient shares with the shape."""

import math

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc
from tests.support import close

RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"code": np.arange(600) % 30, "x": RNG.normal(size=600)})
DATA["claims"] = RNG.poisson(2, 600)
DATA["name"] = "n" + DATA.code.astype(str)
DATA["zone"] = np.where(DATA.code == 0, "lone", np.where(DATA.code < 15, "a", "b"))
DATA["kind"] = RNG.choice(["p", "q"], 600)
DATA["only"], DATA["others"] = (DATA.code == 0) * 1, (DATA.code != 0) * 1


def blanks(formula, model="poisson", data=DATA, **options):
    tariff = cc.regress(f"claims ~ {formula}", data, model, **options or {"cluster": "code"})
    found = {name for name, error in tariff.stderr.items() if math.isnan(error)}
    assert any("There are no" in note for note in tariff.notes) == bool(found)
    return found


@pytest.mark.parametrize("model", ["poisson", "negbin"])
def test_the_cluster_under_another_name(model):
    assert len(blanks("name", model)) == 30
    assert blanks("name + x + kind", model) == blanks("name", model)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("kind * x", set()),
        ("code", set()),
        ("zone + x", {"zone[lone]"}),
        ("C(zone, base='lone') + x", {"Intercept", "zone[a]", "zone[b]"}),
        ("only + x", {"only"}),
        ("others + x", {"Intercept", "others"}),
        ("zone * I(x * 1e6)", {"zone[lone]", "zone[lone]:I(x * 1000000)"}),
        ("C(kind, base='p') * zone", {"zone[lone]", "kind[q]:zone[lone]"}),
    ],
)
def test_a_level_inside_one_cluster(formula, wanted):
    assert blanks(formula) == wanted


def test_a_robust_error_is_never_rounding_error():
    assert len(blanks("name", policy="code", robust=True)) == 30
    cells = {"zone": list("abc"), "claims": [3, 8, 5]}
    assert len(blanks("zone", data=cells, robust=True)) == 3


def test_a_coefficient_named_as_the_shape_keeps_its_interval():
    column, claims = [0] * 5 + [1] * 5, [0, 0, 1, 2, 7, 0, 1, 3, 4, 12]
    ends = cc.regress("claims ~ r", {"r": column, "claims": claims}).confint()
    plain = cc.regress("claims ~ x", {"x": column, "claims": claims}).confint()
    assert ends["r"] == pytest.approx((-0.866, 2.253), abs=5e-4)
    assert ends["r (shape)"] == close(plain["r"])
