"""Penalised splines, against mgcv, the truth of a simulation, and dense algebra."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from districts import districts
from scipy.optimize import minimize
from support import close

import claimcounts as cc
from claimcounts._results.tariff import fitted_model_of

ROWS = districts()
AGES = np.arange(18, 80.25, 0.25)
fit = partial(cc.regress, model="poisson", policy="none")


def dense(tariff, rows):
    """Return the model matrix, and the coefficients' prior covariance by variance component."""
    fitted_model = fitted_model_of(tariff)
    design, (penalty,) = (
        fitted_model.source.sample.design,
        fitted_model.estimate.constraints.penalties,
    )
    matrix = np.column_stack([design.predictor({name: 1}) for name in design.names])
    return matrix, [
        penalty.penalty_basis * own @ penalty.penalty_basis.T for own in penalty.variance_components
    ]


def test_a_penalised_spline_against_mgcv():
    # gam(claims ~ use + power + s(age, k = 20) + s(district, bs = "re") + offset(log(exposure)),
    #     poisson, method = "REML"). Its basis differs, so they agree within a standard error.
    tariff = fit("claims ~ use + power + smooth(age) + credible(district)", ROWS)
    names = [f"smooth(age)[{age}]" for age in (18, 22, 30, 45, 60, 80)]
    at_knots = [0.8823, 0.5507, 0.0344, -0.2592, -0.1051, 0.0513]
    stderr = [0.0568, 0.0341, 0.0369, 0.0404, 0.0384, 0.0709]
    assert [*map(tariff.coefficients.get, names)] == pytest.approx(at_knots, abs=0.01)
    assert [*map(tariff.stderr.get, names)] == close(stderr, 0.05)
    assert tariff.terms()["df"][2:] == close([5.897946, 47.681399], 0.05)


@pytest.mark.parametrize("right", ["smooth(age)", "smooth(age, use)"])
def test_the_variances_maximise_the_working_models_marginal_likelihood(right):
    tariff = fit(f"claims ~ {right}", ROWS)
    (matrix, priors), mean = dense(tariff, ROWS), tariff.predict(ROWS)
    working = np.log(mean / ROWS["exposure"]) + ROWS["claims"] / mean - 1
    information, target = matrix.T * mean @ matrix, matrix.T @ (mean * working)

    def deviance(variances):
        prior = np.pad(np.tensordot(variances, priors, 1), (1, 0))
        prior[0, 0] = 1e4  # the intercept is as good as free
        matrix = np.eye(len(prior)) + prior @ information
        return np.linalg.slogdet(matrix)[1] - target @ np.linalg.solve(matrix, prior @ target)

    ours = fitted_model_of(tariff).estimate.shrinkage.variances[right]
    theirs = minimize(deviance, np.full(len(ours), 0.05), bounds=[(0, 9)] * len(ours))
    assert deviance(ours) <= theirs.fun + 1e-5


def test_a_penalised_spline_is_straight_between_its_knots_and_flat_beyond():
    tariff = fit("claims ~ smooth(age)", ROWS)
    logs = np.log(tariff.rate({"age": [0, 18, 18.5, 19, 80, 99]}))
    assert [logs[0], logs[2], logs[5]] == close([logs[1], (logs[1] + logs[3]) / 2, logs[4]])
    table = tariff.relativities()
    assert table["exposure"].sum() == close(ROWS["exposure"].sum())
    assert np.log(table["relativity"]) @ table["exposure"] == pytest.approx(0, abs=1e-8)


def test_a_straight_effect_costs_about_one_degree_of_freedom():
    rows = pd.DataFrame({"x": np.arange(40.0), "exposure": 1000.0})
    rows["claims"] = np.rint(1000 * np.exp(rows["x"] / 50))
    assert fit("claims ~ smooth(x)", rows).terms()["df"][0] == close(1, 0.01)


@pytest.mark.parametrize(("shape", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_spline_is_the_best_that_keeps_its_order(shape, sign):
    rows = ROWS.assign(age=ROWS["age"] // 6)
    tariff = fit(f"claims ~ smooth(age, shape='{shape}')", rows)
    (matrix, priors), ours = dense(tariff, rows), np.array([*tariff.coefficients.values()])
    (variances,) = fitted_model_of(tariff).estimate.shrinkage.variances.values()
    precision = np.linalg.pinv(np.tensordot(variances, priors, 1), 1e-13, hermitian=True)
    shares = tariff.relativities()["exposure"] / rows["exposure"].sum()

    def coefficients(free):  # the intercept, and the steps
        at_knots = np.append(0, sign * np.cumsum(free[1:]))
        return np.append(free[0], at_knots - shares @ at_knots)

    def loss(b):
        logs = matrix @ b
        return (
            rows["exposure"] @ np.exp(logs) - rows["claims"] @ logs + b[1:] @ precision @ b[1:] / 2
        )

    bounds = [(None, None)] + [(0, None)] * (len(ours) - 2)
    theirs = minimize(lambda free: loss(coefficients(free)), np.zeros(len(bounds)), bounds=bounds)
    assert (sign * np.diff(ours[1:]) >= 0).all()
    assert loss(ours) <= theirs.fun + 1e-6
    assert tariff.terms()["df"][0] < fit("claims ~ smooth(age)", rows).terms()["df"][0]


@pytest.mark.parametrize("model", ["poisson", "negbin", "delaporte"])
@pytest.mark.parametrize(
    "surfaces", ["smooth(power, age)", "smooth(age, power) + smooth(age, use)"]
)
def test_the_rate_stays_monotone_beside_two_way_smooths(model, surfaces):
    rows = districts(pair=0.6, k=0.3)
    tariff = fit(f"claims ~ smooth(age, shape=decreasing) + power + {surfaces}", rows, model=model)
    for power in (0, 0.7, 2):
        rates = tariff.rate(pd.DataFrame({"age": AGES, "power": power, "use": "work"}))
        assert (np.diff(rates) <= 0).all()
        assert rates[0] > 1.5 * rates[-1]


@pytest.mark.parametrize("model", ["poisson", "negbin", "pig"])
@pytest.mark.parametrize("rate", [0.05, 30])
def test_an_order_that_the_rows_contradict_gives_a_flat_penalised_spline(model, rate):
    rows = districts(size=300, k=0.5, rate=rate)
    rows["claims"] *= np.where(rows["power"] > 1, 4, 1)
    tariff = fit("claims ~ smooth(power, shape=decreasing)", rows, model=model)
    assert (np.diff(tariff.relativities()["relativity"]) <= 0).all()
    # Each step is kept 1e-8 standard errors from 0, and the rows press hard against that.
    flat = fit("claims ~ 1", rows, model=model, fixed=tariff.params)
    assert tariff.loglik >= flat.loglik - 1e-3
    assert tariff.terms()["spread"][0] < 0.05


def test_a_two_way_smooth_is_centred_and_finds_the_truth():
    rows = districts(size=30_000, between=0, pair=0.6)
    tariff = fit("claims ~ use + smooth(age) + smooth(power) + smooth(age, power)", rows)
    assert np.std(np.log(tariff.rate(rows)) - rows["truth"]) < 0.05
    table = tariff.relativities()
    own = table["factor"] == "smooth(age, power)"
    logs, exposure = np.log(table["relativity"][own]), table["exposure"][own]
    logs, exposure = logs.reshape(12, 12), exposure.reshape(12, 12)
    assert [*(logs @ exposure.sum(0)), *(exposure.sum(1) @ logs)] == pytest.approx(
        [0] * 24, abs=1e-7
    )


def test_a_two_way_smooth_alone_carries_its_main_effects():
    rows = districts(size=30_000, between=0, pair=0.6)
    tariff = fit("claims ~ use + smooth(age, power)", rows)
    assert np.std(np.log(tariff.rate(rows)) - rows["truth"]) < 0.06


def test_a_two_way_smooth_takes_factors_and_gives_an_unseen_level_nothing():
    rows = districts(levels=8).assign(work=lambda rows: (rows["use"] == "work") + 7)
    by_text, by_code = (fit(f"claims ~ smooth(district, {x})", rows) for x in ("use", "C(work)"))
    assert by_code.predict(rows) == close(by_text.predict(rows), 1e-7)
    rate = by_text.rate({"district": ["D1", "new"], "use": ["new", "work"]})
    assert rate == close(np.exp([by_text.coefficients["Intercept"]] * 2))


def test_few_values_shrink_the_basis_with_a_note():
    tariff = fit("claims ~ smooth(flag)", ROWS.assign(flag=ROWS["age"] < 25))
    assert len(tariff.coefficients) == 3
    assert "smooth(flag) has only 2 knots" in " ".join(tariff.notes)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("smooth(use)", r"smooth\(use\) needs numbers.*credible\(use\)"),
        ("smooth(C(age))", r"smooth\(C\(age\)\) needs numbers"),
        ("smooth(one)", r"smooth\(one\) needs at least two values of one, which is 1"),
        ("smooth(age, one)", r"smooth\(age, one\) needs at least two values"),
        ("smooth(age, age)", "two different variables"),
        ("smooth(age, shape='up')", 'shape="increasing"'),
        ("smooth(age, power, shape='increasing')", "only a smooth of one variable"),
        ("smooth(age, power, use)", r"write smooth\(x\)"),
        ("smooth(age, C(key))", "cells, and the limit is 2,000"),
        ("use:smooth(age)", "a term of its own"),
        ("use:credible(district)", "a term of its own"),
    ],
)
def test_bad_terms_are_named(right, message):
    with pytest.raises(cc.InputError, match=message):
        fit(f"claims ~ {right}", ROWS.assign(one=1))


def test_amounts_in_text_are_not_taken_for_the_levels_of_a_two_way_smooth():
    rows = ROWS[:300].assign(value=[f"${1000 + 7 * row:,.2f}" for row in range(300)])
    with pytest.raises(cc.InputError, match="value has 300 different numbers with a sign"):
        fit("claims ~ smooth(age, value)", rows)


def test_a_penalised_spline_is_fixed_whole_or_not_at_all():
    tariff = fit("claims ~ smooth(age)", ROWS)
    at_knots = {name: value for name, value in tariff.coefficients.items() if name != "Intercept"}
    assert fit(tariff.formula, ROWS, fixed=at_knots).loglik == close(tariff.loglik)
    with pytest.raises(
        cc.InputError, match=r"coefficients of smooth\(age\) are penalised together"
    ):
        fit(tariff.formula, ROWS, fixed={"smooth(age)[18]": 1})
