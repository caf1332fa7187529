"""The claims, policies and exposures of the whole data as numbers, and the check of each cell."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import Code, InputError
from .._base.rows import OPEN
from .._base.validate import (
    EXPOSURE_RANGE,
    MAX_CLAIMS,
    MAX_POLICIES,
    Flags,
    Floats,
    Integers,
    is_whole,
)
from .._base.words import WarningNote, flag, flag_with, quoted
from .._sources.cells import TRUTH, Cell, class_of, clean, is_missing, number
from .._sources.source import ScanSpec, Source
from .._sources.typed import ParsedColumns, is_shown_as_date, not_a_number
from .dates import as_days
from .exposure import DAYS_A_YEAR, IN_A_YEAR, Expression
from .labels import holds_integers
from .names import RATE_CURE
from .roles import Roles

BAND_AS_DATE = 'A spreadsheet turns a band such as 3-5 into a date: if so, retype it as "3 to 5".'
# Such as 2024.5; and days from 1900 as in a spreadsheet, or from 1960 or 1970 as in SAS and R.
_DATES_AS_NUMBERS = {"year": (1900, 2100), "day": (10_000, 60_000)}
_LOWEST, _HIGHEST = EXPOSURE_RANGE
_NO_EXPOSURE = f"is not an exposure (0, or from {_LOWEST:g} to {_HIGHEST:g})."


class AsFitted(NamedTuple):
    """What a tariff knows of the columns of its new rows."""

    # Its levels, by column. They are data, even if they read "All", "NA" or "(years)".
    levels: Mapping[str, Collection[str]]
    time_unit: str | None = None  # see `Portfolio.time_unit`


class Portfolio(ParsedColumns):
    """The columns of the whole data that have a role, as numbers.

    Attributes
    ----------
    claims, policies, exposure : numpy.ndarray or None
        For a band, `claims` has its lowest count.
    highest : numpy.ndarray or None
        The highest count of each band, and -1 for a single count; None if there is no band.
    expression : Expression or None
        That of the `roles`, with its columns of dates known.
    """

    def __init__(
        self,
        source: Source,
        spec: ScanSpec,
        roles: Roles,
        has_bands: bool,
        fitted: AsFitted | None = None,
    ) -> None:
        super().__init__(source, spec, [i for i in (roles.claims, roles.policies) if i is not None])
        self.roles, self.has_bands = roles, has_bands
        self.highest: Integers | None = None
        self.is_truth = False
        if roles.claims is not None:
            self._read_classes(roles.claims)
        self.claims = None if roles.claims is None else self.values[roles.claims]
        self.policies = None if roles.policies is None else self.values[roles.policies]
        self.expression = roles.expression
        self.exposure: Floats | None = self.values[roles.exposure[0]] if roles.exposure else None
        self._dates: Mapping[int, str] = {}
        if roles.expression:
            self._compute_exposure(roles.expression, fitted)
        elif fitted and fitted.time_unit and self.exposure is not None and self.time_unit():
            self.exposure = self.exposure * IN_A_YEAR[fitted.time_unit]  # a duration, in years

    def _compute_exposure(self, expression: Expression, fitted: AsFitted | None) -> None:
        """Work out the exposure. For a tariff, dates in any form give the unit of its fit."""
        unit = fitted and fitted.time_unit
        days = [] if fitted else [i for i, each in self.source.periods.items() if each == "day"]
        if unit == "year" and self.time_unit() == "day":
            days = expression.summed
        expression = expression.with_dates(self.columns, days, self.spec.names)
        self.expression = replace(expression, in_days=unit == "day")
        self._dates = expression.dates or {}
        for index in self._dates.keys() - days:
            self.values[index] = as_days(self.columns[index], self._dates[index])
        self.exposure = self.expression.evaluate(self.values, self.source.durations)
        if unit and (found := self.time_unit()) and found != unit:
            raise InputError(
                f"{self.name_exposure()} counted {unit}s in the fit, and counts {found}s in these "
                "rows. Store its columns as they were in the fit."
            )
        if not fitted and expression.divides_twice(self.values, self.source.durations):
            cure = flag_with("exposure", f"({expression.text}) * {DAYS_A_YEAR}")
            raise InputError(
                f"{self.name_exposure()} seems to divide by a number of days, but dates and "
                f"durations already give years. To count their days instead, pass {cure}."
            )

    def warn(self, text: str, code: Code | None = None) -> None:
        """Add a warning to the notes."""
        self.notes.append(WarningNote(text, code))

    def name_exposure(self) -> str:
        """Return the exposure's column or expression, as an error message names it."""
        if self.expression and self.expression.tree.kind != "column":
            return f"the exposure {quoted(self.expression.text)}"
        return self.name(self.roles.exposure[0])

    def describe_exposure(self) -> str:
        """Return where the exposure comes from, for the note on what was read."""
        if self.expression and not self.expression.is_product:
            unit = self._dates and self.expression.unit(self.spec.names, None)
            return self.expression.text + (", in years" if unit else "")
        constants = [f"{each:g}" for each in self.expression.constants] if self.expression else []
        return " times ".join([*map(self.name, self.roles.exposure), *constants])

    def time_unit(self) -> str | None:
        """Return the unit in which dates or durations enter the exposure; None if there are none.

        Dates that are stored as numbers are known by their size.
        """
        expression = self.expression
        if self._dates or self.source.durations.intersection(self.roles.exposure):
            return "day" if expression and expression.counts_days else "year"
        if expression is None or len(expression.summed) != 2:
            return None
        if unit := self.source.periods.get(expression.summed[0]):
            return unit
        values = np.concatenate([self.values[index] for index in expression.summed])
        for unit, (low, high) in _DATES_AS_NUMBERS.items():
            # Some ends may be open. But an odometer's readings have only a part in the range.
            if ((low < values) & (values < high)).sum() > 0.8 * np.isfinite(values).sum():
                return unit
        return None

    def forget(self, roles: Collection[str]) -> None:
        """Drop the columns of some of the roles "claims", "policies" and "exposure"."""
        for role in roles:
            setattr(self, role, None)
            setattr(self.roles, role, () if role == "exposure" else None)
        self.values = {index: self.values[index] for index in self.roles.numeric}

    def _read_classes(self, index: int) -> None:
        """Read the claims that are written as yes and no, or as bands such as "3-5" and "6+"."""
        column = self.columns[index]
        texts = [clean(text).lower() for text in column.texts]
        if TRUTH.keys() & texts and not np.isfinite(self.values[index]).any():
            truth = (TRUTH.get(text, np.nan) for text in texts)
            self.values[index] = column.per_cell(truth, np.nan)
            self.is_truth = True
        ends = [None if text.isdigit() else class_of(text) for text in texts]
        if any(ends) and self.has_bands:
            # Clipped, so that a count above the limit is refused like any other.
            lows = (min(end[0], 1e300) if end else np.nan for end in ends)
            low = column.per_cell(map(float, lows), np.nan)
            self.values[index] = np.where(np.isnan(low), self.values[index], low)
            highs = (min(end[1], OPEN) if end else -1 for end in ends)
            self.highest = column.per_cell(highs, -1)

    def check_cells(self, allow_missing: bool = False) -> None:
        """Refuse the first cell of data that is not a count, a weight or an exposure."""
        bad: dict[int, Flags] = {}
        # Of a sum only the result need be an exposure: a milepost or a date may be anything.
        is_sum = self.expression is not None and not self.expression.is_product
        for index, values in self.values.items():
            column = self.columns[index]
            by_range = index != self.roles.claims or holds_integers(column)
            least = _LOWEST if index in self.roles.exposure else 0
            if by_range and least <= values.min(initial=1) <= values.max(initial=1) <= MAX_CLAIMS:
                continue  # the usual case, which needs no temporary array
            if index == self.roles.claims:
                good = is_whole(values, MAX_CLAIMS)
                if self.highest is not None:
                    good &= (self.highest <= MAX_CLAIMS) | (self.highest == OPEN)
            elif index == self.roles.policies:
                good = (values >= 0) & (values <= MAX_POLICIES)
            elif is_sum:
                good = np.isfinite(values)
            else:
                good = _is_exposure(values)
            if not good.all():
                # A row without exposure is left out, so its claims may be unknown.
                is_unexposed = self.exposure is not None and self.exposure == 0
                good |= column.missing() & (allow_missing or is_unexposed)
                bad[index] = self.is_data & ~good
        self.refuse(bad, self._why_bad)
        if self.expression and self.exposure is not None:
            self._check_expression(self.exposure)
        added = [self.roles.policies] if self.policies is not None else self.roles.numeric
        for index in self.source.merged.keys() & added:
            raise InputError(
                f"{self.source.merged[index]}, {self.name(index)}: the cells are merged, so their "
                "number would count once for each row. Give each row its own, or join the rows."
            )

    def _check_expression(self, exposure: Floats) -> None:
        """Refuse a row whose cells are valid, but whose computed exposure is out of range."""
        bad = self.is_data & ~_is_exposure(exposure)
        for index in self.roles.exposure if bad.any() else ():
            bad &= ~np.isnan(self.values[index])
        if bad.any():
            place, _, at = self.first(bad)
            result = f"the result, {exposure[at]:.6g}, {_NO_EXPOSURE}"
            raise InputError(f"{place}, {self.name_exposure()}: {result}")

    def _why_bad(self, index: int, cell: Cell) -> str:
        """Return the sentence that says what is wrong with a cell of column `index`."""
        shown = quoted(clean(cell) if isinstance(cell, str) else cell)
        if index == self.roles.claims and self.has_bands and class_of(cell):
            return f"{shown} is above the limit of {MAX_CLAIMS:,}."
        if is_missing(cell) or cell != cell:
            is_word = isinstance(cell, str) and clean(cell)
            cause = f"{shown} stands for a missing value" if is_word else "the value is missing"
            return f"{cause}. Fill it in, or leave such rows out with {flag('drop_missing')}."
        if index in self._dates:
            first = "day" if self._dates[index] == "dmy" else "month"
            return f"{shown} is not a date, in ISO form or with the {first} first."
        if math.isnan(number(cell, self.mark)):
            why = not_a_number(cell, self.mark)
            is_date = index == self.roles.claims and is_shown_as_date(cell)
            return f"{why} {BAND_AS_DATE}" if is_date else why
        return f"{shown} {self._why_out_of_range(index, cell)}"

    def _why_out_of_range(self, index: int, cell: Cell) -> str:
        if index in self.roles.exposure:
            return _NO_EXPOSURE
        value, other = number(cell, self.mark), "," if self.mark == "." else "."
        limit = MAX_CLAIMS if index == self.roles.claims else MAX_POLICIES
        if limit < value < math.inf:
            return f"is above the limit of {limit:,}."
        if index == self.roles.policies:
            return "is not a count or a weight (0 or more)."
        hint = ""
        if value >= 0 and number(cell, other).is_integer():
            hint = f" If it means {number(cell, other):.0f}, pass {flag('decimal', other)}."
        hint += f" {RATE_CURE}" if value > 0 else ""
        return f"is not a count (a whole number, 0 or more).{hint}"


def _is_exposure(values: Floats) -> Flags:
    return (values == 0) | ((values >= _LOWEST) & (values <= _HIGHEST))
