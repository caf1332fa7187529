"""`impact`: who pays more, and who pays less, under new rates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from .._base.errors import InputError
from .._base.keywords import ValidationOptions
from .._base.warning import warns_of_notes
from .._plan.plan import Plan
from .._tariff.file import read_tariff_or_plan
from .._tariff.impact import Dislocation, Rates, dislocation, side_by_side
from .._tariff.sums import rating_plan
from .base import Shown
from .plan import RatingPlan, plan_behind
from .tariff import Tariff, fitted_model_of
from .validation import names_in

if TYPE_CHECKING:
    from .._base.validate import Floats
    from .._show.view import View
    from .._typeset.table import Table

PLAN_SUFFIXES = (".json", ".xlsx", ".csv")  # any other text is the name of a column
GivenRates = RatingPlan | Tariff | str | os.PathLike[str]


class Impact(Shown):
    """The change in a portfolio's prices from old rates to new ones. `impact` makes it.

    `bands` and `by` have each group's ``rows``, its ``exposure`` and ``share`` of the exposure,
    the totals ``old`` and ``new`` of rate times exposure, and the ``change`` of that total.
    """

    def __init__(self, found: Dislocation) -> None:
        self._found = found

    @property
    def overall(self) -> float:
        """The relative change of the total: the new total divided by the old one, less 1."""
        return self._found.overall

    @property
    def changes(self) -> Floats:
        """The relative change of each row's rate."""
        return self._found.changes.copy()

    @property
    def bands(self) -> Table:
        """The rows, grouped by the size of their change, which lies from ``low`` to ``high``."""
        return self._found.bands

    @property
    def by(self) -> dict[str, Table]:
        """A table by ``level`` for each column that was asked for."""
        return dict(self._found.by)

    @property
    def movers(self) -> Table:
        """The rows with the five largest rises, and with the five largest falls."""
        return self._found.movers

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the comparison."""
        return list(self._found.notes)

    def relativities(self) -> Table:
        """Put the two plans' base rates and relativities side by side.

        Returns
        -------
        Table
            ``factor``, ``level``, ``old`` and ``new``; NaN where a plan has no such entry.
        """
        return side_by_side(self._found.old, self._found.new)

    def _view(self) -> View:
        from .._show.impact import view

        return view(self._found)


@warns_of_notes
def impact(
    old: GivenRates,
    new: GivenRates,
    data: Any,
    by: str | Sequence[str] = (),
    **options: Unpack[ValidationOptions],
) -> Impact:
    """Compare the prices of a portfolio under old and new rates: a dislocation analysis.

    Parameters
    ----------
    old, new : RatingPlan, Tariff, path or str
        Each is a plan, a tariff, the file of either, or a column of rates for one unit of exposure.
    data : path, data frame or dict
        The rows. They need no claims. Each counts by its exposure times its weight.
    by : str or list of str
        Columns by which to tabulate the change. A number is cut into ten bands.
    **options
        As for `Tariff.predict`, and ``weights``. A ``policy`` column is shown with the movers.

    Examples
    --------
    >>> rows = {"old": [100, 300], "new": [120, 300], "exposure": [1, 1]}
    >>> round(cc.impact("old", "new", rows).overall, 2)
    0.05
    """
    sides = plan_or_column(old, "old"), plan_or_column(new, "new")
    return Impact(dislocation(*sides, data, names_in(by), options))


def plan_or_column(given: Any, name: str) -> Rates:
    """Return the plan of a tariff, a rating plan or a file; or else the name of a column."""
    if isinstance(given, RatingPlan):
        return plan_behind(given)
    if isinstance(given, Tariff):
        return rating_plan(fitted_model_of(given))
    if isinstance(given, os.PathLike) or str(given).lower().endswith(PLAN_SUFFIXES):
        found = read_tariff_or_plan(given)
        return found if isinstance(found, Plan) else rating_plan(found)
    if not isinstance(given, str):
        kind = type(given).__name__
        raise InputError(f"{name} is a plan, a tariff, a file or a column's name, not a {kind}")
    return given
