"""Ruohonen's estimators, run by the port of his routines."""

from __future__ import annotations

from .._base.counts import Counts
from .._base.errors import FitError, InputError
from .._laws.delaporte import Delaporte
from .._laws.negbin import NegativeBinomial
from . import routines


def _require_zeros(with_zeros: bool) -> None:
    if not with_zeros:
        raise InputError("Ruohonen's routines need the zeros as observed; use the method mle")


def param(counts: Counts, with_zeros: bool) -> NegativeBinomial:
    """Fit the negative binomial by PARAM."""
    _require_zeros(with_zeros)
    alpha, beta = routines.param(counts)
    return NegativeBinomial(alpha, alpha / beta)


def maxb(counts: Counts, with_zeros: bool) -> Delaporte:
    """Fit the Delaporte by MAXB."""
    _require_zeros(with_zeros)
    return Delaporte(*routines.maxb(counts))


def gab(counts: Counts, with_zeros: bool) -> Delaporte:
    """Match the Delaporte's mean, variance and zero class by GAB."""
    _require_zeros(with_zeros)
    sample = routines.statm(counts)
    try:
        return Delaporte(*routines.gab(sample.mean, sample.variance, sample.p0))
    except (FitError, InputError) as error:
        raise FitError(
            f"no Delaporte distribution has this mean, variance and zero class ({error}). "
            'Maximum likelihood (method "mle") always has an answer.'
        ) from None
