"""Set an estimate back on its rows."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._base.design import Shards
from ..._base.validate import Floats
from ..solver import Estimate
from ..solver.law import Chart
from ..solver.problem import Problem
from ..solver.reduction import drop_falling, full_rank
from ..solver.shapes import chart_for, condense
from ..solver.shards import without


def restore(fit: Estimate, designs: Shards) -> tuple[Problem, Chart, Floats]:
    """Give the problem that was solved, with no row or column at a limit, and its maximum."""
    finite = dict(zip(fit.names, fit.finite.tolist(), strict=True))
    claimless = {name: -1.0 for name, value in finite.items() if math.isinf(value)}
    if claimless:
        designs = designs.map(partial(drop_falling, direction=claimless))
    designs = designs.map(partial(without, names={*claimless, *fit.dropped}))
    if fit.escape.any():
        escape = dict(zip(fit.names, fit.escape.tolist(), strict=True))
        designs = designs.map(partial(drop_falling, direction=escape))
        problem = full_rank(designs, Problem(designs), Chart())[1]
    else:
        problem = Problem(designs)
    point = problem.layout.working(np.array([finite[name] for name in problem.layout.names]))
    chart = chart_for(fit.model, fit.zeros, condense(problem, point))
    return problem, chart, np.append(point, chart.place(*fit.law[2:]))
