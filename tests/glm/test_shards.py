"""A fit does not depend on how its rows are ordered, weighted, cut or shared among threads."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from designs import design_of, factor, fitted, matrix, simulated

from claimcounts._base.builds import runnable
from claimcounts._glm import objective, parameters
from claimcounts._glm.deviance import deviance, loglik
from claimcounts._glm.estimates import means
from claimcounts._glm.fit import estimate
from claimcounts._glm.model_matrix import LocalShards, local_shards
from claimcounts._glm.standard_errors import covariance


def assert_same(fit, other):
    assert fit.loglik == pytest.approx(other.loglik, rel=1e-13)
    assert fit.coefficients | fit.params == pytest.approx(other.coefficients | other.params)
    assert fit.cov == pytest.approx(other.cov, rel=1e-4, abs=1e-8, nan_ok=True)


@pytest.mark.parametrize("policies", [None, 50_000])
def test_any_number_of_threads_gives_the_same_digits(policies):
    design = simulated(140_000, rate=0.1, policies=policies)
    assert len(local_shards(design).parts) > 2
    one, three = (fitted(design, "delaporte", workers=workers) for workers in (1, 3))
    assert (one.loglik, one.params) == (three.loglik, three.params)
    assert (one.finite == three.finite).all()
    assert (one.cov == three.cov).all()
    assert_same(one, estimate(LocalShards([design]), "delaporte"))


@pytest.mark.parametrize("policies", [None, 100])
def test_a_weight_of_two_is_the_row_twice(policies):
    design = replace(simulated(300, policies=policies), cluster=np.arange(300) % 9)
    design = design if policies is None else replace(design, cluster=design.policy % 9)
    copies = np.random.default_rng(0).integers(1, 4, 300)
    both = replace(design, weights=1.0 * copies), design.take(np.repeat(np.arange(300), copies))
    fits = [fitted(one, "pig") for one in both]
    assert_same(*fits)
    assert fits[0].bic == pytest.approx(fits[1].bic)
    for measure in (
        deviance,
        lambda fit, shards: covariance(fit, shards, "robust"),
        lambda fit, shards: covariance(fit, shards, "cluster"),
    ):
        weighted, repeated = map(measure, fits, map(local_shards, both))
        assert weighted == pytest.approx(repeated)


class Remote(LocalShards):
    """Shards whose functions and results must travel, and whose results must be small."""

    def map(self, function):
        return Remote([pickle.loads(pickle.dumps(function))(part) for part in self.parts])

    def gather(self, function):
        results = pickle.dumps(self.map(function).parts)
        assert len(results) < 60_000
        return pickle.loads(results)


def test_rows_stay_in_their_shards():
    design = simulated(30_000, policies=9000)
    design = replace(design, cluster=design.policy % 20)
    rows = [np.flatnonzero(design.policy % 3 == shard) for shard in (3, 0, 1, 2)]  # one is empty
    shards = Remote([design.take(some) for some in rows])
    fit = estimate(shards, "negbin")
    assert_same(fit, fitted(design, "negbin"))
    assert loglik(fit, shards) == pytest.approx(fit.loglik)
    for kind in ("robust", "cluster"):
        local = covariance(fit, local_shards(design), kind)
        assert covariance(fit, shards, kind) == pytest.approx(local)


def test_every_build_gives_the_same_fit(monkeypatch):
    design = simulated(500)
    widest = fitted(design, "delaporte")
    for module in (parameters, objective):
        monkeypatch.setattr(module, "runnable", lambda name: runnable(name)[:1])
    assert_same(widest, fitted(design, "delaporte"))


@pytest.mark.parametrize("levels", [(3000, 4), (200, 150)])
def test_many_coefficients(levels):
    rng = np.random.default_rng(0)
    codes = [rng.permutation(20_000) % count for count in levels]
    design = design_of(rng.poisson(3, 20_000), factor("a", codes[0]), factor("b", codes[1]))
    fit = fitted(design)
    mean = means(fit, design)
    for code in codes:
        assert np.bincount(code, mean) == pytest.approx(np.bincount(code, design.claims))
    # The information times a column of its inverse is a column of the identity.
    effects = np.split(np.insert(fit.cov[1:, -1], [0, levels[0] - 1], 0), [levels[0]])
    weighted = mean * (fit.cov[0, -1] + effects[0][codes[0]] + effects[1][codes[1]])
    assert np.bincount(codes[0], weighted)[1:] == pytest.approx(0, abs=1e-5)
    assert np.bincount(codes[1], weighted)[1:] == pytest.approx(np.eye(levels[1])[-1, 1:], abs=1e-5)


def test_no_intercept_and_a_subset_to_the_bit():
    design = simulated(300)
    design = replace(design, blocks=design.blocks[1:])
    fit = fitted(design, "poisson")
    mean = means(fit, design)
    assert (design.claims - mean) @ matrix(design) == pytest.approx(0, abs=1e-9)
    assert means(fit, design.take(slice(17, 18))) == mean[17]
