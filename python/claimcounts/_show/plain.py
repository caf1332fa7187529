"""The JSON of fits and of segments, and the format number that all results' JSON carries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._base.writing import json_ready
from . import checks, notes
from .models import labels
from .notes import verdict
from .records import FitRecord, Overview, Segment, Study

FORMAT = 1
_FIT_KEYS = (
    *("model", "method", "zeros", "within", "params", "stderr", "fixed", "loglik", "aic", "bic"),
    *("boundary", "mean", "variance", "missing_zeros"),
)


def document(**fields: Any) -> dict[str, Any]:
    """Return the fields with the format number, and with None for infinity and NaN."""
    return json_ready({"format": FORMAT, **fields}, non_finite=lambda _: None)


def of_fit(fit: FitRecord) -> dict[str, Any]:
    """Return the JSON of one fit."""
    return document(
        **{key: getattr(fit, key) for key in _FIT_KEYS},
        n=fit.sample.policies,
        chi_square=fit.chi_square,
        checks=checks.fields(fit.checks),
        notes=notes.of_study(Study([fit])),
    )


def of_study(study: Study) -> dict[str, Any]:
    """Return the JSON of the fits of one portfolio."""
    choice: dict[str, Any] = {}
    if study.compared:
        names, tests = labels(study.fits), study.nested_tests().items()
        nested = [{"null": names[i], "larger": names[j], **vars(test)} for (i, j), test in tests]
        choice = {"verdict": verdict(study.fits), "nested_tests": nested}
    return document(fits=list(map(of_fit, study.fits)), **choice, notes=notes.of_study(study))


def of_overview(overview: Overview, skipped: Mapping[str, str]) -> dict[str, Any]:
    """Return the JSON of segments. `skipped` has the reason for each one that has no fit."""
    segments = {segment.name: _of_segment(segment) for segment in overview.segments}
    return document(
        by=overview.by,
        segments=segments | {name: {"fits": [], "error": why} for name, why in skipped.items()},
        total=overview.total and _of_segment(overview.total),
        test=overview.test,
        notes=overview.notes,
    )


def _of_segment(segment: Segment) -> dict[str, Any]:
    data = segment.study.fits[0].sample
    return of_study(segment.study) | {
        "overview": {
            "policies": data.policies,
            "claims": data.claims,
            "exposure": data.exposure or data.policies,
            **{key: getattr(segment, key) for key in ("rate", "low", "high", "dispersion")},
        }
    }
