"""All that the package knows of a family. Other code asks this object, and never tests its name.

A family has *working* parameters, in which each of its limits is an ordinary point:
- the *rate*, which is the mean (for the NB-Lindley, r / theta). At 0 there are no claims;
- perhaps the *share* of the rate that varies between policies, the *mixed* part;
- perhaps the *spread* of that part, so that the variance is mean * (1 + share * spread).
A *point* holds all three, and the coordinate of a changed zero class. Arrays of points have 4 rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base.jet import Jet
from .._base.rows import Rows
from .._base.validate import Floats

# A rate that stands for 0 in a truncated distribution: the difference is far below rounding error.
VANISHING_RATE = 1e-30
# A rate or spread that stands for infinity: the distribution is within about 1e-15 of its limit.
NEAR_INFINITY = 1e30
FREE = -1.0  # marks a value of `FixedParts` that is to be estimated
MEANING_OF_MEAN = "the mean number of {claims} {each}"


class FixedParts(NamedTuple):
    """The values that fixed parameters give the parts of the search; `FREE` where they give none.

    The rate is `poisson` + `mixed`.
    """

    poisson: float = 0.0
    mixed: float = FREE
    spread: float = FREE
    shape: float = FREE  # mixed / spread


class TableSummary(NamedTuple):
    """Rough values for each table: the rows of `summary_t` in fortran/search/starts.f90."""

    rate: Floats
    spread: Floats
    exposure: Floats  # of the average policy
    largest_rate: Floats
    is_irregular: Floats  # 1 if the likelihood may have several maxima
    is_one_class: Floats  # 1 if every policy may lie in the lowest class
    zero_start: Floats  # the start of a point's fourth coordinate


class Limit(NamedTuple):
    """A face of the parameter space, at which the family becomes a simpler one."""

    name: str
    values: Mapping[int, float]  # the working parameters that are pinned, by place
    moves: tuple[str, ...]  # the public parameters that must be free to get there
    lowest: int = 0  # it needs a range of counts that starts at this or above


class Family(ABC):
    """A parametric family of count distributions."""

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
    # On the ridge to an infinite mean, each working parameter grows as this power of the last one.
    ridge_powers: ClassVar[tuple[float, ...]] = ()
    # Families inside this one: how many of the restrictions lie on a boundary, or None where the
    # likelihood ratio has no known distribution.
    contains: ClassVar[Mapping[str, int | None]] = {}

    @property
    def has_share(self) -> bool:
        """Whether only a share of the rate varies between policies, and the rest is common."""
        return 1 in self.places

    @abstractmethod
    def terms(self, rows: Rows, points: Floats) -> Jet:
        """Return each row's log-probability at each point, with its derivatives.

        For a class that starts above 0 it is log(P / rate), which stays finite at a rate of 0.
        """

    @abstractmethod
    def summed(self, rows: Rows, points: Floats, with_rate: bool) -> Floats:
        """Return the log-likelihood and its derivatives at each point, as the parts of a `Jet`.

        Each point has its own table of policies. `with_rate` adds the log(rate) that `terms` omits.
        """

    @abstractmethod
    def log_probabilities(self, claims: Floats, *working: Any) -> Floats:
        """Return log P(k) for rising k; a working parameter is a number, or one for each k."""

    @abstractmethod
    def table(
        self, classes: int, point: Floats, exposure: Floats, log_scale: Floats, least: float = 0.0
    ) -> Floats:
        """Return P(1) to P(classes) at each exposure, times exp(log_scale) / rate.

        An upper tail that has fallen below `least` may be given as 0.
        """

    @abstractmethod
    def fixed_parts(self, fixed: Mapping[str, float]) -> FixedParts:
        """Translate fixed public parameters into the parts that the search keeps fixed."""

    @abstractmethod
    def draw_rates(self, size: Any, rng: np.random.Generator, *working: Any) -> Any:
        """Draw the Poisson means of `size` policies; return one number if they are all equal."""

    def simplest(self, *working: float) -> tuple[Family, tuple[float, ...]]:
        """Return the simplest family that has this distribution, and its working parameters."""
        return self, working

    def match_truncated(self, rate: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Adapt a truncated fit's starting rate and spread, which suit a negative binomial."""
        return rate, spread

    def starting_values(self, summary: TableSummary, has_ceiling: bool) -> list[tuple[Any, ...]]:
        """Return working parameters to start from, for a family whose terms are not compiled.

        NaN marks a start that a table does not use. `has_ceiling`: the range has an upper end.
        """
        return []

    def working(self, *public: Any) -> tuple[Any, ...]:
        """Turn the public parameters into the working ones."""
        return public

    def public(self, *working: Any, fixed: Mapping[str, float] | None = None) -> tuple[Any, ...]:
        """Turn the working parameters into the public ones; at a limit some are 0 or infinite."""
        return working

    def parts(self, point: list[float], params: Mapping[str, float]) -> list[float]:
        """Return the mean of the Poisson part, the mean of the mixed part, and the spread."""
        return [0.0, point[0], point[2]]

    def point(self, working: Sequence[float]) -> list[float]:
        """Return the point of one distribution, from its working parameters."""
        point = [0.0, 1.0, self.fixed_dispersion * working[0], 0.0]
        for place, value in zip(self.places, working, strict=True):
            point[place] = value
        return point

    def points(self, *working: Any) -> Floats:
        """Return an array of points, from working parameters that are numbers or arrays."""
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
        """Return None and the names of the limits, and each point's index in that list.

        No count below `lowest` could be seen.
        """
        place: Any = np.zeros(np.shape(working[0]), np.intp)
        for index, limit in reversed(list(enumerate(self.limits, 1))):
            if lowest >= limit.lowest and not any(name in fixed for name in limit.moves):
                there = [working[row] == value for row, value in limit.values.items()]
                place = np.where(np.all(there, axis=0), index, place)
        return [None, *(limit.name for limit in self.limits)], place


def quotient(top: Any, bottom: Any, indeterminate: float) -> Any:
    """Return top / bottom, or `indeterminate` where that is 0 / 0."""
    if type(bottom) is float and bottom:  # a single fit, to which NumPy's overhead matters
        return top / bottom
    with np.errstate(all="ignore"):
        result = np.divide(top, bottom)
    undefined = np.isnan(result)
    return np.where(undefined & (bottom == 0), indeterminate, result) if undefined.any() else result


def powers(
    poisson: tuple[int, ...] = (), mixed: tuple[int, ...] = (), spread: tuple[int, ...] = ()
) -> Floats:
    """Return the exponents of the public parameters in each part: mu / r has (-1, 1)."""
    table = np.zeros((3, 3), order="F")
    for column, part in enumerate((poisson, mixed, spread)):
        table[: len(part), column] = part
    return table
