"""From a portfolio and a request to an estimate, by any method."""

from __future__ import annotations

from functools import partial

from ..._base.counts import Counts, rows_of
from ..._base.errors import InputError
from ..._base.rows import OPEN, Rows
from ..._base.validate import one_of
from ..._laws import match
from ..._port import estimators
from . import simon, zamani_ismail
from .mle import is_plain_table, solve_by_search, solve_plain_table
from .request import RateRequest, check_rows
from .solution import RateEstimate

# The authors' own estimators, by method and by the model that each was written for.
_ESTIMATORS = {
    ("ruohonen", "negbin"): estimators.param,
    ("ruohonen", "delaporte"): estimators.maxb,
    ("zero-class", "delaporte"): estimators.gab,
    ("simon", "negbin"): simon.iterate,
    ("zamani-ismail", "nb-lindley"): zamani_ismail.estimate,
}
LIKELIHOOD_METHODS = ("mle", "ruohonen", "simon", "zamani-ismail")  # these all seek the maximum


def methods_of(model: str) -> tuple[str, ...]:
    """List the methods that a model has."""
    return "mle", "moments", *(method for method, owner in _ESTIMATORS if owner == model)


def estimate(counts: Counts, request: RateRequest, method: str = "mle") -> RateEstimate:
    """Return the estimate of the requested model by one of `methods_of` its family."""
    rows = rows_of(counts)
    if method == "mle":
        found = solve_plain_table(request, rows) if is_plain_table(request, rows) else None
        if found:
            return RateEstimate(request, rows, *found)
        return _maximise(request, request.seen(rows))

    one_of(method, methods_of(request.family.name), f"method for {request.family.name}")
    beyond = {
        "fixed parameters": request.fixed,
        "an open class": counts.open_last,
        "bands": counts.has_bands,
        "exposures": counts.has_exposure,
        "a range of counts": request.low > 1 or request.high < OPEN,
        "inflated zeros": request.zeros == "inflated",
    }
    for what, is_asked in beyond.items():
        if is_asked:
            raise InputError(f"the method {method} cannot take {what}; the method mle can")
    rows, with_zeros = request.seen(rows), request.is_plain
    if not (with_zeros or counts.total_claims):
        _maximise(request, rows)  # raises the error for a table without claims
    model = request.family.name
    law = _ESTIMATORS.get((method, model), partial(match, model))(counts, with_zeros)
    # With the rest fixed, the best distortion is Simon's (11).
    at_estimate = _maximise(request._replace(fixed=law.parameters()), rows)
    return at_estimate._replace(request=request, method=method)


def _maximise(request: RateRequest, rows: Rows) -> RateEstimate:
    if not is_plain_table(request, rows):
        check_rows(request, rows)
    solution = solve_by_search(request, rows._replace(policies=rows.policies[None]))
    return solution.estimate(0, request, rows)
