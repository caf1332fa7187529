"""Boundaries, levels with no claims, columns that repeat, and the units of covariates."""

import math
from dataclasses import replace

import numpy as np
import pytest
from designs import FAMILIES, design_of, factor, fitted, number, simulated, with_claims

import claimcounts as cc
from claimcounts._base.design import MAX_COEFFICIENTS
from claimcounts._glm.deviance import loglik
from claimcounts._glm.estimates import expected, means
from claimcounts._glm.model_matrix import local_shards
from claimcounts._glm.standard_errors import covariance, stderr
from claimcounts._tariff.notes import notes_on

BASE = simulated(400)
A, B, X = BASE.blocks[1].codes, BASE.blocks[2].codes, BASE.blocks[3].values


def plus(*blocks, design=BASE):
    return replace(design, blocks=(*design.blocks, *blocks))


def silenced(design, rows):
    return replace(design, claims=np.where(rows, 0, design.claims))


@pytest.mark.parametrize("model", FAMILIES)
def test_a_level_with_no_claims_is_a_limit(model):
    design = silenced(BASE, B == 2)
    fit, rest = fitted(design, model), fitted(design.take(np.flatnonzero(B != 2)), model)
    assert (fit.limits, fit.dropped, rest.dropped) == (("b2",), (), ("b2",))
    assert fit.coefficients == pytest.approx(rest.coefficients | {"b2": -math.inf})
    assert stderr(fit) == pytest.approx(stderr(rest) | {"b2": math.nan}, nan_ok=True)
    assert fit.loglik == pytest.approx(rest.loglik)
    assert ((means(fit, design) == 0) == (B == 2)).all()
    assert "b2" in notes_on(fit)[0]


@pytest.mark.parametrize(
    ("blocks", "rows", "limits"),
    [
        ((number("z", (X > 1) * 1e6),), X > 1, {"z": -1}),
        ((number("z", 2020 - (X > 1) - (X > 1.5)),), X > 1, {"Intercept": -1, "z": 1}),
        ((), B == 0, {"Intercept": -1, "b1": 1, "b2": 1, "b3": 1}),
        ((number("u", B**2 * X + (X > 1)), number("v", B**2 * X)), X > 1, {"u": -1, "v": 1}),
    ],
)
def test_other_separation(blocks, rows, limits):
    design = silenced(plus(*blocks), rows)
    fit, rest = fitted(design, "negbin"), fitted(design.take(np.flatnonzero(~rows)), "negbin")
    assert {name: np.sign(fit.coefficients[name]) for name in fit.limits} == limits
    assert means(fit, design) == pytest.approx(means(rest, design) * ~rows)
    assert (fit.loglik, fit.dropped) == (pytest.approx(rest.loglik), ())
    assert f"{rows.sum()} of the rows" in notes_on(fit)[0]
    robust = [covariance(fit, local_shards(design), "robust")]
    robust.append(covariance(rest, local_shards(design.take(np.flatnonzero(~rows))), "robust"))
    assert stderr(fit, robust[0])["x"] == pytest.approx(stderr(rest, robust[1])["x"])


def test_separation_is_found_among_many_rows():
    design = simulated(60_000, rate=0.1)
    rows = np.arange(60_000) % 6000 == 1
    fit = fitted(silenced(plus(number("z", rows), design=design), rows))
    assert fit.limits == ("z",)


def test_rows_without_claims_on_both_sides_are_no_separation():
    z = np.sign(X) * (np.abs(X) > 1.5)
    assert fitted(silenced(plus(number("z", z)), z != 0)).limits == ()


def test_a_truncated_level_of_ones_is_a_limit():
    design = with_claims(replace(BASE, claims=np.where(B == 3, 1, BASE.claims)))
    fit = fitted(design, "poisson", "truncated")
    assert fit.limits == ("b3",)
    seen = expected(fit, design, seen=True)
    assert seen[design.blocks[2].codes == 3] == pytest.approx(1)
    assert seen.sum() == pytest.approx(design.claims.sum())


@pytest.mark.parametrize(
    ("blocks", "dropped"),
    [
        ((number("y", 3.7 * X + 1e4), number("z", X**2)), ("y",)),
        ((number("y", np.full(400, 0.1)), number("z", np.zeros(400))), ("y", "z")),
        ((number("y", 0.3 * B - A), number("z", X**2 + B)), ("y",)),
        ((factor("c", B // 2),), ("c1",)),
        ((factor("c", 2 * B + (X > 0)),), ("c3", "c5", "c7")),
    ],
)
def test_columns_that_repeat_are_dropped_in_formula_order(blocks, dropped):
    fit = fitted(plus(*blocks), "negbin")
    assert fit.dropped == dropped
    assert fit.n_params == len(fit.coefficients) + 1 == len(fit.names) - len(dropped) + 1
    assert loglik(fit, local_shards(plus(*blocks))) == pytest.approx(fit.loglik, abs=1e-9)
    assert all(name in notes_on(fit)[0] for name in dropped)


@pytest.mark.parametrize("large_first", [False, True])
def test_a_large_factor_that_holds_a_small_one(large_first):
    rng = np.random.default_rng(2)
    place = rng.integers(200, size=8000)
    blocks = [factor("region", place // 50), factor("place", place)][:: -1 if large_first else 1]
    claims = rng.poisson(1, 8000)
    fit = fitted(design_of(claims, *blocks))
    regions, places = ("region1", "region2", "region3"), ("place99", "place149", "place199")
    assert fit.dropped == (regions if large_first else places)
    totals = np.bincount(place, claims)
    assert means(fit, design_of(claims, *blocks)) == pytest.approx(
        (totals / np.bincount(place))[place]
    )
    assert stderr(fit)["place7"] == pytest.approx(math.sqrt(1 / totals[0] + 1 / totals[7]))


def test_units_and_origins_do_not_matter():
    year = np.arange(400) % 5 - 2.0

    def fit_with(x, t):
        powers = [number(f"t{power}", t**power) for power in (1, 2, 3)]
        slopes = [factor(f"a:t{power}_", A, t**power) for power in (1, 2)]
        blocks = factor("a", A), number("x", x), *powers, *slopes
        return fitted(design_of(BASE.claims, *blocks), "pig")

    plain, raw = fit_with(X, year), fit_with(1e9 * X, year + 2020)
    assert (raw.dropped, raw.loglik) == ((), pytest.approx(plain.loglik, abs=1e-5))
    for name, scale in (("x", 1e9), ("t3", 1), ("a:t2_1", 1)):
        assert raw.coefficients[name] * scale == pytest.approx(plain.coefficients[name], rel=1e-4)
        assert stderr(raw)[name] * scale == pytest.approx(stderr(plain)[name], rel=1e-4)


@pytest.mark.parametrize("model", ["negbin", "pig", "delaporte"])
def test_no_more_dispersion_or_zeros_than_the_poisson(model):
    design = replace(BASE, claims=np.random.default_rng(0).binomial(3, 0.4, 400), exposure=None)
    fit, poisson = fitted(design, model, "inflated"), fitted(design)
    assert (fit.boundary, fit.params["inflation"], fit.dispersion) == ("poisson", 0, 0)
    assert fit.finite == pytest.approx(poisson.finite, abs=1e-10)
    assert np.isnan(fit.cov.diagonal()[len(fit.names) :]).all()
    assert fit.cov[:9, :9] == pytest.approx(poisson.cov, abs=1e-8)
    assert fitted(design, "poisson", "inflated").boundary == "no-inflation"


@pytest.mark.parametrize(
    ("model", "table", "boundary"),
    [
        ("negbin", {1: 300, 2: 30, 3: 12, 4: 6, 9: 4}, "logarithmic"),
        ("delaporte", {1: 300, 2: 8, 3: 7, 4: 4, 9: 4}, "one-inflated-logarithmic"),
        ("pig", {1: 300, 2: 10, 3: 4, 4: 2, 30: 2}, "extended-negbin"),
    ],
)
def test_limits_of_truncated_fits(model, table, boundary):
    weights = np.array([*table.values()] * 2, float)
    design = design_of([*table] * 2, factor("a", np.repeat([0, 1], 5)), weights=weights)
    fit, plain = (
        fitted(design, model, "truncated"),
        cc.fit(cc.Counts(table), model, zeros="truncated"),
    )
    assert fit.boundary == plain.boundary == boundary
    assert fit.loglik == pytest.approx(2 * plain.loglik, abs=1e-9)
    assert fit.coefficients == pytest.approx({"Intercept": -math.inf, "a1": 0}, abs=1e-7)
    assert 0 < stderr(fit)["a1"] < 2


@pytest.mark.parametrize(
    ("design", "arguments", "message"),
    [
        (design_of([0, 0]), (), "no claims"),
        (BASE, ("nb-lindley",), "model is one of"),
        (BASE, ("negbin", "distorted"), "zeros is one of"),
        (design_of([0, 1, 2]), ("negbin", "truncated"), "1 of the rows have no claims"),
        (design_of([1, 1]), ("negbin", "truncated"), "all rows have one claim"),
        (design_of([1, 2], weights=np.array([1, 0.5]), policy=np.zeros(2, int)), (), "whole"),
        (design_of([1, 2], factor("a", [0, MAX_COEFFICIENTS])), (), "10,001 coefficients"),
    ],
)
def test_refusals(design, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        fitted(design, *arguments)
