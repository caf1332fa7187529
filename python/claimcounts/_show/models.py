"""The models, their methods and their parameters, in words."""

from __future__ import annotations

from .._words import Words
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
LIKELIHOOD_METHODS = ("mle", "ruohonen", "simon", "zamani-ismail")  # these all seek the maximum

_MEANINGS = {
    "mu": "The mean number of {claims} {each}.",
    "r": "How alike the {policies} are: the variance of their relative risk is 1 / r.",
    "pig beta": "How much the {policies} differ: the variance of their relative risk is beta / mu.",
    "gamma": "The part of the {claim} rate that every {policy} has.",
    "alpha": "The shape of the part that varies: the smaller, the fewer {policies} carry it.",
    "beta": "Scales the part that varies, whose mean is alpha / beta.",
    "nb-lindley r": "The negative binomial's shape: the larger, the more {claims}.",
    "theta": "The smaller, the heavier the tail: the mean needs theta above 1, the variance 2.",
    "delta": "The zero class is 1 + delta times as large as the other classes imply.",
    "inflation": "The share of {policies} that can never have a {claim}.",
}


def title(model: str) -> str:
    """Name a model or a limiting law in full."""
    return TITLES.get(model, model)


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


def meaning(model: str, name: str, words: Words, has_exposure: bool) -> str:
    """Say what a parameter means."""
    sentence = _MEANINGS.get(f"{model} {name}") or _MEANINGS[name]
    return sentence.format(**words._asdict(), each=per(words, has_exposure))
