"""What goes wrong in regressions, and what is right instead."""

import math

import numpy as np
import pandas as pd
import pytest
from motor import FORMULA, MOTOR
from support import RATED, close

import claimcounts as cc


def same(a, b, rel=1e-6):
    assert a.loglik == close(b.loglik, 1e-10)
    assert a.coefficients == close(b.coefficients, rel)
    assert a.stderr == close(b.stderr, 10 * rel)
    assert (a.aic, a.bic) == close((b.aic, b.bic), 1e-10)


@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
@pytest.mark.parametrize("model", RATED)
def test_no_factors_is_the_intercept_only_model(model, zeros):
    data = MOTOR.head(200).assign(weights=np.tile([1, 0.5, 2.25, 1], 50))
    counts = cc.Counts.from_observations(data.claims, data.exposure, data.weights)
    fit = cc.fit(counts, model, zeros=zeros)
    tariff = cc.regress("claims ~ 1", data, model, weights="weights", zeros=zeros)
    assert (tariff.loglik, tariff.aic, tariff.bic) == close((fit.loglik, fit.aic, fit.bic))
    assert tariff.boundary == fit.boundary
    if zeros != "truncated":
        assert tariff.rate(data)[0] == close(fit.dist.mean(), 1e-6)


@pytest.mark.parametrize("model", RATED)
def test_a_level_with_no_claims_is_a_limit_even_with_most_exposure(model):
    idle = MOTOR.head(20).assign(zone="Z", claims=0, exposure=100.0)
    tariff = cc.regress("claims ~ zone + age", pd.concat([idle, MOTOR]), model)
    rest = cc.regress("claims ~ zone + age", MOTOR, model)
    assert tariff.coefficients == close(rest.coefficients | {"zone[Z]": -math.inf}, 1e-6)
    assert tariff.loglik == close(rest.loglik)
    assert any("zone[Z]" in note and "limit" in note for note in tariff.notes)
    assert not tariff.predict(idle).any()
    row = {name: values[3] for name, values in tariff.relativities().to_dict().items()}
    assert (row["level"], row["relativity"], row["low"]) == ("Z", 0, 0)
    if model == "poisson":  # the likelihood falls by the claims that the level would expect
        assert row["high"] == close(1.920729 / rest.predict(idle.assign(zone="B2")).sum(), 1e-6)


def test_such_a_level_cannot_be_the_base():
    with pytest.raises(cc.InputError, match="rate is 0"):
        cc.regress("claims ~ C(z, base='a')", {"claims": [0, 0, 1, 2], "z": [*"aabb"]})


def test_columns_that_repeat_others_are_dropped_in_formula_order():
    data = MOTOR.assign(born=2020 - MOTOR.age, city=MOTOR.zone == "A", one=7.5)
    tariff = cc.regress("claims ~ age + zone + born + city + one", data)
    same(tariff, cc.regress("claims ~ age + zone", data))
    assert all(name in " ".join(tariff.notes) for name in ("born", "city[True]", "one"))
    assert np.sqrt(tariff.cov.diagonal()) == close(list(tariff.stderr.values()))
    assert "age" not in cc.regress("claims ~ born + age", data).coefficients


def test_what_the_fit_never_saw_has_no_price(tmp_path):
    seen = MOTOR[((MOTOR.zone != "A") | (MOTOR.fuel != "diesel"))]
    tariff = cc.regress("claims ~ zone*fuel + bands(age, [25, 90])", seen)
    new = seen.head(3).assign(fuel="diesel", zone="B2")
    new.assign(zone=["B2", "B3", "B3"]).to_csv(tmp_path / "new.csv", index=False)
    for data, message in [
        (tmp_path / "new.csv", "row 3: .* level 'B3' of zone.* 2 rows"),
        (new.assign(zone=["B2", "B2", "A"]), "position 2: .* zone 'A' together with fuel 'diesel'"),
        (new.assign(age=[30, 95, 30]), r"position 1: .* level '90\+' of bands\(age"),
        (new.assign(age=[30, 30, None]), "age is missing in 1 row; .* position 2"),
        (new.assign(zone=[None, "B2", None]), "zone is missing in 2 rows; .* position 0"),
        (new.assign(exposure=[1, None, 1]), "exposure is missing in 1 row"),
        (new.drop(columns="fuel"), "no column 'fuel'"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            tariff.predict(data)


def test_a_rate_beyond_all_numbers_is_refused():
    with pytest.raises(cc.InputError, match="position 1 lies so far"):
        cc.regress("claims ~ age", MOTOR).rate({"age": [30, -1e6]})


def test_a_subset_gets_the_very_numbers_of_the_whole():
    tariff = cc.regress("claims ~ zone*fuel + spline(age, 4) + use:log(power)", MOTOR)
    whole = tariff.predict(MOTOR)
    for rows in ([7], [], np.flatnonzero(MOTOR.zone == "B10"), slice(None, None, -3)):
        assert tariff.predict(MOTOR.iloc[rows]).tolist() == whole[rows].tolist()
    assert tariff.predict(MOTOR.iloc[7]).tolist() == [whole[7]]


def test_without_exposure_there_is_only_a_rate():
    tariff, bare = cc.regress(FORMULA, MOTOR), MOTOR.drop(columns=["exposure", "claims"])
    with pytest.raises(cc.InputError, match=r"exposure.*tariff\.rate"):
        tariff.predict(bare)
    assert tariff.rate(bare) * MOTOR.exposure.to_numpy() == close(tariff.predict(MOTOR), 1e-15)
    assert tariff.predict(bare.assign(t=2), exposure="t") == close(2 * tariff.rate(bare), 1e-15)
    assert not tariff.predict(bare.assign(exposure=0)).any()


@pytest.mark.parametrize("model", ["poisson", "delaporte"])
def test_units_do_not_matter(model):
    formula = "claims ~ power + year + I(year^2) + spline(age, 3)"
    small = MOTOR.assign(year=MOTOR.id % 7)
    large = small.assign(year=small.year + 2000, power=small.power * 1e9, age=small.age / 1e7)
    a, b = cc.regress(formula, small, model), cc.regress(formula, large, model)
    assert b.predict(large) == close(a.predict(small), 1e-6)
    assert b.stderr["I(year^2)"] == close(a.stderr["I(year^2)"], 1e-5)
    assert b.coefficients["power"] * 1e9 == close(a.coefficients["power"], 1e-6)


@pytest.mark.parametrize("model", ["negbin", "pig", "delaporte"])
def test_no_more_variance_than_the_poisson(model):
    data = MOTOR.assign(claims=np.rint(MOTOR.exposure * 100 / MOTOR.age))
    tariff = cc.regress(FORMULA, data, model)
    assert tariff.boundary == "poisson"
    assert tariff.coefficients == close(cc.regress(FORMULA, data, "poisson").coefficients, 1e-7)


def test_no_more_zeros_than_the_parent_distribution():
    data = MOTOR.assign(claims=np.rint(MOTOR.exposure * 100 / MOTOR.age))
    tariff = cc.regress(FORMULA, data, "poisson", zeros="inflated")
    assert (tariff.params["inflation"], tariff.boundary) == (0, "no-inflation")


def test_missing_values_are_refused_or_dropped_and_then_fits_do_not_compare():
    data = MOTOR.assign(age=MOTOR.age.mask(MOTOR.index.isin([5, 9, 11])))
    with pytest.raises(cc.InputError, match=r"position 5, column 'age'.*3 rows"):
        cc.regress("claims ~ age", data)
    larger = cc.regress("claims ~ zone + age", data, drop_missing=True)
    same(larger, cc.regress("claims ~ zone + age", data.dropna()))
    assert "Left out 3 rows with missing values." in larger.notes
    for judge in (cc.lr_test, lambda *fits: cc.compare(fits)):
        with pytest.raises(cc.InputError, match="different rows"):
            judge(cc.regress("claims ~ zone", data, drop_missing=True), larger)
    assert cc.lr_test(cc.regress("claims ~ zone", data.dropna()), larger).df == 1


def test_different_rows_with_the_same_totals_do_not_compare():
    data = {"claims": [0, 0, 1, 2, 0], "a": [None, 1, 2, 1, 2], "b": [1, None, 2, 1, 2]}
    fits = [cc.regress(f"claims ~ {x}", data, "poisson", drop_missing=True) for x in "ab"]
    with pytest.raises(cc.InputError, match="different rows"):
        cc.compare(fits)


def test_whole_numbers_are_a_number_with_a_note_unless_they_are_in_c():
    data = MOTOR.assign(group=MOTOR.id % 5, flag=MOTOR.id % 2)
    number, factor = (cc.regress(f"claims ~ {x} + flag + age", data) for x in ("group", "C(group)"))
    assert list(number.coefficients) == ["Intercept", "group", "flag", "age"]
    assert [note[:5] for note in number.notes if "C(" in note] == ["group"]
    assert len(factor.coefficients) == 7
    assert not any("C(" in note for note in factor.notes)


def test_text_among_a_frames_numbers_is_pointed_out():
    data = MOTOR.assign(age=MOTOR.age.astype(str).replace("33", "unknown"))
    assert any("'unknown'" in note for note in cc.regress("claims ~ age", data, "poisson").notes)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "id"}, {"policy": "id"}])
def test_a_weight_of_two_is_the_row_twice(options):
    weighted = MOTOR.assign(w=np.where(MOTOR.age < 40, 2, np.where(MOTOR.age < 75, 1, 0)))
    repeated = MOTOR.loc[MOTOR.index.repeat(weighted.w)]
    formula = "claims ~ zone + spline(age, 3)"
    a = cc.regress(formula, weighted, weights="w", **options)
    b = cc.regress(formula, repeated, **options)
    same(a, b)
    assert a.relativities()["fitted"][:3] == close(b.relativities()["fitted"][:3], 1e-7)
    assert a.term_tests()["statistic"] == close(b.term_tests()["statistic"], 1e-6)
    assert a.held_out(weighted) == close(b.held_out(repeated), 1e-6)


def test_the_null_model_keeps_weights_and_exposure():
    options = {"data": MOTOR.assign(w=MOTOR.id % 3 + 0.5), "weights": "w"}
    tariff, null = cc.regress("claims ~ zone", **options), cc.regress("claims ~ 1", **options)
    assert tariff.term_tests()["statistic"] == close([2 * (tariff.loglik - null.loglik)], 1e-7)


def test_claims_without_exposure():
    data = pd.concat([MOTOR, MOTOR.head(2).assign(exposure=0, claims=[0, 1], zone="Z")])
    with pytest.raises(cc.InputError, match=r"position 1201.*drop_zero_exposure"):
        cc.regress(FORMULA, data)
    same(cc.regress(FORMULA, data, drop_zero_exposure=True), cc.regress(FORMULA, MOTOR))


def test_truncation_hides_whole_policies():
    seen = MOTOR[MOTOR.groupby("id").claims.transform("sum") > 0]
    a, b = (cc.regress(FORMULA, d, policy="id", zeros="truncated") for d in (MOTOR, seen))
    same(a, b)
    assert a.n == len(seen)


def test_zeros_that_are_absent_get_a_warning():
    seen = MOTOR[MOTOR.claims > 0]
    assert any('zeros="truncated"' in note for note in cc.regress(FORMULA, seen).notes)
    for data in (MOTOR, seen.assign(claims=seen.claims + 40, exposure=1)):
        assert not any("truncated" in note for note in cc.regress(FORMULA, data).notes)


def test_editing_the_frame_later_changes_nothing():
    data = MOTOR.astype({"zone": "category", "claims": float}).copy()
    wanted = cc.regress("claims ~ zone + power", data).relativities()["fitted"][:3]
    tariff = cc.regress("claims ~ zone + power", data)
    data.loc[:600, ["exposure", "claims", "power", "zone"]] = [9.0, 9.0, 9.0, "A"]
    assert tariff.relativities()["fitted"][:3].tolist() == wanted.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "nb-lindley"}, "unknown model"),
        ({"model": []}, "no tariff"),
        ({"zeros": "distorted"}, "unknown treatment"),
        ({"workers": 0}, "workers"),
        ({"cluster": MOTOR.id}, "name of a column"),
        ({"exposure": MOTOR.exposure.to_numpy()[1:]}, "one value for each"),
        ({"data": MOTOR.head(0)}, "no rows"),
        ({"data": MOTOR.assign(claims=0)}, "no claims"),
        ({"data": [1, 2]}, "not a data frame"),
        ({"formula": "claims ~ Claims"}, "claims"),
        ({"formula": "power ~ age"}, "not a count"),
        ({"formula": MOTOR, "data": FORMULA}, "a formula is text"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(cc.InputError, match=message):
        cc.regress(**{"formula": FORMULA, "data": MOTOR} | change)


NESTED = {"region": list("NNSSSS"), "town": list("aabbcc"), "claims": [1, 1, 4, 4, 2, 3]}


@pytest.mark.parametrize("formula", ["claims ~ region + town", "claims ~ town + region"])
def test_a_combination_that_repeated_columns_hide_is_refused(formula, tmp_path):
    cc.regress(formula, NESTED, "poisson").save(tmp_path / "tariff.json")
    tariff = cc.load(tmp_path / "tariff.json")
    assert tariff.rate(NESTED) == close([1, 1, 4, 4, 2.5, 2.5])
    with pytest.raises(cc.InputError, match=r"position 1: the fit never saw.*2 rows"):
        tariff.rate({"region": ["N", "N", "S"], "town": ["a", "b", "a"]})


@pytest.mark.parametrize("copy", [lambda age: 0, lambda age: age / 3, lambda age: 2020 - age])
def test_a_repeated_number_must_stay_one(copy):
    data = MOTOR.assign(again=copy(MOTOR.age))
    tariff, plain = (cc.regress(f"claims ~ zone + age{end}", data) for end in (" + again", ""))
    far = data.head(3).assign(age=500, again=copy(500))
    assert tariff.rate(far) == close(plain.rate(far), 1e-5)
    with pytest.raises(cc.InputError, match="again only repeated"):
        tariff.rate(far.assign(again=copy(500) + 0.01))


def test_held_out_rows_of_a_level_that_the_rest_lack_are_left_out():
    lone = {"zone": [f"z{i}" for i in range(40)], "claims": [1, 2, 3, 9] * 10}
    with pytest.raises(cc.InputError, match="no row is held out"):
        cc.regress("claims ~ zone", lone, "poisson").held_out(0.3)


def test_new_rows_may_bring_an_exposure_unless_the_fit_declined_one():
    new = {"region": ["N", "N"], "exposure": [0.25, 2]}
    assert cc.regress("claims ~ region", NESTED, "poisson").predict(new) == close([0.25, 2])
    declined = cc.regress("claims ~ region", NESTED | {"exposure": 3}, "poisson", exposure="none")
    assert declined.predict(new) == close([1, 1])


def test_a_factor_that_is_the_cluster_has_no_standard_errors():
    tariff = cc.regress("claims ~ zone + age", MOTOR, cluster="zone")
    assert [name for name, error in tariff.stderr.items() if error > 0] == ["age"]
    assert "clusters" in tariff.notes[-2]
    assert "both a factor and the cluster" in tariff.notes[-1]


def test_intervals_of_coefficients_and_shape():
    ends = cc.regress("claims ~ 1", {"claims": [0, 1, 2, 1]}, "delaporte").confint(0.9)
    reach = 1.6448536 / math.sqrt(4)  # the Poisson's, whose information is the number of claims
    assert ends["Intercept"] == pytest.approx((-reach, reach))
    assert (ends["alpha"], ends["gamma"]) == ((0, math.inf), (0, 1))


def test_a_weight_is_the_row_again_in_a_record_and_in_a_simulation():
    data = MOTOR.head(90).assign(w=np.tile([1, 2, 3], 30))
    copies = data.loc[data.index.repeat(data.w)]
    models, options = ["poisson", "negbin"], {"policy": "id"}
    weighted = cc.regress("claims ~ age", data, models, weights="w", **options)
    repeated = cc.regress("claims ~ age", copies, models, **options)
    assert weighted["negbin"].experience(data)["factor"] == close(
        repeated["negbin"].experience(copies)["factor"], 1e-6
    )
    pvalues = [
        cc.lr_test(*map(fits.__getitem__, models), simulate=True, replicates=9, seed=1).pvalue
        for fits in (weighted, repeated)
    ]
    assert pvalues[0] == pvalues[1]


def test_truncation_counts_a_policys_claims_not_its_rows():
    once = {"id": [1, 1, 2, 2], "claims": [1, 0, 0, 1]}
    with pytest.raises(cc.InputError, match="all policies have one claim"):
        cc.regress("claims ~ 1", once, "poisson", policy="id", zeros="truncated")


@pytest.mark.parametrize("policy", [None, "id"])
def test_a_truncated_poissons_fitted_claims_are_those_observed(policy):
    table = cc.regress(
        "claims ~ zone", MOTOR, "poisson", policy=policy, zeros="truncated"
    ).relativities()
    assert table["fitted"] == close(table["observed"], 1e-7)  # its likelihood equations


def test_a_level_with_single_claims_only_has_its_rate():
    data = {"zone": list("aabbb"), "claims": [1, 0, 2, 3, 1]}
    assert cc.regress("claims ~ zone", data, "poisson").rate(data)[[0, 2]] == close([0.5, 2])
