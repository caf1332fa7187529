"""Random effects, against mgcv, glmmTMB and Bühlmann and Straub; and beside the other features."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from districts import districts
from support import RATED, close

import claimcounts as cc

POISSON, OVERDISPERSED = districts(), districts(k=0.5)
FORMULA = "claims ~ use + power + credible(district)"
NAMES = ["power", "district[D0]", "district[D59]"]
fit = partial(cc.regress, model="poisson", policy="none")


def between(tariff):
    return tariff.terms()["between"][-1]


def test_a_poisson_against_mgcv():
    # bam(claims ~ use + power + s(district, bs = "re") + offset(log(exposure)), poisson,
    #     discrete = TRUE), which rounds the power to 1,000 values
    tariff = fit(FORMULA, POISSON)
    assert between(tariff) == close(0.29336825, 1e-5)
    assert 1 + tariff.terms()["df"].sum() == close(51.084276, 1e-5)
    assert [*map(tariff.coefficients.get, NAMES)] == close([0.278146, -0.135862, 0.461730], 2e-4)
    # mgcv's standard errors take the variance as known, so ours are a little larger.
    ratios = np.divide([*map(tariff.stderr.get, NAMES)], [0.0293135, 0.0776152, 0.1213457])
    assert ((ratios > 1) & (ratios < 1.01)).all()
    assert tariff.loglik == pytest.approx(-5942.0509, abs=0.025)


def test_a_negative_binomial_against_mgcv():
    # The same call, with nb(). Its r is not adjusted for the random effects, so ours is fixed.
    tariff = fit(FORMULA, OVERDISPERSED, model="negbin", fixed={"r": 1.817107})
    assert between(tariff) == close(0.293367, 1e-4)
    assert [*map(tariff.coefficients.get, NAMES)] == close([0.246424, -0.034643, 0.560551], 1e-3)


@pytest.mark.parametrize(
    ("rows", "options", "deviation", "effects"),
    [  # glmmTMB(claims ~ use + power + (1 | district) + offset(log(exposure)), ...)
        (POISSON, {}, 0.291726, [0.278170, -0.128565, 0.467320]),
        (OVERDISPERSED, {"model": "negbin"}, 0.291062, [0.247257, -0.030541, 0.560308]),
        (OVERDISPERSED, {"zeros": "truncated"}, 0.316662, [0.217115, 0.027997, 0.403762]),
        (OVERDISPERSED, {"zeros": "inflated"}, 0.299875, [0.239687, -0.023600, 0.507510]),
    ],
)
def test_against_glmmtmb(rows, options, deviation, effects):
    """It does not integrate over the intercept, which shifts all the levels a little."""
    tariff = fit(FORMULA, rows, **options)
    power, first, last = map(tariff.coefficients.get, NAMES)
    assert between(tariff) == close(deviation, 0.02)
    assert [power, last - first] == close([effects[0], effects[2] - effects[1]], 0.01)


def test_a_balanced_case_has_the_weights_of_buhlmann_and_straub():
    rng, levels, years = np.random.default_rng(1), 400, 400.0
    claims = rng.poisson(years * rng.gamma(400, 1 / 400, levels))
    rates = claims / years
    within, total = rates.mean() / years, rates.var(ddof=1)
    weight = 1 - within / total
    rows = {"claims": claims, "exposure": np.full(levels, years), "fleet": np.arange(levels)}
    tariff = fit("claims ~ credible(fleet)", rows)
    assert tariff.relativities()["credibility"] == close(np.full(levels, weight), 0.01)
    assert tariff.rate(rows) == close(weight * rates + (1 - weight) * rates.mean(), 0.01)


def test_noise_gets_no_variance_and_costs_nothing():
    rows = {"claims": [1, 3] * 20, "zone": np.repeat(list("abcd"), 10)}
    tariff, plain = fit("claims ~ credible(zone)", rows), fit("claims ~ 1", rows)
    assert (between(tariff), tariff.terms()["df"][0]) == (0, 0)
    assert tariff.aic == close(plain.aic)
    assert list(tariff.term_tests()["pvalue"]) == [1]


def test_no_level_is_priced_at_nothing_and_an_unseen_one_at_the_mean():
    rows = POISSON.assign(claims=POISSON["claims"] * (POISSON["district"] != "D7"))
    tariff = fit("claims ~ credible(district)", rows)
    claimless, unseen = tariff.rate({"district": ["D7", "new"]})
    assert 0 < claimless < unseen == close(tariff.rate(rows.drop_duplicates("district")).mean())
    with pytest.warns(UserWarning, match="never saw, such as 'x'"):
        tariff.rate({"district": ["x"] * 20})


@pytest.mark.parametrize("model", RATED)
@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
@pytest.mark.parametrize("policy", ["none", "key"])
def test_every_distribution_balances_each_level_against_its_prior(model, zeros, policy):
    """Moving one coefficient lowers the likelihood less the penalty, on either side."""
    rows = districts(size=900, levels=20, between=0.8, k=0.5)
    options = {"model": model, "zeros": zeros, "policy": policy}
    tariff = cc.regress("claims ~ smooth(age) + credible(district)", rows, **options)
    fixed, name = tariff.coefficients | tariff.params, "district[D0]"

    def penalised_loglik(shift):
        value = fixed[name] + shift
        moved = cc.regress(tariff.formula, rows, fixed=fixed | {name: value}, **options)
        return moved.loglik - (value / between(tariff)) ** 2 / 2

    assert between(tariff) > 0.1
    assert (penalised_loglik(1e-4) - penalised_loglik(-1e-4)) / 2e-4 == pytest.approx(0, abs=1e-4)


def test_thin_levels_do_not_fail_the_checks_of_a_true_model():
    rows = districts(size=30_000, levels=5000, between=0.5)
    checks = fit("claims ~ use + power + smooth(age) + credible(district)", rows).checks()
    assert checks.dispersion.statistic < 0.95
    assert checks.dispersion.pvalue is checks.normality is None


def test_thin_levels_are_said_to_leave_the_shape_uncertain():
    thin = districts(levels=1500, between=0.5, k=0.5)
    for rows, is_noted in ((thin, True), (OVERDISPERSED, False)):
        notes = " ".join(fit(FORMULA, rows, model="negbin").notes)
        assert ("can hardly tell" in notes) == is_noted


def test_fixed_levels_keep_their_place():
    tariff = fit(FORMULA, POISSON, fixed={"district[D0]": 0.5})
    (row,) = np.flatnonzero(tariff.relativities()["level"] == "D0")
    assert tariff.relativities()["relativity"][row] == close(np.exp(0.5))
    assert np.isnan(tariff.relativities()["credibility"][row])


@pytest.mark.parametrize(
    ("right", "policy", "note"),
    [
        ("district + credible(district)", "none", "credible(district) repeats other terms"),
        ("copy + credible(district)", "none", "district repeats other terms"),
        ("credible(country)", "none", "has only the level"),
        ("credible(key)", "key", "repeats the policy column"),
    ],
)
def test_a_factor_with_nothing_to_add_is_named(right, policy, note):
    rows = POISSON[:900].assign(copy="x" + POISSON["district"], country="BE")
    assert note in " ".join(fit(f"claims ~ {right}", rows, policy=policy).notes)


def test_tests_whose_distribution_no_longer_holds_are_replaced_or_refused():
    tariff = fit(FORMULA, POISSON)
    with pytest.raises(cc.InputError, match="the data chose how strongly district is penalised"):
        cc.lr_test(fit("claims ~ use + power", POISSON), tariff)
    table = tariff.term_tests()
    wald = (tariff.coefficients["power"] / tariff.stderr["power"]) ** 2
    assert (table["df"][1], table["statistic"][1]) == (1, close(wald, 0.01))
    assert table["pvalue"][2] < 1e-20


@pytest.mark.parametrize("options", [{"robust": True}, {"cluster": "district"}])
def test_robust_standard_errors_are_near_the_models_if_it_is_right(options):
    formula = "claims ~ power + smooth(age) + credible(district)"
    plain, sandwich = fit(formula, POISSON), fit(formula, POISSON, **options)
    for name in ("power", "smooth(age)[18]"):
        assert sandwich.stderr[name] == close(plain.stderr[name], 0.3)
    assert np.isfinite([*sandwich.stderr.values()]).all()


@pytest.mark.parametrize("levels", [60, 700])
def test_saving_keeps_every_bit(tmp_path, levels):
    rows = districts(levels=levels)
    tariff = fit(FORMULA + " + smooth(age) + smooth(power, use)", rows, model="negbin")
    tariff.save(tmp_path / "t.json")
    loaded = cc.load(tmp_path / "t.json")
    assert np.array_equal(loaded.predict(rows), tariff.predict(rows))
    assert np.array_equal(loaded.cov, tariff.cov)
    assert loaded.to_dict() == tariff.to_dict()
    np.testing.assert_equal(loaded.terms().to_dict(), tariff.terms().to_dict())


@pytest.mark.parametrize("policy", ["none", "key"])
def test_20_000_levels_take_little_room(policy):
    rng, size = np.random.default_rng(0), 120_000
    code, x = np.arange(size) // 6, rng.random(size)
    claims = rng.poisson(2 * np.exp(rng.normal(0, 0.3, 20_000)[code] + x))
    rows = pd.DataFrame({"claims": claims, "code": code, "x": x, "key": np.arange(size) // 2})
    tracemalloc.start()
    tariff = fit("claims ~ x + credible(code)", rows, policy=policy)
    room = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert room < 200e6
    assert between(tariff) == close(0.3, 0.05)
    # With so many levels the intercept is known, so a standard error is that of its level alone.
    own = tariff.predict(rows[:6]).sum() + between(tariff) ** -2
    assert tariff.stderr["code[0]"] == close(own**-0.5, 1e-3)
    assert "code" in str(tariff)
    with pytest.raises(cc.InputError, match="robust standard errors need the whole covariance"):
        fit("claims ~ credible(code)", rows, robust=True)
