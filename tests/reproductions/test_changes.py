"""The reproductions fail when a printed value, the set of cells or an estimator changes."""

import functools
import operator
import re
from decimal import Decimal

import pytest
from scipy.special import chdtrc

import claimcounts as cc
from claimcounts import core
from reproductions import _fits, _output, _run, simon, zamani_ismail

GONE = object()
TABLE_2 = ("hundredths", "tenths", "proportional_parts")


class Altered:
    """A result with some of its attributes replaced."""

    def __init__(self, original, **changes):
        vars(self).update(changes, original=original)

    def __getattr__(self, name):
        return getattr(self.original, name)


def mismatches(name, data=None):
    tables = _run.tables(name, data or _run.load(name))
    records = (record for table in tables for record in _output.records(name, table))
    return (record for record in records if record["status"] == "mismatch")


def fails(name, data=None):
    """Tell whether the run fails for a wrong cell, and not just for an error in the test."""
    first = next(mismatches(name, data), None)
    assert first is None or not first.get("reason", "").startswith(("TypeError", "AttributeError"))
    return first is not None


def places(node):
    """Yield the container and the key of every printed number below a node."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from places(value)
        elif key != "format" and re.fullmatch(r"[<-]?[\d.]+(E[+-]\d+)?", str(value)):
            yield node, key


def moved(printed, units):
    if isinstance(printed, int):
        return printed + units
    value = Decimal(printed.lstrip("<"))
    return "<" * printed.count("<") + str(value + Decimal(units).scaleb(value.as_tuple().exponent))


def survivors(name, data, part):
    """Move each printed number by a unit either way, and list the changes that go unnoticed."""
    assert not fails(name, data)
    found, unnoticed = list(places(part)), []
    assert len(found) >= 10
    for node, key in found:
        original = node[key]
        for units in (1, -1):
            node[key] = moved(original, units)
            if not fails(name, data):
                unnoticed.append((original, node[key]))
        node[key] = original
    return unnoticed


@pytest.fixture
def remembered(monkeypatch):
    """Compute once what no printed value enters."""
    fit = cc.fit

    def fit_once(*arguments, **options):
        found = fit(*arguments, **options)
        return Altered(found, chi_square=functools.cache(found.chi_square), expected=found.expected)

    monkeypatch.setattr(cc, "fit", functools.cache(fit_once))
    for owner, names in [
        (simon, ["verified", "log_ratio", "r_and_q", "harmonic_sum", "_trial_and_error"]),
        (zamani_ismail, ["verified"]),
        (core, ["maxb", "param", "suhdem", "gradam"]),
    ]:
        for name in names:
            monkeypatch.setattr(owner, name, functools.cache(getattr(owner, name)))


@pytest.mark.parametrize("portfolio", _run.load("ruohonen")["portfolios"])
def test_one_unit_in_ruohonen(portfolio, remembered):
    data = _run.load("ruohonen")
    printed = data["portfolios"][portfolio]
    data["portfolios"] = {portfolio: printed} | data["portfolios"]  # first, to fail early
    assert survivors("ruohonen", data, printed) == []


def test_one_unit_in_zamani_and_ismail(remembered):
    data = _run.load("zamani_ismail")
    assert survivors("zamani_ismail", data, data) == []


@pytest.mark.parametrize("name", ["duvall", "loss_models"])
def test_one_unit_in_the_short_sources(name):
    data = _run.load(name)
    assert survivors(name, data, data) == []


def test_one_unit_in_simon_table_1(remembered):
    data = _run.load("simon")
    rest = [data[part] for part in ("observed", "columns", "summary")]
    assert survivors("simon", data, rest) == []


@pytest.mark.parametrize("name", ["ruohonen", "simon"])
def test_a_change_to_what_the_scan_has(name, remembered):
    data = _run.load(name)
    for entry in data["corrections"].values():
        entry["scan"] = moved(entry["scan"], 1) if entry["scan"] else "4"
    assert [record["cell"] for record in mismatches(name, data)] == [
        record["cell"] for record in mismatches(name, data | {"corrections": {}})
    ]
    assert {record["cell"] for record in mismatches(name, data)} == set(data["corrections"])


@pytest.mark.parametrize("units", [1, -1])
def test_one_unit_in_simon_table_2(units, remembered):
    # A cell depends on no other, so one run can change them all.
    data = _run.load("simon")
    found = list(places([data[part] for part in TABLE_2]))
    for node, key in found:
        node[key] = moved(node[key], units)
    assert len(list(mismatches("simon", data))) == len(found) == 209


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("simon", ("columns", "3", "chi_square"), "4.02"),  # explained, to a match
        ("simon", ("columns", "6", "chi_square"), "2.23"),  # a match, to explained
        ("simon", ("corrections", "Table 3 / 1"), {"scan": "1", "reason": "it has no cell"}),
        ("simon", ("exercise_zeros",), "67"),
        ("simon", ("exercise_zeros",), "69"),
        ("simon", ("hundredths", "1.3", 4), None),
        ("simon", ("hundredths", "1.3", 4), "0.861"),  # right, with a digit less
        ("simon", ("tenths", "7"), GONE),
        ("simon", ("tenths", "7", 9), GONE),
        ("simon", ("proportional_parts", "1.0", 1), "9"),  # explained, to a match
        ("zamani_ismail", ("tables", "Table 1", "models", "negbin", "percent"), "<90"),
        ("zamani_ismail", ("tables", "Table 2", "models", "negbin", "percent"), "<1"),
        ("zamani_ismail", ("tables", "Table 1", "three_or_more"), GONE),
        ("zamani_ismail", ("tables", "Table 2"), GONE),
        ("zamani_ismail", ("figures", "Figure 2"), GONE),
        ("ruohonen", ("portfolios", "pesonen"), GONE),
        ("ruohonen", ("portfolios", "thyrion", "chi_square", "negbin", 0), None),
        ("ruohonen", ("portfolios", "thyrion", "likelihood_ratio"), None),
        ("ruohonen", ("portfolios", "thyrion", "classes", 7), GONE),
        ("duvall", ("prior_weights", "8"), GONE),
        ("duvall", ("prior_weights", "12"), "0.250"),  # right, but not printed
    ],
)
def test_a_chosen_change(name, path, value, remembered):
    data = _run.load(name)
    node = functools.reduce(operator.getitem, path[:-1], data)
    if value is GONE:
        del node[path[-1]]
    else:
        node[path[-1]] = value
    assert any(mismatches(name, data))


def test_maxb_may_not_stop_elsewhere_although_that_could_be_explained(monkeypatch):
    # A looser EPS would move the end by a few steps, as this does.
    maxb, lemaire = core.maxb, cc.datasets.load("lemaire")
    printed = map(float, _run.load("ruohonen")["portfolios"]["lemaire"]["convolution"])
    elsewhere = {lemaire: core.ConvolutionEstimate(*printed)}
    monkeypatch.setattr(core, "maxb", lambda y: elsewhere.get(y) or maxb(y))
    assert next(mismatches("ruohonen"))["reason"].startswith("expected explained")


@pytest.mark.parametrize(
    "name", ["statm", "param", "maxb", "prob", "probb", "suhdem", "chi_square"]
)
def test_a_broken_routine(name, monkeypatch):
    routine = getattr(core, name)
    factor = 1.001 if name == "chi_square" else 1 + 1e-8

    def broken(*arguments):
        result = routine(*arguments)
        if isinstance(result, tuple):
            return type(result)(result[0] * factor, *result[1:])
        return result / factor

    monkeypatch.setattr(core, name, broken)
    assert fails("ruohonen")


def test_an_estimator_that_gives_up(monkeypatch):
    def give_up(y):
        raise cc.FitError("no answer")

    monkeypatch.setattr(core, "maxb", give_up)
    first = next(mismatches("ruohonen"))
    assert (first["computed"], first["reason"]) == (None, "FitError: no answer")


@pytest.mark.parametrize(
    ("name", "request_"),
    [
        ("simon", ("negbin", "moments", "observed")),
        ("simon", ("negbin", "mle", "observed")),
        ("simon", ("negbin", "moments", "truncated")),
        ("simon", ("negbin", "simon", "truncated")),
        ("simon", ("negbin", "mle", "truncated")),
        ("simon", ("negbin", "mle", "distorted")),
        ("zamani_ismail", ("poisson", "mle", "observed")),
        ("zamani_ismail", ("negbin", "mle", "observed")),
        ("zamani_ismail", ("nb-lindley", "zamani-ismail", "observed")),
        ("zamani_ismail", ("nb-lindley", "mle", "observed")),
        ("zamani_ismail", ("nb-lindley", "moments", "observed")),
        ("loss_models", ("negbin", "mle", "observed")),
    ],
)
def test_an_estimator_that_is_slightly_off(name, request_, monkeypatch):
    fit = cc.fit

    def broken(counts, model, method="mle", zeros="observed", fixed=None):
        right = fit(counts, model, method, zeros, fixed)
        if (model, method, zeros) != request_:
            return right
        # A fit that is consistent in every way, but at the wrong place.
        first, value = next(iter(right.params.items()))
        off = fit(counts, model, zeros=zeros, fixed={**right.params, first: value * factor})
        test = off.chi_square()
        df = right.chi_square().df
        test = Altered(test, df=df, pvalue=chdtrc(df, test.statistic))
        return Altered(off, method=method, chi_square=lambda: test)

    monkeypatch.setattr(cc, "fit", broken)
    factor = 1.0
    assert not fails(name)
    factor = 1.00001
    assert fails(name)


@pytest.mark.parametrize("name", ["simon", "zamani_ismail"])
@pytest.mark.parametrize("result", ["statistic", "pvalue", "expected", "loglik"])
def test_an_explanation_does_not_hide_a_wrong_result(name, result, monkeypatch):
    fit = cc.fit

    def broken(*arguments, **options):
        right = fit(*arguments, **options)
        if result in ("expected", "loglik"):
            return Altered(right, **{result: getattr(right, result) + 1e-4})
        test = right.chi_square()
        wrong = Altered(test, **{result: getattr(test, result) * 1.0001})
        return Altered(right, chi_square=lambda: wrong)

    monkeypatch.setattr(cc, "fit", broken)
    assert fails(name)


@pytest.mark.parametrize(
    "field", ["p", "mean", "prior_weight", "sample_p", "sample_variance", "adjusted_claims"]
)
def test_a_broken_bayes_estimator(field, monkeypatch):
    bayes = cc.bayes

    def broken(*arguments, **options):
        fit = bayes(*arguments, **options)
        return Altered(fit, **{field: getattr(fit, field) * 1.0001})

    monkeypatch.setattr(cc, "bayes", broken)
    assert fails("duvall")


def test_a_broken_moment_match(monkeypatch):
    match = cc.NegativeBinomial.from_moments
    monkeypatch.setattr(cc.NegativeBinomial, "from_moments", lambda m, v: match(m, v * 200 / 199))
    assert fails("loss_models")


def test_a_maximum_is_told_from_other_estimates():
    fit = cc.fit(cc.datasets.load("simon"), "negbin", "moments")
    assert _fits.verified(fit) is fit
    with pytest.raises(_fits.InconsistentFitError, match="score in r"):
        _fits.verified(Altered(fit, method="mle"))
