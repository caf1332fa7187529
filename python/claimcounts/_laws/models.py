"""From a model's name to its distribution: at working parameters, or by the method of moments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._families import FAMILIES
from .._families.family import NEAR_INFINITY, VANISHING_RATE
from .base import Law
from .delaporte import Delaporte
from .geometric import Geometric
from .mixed import no_solution
from .nb_lindley import NegativeBinomialLindley
from .negbin import Logarithmic, NegativeBinomial
from .pig import PoissonInverseGaussian, PoissonLevy
from .poisson import Poisson
from .truncated import ZeroTruncated

if TYPE_CHECKING:
    from .._base.counts import Counts

LAWS: dict[str, Any] = {
    "poisson": Poisson,
    "geometric": Geometric,
    "negbin": NegativeBinomial,
    "pig": PoissonInverseGaussian,
    "nb-lindley": NegativeBinomialLindley,
    "delaporte": Delaporte,
}


def law_at(model: str, *working: float) -> Law:
    """Build the distribution at a rate above 0; at a limit, the limiting one."""
    family, working = FAMILIES[model].simplest(*working)
    law = LAWS[family.name]
    if law is PoissonInverseGaussian and working[-1] == NEAR_INFINITY:
        law = PoissonLevy
    return law(*map(float, family.public(*working)))


def law_at_zero_rate(model: str, *working: float) -> Law:
    """Return the limit of the zero-truncated distribution as its rate falls to 0."""
    parent = law_at(model, VANISHING_RATE, *working[1:])
    if isinstance(parent, NegativeBinomial) and (p := working[-1] / (1 + working[-1])) < 1:
        return Logarithmic(p)
    return ZeroTruncated(parent)


def match(model: str, counts: Counts, with_zeros: bool) -> Law:
    """Return the moment estimate; without zeros, by Simon's ratios of moments, (22) and (23)."""
    law, needed = LAWS[model], len(FAMILIES[model].names)
    claims, shares = counts.claims.astype(np.float64), counts.policies / counts.n
    if with_zeros:
        third = float(shares @ (claims - counts.mean) ** 3)
        return law.from_moments(*(counts.mean, counts.variance, third)[:needed])
    factorial = np.cumprod(claims - np.arange(4)[:, None], axis=0) @ shares
    if factorial[needed] == 0:
        raise no_solution(FAMILIES[model].title, f"no policy has {needed + 1} claims or more")
    return law.from_ratios((factorial[1 : needed + 1] / factorial[:needed]).tolist())
