"""A family that the package has never heard of, defined here alone, works throughout."""

import json
from fractions import Fraction
from itertools import accumulate, count
from operator import mul
from typing import ClassVar

import numpy as np
import pytest
from scipy import optimize, stats
from support import THYRION, close

import claimcounts as cc
from claimcounts import _row_kernels
from claimcounts._base.builds import runnable
from claimcounts._cli.main import main
from claimcounts._families import FAMILIES
from claimcounts._families.family import FREE, FixedParts, powers
from claimcounts._families.rate_family import GammaFamily
from claimcounts._laws import LAWS
from claimcounts._laws.mixed import MixedPoisson


class ErlangFamily(GammaFamily):
    """The mixing variable is a sum of two exponentials. The terms are the negative binomial's."""

    name, title, code = "erlang", "Poisson-Erlang", FAMILIES["negbin"].code
    names = ("pace",)
    meanings: ClassVar = {"pace": "the {claims} {each}, on average"}
    places: ClassVar = [0]
    powers = powers(mixed=(1,), spread=(1,))
    fixed_dispersion = 0.5

    def fixed_parts(self, fixed):
        return FixedParts(0.0, fixed.get("pace", FREE), FREE, 2.0)


class Erlang(MixedPoisson):
    _family = ErlangFamily()
    parameter_names = _family.names

    def __init__(self, pace):
        self._set(pace=pace)

    def _logpgf(self, z):
        return -2 * np.log(1 + self.pace * (1 - z) / 2)

    def exact_factorial_moments(self):
        return accumulate((Fraction(self.pace) * (2 + j) / 2 for j in count()), mul)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "erlang", Erlang._family)
    monkeypatch.setitem(LAWS, "erlang", Erlang)


def log_pmf(claims, mean):
    return stats.nbinom.logpmf(claims, 2, 2 / (2 + mean))


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(2)
    city, years = rng.random(1500) < 0.4, rng.uniform(0.5, 3, 1500)
    claims = rng.poisson(years * np.where(city, 0.5, 0.3) * rng.gamma(2, 0.5, 1500))
    return {"claims": claims, "years": years, "zone": np.where(city, "city", "country")}


def test_it_is_fitted():
    fit, mean = cc.fit(THYRION, "erlang"), THYRION.mean
    assert fit.params == close({"pace": mean})
    assert fit.loglik == close(THYRION.policies @ log_pmf(THYRION.claims, mean))
    assert fit.stderr == close({"pace": np.sqrt(mean * (1 + mean / 2) / THYRION.n)}, 1e-9)
    assert fit.dist.pmf([0, 3]) == close(np.exp(log_pmf([0, 3], mean)))
    assert fit.dist.rvs(20_000, 0).var() == close(mean * (1 + mean / 2), 0.05)
    assert fit.expected_rate(3, 2) == close(mean * (2 + 3) / (2 + 2 * mean))
    assert cc.fit_many([THYRION.table], "erlang").loglik == close([fit.loglik])


@pytest.mark.parametrize("zeros", ["observed", "truncated", "distorted", "inflated"])
def test_it_takes_exposures_and_changed_zeros(book, zeros):
    counts = cc.Counts.from_observations(book["claims"], book["years"])
    fit = cc.fit(counts, "erlang", zeros=zeros)
    same = cc.fit(counts, "negbin", zeros=zeros, fixed={"r": 2})
    assert fit.loglik == close(same.loglik, 1e-12)
    assert fit.params["pace"] == close(same.params["mu"], 1e-7)
    assert fit.stderr["pace"] == close(same.stderr["mu"], 1e-6)


def test_it_makes_a_tariff(book, tmp_path):
    tariff = cc.regress("claims ~ zone", book, "erlang", exposure="years")
    claims, years, mean = book["claims"], book["years"], np.empty(1500)
    for zone in ("city", "country"):
        k, t = claims[book["zone"] == zone], years[book["zone"] == zone]
        rate = optimize.brentq(lambda x, k=k, t=t: np.sum((k - x * t) / (2 + x * t)), 0.01, 9)
        mean[book["zone"] == zone] = rate * t
    assert tariff.loglik == close(log_pmf(claims, mean).sum(), 1e-12)
    assert tariff.params == {"pace": 1.0}

    rated, posterior = tariff.experience(book), stats.gamma(2 + claims, scale=1 / (2 + mean))
    assert np.asarray(rated["factor"]) == close(posterior.mean(), 1e-7)
    assert np.asarray(rated["high"]) == close(posterior.ppf(0.975), 1e-7)
    tariff.save(tmp_path / "tariff.json")
    assert cc.load(tmp_path / "tariff.json").predict(book) == close(mean, 1e-7)


def test_it_has_pages(book):
    page = cc.report(cc.fit(THYRION, "erlang"))
    assert "Poisson-Erlang" in page
    assert "pace: the claims per policy, on average" in page
    assert "Poisson-Erlang" in cc.report(
        cc.regress("claims ~ zone", book, "erlang", exposure="years")
    )


def test_it_joins_a_comparison_and_the_command(capsys):
    assert "erlang" in [fit.model for fit in cc.compare(THYRION)]
    assert main(["fit", "thyrion", "--model", "erlang", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fits"][0]["params"] == close({"pace": THYRION.mean})


@pytest.mark.parametrize("code", [-1, 0, 6, 99])
def test_an_unknown_code_is_an_error(code):
    with pytest.raises(Exception, match="is_family"):
        _row_kernels.log_counts(code, [1.0], [[1.0], [1.0], [1.0]], 1)
    for build in runnable("_regression"):
        with pytest.raises(Exception, match="is_family"):
            build.score_units([1.0], [1.0], code, 0, [1.0, 1.0, 0.0], [])
