"""All that the package knows of a family. Other code asks this object, and never tests its name.

A family has *working* parameters in which each of its limits is an ordinary point: a level, and
any of a share and a spread. At a level of 0 there are no claims. A *point* holds all three, and
then the coordinate of a changed zero class; arrays of points have four rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base.jet import Jet
from .._base.rows import Rows
from .._base.validate import Floats

# A level that stands for 0 in a truncated law: the difference is far below rounding error.
VANISHING_RATE = 1e-30
# A rate or spread that stands for infinity. A law there is within about 1e-15 of its limit.
NEAR_INFINITY = 1e30
FREE = -1.0  # marks a value of `FixedParts` that is to be estimated
MEANING_OF_MEAN = "the mean number of {claims} {each}"


class FixedParts(NamedTuple):
    """What fixed parameters mean to the search. The level is the sum of the first two."""

    poisson: float = 0.0
    mixed: float = FREE
    spread: float = FREE
    shape: float = FREE  # mixed / spread


class Limit(NamedTuple):
    """A face of the parameter space, at which the family becomes a simpler one."""

    name: str
    values: Mapping[int, float]  # the working parameters that are pinned, by place
    moves: tuple[str, ...]  # the public parameters that must be free to get there
    lowest: int = 0  # it needs a range of counts that starts at this or above


class Family(ABC):
    """A parametric family."""

    name: ClassVar[str]  # as users ask for it
    title: ClassVar[str]  # as it is printed
    names: ClassVar[tuple[str, ...]]  # the public parameters
    meanings: ClassVar[Mapping[str, str]] = {}  # of each; `_show.models` fills in the nouns
    places: ClassVar[list[int]]  # of the working parameters in a point: 0, and any of 1 and 2
    fixed_dispersion: ClassVar[float] = 0.0  # spread / rate, if it is not estimated
    # The powers of the public parameters in the Poisson part, the mixed part and the spread.
    powers: ClassVar[Floats]
    code: ClassVar[int] = 0  # in fortran/rows/families.f90; 0 if the terms are written in Python
    table_solver: ClassVar[int | None] = None  # in fortran/tables, if one there serves it
    is_fitted_by_mean: ClassVar[bool] = False  # whether a plain table's estimate is just its mean
    limits: ClassVar[tuple[Limit, ...]] = ()  # the first that matches names the boundary
    # If the limit at an infinite last working parameter is a distribution: the power of that
    # growth in each working parameter.
    ridge_powers: ClassVar[tuple[float, ...]] = ()
    # Families inside this one: how many of the restrictions lie on a boundary, or None where the
    # likelihood ratio has no known law.
    contains: ClassVar[Mapping[str, int | None]] = {}

    @property
    def has_share(self) -> bool:
        """Whether only a share of the rate varies between policies, and the rest is common."""
        return 1 in self.places

    @abstractmethod
    def terms(self, rows: Rows, points: Floats) -> Jet:
        """Give each row's log-probability at each point; over the row's level unless it has 0."""

    @abstractmethod
    def summed(self, rows: Rows, points: Floats, with_level: bool) -> Floats:
        """Give the parts of a jet: `terms`, times the levels or not, summed over the policies.

        The rows have one table of policies for each point.
        """

    @abstractmethod
    def log_probabilities(self, claims: Floats, *working: Any) -> Floats:
        """Give log P(k) for rising k; a working parameter is a number, or one for each k."""

    @abstractmethod
    def table(
        self, classes: int, point: Floats, exposure: Floats, log_scale: Floats, least: float = 0.0
    ) -> Floats:
        """For each exposure give P(1) to P(classes), over its level and times exp(log_scale).

        An upper tail that has fallen below `least` may be given as 0.
        """

    @abstractmethod
    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        """Say what these values of public parameters hold still in the search."""

    @abstractmethod
    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        """Draw the Poisson means of `size` policies; if all have the same, give just that."""

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        """Give the family that holds this law with finite parameters, and its working ones."""
        return self, working

    def match_truncated(self, level: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Improve the start of a truncated fit, which matches a negative binomial's moments."""
        return level, spread

    def seeds(self, sketch: Floats, has_ceiling: bool) -> list[tuple[Any, ...]]:
        """Give starts, if the search has none for this family; NaN marks one as unused.

        `sketch` is described in the search. `has_ceiling` says that large counts could not be seen.
        """
        return []

    def working(self, *public: Any) -> tuple[Any, ...]:
        """Turn the public parameters into the working ones."""
        return public

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        """Turn the working parameters into the public ones; at a limit some are 0 or infinite."""
        return working

    def parts(self, point: list[float], params: Mapping[str, float]) -> list[float]:
        """Give the Poisson part, the mixed part and the spread."""
        return [0.0, point[0], point[2]]

    def point(self, working: Sequence[float]) -> list[float]:
        """Lay the working parameters of one law out as a point."""
        point = [0.0, 1.0, self.fixed_dispersion * working[0], 0.0]
        for place, value in zip(self.places, working, strict=True):
            point[place] = value
        return point

    def points(self, *working: Any) -> Floats:
        """Lay working parameters out as points."""
        points = np.zeros((4, max(getattr(value, "size", 1) for value in working)), order="F")
        points[1] = 1
        if self.fixed_dispersion:
            points[2] = self.fixed_dispersion * working[0]
        for place, value in zip(self.places, working, strict=True):
            points[place] = value
        return points

    def boundaries(
        self, working: Any, fixed: Container[str], lowest: int = 0
    ) -> tuple[list[str | None], Any]:
        """List the names that a boundary can have, and the place in that list of each point.

        No count below `lowest` could be seen.
        """
        place: Any = np.zeros(np.shape(working[0]), np.intp)
        for index, limit in reversed(list(enumerate(self.limits, 1))):
            if lowest >= limit.lowest and not any(name in fixed for name in limit.moves):
                there = [working[row] == value for row, value in limit.values.items()]
                place = np.where(np.all(there, axis=0), index, place)
        return [None, *(limit.name for limit in self.limits)], place


def quotient(top: Any, bottom: Any, indeterminate: float) -> Any:
    """Divide arrays, with a stated value for 0 / 0."""
    if type(bottom) is float and bottom:  # a single fit, to which NumPy's overhead matters
        return top / bottom
    with np.errstate(all="ignore"):
        result = np.divide(top, bottom)
    undefined = np.isnan(result)
    return np.where(undefined & (bottom == 0), indeterminate, result) if undefined.any() else result


def powers(
    poisson: tuple[int, ...] = (), mixed: tuple[int, ...] = (), spread: tuple[int, ...] = ()
) -> Floats:
    """Lay out for Fortran the power of each public parameter in each part: mu / r is (-1, 1)."""
    table = np.zeros((3, 3), order="F")
    for column, part in enumerate((poisson, mixed, spread)):
        table[: len(part), column] = part
    return table
