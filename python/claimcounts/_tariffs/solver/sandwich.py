"""The middle of a sandwich covariance: the sum, over independent groups of rows, of g g'.

g is a group's gradient of the log-likelihood. The covariance is the inverse information, times that
sum, times the inverse information again (White, "Maximum likelihood estimation of misspecified
models"). Both functions return the sum as a function that multiplies a few columns by it, as it is
mostly zeros when a factor is large.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.validate import Floats
from .law import SPREAD, RowLaw
from .layout import Layout, Packed
from .objective import Objective
from .record import stretched
from .widening import Widening

Product = Callable[[Floats], Floats]


def by_unit(objective: Objective, point: Floats) -> tuple[Product, int]:
    """Sum over the rows, or over the policies if there are any; and count those policies."""
    problem, mean, own = objective.problem, objective.slices.mean, objective.slices.law
    *_, squares, border = objective.in_chart(point, squares=True)

    def product(columns: Floats) -> Floats:
        top = squares.times(columns[mean]) + border[mean] @ columns[own]
        return np.vstack([top, border.T @ columns])

    return product, sum(problem.packed.gather(_count_policies))


def _count_policies(part: Packed) -> int:
    return len(part.ends)


def by_cluster(objective: Objective, point: Floats, codes: int) -> tuple[Product, int]:
    """Sum over the clusters, which have so many `codes`; and count those that have rows."""
    from scipy import sparse

    problem, law = objective.problem, objective.law(point)
    effects = problem.layout.effects(point[objective.slices.mean])
    widening = objective.chart.widening
    slopes = widening.slopes(point[objective.slices.widening])
    task = partial(_cluster_gradients, problem.layout, effects, law, widening, slopes, codes)
    # A cluster may lie in several shards, so its gradients come back unsquared.
    parts = problem.packed.gather(task)
    by_coefficient, by_law, rows = (reduce(iadd, sums) for sums in zip(*parts, strict=True))
    by_coordinate = sparse.csr_array(by_law @ objective.chart.jacobian(law))
    gradients = sparse.hstack([by_coefficient, by_coordinate], format="csr")
    squares = gradients.T @ gradients

    def product(columns: Floats) -> Floats:
        return problem.layout.by_wave(squares @ problem.layout.heights(columns.copy()))

    return product, rows.count_nonzero()


def _cluster_gradients(
    layout: Layout,
    effects: Floats,
    law: RowLaw,
    widening: Widening,
    slopes: Floats,
    codes: int,
    part: Packed,
) -> tuple[Any, Any, Any]:
    """Give each cluster's gradient in the coefficients and in the law, and its rows, sparsely."""
    from scipy.sparse import csr_array

    assert part.cluster is not None
    size, mean = len(part.claims), part.means(effects)
    claims, expected = part.by_unit(part.claims), part.by_unit(mean)
    unit = np.repeat(np.arange(len(claims)), np.diff(part.ends, prepend=0) if len(part.ends) else 1)
    if (np.diff(part.cluster) != 0)[np.diff(unit) == 0].any():
        raise InputError("a policy's rows lie in several clusters; they must share one")
    # A policy's gradient is shared among its rows; fused_pass.f90 has the formulas.
    z = part.widening[:, : len(slopes)] - widening.centre
    stretch = stretched(z @ slopes)
    own = law.dispersion * (stretch[part.ends - 1] if len(part.ends) else stretch)
    scores = law._replace(dispersion=own).scores(claims, expected)[1:, unit]
    scores[1 + SPREAD] *= stretch
    scores = np.vstack([scores, law.dispersion * scores[1 + SPREAD] * z.T[: len(widening.names)]])
    fraction = mean / expected[unit]
    residual = part.claims + (scores[0] - claims[unit]) * fraction if len(part.ends) else scores[0]
    copies = part.weights if len(part.weights) else np.ones(size)
    members = csr_array((copies, (part.cluster, np.arange(size))), (codes, size))
    by_effect = members.multiply(residual).tocsr() @ part.matrix(len(effects))
    fold = csr_array(
        (np.ones(len(layout.owner)), (layout.member, layout.owner)),
        (len(effects), len(layout.names)),
    )
    by_law = members @ csr_array(scores[1:].T * fraction[:, None])
    return by_effect @ fold, by_law, csr_array((copies, (part.cluster, 0 * unit)), (codes, 1))
