"""A large factor's sparse cross block gives what NumPy's dense algebra gives."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import claimcounts as cc
from claimcounts._glm import linalg, model_matrix
from claimcounts._glm.linalg import CrossBlock, Information, SparseCrossBlock, factorise

LEVELS, DENSE = 200, 150  # more than one panel, and few enough levels for an exact sketch


def information_of(weights, is_sparse):
    """Return X' diag(weights) X, as an information and written out. Ten columns have a basis."""
    rng = np.random.default_rng(0)
    knots = rng.normal(size=(len(weights), DENSE)) * (rng.random((len(weights), DENSE)) < 0.03)
    levels, basis = np.eye(LEVELS)[rng.integers(LEVELS, size=len(weights))], np.eye(DENSE)
    basis[:10, :10] = rng.normal(size=(10, 10))
    columns = np.hstack([levels, knots @ basis])
    whole = columns.T * weights @ columns
    cross = CrossBlock(whole[:LEVELS, LEVELS:])
    if is_sparse:
        cross = SparseCrossBlock(csr_array(levels.T * weights @ knots), basis.dot, basis.T.dot)
    off_diagonal = (whole - np.diag(whole.diagonal()))[LEVELS:, LEVELS:]
    places = np.arange(LEVELS), LEVELS + np.arange(DENSE)
    return Information(*places, whole.diagonal(), cross, off_diagonal), whole


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("precision", [3.0, 1e20])
def test_the_factor_agrees_with_numpy(is_sparse, precision):
    rng = np.random.default_rng(1)
    information, whole = information_of(rng.random(900), is_sparse)
    other, other_whole = information_of(rng.normal(size=900), is_sparse)
    precisions = np.append(np.full(LEVELS, precision), rng.random(DENSE))
    factor, penalised = factorise(information.plus(precisions)), whole + np.diag(precisions)
    inverse, right = np.linalg.inv(penalised), rng.normal(size=(len(whole), 2))

    def close(expected):
        return pytest.approx(expected, rel=1e-8, abs=1e-30)

    assert information.times(right) == close(whole @ right)
    assert factor.solve(right) == close(inverse @ right)
    assert factor.log_determinant == close(np.linalg.slogdet(penalised)[1])
    assert factor.inverse_diagonal() == close(inverse.diagonal())
    assert factor.inverse_root().times(right) == close(inverse @ right)
    assert factor.diagonal_of_product(information) == close((inverse @ whole).diagonal())
    in_dense = (inverse @ whole)[LEVELS:, LEVELS:] @ right[LEVELS:]
    assert factor.dense_product(information, right[LEVELS:]) == close(in_dense)
    assert factor.trace_with(other) == close(np.trace(inverse @ other_whole))
    squares = ((precision * inverse[:LEVELS, LEVELS:]) ** 2).sum(axis=0)
    assert factor.cross_squares(precisions[:LEVELS]) == close(squares)


def test_the_same_penalties_are_factorised_once():
    information, whole = information_of(np.ones(900), True)
    first, again, other = (factorise(information.plus(np.full(len(whole), p))) for p in (1, 1, 2))
    assert first is again
    assert other.log_determinant > first.log_determinant


def portfolio(size=3000):
    rng = np.random.default_rng(2)
    policy = rng.integers(size // 2, size=size)
    town, make, age = policy % 400, rng.integers(30, size=size), rng.integers(18, 80, size)
    logs = rng.normal(0, 0.5, 400)[town] + rng.normal(0, 0.3, 30)[make] + np.exp((18 - age) / 15)
    claims = rng.poisson(np.exp(logs) * rng.gamma(2, 0.5, size)[policy])
    columns = {"policy": policy, "town": town, "make": make, "age": age, "claims": claims}
    return columns | {"x": rng.random(size), "copies": rng.integers(1, 3, size), "same": make}


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("smooth(age) + x + credible(make) + credible(town)", {}),
        ("smooth(age) + credible(town)", {"policy": "policy", "weights": "copies"}),
        ("smooth(age, shape='decreasing') + credible(town)", {"model": "poisson"}),
        ("C(make) + C(same) + x + C(town)", {}),  # aliased columns, and towns with no claims
        ("C(make):x + C(town)", {"policy": "policy", "robust": True}),
    ],
)
def test_a_fit_is_the_same_with_a_sparse_cross_block(terms, options, monkeypatch):
    def fitted(is_sparse, workers=1):
        monkeypatch.setattr(model_matrix, "_is_sparse", lambda *_: is_sparse)
        return cc.regress(f"claims ~ {terms}", portfolio(), workers=workers, **options)

    monkeypatch.setattr(model_matrix, "_part_size", lambda _: 1000)
    dense, sparse = fitted(False), fitted(True)
    assert sparse.aic == pytest.approx(dense.aic, abs=1e-4)
    assert dict(sparse.coefficients) == pytest.approx(dict(dense.coefficients), abs=1e-6)
    assert dict(sparse.stderr) == pytest.approx(dict(dense.stderr), rel=1e-5, nan_ok=True)
    assert dict(fitted(True, workers=2).coefficients) == dict(sparse.coefficients)


def test_the_sketch_estimates_the_squares(monkeypatch):
    information, whole = information_of(np.ones(900), True)
    factor, ones = factorise(information.plus(np.ones(len(whole)))), np.ones(LEVELS)
    exact = factor.cross_squares(ones)
    monkeypatch.setattr(linalg, "_SKETCH_ROWS", 50)
    assert factor.cross_squares(ones).sum() == pytest.approx(exact.sum(), rel=0.2)
