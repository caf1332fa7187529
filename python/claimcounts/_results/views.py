"""The view of fitted distributions. `Fit` imports this module, so fits are typed as Any here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from .._show import figures, fit_page, notes, plain, plots, summaries
from .._show.records import FitRecord, Study
from .._show.view import View


def study(fits: Sequence[Any], compared: bool = False, left_out: Sequence[str] = ()) -> Study:
    """Return the record from which fits of one portfolio are shown, the best first."""
    return Study(list(map(FitRecord, fits)), compared, left_out)


def of_study(shown: Study, with_intervals: bool = False) -> View:
    """Return the view of one fit or a comparison. `with_intervals` adds them to its summary."""
    return View(
        partial(summaries.results, shown, with_intervals),
        partial(plain.of_study, shown),
        notes.of_study(shown),
        partial(plots.of_fits, shown.fits),
        partial(fit_page.of_study, shown),
        shown.fits[0].sample.words,
    )


def plot(shown: Study, ax: Any, kind: str | None) -> Any:
    """Draw fits of one portfolio, and return the figure."""
    return figures.on_axes(plots.of_fits(shown.fits, kind), ax)
