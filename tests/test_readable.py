"""Habits that make the source, the messages or the manual hard to read are kept out."""

import ast
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SEQUENCES = ast.JoinedStr, ast.List, ast.Tuple, ast.ListComp
# A release gave these names both to the package and to `claimcounts.core`, so both must stay.
RELEASED_TWICE = "ChiSquare", "LikelihoodRatio"
NEVER_A_COUNT = "bool", "any", "all", "isinstance", "startswith", "endswith"
# Say instead: distribution, random effect, spline, intercept-only model, mixing distribution,
# HTML report, cross-validation.
COINED = re.compile(
    r"(?<![.\w#/-])(laws?|credible factors?|ordered curves?|one rate for all|risk factors?|"
    r"the page|deal(t|ing) (into|at))\b",
    re.IGNORECASE,
)


@cache
def modules(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    return {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in paths}


def repeated_classes(trees):
    homes = defaultdict(list)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path))
    return {name: paths for name, paths in homes.items() if paths[1:]}


def is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return is_text or isinstance(node, SEQUENCES)


def is_condition(node):
    """Judge by the form, or by a name such as `is_open` or `has_exposure`."""
    if isinstance(node, ast.Call):
        node = node.func
    name = getattr(node, "id", None) or getattr(node, "attr", "")
    return (
        isinstance(node, ast.Compare)
        or isinstance(getattr(node, "op", None), ast.Not)
        or (isinstance(node, ast.BoolOp) and any(map(is_condition, node.values)))
        or name in NEVER_A_COUNT
        or name.lstrip("_").startswith(("is_", "are_", "has_"))
    )


def multiplied_by_conditions(tree):
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        for one, other in ((node.left, node.right), (node.right, node.left))
        if is_sequence(one) and is_condition(other)
    ]


def sentences(tree):
    """Return the string literals of several words, without the docstrings."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [str(node.value) for node in nodes if node not in docstrings and " " in str(node.value)]


@pytest.mark.parametrize("folder", ["python", "reproductions"])
def test_no_class_name_is_used_twice(folder):
    assert modules(folder)
    repeated = repeated_classes(modules(folder))
    assert {name: paths for name, paths in repeated.items() if name not in RELEASED_TWICE} == {}


@pytest.mark.parametrize("folder", ["python", "reproductions"])
def test_no_text_or_list_is_multiplied_by_a_condition(folder):
    found = {str(path): multiplied_by_conditions(tree) for path, tree in modules(folder).items()}
    assert {path: lines for path, lines in found.items() if lines} == {}


def test_both_habits_are_recognised():
    for bad in ('"s" * (n > 1)', "[x] * bool(y)", '(not a) * f"{b}"', "(1,) * row.is_open"):
        assert multiplied_by_conditions(ast.parse(bad)) == [1]
    for good in ('"-" * width', "[0] * len(x)", "rate * (n > 1)", "[0] * (n or 1)"):
        assert multiplied_by_conditions(ast.parse(good)) == []
    one = ast.parse("class Grid: ...")
    assert repeated_classes({"a": one, "b": one}) == {"Grid": ["a", "b"]}


def test_messages_use_the_words_of_the_field():
    texts = [text for tree in modules("python").values() for text in sentences(tree)]
    assert texts
    assert [text for text in texts if COINED.search(text)] == []


def test_the_manual_uses_the_words_of_the_field():
    found = {}
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
        found[page.name] = [match[0] for match in COINED.finditer(" ".join(prose.split()))]
    assert {name: words for name, words in found.items() if words} == {}
