import pickle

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
        (lambda: cc.Counts.from_observations([1, 2], weights=[1, 0.5]), "0.5 at index 1"),
        (lambda: cc.datasets.load("nothing"), "thyrion"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cc.InputError, match=message):
        make()
