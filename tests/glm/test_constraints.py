"""Offsets, fixed values and penalties, against a dense objective that SciPy maximises."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from designs import FAMILIES, design_of, factor, fitted, matrix, number, simulated, with_claims
from scipy.optimize import minimize
from scipy.special import expit, gammaln, kve, logit, xlogy

from claimcounts import InputError
from claimcounts._base.design import Penalty
from claimcounts._glm.deviance import loglik as glm_loglik
from claimcounts._glm.estimates import means
from claimcounts._glm.fit import estimate
from claimcounts._glm.model_matrix import local_shards
from claimcounts._glm.parameters import Constraints, FixedShape
from claimcounts._glm.standard_errors import covariance, stderr
from claimcounts._tariff.notes import notes_on

PENALTIES = (Penalty("b", ("b1", "b2", "b3"), np.array([[1, 1, 1], [0, 2, 3.0]])),)  # b2 is fixed
VARIANCES = {"b": np.array([0.2, 0.1])}
FIXED = {"b2": -0.3, "a:x2": 0.1}


def penalised(fixed=FIXED, **others):
    return Constraints(fixed, PENALTIES, variances=VARIANCES, **others)


def poisson(k, mean):
    return np.exp(xlogy(k, mean) - mean - gammaln(k + 1))


def chance(model, k, mean, share, dispersion):
    """P(k), from each family's textbook formula."""
    if model == "poisson":
        return poisson(k, mean)
    if model == "pig":
        root = np.sqrt(1 + 2 * dispersion * mean)
        scale = np.sqrt(2 / (np.pi * dispersion)) * np.exp((1 - root) / dispersion - gammaln(k + 1))
        return scale * mean**k * root ** (0.5 - k) * kve(k - 0.5, root / dispersion)
    r, odds, j = share / dispersion, mean * dispersion, np.arange(k.max() + 1)[:, None]
    ways = gammaln(j + r) - gammaln(r) - gammaln(j + 1)
    negbin = np.exp(ways + j * np.log(odds) - (j + r) * np.log1p(odds))
    return (negbin * poisson(np.maximum(k - j, 0), (1 - share) * mean) * (j <= k)).sum(axis=0)


class Dense:
    """The objective on the whole model matrix, in logarithms and log odds of the free shape."""

    def __init__(self, design, model, zeros, constraints):
        self.design, self.model, self.zeros, self.fixed = design, model, zeros, constraints.shape
        self.rows, names = matrix(design), design.names
        self.free = [name not in constraints.fixed for name in names]
        self.given = np.array([constraints.fixed.get(name, 0.0) for name in names])
        self.penalty = np.zeros((len(names),) * 2)
        for term, own, variance_components, *_ in constraints.penalties:
            places = [names.index(name) for name in own]
            self.penalty[places, places] = 1 / (constraints.variances[term] @ variance_components)
        self.penalty *= self.free
        estimated = {
            "share": model == "delaporte",
            "dispersion": model not in ("poisson", "geometric") and self.fixed.alpha is None,
            "inflation": zeros == "inflated",
        }
        self.shape = [n for n, free in estimated.items() if free and getattr(self.fixed, n) is None]

    def vector(self, fit):
        links = {"share": logit, "dispersion": np.log, "inflation": logit}
        return np.append(fit.finite[self.free], [links[n](getattr(fit, n)) for n in self.shape])

    def loglik(self, vector):
        design, coefficients, count = self.design, self.given.copy(), sum(self.free)
        coefficients[self.free] = vector[:count]
        law = {"share": 1.0, "dispersion": 1.0, "inflation": 0.0}
        law |= {name: value for name, value in self.fixed._asdict().items() if value is not None}
        for name, value in zip(self.shape, vector[count:], strict=True):
            law[name] = np.exp(value) if name == "dispersion" else expit(value)
        shape = law["share"], law["share"] / law["alpha"] if "alpha" in law else law["dispersion"]
        k, copies, split = design.claims, design.weights, 0.0
        mean = design.exposure * np.exp(self.rows @ coefficients + design.offset)
        if design.policy is not None:
            unit = np.unique(design.policy, return_inverse=True)[1]
            split = copies @ (k * np.log(mean) - gammaln(k + 1))
            k, mean = np.bincount(unit, copies * k), np.bincount(unit, copies * mean)
            split += (gammaln(k + 1) - k * np.log(mean)).sum()
            copies = np.ones(len(k))
        chances = (1 - law["inflation"]) * chance(self.model, k, mean, *shape)
        chances += law["inflation"] * (k == 0)
        if self.zeros == "truncated":
            chances /= 1 - chance(self.model, 0 * k, mean, *shape)
        return split + copies @ np.log(chances), coefficients @ self.penalty @ coefficients / 2

    def __call__(self, vector):
        loglik, penalty = self.loglik(vector)
        return penalty - loglik


def portfolio(zeros, policies=None, size=240):
    design = simulated(size, 1, 1.0, policies, never=0.25 * (zeros == "inflated"))
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 3, size).astype(float) if policies else rng.uniform(0.5, 2, size)
    design = replace(design, offset=rng.normal(0, 0.1, size), weights=weights)
    return with_claims(design) if zeros == "truncated" else design


def assert_is_the_maximum(design, model, zeros, constraints):
    fit = estimate(local_shards(design), model, zeros, constraints=constraints)
    dense = Dense(design, model, zeros, constraints)
    ours = dense.vector(fit)
    with np.errstate(all="ignore"):
        start, box = np.zeros(len(ours)), [(-5, 5)] * len(ours)  # keeps its first steps finite
        theirs = minimize(dense, start, method="SLSQP", bounds=box, options={"ftol": 1e-11})
    assert theirs.success
    assert fit.loglik == pytest.approx(dense.loglik(ours)[0], abs=1e-8)
    assert dense(ours) <= theirs.fun + 1e-9
    assert dense(ours) == pytest.approx(theirs.fun, abs=1e-6)
    assert fit.finite[dense.free] == pytest.approx(theirs.x[: sum(dense.free)], abs=2e-4)
    assert {name: fit.coefficients[name] for name in constraints.fixed} == constraints.fixed
    assert fit.n_estimated == len(ours)
    assert glm_loglik(fit, local_shards(design)) == pytest.approx(fit.loglik)
    return fit, dense


@pytest.mark.parametrize(
    ("model", "zeros", "policies"),
    list(product(FAMILIES, ["observed", "truncated", "inflated"], [None, 120])),
)
def test_every_distribution_reaches_the_dense_maximum(model, zeros, policies):
    assert_is_the_maximum(portfolio(zeros, policies), model, zeros, penalised())


@pytest.mark.parametrize(
    ("model", "zeros", "shape", "known"),
    [
        ("negbin", "truncated", FixedShape(dispersion=0.5), {"r"}),
        ("pig", "inflated", FixedShape(inflation=0.2), {"inflation"}),
        ("pig", "inflated", FixedShape(dispersion=0.3), {"beta"}),
        ("delaporte", "observed", FixedShape(share=0.6), {"gamma"}),
        ("delaporte", "observed", FixedShape(dispersion=2.0), {"beta"}),
        ("delaporte", "inflated", FixedShape(alpha=0.4), {"alpha"}),
    ],
)
def test_a_fixed_shape_and_the_covariance_beside_it(model, zeros, shape, known):
    constraints = penalised(shape=shape)
    fit, dense = assert_is_the_maximum(portfolio(zeros), model, zeros, constraints)
    assert fit.boundary is None
    assert {n for n, error in stderr(fit).items() if error == 0} == known | set(FIXED)
    at, count = dense.vector(fit), sum(dense.free)
    steps = 1e-3 * np.eye(len(at))
    hessian = [
        [
            dense(at + a + b) - dense(at + a - b) - dense(at - a + b) + dense(at - a - b)
            for a in steps
        ]
        for b in steps
    ]
    inverse = np.linalg.inv(np.array(hessian) / 4e-6)[:count, :count]
    places = np.flatnonzero(dense.free)
    assert fit.cov[np.ix_(places, places)] == pytest.approx(inverse, abs=1e-6)


def test_a_large_problem_is_searched_on_its_table_with_the_same_result():
    constraints = penalised(FIXED | {"Intercept": 0.1}, shape=FixedShape(inflation=0.1))
    assert_is_the_maximum(portfolio("inflated", size=4100), "pig", "inflated", constraints)


def test_nothing_to_estimate():
    design = portfolio("observed")
    constraints = Constraints(dict.fromkeys(design.names, 0.1), shape=FixedShape(dispersion=0.5))
    fit = estimate(local_shards(design), "negbin", constraints=constraints)
    expected = Dense(design, "negbin", "observed", constraints).loglik(np.zeros(0))[0]
    assert (fit.n_params, fit.dropped, notes_on(fit)) == (0, (), [])
    assert fit.loglik == pytest.approx(expected, rel=1e-13)


def test_holding_an_estimate_changes_nothing_else():
    shards = local_shards(portfolio("observed"))
    free = estimate(shards, "negbin")
    fixed = estimate(shards, "negbin", constraints=Constraints({"x": free.coefficients["x"]}))
    assert fixed.coefficients | fixed.params == pytest.approx(free.coefficients | free.params)
    assert np.isfinite(covariance(fixed, shards, "robust")[0, 0])


@pytest.mark.parametrize("tied", [False, True])
def test_a_penalty_on_a_large_factor_with_no_base_and_claim_free_levels(tied):
    rng = np.random.default_rng(0)
    codes, x = rng.permutation(500) % 100, rng.normal(3, 1, 500)
    blocks = factor("a", codes, base=None), factor("b", codes // 5), number("z", x**2)
    design = design_of(rng.poisson(0.4, 500), *blocks)
    penalty_basis = (
        np.tril(np.ones((100, 100))) if tied else np.eye(100)
    )  # a random walk, or a ridge
    penalty = Penalty("a", blocks[0].columns, np.ones((1, 100)), penalty_basis if tied else None)
    constraints = Constraints(penalties=(penalty,), variances={"a": np.array([0.25])})
    fit = estimate(local_shards(design), "poisson", constraints=constraints)
    assert (np.bincount(codes, design.claims) == 0).any()
    assert (fit.dropped, fit.limits) == ((), ())
    rows, mean, precision = matrix(design), means(fit, design), np.zeros((121, 121))
    precision[1:101, 1:101] = np.linalg.inv(0.25 * penalty_basis @ penalty_basis.T)
    assert (design.claims - mean) @ rows == pytest.approx(precision @ fit.finite, abs=1e-8)
    assert fit.cov == pytest.approx(np.linalg.inv(rows.T * mean @ rows + precision), abs=1e-5)
    assert fit.n_params == pytest.approx(np.trace(fit.cov @ (rows.T * mean @ rows)), 1e-5)


def test_an_offset_of_log_exposure_is_the_exposure():
    design = simulated(300)
    moved = replace(design, exposure=None, offset=np.log(design.exposure))
    assert fitted(moved, "pig").finite == pytest.approx(fitted(design, "pig").finite)


def test_a_fixed_name_must_be_a_coefficient():
    with pytest.raises(InputError, match="'c1' is fixed or penalised, but is not a coefficient"):
        estimate(local_shards(simulated(50)), "poisson", constraints=Constraints({"c1": 0.0}))
