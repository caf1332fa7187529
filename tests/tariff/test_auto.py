"""`cc.auto` and `--auto`: what is saved, the command that repeats it, and awkward columns."""

import json
import shlex

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote
from claimcounts._cli.main import main
from claimcounts._tariff import forecasts

SIZE = 6000
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(1983)


def book(rng, log_rate, **columns):
    return pd.DataFrame({"claims": rng.poisson(np.exp(log_rate)), **columns})


def fitted(rows, **options):
    roles = ("claims", "exposure", "key", "copies")
    options = {"model": "negbin", "balance": True} | options  # one family is quicker than five
    return cc.auto(rows, [name for name in rows if name not in roles], **options)


def warnings_of(tariff):
    return " ".join(note for note in tariff.notes if isinstance(note, WarningNote))


def base_rate_is_a_policys(tariff, rows):
    rates = tariff.rate(rows)
    return 0 < 0.99 * rates.min() < np.exp(tariff.coefficients["Intercept"]) < 1.01 * rates.max()


def test_it_balances_unless_a_family_is_named(rng):
    exposure, x = rng.lognormal(0, 1.5, SIZE), rng.normal(size=SIZE)
    log_rate = 0.75 * np.log(exposure) + 0.3 * x + np.log(rng.gamma(1, 1, SIZE))
    rows = book(rng, log_rate, x=x, exposure=exposure)
    tariff, total = cc.auto(rows, ["x"]), rows["claims"].sum()
    assert tariff.model != "poisson"
    assert tariff.predict(rows).sum() == pytest.approx(total)
    assert cc.auto(rows, ["x"], model="negbin").predict(rows).sum() > 1.2 * total
    assert cc.auto(rows[:999], ["x"], zeros="inflated").to_dict()["balanced"]
    assert cc.auto(rows[:999], ["x"], zeros="truncated").zeros == "truncated"


@pytest.mark.parametrize(
    "flags",
    [[], ["--drop-missing"], ["--model", "pig", "--fixed", "beta=0.5", "--robust"]],
)
def test_the_printed_command_gives_the_same_tariff(rng, flags, tmp_path, capsys):
    age, noise = rng.integers(18, 80, SIZE).astype(float), rng.integers(1, 9, SIZE).astype(float)
    rows = book(rng, np.sin(age / 10) - 1, **{"driver's $age": age, "drivers": noise})
    rows.iloc[:50, 1], rows.iloc[50:500, 2] = np.nan, np.nan
    rows.to_csv(path := tmp_path / "my book.csv", index=False)
    first, second = (str(tmp_path / name) for name in ("first.json", "second.json"))
    call = ["regress", str(path), "--auto", *rows.columns[1:], *flags]
    assert main([*call, "--save", first]) == 0
    command = capsys.readouterr().out.splitlines()[-1]
    assert "drivers" not in command
    assert main([*shlex.split(command)[1:], "--save", second]) == 0
    assert cc.load(first).coefficients == cc.load(second).coefficients
    assert cc.load(first).stderr == cc.load(second).stderr
    if not flags:
        assert cc.auto(rows, rows.columns[1:]).coefficients == pytest.approx(
            cc.load(first).coefficients
        )
        capsys.readouterr()
        assert main([*call, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["command"] == command


@pytest.mark.parametrize("lazy", [False, True])
def test_each_fold_chooses_again(rng, monkeypatch, lazy):
    x = rng.normal(size=2000)
    rows = book(rng, 0.5 * x, x=x, noise=np.where(x > 2, np.nan, rng.random(2000)), other=x > 0)
    data = dd.from_pandas(rows, npartitions=2) if lazy else rows
    tariff = cc.auto(data, ["x", "noise"], model="poisson")
    seen, choose = [], forecasts.choose

    def spy(listing, training, *others):
        seen.append((listing.columns, forecasts.count_rows(training)))
        return choose(listing, training, *others)

    monkeypatch.setattr(forecasts, "choose", spy)
    assert any("chosen again" in note for note in tariff.validate(folds=2, by="other").notes)
    assert [columns for columns, _ in seen] == [["x", "noise"]] * 2
    assert sum(count for _, count in seen) == 2000
    tariff.held_out(0.3)
    assert len(seen) == 3
    if not lazy:
        as_rival = cc.regress("claims ~ 1", rows).validate(folds=2, against=tariff)
        assert any("chosen from all the rows" in note for note in as_rival.notes)


def test_a_term_that_the_balanced_fit_shrinks_to_nothing_goes(rng):
    # Inside its fleet the trial sees the effect, but between the fleets it is lost in their noise.
    key, kind = np.arange(800) // 40, rng.integers(15, size=800)
    log_rate = np.log(10 * rng.gamma(1, 1, 20)[key]) + rng.normal(0, 0.08, 15)[kind]
    rows = book(rng, log_rate, key=key, kind=np.array([*"QWERTYUIOPASDFG"])[kind])
    assert cc.suggest(rows, ["kind"], policy="key") == "claims ~ credible(kind)"
    assert fitted(rows, policy="key").formula == "claims ~ 1"


def test_missing_values_are_a_level(rng):
    is_blank = rng.random(SIZE) < 0.6
    job = np.where(is_blank, None, rng.choice(["clerk", "nurse"], SIZE))
    rows = book(rng, np.log(np.where(is_blank, 0.4, 0.2)), job=job, empty=np.nan)
    tariff = fitted(rows)
    assert tariff.rate(rows) == pytest.approx(np.where(is_blank, 0.4, 0.2), rel=0.15)
    assert f"job ({is_blank.sum():,} rows)" in warnings_of(tariff)
    assert "rows were left out" in warnings_of(cc.auto(rows, ["job"], drop_missing=True))


@pytest.mark.parametrize("code", [9999, -1])
def test_a_code_for_unknown_is_named_and_bends_no_slope(rng, code):
    power = rng.integers(40, 200, SIZE)
    rows = book(rng, 0.005 * power - 1, power=np.where(rng.random(SIZE) < 0.05, code, power))
    tariff = fitted(rows)
    assert f"If {code} means unknown, empty those cells" in warnings_of(tariff)
    assert tariff.rate({"power": [170]})[0] == pytest.approx(np.exp(-0.15), rel=0.1)
    assert not warnings_of(fitted(rows.assign(power=power % 100)))  # 99 is just the last value


@pytest.mark.parametrize("thin", [1, 200])
def test_two_valued_numbers_give_no_price_of_0(rng, thin):
    year, cars = rng.integers(2023, 2025, SIZE), 1 + (np.arange(SIZE) < thin)
    rows = book(rng, 0.3 * (year - 2023) - 1 - 50 * (cars - 1), year=year, cars=cars)
    tariff = fitted(rows)
    assert tariff.rate(rows).min() > 1e-4
    assert "year" in tariff.formula
    assert base_rate_is_a_policys(tariff, rows)


@pytest.mark.parametrize("seed", range(3))
def test_yearly_noise_is_not_taken_for_effects(seed):
    rng, key = np.random.default_rng(seed), np.arange(1200) // 4
    log_rate = np.log(30 * rng.gamma(10, 0.1, 300)[key] * rng.gamma(11, 1 / 11, 1200))
    noise = {f"x{i}": rng.normal(size=1200) for i in range(4)}
    rows = book(rng, log_rate, key=key, kind=rng.choice([*"abcde"], 1200), **noise)
    tariff = fitted(rows, policy="key")
    assert ", x" not in tariff.formula
    assert tariff.rate(rows) == pytest.approx(30, rel=0.15)


def test_noise_and_relabelled_columns_are_left_out_and_named(rng):
    numbers, zone = {f"x{i}": rng.normal(size=SIZE) for i in range(40)}, rng.integers(20, size=SIZE)
    log_rate = 0.3 * numbers["x0"] + 0.4 * np.cos(2 * numbers["x1"]) + np.sin(zone**2) / 2 - 1
    labels = np.array([*"QWERTYUIOPASDFGHJKLZ"])
    rows = book(rng, log_rate, **numbers, zone=labels[zone], area=labels[::-1][zone])
    tariff = fitted(rows.assign(double=2 * rows["x1"]))
    (note,) = (note for note in tariff.notes if note.startswith("Left out"))
    left_out = set(note.split(": ")[1][:-1].split(", "))
    assert len(left_out) >= 35
    assert left_out >= {"area", "double"}
    assert not left_out & {"x0", "x1", "zone"}
    assert len(tariff.rate(rows.drop(columns=[*left_out - {"double"}]))) == SIZE


@pytest.mark.parametrize("without", [0, np.nan, "none"])
def test_a_result_of_the_claims_is_left_out_with_a_warning(rng, without):
    rows = book(rng, np.full(SIZE, -1.0), x=rng.random(SIZE))
    amounts = "glass" if without == "none" else rng.lognormal(7, 1, SIZE)
    tariff = fitted(rows.assign(paid=np.where(rows["claims"] > 0, amounts, without)))
    assert "exactly when the claims are 0" in warnings_of(tariff)
    assert "paid" not in tariff.formula


def test_a_rare_class_with_most_of_the_claims_is_no_leak(rng):
    is_risky = rng.random(SIZE) < 0.03
    assert fitted(book(rng, 5 * is_risky - 5.0, risky=is_risky)).formula == "claims ~ risky"


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d/%m/%Y"])
def test_dates_give_a_trend(rng, spelling):
    days = pd.date_range("2021-01-15", periods=1110, freq="D")
    dates, day = days.strftime(spelling) if spelling else days, rng.integers(1080, size=SIZE)
    tariff = fitted(book(rng, 0.0008 * day - 0.5, start=dates[day]))
    assert tariff.formula.startswith("claims ~ I(years(start")
    assert tariff.rate({"start": dates[-1:]})[0] == pytest.approx(np.exp(0.387), rel=0.06)


def test_ordered_codes_are_tried_in_order(rng):
    rank, words = rng.integers(16, size=SIZE), [*"QWERTYUIOPASDFGH"]
    for grade in [f"P{each + 2}" for each in rank], pd.Categorical.from_codes(rank, words, True):
        assert fitted(book(rng, rank / 20 - 2, grade=grade)).formula == "claims ~ smooth(grade)"


@pytest.mark.parametrize("as_text", [True, False])
def test_a_codes_prefix_is_found(rng, as_text):
    code = 1000 * rng.integers(1, 60, SIZE) + rng.integers(40, size=SIZE)
    postcode = [f"{each:05}" for each in code] if as_text else code
    tariff = fitted(book(rng, rng.normal(0, 0.4, 60)[code // 1000], postcode=postcode))
    assert tariff.formula.startswith("claims ~ credible(left(postcode, 2")
    assert len(tariff.terms()) == 1


def test_nested_columns_are_seen(rng):
    make, model = rng.integers(50, size=SIZE), rng.integers(6, size=SIZE)
    log_rate = rng.normal(0, 0.5, 50)[make] + rng.normal(0, 0.4, (50, 6))[make, model]
    rows = book(rng, log_rate, make=rng.permutation(50)[make], model=model)
    assert "credible(make:model)" in fitted(rows).formula
    tariff = fitted(rows.assign(model=rng.permutation(300)[6 * make + model]))
    assert tariff.formula == "claims ~ credible(make) + credible(model)"
    assert any("model is nested in make" in note for note in tariff.notes)


def test_a_spline_is_flat_in_a_thin_tail(rng):
    age = np.append(rng.integers(25, size=SIZE - 2), [89, 89])
    rows = book(rng, -1 - (age / 25) ** 2 - 9 * (age > 25), age=age)
    tariff = fitted(rows)
    last, thin = tariff.rate({"age": [24, 89]})
    assert thin == pytest.approx(last)
    assert base_rate_is_a_policys(tariff, rows)


@pytest.mark.parametrize("first", [0, 1])
def test_it_does_not_warn_of_its_own_slope(rng, first):
    agecat = first + rng.integers(6, size=SIZE)
    tariff = fitted(
        {"agecat": agecat, "claims": np.rint(np.exp(5 - 0.2 * agecat) + rng.random(SIZE) - 0.5)}
    )
    assert list(tariff.terms()["df"]) == [1]
    assert not warnings_of(tariff)


def test_large_counts_with_policies_and_weights_give_a_formula(rng):
    for _ in range(5):
        key, columns = np.arange(150) // 3, {name: rng.integers(8, size=150) for name in "abc"}
        log_rate = np.log(120) + rng.normal(0, 1, 50)[key] + 0.3 * columns["a"]
        rows = book(rng, log_rate, key=key, copies=rng.integers(1, 5, 150), **columns)
        assert "a" in cc.suggest(rows, [*"abc"], policy="key", weights="copies").split("~")[1]
