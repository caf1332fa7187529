"""Every error exit of the 1983 routines, and arguments that must not crash them."""

import _thread
import itertools
import math
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from claimcounts import Counts, FitError, InputError, core, datasets
from claimcounts._port import _ruohonen
from claimcounts._port.info import Info, failure

Y = [7840, 1317, 239, 42, 14, 4, 4, 1]
NARROW = [30, 50, 20]
NAN = math.nan

# Valid inputs of each routine, each with its position in the Fortran call if it is checked.
TABLE, MEAN, VARIANCE, P0, N = np.array(Y, float), 2028 / 9461, 0.2889, 0.8287, 9461.0
CALLS = {
    "fnm": [(TABLE, 3), (MEAN, 4), (1.0, 5), (N, 6)],
    "derm": [(TABLE, 3), (MEAN, 4), (1.0, 5), (N, 6)],
    "param": [(1.0, 1), (MEAN, 4), (TABLE, 6), (N, 7)],
    "probb": [(1.0, 2), (1.0, 3), (5, 4)],
    "prob": [(1.0, 2), (1.0, 3), (0.1, 4), (5, 5)],
    "functm": [(TABLE, 4), (1.0, 2), (0.1, 3), (MEAN, 5), (N, 7)],
    "gradam": [(TABLE, 2), (MEAN, 3), (1.0, 4), (0.3, 5), (0.1, 6), (N, 9)],
    "f": [(0.1, None), (P0, 3), (MEAN, None), (VARIANCE, None)],
    "der": [(0.1, None), (P0, 3), (MEAN, None), (VARIANCE, None)],
    "gab": [(0.1, 1), (MEAN, 5), (VARIANCE, 6), (P0, 7)],
    "maxb": [(MEAN, 4), (VARIANCE, 5), (P0, 6), (TABLE, 8), (N, 9)],
    "suhdem": [(TABLE, 5), (P0, 6), (VARIANCE, 7), (MEAN, 8), (N, 9)],
}


@pytest.mark.parametrize("name", CALLS)
def test_fortran_names_the_bad_argument(name):
    routine, valid = getattr(_ruohonen, name), [value for value, _ in CALLS[name]]
    assert routine(*valid)[-1] == 0
    for i, (value, position) in enumerate(CALLS[name]):
        for bad in {float: [NAN, math.inf], int: [0], np.ndarray: [[]]}[type(value)]:
            info = routine(*valid[:i], bad, *valid[i + 1 :])[-1]
            assert info == (-position if position else Info.IRANGE)


def test_exits_that_the_wrappers_forestall():
    assert _ruohonen.statm([], [])[-1] == -1
    assert _ruohonen.maxb(0.9, 0.5, 0.3, NARROW, 100)[-1] == Info.IDISP
    assert _ruohonen.maxb(1e-300, 1e300, 0.5, Y, N)[-1] == Info.IRANGE  # the first rate is 0
    assert str(failure("STATM", -1)) == "STATM: argument 1 is invalid"


def test_suhdem_fails_where_a_policy_has_no_probability():
    y = [9965365256271, 34513935111, 120386237, 420902, 1473, 5, *[0] * 134, 1]
    core.maxb(y)
    assert core.probb(*core.param(y), len(y))[-1] == 0
    with pytest.raises(FitError, match=r"SUHDEM .*range"):
        core.suhdem(y)


def test_suhdem_passes_on_a_failure_of_prob():
    y, p0, variance, mean, n = [1.0], 0.2, 1.0, 1e-5, 1.0
    *estimate, info = _ruohonen.maxb(mean, variance, p0, y, n)
    assert (info, _ruohonen.prob(*estimate, 1)[-1]) == (0, Info.ILOST)
    assert _ruohonen.suhdem(y, p0, variance, mean, n)[-1] == Info.ILOST


def test_suhdem_never_blames_a_valid_argument():
    rng = np.random.default_rng(0)
    for _ in range(300):
        y, scales = 10 ** rng.uniform(-3, 3, 3), 10 ** (300 * rng.uniform(-1, 1, 3) ** 3)
        assert _ruohonen.suhdem(y, rng.uniform(), *scales)[-1] >= 0


def test_ctrl_c_does_not_wait_for_a_long_search(monkeypatch):
    release, finished = threading.Event(), []

    def search(*arguments):
        _thread.interrupt_main()
        finished.append(release.wait(10))

    monkeypatch.setattr(_ruohonen, "maxb", search)
    with pytest.raises(KeyboardInterrupt):
        core.maxb([10**9, 10**7, *[1] * 143])
    assert finished == []
    release.set()


def test_each_departure_is_noted_where_the_manual_says():
    root = Path(__file__).parents[2]
    sources = {file.stem.upper(): file for file in (root / "fortran" / "ruohonen").glob("*.f")}
    sources["`chi_square`"] = root / "python" / "claimcounts" / "_port" / "routines.py"
    noted = {
        (number, routine)
        for routine, file in sources.items()
        for number in re.findall(r"Departure (\d+)", file.read_text("utf-8"))
    }
    manual = (root / "docs/reference/ruohonen.md").read_text("utf-8").partition("## Departures")[2]
    rows = re.findall(r"^\| (\d+) \| (.*?) \|", manual, re.MULTILINE)
    assert noted == {(number, routine) for number, where in rows for routine in where.split(", ")}


def test_codes_have_the_same_names_in_fortran_and_python():
    files = (Path(__file__).parents[2] / "fortran" / "ruohonen").glob("*.f")
    pairs = re.findall(
        rf"({'|'.join(Info.__members__)}) = (\d+)", "".join(file.read_text() for file in files)
    )
    assert set(pairs) == {(code.name, str(code.value)) for code in Info}


@pytest.mark.parametrize(
    ("routine", "arguments", "message"),
    [
        (core.fnm, (Y, 5e-324), "range"),
        (core.derm, (Y, 1e-200), "range"),
        (core.param, (Y, 1e-200), "range"),
        (core.param, (NARROW,), "variance"),
        (core.param, (NARROW, 1.0), "variance"),
        (core.param, ([10],), "variance"),
        (core.param, ([0, 1],), "variance"),
        (core.param, ([1, 0, 1],), "variance"),  # above the mean only when divided by n - 1
        (core.param, (Y, 1000), "Newton"),  # towards infinity
        (core.param, ([213, 2, 2, 0, 2],), "Newton"),  # to a negative rate
        (core.param, (Y, 1e-100), "limit of steps"),
        (core.param, ([905_001, 89_998, 5_001],), "six digits"),
        (core.probb, (2000, 1, 3), "range"),
        (core.probb, (1e15, 1e15, 3), "six digits"),
        (core.probb, (1e-15, 1, 3), "six digits"),
        (core.prob, (2, 1, 800, 3), "range"),
        (core.prob, (1, 1e30, 1e-70, 3), "range"),
        (core.prob, (1e15, 1e15, 1, 3), "six digits"),
        (core.prob, (1e-15, 1, 1, 3), "six digits"),
        (core.prob, (1, 1, 1, 10_001), "too long"),
        (core.functm, (Y, 1, 1e-300), "range"),
        (core.functm, (Y, 1e15, 0.1), "six digits"),
        (core.functm, ([1] * 10_001, 1, 1), "too long"),
        (core.gradam, (Y, 1e300, 2, 1), "range"),
        (core.gradam, (Y, 1, 1e200, 1), "range"),
        (core.gradam, ([1] * 171, 30, 2, 1), "range"),
        (core.gradam, ([1] * 5000, 1, 2, 1), "170 claims"),
        (core.gab, (0.9, 0.5, 0.3), "variance"),
        (core.f, (0.1, 0.9, 0.5, 0.3), "variance"),
        (core.der, (0.1, 0.9, 0.9, 0.3), "variance"),
        (core.f, (-1e200, 0.2, 0.3, 0.8), "range"),
        (core.gab, (0.2, 0.3, 0.99), "limit of steps"),
        (core.gab, (0.54, 0.552435523, 0.76), "Newton"),
        (core.gab, (4.26, 4.266521266, 0.46), "limit of steps"),
        (core.maxb, (NARROW,), "variance"),
        (core.maxb, ([64, 23, 8],), "limit of steps"),
        (core.maxb, ([2, 4, 1, 2, 1],), "maximum at gamma = 0"),
        (core.maxb, ([4930, 863, 78, 11],), "stopped short"),
        pytest.param(
            core.maxb,
            ([10**9, 10**7, *[1] * 143],),
            "limit of steps and work",
            id="maxb_work_limit",
        ),
        (core.maxb, (datasets.load("simon"),), "maximum at gamma = 0"),
        (core.maxb, ([1] * 3000,), "170 claims"),
        (core.suhdem, (NARROW,), "variance"),
        (core.suhdem, (datasets.load("simon"),), "maximum at gamma = 0.*lr_test"),
        (core.suhdem, ([213, 2, 2, 0, 2],), "Newton"),
    ],
)
def test_failures_of_the_method(routine, arguments, message):
    with pytest.raises(FitError, match=f"{routine.__name__.upper()} .*{message}"):
        routine(*arguments)


@pytest.mark.parametrize(
    ("routine", "arguments", "message"),
    [
        (core.statm, ([],), "no policies"),
        (core.statm, ([1],), "two policies"),
        (core.statm, ([3, -1],), "index 1"),
        (core.statm, ([3, NAN],), "index 1"),
        (core.statm, ("abc",), "sequence"),
        (core.statm, ([2**53, 2**53],), "take up to"),
        (core.maxb, (Counts(Y, open_last=True),), "open last class"),
        (core.param, (Counts.from_observations([0, 3], [0.5, 1]),), "exposures"),
        (core.suhdem, (Counts({0: 50, 1: 9, "2-4": 3}),), "bands"),
        (core.statm, ([50, 9.5, 3],), "not whole"),
        (core.param, (Counts({0: 50, 1: 9.5, 2: 3}),), "not whole"),
        (core.param, (Y, 0), "beta0"),
        (core.fnm, ([9], 1), "one claim"),
        (core.derm, ([9], 1), "one claim"),
        (core.functm, ([9], 1, 1), "one claim"),
        (core.gradam, ([9], 1, 2, 1), "one claim"),
        (core.functm, (Y, 1, 0.3), "above the mean"),
        (core.gradam, (Y, 1, 0.1, 0.1), "above gamma"),
        (core.gab, (0.2, 0.3, 1), "p0"),
        (core.f, (0.1, 0.2, 0.3, 1), "p0"),
        (core.f, (0.5, 0.2, 0.3, 0.8), "below the mean"),
        (core.der, (NAN, 0.2, 0.3, 0.8), "gamma"),
        (core.prob, (0.5, 1, -0.25, 3), "gamma must be above"),
        (core.prob, (1, 1, 1, 0), "classes"),
        (core.probb, (1, 1, 2.5), "classes"),
        (core.probb, (1, 1, 2**40), "at most"),
        (core.probb, (None, 1, 3), "alpha"),
        (core.chi_square, (Y, [0.5], 2), "1 probabilities for 8"),
        (core.chi_square, ([9, 9], [0.9, 0.9], 0), "at most 1"),
        (core.chi_square, ([9, 9], [NAN, 0.1], 0), "0 or more"),
        (core.chi_square, ([9, 9], [0, 1], 0), "expects no policies"),
    ],
)
def test_bad_arguments(routine, arguments, message):
    with pytest.raises(InputError, match=message):
        routine(*arguments)


EXTREMES = [NAN, -1.0, 0.0, 5e-324, 1e-200, 1e-9, 0.1, 0.9, 700.0, 1e9, 1e200, 1.7e308, math.inf]


def answers(routine, cases):
    for arguments in cases:
        try:
            yield arguments, routine(*arguments)
        except (InputError, FitError):
            continue


@pytest.mark.parametrize(
    ("routine", "before", "count"),
    [
        (core.fnm, [Y], 1),
        (core.derm, [Y], 1),
        (core.param, [Y], 1),
        (core.functm, [Y], 2),
        (core.gradam, [Y], 3),
        (core.gab, [], 3),
        (core.f, [0.05], 3),
        (core.der, [-0.5], 3),
    ],
)
def test_extreme_numbers_give_a_finite_result_or_an_error(routine, before, count):
    cases = ((*before, *numbers) for numbers in itertools.product(EXTREMES, repeat=count))
    results = list(answers(routine, cases))
    assert results
    for arguments, result in results:
        assert np.isfinite(result).all(), arguments


def test_extreme_distributions_give_probabilities_or_an_error():
    results = list(answers(core.prob, itertools.product(EXTREMES, EXTREMES, EXTREMES, [12])))
    assert results
    for arguments, p in results:
        assert p.min() >= 0 and 0 < p.sum() < 1 + 1e-6, arguments


def test_wild_tables_give_valid_estimates_or_an_error():
    rng = np.random.default_rng(1983)
    tables = [np.floor(10 ** rng.uniform(-1, top, rng.integers(1, 9))) for top in [3, 14] * 150]
    for routine in (core.param, core.maxb):
        results = list(answers(routine, zip(tables)))
        assert results
        for arguments, estimate in results:
            assert all(0 < value < math.inf for value in estimate), arguments
