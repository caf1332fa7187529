import re
import sys
from pathlib import Path

import pytest

from claimcounts._cli.main import main
from claimcounts._typeset.blocks import plural, singular

ROADS = "Crashes,Length\n" + "0,0.5\n" * 30 + "1,0.4\n" * 9 + "2,0.8\n3,0.2\n5,1.1\n"


def page_of(cli, text, *flags):
    Path("data.csv").write_text(text)
    assert cli("fit", "data.csv", "--model", "negbin", "--report", "r.html", *flags)[0] == 0
    page = Path("r.html").read_text("utf-8")
    return " ".join(re.sub(r"(?s)<style>.*</style>|<footer>.*|<[^>]*>", " ", page).split())


def test_the_words_follow_a_file_of_crashes(cli):
    text = page_of(cli, ROADS, "--exposure", "Length")
    assert text.startswith("Crash counts: data.csv")
    assert "expected sites" in text
    assert not re.search("year|polic|claim|premium", text.partition(" Notes ")[0], re.IGNORECASE)


def test_flags_set_the_title_the_words_and_the_unit(cli):
    flags = ("--title", "A <b>", "--words", "falls", "child/children", "--unit", "mile-years")
    text = page_of(cli, ROADS, "--exposure", "Length", *flags)
    assert text.startswith("A &lt;b&gt;")
    assert all(part in text for part in ("Falls per mile-year ", "Children 42", "1 fall "))
    assert "takes a noun" in cli("fit", "thyrion", "--words", "a/b/c", "d")[2]


@pytest.mark.parametrize(
    "pair", ["crash crashes", "injury injuries", "day days", "loss losses", "bus buses", "km km"]
)
def test_plurals(pair):
    one, many = pair.split()
    assert (plural(one), singular(many), singular(one)) == (many, one, one)


@pytest.mark.parametrize(
    "words",
    [
        "fit x.csv --exposure Length --exposure Years",
        "fit thyrion --zeros truncated --zeros observed",
        "fit thyrion --report a.html --report b.html",
        "bayes x.csv --prior 1 2 --prior 3 4",
        "check thyrion --model negbin --model pig",
        "listing lrati x.csv --claims a --claims b",
    ],
)
def test_a_repeated_flag_is_refused(cli, words):
    status, out, err = cli(*words.split())
    assert (status, out, "is given twice" in err) == (2, "", True)


@pytest.mark.parametrize("flags", [(), ("--json",), ("--by", "zone")])
def test_a_warning_comes_before_the_results(flags, tmp_path, capsys, monkeypatch):
    path = tmp_path / "claims.csv"
    rows = (f"{zone},{k},{n}\n" for zone in "ab" for k, n in enumerate([0, 290, 180, 70, 15]))
    path.write_text("zone,claims,policies\n" + "".join(rows))
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    assert main(["fit", str(path), "--model", "poisson", *flags]) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("Warning: ")
    assert shown.count("Warning: No policy is claim-free") == 1
