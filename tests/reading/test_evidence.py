"""A column is taken only on evidence, and a choice that changes the answer gets a warning."""

import re
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote
from claimcounts._reading import read_columns

PERIODS = {"claims": (None, ["claims"], True), "exposure": (None, ["exposure"], False)}
YEARS = "Claims,Policy years / 0,7840 / 1,1317 / 2,239 / 3,42 / 4,14 / 5,9"
FLAG = "Exposure,Claim,TPL_Claims / 1,0,0 / 1,1,3 / 0.5,0,0 / 1,1,2 / 1,1,1"
LIST = (
    "id_client,id_claim,claim_nb,claim_amount / A9,CL1,1,927.16 / A16,CL1,1,555.48 / A16,CL2,1,80.5"
)


@pytest.fixture(params=["file", "frame"])
def read(request, file):
    if request.param == "file":
        return lambda content, **options: cc.read(file(content), **options)
    return lambda content, **options: cc.tabulate(pd.read_csv(file(content)), **options)


def warnings_of(counts):
    return " ".join(note for note in counts.notes if isinstance(note, WarningNote))


def test_a_table_counted_in_policy_years(read):
    counts = read(YEARS)
    assert counts.mean == pytest.approx(2022 / 9461)
    assert "'Policy years'" in warnings_of(counts)
    assert read(YEARS.replace("Policy years", "Exposure") + " / Total,9461") == counts
    as_told = read(YEARS, exposure="Policy years")
    assert (as_told.n, "--policies" in warnings_of(as_told)) == (6, True)


@pytest.mark.parametrize(
    "table", [{0: 7840, 1: 1317}, {0: 7840, 1: 1317, 2: 239, 5: 9, 9: 2, 14: 1}]
)
def test_short_and_gappy_tables_in_policy_years(read, table):
    rows = (f"{claims},{years}" for claims, years in table.items())
    assert read(" / ".join(["Claims,Policy years", *rows])) == cc.Counts(table)


def test_weights_that_were_not_used(read):
    assert "'weight'" in warnings_of(read("claims,weight / 0,1.5 / 1,0.7 / 0,1"))


def test_policy_years_by_segment(read):
    content = "z,claims,car years / a,0,70.5 / a,1,9 / a,2,1 / b,0,50 / b,1,5.25 / b,2,2"
    assert read(content, by="z")["b"] == cc.Counts({0: 50, 1: 5.25, 2: 2})
    with pytest.raises(cc.InputError, match="table counted in column 'car years'"):
        read(content)


REFUSED = {
    "a flag beside the count": (FLAG, "'Claim'.*flag.*'TPL_Claims'"),
    "a flag with a plural name": (FLAG.replace("Claim,", "Claims,"), "flag.*'TPL_Claims'"),
    "a flag beside an odd name": (FLAG.replace("TPL_Claims", "NbSin"), "flag.*'NbSin'"),
    "the count shows far below": (FLAG.replace("1,0,0 / ", "1,0,0 / " * 300), "'TPL_Claims'"),
    "amounts by name": ("Exposure,ClaimAmount / 1,0 / 0.5,1200 / 1,0 / 0.8,350", "amounts"),
    "amounts by value": ("Exposure,Claims / 1,0 / 0.5,1200 / 1,0 / 0.8,350", "amounts"),
    "amounts, unnamed": ("Exposure,y / 1,0 / 0.5,1200 / 1,0 / 0.8,350", "amounts"),
    "ages": ("Exposure,Age / 1,34 / 0.5,51 / 1,19", "no column is named as the claims"),
    "codes": ("Exposure,Zone / 1,1 / 0.5,2 / 1,1", "no column is named as the claims"),
    "keys": ("Exposure,IDpol / 1,1 / 0.5,3 / 1,5", "no column is named as the claims"),
    "keys beside amounts": ("Nr,Cost / 0,1200 / 1,350 / 2,80", "no column is named"),
    "a list of claims": (LIST, "one row per claim"),
    "a list with dates": ("claims,date / 1,2020-01-03 / 1,2020-02-07", "one row per claim"),
    "a list with serial numbers": ("ClaimNb,zone / 5001,a / 5002,a / 5003,b", "one row per claim"),
    "two counts": ("Crashes,Injuries / 0,0 / 1,2 / 0,0", "'Crashes'.*'Injuries'.*--claims"),
    "coordinates": ("x,y,Crashes / 10,4,0 / 12,7,1 / 10,9,0", "'Crashes'.*'x'.*--claims"),
    "counts under the name of claims": ("value,claims / 0,700 / 1,90 / 2,10", "falls off"),
    "classes times policies": ("kpl,y,Total claims / 9,0,0 / 7,1,7 / 3,2,6", "may be column 'y'"),
    "claim numbers": ("policy,claim_number / A,100231 / A,100377 / B,104000", "no column is named"),
    "dates": ("age,death / 30,11081 / 41,11096 / 30,9983", "no column is named as the claims"),
    "shares": ("claims,policies / 0,0.8 / 1,0.15 / 2,0.05", "shares.*--policies"),
    "percentages": ("claims,frequency / 0,80.5 / 1,14.5 / 2,5", "shares.*--policies"),
    "years without claims": ("Exposure,No claims years / 1,0 / 1,5 / 0.5,9", "no column is named"),
    "a discount": ("Exposure,NCD / 1,0 / 1,5 / 0.5,9", "no column is named"),
    "hours": ("crash_hour,y / 0,0 / 17,2 / 9,0", "may be column 'y'"),
    "a table of ages": ("Vehicle age,Policies / 0,120 / 1,88 / 2,60", "no column is named"),
    "a part beside its total": (
        "Fatal_crashes,Total / 0,4 / 2,5 / 0,0",
        "'Fatal_crashes'.*'Total'",
    ),
    "whole percentages": ("Claims,Policies (%) / 0,83 / 1,14 / 2,3", "shares.*--policies"),
    "traffic is no count": ("Crashes,AADT / 0,12000 / 1,8000 / 2,3000", "may be a table"),
    "a summary below": ("id,claims / 1,0 / 2,3 / 3,0 / Max,3", "labelled 'Max'"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(read, name):
    content, message = REFUSED[name]
    with pytest.raises(cc.InputError, match=message):
        read(content)


WARNED = {
    "a flag beside a cover": (FLAG.replace("Claim,TPL_Claims", "Claims,TPL"), "flag.*'TPL'"),
    "thousands": ("Claims,Policies (000s) / 0,83 / 1,14 / 2,3", "one policy"),
    "dates": ("Claims,Start,EndDate / 0,2020-01-01,2020-03-01 / 1,2020-01-01,2020-12-31", "End"),
    "a logarithm": ("Claims,Exposure (log) / 0,0.3 / 1,0 / 0,1.2", "its logarithm"),
    "a small amount": ("Exposure,Claims / 1,0 / 0.5,1200 / 1,0 / 1,350 / 1,1 / 1,4400", "amounts"),
    "a total on top": ("Area,Claims / Sweden,134 / N,41 / S,55 / E,38", "sums of all the other"),
    "a year by chance": ("Year,Claims,Exposure / 2019,10,100 / 2020,20,200 / 2021,30,300", "kept"),
    "cells": ("policies,claims / 12,1 / 50,3 / 8,1 / 30,2 / 10,0 / 40,3", "as it does in totals"),
}  # fmt: skip


@pytest.mark.parametrize("name", WARNED)
def test_warned(read, name):
    content, message = WARNED[name]
    assert re.search(message, warnings_of(read(content)))


@pytest.mark.parametrize("label", ["2019-21", "2019 to 2021"])
def test_a_span_of_years_is_a_total(file, label):
    path = file(f"Year,Claims / 2019,41 / 2020,55 / 2021,38 / {label},134")
    assert (cc.read(path).total_claims, label in warnings_of(cc.read(path))) == (134, True)
    assert read_columns(path, PERIODS)[0]["claims"].tolist() == [41, 55, 38]


def test_a_named_row_that_is_taken_for_a_total_gets_a_warning(file):
    assert "'West'" in warnings_of(
        cc.read(file("Area,Claims,Exposure / N,12,100 / S,8,150 / West,20,250"))
    )


@pytest.mark.parametrize(
    ("years", "message"), [((2021, 2020, 2019), "backwards"), ((2020, 2020, 2021), "repeat")]
)
def test_periods_out_of_order(file, years, message):
    rows = [f"{year},{claims},400" for year, claims in zip(years, (41, 55, 38), strict=True)]
    notes = read_columns(
        file(" / ".join(["Year,Claims,Exposure", *rows])), PERIODS, uses_last=True
    )[1]
    assert isinstance(notes[-1], WarningNote)
    assert message in notes[-1]


def test_rating_cells_are_not_weights(file):
    path = file("zone,policies,claims / A,12,2 / A,50,3 / B,8,1 / B,30,2 / C,10,0 / C,40,4")
    with pytest.raises(cc.InputError, match=r"as it does in totals.*--exposure"):
        cc.regress("claims ~ zone", path, "poisson")
    tariff = cc.regress("claims ~ zone", path, "poisson", exposure="policies")
    assert tariff.rate({"zone": ["A"]})[0] == pytest.approx(5 / 62)


def test_classes_with_their_noun(read):
    content = "claims,policies / 0 claims,70 / 1 claim,20 / 2 claims or more,5"
    assert read(content) == cc.Counts([70, 20, 5], open_last=True)


def test_counts_under_the_name_of_their_index():
    frame = pd.DataFrame({"claims": [0] * 70 + [1] * 20 + [2] * 5})
    with pytest.raises(cc.InputError, match="several columns could be the claims"):
        cc.tabulate(frame.groupby("claims").agg({"claims": "count"}))
    for same in (frame.set_index("claims", drop=False), frame.claims, frame.claims.value_counts()):
        assert cc.tabulate(same) == cc.Counts([70, 20, 5])


def test_durations_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["claims", "exposure"], [0, timedelta(730.5)], [1, timedelta(365.25)]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    counts = cc.read(tmp_path / "book.xlsx")
    assert counts == cc.Counts.from_observations([0, 1], [2, 1])
    assert "years of 365.25 days" in counts.notes[-1]


def test_a_choice_settles_the_question(read):
    assert read(FLAG, claims="TPL_Claims").total_claims == 6
    assert read(FLAG, claims="Claim").total_claims == 3
    assert "one row per claim" in warnings_of(read(LIST, layout="policies"))


def test_row_numbers_are_never_offered(read):
    content = '"",PolicyNumber,ClaimNumber / 1,13987,0 / 2,1243,1 / 3,379,2 / 4,103,3'
    with pytest.raises(cc.InputError, match="policies in column 'PolicyNumber'"):
        read(content, claims="ClaimNumber")
    assert read("id,claims,cost / 1,0,0 / 2,1,300 / 3,2,80") == cc.Counts([1, 1, 1])


@pytest.mark.parametrize(
    "name",
    ["Total_crashes", "Crashes", "incidents", "NUM_INJURIES", "claim.number", "ACCIDENT",
     "number_of_liability_claims", "collisions"],
)  # fmt: skip
def test_names_of_counts(read, name):
    counts = read(f"ID,Age,{name},ClaimCost / 1,30,0,0 / 2,41,2,900 / 3,30,0,0 / 4,55,1,70")
    assert counts == cc.Counts([2, 1, 1])


def test_totals_beside_row_numbers_are_no_table(read):
    rows = [
        f"{i},{claims},{claims * 7 + 3}" for i, claims in enumerate([38, 35, 20, 156, 35, 3] * 3, 1)
    ]
    assert "'Holders'" in warnings_of(read(" / ".join([",Claims,Holders", *rows])))


def test_a_total_covers_its_parts(read):
    content = "Fatal_crashes,Total_crashes,Injury_crashes / 0,0,0 / 1,3,1 / 0,0,0"
    assert read(content).total_claims == 3


@pytest.mark.parametrize("name", ["Insured", "Holders", "duration", "Length", "Miles driven"])
def test_an_overlooked_exposure_gets_a_warning(read, name):
    content = f"Kilometres,{name},Claims,Payment / 1,455.5,10,3900 / 1,69,0,0 / 2,72.25,0,0"
    assert f"column {name!r} is the exposure" in warnings_of(read(content))
    assert not warnings_of(read(content, exposure="none")) + warnings_of(
        read(content, exposure=name)
    )


def test_periods_get_the_same_care(file):
    columns, notes = read_columns(file("Year,Crashes,Miles / 2021,40,95 / 2022,12,80"), PERIODS)
    assert columns["claims"].tolist() == [40, 12]
    assert "'Miles'" in notes[-1]
    assert isinstance(notes[-1], WarningNote)
    with pytest.raises(cc.InputError, match="no column is named as the claims"):
        read_columns(file("Year,Paid / 2021,4000 / 2022,1200"), PERIODS)


def test_no_zeros_gets_a_warning(read):
    assert "--zeros truncated" in warnings_of(read("claims / 1 / 2 / 1"))
    assert not warnings_of(read("claims / 1 / 2 / 1", zeros="truncated"))


def test_a_row_without_exposure_may_lack_its_claims(read):
    counts = read("ClaimNb,Exposure / 0,0.3 / NA,0 / 1,1")
    assert counts == cc.Counts.from_observations([0, 1], [0.3, 1])
    assert "Left out 1 row with zero exposure." in counts.notes


def test_a_summary_above_the_header(file):
    content = ",, / Mean,0.5,1.25 / Max,1,3 / ,STATE,ACCIDENT / ,0,0 / ,0,3 / ,1,0 / ,1,2"
    counts = cc.read(file(content))
    assert counts == cc.Counts([2, 0, 1, 1])
    assert counts.words[:4] == ("accident", "accidents", "site", "sites")


def test_plain_portfolios_get_no_warning():
    generator = np.random.default_rng(8)
    for _ in range(40):
        size = generator.integers(8, 400)
        exposure = generator.choice([0.25, 0.5, 1], size) * generator.choice([1, 12, 365])
        claims = generator.poisson(generator.choice([0.1, 0.5, 2]), size)
        claims[0] = 0
        frame = pd.DataFrame(
            {"id": range(size), "claims": claims, "exposure": exposure, "paid": claims * 350}
        )
        counts = cc.tabulate(frame)
        assert (counts, warnings_of(counts)) == (cc.Counts.from_observations(claims, exposure), "")
