from pathlib import Path

import pytest
from support import close

TABLES = {
    ("north", "car"): [300, 60, 20, 8, 2],
    ("north", "van"): [100, 50, 25, 15, 10],
    ("south", "car"): [310, 55, 18, 5, 2],
}
QUICK = ("--model", "poisson", "--model", "negbin")


def write(tables):
    rows = (f"{a},{b},{k},{n}\n" for (a, b), table in tables.items() for k, n in enumerate(table))
    Path("book.csv").write_text("zone,use,claims,policies\n" + "".join(rows))


@pytest.mark.parametrize(
    "words",
    ["book.csv --by zone use", "book.csv --by zone --by use", "--by zone use book.csv"],
)
def test_several_columns(cli, words):
    write(TABLES)
    out = cli("fit", *words.split(), *QUICK, "--json")[1]
    assert list(out["segments"]) == ["north / car", "north / van", "south / car"]
    van, total = out["segments"]["north / van"]["overview"], out["total"]["overview"]
    assert van["low"] < van["rate"] == close(185 / 200) and van["rate"] < van["high"]
    assert (total["policies"], total["claims"], total["rate"]) == (980, 431, close(431 / 980))
    assert (out["by"], out["test"]["df"], out["test"]["pvalue"] < 1e-9) == (
        ["zone", "use"],
        2,
        True,
    )


def test_keys_that_would_read_alike_stay_apart(cli):
    write({("a / b", "c"): [9, 3, 1], ("a", "b / c"): [8, 2, 2]})
    assert len(cli("fit", "book.csv", "--by", "zone", "use", *QUICK, "--json")[1]["segments"]) == 2


def test_the_terminal_opens_with_the_overview(cli):
    write({key: table for key, table in TABLES.items() if "car" in key})
    opening, _, details = cli("fit", "book.csv", "--by", "zone", *QUICK)[1].partition("== Segment")
    assert all(part in opening for part in ("2 segments by zone", "Total", "-o-", "Chance could"))
    assert "south ==" in details
    assert cli("fit", "book.csv", "--by", "zone", *QUICK, "--brief")[1].strip() == opening.strip()
