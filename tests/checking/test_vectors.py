import csv
import io
import math
import shutil
import subprocess
from pathlib import Path

import pytest
from scipy import stats
from support import THYRION, close, from_portfolio

import claimcounts as cc
from benchmarks.accuracy import LAWS

VECTORS = cc.vectors()
CONVENTIONS = ["claimcounts", *VECTORS["conventions"]]
FUNCTIONS = ("pmf", "logpmf", "cdf", "sf", "ppf")


def ours(model, convention, zeros, function):
    def call(k, /, delta=None, **params):
        law = LAWS[model].from_parameters(convention, **params)
        if zeros != "observed":
            law = cc.ZeroTruncated(law) if delta is None else cc.ZeroDistorted(law, delta)
        return getattr(law, function)(k)

    return call


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("key", ["probabilities", "truncated", "distorted"])
def test_we_meet_the_vectors_in_every_convention(convention, key):
    zeros = "observed" if key == "probabilities" else key
    for case in cc.vectors(convention)[key]:
        for name in FUNCTIONS if convention == "claimcounts" else ["logpmf"]:
            points = case["levels" if name == "ppf" else "claims"]
            found = ours(case["model"], convention, zeros, name)(points, **case["params"])
            assert found == pytest.approx(case[name], rel=1e-11, abs=1e-311), (case["id"], name)


@pytest.mark.parametrize("case", VECTORS["moments"], ids=lambda c: f"{c['model']} {c['about']}")
def test_we_meet_the_moment_vectors(case):
    fit = cc.fit(from_portfolio(**case["data"]), case["model"], "moments", case["zeros"])
    assert fit.params == close(case["params"], 1e-12)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_the_estimates_in_every_convention_pass_the_check(convention):
    case = next(c for c in cc.vectors(convention)["estimates"] if c["model"] == "negbin")
    assert cc.check(THYRION, "negbin", case["params"], convention=convention, digits=12).passed


@pytest.mark.parametrize("case", VECTORS["bayes"])
def test_we_meet_the_bayes_vectors(case):
    found = cc.bayes(**case["arguments"])
    assert {name: getattr(found, name) for name in case["result"]} == close(case["result"], 1e-13)


@pytest.mark.parametrize("case", VECTORS["routines"], ids=lambda c: f"{c['routine']} {c['about']}")
def test_the_port_meets_the_routines_vectors(case):
    found = getattr(cc.core, case["routine"])(**case["arguments"])
    # These stop by the report's own rules, short of the exact root or maximum.
    tolerance = {"maxb": 1e-5, "suhdem": 1e-8, "gab": 1e-8, "param": 1e-8}.get(
        case["routine"], 1e-11
    )
    for name, value in case["result"].items():
        assert (found if name == "value" else getattr(found, name)) == close(value, tolerance)


def test_scipy_loses_no_digits_in_the_conversion_to_p():
    result = cc.check_vectors("negbin", {"pmf": stats.nbinom.pmf}, convention="scipy", digits=9)
    assert result.passed and "all but Poisson" in result.table["about"]


def test_a_tail_by_subtraction_fails_and_is_shown():
    functions = {"cdf": stats.poisson.cdf, "sf": lambda k, mu: 1 - stats.poisson.cdf(k, mu)}
    result = cc.check_vectors("poisson", functions, "scipy", skip=["large mean"])
    assert (result.passed, result.digits) == (False, 0)
    assert result.table["passed"].tolist() == [True, False]
    assert "Failed case" in str(result) and not result.to_dict()["results"][1]["passed"]


@pytest.mark.parametrize("zeros", ["truncated", "distorted"])
def test_changed_zeros(zeros):
    right, wrong = (ours("pig", "actuar", each, "pmf") for each in (zeros, "observed"))
    assert cc.check_vectors("pig", {"pmf": right}, "actuar", zeros=zeros).passed
    assert not cc.check_vectors("pig", {"pmf": wrong}, "actuar", zeros=zeros).passed


def test_a_quantile_must_be_exact_and_an_exception_is_a_failure():
    one_more = {"ppf": lambda q, mu: stats.poisson.ppf(q, mu) + 1}
    assert cc.check_vectors("poisson", one_more, skip="ordinary").digits == 0
    result = cc.check_vectors("poisson", {"pmf": lambda k, rate: 1})
    assert not result.passed and "unexpected keyword argument 'mu'" in result.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"functions": {}}, "must map names"),
        ({"functions": {"pdf": abs}}, "unknown function"),
        ({"convention": "julia"}, "unknown convention"),
        ({"model": "pig", "convention": "scipy"}, "in the convention scipy"),
        ({"skip": ["ordinary", "large mean"]}, "every case is skipped"),
        ({"skip": ["odd"]}, "unknown case"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.check_vectors(**{"model": "poisson", "functions": {"pmf": abs}} | arguments)


@pytest.fixture
def lines(cli):
    """Give the lines of a file with SciPy's Poisson results."""
    rows = csv.DictReader(io.StringIO(cli("vectors", "--convention", "scipy", "--csv")[1]))
    return ["case,function,x,result"] + [
        f"{row['case']},logpmf,{row['x']},{stats.poisson.logpmf(int(row['x']), float(row['mu']))}"
        for row in rows
        if (row["model"], row["zeros"], row["function"]) == ("poisson", "observed", "logpmf")
    ]


def checked(cli, lines, *flags):
    Path("results.csv").write_text("\n".join(lines))
    return cli("check-vectors", "results.csv", *flags)


def test_a_file_of_results(cli, lines):
    assert checked(cli, lines)[0] == 0
    assert checked(cli, [line.replace(",", ";").replace(".", ",") for line in lines])[0] == 0
    assert checked(cli, lines, "--digits", "15")[0] == 1
    status, _, said = checked(cli, lines[:-6])
    assert status == 1 and "lacks 6 of the values" in said
    assert checked(cli, lines[:-6], "--skip", "large mean")[0] == 0


@pytest.mark.parametrize("cell", ["NA", "NaN", "-Inf", "", "missing", "-1"])
def test_a_result_that_is_no_number_fails(cli, lines, cell):
    status, found, _ = checked(
        cli, [*lines[:-1], f"{lines[-1].rpartition(',')[0]},{cell}"], "--json"
    )
    assert (status, [row["passed"] for row in found["results"]]) == (1, [True, False])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scipy/poisson/observed/1,logpmf,0,-0.2", "given twice"),
        ("scipy/poisson/observed/1,logpmf,4,-0.2", "not among the reference values"),
        ("scipy/poisson/observed/1,pmf,0,oops", "not a number"),
    ],
)
def test_bad_rows_are_refused(cli, lines, line, message):
    status, _, said = checked(cli, [*lines, line])
    assert status == 2 and message in said and "row 17" in said


def test_the_manuals_r_program(cli):
    has_actuar = ["Rscript", "-e", "library(actuar)"]
    if not shutil.which("Rscript") or subprocess.run(has_actuar, capture_output=True).returncode:
        pytest.skip("needs R with actuar")
    page = (Path(__file__).parents[2] / "docs/how-to/check-another-tool.md").read_text("utf-8")
    Path("check.R").write_text(page.split("```r\n")[-1].split("```")[0])
    Path("cases.csv").write_text(cli("vectors", "--convention", "actuar", "--csv")[1])
    subprocess.run(["Rscript", "check.R"], check=True, capture_output=True)
    results = cli("check-vectors", "results.csv", "--json")[1]["results"]
    ordinary = [row for row in results if (row["about"], row["function"]) == ("ordinary", "pmf")]
    assert len(ordinary) == 3 and all(row["passed"] for row in ordinary)


@pytest.mark.parametrize("convention", ["r", "actuar"])
def test_both_of_rs_spellings_are_taken(convention):
    for model, params, expected in [
        ("negbin", {"size": 2, "prob": 0.25}, {"r": 2, "mu": 6}),
        ("negbin", {"size": 2, "mu": 6}, {"r": 2, "mu": 6}),
        ("geometric", {"prob": 0.25}, {"mu": 3}),
        ("pig", {"mean": 2, "shape": 8}, {"mu": 2, "beta": 0.5}),
        ("pig", {"mean": 2, "dispersion": 0.125}, {"mu": 2, "beta": 0.5}),
    ]:
        assert LAWS[model].from_parameters(convention, **params).parameters() == close(expected)
    theirs = {"size": 0.7015121904, "prob": 3.272685815 / 4.272685815}  # Ruohonen's
    assert cc.check(THYRION, "negbin", theirs, convention=convention).passed
    case = next(c for c in VECTORS["regressions"] if c["model"] == "pig")
    given, beta = {key: case[key] for key in ("formula", "means")}, case["params"]["beta"]
    for theirs in ({"shape": 1 / beta}, {"dispersion": beta}):
        result = cc.check(case["data"], "pig", theirs, convention=convention, **given)
        assert (result.passed, result.loglik_lost) == (True, 0)


def test_a_fit_can_pass_by_the_loglik_that_it_loses(cli):
    lost = 2028 * (0.001 - math.log(1.001))
    words = "check", "thyrion", "--model", "poisson", "--estimates", f"mu={2028 / 9461 * 1.001}"
    assert cli(*words, "--max-loglik-lost", str(0.99 * lost))[0] == 1
    status, printed, _ = cli(*words, "--max-loglik-lost", str(1.01 * lost))
    assert status == 0 and "Passed by the log-likelihood" in printed
    too_high = cc.check(THYRION, "poisson", probabilities=[0.9] * 8, max_loglik_lost=1)
    assert not too_high.passed
