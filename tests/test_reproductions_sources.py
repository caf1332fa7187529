"""Simon, Zamani and Ismail, Duvall and the Loss Models note: they pass, and they can fail."""

import dataclasses
import functools
import json
import re
import subprocess
import sys
from collections import Counter
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import mpmath
import pytest

import claimcounts as cc
from reproductions import (
    Explanation,
    Unexplained,
    _fits,
    _output,
    _run,
    compare,
    cut,
    retrace,
    simon,
    zamani_ismail,
)

ROOT = Path(__file__).parents[1]
SCRIPTS = ["simon", "zamani_ismail", "duvall", "loss_models"]


def script(name):
    return import_module(f"reproductions.{name}")


def statuses(tables):
    return (record["status"] for table in tables for record in _output.records("", table))


def fails(name):
    return "mismatch" in statuses(_run.tables(name, _run.load(name)))


def places(node):
    """Yield the container and the key of every printed number below a node."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from places(value)
        elif isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value):
            yield node, key


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_alone_and_the_docs_have_its_counts(name, tmp_path):
    command = [sys.executable, script(name).__file__, "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    records = json.loads(done.stdout)
    (source,) = {record["source"] for record in records}
    assert source == name.replace("_", "-")
    tally = Counter(record["status"] for record in records)
    row = [f"`{source}`", len(records), tally["match"], tally["explained"], tally["unexplained"]]
    assert f"| {' | '.join(map(str, row))} |" in (ROOT / "docs" / "errata.md").read_text("utf-8")


def survivors(printed, reproduce):
    """Move each printed number by a unit either way, and list the changes that go unnoticed."""
    assert "mismatch" not in statuses(reproduce())
    found, unnoticed = list(places(printed)), []
    assert found
    for node, key in found:
        original = node[key]
        unit = Decimal(1).scaleb(Decimal(original).as_tuple().exponent)
        for change in (unit, -unit):
            node[key] = str(Decimal(original) + change)
            try:
                if "mismatch" not in statuses(reproduce()):
                    unnoticed.append((key, original, node[key]))
            except cc.InputError:  # a mismatch too, in a run
                assert float(node[key]) <= 0
        node[key] = original
    return unnoticed


@pytest.fixture
def remembered(monkeypatch):
    """Compute once what no printed value enters."""
    for owner, name in [
        (cc, "fit"),
        (cc.Fit, "chi_square"),
        (simon, "verified"),
        (simon, "_log_ratio"),
        (simon, "_r_and_q"),
        (simon, "_harmonic_sum"),
        (zamani_ismail, "verified"),
    ]:
        monkeypatch.setattr(owner, name, functools.cache(getattr(owner, name)))


@pytest.mark.parametrize("name", ["duvall", "loss_models"])
def test_one_unit_in_any_printed_value_is_a_mismatch(name):
    data = _run.load(name)
    assert survivors(data, lambda: script(name).reproduce(data)) == []


def test_one_unit_in_zamani_and_ismail_is_a_mismatch(remembered):
    data = _run.load("zamani_ismail")
    assert survivors(data, lambda: zamani_ismail.reproduce(data)) == []


def test_one_unit_in_simon_table_1_is_a_mismatch(remembered):
    data = _run.load("simon")
    table_1 = {**data, "hundredths": {}, "tenths": {}, "proportional_parts": {}}
    assert survivors(table_1, lambda: simon.reproduce(table_1)) == []


@pytest.mark.parametrize("part", ["hundredths", "tenths", "proportional_parts"])
def test_one_unit_in_simon_table_2_is_a_mismatch(part, remembered):
    # A cell depends on no other, so one run can change them all.
    for sign in (1, -1):
        data = _run.load("simon")
        found = list(places(data[part]))
        for node, key in found:
            value = Decimal(node[key])
            node[key] = str(value + Decimal(sign).scaleb(value.as_tuple().exponent))
        assert Counter(statuses(simon.reproduce(data)))["mismatch"] == len(found) >= 50


def test_a_false_bound_on_a_p_value_is_a_mismatch():
    data = _run.load("zamani_ismail")
    data["tables"]["Table 2"]["models"]["negbin"]["percent"] = "<1"
    assert "mismatch" in statuses(zamani_ismail.reproduce(data))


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
        ("zamani_ismail", ("nb-lindley", "mle", "observed")),
        ("zamani_ismail", ("nb-lindley", "moments", "observed")),
        ("loss_models", ("negbin", "mle", "observed")),
    ],
)
def test_an_estimator_that_is_slightly_off_fails_the_run(name, request_, monkeypatch):
    fit = cc.fit

    def broken(counts, model, method="mle", zeros="observed", fixed=None):
        right = fit(counts, model, method, zeros, fixed)
        if (model, method, zeros) != request_:
            return right
        # A fit that is consistent in every way, but at the wrong place.
        first, value = next(iter(right.params.items()))
        moved = {**right.params, first: value * 1.00001}
        off = fit(counts, model, zeros=zeros, fixed=moved)
        return cc.Fit(
            counts, off._family, off._working, off.loglik, method, zeros, None, off._log_weight
        )

    monkeypatch.setattr(cc, "fit", broken)
    assert fails(name)


@pytest.mark.parametrize("name", ["simon", "zamani_ismail"])
@pytest.mark.parametrize("result", ["statistic", "pvalue", "expected", "loglik"])
def test_an_explanation_does_not_hide_a_wrong_result(name, result, monkeypatch):
    fit, test, expected = cc.fit, cc.Fit.chi_square, cc.Fit.expected.fget

    def wrong_test(self):
        return dataclasses.replace(test(self), **{result: getattr(test(self), result) * 1.0001})

    def wrong_loglik(*arguments, **options):
        found = fit(*arguments, **options)
        found.loglik += 1e-4
        return found

    if result == "loglik":
        monkeypatch.setattr(cc, "fit", wrong_loglik)
    elif result == "expected":
        monkeypatch.setattr(cc.Fit, "expected", property(lambda self: expected(self) + 1e-4))
    else:
        monkeypatch.setattr(cc.Fit, "chi_square", wrong_test)
    assert fails(name)


@pytest.mark.parametrize(
    "field", ["p", "mean", "prior_weight", "sample_p", "sample_variance", "adjusted_claims"]
)
def test_a_broken_bayes_estimator_fails_the_run(field, monkeypatch):
    bayes = cc.bayes

    def broken(*arguments, **options):
        fit = bayes(*arguments, **options)
        return dataclasses.replace(fit, **{field: getattr(fit, field) * 1.0001})

    monkeypatch.setattr(cc, "bayes", broken)
    assert fails("duvall")


def test_a_broken_moment_match_fails_the_run(monkeypatch):
    match = cc.NegativeBinomial.from_moments
    monkeypatch.setattr(cc.NegativeBinomial, "from_moments", lambda m, v: match(m, v * 200 / 199))
    assert fails("loss_models")


def test_a_maximum_is_told_from_other_estimates():
    fit = cc.fit(cc.datasets.load("simon"), "negbin", "moments")
    assert _fits.verified(fit) is fit
    fit.method = "mle"
    with pytest.raises(_fits.InconsistentFitError, match="score in r"):
        _fits.verified(fit)


@pytest.mark.parametrize(
    ("cell", "status"),
    [
        (retrace("0.55", 0.549, Explanation("why", 0.55)), "match"),
        (retrace("0.55", 0.54, Explanation("why", 0.55)), "explained"),
        (retrace("0.54", 0.54, Explanation("why", 0.55)), "mismatch"),
        (retrace("24", 23.4, Unexplained("why", "24", "23.4")), "unexplained"),
        (compare("23", 23.4, Unexplained("why", "24", "23.4")), "mismatch"),
    ],
)
def test_verdicts(cell, status):
    assert cell.status == status


def test_cut_drops_digits():
    assert [cut(6.997, "6.99"), cut(-1.29, "-1.2"), cut(7.9, "7")] == pytest.approx([6.99, -1.2, 7])


@mpmath.workdps(35)
def test_the_figures_are_the_mixture_that_defines_the_law():
    data = _run.load("zamani_ismail")
    panels = zamani_ismail.figures(data)
    for (r, theta), ours in zip(data["figures"].values(), panels.values(), strict=True):
        for x in (0, 10):
            # With p = exp(-lambda), the mixture is an integral over (0, 1).
            integral = mpmath.quad(
                lambda p, a=r + theta, x=x: p ** (a - 1) * (1 - p) ** x * (1 - mpmath.log(p)),
                [0, 0.5, 0.8, 0.9, 0.95, 1],
            )
            exact = theta**2 / (theta + 1) * mpmath.binomial(r + x - 1, x) * integral
            assert ours[x] == pytest.approx(float(exact), rel=1e-8)


def test_figures_are_drawn_on_request(tmp_path):
    pytest.importorskip("matplotlib")
    path = tmp_path / "figures.png"
    assert _run.main(zamani_ismail.__file__, ["--figures", str(path)]) == 0
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "path", "message"),
    [("duvall", "a.png", "has none"), ("zamani_ismail", "missing/a.png", "No such file")],
)
def test_figures_that_cannot_be_drawn(name, path, message, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    with pytest.raises(SystemExit, match="2"):
        _run.main(script(name).__file__, ["--figures", str(tmp_path / path)])
    assert message in capsys.readouterr().err


def test_figures_without_matplotlib_give_the_line_that_installs_it(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "reproductions._figures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(SystemExit, match="2"):
        _run.main(zamani_ismail.__file__, ["--figures", str(tmp_path / "a.png")])
    assert "pip install 'claimcounts[plot]'" in capsys.readouterr().err
