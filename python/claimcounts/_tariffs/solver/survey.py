"""A first look at the rows: their totals, their faults, and a sample of the numeric columns."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.design import Block, Codes, Design, Shards, is_constant
from ..._base.validate import Flags, Floats

_SAMPLED = 128  # rows from each part
_MANY_LEVELS = 200  # with fewer, it is not worth a look to see if policies keep to one


class Survey(NamedTuple):
    """What is known of a design before it is packed."""

    template: Design  # with no rows
    rows: int
    n: float  # rows, by their weights
    claims: float
    exposure: float  # times exp(offset)
    claimed: list[Flags]  # for each block and code: is some row above the least count?
    sample: Floats  # a column for each block; it holds each one's extremes
    alike: Flags  # for two blocks: have they the same codes? Only known if one has values too
    is_per_unit: Flags  # for each block: is it sure that a policy's rows have one code?


def take_survey(shards: Shards, least: int = 0) -> Survey:
    """Survey all the parts. `least` is the count that a row has at a mean of 0."""
    parts = shards.gather(partial(_survey_part, least=least))
    templates, rows, n, claims, exposure, claimed, samples, alike, per_unit = zip(
        *parts, strict=True
    )
    return Survey(
        templates[0],
        sum(rows),
        sum(n),
        sum(claims),
        sum(exposure),
        [np.any(flags, axis=0) for flags in zip(*claimed, strict=True)],
        np.concatenate(samples),
        np.all(alike, axis=0),
        np.all(per_unit, axis=0),
    )


def _survey_part(design: Design, least: int) -> Survey:
    assert design.claims is not None
    blocks, weights = design.blocks, design.weights
    above = np.flatnonzero(design.claims > least)
    claimed = [
        np.bincount(block.codes[above], minlength=len(block.columns)) > 0
        if block.codes is not None
        else np.ones(1, bool)
        for block in blocks
    ]
    valued = [block.values for block in blocks if block.values is not None and design.size]
    extremes = [place for values in valued for place in (values.argmin(), values.argmax())]
    rows = [*range(0, design.size, 1 + design.size // _SAMPLED), *extremes]
    sample = np.ones((len(rows), len(blocks)))
    alike = np.eye(len(blocks), dtype=bool)
    for place, block in enumerate(blocks):
        if block.values is None:
            continue
        sample[:, place] = block.values[rows]
        for other, earlier in enumerate(blocks[:place]):
            if block.codes is None or earlier.codes is None:
                alike[other, place] = block.codes is earlier.codes
            else:
                alike[other, place] = np.array_equal(block.codes, earlier.codes)

    def total(values: Floats | None) -> float:
        if values is None:
            return design.size if weights is None else float(weights.sum())
        return float((values if weights is None else values * weights).sum())

    n, claims, exposure = map(total, (None, design.claims, design.scaled_exposure()))
    per_unit = np.array([_is_per_unit(block, design.policy) for block in blocks], bool)
    return Survey(
        design.take(np.arange(0)),
        design.size,
        n,
        claims,
        exposure,
        claimed,
        sample,
        alike,
        per_unit,
    )


def _is_per_unit(block: Block, policy: Codes | None) -> bool:
    is_large = len(block.columns) > _MANY_LEVELS and block.values is None
    return policy is None or (is_large and is_constant(np.asarray(block.codes), policy))
