"""Features that each work alone, and once went wrong together."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from motor import MOTOR
from support import close

import claimcounts as cc
from claimcounts._cli.main import main


def test_an_exposure_in_the_overdispersion_is_still_the_exposure(tmp_path, capsys):
    log_k, rows = "offset(-log(exposure))", MOTOR[["claims", "zone", "exposure"]]
    told = cc.regress("claims ~ zone", rows, overdispersion=log_k, exposure="exposure")
    for data in (rows, dd.from_pandas(rows, npartitions=2)):
        assert cc.regress("claims ~ zone", data, overdispersion=log_k).loglik == close(told.loglik)
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    flags = ["--factors", "zone", "--model", "negbin", "--overdispersion", log_k, "--json"]
    assert main(["regress", str(path), *flags]) == 0
    assert f"{told.loglik:.6f}"[:-1] in json.dumps(json.loads(capsys.readouterr().out))


def test_an_exposure_in_the_formula_is_named_as_the_cause():
    notes = cc.regress("claims ~ log(exposure)", MOTOR[["claims", "exposure"]], "poisson").notes
    assert any("'exposure' has another use here" in note for note in notes)


@pytest.mark.parametrize(("term", "robust"), [("x", False), ("zone:x", False), ("x", True)])
@pytest.mark.parametrize("unit", [1e-300, 1e-160, 1e160, 1e300])
def test_a_slope_whose_variance_is_out_of_range_still_prices(term, robust, unit):
    frames = [MOTOR.assign(x=MOTOR["age"] * each) for each in (1, unit)]
    usual, scaled = (cc.regress(f"claims ~ {term}", f, "poisson", robust=robust) for f in frames)
    assert scaled.predict(frames[1]) == close(usual.predict(frames[0]), 1e-9)
    intercept, *slopes = scaled.stderr.values()
    assert intercept == close(usual.stderr["Intercept"], 1e-9) and np.isnan(slopes).all()
    assert "Warning: No standard error can be given" in str(scaled)
    with pytest.warns(UserWarning):
        assert np.isinf(scaled.interval(frames[1][:3])["high"]).all()


@pytest.mark.parametrize(("unit", "word"), [(1e-200, "small"), (1e200, "large")])
def test_overdispersion_refuses_numbers_whose_squares_overflow(unit, word):
    with pytest.raises(cc.InputError, match=f"too {word} to compute"):
        cc.regress("claims ~ zone", MOTOR.assign(x=MOTOR["age"] * unit), overdispersion="x")


@pytest.mark.parametrize(
    ("term", "unit"),
    [("x", 1e-312), *(("spline(x, 3)", unit) for unit in (1e-312, 1e-110, 1e105, 1e300))],
)
def test_a_number_whose_fit_would_overflow_is_refused(term, unit):
    with pytest.raises(cc.InputError, match=f"too {'large' if unit > 1 else 'small'} to compute"):
        cc.regress(f"claims ~ {term}", MOTOR.assign(x=MOTOR["age"] * unit), "poisson")


@pytest.mark.parametrize(
    ("term", "unit"),
    [("x", 1e-150), ("x", 1e145), ("spline(x, 3)", 1e-102), ("spline(x, 3)", 1e100)],
)
def test_a_number_within_the_limits_keeps_its_intervals(term, unit):
    frames = [MOTOR.assign(x=MOTOR["age"] * each) for each in (1, unit)]
    usual, scaled = (cc.regress(f"claims ~ {term}", f, "poisson").interval(f[:5]) for f in frames)
    assert scaled["high"] == close(usual["high"], 1e-6)


@pytest.mark.parametrize("levels", [["a", "b"], [0, 1]])
def test_a_report_names_a_term_whose_only_effect_is_a_level_without_claims(levels):
    claims = np.r_[np.tile([0, 1, 2, 1], 30), np.zeros(80, int)]
    rows = pd.DataFrame({"claims": claims, "kind": np.repeat(levels, [120, 80])})
    page = cc.report(cc.regress("claims ~ kind", rows, "poisson"))
    assert "Claims depend on kind." in page


def test_a_saved_tariff_of_thousands_of_credible_levels_keeps_its_intervals(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"town": np.arange(5200) // 2, "age": rng.integers(0, 9, 5200)})
    rows["claims"] = rng.poisson(rng.lognormal(0, 0.5, 2600)[rows["town"]])
    tariff = cc.regress("claims ~ credible(town) + smooth(age)", rows, "poisson")
    tariff.save(tmp_path / "tariff.json")
    found, wanted = (t.interval(rows[:9]) for t in (cc.load(tmp_path / "tariff.json"), tariff))
    assert found["high"] == close(wanted["high"], 1e-14)


def test_a_calibration_with_an_endless_k_has_an_open_interval():
    found = cc.regress("claims ~ offset(0 * age)", MOTOR, fixed={"Intercept": 0, "r": 1e-12})
    assert (found.calibration().low, found.calibration().high) == (0, np.inf)
    assert "Calibration factor" in cc.report(found)


def test_a_cure_spells_an_awkward_name_as_a_formula_needs_it():
    rows = MOTOR.rename(columns={"zone": "the zone"})
    with pytest.raises(cc.InputError, match=r"write credible\(`the zone`\)"):
        cc.regress("claims ~ smooth(`the zone`)", rows)
    with pytest.raises(cc.InputError, match=r"with C\(`the zone`, base"):
        cc.regress("claims ~ C(`the zone`, base='A')", rows, fixed={"the zone[A]": 1})
