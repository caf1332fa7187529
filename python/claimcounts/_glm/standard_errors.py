"""Covariances of a regression, and the errors and Wald intervals that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from statistics import NormalDist
from typing import Any

import numpy as np

from .._base.design import MAX_COEFFICIENTS, Design, Shards
from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote, listed
from . import covariance as sandwich
from .covariance import inverse_information, inverse_root, publish
from .estimates import Estimate
from .fit import estimate, restore
from .linalg import by_panels
from .model_matrix import without
from .notes import LISTED
from .objective import Objective
from .parameters import Constraints

KINDS = ("observed", "robust", "cluster")
LOG_K = "{} (overdispersion)"  # names a coefficient of log k beside those of the rate
SHARES = ("gamma", "inflation")  # lie between 0 and 1
# A sandwich this far below the model's variance is what the solver left of scores that are all 0.
_VOID = 1e-10
# A variance overflows with an error beyond 1e±154. Only such a column gives a slope beyond this.
_EXTREME = 1e100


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
    if len(fit.names) > MAX_COEFFICIENTS:
        raise InputError(
            f"{kind} errors need the whole covariance of {len(fit.names):,} coefficients, and the "
            f"limit is {MAX_COEFFICIENTS:,}. Fit with the model's own errors."
        )
    objective, point = restore(fit, designs)
    cov = inverse_information(objective, objective.at(point), fit.inner_parts)
    if kind == "observed":
        return publish(fit, objective, cov)
    middle, factor = _middle(objective, point, designs, kind)
    robust = publish(fit, objective, by_panels(lambda part: cov @ middle(part), cov))
    robust *= factor
    observed = publish(fit, objective, cov).diagonal()
    void = np.flatnonzero((robust.diagonal() < _VOID * observed)[: len(fit.names)])
    robust[void] = robust[:, void] = np.nan
    return robust


def _middle(
    objective: Objective, point: Floats, designs: Shards, kind: str
) -> tuple[sandwich.Product, float]:
    """Give the middle of a sandwich, and the factor G / (G - 1) of clustered errors.

    A prior's precision is added, which allows for the bias of shrinking as the model's errors do.
    """
    template, prior = objective.problem.summary.template, objective.problem.prior
    named = kind == "cluster" and template.cluster is not None
    if kind == "cluster" and not named and template.policy is None:
        raise InputError("clustered errors need a column of clusters or of policies")
    if named:
        squares, count = sandwich.by_cluster(objective, point, count_clusters(designs))
    else:
        squares, count = sandwich.by_unit(objective, point)
    if kind == "cluster" and count < 2:
        raise InputError("clustered errors need at least two clusters")
    precisions = np.zeros((len(point), 1))
    precisions[objective.slices.mean, 0] = prior.precisions if prior else 0
    factor = count / (count - 1) if kind == "cluster" else 1.0
    return (lambda columns: squares(columns) + precisions * columns), factor


def both_variances(fit: Estimate, designs: Shards, name: str) -> tuple[float, float]:
    """Give one coefficient's variance by the model, and by the sandwich; or NaN if it has none."""
    objective, point = restore(fit, designs)
    layout = objective.problem.layout
    if name not in layout.names or name in fit.limits:
        return math.nan, math.nan
    inverse = inverse_root(objective, objective.at(point), fit.inner_parts)
    place = layout.names.index(name)
    column = inverse.root @ layout.public(inverse.root.copy())[place]  # in working coordinates
    middle = _middle(objective, point, designs, "robust")[0]
    observed, robust = layout.public(column.copy())[place], column @ middle(column[:, None])[:, 0]
    return float(observed), float(robust) if robust >= _VOID * observed else math.nan


def count_clusters(designs: Shards) -> int:
    """Count the codes of the column of clusters."""
    return 1 + max(designs.gather(_last_cluster))


def _last_cluster(design: Design) -> int:
    assert design.cluster is not None
    return int(design.cluster.max(initial=0))


def stderr(fit: Estimate, cov: Floats | None = None) -> dict[str, float]:
    """Give the standard errors of the coefficients, of `shape_names` and of `log_k_names`.

    `cov` may be the diagonal alone.
    """
    cov = fit.cov if cov is None else cov
    assert cov is not None
    errors = np.sqrt(np.maximum(cov if cov.ndim == 1 else cov.diagonal(), 0)).tolist()
    named = dict(zip(fit.names, errors, strict=False))
    for name in fit.dropped:
        del named[name]
    keys = *_shape_keys(fit), *map(LOG_K.format, fit.log_k_names)
    return named | dict(zip(keys, errors[len(fit.names) :], strict=True))


def mind_units(fit: Estimate) -> Iterator[WarningNote]:
    """Warn of slopes whose variances were too large or too small to be kept."""
    blank = [
        name for name, error in zip(fit.names, fit.variances, strict=False) if math.isnan(error)
    ]
    coefficients = fit.coefficients
    sizes = {name: abs(coefficients.get(name, 0)) for name in blank}
    lost = [n for n, size in sizes.items() if 0 < size < 1 / _EXTREME or _EXTREME < size < math.inf]
    if lost:
        yield WarningNote(
            f"No standard error can be given for {', '.join(lost[:LISTED])}: the column's numbers "
            "are too large or too small. The prices hold. For intervals, change its unit."
        )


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
    log_k = {LOG_K.format(name): value for name, value in fit.log_k.items() if fit.overdispersion}
    for name, value in (fit.coefficients | log_k).items():
        reach = z * errors[name]
        result[name] = (
            (-math.inf, math.inf) if math.isnan(reach) else (value - reach, value + reach)
        )
    for name, key in zip(fit.shape_names, _shape_keys(fit), strict=True):
        value, reach, is_share = fit.params[name], z * errors[key], name in SHARES
        if math.isnan(reach):
            result[key] = (0.0, 1.0 if is_share else math.inf)
            continue
        if not reach:  # it was held
            result[key] = (value, value)
            continue
        rest = 1 - value if is_share else 1.0
        ratio = math.exp(min(reach / (value * rest), 600))
        low, high = value / ratio, value * ratio
        result[key] = (low / (rest + low), high / (rest + high)) if is_share else (low, high)
    return result


# The coefficients that rest on a single cluster, and so have no clustered errors.
#
# A sandwich measures how the clusters' scores differ. If some combination of the columns is 0
# outside one cluster, the fit makes that cluster's score for it 0, and no other cluster has one.
# Its variance then counts as nothing, and each coefficient in the combination gets too small an
# error.

_FEW_CLUSTERS = 20
_MOVED = 1e-5  # in a log rate: far above the solver's error, and far below the shifts of 0.5 to 1


def mind_sandwich(fit: Estimate, designs: Shards, cov: Floats, kind: str) -> list[WarningNote]:
    """Blank, in place, the errors that a sandwich of this `kind` cannot give; and say why."""
    doubts = []
    size = len(fit.names)
    blank = np.isnan(cov.diagonal()[:size])
    if kind == "cluster":
        if (count := count_clusters(designs)) < _FEW_CLUSTERS:
            doubts.append(
                WarningNote(
                    f"With only {count} clusters, the clustered errors are likely to be too small."
                )
            )
        # A prior gives its coefficients a variance, in however few clusters they lie.
        plain = designs.map(partial(_plain_terms, constraints=fit.constraints))
        blank |= np.isin(fit.names, _on_one_cluster(plain))
    places = np.flatnonzero(blank & ~np.isin(fit.names, [*fit.limits, *fit.dropped]))
    if len(places):
        cov[places] = cov[:, places] = np.nan
        names = listed((fit.names[place] for place in places), 6)
        doubts.append(WarningNote(f"There are no {_WHY[kind].format(names)}"))
    return doubts


_WHY = {
    "cluster": "clustered errors for {}: each rests on a single cluster, as happens when a column "
    "is both a factor and the cluster, or a level lies inside one cluster.",
    "robust": "robust errors for {}: each rests on rows or policies that are fitted exactly, and "
    "so show no spread.",
}


def _plain_terms(design: Design, constraints: Constraints) -> Design:
    """Leave out the terms that are wholly penalised or held, whose cells no fit matches exactly."""
    design = without(constraints.into_offset(design), constraints.penalised)
    return replace(
        design, blocks=(design.blocks[0], *(b for b in design.blocks[1:] if any(b.columns)))
    )


def _on_one_cluster(designs: Shards) -> list[str]:
    """Name the coefficients that the rates of cells inside one cluster depend on.

    Such a cell may be a base level, with no column of its own. So its exposure is changed, and a
    second Poisson fit shows which coefficients move to make up for that.
    """
    ranges = np.array(designs.gather(_value_ranges))
    low, high = ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)
    parts = designs.gather(partial(_cluster_ranges, low=low, high=high))
    is_alone = [
        np.min([first for first, _ in ends], axis=0) == np.max([last for _, last in ends], axis=0)
        for ends in zip(*parts, strict=True)
    ]
    if not any(map(np.any, is_alone)):
        return []
    rng = np.random.default_rng(0)  # unequal shifts do not cancel
    shifts = [alone * rng.uniform(0.5, 1, len(alone)) for alone in is_alone]
    shifted = designs.map(partial(_shifted, shifts=shifts, low=low, high=high))
    before, after = (estimate(rows, "poisson", errors=False) for rows in (designs, shifted))
    widths = designs.gather(_widths)[0]
    with np.errstate(invalid="ignore"):  # a level with no claims is -inf in both
        moves: Floats = np.abs(after.finite - before.finite) * np.repeat(
            np.maximum(-low, high), widths
        )
    return list(compress(before.names, moves > _MOVED))


def _value_ranges(design: Design) -> list[tuple[float, float]]:
    return [
        (1, 1)
        if b.values is None
        else (b.values.min(initial=np.inf), b.values.max(initial=-np.inf))
        for b in design.blocks
    ]


def _widths(design: Design) -> list[int]:
    return [len(block.columns) - block.columns.count(None) for block in design.blocks]


def _combinations(design: Design, low: Floats, high: Floats) -> Iterator[tuple[Any, Floats, int]]:
    """Yield combinations of columns that may be 0 on most rows: cells, values up to 1, and size.

    They are each cell of a factor; and a number less its least or greatest value, as a column of
    zeros and ones is a factor too.
    """
    for block, least, most in zip(design.blocks, low, high, strict=True):
        values = np.ones(design.size) if block.values is None else block.values
        cells = np.zeros(design.size, np.int8) if block.codes is None else block.codes
        yield cells, values / (max(-least, most) or 1), len(block.columns)
        if block.codes is None and least < most:
            yield cells, (values - least) / (most - least), 1
            yield cells, (most - values) / (most - least), 1


def _cluster_ranges(design: Design, low: Floats, high: Floats) -> list[tuple[Any, Any]]:
    """Give the first and the last cluster in which each combination is not 0."""
    assert design.cluster is not None
    ranges, clusters = [], design.cluster.astype(np.int64)
    for cells, values, size in _combinations(design, low, high):
        first, last, used = np.full(size, np.iinfo(np.int64).max), np.full(size, -1), values != 0
        np.minimum.at(first, cells[used], clusters[used])
        np.maximum.at(last, cells[used], clusters[used])
        ranges.append((first, last))
    return ranges


def _shifted(design: Design, shifts: list[Floats], low: Floats, high: Floats) -> Design:
    pairs = zip(shifts, _combinations(design, low, high), strict=True)
    factor = np.exp(sum(shift[cells] * values for shift, (cells, values, _) in pairs))
    return replace(design, exposure=factor if design.exposure is None else factor * design.exposure)
