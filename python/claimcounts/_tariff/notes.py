"""The English for what the solver found: a fit's notes and warnings, and the advice in errors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .._base.errors import Code, FitError, InputError
from .._base.words import WarningNote, listed
from .._families import rate_families
from .._glm.estimates import Estimate, FitFindings
from .._glm.parameters import DISPERSION, INFLATION, SHARE
from .._glm.standard_errors import SandwichFindings, variances_out_of_range

_LISTED = 8  # names in a note
_SPARSE = 0.05  # the random effects' edf for each claim, from which the bias of k is worth a note
_FEW_CLUSTERS = 20
_SIMPLIFY = "Join sparse levels, or use fewer terms."
_ADVICE = {
    Code.NO_FINITE_MAXIMUM: _SIMPLIFY,
    Code.VALUES_OUT_OF_RANGE: "Change their unit.",
    Code.COVARIANCE_TOO_LARGE: "Fit with the model's own errors.",
    Code.COVARIANCE_NOT_SAVED: "Ask for them in the program that fits the tariff.",
}
_NO_SANDWICH = {
    "cluster": "There are no clustered errors for {}: each rests on a single cluster, as happens "
    "when a column is both a factor and the cluster, or a level lies inside one cluster.",
    "robust": "There are no robust errors for {}: each rests on rows or policies that are fitted "
    "exactly, and so show no spread.",
}


@contextmanager
def adding_advice() -> Iterator[None]:
    """Add what the user can do to an error of the solver, which names only the cause."""
    try:
        yield
    except (FitError, InputError) as error:
        if error.code in _ADVICE:
            error.args = (f"{error} {_ADVICE[error.code]}",)
        raise


def notes_on(fit: Estimate) -> list[str]:
    """Return the notes on a new estimate. Those that change the answer are `WarningNote`s."""
    found = fit.findings
    assert found is not None
    notes = [*_on_columns(fit, found), *_on_shape(fit, found), *_on_dispersion_model(fit)]
    if fit.scale:
        notes.append("The tariff is balanced: its means are the Poisson's, whatever the model.")
    if ridge := found.ridge:
        named = f" ({listed(ridge.diverging, _LISTED)})" if ridge.diverging else ""
        notes.append(WarningNote(
            "The data hardly determine this model. This is its highest peak at moderate "
            f"coefficients, but the log-likelihood rises at least {ridge.gain:.3g} higher as some "
            f"coefficients grow without end{named}. {_SIMPLIFY}"
        ))  # fmt: skip
    return notes


def _on_columns(fit: Estimate, found: FitFindings) -> Iterator[str]:
    """Yield the notes on aliased columns, on separation and on redundant penalised terms."""
    least, rest = "no claims", "The rest is fitted as if those rows were left out."
    if fit.zeros == "truncated" and found.has_policies:
        least = "no claims but a policy's only one"
        rest = "Such a policy tells only which of its rows is likeliest to claim."
    elif fit.zeros == "truncated":
        least = "no count above 1"
    if fit.dropped:
        yield (
            f"Dropped {len(fit.dropped):,} of the columns, as empty or as repeating earlier ones: "
            f"{listed(fit.dropped, _LISTED)}."
        )
    if found.claimless:
        yield (
            f"The relativity is 0, a limit with no standard error, for each level with {least}: "
            f"{listed(found.claimless, _LISTED)}. {rest}"
        )
    if found.separating:
        yield (
            f"The formula sets apart {found.separated_rows:,} of the rows, with {least}. Their "
            "rate is 0, and these coefficients are infinite, a limit: "
            f"{listed(found.separating, _LISTED)}. {rest} If they hold a base level, "
            "choose another with C(x, base=...) for relativities that can be multiplied."
        )
    for term in fit.shrinkage.redundant:
        yield f"{term} repeats other terms, or the intercept, and so is left with nothing."


def _on_shape(fit: Estimate, found: FitFindings) -> Iterator[str]:
    """Yield the notes on a dispersion that may be biased, and on parts that lie at a boundary."""
    random_edf = sum(fit.shrinkage.edf[term] for term in fit.shrinkage.information)
    if DISPERSION in fit.free_parts and random_edf > _SPARSE * found.claims:
        yield (
            "The levels of the random effects have only a few claims each, so the data can hardly "
            "tell their variance from the overdispersion. "
            + ("In a balanced fit k is then too small." if fit.scale else "Both are uncertain.")
        )
    at_boundary = set(fit.free_parts) - set(fit.inner_parts)
    if fit.vanishes:
        yield (
            f"The likelihood is highest at a boundary, the {fit.boundary} law: the intercept falls "
            "without end, and the missing zeros are infinite. The relativities still hold."
        )
    elif DISPERSION in at_boundary and found.is_saturated:
        unit = "policy" if found.has_policies else "row"
        yield WarningNote(
            f"The shape cannot be estimated: the formula fits the claims of each {unit} exactly, "
            "so no spread is left to measure. This is the Poisson's fit, whose errors may be far "
            f"too small. The shape needs a {unit} that shares its coefficients with others."
        )
    elif DISPERSION in at_boundary:
        yield "There is no more spread than the Poisson's: the fit lies at that boundary."
    elif SHARE in at_boundary:
        title = rate_families()[str(fit.boundary)].title
        yield f"The fit lies at the boundary gamma = 0, which is the {title}."
    if INFLATION in at_boundary:
        yield "There are no more zeros than the parent law has: inflation 0 is a boundary."


def _on_dispersion_model(fit: Estimate) -> Iterator[str]:
    """Yield the notes on coefficients of log k that are aliased, or at a limit of their own."""
    terms = fit.overdispersion
    if terms and terms.dropped:
        yield (
            "Dropped from the overdispersion, as empty or as repeating earlier columns: "
            f"{listed(terms.dropped, _LISTED)}."
        )
    at_boundary = DISPERSION in fit.free_parts and DISPERSION not in fit.inner_parts
    if terms and terms.limits and not at_boundary:
        yield WarningNote(
            "The likelihood is highest as k falls to 0, or rises without end, in some of the rows. "
            "So these coefficients of the overdispersion stand for a limit, and have no errors: "
            f"{listed(terms.limits, _LISTED)}. Join levels there, or use fewer terms."
        )


def sandwich_warnings(found: SandwichFindings, kind: str) -> Iterator[WarningNote]:
    """Yield the warnings on standard errors of this `kind`, which is "robust" or "cluster"."""
    if found.clusters is not None and found.clusters < _FEW_CLUSTERS:
        yield WarningNote(
            f"With only {found.clusters} clusters, the clustered errors are likely to be too small."
        )
    if found.undefined:
        yield WarningNote(_NO_SANDWICH[kind].format(listed(found.undefined, 6)))


def range_warnings(fit: Estimate) -> Iterator[WarningNote]:
    """Yield a warning if the variances of some slopes overflowed or underflowed."""
    if lost := variances_out_of_range(fit):
        yield WarningNote(
            f"No standard error can be given for {', '.join(lost[:_LISTED])}: the column's numbers "
            "are too large or too small. The prices hold. For intervals, change its unit."
        )
