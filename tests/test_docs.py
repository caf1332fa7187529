"""Runs the manual's examples, each page from top to bottom in an empty folder."""

import doctest
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

import claimcounts as cc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
PUBLIC = [
    *(getattr(module, name) for module in (cc, cc.core) for name in module.__all__),
    cc.datasets.motor,
]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, cli, capsys):
    names = {}
    for kind, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "pycon":
            text = re.sub(r"\n(?=\n)", "\n<BLANKLINE>", text)
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
        else:
            command, _, shown = text.partition("\n")
            capsys.readouterr()
            status, printed, _ = cli(*shlex.split(command)[2:])
            assert status != 2  # 1 is a finding of `check`
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)


def run_docstring(item):
    example = doctest.DocTestParser().get_doctest(item.__doc__, {"cc": cc}, item.__name__, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(example).failed


@pytest.mark.parametrize(
    "item", [item for item in PUBLIC if ">>>" in item.__doc__], ids=lambda item: item.__name__
)
def test_examples_in_docstrings(item, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_docstring(item)


def test_the_example_for_scikit_learn():
    pytest.importorskip("sklearn")
    run_docstring(import_module("claimcounts.sklearn").TariffRegressor)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_page_is_in_the_navigation():
    listed = re.findall(r"[\w/-]+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert {ROOT / "docs" / name for name in listed} == set(ROOT.glob("docs/**/*.md"))


@pytest.mark.parametrize("name", cc.__all__)
def test_every_public_name_is_documented_and_typed(name):
    assert getattr(cc, name).__doc__
    assert f"`{name}" in (ROOT / "docs/reference/api.md").read_text("utf-8")
    assert f" as {name}\n" in Path(cc.__file__).with_suffix(".pyi").read_text("utf-8")
