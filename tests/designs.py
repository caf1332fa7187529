"""Coded designs for the tests of the regression's solver, and their likelihood in mpmath."""

import mpmath as mp
import numpy as np

from claimcounts._base.design import INTERCEPT, Block, Design
from claimcounts._glm.fit import estimate
from claimcounts._glm.model_matrix import local_shards
from tools import oracle

FAMILIES = ["poisson", "geometric", "negbin", "pig", "delaporte"]


def factor(name, codes, values=None, base=0):
    codes = np.asarray(codes)
    columns = tuple(None if j == base else f"{name}{j}" for j in range(codes.max() + 1))
    return Block(name, columns, codes, values)


def number(name, values):
    return Block(name, (name,), None, np.asarray(values, float))


def design_of(claims, *blocks, **others):
    blocks = (Block(INTERCEPT, (INTERCEPT,)), *blocks)
    return Design(len(claims), blocks, np.asarray(claims, float), **others)


def fitted(design, model="poisson", zeros="observed", workers=1):
    return estimate(local_shards(design, workers), model, zeros)


def matrix(design):
    columns = []
    for block in design.blocks:
        for code, name in enumerate(block.columns):
            column = np.ones(design.size) if block.codes is None else block.codes == code
            if name is not None:
                columns.append(column * (1.0 if block.values is None else block.values))
    return np.column_stack(columns)


def simulated(size, seed=0, rate=0.6, policies=None, never=0.0):
    """Two factors, a number and a slope by level, with Delaporte claims."""
    rng = np.random.default_rng(seed)
    a, b, x = rng.integers(3, size=size), rng.integers(4, size=size), rng.normal(size=size)
    exposure = rng.uniform(0.3, 2, size)
    policy = np.arange(size) if policies is None else rng.permutation(size) % policies
    risk = (0.5 + rng.gamma(0.4, 1.25, size)) * (rng.random(size) >= never)
    claims = rng.poisson(rate * exposure * np.exp(0.3 * a - 0.2 * b + 0.25 * x) * risk[policy])
    blocks = factor("a", a), factor("b", b), number("x", x), factor("a:x", a, x)
    return design_of(claims, *blocks, exposure=exposure, policy=policy if policies else None)


def with_claims(design):
    """Leave out the rows, or the policies, that have no claims."""
    totals = design.claims
    if design.policy is not None:
        totals = np.bincount(design.policy, design.claims)[design.policy]
    return design.take(np.flatnonzero(totals))


def insurance():
    """Baxter, Coutts and Ross's 64 cells, as `Insurance` in R's MASS gives them."""
    holders = """197 264 246 1680 284 536 696 3582 133 286 355 1640 24 71 99 452 85 139 151 931 149
        313 419 2443 66 175 221 1110 9 48 72 322 35 73 89 648 53 155 240 1635 24 78 121 692 7 29 43
        245 20 33 40 316 31 81 122 724 18 39 68 344 3 16 25 114"""
    claims = """38 35 20 156 63 84 89 400 19 52 74 233 4 18 19 77 22 19 22 87 25 51 49 290 14 46 39
        143 4 15 12 53 5 11 10 67 10 24 37 187 8 19 24 101 3 2 8 37 2 5 4 36 7 10 22 102 5 7 16 63 0
        6 8 33"""
    blocks = map(factor, ("district", "group", "age"), np.indices((4, 4, 4)).reshape(3, -1))
    return design_of(claims.split(), *blocks, exposure=np.array(holders.split(), float))


def free_values(fit):
    """Name the free parameters, and give their values."""
    shape = {name: fit.params[name] for name in fit.shape_names}
    if fit.model == "delaporte":
        del shape["beta"]
    return fit.coefficients | shape


def exact_terms(design, fit, values):
    """Give each unit's log-likelihood at values like `free_values`, from its definition."""
    named = dict(zip(free_values(fit), map(mp.mpf, values), strict=True))
    coefficients = [named.pop(name) for name in fit.names]
    never = named.pop("inflation", 0)
    if fit.model == "delaporte":
        named["beta"] = named["alpha"] / (1 - named["gamma"])
    else:
        named["mu"] = 1
    rows, terms = matrix(design), []
    unit = np.arange(design.size) if design.policy is None else design.policy
    for code in np.unique(unit):
        own = np.flatnonzero(unit == code)
        means = [design.exposure[i] * mp.exp(mp.fdot(rows[i], coefficients)) for i in own]
        counts, total = design.claims[own].astype(int).tolist(), mp.fsum(means)
        chance = (1 - never) * oracle.pmf(fit.model, named, sum(counts), total)
        chance += never * (sum(counts) == 0)
        if fit.zeros == "truncated":
            chance /= 1 - oracle.pmf(fit.model, named, 0, total)
        split = (
            (mean / total) ** k / mp.factorial(k) for mean, k in zip(means, counts, strict=True)
        )
        terms.append(mp.log(chance * mp.factorial(sum(counts)) * mp.fprod(split)))
    return np.array(terms)
