"""A tariff's law in the form that the shared checks and premiums take."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.rows import Rows
from ..._base.validate import Floats, Integers
from ..._families import FAMILIES
from ..._statistics import premiums
from ..._statistics.fitted import FittedLaw
from ..solver import Estimate


def law_on(fit: Estimate, rows: Rows) -> FittedLaw:
    """Give the law at a mean of 1, for rows whose exposures are their means."""
    family = FAMILIES[fit.model]
    working = np.array([1.0, fit.share, fit.dispersion])[family.places].tolist()
    if fit.inflation:
        log_odds = math.log(fit.inflation / (1 - fit.inflation))
        return FittedLaw(family, working, rows, "inflated", log_odds)
    return FittedLaw(family, working, rows, low=int(fit.zeros == "truncated"))


def bonus_malus_at(
    fit: Estimate, rate: float, years: Any, claims: Any
) -> tuple[Floats, Integers, Floats, float]:
    """Tabulate the experience factors of a risk with this claim rate."""
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so a risk factor has no meaning")
    none = np.zeros(0, np.int64)
    law = law_on(fit, Rows(none, none, None, np.zeros(0)))
    law = law._replace(working=premiums.exposed(law, rate / (1 - fit.inflation)))
    return *premiums.bonus_malus(law, years, claims)[:3], rate
