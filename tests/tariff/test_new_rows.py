"""New rows keep their own levels and their number, and those outside the fit are counted."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import claimcounts as cc

rng = np.random.default_rng(26)
N = 2000
BOOK = pd.DataFrame(
    {
        "age": np.append([18, 79], rng.integers(18, 80, N - 2)),
        "use": rng.choice(["work", "leisure"], N),
        "z": rng.choice(["AA", "BB", "CC", "DD"], N),
    }
)
BOOK["claims"] = rng.poisson(0.3 * np.exp(BOOK.z.eq("AA") - BOOK.age / 100))


def warnings_of(method, rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method(rows)
    return [str(warning.message) for warning in caught]


def save_tariff_of(*levels):
    """Save a tariff in which the levels have the rates 1, 2, ..., as each is its own mean."""
    book = {"kind": list(levels), "claims": list(range(1, len(levels) + 1))}
    cc.regress("claims ~ C(kind)", book, "poisson").save("tariff.json")


def rates_of(cli, text, *flags):
    Path("quotes.csv").write_text(text, "utf-8")
    status, out, errors = cli("predict", "tariff.json", "quotes.csv", "--rate", "--json", *flags)
    assert status == 0, errors
    return out["rate"]


@pytest.mark.parametrize("level", ["NA", "N/A", "null", "None", "nan", "?", "-", "#N/A"])
@pytest.mark.parametrize("other", ["EU", "Europe", "7"])
@pytest.mark.parametrize("flags", [(), ("--drop-missing",)])
def test_a_level_that_looks_missing_is_priced(cli, level, other, flags):
    save_tariff_of(other, level)
    assert rates_of(cli, f"id,kind\n1,{level}\n2,{level}\n", *flags) == pytest.approx([2, 2])
    assert rates_of(cli, f"kind\n{level}\n{other}\n", *flags) == pytest.approx([2, 1])


def test_na_is_missing_for_a_tariff_without_that_level(cli):
    save_tariff_of("town", "None")
    assert rates_of(cli, "kind\nNA\nNone\n", "--drop-missing") == [None, pytest.approx(2)]


def test_the_level_na_of_a_two_way_smooth(cli):
    tariff = cc.regress("claims ~ smooth(age, z)", BOOK.replace("AA", "NA"), "poisson")
    tariff.save("tariff.json")
    assert rates_of(cli, "age,z\n30,NA\n") == pytest.approx(tariff.rate({"age": 30, "z": "NA"}))


@pytest.mark.parametrize("level", ["(blank)", "[other]", "no", "years", "--", "%", "(all)"])
@pytest.mark.parametrize("other", ["yes", "7"])
def test_a_first_level_that_looks_like_a_unit_is_priced(cli, level, other):
    save_tariff_of(other, level)
    assert rates_of(cli, f"kind\n{level}\n{other}\n{other}\n") == pytest.approx([2, 1, 1])


@pytest.mark.parametrize("level", ["(blank)", "(other)", "no", "-"])
def test_such_a_level_keeps_its_row_if_the_fit_never_saw_it(cli, level):
    cc.regress("claims ~ credible(z)", BOOK, "poisson").save("tariff.json")
    assert len(rates_of(cli, f"z\n{level}\nAA\nBB\n")) == 3


def test_units_and_rules_are_still_skipped(cli):
    cc.regress("claims ~ age + use", BOOK, "poisson").save("tariff.json")
    assert len(rates_of(cli, "age,use\n(years),(text)\n---,---\n30,work\n")) == 1


@pytest.mark.parametrize(
    "right", ["smooth(age)", "smooth(age, use)", "smooth(age) + smooth(age, z)"]
)
def test_far_outside_a_penalised_spline(right):
    tariff = cc.regress(f"claims ~ {right}", BOOK, "poisson")
    (warning,) = warnings_of(tariff.rate, BOOK.head(2).assign(age=[40, 240]))
    assert "age is 240" in warning and "from 18 to 79" in warning
    assert not warnings_of(tariff.rate, BOOK.head(2).assign(age=[16, 99]))


@pytest.mark.parametrize(
    "right", ["credible(z)", "smooth(age, z)", "credible(z) + smooth(age, z) + smooth(z, use)"]
)
@pytest.mark.parametrize("count", [1, 9, 20])
def test_every_unseen_level_is_counted_once(right, count):
    tariff = cc.regress(f"claims ~ {right}", BOOK, "poisson")
    rows = BOOK.head(20).copy()
    rows.loc[: count - 1, "z"] = rows.z.str.lower()
    in_python = [warnings_of(method, rows) for method in (tariff.rate, tariff.experience)]
    for found in *in_python, tariff.validate(rows).notes, tariff.held_out(rows)["notes"]:
        (warning,) = (text for text in found if "never saw" in text)
        assert f"In {count} row{'s' if count > 1 else ''} of 20, z has" in warning


def test_two_factors_with_unseen_levels_are_both_named():
    tariff = cc.regress("claims ~ smooth(z, use)", BOOK, "poisson")
    of_z, of_use = warnings_of(tariff.rate, {"z": ["EE"], "use": ["taxi"]})
    assert "'EE'" in of_z and "'taxi'" in of_use


@pytest.mark.parametrize(
    ("method", "name"), [("export", "book.csv"), ("export", "./book.csv"), ("save", "quotes.json")]
)
def test_a_tariff_is_never_written_over_data(method, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for each in "book.csv", "quotes.json":  # a file is read by its content, whatever its name
        BOOK.to_csv(each, index=False)
    before, tariff = Path(name).read_bytes(), cc.regress("claims ~ use", "book.csv", "poisson")
    tariff.rate(Path("quotes.json"))
    with pytest.raises(cc.InputError, match="it is an input file"):
        getattr(tariff, method)(name)
    assert Path(name).read_bytes() == before
    Path(name).unlink()  # now the name is free, and stays so
    for _ in range(2):
        getattr(tariff, method)(name)
