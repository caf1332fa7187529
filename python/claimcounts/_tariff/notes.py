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
    Code.COVARIANCE_TOO_LARGE: "Use the model-based standard errors.",
    Code.COVARIANCE_NOT_SAVED: "Ask for them in the program that fits the tariff.",
}
_NO_SANDWICH = {
    "cluster": "There are no clustered standard errors for {}: each rests on a single cluster, as "
    "happens when a column is both a factor and the cluster, or a level lies inside one "
    "cluster.",
    "robust": "There are no robust standard errors for {}: each rests on rows or policies that are "
    "fitted exactly, so their residuals are 0.",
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
        notes.append("The tariff is balanced: it uses the means of the Poisson fit.")
    if ridge := found.ridge:
        named = f" ({listed(ridge.diverging, _LISTED)})" if ridge.diverging else ""
        notes.append(WarningNote(
            "The data hardly determine this model. This is its highest local maximum with "
            f"moderate coefficients, but the log-likelihood rises at least {ridge.gain:.3g} "
            f"higher as some coefficients grow without bound{named}. {_SIMPLIFY}"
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
            f"Dropped {len(fit.dropped):,} of the columns, because they are empty or collinear "
            f"with earlier ones: {listed(fit.dropped, _LISTED)}."
        )
    if found.claimless:
        yield (
            f"The relativity is 0, a limit with no standard error, for each level with {least}: "
            f"{listed(found.claimless, _LISTED)}. {rest}"
        )
    if found.separating:
        yield (
            f"The formula sets apart {found.separated_rows:,} of the rows, with {least}. Their "
            "rate is 0, and these coefficients are infinite in the limit: "
            f"{listed(found.separating, _LISTED)}. {rest} If those rows include a base level, "
            "choose another with C(x, base=...) to get finite relativities."
        )
    for term in fit.shrinkage.redundant:
        yield f"{term} repeats other terms, or the intercept, so it has no effect of its own."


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
            f"The likelihood is highest at a boundary, the {fit.boundary} distribution: the "
            "intercept falls without bound, and the missing zeros are infinite. The relativities "
            "are still valid."
        )
    elif DISPERSION in at_boundary and found.is_saturated:
        unit = "policy" if found.has_policies else "row"
        yield WarningNote(
            f"The shape cannot be estimated: the formula fits the claims of each {unit} exactly, "
            "so no variation is left to measure. This is the Poisson fit, whose standard errors "
            f"may be far too small. The shape needs a {unit} that shares its coefficients with "
            "others."
        )
    elif DISPERSION in at_boundary:
        yield "The data show no overdispersion: the fit lies at the Poisson boundary."
    elif SHARE in at_boundary:
        title = rate_families()[str(fit.boundary)].title
        yield f"The fit lies at the boundary gamma = 0, which is the {title}."
    if INFLATION in at_boundary:
        yield "There are no more zeros than the parent distribution has: inflation 0 is a boundary."


def _on_dispersion_model(fit: Estimate) -> Iterator[str]:
    """Yield the notes on coefficients of log k that are aliased, or at a limit of their own."""
    terms = fit.overdispersion
    if terms and terms.dropped:
        yield (
            "Dropped from the overdispersion, because they are empty or collinear with earlier "
            f"columns: {listed(terms.dropped, _LISTED)}."
        )
    at_boundary = DISPERSION in fit.free_parts and DISPERSION not in fit.inner_parts
    if terms and terms.limits and not at_boundary:
        yield WarningNote(
            "The likelihood is highest as k falls to 0, or rises without bound, in some of the "
            "rows. So these coefficients of the overdispersion stand for a limit, and have no "
            f"standard errors: {listed(terms.limits, _LISTED)}. Join levels there, or use fewer "
            "terms."
        )


def sandwich_warnings(found: SandwichFindings, kind: str) -> Iterator[WarningNote]:
    """Yield the warnings on standard errors of this `kind`, which is "robust" or "cluster"."""
    if found.clusters is not None and found.clusters < _FEW_CLUSTERS:
        yield WarningNote(
            f"With only {found.clusters} clusters, the clustered standard errors tend to be too "
            "small."
        )
    if found.undefined:
        yield WarningNote(_NO_SANDWICH[kind].format(listed(found.undefined, 6)))


def range_warnings(fit: Estimate) -> Iterator[WarningNote]:
    """Yield a warning if the variances of some slopes overflowed or underflowed."""
    if lost := variances_out_of_range(fit):
        yield WarningNote(
            f"No standard error can be given for {', '.join(lost[:_LISTED])}: the column's "
            "numbers are too large or too small. The prices are still valid. For intervals, "
            "change its unit."
        )
