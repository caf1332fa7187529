"""Results as plain data for strict JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .._estimators.bayes import BayesFit
    from .._fit import Fit
    from .._inference.comparison import Comparison

FORMAT = 1


def record(**fields: Any) -> dict[str, Any]:
    """Add the format number, and replace what JSON lacks."""
    return _plain({"format": FORMAT, **fields})


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def fit_record(fit: Fit) -> dict[str, Any]:
    """Describe one fit."""
    test = fit.chi_square()
    return record(
        model=fit.model,
        method=fit.method,
        zeros=fit.zeros,
        params=fit.params,
        stderr=fit.stderr,
        fixed=fit.fixed,
        loglik=fit.loglik,
        aic=fit.aic,
        bic=fit.bic,
        boundary=fit.boundary,
        n=fit.n,
        mean=fit.dist.mean(),
        variance=fit.dist.var(),
        missing_zeros=fit.missing_zeros,
        chi_square={
            name: getattr(test, name)
            for name in ("statistic", "df", "pvalue", "cells", "observed", "expected")
        },
        notes=fit.notes,
    )


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    """Describe several fits."""
    fits = [fit_record(fit) for fit in comparison]
    return record(fits=fits, verdict=comparison.verdict, notes=comparison.notes)


def bayes_record(fit: BayesFit) -> dict[str, Any]:
    """Describe a Bayes estimate."""
    names = ("p", "k", "mean", "variance", "prior_p", "prior_weight", "sample_p", "sample_variance")
    return record(
        **{name: getattr(fit, name) for name in names},
        posterior=dict(zip("bc", fit._shapes, strict=True)),
        credible_interval=fit.credible_interval(),
        adjusted_claims=fit.adjusted_claims,
        notes=fit.notes,
    )
