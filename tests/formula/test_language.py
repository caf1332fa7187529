"""The grammar, the closed list of functions, and what is refused."""

import random

import pytest

import claimcounts as cc
from claimcounts._base.expressions import parse
from claimcounts._formula.parser import parse_formula
from claimcounts._formula.values import key_of


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("1", ""),
        ("1 + a + a", "a"),
        ("a + b:c + d*e", "a|d|e|b:c|d:e"),
        ("a*b*c - a:b:c", "a|b|c|a:b|a:c|b:c"),
        ("(a + b + c)^2", "a|b|c|a:b|a:c|b:c"),
        ("(a + b):c", "a:c|b:c"),
        ("a*b:c", "a|b:c|a:b:c"),
        ("a/b", "a|a:b"),
        ("a:b + b:a + a:a", "a|a:b"),
        (
            "`No. of cars` + claim.size + `a``b` + âge + class",
            "No. of cars|claim.size|a`b|âge|class",
        ),
        ("I(x**2) + I(x^2)", "I(x^2)"),
        ("I(-(a - b) / (2*c) - (d - e))", "I(-(a - b) / (2 * c) - (d - e))"),
        ("clip(x, high=1e3, low=-.5)", "clip(x, -0.5, 1000)"),
        ("C(x, base=3) + C(x, '3') + C(z, base=B2)", "C(x, base='3')|C(z, base='B2')"),
        (
            "bands(log(x + 1), [1, 2.5,])\n + spline(x, df=4)",
            "bands(log(x + 1), [1, 2.5])|spline(x, 4)",
        ),
    ],
)
def test_terms(right, terms):
    assert "|".join(map(key_of, parse_formula(f"y ~ {right}").terms)) == terms


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "text such as"),
        (None, "text such as"),
        ("y ~", "a column or a number at its end"),
        ("y ~ a ~ b", "one ~"),
        ("y / t ~ a", "alone on its left"),
        ("y ~ y + a", "both sides"),
        ("y ~ driver age", "backticks"),
        ("y ~ driver-age", "hyphen"),
        ("y ~ 'zone'", "backticks"),
        ("y ~ C('zone')", "takes no quotes"),
        ("y ~ (a + b", r"closing \)"),
        ("y ~ .", "Name each column"),
        ("y ~ a - 1", "always has an intercept"),
        ("y ~ 0 + a", "always has an intercept"),
        ("y ~ a^2", r"inside I\("),
        ("y ~ 2*a", r"inside I\("),
        ("y ~ I(2)", "no column in it"),
        ("y ~ I(a > 2)", "needs a comma or a closing"),
        ("y ~ I(a * 1e999)", "a finite number"),
        ("y ~ a + log(offset(t))", "a term of its own"),
        ("y ~ factor(a)", r"Write C\(x\)"),
        ("y ~ log(C(a))", "term of its own"),
        ("y ~ log(a, 10)", r"write log\(x\)"),
        ("y ~ C(a, ref='x')", "base="),
        ("y ~ bands(a, [3, 1])", "rising order"),
        ("y ~ bands(a, 3)", "rising order"),
        ("y ~ clip(a, 5, 1)", "rising order"),
        ("y ~ spline(a, 2.5)", "whole number"),
        ("y ~ " + "(" * 5000 + "a", "nested"),
        ("y ~ " + ":".join(["a"] * 5000), "nested"),
        ("y ~ " + "*".join(f"x{i}" for i in range(40)), "more terms than the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(formula, message):
    with pytest.raises(cc.InputError, match=message):
        parse_formula(formula)


@pytest.mark.parametrize("call", ["open('made', 'w')", "I(__import__('os').mkdir('made'))"])
def test_nothing_is_run(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cc.InputError):
        cc.regress(f"claims ~ {call}", {"claims": [0, 1]})
    assert not list(tmp_path.iterdir())


def test_a_long_sum_is_no_deep_tree():
    assert len(parse_formula("y ~ " + " + ".join(f"x{i}" for i in range(3000))).terms) == 3000


def test_any_text_is_parsed_or_refused_and_spelling_keeps_the_meaning():
    words = [*"ab()+-*/^:,[]=~`'", "2", "0.5", "I(", "log(", "C(", "bands(", "a", "b", "+"]
    draw, parsed = random.Random(1), 0
    for _ in range(4000):
        text = " ".join(draw.choices(words, k=draw.randint(1, 7)))
        for formula in (f"y ~ {text}", f"y ~ I({text})"):
            try:
                variables = parse_formula(formula).variables
            except cc.InputError:
                continue
            parsed += 1
            if "`" not in text:
                assert [str(parse(str(node))) for node in variables] == list(map(str, variables))
    assert parsed > 100
