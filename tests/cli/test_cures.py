"""The flag, expression or formula that a message suggests works when it is pasted."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc

rng = np.random.default_rng(12)
N = 400
DAYS = np.where(rng.random(N) < 0.5, 365, rng.integers(30, 365, N))
CLAIMS = rng.poisson(DAYS / 365)
SERIAL = rng.integers(45_000, 45_300, N)
START = pd.Timestamp("1899-12-30") + pd.to_timedelta(SERIAL, "D")
END = START + pd.to_timedelta(DAYS, "D")
CODES = rng.integers(1, 5, N)
NAMES = ["{}", "the {}", "{} [net]", '{} "new"', "{}-1"]


def pasted(text):
    """Return the words that a shell makes of some text."""
    if not shutil.which("sh"):
        return shlex.split(text)
    done = subprocess.run(["sh", "-c", f"printf '%s\\n' {text}"], capture_output=True, text=True)
    assert not done.stderr
    return done.stdout.splitlines()


def flag_in(message, name):
    """Return the words of a suggested flag, after checking that its keyword has the same value."""
    found = re.search(
        rf"""({name}(?: "(?:[^"]*)"| '[^']*'| [^ A-Z]\S*)?) \(\w+=("(?:\\.|[^"])*")?""", message
    )
    assert found, message
    words = pasted(found[1])
    assert not found[2] or shlex.split(found[2]) == words[1:]
    return words


def write(columns, name="book.csv"):
    pd.DataFrame({"claims": CLAIMS} | columns).to_csv(name, index=False)


def regress(cli, *flags, formula="claims ~ 1"):
    return cli("regress", "book.csv", "--formula", formula, "--model", "poisson", *flags)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "columns",
    [
        {"days": DAYS},
        {"months": DAYS / 365 * 12},
        {"start": START, "end": END},
        {"start": SERIAL, "end": SERIAL + DAYS},
        {"offset": np.log(DAYS / 365)},
    ],
    ids=["days", "months", "dates", "serials", "logarithm"],
)
def test_a_suggested_exposure_gives_years(cli, columns, name):
    write({name.format(column): values for column, values in columns.items()})
    cure = flag_in(regress(cli)[2], "--exposure")
    status, _, errors = regress(cli, *cure, "--save", "t.json")
    assert status == 0 and "--exposure" not in errors
    rate = np.exp(cc.load("t.json").coefficients["Intercept"])
    assert rate == pytest.approx(365 * CLAIMS.sum() / DAYS.sum(), rel=1e-3)


@pytest.mark.parametrize("per_year", [365, 12])
@pytest.mark.parametrize("exposure", ["TERM", "the $term", "2024", "b - a", "`b$` - a", "b * one"])
def test_the_conversion_of_a_long_exposure(cli, exposure, per_year):
    def columns(term):
        same = dict.fromkeys(["TERM", "the $term", "2024", "b", "b$"], term)
        return same | {"a": 0 * term, "one": 1}

    write(columns(DAYS / 365)), write(columns(DAYS / 365 * per_year), "new.csv")
    assert regress(cli, "--exposure", exposure, "--save", "t.json")[0] == 0
    cure = flag_in(cli("predict", "t.json", "new.csv", "--json")[2], "--exposure")
    status, out, errors = cli("predict", "t.json", "new.csv", "--json", *cure)
    assert status == 0 and "far outside" not in errors
    assert sum(out["expected"]) == pytest.approx(CLAIMS.sum())


@pytest.mark.parametrize(
    ("columns", "formula", "flag"),
    [
        ({"policy id": np.arange(N) // 4}, "claims ~ 1", "--policy"),
        ({"x": np.where(CODES == 1, np.nan, DAYS)}, "claims ~ x", "--drop-missing"),
        ({"exposure": CODES - 1}, "claims ~ 1", "--drop-zero-exposure"),
        ({"claims": CLAIMS + 1}, "claims ~ 1", "--zeros"),
        ({"exposure": DAYS / 365, "t": DAYS}, "claims ~ offset(log(t))", "--exposure"),
        ({"exposure": [f"1,{day:03}" for day in DAYS]}, "claims ~ 1", "--decimal"),
    ],
)
def test_a_suggested_flag_ends_the_message(cli, columns, formula, flag):
    write(columns)
    cure = flag_in(regress(cli, formula=formula)[2], flag)
    status, _, errors = regress(cli, *cure, formula=formula)
    assert status == 0 and flag not in errors


@pytest.mark.parametrize(
    ("table", "flag"),
    [
        ("2,900\n3,300\n4,90\n5,20\n", "--within"),
        ("1,900\n2,300\n3,90\n4,20\n", "--zeros"),
        ("0,900\n1,900\n2,500\n3,400\n", "--open-last"),
        ("0,900\n1,900\n2,500\n3,400\n", "--within"),
    ],
)
def test_a_suggested_flag_for_a_table(cli, table, flag):
    Path("table.csv").write_text(f"claims,policies\n{table}", "utf-8")
    command = "fit", "table.csv", "--model", "poisson"
    status, _, errors = cli(*command, *flag_in(cli(*command)[2], flag))
    assert status == 0 and flag not in errors


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("values", "term", "function"),
    [
        (CODES, "`{}`", "C"),
        ([f"${day}" for day in DAYS // 10], "`{}`", "C"),
        (np.array(list("abcde"))[CODES], "smooth(`{}`)", "credible"),
        (DAYS * 10, "offset(`{}`)", "offset"),
    ],
    ids=["codes", "amounts", "words", "offset"],
)
def test_a_suggested_term(cli, values, term, function, name):
    write({name.format("x"): values})
    errors = regress(cli, formula=f"claims ~ {term.format(name.format('x'))}")[2]
    cure = re.search(rf"write ({function}\((?:`[^`]*`|[\w(])*\)+)", errors)[1]
    status, _, errors = regress(cli, formula=f"claims ~ {cure}")
    assert status == 0 and "write" not in errors


@pytest.mark.parametrize("name", NAMES)
def test_the_suggested_order_of_dates(cli, name):
    first, last = name.format("Start"), name.format("End")
    write({first: "01/02/2024", last: "01/08/2024"})
    cure = flag_in(regress(cli, "--exposure", f"`{last}` - `{first}`")[2], "--exposure")
    assert regress(cli, *cure, "--save", "t.json")[0] == 0
    rate = np.exp(cc.load("t.json").coefficients["Intercept"])
    assert rate == pytest.approx(CLAIMS.mean() / (182 / 365.25))  # February to August
