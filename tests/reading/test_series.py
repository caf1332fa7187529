"""Columns in row order."""

import pytest

import claimcounts as cc
from claimcounts._reading import read_columns

PERIODS = {"claims": (None, ["claims"], True), "exposure": (None, ["head count"], False)}
PROBABILITIES = {"claims": (None, ["claims"], False), "probability": (None, ["probability"], True)}


@pytest.fixture
def read(tmp_path):
    def run(content, wanted, **options):
        (tmp_path / "data.csv").write_text(content, encoding="utf-16")
        columns, notes = read_columns(tmp_path / "data.csv", wanted, **options)
        return {role: values.tolist() for role, values in columns.items()}, notes

    return run


def test_periods_keep_their_order(read):
    content = "Review\nYear;Claims;Head Count\n2021;40,5;1.800\n\n2022;12;950\nTotal;52,5;2.750\n"
    columns, notes = read(content, PERIODS)
    assert columns == {"claims": [40.5, 12], "exposure": [1800, 950]}
    assert notes[0] == "Read claims from column 'Claims', exposure from column 'Head Count'."
    assert notes[-1] == "Left out the total in row 6."


@pytest.mark.parametrize(
    ("content", "wanted", "expected"),
    [
        ("0.75\n0.25\n", PROBABILITIES, {"probability": [0.75, 0.25]}),
        ("1 0.75\n2 2.5e-1\n", PROBABILITIES, {"claims": [1, 2], "probability": [0.75, 0.25]}),
        ("2021,40\n2022,12\n", PERIODS, {"claims": [40, 12]}),
    ],
)
def test_without_a_header(read, content, wanted, expected):
    assert read(content, wanted)[0] == expected


def test_a_lone_column_with_decimal_commas(read):
    assert read("0,75\n0,25\n", PROBABILITIES, decimal=",")[0] == {"probability": [0.75, 0.25]}
    with pytest.raises(cc.InputError):
        read("0,75\n0,25\n", PROBABILITIES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,claims\n2021,4\n2022,n/a\n", "row 3, column 'claims': 'n/a' is not a number"),
        ("year,claims\n2021,\n2022,3\n", "row 2, column 'claims': the value is missing"),
        ("claims;head count\n4;1.800\n", "row 2.*1.8 or 1800.*--decimal"),
        ("year,claims\n2021,4\nTotal,5\n", "row 3.*the total is 5"),
        ("2021,40,1800\n2022,12,950\n", "--claims"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(cc.InputError, match=message):
        read(content, PERIODS)
