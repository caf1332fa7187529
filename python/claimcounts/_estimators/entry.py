"""`fit`: check the request, and hand it to an estimator."""

from __future__ import annotations

from collections.abc import Mapping

from .. import _kernels
from .._counts import Counts, require_counts
from .._errors import FitError, InputError
from .._families import FAMILIES
from .._families.family import Family
from .._fit import Fit
from .._laws import LAWS, Law, match
from .._validate import as_number, one_of
from .solution import FAILURES, NO_CLAIMS

ZEROS = ("observed", "truncated", "distorted")


def fit(
    counts: Counts,
    model: str,
    method: str = "mle",
    zeros: str = "observed",
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """Fit a law to a portfolio.

    Parameters
    ----------
    counts : Counts
        The portfolio. With exposures, the parameters are for one unit of exposure.
    model : str
        ``"poisson"``, ``"geometric"``, ``"negbin"``, ``"pig"``, ``"nb-lindley"`` or
        ``"delaporte"``.
    method : str
        ``"mle"`` or ``"moments"``. The negative binomial also has ``"ruohonen"`` and ``"simon"``,
        the Delaporte ``"ruohonen"`` and ``"zero-class"``. Only ``"mle"`` takes exposures, an open
        class or fixed parameters.
    zeros : str
        ``"observed"``; ``"truncated"`` to set the claim-free policies aside; or ``"distorted"``
        to give their class a weight of its own, 1 + ``delta``.
    fixed : mapping, optional
        Parameters to hold at given values, such as ``{"r": 2}``.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If an argument cannot be used.
    FitError
        If the method has no answer. A maximum at a boundary is an answer.
    """
    require_counts(counts)
    family = FAMILIES[one_of(model, FAMILIES, "model")]
    plain = counts._exposure is None and counts._open is None and not fixed
    if plain and method == "mle" and zeros == "observed" and family.kernel is not None:
        # What `solve` would do, less the cost of its arrays.
        results, status = _kernels.fit_tables(counts._claims, counts._policies, family.kernel)
        if not status[0]:
            found = results.ravel().tolist()
            return Fit(counts, family, [found[row] for row in family.kernel_rows], found[3])

    held = check_request(family, zeros, fixed)
    if counts.has_exposure and family.scales_with_exposure is None:
        raise InputError(
            f"the {family.title} model cannot take exposures: it has no claim rate that scales "
            "with time"
        )
    if zeros != "observed" and not counts._claims[-1]:
        raise FitError(FAILURES[NO_CLAIMS])
    if method == "mle":
        require_enough_classes(counts, family, zeros, held)
        return _maximum_likelihood(counts, family, zeros, held)

    one_of(method, ["mle", "moments", *family.methods], f"method for {model}")
    if not plain:
        what = "fixed parameters" if fixed else "an open class" if counts.open_last else "exposures"
        raise InputError(f"the method {method} cannot take {what}; the method mle can")
    if method == "moments":
        law = match(model, counts, zeros == "observed")
    else:
        law = family.methods[method](counts, zeros == "observed")
    return _scored(counts, family, law, method, zeros)


def check_request(
    family: Family, zeros: str, fixed: Mapping[str, float] | None
) -> dict[str, float]:
    """Check the treatment of zeros, and return the fixed parameters as floats."""
    one_of(zeros, ZEROS, "treatment of zeros")
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map parameter names to values, not {fixed!r}")
    names = [*family.names, *["delta"] * (zeros == "distorted")]
    for name in fixed:
        one_of(name, names, f"parameter of {family.name}")
    LAWS[family.name](
        *(fixed.get(name, 1.0) for name in family.names)
    )  # the law checks their ranges
    as_number(fixed.get("delta", 0), "delta", -1.0, inclusive=True)
    return {name: float(value) for name, value in fixed.items()}


def require_enough_classes(
    counts: Counts, family: Family, zeros: str, fixed: Mapping[str, float]
) -> None:
    """Refuse an open class so early that many laws of the family fit the table exactly."""
    if counts._open is None or counts.has_exposure or not counts._open[-1]:
        return
    last = int(counts._claims[-1])
    unknowns = len(family.names) + (zeros == "distorted") - len(fixed)
    if last - (zeros == "truncated") < unknowns:
        raise FitError(
            f'a table that ends at "{last} or more" has too few classes to determine the '
            f"{family.title} model"
        )


def _maximum_likelihood(counts: Counts, family: Family, zeros: str, fixed: dict[str, float]) -> Fit:
    from .likelihood import Rows
    from .mle import solve

    solution = solve(family, Rows.of(counts), counts._policies[:, None], zeros, fixed)
    return Fit._from_solution(counts, family, solution, 0, zeros, fixed)


def _scored(counts: Counts, family: Family, law: Law, method: str, zeros: str) -> Fit:
    """Complete an estimate of the parent law with its distortion and its log-likelihood."""
    if not counts.total_claims:
        return Fit(counts, family, [0.0], 0.0, method)
    # With the rest held, the best distortion is Simon's (11).
    held = _maximum_likelihood(counts, family, zeros, law.parameters())
    return Fit(counts, family, held._working, held.loglik, method, zeros, None, held._log_weight)
