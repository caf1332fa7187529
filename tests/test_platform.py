"""The commands as a user starts them, where operating systems differ: paths, encodings, locks.

`make test-windows` and `make test-arm` run these too.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import claimcounts as cc

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="it is a matter of Windows")
FOLDER = "Données de l'été, Łódź"  # no legacy code page has all of these letters
CELLS = "zone,exposure,claims\nŁódź,400,100\nŁódź,600,150\nOrléans,800,70\nOrléans,1200,130\n"
REGRESS = ("--formula", "claims ~ zone", "--model", "poisson")


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / FOLDER
    path.mkdir()
    (path / "mes polices.csv").write_text(CELLS, "utf-8")
    return path


def command(*words, encoding):
    environment = {**os.environ, "PYTHONIOENCODING": encoding, "PYTHONUTF8": "0"}
    words = [sys.executable, "-m", "claimcounts", *words]
    return subprocess.run(words, input=b"", capture_output=True, env=environment)


def test_a_tariff_under_a_legacy_encoding(folder):
    data, saved = folder / "mes polices.csv", folder / "tarif ż.json"
    fitted = command("regress", data, *REGRESS, "--save", saved, encoding="cp850")
    assert fitted.returncode == 0, fitted.stderr
    assert "Orléans" in fitted.stdout.decode("cp850")
    priced = command("predict", saved, data, encoding="cp1252")
    header, first, *rest = (line.split(",") for line in priced.stdout.decode("utf-8").splitlines())
    assert (first[0], len(rest)) == ("Łódź", 3)
    assert float(first[header.index("rate")]) == pytest.approx(250 / 1000)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_with_spaces_and_accents(cli, folder, suffix):
    data, saved, out = folder / "mes polices.csv", folder / "ż.json", folder / f"prix ż.{suffix}"
    assert cli("regress", data, *REGRESS, "--save", saved)[0] == 0
    assert cli("predict", saved, data, "--out", out)[0] == 0
    rates = cc.regress("claims ~ zone", out, "poisson", exposure="exposure").relativities()
    assert dict(zip(rates["level"], rates["fitted"], strict=True)) == pytest.approx(
        {"Łódź": 250 / 1000, "Orléans": 200 / 2000}
    )
    out.unlink()  # Windows refuses this while a reader has left the file open


def test_a_workbook_a_page_and_a_picture_with_spaces_and_accents(cli, folder):
    page, picture = folder / "rapport ż.html", folder / "image ż.png"
    words = "--model", "poisson", "--by", "zone", "--report", page, "--plot", picture
    book = folder / "mes polices.xlsx"
    pd.read_csv(folder / "mes polices.csv").to_excel(book, index=False)
    assert cli("fit", book, *words)[0] == 0
    book.unlink()
    assert "Łódź" in page.read_text("utf-8")
    assert picture.read_bytes().startswith(b"\x89PNG")


@on_windows
@pytest.mark.parametrize("locked", ["t.json", "t.html"])
def test_an_output_that_is_open_elsewhere(cli, folder, locked):
    for name in ("t.json", "t.html"):
        (folder / name).write_text("old")
    words = "regress", folder / "mes polices.csv", *REGRESS
    words += "--save", folder / "t.json", "--report", folder / "t.html"
    with (folder / locked).open():
        status, _, err = cli(*words)
    assert status == 2
    assert re.search(f"cannot write .*{locked}.*open in another program", err)
    assert [(folder / name).read_text() for name in ("t.json", "t.html")] == ["old", "old"]
    assert len(list(folder.iterdir())) == 3
    assert cli(*words)[0] == 0
    assert "format" in json.loads((folder / "t.json").read_bytes())


@on_windows
def test_the_extensions_need_no_dll_of_a_compiler():
    extensions = list(Path(cc.__file__).parent.rglob("*.pyd"))
    assert extensions
    for path in extensions:
        assert not re.findall(rb"lib[\w+-]+\.dll", path.read_bytes()), path.name
