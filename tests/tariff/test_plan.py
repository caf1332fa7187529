"""A rating plan prices as its tariff does, and keeps those prices in its file."""

import json
import pickle
import warnings

import numpy as np
import pytest
from every_term import NEW, ROWS, TARIFFS, fitted, rate_or_nan
from motor import FORMULA, MOTOR

import claimcounts as cc
from claimcounts._formula.values import Variables
from claimcounts._glm.estimates import expected
from claimcounts._results.tariff import fitted_model_of
from claimcounts._tariff import prices


def rate_by_design(tariff, row):
    """The rate from the fit's own model matrix, which shares no sum with the plan."""
    model = fitted_model_of(tariff)
    try:
        records = prices.read(model, row, (), {})
        (rate,) = expected(model.estimate, prices.coded(model, records, Variables(records)))
    except cc.InputError:
        return np.nan
    return rate if np.isfinite(rate) else np.nan


@pytest.mark.parametrize("name", TARIFFS)
def test_a_plan_prices_as_the_fit_and_survives_its_file(name, tmp_path):
    tariff, rows = fitted(name), NEW.to_dict("records")
    tariff.plan().save(tmp_path / "plan.json")
    plan = pickle.loads(pickle.dumps(cc.load(tmp_path / "plan.json")))
    wanted = [rate_by_design(tariff, row) for row in rows]
    np.testing.assert_allclose([rate_or_nan(plan, row) for row in rows], wanted, rtol=1e-14)
    np.testing.assert_array_equal(plan.predict(ROWS), tariff.predict(ROWS))


def test_the_tables_are_those_of_the_tariff():
    tariff = cc.regress(FORMULA, MOTOR, "poisson")
    plan, own = tariff.plan(), tariff.relativities()
    assert plan.base_rate == pytest.approx(np.exp(tariff.coefficients["Intercept"]))
    assert list(plan.relativities()["factor"]) == list(own["factor"])
    assert plan.relativities()["relativity"] == pytest.approx(own["relativity"])


def test_a_plan_warns_of_far_values_and_new_levels_as_its_tariff_does():
    tariff = cc.regress("claims ~ credible(zone) + smooth(age) + power", MOTOR, "poisson")
    found = []
    for each in (tariff, tariff.plan()):
        with warnings.catch_warnings(record=True, action="always") as caught:
            each.rate({"zone": "new", "age": 1990, "power": 9000})
        found.append(sorted(str(warning.message) for warning in caught))
    assert found[0] == found[1]
    assert len(found[0]) == 3


def test_a_changed_or_later_file_is_refused(tmp_path):
    path = tmp_path / "plan.json"
    fitted("one rate").plan().save(path)
    whole = json.loads(path.read_text())
    path.write_text(json.dumps(whole | {"format": 2}))
    with pytest.raises(cc.InputError, match="has format 2, and needs a later version"):
        cc.load(path)
    path.write_text(json.dumps(whole | {"plan": whole["plan"] | {"scale": 2}}))
    with pytest.raises(cc.InputError, match="has changed since it was saved"):
        cc.load(path)


@pytest.mark.parametrize("name", TARIFFS)
def test_a_plan_times_itself_has_the_same_tables_and_the_squared_rates(name):
    plan = fitted(name).plan()
    square = plan * plan
    assert list(square.relativities()["level"]) == list(plan.relativities()["level"])
    assert square.rate(ROWS) == pytest.approx(plan.rate(ROWS) ** 2, rel=1e-9)
    assert (np.float64(1500) * plan).rate(ROWS) == pytest.approx(1500 * plan.rate(ROWS), rel=1e-9)


@pytest.mark.parametrize(
    ("first", "second", "tables"),
    [
        ("zone + bands(age, [25, 60])", "credible(zone) + bands(age, [25, 40])", 2),
        ("smooth(power) + smooth(age, town)", "smooth(power) + smooth(town, age)", 2),
        ("credible(zone:code) + credible(town)", "credible(zone:code) + credible(town)", 2),
        ("zone * bands(age, [30]) + fuel:age", "zone * bands(age, [50]) + fuel:age", 4),
        ("spline(age, 3) + power", "spline(age, 2) + bands(power, [100])", 4),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_like_tables_merge_and_the_rates_multiply(first, second, tables):
    gaps = ROWS.assign(power=ROWS.power.where(ROWS.id % 9 > 0))
    halves = gaps[:600].query("town != 'São Paulo'"), gaps[600:].query("code < 4")
    plans = [
        cc.regress(f"claims ~ {terms}", rows, "poisson", missing="level").plan()
        for terms, rows in zip((first, second), halves, strict=True)
    ]
    both = plans[0] * plans[1]
    assert len({*both.relativities()["factor"]}) == tables
    assert both.rate(gaps) == pytest.approx(plans[0].rate(gaps) * plans[1].rate(gaps), rel=1e-12)
    rows = NEW.to_dict("records")
    wanted = [rate_or_nan(plans[0], row) * rate_or_nan(plans[1], row) for row in rows]
    np.testing.assert_allclose([rate_or_nan(both, row) for row in rows], wanted, rtol=1e-12)
