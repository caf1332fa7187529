"""Experience rating: what a policy's record says about its claim rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._base.errors import FitError, InputError
from .._base.validate import MAX_CLAIMS, Floats, Integers, as_vector, as_whole, as_years
from .._families.family import NEAR_INFINITY
from .fitted import FittedLaw


@dataclass(frozen=True, eq=False, repr=False)
class PremiumTable:
    """Bonus-malus factors, by the years and the claims of a record. They multiply `rate`."""

    years: Floats
    claims: Integers
    factors: Floats
    rate: float


def portfolio_rate(fit: FittedLaw) -> float:
    """Return the claim rate of a policy with no record."""
    odds = math.exp(fit.log_weight) if fit.zeros == "inflated" else 0.0
    return fit.working[0] / (1 + odds)


def expected_rate(fit: FittedLaw, claims: Any, years: Any) -> Any:
    """Return the posterior mean rate after k claims in t years: (k + 1) P(k + 1) / (t P(k))."""
    family = fit.family
    if not family.code:
        raise InputError(f"the {family.title} model has no claim rate that scales with time")
    if fit.working[0] == 0:
        raise FitError("the fitted claim rate is 0, so a policy's record cannot change it")
    if fit.working[-1] == NEAR_INFINITY:
        raise FitError("the fitted claim rate is infinite, so it gives no premiums")
    try:
        grid = np.broadcast_arrays(claims, years)
    except ValueError:
        raise InputError("claims and years have shapes that do not broadcast") from None
    k = as_whole(grid[0].ravel(), "claims", MAX_CLAIMS)
    t = as_years(grid[1].ravel(), "years")[0]
    if not (np.isfinite(t) & ((t > 0) | ((t == 0) & (k == 0)))).all():
        raise InputError("years must be finite and above 0, or 0 with no claims")

    rates = np.full(len(k), portfolio_rate(fit))
    if (seen := t > 0).any():
        k, t = k[seen], t[seen]
        here, above = (family.log_probabilities(k + j, *exposed(fit, t)) for j in (0, 1))
        if fit.zeros == "inflated":
            here = np.where(k == 0, np.logaddexp(here, fit.log_weight), here)
        rates[seen] = (k + 1) / t * np.exp(above - here)
    return rates.reshape(grid[0].shape)[()]


def exposed(fit: FittedLaw, exposure: Floats | float) -> list[Any]:
    """Return the working parameters at these exposures, which multiply the rate and the spread."""
    pairs = zip(fit.family.places, fit.working, strict=True)
    return [value if place == 1 else value * exposure for place, value in pairs]


def bonus_malus(fit: FittedLaw, years: Any, claims: Any) -> tuple[Floats, Integers, Floats, float]:
    """Return the years, the claims, `expected_rate` over the portfolio's rate, and that rate."""
    rows = as_vector(range(1, int(years) + 1) if isinstance(years, Integral) else years, "years")
    columns = range(int(claims) + 1) if isinstance(claims, Integral) else claims
    classes = as_whole(columns, "claims", MAX_CLAIMS).astype(np.int64)
    if not (len(rows) and len(classes)):
        raise InputError("a bonus-malus table needs at least one row and one column")
    rate = portfolio_rate(fit)
    return rows, classes, expected_rate(fit, classes, rows[:, None]) / rate, rate
