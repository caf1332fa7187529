"""The fits of several segments, and the view that compares them."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.counts import Counts, make_counts, rows_of, with_notes
from .._base.errors import FitError, InputError
from .._base.threads import progress_bar
from .._families import FAMILIES
from .._one_rate.inference.tests import equal_rates, joined
from .._show import fit_page, plain, segments
from .._show.records import Overview, Segment, Study
from .._show.view import View
from .fit import Comparison, Fit, estimate_of, fits_of, study_of
from .fitting import compare, fit

if TYPE_CHECKING:
    from .._reading import Segments

Result = Fit | Comparison


def name_of(key: Any) -> str:
    """Return a segment's name. Parts of a key are quoted if two keys could otherwise share one."""
    if not isinstance(key, tuple):
        return str(key)
    return " / ".join(
        json.dumps(part, ensure_ascii=False) if "/" in part or '"' in part else part
        for part in map(str, key)
    )


def fit_each(
    data: Segments, fit_one: Callable[[Counts], Result]
) -> tuple[dict[Any, Result], dict[str, str], list[str]]:
    """Return the segments' fits, the reason for each that has none, and the notes on the whole."""
    results: dict[Any, Result] = {}
    skipped = {name_of(key): reason for key, reason in data.skipped.items()}
    notes = list(data.notes)
    with progress_bar("fitting the segments", len(data)) as show:
        for done, (key, counts) in enumerate(data.items()):
            try:
                own = [note for note in counts.notes if note not in data.notes]
                results[key] = fit_one(with_notes(counts, own))
            except (FitError, InputError) as error:
                skipped[name_of(key)] = str(error)
                notes.append(f"Segment {name_of(key)} has no fit: {str(error).rstrip('.')}.")
            show(done)
    if not results:
        raise FitError(f"no segment has a fit: {next(iter(skipped.values()))}")
    if len(results) < len(data):
        notes.append("The total and the test leave out the segments that have no fit.")
    return results, skipped, notes


def view_of_segments(
    results: Mapping[Any, Result],
    by: Sequence[str] = (),
    notes: Sequence[str] = (),
    skipped: Mapping[str, str] | None = None,
    brief: bool = False,
    with_intervals: bool = False,
) -> View:
    """Return the view that compares segments.

    Unless `brief`, the summary and the notes go on to each segment's own results, and
    `with_intervals` adds intervals to those.
    """
    if not results:
        raise InputError("a report needs at least one segment")
    for one in results.values():
        if not isinstance(one, Fit | Comparison):
            raise InputError(f"a report needs a Fit or a Comparison, not {type(one).__name__}")
    shown = _overview(results, by, notes)
    return View(
        partial(segments.summary, shown, not brief, with_intervals),
        partial(plain.of_overview, shown, skipped or {}),
        segments.all_notes(shown, own=not brief),
        partial(segments.pictures, shown),
        partial(fit_page.of_overview, shown),
        shown.segments[0].study.fits[0].sample.words,
    )


def _overview(results: Mapping[Any, Result], by: Sequence[str], notes: Sequence[str]) -> Overview:
    """Return the segments, with their total and a test of equal rates if they were fitted alike."""
    parts = []
    with progress_bar("summarising the segments", len(results)) as show:
        for key, result in results.items():
            parts.append(_segment(name_of(key), study_of(result), _negbin_fit(result)))
            show(len(parts))
    total = test = None
    firsts = [fits_of(result)[0] for result in results.values()]
    if len(firsts) > 1 and len({(one.zeros, one.within) for one in firsts}) == 1:
        with suppress(FitError, InputError):
            words = firsts[0].counts.words
            rows = joined([rows_of(one.counts) for one in firsts])
            counts = make_counts(rows.low, rows.policies, rows.exposure, rows.high, (), words)
            whole = _refit(counts, list(results.values()))
            pooled = _negbin_fit(whole)
            total = _segment("Total", study_of(whole), pooled)
            if pooled:
                test = equal_rates(estimate_of(pooled), [estimate_of(one).rows for one in firsts])
    return Overview(by, parts, total, test, list(notes))


def _refit(counts: Counts, results: list[Result]) -> Result:
    """Return the fit, or the comparison, of the segments' models to their total."""
    like = fits_of(results[0])[0]
    used = {one.model for result in results for one in fits_of(result)}
    models = [model for model in FAMILIES if model in used]
    methods = list(dict.fromkeys(one.method for result in results for one in fits_of(result)))
    if len(models) == 1 and isinstance(results[0], Fit):
        return fit(counts, like.model, like.method, like.zeros, like.fixed, within=like.within)
    return compare(counts, models, method=methods, zeros=like.zeros, within=like.within)


def _negbin_fit(result: Result) -> Fit | None:
    """Return the negative binomial fit by which segments are compared, or None if there is none."""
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
