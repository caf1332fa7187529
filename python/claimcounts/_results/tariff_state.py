"""What lies behind a `Tariff`, and the sums over its rows that are made once."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._design import Design, Shards
from .._errors import InputError
from .._estimation.regression import Estimate, expected, local_shards
from .._formula.sample import Facts, Sample
from .._inference import tariff as infer
from .._validate import Floats

USUAL_LEVEL = 0.95
_MOST_PROFILED = 10  # infinite coefficients, each of which takes several refits


@dataclass(eq=False)
class Source:
    """The rows of one or several fits."""

    sample: Sample
    workers: int | None

    @cached_property
    def shards(self) -> Shards:
        """The rows, cut up for threads or left on a cluster."""
        design = self.sample.design
        return self.sample.remote if design is None else local_shards(design, self.workers)

    def __getstate__(self) -> dict[str, Any]:
        return {"sample": self.sample, "workers": self.workers}


@dataclass(eq=False)
class State:
    """An estimate with the facts of its data. A tariff that was loaded has no `source`."""

    estimate: Estimate
    facts: Facts
    errors: str  # the kind of covariance
    stderr: Floats  # over the estimate's `names`, then its `shape_names`
    source: Source | None = None
    margins: dict[str, Floats] | None = None
    ends: dict[float, dict[str, tuple[float, float]]] = field(default_factory=dict)

    def shards(self, purpose: str) -> Shards:
        """Give the fitted rows, or say that they are gone."""
        if self.source is None:
            raise InputError(f"{purpose} needs the fitted rows, which a saved tariff does not keep")
        return self.source.shards

    def margin(self, term: str) -> Floats:
        """Give the exposure, the claims and the fitted claims in each cell of a term."""
        if self.margins is None:
            parts = self.shards("this table").gather(partial(_margins, fit=self.estimate))
            self.margins = {name: np.sum([p[name] for p in parts], axis=0) for name in parts[0]}
        return self.margins[term]

    def limit_ends(self, level: float) -> dict[str, tuple[float, float]]:
        """Give likelihood intervals for infinite coefficients, which have no standard errors."""
        fit = self.estimate
        if level not in self.ends and self.source and len(fit.limits) <= _MOST_PROFILED:
            alone = [n for n in fit.limits if fit.finite[fit.names.index(n)] == -math.inf]
            shards = self.source.shards
            self.ends[level] = {n: infer.profile_interval(fit, shards, n, level) for n in alone}
        return self.ends.get(level, {})

    def complete(self) -> None:
        """Make the sums that must outlive the rows."""
        for layout in self.facts.recipe.layouts:
            if not layout.numbers:
                self.margin(layout.title)
        self.limit_ends(USUAL_LEVEL)

    def __getstate__(self) -> dict[str, Any]:
        if self.source is None or self.source.sample.remote is None:
            return vars(self)
        self.complete()
        return vars(self) | {"source": None}


def _margins(design: Design, fit: Estimate) -> dict[str, Floats]:
    weights = np.ones(design.size) if design.weights is None else design.weights
    exposure = 1 if design.exposure is None else design.exposure
    sums = [weights * each for each in (exposure, design.claims, expected(fit, design, seen=True))]
    return {
        block.term: np.array([np.bincount(block.codes, s, len(block.columns)) for s in sums])
        for block in design.blocks
        if block.codes is not None and block.values is None
    }
