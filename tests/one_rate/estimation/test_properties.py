"""What must hold of any fit, over seeded mixtures of every option."""

import os

import numpy as np
import pytest
from scipy import special, stats
from support import MODELS, RATED

import claimcounts as cc

SEEDS = range(int(os.environ.get("CLAIMCOUNTS_TEST_SEEDS", 30)))
INSIDE = {"negbin": ["poisson", "geometric"], "pig": ["poisson"], "nb-lindley": ["geometric"]}
INSIDE["delaporte"] = ["negbin"]
SCALES = {"mu": 1, "gamma": 1, "r": 0, "alpha": 0, "delta": 0, "inflation": 0}


def portfolio(rng, exposed):
    n = rng.choice([2, 3, 5, 20, 300])
    years = rng.choice(np.exp(rng.uniform(-3, 2, 4)), n) if exposed else np.ones(n)
    risk = rng.uniform(0, 1) + rng.gamma(rng.choice([0.2, 2]), 1, n)
    claims = rng.poisson(years * risk * rng.choice([0.3, 2])) * (
        rng.random(n) > rng.choice([0, 0.4])
    )
    is_open = bool(claims.any() and rng.random() < 0.3)
    if is_open:
        claims = np.minimum(claims, rng.integers(2, 9))
    return claims, years, is_open


def options(rng):
    zeros = rng.choice(["observed", "truncated", "distorted", "inflated"]).item()
    within = None
    if rng.random() < 0.25:
        within = (2, None) if zeros == "observed" and rng.random() < 0.5 else (0, 8)
    return {"zeros": zeros, "within": within}


def some_fixed(rng, model, zeros):
    names = list(cc.fit(cc.Counts([5, 3, 2]), model, zeros=zeros).params)
    values = {"delta": rng.uniform(-0.9, 2), "inflation": rng.uniform(0, 0.6)}
    chosen = [name for name in names if rng.random() < 0.5] or names[:1]
    return {name: values.get(name, float(np.exp(rng.normal()))) for name in chosen}


def attempt(counts, model, **chosen):
    try:
        return cc.fit(counts, model, **chosen)
    except cc.FitError:
        if counts.total_claims > 1 and not (counts.open_last or chosen["within"]):
            raise
        return None


def probabilities(model, p, t, k):
    """By SciPy, from the reported parameters."""
    if model == "delaporte":
        mixed = stats.nbinom.pmf(k, p["alpha"], p["beta"] / (p["beta"] + t))
        return np.convolve(mixed, stats.poisson.pmf(k, p["gamma"] * t))[: len(k)]
    if model == "pig":
        mu, beta = p["mu"] * t, p["beta"] * t
        root = np.sqrt(1 + 2 * beta)
        logs = np.log(special.kve(k - 0.5, mu * root / beta)) + (k - 0.5) * np.log(mu / root)
        logs += np.log(2 * mu**2 / np.pi / beta) / 2 - 2 * mu / (1 + root) - special.gammaln(k + 1)
        return np.exp(logs)
    if model == "nb-lindley":
        r, theta = p["r"], p["theta"]
        logs = special.betaln(r + theta, k + 1) - special.betaln(r, k + 1) - np.log(r + k)
        digammas = special.digamma(r + theta + k + 1) - special.digamma(r + theta)
        return theta**2 / (theta + 1) * np.exp(logs) * (1 + digammas)
    if model == "poisson":
        return stats.poisson.pmf(k, p["mu"] * t)
    r = 1 if model == "geometric" else p["r"]
    return stats.nbinom.pmf(k, r, r / (r + p["mu"] * t))


def loglik(fit):
    counts, p, model = fit.counts, fit.params, fit.model
    if fit.boundary in MODELS:
        model = fit.boundary
        p = p | fit.parent.parameters()
    low, high = fit.within or (0, None)
    low = max(low, fit.zeros == "truncated")
    k, total = np.arange(max(counts.claims[-1], high or 0, low) + 1), 0
    for claims, t, policies, is_open in zip(
        counts.claims, counts.exposure, counts.policies, counts.is_open, strict=True
    ):
        mass = probabilities(model, p, t, k)
        mass = np.append(mass, 0 if high else 1 - mass.sum())
        mass[0] *= 1 + p.get("delta", 0)
        mass[0] += p.get("inflation", 0) / (1 - p.get("inflation", 0))
        mass[:low] = 0
        mass[(high or len(k)) + 1 :] = 0
        own = mass[claims:].sum() if is_open else mass[claims]
        if (claims >= low or is_open) and claims <= (high or claims):
            total += policies * np.log(own / mass.sum())
    return total


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reported_parameters_give_the_reported_loglik(seed):
    rng = np.random.default_rng(seed)
    claims, years, is_open = portfolio(rng, seed % 3)
    counts, chosen = cc.Counts.from_observations(claims, years, open_last=is_open), options(rng)
    for model in RATED if seed % 3 else MODELS:
        for fixed in (None, some_fixed(rng, model, chosen["zeros"])):
            if fit := attempt(counts, model, fixed=fixed, **chosen):
                assert fit.loglik <= 1e-9
                assert not np.isnan(list(fit.params.values())).any()
                assert fit.cells[2].sum() == pytest.approx(fit.n)
                is_finite = fit.rate > 1e-4 and fit.boundary not in ("poisson-levy", "uniform")
                if is_finite and fit.params.get("delta", 0) < 1e30 and claims.max() < 60:
                    assert fit.loglik == pytest.approx(loglik(fit), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_larger_model_never_scores_below_one_inside_it(seed):
    rng = np.random.default_rng([1, seed])
    claims, years, is_open = portfolio(rng, seed % 3)
    counts, chosen = cc.Counts.from_observations(claims, years, open_last=is_open), options(rng)
    fits = {model: attempt(counts, model, **chosen) for model in (RATED if seed % 3 else MODELS)}
    for model, fit in fits.items():
        inside = [fits[name] for name in INSIDE.get(model, [])]
        inside.append(
            attempt(counts, model, fixed=some_fixed(rng, model, chosen["zeros"]), **chosen)
        )
        if chosen["zeros"] in ("distorted", "inflated"):
            inside.append(attempt(counts, model, within=chosen["within"]))
        for smaller in filter(None, inside if fit else []):
            assert fit.loglik >= smaller.loglik - 1e-8, (fit, smaller)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_constant_exposure_only_rescales_the_fit(seed):
    rng = np.random.default_rng([2, seed])
    (claims, ones, is_open), chosen = portfolio(rng, False), options(rng)
    t = rng.choice([1e-6, 0.5, 365.0])
    for model in RATED:
        plain, exposed = (
            attempt(cc.Counts.from_observations(claims, years, open_last=is_open), model, **chosen)
            for years in (ones, t * ones)
        )
        assert (plain is None) == (exposed is None)
        if plain:
            assert exposed.loglik == pytest.approx(plain.loglik, abs=1e-9)
            assert exposed.boundary == plain.boundary
            powers = SCALES | {"beta": 1 if model == "pig" else -1}
            rescaled = {name: value * t ** powers[name] for name, value in exposed.params.items()}
            assert rescaled == pytest.approx(plain.params, rel=1e-6)
