"""The lines that a long command prints, and the threads that its readers use."""

import threading

import pytest

import claimcounts as cc
from claimcounts._base import threads
from claimcounts._base.threads import default_workers, print_stages, progress_bar
from claimcounts._cli.main import main
from claimcounts._sources import duck, text


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(threads, "_job", threading.local())
    monkeypatch.setattr(threads.time, "process_time", lambda: now[0])
    return now


def test_a_long_command_prints_each_stage_once(clock, capsys):
    print_stages()
    with progress_bar("Reading", 1) as show:
        show(1)
    assert capsys.readouterr() == ("", "")  # so far the work is short
    clock[0] = 60
    for _ in range(2):
        with progress_bar("choosing terms", 1), progress_bar("a quick part", 1) as show:
            show(1)
    assert capsys.readouterr() == (
        "",
        "claimcounts: reading ...\nclaimcounts: choosing terms ...\n",
    )


def test_python_callers_get_no_lines(clock, capsys):
    with progress_bar("fitting", 1) as show:
        clock[0] = 60
        show(1)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("workers", [1, 3])
def test_the_reader_of_text_obeys_workers(workers, tmp_path, monkeypatch):
    path, asked, mapped = tmp_path / "rows.csv", set(), text.map_on_threads
    path.write_text("claims,zone\n" + "0,a\n1,b\n2,a\n0,b\n" * 30)

    def recorded(function, items, count, label):
        asked.add(count)
        return mapped(function, items, count, label)

    monkeypatch.setattr(text, "map_on_threads", recorded)
    monkeypatch.setattr(text, "ENGINE_BYTES", 0)
    cc.regress("claims ~ zone", path, "poisson", workers=workers)
    assert asked == {workers}
    assert (
        main(["regress", str(path), "--factors=zone", "--model=poisson", f"--workers={workers}"])
        == 0
    )
    assert asked == {workers}


def test_duckdb_obeys_workers():
    pytest.importorskip("duckdb")
    with default_workers(1), duck.connect("a test") as connection:
        assert connection.execute("SELECT current_setting('threads')").fetchone() == (1,)
