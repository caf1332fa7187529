"""What a reader of an estimate must know: what was set aside, and the limits that it lies at."""

from __future__ import annotations

from .._base.words import WarningNote, listed
from .._families import rate_families
from .dispersion_model import overdispersion_notes
from .estimates import Estimate
from .parameters import DISPERSION, INFLATION, SHARE
from .separation import ReducedProblem

LISTED = 8  # names in a note
_THIN = 0.05  # effective degrees of freedom a claim, from which the shape's bias is worth a note


def notes_on(fit: Estimate, reduced: ReducedProblem, is_exact: bool) -> tuple[str, ...]:
    """Word a fit's notes. It `is_exact` if its formula gives every unit its own claims."""
    least, grouped = "no claims", reduced.problem.summary.template.policy is not None
    rest = "The rest is fitted as if those rows were left out."
    if fit.zeros == "truncated" and grouped:
        least = "no claims but a policy's only one"
        rest = "Such a policy tells only which of its rows is likeliest to claim."
    elif fit.zeros == "truncated":
        least = "no count above 1"
    notes = []
    if fit.dropped:
        notes.append(
            f"Dropped {len(fit.dropped):,} of the columns, as empty or as repeating earlier ones: "
            f"{listed(fit.dropped, LISTED)}."
        )
    if reduced.claimless:
        notes.append(
            f"The relativity is 0, a limit with no standard error, for each level with {least}: "
            f"{listed(reduced.claimless, LISTED)}. {rest}"
        )
    if reduced.separation_direction:
        notes.append(
            f"The formula sets apart {reduced.separated:,} of the rows, with {least}. Their rate "
            "is 0, and these coefficients are infinite, a limit: "
            f"{listed(reduced.separation_direction, LISTED)}. {rest} If they hold a base level, "
            "choose another with C(x, base=...) for relativities that can be multiplied."
        )
    for term in fit.shrinkage.redundant:
        notes.append(f"{term} repeats other terms, or the intercept, and so is left with nothing.")
    absorbed = sum(fit.shrinkage.edf[term] for term in fit.shrinkage.information)
    if DISPERSION in fit.free_parts and absorbed > _THIN * reduced.problem.summary.claims:
        notes.append(
            "The credible levels have only a few claims each, so they take up some of the spread "
            "between risks: the family's own is likely to be too small."
        )
    at_limit = set(fit.free_parts) - set(fit.inner_parts)
    if fit.vanishes:
        notes.append(
            f"The likelihood is highest at a boundary, the {fit.boundary} law: the intercept falls "
            "without end, and the missing zeros are infinite. The relativities still hold."
        )
    elif DISPERSION in at_limit and is_exact:
        unit = "policy" if grouped else "row"
        notes.append(WarningNote(
            f"The shape cannot be estimated: the formula fits the claims of each {unit} exactly, "
            "so no spread is left to measure. This is the Poisson's fit, whose errors may be far "
            f"too small. The shape needs a {unit} that shares its coefficients with others."
        ))  # fmt: skip
    elif DISPERSION in at_limit:
        notes.append("There is no more spread than the Poisson's: the fit lies at that boundary.")
    elif SHARE in at_limit:
        title = rate_families()[str(fit.boundary)].title
        notes.append(f"The fit lies at the boundary gamma = 0, which is the {title}.")
    if INFLATION in at_limit:
        notes.append("There are no more zeros than the parent law has: inflation 0 is a boundary.")
    return (*notes, *overdispersion_notes(fit.overdispersion, DISPERSION in at_limit))
