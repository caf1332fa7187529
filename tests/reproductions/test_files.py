"""The choice of sources, and the folder that --out writes."""

import csv
import json
import re
import sys
from collections import Counter

import pytest

from reproductions import Explanation, Table, _page, _run, compare
from reproductions._cells import Source


def lines(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("out") / "tables à lire" / "new"
    assert _run.main(None, ["--out", str(path)]) == 0
    return path


def test_sources_are_chosen_by_name(capsys):
    assert _run.main(None, ["loss-models", "--json", "Duvall", "loss_models"]) == 0
    sources = Counter(record["source"] for record in json.loads(capsys.readouterr().out))
    assert sources == {"loss-models": 24, "duvall": 44}
    with pytest.raises(SystemExit, match="2"):
        _run.main(None, ["simons"])
    assert "'simons' here; choose from duvall, loss-models, ruohonen," in capsys.readouterr().err


def test_the_files_hold_every_record(folder, capsys):
    _run.main(None, ["--json"])
    wanted = Counter(
        (each["source"], each["printed"], each["computed"], each["status"], each.get("reason", ""))
        for each in json.loads(capsys.readouterr().out)
    )
    found = Counter(
        (
            path.parent.name,
            float(line["printed"]) if line["printed"] else None,
            float(line["recomputed"]),
            line["status"],
            line["reason"],
        )
        for path in folder.glob("*/*.csv")
        for line in lines(path)
        if line["status"] not in ("unprinted", "copied", "counted elsewhere")
    )
    assert found == wanted


@pytest.mark.parametrize(
    ("name", "row", "column", "value"),
    [
        # His (33) with 68 zeros: N = 267, and the sums of x and x^2 are 509 and 1959.
        ("simon/exercise-not-printed", "q", "(3)", (267 * 1959 - 509**2) / (267 * 509)),
        # Their (7) at x = 0 and r = theta = 1 is 1/2 * 3/4.
        ("zamani-ismail/figures-probabilities-not-printed", "0", "Figure 4", 3 / 8),
        ("duvall/weights-by-years-in-the-sample", "sample (blank in the scan)", "6", 6 / (4 + 6)),
    ],
)
def test_what_the_sources_leave_out_is_written(folder, name, row, column, value):
    table = lines(folder / f"{name}.csv")
    (line,) = (each for each in table if each["row"] == row and each["column"].startswith(column))
    assert (line["printed"], line["status"]) == ("", "unprinted")
    assert float(line["recomputed"]) == pytest.approx(value, rel=1e-12)


def test_the_page_shows_every_table_difference_and_figure(folder):
    page = (folder / "reproductions.html").read_text("utf-8")
    tables = [lines(path) for path in folder.glob("*/*.csv")]
    assert page.count("<table>") == len(tables) + 1  # the first counts the statuses
    statuses = Counter(line["status"] for table in tables for line in table)
    for status in ("corrected", "explained", "unexplained"):
        assert len(re.findall(f'<td class="{status}">[^<]+<small', page)) == statuses[status]
    assert '3.88<small title="no cause found; the printed column gives 3.90">[3.98]' in page
    assert (folder / "zamani-ismail" / "figures.png").read_bytes().startswith(b"\x89PNG")
    assert re.findall(r'src="(.{14})', page) == ["data:image/png"]


def test_a_correction_shows_the_scan_beside_our_reading(folder):
    table = lines(folder / "simon" / "table-1.csv")
    found = [
        (each["printed"], each["corrected"]) for each in table if each["status"] == "corrected"
    ]
    assert sorted(found) == [*(("", n) for n in "001344"), ("18.4", "8.4"), ("332", "33.2")]
    page = (folder / "reproductions.html").read_text("utf-8")
    assert "[scan: 3057.35;<br>read as 5057.35]" in page


def test_the_contents_lead_to_every_table(folder):
    page = (folder / "reproductions.html").read_text("utf-8")
    contents = re.findall(r'<li><a href="#(.*?)">(.+?)</a>', page)
    assert contents == re.findall(r'<h3 id="(.*?)">(.*?)</h3>', page)
    assert len(dict(contents)) == len(list(folder.glob("*/*.csv")))


def test_text_stays_text_on_the_page():
    cell = compare("1", 2, Explanation('"><b>', 1))
    table = Table("<b>", ["<b>"], {"<b>": [cell]}, "<b>", "<b>", "<b>", {"<b>": "<b>"})
    page = _page.render([Source("<b>", "<b>", [table])])
    assert "<b>" not in page


def test_without_matplotlib_the_rest_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "reproductions._figures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert _run.main(None, ["zamani-ismail", "--out", str(tmp_path)]) == 0
    assert "pip install matplotlib" in capsys.readouterr().err
    assert {path.suffix for path in tmp_path.rglob("*.*")} == {".csv", ".html"}


@pytest.mark.parametrize("name", ["taken", ""])
def test_a_folder_that_cannot_be_made(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        _run.main(None, ["duvall", "--out", name])
    assert f"cannot write {name}" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
