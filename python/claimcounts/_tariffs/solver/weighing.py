"""Climb to a peak while the data choose how strongly each term is penalised.

Each pass over the rows gives a quadratic model of the log-likelihood. The prior's variances are
fitted to that model, and one Newton step is taken under them. At the end neither moves the other.
This is the iteration of Breslow and Clayton, "Approximate inference in generalized linear mixed
models", and of Wood, Goude and Shaw, "Generalized additive models for large data sets".
"""

from __future__ import annotations

import numpy as np

from ..._base.threads import progress_bar
from ..._base.validate import Floats
from .law import SHARE, SPREAD
from .marginal import NormalPosterior, likeliest
from .newton import EXACT, Peak, Tolerance, climb
from .objective import Objective
from .record import Shrinkage

# A fit mostly settles in under 10 rounds. The two halves of a round can also undo each other, so
# the variances then move by ever less, and at last stay where they are.
_BOLD_ROUNDS = 20
_CAUTION = 0.9  # multiplies their steps in each later round
_MOVING_ROUNDS = 100
_MOST_ROUNDS = 300
_DIGITS = 10  # of degrees of freedom; a term with no variance then has exactly 0
# Each round's step is some fifty times shorter than the last, so this leaves an error near 1e-6.
SETTLED = EXACT._replace(step=5e-5)


def posterior_at(objective: Objective, point: Floats) -> NormalPosterior:
    """Give the posterior that the quadratic model at a point implies."""
    assert objective.problem.prior
    mean, here = objective.slices.mean, objective.likelihood(point)
    return NormalPosterior(
        objective.problem.prior, here.information, here.gradient[mean], point[mean]
    )


def weigh(
    objective: Objective, point: Floats, tolerance: Tolerance = SETTLED
) -> tuple[Objective, Peak, Shrinkage]:
    """Climb from a point, and give the peak with the objective at the variances that it chose."""
    is_ordered = bool(objective.problem.prior and len(objective.problem.prior.rises))
    with progress_bar("weighing credibility", _BOLD_ROUNDS) as show:
        for count in range(_MOST_ROUNDS):
            show(min(count, _BOLD_ROUNDS - 1))
            posterior = posterior_at(objective, point)
            if count < _MOVING_ROUNDS:
                posterior = likeliest(posterior, _CAUTION ** max(0, count - _BOLD_ROUNDS))
            objective = objective.under(posterior.ordered.prior if is_ordered else posterior.prior)
            peak = climb(objective, point, tolerance._replace(iterations=1))
            if peak.converged or np.array_equal(peak.point, point):
                break
            point = peak.point
    if is_ordered:  # the last, tiny step moved the law too, and so may have broken a tie
        point = np.append(posterior.ordered.mean, peak.point[objective.slices.law])
        peak = peak._replace(point=point)
    return objective, peak, _shrinkage(objective, posterior, peak)


def weigh_again(objective: Objective, peak: Peak) -> tuple[Objective, Peak, Shrinkage]:
    """Do the same from a peak that was found at fixed variances. A spread at a limit stays."""
    law, chart = objective.law(peak.point), objective.chart
    pinned = [SPREAD] if law.vanishes else []
    if chart.widening_parts and not law.dispersion:
        pinned = [SHARE, SPREAD, *chart.widening_parts]
    weighed, peak, shrinkage = weigh(Objective(objective.problem, chart, pinned), peak.point)
    return Objective(weighed.problem, chart), peak, shrinkage


def _shrinkage(objective: Objective, posterior: NormalPosterior, peak: Peak) -> Shrinkage:
    prior, freedom = posterior.prior, posterior.tied_freedom()
    variances, is_blind = prior.by_term(), posterior.is_blind()
    ridges = [each for each in objective.problem.restraints.penalties if each.waves is None]
    information = dict(
        zip(objective.problem.layout.names, posterior.information.diagonal, strict=True)
    )
    return Shrinkage(
        variances=variances,
        freedom={
            term: max(0.0, round(float(freedom[prior.columns_of(term)].sum()), _DIGITS))
            for term in variances
        },
        spared=float(len(freedom) - freedom.sum()),
        penalty=prior.value(peak.point[objective.slices.mean]),
        information={
            each.term: np.array([information.get(name, np.nan) for name in each.names])
            for each in ridges
            if each.term in variances
        },
        idle=tuple(term for term in variances if is_blind[prior.terms == term].all()),
    )
