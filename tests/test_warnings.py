"""What a command prints as a warning reaches a Python caller once, at the caller's line."""

import warnings
from functools import partial

import numpy as np
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote

RNG = np.random.default_rng(0)
ROWS = {"id": np.arange(300), "age": RNG.uniform(20, 60, 300), "zone": np.tile(["a", "b"], 150)}
ROWS["claims"] = RNG.poisson(np.exp(ROWS["age"] / 50 - 1))
FAR = ROWS | {"age": ROWS["age"] + 150}
UNUSED = ROWS | {"weight": RNG.uniform(0.1, 1, 300).round(2)}
CUT = cc.Counts([100, 100, 100, 100, 100])


@pytest.fixture(scope="module")
def tariff():
    return cc.regress("claims ~ age", ROWS, policy="id")


def heard(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert all((one.category, one.filename) == (cc.ClaimcountsWarning, __file__) for one in caught)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda t: cc.tabulate(UNUSED), "not used"),
        (lambda t: cc.tabulate(UNUSED, by="zone"), "not used"),
        (lambda t: cc.fit(UNUSED, "negbin"), "not used"),
        (lambda t: cc.fit(UNUSED, ["poisson", "negbin"]), "not used"),
        (lambda t: cc.compare(UNUSED), "not used"),
        (lambda t: cc.regress("claims ~ age", UNUSED, ["poisson", "negbin"]), "not used"),
        (lambda t: cc.suggest(UNUSED, ["age"]), "not used"),
        (lambda t: cc.auto(UNUSED, ["age"]), "not used"),
        (lambda t: cc.Counts({0: 0.8, 1: 0.2}), "as shares do"),
        (lambda t: cc.fit(CUT, "poisson"), "has more than 4"),
        (lambda t: cc.compare(CUT), "has more than 4"),
        (lambda t: cc.fit(cc.Counts([0, 50, 20, 5]), "poisson"), "is claim-free"),
        (lambda t: cc.fit(cc.Counts([90, 9, 1, 1]), "poisson", within=(0, 2)), "set aside"),
        (lambda t: t.predict(FAR), "far outside"),
        (lambda t: t.rate(ROWS, history=ROWS | {"id": ROWS["id"] + 999}), "changes no price"),
        (lambda t: t.experience(FAR), "far outside"),
        (lambda t: t.held_out(FAR), "far outside"),
        (lambda t: t.validate(FAR), "far outside"),
        (lambda t: t.before_after(ROWS, FAR), "far outside"),
        (lambda t: t.plan().rate(FAR), "far outside"),
        (lambda t: t.plan().validate(FAR), "far outside"),
        (lambda t: t.plan().round(), "slope"),
        (lambda t: cc.impact(t, t.plan() * 1.1, FAR), "far outside"),
    ],
)
def test_each_entry_warns_once(tariff, call, text):
    found = heard(lambda: call(tariff))
    assert sum(text in message for message in found) == 1


@pytest.mark.parametrize("zeros", ["observed", "truncated", "inflated"])
def test_the_quick_look_at_a_table_misses_no_warning(zeros):
    rng, warned = np.random.default_rng(1), 0
    for _ in range(30):
        exposure = rng.choice([0.5, 1.0], 300) if rng.random() < 0.5 else np.ones(300)
        claims = rng.poisson(3 * exposure).clip(rng.integers(3), rng.integers(4, 12))
        counts = cc.Counts.from_observations(claims, exposure)
        fit = partial(cc.fit, counts, "poisson", zeros=zeros)
        expected = [note for note in fit().notes if isinstance(note, WarningNote)]
        assert heard(fit) == expected
        warned += bool(expected)
    assert 0 < warned < 30


def test_later_steps_do_not_repeat_a_warning():
    counts, tariff = cc.tabulate(UNUSED), cc.regress("claims ~ age", UNUSED)
    assert not heard(lambda: (cc.fit(counts, "negbin"), cc.compare(counts), str(tariff)))
    assert not heard(lambda: (tariff.term_tests(), tariff.plan() * 1.1, tariff.summary()))
    assert not any("not used" in text for text in heard(lambda: tariff.validate(folds=2)))


def test_the_command_prints_the_same_text_and_only_once(cli):
    cc.Table(UNUSED).to_csv("rows.csv")
    with warnings.catch_warnings(action="error", category=cc.ClaimcountsWarning):
        printed = cli("regress", "rows.csv", "--factors", "age", "--save", "t.json")[2]
    (text,) = heard(lambda: cc.regress("claims ~ age", "rows.csv"))
    assert printed.count(f"Warning: {text}") == 1
    assert heard(lambda: cc.load("t.json")) == [text]
