"""`regress`, `predict` and `experience`."""

import csv
import io
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from motor import FORMULA, MOTOR
from support import close

import claimcounts as cc

TARIFF = cc.regress(FORMULA, MOTOR, policy="id")


@pytest.fixture(autouse=True)
def files(cli):
    MOTOR.assign(group=MOTOR.id % 4).to_csv("motor.csv", index=False)
    TARIFF.save("tariff.json")


def test_json_and_save(cli):
    flags = ["--model", "negbin", "--policy", "id", "--json", "--save", "t.json"]
    status, out, _ = cli("regress", "motor.csv", "--formula", FORMULA, *flags)
    (fit,) = out["fits"]
    assert (status, out["format"], fit["model"], fit["boundary"]) == (0, 1, "negbin", None)
    for key in ("params", "coefficients", "stderr", "loglik", "aic"):
        assert fit[key] == close(getattr(TARIFF, key), 1e-8)
    assert cc.load("t.json").coefficients == fit["coefficients"]


def test_factors_and_all_models(cli):
    _, out, _ = cli("regress", "motor.csv", "--factors", "zone", "group", "age", "--json")
    assert {fit["formula"] for fit in out["fits"]} == {"claims ~ zone + C(group) + age"}
    criteria = [fit["aic"] for fit in out["fits"]]
    assert (len(criteria), criteria) == (5, sorted(criteria))


def test_tests_and_held_out_rows_in_json(cli):
    flags = ["--model", "negbin", "--policy", "id", "--tests", "--held-out", "0.3", "--json"]
    (fit,) = cli("regress", "motor.csv", "--formula", FORMULA, *flags)[1]["fits"]
    assert fit["terms"]["statistic"] == close(TARIFF.term_tests()["statistic"], 1e-6)
    assert fit["held_out"].keys() == TARIFF.held_out(0.3).keys()


def test_the_report_and_the_words(cli):
    flags = [
        "--model",
        "poisson",
        "--held-out",
        "motor.csv",
        "--report",
        "r.html",
        "--title",
        "<T>",
    ]
    flags += ["--words", "fall", "child/children", "--unit", "term"]
    status, out, _ = cli("regress", "motor.csv", "--factors", "zone", *flags)
    page = Path("r.html").read_text("utf-8")
    assert status == 0
    assert "&lt;T&gt;" in page
    assert all(text in out and text in page for text in ("falls", "held-out rows", "Term dropped"))


def test_a_warning_is_printed(cli):
    assert (
        "C(group)" in cli("regress", "motor.csv", "--formula", "~ group", "--model", "poisson")[2]
    )


def test_predict_adds_columns_that_read_back_exactly(cli):
    status, out, _ = cli("predict", "tariff.json", "motor.csv", "--history", "motor.csv")
    priced = pl.read_csv(io.StringIO(out))
    assert status == 0
    assert list(priced.columns) == [*MOTOR.columns, "group", "factor", "rate", "expected"]
    assert priced["expected"].to_list() == TARIFF.predict(MOTOR, history=MOTOR).tolist()
    out = cli("predict", "tariff.json", "motor.csv", "--rate", "--json")[1]
    assert out == {"format": 1, "rate": TARIFF.rate(MOTOR).tolist()}


def test_text_stays_text_and_numbers_keep_the_files_marks(cli):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "=A1&B1", "-5", "007", 'a;"b"\nc', "Łódź"]
    rows = MOTOR.head(9).assign(rate=0.5, **{"=name": names})
    rows.to_csv("new.csv", sep=";", decimal=",", index=False)
    assert cli("predict", "tariff.json", "new.csv", "--out", "out.csv")[0] == 0
    with open("out.csv", newline="", encoding="utf-8") as file:
        found = list(csv.DictReader(file, delimiter=";"))
    assert [row["'=name"] for row in found] == [f"'{name}" for name in names[:5]] + names[5:]
    assert (found[0]["rate"], found[0]["rate_new"][1]) == ("0,5", ",")
    assert cli("predict", "tariff.json", "new.csv", "--out", "out.parquet")[0] == 0
    stored = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(stored[rows.columns], rows)
    assert stored.expected.tolist() == TARIFF.predict(rows).tolist()


def test_parquet_keeps_the_types_of_parquet(cli):
    rows = MOTOR.assign(start=pd.Timestamp("2020-02-01"), code="12", id=MOTOR.id.astype("int16"))
    rows.to_parquet("new[1].parquet")
    assert cli("predict", "tariff.json", "new[1].parquet", "--out", "out.parquet")[0] == 0
    wanted = rows.assign(rate=TARIFF.rate(rows), expected=TARIFF.predict(rows))
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), wanted, check_exact=True)


def test_experience_ranks(cli):
    wanted = TARIFF.experience(MOTOR).sort("excess", descending=True).head(3).to_dict()
    words = ["experience", "tariff.json", "motor.csv", "--sort", "excess", "--top", 3]
    assert cli(*words, "--json")[1] == {"format": 1, **wanted}
    assert cli(*words)[1].splitlines()[1].split()[0] == str(wanted["policy"][0])
    cli(*words, "--out", "top.csv")
    assert pl.read_csv("top.csv").to_dict(as_series=False) == wanted


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("regress motor.csv", "--formula --factors"),
        ("regress motor.csv --factors zonne", "no column 'zonne'"),
        ("regress motor.csv --factors zone --model nb", "unknown model"),
        ("regress motor.csv --formula claims~zone --claims age", "--claims says age"),
        ("regress motor.csv --factors zone --save motor.csv", "input file"),
        ("regress motor.csv --factors zone --save old.csv", "ends in .json"),
        ("regress motor.csv --factors zone --held-out 20", "between 0 and 1"),
        ("regress motor.csv --factors zone --held-out no.csv", "no file no.csv"),
        ("predict motor.csv tariff.json", "not a saved tariff"),
        ("predict tariff.json motor.csv --out motor.csv", "input file"),
        ("predict tariff.json motor.csv --out tariff.json", "input file"),
        ("predict tariff.json motor.csv --history old.csv --out old.csv", "input file"),
        ("predict tariff.json motor.csv --out a.xlsx", "ends in .csv"),
        ("predict tariff.json motor.csv --exposure years --out old.csv", "--rate"),
        ("experience tariff.json motor.csv --sort risk --out old.csv", "unknown column"),
    ],
)
def test_mistakes_change_no_file(cli, words, message):
    Path("old.csv").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = cli(*words.split())
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
