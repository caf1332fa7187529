"""What the estimators need to know of a family.

A family works in its own parameters, chosen so that each limit is an ordinary point. The first is
its *level*: at a level of 0 there are no claims. Probabilities of claims are given divided by the
level, so that a truncated law still has a value there.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._numerics.jet import Jet
from .._numerics.special import log_expm1_ratio
from .._validate import Flags, Floats, Integers

if TYPE_CHECKING:
    from .._counts import Counts

# A level that stands for 0 in a truncated law: the difference is far below rounding error.
VANISHING_LEVEL = 1e-30


class Sketch(NamedTuple):
    """Rough figures of each table in a batch, for one unit of exposure, to start a search from."""

    level: Floats  # the mean of the parent law
    spread: Floats  # its variance / mean - 1, and not negative
    exposure: Floats  # of the average policy
    largest: Floats  # the highest claim rate of any policy
    irregular: Flags  # the tables whose likelihood may have more than one peak

    def if_irregular(self, *starts: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        """Offer more starts to those tables alone; a NaN level marks a start as unused."""
        if not self.irregular.any():
            return []
        return [(np.where(self.irregular, level, np.nan), *rest) for level, *rest in starts]

    @property
    def small_spread(self) -> Floats:
        """The spread at which a law starts to differ from the Poisson."""
        return np.minimum(self.level + self.spread, 1 / self.exposure)


class Axis(NamedTuple):
    """How the search moves a working parameter: its coordinate x is the `link` of value / unit.

    Only "log1p" reaches 0. "logit" is for a share, whose unit is 1.
    """

    unit: Any
    link: Literal["log", "log1p", "logit"] = "log"
    low: float = -60.0
    high: float = 90.0

    def coordinate(self, value: Any) -> Any:
        """Give x."""
        if self.link == "logit":
            return np.log(value / (1 - value))
        return (np.log if self.link == "log" else np.log1p)(value / self.unit)

    def value(self, x: Floats, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the parameter and its two derivatives in x."""
        if self.link == "logit":
            share, rest = 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x))
            return share, share * rest, share * rest * (rest - share)
        slope = unit * np.exp(x)
        return slope if self.link == "log" else unit * np.expm1(x), slope, slope


class Limit(NamedTuple):
    """A face of the parameter space, at which the family becomes a simpler one."""

    name: str
    values: Mapping[int, float]  # the working parameters that are pinned, by place
    moves: tuple[str, ...]  # the public parameters that must be free to get there


class Family(ABC):
    """A parametric family. Methods on jets take the working parameters last."""

    name: ClassVar[str]
    title: ClassVar[str]
    names: ClassVar[tuple[str, ...]]  # the public parameters
    scales_with_exposure: ClassVar[tuple[bool, ...] | None]  # None: it takes no exposures
    limits: ClassVar[tuple[Limit, ...]] = ()  # the first that matches names the boundary
    # Families inside this one: how many of the restrictions lie on a boundary, or None where the
    # likelihood ratio has no known law.
    contains: ClassVar[Mapping[str, int | None]] = {}
    recursive: ClassVar[bool] = False  # whether the probability of k claims costs k steps
    kernel: ClassVar[int | None] = None  # the flag with which `fit_tables` fits this family
    kernel_rows: ClassVar[tuple[int, ...]] = ()  # the working parameters among its results

    @property
    def methods(self) -> Mapping[str, Callable[[Counts, bool], Any]]:
        """Estimators besides `mle` and `moments`; each gets the data and whether zeros count."""
        return {}

    @abstractmethod
    def hazard(self, *working: Jet) -> Jet:
        """Return -log P(0) / level."""

    @abstractmethod
    def log_terms(self, claims: Integers, log_zero: Jet, *working: Jet) -> Jet:
        """Return log(P(k) / level) for rising k of 1 or more; `log_zero` is log P(0)."""

    def log_tail(self, claims: Integers, *working: Jet) -> Jet | None:
        """Return log(P(k or more) / level), if that has a closed form."""
        return None

    def log_nonzero(self, level: Jet, hazard: Jet) -> Jet:
        """Return log(P(1 or more) / level)."""
        return hazard.log() + log_expm1_ratio(level * hazard)

    def working(self, *public: Any) -> tuple[Any, ...]:
        """Convert public parameters, as jets or arrays."""
        return public

    def public(self, *working: Any) -> tuple[Any, ...]:
        """Convert working parameters, as arrays; at a limit some are 0 or infinite."""
        return working

    def axes(self, sketch: Sketch) -> list[Axis]:
        """Describe the working parameters after the level."""
        return []

    def starts(self, sketch: Sketch) -> list[tuple[Any, ...]]:
        """Give working parameters from which every peak can be reached."""
        return [(sketch.level,)]

    def last_working(self, fixed: Mapping[str, float]) -> Callable[..., Any] | None:
        """Give the last working parameter from a level and a share, if `fixed` amounts to that.

        Those two are quicker to search than the public parameters.
        """
        return None

    def inner(self) -> tuple[Family, Callable[..., tuple[Any, ...]]] | None:
        """Name a family to fit first, if the axes miss it, with its working values as ours."""
        return None

    def boundaries(self, working: Any, fixed: Container[str]) -> tuple[list[str | None], Any]:
        """List the names that a boundary can have, and the place in that list of each point."""
        place: Any = np.zeros(np.shape(working[0]), np.intp)
        for index, limit in reversed(list(enumerate(self.limits, 1))):
            if not any(name in fixed for name in limit.moves):
                there = [working[row] == value for row, value in limit.values.items()]
                place = np.where(np.all(there, axis=0), index, place)
        return [None, *(limit.name for limit in self.limits)], place

    def exposed(self, working: Sequence[Jet], exposure: Floats | None) -> Sequence[Jet]:
        """Scale the working parameters to a column of exposures."""
        if exposure is None or self.scales_with_exposure is None:
            return working
        pairs = zip(working, self.scales_with_exposure, strict=True)
        return [jet * (exposure if scales else np.ones_like(exposure)) for jet, scales in pairs]


def quotient(top: Any, bottom: Any, indeterminate: float) -> Any:
    """Divide arrays, with a stated value for 0 / 0."""
    if type(bottom) is float and bottom:  # a single fit, in a hurry
        return top / bottom
    with np.errstate(all="ignore"):
        return np.where((top == 0) & (bottom == 0), indeterminate, np.divide(top, bottom))


def spread_starts(sketch: Sketch) -> list[tuple[Any, ...]]:
    """Give starts for a family in (mean, spread)."""
    narrow, wide = (sketch.level, 0.1 * sketch.small_spread), (sketch.level, sketch.largest)
    return [(sketch.level, sketch.spread), *sketch.if_irregular(narrow, wide)]
