"""What each edit of a plan cost in deviance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

from .._base.errors import InputError
from .._formula.values import Variables
from .._reading import Records
from .._reading.names import OptionalColumn
from .mix import rows_of
from .plan import Edit, Plan
from .pricing import rates


class Costs(NamedTuple):
    """The Poisson deviance of some rows before each edit, and after the last. NaN if unknown."""

    deviances: list[float]
    intercept_only: float
    rows: float


def rows_to_review(plan: Plan, data: Any, options: Mapping[str, Any]) -> Records:
    """Return rows with their claims, and with any columns that the plan's edits have dropped."""
    earlier = {name for edit in plan.edits for table in edit.tables for name in table.columns}
    dropped = sorted(earlier.difference(plan.columns))
    return rows_of(plan, data, options, True, list(map(OptionalColumn, dropped)))


def costs(plan: Plan, records: Records) -> Costs:
    """Return the deviances of a plan's stages, on rows with their claims."""
    stages = [*plan.edits, Edit("", plan.unscaled().tables, plan.gives_claims)]
    plans = [replace(plan, tables=stage.tables, scale=1.0) for stage in stages]
    records, missing_levels = records.with_spare(), plan.missing_levels | plans[0].missing_levels
    variables = Variables(replace(records, missing_levels=missing_levels))
    assert records.claims is not None
    weights = np.ones(records.size) if records.weights is None else records.weights
    claims, exposure = weights * records.claims, records.weighted_exposure()
    deviances = [math.nan] * len(stages)
    for place, (stage, each) in enumerate(zip(stages, plans, strict=True)):
        if stage.gives_claims and records.wanted.keys() >= {*each.columns}:
            with suppress(InputError):  # an earlier stage may lack a level that was added later
                deviances[place] = 2 * kl_div(claims, exposure * rates(each, variables)).sum()
    null = 2 * kl_div(claims, exposure * claims.sum() / (exposure.sum() or 1)).sum()
    return Costs(deviances, null, weights.sum())
