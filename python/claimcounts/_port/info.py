"""The one place where an INFO of the 1983 routines becomes an exception."""

from __future__ import annotations

from enum import IntEnum

from .._base.errors import FitError, InputError


class Info(IntEnum):
    """The positive codes, under their Fortran names."""

    IRANGE = 1
    IDISP = 2
    IASTRY = 3
    ICAP = 4
    ISHORT = 5
    ISIZE = 6
    ILOST = 7


STALLS = (Info.IRANGE, Info.ICAP, Info.ISHORT)  # MAXB's codes when it creeps towards gamma = 0

_FAILURES = {
    Info.IRANGE: "a term of its formulas is outside the range of double precision",
    Info.IDISP: "the variance is not above the mean",
    Info.IASTRY: "Newton's method does not lead from its start to a valid solution",
    Info.ICAP: "it has not converged within its limit of steps and work",
    Info.ISHORT: "its search stopped short of the maximum, by over 0.001 in log-likelihood",
    Info.ISIZE: (
        "the table is too long (GRADAM, and so MAXB, takes up to 170 claims a policy; "
        "FUNCTM and PROB take up to 10,000 classes)"
    ),
    Info.ILOST: "rounding would leave fewer than six digits at so extreme a shape",
}

_NO_CLAIMS = "y must hold at least one claim"

# The rules that only the Fortran checks, by routine and position of the argument.
_RULES = {
    ("STATM", 3): "y must hold at least two policies",
    ("FNM", 4): _NO_CLAIMS,
    ("DERM", 4): _NO_CLAIMS,
    ("FUNCTM", 3): "gamma must not be above the mean of y",
    ("FUNCTM", 5): _NO_CLAIMS,
    ("GRADAM", 3): _NO_CLAIMS,
    ("GRADAM", 5): "eta, which is gamma * (1 + beta), must be above gamma",
    ("GAB", 7): "p0 must lie between 0 and 1",
    ("PROB", 4): "gamma must be above -min(1, alpha) / (1 + beta)",
}


def failure(routine: str, info: int) -> Exception:
    """Return InputError for a negative `info` and FitError for a positive one."""
    if info < 0:
        rule = _RULES.get((routine, -info), f"argument {-info} is invalid")
        return InputError(f"{routine}: {rule}")
    return FitError(
        f"the 1983 routine {routine} has no answer: {_FAILURES[Info(info)]}. "
        'The default method, "mle", does not have this limit.'
    )


def boundary_failure(routine: str) -> FitError:
    """Return the error for a search that failed because the maximum is at gamma = 0."""
    return FitError(
        f"the 1983 routine {routine} has no answer: the likelihood has its maximum at gamma = 0, "
        "which its search cannot reach because it keeps gamma positive. There the convolution is "
        'the negative binomial, and the likelihood ratio is 0. The default method, "mle", and '
        'lr_test(fit(counts, "negbin"), fit(counts, "delaporte")) do not have this limit.'
    )
