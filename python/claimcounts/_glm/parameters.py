"""The parameters of a regression beside its coefficients, and the constraints on all of them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.builds import runnable
from .._base.design import LARGEST_OFFSET, Design, Ordering, Penalty, Shards
from .._base.errors import InputError
from .._base.validate import Floats
from .._families import FAMILIES, RateFamily
from .model_matrix import PackedRows, without

# The law of a row's claims about its mean.

ZEROS = ("observed", "truncated", "inflated")
SHARE, DISPERSION, INFLATION = range(3)
VANISHING = 1e30  # the dispersion that stands for infinity, as a truncated fit's means fall to 0


class RowLaw(NamedTuple):
    """A family and its shape. The parent law has variance mean + share * dispersion * mean**2."""

    model: str = "poisson"
    zeros: str = "observed"
    share: float = 1.0
    dispersion: Any = 0.0  # a number; for `scores` and draws it may be an array, of each unit's own
    inflation: float = 0.0

    @classmethod
    def simplest(cls, model: str, zeros: str = "observed") -> RowLaw:
        """Give the law whose estimated parts lie at their boundaries, and the rest as held."""
        return cls(model, zeros, 1.0, cls(model).family.fixed_dispersion)

    @property
    def family(self) -> RateFamily:
        """The family that `model` names."""
        return cast(RateFamily, FAMILIES[self.model])

    @property
    def arguments(self) -> tuple[int, int, tuple[float, ...]]:
        """The law as the kernels take it."""
        return self.family.code, ZEROS.index(self.zeros), self[2:]

    @property
    def parts(self) -> list[int]:
        """The parts of the shape that are estimated."""
        own = list(self.family.shape_parts)
        return [*own, INFLATION] if self.zeros == "inflated" else own

    @property
    def vanishes(self) -> bool:
        """Whether the means of a truncated fit have fallen to 0."""
        return self.share * self.dispersion > VANISHING / 2

    @property
    def params(self) -> dict[str, float]:
        """The family's own parameters at a mean of 1, and any inflation."""
        params = self.family.at_unit_mean(*self._shape)
        return params | {"inflation": self.inflation} if self.zeros == "inflated" else params

    @property
    def param_slopes(self) -> dict[str, tuple[float, ...]]:
        """The derivatives of each estimated parameter in the shape; NaN if it is at a limit."""
        rows = zip(self.family.shape_names, self.family.shape_jacobian(*self._shape), strict=True)
        slopes = {name: (*row.tolist(), 0.0) for name, row in rows}
        if self.zeros == "inflated":
            slopes["inflation"] = (0.0, 0.0, 1.0 if self.inflation else math.nan)
        return slopes

    @property
    def boundary(self) -> str | None:
        """The name of the limit at which the law lies."""
        no_inflation = self.zeros == "inflated" and not self.inflation
        return self.family.limit_at(*self._shape) or ("no-inflation" if no_inflation else None)

    @property
    def _shape(self) -> tuple[float, float]:
        return self.share, math.inf if self.vanishes else self.dispersion

    def scores(self, claims: ArrayLike, mean: ArrayLike) -> Floats:
        """Give five rows: the log-probabilities, and their slopes in the log mean and the shape."""
        if not np.size(claims):
            return np.zeros((5, 0))
        own = self.dispersion if np.ndim(self.dispersion) else np.zeros(0)
        law = self._replace(dispersion=0.0) if len(own) else self
        return runnable("_regression")[-1].score_units(claims, mean, *law.arguments, own)


# The coordinates in which the terms of log k are sought, k being the risk factor's variance.
#
#     a unit's dispersion = the law's dispersion * widening
#     log widening = (z - centre) . slopes,        slopes = transform @ coordinates + held
#
# z has the columns of the overdispersion's formula, and last its offset, whose slope is held at 1.
# The law's dispersion is thus that of a central row, and stays the chart's own coordinate. The
# transform makes the columns orthogonal and at most 1 in size, as the layout does for the mean's.

_REPEATS = 1e-10  # a column with less than this share of its square left over repeats others
_CONSTANT = 1e-24  # and one whose variance is this share of its mean's square is only rounded
_LARGEST = 1e140  # and 1 / this the least size of a column, whose squares are added up


class DispersionModel(NamedTuple):
    """How a chart's last coordinates give each row its own dispersion."""

    names: tuple[str, ...]  # of the columns, without the intercept and the offset
    centre: Floats
    fixed: Floats
    transform: Floats  # a row for each name, and a column for each coordinate
    dropped: tuple[str, ...]  # the columns that repeat others, and so have slopes of 0

    @classmethod
    def of(
        cls, template: Design, packed: Shards, fixed: Mapping[str, float], is_centred: bool
    ) -> DispersionModel:
        """Survey the columns. A held dispersion belongs to z = 0, which is then the centre."""
        names = template.names[1:]
        for name, size in zip(names, np.max(packed.gather(_sizes), axis=0), strict=False):
            if size and not 1 / _LARGEST < size < _LARGEST:
                raise InputError(
                    f"overdispersion: the values of {name} reach {size:.3g}, and are too "
                    f"{'large' if size > 1 else 'small'} to compute with. Change their unit."
                )
        slopes = [fixed.get(name, 0.0) for name in names]
        slopes += [] if template.offset is None else [1.0]
        rows, *totals = np.sum(packed.gather(_totals), axis=0)
        centre = np.array(totals) / rows if is_centred else np.zeros(len(slopes))
        products = np.sum(packed.gather(partial(_products, centre=centre)), axis=0) / rows
        free = [place for place, name in enumerate(names) if name not in fixed]
        transform, repeats = _orthogonal(products, free, _CONSTANT * centre**2)
        task = partial(_largest, centre=centre, transform=transform)
        transform /= np.max(packed.gather(task), axis=0)
        dropped = tuple(names[place] for place in repeats)
        return cls(names, centre, np.array(slopes), transform[: len(names)], dropped)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(self.transform.shape[1])

    def slopes(self, coordinates: Floats) -> Floats:
        """Give the slope of each column, and of the offset."""
        slopes = self.fixed.copy()
        slopes[: len(self.names)] += self.transform @ coordinates
        return slopes

    def coordinates(self, slopes: Floats) -> Floats:
        """Undo `slopes`. But for held and dropped columns, the transform is a triangle."""
        is_free = self.transform.any(axis=1)
        return np.asarray(np.linalg.solve(self.transform[is_free], slopes[is_free]), float)


CONSTANT_DISPERSION = DispersionModel((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())


def _sizes(part: PackedRows) -> Floats:
    return np.asarray(np.abs(part.log_k_columns).max(axis=0, initial=0))


def _totals(part: PackedRows) -> Floats:
    return np.append(len(part.claims), part.log_k_columns.sum(axis=0))


def _products(part: PackedRows, centre: Floats) -> Floats:
    centred = part.log_k_columns - centre
    return np.asarray(centred.T @ centred)


def _largest(part: PackedRows, centre: Floats, transform: Floats) -> Floats:
    columns = transform.T @ part.log_k_columns.T
    columns -= (centre @ transform)[:, None]
    return np.asarray(np.abs(columns, out=columns).max(axis=1, initial=0))


def _orthogonal(products: Floats, free: list[int], noise: Floats) -> tuple[Floats, list[int]]:
    """Apply Gram and Schmidt's method to the `free` columns; list those that repeat others."""
    basis, repeats = np.zeros((len(products), 0)), []
    for place in free:
        weights = np.eye(len(products))[place] - basis @ (products[place] @ basis)
        left = weights @ products @ weights
        if left > _REPEATS * products[place, place] + noise[place]:
            basis = np.column_stack([basis, weights / np.sqrt(left)])
        else:
            repeats.append(place)
    return basis, repeats


# The coordinates in which a law's shape and inflation are sought, and their bounds.

# The bounds of the coordinates. Those at 0 are real: a share of 1, no spread and no inflation.
# The others only keep the arithmetic finite, far past any law that data could tell from its limit.
LOWER_BOUNDS = np.array([-40.0, 0.0, 0.0])
UPPER_BOUNDS = np.array([0.0, 100.0, 30.0])
LAW_PARTS = len(LOWER_BOUNDS)
LOG_K_BOUND = (
    20.0  # bounds a coordinate of the widening; a k that is exp(20) times smaller counts as 0
)


class FixedShape(NamedTuple):
    """The parts of a law that are given, and so not estimated.

    `alpha` is share / dispersion, the shape of the risk factor's gamma. At most one of `alpha` and
    `dispersion` is given: both together would be a share and a dispersion.
    """

    share: float | None = None
    dispersion: float | None = None
    inflation: float | None = None
    alpha: float | None = None

    @property
    def parts(self) -> list[int]:
        """The coordinates that these values take away."""
        spread = self.dispersion if self.alpha is None else self.alpha
        values = {SHARE: self.share, DISPERSION: spread, INFLATION: self.inflation}
        return [part for part, value in values.items() if value is not None]


class Parametrisation(NamedTuple):
    """Coordinates in which a law's limits are ordinary points, and its ridges are straight.

        u = log(share),   v = log(1 + share * dispersion / unit),   w = -log(1 - inflation)

    v fixes the variance, which data determine far better than they do the share, so the
    likelihood's ridge runs along u. v is linear in variances below `unit`, and logarithmic above.
    The expected claims stay the same if the intercept rises as much as w does. The coordinates of
    any `dispersion_model` follow these three.
    """

    model: str = "poisson"
    zeros: str = "observed"
    unit: float = 1.0
    fixed: FixedShape = FixedShape()
    dispersion_model: DispersionModel = CONSTANT_DISPERSION

    @property
    def free(self) -> list[int]:
        """The coordinates that are estimated."""
        return [
            part for part in RowLaw(self.model, self.zeros).parts if part not in self.fixed.parts
        ]

    @property
    def log_k_parts(self) -> list[int]:
        """The coordinates of the widening."""
        return list(range(LAW_PARTS, LAW_PARTS + self.dispersion_model.size))

    def law(self, place: Floats) -> RowLaw:
        """Give the law at (u, v, w). Coordinates that are not free have no effect."""
        fixed, free, law = self.fixed, self.free, RowLaw.simplest(self.model, self.zeros)
        share = math.exp(place[SHARE]) if SHARE in free else _given(fixed.share, law.share)
        if DISPERSION in free:
            dispersion = self.unit * math.expm1(place[DISPERSION]) / share
        elif fixed.alpha is not None:
            dispersion = share / fixed.alpha
        else:
            dispersion = _given(fixed.dispersion, law.dispersion)
        inflation = _given(fixed.inflation, 0.0)
        if INFLATION in free:
            inflation = -math.expm1(-place[INFLATION])
        return law._replace(share=share, dispersion=dispersion, inflation=inflation)

    def coordinates(
        self, share: float = 1.0, dispersion: float = 0.0, inflation: float = 0.0
    ) -> Floats:
        """Give the coordinates of a law. A held share or inflation replaces the one passed."""
        share, inflation = _given(self.fixed.share, share), _given(self.fixed.inflation, inflation)
        spread = math.log1p(dispersion * share / self.unit) if DISPERSION in self.free else 0.0
        return np.array(
            [math.log(share), spread, -math.log1p(-inflation), *[0.0] * self.dispersion_model.size]
        )

    def jacobian(self, law: RowLaw) -> Floats:
        """Give the derivatives of the share, dispersion and inflation (rows) in u, v and w.

        Those of the widening's slopes in its coordinates follow.
        """
        power, growth = self._dispersion_rates(law)
        jacobian = np.zeros(np.add(LAW_PARTS, self.dispersion_model.transform.shape))
        jacobian[SHARE, SHARE], jacobian[INFLATION, INFLATION] = law.share, 1 - law.inflation
        jacobian[DISPERSION, SHARE], jacobian[DISPERSION, DISPERSION] = (
            power * law.dispersion,
            growth,
        )
        jacobian[LAW_PARTS:, LAW_PARTS:] = self.dispersion_model.transform
        return jacobian

    def log_k_jacobian(self, law: RowLaw) -> Floats:
        """Give the derivatives of the coefficients of log k (rows), its intercept first."""
        jacobian, dispersion_model = self.jacobian(law), self.dispersion_model
        slopes = jacobian[LAW_PARTS:]
        central = jacobian[SHARE] / law.share + jacobian[DISPERSION] / (law.dispersion or 1)
        return np.vstack([central - dispersion_model.centre[: len(slopes)] @ slopes, slopes])

    def curvature(self, law: RowLaw, gradient: Floats) -> Floats:
        """Give the chain rule's second term: the sum of gradient[i] times parameter i's Hessian.

        `gradient` is in the share, dispersion and inflation, and the result is in u, v and w.
        """
        power, growth = self._dispersion_rates(law)
        by_share, by_dispersion, by_inflation = gradient[:LAW_PARTS]
        uu = by_share * law.share + by_dispersion * power**2 * law.dispersion
        vv = by_dispersion * growth
        ww = -by_inflation * (1 - law.inflation)
        return np.array([[uu, power * vv, 0], [power * vv, vv, 0], [0, 0, ww]])

    def _dispersion_rates(self, law: RowLaw) -> tuple[float, float]:
        """Give the power of the share in the dispersion, and the dispersion's derivative in v."""
        if DISPERSION in self.free:
            return -1.0, law.dispersion + self.unit / law.share
        return (0.0 if self.fixed.alpha is None else 1.0), 0.0


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


# What a fit is told beside its rows: values that are held, and penalties on the coefficients.


@dataclass(frozen=True)
class Constraints:
    """Held coefficients, by name; quadratic penalties; and the held parts of the law.

    A penalty's variances are estimated, unless `variances` has them under its term.
    """

    fixed: Mapping[str, float] = field(default_factory=dict)
    penalties: tuple[Penalty, ...] = ()
    shape: FixedShape = field(default_factory=FixedShape)
    overdispersion: Mapping[str, float] = field(default_factory=dict)  # held slopes of log k
    orderings: tuple[Ordering, ...] = ()
    variances: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def penalised(self) -> set[str]:
        """The coefficients that some penalty involves."""
        return {name for penalty in self.penalties for name in penalty.names}

    def same_as(self, other: Constraints) -> bool:
        """Tell whether both hold the same values, and share their penalties."""
        shared = ("penalties", "orderings")
        return (
            (self.fixed, self.shape) == (other.fixed, other.shape)
            and self.overdispersion == other.overdispersion
            and all(getattr(self, name) is getattr(other, name) for name in shared)
            and (self.variances is other.variances or not (self.variances or other.variances))
        )

    def check(self, names: Collection[str]) -> None:
        """Refuse a name that is no coefficient, which would otherwise be passed over in silence."""
        if unknown := sorted({*self.fixed, *self.penalised}.difference(names)):
            raise InputError(f"{unknown[0]!r} is held or penalised, but is no coefficient")
        for term, names, _, penalty_basis, _ in self.penalties:
            fixed = [name for name in names if name in self.fixed]
            if penalty_basis is not None and 0 < len(fixed) < len(names):
                raise InputError(
                    f"fixed has {fixed[0]!r}, but the heights of {term} move together: hold all "
                    "of them, or none"
                )

    def without(self, names: Collection[str]) -> Constraints:
        """Forget the held values and the penalties of columns that are left out."""
        fixed = {name: value for name, value in self.fixed.items() if name not in names}
        kept = tuple(each for each in self.penalties if not set(each.names).issubset(names))
        return replace(self, fixed=fixed, penalties=kept)

    def into_offset(self, design: Design) -> Design:
        """Move the held columns, times their coefficients, into the offset."""
        offset = design.predictor(self.fixed)
        if design.offset is not None:
            offset += design.offset
        if (widest := np.abs(offset).max(initial=0)) > LARGEST_OFFSET:
            raise InputError(
                f"the fixed coefficients move a row's log rate by {widest:,.4g}, and the limit is "
                f"{LARGEST_OFFSET}. A coefficient is the logarithm of a relativity, for one unit."
            )
        return replace(without(design, self.fixed), offset=offset)


NO_CONSTRAINTS = Constraints()
