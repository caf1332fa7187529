import numpy as np
import pytest

import claimcounts as cc

MOTOR = cc.datasets.motor(2000)


def test_the_summary_agrees_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    X = np.column_stack([np.ones(len(MOTOR["age"])), MOTOR["age"], MOTOR["power"]])
    theirs = sm.GLM(MOTOR["claims"], X, sm.families.Poisson(), exposure=MOTOR["exposure"])
    theirs = theirs.fit(tol=1e-13)
    ours = cc.regress("claims ~ age + power", MOTOR, "poisson").summary(0.9)
    assert ours.columns == ["term", "estimate", "stderr", "z", "pvalue", "low", "high"]
    expected = [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, *theirs.conf_int(0.1).T]
    for name, values in zip(ours.columns[1:], expected, strict=True):
        assert ours[name] == pytest.approx(values, rel=1e-5)


def test_a_held_or_infinite_coefficient_has_no_test():
    rows = {"claims": [1, 2, 0, 0, 3, 1], "zone": list("aabbaa"), "x": [1.0, 2, 3, 4, 5, 7]}
    table = cc.regress("claims ~ zone + x", rows, "poisson", fixed={"x": 0.1}).summary()
    assert table["term"][np.isnan(table["pvalue"])].tolist() == ["zone[b]", "x"]
