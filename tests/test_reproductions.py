"""The reproductions pass, and fail when a printed value or an estimator is wrong."""

import json
import math
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from claimcounts import FitError, core
from reproductions import Explanation, Table, Unexplained, _output, _run, agree, compare, holds
from reproductions import ruohonen as script

ROOT = Path(__file__).parents[1]
PORTFOLIOS = _run.load("ruohonen")["portfolios"]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def run(capsys):
    status = _run.main(script.__file__, ["--json"])
    return status, strict(capsys.readouterr().out)


def places(node):
    """Yield the container and the key of every printed number below a node."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, str):
            yield node, key
        elif value is not None:
            yield from places(value)


@pytest.mark.parametrize(
    "command",
    [["-m", "reproductions"], ["-m", "reproductions.ruohonen"], ["reproductions/ruohonen.py"]],
)
def test_commands(command):
    done = subprocess.run(
        [sys.executable, *command, "--json"], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    records = strict(done.stdout)
    assert len({(record["source"], record["cell"]) for record in records}) == len(records) > 400
    for record in records:
        reason = set() if record["status"] == "match" else {"reason"}
        assert set(record) == {"source", "cell", "printed", "computed", "status"} | reason


def test_text_marks_differences(capsys):
    assert _run.main(script.__file__, []) == 0
    output = capsys.readouterr().out
    assert "0.7015121904E+00" in output
    assert "* J33 agrees with the numerator squared too" in output
    assert output.endswith("0 unexplained, 0 mismatch\n")


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_one_unit_in_any_printed_value_is_a_mismatch(name):
    printed = _run.load("ruohonen")["portfolios"][name]
    for node, key in places(printed):
        original = node[key]
        unit = Decimal(1).scaleb(Decimal(original).as_tuple().exponent)
        for change in (unit, -unit):
            node[key] = str(Decimal(original) + change)
            tables = script._portfolio(name, printed)
            statuses = {r["status"] for table in tables for r in _output.records(name, table)}
            assert "mismatch" in statuses, (original, node[key])
        node[key] = original


def test_a_changed_data_file_fails_the_run(tmp_path, monkeypatch, capsys):
    text = (ROOT / "reproductions" / "ruohonen.json").read_text("utf-8")
    (tmp_path / "ruohonen.json").write_text(text.replace("0.2766327709", "0.2766327710"), "utf-8")
    monkeypatch.setattr(_run, "_HOME", tmp_path)
    assert run(capsys)[0] == 1


def test_an_unknown_format_is_refused(tmp_path, monkeypatch):
    (tmp_path / "ruohonen.json").write_text('{"format": 2}')
    monkeypatch.setattr(_run, "_HOME", tmp_path)
    with pytest.raises(SystemExit, match="format 2"):
        _run.load("ruohonen")


@pytest.mark.parametrize(
    "name", ["statm", "param", "maxb", "prob", "probb", "suhdem", "chi_square"]
)
def test_a_broken_routine_fails_the_run(name, monkeypatch, capsys):
    routine = getattr(core, name)
    factor = 1.001 if name == "chi_square" else 1 + 1e-8

    def broken(*arguments):
        result = routine(*arguments)
        if isinstance(result, tuple):
            return type(result)(result[0] * factor, *result[1:])
        return result / factor

    monkeypatch.setattr(core, name, broken)
    assert run(capsys)[0] == 1


def test_an_estimator_that_gives_up_is_a_mismatch(monkeypatch, capsys):
    def give_up(y):
        raise FitError("no answer")

    monkeypatch.setattr(core, "maxb", give_up)
    status, (record,) = run(capsys)
    assert (status, record["computed"], record["reason"]) == (1, None, "no answer")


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


def test_a_difference_shows_both_numbers():
    table = Table("T", ["x"], {"row": [compare("0.25E-03", 0.00031)]})
    assert _output.text(table).splitlines()[-1] == "  row  0.31E-03 [0.25E-03]!"
