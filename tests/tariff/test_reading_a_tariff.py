"""Relativities, tests, scores and experience, against statsmodels and formulas by hand."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from motor import FORMULA, MOTOR
from scipy import stats
from support import close

import claimcounts as cc
from claimcounts._results.tariff import fitted_model_of
from claimcounts._show.tariff_record import TariffRecord


def glm(right, data=MOTOR, **errors):
    model = smf.glm(f"claims ~ {right}", data, family=sm.families.Poisson(), exposure=data.exposure)
    return model.fit(tol=1e-12, **errors)


@pytest.fixture(scope="module")
def panel():
    return cc.regress(FORMULA, MOTOR, policy="id")


def test_relativities():
    table = cc.regress("claims ~ C(zone, base='A') + age", MOTOR, "poisson").relativities(0.9)
    theirs, names = glm("zone + age"), ["zone[T.B2]", "zone[T.B10]", "age"]
    assert list(table["factor"]) == ["zone", "zone", "zone", "age"]
    assert table["relativity"] == close([1, *np.exp(theirs.params[names])], 1e-7)
    ends = np.exp(theirs.conf_int(0.1).loc[names].to_numpy())
    assert np.c_[table["low"], table["high"]] == close(np.r_[[[1, 1]], ends], 1e-6)
    sums = MOTOR.groupby("zone")[["exposure", "claims"]].sum().loc[["A", "B2", "B10"]]
    assert table["exposure"][:3] == close(sums.exposure.to_numpy())
    for column in ("observed", "fitted"):  # a Poisson fit balances each level
        assert table[column][:3] == close((sums.claims / sums.exposure).to_numpy(), 1e-8)


def test_robust_and_clustered_standard_errors():
    options = {"formula": "claims ~ age + power", "data": MOTOR, "model": "poisson"}
    robust, clustered = cc.regress(**options, robust=True), cc.regress(**options, cluster="id")
    assert robust.cov == close(glm("age + power", cov_type="HC0").cov_params().to_numpy(), 1e-6)
    groups = {"groups": MOTOR.id, "use_correction": False}
    theirs = glm("age + power", cov_type="cluster", cov_kwds=groups).cov_params().to_numpy()
    assert clustered.cov == close(theirs * 400 / 399, 1e-6)
    assert "within clusters" in str(clustered)


def test_a_term_is_dropped_with_its_interactions():
    table = cc.regress("claims ~ zone*fuel + age", MOTOR, "poisson").term_tests()
    full, rests = glm("zone*fuel + age"), ["fuel + age", "zone + age", "zone*fuel", "zone+fuel+age"]
    assert table.to_dict()["df"] == [4, 3, 1, 2]
    assert table["statistic"] == close([2 * (full.llf - glm(rest).llf) for rest in rests], 1e-7)
    assert not len(cc.regress("claims ~ 1", MOTOR).term_tests())


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("age", "spline(age, 3)", 2),
        ("bands(age, [40])", "bands(age, [25, 40, 60])", 2),
        ("C(zone, base='A')", "zone:fuel", 3),
    ],
)
def test_nesting_does_not_go_by_names(small, large, df):
    null, larger = (cc.regress(f"claims ~ {right}", MOTOR) for right in (small, large))
    test = cc.lr_test(null, larger)
    assert test.pvalue == close(stats.chi2.sf(2 * (larger.loglik - null.loglik), df), 1e-6)
    for pair in ((larger, null), (cc.regress("claims ~ power", MOTOR), larger)):
        with pytest.raises(cc.InputError, match="is not nested in"):
            cc.lr_test(*pair)


def test_families_are_ranked_and_tested(panel):
    fits = cc.regress(FORMULA, MOTOR, ["poisson", "negbin"])
    assert [fit.model for fit in fits] == ["negbin", "poisson"]
    assert fits.verdict.startswith("Prefer the negative binomial")
    test = cc.lr_test(fits["poisson"], fits.best)
    assert test.pvalue == close(stats.chi2.sf(test.statistic, 1) / 2)
    assert cc.compare([*fits, panel]).best is panel
    with pytest.raises(cc.InputError, match="same policies"):
        cc.lr_test(cc.regress("claims ~ zone", MOTOR), panel)
    with pytest.raises(cc.InputError, match="not Fit and Tariff"):
        cc.lr_test(cc.fit(cc.tabulate(MOTOR), "poisson"), panel)


def test_held_out_rows():
    seen, unseen = MOTOR.head(800), MOTOR.tail(400)
    tariff, poisson = cc.regress("claims ~ zone + age", seen, "poisson"), sm.families.Poisson()
    mean, null = glm("zone + age", seen), seen.claims.sum() / seen.exposure.sum() * unseen.exposure
    assert tariff.deviance() == close(mean.deviance)
    mean = mean.predict(unseen, exposure=unseen.exposure)
    wanted = {
        "rows": 400,
        "deviance": poisson.deviance(unseen.claims, mean),
        "null_deviance": poisson.deviance(unseen.claims, null),
        "loglik": stats.poisson.logpmf(unseen.claims, mean).sum(),
    }
    assert tariff.held_out(unseen) == close(wanted, 1e-8)
    assert tariff.deviance(unseen) == close(wanted["deviance"], 1e-8)


def test_a_held_out_share_takes_whole_policies(panel):
    scores = [panel.held_out(0.25, seed) for seed in (1, 1, 2)]
    assert scores[0] == scores[1] != scores[2]
    assert all(score["rows"] % 3 == 0 and 200 < score["rows"] < 400 for score in scores)


def test_experience_is_the_gamma_posterior_in_order_of_first_appearance(panel):
    table, r = panel.experience(MOTOR, 0.8), panel.params["r"]
    sums = (
        MOTOR.assign(mean=panel.predict(MOTOR)).groupby("id", sort=False)[["claims", "mean"]].sum()
    )
    claims, mean = sums.to_numpy().T
    posterior = stats.gamma(r + claims, scale=1 / (r + mean))
    assert table.to_dict()["policy"] == list(sums.index)
    wanted = {
        "claims": claims,
        "expected": mean,
        "factor": posterior.mean(),
        "low": posterior.ppf(0.1),
        "high": posterior.ppf(0.9),
        "credibility": mean / (r + mean),
        "excess": mean * (posterior.mean() - 1),
    }
    for name, values in wanted.items():
        assert table[name] == close(values, 1e-8)


def test_policies_may_be_named_later_or_not_at_all():
    tariff = cc.regress(FORMULA, MOTOR)
    assert tariff.experience(MOTOR).to_dict()["policy"] == list(range(1200))
    assert len(tariff.experience(MOTOR, policy="id")) == 400
    with pytest.raises(cc.InputError, match="needs the column of policies"):
        tariff.predict(MOTOR, history=MOTOR)
    with pytest.raises(cc.InputError, match="position 0 has claims but no exposure"):
        tariff.experience(MOTOR.assign(exposure=0, claims=1))


def test_the_next_price_carries_the_record(panel):
    factors = panel.experience(MOTOR).to_frame().set_index("policy").factor
    new = MOTOR.head(4).assign(id=["101", "7", "250", "101"], age=61).drop(columns="claims")
    wanted = panel.predict(new) * [factors[101], 1, factors[250], factors[101]]
    assert panel.predict(new, history=MOTOR) == close(wanted, 1e-14)
    assert panel.rate(new, history=MOTOR) * new.exposure.to_numpy() == close(wanted, 1e-14)


def test_an_empty_history_changes_no_price(panel):
    assert panel.predict(MOTOR, history=MOTOR.head(0)).tolist() == panel.predict(MOTOR).tolist()


def test_a_bonus_malus_table_follows_the_risk(panel):
    risk, r = {"zone": "A", "age": 20, "power": 150}, panel.params["r"]
    table, rate = panel.bonus_malus(risk, 3, 2), panel.rate(risk)[0]
    assert table.factors == close((r + np.arange(3)) / (r + rate * np.c_[1:4]), 1e-10)
    assert panel.bonus_malus(rate, 3, 2).factors.tolist() == table.factors.tolist()
    with pytest.raises(cc.InputError, match="one risk"):
        panel.bonus_malus(MOTOR)


def test_the_rootogram_adds_up_the_rows_distributions(panel):
    cells, r, mean = (
        TariffRecord(fitted_model_of(panel)).cells,
        panel.params["r"],
        panel.predict(MOTOR),
    )
    assert cells.observed.tolist() == np.bincount(MOTOR.claims).tolist()
    wanted = stats.nbinom.pmf(cells.starts[:-1, None], r, r / (r + mean)).sum(axis=1)
    assert cells.expected == close([*wanted, 1200 - wanted.sum()], 1e-5)
