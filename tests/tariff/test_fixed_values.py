"""Offsets and fixed values, through the public interface."""

import json

import numpy as np
import pytest
from motor import MOTOR
from scipy import stats
from support import RATED, close

import claimcounts as cc
from claimcounts._cli.main import main

ROWS = MOTOR.drop(columns="id")
POWER = "claims ~ zone + log(power)"
OFFSET = "claims ~ zone + offset(0.3 * log(power))"


def test_offsets_and_fixed_values_agree_with_r():
    # glm(claims ~ zone + offset(log(exposure) + 0.3 * log(power)), poisson), zone B2 the base
    plain = cc.regress(OFFSET, ROWS, "poisson")
    assert (plain.loglik, plain.stderr["zone[A]"]) == close((-1511.761, 0.07319521), 1e-6)
    # glm(claims ~ zone + log(power) + offset(log(exposure)), MASS::negative.binomial(2))
    held = cc.regress(POWER, ROWS, fixed={"r": 2})
    assert (held.loglik, held.coefficients["log(power)"]) == close((-1434.645, 0.5315106), 1e-6)
    assert held.aic == close(2 * 4 - 2 * held.loglik)
    assert (held.param_stderr["r"], held.confint()["r"]) == (0, (2, 2))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in RATED),
        ("negbin", {"zeros": "truncated", "robust": True}),
        ("pig", {"zeros": "inflated", "weights": "age"}),
        ("negbin", {"policy": "id", "cluster": "id"}),
    ],
)
def test_a_fixed_slope_is_an_offset_and_that_is_an_exposure(model, options, tmp_path):
    rows = (MOTOR if "policy" in options else ROWS).assign(scaled=MOTOR.exposure * MOTOR.power**0.3)
    wanted = cc.regress("claims ~ zone", rows, model, exposure="scaled", **options)
    options = options | {"exposure": "exposure"}
    held = cc.regress(POWER, rows, model, fixed={"log(power)": 0.3}, **options)
    for found in (held, cc.regress(OFFSET, rows, model, **options)):
        assert (found.loglik, found.aic) == close((wanted.loglik, wanted.aic))
        assert found.stderr["zone[A]"] == close(wanted.stderr["zone[A]"], 1e-5)
        assert found.rate(rows) == close(wanted.rate(rows) * rows.power**0.3, 1e-5)
        assert found.dispersion().df == wanted.dispersion().df
        assert found.term_tests()["statistic"] == close(wanted.term_tests()["statistic"], 1e-6)
        assert found.held_out(0.3)["loglik"] == close(wanted.held_out(0.3)["loglik"], 1e-6)
        found.save(path := tmp_path / "tariff.json")
        loaded = cc.load(path)
        assert json.loads(path.read_text())["format"] == 2
        assert loaded.to_dict() == found.to_dict()
        assert (loaded.predict(rows) == found.predict(rows)).all()


@pytest.mark.parametrize(
    ("model", "name"),
    [("negbin", "r"), ("pig", "beta"), ("pig", "inflation")]
    + [("delaporte", name) for name in ("alpha", "beta", "gamma")],
)
def test_fixing_a_parameter_at_its_estimate_changes_only_the_count(model, name):
    rows = ROWS.assign(
        claims=ROWS.claims * (ROWS.age % 3 > 0) if name == "inflation" else ROWS.claims
    )
    zeros = "inflated" if name == "inflation" else "observed"
    free = cc.regress(POWER, rows, model, zeros=zeros)
    held = cc.regress(POWER, rows, model, zeros=zeros, fixed={name: free.params[name]})
    assert held.aic == close(free.aic - 2)
    assert held.params == pytest.approx(free.params, rel=1e-5)
    assert cc.lr_test(held, free).df == 1


def test_everything_may_be_fixed():
    rows = {"claims": [0, 0, 0], "x": [0, 1, 2]}
    given = cc.regress("claims ~ x + offset(-1)", rows, fixed={"Intercept": 1, "x": 0.5, "r": 2})
    assert given.aic == close(-2 * stats.nbinom.logpmf(0, 2, 2 / (2 + np.exp([0, 0.5, 1]))).sum())
    assert str(given).count("fixed") == 3
    assert not len(given.term_tests())


def test_a_fixed_level_keeps_its_place_and_stays_in_the_test_of_its_term():
    held = cc.regress("claims ~ zone", ROWS, fixed={"zone[A]": 0.4})
    table = held.relativities().to_frame().set_index("level")
    assert [*table.loc["A", ["relativity", "low", "high"]]] == close([np.exp(0.4)] * 3)
    null = cc.regress("claims ~ offset(0.4 * A)", ROWS.assign(A=1 * (ROWS.zone == "A")))
    tests = held.term_tests()
    assert (*tests["df"], *tests["statistic"]) == close((1, 2 * (held.loglik - null.loglik)), 1e-6)


def test_the_intercept_only_model_has_no_offset():
    scores = [cc.regress(f, ROWS, "poisson").held_out(0.3) for f in (OFFSET, "claims ~ 1")]
    assert scores[0]["null_deviance"] == close(scores[1]["deviance"])


def test_nesting_looks_at_what_is_fixed():
    def fit(formula=POWER, model="negbin", **fixed):
        return cc.regress(formula, ROWS, model, fixed=fixed)

    free, held = fit(), fit(**{"log(power)": 0.3})
    pvalue = stats.chi2.sf(2 * (free.loglik - held.loglik), 1)
    assert [cc.lr_test(null, free).pvalue for null in (held, fit(OFFSET))] == close(
        [pvalue] * 2, 1e-6
    )
    assert cc.lr_test(fit(OFFSET, r=2), held).df == 1
    assert cc.lr_test(fit(r=np.inf), free).null_law == "half 0, half chi-square(1)"
    wider = f"{POWER} + age"
    for null, larger in [
        (held, fit(wider, **{"log(power)": 0.4})),
        (fit(r=3), fit(wider, r=2)),
        (fit(model="poisson"), fit(wider, r=2)),
        (fit(OFFSET), fit("claims ~ zone + age + fuel")),
    ]:
        with pytest.raises(cc.InputError, match="nested in"):
            cc.lr_test(null, larger)


@pytest.mark.parametrize(
    ("terms", "fixed", "words"),
    [
        ("zone", {"zone[Z]": 1}, r"'zone\[Z\]', which is not a coefficient.*zone\[A\]"),
        ("zone", {"zone[B2]": 1}, "the base of zone"),
        ("zone", {"zone": 1}, r"those of that term are zone\[A\]"),
        ("zone", {"zone[A]": np.nan}, r"fixed zone\[A\] must be a finite number"),
        ("zone", {"r": 0}, "no negative binomial distribution"),
        ("zone", {"mu": 2}, "Fix the Intercept"),
        ("zone", {"inflation": 0.1}, "or a parameter of the model"),
        ("zone", ["r"], "maps names to values"),
        ("age", {"age": 30}, "move a row's log rate by 2,370"),
        ("offset(log(age - 18))", {}, r"offset\(log\(age - 18\)\).*not a finite number.*age is 18"),
        ("offset(age * 10)", {}, "the limit is ±200"),
        ("offset(zone)", {}, r"offset\(zone\)"),
        ("zone:offset(age)", {}, "a term of its own"),
    ],
)
def test_bad_input_is_named(terms, fixed, words):
    with pytest.raises(cc.InputError, match=words):
        cc.regress(f"claims ~ {terms}", ROWS, fixed=fixed)


def test_an_offset_is_read_from_new_rows_and_may_not_repeat_the_exposure():
    with pytest.raises(cc.InputError, match="power"):
        cc.regress(OFFSET, ROWS).rate({"zone": ["A"]})
    twice = cc.regress("claims ~ offset(log(exposure))", ROWS, exposure="exposure")
    assert any("counts twice" in note for note in twice.notes)


def test_the_command_fixes_names_with_commas(tmp_path, capsys):
    ROWS.to_csv(path := tmp_path / "rows.csv", index=False)
    words = ["--formula", "claims ~ clip(age, 20, 60)", "--fixed", "clip(age, 20, 60)=-0.01,r=2"]
    assert (
        main(["regress", str(path), *words, "--model", "negbin", "--model", "pig", "--json"]) == 0
    )
    held = {fit["model"]: fit["fixed"] for fit in json.loads(capsys.readouterr().out)["fits"]}
    assert held == {"pig": {"clip(age, 20, 60)": -0.01}, "negbin": held["pig"] | {"r": 2}}


def test_a_fixed_or_credible_level_inside_one_cluster_takes_no_error_away():
    rows = MOTOR.assign(lone=np.where(MOTOR.id == 100, "yes", "no"))
    held = cc.regress("claims ~ lone", rows, cluster="id", fixed={"lone[yes]": 0})
    plain = cc.regress("claims ~ 1", rows, cluster="id")
    assert held.stderr["Intercept"] == close(plain.stderr["Intercept"], 1e-6)
    assert cc.regress("claims ~ credible(lone)", rows, cluster="id").stderr["Intercept"] > 0
