"""Which model to prefer, and what speaks against it."""

from __future__ import annotations

from collections.abc import Sequence

from . import checks
from .checks import needs_checks, objections
from .comparing import preference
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


def failures(fit: FitRecord) -> list[checks.Failure]:
    """List the tests that a fit fails, of those that can be relied on."""
    relied_on = fit.checks if needs_checks(fit) else None
    return checks.failures(relied_on, fit.chi_square, fit.sample.words)


def rejection(fit: FitRecord) -> list[str]:
    """Say that the tests reject a model, if they do."""
    test = fit.chi_square
    if needs_checks(fit):
        return objections(fit.checks, test, fit.sample.words)
    if test and test.pvalue is not None and test.pvalue < 0.05:
        return ["The chi-square test rejects even this model at the 5% level."]
    return []
