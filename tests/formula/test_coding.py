"""Terms as columns: their ranks, names and bases, against statsmodels and plain algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from motor import MOTOR
from support import close

import claimcounts as cc
from claimcounts._base.design import distinct
from claimcounts._formula.values import matches


def poisson(right, data=MOTOR, **options):
    return cc.regress(f"claims ~ {right}", data, "poisson", **options)


@pytest.mark.parametrize(
    "right",
    [
        "zone*fuel",
        "zone:fuel",
        "zone + zone:fuel",
        "zone*fuel*use",
        "zone:fuel + fuel:use",
        "zone + zone:fuel:use",
        "zone*age",
        "zone:age",
        "age:zone + age:fuel",
        "age*power + zone:age:power",
        "age + zone:fuel:age",
    ],
)
def test_interactions_span_what_they_do_in_statsmodels(right):
    theirs = smf.poisson(f"claims ~ {right}", MOTOR, exposure=MOTOR.exposure).fit(disp=0)
    ours = poisson(right)
    assert len(ours.coefficients) == np.linalg.matrix_rank(theirs.model.exog)
    assert not ours.to_dict()["dropped"]
    assert ours.predict(MOTOR) == close(theirs.predict(), 1e-7)


def test_contrasts_are_against_the_levels_with_most_exposure():
    ours = poisson("zone*fuel + age")
    order = {"zone": ["B2", "A", "B10"], "fuel": ["petrol", "diesel"]}
    data = MOTOR.astype({name: pd.CategoricalDtype(levels) for name, levels in order.items()})
    theirs = smf.poisson("claims ~ zone*fuel + age", data, exposure=data.exposure).fit(disp=0)
    for found, wanted in ((ours.coefficients, theirs.params), (ours.stderr, theirs.bse)):
        assert found == close({k.replace("[T.", "["): v for k, v in wanted.items()}, 1e-6)


def test_the_base_goes_by_exposure_times_weight_unless_it_is_named():
    data = {"claims": [1, 2, 1, 3], "zone": [*"aabc"], "t": [1, 1, 3, 2], "w": [1, 1, 1, 2]}
    for right, options, base in [
        ("zone", {}, "a"),
        ("zone", {"exposure": "t"}, "b"),
        ("zone", {"exposure": "t", "weights": "w"}, "c"),
        ("C(zone, base='a')", {"exposure": "t"}, "a"),
    ]:
        options = {"exposure": "none", "weights": "none"} | options
        names = {f"zone[{level}]" for level in "abc" if level != base}
        assert set(poisson(right, data, **options).coefficients) == {"Intercept", *names}
    with pytest.raises(cc.InputError, match=r"no row has the level 'd'. Its levels are 'a', 'b'"):
        poisson("C(zone, base='d')", data)


def test_levels_come_in_natural_or_declared_order():
    assert list(poisson("zone").relativities()["level"]) == ["A", "B2", "B10"]
    declared = MOTOR.astype({"zone": pd.CategoricalDtype(["B10", "unused", "A", "B2"])})
    assert list(poisson("zone", declared).relativities()["level"]) == ["B10", "A", "B2"]


@pytest.mark.parametrize("cuts", [[24.5, 60], list(range(20, 60))])
def test_a_band_includes_its_lower_cut(cuts):
    table = poisson(f"bands(age, {cuts})").relativities()
    bands = pd.cut(MOTOR.age, [0, *cuts, 200], right=False)
    assert table["exposure"] == close(MOTOR.groupby(bands).exposure.sum().to_numpy())
    assert [*table["level"][:2], table["level"][-1]] == [
        f"<{cuts[0]}",
        f"{cuts[0]} to <{cuts[1]}",
        f"{cuts[-1]}+",
    ]


def test_functions_are_their_columns():
    age, power = MOTOR.age, MOTOR.power
    made = MOTOR.assign(a=np.sqrt(age), b=power.clip(60, 150), c=-(age**2) / (power - 1) + 2)
    written = poisson("sqrt(age) + clip(power, 60, 150) + I(-age^2 / (power - 1) + 2)")
    plain = poisson("a + b + c", made).coefficients
    assert list(written.coefficients.values()) == close(list(plain.values()), 1e-8)


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_a_spline_is_the_natural_cubic_one_at_the_quantiles():
    knots = np.quantile(MOTOR.power, np.linspace(0, 1, 5), method="inverted_cdf")

    def with_basis(data):  # the truncated powers of Hastie, Tibshirani and Friedman
        cubes = np.maximum(data.power.to_numpy()[:, None] - knots, 0) ** 3
        d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return data.assign(**{f"n{k}": d[:, k] - d[:, -1] for k in range(3)})

    beyond = MOTOR.head(4).assign(power=[5, 41, 130, 400])
    wanted = poisson("fuel*(power + n0 + n1 + n2)", with_basis(MOTOR)).rate(with_basis(beyond))
    assert poisson("fuel*spline(power, 4)").rate(beyond) == close(wanted, 1e-7)


def test_a_spline_keeps_its_df_where_most_rows_share_a_value():
    assert len(poisson("spline(clip(age, 60, 99), 4)").coefficients) == 5
    with pytest.raises(cc.InputError, match="needs 5 distinct values"):
        poisson("spline(clip(age, 30, 32), 4)")


def test_a_value_outside_a_function_is_placed():
    data = {"claims": [0, 1, 2], "x": [1, 0, -1]}
    with pytest.raises(cc.InputError, match=r"log\(x\) .* 2 rows.* position 1, where x is 0"):
        poisson("log(x)", data)
    with pytest.raises(cc.InputError, match=r"'zone': '.*' is not a number"):
        poisson("log(zone)")


def test_a_column_may_have_the_name_of_a_parameter_but_not_of_the_intercept():
    tariff = cc.regress("claims ~ r", MOTOR.assign(r=MOTOR.age))
    assert tariff.stderr["r"] == cc.regress("claims ~ age", MOTOR).stderr["age"]
    with pytest.raises(cc.InputError, match="would be called Intercept"):
        poisson("Intercept", MOTOR.assign(Intercept=MOTOR.age))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(row)", "12,000 levels, and the limit is 10,000"),
        ("C(a):C(b)", "levels, and the limit is 10,000"),
        ("C(a) + C(a):spline(row, 3)", "24,000 coefficients, and the limit is 10,000"),
    ],
)
def test_limits(right, message):
    row = np.arange(12_000)
    with pytest.raises(cc.InputError, match=message):
        poisson(right, {"claims": row % 3, "row": row, "a": row % 6000, "b": row // 6})


def test_levels_match_across_spellings_only_where_one_is_meant():
    known = ["007", "2.5", "FALSE", "1", "01", "2020-03-01", "é", "5"]
    found = ["7", "2,50", "False", "1", "1.0", "2020-03-01 00:00:00", "e\u0301", "5,000", "É"]
    wanted = ["007", "2.5", "FALSE", "1", None, "2020-03-01", "é", None, None]
    assert list(map(matches(found, known).get, found)) == wanted


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32, np.float64])
def test_counting_finds_the_same_distinct_values_as_sorting(dtype):
    whole = np.random.default_rng(0).integers(-120, 120, 200).astype(dtype)
    for values in (whole, whole[:3], whole[:0], whole / 2, whole + np.int64(2**60), whole // 60):
        found, expected = distinct(values), np.unique(values, return_inverse=True)
        assert all(map(np.array_equal, found, expected))
