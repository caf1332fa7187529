"""Whether a CURE curve leaves its band by more than chance would.

The statistic is the share of the rows at which the cumulated residuals lie outside two standard
deviations. The curve is a random walk, so that share is mostly 0 and now and then large. Its law
must be simulated. As in Lin, Wei and Ying, "Model-checking techniques based on cumulative
residuals", each unit's residuals are multiplied by a standard normal G, and what a refit would take
back is subtracted:

    curve(x) = sum over units of G (its residuals up to x  -  H(x) I^-1 its score).

H(x) is the derivative of the expected claims up to x in the coefficients. The score and the
information I are those of a risk factor that a unit's rows share, with c = k / (1 + k M):

    score = sum of x r - c u R,        I = sum of m x x' - c u u',

where a unit's rows have the means m and residuals r, M and R are their sums, and u = sum of m x.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.design import Design
from ..._base.validate import Floats, Integers, as_generator
from ..._typeset.table import Table
from ..solver import Estimate, expected, law_of
from .matrices import model_matrix, rows_times

FITTED = "fitted rate"
_POINTS = 100  # at which a curve is looked at, evenly spread over the rows
_REPLICATES = 1999
# Coefficients beyond these count as known, as do penalised ones. That errs towards passing a curve.
_MOST_REFITTED = 300
_ROUNDED = 1e-9  # of the band's greatest width; a curve ends at 0 only to rounding error
_RIDGE = 1e-10  # at a unit diagonal: above rounding error, and far too small to move a curve
_UNUSUAL = 0.95


def cure_tests(fit: Estimate, design: Design, columns: Mapping[str, Floats], seed: Any) -> Table:
    """Test the curve along the fitted rate, and along each column that has three values or more."""
    from scipy.sparse import csr_array, vstack

    rng, mean = as_generator(seed), expected(fit, design, seen=True)
    copies = np.ones(design.size) if design.weights is None else design.weights
    residuals = np.asarray(design.claims) - mean
    keys = np.arange(design.size) if design.policy is None else design.policy
    unit = np.unique(keys, return_inverse=True)[1]
    # Without policies, a row of weight w is w units, whose multipliers add up to one of variance w.
    apart = np.sqrt(copies) if design.policy is None else np.ones(design.size)
    by_unit = csr_array((copies / apart, (np.arange(design.size), unit)))
    x, law = model_matrix(design, _refitted(fit)), law_of(fit, design, by_policy=True)
    k = (law.share * law.dispersion + law.inflation) / (1 - law.inflation)
    own_mean = np.bincount(unit, copies / apart**2 * mean)
    c, u = k / (1 + k * own_mean), rows_times(x, mean).T @ by_unit
    scores = rows_times(x, residuals).T @ by_unit
    scores -= rows_times(u.T, c * np.bincount(unit, copies / apart**2 * residuals)).T
    information = x.T @ rows_times(x, copies * mean) - u @ rows_times(u.T, c)
    inverse = _inverse(information.toarray())

    table: dict[str, list[Any]] = {"along": [], "outside": [], "by_chance": [], "pvalue": []}
    rate = mean / (1 if design.exposure is None else design.exposure)
    rate = rate.astype(np.float32).astype(float)  # so that equal rates stay equal
    for name, values in [(FITTED, rate), *columns.items()]:
        point = _points(values, copies)
        if point.max() < 2:
            continue
        by_point = csr_array((np.ones(design.size), (point, np.arange(design.size))))
        parts = vstack([by_point @ rows_times(by_unit, residuals), scores])
        draws = _normal((parts @ parts.T).toarray(), rng)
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


def _points(values: Floats, copies: Floats) -> Integers:
    """Give each row its point on a curve. Rows with equal values share one."""
    place = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(place, copies)
    groups = np.floor(_POINTS * (sizes.cumsum() - sizes / 2) / sizes.sum())
    return np.unique(groups, return_inverse=True)[1][place]


def _refitted(fit: Estimate) -> list[str]:
    """Name the coefficients that a refit would move."""
    known = {*fit.restraints.held, *fit.restraints.penalised, *fit.dropped}
    return [name for name in fit.names if name not in known][:_MOST_REFITTED]


def _inverse(matrix: Floats) -> Floats:
    """Invert at a unit diagonal, so that the columns' units do not decide what counts as 0."""
    scale = _scale(matrix)
    return np.linalg.pinv(matrix / scale / scale[:, None], hermitian=True) / scale / scale[:, None]


def _normal(cov: Floats, rng: np.random.Generator) -> Floats:
    """Draw columns from the normal law with a covariance that may be singular."""
    scale = _scale(cov)
    root = np.linalg.cholesky(cov / scale / scale[:, None] + _RIDGE * np.eye(len(cov)))
    return np.asarray(scale[:, None] * root @ rng.standard_normal((len(cov), _REPLICATES)))


def _scale(matrix: Floats) -> Floats:
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
