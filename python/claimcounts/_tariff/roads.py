"""A tariff as a safety performance function: its calibration factor and its CURE curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Design, Shards
from .._base.errors import InputError
from .._base.validate import Floats, as_generator
from .._formula.effects import coefficient_text
from .._glm.estimates import Estimate, law_of, means
from .._glm.model_matrix import sparse_rows
from .._typeset.table import Table
from . import tables
from .effects import quantile_groups
from .model import USUAL_LEVEL, FittedModel
from .prices import experience_table
from .sums import calibrated, is_given_function

FITTED_RATE = "fitted rate"
_POINTS = 100  # at which a curve is looked at, evenly spread over the rows
_REPLICATES = 1999
# Coefficients beyond these count as known, as do penalised ones. That errs towards passing a curve.
_MOST_REFITTED = 300
_ROUNDED = 1e-9  # of the band's greatest width; a curve ends at 0 only to rounding error
_RIDGE = 1e-10  # at a unit diagonal: above rounding error, and far too small to move a curve
_UNUSUAL = 0.95  # the quantile of the simulated curves that is reported
_PLAIN_LOG_K = 7  # of log k; beyond it, the constant is written as an exponential


class Calibration(NamedTuple):
    """A calibration `factor`, `observed` over `predicted` claims, with its confidence interval."""

    observed: float
    predicted: float
    factor: float
    stderr: float
    low: float
    high: float


def calibration(fitted_model: FittedModel, shards: Shards, level: float) -> Calibration:
    """Return the factor C = sum of y / sum of m, for units with y claims and m predicted.

    The prediction is that of a given function, or else of the whole tariff. C's variance is that of
    the sum of y, over (sum of m)**2. The model puts the former at the sum of C m + k (C m)**2, and
    the rows put it at the sum of (y - C m)**2. The larger is taken: the first is too small if k is,
    and the second if there are few units.
    """
    fit, at_risk = fitted_model.estimate, 1 - fitted_model.estimate.inflation
    if fit.zeros == "truncated":
        raise InputError("a calibration needs the rows with no claims, which this tariff hides")
    if is_given_function(fitted_model) and INTERCEPT not in fit.constraints.fixed:
        # the intercept is a calibration already
        fit, at_risk = replace(fit, finite=np.append(0.0, fit.finite[1:])), 1.0
    parts = shards.gather(partial(_calibration_sums, fit=fit, at_risk=at_risk))
    observed, predicted, yy, ym, mm, kmm = np.sum(parts, axis=0).tolist()
    if not 0 < predicted < math.inf:
        raise InputError(f"the function predicts {predicted:g} claims, so no factor calibrates it")
    factor, z = observed / predicted, NormalDist().inv_cdf(0.5 + level / 2)
    variance = max(observed + factor**2 * kmm, yy - 2 * factor * ym + factor**2 * mm)
    stderr = math.sqrt(variance) / predicted
    if not observed:  # the Poisson's exact bound
        high = -math.log(0.5 - level / 2) / predicted
        return Calibration(0.0, predicted, 0.0, math.nan, 0.0, high)
    with np.errstate(over="ignore"):  # a k that has run to its limit leaves the interval open
        error_factor = float(np.exp(z * stderr / factor))
    low, high = factor / error_factor, factor * error_factor
    return Calibration(observed, predicted, factor, stderr, low, high)


def _mixing_variance(fit: Estimate, design: Design) -> Any:
    """Return each unit's k in variance = mean + k mean**2, with any zero inflation in it."""
    law = law_of(fit, design, by_policy=True)
    return (law.share * law.dispersion + law.inflation) / (1 - law.inflation)


def _calibration_sums(design: Design, fit: Estimate, at_risk: float) -> Floats:
    assert design.claims is not None
    units = design.by_unit()
    y, m = units.sum(design.claims), units.sum(at_risk * means(fit, design))
    k = _mixing_variance(fit, design)
    return np.asarray(np.array([y, m, y * y, y * m, m * m, k * m * m]) @ units.weights)


def cure_tests(fitted_model: FittedModel, seed: Any) -> Table:
    """Return a test of the CURE curve along the fitted rate, and each column of 3 values or more.

    The statistic is the share of the rows at which the cumulative residuals lie outside two
    standard deviations. The curve is a random walk, so that share is mostly 0 and now and then
    large, and its distribution must be simulated. As in Lin, Wei and Ying, "Model-checking
    techniques based on cumulative residuals", each unit's residuals are multiplied by a standard
    normal G, and what a refit would take back is subtracted:

        curve(x) = sum over units of G (its residuals up to x  -  H(x) I^-1 its score).

    H(x) is the derivative of the expected claims up to x in the coefficients. The score and the
    information I are those of a random effect that a unit's rows share, with c = k / (1 + k M):

        score = sum of x r - c u R,        I = sum of m x x' - c u u',

    where a unit's rows have the means m and residuals r, M and R are their sums, and u sums m x.
    """
    from scipy.sparse import csr_array, vstack

    design, _ = fitted_model.require_in_memory("a CURE curve")
    fit, rows, rng = fitted_model.estimate, tables.fitted_rows(fitted_model), as_generator(seed)
    assert rows
    mean = rows.expected
    copies = np.ones(design.size) if design.weights is None else design.weights
    residuals = np.asarray(design.claims) - mean
    # A unit of weight w is w units, whose multipliers add up to one of variance w.
    units = design.by_unit()
    scaled = copies / np.sqrt(units.to_rows(units.weights))
    by_unit = csr_array((scaled, (np.arange(design.size), units.index)))
    x, k = model_matrix(design, _refitted(fit)), _mixing_variance(fit, design)
    c, u = k / (1 + k * units.sum(mean)), rows_times(x, mean).T @ by_unit
    scores = rows_times(x, residuals).T @ by_unit
    scores -= rows_times(u.T, c * units.sum(residuals)).T
    information = x.T @ rows_times(x, copies * mean) - u @ rows_times(u.T, c)
    inverse = _inverse(information.toarray())

    table: dict[str, list[Any]] = {"along": [], "outside": [], "by_chance": [], "pvalue": []}
    rate = mean / (1 if design.exposure is None else design.exposure)
    rate = rate.astype(np.float32).astype(float)  # so that equal rates stay equal
    for name, values in [(FITTED_RATE, rate), *rows.columns.items()]:
        place = np.unique(values, return_inverse=True)[1]  # equal values share a point
        point = quantile_groups(np.bincount(place, copies), _POINTS)[place]
        if point.max() < 2:
            continue
        by_point = csr_array((np.ones(design.size), (point, np.arange(design.size))))
        parts = vstack([by_point @ rows_times(by_unit, residuals), scores])
        draws = _normal_draws((parts @ parts.T).toarray(), rng)
        refit = (by_point @ rows_times(x, copies * mean)) @ inverse
        steps = draws[: len(refit)] - refit @ draws[len(refit) :]
        variance = np.cumsum(by_point @ (copies * residuals**2))
        band = 2 * np.sqrt(variance * (1 - variance / (variance[-1] or 1)))
        curves = np.column_stack([by_point @ (copies * residuals), steps]).cumsum(axis=0)
        is_outside = np.abs(curves) > (band + _ROUNDED * band.max())[:, None]
        sizes = (by_point @ copies)[:-1]  # at the last point the band closes
        found, *simulated = shares = sizes @ is_outside[:-1] / sizes.sum()
        row = name, found, np.quantile(simulated, _UNUSUAL), np.mean(shares >= found)
        for column, value in zip(table.values(), row, strict=True):
            column.append(value)
    return Table(table)


def _refitted(fit: Estimate) -> list[str]:
    """Return the names of the coefficients that a refit would move."""
    known = {*fit.constraints.fixed, *fit.constraints.penalised, *fit.dropped}
    return [name for name in fit.names if name not in known][:_MOST_REFITTED]


def _inverse(matrix: Floats) -> Floats:
    """Return the pseudo-inverse, taken at a unit diagonal so that no unit of measure matters."""
    scale = _scale(matrix)
    return np.linalg.pinv(matrix / scale / scale[:, None], hermitian=True) / scale / scale[:, None]


def _normal_draws(cov: Floats, rng: np.random.Generator) -> Floats:
    """Return columns drawn from the normal distribution whose covariance may be singular."""
    scale = _scale(cov)
    root = np.linalg.cholesky(cov / scale / scale[:, None] + _RIDGE * np.eye(len(cov)))
    return np.asarray(scale[:, None] * root @ rng.standard_normal((len(cov), _REPLICATES)))


def _scale(matrix: Floats) -> Floats:
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))


class RoadRecord(NamedTuple):
    """A tariff as an engineer reads it. Without the fitted rows, it has only the equations."""

    factors: list[str]  # whose product is the predicted claims
    k_factors: list[str]  # and k; none if it is 0
    k_range: tuple[float, float, float] | None = None  # the least, the median and the greatest
    ranking: Table | None = None
    cure_tests: Table | None = None


def road_record(fitted_model: FittedModel) -> RoadRecord:
    """Return the tariff as equations; with its rows, also ranked sites and CURE tests."""
    fit, data_summary = fitted_model.estimate, fitted_model.data_summary
    intercept = fit.coefficients[INTERCEPT] + math.log1p(-fit.inflation)
    factors = [f"exp({coefficient_text(intercept, 1)})"] if intercept else []
    terms = fitted_model.spec.terms
    factors += filter(None, (term.multiplier_text(fit.coefficients) for term in terms))
    factors += ["(the rate of the plan)"] if fitted_model.spec.formula.offset else []
    if exposure := data_summary.roles.get("exposure"):
        factors.append(
            f"({exposure})" if data_summary.computes_exposure else exposure.replace(" * ", " × ")
        )
    record = RoadRecord(factors or ["1"], _k_factors(fitted_model))
    sample = fitted_model.source.sample if fitted_model.source else None
    if sample is None or sample.design is None or sample.records is None or fit.vanishes:
        return record
    design, records = sample.design, sample.records
    k = fit.share * law_of(fit, design, by_policy=True).dispersion
    for_sites = calibrated(fitted_model, is_road=True)
    # grouped rows have no numbers
    is_numbered = records.policy is not None or records.sizes is None
    return record._replace(
        k_range=(float(np.min(k)), float(np.median(k)), float(np.max(k))),
        ranking=experience_table(for_sites, design, records, USUAL_LEVEL) if is_numbered else None,
        cure_tests=cure_tests(fitted_model, 0),
    )


def _k_factors(fitted_model: FittedModel) -> list[str]:
    """Return the factors of the equation for k, as text."""
    fit, spec = fitted_model.estimate, fitted_model.spec.overdispersion
    if not fit.dispersion:
        return []
    intercept = fit.log_k[INTERCEPT]
    is_plain = abs(intercept) < _PLAIN_LOG_K or math.isinf(intercept)
    constant = (
        f"{math.exp(intercept):#.3g}" if is_plain else f"exp({coefficient_text(intercept, 1)})"
    )
    terms = spec.terms if spec and fit.overdispersion else []
    return [constant, *filter(None, (term.multiplier_text(fit.log_k) for term in terms))]


def model_matrix(design: Design, names: Sequence[str]) -> Any:
    """Return the named columns of a design as a sparse matrix."""
    places: dict[str | None, int] = {name: place for place, name in enumerate(names)}
    shape = len(design.blocks), design.size
    columns, values = np.empty(shape, np.intp), np.ones(shape)
    for block, column, value in zip(design.blocks, columns, values, strict=True):
        own = np.array([places.get(name, len(names)) for name in block.columns])
        column[:] = own[0] if block.codes is None else own[block.codes]
        value *= 1 if block.values is None else block.values
    whole = sparse_rows(columns.T, values.T, len(names) + 1)
    return whole[:, : len(names)]  # the last column has gathered all the others


def rows_times(matrix: Any, factors: Floats) -> Any:
    """Return a sparse matrix with each row multiplied by its own factor."""
    return matrix.multiply(factors[:, None]).tocsr()
