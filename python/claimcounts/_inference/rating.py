"""Experience rating: what a policy's record says about its claim rate."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import FitError, InputError
from .._estimators.likelihood import ClassLaw
from .._numerics.jet import Jet
from .._results.records import BonusMalus
from .._validate import MAX_CLAIMS, as_vector, as_whole

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._fit import Fit


def expected_rate(fit: Fit, claims: ArrayLike, years: ArrayLike) -> Any:
    """Give the posterior mean of any mixed Poisson law: (k + 1) P(k + 1) / (t P(k))."""
    if fit._family.scales_with_exposure is None:
        raise InputError(f"the {fit._family.title} model has no claim rate that scales with time")
    if fit._working[0] == 0:
        raise FitError("the fitted claim rate is 0, so a policy's record cannot change it")
    try:
        grid = np.broadcast_arrays(claims, years)
    except ValueError:
        raise InputError("claims and years have shapes that do not broadcast") from None
    k = as_whole(grid[0].ravel(), "claims", MAX_CLAIMS).astype(np.int64)
    t = as_vector(grid[1].ravel(), "years")
    if not (np.isfinite(t) & ((t > 0) | ((t == 0) & (k == 0)))).all():
        raise InputError("years must be finite and above 0, or 0 with no claims")

    rates = np.full(len(k), fit._working[0])
    order = np.flatnonzero(t > 0)
    order = order[np.argsort(k[order])]
    k, t = k[order], t[order]
    if len(k):
        with np.errstate(all="ignore"):
            law = ClassLaw(fit._family, [Jet.constant(v) for v in fit._working], None, t[:, None])
            here, above = (
                law.unscaled(j, False) + law.log_scale for j in (np.maximum(k, 1), k + 1)
            )
        log_ratio = above.value - np.where(k[:, None] == 0, law.log_zero.value, here.value)
        rates[order] = (k + 1) / t * np.exp(log_ratio[:, 0])
    return rates.reshape(grid[0].shape)[()]


def bonus_malus(fit: Fit, years: int | ArrayLike, claims: int | ArrayLike) -> BonusMalus:
    """Tabulate `expected_rate` over the mean."""
    rows = as_vector(range(1, int(years) + 1) if isinstance(years, Integral) else years, "years")
    columns = range(int(claims) + 1) if isinstance(claims, Integral) else claims
    classes = as_whole(columns, "claims", MAX_CLAIMS).astype(np.int64)
    if not (len(rows) and len(classes)):
        raise InputError("a bonus-malus table needs at least one row and one column")
    rate = fit._working[0]
    return BonusMalus(rows, classes, expected_rate(fit, classes, rows[:, None]) / rate, rate)
