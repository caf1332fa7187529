"""Which model to prefer, and what speaks against it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .blocks import listed
from .checks import needs_checks, objections
from .models import title
from .notes import doubts, infinite_moment, is_degenerate
from .records import FitRecord


def verdict(fits: Sequence[FitRecord]) -> str:
    """Judge fits that are sorted by AIC."""
    best = fits[0]
    if is_degenerate(best):
        return "These data cannot tell the models apart."
    text = preference(fits)
    if moment := infinite_moment(best.mean, best.variance):
        text += f" But its fitted law has an infinite {moment}"
        finite = [fit for fit in fits if not infinite_moment(fit.mean, fit.variance)]
        text += f"; the best with a finite one is the {title(finite[0].model)}." if finite else "."
    text = " ".join([text, *rejection(best)])
    if doubts(best):
        text += " The ranking holds only if the empty classes could have been recorded."
    return text


def rejection(fit: FitRecord) -> list[str]:
    """Say that the tests reject a model, if they do."""
    test = fit.chi_square
    if needs_checks(fit):
        return objections(fit.checks, test, fit.sample.words)
    if test and test.pvalue is not None and test.pvalue < 0.05:
        return ["The chi-square test rejects even this model at the 5% level."]
    return []


def preference(fits: Sequence[Any], which: Callable[[Any], str] = lambda _: "") -> str:
    """Name the first model, and say how clear its lead in AIC is.

    `which` tells apart the fits or tariffs that differ in more than their family.
    """
    best, models = fits[0], {(fit.model, which(fit)) for fit in fits}
    # A fit at a boundary repeats a simpler model, and is no rival to it.
    rivals = [fit for fit in fits[1:] if (fit.boundary, which(fit)) not in models]
    names = [f"the {title(fit.model, fit.zeros)}{which(fit)}" for fit in rivals]
    text = f"Prefer the {title(best.model, best.zeros)} model{which(best)}"
    if not rivals:
        return text + (": no other improves on it." if fits[1:] else ".")
    lead = rivals[0].aic - best.aic
    if close := names[: sum(fit.aic - best.aic < 2 for fit in rivals)]:
        return (
            f"{text}, but only just: {listed(close)} {'lies' if len(close) == 1 else 'lie'} "
            "within 2 of its AIC, which is too close to call."
        )
    return (
        f"{text}: its AIC is {lead:,.1f} below that of the next, {names[0]}, which is a "
        f"{'clear' if lead >= 10 else 'moderate'} lead."
        + " Those listed between them are at a boundary, where they repeat a simpler model."
        * (rivals[0] is not fits[1])
    )
