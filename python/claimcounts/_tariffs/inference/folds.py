"""Assign whole policies to folds at random, whatever their claims."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.design import Design, Shards
from ..._base.validate import Floats, as_generator


@dataclass(frozen=True)
class Folds:
    """A draw in which each policy falls in fold k with probability `shares[k]`.

    The rows of a `policy` stay together. Without that column, a row of weight 7 is seven
    policies, which are drawn one by one. Grouping equal rows then leaves the law of the draw as it
    was; drawing whole groups would not, as the claim-free groups are by far the largest.
    """

    shares: tuple[float, ...]
    key: int

    @classmethod
    def draw(cls, shares: Sequence[float], seed: Any) -> Folds:
        """Fix a draw, so that every worker makes the same one. The shares add up to 1."""
        return cls(tuple(shares), int(as_generator(seed).integers(2**63)))

    def split(self, designs: Shards, fold: int) -> tuple[Shards, Shards]:
        """Give the rows outside a fold, and those inside it."""
        outside, inside = (partial(self._part, fold=fold, is_inside=side) for side in (False, True))
        return designs.map(outside), designs.map(inside)

    def weights(self, design: Design) -> Floats:
        """Give each row's weight in each fold, in an array of shape (rows, folds)."""
        rng = np.random.default_rng([self.key, design.part])
        drawn = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(design.size), "right")
        whole, rest = None, 1.0 if design.weights is None else design.weights
        if design.policy is not None:  # there a weight repeats its row within one policy
            drawn = drawn[np.unique(design.policy, return_inverse=True)[1]]
        elif design.weights is not None:  # a last policy, or part of one, is drawn like a plain row
            whole = np.ceil(design.weights) - 1
            rest = design.weights - whole
        table = np.zeros((design.size, len(self.shares)))
        table[np.arange(design.size), drawn] = rest
        if whole is not None:
            table += rng.multinomial(whole.astype(np.int64), self.shares)
        return table

    def _part(self, design: Design, fold: int, is_inside: bool) -> Design:
        table = self.weights(design)
        weights = table[:, fold] if is_inside else np.delete(table, fold, axis=1).sum(axis=1)
        rows = np.flatnonzero(weights)
        part = design.take(rows)
        return part if design.weights is None else replace(part, weights=weights[rows])
