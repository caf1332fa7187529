"""The parameters of a regression beside its coefficients, and the constraints on all of them.

A unit's claims are Poisson with the mean mu * theta. The mixing variable theta has the mean 1 and
the variance k, so the claims have the variance mu + k mu**2. Three *parts* make up its *shape*:

    share        the part of theta's mean that is random; only the Delaporte's is below 1
    dispersion   k / share; for the negative binomial, k = 1 / r
    inflation    the probability that a unit cannot claim, if the zeros are inflated

`RowLaw` holds the parts, and `Parametrisation` gives the coordinates in which Newton's method seeks
them. `DispersionModel` lets log k depend on columns. `Constraints` has the fixed values and the
penalties.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.builds import runnable
from .._base.design import LARGEST_OFFSET, Design, Ordering, Penalty, Shards
from .._base.errors import Code, InputError
from .._base.validate import Floats
from .._families import FAMILIES, RateFamily
from .model_matrix import PackedRows, without

ZEROS = ("observed", "truncated", "inflated")
SHARE, DISPERSION, INFLATION = range(3)  # the places of the parts, and of their coordinates
LOG_PROBABILITY, MEAN_SCORE = range(2)  # the first rows of `RowLaw.scores`
VANISHING = 1e30  # the dispersion that stands for infinity, as a truncated fit's means fall to 0

# The bounds of the coordinates. Those at 0 are true boundaries: a share of 1, no overdispersion and
# no inflation. The others only keep the arithmetic finite, and no data could tell them from limits.
LOWER_BOUNDS = np.array([-40.0, 0.0, 0.0])
UPPER_BOUNDS = np.array([0.0, 100.0, 30.0])
LAW_PARTS = len(LOWER_BOUNDS)
LOG_K_BOUND = 20.0  # of a dispersion model's coordinate: a k that is exp(20) times less counts as 0
DIFFERENCE = 1e-4  # a step in the shape, for derivatives that need only a few smooth digits

_RARE_GAMMA = 2.0  # the claims that come together from a Delaporte's gamma part, when it fades
_ALIASED = 1e-10  # a column is aliased if earlier ones leave less than this fraction of its square
_CONSTANT = 1e-24  # a variance of this fraction of the squared mean is only rounding error
_LARGEST = 1e140  # a column beyond this, or below its inverse, has squares that cannot be added up


class RowLaw(NamedTuple):
    """The distribution of a unit's claims about its mean: a family, its zeros and its parts.

    The *parent* is the same distribution before its zeros are truncated or inflated.
    """

    model: str = "poisson"
    zeros: str = "observed"
    share: float = 1.0
    dispersion: Any = 0.0  # a number; for `scores` and draws it may be an array, one for each unit
    inflation: float = 0.0

    @classmethod
    def simplest(cls, model: str, zeros: str = "observed") -> RowLaw:
        """Return the family's distribution with every estimated part at its boundary."""
        return cls(model, zeros, 1.0, cls(model).family.fixed_dispersion)

    @property
    def family(self) -> RateFamily:
        """The family that `model` names."""
        return cast(RateFamily, FAMILIES[self.model])

    @property
    def arguments(self) -> tuple[int, int, tuple[float, ...]]:
        """The arguments that describe the distribution to the Fortran routines."""
        parts = self.share, self.dispersion, self.inflation
        return self.family.code, ZEROS.index(self.zeros), parts

    @property
    def parts(self) -> list[int]:
        """The places of the parts that this family and these zeros have."""
        parts = list(self.family.shape_parts)
        return [*parts, INFLATION] if self.zeros == "inflated" else parts

    @property
    def vanishes(self) -> bool:
        """Whether the means of a truncated fit have fallen to 0, as k has risen to infinity."""
        return self.share * self.dispersion > VANISHING / 2

    @property
    def params(self) -> dict[str, float]:
        """The family's public parameters at a mean of 1, and any inflation."""
        params = self.family.at_unit_mean(*self._shape)
        return params | {"inflation": self.inflation} if self.zeros == "inflated" else params

    @property
    def param_slopes(self) -> dict[str, tuple[float, ...]]:
        """The derivatives of each public shape parameter in the three parts; NaN at a limit."""
        rows = zip(self.family.shape_names, self.family.shape_jacobian(*self._shape), strict=True)
        slopes = {name: (*row.tolist(), 0.0) for name, row in rows}
        if self.zeros == "inflated":
            slopes["inflation"] = (0.0, 0.0, 1.0 if self.inflation else math.nan)
        return slopes

    @property
    def boundary(self) -> str | None:
        """The name of the limiting distribution that this one equals, if there is one."""
        no_inflation = self.zeros == "inflated" and not self.inflation
        return self.family.limit_at(*self._shape) or ("no-inflation" if no_inflation else None)

    @property
    def _shape(self) -> tuple[float, float]:
        return self.share, math.inf if self.vanishes else self.dispersion

    def scores(self, claims: ArrayLike, mean: ArrayLike) -> Floats:
        """Return five rows: log-probabilities, and derivatives in the log mean and in each part."""
        if not np.size(claims):
            return np.zeros((5, 0))
        by_unit = self.dispersion if np.ndim(self.dispersion) else np.zeros(0)
        law = self._replace(dispersion=0.0) if len(by_unit) else self
        return runnable("_regression")[-1].score_units(claims, mean, *law.arguments, by_unit)


class DispersionModel(NamedTuple):
    """A log-linear model of each row's dispersion, and the coordinates in which it is fitted.

        a row's dispersion = the dispersion of `RowLaw` * exp((z - centre) . slopes)
        slopes = transform @ coordinates + fixed

    z has the columns of the overdispersion's formula, and last its offset, whose slope is fixed at
    1. The transform makes the columns orthogonal and at most 1 in size.
    """

    names: tuple[str, ...]  # of the columns, without the intercept and the offset
    centre: Floats
    fixed: Floats  # the fixed slopes, and 0 for the others
    transform: Floats  # a row for each name, and a column for each coordinate
    dropped: tuple[str, ...]  # the aliased columns, whose slopes are 0

    @classmethod
    def of(
        cls, template: Design, packed: Shards, fixed: Mapping[str, float], is_centred: bool
    ) -> DispersionModel:
        """Return the model of these rows. A fixed dispersion is that of z = 0: do not centre it."""
        names = template.names[1:]
        for name, size in zip(names, np.max(packed.gather(_sizes), axis=0), strict=False):
            if size and not 1 / _LARGEST < size < _LARGEST:
                raise InputError(
                    f"overdispersion: the values of {name} reach {size:.3g}, and are too "
                    f"{'large' if size > 1 else 'small'} to compute with.",
                    code=Code.VALUES_OUT_OF_RANGE,
                )
        slopes = [fixed.get(name, 0.0) for name in names]
        slopes += [] if template.offset is None else [1.0]
        rows, *totals = np.sum(packed.gather(_totals), axis=0)
        centre = np.array(totals) / rows if is_centred else np.zeros(len(slopes))
        products = np.sum(packed.gather(partial(_products, centre=centre)), axis=0) / rows
        free = [place for place, name in enumerate(names) if name not in fixed]
        transform, aliased = _orthogonal(products, free, _CONSTANT * centre**2)
        task = partial(_transformed_sizes, centre=centre, transform=transform)
        transform /= np.max(packed.gather(task), axis=0)
        dropped = tuple(names[place] for place in aliased)
        return cls(names, centre, np.array(slopes), transform[: len(names)], dropped)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(self.transform.shape[1])

    def slopes(self, coordinates: Floats) -> Floats:
        """Return the slope of each column, and of the offset."""
        slopes = self.fixed.copy()
        slopes[: len(self.names)] += self.transform @ coordinates
        return slopes

    def coordinates(self, slopes: Floats) -> Floats:
        """Return the coordinates at which the estimated columns have these slopes."""
        is_free = self.transform.any(axis=1)
        return np.asarray(np.linalg.solve(self.transform[is_free], slopes[is_free]), float)


CONSTANT_DISPERSION = DispersionModel((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())


def _sizes(shard: PackedRows) -> Floats:
    return np.asarray(np.abs(shard.log_k_columns).max(axis=0, initial=0))


def _totals(shard: PackedRows) -> Floats:
    return np.append(len(shard.claims), shard.log_k_columns.sum(axis=0))


def _products(shard: PackedRows, centre: Floats) -> Floats:
    centred = shard.log_k_columns - centre
    return np.asarray(centred.T @ centred)


def _transformed_sizes(shard: PackedRows, centre: Floats, transform: Floats) -> Floats:
    columns = transform.T @ shard.log_k_columns.T
    columns -= (centre @ transform)[:, None]
    return np.asarray(np.abs(columns, out=columns).max(axis=1, initial=0))


def _orthogonal(products: Floats, free: list[int], noise: Floats) -> tuple[Floats, list[int]]:
    """Return the Gram-Schmidt basis of the `free` columns, and the places of the aliased ones."""
    basis, aliased = np.zeros((len(products), 0)), []
    for place in free:
        weights = np.eye(len(products))[place] - basis @ (products[place] @ basis)
        left = weights @ products @ weights
        if left > _ALIASED * products[place, place] + noise[place]:
            basis = np.column_stack([basis, weights / np.sqrt(left)])
        else:
            aliased.append(place)
    return basis, aliased


class FixedShape(NamedTuple):
    """The parts of a distribution that the user has fixed. None means that a part is estimated.

    `alpha` is share / dispersion, the shape of the gamma mixing distribution. At most one of
    `alpha` and `dispersion` is given: both together would be a share and a dispersion.
    """

    share: float | None = None
    dispersion: float | None = None
    inflation: float | None = None
    alpha: float | None = None

    @property
    def parts(self) -> list[int]:
        """The places of the fixed parts. A fixed `alpha` counts as a fixed dispersion."""
        dispersion = self.dispersion if self.alpha is None else self.alpha
        values = {SHARE: self.share, DISPERSION: dispersion, INFLATION: self.inflation}
        return [part for part, value in values.items() if value is not None]


class Parametrisation(NamedTuple):
    """Coordinates in which a family's limits are ordinary points, and its ridges are straight.

        u = log(share),   v = log(1 + share * dispersion / unit),   w = -log(1 - inflation)

    v fixes the variance k, which data determine far better than they do the share, so the
    likelihood's ridge runs along u. v is linear in k below `unit`, and logarithmic above. The
    expected claims stay the same if the intercept rises as much as w does. The coordinates of the
    `dispersion_model` follow these three.
    """

    model: str = "poisson"
    zeros: str = "observed"
    unit: float = 1.0  # a scale for k, set by `multistart.scaled`; not a unit of observation
    fixed: FixedShape = FixedShape()
    dispersion_model: DispersionModel = CONSTANT_DISPERSION

    @property
    def parts(self) -> list[int]:
        """The places of the parts that the family and its zeros have, whether fixed or not."""
        return RowLaw(self.model, self.zeros).parts

    @property
    def free(self) -> list[int]:
        """The places of those among u, v and w that are estimated."""
        return [part for part in self.parts if part not in self.fixed.parts]

    @property
    def log_k_parts(self) -> list[int]:
        """The places of the dispersion model's coordinates."""
        return list(range(LAW_PARTS, LAW_PARTS + self.dispersion_model.size))

    def law(self, coordinates: Floats) -> RowLaw:
        """Return the distribution at (u, v, w). Coordinates that are not free have no effect."""
        fixed, free, law = self.fixed, self.free, RowLaw.simplest(self.model, self.zeros)
        share = math.exp(coordinates[SHARE]) if SHARE in free else _given(fixed.share, law.share)
        if DISPERSION in free:
            dispersion = self.unit * math.expm1(coordinates[DISPERSION]) / share
        elif fixed.alpha is not None:
            dispersion = share / fixed.alpha
        else:
            dispersion = _given(fixed.dispersion, law.dispersion)
        inflation = _given(fixed.inflation, 0.0)
        if INFLATION in free:
            inflation = -math.expm1(-coordinates[INFLATION])
        return law._replace(share=share, dispersion=dispersion, inflation=inflation)

    def coordinates(self, share: float = 1, dispersion: float = 0, inflation: float = 0) -> Floats:
        """Return the coordinates of these parts. A fixed part replaces the one that is passed."""
        share, inflation = _given(self.fixed.share, share), _given(self.fixed.inflation, inflation)
        v = math.log1p(dispersion * share / self.unit) if DISPERSION in self.free else 0.0
        w = -math.log1p(-float(inflation))
        return np.array([math.log(share), v, w, *[0.0] * self.dispersion_model.size])

    def jacobian(self, law: RowLaw) -> Floats:
        """Return the derivatives of the parts, and then of log k's slopes (rows), in each place."""
        power, by_v = self._dispersion_derivatives(law)
        jacobian = np.zeros(np.add(LAW_PARTS, self.dispersion_model.transform.shape))
        jacobian[SHARE, SHARE], jacobian[INFLATION, INFLATION] = law.share, 1 - law.inflation
        jacobian[DISPERSION, [SHARE, DISPERSION]] = power * law.dispersion, by_v
        jacobian[LAW_PARTS:, LAW_PARTS:] = self.dispersion_model.transform
        return jacobian

    def log_k_jacobian(self, law: RowLaw) -> Floats:
        """Return the derivatives of the coefficients of log k (rows), its intercept first."""
        jacobian = self.jacobian(law)
        slopes = jacobian[LAW_PARTS:]
        central = jacobian[SHARE] / law.share + jacobian[DISPERSION] / (law.dispersion or 1)
        return np.vstack([central - self.dispersion_model.centre[: len(slopes)] @ slopes, slopes])

    def curvature(self, law: RowLaw, gradient: Floats) -> Floats:
        """Return the chain rule's second term: the sum of gradient[i] times part i's Hessian.

        `gradient` is in the share, dispersion and inflation, and the result is in u, v and w.
        """
        power, by_v = self._dispersion_derivatives(law)
        uu = gradient[SHARE] * law.share + gradient[DISPERSION] * power**2 * law.dispersion
        vv = gradient[DISPERSION] * by_v
        ww = -gradient[INFLATION] * (1 - law.inflation)
        return np.array([[uu, power * vv, 0], [power * vv, vv, 0], [0, 0, ww]])

    def _dispersion_derivatives(self, law: RowLaw) -> tuple[float, float]:
        """Return the power of the share in the dispersion, and the dispersion's derivative in v."""
        if DISPERSION in self.free:
            return -1.0, law.dispersion + self.unit / law.share
        return (0.0 if self.fixed.alpha is None else 1.0), 0.0


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


class ShapeAdjustment(NamedTuple):
    """The Cox-Reid term of a penalised fit (see reml.py), to first order about one shape.

    It is linear in the inflation, in the coordinates of log k, and in q, which is about the part of
    a unit's information that the mixing takes away: k m / (1 + k m) for a negative binomial of mean
    m. Like the exact term, q is bounded, and falls to 0 as a Delaporte's gamma part grows too rare
    to be seen. So it draws no search to infinity.
    """

    slopes: Floats
    origin: Floats  # those quantities at that shape
    mean: float  # the claims of an average unit

    def quantities(self, law: RowLaw, log_k: Floats) -> Floats:
        """Return q, the inflation and the coordinates of log k."""
        spread = law.dispersion * self.mean
        rarity = (1 - law.share) * spread / (1 + self.mean) / _RARE_GAMMA
        q = law.share * spread / (1 + spread) / (1 + rarity**2)
        return np.array([q, law.inflation, *log_k])

    def value(self, parametrisation: Parametrisation, at: Floats) -> float:
        """Return the term at some coordinates."""
        values = self.quantities(parametrisation.law(at), at[LAW_PARTS:])
        # A refit has a constant k before it has a dispersion model, and so fewer quantities.
        return float(
            sum(s * (v - o) for s, v, o in zip(self.slopes, values, self.origin, strict=False))
        )

    def derivatives(self, parametrisation: Parametrisation, at: Floats) -> tuple[Floats, Floats]:
        """Return the term's gradient and Hessian in the coordinates, by central differences."""
        steps, value = DIFFERENCE * np.eye(len(at)), partial(self.value, parametrisation)
        gradient, hessian = np.zeros(len(at)), np.zeros_like(steps)
        for i in parametrisation.free + parametrisation.log_k_parts:
            gradient[i] = value(at + steps[i]) - value(at - steps[i])
        for i, j in product(parametrisation.free, repeat=2):
            along, across = steps[i] + steps[j], steps[i] - steps[j]
            hessian[i, j] = (
                value(at + along) + value(at - along) - value(at + across) - value(at - across)
            )
        return gradient / (2 * DIFFERENCE), hessian / (2 * DIFFERENCE) ** 2


@dataclass(frozen=True)
class Constraints:
    """What a fit is told beside its rows: fixed values, penalties and monotone constraints."""

    fixed: Mapping[str, float] = field(default_factory=dict)  # coefficients, by name
    penalties: tuple[Penalty, ...] = ()
    shape: FixedShape = field(default_factory=FixedShape)
    overdispersion: Mapping[str, float] = field(default_factory=dict)  # fixed slopes of log k
    orderings: tuple[Ordering, ...] = ()
    variances: Mapping[str, Floats] = field(default_factory=dict)  # by term; REML finds the others
    adjustment: ShapeAdjustment | None = None  # of the fit whose `variances` these are

    @property
    def penalised(self) -> set[str]:
        """The names of the coefficients that some penalty involves."""
        return {name for penalty in self.penalties for name in penalty.names}

    def same_as(self, other: Constraints) -> bool:
        """Return whether both fix the same values, and have the very same penalties."""
        shared = ("penalties", "orderings")
        return (
            (self.fixed, self.shape) == (other.fixed, other.shape)
            and self.overdispersion == other.overdispersion
            and all(getattr(self, name) is getattr(other, name) for name in shared)
            and (self.variances is other.variances or not (self.variances or other.variances))
        )

    def check(self, names: Collection[str]) -> None:
        """Refuse a name that is no coefficient, and a penalised spline that is fixed in part."""
        if unknown := sorted({*self.fixed, *self.penalised}.difference(names)):
            raise InputError(f"{unknown[0]!r} is fixed or penalised, but is not a coefficient")
        for penalty in self.penalties:
            fixed = [name for name in penalty.names if name in self.fixed]
            if penalty.penalty_basis is not None and 0 < len(fixed) < len(penalty.names):
                raise InputError(
                    f"fixed has {fixed[0]!r}, but the coefficients of {penalty.term} are "
                    "penalised together: fix all of them, or none"
                )

    def without(self, names: Collection[str]) -> Constraints:
        """Return the constraints of the model that lacks these columns."""
        fixed = {name: value for name, value in self.fixed.items() if name not in names}
        kept = tuple(each for each in self.penalties if not set(each.names).issubset(names))
        return replace(self, fixed=fixed, penalties=kept)

    def into_offset(self, design: Design) -> Design:
        """Return the design with the fixed columns, times their coefficients, in its offset."""
        offset = design.predictor(self.fixed)
        if design.offset is not None:
            offset += design.offset
        if (largest := np.abs(offset).max(initial=0)) > LARGEST_OFFSET:
            raise InputError(
                f"the fixed coefficients move a row's log rate by {largest:,.4g}, and the limit is "
                f"{LARGEST_OFFSET}. A coefficient is the logarithm of a relativity, for one unit."
            )
        return replace(without(design, self.fixed), offset=offset)


NO_CONSTRAINTS = Constraints()
