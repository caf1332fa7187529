"""Rows at a rate of 0, and the coefficients that put them there, do not count in the dispersion."""

import pandas as pd
import pytest

import claimcounts as cc
from tests.support import close


def test_claim_free_levels():
    data = {"zone": list("aaabbbccdd"), "claims": [0, 1, 2, 1, 2, 3, 0, 0, 0, 0]}
    tariff = cc.regress("claims ~ zone", data, "poisson")
    assert tariff.dispersion()[:2] == tariff.checks().dispersion[:2] == close((0.75, 4))
    assert len(tariff.residuals()) == 10


def test_a_truncated_level_of_single_claims():
    data = {"zone": list("aaaabbbbcccc"), "claims": [1, 2, 3, 1, 5, 2, 1, 2, 1, 1, 1, 1]}
    tariff = cc.regress("claims ~ zone", data, "poisson", zeros="truncated")
    assert tariff.dispersion()[:2] == close((1.346843, 6), 1e-6)


@pytest.mark.parametrize("model", ["poisson", "negbin"])
@pytest.mark.parametrize("policy", [None, "id"])
def test_a_claim_free_cell_that_holds_a_base(model, policy):
    data = pd.DataFrame({"a": list("p" * 8 + "q" * 8), "b": list("xxxxyyyy") * 2})
    data["claims"], data["id"] = [0, 0, 0, 0, 1, 0, 7, 5, 9, 6, 0, 1, 0, 1, 4, 8], data.index // 2
    tariff = cc.regress("claims ~ a * b", data, model, policy=policy)
    rest = cc.regress("claims ~ a + b", data[4:], model, policy=policy)
    assert tariff.dispersion() == close(rest.dispersion(), 1e-6)
