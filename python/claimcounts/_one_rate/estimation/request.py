"""The model to be fitted: its family, its zeros, the observable range and fixed parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import FitError, InputError
from ..._base.rows import OPEN, Rows, group
from ..._base.validate import MAX_CLAIMS, as_integer, as_number, one_of
from ..._families import FAMILIES, Family, RateFamily
from ..._laws import LAWS

ZEROS = ("observed", "truncated", "distorted", "inflated")
ZERO_PARAMETER = {"distorted": "delta", "inflated": "inflation"}
MAX_INTERVAL = 100_000  # an interval's probability is summed class by class
_PLENTY_OF_CLASSES = 10_000  # so many need no counting to see that they determine a model


class RateRequest(NamedTuple):
    """An intercept-only model. Truncated zeros are written as observed ones with `low` = 1."""

    family: Family
    zeros: str = "observed"
    low: int = 0
    high: int = OPEN
    fixed: Mapping[str, float] = {}

    @property
    def zero_name(self) -> str | None:
        """The parameter that changes the zero class."""
        return ZERO_PARAMETER.get(self.zeros)

    @property
    def names(self) -> list[str]:
        """The public parameters."""
        own = list(self.family.names)
        return [*own, self.zero_name] if self.zero_name else own

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are estimated."""
        return [name for name in self.names if name not in self.fixed]

    @property
    def is_plain(self) -> bool:
        """Whether the family is unmodified: no range, changed zeros or fixed parameters."""
        return self.zeros == "observed" and not (self.low or self.fixed) and self.high == OPEN

    @property
    def within(self) -> tuple[int, int | None]:
        """The range as users write it."""
        return self.low, None if self.high == OPEN else self.high

    def parent(self, low: int) -> RateRequest:
        """Return this model with an unchanged zero class, and a range that starts at `low`."""
        fixed = {name: value for name, value in self.fixed.items() if name != self.zero_name}
        return RateRequest(self.family, "observed", low, self.high, fixed)

    def seen(self, rows: Rows) -> Rows:
        """Return the rows within the range; a class across one of its ends is cut there."""
        if not self.low and self.high == OPEN:
            return rows
        inside = (rows.high >= self.low) & (rows.low <= self.high)
        if not inside.any():
            raise FitError(
                "no policy has a claim, so nothing is left once the zeros are set aside"
                if (self.low, self.high) == (1, OPEN)
                else "no policy has a number of claims within the range that could be seen"
            )
        if rows.is_exact:
            return rows.select(inside)
        ends = np.maximum(rows.low, self.low), np.minimum(rows.high, self.high)
        return group(*ends, rows.exposure, np.where(inside, rows.policies, 0))


def check_request(model: str, zeros: str, fixed: Any, within: Any) -> RateRequest:
    """Return the request for the arguments of `fit`, or raise `InputError`."""
    family = FAMILIES[one_of(model, FAMILIES, "model")]
    if zeros == "observed" and fixed is None and within is None:
        return RateRequest(family)
    low, high = _ends(within)
    if one_of(zeros, ZEROS, "treatment of zeros") == "truncated":
        zeros, low = "observed", max(low, 1)
    if low >= high:
        raise InputError(f"within={within!r} must leave two counts or more that could be seen")
    if low and zeros != "observed":
        raise InputError(f"the zeros cannot be {zeros} if they could not be seen")
    request = RateRequest(family, zeros, low, high)
    if fixed is None:
        return request
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map parameter names to values, not {fixed!r}")
    for name in fixed:
        one_of(name, request.names, f"parameter of {family.name}")
    LAWS[model](*(fixed.get(name, 1.0) for name in family.names))  # which checks their ranges
    as_number(fixed.get("delta", 0), "delta", -1.0, inclusive=True)
    if as_number(fixed.get("inflation", 0), "inflation", inclusive=True) >= 1:
        raise InputError(f"inflation must be below 1, not {fixed['inflation']}")
    return request._replace(fixed={name: float(value) for name, value in fixed.items()})


def _ends(within: Any) -> tuple[int, int]:
    if within is None:
        return 0, OPEN
    if not isinstance(within, tuple | list) or len(within) != 2:
        raise InputError(f"within must be a pair such as (2, None) or (0, 3), not {within!r}")
    low, high = within
    low = 0 if low is None else as_integer(low, "the lower end of within", 0)
    if high is None or high == math.inf or as_integer(high, "the upper end of within") > MAX_CLAIMS:
        return low, OPEN
    return low, int(high)


def check_rows(request: RateRequest, rows: Rows) -> None:
    """Refuse data that the family cannot take, or with too few classes to identify it."""
    family = request.family
    if rows.exposure is not None and not isinstance(family, RateFamily):
        raise InputError(
            f"the {family.title} model cannot take exposures: it has no rate that scales with them"
        )
    wide = rows.low < rows.high
    if max(rows.low.max(initial=0, where=wide), request.low) > MAX_INTERVAL:
        raise InputError(
            f"an open class, a band or a range may start at {MAX_INTERVAL:,} claims at most"
        )
    last = int(rows.low[-1]) if rows.high[-1] == request.high else request.high
    if last - request.low > _PLENTY_OF_CLASSES:
        return
    # Each count up to the last class is a class of its own, unless it lies inside a band.
    starts = np.ones(last + 1, bool)
    for low, high in {*zip(rows.low[wide].tolist(), rows.high[wide].tolist(), strict=True)}:
        starts[low + 1 : high + 1] = False
    starts[rows.low] = True
    free_probabilities = (starts[request.low :].sum() - 1) * len(np.unique(rows.years))
    if free_probabilities < len(request.free):
        end = f'ends at "{last} or more"' if request.high == OPEN else f"ends at {request.high}"
        raise FitError(
            f"a table that {end} has too few classes to determine the {family.title} model"
        )
