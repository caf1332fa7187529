"""What a policy's own record says of its risk factor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._base.design import Design
from ..._base.errors import InputError
from ..._base.threads import run_chunks
from ..._base.validate import Floats
from ..solver import Estimate, law_of, means

_CHUNK = 4096  # policies with few claims; a quantile's working memory can grow with the claims
_LEAST_MEAN = 1e-100  # stands for a mean of 0, at which claims would have no posterior
_LARGEST_EXPONENT = 600.0  # short of overflow


def experience(fit: Estimate, design: Design, level: float | None = 0.95) -> dict[str, Floats]:
    """Give `posterior` for each policy's code, or without policies for each row."""
    claims, mean = np.asarray(design.claims, float), means(fit, design)
    dispersion = own = law_of(fit, design).dispersion
    if design.policy is not None:
        copies = 1.0 if design.weights is None else design.weights
        claims, mean = np.array([np.bincount(design.policy, copies * v) for v in (claims, mean)])
        dispersion = np.full(len(claims), fit.dispersion)
        dispersion[design.policy] = own
    return posterior(fit, claims, mean, level, dispersion)


def posterior(
    fit: Estimate,
    claims: ArrayLike,
    mean: ArrayLike,
    level: float | None = 0.95,
    dispersion: ArrayLike | None = None,
) -> dict[str, Floats]:
    """Describe the risk factor, whose prior mean is 1, after `claims` at the parent law's `mean`.

    `factor` is its posterior mean, between the quantiles `low` and `high` (left out if `level` is
    None). `credibility` is Bühlmann's weight on the record, and `excess` the claims expected
    beyond the tariff's. `dispersion` gives each policy its own, in place of the fit's.

    With inflated zeros the factor is 0 for a policy that cannot claim, and for the others it is
    the family's over 1 - inflation.
    """
    if fit.vanishes:
        raise InputError("this fit's means are 0, at a boundary, so a risk factor has no meaning")
    given = np.broadcast_arrays(claims, mean, fit.dispersion if dispersion is None else dispersion)
    k, parent_mean, dispersions = (np.array(values, float).ravel() for values in given)
    if not np.isfinite(parent_mean).all():
        raise InputError("a policy's expected claims are infinite, so it has no risk factor")
    family, at_risk = fit.law.family, 1 - fit.inflation
    tails = () if level is None else (0.5 - level / 2, 0.5 + level / 2)
    values = np.empty((1 + len(tails), len(k)))  # the mean, and then the quantiles

    def describe(rows: slice) -> None:
        record = k[rows], np.maximum(parent_mean[rows], _LEAST_MEAN), fit.share, dispersions[rows]
        odds = np.zeros(len(record[0]))  # that the policy is one of those that cannot claim
        if fit.inflation:
            log_zero = family.log_probabilities(
                np.zeros(len(odds)), *family.working_at(*record[1:])
            )
            odds = fit.inflation / at_risk * np.exp(np.minimum(-log_zero, _LARGEST_EXPONENT))
            odds[k[rows] > 0] = 0
        values[0, rows] = family.posterior_mean(*record) / (1 + odds)
        for quantiles, tail in zip(values[1:], tails, strict=True):
            among_able = tail - (1 - tail) * odds  # the level, once the mass at 0 is set aside
            above_zero = among_able > 0
            found = family.posterior_quantile(*record, np.where(above_zero, among_able, 0.5))
            quantiles[rows] = np.where(above_zero, found, 0.0)

    size = max(1, int(_CHUNK / (1 + k.mean() / 8))) if len(k) else 1
    run_chunks(describe, len(k), size, 1, "rating")
    values /= at_risk
    expected = parent_mean * at_risk
    variance = (fit.share * dispersions + fit.inflation) / at_risk
    return {
        "claims": k,
        "expected": expected,
        **dict(zip(("factor", "low", "high"), values, strict=False)),
        "credibility": expected * variance / (1 + expected * variance),
        "excess": expected * (values[0] - 1),
    }
