"""The notes on a fitted distribution, and the verdict on a comparison of several."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.errors import Code
from .._base.words import WarningNote, counted, has_note, prefixed
from .._one_rate.estimation.entry import LIKELIHOOD_METHODS
from .._one_rate.inference.goodness import FEWEST_CUT_OFF, FEWEST_MISSED
from .._typeset.blocks import amount, listed, significant
from . import checks
from .checks import needs_checks, objections
from .models import labels, preference, rate_unit, title
from .records import FitRecord, Study

NO_INFLATION = "The maximum lies at a boundary: there are no excess zeros."


def of_study(study: Study) -> list[str]:
    """Return the notes on the data and on the fits, with those that they share said once."""
    best = study.fits[0]
    if is_degenerate(best):
        own: list[str] = [_on_degenerate(best)]
    elif study.compared:
        named = zip(labels(study.fits), study.fits, strict=True)
        own = [prefixed(label, note) for label, fit in named for note in _on_maximum(fit)]
    else:
        own = _on_maximum(best)
    on_errors = [] if study.compared else _on_errors(best)
    return [
        *best.portfolio.notes,
        *study.left_out,
        *_on_aside(best),
        *own,
        *_on_empty_classes(best),
        *on_errors,
    ]


def is_degenerate(fit: FitRecord) -> bool:
    """Return whether all policies lie in the lowest class that could be seen."""
    first = int(fit.cells.starts[0] == 0 and fit.zeros != "observed")
    return fit.rate == 0 and not fit.cells.observed[first + 1 :].any()


def _on_empty_classes(fit: FitRecord) -> list[str]:
    """Return a warning for empty classes at either end in which the fit expects many policies.

    They suggest that the data are truncated, or that the last class means "or more".
    """
    starts, observed, expected = fit.cells.starts, fit.cells.observed, fit.cells.expected
    low, high = np.flatnonzero(observed)[[0, -1]]
    words, found = fit.sample.words, list[str]()
    missed, cut_off = expected[:low].sum(), expected[high + 1 :].sum()
    expects = f"the {title(fit.model)} fit expects"
    if missed >= FEWEST_MISSED and (starts[low] == 1 or observed[low] >= FEWEST_MISSED):
        least = starts[low]
        what, flag, argument = (
            (f"is {words.claim}-free", "--zeros truncated", 'zeros="truncated"')
            if least == 1
            else (
                f"has fewer than {least} {words.claims}",
                f"--within {least}:",
                f"within=({least}, None)",
            )
        )
        if not has_note(fit.portfolio.notes, Code.NO_ZERO_CLASS):
            found.append(
                f"No {words.policy} {what}, but {expects} {missed:,.0f} such {words.policies}. If "
                f"they could not be recorded, this fit is wrong: use {flag} ({argument})."
            )
    if cut_off >= FEWEST_CUT_OFF and observed[high] >= max(FEWEST_CUT_OFF, expected[high]):
        most = starts[high + 1] - 1
        found.append(
            f"No {words.policy} has more than {counted(most, words.claim, words.claims)}, but "
            f'{expects} {cut_off:,.0f} that do. If the last class means "or more", use --open-last '
            f"(open_last=True); if higher counts could not be recorded, use --within :{most} "
            f"(within=(None, {most}))."
        )
    return list(map(WarningNote, found))


def infinite_moment(mean: float, variance: float) -> str | None:
    """Return "mean" or "variance", whichever is the first to be infinite, or else None."""
    return "mean" if mean == math.inf else "variance" if variance == math.inf else None


def why_rate_differs(fit: FitRecord) -> list[str]:
    """Return a paragraph on why the fitted rate differs from the observed, if it visibly does."""
    sample, words = fit.sample, fit.sample.words
    if not 0 < fit.rate < math.inf or abs(fit.rate - sample.rate) < 0.002 * fit.rate:
        return []
    total = "exposure" if sample.exposure else words.policies
    return [
        f"The {title(fit.model)} model's rate is {significant(fit.rate, 4)} {rate_unit(sample)}. "
        f"It differs from {words.claims} over {total}, "
        f"{significant(sample.rate, 4)}, because {reason_for_rate(fit)}."
    ]


def reason_for_rate(fit: FitRecord) -> str:
    """Return a clause on why a fitted rate need not be the claims over the exposure."""
    sample, words = fit.sample, fit.sample.words
    if fit.within or fit.zeros == "truncated":
        why = f"the fit includes the {words.policies} whose counts could not be seen"
    elif fit.zeros == "inflated" and fit.params["inflation"]:
        why = f"the fitted rate is that of the {words.policies} that can have a {words.claim}"
    elif fit.zeros == "distorted":
        why = "the fitted rate is that before the zero class is distorted"
    elif fit.fixed:
        why = f"{listed(list(fit.fixed))} was fixed"
    elif sample.at_least:
        why = "the observed rate counts each band or open class at its lower end"
    elif sample.exposure:
        why = (
            f"the fit allows for differences in risk between {words.policies}, and so gives less "
            "weight to those with large exposures"
        )
    else:
        why = "this model's estimates do not reproduce the mean"
    return why


def _on_aside(fit: FitRecord) -> list[str]:
    """Return a note on the policies that the likelihood does not count, if there are any."""
    aside, words = fit.portfolio.policies - fit.sample.policies, fit.sample.words
    if aside <= 1e-12 * fit.sample.policies:
        return []
    which = f"The {amount(aside)} {words.policy if aside == 1 else words.policies}"
    verb = "was set aside" if aside == 1 else "were set aside"
    if fit.sample.claims >= fit.portfolio.claims:
        return [f"{which} with no {words.claim} {verb}."]
    return [WarningNote(f"{which} outside the range that could be seen {verb}.")]


def _on_degenerate(fit: FitRecord) -> str:
    words = fit.sample.words
    if not fit.sample.claims:
        return f"There are no {words.claims}: the fitted distribution has all its mass at 0."
    if fit.cells.starts[0] > 1:
        return f"Every {words.policy} lies in the lowest class, so the fit has all its mass there."
    return (
        f"No {words.policy} has more than one {words.claim}: given a {words.claim}, the fitted "
        "distribution has all its mass at 1, and the missing zeros cannot be estimated."
    )


def _on_maximum(fit: FitRecord) -> list[str]:
    """Return the notes on a maximum at a boundary, and on an infinite mean or variance."""
    notes = []
    if fit.boundary == "no-inflation":
        notes.append(NO_INFLATION)
    elif fit.boundary is not None:
        limit = f"the {title(fit.boundary)} distribution"
        if list(parent := fit.parent.parameters()) in (["mu"], ["p"]) and fit.rate < math.inf:
            ((name, value),) = parent.items()
            limit += f" with {name} = {value:.6g}"
        if fit.rate == 0:
            limit += ", and the number of missing zeros is infinite"
        notes.append(f"The maximum lies at a boundary, where the model becomes {limit}.")
    if fit.params.get("delta") == -1 and fit.cells.observed[0]:
        share = fit.cells.expected[0] / fit.sample.policies
        notes.append(
            f"The zero class keeps the probability {share:.6g}: delta falls to -1 only as the "
            "parent distribution's claims vanish. Use dist, not params, for the fitted "
            "distribution."
        )
    if fit.params.get("delta") == math.inf:
        notes.append("The parent distribution gives zero so little chance that delta overflows.")
    if moment := infinite_moment(fit.mean, fit.variance):
        use = "a rate or a premium" if moment == "mean" else "a risk loading"
        notes.append(f"The fitted distribution has an infinite {moment}, so it cannot give {use}.")
    return notes


def _on_errors(fit: FitRecord) -> list[str]:
    """Return a note on any standard errors that are missing."""
    if fit.method not in LIKELIHOOD_METHODS:
        return [
            f"The method {fit.method} has no standard errors of its own; a bootstrap gives them."
        ]
    undefined = [name for name, error in fit.stderr.items() if math.isnan(error)]
    if not undefined:
        return []
    note = f"No standard error is defined for {listed(undefined)}"
    if len(undefined) < len(fit.params) - len(fit.fixed):
        note += "; the other standard errors treat the limit as known"
    return [note + ". Profile-likelihood intervals still apply."]


def verdict(fits: Sequence[FitRecord]) -> str:
    """Return which of the fits, sorted by AIC, to prefer, and what speaks against it."""
    best = fits[0]
    if is_degenerate(best):
        return "These data cannot tell the models apart."
    text = preference(fits)
    if moment := infinite_moment(best.mean, best.variance):
        text += f" But its fitted distribution has an infinite {moment}"
        finite = [fit for fit in fits if not infinite_moment(fit.mean, fit.variance)]
        text += f"; the best with a finite one is the {title(finite[0].model)}." if finite else "."
    text = " ".join([text, *_rejection(best)])
    if _on_empty_classes(best):
        text += " The ranking holds only if the empty classes could have been recorded."
    return text


def failures(fit: FitRecord) -> list[checks.Failure]:
    """Return the tests that a fit fails: the chi-square, and the checks where it is too weak."""
    relied_on = fit.checks if needs_checks(fit) else None
    return checks.failures(relied_on, fit.chi_square, fit.sample.words)


def _rejection(fit: FitRecord) -> list[str]:
    """Return a sentence that says that the tests reject a model, or nothing if none does."""
    test = fit.chi_square
    if needs_checks(fit):
        return objections(fit.checks, test, fit.sample.words)
    if test.pvalue is not None and test.pvalue < 0.05:
        return ["The chi-square test rejects even this model at the 5% level."]
    return []
