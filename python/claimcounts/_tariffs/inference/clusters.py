"""The coefficients that rest on a single cluster, and so have no clustered errors.

A sandwich measures how the clusters' scores differ. If some combination of the columns is 0
outside one cluster, the fit makes that cluster's score for it 0, and no other cluster has one. Its
variance then counts as nothing, and each coefficient in the combination gets too small an error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..._base.design import Design, Shards
from ..._base.validate import Floats
from ..._base.wording import listed
from ..._base.words import Doubt
from ..solver import Estimate, Restraints, estimate
from ..solver.shards import without
from .errors import count_clusters

_FEW_CLUSTERS = 20
_MOVED = 1e-5  # in a log rate: far above the solver's error, and far below the shifts of 0.5 to 1


def mind_sandwich(fit: Estimate, designs: Shards, cov: Floats, kind: str) -> list[Doubt]:
    """Blank, in place, the errors that a sandwich of this `kind` cannot give; and say why."""
    doubts = []
    size = len(fit.names)
    blank = np.isnan(cov.diagonal()[:size])
    if kind == "cluster":
        if (count := count_clusters(designs)) < _FEW_CLUSTERS:
            doubts.append(
                Doubt(
                    f"With only {count} clusters, the clustered errors are likely to be too small."
                )
            )
        # A prior gives its coefficients a variance, in however few clusters they lie.
        plain = designs.map(partial(_plain_terms, restraints=fit.restraints))
        blank |= np.isin(fit.names, _on_one_cluster(plain))
    places = np.flatnonzero(blank & ~np.isin(fit.names, [*fit.limits, *fit.dropped]))
    if len(places):
        cov[places] = cov[:, places] = np.nan
        names = listed((fit.names[place] for place in places), 6)
        doubts.append(Doubt(f"There are no {_WHY[kind].format(names)}"))
    return doubts


_WHY = {
    "cluster": "clustered errors for {}: each rests on a single cluster, as happens when a column "
    "is both a factor and the cluster, or a level lies inside one cluster.",
    "robust": "robust errors for {}: each rests on rows or policies that are fitted exactly, and "
    "so show no spread.",
}


def _plain_terms(design: Design, restraints: Restraints) -> Design:
    """Leave out the terms that are wholly penalised or held, whose cells no fit matches exactly."""
    design = without(restraints.into_offset(design), restraints.penalised)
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
