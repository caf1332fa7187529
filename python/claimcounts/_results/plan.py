"""The public rating plan."""

from __future__ import annotations

import os
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.validate import as_number
from .._plan import file as plan_file
from .._plan import pricing
from .._plan.plan import Plan
from .._typeset.table import Table

if TYPE_CHECKING:
    from .._base.validate import Floats


class RatingPlan:
    """What an insurer charges: a base rate, and tables of relativities that multiply it.

    `Tariff.plan` and `claimcounts.load` make one. A plan never changes: each edit returns a new
    one. It holds no standard errors, as an edit would make them untrue. Where a method takes
    `data` and `options`, they are as for a `Tariff`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def base_rate(self) -> float:
        """float: The rate of a policy whose relativities are all 1, for one unit of exposure."""
        return self._plan.base_rate

    def relativities(self) -> Table:
        """Tabulate the entries of all the tables.

        Returns
        -------
        Table
            ``factor``, ``level`` and ``relativity``. A spline has a row for each knot, and a slope
            has one row, "per unit". A level ``(unseen)`` stands for every level that is not listed.
        """
        tables = self._plan.tables[1:]
        return Table({
            "factor": np.array([t.title for t in tables for _ in t.points], object),
            "level": np.array([level for t in tables for level in t.levels], object),
            "relativity": np.concatenate([[], *(t.shown["relativity"] for t in tables)]),
        })  # fmt: skip

    def rate(self, data: Any, **options: Any) -> Floats:
        """Give each row's rate for one unit of exposure.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price. They need no exposure.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        InputError
            If a value is missing, or a table lacks a row's level.
        """
        return pricing.prices(self._plan, data, False, options)["rate"]

    def predict(self, data: Any, **options: Any) -> Floats:
        """Give each row's rate times its exposure.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price.

        Returns
        -------
        numpy.ndarray
        """
        return pricing.prices(self._plan, data, True, options)["expected"]

    def __mul__(self, other: RatingPlan | float) -> RatingPlan:
        """Multiply by an average cost, a loading, or another plan such as a table of severities."""
        from .._plan.product import times

        if isinstance(other, RatingPlan):
            return RatingPlan(times(self._plan, other._plan))
        if not isinstance(other, Real):
            return NotImplemented
        return RatingPlan(times(self._plan, as_number(other, "what multiplies a plan")))

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to the plan

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan and its edits as JSON for `load`. No policy's data go in.

        Parameters
        ----------
        path : str or path
        """
        plan_file.write(self._plan, path)

    def export(self, path: str | os.PathLike[str], *, table: str = "policies") -> None:
        """Write the plan as a workbook, a table or SQL, as `Tariff.export` does.

        Parameters
        ----------
        path : str or path
            Its name ends in ``.xlsx``, ``.csv`` or ``.sql``.
        table : str
            The table that the SQL reads.
        """
        from .._plan.export import export

        export(self._plan, path, table)


def plan_behind(plan: RatingPlan) -> Plan:
    """Return the private data behind a rating plan."""
    return plan._plan
