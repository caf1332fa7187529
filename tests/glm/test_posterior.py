"""A policy's posterior risk factor, against direct integration."""

from dataclasses import replace

import numpy as np
import pytest
from designs import fitted, simulated
from scipy import integrate, stats

from claimcounts._glm.estimates import means
from claimcounts._glm.predict import experience, posterior

DESIGN = simulated(300, policies=100)
FIT = fitted(DESIGN, "negbin")
CLAIMS, MEANS = np.array([0, 0, 1, 3, 60]), np.array([0.01, 9.0, 0.2, 1.5, 20.0])


@pytest.mark.parametrize(
    ("model", "share", "dispersion", "inflation"),
    [
        ("geometric", 1, 1, 0),
        ("negbin", 1, 0.3, 0.2),
        ("pig", 1, 0.02, 0),
        ("pig", 1, 15, 0.01),
        ("delaporte", 0.6, 1.2, 0),
        ("delaporte", 0.1, 80, 0),
    ],
)
def test_against_integration(model, share, dispersion, inflation):
    fit = replace(FIT, model=model, share=share, dispersion=dispersion, inflation=inflation)
    found = posterior(fit, CLAIMS, MEANS, 0.9)
    prior = stats.gamma(share / dispersion, scale=dispersion)
    if model == "pig":
        prior = stats.invgauss(dispersion, scale=1 / dispersion)

    def mass(k, m, top=3000.0, power=0):
        """Integrate the prior times the likelihood, up to a value of the mixed part."""
        logs = np.linspace(-35, np.log(max(top, 1e-15)), 20_001)
        z = 1 - share + np.exp(logs)
        weight = stats.poisson.pmf(k, m * z) * z**power
        body = integrate.simpson(prior.pdf(np.exp(logs)) * np.exp(logs) * weight, x=logs)
        never = inflation * (k == 0 and not power)
        return (1 - inflation) * (body + prior.cdf(np.exp(-35)) * weight[0]) + never

    for row, (k, m) in enumerate(zip(CLAIMS, MEANS, strict=True)):
        whole = mass(k, m)
        factor = mass(k, m, power=1) / whole / (1 - inflation)
        assert found["factor"][row] == pytest.approx(factor, rel=1e-7)
        assert found["excess"][row] == pytest.approx(m * (1 - inflation) * (factor - 1), rel=1e-5)
        for end, level in (("low", 0.05), ("high", 0.95)):
            top = found[end][row] * (1 - inflation) - (1 - share)
            below = mass(k, m, top) / whole
            assert below == pytest.approx(level, abs=1e-6) if top > 1e-12 else below > level


def test_the_negative_binomial_is_linear_in_the_record():
    found = experience(FIT, DESIGN)
    claims, mean = (np.bincount(DESIGN.policy, x) for x in (DESIGN.claims, means(FIT, DESIGN)))
    weight = mean / (mean + FIT.params["r"])
    assert (found["claims"], found["expected"]) == (pytest.approx(claims), pytest.approx(mean))
    assert found["credibility"] == pytest.approx(weight)
    assert found["factor"] == pytest.approx(weight * claims / mean + 1 - weight)


def test_credibility_is_the_slope_of_the_best_line():
    fit = replace(FIT, model="delaporte", zeros="inflated", share=0.6, inflation=0.3)
    claims = np.arange(150)
    found = posterior(fit, claims, 2.0, None)
    chances = np.exp(fit.law.scores(claims, np.full(150, 2.0))[0])
    line = np.polyfit(claims / 1.4, found["factor"], 1, w=np.sqrt(chances))
    assert line == pytest.approx([found["credibility"][0], 1 - found["credibility"][0]])


def test_a_poisson_record_says_nothing():
    found = experience(fitted(DESIGN), DESIGN)
    assert {*found["factor"], *found["low"], *found["high"]} == {1}
    assert not found["credibility"].any()
