"""How strong each term is: the standard deviation of its log relativity over the exposure.

Rows at a relativity of 0 or infinity, such as a level with no claims has, are left out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.design import Design, Shards, weighted_exposure
from .._base.validate import Floats
from .formula.kinds.term import Term
from .formula.sample import Sample
from .formula.variables import Variables
from .solver import Estimate

Summary = tuple[float, float, float]  # of some rows: their exposure, mean and variance


def spreads(
    fit: Estimate, sample: Sample, shards: Shards, margin: Callable[[str], Floats]
) -> dict[str, float]:
    """Give each term's spread, by its title. `margin` has the sums in a term's cells."""
    terms, values = sample.facts.recipe.terms, fit.coefficients
    by_row = {term.title for term in terms if term.names and not term.has_margin}
    parts = shards.gather(partial(_of_blocks, titles=by_row, values=values)) if by_row else []
    if sample.rows and (others := [term for term in terms if not term.names]):
        parts += sample.rows.parts.gather(partial(_of_offsets, terms=others))
    for term in terms:
        if term.has_margin:  # its cells stand for the rows
            logs = np.array([values.get(name or "", 0.0) for name in term.names[0]])
            parts.append({term.title: _summary(logs, margin(term.title)[0, : len(logs)])})
    return {t.title: _pooled([part[t.title] for part in parts if t.title in part]) for t in terms}


def _of_blocks(
    design: Design, titles: Collection[str], values: dict[str, float]
) -> dict[str, Summary]:
    exposure, found = weighted_exposure(design.size, design.exposure, design.weights), {}
    for title in titles:
        own = replace(design, blocks=tuple(b for b in design.blocks if b.term == title))
        with np.errstate(invalid="ignore"):  # an infinite slope times 0
            found[title] = _summary(own.predictor(values), exposure)
    return found


def _of_offsets(variables: Variables, terms: Sequence[Term]) -> dict[str, Summary]:
    records = variables.records
    exposure = records.weighted_exposure()
    offsets = {term.title: term.offset(variables) for term in terms}
    return {title: _summary(logs, exposure) for title, logs in offsets.items() if logs is not None}


def _summary(logs: Floats, exposure: Floats) -> Summary:
    if not (is_finite := np.isfinite(logs)).all():
        logs, exposure = logs[is_finite], exposure[is_finite]
    if not (total := float(exposure.sum())):
        return 0.0, 0.0, 0.0
    mean = float((exposure * logs).sum()) / total
    return total, mean, float((exposure * (logs - mean) ** 2).sum()) / total


def _pooled(parts: Sequence[Summary]) -> float:
    """Add the variance between the parts to that within them."""
    exposure, means, variances = np.reshape(parts, (-1, 3)).T
    if not (total := exposure.sum()):
        return 0.0
    return float(np.sqrt(exposure @ variances / total + _summary(means, exposure)[2]))
