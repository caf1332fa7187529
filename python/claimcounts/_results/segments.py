"""From the fits of several segments to the record that compares them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.counts import Counts, make_counts, rows_of
from .._base.errors import FitError, InputError
from .._base.threads import progress_bar
from .._families import FAMILIES
from .._one_rate.inference.segments import equal_rates, joined
from .._show.records import Overview, Segment, Study
from .comparison import Comparison, compare, fits_of
from .fit import Fit, estimate_of, fit

Result = Fit | Comparison


def name_of(key: Any) -> str:
    """Name a segment. The parts of a key are quoted where two keys could otherwise get one name."""
    if not isinstance(key, tuple):
        return str(key)
    return " / ".join(
        json.dumps(part, ensure_ascii=False) if "/" in part or '"' in part else part
        for part in map(str, key)
    )


def overview(
    results: Mapping[Any, Result],
    study_of: Callable[[Result], Study],
    by: Sequence[str] = (),
    notes: Iterable[str] = (),
) -> Overview:
    """Set segments side by side; they have a total if all were fitted in the same way."""
    segments = []
    with progress_bar("segments", len(results)) as show:
        for key, result in results.items():
            segments.append(_segment(name_of(key), study_of(result), _yardstick(result)))
            show(len(segments))
    total = test = None
    firsts = [fits_of(result)[0] for result in results.values()]
    if len(firsts) > 1 and len({(one.zeros, one.within) for one in firsts}) == 1:
        with suppress(FitError, InputError):
            low, high, exposure, policies = joined([rows_of(one.counts) for one in firsts])
            counts = make_counts(low, policies, exposure, high, (), firsts[0].counts.words)
            whole = _refit(counts, list(results.values()))
            pooled = _yardstick(whole)
            total = _segment("Total", study_of(whole), pooled)
            if pooled:
                test = equal_rates(estimate_of(pooled), [estimate_of(one).rows for one in firsts])
    return Overview(by, segments, total, test, list(notes))


def _refit(counts: Counts, results: list[Result]) -> Result:
    """Fit the models of the segments to their total."""
    like = fits_of(results[0])[0]
    used = {one.model for result in results for one in fits_of(result)}
    models = [model for model in FAMILIES if model in used]
    if len(models) == 1 and isinstance(results[0], Fit):
        return fit(counts, like.model, like.method, like.zeros, like.fixed, within=like.within)
    return compare(counts, models, method=like.method, zeros=like.zeros, within=like.within)


def _yardstick(result: Result) -> Fit | None:
    """Find or make the negative binomial fit, by which segments are compared."""
    for one in fits_of(result):
        if (one.model, one.method, one.fixed) == ("negbin", "mle", {}):
            return one
    try:
        return fit(one.counts, "negbin", zeros=one.zeros, within=one.within)
    except (FitError, InputError):
        return None


def _segment(name: str, study: Study, negbin: Fit | None) -> Segment:
    if negbin is None:
        return Segment(name, study)
    r = negbin.params["r"]
    dispersion = 1 / r if negbin.rate else np.nan
    return Segment(name, study, negbin.rate, *negbin.confint()["mu"], dispersion)
