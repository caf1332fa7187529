"""Small inputs that break other tools. Expected values were computed in 60-digit arithmetic."""

import math

import numpy as np
import pytest
from support import MODELS, RATED, SIMON, THYRION, close, portfolio

import claimcounts as cc
from tools import oracle

CLAIMS, YEARS = [0, 0, 1, 0, 3, 0, 7, 1], np.array([0.5, 1, 1, 0.25, 2, 1, 2, 0.5])


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("negbin", {"r": math.inf, "mu": 0.9}),
        ("pig", {"mu": 0.9, "beta": 0}),
        ("delaporte", {"alpha": 0, "beta": math.inf, "gamma": 0.9}),
    ],
)
def test_less_spread_than_poisson(model, params):
    fit = cc.fit(cc.Counts([30, 50, 20]), model)
    assert (fit.boundary, fit.params, fit.loglik) == (
        "poisson",
        close(params),
        close(-113.34539002),
    )
    assert isinstance(fit.dist, cc.Poisson)
    assert "No standard error is defined" in fit.notes[-1]


@pytest.mark.parametrize("model", ["negbin", "pig", "delaporte"])
@pytest.mark.parametrize("table", [{2: 10}, [1, 0, 1]])
def test_no_spread_or_exactly_poisson_spread(model, table):
    counts = cc.Counts(table)
    fit = cc.fit(counts, model)
    assert (fit.boundary, fit.dist.mu) == ("poisson", close(counts.mean))


@pytest.mark.parametrize("model", MODELS)
def test_no_claims(model):
    fit = cc.fit(cc.Counts.from_observations([0] * 10), model)
    assert (fit.loglik, fit.dist.mu, fit.dist.pmf(0)) == (0, 0, 1)
    assert fit.expected.tolist() == [10]
    assert "no claims" in fit.notes[0]
    assert model not in ("negbin", "pig", "delaporte") or fit.boundary == "poisson"


@pytest.mark.parametrize("exposure", [1, 2])
def test_two_maxima(exposure):
    counts = cc.Counts.from_observations([0, 1, 2, 12], [exposure] * 4, [300, 500, 200, 1])
    fit = cc.fit(counts, "delaporte")
    assert (fit.boundary, fit.loglik) == (None, close(-1144.917782))
    assert cc.fit(counts, "negbin").loglik == close(-1155.537338)


def test_the_larger_model_fits_no_worse():
    fit = cc.fit(SIMON, "delaporte")
    assert (fit.boundary, fit.params["gamma"]) == ("negbin", 0)
    assert fit.loglik == cc.fit(SIMON, "negbin").loglik == close(-528.768671021)
    assert isinstance(fit.dist, cc.NegativeBinomial)


def test_no_finite_maximum():
    fit = cc.fit(cc.datasets.load("lemaire"), "nb-lindley")
    assert (fit.boundary, fit.loglik) == ("geometric", close(-36123.5871531, 1e-11))
    assert isinstance(fit.dist, cc.Geometric)


@pytest.mark.parametrize("zeros", ["truncated", "distorted"])
def test_r_falls_to_zero(zeros):
    fit = cc.fit(cc.Counts([0, 900, 80, 15, 5, 2, 1, 1]), "negbin", zeros=zeros)
    assert (fit.boundary, fit.loglik) == ("logarithmic", close(-425.80042552))
    assert 2 * fit.dist.pmf(2) / fit.dist.pmf(1) == close(0.23074072521)
    assert fit.missing_zeros == math.inf
    assert zeros == "distorted" or fit.dist.p == close(0.23074072521)


@pytest.mark.parametrize("model", MODELS)
def test_truncated_all_ones(model):
    fit = cc.fit(cc.Counts([0, 20]), model, zeros="truncated")
    assert (fit.loglik, fit.dist.pmf(1), fit.dist.mean()) == (0, close(1, 1e-13), close(1, 1e-13))
    assert "all its mass at 1" in fit.notes[0]


def test_hard_probabilities():
    assert cc.NegativeBinomial(1e15, 2).logpmf(3) == close(-1.71231792755, 1e-11)
    assert cc.NegativeBinomialLindley(2, 5).pmf(40) == close(1.15946586259e-6, 1e-11)
    assert cc.Delaporte(2, 1, 800).logpmf(800) == close(-4.26507003154, 1e-11)
    assert cc.Delaporte(1, 1, 2).sf(100) == close(2.91446874147e-30, 1e-11)


def test_open_class():
    fit = cc.fit(cc.Counts([60, 20, 8, 12], open_last=True), "negbin")
    assert fit.params == close({"r": 0.485857580151, "mu": 0.895749532655})
    assert fit.expected.sum() == close(100)


def test_exposure():
    fit = cc.fit(cc.Counts.from_observations(CLAIMS, YEARS), "negbin")
    assert fit.params == close({"r": 2.01682566492, "mu": 1.26468991192})
    assert fit.loglik == close(-10.9509010859)


@pytest.mark.parametrize("model", RATED)
@pytest.mark.parametrize("factor", [2, 365, 1e-6])
def test_the_unit_of_exposure_changes_only_the_rate(model, factor):
    one, other = (
        cc.fit(cc.Counts.from_observations(CLAIMS, YEARS * f), model) for f in (1, factor)
    )
    assert (other.dist.mean() * factor, other.loglik) == close((one.dist.mean(), one.loglik))
    assert other.expected == close(one.expected)


def test_zero_exposure():
    counts = cc.Counts.from_observations([0, 1, 0], [0, 1, 1])
    assert (counts.n, "zero exposure" in cc.fit(counts, "poisson").notes[0]) == (2, True)
    with pytest.raises(cc.InputError, match=r"2 row\(s\) have claims.*index 1"):
        cc.Counts.from_observations([0, 1, 3, 2], [1, 0, 0, 1])
    assert cc.Counts.from_observations([0, 1, 3], [1, 0, 1], drop_zero_exposure=True).n == 2


@pytest.mark.parametrize("model", MODELS)
def test_a_table_and_its_rows_agree(model):
    rows = cc.Counts.from_observations(np.repeat(THYRION.claims, THYRION.policies))
    one, other = cc.fit(THYRION, model), cc.fit(rows, model)
    assert (one.params, one.stderr) == (other.params, other.stderr)
    assert one.bic == other.bic == close(len(one.params) * math.log(9461) - 2 * one.loglik)


@pytest.mark.parametrize(
    ("convention", "values"),
    [
        ("scipy", {"n": 2, "p": 0.25}),
        ("loss-models", {"r": 2, "beta": 3}),
        ("ruohonen", {"alpha": 2, "beta": 1 / 3}),
        ("simon", {"r": 2, "q": 4}),
        ("statsmodels", {"mu": 6, "alpha": 0.5}),
        ("duvall", {"k": 2, "p": 0.25}),
        ("r", {"size": 2, "mu": 6}),
    ],
)
def test_conventions(convention, values):
    assert cc.NegativeBinomial(2, 6).parameters(convention) == close(values)
    assert cc.NegativeBinomial.from_parameters(convention, **values).parameters() == close(
        {"r": 2, "mu": 6}
    )


@pytest.mark.parametrize("make", [cc.Counts, cc.Counts.from_observations])
@pytest.mark.parametrize("bad", [0.5, -1, math.nan, math.inf])
def test_not_counts(make, bad):
    with pytest.raises(cc.InputError, match=f"{bad} at index 2"):
        make([0, 0, bad, 1, 2.7])
    assert make([3.0, 1]) == make([3, 1])


@pytest.mark.parametrize("model", ["negbin", "pig", "nb-lindley", "delaporte"])
@pytest.mark.parametrize("zeros", ["observed", "truncated"])
def test_no_moment_solution(model, zeros):
    with pytest.raises(cc.FitError, match=r"(variance|no policy has).*mle"):
        cc.fit(cc.Counts([30, 50, 20]), model, "moments", zeros)


def test_chi_square_cells():
    test = cc.fit(cc.Counts([5000, 400, 30, 5]), "poisson").chi_square()
    assert (test.statistic, test.df, test.cells) == (close(15.064291, 1e-7), 1, ["0", "1", "2+"])
    assert test.expected.sum() == close(5435)
    test = cc.fit(cc.Counts([90, 10]), "poisson").chi_square()
    assert (test.df, test.pvalue) == (0, None)


def test_simons_iteration_on_counts_in_the_thousands():
    claims = np.array([300, 900, 1400, 2500, 4100, 700])
    fit = cc.fit(cc.Counts.from_observations(claims), "negbin", "simon", "truncated")
    params = oracle.maximum("negbin", fit.params, portfolio(fit.counts), "truncated")[0]
    assert fit.params == close({name: float(value) for name, value in params.items()}, 1e-8)
