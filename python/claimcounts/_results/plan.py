"""The public rating plan."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._base.errors import InputError
from .._base.keywords import PastOptions, PriceOptions, ValidationOptions
from .._base.validate import as_number
from .._base.warning import silenced, warn, warns_of_notes
from .._base.words import listed
from .._plan import banding, edits, pricing
from .._plan import file as plan_file
from .._plan.edits import Costs, costs, rows_to_review
from .._plan.mix import mix_of
from .._plan.plan import Plan
from .._plan.product import times
from .._typeset.table import Table
from .base import Pricing, rival_of

if TYPE_CHECKING:
    from .._base.validate import Floats
    from .._show.view import View
    from .validation import Validation

Rows = tuple[Any, Mapping[str, Any]]  # data, with the options for reading them


class RatingPlan(Pricing):
    """What an insurer charges: a base rate, and tables of relativities that multiply it.

    `Tariff.plan` and `claimcounts.load` return a plan. A plan never changes, so each edit returns a
    new one. It has no standard errors, because an edit would make them untrue. ``plan * other``
    multiplies it by a number or by another plan.

    The arguments `data` and `options` are as for a `Tariff`. A table is named by its column or by
    its title. ``print`` and `claimcounts.report` show the tables and the edits, with the cost of
    each edit in deviance on the last rows that were given.

    Examples
    --------
    >>> plan = cc.regress("claims ~ zone", cc.datasets.motor(2000)).plan()
    >>> plan = plan.set("base rate", 0.1).set("zone", {"city": 1.5})
    >>> plan.rate({"zone": ["city"]}).round(2)
    array([0.15])
    """

    def __init__(self, plan: Plan, rows: Rows | None = None) -> None:
        self._plan, self._rows = plan, rows

    @property
    def base_rate(self) -> float:
        """The rate of a policy whose relativities are all 1, for one unit of exposure."""
        return self._plan.base_rate

    @property
    def edits(self) -> list[str]:
        """The descriptions of the edits, in order."""
        return [edit.text for edit in self._plan.edits]

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the fit and on the edits."""
        return list(self._plan.notes)

    def relativities(self) -> Table:
        """Tabulate the entries of all the tables.

        Returns
        -------
        Table
            ``factor``, ``level`` and ``relativity``. A spline has a row for each knot, and a slope
            has one row, "per unit". A level ``(unseen)`` stands for every level that is not listed.
            If `band` has joined levels, there is also their ``group``.
        """
        tables = self._plan.tables[1:]
        columns = {
            "factor": np.array([t.title for t in tables for _ in t.points], object),
            "level": np.array([level for t in tables for level in t.levels], object),
            "relativity": np.concatenate([[], *(t.relativities for t in tables)]),
        }
        if any(table.groups for table in tables):
            columns["group"] = np.array([name for t in tables for name in t.group_names], object)
        return Table(columns)

    def rate(self, data: Any, **options: Unpack[PriceOptions]) -> Floats:
        """Return each row's rate for one unit of exposure.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price. They need no exposure.

        Raises
        ------
        InputError
            If a value is missing, or a table lacks a row's level.
        """
        return pricing.prices(self._plan, data, False, options)["rate"]

    def predict(self, data: Any, **options: Unpack[PriceOptions]) -> Floats:
        """Return the rate times the exposure, for each row of `data`."""
        return pricing.prices(self._plan, data, True, options)["expected"]

    @warns_of_notes
    def validate(
        self,
        data: Any,
        *,
        against: Pricing | str | None = None,
        by: str | Sequence[str] = (),
        level: float = 0.95,
        **options: Unpack[ValidationOptions],
    ) -> Validation:
        """Score the plan on other rows. The arguments are those of `Tariff.validate`."""
        from .validation import Validation, findings_of

        if data is None:
            raise InputError("a plan is validated on rows with their claims, so it needs data")
        return Validation(findings_of(self._plan, data, rival_of(against), by, level, options))

    def set(self, name: str, relativities: Mapping[Any, float] | float) -> RatingPlan:
        """Set the relativities of some levels, bands or knots of one table.

        Parameters
        ----------
        name : str
            The table, or ``"base rate"``.
        relativities : dict or float
            By level, such as ``{"city": 1.3}``; or the base rate. A level that a factor's table
            lacks is added.
        """
        return self._after(edits.set_relativities(self._plan.unscaled(), name, relativities))

    def rebase(self, name: str, level: Any) -> RatingPlan:
        """Give one level or value the relativity 1. The base rate moves, and no price changes.

        Parameters
        ----------
        name : str
            The table.
        level : str or float
            A level, a band, or a value of the column.
        """
        return self._after(edits.rebase(self._plan.unscaled(), name, level))

    def cap(self, name: str, low: float | None = None, high: float | None = None) -> RatingPlan:
        """Keep the relativities of one table within limits. For a spline, those at its knots.

        Parameters
        ----------
        name : str
            The table.
        low, high : float, optional
            The limits.
        """
        return self._after(edits.cap(self._plan.unscaled(), name, low, high))

    def band(
        self,
        name: str,
        data: Any,
        cuts: Sequence[float] | Mapping[str, Sequence[Any]] | None = None,
        count: int | None = None,
        **options: Unpack[PastOptions],
    ) -> RatingPlan:
        """Turn a number into steps, or join a factor's levels, in every table that has the column.

        Parameters
        ----------
        name : str
            The column.
        data : path, data frame or dict
            The rows over which each band is averaged. They need no claims.
        cuts : sequence of float or dict, optional
            Where the second and later bands start; or the levels of each group, by its name.
        count : int, optional
            In place of `cuts`: choose at most so many bands or groups, which lose the least
            deviance. The cuts are round numbers, and each band has at least 1% of the exposure.
        """
        plan = self._plan.unscaled()
        mix = mix_of(plan, data, options)
        return self._after(banding.band(plan, name, mix, cuts, count), (data, options))

    def drop(
        self, name: str, data: Any = None, *, at: Any = None, **options: Unpack[PastOptions]
    ) -> RatingPlan:
        """Remove a column from every table.

        Parameters
        ----------
        name : str
            The column.
        data : path, data frame or dict, optional
            Rows over which its relativities are averaged. Their total stays as it was.
        at : str or float, optional
            In place of `data`: the level or value at which every policy is priced.
        """
        if (data is None) == (at is None):
            raise InputError("drop needs either the data to average over, or a value as at=")
        plan = self._plan.unscaled()
        if data is None:
            return self._after(edits.drop(plan, name, None, at))
        return self._after(edits.drop(plan, name, mix_of(plan, data, options), at), (data, options))

    def round(self, digits: int = 2) -> RatingPlan:
        """Round the relativities, but not the base rate. A slope is left alone, with a warning.

        Parameters
        ----------
        digits : int
            The decimals to keep.
        """
        return self._after(edits.round_relativities(self._plan.unscaled(), digits))

    def balance(
        self, data: Any, to: float | None = None, **options: Unpack[PastOptions]
    ) -> RatingPlan:
        """Move the base rate, so that the rows' predictions add up to a total.

        Parameters
        ----------
        data : path, data frame or dict
            The rows. Each counts by its weight, if the plan has a column of weights.
        to : float, optional
            The total; by default, the claims in `data`.
        """
        plan = self._plan.unscaled()
        if to is None:
            pricing.require_claims(plan, "balance without to=")
        total = None if to is None else as_number(to, "to")
        mix = mix_of(plan, data, options, with_claims=to is None)
        return self._after(edits.balance(plan, mix, total), (data, options))

    def review(self, data: Any, **options: Unpack[PastOptions]) -> RatingPlan:
        """Name the rows on which ``print`` and the report measure the cost of each edit.

        Parameters
        ----------
        data : path, data frame or dict
            Rows with their claims, such as a held-out year.

        Returns
        -------
        RatingPlan
            With the same tables and edits.
        """
        return RatingPlan(self._plan, (rows_to_review(self._plan, data, options), {}))

    def _after(self, edited: Plan, rows: Rows | None = None) -> RatingPlan:
        """Return the edited plan, after warning of what the edit had to say."""
        warn(*edited.notes[len(self._plan.lasting_notes) :])
        return RatingPlan(edited, rows or self._rows)

    def __mul__(self, other: RatingPlan | float) -> RatingPlan:
        """Multiply by an average cost, a loading, or another plan such as a table of severities."""
        if isinstance(other, RatingPlan):
            return self._after(times(self._plan, other._plan))
        if not isinstance(other, Real):
            return NotImplemented
        return self._after(times(self._plan, as_number(other, "what multiplies a plan")))

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to the plan

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan and its edits to `path`, as JSON for `load`. It contains no rows."""
        plan_file.write(self._plan, path)

    def export(
        self, path: str | os.PathLike[str], *, table: str = "policies", column: str | None = None
    ) -> None:
        """Write the plan as a workbook, a table or SQL, with the arguments of `Tariff.export`."""
        from .._plan.export import export

        export(self._plan, path, table, column)

    @cached_property
    def _costs(self) -> Costs | None:
        """The deviance at each edit, if the last rows that were given have claims."""
        if self._rows and self._plan.edits:
            with suppress(InputError), silenced():
                return costs(self._plan, rows_to_review(self._plan, *self._rows))
        return None

    def _fields(self) -> dict[str, Any]:
        return {
            "base_rate": self.base_rate,
            "relativities": self.relativities().to_dict(),
            "edits": self.edits,
            "deviances": self._costs and self._costs.deviances,
            "notes": self.notes,
        }

    def _as_rival(self) -> Plan:
        return self._plan

    def _view(self) -> View:
        from .._show.plan import view

        return view(self._plan, self._costs, self._fields)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the user's rows out of a pickle."""
        return {"_plan": self._plan, "_rows": None}

    def __repr__(self) -> str:
        titles = listed(table.title for table in self._plan.tables[1:])
        return f"<RatingPlan: base rate {self.base_rate:.6g}; {titles or 'no tables'}>"


def plan_behind(plan: RatingPlan) -> Plan:
    """Return the private data behind a rating plan."""
    return plan._plan
