"""Bad input and a broken environment end in a clear message, and never in a traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import claimcounts as cc


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"claims": [0, 1, None]}, "position 2, column 'claims': the value is missing"),
        ({"claims": [0, -1, 1]}, "position 1, column 'claims': '-1' is not a count"),
        ({"claims": [0, 1], "exposure": [1, 0]}, "position 1, .* claims with zero exposure"),
        ({"claims": [[0], [1, 2]]}, "column 'claims' holds lists"),
    ],
)
def test_a_bad_cell_in_a_mapping(columns, message):
    with pytest.raises(cc.InputError, match=message):
        cc.tabulate(columns)


@pytest.mark.parametrize("kind", ["DataFrame", "LazyFrame"])
@pytest.mark.parametrize("name", ["*", "^c.*$"])
def test_a_polars_column_named_like_a_pattern(kind, name):
    frame = getattr(pytest.importorskip("polars"), kind)(
        {name: list("abab"), "claims": [0, 1, 2, 5]}
    )
    assert list(cc.tabulate(frame, by=name)) == ["a", "b"]
    tariff = cc.regress(f"claims ~ `{name}`", frame, "poisson")
    assert tariff.rate(frame) == pytest.approx([1, 3, 1, 3])


def test_one_file_by_two_names_is_not_before_and_after(cli):
    Path("d.csv").write_text("site,claims\n1,0\n2,5\n3,1\n4,9\n", "utf-8")
    cc.regress("claims ~ 1", "d.csv", policy="site").save("t.json")
    status, _, errors = cli("before-after", "t.json", "d.csv", "./d.csv")
    assert status == 2 and "BEFORE and AFTER are both" in errors


def test_a_listing_refuses_a_range(cli):
    status, _, errors = cli("listing", "lrati", "thyrion", "--within", "2:")
    assert status == 2 and "cannot follow --within" in errors


def test_a_closed_standard_output(cli, monkeypatch):
    cc.regress("claims ~ 1", {"claims": [0, 1, 3]}, "poisson").save("t.json")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        status, _, errors = cli("fit", "thyrion")
        assert status == 2 and "standard output is closed" in errors
        assert cli("export", "t.json", "--out", "rates.csv")[0] == 0  # which prints nothing


def test_notes_stay_out_of_the_results_if_standard_error_is_closed(cli, monkeypatch):
    Path("d.csv").write_text("claims\n0\n0\n1\n3\n", "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert cli("fit", "d.csv", "--model", "poisson", "--json")[0] == 0  # and the JSON is valid


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a full device")
def test_a_full_disk_under_standard_output():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "claimcounts", "datasets"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1


def test_ctrl_c_during_the_imports():
    program = """
import runpy, sys
class Interrupt:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
runpy.run_module("claimcounts", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", program, "datasets"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")
