"""Bad input and a broken environment end in a clear message, and never in a traceback."""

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
