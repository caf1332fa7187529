"""The frozen estimate of a regression, and the means that it gives to rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.design import INTERCEPT, Design
from .._base.validate import Flags, Floats, Integers
from .linalg import InverseRoot
from .parameters import DISPERSION, INFLATION, NO_CONSTRAINTS, SHARE, Constraints, RowLaw

DRIFT_TOLERANCE = (
    1e-5  # a row that moves less than this along `Estimate.separation_direction` does not move
)
VANISHED_LOG_RATE = (
    -60.0
)  # stands for a log rate of -inf, where the ratios of such rates still matter
_WIDEST = 100  # of a log widening, as in fused_pass.f90


class Overdispersion(NamedTuple):
    """The terms of log k. A row's dispersion is the estimate's, times exp(shift + z . slopes)."""

    names: tuple[str, ...]  # without the intercept
    slopes: Floats
    shift: float
    dropped: tuple[str, ...]
    limits: tuple[str, ...]  # those, the intercept too, that the likelihood sends to infinity


class Shrinkage(NamedTuple):
    """What a fit found out about its penalised terms, each under its title."""

    variances: dict[str, Floats]
    edf: dict[str, float]  # the effective degrees of freedom
    edf_reduction: float  # all the estimated coefficients, less their degrees of freedom
    penalty: float  # what the objective took from the log-likelihood, at its peak
    information: dict[str, Floats]  # of each level of a credible factor; NaN if it is held
    redundant: tuple[str, ...] = ()  # the terms that only repeat others


NO_SHRINKAGE = Shrinkage({}, {}, 0, 0.0, {})


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted regression, with no rows.

    Where the likelihood is highest at infinite coefficients, they are `finite` plus an endless
    multiple of `separation_direction`. A level with no claims is simply -inf in `finite`. Dropped
    columns are 0. The likelihood is level along `null_direction`, so the fit cannot price a row
    that moves along it.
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
    loglik: float
    boundary: str | None
    dropped: tuple[str, ...]
    n: float
    notes: tuple[str, ...]
    cov: Floats | None = None  # over `names`, then `shape_names`, then `log_k_names`
    constraints: Constraints = NO_CONSTRAINTS  # `loglik` does not have the penalties taken off
    overdispersion: Overdispersion | None = None
    shrinkage: Shrinkage = NO_SHRINKAGE
    cov_root: InverseRoot | None = None  # stands for `cov` beside a very large credible factor

    @property
    def law(self) -> RowLaw:
        """The law of a row's claims about its mean. With `overdispersion`, see `law_of`."""
        return RowLaw(self.model, self.zeros, self.share, self.dispersion, self.inflation)

    @property
    def base_law(self) -> RowLaw:
        """The law of a row whose terms of log k are all 0, which `params` describe."""
        if self.overdispersion is None or self.vanishes:
            return self.law
        widening = math.exp(min(self.overdispersion.shift, _WIDEST))  # beyond that, r is 0 anyway
        return self.law._replace(dispersion=self.dispersion * widening)

    @property
    def log_k_names(self) -> tuple[str, ...]:
        """The coefficients of the overdispersion's formula, if there is one."""
        return (INTERCEPT, *self.overdispersion.names) if self.overdispersion else ()

    @property
    def log_k(self) -> dict[str, float]:
        """The coefficients of log k that were not dropped. With one k for all, its logarithm."""
        variance, terms = self.share * self.dispersion, self.overdispersion
        level = math.inf if self.vanishes else math.log(variance) if variance else -math.inf
        if terms is None:
            return {INTERCEPT: level}
        slopes = zip(terms.names, terms.slopes.tolist(), strict=True)
        kept = {name: slope for name, slope in slopes if name not in terms.dropped}
        return {INTERCEPT: level + terms.shift, **kept}

    @property
    def vanishes(self) -> bool:
        """Whether the means of a truncated fit have fallen to 0."""
        return self.law.vanishes

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficients that were not dropped."""
        values = np.where(
            self.separation_direction == 0,
            self.finite,
            np.copysign(np.inf, self.separation_direction),
        )
        named = dict(zip(self.names, values.tolist(), strict=True))
        for name in self.dropped:
            del named[name]
        return named | {INTERCEPT: -math.inf} if self.vanishes else named

    @property
    def limits(self) -> tuple[str, ...]:
        """The names of the infinite coefficients."""
        return tuple(name for name, value in self.coefficients.items() if math.isinf(value))

    @property
    def params(self) -> dict[str, float]:
        """The family's own parameters at a mean of 1."""
        return self.base_law.params

    @property
    def shape_names(self) -> tuple[str, ...]:
        """The parameters that are estimated. The Delaporte's three are tied by the mean of 1."""
        return tuple(self.law.param_slopes)

    @property
    def free_parts(self) -> list[int]:
        """The parts of the law that were estimated."""
        return [part for part in self.law.parts if part not in self.constraints.shape.parts]

    @property
    def inner_parts(self) -> list[int]:
        """The estimated parts of the law that do not lie at a boundary."""
        at_limit = {
            SHARE: self.share == 1,
            DISPERSION: self.vanishes or not self.dispersion,
            INFLATION: not self.inflation,
        }
        return [part for part in self.free_parts if not at_limit[part]]

    @property
    def n_estimated(self) -> int:
        """The number of coefficients and parts of the law that were estimated."""
        estimated = len(self.names) - len(self.dropped) - len(self.constraints.fixed)
        slopes = self.log_k.keys() - {INTERCEPT, *self.constraints.overdispersion}
        return estimated + len(self.free_parts) + len(slopes)

    @property
    def n_params(self) -> float:
        """The number of parameters that the criteria count. A penalised one counts in part."""
        return self.n_estimated - self.shrinkage.edf_reduction

    @property
    def refit_constraints(self) -> Constraints:
        """The restraints with the estimated variances held too, as a refit takes them."""
        variances = self.shrinkage.variances
        return replace(self.constraints, variances=variances) if variances else self.constraints

    @property
    def variances(self) -> Floats:
        """The diagonal of the covariance."""
        cov = self.cov_root or self.cov
        assert cov is not None
        return cov.diagonal()

    def covariance_of(self, places: Integers) -> Floats | None:
        """Give some rows and the same columns of the covariance, if it is known."""
        if self.cov_root is not None:
            return self.cov_root.block(places)
        return None if self.cov is None else self.cov[np.ix_(places, places)]

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return math.log(self.n) * self.n_params - 2 * self.loglik


def means(fit: Estimate, design: Design) -> Floats:
    """Give each row's mean under the parent law, at its exposure or else at one unit."""
    logs = design.predictor(dict(zip(fit.names, fit.finite.tolist(), strict=True)))
    if design.offset is not None:
        logs += design.offset
    if fit.separation_direction.any():
        drift = design.predictor(
            dict(zip(fit.names, fit.separation_direction.tolist(), strict=True))
        )
        moves = (np.abs(drift) > DRIFT_TOLERANCE) & np.isfinite(logs)
        logs[moves] = np.copysign(np.inf, drift[moves])
    with np.errstate(over="ignore"):
        rates = np.exp(logs, out=logs)
    return rates if design.exposure is None else rates * design.exposure


def stretched(log_widening: ArrayLike) -> Floats:
    """Give a widening from its logarithm, within the range of the kernels."""
    return np.asarray(np.exp(np.clip(log_widening, -_WIDEST, _WIDEST)))


def widening_of(fit: Estimate, design: Design) -> Floats | None:
    """Give each row's dispersion over the estimate's own; None if all have that one."""
    terms, coded = fit.overdispersion, design.overdispersion
    if terms is None:
        return None
    assert coded is not None, "these rows were coded without the terms of the overdispersion"
    logs = terms.shift + coded.predictor(dict(zip(terms.names, terms.slopes, strict=True)))
    return stretched(logs if coded.offset is None else logs + coded.offset)


def law_of(fit: Estimate, design: Design, by_policy: bool = False) -> RowLaw:
    """Give the law with each row's own dispersion; or each policy's, in order of their codes."""
    widening = widening_of(fit, design)
    if widening is None:
        return fit.law
    if by_policy and design.policy is not None:
        widening = widening[np.unique(design.policy, return_index=True)[1]]
    return fit.law._replace(dispersion=fit.dispersion * widening)


def sunk_means(fit: Estimate, design: Design) -> Floats:
    """Give means in proportion to those of a policy whose rates have all fallen to 0."""
    finite = np.where(np.isinf(fit.finite), VANISHED_LOG_RATE, fit.finite)
    own = means(
        replace(fit, finite=finite, separation_direction=0 * fit.separation_direction), design
    )
    drift = design.predictor(dict(zip(fit.names, fit.separation_direction.tolist(), strict=True)))
    return own * (drift > highest_in_policy(design, drift) - DRIFT_TOLERANCE)


def highest_in_policy(design: Design, values: Floats) -> Floats:
    """Give each row the highest value among its policy's rows."""
    assert design.policy is not None
    highest = np.full(design.policy.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, design.policy, values)
    return np.asarray(highest[design.policy])


def is_inestimable(fit: Estimate, design: Design) -> Flags:
    """Mark the rows whose rate depends on which of the repeated columns were dropped."""
    if not fit.null_direction.any():
        return np.zeros(design.size, bool)
    drift = design.predictor(dict(zip(fit.names, fit.null_direction.tolist(), strict=True)))
    return (np.abs(drift) > 1) & (means(fit, replace(design, exposure=None)) > 0)


def expected(fit: Estimate, design: Design, seen: bool = False) -> Floats:
    """Give each row's expected claims; if `seen`, given that truncation did not hide the row."""
    mean = means(fit, design)
    if not (seen and fit.zeros == "truncated"):
        return mean * (1 - fit.inflation)
    total = mean = np.maximum(mean, 1e-130)  # at a limit of 0, a row that is seen has one claim
    if design.policy is not None:
        copies = 1.0 if design.weights is None else design.weights
        total = np.bincount(design.policy, copies * mean)[design.policy]
    parent = law_of(fit, design)._replace(zeros="observed")
    return mean / -np.expm1(parent.scores(np.zeros(design.size), total.clip(max=1e130))[0])
