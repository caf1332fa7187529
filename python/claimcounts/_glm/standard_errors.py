"""A regression's sandwich errors and Wald intervals. The model's errors come from covariance.py.

A sandwich measures how the clusters' scores differ. If some combination of the columns is 0 outside
one cluster, the fit makes that cluster's score for it 0, and no other cluster has one. Each
coefficient in the combination would get too small a standard error, so `blank_undefined` gives NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._base.design import MAX_COEFFICIENTS, Design, Shards
from .._base.errors import Code, InputError
from .._base.validate import Floats
from .covariance import (
    cluster_score_squares,
    for_intervals,
    inverse_information,
    inverse_root,
    public_covariance,
    unit_score_squares,
)
from .estimates import Estimate
from .fit import estimate, restore
from .linalg import by_panels
from .model_matrix import without
from .objective import Objective
from .parameters import Constraints

LOG_K = "{} (overdispersion)"  # names a coefficient of log k beside those of the rate
_KINDS = ("observed", "robust", "cluster")
_PROPORTIONS = ("gamma", "inflation")  # the shape parameters that lie between 0 and 1
_ZERO_SCORES = 1e-10  # a sandwich this far below the model's variance comes of scores that are 0
_EXTREME = 1e100  # only a slope beyond this, or below its inverse, has a variance out of range
_LARGEST_EXPONENT = 600  # short of overflow
_MOVED = 1e-5  # in a log rate: far above the solver's error, and far below the shifts of 0.5 to 1


def covariance(fit: Estimate, designs: Shards, kind: str = "observed") -> Floats:
    """Return the covariance of all parameters, with NaN for those dropped or at a limit.

    The robust one is the sandwich over the units of observation. The clustered one adds the scores
    in each of G clusters first, and is multiplied by G / (G - 1). Neither gives a variance of 0,
    which only shows that some rows are fitted exactly: that is NaN too.
    """
    if kind not in _KINDS:
        raise InputError(f"the kind of covariance is one of {', '.join(_KINDS)}; not {kind!r}")
    if kind == "observed" and fit.cov is not None:
        return fit.cov
    if len(fit.names) > MAX_COEFFICIENTS:
        raise InputError(
            f"{kind} standard errors need the whole covariance of {len(fit.names):,} "
            f"coefficients, and the limit is {MAX_COEFFICIENTS:,}.",
            code=Code.COVARIANCE_TOO_LARGE,
        )
    objective, point = restore(fit, designs)
    objective = for_intervals(fit, objective)
    cov = inverse_information(objective, objective.at(point), fit.inner_parts)
    if kind == "observed":
        return public_covariance(fit, objective, cov)
    middle, correction = _sandwich_middle(objective, point, designs, kind)
    robust = public_covariance(fit, objective, by_panels(lambda part: cov @ middle(part), cov))
    robust *= correction
    observed = public_covariance(fit, objective, cov).diagonal()
    undefined = np.flatnonzero((robust.diagonal() < _ZERO_SCORES * observed)[: len(fit.names)])
    robust[undefined] = robust[:, undefined] = np.nan
    return robust


def _sandwich_middle(
    objective: Objective, point: Floats, designs: Shards, kind: str
) -> tuple[Callable[[Floats], Floats], float]:
    """Return the product with a sandwich's middle, and the correction G / (G - 1) for clusters.

    The penalty's Hessian is added, to allow for the bias of shrinkage as the model's errors do.
    """
    template, prior = objective.problem.summary.template, objective.problem.prior
    if kind == "cluster" and template.cluster is None and template.policy is None:
        raise InputError("clustered standard errors need a column of clusters or of policies")
    if kind == "cluster" and template.cluster is not None:
        squares = cluster_score_squares(objective, point, _count_clusters(designs))
    else:
        squares = unit_score_squares(objective, point)
    if kind == "cluster" and squares.groups < 2:
        raise InputError("clustered standard errors need at least two clusters")
    precisions = np.zeros((len(point), 1))
    precisions[objective.slices.mean, 0] = prior.precisions if prior else 0
    correction = squares.groups / (squares.groups - 1) if kind == "cluster" else 1.0
    return (lambda columns: squares.times(columns) + precisions * columns), correction


def both_variances(fit: Estimate, designs: Shards, name: str) -> tuple[float, float]:
    """Return one coefficient's variance by the model and by the sandwich; NaN if it has none."""
    objective, point = restore(fit, designs)
    layout = objective.problem.layout
    if name not in layout.names or name in fit.limits:
        return math.nan, math.nan
    inverse = inverse_root(objective, objective.at(point), fit.inner_parts)
    place = layout.names.index(name)
    column = inverse.root @ layout.public(inverse.root.copy())[place]  # in working coordinates
    middle, _ = _sandwich_middle(objective, point, designs, "robust")
    observed, robust = layout.public(column.copy())[place], column @ middle(column[:, None])[:, 0]
    return float(observed), float(robust) if robust >= _ZERO_SCORES * observed else math.nan


def _count_clusters(designs: Shards) -> int:
    return 1 + max(designs.gather(_last_cluster))


def _last_cluster(design: Design) -> int:
    assert design.cluster is not None
    return int(design.cluster.max(initial=0))


def stderr(fit: Estimate, cov: Floats | None = None) -> dict[str, float]:
    """Return the standard errors of the coefficients, of `shape_names` and of `log_k_names`.

    `cov` replaces the fit's covariance, and may be the diagonal alone.
    """
    cov = fit.cov if cov is None else cov
    assert cov is not None
    errors = np.sqrt(np.maximum(cov if cov.ndim == 1 else cov.diagonal(), 0))
    named = fit.by_name(errors[: len(fit.names)])
    for name in fit.dropped:
        del named[name]
    keys = *_shape_keys(fit), *map(LOG_K.format, fit.log_k_names)
    return named | dict(zip(keys, errors[len(fit.names) :].tolist(), strict=True))


def _shape_keys(fit: Estimate) -> list[str]:
    """Return keys for the shape that differ from the coefficients': a column may be called r."""
    return [f"{name} (shape)" if name in fit.names else name for name in fit.shape_names]


def variances_out_of_range(fit: Estimate) -> list[str]:
    """Return the slopes whose variances are NaN because they overflowed or underflowed."""
    coefficients, undefined = fit.coefficients, compress(fit.names, np.isnan(fit.variances))
    sizes = {name: abs(coefficients.get(name, 0)) for name in undefined}
    return [n for n, size in sizes.items() if 0 < size < 1 / _EXTREME or _EXTREME < size < math.inf]


def intervals(
    fit: Estimate, level: float = 0.95, cov: Floats | None = None
) -> dict[str, tuple[float, float]]:
    """Return Wald intervals. A parameter at a limit gets its whole range."""
    z, errors, result = NormalDist().inv_cdf(0.5 + level / 2), stderr(fit, cov), {}
    log_k = {LOG_K.format(name): value for name, value in fit.log_k.items() if fit.overdispersion}
    for name, value in (fit.coefficients | log_k).items():
        half = z * errors[name]
        result[name] = (-math.inf, math.inf) if math.isnan(half) else (value - half, value + half)
    for name, key in zip(fit.shape_names, _shape_keys(fit), strict=True):
        result[key] = _shape_interval(fit.params[name], z * errors[key], name in _PROPORTIONS)
    return result


def _shape_interval(value: float, half_width: float, is_proportion: bool) -> tuple[float, float]:
    """Return an interval that is symmetric in the logarithm, or for a proportion in the logit."""
    if math.isnan(half_width):
        return 0.0, 1.0 if is_proportion else math.inf
    if not half_width:  # the parameter was fixed
        return value, value
    rest = 1 - value if is_proportion else 1.0
    ratio = math.exp(min(half_width / (value * rest), _LARGEST_EXPONENT))
    low, high = value / ratio, value * ratio
    return (low / (rest + low), high / (rest + high)) if is_proportion else (low, high)


class SandwichFindings(NamedTuple):
    """What limits the trust in a sandwich covariance."""

    clusters: int | None  # their number, if the errors are clustered
    undefined: list[str]  # the finite coefficients that it can give no standard error


def blank_undefined(fit: Estimate, designs: Shards, cov: Floats, kind: str) -> SandwichFindings:
    """Set to NaN, in place, the entries of a sandwich that are not defined; and return which."""
    clusters, is_undefined = None, np.isnan(cov.diagonal()[: len(fit.names)])
    if kind == "cluster":
        clusters = _count_clusters(designs)
        # A penalty gives its coefficients a variance, in however few clusters they lie.
        unpenalised = designs.map(partial(_unpenalised_terms, constraints=fit.constraints))
        is_undefined |= np.isin(fit.names, _on_one_cluster(unpenalised))
    places = np.flatnonzero(is_undefined & ~np.isin(fit.names, [*fit.limits, *fit.dropped]))
    cov[places] = cov[:, places] = np.nan
    return SandwichFindings(clusters, [fit.names[place] for place in places])


def _unpenalised_terms(design: Design, constraints: Constraints) -> Design:
    """Return the design without the terms that are wholly penalised or fixed."""
    design = without(constraints.into_offset(design), constraints.penalised)
    intercept, *others = design.blocks
    return replace(design, blocks=(intercept, *(block for block in others if any(block.columns))))


def _on_one_cluster(designs: Shards) -> list[str]:
    """Return the coefficients that determine the rate of some cell that lies inside one cluster.

    Such a cell may be a base level, with no column of its own. So its exposure is changed, and a
    second Poisson fit shows which coefficients move to make up for that.
    """
    ranges = np.array(designs.gather(_value_ranges))
    low, high = ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)
    shards = designs.gather(partial(_cluster_ranges, low=low, high=high))
    is_inside = [
        np.min([first for first, _ in ends], axis=0) == np.max([last for _, last in ends], axis=0)
        for ends in zip(*shards, strict=True)
    ]
    if not any(map(np.any, is_inside)):
        return []
    rng = np.random.default_rng(0)  # unequal shifts do not cancel
    shifts = [inside * rng.uniform(0.5, 1, len(inside)) for inside in is_inside]
    shifted = designs.map(partial(_with_shifted_exposure, shifts=shifts, low=low, high=high))
    before, after = (estimate(rows, "poisson", errors=False) for rows in (designs, shifted))
    sizes = np.repeat(np.maximum(-low, high), designs.gather(_columns_by_block)[0])
    with np.errstate(invalid="ignore"):  # a level with no claims is -inf in both
        moves: Floats = np.abs(after.finite - before.finite) * sizes
    return list(compress(before.names, moves > _MOVED))


def _value_ranges(design: Design) -> list[tuple[float, float]]:
    """Return the least and the greatest value of each block. A factor's are 1."""
    values = (np.ones(1) if block.values is None else block.values for block in design.blocks)
    return [(each.min(initial=np.inf), each.max(initial=-np.inf)) for each in values]


def _columns_by_block(design: Design) -> list[int]:
    return [len(block.columns) - block.columns.count(None) for block in design.blocks]


def _combinations(design: Design, low: Floats, high: Floats) -> Iterator[tuple[Any, Floats, int]]:
    """Yield each row's cell, its value up to 1, and the number of cells, for sparse combinations.

    These are the combinations of columns that may be 0 on most rows: each cell of a factor; and a
    number less its least or greatest value, as a column of zeros and ones is a factor too.
    """
    for block, least, most in zip(design.blocks, low, high, strict=True):
        values = np.ones(design.size) if block.values is None else block.values
        cells = np.zeros(design.size, np.int8) if block.codes is None else block.codes
        yield cells, values / (max(-least, most) or 1), len(block.columns)
        if block.codes is None and least < most:
            yield cells, (values - least) / (most - least), 1
            yield cells, (most - values) / (most - least), 1


def _cluster_ranges(design: Design, low: Floats, high: Floats) -> list[tuple[Any, Any]]:
    """Return the first and the last cluster in which each of the `_combinations` is not 0."""
    assert design.cluster is not None
    ranges, clusters = [], design.cluster.astype(np.int64)
    for cells, values, size in _combinations(design, low, high):
        first, last, used = np.full(size, np.iinfo(np.int64).max), np.full(size, -1), values != 0
        np.minimum.at(first, cells[used], clusters[used])
        np.maximum.at(last, cells[used], clusters[used])
        ranges.append((first, last))
    return ranges


def _with_shifted_exposure(
    design: Design, shifts: list[Floats], low: Floats, high: Floats
) -> Design:
    pairs = zip(shifts, _combinations(design, low, high), strict=True)
    factor = np.exp(sum(shift[cells] * values for shift, (cells, values, _) in pairs))
    return replace(design, exposure=factor if design.exposure is None else factor * design.exposure)
