"""Newton's method gives the reason why it stopped, and logs each iteration."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest

import claimcounts as cc
from claimcounts._glm.linalg import CrossBlock, Information
from claimcounts._glm.newton import EXACT, Stop, Tolerance, maximise
from claimcounts._glm.objective import Derivatives


def objective_of(function):
    """One coefficient and a fixed shape. `function` gives the value, gradient and information."""

    def at(point):
        value, gradient, curvature = function(point[0])
        information = Information(
            np.arange(0),
            np.arange(1),
            np.array([curvature]),
            CrossBlock(np.zeros((0, 1))),
            np.zeros((1, 1)),
        )
        return Derivatives(value, np.array([gradient, 0, 0, 0]), information, np.zeros((4, 3)))

    slices = SimpleNamespace(mean=slice(0, 1), law=slice(1, 4))
    return SimpleNamespace(
        at=at, slices=slices, lower=np.zeros(3), upper=np.ones(3), movable=lambda point: []
    )


def search(function, start=0.0, **options):
    return maximise(objective_of(function), np.array([start, 0, 0, 0]), **options)


def poisson(x):
    """The log-likelihood of 3 claims at the log mean x, whose maximum is at log 3."""
    return 3 * x - np.exp(x), 3 - np.exp(x), np.exp(x)


def no_claims(x):
    return -1 - np.exp(x), -np.exp(x), np.exp(x)


KNOWN = search(poisson)
CASES = {
    Stop.SMALL_STEP: (True, poisson, {}),
    Stop.SMALL_GAIN: (True, no_claims, {"tolerance": Tolerance(1e-6, 1e-9)}),
    Stop.ROUNDING_LIMIT: (True, lambda x: (-1.0 - (x != 0), 1e-3, 1.0), {}),
    Stop.FLAT_RIDGE: (True, lambda x: (-1.0, 1e-8, 1e-8), {}),
    Stop.KNOWN_MAXIMUM: (True, poisson, {"known": [KNOWN]}),
    Stop.START_NOT_FINITE: (False, lambda x: (np.nan, 1.0, 1.0), {}),
    Stop.STEP_NOT_FINITE: (False, lambda x: (-1.0, np.inf, 1.0), {}),
    Stop.LINE_SEARCH_FAILED: (False, lambda x: (-1.0 - (x != 0), 1.0, 1.0), {}),
    Stop.FAR_BELOW_KNOWN: (False, no_claims, {"known": [KNOWN]}),
    Stop.ITERATION_LIMIT: (False, poisson, {"tolerance": EXACT._replace(iterations=2)}),
}


@pytest.mark.parametrize("stop", Stop)
def test_each_reason_for_stopping(stop, caplog):
    converged, function, options = CASES[stop]
    with caplog.at_level(logging.DEBUG, "claimcounts"):
        result = search(function, **options)
    assert (result.stop, result.converged) == (stop, converged)
    assert caplog.messages[-1].endswith(stop.value)


@pytest.mark.parametrize("start", [-30.0, 0.0, 8.0])
def test_the_line_search_reaches_the_maximum_from_afar(start):
    result = search(poisson, start)
    assert result.point[0] == pytest.approx(np.log(3), abs=1e-11)
    assert result.value == pytest.approx(3 * np.log(3) - 3, abs=1e-14)


def test_a_known_point_that_had_not_converged_does_not_become_converged():
    unfinished = search(poisson, tolerance=Tolerance(0, 0, iterations=4))
    result = search(poisson, known=[unfinished])
    assert (result.stop, result.converged) == (Stop.KNOWN_MAXIMUM, False)


def test_each_iteration_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "claimcounts"):
        search(poisson, tolerance=Tolerance(0, 0, iterations=3))
    # At 0 the gradient is 2 and the information is 1.
    assert caplog.messages[0] == "Newton iteration 1: value -1, step 2, gain 2, trust radius 2"
    assert [message.split(":")[0] for message in caplog.messages[:-1]] == [
        f"Newton iteration {count}" for count in (1, 2, 3)
    ]


def test_a_penalised_fit_logs_its_reml_rounds_and_only_at_debug(caplog):
    rng = np.random.default_rng(0)
    zone = rng.integers(20, size=1000)
    data = {"claims": rng.poisson(rng.gamma(4, 0.25, 20)[zone]), "zone": zone.astype(str)}
    with caplog.at_level(logging.DEBUG, "claimcounts"):
        cc.regress("claims ~ credible(zone)", data, "negbin")
    rounds = [message for message in caplog.messages if message.startswith("REML round")]
    assert rounds[1].startswith("REML round 2: variances {'zone': [")
    assert {record.levelno for record in caplog.records} == {logging.DEBUG}
