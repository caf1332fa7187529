"""The reproductions' commands, verdicts and figures."""

import ast
import json
import math
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import mpmath
import pytest

from reproductions import (
    Explanation,
    Route,
    Table,
    Unexplained,
    _output,
    _run,
    agree,
    compare,
    cut,
    holds,
    zamani_ismail,
)

ROOT = Path(__file__).parents[2]
ROUTE = Route("why", ["Table 2"])


def command(*words, cwd=ROOT):
    done = subprocess.run([sys.executable, *words, "--json"], cwd=cwd, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    return json.loads(done.stdout, parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def records():
    return command("-m", "reproductions")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Run on a copy of the data files."""
    monkeypatch.setattr(_run, "_HOME", shutil.copytree(ROOT / "reproductions", tmp_path / "copy"))
    return _run._HOME


def test_records(records):
    assert len({(record["source"], record["cell"]) for record in records}) == len(records)
    for record in records:
        reason = set() if record["status"] == "match" else {"reason"}
        reading = {"corrected"} if record["status"] == "corrected" else set()
        always = {"source", "cell", "printed", "computed", "status", "kind"}
        assert set(record) == always | reason | reading


def test_a_corrected_number_is_never_a_match(records):
    found = Counter((r["printed"], r["corrected"]) for r in records if "corrected" in r)
    misread = [(3057.35, 5057.35), (0.2039, 0.9039), (18.4, 8.4), (332, 33.2)]
    misread += [(0.5036263585e-3, 0.5036265585e-3), (0.1061699392e-4, 0.1061695392e-4)]
    illegible = [(None, count) for count in (4, 0, 3, 4, 0, 1)]
    assert found >= Counter(misread + illegible)


def test_a_second_comparison_adds_no_printed_result(records):
    again = [record for record in records if "from the printed parameters /" in record["cell"]]
    assert {(r["kind"], r["status"]) for r in again} == {
        ("repeat", "match"),
        ("repeat", "explained"),
    }


def test_a_script_runs_alone(records, tmp_path):
    alone = command(ROOT / "reproductions" / "ruohonen.py", cwd=tmp_path)
    assert alone == [record for record in records if record["source"] == "ruohonen"]


def test_the_manual_has_the_counts(records):
    manual = (ROOT / "docs/reference/errata.md").read_text("utf-8")
    tally = Counter((record["source"], record["kind"], record["status"]) for record in records)
    for source in {record["source"] for record in records}:
        kinds = ("result", "input", "formula")
        counts = [
            [tally[source, kind, status] for status in _output.COUNTED[:-1]] for kind in kinds
        ]
        cells = [" / ".join(map(str, row)) for row in counts]
        assert f"| `{source}` | {' | '.join(cells)} |" in manual
    matches, explained = (tally["zamani-ismail", "repeat", s] for s in ("match", "explained"))
    assert f"{matches} cells match and {explained} are explained" in " ".join(manual.split())


def test_the_readme_has_the_counts(records):
    tally = Counter(record["status"] for record in records if record["kind"] == "result")
    assert (
        f"Of {tally.total()} printed results, {tally['match']} match, {tally['corrected']} are "
        f"corrected misreadings of the scan, {tally['explained']} differ for a known cause, and "
        f"{tally['unexplained']} are unexplained."
    ) in " ".join((ROOT / "README.md").read_text("utf-8").split())


@pytest.mark.parametrize(
    "formula", ["J13", "(3)", "(7) at", "(11) at", "(17)", "j 3 / alpha", "line 2"]
)
def test_a_misprinted_formula_is_never_a_match(records, formula):
    source = "zamani-ismail" if formula in ("(7) at", "(11) at", "(17)") else "ruohonen"
    general = [r for r in records if r["source"] == source and "at alpha 1" not in r["cell"]]
    found = [r for r in general if f"/ {formula}" in r["cell"] and "limit" not in r["cell"]]
    assert {record["status"] for record in found} == {"explained"}


def test_only_the_public_api_is_used():
    for path in [*ROOT.glob("reproductions/*.py"), *ROOT.glob("tests/reproductions/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("claimcounts"):
                names = [node.module, *(alias.name for alias in node.names)]
                assert not any(name.startswith("_") or "._" in name for name in names), path


def test_text_marks_differences_and_counts_each_kind(capsys):
    assert _run.main("ruohonen.py", []) == 0
    output = capsys.readouterr().out
    assert "0.7015121904E+00" in output
    assert "41.79012 [67.92181]*" in output
    kinds = [line.split(" ", 1)[1].split(":")[0] for line in output.splitlines()[-3:]]
    assert kinds == ["printed results", "inputs", "checks of formulas"]


def test_a_difference_shows_both_numbers():
    table = Table("T", ["x"], {"row": [compare("0.25E-03", 0.00031)]})
    assert _output.text(table).splitlines()[-1] == "  row  0.31E-03 [0.25E-03]!"


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_a_new_status_fails_until_it_is_accepted(home, capsys):
    edit(home / "simon.json", '"4.07"', '"4.1"')
    assert _run.main("simon.py", []) == 1
    assert "expected explained at 1e-2, found explained at 1e-1" in capsys.readouterr().out
    assert _run.main("simon.py", ["--accept"]) == _run.main("simon.py", []) == 0


def test_a_mismatch_cannot_be_accepted(home):
    expected = (home / "expected" / "loss_models.json").read_bytes()
    edit(home / "loss_models.json", "0.510", "0.511")
    with pytest.raises(SystemExit, match="negative binomial holds a mismatch"):
        _run.main("loss_models.py", ["--accept"])
    assert (home / "expected" / "loss_models.json").read_bytes() == expected


@pytest.mark.parametrize("name", ["duvall.json", "expected/duvall.json"])
def test_a_missing_file_fails_the_run(home, name):
    (home / name).unlink()
    with pytest.raises(SystemExit, match=f"cannot read {name}"):
        _run.main(None, [])


def test_an_unknown_format_is_refused(home):
    edit(home / "duvall.json", '"format": 1', '"format": 2')
    with pytest.raises(SystemExit, match="format 2"):
        _run.main(None, [])


@pytest.mark.parametrize(
    ("cell", "status"),
    [
        (compare("3.90", 3.9049), "match"),
        (compare("3.90", 3.9051), "mismatch"),
        (compare("0.25E-03", 0.000254), "match"),
        (compare("0.25E-03", 0.000256), "mismatch"),
        (compare("298", 297.57), "match"),
        (compare("3.98", 3.88, Explanation("why", 3.979)), "explained"),
        (compare("3.98", 3.88, Explanation("why", 3.97)), "mismatch"),
        (compare("3.98", math.nan, Explanation("why", 3.98)), "mismatch"),
        (compare("3.98", 3.881, Unexplained("why", "3.98", "3.88")), "unexplained"),
        (compare("3.99", 3.881, Unexplained("why", "3.98", "3.88")), "mismatch"),
        (compare("3.98", 3.891, Unexplained("why", "3.98", "3.88")), "mismatch"),
        (compare("0.54", 0.54, ROUTE.at("Table 1, r", 0.54)), "match"),
        (compare("0.54", 0.54, ROUTE.at("Table 1, r", 0.55)), "mismatch"),  # an unstated failure
        (compare("0.54", 0.54, ROUTE.at("Table 2, r", 0.55)), "match"),
        (compare("0.54", 0.54, ROUTE.at("Table 2, r", 0.54)), "mismatch"),  # a stated one is none
        (compare("0.54", 0.53, ROUTE.at("Table 2, r", 0.55)), "mismatch"),
        (agree(2, 2.000001), "match"),
        (agree(2, 2.00001), "mismatch"),
        (agree(2, 3, Explanation("why", 3)), "explained"),
        (agree(2, 3, Explanation("why", 3.1)), "mismatch"),
        (holds(True), "match"),
        (holds(False), "mismatch"),
    ],
)
def test_verdicts(cell, status):
    assert cell.status == status


def test_a_reason_says_where_it_fails():
    assert compare("0.54", 0.53, ROUTE.at("Table 1", 0.54)).reason == "why (this fails for Table 2)"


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
        _run.main(f"{name}.py", ["--figures", str(tmp_path / path)])
    assert message in capsys.readouterr().err


def test_figures_without_matplotlib_give_the_line_that_installs_it(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "reproductions._figures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(SystemExit, match="2"):
        _run.main(zamani_ismail.__file__, ["--figures", str(tmp_path / "a.png")])
    assert "pip install matplotlib" in capsys.readouterr().err
