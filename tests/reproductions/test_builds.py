"""Two builds with 80-bit arithmetic give the digits that Ruohonen printed."""

import pytest

from reproductions import builds


@pytest.mark.skipif(not builds.can_build(), reason="needs gfortran on x86-64")
def test_the_two_builds_cover_the_seven_portfolios(capsys):
    assert builds.main(["--evidence-only"]) == 0
    x87, extended = (line.split() for line in capsys.readouterr().out.splitlines()[1:])
    assert x87[:3] == ["-O2", "-mfpmath=387", "6"]
    assert "lemaire," not in x87
    assert "lemaire," in extended


def test_a_portfolio_that_neither_build_gives_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr(builds, "can_build", lambda: True)
    monkeypatch.setattr(builds, "reproduced", lambda flags: ["thyrion"])
    assert builds.main([]) == 1
    assert "Neither of the first two builds gives buehlmann, lemaire," in capsys.readouterr().out


def test_without_a_compiler_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr(builds.shutil, "which", lambda name: None)
    with pytest.raises(SystemExit, match="2"):
        builds.main([])
    assert "need gfortran" in capsys.readouterr().err
