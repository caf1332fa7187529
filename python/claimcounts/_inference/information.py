"""The covariance of the estimates, from the observed information."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._estimators.likelihood import Rows, log_likelihood
from .._numerics.jet import Jet
from .._validate import Floats

if TYPE_CHECKING:
    from .._fit import Fit

LIKELIHOOD_METHODS = ("mle", "ruohonen", "simon", "zamani-ismail")  # these all seek the maximum


def positive_params(fit: Fit) -> dict[str, float]:
    """Give the parameters with 1 + delta for delta, so that each runs from 0 to infinity."""
    return {name: value + (name == "delta") for name, value in fit.params.items()}


def covariance(fit: Fit) -> Floats:
    """Invert the information in the parameters that are neither fixed nor at a limit."""
    values = positive_params(fit)
    is_fixed = np.array([name in fit._fixed for name in values])
    result = np.where(is_fixed | is_fixed[:, None], 0.0, np.nan)
    inside = [name for name in fit._free if 0 < values[name] < math.inf]
    if not inside or fit.method not in LIKELIHOOD_METHODS:
        return result

    size = len(inside)
    jets = {name: Jet.constant(value, size) for name, value in values.items()}
    for index, name in enumerate(inside):  # each in units of its own size
        jets[name] = Jet.variable(values[name], values[name], 0.0, index, size)
    rows, policies = Rows.of(fit.counts), fit.counts._policies[:, None]
    with np.errstate(all="ignore"):
        working = fit._family.working(*(jets[name] for name in fit._family.names))
        weight: Jet | float | None = None
        if 0 < values.get("delta", 0) < math.inf:
            weight = jets["delta"].log() - working[0].log()
        elif fit.zeros != "observed":
            weight = -math.inf
            rows, policies = rows.select(rows.claims > 0), policies[rows.claims > 0]
        jet = log_likelihood(fit._family, rows, policies, working, weight)
    information = -jet.hessian[:, :, 0, 0]
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return result
    places = [list(values).index(name) for name in inside]
    scale = np.array([values[name] for name in inside])
    inverse = np.linalg.inv(information)
    with np.errstate(over="ignore"):
        result[np.ix_(places, places)] = (inverse + inverse.T) / 2 * np.outer(scale, scale)
    return result
