import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import claimcounts as cc

COLUMNS = {"site": ["b", "007", "<東京>"], "claims": [1, 3, 1], "excess": [0.5, math.nan, 2.25]}
TABLE = cc.Table(COLUMNS, "Sites")


def test_a_table_prints_in_line_and_stays_text():
    assert str(TABLE).splitlines() == [
        "Sites",
        "",
        "site    claims  excess",
        "b            1  0.5000",
        "007          3       -",
        "<東京>       1   2.250",
    ]
    assert "&lt;東京&gt;" in TABLE._repr_html_()
    assert "\x1b" not in str(cc.Table({"name": ["\x1b[2J"]}))


def test_sorting_keeps_ties_in_order_and_nan_last():
    assert TABLE.sort("claims", descending=True).to_dict()["site"] == ["007", "b", "<東京>"]
    assert TABLE.sort("excess", descending=True).to_dict()["site"] == ["<東京>", "b", "007"]
    assert TABLE.sort("site").head(1).to_dict()["site"] == ["007"]
    assert len(TABLE.take(TABLE["claims"] > 5)) == 0
    with pytest.raises(cc.InputError, match="site"):
        TABLE.sort("place")


def test_a_long_table_is_abridged_in_print_only():
    table = pickle.loads(pickle.dumps(cc.Table({"policy": np.arange(70_000)})))
    assert len(str(table).splitlines()) < 40
    assert all(part in str(table) for part in ("69999", "70,000 rows"))
    assert table.to_dict() == {"policy": list(range(70_000))}


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow", "duckdb"])
def test_frames(backend):
    import narwhals as nw

    frame = TABLE.to_frame(backend)
    assert backend in type(frame).__module__
    found = nw.from_native(frame).lazy().collect()
    assert (found["site"].to_list(), found["claims"].to_list()) == (COLUMNS["site"], [1, 3, 1])


def test_what_is_no_table():
    with pytest.raises(cc.InputError, match="same length"):
        cc.Table({"a": [1], "b": [1, 2]})
    with pytest.raises(cc.InputError, match="not a back end"):
        TABLE.to_frame("excel")


def test_a_fit_alone_imports_nothing_of_showing():
    code = (
        "import sys, claimcounts as cc; cc.fit(cc.Counts([70, 20, 9, 4]), 'negbin').params;"
        "sys.exit(any('_show' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


MIXED = {"level": ["=1+1", "a,b", "Å"], "rate": [0.1 + 0.2, float("inf"), 2.0], "rows": [1, 2, 3]}


@pytest.mark.parametrize("maker", ["pandas.DataFrame", "polars.DataFrame", "pyarrow.table"])
def test_each_library_takes_a_table(maker):
    library, name = maker.split(".")
    make = getattr(pytest.importorskip(library), name)
    assert make(cc.Table(MIXED)).equals(make(MIXED))


def test_csv_keeps_every_digit_and_text_stays_text(tmp_path):
    expected = 'level,rate,rows\n\'=1+1,0.30000000000000004,1\n"a,b",inf,2\nÅ,2.0,3\n'
    assert cc.Table(MIXED).to_csv() == expected
    cc.Table(MIXED).to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text("utf-8") == expected


def test_csv_is_not_written_over_the_data(tmp_path):
    (path := tmp_path / "rows.csv").write_text("claims,zone\n0,a\n1,b\n2,a\n0,b\n")
    with pytest.raises(cc.InputError, match="it is an input file"):
        cc.regress("claims ~ zone", path, "poisson").relativities().to_csv(path)
