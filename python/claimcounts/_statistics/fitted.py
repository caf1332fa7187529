"""A fitted distribution with its data, and the numbers of policies that it expects.

It is the input of the diagnostics and the premiums.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.rows import OPEN, Rows
from .._base.validate import Floats, Integers
from .._families.family import VANISHING_RATE, Family
from .._laws import Law, law_at, law_at_zero_rate


class FittedLaw(NamedTuple):
    """The distribution at one unit of exposure. For a tariff the rows' means are the exposures.

    The *mass* of a class is its probability before truncation or a changed zero class is allowed
    for by rescaling. Masses are divided by the rate, `working[0]`, which may then fall to 0.
    """

    family: Family
    working: Sequence[float]
    rows: Rows
    zeros: str = "observed"  # or "distorted" or "inflated"; truncated zeros have a `low` of 1
    log_weight: float = 0.0  # log((1 + delta) / rate) if distorted, the log odds if inflated
    low: int = 0  # the range of counts that could be seen
    high: int = OPEN
    is_rate_fixed: bool = False  # whether the rate was given, and not estimated

    @property
    def point(self) -> Floats:
        """The working parameters as the family's kernels take them."""
        # Where counts start above 1, the share at a rate of 0 goes with `VANISHING_RATE` itself.
        longest = 1.0 if self.low > 1 else float(self.rows.years.max())
        rate = self.working[0] or VANISHING_RATE / longest
        return self.family.points(float(rate), *self.working[1:])

    @property
    def parent(self) -> Law:
        """The distribution before its zeros or range are changed; at a boundary, the limit."""
        if not self.working[0] and (self.low or self.zeros == "distorted"):
            return law_at_zero_rate(self.family.name, *self.working)
        return law_at(self.family.name, *self.working)

    def log_mass(self, low: Any, high: Any, exposure: Floats, spread_factor: Any = None) -> Floats:
        """Return log(mass / rate) of the class from `low` to `high`, at each exposure.

        Each exposure may have its own class, if all of them start at 0 or none does; and its own
        `spread_factor`, as in `Rows`.
        """
        ones, point = np.ones(len(exposure), np.int64), self.point
        rows = Rows(low * ones, high * ones, exposure, np.ones(len(exposure)), spread_factor)

        def log_terms(classes: Rows) -> Floats:
            return self.family.terms(classes, point).value[:, 0]

        with np.errstate(all="ignore"):
            if np.any(low):  # the family gives these over the rate already
                return log_terms(rows)
            if self.zeros == "observed":
                return log_terms(rows) - np.log(point[0] * exposure)
            zero = log_terms(rows._replace(high=rows.low))
            if self.zeros == "inflated":
                mass = np.logaddexp(zero, self.log_weight) - np.log(point[0] * exposure)
            else:
                mass = zero + self.log_weight - np.log(exposure)
            if (wide := rows.high > 0).any():
                claimed = rows.select(wide)
                mass[wide] = np.logaddexp(mass[wide], log_terms(claimed._replace(low=ones[wide])))
            return mass

    def log_seen(self, low: Any, high: Any, exposure: Floats, spread_factor: Any = None) -> Floats:
        """Return log P(low <= K <= high), given that K lies in the range that could be seen."""
        seen = self.log_mass(self.low, self.high, exposure, spread_factor)
        return self.log_mass(low, high, exposure, spread_factor) - seen

    def log_classes(
        self, low: Integers, high: Integers, exposure: Floats, spread_factor: Any = None
    ) -> Floats:
        """Return each row's log-probability of its own class, which may be empty."""
        logs = np.full(len(low), -np.inf)
        for these in ((low == 0) & (high >= 0), (low > 0) & (high >= low)):
            if these.any():
                own = None if spread_factor is None else spread_factor[these]
                logs[these] = self.log_seen(low[these], high[these], exposure[these], own)
        return np.minimum(logs, 0)


class Frequencies(NamedTuple):
    """Policies by their claims. The cells cover every count that could be seen."""

    starts: Integers
    observed: Floats
    expected: Floats  # of several fits: fits by cells
    end: int | None = None  # of the last cell, unless that holds the whole tail
