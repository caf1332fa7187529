import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import close

import claimcounts as cc

SEGMENTS = "zone,claims,exposure\n" + "".join(
    f"{zone},{claims},{years}\n"
    for zone, claims, years in [
        *(("<b>$a^$</b>", k, 1) for k in [0] * 30 + [1] * 6 + [2, 2, 5]),
        ("007", 0, 1),
        ("thin", 3, 0.5),
        ("void", 0, 0),
    ]
)


def test_the_main_job(cli):
    status, out, _ = cli("fit", "thyrion", "--model", "negbin", "--model", "delaporte")
    assert status == 0
    assert "alpha 0.200614, beta 1.66651, gamma 0.0939744" in out
    assert "Prefer the Delaporte" in out


def test_json_is_strict_and_notes_go_to_standard_error(cli):
    Path("table.csv").write_text("claims,policies\n0,30\n1,50\n2,20\n")
    status, out, err = cli("fit", "table.csv", "--model", "negbin", "--json")
    (fit,) = out["fits"]
    assert (status, out["format"], fit["boundary"]) == (0, 1, "poisson")
    assert fit["params"] == {"r": None, "mu": 0.9}
    assert fit["aic"] == close(4 + 2 * 113.34539002)
    assert "boundary" in err
    assert "Note" not in cli("fit", "table.csv")[1]


def test_fit_options(cli):
    out = cli(
        "fit", "simon", "--model", "negbin", "--zeros", "truncated", "--method", "simon", "--json"
    )[1]
    assert out["fits"][0]["params"]["r"] == close(2.16365284)
    out = cli("fit", "simon", "--model", "negbin", "--fixed", "r=2", "--json")[1]
    assert out["fits"][0]["params"] == close({"r": 2, "mu": 509 / 298})
    assert len(cli("fit", "dropkin", "--json")[1]["fits"]) == 6


def test_segments(cli):
    Path("book.csv").write_text(SEGMENTS)
    status, out, err = cli("fit", "book.csv", "--by", "zone", "--json")
    assert (status, set(out["segments"])) == (0, {"<b>$a^$</b>", "007", "thin", "void"})
    assert out["segments"]["void"]["fits"] == []
    assert "Segment 007: There are no claims" in err
    status, out, err = cli("fit", "book.csv", "--by", "zone", "--zeros", "truncated")
    assert (status, "== Segment thin ==" in out, "Segment 007 has no fit" in err) == (0, True, True)


def test_names_stay_text_in_the_report_and_the_picture(cli):
    Path("a&b.csv").write_text(SEGMENTS)
    words = ("--by", "zone", "--model", "negbin", "--report", "r.html", "--plot", "p.png")
    assert cli("fit", "a&b.csv", *words)[0] == 0
    page = Path("r.html").read_text("utf-8")
    assert "&lt;b&gt;$a^$&lt;/b&gt;" in page
    assert "<title>Claim counts: a&amp;b.csv" in page
    assert not any(text in page for text in ("<b>", "<script", "http:", "https:"))
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_leaves_outputs_alone(cli, monkeypatch):
    Path("r.html").write_text("old")
    Path("bad.csv").write_text("claims,policies\n0,5\n1,x\n")
    assert cli("fit", "bad.csv", "--report", "r.html")[0] == 2
    assert cli("fit", "thyrion", "--report", "r.html", "--plot", "no/p.png")[0] == 2
    assert "input file" in cli("fit", "bad.csv", "--report", "bad.csv")[2]

    def full_disk(path, mode="r", *args, open_file=Path.open, **options):
        if mode != "wb":
            return open_file(path, mode, *args, **options)
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "open", full_disk)
    assert "No space" in cli("fit", "thyrion", "--model", "poisson", "--report", "r.html")[2]
    assert (Path("r.html").read_text(), sorted(os.listdir())) == ("old", ["bad.csv", "r.html"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit nothing.csv", "no file nothing.csv"),
        ("fit .", "directory"),
        ("fit thyrion --by zone", "is a data set"),
        ("fit thyrion --model nb", "invalid choice"),
        ("fit thyrion --method guess", "unknown method"),
        ("fit thyrion --fixed r=1", "exactly one --model"),
        ("fit thyrion --model negbin --fixed r", "NAME=VALUE"),
        ("fit thyrion --plot p.txt", ".png"),
        ("listing fiponb dropkin", "open"),
        ("check thyrion --model negbin", "nothing to check"),
    ],
)
def test_bad_input_exits_with_2(cli, words, message):
    status, out, err = cli(*words.split())
    assert (status, out) == (2, "")
    assert message in err


def test_a_missing_extra_gives_the_line_that_installs_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in cli("fit", "thyrion", "--plot", "p.png")[2]


def test_bayes(cli):
    Path("years.csv").write_text(
        "Year,Claim Count,Head count\n1992,204,1282\n1993,226,1455\n1994,219,1455\n"
        "1995,226,1623\n1996,214,1622\n1997,240,1942\n"
    )
    out = cli("bayes", "years.csv", "--forecast-exposure", 2100, "--severity", 10, 0, "--json")[1]
    assert (round(out["p"], 3), round(out["k"]), round(out["aggregate_loss"]["mean"])) == (
        0.403,
        201,
        2976,
    )
    assert "credible interval" in cli("bayes", "years.csv")[1]


def test_check(cli):
    words = ("check", "thyrion", "--model", "negbin", "--convention", "ruohonen", "--estimates")
    assert cli(*words, "alpha=0.7015121904,beta=3.272685815")[0] == 0
    status, out, _ = cli(*words, "alpha=0.70151", "beta=0.30556", "--json")
    assert (status, "scale" in out["slip"]) == (1, True)
    printed = (
        "0.8294061324 0.1361762923 0.2711475071E-01 0.5714659174E-02 0.1237680555E-02 "
        "0.2723799721E-03 0.6057773332E-04 0.1357334325E-04"
    )
    Path("p.txt").write_text(printed.replace(" ", "\n"))
    assert (
        cli("check", "thyrion", "--model", "negbin", "--probabilities", "p.txt", "--digits", 9)[0]
        == 0
    )


def test_reference_commands(cli):
    assert cli("vectors")[1] == cc.vectors()
    assert all(name in cli("datasets")[1] for name in cc.datasets.names())
    assert "0.7015121904" in cli("listing", "fitnm2", "thyrion")[1]


@pytest.mark.parametrize("command", ["fit", "bayes", "check", "listing", "vectors", "datasets"])
def test_help_has_examples(cli, command):
    assert f"examples:\n  claimcounts {command}" in cli(command, "--help")[1]


def test_the_installed_command_reads_standard_input(tmp_path):
    command = [shutil.which("claimcounts", path=sysconfig.get_path("scripts")), "fit", "-"]
    table = "claims;policies\n0;7840\n1;1317\n2;239\n"
    done = subprocess.run(command, input=table, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, "9,396 policies" in done.stdout) == (0, True)


def test_bayes_refuses_a_frequency_table(cli):
    Path("table.csv").write_text("claims,policies\n0,7840\n1,1317\n2,239\n")
    status, _, err = cli("bayes", "table.csv")
    assert (status, "frequency table" in err) == (2, True)
