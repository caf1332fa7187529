"""Shards on this machine's threads, and the changes that are made to each part."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.design import Codes, Design, Result
from ..._base.threads import count_workers, map_on_threads

_ROWS = 65_536  # in a usual part, at most
_CLAIMS_A_ROW = 8  # this many steps of a family's recursion cost about as much as a row


@dataclass(frozen=True)
class LocalShards:
    """Parts in memory. They do not depend on the number of threads, and so no digit does."""

    parts: Sequence[Any]
    workers: int = 1

    def map(self, function: Callable[[Any], Any]) -> LocalShards:
        """Apply a function to each part, and keep the results as new shards."""
        return LocalShards(self.gather(function), self.workers)

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and list the results."""
        if len(self.parts) == 1:
            return [function(self.parts[0])]
        return map_on_threads(function, self.parts, self.workers, "fitting")


def local_shards(design: Design, workers: int | None = None) -> LocalShards:
    """Cut a design into parts of whole policies, each a fraction of a second's work."""
    size, threads = _part_size(design), count_workers(workers)
    order = None if design.policy is None else policy_order(design.policy)
    count = 4 * math.ceil(design.size / size / 4) if design.size > size else 1  # shares out evenly
    cuts = np.arange(1, count) * design.size // count
    if design.claims is not None and design.claims.sum() > _CLAIMS_A_ROW * max(size, design.size):
        work = np.cumsum(1 + design.claims[slice(None) if order is None else order] / _CLAIMS_A_ROW)
        cuts = np.flatnonzero(np.diff(work // size)) + 1
    if design.policy is not None:
        policy = design.policy if order is None else design.policy[order]
        cuts = np.searchsorted(policy, policy[cuts])
    parts = [slice(*ends) for ends in pairwise([0, *np.unique(cuts[cuts > 0]), design.size])]

    def cut(place: int) -> Design:
        rows = parts[place] if order is None else order[parts[place]]
        return replace(design.take(rows), part=place)

    copying = 1 if order is None else threads
    return LocalShards(LocalShards(range(len(parts)), copying).gather(cut), threads)


def _part_size(design: Design) -> int:
    """Choose the rows of a part, so that its sums take no more room than the rows themselves."""
    levels = sorted(len(own) - own.count(None) for own in {b.columns for b in design.blocks})
    dense = max(1, sum(block.codes is None for block in design.blocks))
    sums = sum(levels) * sum(levels if design.policy is not None else levels[:-1])
    return max(dense, min(max(_ROWS, sums // 4), 2**21, 2**29 // dense**2))


def policy_order(policy: Codes) -> Codes | None:
    """Give the order of rows that brings each policy's together; None if they are in it."""
    if (policy[1:] >= policy[:-1]).all():
        return None
    keys = policy.astype(np.int64) << 32 | np.arange(len(policy))
    keys.sort()  # several times as fast as a stable argsort
    return keys & 0xFFFFFFFF


def only(design: Design, names: Collection[str], log_k_names: Collection[str]) -> Design:
    """Keep the columns of a smaller model: those of its rate, and of any overdispersion."""
    log_k = only(design.overdispersion, log_k_names, ()) if design.overdispersion else None
    fewer = without(design, set(design.names).difference(names))
    return replace(fewer, overdispersion=log_k if log_k_names else None)


def without(design: Design, names: Collection[str]) -> Design:
    """Leave some columns out."""
    blocks = (
        replace(block, columns=tuple(None if name in names else name for name in block.columns))
        for block in design.blocks
    )
    return replace(design, blocks=tuple(blocks))
