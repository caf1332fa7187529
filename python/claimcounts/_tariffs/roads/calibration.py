"""The factor that brings a given function's total to the observed one.

    C = sum of y / sum of m

over units with y claims, of which the function predicts m. C's variance is that of the sum of y,
over (sum of m)**2. The model puts the former at the sum of C m + k (C m)**2, and the rows put it
at the sum of (y - C m)**2. The larger is taken: the first is too small if k is, and the second if
there are few units.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._base.design import INTERCEPT, Design, Shards
from ..._base.errors import InputError
from ..._base.validate import Floats
from ..inference.likelihood import by_policy
from ..solver import Estimate, law_of, means
from ..state import State


class Calibration(NamedTuple):
    """The `observed` claims over those `predicted`: a `factor`, with its error and interval."""

    observed: float
    predicted: float
    factor: float
    stderr: float
    low: float
    high: float


def is_given(state: State) -> bool:
    """Tell whether a tariff's function was typed in, and at most its level was estimated."""
    fit, terms = state.estimate, state.facts.recipe.terms
    estimated = set(fit.names) - {INTERCEPT, *fit.restraints.held}
    has_offset = any(not term.names for term in terms)
    return not estimated and (has_offset or bool(fit.restraints.held))


def calibration(state: State, shards: Shards, level: float) -> Calibration:
    """Set some rows' claims against a given function, or else against the whole tariff."""
    fit, at_risk = state.estimate, 1 - state.estimate.inflation
    if fit.zeros == "truncated":
        raise InputError("a calibration needs the rows with no claims, which this tariff hides")
    if is_given(state) and INTERCEPT not in fit.restraints.held:  # the intercept is a calibration
        fit, at_risk = replace(fit, finite=np.append(0.0, fit.finite[1:])), 1.0
    sums = np.sum(shards.gather(partial(_sums, fit=fit, at_risk=at_risk)), axis=0).tolist()
    observed, predicted, yy, ym, mm, kmm = sums
    if not 0 < predicted < math.inf:
        raise InputError(f"the function predicts {predicted:g} claims, so no factor calibrates it")
    factor, z = observed / predicted, NormalDist().inv_cdf(0.5 + level / 2)
    variance = max(observed + factor**2 * kmm, yy - 2 * factor * ym + factor**2 * mm)
    stderr = math.sqrt(variance) / predicted
    if not observed:  # the Poisson's exact bound
        return Calibration(
            0.0, predicted, 0.0, math.nan, 0.0, -math.log(0.5 - level / 2) / predicted
        )
    with np.errstate(over="ignore"):  # a k that has run to its limit leaves the interval open
        reach = float(np.exp(z * stderr / factor))
    return Calibration(observed, predicted, factor, stderr, factor / reach, factor * reach)


def _sums(design: Design, fit: Estimate, at_risk: float) -> Floats:
    y, m, copies = by_policy(design, at_risk * means(fit, design))
    law = law_of(fit, design, by_policy=True)
    k = (law.share * law.dispersion + law.inflation) / (1 - law.inflation)
    return np.asarray(np.array([y, m, y * y, y * m, m * m, k * m * m]) @ copies)
