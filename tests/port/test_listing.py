"""The three main programs against the report's output."""

import pytest

from claimcounts import Counts, FitError, InputError, datasets
from claimcounts._port.listing import PROGRAMS, _e_format, listing
from reproductions._run import load

PRINTED = load("ruohonen")["portfolios"]


def lines(program, name):
    return [line.split() for line in listing(program, datasets.load(name)).splitlines()]


@pytest.mark.parametrize("name", PRINTED)
def test_fitnm2(name):
    printed, output = PRINTED[name], lines("fitnm2", name)
    assert [line[-1] for line in output[:5]] == printed["statistics"]
    assert output[6:8] == [["ALFA", printed["negbin"][0]], ["BETA", printed["negbin"][1]]]
    assert output[10:-2] == [[str(i), r[1], r[3], r[4]] for i, r in enumerate(printed["classes"])]


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.parametrize(("program", "model"), [("fitnm2", "negbin"), ("fiponb", "convolution")])
def test_chi_square_line(name, program, model):
    statistic, df = PRINTED[name]["chi_square"][model]
    expected = f"CHI SQUARE IS {statistic} DEGREES OF FREEDOM ARE {df}"
    last = " ".join(lines(program, name)[-1])
    assert last == (expected if statistic else "NO DEGREES OF FREEDOM ARE LEFT FOR CHI SQUARE")


def test_lrati():
    printed, output = PRINTED["pesonen"], lines("lrati", "pesonen")
    assert [line[-1] for line in output[6:11]] == printed["convolution"] + printed["negbin"]
    assert [line[1:] for line in output[13:-4]] == printed["classes"]
    assert output[-3] == ["LOG-LIKELIHOOD", printed["likelihood_ratio"]]
    assert float(output[-2][-1]) == pytest.approx(2 * float(output[-1][-1]))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0.0000000000E+00"),
        (-0.05, "-0.5000000000E-01"),
        (0.99999999999, "0.1000000000E+01"),
        (2e-120, "0.2000000000E-119"),
    ],
)
def test_number_format(value, text):
    assert _e_format(value) == text


@pytest.mark.parametrize("program", PROGRAMS)
def test_refusals(program):
    with pytest.raises(FitError, match="variance"):
        listing(program, Counts([30, 50, 20]))
    with pytest.raises(InputError, match="open last class"):
        listing(program, datasets.load("dropkin"))


def test_unknown_program():
    with pytest.raises(InputError, match="fitnm2, fiponb, lrati"):
        listing("maxb", datasets.load("thyrion"))
