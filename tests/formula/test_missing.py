"""Missing values as a level of their own, in every kind of term."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import close

import claimcounts as cc

rng = np.random.default_rng(27)
N = 3000
WHOLE = pd.DataFrame({
    "job": rng.choice(["clerk", "farmer", "nurse"], N),
    "use": rng.choice(["home", "work"], N),
    "grade": rng.choice(["P2", "P3", "P10", "P11"], N),
    "code": rng.choice(["01100", "01200", "75001", "75002"], N),
    "age": rng.integers(18, 40, N).astype(float),
    "power": rng.uniform(1, 3, N),
    "start": rng.choice(["2022-03-01", "2023-07-15", "2024-11-30"], N),
})  # fmt: skip
GAPS = pd.DataFrame(rng.random(WHOLE.shape) < 0.2, columns=WHOLE.columns).assign(use=False)
ROWS = WHOLE.mask(GAPS).assign(
    claims=rng.poisson(rng.gamma(3, 1 / 3, N) * 2.0 ** (GAPS.job | GAPS.age) * WHOLE.power / 2)
)
TERMS = [
    "job + C(age) + left(code, 2) + years(start)",
    "age + I(age^2) + log(power) + bands(age, [25]) + I(age * power)",
    "spline(age, 3) * use + job * power + bands(power, [2]):use",
    "credible(job/code) + smooth(age, shape='increasing') + smooth(age, job) + smooth(grade)",
    "smooth(age, power) + smooth(years(start), left(code, 2))",
]


def fit(terms, rows=ROWS, model="poisson", **options):
    return cc.regress(f"claims ~ {terms}", rows, model, missing="level", **options)


def filled(*names):
    """Return the rows as a person would mend them: a word, or 0 beside a flag."""
    flags = {f"no_{name}": GAPS[name].astype(float) for name in names}
    return ROWS.fillna({"job": "unknown", **dict.fromkeys(names, 0)}).assign(**flags)


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ("job + age", "job + age + no_age"),
        ("age + I(age^2)", "age + I(age^2) + no_age"),
        ("use * age", "use * (age + no_age)"),
        ("age * power", "(age + no_age) * (power + no_power)"),
        ("bands(age, [25]) + age", "bands(age, [1, 25]) + age"),
        ("spline(age, 1)", "age + no_age"),
    ],
)
def test_the_fit_is_that_of_data_mended_by_hand(terms, by_hand):
    tariff, mended = fit(terms), filled("age", "power")
    other = cc.regress(f"claims ~ {by_hand}", mended, "poisson")
    assert tariff.loglik == close(other.loglik)
    assert len(tariff.coefficients) == len(other.coefficients)
    assert tariff.predict(ROWS) == close(other.predict(mended), 1e-7)
    assert "repeat" not in " ".join(tariff.notes)


def test_the_dispersion_has_the_level_too():
    tariff = fit("use", model="negbin", overdispersion="job + age")
    other = cc.regress("claims ~ use", filled("age"), overdispersion="job + age + no_age")
    assert tariff.loglik == close(other.loglik)


@pytest.mark.parametrize("term", ["smooth(age)", "spline(age, 3)", "log(age)", "bands(age, [25])"])
def test_the_missing_rows_get_their_own_rate(term):
    tariff = fit(term)
    assert tariff.rate({"age": [None]}) == close([ROWS.claims[GAPS.age].mean()], 1e-3)
    assert list(tariff.relativities()["level"]).count("(missing)") == 1
    assert f"age ({GAPS.age.sum()} rows)" in " ".join(tariff.notes)


@pytest.mark.parametrize("terms", TERMS)
def test_it_is_saved_and_shown(terms, tmp_path):
    tariff = fit(terms)
    rates = tariff.rate(ROWS)
    assert rates.sum() == close(ROWS.claims.sum(), 1e-6)  # so the plan prices as the fit does
    for name, model in {"tariff.json": tariff, "plan.json": tariff.plan()}.items():
        model.save(tmp_path / name)
        assert cc.load(tmp_path / name).rate(ROWS) == close(rates, 1e-12)
    assert json.loads((tmp_path / "tariff.json").read_text("utf-8"))["format"] == 3
    assert "(missing)" in str(tariff)
    tariff.export(tmp_path / "rates.csv")
    assert pd.read_csv(tmp_path / "rates.csv").level.str.contains("(missing)", regex=False).any()


@pytest.mark.parametrize("source", ["csv", "parquet", "polars", "lazy", "dask"])
def test_every_source_gives_one_fit(source, tmp_path):
    terms = "job + left(code, 2) + years(start) + smooth(age) + smooth(grade) + credible(use:code)"
    # The last partition has no age at all.
    rows = ROWS.sort_values("age")
    if source in ("csv", "parquet"):
        data = tmp_path / f"rows.{source}"
        pytest.importorskip("pyarrow")
        getattr(rows, f"to_{source}")(data, index=False)
    elif source == "dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=6, sort=False)
    else:
        data = pytest.importorskip("polars").from_pandas(rows)
        data = data.lazy() if source == "lazy" else data
    tariff, expected = fit(terms, data), fit(terms)
    assert tariff.coefficients == pytest.approx(expected.coefficients, abs=1e-5)
    assert [n for n in tariff.notes if "Missing" in n] == [
        n for n in expected.notes if "Missing" in n
    ]


def test_the_report_has_the_level():
    pytest.importorskip("matplotlib")
    page = cc.report(fit("age + spline(power, 2) + years(start)"))
    assert page.count(">(missing)<") >= 2
    assert "from 0 to a missing value" in page
    assert not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))  # but for the pictures


@pytest.mark.parametrize("terms", ["age", "bands(age, [25])", "spline(age, 2) * use"])
def test_missing_rows_without_claims_leave_the_others_their_price(terms):
    tariff = fit(terms, ROWS.assign(claims=ROWS.claims * ~GAPS.age))
    known = fit(terms, ROWS[~GAPS.age]).rate(ROWS[~GAPS.age])
    assert not tariff.rate(ROWS[GAPS.age]).any()
    assert tariff.rate(ROWS[~GAPS.age]) == close(known, 1e-6)


def test_the_base_is_a_known_level():
    rows = ROWS.assign(job=ROWS.job.where(ROWS.index % 3 == 0))
    assert "job[(missing)]" in fit("job", rows).coefficients


def test_what_the_fit_never_saw_missing_has_no_price():
    tariff = fit("use + age")
    with pytest.raises(cc.InputError, match="use is missing in 1 row"):
        tariff.rate({"use": [None], "age": [None]})
    rates = tariff.rate({"use": [None, "home"], "age": [20, None]}, drop_missing=True)
    assert np.isnan(rates).tolist() == [True, False]


def test_a_fold_may_lack_the_level():
    rows = ROWS.assign(age=WHOLE.age.where(ROWS.index > 0))
    assert "1 row" in " ".join(fit("smooth(age)", rows).validate(folds=3).notes)


@pytest.mark.parametrize(
    ("terms", "rows", "message"),
    [
        ("offset(log(power))", ROWS, "column 'power': the value is missing"),
        ("job", ROWS.assign(claims=ROWS.claims.mask(GAPS.job)), "the value is missing"),
        ("age", ROWS.assign(age=np.nan), "age is missing in every row"),
        ("smooth(age)", ROWS.assign(age=np.nan), "age is missing in every row"),
        ("log(age - 18)", ROWS, "is not a finite number"),
    ],
)
def test_what_is_still_refused(terms, rows, message):
    with pytest.raises(cc.InputError, match=message):
        fit(terms, rows)


def test_the_default_refuses_and_names_the_option():
    with pytest.raises(cc.InputError, match='missing="level"'):
        cc.regress("claims ~ job", ROWS)


@pytest.mark.parametrize(("gaps", "warns"), [(150, False), (151, True)])
def test_dropping_over_5_percent_is_a_warning(gaps, warns):
    rows = ROWS.assign(job=WHOLE.job.where(ROWS.index >= gaps))
    notes = cc.regress("claims ~ job", rows, "poisson", drop_missing=True).notes
    assert any("of the rows were left out" in note for note in notes) == warns
