"""Set an estimate back on its rows."""

from __future__ import annotations

import numpy as np

from ..._base.design import Shards
from ..._base.validate import Floats
from ..solver import Estimate, prepare
from ..solver.chart import LAW_PARTS, Chart
from ..solver.objective import Objective
from ..solver.overdispersion import is_widened, widened
from ..solver.shapes import condense, scaled


def restore(fit: Estimate, designs: Shards) -> tuple[Objective, Floats]:
    """Give the objective that was maximised, with no row or column at a limit, and its maximum.

    Prepared shards still have the packed rows of the fit.
    """
    problem, thin, *_ = prepare(designs).reduced(fit.zeros, fit.restraints)
    if problem.prior:
        variances = np.concatenate([*fit.shrinkage.variances.values()])
        problem = problem.under(problem.prior.with_variances(variances))
    finite = dict(zip(fit.names, fit.finite.tolist(), strict=True))
    coefficients = problem.layout.working(np.array([finite[name] for name in problem.layout.names]))
    chart = Chart(fit.model, fit.zeros, held=fit.restraints.shape)
    objective = Objective(problem, scaled(chart, condense(thin or problem, coefficients)))
    if fit.overdispersion and is_widened(objective):
        objective = widened(objective)
    place = objective.chart.place(fit.share, fit.dispersion, fit.inflation)
    if fit.overdispersion and (widening := objective.chart.widening).size:
        place[LAW_PARTS:] = widening.coordinates(fit.overdispersion.slopes)
    return objective, objective.point(coefficients, place)
