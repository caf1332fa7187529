"""The simulated portfolio has the truth that its docstring states."""

import math

import pytest

import claimcounts as cc

FORMULA = "claims ~ smooth(age) + zone + fuel + log(power) + vehicle_age + credible(postcode)"


def test_a_fit_finds_the_true_relativities():
    tariff = cc.regress(FORMULA, cc.datasets.motor(15_000, seed=3, years=3), policy="policy")
    truth = {"zone[city]": math.log(1.4), "log(power)": 0.5, "vehicle_age": 0}
    for name, value in truth.items():
        assert abs(tariff.coefficients[name] - value) < 3 * tariff.stderr[name]
    assert abs(tariff.params["r"] - 2) < 3 * tariff.param_stderr["r"]


def test_a_seed_fixes_the_rows_and_the_names_stay():
    one, again, other = (cc.datasets.motor(50, seed) for seed in (1, 1, 2))
    assert all((one[name] == again[name]).all() and len(one[name]) == 50 for name in one)
    assert (one["age"] != other["age"]).any()
    assert "motor" not in cc.datasets.names()
    with pytest.raises(cc.InputError, match="years"):
        cc.datasets.motor(years=0)
