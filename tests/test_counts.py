import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc


@pytest.mark.parametrize(
    "table",
    [
        (3, 0, 2),
        [3.0, 0, 2.0, 0],
        np.array([3, 0, 2], np.uint8),
        {2: 2, 0: 3},
        pd.Series([2, 0, 0, 2, 0]).value_counts(),
        iter([3, 0, 2]),
    ],
)
def test_forms_of_a_table(table):
    assert cc.Counts(table) == cc.Counts.from_observations([0, 2, 0, 0, 2])


def test_summary_figures():
    counts = cc.datasets.load("simon")  # Simon's Table 1
    assert (counts.n, counts.total_claims) == (298, 509)
    assert (round(counts.mean, 5), round(counts.variance, 5)) == (1.70805, 3.65638)


def test_rows_are_grouped():
    counts = cc.Counts.from_observations([1, 0, 1, 1], [0.5, 1, 0.5, 1], [1, 7, 2, 4])
    assert counts.claims.tolist() == [0, 1, 1]
    assert counts.exposure.tolist() == [1, 0.5, 1]
    assert counts.policies.tolist() == [7, 3, 4]
    assert counts.mean == 7 / 12.5


def test_addition():
    load = cc.datasets.load
    assert sum([load("lemaire"), load("buehlmann")]) == load("lemaire-buehlmann")
    mixed = cc.Counts([5, 1, 2], open_last=True) + cc.Counts([1, 1, 1, 1])
    assert mixed.claims.tolist() == [0, 1, 2, 2, 3]
    assert mixed.is_open.tolist() == [False, False, False, True, False]


def test_a_portfolio_is_never_expanded():
    assert cc.fit(cc.Counts([3 * 10**14, 10**14]), "poisson").params == pytest.approx({"mu": 0.25})


def test_it_does_not_share_memory_and_can_be_pickled():
    table = np.array([5.0, 2.0] * 40)
    counts = cc.Counts(table)
    table[0] = counts.policies[0] = 99
    assert pickle.loads(pickle.dumps(counts)).table[0] == 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cc.Counts([]), "no policies"),
        (lambda: cc.Counts([0, 0]), "no policies"),
        (lambda: cc.Counts([[1, 2], [3, 4]]), "flat"),
        (lambda: cc.Counts("123"), "flat"),
        (lambda: cc.Counts([1, "2"]), "'2' at index 1"),
        (lambda: cc.Counts([1, None]), "None at index 1"),
        (lambda: cc.Counts([10**400]), "too large"),
        (lambda: cc.Counts(np.ma.array([1, 2], mask=[0, 1])), "index 1"),
        (lambda: cc.Counts({10**7 + 1: 1}), "limit of 10,000,000"),
        (lambda: cc.Counts.from_observations([1, 1e18]), "index 1 is above the limit"),
        (lambda: cc.Counts([5], open_last=True), "0 or more"),
        (lambda: cc.Counts.from_observations([1, 2], [1]), "exposure has 1 values"),
        (lambda: cc.Counts.from_observations([1, 2], [1, -1]), "-1 at index 1"),
        (lambda: cc.Counts.from_observations([1, 2], [1, np.nan]), "nan at index 1"),
        (lambda: cc.Counts.from_observations([1, 2], weights=[1, -0.5]), "0.5 at index 1"),
        (lambda: cc.Counts({"0-5": 9, "5-9": 1}), "0-5 and 5-9 overlap"),
        (lambda: cc.Counts({"2+": 9, 7: 1}), r"2\+ and 7 overlap"),
        (lambda: cc.Counts({"5-3": 9}), "'5-3' is not a class"),
        (lambda: cc.Counts({"<0": 9}), "not a class"),
        (lambda: cc.Counts({"3-99999999": 9}), "above the limit"),
        (lambda: cc.Counts.from_observations(np.array([1, 2], "m8[D]")), "durations"),
        (lambda: cc.Counts.from_observations([1], np.array(["2020"], "M8[D]")), "dates"),
        (lambda: cc.Counts.from_observations([1, 1], [timedelta(1), 2]), "2 at index 1"),
        (lambda: cc.datasets.load("nothing"), "thyrion"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cc.InputError, match=message):
        make()


def test_bands():
    counts = cc.Counts({"6+": 17, "2 or fewer": 500, "3–5": 160})
    assert counts.claims.tolist() == [0, 3, 6]
    assert counts.highest.tolist() == [2, 5, np.inf]
    assert counts == cc.Counts({"<3": 500, "3 to 5": 160, ">5": 17})
    assert counts != cc.Counts({0: 500, 3: 160, "6+": 17})
    assert cc.Counts({"0": 5, "1+": 2}) == cc.Counts([5, 2], open_last=True)


def test_only_weights_that_are_not_whole_give_floats():
    whole, broken = (cc.Counts.from_observations([0, 3], weights=[2.0, w]) for w in (1.0, 0.5))
    assert (type(whole.n), whole.table.dtype, whole.policies.dtype) == (int, np.int64, np.int64)
    assert (broken.n, broken.total_claims, broken.table.tolist()) == (2.5, 1.5, [2, 0, 0, 0.5])
    assert "shares" in cc.Counts({0: 0.8, 1: 0.15, 2: 0.05}).notes[0]


@pytest.mark.parametrize(
    "make",
    [list, pd.Series, pd.to_timedelta, lambda spans: np.array(spans, "m8[h]")],
)
def test_durations_are_years(make):
    counts = cc.Counts.from_observations([1, 2], make([timedelta(365.25), timedelta(1461)]))
    assert counts.exposure.tolist() == [1, 4]
    assert "years" in counts.notes[0]
