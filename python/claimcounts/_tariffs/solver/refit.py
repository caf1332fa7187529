"""Fit the same rows again without some columns, from where the first fit ended."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from ..._base.design import INTERCEPT, Shards
from ..._base.validate import Flags, Floats
from .newton import EXACT
from .prepared import prepare
from .problem import Problem
from .record import Estimate
from .search import estimate, solve
from .shards import without

_MANY_ROWS = 20_000  # with fewer, the likelihood may be far from a quadratic, and is quick anyway
# A test needs only the height, to which a climb adds the gain of its last step. What that leaves is
# of the order of the gain's square, so the pass that would confirm it can be spared.
_FOR_A_HEIGHT = EXACT._replace(gain=1e-10)


def refit_without(fit: Estimate, designs: Shards, names: Collection[str]) -> Estimate:
    """Give the estimate without some of `fit`'s columns, and with no covariance.

    Fewer columns can neither repeat each other nor free a mean to fall. So if the fit had no column
    or row to set aside, the smaller one needs no survey and no reduction.
    """
    fewer, restraints = designs.map(partial(without, names=names)), fit.settled.without(names)
    prepared, start = prepare(designs), _conditional_maximum(fit, np.isin(fit.names, list(names)))
    if start is None or prepared.survey.rows < _MANY_ROWS:
        return estimate(fewer, fit.model, fit.zeros, False, restraints)
    survey = prepared.survey._replace(template=without(prepared.survey.template, names))
    problem = Problem(fewer, survey, restraints)
    if INTERCEPT in problem.layout.names:  # a start gives the expected claims, as a Poisson's does
        start[problem.layout.names.index(INTERCEPT)] += math.log1p(-fit.inflation)
    reduced = prepared.reduced(fit.zeros, fit.restraints)._replace(
        problem=problem, thin=problem.thinned(), start=problem.layout.working(start)
    )
    return solve(survey, reduced, fit.model, fit.zeros, False, _FOR_A_HEIGHT)


def _conditional_maximum(fit: Estimate, gone: Flags) -> Floats | None:
    """Give the other coefficients at the top of the fit's quadratic, where those `gone` are 0.

    With the covariance V they are b[kept] - V[kept, gone] V[gone, gone]^-1 b[gone]. There is no
    such start if something is at a limit; nor for truncated zeros, whose Poisson means are far off.
    """
    size = len(fit.names)
    if fit.cov is None or fit.zeros == "truncated" or fit.restraints.held:
        return None
    cov = fit.cov[:size, :size]
    if not np.isfinite(cov.diagonal()).all():  # a column is dropped or infinite
        return None
    pull = np.linalg.lstsq(cov[np.ix_(gone, gone)], fit.finite[gone], rcond=None)[0]
    return np.asarray(fit.finite[~gone] - cov[np.ix_(~gone, gone)] @ pull)
