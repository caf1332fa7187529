"""Weights, exposures, keys and claims that are not what they seem, from every kind of source."""

import math
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote
from tests.support import close

ZONES = {"zone": ["A", "B"]}


@pytest.fixture(params=["file", "lazy"])
def regress(request, tmp_path):
    def fit(columns, formula="claims ~ zone", **options):
        frame, data = pd.DataFrame(columns), tmp_path / "rows.csv"
        if request.param == "file":
            frame.to_csv(data, index=False)
        else:
            data = pl.from_pandas(frame).lazy()
        return cc.regress(formula, data, "poisson", **options)

    return fit


def plain(columns, formula="claims ~ zone", **options):
    return cc.regress(formula, columns, "poisson", **options)


def warnings_of(result):
    return " ".join(note for note in result.notes if isinstance(note, WarningNote))


def advised(result):
    """Give the exposure that a warning spells out."""
    return re.search(r'--exposure "([^"]+)"', warnings_of(result))[1]


CELLS = {
    "equal": ("AAABBB", [1, 2, 7] * 2, [1, 2, 7] * 2, [1, 0, 0, 0, 1, 1], [0.1, 0.2]),
    "scattered": ("AABB", [40, 25, 12, 6], [40, 25, 12, 6], [30, 12, 9, 2], [42 / 65, 11 / 18]),
    "earned": ("AABB", [3, 40, 9, 70], [2.5, 27.5, 8, 52], [0, 1, 2, 1], [1 / 30, 0.05]),
    "in days": ("AABB", [3, 9, 1, 5], [900, 3100, 300, 1700], [0, 2, 1, 1], [5e-4, 1e-3]),
}


@pytest.mark.parametrize("given", [{}, {"exposure": "exposure"}], ids=["found", "named"])
@pytest.mark.parametrize("name", CELLS)
def test_cells_are_not_weights(regress, name, given):
    zones, policies, exposure, claims, rates = CELLS[name]
    cells = {"zone": list(zones), "policies": policies, "exposure": exposure, "claims": claims}
    with pytest.raises(cc.InputError, match='weights="none"') as refusal:
        regress(cells, **given)
    assert "--exposure COLUMN" not in str(refusal.value)
    assert regress(cells, weights="none", **given).rate(ZONES) == close(rates, 1e-7)


def test_an_exposure_that_is_also_the_weight():
    cells = {
        "zone": list("AABB"),
        "w": [1, 2, 7, 3],
        "exposure": [1, 2, 7, 3],
        "claims": [0, 1] * 2,
    }
    assert "counts twice" in warnings_of(plain(cells, weights="w", exposure="exposure"))


def test_grouped_policies_with_their_own_exposure_are_weights():
    rng = np.random.default_rng(1)
    for unit in (1, 12, 365):
        rows = pd.DataFrame(
            {"zone": rng.choice(["A", "B"], 3000), "claims": rng.poisson(0.3, 3000)}
        )
        rows["exposure"] = unit * rng.choice([0.25, 0.5, 1], 3000, p=[0.1, 0.2, 0.7])
        grouped = plain(rows.value_counts().rename("policies").reset_index(), exposure="exposure")
        assert (grouped.coefficients, warnings_of(grouped)) == (
            close(plain(rows).coefficients, 1e-7),
            "",
        )


@pytest.mark.parametrize(("scale", "digits"), [(1, 9), (1, 2), (1000, 0)])
def test_a_frequency_beside_its_claims_is_no_weight(regress, scale, digits):
    cells = pd.DataFrame({"zone": list("AABB"), "Exposure": [100, 400, 200, 300]})
    cells["ClaimNb"] = [30, 20, 21, 45]
    cells["Frequency"] = (scale * cells.ClaimNb / cells.Exposure).round(digits)
    tariff = regress(cells, "ClaimNb ~ zone")
    assert (tariff.rate(ZONES), warnings_of(tariff)) == (close([0.1, 0.132], 1e-7), "")
    told = regress(cells, "ClaimNb ~ zone", weights="Frequency", exposure="Exposure")
    assert "a rate, not a weight" in warnings_of(told)
    assert cc.tabulate(cells).mean == close(0.116)


def test_a_frequency_whose_first_rows_have_no_claims():
    rows = pd.DataFrame({"zone": ["A", "B"] * 150, "exposure": 0.5, "claims": [0] * 296 + [1] * 4})
    with pytest.raises(cc.InputError, match=r'a rate.*weights="none"'):
        plain(rows.assign(freq=rows.claims * 2))


def test_a_rate_as_the_response(regress):
    rows = {"zone": list("AABB"), "exposure": [0.5, 1, 0.25, 1], "freq": [2, 0, 4, 0]}
    assert "looks like a rate" in warnings_of(regress(rows, "freq ~ zone"))
    assert not warnings_of(regress(rows | {"freq": [1, 0, 3, 0]}, "freq ~ zone"))
    assert not warnings_of(regress(rows | {"claims": rows["freq"]}, weights="none"))
    with pytest.raises(cc.InputError, match=r"not a count.*is a rate, give the counts"):
        regress(rows | {"freq": [2, 0, 1.25, 0]}, "freq ~ zone")
    many = pd.concat([pd.DataFrame(rows)] * 6).rename(columns={"freq": "y"})
    assert "looks like a rate" in warnings_of(regress(many, "y ~ zone"))


@pytest.mark.parametrize("weight", [0.125, 0.25, 12.5])
def test_weights_that_are_shares(regress, weight):
    rows = {"zone": list("AAAABBBB"), "claims": [1, 0, 2, 1, 9, 12, 8, 11]}
    assert "as shares might" in warnings_of(regress(rows | {"w": weight}, weights="w"))
    whole = regress(rows | {"w": 1.0}, weights="w")
    assert (whole.stderr["zone[B]"], warnings_of(whole)) == (
        close(math.sqrt(1 / 4 + 1 / 40), 1e-6),
        "",
    )


@pytest.mark.parametrize("name", ["exposure", "Duration", "Length"])
def test_an_exposure_as_weights(regress, name):
    rows = {"zone": list("AABB"), name: [0.5, 1, 0.8, 1], "claims": [1, 0, 2, 0]}
    assert "If it is the exposure" in warnings_of(regress(rows, weights=name))
    assert not warnings_of(regress(rows, weights=name, exposure="none"))


def test_weights_do_not_hide_an_overlooked_exposure():
    rows = {"zone": list("AABB"), "Length": [0.5, 3, 0.8, 1], "claims": [1, 0, 2, 0]}
    assert "'Length' is the exposure" in warnings_of(plain(rows | {"w": [3, 9, 1, 4]}, weights="w"))


@pytest.mark.parametrize("order", [np.repeat, np.tile])
def test_keys_that_repeat(regress, order):
    rows = {"policyID": order(np.arange(300), 3), "zone": order(["A", "B"] * 150, 3)}
    rows["claims"] = np.random.default_rng(2).poisson(0.3, 900)
    assert "--policy policyID" in warnings_of(regress(rows))
    for settled in ({"policy": "policyID"}, {"policy": "none"}, {"cluster": "policyID"}):
        assert not warnings_of(regress(rows, **settled))
    assert not warnings_of(regress(rows | {"policyID": np.arange(900)}))


@pytest.mark.parametrize(
    ("name", "is_key"),
    [("IDpol", True), ("Policy No.", True), ("PolNum", True), ("site_id", True), ("ID", True),
     ("region_id", False), ("policy_type", False), ("policy", False), ("Year", False)],
)  # fmt: skip
def test_names_of_keys(name, is_key):
    rows = {name: list("ppqqrrss"), "zone": list("AABB") * 2, "claims": [0, 1, 1, 0, 0, 2, 0, 0]}
    assert ("--policy" in warnings_of(plain(rows))) == is_key


@pytest.mark.parametrize(
    ("name", "is_code"),
    [("postcode", True), ("Region", True), ("ZIP3", True), ("veh_make", True), ("age", False),
     ("region_density", False), ("distance_to_city", False)],
)  # fmt: skip
def test_codes_as_a_number(name, is_code):
    codes = [11, 21, 22, 23, 24, 25, 26, 31, 41, 42, 43, 52, 53, 72]
    rows = {name: codes * 2, "claims": [0, 1, 2, 0] * 7}
    assert (f"C({name})" in warnings_of(plain(rows, f"claims ~ {name}"))) == is_code
    assert not warnings_of(plain(rows, f"claims ~ C({name})"))


TERMS = {"zone": list("AABB"), "claims": [1, 0, 2, 0]}
STARTS = pd.to_datetime(["2020-01-01", "2020-03-15", "2021-06-30", "2021-01-20"])
DAYS = np.array([365, 100, 200, 365])


@pytest.mark.parametrize(
    ("start", "end", "form"),
    [("EffDate", "ExpDate", None), ("eff_dt", "exp_dt", "%Y-%m-%d"), ("From", "To", "%m/%d/%Y"),
     ("date_debut", "date_fin", "%d/%m/%Y"), ("Valid from", "Valid until", "%Y%m%d"),
     ("d1", "d2", "%d.%m.%Y")],
)  # fmt: skip
def test_dates_for_exposure(regress, start, end, form):
    dates = {end: STARTS + pd.to_timedelta(DAYS, "D"), start: STARTS}
    rows = TERMS | {name: each.strftime(form) if form else each for name, each in dates.items()}
    assert advised(regress(rows)) == f"{end} - {start}"
    tariff = regress(rows, exposure=f"{end} - {start}")
    assert (tariff.rate(ZONES), warnings_of(tariff)) == (
        close([365.25 / 465, 730.5 / 565], 1e-7),
        "",
    )


@pytest.mark.parametrize(
    ("columns", "exposure"),
    [
        ({"Exppdays": DAYS}, DAYS / 365),
        ({"cover": DAYS}, DAYS / 365),
        ({"Months insured": [12, 3, 6, 12]}, [1, 0.25, 0.5, 1]),
        ({"Start": [44000] * 4, "End": 44000 + DAYS}, DAYS / 365.25),
        ({"BegMP": [0, 1.5, 2, 7], "EndMP": [1.5, 2, 7, 7.25]}, [1.5, 0.5, 5, 0.25]),
        ({"offset": np.log([10, 20, 1000, 2000])}, [10, 20, 1000, 2000]),
        ({"offset": np.log([0.5, 1, 0.2, 1])}, [0.5, 1, 0.2, 1]),
        ({"lnlength": np.log([0.5, 3, 2, 1])}, [0.5, 3, 2, 1]),
    ],
)
def test_the_advised_exposure_works(columns, exposure):
    tariff = plain(TERMS | columns, exposure=advised(plain(TERMS | columns)))
    assert tariff.rate(ZONES) == close([1 / sum(exposure[:2]), 2 / sum(exposure[2:])], 1e-7)
    assert not warnings_of(tariff)


def test_dates_that_a_spreadsheet_left_as_numbers(regress):
    rows = TERMS | {"Start": 44000, "End": 44000 + DAYS}
    tariff = regress(rows, exposure=advised(regress(rows, exposure="End - Start")))
    assert (tariff.rate(ZONES), warnings_of(tariff)) == (
        close([365.25 / 465, 730.5 / 565], 1e-7),
        "",
    )


def test_a_date_that_stands_for_no_end(regress):
    rows = TERMS | {"Start": "2020-01-13", "End": ["2021-01-13", "9999-12-31"] * 2}
    assert "7,980 years apart" in warnings_of(regress(rows, exposure="End - Start"))


@pytest.mark.parametrize(
    "columns",
    [
        {"From": list("wxyz"), "To": list("xyzw")},
        {"birth_date": STARTS - pd.Timedelta(days=9000), "start_date": STARTS},
        {"AccidentDate": STARTS, "ReportDate": STARTS + pd.Timedelta(days=9)},
        {"days_since_renewal": DAYS % 300},
        {"log_aadt": np.log(DAYS)},
    ],
)
def test_what_is_no_exposure(columns):
    assert not warnings_of(plain(pd.DataFrame(TERMS | columns)))


@pytest.mark.parametrize("name", ["offset", "log_exposure", "exposure"])
def test_a_logarithm_as_the_exposure(regress, name):
    rows = TERMS | {name: np.log([10, 20, 1000, 2000])}
    for tariff in (regress(rows), regress(rows, exposure=name)):
        assert "logarithm" in warnings_of(tariff)
        assert "is the exposure" not in warnings_of(tariff)


def test_an_offset_that_is_the_exposure_itself():
    for values in ([10, 20, 1000, 2000], [0.3, 1, 0.7, 1]):
        assert not warnings_of(plain(TERMS | {"offset": values}, exposure="offset"))


@pytest.mark.parametrize(
    "name", ["NoClaimCredit", "noclaimsbonus", "ClaimFree", "Accident forgiveness", "no_claim_flag"]
)
def test_a_discount_is_never_the_claims(name):
    for others in ({"Total": [0, 3, 1, 0]}, {"exposure": [1, 0.5, 1, 1]}):
        with pytest.raises(cc.InputError, match="no column is named as the claims") as refusal:
            cc.tabulate(pd.DataFrame({name: [0, 1, 1, 0]} | others))
        assert f"column {name!r}" not in str(refusal.value)


def test_a_share_is_not_suggested_as_the_exposure():
    rows = TERMS | {"PCT_HRS_OFFICE": [0.2, 1, 0.55, 0.1], "EMP_HRS_TOTAL": [9e4, 2e3, 4e5, 7e4]}
    assert "If column 'EMP_HRS_TOTAL' is the exposure" in warnings_of(plain(rows))


def test_counts_are_suggested_and_keys_and_amounts_are_not():
    rows = {"PolNum": [200114978, 200114994, 200115001, 200115011], "Poldur": [5, 0, 2, 14]}
    rows |= {"Numtppd": [0, 2, 0, 1], "Numtpbi": [0, 0, 1, 0], "Indtpbi": [0, 0, 1500, 0]}
    with pytest.raises(cc.InputError, match=r"It may be column 'Numtppd', column 'Numtpbi'\."):
        cc.tabulate(pd.DataFrame(rows))


@pytest.mark.parametrize("claims", [[3, 5, 3, 8], [41, 55, 38, 12]])
def test_a_claim_number_that_is_a_count(tmp_path, claims):
    pd.DataFrame({"ClaimNumber": claims, "Exposure": [9, 20, 11, 30]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert cc.read(tmp_path / "a.csv").mean == close(sum(claims) / 70)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"policyID": np.tile(np.arange(200), 2)}, {}),
        ({"w": 1 / 400}, {"weights": "w"}),
        ({"years": [0.5, 1] * 200}, {"weights": "years"}),
        ({"exposure": [0.5, 1] * 200, "claims": [2, 0, 0, 1] * 100}, {}),
    ],
)
def test_dask_gets_the_same_warnings(columns, options):
    rows = pd.DataFrame({"zone": list("AB") * 200, "claims": [1, 0, 0, 2] * 100} | columns)
    remote = plain(dd.from_pandas(rows, npartitions=2), **options)
    assert warnings_of(remote) == warnings_of(plain(rows, **options)) != ""
