"""Fit claim count distributions and claim frequency models, and turn them into rating plans.

The examples assume ``import claimcounts as cc``.
Names are imported on first use, so that a process pays only for what it calls.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "BayesFit": "_results.bayes",
    "BeforeAfter": "_results.records",
    "BonusMalus": "_results.records",
    "Bootstrap": "_results.records",
    "Calibration": "_tariff.roads",
    "Check": "_checking.result",
    "Checks": "_statistics.diagnostics",
    "ChiSquare": "_one_rate.inference.goodness",
    "ClaimcountsWarning": "_base.errors",
    "Comparison": "_results.fit",
    "Counts": "_base.counts",
    "Delaporte": "_laws.delaporte",
    "Dispersion": "_statistics.diagnostics",
    "ExposureTest": "_statistics.diagnostics",
    "Fit": "_results.fit",
    "FitError": "_base.errors",
    "Fits": "_results.batch",
    "Geometric": "_laws.geometric",
    "Impact": "_results.impact",
    "InputError": "_base.errors",
    "Law": "_laws.base",
    "LikelihoodRatio": "_statistics.ratio",
    "Logarithmic": "_laws.negbin",
    "NegativeBinomial": "_laws.negbin",
    "NegativeBinomialLindley": "_laws.nb_lindley",
    "Normality": "_statistics.diagnostics",
    "Poisson": "_laws.poisson",
    "PoissonInverseGaussian": "_laws.pig",
    "RatingPlan": "_results.plan",
    "Segments": "_reading",
    "Table": "_typeset.table",
    "Tariff": "_results.tariff",
    "Tariffs": "_results.tariffs",
    "Truncated": "_laws.truncated",
    "Validation": "_results.validation",
    "VectorCheck": "_checking.vectors",
    "ZeroDistorted": "_laws.zeros",
    "ZeroInflated": "_laws.zeros",
    "ZeroTruncated": "_laws.truncated",
    "auto": "_results.auto",
    "bayes": "_results.bayes",
    "check": "_checking.check",
    "check_vectors": "_checking.vectors",
    "compare": "_results.fitting",
    "fit": "_results.fitting",
    "fit_many": "_results.batch",
    "impact": "_results.impact",
    "load": "_results.tariff",
    "lr_test": "_results.ratio",
    "read": "_reading",
    "regress": "_results.regress",
    "report": "_results.report",
    "suggest": "_results.auto",
    "tabulate": "_reading",
    "vectors": "_checking.vectors",
}
_MODULES = ("core", "datasets")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
