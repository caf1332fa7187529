"""The models, their methods and their parameters, in words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._base.words import Words
from .._families import FAMILIES
from .records import FitRecord

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the cue.
_LOOKS = {
    "poisson": ("#E69F00", "v"),
    "geometric": ("#CC79A7", "P"),
    "negbin": ("#0072B2", "o"),
    "pig": ("#009E73", "D"),
    "nb-lindley": ("#56B4E9", "^"),
    "delaporte": ("#D55E00", "s"),
}
_OTHER_LOOK = ("#000000", "X")
_METHODS = {
    "mle": "maximum likelihood",
    "moments": "moments",
    "zero-class": "the mean, the variance and the zero class",
    "ruohonen": "Ruohonen's routines",
    "simon": "Simon's iteration",
    "zamani-ismail": "Zamani and Ismail's iteration",
}

_ZERO_MEANINGS = {
    "delta": "the zero class is 1 + delta times as large as the other classes imply",
    "inflation": "the share of {policies} that can never have a {claim}",
}


def title(model: str, zeros: str = "observed") -> str:
    """Name a model or a limiting law in full."""
    name = FAMILIES[model].title if model in FAMILIES else model
    return f"zero-inflated {name}" if zeros == "inflated" else name


def look(model: str) -> dict[str, Any]:
    """Give a model the same colour and marker in every picture."""
    colour, marker = _LOOKS.get(model, _OTHER_LOOK)
    return {"color": colour, "marker": marker, "markersize": 4}


def how(fit: FitRecord) -> str:
    """Name the method, the treatment of zeros, and the counts that could be seen."""
    parts = [_METHODS[fit.method]]
    if fit.zeros != "observed":
        parts.append(f"zeros {fit.zeros}")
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
        "over_mu": "" if relative else " / mu",
        "all": f"{words.policies} with the same factors" if relative else words.policies,
    }
    known = {**FAMILIES[model].meanings, **_ZERO_MEANINGS}
    return "\n".join(f"{name}: {known[name]}." for name in names if name in known).format(**nouns)
