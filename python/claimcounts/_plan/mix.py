"""The mix of business over which an edit averages a table, and rows that are made up for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Codes
from .._base.errors import InputError
from .._base.validate import Floats
from .._formula.factors import Factor
from .._formula.smooth import PointWeights
from .._formula.values import Variables
from .._glm.estimates import DRIFT_TOLERANCE
from .._reading import Records, read_records
from .axes import point_weights
from .plan import Plan
from .pricing import format_of, past_rows, rates, sums
from .table import RateTable

# A level with no rows gets this share of the weight, so that a mean of such levels is defined.
NO_ROWS_SHARE = 1e-18


class Mix(NamedTuple):
    """Rows, with their weighted exposure and what a plan expects of them."""

    variables: Variables
    exposure: Floats
    expected: Floats

    def totals(self, groups: Codes, count: int) -> tuple[Floats, Floats]:
        """Return the exposure, and what the plan expects, in each of `count` groups of rows."""
        exposure = np.bincount(groups, self.exposure, count).astype(float)
        return exposure, np.bincount(groups, self.expected, count).astype(float)

    def logs_without(self, plan: Plan, tables: Sequence[RateTable]) -> Floats:
        """Return the logarithm of what the plan expects of each row, without some of its tables.

        Without a slope, the sum of the others may be far beyond the range of exp.
        """
        if self.expected.all():
            return np.log(self.expected) - sums(tables, self.variables)["finite"]
        return self.logs_of([table for table in plan.tables if table not in tables])

    def logs_of(self, tables: Sequence[RateTable]) -> Floats:
        """Return the logarithm of what some tables expect of each row."""
        totals = sums(tables, self.variables)
        is_zero = totals.get("separation_direction", 0) < -DRIFT_TOLERANCE
        return np.where(is_zero, -np.inf, np.log(self.exposure) + totals["finite"])


def rows_of(
    plan: Plan, data: Any, options: Mapping[str, Any], with_claims: bool, spare: Sequence[str] = ()
) -> Records:
    """Return the rows of `data` that have exposure, with their weights and perhaps their claims."""
    if isinstance(data, Records):  # a column that has been dropped may now have missing values
        dropped = {name: at for name, at in data.wanted.items() if name not in plan.columns}
        wanted = {name: data.wanted[name] for name in plan.columns}
        data = replace(data, wanted=wanted, spare=data.spare | dropped)
    unwanted = ["policy"] if with_claims else ["policy", "claims"]
    return past_rows(format_of(plan), data, {**options, **dict.fromkeys(unwanted, "none")}, spare)


def mix_of(plan: Plan, data: Any, options: Mapping[str, Any], with_claims: bool = False) -> Mix:
    """Return the rows of `data` that have exposure. Refuse them if `predict` would."""
    variables = Variables(rows_of(plan, data, options, with_claims))
    exposure = variables.records.weighted_exposure()
    expected = exposure * rates(plan, variables)
    if not expected.any():
        raise InputError("the data have no row with exposure and a rate above 0")
    return Mix(variables, exposure, expected)


def rows_with(column: str, values: Any) -> Variables:
    """Return rows that have one column, with these values."""
    records = read_records({column: values}, [column], exposure="none", policy="none")
    return Variables(replace(records, missing_levels={column}))


def point_totals(
    table: RateTable, place: int, variables: Variables, sizes: Floats, groups: Codes | None = None
) -> Floats:
    """Return the sum of `sizes` times the rows' weights at each point of a table's axis.

    The result has a row for each point, and a column for each of the rows' `groups`.
    """
    axis, term = table.axes[place], table.terms[place]
    if isinstance(term, Factor):
        found = [PointWeights(term.codes(variables), None)]
    else:
        found = point_weights(axis, term, variables)
    groups = np.zeros(len(sizes), np.intp) if groups is None else groups
    width = int(groups.max()) + 1
    totals = np.zeros(len(axis.labels) * width)
    for points, weights in found:
        cells = np.asarray(points, np.intp) * width + groups
        totals += np.bincount(cells, sizes if weights is None else sizes * weights, len(totals))
    return totals.reshape(-1, width)
