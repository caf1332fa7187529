"""Replace thousands of distinct exposures by a few, with no loss of precision.

The log-probability of k claims is analytic in log(exposure) within pi / max(k, 2) of the real
axis. On a panel a little wider than that, a polynomial through 30 Chebyshev nodes matches it to
rounding error. A sum over the panel's policies is then a weighted sum over its nodes.
"""

from __future__ import annotations

import numpy as np

from .._validate import Floats
from .likelihood import Rows

_NODES = 30
_BLOCK = 2**15


def condense(rows: Rows, policies: Floats) -> tuple[Rows, Floats]:
    """Give rows and weights (some negative) that have the same log-likelihood."""
    if rows.exposure is None or len(rows.claims) <= 4 * _NODES:
        return rows, policies
    from numpy.polynomial.chebyshev import chebpts1, chebvander

    is_open = np.zeros(len(rows.claims), bool) if rows.is_open is None else rows.is_open
    logs = np.log(rows.exposure)
    panel = np.floor(logs * np.maximum(rows.claims, 2) / 4)
    changes = (np.diff(panel) != 0) | (np.diff(rows.claims) != 0) | is_open[1:] | is_open[:-1]
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    crowded = np.flatnonzero(np.diff(edges) > _NODES)

    nodes = chebpts1(_NODES)
    from_moments = chebvander(nodes, _NODES - 1) * np.append(1, np.full(_NODES - 1, 2)) / _NODES
    exposure, weights = rows.exposure.copy(), policies.copy()
    keep = np.ones(len(logs), bool)
    for first, end in zip(edges[crowded], edges[crowded + 1], strict=True):
        low, high = logs[first:end].min(), logs[first:end].max()
        middle, half = (high + low) / 2, (high - low) / 2 + 1e-9
        moments = np.zeros((_NODES, policies.shape[1]))
        for start in range(first, end, _BLOCK):
            block = slice(start, min(start + _BLOCK, end))
            moments += chebvander((logs[block] - middle) / half, _NODES - 1).T @ policies[block]
        exposure[first : first + _NODES] = np.exp(middle + half * nodes)
        weights[first : first + _NODES] = from_moments @ moments
        keep[first + _NODES : end] = False
    return rows._replace(exposure=exposure).select(keep), weights[keep]
