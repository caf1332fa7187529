"""The models, their methods and their parameters, in words."""

from __future__ import annotations

from collections.abc import Iterable

from .._base.words import Words
from .records import FitRecord

TITLES = {
    "poisson": "Poisson",
    "geometric": "geometric",
    "negbin": "negative binomial",
    "pig": "Poisson-inverse Gaussian",
    "nb-lindley": "negative binomial-Lindley",
    "delaporte": "Delaporte",
}
_METHODS = {
    "mle": "maximum likelihood",
    "moments": "moments",
    "zero-class": "the mean, the variance and the zero class",
    "ruohonen": "Ruohonen's routines",
    "simon": "Simon's iteration",
    "zamani-ismail": "Zamani and Ismail's iteration",
}

_MEANINGS = {
    "mu": "the mean number of {claims} {each}",
    "r": "how alike {all} are; the variance of their relative risk is 1 / r",
    "pig beta": "how much {all} differ; the variance of their relative risk is beta{over_mu}",
    "alpha": "the shape of the risk that varies; the smaller, the fewer {policies} carry it",
    "beta": "sets the mean of the risk that varies, which is alpha / beta",
    "gamma": "the rest of the {claim} rate, which all {all} share",
    "nb-lindley r": "the negative binomial's shape; the larger, the more {claims}",
    "theta": "the smaller, the heavier the tail; a mean needs theta above 1, a variance above 2",
    "delta": "the zero class is 1 + delta times as large as the other classes imply",
    "inflation": "the share of {policies} that can never have a {claim}",
}


def title(model: str, zeros: str = "observed") -> str:
    """Name a model or a limiting law in full."""
    return "zero-inflated " * (zeros == "inflated") + TITLES.get(model, model)


def how(fit: FitRecord) -> str:
    """Name the method, the treatment of zeros, and the counts that could be seen."""
    parts = [_METHODS[fit.method], *[f"zeros {fit.zeros}"] * (fit.zeros != "observed")]
    if fit.within:
        low, high = fit.within
        seen = f"{low} or more" if high is None else f"{low or 0} to {high}"
        parts.append(f"given {seen} {fit.sample.words.claims}")
    return ", ".join(parts)


def per(words: Words, has_exposure: bool) -> str:
    """Say what a rate is for."""
    return f"per {(words.unit or 'unit of exposure') if has_exposure else words.policy}"


def meanings(
    model: str, names: Iterable[str], words: Words, has_exposure: bool, relative: bool = False
) -> str:
    """Say in a line what each parameter means; in a tariff they are `relative` to its rate."""
    nouns = words._asdict() | {
        "each": per(words, has_exposure),
        "over_mu": " / mu" * (not relative),
    }
    nouns["all"] = f"{words.policies}{' with the same factors' * relative}"
    lines = (f"{name}: {_MEANINGS.get(f'{model} {name}') or _MEANINGS[name]}." for name in names)
    return "\n".join(lines).format(**nouns)
