"""The sentences that go with the numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._families import FAMILIES
from .._inference.information import LIKELIHOOD_METHODS
from .._laws import cluster_law, law_at

if TYPE_CHECKING:
    from .._fit import Fit


def fit_notes(fit: Fit) -> list[str]:
    """Word the notes on one fit, without those on the data."""
    return [*_on_zeros(fit), *_on_maximum(fit), *_on_errors(fit)]


def comparison_notes(fits: Sequence[Fit]) -> list[str]:
    """Word the notes on several fits; what holds for all is said once."""
    if _is_degenerate(fits[0]):
        return [*_on_zeros(fits[0]), *_on_maximum(fits[0])[:1]]
    own = [f"{fit.model}: {note}" for fit in fits for note in _on_maximum(fit)]
    return [*_on_zeros(fits[0]), *own]


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _on_zeros(fit: Fit) -> list[str]:
    aside = fit.counts.n - fit.n
    return [f"The {aside:,} policies with no claim were set aside."] if aside else []


def _is_degenerate(fit: Fit) -> bool:
    return fit._working[0] == 0 and fit.counts._claims[-1] <= 1


def _on_maximum(fit: Fit) -> list[str]:
    if _is_degenerate(fit) and fit.zeros == "observed":
        return ["There are no claims: the fitted law has all its mass at 0."]
    if _is_degenerate(fit):
        return [
            "No policy has more than one claim: given a claim, the fitted law has all its mass "
            "at 1, and the missing zeros cannot be estimated."
        ]
    notes = []
    if fit.boundary is not None:
        limit = FAMILIES[fit.boundary].title if fit.boundary in FAMILIES else fit.boundary
        law = f"the {limit} law"
        parent = (law_at if fit._working[0] else cluster_law)(fit.model, *fit._working)
        if parent.parameter_names in (("mu",), ("p",)):
            ((name, value),) = parent.parameters().items()
            law += f" with {name} = {value:.6g}"
        if fit._working[0] == 0:
            law += ", and the number of missing zeros is infinite"
        notes.append(f"The maximum lies at a boundary, where the model becomes {law}.")
    if fit.params.get("delta") == -1 and fit.counts._claims[0] == 0:
        notes.append(
            f"The zero class keeps the probability {fit.dist.pmf(0):.6g}: delta falls to -1 only "
            "as the parent law's claims vanish. Use dist, not params, for the fitted law."
        )
    if fit.params.get("delta") == math.inf:
        notes.append("The parent law gives zero so little chance that delta overflows.")
    return notes


def _on_errors(fit: Fit) -> list[str]:
    if fit.method not in LIKELIHOOD_METHODS:
        return [
            f"The method {fit.method} has no standard errors of its own; a bootstrap gives them."
        ]
    undefined = [name for name, error in fit.stderr.items() if math.isnan(error)]
    if not undefined:
        return []
    note = f"No standard error is defined for {_listed(undefined)}"
    if len(undefined) < len(fit._free):
        note += "; the others take the limit as known"
    return [note + ". Profile-likelihood intervals still apply."]


def verdict(fits: Sequence[Fit]) -> str:
    """Say which of the fits, sorted by AIC, to prefer."""
    best = fits[0]
    if _is_degenerate(best):
        return "These data cannot tell the models apart."
    # A fit at a boundary repeats a simpler model, and is no rival to it.
    models = {fit.model for fit in fits}
    rivals = [fit for fit in fits[1:] if fit.boundary not in models]
    title = best._family.title
    if not rivals:
        text = f"Prefer the {title} model" + (": no other improves on it." if fits[1:] else ".")
    else:
        lead = rivals[0].aic - best.aic
        close = [f"the {fit._family.title}" for fit in rivals if fit.aic - best.aic < 2]
        if close:
            text = (
                f"Prefer the {title} model, but only just: {_listed(close)} "
                f"{'lies' if len(close) == 1 else 'lie'} within 2 of its AIC, which is too "
                "close to call."
            )
        else:
            size = "clear" if lead >= 10 else "moderate"
            text = (
                f"Prefer the {title} model: its AIC is {lead:,.1f} below that of the next, the "
                f"{rivals[0]._family.title}, which is a {size} lead."
            )
    pvalue = best.chi_square().pvalue
    if pvalue is not None and pvalue < 0.05:
        text += " The chi-square test rejects even this model at the 5% level."
    return text
