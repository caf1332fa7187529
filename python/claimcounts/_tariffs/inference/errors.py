"""Covariances of a regression, and the errors and Wald intervals that they give."""

from __future__ import annotations

import math
from functools import partial, reduce
from operator import iadd
from statistics import NormalDist
from typing import Any

import numpy as np

from ..._base.design import Design, Shards
from ..._base.errors import InputError
from ..._base.validate import Floats
from ..solver import Estimate
from ..solver.algebra import by_panels
from ..solver.covariance import inverse_information, publish
from ..solver.law import Law
from ..solver.layout import Layout, Packed
from .restore import restore

KINDS = ("observed", "robust", "cluster")
SHARES = ("gamma", "inflation")  # lie between 0 and 1
# A sandwich this far below the model's variance is what the solver left of scores that are all 0.
_VOID = 1e-10


def covariance(fit: Estimate, designs: Shards, kind: str = "observed") -> Floats:
    """Give the covariance of `names` and `shape_names`, with NaN for those dropped or at a limit.

    The robust one is the sandwich over rows, or over policies if there are any. The clustered one
    adds the scores in each of G clusters first, and is multiplied by G / (G - 1). Neither gives
    a variance of 0, which only shows that some rows are fitted exactly: that is NaN too.
    """
    if kind not in KINDS:
        raise InputError(f"the kind of covariance is one of {', '.join(KINDS)}; not {kind!r}")
    if kind == "observed" and fit.cov is not None:
        return fit.cov
    objective, point = restore(fit, designs)
    problem = objective.problem
    cov = inverse_information(objective, objective.at(point), fit.inner_parts)
    if kind == "observed":
        return publish(fit, objective, cov)
    template = problem.survey.template
    named = kind == "cluster" and template.cluster is not None
    if kind == "cluster" and not named and template.policy is None:
        raise InputError("clustered errors need a column of clusters or of policies")
    clusters = count_clusters(designs) if named else 0
    task = partial(
        _score_products,
        layout=problem.layout,
        point=point,
        law=fit.law,
        jacobian=objective.chart.jacobian(fit.law),
        clusters=clusters,
    )
    parts = problem.packed.gather(task)
    meat, count = (reduce(iadd, sums) for sums in zip(*parts, strict=True))
    if named:  # a cluster may lie in several shards, so its scores come back unsquared
        meat, count = meat.T @ meat, count.count_nonzero()
    if kind == "cluster":
        if count < 2:
            raise InputError("clustered errors need at least two clusters")
        meat = meat * (count / (count - 1))
    sandwich = publish(fit, objective, by_panels(lambda part: cov @ (meat @ part), cov))
    observed = publish(fit, objective, cov).diagonal()
    void = np.flatnonzero((sandwich.diagonal() < _VOID * observed)[: len(fit.names)])
    sandwich[void] = sandwich[:, void] = np.nan
    return sandwich


def count_clusters(designs: Shards) -> int:
    """Count the codes of the column of clusters."""
    return 1 + max(designs.gather(_last_cluster))


def _last_cluster(design: Design) -> int:
    assert design.cluster is not None
    return int(design.cluster.max(initial=0))


def _score_products(
    part: Packed, layout: Layout, point: Floats, law: Law, jacobian: Floats, clusters: int
) -> tuple[Any, Any]:
    """Give the sum of the units' scores' outer products, and the number of units.

    With `clusters`, give instead each cluster's score, and its rows. Matrices are sparse.
    """
    from scipy.sparse import csr_array

    size, mean = len(part.claims), part.means(layout.effects(point))
    copies = part.weights if len(part.weights) else np.ones(size)
    claims, expected = part.by_unit(part.claims), part.by_unit(mean)
    unit = np.repeat(np.arange(len(claims)), np.diff(part.ends, prepend=0) if len(part.ends) else 1)
    scores, fraction = law.scores(claims, expected)[1:, unit], mean / expected[unit]
    slope = part.claims + (scores[0] - claims[unit]) * fraction if len(part.ends) else scores[0]
    plain = np.ones((size, 1 + part.cells.shape[1] - part.slopes.shape[1]))
    values = np.hstack([part.slopes, plain, part.dense]) * slope[:, None]
    values = np.hstack([values, scores[1:].T @ jacobian * fraction[:, None]])
    effects = layout.cells + layout.width + 4
    columns = np.hstack([part.cells - 1, np.tile(np.arange(layout.cells, effects), (size, 1))])
    starts = np.arange(size + 1) * values.shape[1]
    rows = csr_array((values.ravel(), columns.ravel(), starts), (size, effects))
    members = np.append(layout.member, range(effects - 3, effects))
    owners = np.append(layout.owner, range(len(point) - 3, len(point)))
    fold = csr_array((np.ones(len(owners)), (members, owners)), (effects, len(point)))
    if clusters:
        assert part.cluster is not None
        if (np.diff(part.cluster) != 0)[np.diff(unit) == 0].any():
            raise InputError("a policy's rows lie in several clusters; they must share one")
        sums = csr_array((copies, (part.cluster, np.arange(size))), (clusters, size)) @ rows @ fold
        counts = csr_array((copies, (part.cluster, 0 * unit)), (clusters, 1))
        return sums, counts
    # A row of weight 2 is two units, but inside a policy it is two rows of one.
    copies = copies if len(part.ends) else np.sqrt(copies)
    sums = csr_array((copies, (unit, np.arange(size))), (len(claims), size)) @ rows
    return fold.T @ (sums.T @ sums) @ fold, len(claims)


def stderr(fit: Estimate, cov: Floats | None = None) -> dict[str, float]:
    """Give the standard errors of the coefficients and of `shape_names`.

    `cov` may be the diagonal alone.
    """
    cov = fit.cov if cov is None else cov
    assert cov is not None
    errors = np.sqrt(np.maximum(cov if cov.ndim == 1 else cov.diagonal(), 0)).tolist()
    named = dict(zip(fit.names, errors, strict=False))
    for name in fit.dropped:
        del named[name]
    return named | dict(zip(_shape_keys(fit), errors[len(fit.names) :], strict=True))


def _shape_keys(fit: Estimate) -> list[str]:
    """Name the shape's parameters apart from the coefficients: a column may be called r."""
    return [f"{name} (shape)" if name in fit.names else name for name in fit.shape_names]


def intervals(
    fit: Estimate, level: float = 0.95, cov: Floats | None = None
) -> dict[str, tuple[float, float]]:
    """Give Wald intervals; a shape's is symmetric in its logarithm, or in a share's log odds.

    A parameter at a limit gets its whole range.
    """
    z, errors, result = NormalDist().inv_cdf(0.5 + level / 2), stderr(fit, cov), {}
    for name, value in fit.coefficients.items():
        reach = z * errors[name]
        result[name] = (
            (-math.inf, math.inf) if math.isnan(reach) else (value - reach, value + reach)
        )
    for name, key in zip(fit.shape_names, _shape_keys(fit), strict=True):
        value, reach, is_share = fit.params[name], z * errors[key], name in SHARES
        if math.isnan(reach):
            result[key] = (0.0, 1.0 if is_share else math.inf)
            continue
        rest = 1 - value if is_share else 1.0
        ratio = math.exp(min(reach / (value * rest), 600))
        low, high = value / ratio, value * ratio
        result[key] = (low / (rest + low), high / (rest + high)) if is_share else (low, high)
    return result
