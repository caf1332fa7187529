"""Work that is shared between fits gives what a fresh start gives."""

from dataclasses import replace

import numpy as np
import pytest
from designs import design_of, factor, fitted, matrix, simulated

import claimcounts as cc
from claimcounts._glm import model_matrix, separation
from claimcounts._glm.estimates import means
from claimcounts._glm.fit import estimate, refit_without
from claimcounts._glm.model_matrix import local_shards, without
from claimcounts._glm.parameters import Constraints
from claimcounts._glm.separation import prepare
from claimcounts._glm.standard_errors import covariance
from claimcounts._tariff.model import FitSource


def test_the_rows_are_packed_once_for_every_family_and_its_robust_errors(monkeypatch):
    design, packed, pack = simulated(5000), [], model_matrix.Layout.pack

    def counted(self, part):
        packed.append(part.size)
        return pack(self, part)

    monkeypatch.setattr(model_matrix.Layout, "pack", counted)
    data = {"claims": design.claims, "x": design.blocks[3].values}
    cc.regress("claims ~ x", data, ["poisson", "negbin", "pig"], robust=True)
    assert packed.count(5000) == 1


@pytest.mark.parametrize(
    ("model", "zeros", "policies"),
    [("poisson", "observed", None), ("pig", "inflated", None), ("delaporte", "observed", 8000)],
)
def test_a_warm_refit_ends_where_a_cold_one_does(model, zeros, policies, monkeypatch):
    design = simulated(21_000, policies=policies, never=0.2 * (zeros == "inflated"))
    shards = prepare(local_shards(design))
    fit = estimate(shards, model, zeros)
    drops = [{"b1", "b2", "b3"}, {"x", "a:x1", "a:x2"}]
    colds = [fitted(without(design, names), model, zeros) for names in drops]
    monkeypatch.delattr(separation, "reduce_design")  # a warm start has no need of it
    for names, cold in zip(drops, colds, strict=True):
        warm = refit_without(fit, shards, names)
        assert warm.loglik == pytest.approx(cold.loglik, abs=1e-7)
        assert warm.coefficients | warm.params == pytest.approx(cold.coefficients | cold.params)


def test_a_refit_keeps_what_is_fixed():
    design = simulated(300)
    fit = estimate(local_shards(design), "negbin", constraints=Constraints({"x": 0.5, "b1": 0.1}))
    fewer = refit_without(fit, local_shards(design), {"b1", "b2", "b3"})
    assert (fewer.coefficients["x"], fit.n_params - fewer.n_params) == (0.5, 2)


def test_the_sandwich_of_a_large_factor_against_the_dense_formula():
    rng = np.random.default_rng(0)
    blocks = factor("a", rng.permutation(2000) % 100), factor("b", rng.integers(3, size=2000))
    design = replace(design_of(rng.geometric(0.3, 2000), *blocks), weights=rng.uniform(1, 2, 2000))
    fit, rows = fitted(design), matrix(design)
    mean = means(fit, design)
    bread = np.linalg.inv(rows.T * (design.weights * mean) @ rows)
    middle = rows.T * (design.weights * (design.claims - mean) ** 2) @ rows
    robust = covariance(fit, local_shards(design), "robust")
    assert robust == pytest.approx(bread @ middle @ bread, abs=1e-10)


def penalised_source(terms, size=4000):
    rng = np.random.default_rng(3)
    town, age = rng.integers(150, size=size), rng.integers(18, 80, size)
    risk = np.exp(rng.normal(0, 0.4, 150)[town] + np.exp((18 - age) / 15)) * rng.gamma(2, 0.5, size)
    rows = {"claims": rng.poisson(risk), "town": town, "age": age, "x": rng.random(size)}
    rows |= {"twice": 2 * rows["x"], "safe": (rows["claims"] == 0) * (rows["x"] < 0.05)}
    sample = cc.regress(f"claims ~ {terms}", rows, "poisson")._fitted_model.source.sample
    return lambda: FitSource(sample, 1)


@pytest.mark.parametrize("more", ["", "+ x", "+ x + twice", "+ safe"])  # aliased; separating
def test_a_warm_start_reaches_the_same_fit(more, caplog):
    terms = "smooth(age) + credible(town)"
    earlier = penalised_source(terms)().fitted("negbin", "observed", {}, None)
    source, fits, rounds = penalised_source(terms + more), [], []
    caplog.set_level("DEBUG", "claimcounts")
    for start in (None, earlier):
        caplog.clear()
        fits.append(source().fitted("negbin", "observed", {}, None, start=start))
        rounds.append(caplog.text.count("REML round"))
    cold, warm = fits
    assert warm.coefficients == pytest.approx(cold.coefficients, abs=1e-4)
    assert (warm.dropped, warm.limits) == (cold.dropped, cold.limits)
    assert rounds[1] < rounds[0]
