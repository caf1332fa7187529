"""The estimate of a regression, and the means and dispersions that it gives to rows.

    a row's mean = exposure * exp(offset + x . coefficients)

This is the mean of the parent distribution, before any zeros are truncated or inflated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.design import INTERCEPT, Design
from .._base.validate import Flags, Floats, Integers
from .linalg import InverseRoot
from .parameters import (
    DISPERSION,
    INFLATION,
    LOG_PROBABILITY,
    NO_CONSTRAINTS,
    SHARE,
    Constraints,
    FixedShape,
    RowLaw,
    ShapeAdjustment,
)

DRIFT_TOLERANCE = 1e-5  # a log rate that moves less along the separation direction does not move
VANISHED_LOG_RATE = -60.0  # stands for -inf, where the ratios between such rates still matter
LEAST_MEAN, LARGEST_MEAN = 1e-130, 1e130  # the range of `RowLaw.scores`; they stand for 0 and inf
_LARGEST_LOG_FACTOR = 100  # by which a dispersion model multiplies k, as in fused_pass.f90


class Overdispersion(NamedTuple):
    """A fitted dispersion model: a row's dispersion is the estimate's * exp(shift + z . slopes)."""

    names: tuple[str, ...]  # without the intercept
    slopes: Floats
    shift: float
    dropped: tuple[str, ...]  # the aliased columns
    limits: tuple[str, ...]  # the coefficients, the intercept too, whose maximum is at infinity


class Shrinkage(NamedTuple):
    """What REML found for the random effects and penalised splines. Each key is a term."""

    variances: dict[str, Floats]  # the variance components: 1 over the smoothing parameters
    edf: dict[str, float]  # the effective degrees of freedom
    edf_reduction: float  # the number of estimated coefficients, less their total edf
    penalty: float  # the log-likelihood less the penalised log-likelihood, at the maximum
    information: dict[str, Floats]  # of each level of a random effect; NaN if the level is fixed
    redundant: tuple[str, ...] = ()  # the terms that only repeat others
    # The log relativity of a level that a random effect never saw. It is 0 if the term is absent.
    unseen: Mapping[str, float] = {}
    # AIC and BIC take the random effects as integrated out. That lowers the log-likelihood by
    # `marginal_loss`, and changes the number of parameters from the edf by `extra_params`.
    marginal_loss: float = 0.0
    extra_params: float = 0.0
    likely_variances: Mapping[str, Floats] = {}  # for intervals; `variances` if they are absent
    adjustment: ShapeAdjustment | None = None  # for refits; it is not saved


NO_SHRINKAGE = Shrinkage({}, {}, 0, 0.0, {})


class HigherRidge(NamedTuple):
    """A path to infinite coefficients, on which the likelihood passes its best finite maximum."""

    gain: float  # in the log-likelihood, as far as the path was followed
    diverging: list[str]  # the coefficients that grow along it


class FitFindings(NamedTuple):
    """What the solver met on its way, for the layer above to put into words. It is not saved."""

    has_policies: bool
    claims: float  # their total, in the rows that were not set aside
    claimless: list[str]  # the levels whose relativity is 0
    separating: list[str]  # the other coefficients that separation makes infinite
    separated_rows: int  # the rows whose rate those coefficients send to 0
    is_saturated: bool  # whether the formula fits every unit's claims exactly
    ridge: HigherRidge | None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted regression, without its rows.

    Under separation the likelihood is highest at infinite coefficients. They are then `finite` plus
    an infinite multiple of `separation_direction`. A level with no claims is simply -inf in
    `finite`. Aliased columns are `dropped`, and their coefficients are 0. The likelihood is
    constant along `null_direction`, so the fit cannot price a row whose rate moves along it.
    """

    model: str
    zeros: str
    names: tuple[str, ...]
    finite: Floats
    separation_direction: Floats
    null_direction: Floats
    share: float
    dispersion: float
    inflation: float
    loglik: float  # without the penalties
    boundary: str | None
    dropped: tuple[str, ...]
    n: float
    notes: tuple[str, ...] = ()  # the solver leaves these to the layer above
    cov: Floats | None = None  # over `names`, then `shape_names`, then `log_k_names`
    constraints: Constraints = NO_CONSTRAINTS
    overdispersion: Overdispersion | None = None
    shrinkage: Shrinkage = NO_SHRINKAGE
    cov_root: InverseRoot | None = None  # replaces `cov` if a random effect has very many levels
    findings: FitFindings | None = None
    scale: float | None = None  # of a balanced fit's quasi-likelihood; None for any other fit

    @property
    def poisson_part(self) -> Estimate:
        """Of a balanced fit, the Poisson's that gave its means. Any other fit is itself."""
        if self.scale is None:
            return self
        is_intercept = np.arange(len(self.names)) == 0
        return replace(
            self,
            **RowLaw()._asdict(),
            finite=self.finite + is_intercept * math.log1p(-self.inflation),
            overdispersion=None,
            constraints=replace(self.constraints, shape=FixedShape(), overdispersion={}),
        )

    @property
    def law(self) -> RowLaw:
        """The distribution of a unit's claims. Under a dispersion model, use `law_of`."""
        return RowLaw(self.model, self.zeros, self.share, self.dispersion, self.inflation)

    @property
    def base_law(self) -> RowLaw:
        """The distribution of a row whose columns of log k are all 0, which `params` describe."""
        if self.overdispersion is None or self.vanishes:
            return self.law
        factor = math.exp(min(self.overdispersion.shift, _LARGEST_LOG_FACTOR))
        return self.law._replace(dispersion=self.dispersion * factor)

    @property
    def log_k_names(self) -> tuple[str, ...]:
        """The names of the dispersion model's coefficients, if there is such a model."""
        return (INTERCEPT, *self.overdispersion.names) if self.overdispersion else ()

    @property
    def log_k(self) -> dict[str, float]:
        """The coefficients of log k that were not dropped. With a constant k, its logarithm."""
        k, terms = self.share * self.dispersion, self.overdispersion
        central = math.inf if self.vanishes else math.log(k) if k else -math.inf
        if terms is None:
            return {INTERCEPT: central}
        slopes = zip(terms.names, terms.slopes.tolist(), strict=True)
        kept = {name: slope for name, slope in slopes if name not in terms.dropped}
        return {INTERCEPT: central + terms.shift, **kept}

    @property
    def vanishes(self) -> bool:
        """Whether the means of a truncated fit have fallen to 0."""
        return self.law.vanishes

    def by_name(self, values: Floats) -> dict[str, float]:
        """Return values that are in the order of the coefficients, under their names."""
        return dict(zip(self.names, values.tolist(), strict=True))

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficients that were not dropped. Some may be infinite."""
        direction = self.separation_direction
        named = self.by_name(np.where(direction == 0, self.finite, np.copysign(np.inf, direction)))
        for name in self.dropped:
            del named[name]
        return named | {INTERCEPT: -math.inf} if self.vanishes else named

    @property
    def limits(self) -> tuple[str, ...]:
        """The names of the infinite coefficients."""
        return tuple(name for name, value in self.coefficients.items() if math.isinf(value))

    @property
    def params(self) -> dict[str, float]:
        """The family's public parameters at a mean of 1."""
        return self.base_law.params

    @property
    def shape_names(self) -> tuple[str, ...]:
        """The public shape parameters. The Delaporte has three, which the mean of 1 ties."""
        return tuple(self.law.param_slopes)

    @property
    def free_parts(self) -> list[int]:
        """The places of the distribution's parts that were estimated."""
        return [part for part in self.law.parts if part not in self.constraints.shape.parts]

    @property
    def inner_parts(self) -> list[int]:
        """The places of the estimated parts that do not lie at a boundary."""
        at_boundary = {
            SHARE: self.share == 1,
            DISPERSION: self.vanishes or not self.dispersion,
            INFLATION: not self.inflation,
        }
        return [part for part in self.free_parts if not at_boundary[part]]

    @property
    def n_estimated(self) -> int:
        """The number of coefficients and parts of the distribution that were estimated."""
        estimated = len(self.names) - len(self.dropped) - len(self.constraints.fixed)
        slopes = self.log_k.keys() - {INTERCEPT, *self.constraints.overdispersion}
        return estimated + len(self.free_parts) + len(slopes)

    @property
    def n_params(self) -> float:
        """The effective number of parameters, in which a penalised term counts by its edf."""
        return self.n_estimated - self.shrinkage.edf_reduction

    @property
    def refit_constraints(self) -> Constraints:
        """The constraints, with the variance components fixed at their estimates."""
        if not (variances := self.shrinkage.variances):
            return self.constraints
        return replace(self.constraints, variances=variances, adjustment=self.shrinkage.adjustment)

    @property
    def variances(self) -> Floats:
        """The diagonal of the covariance."""
        cov = self.cov_root or self.cov
        assert cov is not None
        return cov.diagonal()

    def covariance_of(self, places: Integers) -> Floats | None:
        """Return the covariance of the parameters at these places, or None if it is not known."""
        if self.cov_root is not None:
            return self.cov_root.block(places)
        return None if self.cov is None else self.cov[np.ix_(places, places)]

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion."""
        return self._criterion(math.log(self.n))

    def _criterion(self, cost: float) -> float:
        n_params = self.n_params + self.shrinkage.extra_params
        return cost * n_params - 2 * (self.loglik - self.shrinkage.marginal_loss)


def means(fit: Estimate, design: Design) -> Floats:
    """Return each row's mean under the parent distribution. With no exposure, that is its rate."""
    logs = design.predictor(fit.by_name(fit.finite))
    if design.offset is not None:
        logs += design.offset
    for block in design.blocks:
        if block.term in fit.shrinkage.unseen and block.columns[-1] is None:  # for new levels
            logs[block.codes == len(block.columns) - 1] += fit.shrinkage.unseen[block.term]
    if fit.separation_direction.any():
        drift = design.predictor(fit.by_name(fit.separation_direction))
        moves = (np.abs(drift) > DRIFT_TOLERANCE) & np.isfinite(logs)
        logs[moves] = np.copysign(np.inf, drift[moves])
    with np.errstate(over="ignore"):
        rates = np.exp(logs, out=logs)
    return rates if design.exposure is None else rates * design.exposure


def expected(fit: Estimate, design: Design, seen: bool = False) -> Floats:
    """Return each row's expected claims; if `seen`, given that truncation did not hide its unit."""
    mean = means(fit, design)
    if not (seen and fit.zeros == "truncated"):
        return mean * (1 - fit.inflation)
    mean, units = np.maximum(mean, LEAST_MEAN), design.by_unit()  # at 0, a seen row has one claim
    unit_mean = units.to_rows(units.sum(mean)).clip(max=LARGEST_MEAN)
    parent = law_of(fit, design)._replace(zeros="observed")
    return mean / -np.expm1(parent.scores(np.zeros(design.size), unit_mean)[LOG_PROBABILITY])


def bounded_exp(log_factor: ArrayLike) -> Floats:
    """Return the factor of a dispersion from its logarithm, bounded as the Fortran bounds it."""
    return np.asarray(np.exp(np.clip(log_factor, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)))


def dispersion_factors(fit: Estimate, design: Design) -> Floats | None:
    """Return each row's dispersion over the estimate's, or None without a dispersion model."""
    terms, columns = fit.overdispersion, design.overdispersion
    if terms is None:
        return None
    assert columns is not None, "these rows were coded without the terms of the overdispersion"
    logs = terms.shift + columns.predictor(dict(zip(terms.names, terms.slopes, strict=True)))
    return bounded_exp(logs if columns.offset is None else logs + columns.offset)


def law_of(fit: Estimate, design: Design, by_policy: bool = False) -> RowLaw:
    """Return the distribution with the dispersion of each row, or `by_policy` of each unit."""
    factors = dispersion_factors(fit, design)
    if factors is None:
        return fit.law
    factors = design.by_unit().first(factors) if by_policy else factors
    return fit.law._replace(dispersion=fit.dispersion * factors)


def is_inestimable(fit: Estimate, design: Design) -> Flags:
    """Return whether each row's rate depends on which of the aliased columns were dropped."""
    if not fit.null_direction.any():
        return np.zeros(design.size, bool)
    drift = design.predictor(fit.by_name(fit.null_direction))
    return (np.abs(drift) > 1) & (means(fit, replace(design, exposure=None)) > 0)
